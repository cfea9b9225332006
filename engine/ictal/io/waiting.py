"""The time that a request to remote storage takes is used for other requests and other tasks."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any, TypeVar

from ictal.errors import collect_warnings, warn

Item = TypeVar("Item")
Result = TypeVar("Result")

_AT_ONCE = 32
#: Seconds after which a task goes on without a core: those with one may be waiting for its lock.
_PATIENCE = 2.0


class _Thread(threading.local):
    cores: threading.Semaphore | None = None  # which its task computes on
    has_core = False


_thread = _Thread()


@contextmanager
def on_one_of(cores: threading.Semaphore) -> Iterator[None]:
    """For a task, which takes a core and lends it out whenever it is `waiting`."""
    _thread.cores, _thread.has_core = cores, cores.acquire()
    try:
        yield
    finally:
        if _thread.has_core:
            cores.release()
        _thread.cores, _thread.has_core = None, False


@contextmanager
def waiting() -> Iterator[None]:
    if not (cores := _thread.cores):
        yield
        return
    if _thread.has_core:
        cores.release()
    _thread.cores, _thread.has_core = None, False
    try:
        yield
    finally:
        _thread.cores, _thread.has_core = cores, cores.acquire(timeout=_PATIENCE)


def each(
    function: Callable[[Item], Result], items: Iterable[Item], *, at_once: bool | int = True
) -> list[Result]:
    """The results, the warnings and the first error of a loop whose steps mostly wait.

    `at_once` is whether the steps overlap, or how many of them may. On a local disk they need not.
    """
    items = list(items)
    if not at_once or len(items) < 2:
        return [function(item) for item in items]

    def step(item: Item) -> tuple[Result, list[str]]:
        with collect_warnings(held_back=True) as warnings:
            return function(item), warnings

    results, wait = [], True
    pool = ThreadPoolExecutor(_AT_ONCE if at_once is True else at_once, "ictal-request")
    with waiting():
        try:
            for future in [pool.submit(copy_context().run, step, item) for item in items]:
                result, warnings = future.result()
                results.append(result)
                for sentence in warnings:
                    warn(sentence)
        except KeyboardInterrupt:
            wait = False
            raise
        finally:
            pool.shutdown(wait, cancel_futures=True)
    return results


def together(*steps: Callable[[], Any], at_once: bool = True) -> list[Any]:
    """`each`, for unlike steps that do not depend on one another."""
    return each(lambda step: step(), steps, at_once=at_once)
