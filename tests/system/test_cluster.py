"""A real scheduler and two worker processes on loopback, started with Dask's own commands."""

import threading

import pytest
from distributed import Client

import ictal
from ictal.execution import cluster as cluster_module
from ictal.execution.executor import Executor
from ictal.execution.tasks import Task
from support.clusters import LoopbackCluster
from support.processes import wait_for
from support.scoring import assert_same_run, record


def test_ingest_and_score_equal_the_local_ones(cluster, cohort, undisturbed, tmp_path, run):
    there = ["--scheduler", cluster[0]]
    assert run("ingest", cohort, "-o", tmp_path / "store.zarr", *there).status == 0
    done = run("score", tmp_path / "store.zarr", "-o", tmp_path / "out", "--no-report", *there)
    assert done.status == 0, done.stderr
    assert "2 workers" in record(tmp_path / "out")["device"]
    assert_same_run(tmp_path / "out", undisturbed)


def test_python_uses_the_current_client(cluster, cohort, undisturbed, tmp_path):
    with Client(cluster[0]) as client:
        ictal.score(cohort, tmp_path / "out", quiet=True, report=False)
        assert client.status == "running"
    assert cluster[0] in record(tmp_path / "out")["device"]
    assert_same_run(tmp_path / "out", undisturbed)


def test_the_scheduler_holds_a_bounded_number_of_tasks(cluster):
    goals = [Task(lambda *_: None, number) for number in range(200)]
    with Client(cluster[0]) as client, Executor(quiet=True) as executor:
        held = [
            client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
            for number, _ in enumerate(executor.compute(goals, label=""))
            if number % 20 == 0
        ]
    assert 0 < max(held) < 30


def test_quick_items_share_tasks_and_keep_their_order_around_an_error(cluster):
    def task(number, _):
        from distributed import get_worker

        from ictal.errors import IctalError

        if number == 450:
            raise IctalError("a file is gone")
        return number, get_worker().get_current_task()

    with Executor(scheduler=cluster[0], quiet=True) as executor:
        taken = list(executor.compute([Task(task, number) for number in range(1000)], label=""))
    assert str(taken.pop(450)) == "a file is gone"
    assert [number for number, _ in taken] == [*range(450), *range(451, 1000)]
    assert len({key for _, key in taken}) < 450


def test_a_workers_error_and_warning_reach_the_user(cluster):
    def task(*_):
        from ictal.errors import IctalError, warn

        warn("look at this")
        raise IctalError("a file is gone")

    with (
        Executor(scheduler=cluster[0], quiet=True) as executor,
        pytest.warns(ictal.IctalWarning, match="look at this"),
        pytest.raises(ictal.IctalError, match="a file is gone"),
    ):
        executor.map(task, [0], label="")


def test_a_count_of_threads_is_said_to_have_no_effect(cluster):
    with pytest.warns(ictal.IctalWarning, match="workers= has no effect on a cluster"):
        executor = Executor(scheduler=cluster[0], workers=7)
    with executor:
        assert executor.threads == 2


def test_a_misspelt_device_is_refused_before_any_worker_has_come(tmp_path):
    with (
        LoopbackCluster(tmp_path) as empty,
        pytest.raises(ictal.IctalError, match="There is no device 'gpu'"),
    ):
        Executor(scheduler=empty.address, device="gpu")


def test_an_absent_scheduler_gets_a_sentence(cohort, tmp_path, run, monkeypatch):
    import socket

    monkeypatch.setattr(cluster_module, "CONNECT_TIMEOUT", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        done = run("score", cohort, "-o", tmp_path / "out", "--scheduler", address)
    assert (done.status, f"No Dask scheduler answers at {address}" in done.stderr) == (2, True)


def test_a_worker_killed_in_mid_run_loses_nothing(cluster, cohort, undisturbed, tmp_path, run):
    """Last, since it leaves the cluster with one worker."""
    address, workers = cluster
    written_at_death = []

    def chunks():
        return list(tmp_path.glob("out/windows.zarr/*/features/c/*/0"))

    def kill():
        wait_for(chunks)
        workers[0].kill()
        written_at_death.append(len(chunks()))

    killer = threading.Thread(target=kill)
    killer.start()
    done = run("score", cohort, "-o", tmp_path / "out", "--no-report", "--scheduler", address)
    killer.join()
    assert done.status == 0, done.stderr
    assert written_at_death[0] < len(chunks())
    assert_same_run(tmp_path / "out", undisturbed)
