"""Tasks use the output folder from worker processes that see it, cannot, or see something else."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from functools import cache

import cloudpickle
import pytest
from distributed import get_worker

from ictal.errors import IctalError, WriteError
from ictal.execution.executor import Executor
from ictal.execution.tasks import Task
from ictal.io import locks
from ictal.io.locations import Location
from support.clusters import LoopbackCluster
from support.processes import wait_for
from support.scoring import assert_same_run

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # workers cannot import the tests
NOTICE = "through this process"
#: Where a process cannot have mounts of its own, its paths are bent instead.
BENT = """
import errno, os, pathlib
from ictal.io import locations

def bent(location, plain=locations.Location.path.fget):  # Dask runs this file twice
    return pathlib.Path(str(plain(location)).replace({old!r}, {new!r}))

locations.Location.path = property(bent)
if {read_only}:
    def refuse(*_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))
    locations._replace = refuse
"""


@cache
def can_mount():
    trial = ["unshare", "-rm", "mount", "--bind", ".", "."]
    return shutil.which("unshare") and not subprocess.run(trial, capture_output=True).returncode


def seeing(instead, at, *, read_only=False, mounted=True):
    """The options of a worker that finds another folder at a path."""
    if mounted and can_mount():
        mount = f'mount --bind {"-r" if read_only else ""} "$1" "$2" && shift 2 && exec "$@"'
        return {"within": ["unshare", "-rm", "sh", "-c", mount, "sh", instead, at]}
    script = at.parent / "bent.py"
    script.write_text(BENT.format(old=str(at), new=str(instead), read_only=read_only))
    return {"options": ["--preload", script]}


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with LoopbackCluster(tmp_path_factory.mktemp("cluster")) as started:
        yield started


@pytest.fixture
def disks(tmp_path):
    """The caller's, and what a worker on another machine has at the same path."""
    for name in ("here", "there"):
        (tmp_path / name).mkdir()
    return tmp_path / "here", tmp_path / "there"


def executor_of(dask):
    return Executor(scheduler=dask.address, backend="numpy")


def use(folder, _):
    """Every operation that a task has."""
    draft, block = folder / "draft", folder / "c" / "block"
    draft.write_bytes((piece for piece in (b"01", b"234")), synced=False)
    draft.move_to(block)
    (folder / "gone").write_json([])
    (folder / "gone").remove()
    assert (block.read_bytes(), block.read_range(-2, None)) == (b"01234", b"34")
    assert block.exists() and not draft.exists()
    assert [child.children()[0].read_range(1, 3) for child in folder.children()] == [b"12"]
    assert list(folder.stamps()) == ["c/block"]
    try:
        draft.read_bytes()
    except IctalError as error:
        return get_worker().address, str(error)


def use_all(executor, folder, names):
    found = executor.map(use, [folder / str(name) for name in names], label="")
    for name, (_, sentence) in zip(names, found, strict=True):
        assert (folder / f"{name}/c/block").read_bytes() == b"01234"
        assert sentence.startswith(f"{folder / str(name) / 'draft'} could not be read")
    return {worker for worker, _ in found}


def files_in(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))


def test_a_worker_that_sees_a_relative_folder_asks_nothing_for_each_call(
    dask, disks, monkeypatch, capsys
):
    monkeypatch.chdir(disks[0])
    folder = Location("out")
    with dask.worker(), executor_of(dask) as executor, locks.exclusive(folder):
        executor.share(folder)
        use_all(executor, folder, range(5))
        assert len(dask.client.get_events(executor._pool._relay._topic)) <= 2  # its one trial
    assert NOTICE not in capsys.readouterr().err
    assert sorted(os.listdir("out")) == list("01234")


@pytest.mark.parametrize("mounted", [True, False])
def test_a_worker_on_another_machine_works_through_the_caller(
    dask, disks, monkeypatch, capsys, mounted
):
    here, there = disks
    monkeypatch.chdir(there)
    folder = Location("../here/out")
    with (
        dask.worker(**seeing(there, here, mounted=mounted), threads=2),
        executor_of(dask) as executor,
        locks.exclusive(Location(here / "out")),
    ):
        executor.share(folder if mounted and can_mount() else folder.absolute())
        use_all(executor, folder.absolute(), range(4))
        with pytest.raises(WriteError, match="out of a worker's reach"):
            executor.map(lambda at, _: at.zarr_store(), [folder / "a.zarr"], label="")
    assert files_in(there) == []
    assert capsys.readouterr().err.count(NOTICE) == 1


def test_a_read_only_mount_is_written_through_the_caller(dask, disks, capsys):
    folder = Location(disks[0] / "out")
    with (
        dask.worker(**seeing(disks[0], disks[0], read_only=True)),
        executor_of(dask) as executor,
        locks.exclusive(folder),
    ):
        executor.share(folder)
        use_all(executor, folder, range(2))
    assert capsys.readouterr().err.count(NOTICE) == 1


def test_a_worker_that_joins_later_is_not_deceived_by_a_copy_of_the_folder(dask, disks, capsys):
    here, there = disks
    folder = Location(here / "out")
    with dask.worker(), executor_of(dask) as executor, locks.exclusive(folder):
        executor.share(folder)
        use_all(executor, folder, ["first"])
        assert NOTICE not in capsys.readouterr().err
        shutil.copytree(here / "out", there / "out")  # with the lock's token
        copied = files_in(there)
        with dask.worker(**seeing(there, here)):
            assert len(use_all(executor, folder, range(8))) == 2
    assert files_in(there) == copied
    assert capsys.readouterr().err.count(NOTICE) == 1


@pytest.mark.parametrize("sees", [True, False])
def test_an_earlier_folder_is_read_without_being_touched(dask, disks, capsys, sees):
    here, there = disks
    for disk, block in ((here, b"current"), (there, b"stale")):
        (disk / "results/c").mkdir(parents=True)
        (disk / "results/run.json").write_text("{}")
        (disk / "results/c/0").write_bytes(block)
    folder = Location(here / "results")
    before = folder.stamps(), folder.path.stat().st_mtime_ns
    with dask.worker(**({} if sees else seeing(there, here))), executor_of(dask) as executor:
        executor.share(folder)
        assert executor.map(lambda at, _: at.read_bytes(), [folder / "c/0"], label="") == [
            b"current"
        ]
    assert (NOTICE in capsys.readouterr().err) != sees
    assert (folder.stamps(), folder.path.stat().st_mtime_ns) == before


def test_score_gives_the_same_when_only_some_workers_see_its_folder(
    dask, disks, cohort, undisturbed, run
):
    here, there = disks
    with dask.worker(), dask.worker(**seeing(there, here)):
        done = run("score", cohort, "-o", here / "out", "--no-report", "--scheduler", dask.address)
    assert done.status == 0, done.stderr
    assert_same_run(here / "out", undisturbed)
    assert files_in(there) == []


def keep_writing(folder, _):
    for count in range(1200):
        (folder / "count").write_bytes(b"%d" % count, synced=False)
        time.sleep(0.05)


def stops_writing(folder, within):
    """Whether the worker's count has stood still for a second, from at most `within` seconds on."""
    deadline = time.monotonic() + within
    while True:
        seen, in_time = (folder / "count").read_bytes(), time.monotonic() < deadline
        time.sleep(1)
        if (folder / "count").read_bytes() == seen or not in_time:
            return in_time


@pytest.fixture(scope="module", params=["seeing", "blind"])
def place(request, dask, tmp_path_factory):
    """A folder, and the cluster's one worker."""
    here, there = (tmp_path_factory.mktemp(name) for name in ("here", "there"))
    with dask.worker(**(seeing(there, here) if request.param == "blind" else {}), threads=2):
        yield here


def test_tasks_stop_writing_when_their_run_stops(dask, place):
    folder = Location(place / "stopped")
    with executor_of(dask) as executor, locks.exclusive(folder):
        executor.share(folder)
        goals = [Task(lambda *_: None, 0), Task(keep_writing, folder)]
        results = executor.compute(goals, label="")
        next(results)
        wait_for((folder / "count").exists)
        results.close()
        assert stops_writing(folder, within=5)
        assert int((folder / "count").read_bytes()) < 1000


def test_tasks_stop_writing_when_the_lock_is_taken_over(dask, place):
    folder = Location(place / "taken")

    def take_over():
        wait_for((folder / "count").exists)
        (folder / locks.LOCK_NAME).write_bytes(b"another run")

    threading.Thread(target=take_over).start()
    with executor_of(dask) as executor, locks.exclusive(folder):
        executor.share(folder)
        with pytest.raises(WriteError, match="no longer holds"):
            executor.map(keep_writing, [folder], label="")
        assert stops_writing(folder, within=5)
    assert (folder / locks.LOCK_NAME).read_bytes() == b"another run"


CALLER = """
import sys, cloudpickle
from ictal.execution.executor import Executor
from ictal.io.locations import Location
from ictal.io.locks import exclusive

task, folder = cloudpickle.load(sys.stdin.buffer), Location(sys.argv[2])
with Executor(scheduler=sys.argv[1], backend="numpy", quiet=True) as executor, exclusive(folder):
    executor.share(folder)
    executor.map(task, [folder], label="")
"""


@pytest.mark.skipif(os.name != "posix", reason="suspends a process")
@pytest.mark.parametrize("fate", ["killed", "suspended"])
def test_tasks_stop_writing_when_their_caller_is_gone(dask, place, fate):
    folder = Location(place / fate)
    command = [sys.executable, "-c", CALLER, dask.address, folder.path]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as caller:
        try:
            caller.stdin.write(cloudpickle.dumps(keep_writing))
            caller.stdin.close()
            wait_for((folder / "count").exists)
            caller.send_signal(signal.SIGKILL if fate == "killed" else signal.SIGSTOP)
            if fate == "suspended":
                (folder / locks.LOCK_NAME).write_bytes(b"another run")
            assert stops_writing(folder, within=5 + locks.RENEWAL)
        finally:
            caller.kill()
