"""A real Dask cluster, on loopback only."""

import shutil
import signal
import socket

import psutil
import pytest
from distributed import Client, LocalCluster

from fsqp_cli import __version__
from fsqp_cli.readers.bundled import bundled_problems
from fsqp_cli.runs.cluster_health import Health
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


def test_a_worker_that_is_lost_in_mid_solve_costs_no_row(tmp_path):
    slow, journal = written(tmp_path / "p.yaml", SLOW), tmp_path / "journal"
    flags = "--journal", journal, "--time-limit", 1, "--json"
    with on_loopback(1, tmp_path) as cluster:
        host = psutil.Process(cluster.workers[0].pid)
        remote = "--scheduler", cluster.scheduler_address
        with started("batch", slow, slow, *flags, *remote) as batch:
            wait_for(lambda: line_count(journal))
            (solver,) = wait_for(host.children)
            idle = solver.cpu_times().user
            wait_for(lambda: solver.cpu_times().user > idle + 0.05)
            host.kill()
            wait_for(lambda: has_ended(solver))
            ran = finish(batch)  # Dask's nanny starts another worker.
    assert [(row["status"], row["feasible"]) for row in ran.json] == [("time-limit", True)] * 2


@pytest.mark.parametrize("machine", ["the scheduler", "the worker"])
def test_another_version_of_fsqp_is_named_before_any_solve(cluster, machine):
    def pretend(version):
        import fsqp_cli.version

        fsqp_cli.version.__version__ = version

    cluster.wait_for_workers(2)
    with Client(cluster, set_as_default=False) as client:
        run = client.run if machine == "the worker" else client.run_on_scheduler
        run(pretend, "0.0.9")
        try:
            ran = in_process("batch", "hs021", "--scheduler", cluster.scheduler_address)
        finally:
            run(pretend, __version__)
    assert (ran.code, ran.out, ran.err.startswith(machine)) == (2, "", True)
    assert f"has fsqp 0.0.9, but this machine has {__version__}" in ran.err


def test_another_dask_is_a_warning_and_the_cause_of_a_lost_connection(cluster, monkeypatch, capsys):
    cluster.wait_for_workers(2)
    with Client(cluster, set_as_default=False) as client:
        monkeypatch.setattr("distributed.__version__", "2099.1.0")
        health = Health(client, cluster.scheduler_address)
    assert "but this machine has 2099.1.0" in capsys.readouterr().err
    lost = Exception()
    lost.reason = "scheduler-connection-lost"
    assert "but this machine has 2099.1.0, and the connection" in health.cause_of(lost)
    error = RuntimeError("The first line,\n  and the second.")
    error.__cause__ = ImportError("the root")
    assert health.cause_of(error).endswith("line, and the second. From ImportError: the root")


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
    table = written(tmp_path / "full.md", "| an earlier table |")
    with (
        on_loopback(0, tmp_path) as cluster,
        started("batch", "hs021", "--scheduler", cluster.scheduler_address, "-o", table) as batch,
    ):
        assert "no workers yet" in batch.stderr.readline()
        wait_for(lambda: cluster.scheduler.tasks)
        cluster.close()
        ran = finish(batch)
    cause = "hs021: the cluster did not solve it: the connection to its scheduler was lost\n"
    notice, _, rest = ran.err.partition("\n")
    assert (ran.code, rest) == (1, cause)
    assert ("full.partial.md" in notice, table.read_text()) == (True, "| an earlier table |")


def test_an_unreachable_scheduler_is_a_clear_error():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        ran = in_process("batch", "hs021", "--scheduler", address)
    assert (ran.code, ran.out, ran.err.count("\n")) == (2, "", 2)
    assert ran.err.startswith(f"cannot reach a Dask scheduler at {address}")
