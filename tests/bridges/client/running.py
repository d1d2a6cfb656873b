"""Compiling and running programs. With CC="cc -fsanitize=address", all of them are sanitized."""

import os
import shlex
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.commands.running import finish, in_process

PROGRAMS = Path(__file__).with_name("programs")
COMPILER_FLAGS = shlex.split(os.environ.get("CC", ""))[1:]
IS_SANITIZED = any(flag.startswith("-fsanitize") for flag in COMPILER_FLAGS)


def link_flags(cache, *flags):
    ran = in_process("link-flags", *flags, env={"XDG_CACHE_HOME": str(cache)})
    assert (ran.code, ran.err) == (0, "")
    return ran.out.split()


def compile_with(compiler, *words, cwd):
    if shutil.which(compiler) is None:
        pytest.skip(f"{compiler} is not installed")
    ran = subprocess.run([compiler, *words], cwd=cwd, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, "")


@contextmanager
def started(*command, env=(), **settings):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        command, env=os.environ | dict(env), text=True, **pipes | settings
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def run(*command, text=None, **settings):
    with started(*command, **settings) as process:
        ran = finish(process, text)
    assert ran.code == 0, ran
    return ran


def numbers(output, label):
    """Those on the last line that begins with the label."""
    lines = [line.split() for line in output.splitlines()]
    return [*map(float, [line for line in lines if line[:1] == [label]][-1][1:])]


class Outcome(NamedTuple):
    """What `cases.f90` printed about one solve. 777 stands where nothing was written."""

    inform: int
    calls: int
    x: list
    f: float
    g: list
    w: list
    least: list
    most: list
    log: str


def ask(process, settings=""):
    """Have a running `cases.f90` begin a solve."""
    process.stdin.write(f"&case {settings} /\n")
    process.stdin.flush()


def outcome(process):
    log = ""
    while not (line := process.stdout.readline()).startswith(" outcome"):
        assert line, "the program has ended"
        log += line
    v = numbers(line, "outcome")
    return Outcome(int(v[0]), int(v[1]), v[2:4], v[4], v[5:8], v[8:14], v[14:16], v[16:], log)


def solved(process, settings=""):
    ask(process, settings)
    return outcome(process)
