"""How much faster jobs make one gradient in eight variables, of a program that sleeps.

python benchmarks/simulations.py [SECONDS]
"""

import sys
import time

import numpy as np

from fsqp_cli.commands.supplying import Supply
from fsqp_cli.core.options import Options
from fsqp_cli.engine.evaluation.model import Effort, Model
from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import Source

PROBLEM = b"functions: {f: {arguments: 8}}\nvariables: {x: {size: 8, start: 1}}\nminimize: f(x)\n"
PROGRAM = "import time; time.sleep({}); print(sum(float(w)**2 for w in input().split()))"


def seconds_for_gradient(jobs, sleep):
    problem = compile_source(Source("sleeper.yaml", PROBLEM)).problem
    command = f'"{sys.executable}" -S -c "{PROGRAM.format(sleep)}"'
    with Supply({}, {"f": command}, None, None, retry_failed=False).serving(problem, jobs):
        model = Model(problem, Options(), Effort())
        point = model.point(problem.start)
        began = time.perf_counter()
        assert np.allclose(model.linearise(point).G, 2)
        return time.perf_counter() - began


if __name__ == "__main__":
    sleep = float(sys.argv[1]) if len(sys.argv) > 1 else 0.5
    seconds = {jobs: seconds_for_gradient(jobs, sleep) for jobs in (1, 2, 4, 8)}
    for jobs, taken in seconds.items():
        print(f"{jobs} jobs: {taken:.2f} s, {seconds[1] / taken:.1f} times as fast as one")
