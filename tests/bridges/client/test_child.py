"""The solver's process: kept between solves, mourned in one line, and never left behind."""

import os
import signal
import struct
import subprocess
import sys

import psutil
import pytest
from pytest import approx

from tests.bridges.client.running import ask, outcome, solved, started
from tests.commands.running import finish, has_ended, wait_for, written


@pytest.fixture
def program(build):
    with started(build("cases.f90"), start_new_session=True) as process:
        yield process


def children(process):
    return psutil.Process(process.pid).children()


def paused_in_a_routine(program):
    ask(program, "at=3, act='wait'")
    assert program.stdout.readline().split() == ["waiting"]
    (child,) = children(program)
    return child


def test_one_child_serves_every_solve_and_ends_before_the_program(program):
    solved(program)
    (child,) = children(program)
    assert solved(program, "entry='FSQP', goal=3,4").x == approx([3, 4], abs=1e-6)
    assert children(program) == [child]
    assert os.getpgid(child.pid) != program.pid  # So a Ctrl-C that the program handles spares it.
    assert finish(program) == (0, "", "")
    assert not child.is_running()


def test_a_child_that_dies_costs_only_the_solve_under_way(program):
    paused_in_a_routine(program).kill()
    program.stdin.write("\n")
    program.stdin.flush()
    assert outcome(program)[:4] == (7, 3, [0.5, 0.5], 777)
    assert solved(program).inform == 0
    (idle,) = children(program)
    idle.kill()
    wait_for(lambda: has_ended(idle) and idle.num_threads() == 1)
    assert solved(program).inform == 0
    said = f"fsqp: the solver '{sys.executable}' was killed by signal 9 before it had answered\n"
    assert finish(program) == (0, "", said)


def test_stop_in_a_routine_leaves_no_child(program):
    solved(program)
    (child,) = children(program)
    ran = finish(program, "&case at=3, act='stop' /\n")
    assert (ran.code, ran.err, child.is_running()) == (3, "STOP 3\n", False)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_program_that_is_killed_leaves_no_child(number, program):
    child = paused_in_a_routine(program)
    os.killpg(program.pid, number)
    assert finish(program) == (-number, "", "")
    wait_for(lambda: has_ended(child))


def test_a_child_that_is_busy_also_ends_with_its_caller():
    code = "from fsqp_cli.bridges.served import server; import time; "
    code += "server._solve = lambda _: time.sleep(600); server.serve()"
    with started(sys.executable, "-c", code) as child:
        assert finish(child) == (0, "", "")


@pytest.mark.parametrize(
    ("script", "said"),
    [
        (None, "cannot start the solver"),
        ("exit 0", "ended with code 0 before it had answered"),
        ("echo Traceback >&2; echo 'No module' >&2; exit 1", "code 1 before it had answered: No m"),
        ("echo 'Welcome to this machine, and to its rules'; exec sleep 600", "is not an answer"),
    ],
)
def test_a_missing_or_broken_solver_gives_7_and_one_line(script, said, build, tmp_path):
    command = tmp_path / "the solver"
    if script:
        written(command, f"#!/bin/sh\n{script}\n").chmod(0o755)
    with started(build("cases.f90"), env={"FSQP_COMMAND": str(command)}) as program:
        assert solved(program)[:4] == (7, 0, [0.5, 0.5], 777)
        assert not children(program)
        ran = finish(program)
    assert (ran.code, ran.err.count("\n")) == (0, 1)
    assert said in ran.err


def test_files_beside_the_program_are_not_taken_for_modules(build, tmp_path):
    written(tmp_path / "numpy.py", "raise SystemExit(1)\n")
    with started(build("cases.f90"), cwd=tmp_path, env={"PATH": "/nowhere"}) as program:
        assert solved(program).inform == 0


def test_the_frames_that_linked_programs_send_keep_their_meaning():
    """FSQPD with no functions, which only moves x = 9 into [0, 2]."""
    numbers = [
        4,
        0,
        1,
        ord("1"),
        5,
        2,
        5,
        1,
        1,
        -1,
        -1,
        -1,
        1,
        1,
        1,
        100,
        1,
        1,
        1,
        0,
        *[1, 0, 0] * 4,
    ]
    for value in (0, 0, 0, 0, 0, 10, 0, 1e10, 0, 2, 9, 1e-8, 0):
        numbers += [1, 1, 1, value]
    outputs = [6, 1, 1, 2, 6, 2, 0, 6, 3, 0, 6, 4, 1, 0, 6, 5, 1, 0]
    command = [sys.executable, "-P", "-m", "fsqp_cli", "--serve"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        child.stdin.write(struct.pack(f"{len(numbers)}d", *numbers))
        child.stdin.flush()
        assert [*struct.unpack("18d", child.stdout.read(18 * 8))] == outputs
