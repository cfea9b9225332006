"""The kinds of array that users bring, and where and on how many threads each is computed."""

from __future__ import annotations

import itertools
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from array_api_compat import array_namespace, is_cupy_array, is_dask_array, is_torch_array
from dask.system import CPU_COUNT

from ictal.errors import IctalError
from ictal.execution.devices import Unavailable, ensure_checked, warn_if_unfused
from ictal.io.source import holding_type, on_host
from ictal_kernels.backends import Array, Backend

Job: TypeAlias = Callable[[], object]


def is_labelled(given: object) -> bool:
    return "xarray" in sys.modules and isinstance(given, sys.modules["xarray"].DataArray)


def numbers(given: Any, name: str) -> Array:
    """An array of real numbers, without its labels: Dask, CuPy, PyTorch, or else NumPy."""
    values = given.data if is_labelled(given) else given
    if is_torch_array(values):
        values = values.detach().to_dense()
    elif not (is_dask_array(values) or is_cupy_array(values)):
        try:
            values = _unmasked(values)
        except (TypeError, ValueError, RuntimeError):
            values = np.empty(0, object)
    if _dtype(values).kind not in "biuf":
        held = f"holds {values.dtype}" if hasattr(given, "dtype") else f"is a {_kind(given)}"
        ways = [f"its {way}()" for way in ("to_xarray", "toarray") if hasattr(given, way)]
        remedy = [*ways, "an array of real numbers"][0]
        raise IctalError(f"{name} {held}; give {remedy}.")
    if np.isnan(values.shape).any():
        raise IctalError(f"{name} has chunks of unknown size; call its compute_chunk_sizes().")
    return values


def _kind(given: object) -> str:
    ragged = isinstance(given, list | tuple)
    return type(given).__name__ + (" whose items are not numbers of one shape" if ragged else "")


def _unmasked(values: Any) -> np.ndarray:
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        values = np.ma.stack(values)
    return on_host(values) if np.ma.is_masked(values) else np.asarray(values)


def _dtype(values: Array) -> np.dtype:
    """As NumPy names it. PyTorch's own small floats fit in a float32."""
    if not is_torch_array(values):
        return values.dtype
    name = str(values.dtype).removeprefix("torch.")
    return np.dtype(name if name in np.sctypeDict else "F" if values.is_complex() else "f")


def computable(values: Array) -> Array:
    """An array in memory as the kernels take it. A tensor on the CPU is NumPy's to compute."""
    if is_torch_array(values):
        return readable(values).numpy(force=True) if values.device.type == "cpu" else values
    return values if is_cupy_array(values) else _unmasked(values)


def like(given: Array, result: Array) -> Array:
    """What was computed from `computable(given)`, as the same kind of array as `given`."""
    if is_torch_array(given) and not is_torch_array(result):
        return sys.modules["torch"].from_numpy(result)
    return result


def readable(values: Array) -> Array:
    """As int16, int32, float32 or float64, whichever is the narrowest that loses nothing."""
    xp, kind = array_namespace(values), holding_type(_dtype(values))
    return xp.astype(values, float_type(values, kind), copy=False)


def placed(values: Array) -> AbstractContextManager[Any]:
    """CuPy works on the thread's current GPU, which need not be the array's."""
    return values.device if is_cupy_array(values) else nullcontext()


def float_type(like: Array, name: str) -> Any:
    """That type on an array's device. Apple's GPUs have no float64."""
    single = name == "float64" and is_torch_array(like) and like.device.type == "mps"
    return getattr(array_namespace(like), "float32" if single else name)


def backend_of(values: Array) -> Backend:
    """That which computes an array, or a Dask array's chunks."""
    values = computable(values._meta) if is_dask_array(values) else values
    if is_cupy_array(values):
        return Backend("cupy", f"cuda:{values.device.id}")
    if is_torch_array(values):
        return Backend("torch", "mps" if values.device.type == "mps" else str(values.device))
    return Backend("numba")


@contextmanager
def on_device(values: Array, *probes: str) -> Iterator[Backend]:
    """The back end of a `computable` array. Work is queued on the caller's own stream.

    `probes` are those of the kernels that will run.
    """
    backend = backend_of(values)
    with placed(values):
        if backend.name == "numba":
            warn_if_unfused()
        else:
            _check(backend, probes)
        yield backend
        backend.trim()


@cache
def _check(backend: Backend, probes: tuple[str, ...]) -> None:
    """A GPU is held to the CPU's answers before its first use, as it is for a command."""
    try:
        ensure_checked(backend, probes, say=lambda _: None)
    except Unavailable as obstacle:
        raise IctalError(f"{obstacle}; or move the array to the CPU.") from None


def thread_count(workers: int | None, values: Array) -> int:
    """Dask supplies the cores for its own tasks, and a GPU needs no more than one thread."""
    if workers is None:
        return 1 if is_dask_array(values) else CPU_COUNT
    return whole_number("workers", workers, least=1)


def whole_number(name: str, given: Any, least: int) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < least:
        raise IctalError(f"{name}={given!r} cannot be used; give a whole number, {least} or more.")
    return int(given)


def run(jobs: Iterable[Job], threads: int, backend: Backend) -> None:
    """Do every job, of which only those in hand are made. The caller is one of the threads."""
    waiting, lock = iter(jobs), threading.Lock()
    few = list(itertools.islice(waiting, threads if backend.device == "cpu" else 1))
    waiting = itertools.chain(few, waiting)

    def work() -> None:
        nonlocal waiting
        try:
            while True:
                with lock:
                    job = next(waiting, None)
                if job is None:
                    return
                job()
        finally:
            waiting = iter(())  # after an error or Ctrl-C, the others stop too

    if len(few) < 2:
        return work()
    with ThreadPoolExecutor(len(few) - 1, "ictal") as pool:
        others = [pool.submit(work) for _ in few[1:]]
        work()
    for other in others:
        other.result()


def mapped(
    function: Callable[[Any], Any], items: Sequence[Any], threads: int, backend: Backend
) -> list[Any]:
    results: list[Any] = [None] * len(items)

    def one(place: int) -> None:
        results[place] = function(items[place])

    run((partial(one, place) for place in range(len(items))), threads, backend)
    return results


def slices(items: range, size: int) -> Iterator[range]:
    """`size` at a time, or one if that is less than one."""
    size = max(size, 1)
    return (items[first : first + size] for first in range(0, len(items), size))
