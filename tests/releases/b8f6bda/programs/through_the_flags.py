"""A script that runs the command, and reads its exit codes and its JSON."""

import csv
import json
import math
import os
import subprocess
import sys


def fsqp(words, code=0):
    ran = subprocess.run([sys.executable, "-m", "fsqp_cli", *words.split()], capture_output=True)
    assert ran.returncode == code, (words, ran.stderr)
    return ran.stdout.decode()


result = json.loads(
    fsqp(
        "solve hs071 --json --start 1,5,5,1 --mode 100 --search nonmonotone --strict --iprint 0 "
        "--miter 99 --time-limit 600 --eps 1e-7 --epseqn 1e-7 --objeps 0 --objrep 0 --gLgeps 1e-9 "
        "--gradients central --udelta 1e-7 --bigbnd 1e9 --no-classic -o out.json --trace out.jsonl"
    )
)
assert result["format"] == 1 and math.isclose(result["objective"], 17.0140173, rel_tol=1e-7)
with open("out.jsonl", encoding="utf-8") as ours, open("trace.jsonl", encoding="utf-8") as theirs:
    new, old = ([json.loads(line) for line in file] for file in (ours, theirs))
assert all(old[k].keys() - {"notes"} <= new[k].keys() for k in (0, 1, -1))

log = fsqp("solve hs071 --plain --classic --no-strict --max-iter 2", code=1)
assert " inform                                   3" in log
assert fsqp("solve absent.yaml", code=2) == ""
assert "nonlinear equality" in fsqp("check wide.yaml --set volume=300 --gradients --plain")

result = json.loads(fsqp("solve hs002 --starts 4 --seed 1 --jobs 1 --json"))
assert result["minima"][0].keys() >= {"objective", "count", "x"}
fsqp("batch hs032 mad6 --jobs 1 --output rows.csv")
with open("rows.csv", encoding="utf-8", newline="") as file:
    assert [(row["verdict"], row["inform"]) for row in csv.DictReader(file)] == [("best", "0")] * 2
rows = json.loads(fsqp("sweep wide.yaml --vary volume=300..301 --jobs 1 --json"))
assert [row["parameters"] for row in rows] == [{"volume": 300}, {"volume": 301}]

fsqp("problems truss --copy .")
assert os.path.exists("truss.yaml")
assert os.path.exists(os.path.join(fsqp("octave-path").strip(), "fsqp.m"))
