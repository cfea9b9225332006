"""The one executor: every method's tasks run here, on threads or on a cluster."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from numbers import Integral
from typing import Any, TypedDict, TypeVar, Unpack

from ictal.errors import IctalError, warn
from ictal.execution.cluster import Cluster, current_client
from ictal.execution.devices import warn_if_unfused
from ictal.execution.progress import Progress
from ictal.execution.tasks import Task
from ictal.execution.threads import Threads
from ictal.execution.workload import ANY_WORK, Workload
from ictal.io.locations import Location
from ictal_kernels.backends import Backend

Item = TypeVar("Item")
Result = TypeVar("Result")


class ComputeOptions(TypedDict, total=False):
    """Where and how a command computes. None of these changes its result."""

    device: str
    backend: str
    workers: int | None
    scheduler: str | None
    quiet: bool
    overwrite: bool


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options for reading, and those for the executor."""
    computing = {k: v for k, v in options.items() if k in ComputeOptions.__annotations__}
    return {k: v for k, v in options.items() if k not in computing}, computing


class Executor:
    """Runs graphs of tasks, and gives their goals' results in order."""

    def __init__(self, workload: Workload = ANY_WORK, **options: Unpack[ComputeOptions]) -> None:
        device, backend = options.get("device", "auto"), options.get("backend", "auto")
        workers, scheduler = options.get("workers"), options.get("scheduler")
        if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
            raise IctalError(f"--workers is {workers!r}; give a count from 1, or leave it out.")
        self.quiet = options.get("quiet", False)
        self._pool: Threads | Cluster = (
            Cluster(scheduler, device, backend, workload, workers, self.say)
            if scheduler or current_client()
            else Threads(device, backend, workload, workers, self.say)
        )
        self.backend = self._pool.backend
        self.description = self._pool.description
        if self.backend.name == "numba":
            from ictal_kernels.cpu.jit import on_compile

            on_compile(lambda: self.say("Compiling for this processor, once: about ten seconds."))
            warn_if_unfused()

    def __enter__(self) -> Executor:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self._pool.close(wait=failure is not KeyboardInterrupt)

    def say(self, text: str) -> None:
        if not self.quiet:
            print(text, file=sys.stderr, flush=True)

    @contextmanager
    def hushed(self) -> Iterator[None]:
        """For many small jobs, whose progress the caller shows as one."""
        was, self.quiet = self.quiet, True
        try:
            yield
        finally:
            self.quiet = was

    def share(self, folder: Location) -> None:
        """Let tasks read and write in a folder, even on workers that cannot see it."""
        self._pool.share(folder)
        if folder.is_remote:
            self.read_ahead()

    def read_ahead(self) -> None:
        """Tasks will wait for remote storage, so begin more of them than can compute at once.

        A cluster's workers have the threads that they were started with.
        """
        if isinstance(self._pool, Threads):
            self._pool.read_ahead()

    @property
    def threads(self) -> int:
        return self._pool.threads

    def batch_size(self, count: int, most: int) -> int:
        """How many of `count` like items a task should take: few tasks, yet no idle thread."""
        return max(1, min(most, count // (self._pool.threads * self._pool.shares)))

    def compute(
        self, goals: Sequence[Task], *, label: str, memory: int = 0
    ) -> Generator[Any, None, None]:
        """Yield each goal's result in order, or the IctalError that stopped one of its tasks.

        Goals have no need in common but what is `Sent`. `memory` is how many bytes a task needs,
        which limits how many run at once.
        """
        if not goals:
            return
        seconds = sum(task.seconds for goal in goals for task in goal.graph())
        with (
            Progress(label, seconds or len(goals), timed=bool(seconds), quiet=self.quiet) as shown,
            closing(self._pool.outcomes(goals, memory, shown.advance)) as outcomes,
        ):
            for goal, (result, warnings) in zip(goals, outcomes, strict=True):
                shown.advance(goal.seconds if seconds else 1)
                for sentence in warnings:
                    warn(sentence)
                yield result

    def run(self, goals: Sequence[Task], *, label: str, memory: int = 0) -> list[Any]:
        """Every goal's result. The first error is raised, and stops the rest."""
        results = []
        with closing(self.compute(goals, label=label, memory=memory)) as computed:
            for result in computed:
                if isinstance(result, IctalError):
                    raise result
                results.append(result)
        return results

    def map(
        self,
        task: Callable[[Item, Backend], Result],
        items: Iterable[Item],
        *,
        label: str,
        seconds: Callable[[Item], float] | None = None,
        memory: int = 0,
    ) -> list[Result]:
        """`run`, for tasks that need no other."""
        goals = [Task(task, item, seconds=seconds(item) if seconds else 0) for item in items]
        return self.run(goals, label=label, memory=memory)
