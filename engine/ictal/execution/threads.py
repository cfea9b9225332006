"""Tasks as Dask graphs on this machine's threads."""

import itertools
import os
import queue
import sys
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import dask.local
from dask.system import CPU_COUNT
from threadpoolctl import ThreadpoolController

from ictal.execution.devices import choose_backends
from ictal_kernels.backends import Backend

GRAPH_SIZE = 256  # tasks a graph, for every eight threads
THREADS_PER_GPU = 3  # so that some read while another computes
_POLL = 0.1  # seconds; a wait without a timeout cannot be interrupted on every system


class Threads:
    """A pool in which each thread keeps one back end, so that every GPU has its own stream."""

    def __init__(
        self, device: str, backend: str, workers: int | None, say: Callable[[str], None]
    ) -> None:
        choice = choose_backends(device, backend, say=say)
        self.backend = choice.backends[0]
        for_gpus = THREADS_PER_GPU * len(choice.backends) * (self.backend.device != "cpu")
        self._workers = workers or max(CPU_COUNT, for_gpus)
        if self.backend.device == "mps":
            self._workers = 1  # PyTorch's Metal stream is not thread-safe
        self.description = (
            f"{', '.join(map(str, choice.backends[: self._workers]))}, {self._workers} "
            f"thread{'s' * (self._workers > 1)} ({choice.reason.rstrip('.')})"
        )
        self._own = threading.local()
        turns = itertools.cycle(choice.backends)
        self._pool = ThreadPoolExecutor(
            self._workers, "ictal", lambda: setattr(self._own, "backend", next(turns))
        )

    def close(self, wait: bool) -> None:
        self._pool.shutdown(wait=wait, cancel_futures=True)

    def results(
        self, task: Callable[[Any, Backend], Any], items: Sequence[Any], memory: int
    ) -> Generator[Any, None, None]:
        """Each item's result, in order. Threads pause while finished results wait to be taken."""
        workers = max(1, min(self._workers, _machine_memory() // 2 // max(memory, 1)))
        finished: queue.Queue[tuple[int, Any]] = queue.Queue(workers)
        stopped = threading.Event()

        def hand_over(index: int, result: object) -> None:
            while not stopped.is_set():
                with suppress(queue.Full):
                    return finished.put((index, result), timeout=_POLL)

        def compute(index: int) -> None:
            if not stopped.is_set():
                with self._own.backend.active():
                    result = task(items[index], self._own.backend)
                hand_over(index, result)

        def feed() -> None:
            size = GRAPH_SIZE * -(-workers // 8)
            try:
                for first in range(0, len(items), size):
                    if not stopped.is_set():
                        self._run_graph(
                            compute, range(first, min(first + size, len(items))), workers
                        )
            except BaseException as error:
                hand_over(-1, error)

        early: dict[int, Any] = {}
        try:
            # The pool supplies the cores, so BLAS must not start threads of its own.
            with _libraries(len(sys.modules)).limit(limits=1 if len(items) > 1 else None):
                threading.Thread(target=feed, daemon=True).start()
                for index in range(len(items)):
                    while index not in early:
                        with suppress(queue.Empty):
                            early.update([finished.get(timeout=_POLL)])
                        if -1 in early:
                            raise early[-1]
                    yield early.pop(index)
        finally:
            stopped.set()

    def _run_graph(self, compute: Callable[[int], None], indices: range, workers: int) -> None:
        # Dask starts independent tasks from the greatest key down.
        graph = {f"span-{indices.stop - i:09d}": (partial(compute, i),) for i in indices}
        dask.local.get_async(self._pool.submit, workers, graph, list(graph), chunksize=1)


@lru_cache(maxsize=1)
def _libraries(modules: int) -> ThreadpoolController:
    """Finding them takes longer than a small job, and only an import can add one."""
    return ThreadpoolController()


def _machine_memory() -> int:
    """Bytes that this process may use: the machine's, or its container's if that is less."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=8 * 2**30)
