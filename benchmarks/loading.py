"""How the time and memory to load a problem file grow, and how fast a bad one is refused.

Run it on Linux as `python benchmarks/loading.py [PART...]`, where the parts are `processes`,
`growth`, `refusals` and `nl`. Each figure comes from a new process. Times are processor times, the
least of a few runs.
"""

import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RUNS = 3
BASELINE = "import sympy, scipy.optimize"
X = "variables: {x: {size: 100, start: 0.5}}\n"


def written_terms(count):
    terms = (f"{i}.5*x[{i % 100 + 1}]*sin(x[{i % 97 + 1}] - {i})" for i in range(count))
    return f"{X}minimize: {' + '.join(terms)}"


def written_constraints(count):
    rows = (f"  - x[{i % 100 + 1}]^2 + {i}*x[3] <= {i}\n" for i in range(count))
    return f"{X}constraints:\n{''.join(rows)}"


def recursion(depth):
    step = "v(k-1) + 0.001*sin(v(k-1))*x[k % 100 + 1]"
    return f"{X}definitions:\n  v(k): x[1] if k == 0 else {step}\nminimize: v({depth})"


def chained_definitions(count):
    links = (f"  d{i + 1}: sin(d{i}) + x[2]\n" for i in range(count))
    return f"{X}definitions:\n  d0: x[1]\n{''.join(links)}minimize: d{count}"


def nonlinear_objectives(count):
    error = "a*exp(-b*t) + c - t^2"
    return (
        f"variables: {{a: 1, b: 1, c: 0}}\nminimize: abs({error}) for t in linspace(0, 1, {count})"
    )


def linear_objectives(count):
    error = "sum(a[k]*cos(k*w) for k in 1..40) - w"
    return (
        f"variables: {{a: {{size: 40}}}}\nminimize: abs({error}) for w in linspace(0, 3, {count})"
    )


def variables(count):
    return f"variables: {{x: {{size: {count}}}}}\nminimize: sum(exp(x[i]) for i in 1..{count})"


#: Each kind of file, and the larger of the two sizes at which it is loaded.
GROWTH = {
    written_terms: 100_000,
    written_constraints: 20_000,
    recursion: 10_000,
    chained_definitions: 10_000,
    nonlinear_objectives: 1_000_000,
    linear_objectives: 1_000_000,
    variables: 2_000,
}
DEFINED = X + "definitions:\n  v(k, a): %s\nminimize: %s"
NL_HEADER = "g3 1 1 0\n 1 0 1\n" + " 0 0 0 0 0\n" * 8
PAST_A_LIMIT = {
    "file size": lambda: X + "#" * 33_000_000,
    "YAML values": lambda: X + f"parameters: {{a: [{'1,' * 3_000_000}]}}",
    "aliases": lambda: (
        "a0: &a0 1\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(50))
    ),
    "nesting": lambda: X + f"minimize: {'(' * 100_000}1{')' * 100_000}",
    ".nl nesting": lambda: NL_HEADER + "O0 0\n" + "o41\n" * 7_000_000,
    "huge constant": lambda: X + "minimize: x[1]*10^10^10",
    "huge family": lambda: X + "minimize: sum(x[1]*i for i in 1..10^12)",
    "operations": lambda: X + f"minimize: sum({'sin(' * 9}x[1]*i{')' * 9} for i in 1..4e6)",
    "operands": lambda: X + f"minimize: sum({' + '.join(['x[1]*i'] * 50)} for i in 1..4e6)",
    "dense matrix": lambda: "variables: {x: {size: 2000}}\nminimize: x[1]*i for i in 1..2e6",
    "endless recursion": lambda: DEFINED % ("v(k + 1, a) + x[1]", "v(1, 1)"),
    "endless, in a family": lambda: DEFINED % ("v(k + 1, a) + x[1]", "v(i, 1) for i in 1..1e6"),
    "branching recursion": lambda: (
        DEFINED % ("a*x[1] if k == 0 else v(k-1, 2*a)*v(k-1, 2*a + 1)", "v(60, 1)")
    ),
    "branching max": lambda: (
        DEFINED % ("x[1] if k == 0 else max(v(k-1, a), 2*v(k-1, a))", "v(60, 1)")
    ),
}


def measure_standard_input():
    """In the child: load the text, and print the cost beyond that of loading a tiny file."""
    from fsqp_cli.core.errors import InputError
    from fsqp_cli.readers.loading import compile_source
    from fsqp_cli.readers.sources import locate

    compile_source(locate("hs005"))
    started, idle = time.process_time(), peak_megabytes()
    try:
        compile_source(locate("-"))
        refused = False
    except InputError:
        refused = True
    print(json.dumps([time.process_time() - started, peak_megabytes() - idle, refused]))


def peak_megabytes():
    # The peak that getrusage reports would include the parent's.
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def python(*arguments, text=""):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, input=text, text=True, env=environment)


def cost_of_loading(text, *, refused=False):
    seconds, megabytes, outcome = json.loads(python(__file__, "-", text=text))
    assert outcome == refused, text[:200]
    return seconds, megabytes


def least_costs(*texts):
    """The texts take turns, so that a busy spell of the machine slows them alike."""
    runs = [[cost_of_loading(text) for text in texts] for _ in range(RUNS)]
    return [min(costs) for costs in zip(*runs, strict=True)]


def process_seconds(code):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    python("-c", code)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def report_whole_processes():
    from fsqp_cli.readers.bundled import suite

    print(f"A whole process that loads a file, against `{BASELINE}` (at most 1)")
    for path in suite("scale"):
        code = f"import fsqp_cli; fsqp_cli.load({path.stem!r})"
        pairs = [(process_seconds(code), process_seconds(BASELINE)) for _ in range(RUNS)]
        ours, baseline = map(min, zip(*pairs, strict=True))
        print(f"  {path.stem:22}{ours:7.2f} s {ours / baseline:7.2f}")


def report_growth():
    print("Ten times the size: time, memory, and how much each grew (at most about 12)")
    for write, size in GROWTH.items():
        small, large = least_costs(write(size // 10), write(size))
        # Below a megabyte, the peak is lost in what the process had already reserved.
        memory = f"{large[1] / small[1]:6.1f}" if small[1] > 1 else "     -"
        print(
            f"  {write.__name__.replace('_', ' '):22}{size:10,}{large[0]:7.2f} s{large[1]:6.0f} MB"
            f"{large[0] / small[0]:7.1f}{memory}"
        )


def report_refusals():
    print("Refusing a file that is past a limit (at most 5 s and 1 GB)")
    for name, write in PAST_A_LIMIT.items():
        seconds, megabytes = cost_of_loading(write(), refused=True)
        print(f"  {name:22}{seconds:7.2f} s{megabytes:6.0f} MB")


def twins(n=200, rows=100, terms=200):
    """The same model as Pyomo writes it and as YAML, with each term written out."""
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(1, n + 1), initialize=0.5)
    model.f, model.c = pyo.Objective(expr=sum(x.values())), pyo.ConstraintList()
    lines = [f"variables: {{x: {{size: {n}, start: 0.5}}}}", "minimize: sum(x)", "constraints:"]
    for row in range(rows):
        parts = [(row + k / 8 + 2, k % n + 1, (k + row + 1) % n + 1) for k in range(terms)]
        model.c.add(sum(a * x[i] * pyo.sin(x[j] + a) for a, i, j in parts) <= 1)
        total = " + ".join(f"{a}*x[{i}]*sin(x[{j}] + {a})" for a, i, j in parts)
        lines.append(f"  - {total} <= 1")
    with tempfile.TemporaryDirectory() as folder:
        model.write(f"{folder}/twin.nl")
        return Path(folder, "twin.nl").read_text(), "\n".join(lines)


def report_nl():
    print("A Pyomo model with 200 variables and 20,000 terms, against its YAML twin (about 1)")
    (nl, _), (yaml, _) = least_costs(*twins())
    print(f"  .nl {nl:.2f} s, YAML {yaml:.2f} s {nl / yaml:7.2f}")


PARTS = {
    "processes": report_whole_processes,
    "growth": report_growth,
    "refusals": report_refusals,
    "nl": report_nl,
}

if __name__ == "__main__":
    if sys.argv[1:] == ["-"]:
        measure_standard_input()
    else:
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
