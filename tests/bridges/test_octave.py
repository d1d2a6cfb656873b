"""`fsqp.m` in real Octave."""

import inspect
import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

import fsqp_cli
from fsqp_cli.bridges.octave import FOLDER
from tests.bridges.guide import ANSWERS, assert_as_in_the_guide

#: `unconstrained (obj, x0)` solves a small problem, and `childless ()` says that no child is left.
PRELUDE = f"""
addpath ('{FOLDER}');
unconstrained = @(obj, x0, iprint) fsqp (100, iprint, obj, [], [], [], 1, 0, 0, 0, 0, 100, 0, ...
                                         Inf, -Inf (size (x0)), Inf (size (x0)), x0, 1e-8, 0);
childless = @() waitpid (-1, WNOHANG) == -1 && isempty (fopen ("all"));
"""


@pytest.fixture
def run(octave):
    """Run code to its end, and return what it printed on each stream."""

    def to_the_end(code, **variables):
        process = octave(PRELUDE + code, **variables)
        out, err = process.communicate(timeout=120)
        assert process.returncode == 0, out + err
        return out, err

    return to_the_end


def test_the_worked_examples(run):
    out, _ = run(f"source ('{Path(__file__).with_name('worked_examples.m')}');")
    examples = [json.loads(line) for line in out.splitlines()]
    assert [name for name, *_ in examples] == list(ANSWERS)
    for example in examples:
        assert_as_in_the_guide(*example)


def test_a_linear_row_is_returned_as_constr_gives_it(run):
    out, err = run(f"source ('{Path(__file__).with_name('linear_rows.m')}');")
    assert out.split() == ["7", "0"] and "counted as linear" in err


def test_numbers_cross_without_loss_even_when_they_overflow_the_pipe(run):
    out, _ = run("""
        x0 = [pi; 1/3; realmin / 8; -realmax / 2; 0.1 + eps];
        [x, f] = fsqp (100, 0, @(x, j) x(j), [], @(x, j) (1:5) == j, [], 5, 0, 0, 0, 0, 1, 0, ...
                       Inf, x0, x0, x0, 1e-8, 0);
        long = sqrt (1:50000)';
        refused = fsqp (0, 0, [], [], [], [], 0, 0, 0, 0, 0, 1, 0, Inf, long, long, long, 1, 0);
        disp ([isequal(x, f, x0), isequal(refused, long)])
    """)
    assert out.split() == ["1", "1"]


def test_the_log_goes_through_octave_and_solves_may_nest(run):
    out, _ = run("""
        log = evalc ("unconstrained (@(x, j) (x - 2)^2, 0, 1);");
        nearest = @(y) unconstrained (@(x, j) (x - y)^2, 0, 0);
        x = fsqp (100, 0, @(x, j) nearest (x), [], @(x, j) 1, [], 1, 0, 0, 0, 0, 1, 0, ...
                  1e10, 3, 9, 3, 1e-8, 0);
        disp ([numel(strfind(log, "Normal termination")), x, childless()])
    """)
    assert out.split() == ["1", "3", "1"]


def test_a_complex_value_shortens_the_step(run):
    out, _ = run('printf ("%.9f", unconstrained (@(x, j) 10 * x - log (x), 2, 0))')
    assert float(out) == pytest.approx(0.1, abs=1e-6)


def test_a_gradient_follows_its_value_and_the_environment_turns_the_safeguards_off(run):
    out, _ = run("""
        global kept
        function f = obj (x, j)
          global kept
          kept = x;
          f = (x^2 - 1)^2;
        end
        function slope = gradob (x, j)
          global kept
          assert (x, kept);
          slope = 4 * x * (x^2 - 1);
        end
        for classic = "01"
          setenv ("FSQP_CLASSIC", classic);
          x = fsqp (100, 0, @obj, [], @gradob, [], 1, 0, 0, 0, 0, 99, 0, Inf, -9, 9, 0, 1e-8, 0);
          printf ("%.5f ", abs (x));
        end
    """)
    assert out.split() == ["1.00000", "0.00000"]


def test_inconsistent_input_prints_the_cause_and_gives_7(run):
    out, err = run("""
        [~, ~, ~, ~, info(1)] = unconstrained (@(x, j) {x}, 0, 0);
        [~, ~, ~, ~, info(2)] = unconstrained (@(x, j) 0, eye (2), 0);
        disp ([info, childless()])
    """)
    assert out.split() == ["7", "7", "1"]
    assert "the value of obj(x, 1) must be numeric, not 'a cell'" in err
    assert "x0 must be a vector" in err


def test_errors_on_either_side_reach_the_caller_and_leave_no_process(run):
    out, _ = run("""
        function f = broken (x, j)
          error ("mine:own", "the simulation failed");
        end
        function f = killing (x, j)
          kill (str2double (fileread ("child")), SIG ().TERM);
          pause (0.2);
          f = 0;
        end
        function report (call, childless)
          try
            call ();
          catch failure
            printf ("%s %d\\n", failure.identifier, childless ());
          end
        end
        report (@() unconstrained (@broken, 0, 0), childless);
        report (@() fsqp (100, 0), childless);
        setenv ("FSQP_COMMAND", "no-such-command");
        report (@() unconstrained (@broken, 0, 0), childless);
        setenv ("FSQP_COMMAND", "false");
        report (@() unconstrained (@broken, 0, 0), childless);

        script = fopen ("noting-its-id", "w");
        fputs (script, "#!/bin/sh\\necho $$ > child\\nexec fsqp \\"$@\\"\\n");
        fclose (script);
        system ("chmod +x noting-its-id");
        setenv ("FSQP_COMMAND", fullfile (pwd (), "noting-its-id"));
        report (@() unconstrained (@killing, 0, 0), childless);
    """)
    assert out.splitlines() == ["mine:own 1", "fsqp:usage 1", *["fsqp:engine 1"] * 3]


def living(group):
    listing = subprocess.run(["ps", "-A", "-o", "pgid=,stat="], capture_output=True, text=True)
    rows = (line.split() for line in listing.stdout.splitlines())
    return sum(int(pgid) == group and not state.startswith("Z") for pgid, state in rows)


@pytest.mark.skipif(shutil.which("ps") is None, reason="ps is not installed")
@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGINT), (os.kill, signal.SIGKILL)],
    ids=["ctrl-c", "octave interrupted", "octave killed"],
)
def test_an_interrupt_leaves_no_process(octave, send, number):
    process = octave(f"""{PRELUDE}
        function f = slow (x, j)
          disp ("called");
          fflush (stdout);
          pause (600);
        end
        unconstrained (@slow, 0, 0);
    """)
    assert process.stdout.readline() == "called\n"
    assert living(process.pid) == 2
    send(process.pid, number)
    _, err = process.communicate(timeout=60)  # The child holds this pipe for as long as it lives.
    assert "Traceback" not in err
    for _ in range(100):
        if living(process.pid):
            time.sleep(0.05)
    assert not living(process.pid)


def test_an_installed_copy_finds_the_command_beside_it(run, tmp_path):
    folder = tmp_path / "lib/python3.11/site-packages/fsqp_cli/bridges/octave"
    shutil.copytree(FOLDER, folder)
    (tmp_path / "bin").mkdir()
    out, _ = run(f"""
        symlink (file_in_path (getenv ("PATH"), "fsqp"), "bin/fsqp");
        setenv ("PATH", "/nowhere");
        addpath ('{folder}');
        printf ("%.9f", unconstrained (@(x, j) (x - 2)^2, 0, 0))
    """)
    assert float(out) == pytest.approx(2)


def test_help_describes_every_argument_and_its_example_runs(run):
    out, _ = run("""
        text = get_help_text ("fsqp");
        disp (text);
        eval (regexp (text, 'Example:[^\\n]*\\n(.*?)\\n\\s*\\n', "tokens", "once"){1});
    """)
    described = {word.rstrip(",") for line in out.splitlines() for word in line.split()[:2]}
    assert set(inspect.signature(fsqp_cli.fsqp).parameters) - {"options"} <= described
    assert out.split()[-2:] == ["0.8944", "0.4472"]
