"""What it costs a relinked program that its solver is in another process.

    python benchmarks/relinked.py

`relinked.f90` solves one small problem many times, with routines that cost next to nothing. The
same solve, made in Python, gives the share that is the solver's own.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from fsqp_cli import fsqp
from fsqp_cli.bridges.client.build import link_flags

SIZES = (2, 20, 100)
REPEATS = 20


def in_fortran(program, n):
    """The seconds and the calls of each solve."""
    printed = subprocess.check_output([program, str(n), str(REPEATS + 1)], text=True)
    return np.loadtxt(printed.splitlines()).T


def in_python(n):
    goal, start, bound = np.linspace(1, 2, n), np.zeros(n), np.full(n, 1e10)
    functions = lambda x, _: (x - goal) @ (x - goal), lambda x, _: x @ x - 1, None, None
    began = time.perf_counter()
    *_, info = fsqp(100, 0, *functions, 1, 1, 1, 0, 0, 500, 0, 1e10, -bound, bound, start, 1e-6, 0)
    assert info == 0
    return time.perf_counter() - began


def main():
    print("| Variables | Calls | First solve | Later solves | In Python | A call | Of it, extra |")
    print("| ---: " * 7 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        source, program = Path(__file__).resolve().with_suffix(".f90"), Path(scratch, "program")
        command = ["gfortran", "-O2", source, *link_flags(), "-o", program]
        subprocess.run(command, cwd=scratch, check=True)
        for n in SIZES:
            seconds, calls = in_fortran(program, n)
            later, own = seconds[1:].min(), min(in_python(n) for _ in range(REPEATS))
            print(
                f"| {n} | {calls[0]:.0f} | {1e3 * seconds[0]:.0f} ms | {1e3 * later:.1f} ms "
                f"| {1e3 * own:.1f} ms | {1e6 * later / calls[0]:.0f} µs "
                f"| {1e6 * (later - own) / calls[0]:.0f} µs |"
            )


if __name__ == "__main__":
    main()
