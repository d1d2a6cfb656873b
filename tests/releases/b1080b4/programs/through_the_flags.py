"""A script that uses the flags that were new, and reads the exit codes, the JSON and a table."""

import csv
import json
import math
import shlex
import subprocess
import sys


def fsqp(*words, code=0):
    command = [sys.executable, "-m", "fsqp_cli", *shlex.split(words[0]), *words[1:]]
    ran = subprocess.run(command, capture_output=True)
    assert ran.returncode == code, (words, ran.stderr)
    return ran.stdout.decode()


def close(found, right):
    return all(math.isclose(a, b, abs_tol=1e-5) for a, b in zip(found, right, strict=True))


result = json.loads(fsqp("solve hs071 --json --algorithm interior --hessian exact"))
assert (result["format"], result["status"], result["algorithm"]) == (1, "solved", "interior")
assert close([result["objective"]], [17.0140173])

result = json.loads(fsqp("solve fit.yaml --json --errors --sensitivity --output fit.csv"))
fit = result["fit"]
assert close(fit["standard_errors"], [math.sqrt(0.1 / 3 / 5), math.sqrt(0.1 / 3 / 10)])
assert close([fit["residual_sd"], *fit["correlation"][0]], [math.sqrt(0.1 / 3), 1, 0])
assert (fit["degrees_of_freedom"], fit["held"], fit["undetermined"]) == (3, [], [])
by_offset = result["sensitivities"]["offset"]
assert close([by_offset["objective"], *by_offset["x"]], [0, -1, 0])
assert result["no_sensitivity"] == {}
with open("fit.csv", encoding="utf-8-sig", newline="") as file:
    rows = {row["name"]: row for row in csv.DictReader(file) if row["kind"] == "variable"}
assert close([float(rows[name]["value"]) for name in ("height", "slope")], [1, 2])

result = json.loads(fsqp("solve interval.yaml --json --start trace.jsonl --set top=2"))
assert close([result["objective"], *result["worst_points"]["above"]["t"]], [1.5, 0.5])

program = "--program", "square=" + shlex.join([sys.executable, "-I", "-S", "square.py"])
supplied = (
    "solve simulated.yaml --json --function offset=model.py:offset --evaluations new.jsonl "
    "--call-timeout 600 --jobs 2 --noise 0 --verify thorough"
)
result = json.loads(fsqp(f"{supplied} --max-calls 4", *program, code=1))
assert (result["status"], result["inform"], result["feasible"]) == ("call-limit", 15, True)
result = json.loads(fsqp(supplied, *program))
assert close(result["x"], [2 / math.sqrt(5), 1 / math.sqrt(5)]) and result["calls"] > 4
