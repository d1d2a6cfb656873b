"""What a `.nl` file means, and how a bad one is refused."""

import math
import random
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit

from fsqp_cli.core.errors import InputError
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.graph import Graph
from fsqp_cli.readers.loading import with_data
from fsqp_cli.readers.nl.operators import REFUSED, operators
from fsqp_cli.readers.sources import locate
from tests.readers.nl.support import LOCATED, SAMPLE, load, objective_file, refusal
from tests.readers.yaml.support import constraint_values, gradient_at, value_at


@pytest.mark.parametrize("text", [SAMPLE, SAMPLE.replace("\n", "\r\n"), SAMPLE + "\n\n"])
def test_the_sample_means_what_it_says(text):
    file = load(text, name="<stdin>")
    problem = file.problem
    assert file.warnings == ()
    assert [*problem.start, *problem.lower, *problem.upper] == [0, 2, 0, -math.inf, math.inf, 9]
    assert value_at(problem.objectives, 3, 5) == [30]
    assert gradient_at(problem.objectives, 3, 5) == [[8, 3]]
    assert list(problem.labels.constraints) == ["c1.lower", "c1.upper", "c2"]
    assert constraint_values(problem, [3, 5]).tolist() == [-74, 67, -2.5]
    assert problem.E.tolist() == [[1, -1]]


def test_a_free_constraint_has_no_row():
    assert list(load(SAMPLE.replace("0 1 8", "3")).problem.labels.constraints) == ["c2"]


@pytest.mark.parametrize(
    ("tokens", "value"),
    [
        ("o1 v0 v1", -2),
        ("o48 v0 v1", math.atan2(3, 5)),
        ("o2 v0 o4 n-7 n4", -9),
        ("o54 3 v0 s2 l4", 9),
        ("o11 3 v1 n4 v0", 3),
        ("o16 o12 2 v0 v1", -5),
        ("o35 o28 v0 n3 v0 v1", 3),
        ("o35 o29 v0 n3 v0 v1", 5),
        ("o35 o30 v0 v1 v0 v1", 3),
        ("o35 o34 o22 v0 v1 v0 v1", 5),
        ("o35 o20 o24 v0 v1 o23 v0 n3 v0 v1", 3),
        ("o35 o21 o24 v0 v1 o23 v0 n3 v0 v1", 5),
        ("o35 n0 v0 v1", 5),
        ("o35 o22 v0 n0 o43 o16 v0 o2 o13 n1.5 o14 n1.5", 2),
        ("o16 o6 v1 v0", -2),
        ("o16 o6 v0 v1", 0),
        ("o0 o76 v0 n2 o0 o77 v1 o78 n2 v0", 42),
        ("o35 o70 3 o22 v0 v1 o22 n0 v0 o22 v1 n4 v0 v1", 5),
        ("o35 o71 3 o22 v1 v0 o22 v0 n0 o22 v0 n4 v0 v1", 3),
        ("o35 o72 o22 v0 v1 o22 v1 n0 n1 v0 v1", 5),
        ("o35 o73 o22 v1 v0 o22 v1 n0 v0 v1", 3),
        # Infinities, where they have a meaning.
        ("o11 3 v1 nInfinity v0", 3),
        ("o12 2 o16 nInf v1", 5),
        ("o11 2 v0 o12 2 v1 nInf", 3),
        ("o0 v0 o6 v1 nInf", 3),
        ("o35 o21 o22 n-Inf v0 o23 v0 nInf v0 v1", 3),
        # What is undefined, in a branch that is not taken.
        ("o35 n0 o0 v1 o43 n0 v0", 3),
        ("o35 o22 v0 v1 v0 o3 v1 n0", 3),
        ("o35 o22 v1 v0 nNaN v0", 3),
        ("o35 o22 v0 v1 v1 nInf", 5),
        ("o35 o21 n0 o22 o39 n-1 v0 v0 v1", 5),
    ],
)
def test_the_operators_of_other_clients(tokens, value):
    assert value_at(load(objective_file(tokens)).problem.objectives, 3, 5) == pytest.approx([value])


def test_an_undefined_branch_is_undefined_only_where_it_is_taken():
    text = objective_file("o35 o22 v0 v1 o2 v0 v1 v2")
    text = text.replace(" 0 0 0 0 0\nO0", " 1 0 0 0 0\nV2 1 0\n0 1\no43\nn0\nO0")
    objectives = load(text).problem.objectives
    assert gradient_at(objectives, 3, 5) == [[5, 3]]
    assert np.isnan(value_at(objectives, 5, 3)).all()


@pytest.mark.parametrize("x", [-900, -40, -1, 0, 1e-9, 2, 40, 900])
def test_the_logistic_function_is_accurate_in_both_tails(x):
    file = load(objective_file("o0 v1 o79 v0"))
    value, slope = expit(x), expit(x) * expit(-x)
    assert file.warnings == ()
    assert value_at(file.problem.objectives, x, 0) == [pytest.approx(value, rel=1e-13, abs=0)]
    found = gradient_at(file.problem.objectives, x, 0)[0][0]
    assert found == pytest.approx(slope, rel=1e-12, abs=1e-15 * value)


@pytest.mark.parametrize("p", [1, 1.852, 2, 3])
@pytest.mark.parametrize("x", [-3.0, -1e-20, 0.0, 0.5])
def test_a_signed_power_is_smooth_through_zero(x, p):
    file = load(objective_file(f"o0 v1 o80 v0 n{p}"))
    assert file.warnings == ()
    value = math.copysign(abs(x) ** p, x)
    assert value_at(file.problem.objectives, x, 0) == [pytest.approx(value, rel=1e-14, abs=0)]
    slope = pytest.approx(p * abs(x) ** (p - 1), rel=1e-14, abs=1e-40)
    assert gradient_at(file.problem.objectives, x, 0) == [[slope, 1]]


def test_the_manual_lists_every_refused_operator():
    manual = (Path(__file__).parents[3] / "docs/ampl.md").read_text("utf-8")
    taken = operators(Algebra(Graph()))
    # These are the gaps in the AMPL library's own list, opcode.hd.
    unused = {*range(7, 11), 17, 18, 19, 25, 26, 27, 31, 32, 33, 36}
    for code in set(range(81)) - unused:
        if f"o{code}" not in taken:
            assert f"'o{code}' ({REFUSED[code]})" in refusal(objective_file(f"o{code} v0"))
            assert f"`{REFUSED[code]}`" in manual


@pytest.mark.parametrize("nonlinear", [" 1 2 0", " 1 1 0"])
def test_an_integer_is_found_however_the_nonlinear_variables_are_counted(nonlinear):
    text = objective_file("o2 v0 v1").replace(" 0 2 0", nonlinear)
    text = text.replace(" 0 0 0 0 0\n 0 0\n", " 0 0 0 0 1\n 0 0\n")
    assert load(text.replace("b\n3\n3", "b\n3\n4 1")).problem.lower[1] == 1
    assert "like 'x[2]'" in refusal(text.replace("b\n3\n3", "b\n4 1\n3"))


@pytest.mark.parametrize(("operator", "sense"), [("o12", 0), ("o11", 1)])
def test_a_max_objective_is_a_minimax_problem(operator, sense):
    file = load(objective_file(f"{operator} 3 o5 v0 n2 v1 n1", sense))
    assert list(file.problem.labels.objectives) == ["f1[1]", "f1[2]", "f1[3]"]
    assert np.abs(value_at(file.problem.objectives, 3, 5)).tolist() == [9, 5, 1]
    assert file.warnings == ()


def test_a_kink_that_stays_gets_a_warning_at_its_line():
    (warning,) = load(objective_file("o2 v0 o15 v1")).warnings
    assert warning.startswith("m.nl:14:1: this is not smooth")


def test_only_the_first_objective_is_used():
    file = load(objective_file("o0 v0 v1").replace(" 2 0 1", " 2 0 2") + "O1 1\nv0\n")
    assert (file.problem.objectives.count, file.problem.maximize) == (1, False)
    assert "only the first objective" in file.warnings[0]


def test_names_are_read_and_travel_with_the_source(tmp_path):
    files = {"nl": SAMPLE, "row": "area\r\ngap\x1b\r\ncost\r\n", "col": "w['a b']\nh\n"}
    for suffix, text in files.items():
        (tmp_path / f"m.{suffix}").write_bytes(text.encode())
    data = with_data(locate(tmp_path / "m.nl")).data
    labels = load(SAMPLE, row=data["m.row"].decode(), col=data["m.col"].decode()).problem.labels
    assert labels.components() == ["w['a b']", "h"]
    assert [*labels.objectives, *labels.constraints] == ["cost", "area.lower", "area.upper", "gap�"]


@pytest.mark.parametrize("col", ["a\n", "a\na\n", "a\nb\nc\n", "\0"])
def test_names_that_do_not_fit_are_ignored_with_a_warning(col):
    file = load(SAMPLE, col=col)
    assert file.problem.labels.components() == ["x[1]", "x[2]"]
    assert file.warnings[0].startswith("m.col: these names are ignored")


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("g3 1 1 0", "b3 1 1 0", 1, "fsqp_oopt g"),
        ("g3 1 1 0", "variables:", 1, "not a .nl file"),
        (" 2 2 1 1 1", " 2 2 1 1 1 1", 2, "logical constraints"),
        (" 2 2 1 1 1", " 2000000 2 1", 2, "1,000,000 variables"),
        (" 2 2 1 1 1", " 2 9999999999 1", 2, "objectives and constraints"),
        (" 1 1 0 0 0 0", " 1 1 1 0 0 0", 3, "complementarity"),
        (" 0 0 0 1", " 0 1 0 1", 6, "imported functions"),
        (" 0 0 0 0 0\n 4", " 0 0 0 0 1\n 4", 7, "integer"),
        ("S4 1 weight", "F0 1 -1 gamma", 11, "imported functions"),
        ("S4 1 weight", "L0", 11, "logical constraints"),
        ("V2", "V1", 13, "already has a meaning"),
        ("o5\nv0", "o5\nv2", 16, "no variable 'v2' yet"),
        ("o5\nv0\nn2", "o3\nv0\nn0", 15, "division by zero"),
        ("o5", "o64", 15, "operator 'o64'"),
        ("n2", "nNaN", 17, "expected a number"),
        ("n2", "n1e999", 17, "finite"),
        ("C1", "C0", 22, "repeated"),
        ("C1", "C2", 22, "beyond the 2"),
        ("4 0.5", "5 1 1", 32, "complementarity"),
        (" 0 0 0 0 0\n 4", " 3 0 0 0 0\n 4", 7, "do not fit"),
        ("o5\nv0", "o35\nn1\no43\nn0", 17, "log(0) is undefined"),
        ("o5\nv0", "o35\no43\nn0\nv0", 16, "log(0) is undefined"),
        ("o5\nv0", "o12\n3\nnInf\nv0", 15, "finite"),
        ("o5\nv0", "o35\nv1\no13\nv0", 17, "'floor' works only on constants"),
        ("C1\nn0", "C1\nn-Inf", 23, "finite"),
    ],
)
def test_a_refusal_gives_the_line_and_the_cause(old, new, line, words):
    message = refusal(SAMPLE.replace(old, new, 1))
    assert message.startswith(f"m.nl:{line}:")
    assert words in message


def test_a_binary_file_is_recognised_before_it_is_decoded():
    assert "binary kind" in refusal("b" + SAMPLE[1 : SAMPLE.index("S4")] + "C\0\0\0\0n\xff\0")


def test_nesting_has_the_limit_of_problem_files():
    assert "1,000 levels" in refusal(objective_file("o41 " * 1001 + "v0"))
    assert "1,000 levels" in refusal(objective_file("o0 v0 " * 1001 + "v0"))
    flat = objective_file("o1 " * 3000 + "v0 " + "v1 " * 3000)
    assert value_at(load(flat).problem.objectives, 3, 5) == [3 - 15_000]


def test_defined_variables_have_the_limit_of_definitions():
    def chain(count, first_of):
        defined = "".join(f"V{i} 0 0\nv{first_of(i)}\n" for i in range(2, count + 2))
        return objective_file("v2").replace(" 0 0 0 0 0\nO0", f" {count} 0 0 0 0\n{defined}O0")

    assert "50,000 defined variables" in refusal(chain(50_001, lambda i: i - 1))
    assert load(chain(50_001, lambda i: min(i - 1, 2))).problem.n == 2


def test_a_file_that_is_cut_anywhere_is_refused():
    for length in range(len(SAMPLE)):
        refusal(SAMPLE[:length])


OPERATORS = [
    *((f"o{code}", 1) for code in (13, 15, 16, 34, 39, 43, 44, 77, 79)),
    *((f"o{code}", 2) for code in (0, 1, 2, 3, 4, 5, 6, 20, 21, 22, 24, 30, 48, 73, 80)),
    *((operator, 3) for operator in ("o35", "o11\n3", "o12\n3", "o54\n3", "o70\n3")),
]


def mutated(rng):
    pieces = (*"gbCOJGVrxdkSovn#-. \n\0\xe90123456789", "", "inf", "1e308", "9" * 30, "\n\n")
    leaves = ("v0", "v1", "v2", "n0", "n1", "n2", "n-1", "n1e308", "n1e-320", "nInf", "nNaN")
    lines = SAMPLE.splitlines()
    for _ in range(rng.randint(1, 3)):
        i, kind = rng.randrange(len(lines)), rng.randrange(4)
        if kind == 0:
            at = rng.randint(0, len(lines[i]))
            lines[i] = lines[i][:at] + rng.choice(pieces) + lines[i][at + rng.randint(0, 1) :]
        elif kind == 1:
            lines[i : i + 1] = rng.sample(lines, rng.randint(0, 2))
        else:
            i = rng.choice([k for k, line in enumerate(lines) if line[:1] in ("v", "n")])
            operator, arity = rng.choice(OPERATORS)
            lines[i : i + 1] = [operator, *rng.choices(leaves, k=arity)]
    return "\n".join(lines) + "\n"


def test_a_mutated_file_loads_or_gives_a_located_error():
    rng, loaded = random.Random(0), 0
    for _ in range(1500):
        try:
            problem = load(mutated(rng)).problem
        except InputError as error:
            assert LOCATED.match(str(error))
            assert str(error).replace("\n", "").isprintable()
        else:
            loaded += 1
            for block in (problem.objectives, problem.inequalities, problem.equalities):
                assert block.gradients(problem.start).shape == (block.count, problem.n)
    assert 100 < loaded < 1000
