"""Tasks as Dask graphs on `dask.distributed`, a bounded number at a time."""

import pickle
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import cache
from itertools import takewhile
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import cloudpickle
import dask.config

from ictal.errors import IctalError
from ictal.execution.devices import choose_backends
from ictal.execution.tasks import Outcome, Sent, Task, perform
from ictal.io.locations import Location, without_secrets
from ictal.version import __version__
from ictal_kernels.backends import Backend

PARTS_PER_THREAD = 3  # handed to the scheduler at a time: enough that no worker waits for us
#: A part costs Dask some 10 ms, so quick goals are bundled into tasks of about this many seconds.
TASK_SECONDS = 1.0
MOST_BUNDLED = 64
CONNECT_TIMEOUT = 10  # seconds
_POLL = 1.0  # seconds between looks at how far the tasks are


def current_client() -> Any:
    """The Client that the caller has open, if any."""
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None


class Cluster:
    """Each worker picks its own device. What is not a task runs on this machine's CPU."""

    shares = 6  # tasks a thread that a job is best cut into

    def __init__(self, address: str | None, device: str, backend: str) -> None:
        self._owned = address is not None
        self._client = _connect(address) if address else current_client()
        self._address = without_secrets(self._client.scheduler.address)
        self._request = device, backend
        self._sent: WeakKeyDictionary[Task, Any] = WeakKeyDictionary()
        self.backend = Backend(backend) if backend in ("numpy", "torch") else Backend()
        try:
            self.description = self._describe()
        except BaseException:
            self.close(wait=False)
            raise

    @property
    def threads(self) -> int:
        """Workers come and go, and there may be none yet."""
        return max(sum(self._client.nthreads().values()), 1)

    def share(self, folder: Location) -> None:
        pass

    def close(self, wait: bool) -> None:
        if self._owned:
            self._client.close(timeout=CONNECT_TIMEOUT if wait else 2)

    def outcomes(
        self, goals: Sequence[Task], memory: int, advance: Callable[[float], None]
    ) -> Generator[Outcome, None, None]:
        """Each goal's outcome, in order. The scheduler repeats the tasks of a worker that dies."""
        from distributed import KilledWorker

        pending: deque[_Part] = deque()
        submitted, bundle, limit, asked = 0, 1, 0, -_POLL
        try:
            while pending or submitted < len(goals):
                if submitted < len(goals) and time.monotonic() - asked > 10 * _POLL:
                    limit, asked = PARTS_PER_THREAD * max(self.threads, 2), time.monotonic()
                while submitted < len(goals) and len(pending) < limit:
                    # Bundles shrink towards the end, so that the workers finish together.
                    count = max(1, min(bundle, (len(goals) - submitted) // limit))
                    taken = _bundled(goals[submitted : submitted + count])
                    pending.append(self._submit(taken, priority=-submitted))
                    submitted += len(taken)
                outcomes, seconds = _first_result(pending, advance)
                bundle = int(min(MOST_BUNDLED, TASK_SECONDS * len(outcomes) / max(seconds, 1e-6)))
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
            pending.clear()  # the scheduler forgets a task whose future is gone

    def _submit(self, goals: Sequence[Task], priority: int) -> "_Part":
        """One goal's graph, or several goals as one task."""
        token, graph = uuid.uuid4().hex, {}
        keys: dict[Task, Any] = {}
        tasks = goals[0].graph()
        for number, task in enumerate(tasks):
            needs = [self._send(n) if isinstance(n, Sent) else keys[n] for n in task.needs]
            keys[task] = f"{_name(task.function)}-{token}", number
            work = goals if task is goals[0] else [task]
            graph[keys[task]] = (_Call(work, *self._request), *needs)
        watched = [task for task in tasks[:-1] if task.seconds]
        wanted = [keys[task] for task in (goals[0], *watched)]
        goal, *futures = self._client.get(graph, wanted, sync=False, priority=priority)
        return _Part(goal, {f: task.seconds for f, task in zip(futures, watched, strict=True)})

    def _send(self, sent: Task) -> Any:
        """As a task and not by `scatter`, so that it outlives the worker that first holds it."""
        if sent not in self._sent:
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
                call, key = _Call([sent], *self._request), f"sent-{uuid.uuid4().hex}"
                self._sent[sent] = self._client.submit(call, key=key)
        return self._sent[sent]

    def _describe(self) -> str:
        try:
            found = self._client.run(_worker_setup, *self._request)
        except ImportError:
            raise IctalError(
                f"The workers of {self._address} cannot import ictal; install it where they run."
            ) from None
        if not found:
            return f"the cluster at {self._address}, once it has workers"
        for version, _ in found.values():
            if version != __version__:
                raise IctalError(
                    f"A worker of {self._address} has ictal {version}, but this is {__version__}; "
                    "install the same version on both."
                )
        backends = ", ".join(sorted({backend for _, backend in found.values()}))
        return f"{backends}, {len(found)} workers of the cluster at {self._address}"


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


class _Part(NamedTuple):
    goal: Any  # a future
    unfinished: dict[Any, float]  # futures, and the seconds of recording that each stands for


class _Done(NamedTuple):
    outcomes: list[Outcome]
    seconds: float


def _bundled(goals: Sequence[Task]) -> Sequence[Task]:
    """The first, and those after it that have the same needs."""
    return list(takewhile(lambda goal: goal.needs == goals[0].needs, goals))


def _name(function: Any) -> str:
    """For the scheduler's dashboard."""
    return str(getattr(getattr(function, "func", function), "__name__", "task")).strip("_")


def _first_result(pending: deque[_Part], advance: Callable[[float], None]) -> _Done:
    while True:
        for part in pending:
            for future in [each for each in part.unfinished if each.done()]:
                advance(part.unfinished.pop(future))
        with suppress(TimeoutError):
            done: _Done = pending[0].goal.result(timeout=_POLL)
            advance(sum(pending.popleft().unfinished.values()))
            return done


class _Call:
    """Tasks that have the same needs, already pickled so that Dask does not look inside."""

    def __init__(self, tasks: Sequence[Task], device: str, backend: str) -> None:
        self._work = cloudpickle.dumps([(task.function, task.item) for task in tasks])
        self._request = device, backend

    def __call__(self, *needs: _Done) -> _Done:
        work, backend = pickle.loads(self._work), _worker_backend(*self._request)
        given, began = [need.outcomes[0] for need in needs], time.perf_counter()
        outcomes = [perform(function, item, backend, *given) for function, item in work]
        return _Done(outcomes, time.perf_counter() - began)


@cache
def _worker_backend(device: str, backend: str) -> Backend:
    """The first visible GPU is the one that dask-cuda gave this worker."""
    return choose_backends(device, backend, first_only=True).backends[0]


def _worker_setup(device: str, backend: str) -> tuple[str, str]:
    return __version__, str(_worker_backend(device, backend))
