"""Errors and warnings name the place, the cause and the likely fix."""

import re

import pytest

from tests.readers.yaml.support import load, refusal

HEAD = "parameters: {n: 3, é: 1}\nvariables:\n  x: {size: n}\n  y: 1\n"

# The caret belongs under the character that follows §.
AFTER_HEAD = [
    ("minimize: 2§y", "'2*y'"),
    ("minimize: é + 2 §y", "'2*y'"),
    ("minimize: §y(y + 1)", "'y*(...)'"),
    ("minimize: (y + 1)§(y + 2)", "put '*' between"),
    ("minimize: sin §y", "sin(...)"),
    ("minimize: sin^2§(y)", "sin(...)^2"),
    ("minimize: cos²§(y)", "cos(...)^2"),
    ("minimize: §exp(0,5*y)", "with a point"),
    ("constraints: [y <= 0,§5]", "with a point"),
    ("constraints:\n  y >= 3\n  §y <= 5", "with '- '"),
    ("minimize: §ny", "'n*y'"),
    ("minimize: x[§0]", "Indices start at 1"),
    ("minimize: sum(x[§i+1] for i in 1..n)", "the index 4 is outside 'x', where i = 3"),
    ("minimize: x[§n/2]", "whole number, not 1.5"),
    ("minimize: x[§y]", "must be a constant"),
    ("minimize: §x[1, 1]", "takes 1 index"),
    ("minimize: §x1", "'x[1]'"),
    ("minimize: §x₁", "'x[1]'"),
    ("minimize: §x(1)", "'x[1]'"),
    ("minimize: sum(y for i in 1..§x)", "'x' is a vector"),
    ("minimize: np§.exp(y)", "'exp'"),
    ("minimize: sum(y for i in §range(n))", "1..n"),
    ("minimize: sum(y for i in 1§:n)", "1..n"),
    ("minimize: sum(y for i in §n)", "expected a set"),
    ("minimize: sum(y for i in 1..n, j §in 1..n)", "its own 'for'"),
    ("minimize: sum(y if i > 1 §for i in 1..n)", "filter goes after"),
    ("minimize: sum(y for i in 1..n if §y > 0)", "a filter must be a constant"),
    ("minimize: §sum(x[i]) for i in 1..n", "inside the brackets"),
    ("minimize: §max(y for i in 1..0)", "nothing to take"),
    ("minimize: §y for i in 1..0", "no objective"),
    ("minimize: §sinn(y)", "Did you mean 'sin'?"),
    ("minimize: §Y", "Did you mean 'y'?"),
    ("minimize: y*§E", "unknown name 'E'"),
    ("minimize: §log(y, 2)", "log(x)/log(b)"),
    ("minimize: §floor(y)", "only on constants"),
    ("minimize: y*1§,5", "with a point"),
    ("minimize: y*§1e999", "too large"),
    ("minimize: y*§log(-1)", "log(-1) is undefined"),
    ("minimize: sum(§y/(i - 2) for i in 1..n)", "division by zero, where i = 2"),
    ("minimize: §y*inf", "infinite constant"),
    ("minimize: y +§", "end of the expression"),
    ("minimize: §(y + 1", "never closed"),
    ("minimize: §y <= 1", "cannot be a comparison"),
    ("minimize: >-  # note\n  y +\n  y + §z", "unknown name 'z'"),
    ("minimize: y +\n  §z", "unknown name 'z'"),
    ('minimize: "\\u03c0 +\\n§z"', "unknown name 'z'"),
    ("minimize: y\n§maximize: y", "both"),
    ("minimize: y\n§minimise: y", "repeated"),
    ("minimize: y\n§minimize: y", "repeated"),
    ("§minimize:", "no objective"),
    ("minimize: §- y^2", "without a space"),
    ("minimize: §|y|", "abs(x)"),
    ("minimize: §*y", "alias"),
    ("minimize: [max(y§, 1), y]", "quotes"),
    ("minimize: [x§[1], y]", "quotes"),
    ("constraints:\n§\t- y >= 0", "tab"),
    ("constraints:\n  - §- y >= 0", "'- -x >= 0'"),
    ("constraints:\n  - §y + 1", "no comparison"),
    ("constraints:\n  - §y != 1", "'!='"),
    ("constraints:\n  - §0 <= y >= 1", "chained"),
    ("constraints:\n  - §y >= 0 and y <= 1", "its own entry"),
    ("constraints:\n  - y <= 1 if n > 2 else §2", "brackets"),
    ("constraints:\n  - y §=< 1", "'<='"),
    ("constraints:\n  c[1]: §y >= 0\n  c: y <= i for i in 1..2", "two rows are named 'c[1]'"),
    ("§constraint: []", "Did you mean 'constraints'?"),
    ("§objective: y", "'minimize'"),
    ("§let: {z: y}", "'definitions'"),
    ("minimize: y + 2 §m", "Numbers have no units"),
    ("minimize: sum(a*b for a§, b in zip(x, x))", "sum(a*b)"),
    ("minimize: sum(x[1§:2])", "x[2..n]"),
    ("minimize: sum(x[2..§])", "both its ends"),
    ("minimize: sum(x^§T)", "A'"),
    ("minimize: §y'", "no transpose"),
    ("minimize: sum(§x + [1, 2])", "a vector of 3 and a vector of 2"),
    ("minimize: sum(§[x, x] - x)", "a 2 by 3 matrix and a vector of 3"),
    ("minimize: sum(§[x, x]*[x, x])", "'@' for the matrix product, or '.*'"),
    ("minimize: sum(§[x, x] @ [1, 2])", "a 2 by 3 matrix and a vector of 2"),
    ("minimize: sum(§x/[1, 0, 1])", "division by zero at entry 2"),
    ("minimize: sum(§x[1..i] + x for i in 2..3)", "where i = 2"),
    ("minimize: sum(x[§2..4])", "the index 4 is outside 'x'"),
    ("minimize: §norm(x, y)", "norm([a, b])"),
    ("minimize: y*§spline(4, 1..3, [1, 0, 1])", "4 is outside the table, from 1 to 3"),
    ("minimize: §spline(y, [1, 1, 2], 1..3)", "two points at 1"),
    ("minimize: §pchip(y, x, 1..3)", "must be a constant"),
    ("minimize: y*t §for all t in [1, 0]", "lower end first"),
    ("minimize: y*t §for all t in [0, inf]", "must be finite"),
    ("minimize: y*log(t) §for all t in [0, 1]", "infinite at t = 0"),
    ("minimize: abs(y - tan(t)) §for all t in [0, 2]", "infinite at t = 1.5708"),
    ("minimize: §x[i] for all i in [1, 3]", "no index"),
    ("minimize: sum(y*t §for all t in [0, 1])", "Only max and min"),
    ("minimize: y*s*t for all t in [0, 1] for all s in §[0, 1]", "only one whole interval"),
    ("minimize: max(y*s*t §for all s in [0, 1]) for all t in [0, 1]", "depend on another"),
    ("constraints:\n  c: y == t §for all t in [0, 1]", "an equality cannot"),
    ("definitions:\n  f: §f + 1", "never ends"),
    ("definitions:\n  f(t): t if t < 1 else §f(t/2)\nminimize: f(y)", "same constant arguments"),
    ("§// note\nminimize: y", "'#'"),
    ("definitions:\n  §y: 1", "already a variable"),
    ("definitions:\n  §f(0): 1", "one expression"),
    ("definitions:\n  f(i): i\nminimize: §f", "'f(i)'"),
    ("options: {§epps: 1}", "'eps'"),
    ("options: {mode: §7}", "three digits"),
    ("options: {eps: 0§,5}", "with a point"),
    ("options: {§output: file}", "unknown option"),
    ("options: {miter: 1, §max-iter: 2}", "repeated"),
    ("expected: {x: §[1, 2]}", "4 variables"),
    ("format: §2\nnovelty: 1", "Upgrade"),
    ("---\n§name: other", "second YAML document"),
    ("name: a§\x07", "U+0007"),
]
WHOLE = [
    ("variables: {x: {start: 1§,5}}", "with a point"),
    ("variables: {x: {§strat: 1}}", "Did you mean 'start'?"),
    ("variables: {x: {§start:1}}", "space after the colon"),
    ("variables: {x: {start: [1, 2], lower: §[0, 0, 0]}}", "3 entries, but 'x' has 2"),
    ("variables: {x: {lower: §[0, 2], upper: 1}}", "bounds of 'x[2]' cross"),
    ("variables: {x: {start: §inf}}", "finite"),
    ("variables: {x: {size: §0}}", "at least 1"),
    ("variables: {x: {size: §inf}}", "whole number"),
    ("variables: {x: {scale: §0}}", "above 0"),
    ("variables: {x: 0, y: §x}", "only constants"),
    ("variables: {§in: 0}", "word of the grammar"),
    ("variables: §{x: {start: 1}", "Close it"),
    ("parameters: {a: §b, b: 1}\nvariables: {x: 0}", "only those above"),
    ("parameters: {a: [[1, 2], §[3]]}\nvariables: {x: 0}", "same length"),
    ("parameters:\n  Q: cov§.csv\nvariables: {x: 0}", "{csv: cov.csv}"),
    ("variables: {x: {index: [§a, b]}}", "under 'sets'"),
    ("variables: {x: {index: 0..2, size: §3}}", "already gives the size"),
    ("§name: nothing", "no variables"),
    ("§just words", "not a problem file"),
]


@pytest.mark.parametrize(("marked", "words"), [(HEAD + t, w) for t, w in AFTER_HEAD] + WHOLE)
def test_an_error_points_at_its_cause(marked, words):
    lines = marked[: marked.index("§")].split("\n")
    message = refusal(marked.replace("§", ""))
    first, shown, caret, *_ = message.split("\n")
    assert first.startswith(f"problem.yaml:{len(lines)}:{len(lines[-1]) + 1}: ")
    assert shown.startswith("    " + lines[-1])
    assert caret == " " * (4 + len(lines[-1])) + "^"
    assert words in message


def test_a_long_line_is_cut_around_the_caret():
    terms = " + ".join(["y"] * 500)
    _, shown, caret, _ = refusal(f"{HEAD}minimize: {terms} + z + {terms}").split("\n")
    assert len(shown) < 100
    assert shown[caret.index("^")] == "z"


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "empty"), (b"PK\x03\x04\x00\x00\xff" * 9, "not a text file"), (b"# note", "empty")],
)
def test_a_file_with_no_problem_in_it_is_refused(content, words):
    assert words in refusal(content)


def test_control_characters_never_reach_a_message_or_a_name():
    escape = r"\e]0;title\a\u202e"
    messages = [refusal(f'{HEAD}{key}: "{escape}"') for key in ("minimize", f'"{escape}"')]
    messages.append(refusal(f'{HEAD}options: {{mode: "1{escape}"}}'))
    problem = load(f'{HEAD}name: "{escape}"\nconstraints: {{"{escape}": y >= 0}}').problem
    for text in (*messages, problem.name, *problem.labels.constraints):
        assert text.replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("minimize: sum(x)", r"4:3: .* uses the variable 'y'"),
        ("minimize: y + x[1] + x[3]", r"3:3: .* uses the variable 'x\[2\]'"),
        ("minimize:\n  - y + sum(x)", r"6:3: .* not a minus sign"),
        ("minimize: y + sum(x)\nconstraints: [n <= 4]", r"6:15: .* 'c1'.*always holds"),
        ("minimize: y + sum(x)\nconstraints: [y >= y + 1]", r"6:15: .* 'c1'.*never holds"),
        ("minimize: sum(x) + abs(y) - abs(y - 1)", r"5:29: .* not smooth"),
        ("minimize: sum(x) + interp(y, 0..2, [1, 0, 1])", r"5:20: .*spline or pchip"),
        (
            "minimize: y + sum(x)\nconstraints:\n  cap: x[i] <= i for i in 3..1",
            r"7:8: 'cap' has no",
        ),
        ("minimize: y + sum(x)\nconstraints:\n  cap: x[3..1] <= 1", r"7:8: 'cap' has no members"),
        ("minimize: y + sum(x) + sum(x[i] for i in n..1)", r"5:28: this family has no members"),
        ("minimize: y*t + sum(x) for t in [0, pi]", r"5:33: .*'for all t in \[0, pi\]'"),
        ("minimize: y*t + sum(x) for all t in 0..1", r"5:37: .*not an interval"),
        ("minimize: y + sum(x) + n% + 1", r"5:25: .*read as a remainder"),
        ("minimize: y + sum(x) + 7% -2", r"5:24: .*read as a percentage"),
        ("minimize: y + sum([x, x], 1)", r"5:27: .*not an axis"),
        ("minimize: y + m\ndefinitions:\n  m: max(0, x)", r"7:6: .*all these entries together"),
        ("maximize: max(y, sum(x))", r"5:11: .* not smooth"),
        ("minimize: sum(x) if y > 0 else 0", r"5:21: .* not smooth"),
        ("minimize: sum(x)\nconstraints: [abs(y) >= 1, abs(y) == 2]", r"6:15: .*'c1', 'c2'"),
        ("minimize: [0,5*y + sum(x)]", r"5:13: .*two objectives.*with a point"),
        ("constraints:\n  - y >= 3\n   - sum(x) >= -5", r"7:4: .*continues the constraint"),
        ("constraints:\n  y >= 3\n  -sum(x) >= -5", r"7:3: .*continues the constraint"),
        ("minimize: y + sum(x)\nexpected: {local: [1 -2]}", r"6:20: .*added up"),
        ("minimize: y + sum(x)\nexpected: {local: [1,5, 2,5]}", r"6:19: .*with a point"),
    ],
)
def test_a_doubtful_file_gets_one_warning(text, warning):
    (message,) = load(HEAD + text).warnings
    assert re.match(rf"problem\.yaml:{warning}", message, re.DOTALL)


@pytest.mark.parametrize(
    "text",
    [
        "minimize: [y^2,2*sum(x)]",
        "minimize: y + sum(x) + 7% - 2 + 7 % (-2)",
        "minimize: y + x[2] + sum(x[i] for i in [1, 3])",
        "minimize: y + sum(sum(x[j] for j in 1..i-1) for i in 1..4)",
        "minimize: sum(x) + abs(y) + abs(y - 1)",
        "constraints:\n  - 0 <= y -\n    sum(x) <= 5",
        "constraints:\n  - y <= 1\n    - sum(x)",
        "minimize: y + sum(x)\nexpected: {local: [1 - 2, 3-4]}",
    ],
)
def test_a_file_that_only_resembles_a_doubtful_one_gets_no_warning(text):
    assert load(HEAD + text).warnings == ()


def test_kinks_in_constants_get_no_warning():
    text = "minimize: abs(-n)*y^2 + max(1, n)*sum(x) + (y if n > 2 else abs(y))"
    assert load(HEAD + text).warnings == ()
