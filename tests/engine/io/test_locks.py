import errno
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from ictal.errors import IctalError, WriteError
from ictal.execution.executor import Executor
from ictal.io import locks
from ictal.io.locations import Location

fcntl = pytest.importorskip("fcntl")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "RENEWAL", 0.2)
    return Location(tmp_path / "out")


def without_flock(monkeypatch, code=errno.ENOSYS):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


def is_refused(folder):
    """Whether another run is."""
    try:
        with locks.exclusive(folder):
            return False
    except IctalError as error:
        assert "is being written by another run" in str(error)
        return True


@pytest.mark.parametrize("code", [None, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_folder_has_one_writer_with_or_without_flock(folder, monkeypatch, code):
    if code:
        without_flock(monkeypatch, code)
    with locks.exclusive(folder):
        assert is_refused(folder)
        (folder / "table").write_bytes(b"rows")
    assert not is_refused(folder)
    assert os.listdir(folder.path) == ["table"]


def test_any_other_failure_of_flock_gets_a_sentence(folder, monkeypatch):
    without_flock(monkeypatch, errno.EIO)
    with pytest.raises(WriteError, match="out could not be written"), locks.exclusive(folder):
        pass


@pytest.mark.parametrize("holder_has_flock", [True, False])
def test_machines_with_and_without_flock_exclude_each_other(folder, monkeypatch, holder_has_flock):
    with ExitStack() as held, monkeypatch.context() as patch:
        if not holder_has_flock:
            without_flock(patch)
        held.enter_context(locks.exclusive(folder))
        patch.undo()
        if holder_has_flock:
            without_flock(patch)
        assert is_refused(folder)


def test_a_dead_runs_lock_is_taken_at_once_where_flock_proves_it_dead(folder, monkeypatch):
    with locks.exclusive(folder):
        left = (folder / locks.LOCK_NAME).read_bytes()
    (folder / locks.LOCK_NAME).write_bytes(left)
    monkeypatch.setattr(time, "sleep", pytest.fail)
    assert not is_refused(folder)


@pytest.mark.parametrize("has_flock", [True, False])
def test_a_dead_runs_lease_is_taken_over_after_it_has_stood_still(folder, monkeypatch, has_flock):
    if not has_flock:
        without_flock(monkeypatch)
    (folder / locks.LOCK_NAME).write_bytes(b"a run that died")
    began = time.monotonic()
    assert not is_refused(folder)
    assert time.monotonic() - began > locks.MISSED_RENEWALS * locks.RENEWAL


def test_a_holder_that_was_taken_over_stops_writing_and_leaves_the_new_lease(folder, monkeypatch):
    without_flock(monkeypatch)
    lease = folder.path / locks.LOCK_NAME

    def write(at, _):
        for _ in range(1000):
            lease.write_bytes(b"another run")
            at.write_bytes(b"block")
            time.sleep(0.01)

    with Executor(backend="numpy", quiet=True) as executor, locks.exclusive(folder):
        with pytest.raises(WriteError, match=r"no longer holds .*out .*run the same command again"):
            executor.map(write, [folder / "block"], label="")
        for change in ((folder / "block").remove, lambda: (folder / "table").write_bytes(b"")):
            with pytest.raises(WriteError, match="no longer holds"):
                change()
    assert lease.read_bytes() == b"another run"
    assert sorted(os.listdir(folder.path)) == [locks.LOCK_NAME, "block"]


@pytest.mark.parametrize("renewable", [True, False])
def test_after_a_pause_a_holder_writes_only_once_it_has_renewed(folder, monkeypatch, renewable):
    def fail(_):
        raise WriteError("the storage is down")

    without_flock(monkeypatch)
    monkeypatch.setattr(locks.Lock, "_keep_alive", lambda _: None)
    with locks.exclusive(folder):
        before = (folder / locks.LOCK_NAME).read_bytes()
        time.sleep(locks.MISSED_RENEWALS * locks.RENEWAL)
        if renewable:
            (folder / "table").write_bytes(b"rows")
            assert (folder / locks.LOCK_NAME).read_bytes() != before
        else:
            monkeypatch.setattr(locks.Lock, "_write", fail)
            with pytest.raises(WriteError, match="not renewed in time"):
                (folder / "table").write_bytes(b"rows")
    assert (folder / "table").exists() == renewable


@pytest.mark.parametrize("has_flock", [True, False])
def test_those_who_wait_take_turns(folder, monkeypatch, has_flock):
    if not has_flock:
        without_flock(monkeypatch)
    monkeypatch.setattr(locks, "RENEWAL", 1.0)
    count = folder / "count"
    count.write_json(0)

    def add(_):
        with locks.in_turn(folder, ".count.lock"):
            found = count.read_json()
            time.sleep(0.002)
            count.write_json(found + 1)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add, range(60)))
    assert count.read_json() == 60
    assert os.listdir(folder.path) == ["count"]
