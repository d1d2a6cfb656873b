"""The MEX gateway, in Octave."""

import json
import os
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

from tests.bridges.client.running import IS_SANITIZED, compile_with, link_flags
from tests.bridges.guide import ANSWERS, assert_as_in_the_guide
from tests.commands.running import finish, has_ended, wait_for

PRELUDE = """
assert (exist ("fsqp"), 3);
unconstrained = @(obj, x0, iprint) fsqp (100, iprint, obj, [], [], [], 1, 0, 0, 0, 0, 100, 0, ...
                                         Inf, -Inf (size (x0)), Inf (size (x0)), x0, 1e-8, 0);
childless = @() waitpid (-1, WNOHANG) == -1;
"""


@pytest.fixture(scope="module")
def folder(cache, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mex")
    compile_with("mkoctfile", "--mex", *link_flags(cache, "--mex"), "-o", "fsqp", cwd=folder)
    return folder


@pytest.fixture
def start(octave, folder):
    variables = {}
    if IS_SANITIZED:  # Octave itself is not, and keeps memory to the end.
        libraries = (["cc", f"-print-file-name={name}"] for name in ("libasan.so", "libstdc++.so"))
        preloaded = " ".join(subprocess.check_output(each, text=True).strip() for each in libraries)
        variables = {"LD_PRELOAD": preloaded, "ASAN_OPTIONS": "detect_leaks=0"}
    return lambda code: octave(f"addpath ('{folder}');{PRELUDE}{code}", **variables)


@pytest.fixture
def run(start):
    def to_the_end(code):
        ran = finish(start(code))
        assert ran.code == 0, ran
        return ran

    return to_the_end


def test_the_worked_examples(run):
    out = run(f"source ('{Path(__file__).parents[1] / 'worked_examples.m'}');").out
    examples = [json.loads(line) for line in out.splitlines()]
    assert [name for name, *_ in examples] == list(ANSWERS)
    for example in examples:
        assert_as_in_the_guide(*example)


def test_a_linear_row_is_returned_as_constr_gives_it(run):
    ran = run(f"source ('{Path(__file__).parents[1] / 'linear_rows.m'}');")
    assert ran.out.split() == ["7", "0"] and "counted as linear" in ran.err


def test_it_takes_and_refuses_what_fsqp_m_does(run):
    ran = run("""
        x(1) = unconstrained (@(x, j) 10 * x - log (x), int8 (2), false);
        x(2) = unconstrained (@(x, j) sparse ((x - 2)^2), single (0), 0);
        [~, ~, ~, ~, info(1)] = unconstrained (@(x, j) {x}, 0, 0);
        [~, f, ~, ~, info(2)] = unconstrained (@(x, j) 0, eye (2), 0);
        printf ("%.5f %.5f %d %d %d", x, info, numel (f));
    """)
    assert ran.out == "0.10000 2.00000 7 7 0"
    assert "the value of obj(x, 1) must be numeric, not 'a cell'" in ran.err
    assert "x0 must be a vector" in ran.err


def test_it_logs_through_octave_nests_and_keeps_its_child_until_cleared(run):
    ran = run("""
        log = evalc ("unconstrained (@(x, j) (x - 2)^2, 0, 1);");
        nearest = @(y) unconstrained (@(x, j) (x - y)^2, 0, 0);
        x = unconstrained (@(x, j) (nearest (x) - 3)^2, 0, 0);
        saddle = @() abs (unconstrained (@(x, j) (x^2 - 1)^2 + 100, 0, 0));
        guarded = saddle ();
        setenv ("FSQP_CLASSIC", "1");
        printf ("%d %.3f %.3f %.3f ", numel (strfind (log, "Normal")), x, guarded, saddle ());
        kept = ! childless ();
        clear fsqp unconstrained nearest saddle
        printf ("%d %d", kept, childless ());
    """)
    assert ran.out == "1 3.000 1.000 0.000 1 1"


def test_errors_on_either_side_reach_the_caller_and_leave_no_process(run):
    ran = run("""
        function report (call, childless)
          try
            call ();
          catch failure
            printf ("%s %d\\n", failure.identifier, childless ());
          end
        end
        function f = broken (x, j)
          error ("mine:own", "the simulation failed");
        end
        report (@() unconstrained (@broken, 0, 0), childless);
        report (@() fsqp (100, 0), childless);
        setenv ("FSQP_COMMAND", "false");
        report (@() unconstrained (@broken, 0, 0), childless);
        setenv ("FSQP_COMMAND", "");
        printf ("%.5f", unconstrained (@(x, j) (x - 2)^2, 0, 0));
    """)
    assert ran.out.splitlines() == ["mine:own 1", "fsqp:usage 1", "fsqp:engine 1", "2.00000"]


def test_an_interrupt_leaves_no_process(start):
    process = start("""
        function f = slow (x, j)
          disp ("called");
          fflush (stdout);
          pause (600);
        end
        unwind_protect
          unconstrained (@slow, 0, 0);
        unwind_protect_cleanup
          disp (childless ());
        end_unwind_protect
    """)
    assert process.stdout.readline() == "called\n"
    (child,) = psutil.Process(process.pid).children()
    os.killpg(process.pid, signal.SIGINT)
    assert finish(process).out == "1\n"
    wait_for(lambda: has_ended(child))
