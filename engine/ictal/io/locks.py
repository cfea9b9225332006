"""One writer a folder. A lock dies with its run, so it never has to be cleared by hand.

A lock is a file that starts with its holder's token, and that the holder keeps rewriting to show
that it lives. Where the system has `flock`, that guards the file too, and tells at once of a death.
Elsewhere (buckets, some Lustre mounts) the file is only a lease: another run takes it over after
watching it stand still, and the holder that has lost it stops writing.
"""

from __future__ import annotations

import errno
import os
import platform
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import Context, ContextVar
from io import FileIO

from ictal.errors import Absent, IctalError, StorageFailure, WriteError
from ictal.io.locations import Location, checked_writes

LOCK_NAME = ".lock"
#: Seconds between renewals of a lease, and how many may be missed before it is void.
RENEWAL, MISSED_RENEWALS = 2.0, 5
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
# On some mounts `flock` binds only one machine, so it proves nothing about another's holder.
_FLOCKED_HERE = f" flock on {platform.node()}".encode(errors="replace")
_held: ContextVar[tuple[Lock, ...]] = ContextVar("held", default=())


@contextmanager
def exclusive(folder: Location) -> Iterator[None]:
    """Hold a folder, making it if need be, or refuse at once because another run does."""
    with ExitStack() as stack:
        if folder.is_local and not folder.exists():
            stack.callback(_remove_if_empty, folder)  # a run may be refused before it writes
        elif folder.is_local and not folder.path.is_dir():
            raise IctalError(
                f"{folder} is a file, but the output is a folder; choose another name."
            )
        if not (lock := Lock(folder, LOCK_NAME)).take():
            raise IctalError(
                f"{folder} is being written by another run; wait for it to end, or choose another "
                "output."
            )
        stack.enter_context(lock.held())
        yield


@contextmanager
def in_turn(folder: Location, name: str) -> Iterator[None]:
    """Wait for the lock of this name, which others hold for only a moment."""
    while not (lock := Lock(folder, name)).take():
        time.sleep(RENEWAL / 100)
    with lock.held():
        yield


def held_token(folder: Location) -> bytes | None:
    """What the folder's lock starts with, if this run holds it."""
    address = (folder / LOCK_NAME).address
    return next((lock.token for lock in _held.get() if lock.file.address == address), None)


def starts_with(file: Location, token: bytes) -> bool:
    return (_content(file) or b"").startswith(token)


def lost(folder: Location, failure: Exception | None = None) -> WriteError:
    if failure and folder.is_remote:
        return WriteError(f"This run stopped writing, since its lock {failure}")
    return WriteError(
        f"This run no longer holds {folder} (its lock was taken over, removed or not renewed in "
        "time), so it stopped writing; run the same command again once no other run writes there."
    )


class Lock:
    def __init__(self, folder: Location, name: str) -> None:
        self._folder, self.file, self.token = folder, folder / name, uuid.uuid4().hex.encode()
        self._flocked: FileIO | None = None
        self._renewed, self._renewing = 0.0, threading.Lock()
        self._ended = threading.Event()
        self._failure: Exception | None = None  # of the last renewal

    def take(self) -> bool:
        """False if a living process holds it."""
        with ExitStack() as unless_taken:
            unless_taken.callback(self._close)
            if taken := self._claim():
                unless_taken.pop_all()
            return taken

    def _claim(self) -> bool:
        dead = None
        while True:
            try:
                found = self._open() if self.file.is_local else _content(self.file)
            except BlockingIOError:
                return False
            if found is None or found == dead:
                break
            self._close()
            now = self._watch(found)
            if now not in (None, found):
                return False
            dead = now
        self._write(is_first=dead is None)
        if dead is not None:
            time.sleep(RENEWAL)  # the former holder's workers look at the token this often
        elif not self.file.is_local:
            time.sleep(RENEWAL / 10)  # not every storage refuses the later of two creations
        return self._is_mine()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep it alive, have every write check it, and give it up at the end."""
        renewer = threading.Thread(target=self._keep_alive, daemon=True)
        renewer.start()
        outer = _held.get()
        _held.set((*outer, self))
        try:
            with checked_writes(self._check):
                yield
        finally:
            _held.set(outer)
            self._ended.set()
            renewer.join()
            self._release()

    def _open(self) -> bytes | None:
        """Take the `flock` if there is one. Returns what another holder, who may live, wrote."""
        was_removed = False
        with self._folder.explained("written"):
            file, is_new = _opened(self.file)
            try:
                _flock(file)
            except OSError as error:
                with file:
                    if error.errno in _NO_FLOCK:
                        return None if is_new else file.readall()
                if not isinstance(error, BlockingIOError | PermissionError):
                    raise
            else:
                if os.fstat(file.fileno()).st_nlink:  # or its holder has just removed it
                    self._flocked, found = file, file.readall()
                    return found if found and not found.endswith(_FLOCKED_HERE) else None
                file.close()
                was_removed = True
        if was_removed:
            return self._open()  # out here, where its BlockingIOError is not a failure to write
        raise BlockingIOError

    def _watch(self, seen: bytes) -> bytes | None:
        """What the file holds once it changes, or has stood still for too long."""
        for _ in range(20 * MISSED_RENEWALS):
            time.sleep(RENEWAL / 20)
            if (now := _content(self.file)) != seen:
                return now
        return seen

    def _is_mine(self) -> bool:
        if not (file := self._flocked):
            return starts_with(self.file, self.token)
        with self._folder.explained("read"):  # on SMB only the locked handle may read it
            file.seek(0)
            return os.fstat(file.fileno()).st_nlink > 0 and file.readall().startswith(self.token)

    def _write(self, is_first: bool = False) -> None:
        began = time.time()
        content = self.token + f" {began:.6f}".encode()
        if self._flocked:
            with self._folder.explained("written"):
                self._flocked.seek(0)
                self._flocked.write(content + _FLOCKED_HERE)
                if not self._renewed:  # workers on other machines are about to read it
                    self._flocked.truncate()
                    os.fsync(self._flocked.fileno())
        elif is_first and self.file.is_remote:
            self.file.create(content)
        else:
            self.file.write_bytes(content, synced=False)
        self._renewed = began

    def _renew(self) -> None:
        with self._renewing:
            if self._ended.is_set():
                return
            try:
                if self._is_mine():
                    Context().run(self._write)  # where `_check` does not apply
                else:
                    self._ended.set()
                self._failure = None
            except (IctalError, StorageFailure) as failure:
                self._failure = failure

    def _keep_alive(self) -> None:
        while not self._ended.wait(RENEWAL):
            self._renew()

    @property
    def _is_overdue(self) -> bool:
        # By the wall clock, since the monotonic one stops while a laptop sleeps.
        return abs(time.time() - self._renewed) > (MISSED_RENEWALS - 1) * RENEWAL

    def _check(self) -> None:
        if self._is_overdue:
            self._renew()  # a pause does no harm if nobody came meanwhile
            if self._is_overdue and not self._flocked:
                self._ended.set()
        if self._ended.is_set():
            raise lost(self._folder, self._failure)

    def _release(self) -> None:
        with self._renewing:
            with suppress(IctalError, StorageFailure):
                if self._is_mine():
                    if sys.platform == "win32":
                        self._close()  # there an open file cannot be removed
                    Context().run(self.file.remove)
            self._close()

    def _close(self) -> None:
        if self._flocked:
            self._flocked.close()
            self._flocked = None


def _opened(file: Location) -> tuple[FileIO, bool]:
    """The file, and whether this call made it, which of several at once only one can."""
    while True:
        file.path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            return FileIO(file.path, "x+"), True
        try:
            return FileIO(file.path, "r+"), False
        except FileNotFoundError:
            if file.path.is_symlink():
                raise


def _flock(file: FileIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        file.seek(2**30)  # nobody else can read a locked byte, so it is one beyond the token
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        file.seek(0)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _content(file: Location) -> bytes | None:
    """None if there is no such file. Any other failure is an error."""
    try:
        return file.read_bytes()
    except Absent:
        return None


def _remove_if_empty(folder: Location) -> None:
    with suppress(OSError):
        folder.path.rmdir()
