import json
import math
import re

import numpy as np
import pytest

from fsqp_cli.report.text import fortran
from tests.commands.running import INFEASIBLE, fsqp, written

#: The guide's log. It counts 30 constraint values, where the order of evaluation gives 28.
HS071 = """\
 The given initial point is feasible for inequality
        constraints and linear equality constraints:
 x                     0.10000000000000E+01
                       0.50000000000000E+01
                       0.50000000000000E+01
                       0.10000000000000E+01
 objectives            0.16000000000000E+02
 constraints           0.00000000000000E+00
                      -0.12000000000000E+02


 iteration                                7
 x                     0.10000000000000E+01
                       0.47429996304683E+01
                       0.38211499930642E+01
                       0.13794082919438E+01
 objectives            0.17014017289156E+02
 constraints          -0.40500935938326E-12
                      -0.40500935938326E-12
 SNECV                 0.40500935938326E-12
 d0norm                0.11204977083373E-07
 ktnorm                0.19065826201858E-07
 ncallf                                   7
 ncallg                                  28


 inform                                   0
 Normal termination: You have obtained a solution !!
"""
REAL = re.compile(r"0\.\d{14}E[+-]\d\d")


def labels(log):
    return re.findall(r"^ ([A-Za-z]\w*(?: [a-z]\w*)*)(?: +-?\d.*)?$", log, re.MULTILINE)


def counts(log, label):
    return [int(count) for count in re.findall(rf"^ {label} +(\d+)$", log, re.MULTILINE)]


def test_the_log_of_hs071_is_the_guides():
    banner, log = fsqp("solve", "hs071", "--eps", 1e-7, "--epseqn", 7e-6).out.split("\n", 1)
    assert "hs071" in banner
    assert REAL.sub("#", log) == REAL.sub("#", HS071)
    ours, guides = ([float(real) for real in REAL.findall(text)] for text in (log, HS071))
    assert ours == pytest.approx(guides, rel=1e-10, abs=1e-11)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (-0.0, "0.00000000000000E+00"),
        (0.1, "0.10000000000000E+00"),
        (-9.999999999999999, "-0.10000000000000E+02"),
        (1.5e-200, "0.15000000000000E-199"),
        (math.nan, "NaN"),
        (-math.inf, "-Infinity"),
    ],
)
def test_fortran_form(value, text):
    assert fortran(value) == text


def test_a_nonmonotone_minimax_log_has_max4_and_objmax():
    opening, last, _ = fsqp("solve", "mad6", "--mode", 111).out.split("\n\n\n")
    assert labels(opening)[-4:] == ["x", "objectives", "objmax", "constraints"]
    assert labels(last) == [
        *("iteration", "x", "objectives", "objective max4", "objmax", "constraints"),
        *("d0norm", "ktnorm", "ncallf"),
    ]
    assert len(REAL.findall(last)) == 6 + 163 + 2 + 7 + 2


def test_level_2_prints_each_iteration_once_and_ends_with_the_whole_count():
    log, result = fsqp("solve", "hs001", "--iprint", 2).out, fsqp("solve", "hs001", "--json").json
    assert counts(log, "iteration") == list(range(1, result["iterations"] + 1))
    assert counts(log, "ncallf")[-1] == result["ncallf"]
    assert counts(log, "inform") == [0]
    assert "d0" not in labels(log)


@pytest.mark.parametrize(("iprint", "shown"), [(12, [10, 20, 25]), (23, [20, 25])])
def test_every_10nth_iteration_and_the_last(iprint, shown):
    log = fsqp("solve", "hs001", "--iprint", iprint, "--miter", 25, "--classic").out
    assert counts(log, "iteration") == shown
    assert labels(log).count("hess") == (2 if iprint == 23 else 0)


def test_level_3_adds_the_details_in_the_same_columns():
    log = fsqp("solve", "hs071", "--iprint", 3, "--gradients", "forward", "--classic").out
    assert {
        *("d0", "d1", "d1norm", "d", "dnorm", "rho", "dtilde", "dtnorm", "trial step"),
        *("trial point", "trial constraints", "trial objectives", "delta", "gradf", "gradg"),
        *("P", "psmu", "multipliers", "hess"),
    } <= set(labels(log))
    assert {len(line) for line in log.splitlines() if REAL.search(line)} == {43}


@pytest.mark.parametrize(
    ("nonlinear", "rows"),
    [
        ("", [[1, 2, 0], [0, 0, 1]]),
        ("z^2 <= 9, (z - 1)^2 == 1, ", [[0, 0, 4], [1, 2, 0], [0, 0, 2], [0, 0, 1]]),
    ],
)
def test_gradg_has_a_row_for_every_constraint_in_their_order(nonlinear, rows, tmp_path):
    text = "variables: {x: 0, y: 0, z: 2}\nminimize: (x - 5)^2 + y^2\n"
    path = written(tmp_path / "p.yaml", f"{text}constraints: [{nonlinear}z == 2, x + 2*y <= 1]")
    log = fsqp("solve", path, "--iprint", 3, "--classic").out
    first = re.search(r"( gradg.*\n(  .*\n)+)+", log)[0]
    assert [float(line.split()[-1]) for line in first.splitlines()] == pytest.approx(np.ravel(rows))


def test_a_label_too_long_for_its_value_gets_its_own_line(tmp_path):
    path = written(tmp_path / "p.yaml", "variables: {x: 1}\nconstraints: [x^2 == 4]\n")
    log = fsqp("solve", path, "--iprint", 3, "--classic").out
    assert re.search(r"\n trial penalized objective\n.{43}\n", log)
    assert "objectives" not in labels(log)


def test_an_infeasible_start_is_said_to_be_so():
    log = fsqp("solve", "hs015", "--iprint", 2).out
    assert "initial point is infeasible" in log
    assert counts(log, "iteration")[0] == 1


def test_a_run_that_ends_in_phase_1_shows_where(tmp_path):
    path, output = written(tmp_path / "p.yaml", INFEASIBLE), tmp_path / "r.json"
    heading, log = fsqp("solve", path, "-o", output).out.split("\n\n\n", 1)
    assert "initial point is infeasible" in heading
    assert counts(log, "iteration") == [json.loads(output.read_text())["phase1_iterations"]]
    assert labels(log)[:6] == ["iteration", "x", "constraints", "ncallf", "ncallg", "inform"]
    assert counts(log, "inform") == [2]


def test_safeguards_print_from_level_2(tmp_path):
    text = "variables: {x: 3, y: 0}\nminimize: x\n"
    text += "constraints: {a: x^2 + y <= 1, b: x^2 + y >= 1, c: y >= 0}"
    path = written(tmp_path / "p.yaml", text)
    assert re.search(r"safeguard: .*: a, b\n", fsqp("solve", path, "--iprint", 2).out)
    assert "safeguard:" not in fsqp("solve", path).out


def test_a_pipe_gets_the_active_rows_of_thousands_and_every_row_of_hundreds(tmp_path):
    text = "parameters: {n: 1}\nvariables: {x: {size: n, start: 2}}\nminimize: sum(x^2)\n"
    text += "constraints: ['x[i] >= (1 if i == 700 else -1) for i in 1..n']"
    path = written(tmp_path / "p.yaml", text)

    def last_block(n, *flags):
        return fsqp("solve", path, "--set", f"n={n}", *flags).out.split("\n\n\n")[-2]

    short = last_block(3000)
    assert len(short.splitlines()) < 60 and "and 2960 more" in short
    assert re.search(r"\n constraints +700 +\S+\n +and 2999 more", short)
    assert {len(line) for line in short.splitlines()} == {43}
    for n, flags in ((900, ()), (3000, ("--plain",))):
        assert len(last_block(n, *flags).splitlines()) > 2 * n
