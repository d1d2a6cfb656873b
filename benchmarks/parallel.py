"""What a second worker gains, and what handing a solve to a worker costs.

    python benchmarks/parallel.py

Run it on a quiet machine with at least two cores. The Dask clusters are its own, on loopback.
Each time is the least of a few runs.
"""

import json
import os
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from functools import partial

from fsqp_cli.runs.blas import ONE_THREAD

os.environ.update(ONE_THREAD)  # Before NumPy is imported.

from distributed import LocalCluster

from fsqp_cli.readers.sources import locate
from fsqp_cli.runs.cluster import on_cluster
from fsqp_cli.runs.processes import on_processes
from fsqp_cli.runs.tasks import Task
from fsqp_cli.runs.worker import perform

RUNS = 3
COMMANDS = ("batch hs", "solve hs116 --starts 100")
#: Enough solves of a tiny problem for the cost of handing them over to stand out.
SOLVES = 300


@contextmanager
def scheduler(workers):
    with LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=100,
    ) as cluster:
        yield cluster.scheduler_address


def command_seconds(command, *flags):
    """The time of the whole process, and the objectives that it found."""
    times = []
    for _ in range(RUNS):
        began = time.perf_counter()
        arguments = [sys.executable, "-m", "fsqp_cli", *command.split(), *flags, "--json"]
        answer = json.loads(subprocess.run(arguments, capture_output=True).stdout)
        times.append(time.perf_counter() - began)
    rows = answer if isinstance(answer, list) else answer["minima"]
    return min(times), [row["objective"] for row in rows]


def overhead(executor):
    """Seconds for each solve beyond those inside the solver, from the first answer to the last."""
    tasks, extras = [Task(locate("hs021"))] * SOLVES, []
    for _ in range(RUNS):
        with closing(executor(tasks)) as outcomes:
            next(outcomes)
            began = time.perf_counter()
            solving = 0.0
            for _, outcome in outcomes:
                solving += outcome.row["seconds"]
                ended = time.perf_counter()
        extras.append((ended - began - solving) / (SOLVES - 1))
    return min(extras)


def in_this_process(tasks):
    yield from enumerate(map(perform, tasks))


def main():
    local = [[command_seconds(c, "--jobs", str(jobs)) for c in COMMANDS] for jobs in (1, 2)]
    overheads = {
        "none (the same process)": overhead(in_this_process),
        "a local process": overhead(partial(on_processes, 1)),
    }
    dask = []
    for workers in (1, 2):
        with scheduler(workers) as address:
            dask.append([command_seconds(c, "--scheduler", address) for c in COMMANDS])
            if workers == 1:
                overheads["Dask"] = overhead(partial(on_cluster, address))

    print("| Command | Workers | One | Two | Speed-up |\n| --- | --- | ---: | ---: | ---: |")
    for kind, (ones, twos) in (("local", local), ("Dask", dask)):
        for command, one, two, first in zip(COMMANDS, ones, twos, local[0], strict=True):
            assert one[1] == two[1] == first[1], f"the answers of {command} differ"
            times = f"{one[0]:.1f} s | {two[0]:.1f} s | {one[0] / two[0]:.2f}"
            print(f"| `fsqp {command}` | {kind} | {times} |")
    print("\n| Worker | Overhead for each solve |\n| --- | ---: |")
    for kind, seconds in overheads.items():
        print(f"| {kind} | {1000 * seconds:.2f} ms |")


if __name__ == "__main__":
    main()
