"""A real Dask cluster, on loopback only."""

import shutil
import signal
import socket

import psutil
import pytest
from distributed import Client, LocalCluster

from fsqp_cli.readers.bundled import bundled_problems
from tests.commands.running import (
    SLOW,
    finish,
    fsqp,
    has_ended,
    in_process,
    line_count,
    started,
    timeless,
    wait_for,
    written,
)


def on_loopback(workers, folder):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # The scheduler serves health checks even without a dashboard.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=folder,
        silence_logs=100,
    )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with on_loopback(2, tmp_path_factory.mktemp("dask")) as cluster:
        yield cluster


def test_data_travels_and_a_killed_worker_changes_no_answer(cluster, tmp_path):
    for suffix in (".yaml", ".csv"):
        shutil.copy(bundled_problems()["thermistor"].with_suffix(suffix), tmp_path)
    problems, journal = [tmp_path / "thermistor.yaml", "weld"] * 25, tmp_path / "journal"
    local = fsqp("batch", *problems, "--json", "-j", 1).json
    remote = ("--scheduler", cluster.scheduler_address, "--journal", journal)
    with Client(cluster, set_as_default=False) as client:
        victim = psutil.Process(cluster.workers[0].pid)
        # A stopped worker is sure to be holding unfinished tasks when it is killed.
        victim.suspend()
        try:
            with started("batch", *problems, "--json", *remote) as batch:
                wait_for(lambda: any(client.processing().values()))
                (tmp_path / "thermistor.csv").unlink()
                wait_for(lambda: line_count(journal) > 3)
                victim.kill()
                ran = finish(batch)
        finally:
            if victim.is_running():
                victim.kill()
    assert (ran.code, ran.err) == (0, "")
    assert timeless(ran.json) == timeless(local)


def test_starts_run_on_the_cluster(cluster):
    ran = fsqp("solve", "hs002", "--starts", 8, "--json", "--scheduler", cluster.scheduler_address)
    assert ran.json["objective"] == pytest.approx(0.05042618789)


def test_ctrl_c_ends_the_solves_on_the_cluster_and_leaves_no_process(cluster, tmp_path):
    def solvers():
        hosts = [psutil.Process(worker.pid) for worker in cluster.workers.values()]
        return [child for host in hosts for child in host.children() if not has_ended(child)]

    # Without being ended, this solve would outlast any wait.
    slow = written(tmp_path / "p.yaml", SLOW.replace("600", "2000").replace("599", "1999"))
    journal = tmp_path / "journal"
    remote = ("--scheduler", cluster.scheduler_address, "--journal", journal)
    cluster.wait_for_workers(2)
    with Client(cluster, set_as_default=False) as client:
        with started("batch", "hs021", slow, *remote) as batch:
            wait_for(lambda: line_count(journal) and any(client.call_stack().values()))
            wait_for(solvers)
            batch.send_signal(signal.SIGINT)
            ran = finish(batch)
        wait_for(lambda: not solvers())
    assert (ran.code, ran.err) == (130, "")
    assert ran.out.endswith(": 1 best, 1 not run\n")


def test_a_scheduler_that_goes_away_is_named_as_the_cause(tmp_path):
    with (
        on_loopback(0, tmp_path) as cluster,
        started("batch", "hs021", "--scheduler", cluster.scheduler_address) as batch,
    ):
        assert "no workers yet" in batch.stderr.readline()
        wait_for(lambda: cluster.scheduler.tasks)
        cluster.close()
        ran = finish(batch)
    cause = "hs021: the cluster did not solve it: the connection to its scheduler was lost\n"
    assert (ran.code, ran.err) == (1, cause)


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        ran = in_process("batch", "hs021", "--scheduler", address)
    assert (ran.code, ran.out, ran.err.count("\n")) == (2, "", 2)
    assert ran.err.startswith(f"cannot reach a Dask scheduler at {address}")
