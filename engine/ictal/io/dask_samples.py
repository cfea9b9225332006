"""Ranges of a Dask array, each computed in the thread that asks for it.

A read is part of a task, so it must not wait for other tasks, which may need the same thread. It
runs the few tasks of its own chunks itself, with no scheduler and no client.
"""

from __future__ import annotations

import sys
import threading
import time
import uuid
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate, product
from typing import Any
from weakref import WeakValueDictionary

import cloudpickle
from dask._task_spec import convert_legacy_graph
from dask.array.core import getter, getter_inline, getter_nofancy
from dask.array.optimization import fuse_slice
from dask.core import flatten, get
from dask.sizeof import sizeof
from dask.task_spec import DataNode, Task, TaskRef

from ictal.errors import IctalError
from ictal.io.source import LazySamples, on_host

_SHARED_BY = 8  # tasks; a result that more need, such as a mean over time, is kept between reads
_KEPT_BYTES = 2**26  # beside what each thread's last read used

_making = threading.Lock()
_kept: WeakValueDictionary[str, _Kept] = WeakValueDictionary()
_futures: WeakValueDictionary[Any, Any] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class DaskSamples(LazySamples):
    graph: _Graph
    kept: _Kept
    name: str
    axes: tuple[int, ...]  # for each of the array's axes, 0 if it is channels and 1 if it is time
    edges: tuple[Sequence[int], Sequence[int]]  # of the chunks, along channels and time
    skipped: int = 0  # chunks of time before these
    wanted: tuple[int, int] | None = None  # the samples that it is pickled with, if not all

    @classmethod
    def of(cls, array: Any, time_axis: int) -> DaskSamples:
        axes = tuple(int(axis == time_axis) for axis in range(array.ndim))
        chunks = {0: (1,)} | dict(zip(axes, array.chunks, strict=True))
        rows, times = (list(accumulate(chunks[axis], initial=0)) for axis in (0, 1))
        return cls(_Graph(partial(_tasks_of, array)), _kept_as(), array.name, axes, (rows, times))

    def afresh(self) -> DaskSamples:
        return replace(self, kept=_kept_as())

    def between(self, first: int, stop: int) -> DaskSamples:
        return replace(self, wanted=(first, stop))

    def __getstate__(self) -> dict[str, Any]:
        if self.wanted is None:
            return vars(self)
        rows, times = self.edges
        chunks = _overlapping(times, *self.wanted)
        keys = [self._key(*chunk) for chunk in product(range(len(rows) - 1), chunks)]
        tasks, shared = self.graph.contents()
        needed = _needed(keys, tasks.__getitem__)
        return vars(self) | {
            "graph": _Graph(lambda: (needed, shared.intersection(needed))),
            "edges": (rows, times[chunks.start : chunks.stop + 1]),
            "skipped": self.skipped + chunks.start,
            "wanted": None,
        }

    def read_into(self, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
        rows, times = self.edges
        stop = first + len(out[0])
        if first < times[0] or stop > times[-1]:
            raise IndexError(f"Samples {first} to {stop} were not sent with this task.")
        bands: dict[int, list[tuple[int, Any]]] = {}
        for column, samples in zip(columns, out, strict=True):
            band = bisect_right(rows, column) - 1
            bands.setdefault(band, []).append((column - rows[band], samples))
        tasks, shared = self.graph.contents()
        copies, again = {}, set()
        for (band, targets), chunk in product(bands.items(), _overlapping(times, first, stop)):
            key, (begin, end) = self._key(band, chunk), times[chunk : chunk + 2]
            low, high = max(first, begin), min(stop, end)
            if low == high:
                continue
            height, within = rows[band + 1] - rows[band], slice(low - begin, high - begin)
            shape = [(height, end - begin)[axis] for axis in self.axes]
            piece = TaskRef(key)
            if high - low < end - begin:
                index = tuple((slice(None), within)[axis] for axis in self.axes)
                if narrower := _narrowed(tasks[key], index):
                    piece, within = narrower, slice(None)
                    shape[self.axes.index(1)] = high - low
                else:
                    again.add(key)  # the next read probably needs the rest of it
            places = [(row, samples[low - first : high - first]) for row, samples in targets]
            name = f"copy-{self.name}", band, chunk
            copies[name] = Task(name, partial(self._copy, tuple(shape), within, places), piece)
        self._run(copies, lambda key: key in shared or key in again, is_read=True)

    def _key(self, band: int, chunk: int) -> tuple[Any, ...]:
        return self.name, *((band, self.skipped + chunk)[axis] for axis in self.axes)

    def _copy(self, shape: tuple[int, ...], within: slice, places: list[Any], chunk: Any) -> None:
        if chunk.shape != shape or (chunk.dtype.kind, places[0][1].dtype.kind) == ("f", "i"):
            raise IctalError(
                f"The Dask array {self.name} has a chunk of {chunk.dtype} {chunk.shape} that is "
                "not of the type and shape that it states; correct its dtype and chunks."
            )
        piece = on_host(chunk[tuple((slice(None), within)[axis] for axis in self.axes)])
        piece = piece.T if self.axes == (1, 0) else piece.reshape(-1, piece.shape[-1])
        for row, samples in places:
            samples[:] = piece[row]

    def _run(self, goals: dict[Any, Any], is_kept: Callable[[Any], bool], is_read: bool) -> Any:
        tasks, shared = self.graph.contents()
        used = set()

        def compute(key: Any) -> Any:
            return self._run({key: tasks[key]}, shared.__contains__, is_read=False)[0]

        def task(key: Any) -> Any:
            if key in goals:
                return goals[key]
            if not is_kept(key) or isinstance(tasks[key], DataNode):
                return tasks[key]
            used.add(key)
            return Task(key, partial(self.kept.get, key, compute))

        graph = _needed(goals, task)
        if is_read:
            self.kept.in_use[threading.get_ident()] = used
        return get(graph, list(goals))


def _overlapping(edges: Sequence[int], first: int, stop: int) -> range:
    return range(
        max(bisect_right(edges, first) - 1, 0), bisect_left(edges, stop, hi=len(edges) - 1)
    )


def _needed(keys: Iterable[Any], task: Callable[[Any], Any]) -> dict[Any, Any]:
    found, waiting = {}, list(keys)
    while waiting:
        if (key := waiting.pop()) not in found:
            found[key] = task(key)
            waiting += found[key].dependencies
    return found


def _narrowed(task: Any, index: tuple[slice, ...]) -> Any:
    """A chunk that is only a slice of a file need not be read whole, however large it is."""
    if getattr(task, "func", None) not in (getter, getter_inline, getter_nofancy):
        return None
    source, where, *others = task.args
    where = where.value if isinstance(where, DataNode) else where
    if not isinstance(where, tuple) or list(map(type, where)) != [slice] * len(index):
        return None
    return Task(None, task.func, source, fuse_slice(where, index), *others, **task.kwargs)


class _Graph:
    """The array's tasks by key, and the keys of those that many need. They are listed once.

    It passes through most of a cluster's tasks unread, so it stays packed until a read.
    """

    def __init__(self, make: Callable[[], Any] | bytes) -> None:
        self._make, self._lock = make, threading.Lock()
        self._contents: Any = None

    def contents(self) -> tuple[dict[Any, Any], set[Any]]:
        with self._lock:
            if self._contents is None:
                make = self._make
                self._contents = cloudpickle.loads(make) if isinstance(make, bytes) else make()
        return self._contents

    def __reduce__(self) -> tuple[Any, ...]:
        packed = self._make if isinstance(self._make, bytes) else cloudpickle.dumps(self.contents())
        return _Graph, (packed,)


def _tasks_of(array: Any) -> tuple[dict[Any, Any], set[Any]]:
    tasks = convert_legacy_graph(dict(array.__dask_graph__()))
    if "distributed" in sys.modules:
        for future in sys.modules["distributed"].futures_of(array):
            if not future.done():
                future.exception()  # waits, since our tasks might keep it from ever being run
            _futures[future.key] = future
            tasks[future.key] = Task(future.key, partial(_persisted, future.key))
    tasks = _needed(flatten(array.__dask_keys__()), tasks.__getitem__)
    uses = Counter(key for task in tasks.values() for key in task.dependencies)
    return tasks, {key for key, count in uses.items() if count > _SHARED_BY}


class _Kept:
    """Results that later reads need too. In each process, all copies of an array share one."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.in_use: dict[int, set[Any]] = {}  # by thread
        self._entries: dict[Any, _Entry] = {}  # the most recent last
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _kept_as, (self.name,)

    def get(self, key: Any, compute: Callable[[Any], Any]) -> Any:
        with self._lock:
            entry = self._entries[key] = self._entries.pop(key, _Entry())
        with entry.lock:
            if entry.size is None:
                self._make_room()
                entry.value = compute(key)
                entry.size = max(sizeof(entry.value), 2**16)  # so that there are never many
        return entry.value

    def _make_room(self) -> None:
        with self._lock:
            room, in_use = _KEPT_BYTES, set().union(*list(self.in_use.values()))
            for key, entry in reversed(list(self._entries.items())):
                if entry.size is not None and key not in in_use:
                    if entry.size > room:
                        del self._entries[key]
                    else:
                        room -= entry.size


@dataclass
class _Entry:
    lock: threading.Lock = field(default_factory=threading.Lock)
    value: Any = None
    size: int | None = None


def _kept_as(name: str = "") -> _Kept:
    name = name or uuid.uuid4().hex
    with _making:
        return _kept.setdefault(name, _Kept(name))


def _persisted(key: Any) -> Any:
    """A chunk that a cluster holds. A worker asks the one that has it."""
    from distributed import Reschedule, get_worker
    from distributed.utils import sync
    from distributed.utils_comm import gather_from_workers

    try:
        worker = get_worker()
    except ValueError:
        if key in _futures:
            return _futures[key].result()
        raise _not_held(key) from None

    async def fetch() -> tuple[dict[Any, Any], Any]:
        if key in worker.data:
            return {key: worker.data[key]}, None
        holders = await worker.scheduler.who_has(keys=[key])
        found, *_ = await gather_from_workers(holders, worker.rpc, who=worker.address)
        return found, found or (await worker.scheduler.get_task_status(keys=[key]))[key]

    found, state = sync(worker.loop, fetch)
    if found:
        return found[key]
    if state in (None, "erred", "released", "forgotten"):
        raise _not_held(key)
    time.sleep(0.1)
    raise Reschedule  # its worker was lost, and computing it again may need this very thread


def _not_held(key: Any) -> IctalError:
    return IctalError(
        f"The persisted chunk {key} failed, or is not on this cluster; persist the array again "
        "where ictal runs, or give it without persisting."
    )
