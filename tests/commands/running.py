"""Running the command: in this process where that is enough, and else as a user does."""

import io
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import psutil
import pytest

from fsqp_cli.commands import main

COMMAND = [sys.executable, "-m", "fsqp_cli"]

# A shell's background job ignores Ctrl-C, and so would every process that these tests start.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
# Likewise SIGHUP under nohup. A handler, unlike ignoring, is not inherited.
if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)

PARABOLA = """\
parameters: {a: 1}
variables: {x: 0}
minimize: (x - a)^2 + a
expected: {objective: 1}
"""
#: It needs thousands of costly iterations, so it is still running when a test acts on it.
SLOW = """\
variables: {x: {size: 600, start: -1.2}}
minimize: sum(100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in 1..599)
options: {miter: 1000000, algorithm: sqp}
"""
INFEASIBLE = "variables: {x: 1, y: 1}\nminimize: x + y\nconstraints: {never: x^2 + y^2 <= -1}\n"


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


def fsqp(*arguments):
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ending:
        main([str(argument) for argument in arguments])
    return Ran(ending.value.code or 0, out.buffer.getvalue().decode(), err.getvalue())


@contextmanager
def started(*arguments, env=(), **settings):
    settings = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | settings
    command = [*COMMAND, *map(str, arguments)]
    with subprocess.Popen(command, env=os.environ | dict(env), **settings) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process, text=None):
    out, err = process.communicate(text, timeout=120)
    return Ran(process.returncode, out, err)


def in_process(*arguments, **settings):
    with started(*arguments, **settings) as process:
        return finish(process)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
    return value


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def line_count(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0


def written(path: Path, text: str) -> Path:
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def timeless(rows):
    return [{key: value for key, value in row.items() if "seconds" not in key} for row in rows]
