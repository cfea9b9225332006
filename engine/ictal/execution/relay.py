"""Folders that a cluster's tasks use, whether or not their workers can see them.

Each worker tests a folder once, against a witness that the caller chose. If it fails, the worker's
`Location` calls under that folder are relayed over Dask's own connections: it announces a call as
an event, and the caller fetches the call, makes it and brings the answer.
"""

from __future__ import annotations

import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from ictal.errors import IctalError, StorageFailure, WriteError
from ictal.io import locks
from ictal.io.locations import Location, acting_through, checked_writes

_SERVERS = 8  # calls that the caller makes at once, which bounds its memory
_PATIENCE = 2.0  # seconds after which a worker announces an unanswered call again
_SAMPLE = 4096  # bytes of a witness


@dataclass(frozen=True)
class SharedFolder:
    """The witness is the lock's token if the run holds the folder, or else a file that is in it."""

    folder: Location = field(compare=False)
    token: bytes | None
    witness: tuple[Location, Any] | None = field(compare=False)
    name: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True)
class Access:
    """What each task is told."""

    topic: str
    folders: tuple[SharedFolder, ...]


# The caller's side


class Relay:
    def __init__(self, client: Any, say: Callable[[str], None]) -> None:
        self._client, self._say = client, say
        self._topic = f"ictal-{uuid.uuid4().hex}"
        self._folders: dict[str, SharedFolder] = {}
        self._context = copy_context()
        self._serving: set[str] = set()
        self._untold = threading.Lock()
        self._pool = ThreadPoolExecutor(_SERVERS, "ictal-relay")

    def share(self, folder: Location) -> None:
        if not self._folders:
            self._client.subscribe_topic(self._topic, self._on_event)
        token = locks.held_token(folder)
        self._folders[folder.address] = SharedFolder(
            folder, token, None if token else _witness(folder)
        )

    def access(self) -> Access:
        """For tasks that are about to start. Their calls obey the locks that are held now."""
        self._context = copy_context()
        for shared in list(self._folders.values()):
            if shared.token != locks.held_token(shared.folder):
                self.share(shared.folder)
        held_first = sorted(self._folders.values(), key=lambda shared: shared.token is None)
        return Access(self._topic, tuple(held_first))

    def close(self) -> None:
        if self._folders and self._client.status == "running":
            self._client.unsubscribe_topic(self._topic)
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _on_event(self, event: tuple[float, Any]) -> None:
        worker, call, folder = event[1]
        if call not in self._serving:
            self._serving.add(call)
            with suppress(RuntimeError):  # the run has ended
                self._pool.submit(self._serve, worker, call, folder)

    def _serve(self, worker: str, call: str, folder: str | None) -> None:
        """If a connection fails, the worker announces its call again, or has died."""
        if folder and self._untold.acquire(blocking=False):
            self._say(
                f"Not every worker can use {folder} itself, so such workers read and write it "
                "through this process, which is slower."
            )
        try:
            if request := self._client.run(_fetch, call, workers=[worker])[worker]:
                answer = self._context.copy().run(_answer, request)
                self._client.run(_deliver, call, answer, workers=[worker])
        finally:
            self._serving.discard(call)


def _answer(request: bytes) -> bytes:
    try:
        location, operation, arguments, options = pickle.loads(request)
        return pickle.dumps(getattr(location, operation)(*arguments, **options))
    except Exception as error:
        return pickle.dumps(error)


def _witness(folder: Location) -> tuple[Location, Any] | None:
    """A file near the top, and what no copy of it has in common with it."""
    children = [child for child in folder.children() if not child.name.startswith(".")]
    for child in children:
        with suppress(IctalError):
            return child, _appearance(child)
    return next(filter(None, map(_witness, children)), None)


def _appearance(file: Location) -> Any:
    return file.read_range(0, _SAMPLE), file.stamp()


# The worker's side

_waiting: dict[str, tuple[bytes, Future[bytes]]] = {}


def _fetch(call: str) -> bytes | None:
    return _waiting.get(call, (None,))[0]


def _deliver(call: str, answer: bytes) -> None:
    if waiting := _waiting.pop(call, None):
        waiting[1].set_result(answer)


@contextmanager
def granted(access: Access, worker: Any, go_on: Callable[[], None]) -> Iterator[None]:
    """Within it a task may use the shared folders. `go_on` raises once the task is not wanted."""
    caller = _Caller(access.topic, worker, go_on)
    views = [_view(shared, worker.address) for shared in access.folders]
    for view in views:
        view.test(caller)
    caller.views = views

    def check() -> None:
        go_on()
        for view in views:
            view.check_token()

    direct = all(view.may_write for view in views)
    with checked_writes(check), acting_through(None if direct else caller):
        yield


class _View:
    """What one worker may do in one folder by itself."""

    def __init__(self, shared: SharedFolder) -> None:
        self.shared, self.address = shared, shared.folder.address
        self.may_read = self.may_write = self._tested = False
        self._lock, self._confirmed = threading.Lock(), 0.0

    def test(self, caller: _Caller) -> None:
        with self._lock:
            if not self._tested:
                with suppress(IctalError, StorageFailure, OSError):
                    if self.shared.token:
                        self.may_read = self.may_write = self._has_token() and self._writes(caller)
                    elif witness := self.shared.witness:
                        self.may_read = _appearance(witness[0]) == witness[1]
                self._tested = True

    def check_token(self) -> None:
        """A caller that is cut off or suspended cannot stop its tasks, so they look themselves."""
        if self.may_write and abs(time.time() - self._confirmed) > locks.RENEWAL:
            try:
                held = self._has_token()
            except IctalError as error:
                raise WriteError(str(error)) from None
            if not held:
                raise locks.lost(self.shared.folder)

    def _has_token(self) -> bool:
        began, lock = time.time(), self.shared.folder / locks.LOCK_NAME
        found = self.shared.token is not None and locks.starts_with(lock, self.shared.token)
        if found:
            self._confirmed = began
        return found

    def _writes(self, caller: _Caller) -> bool:
        """Whether what it writes arrives, which in a copy it would not, and is the caller's own."""
        folder = self.shared.folder
        trial, lock = folder / f".{uuid.uuid4().hex}.partial", folder / locks.LOCK_NAME
        trial.write_bytes(b"trial", synced=False)
        try:
            if folder.is_local and trial.path.stat().st_uid != lock.path.stat().st_uid:
                return False  # neither could add to the other's sub-folders
            return bool(caller.call(trial, "exists"))
        finally:
            trial.remove()


_viewing = threading.Lock()


def _view(shared: SharedFolder, worker: str) -> _View:
    with _viewing:
        return _remembered_view(shared, worker)


@lru_cache(maxsize=64)
def _remembered_view(shared: SharedFolder, worker: str) -> _View:
    return _View(shared)


class _Caller:
    """The calling process, as a task's `Proxy`."""

    def __init__(self, topic: str, worker: Any, go_on: Callable[[], None]) -> None:
        self._topic, self._worker, self._go_on = topic, worker, go_on
        self.views: list[_View] = []

    def covers(self, location: Location, changes: bool) -> bool:
        view = self._view_of(location)
        return view is not None and not (view.may_write if changes else view.may_read)

    def call(self, location: Location, operation: str, *arguments: Any, **options: Any) -> Any:
        whole = [list(each) if isinstance(each, Iterator) else each for each in arguments]
        call, reply = uuid.uuid4().hex, Future[bytes]()
        _waiting[call] = pickle.dumps((location, operation, whole, options)), reply
        view = self._view_of(location)
        # The scheduler keeps events, so they hold neither data nor credentials.
        folder = str(view.shared.folder) if view else None
        event = self._worker.address, call, folder
        try:
            while not reply.done():
                self._go_on()
                self._worker.log_event(self._topic, event)
                with suppress(TimeoutError):
                    reply.result(_PATIENCE)
        finally:
            _waiting.pop(call, None)
        if isinstance(answer := pickle.loads(reply.result()), Exception):
            raise answer
        return answer

    def _view_of(self, location: Location) -> _View | None:
        address = location.address
        return next((view for view in self.views if address.startswith(view.address)), None)
