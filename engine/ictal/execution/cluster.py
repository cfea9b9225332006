"""Tasks as Dask graphs on `dask.distributed`, a bounded number at a time.

Two names here are Dask's private ones, `_data_producer` and `worker.state.tasks`, so look at them
first if a new version breaks the tests of clusters.
"""

from __future__ import annotations

import asyncio
import pickle
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager
from functools import cache, lru_cache
from itertools import islice, takewhile
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import cloudpickle
import dask.config
from dask import task_spec

from ictal.errors import IctalError, warn
from ictal.execution.devices import Choice, choose_backends, parse_request
from ictal.execution.relay import Access, Relay, granted
from ictal.execution.tasks import Outcome, Sent, Task, perform
from ictal.execution.workload import Workload
from ictal.io.locations import Location, check_writes, without_secrets
from ictal.version import __version__
from ictal_kernels.backends import Backend

#: Tasks that could run, for each thread. The scheduler is filled to the second number once it is
#: down to the first, since each graph that it is given has a cost of its own.
LOW_WATER, HIGH_WATER = 3, 5
#: For each thread: parts, the finished that wait for a slow one included, and unfinished tasks.
MOST_PARTS, MOST_TASKS = 10, 50
#: A task costs Dask some ms, so quick goals are bundled into tasks of about this many seconds.
TASK_SECONDS = 1.0
MOST_BUNDLED = 64
CONNECT_TIMEOUT = 10  # seconds
_MOST_WATCHED = 32  # of a goal's tasks, to tell how far it is
_MOST_GATHERED = 32  # results in one request
_POLL = 0.25  # seconds between looks at how far the tasks are
_RECOUNT = 5.0  # seconds between counts of the workers' threads


def current_client() -> Any:
    """The Client that the caller has open, if any."""
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None


class Cluster:
    """Each worker picks its own device. What is not a task runs on this machine's CPU."""

    shares = 6  # tasks a thread that a job is best cut into

    def __init__(
        self,
        address: str | None,
        device: str,
        backend: str,
        workload: Workload,
        workers: int | None,
        say: Callable[[str], None],
    ) -> None:
        parse_request(device, backend)  # there may be no worker yet to refuse it
        if workers:
            warn("--workers has no effect on a cluster; set its threads as you start its workers.")
        self._owned = address is not None
        self._client = _connect(address) if address else current_client()
        self._address = without_secrets(self._client.scheduler.address)
        self._request = device, backend, workload
        self._relay = Relay(self._client, say)
        self._sent: WeakKeyDictionary[Task, Any] = WeakKeyDictionary()
        self._threads, self._counted = 0, 0.0
        self.backend = Backend(backend) if backend in ("numpy", "torch") else Backend()
        try:
            self.description = self._describe()
        except BaseException:
            self.close(wait=False)
            raise

    @property
    def threads(self) -> int:
        """Workers come and go, and there may be none yet."""
        if not self._threads or time.monotonic() - self._counted > _RECOUNT:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return max(self._threads, 1)

    def share(self, folder: Location) -> None:
        self._relay.share(folder)

    def close(self, wait: bool) -> None:
        self._relay.close()
        if self._owned:
            self._client.close(timeout=CONNECT_TIMEOUT if wait else 2)

    def outcomes(
        self, goals: Sequence[Task], memory: int, advance: Callable[[float], None]
    ) -> Generator[Outcome, None, None]:
        """Each goal's outcome, in order. The scheduler repeats the tasks of a worker that dies."""
        from distributed import KilledWorker

        setting = pickle.dumps((*self._request, self._relay.access()))
        pending: deque[_Part] = deque()
        submitted, bundle, news = 0, 1, threading.Event()
        try:
            while pending or submitted < len(goals):
                news.clear()
                check_writes()  # a run that has lost its lock computes no further
                advance(sum(part.catch_up() for part in pending))
                if submitted < len(goals):
                    parts = _next_parts(goals, submitted, pending, self.threads, bundle)
                    self._submit(parts, setting, -submitted, news)
                    pending.extend(parts)
                    submitted += sum(len(part.goals) for part in parts)
                done = takewhile(lambda part: not part.unfinished, pending)
                ready = [part.futures[-1] for part in islice(done, _MOST_GATHERED)]
                if not ready:
                    news.wait(_POLL)
                    continue
                for outcomes, seconds in self._client.gather(ready):
                    pending.popleft().release()
                    each = max(seconds / len(outcomes), 1e-6)
                    bundle = int(min(MOST_BUNDLED, TASK_SECONDS / each))
                    yield from outcomes
        except KilledWorker:
            raise IctalError(
                f"Workers of {self._address} died again and again on one task; give each of their "
                f"threads {max(memory / 2**30, 1):.0f} GiB or more, and run the same command again."
            ) from None
        except (CancelledError, OSError):
            raise IctalError(
                f"The scheduler at {self._address} was lost; restart it and run the same command "
                "again, which goes on from where this one stopped."
            ) from None
        finally:
            for part in pending:
                part.release()

    def _submit(
        self, parts: list[_Part], setting: bytes, priority: int, news: threading.Event
    ) -> None:
        if not parts:
            return
        token = uuid.uuid4().hex
        graph: dict[Any, Any] = {}
        keys: dict[Task, Any] = {}
        for part in parts:
            for task in part.tasks:
                needs = [self._send(n) if isinstance(n, Sent) else keys[n] for n in task.needs]
                # Of tasks that are otherwise alike, Dask starts the one with the greatest key.
                key = keys[task] = f"{_name(task.function)}-{token}", 10**9 - len(graph)
                graph[key] = task_spec.Task(
                    key,
                    _perform,
                    setting,
                    _pickled(part.goals if task is part.goals[0] else [task]),
                    *map(task_spec.TaskRef, needs),
                    # These wait for any free thread, instead of piling up where their need is.
                    _data_producer=_is_root(task),
                )
        wanted = [[keys[run[-1]] for run in part.runs] for part in parts]
        with _any_size():
            futures = self._client.get(graph, wanted, sync=False, priority=priority)
        for part, watched in zip(parts, futures, strict=True):
            part.futures = list(watched)
            watched[-1].add_done_callback(lambda _: news.set())

    def _send(self, sent: Task) -> Any:
        """As a task and not by `scatter`, so that it outlives the worker that first holds it."""
        if sent not in self._sent:
            content = cloudpickle.dumps(_Done([Outcome(sent.item, [])], 0.0))
            with _any_size():
                key = f"sent-{uuid.uuid4().hex}"
                self._sent[sent] = self._client.submit(pickle.loads, content, key=key)
        return self._sent[sent].key

    def _describe(self) -> str:
        try:
            found = self._client.run(_worker_setup, *self._request)
        except ImportError:
            raise IctalError(
                f"The workers of {self._address} cannot import ictal; install it where they run."
            ) from None
        if not found:
            return f"the cluster at {self._address}, once it has workers"
        for version, *_ in found.values():
            if version != __version__:
                raise IctalError(
                    f"A worker of {self._address} has ictal {version}, but this is {__version__}; "
                    "install the same version on both."
                )
        _, *choices = zip(*found.values(), strict=True)
        backends, reasons = (sorted(set(each)) for each in choices)
        return (
            f"{', '.join(backends)}, {len(found)} workers of the cluster at {self._address} "
            f"({'; '.join(reasons)})"
        )


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise IctalError('--scheduler needs the cluster extra: pip install ".[cluster]"') from None
    try:
        return Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError):
        raise IctalError(
            f"No Dask scheduler answers at {without_secrets(address)}; start one with "
            "`dask scheduler` and give the address that it prints, such as tcp://host:8786."
        ) from None


def _any_size() -> AbstractContextManager[Any]:
    """Dask's advice on large graphs is nothing that our user could follow."""
    return dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"})


class _Part:
    """One goal's graph, or several goals as one task, and how far it is."""

    def __init__(self, goals: Sequence[Task]) -> None:
        self.goals, self.tasks = goals, goals[0].graph()
        size = (len(self.tasks) - 1) // _MOST_WATCHED + 1
        # Only the last task of each run is watched, and stands for it. The goal is a run by itself.
        *needed, goal = self.tasks
        self.runs = [*(needed[at : at + size] for at in range(0, len(needed), size)), [goal]]
        self.futures: list[Any] = []
        self.unfinished, self.roots = len(self.tasks), sum(map(_is_root, self.tasks))

    def catch_up(self) -> float:
        """The seconds of recording that were done since the last call, the goal's own aside."""
        if not self.unfinished:
            return 0.0
        is_done, seconds = self.futures[-1].done(), 0.0
        for at in reversed(range(len(self.runs) - 1)):
            if is_done or self.futures[at].done():
                self.futures.pop(at).release()
                run = self.runs.pop(at)
                seconds += sum(task.seconds for task in run)
                self.unfinished -= len(run)
                self.roots -= sum(map(_is_root, run))
        if is_done:
            self.unfinished = self.roots = 0
        return seconds

    @property
    def runnable(self) -> int:
        """At least so many of its tasks could run now."""
        return max(self.roots, 1) if self.unfinished else 0

    def release(self) -> None:
        """The scheduler forgets a task that nobody waits for, and tells a worker that runs it."""
        for future in self.futures:
            future.release()


def _is_root(task: Task) -> bool:
    return all(isinstance(need, Sent) for need in task.needs)


def _next_parts(
    goals: Sequence[Task], first: int, pending: deque[_Part], threads: int, bundle: int
) -> list[_Part]:
    """As many as keep every thread busy, within bounds that do not grow with the study."""
    threads = max(threads, 2)
    runnable = sum(part.runnable for part in pending)
    if runnable > LOW_WATER * threads:
        return []
    room = MOST_PARTS * threads - len(pending)
    unfinished = sum(part.unfinished for part in islice(pending, 1, None))
    parts: list[_Part] = []
    while first < len(goals) and runnable < HIGH_WATER * threads:
        if len(parts) >= room or unfinished > MOST_TASKS * threads:
            break
        # Bundles shrink towards the end, so that the workers finish together.
        count = max(1, min(bundle, (len(goals) - first) // (LOW_WATER * threads)))
        parts.append(part := _Part(_bundled(goals[first : first + count])))
        first += len(part.goals)
        runnable += part.runnable
        unfinished += part.unfinished
    return parts


def _bundled(goals: Sequence[Task]) -> Sequence[Task]:
    """The first, and those after it that have the same needs."""
    return list(takewhile(lambda goal: goal.needs == goals[0].needs, goals))


def _name(function: Any) -> str:
    """For the scheduler's dashboard."""
    return str(getattr(getattr(function, "func", function), "__name__", "task")).strip("_")


def _pickled(tasks: Iterable[Task]) -> bytes:
    """So that neither Dask nor its scheduler looks inside."""
    return bytes(cloudpickle.dumps([(task.function, task.item) for task in tasks]))


# On a worker


class _Done(NamedTuple):
    outcomes: list[Outcome]
    seconds: float


def _perform(setting: bytes, work: bytes, *needs: _Done) -> _Done:
    """Tasks that have the same needs."""
    from distributed import Reschedule, get_worker

    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]

    def go_on() -> None:
        # Dask cannot stop a thread, and only marks the task of a run that has ended or died.
        if state.state == "cancelled":
            raise Reschedule

    backend, access = _setting(setting)
    given, outcomes = [need.outcomes[0] for need in needs], []
    with granted(access, worker, go_on):
        began = time.perf_counter()
        for function, item in pickle.loads(work):
            go_on()
            outcomes.append(perform(function, item, backend, *given))
    return _Done(outcomes, time.perf_counter() - began)


@lru_cache(maxsize=8)
def _setting(pickled: bytes) -> tuple[Backend, Access]:
    *request, access = pickle.loads(pickled)
    return _worker_choice(*request).backends[0], access


@cache
def _worker_choice(device: str, backend: str, workload: Workload) -> Choice:
    """The first visible GPU is the one that dask-cuda gave this worker, so `cuda:1` is wrong here.

    Such a worker needs `--nthreads 4`: with its default of one, nothing is read while the GPU
    computes. dask-cuda pins Dask's version, so no extra of ours installs it.
    """
    return choose_backends(device, backend, workload, first_only=True)


async def _worker_setup(device: str, backend: str, workload: Workload) -> tuple[str, str, str]:
    """In a thread, since a worker that compiles for its GPU must still answer the scheduler."""
    (chosen,), reason = await asyncio.to_thread(_worker_choice, device, backend, workload)
    return __version__, str(chosen), reason
