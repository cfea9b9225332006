"""A back end: which array library runs the kernels, and on which device."""

from __future__ import annotations

import importlib
import importlib.util
import itertools
import math
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeAlias, TypeVar

import numpy as np
from array_api_compat import array_namespace

#: An array of NumPy, CuPy or PyTorch, which share no static type.
Array: TypeAlias = Any
Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_FUSED_PACKAGE = {"numba": "cpu", "cupy": "cuda"}
# One span can use more cuFFT plans than the 16 that CuPy keeps, and would then remake every one.
_FFT_PLANS = 48
# Of a GPU's memory, for the work areas of the plans that all its threads keep between them.
_FFT_PLANS_SHARE = 0.25
# For each GPU. Memory is pooled by stream, so one for each of a large node's cores would fill it.
_STREAMS = 4


@dataclass(frozen=True)
class Backend:
    """`name` is numba, numpy, cupy or torch; `device` is cpu, cuda:N or mps."""

    name: str = "numba"
    device: str = "cpu"

    def __str__(self) -> str:
        return f"{self.name} on {self.device}"

    def kernel(self, definition: Kernel) -> Kernel:
        """The fused version of a kernel where this back end has one, else the definition.

        The fused `ictal_kernels.<module>.<name>` is `ictal_kernels.cpu.<module>.<name>` or
        `ictal_kernels.cuda.<module>.<name>`, with the same signature.
        """
        if self.name not in _FUSED_PACKAGE:
            return definition
        module = _fused_module(_FUSED_PACKAGE[self.name], definition.__module__.split(".")[1])
        return getattr(module, definition.__name__, definition)

    def to_device(self, values: np.ndarray) -> Array:
        """A C-order array on the device. A CUDA upload goes through pinned memory, and is queued
        on the thread's stream rather than waited for. mps has no float64, and gets float32.
        """
        if self.name == "cupy":
            cupy = importlib.import_module("cupy")
            with cupy.cuda.Device(self.index):
                # CuPy copies into its pool of pinned buffers, and frees one when its upload ends.
                return cupy.asarray(values, order="C")
        if self.name == "torch":
            return _to_torch(np.asarray(values), self.device)
        return values

    def to_host(self, values: Array) -> np.ndarray:
        """Waits for the work queued on this thread's stream, and not for other streams."""
        if self.name == "cupy":
            found = values.get()
            self.trim()
            return found
        if self.name == "torch":
            return values.numpy(force=True)
        return np.asarray(values)

    def all_to_host(self, *arrays: Array) -> list[np.ndarray]:
        """As `to_host` for each, but with one wait for all that have the same type."""
        if self.device == "cpu":
            return [self.to_host(each) for each in arrays]
        found = {}
        for dtype in dict.fromkeys(each.dtype for each in arrays):
            alike = {at: each for at, each in enumerate(arrays) if each.dtype == dtype}
            flat = self.to_host(array_namespace(*arrays).concat([*alike.values()], axis=None))
            for at, each in alike.items():
                part, flat = np.split(flat, [math.prod(each.shape)])
                found[at] = part.reshape(each.shape)
        return [found[at] for at in range(len(arrays))]

    @contextmanager
    def active(self) -> Iterator[None]:
        """Make this the calling thread's device. The executor wraps every task in it.

        On CUDA the threads work on several streams, so one task's reading and upload overlap
        another's kernels. Leaving does not wait, so only host arrays may go to another thread.
        """
        if not self.device.startswith("cuda"):
            yield
            return
        with (_cupy_stream if self.name == "cupy" else _torch_stream)(self):
            yield

    def synchronize(self) -> None:
        """Wait for the work that this thread has queued."""
        if self.name == "cupy":
            importlib.import_module("cupy").cuda.get_current_stream(self.index).synchronize()
        elif self.device == "mps":
            importlib.import_module("torch").mps.synchronize()
        elif self.device != "cpu":
            importlib.import_module("torch").cuda.current_stream(self.index).synchronize()

    def trim(self) -> None:
        """Drop this thread's oldest cuFFT plans, down to its share. Each unit of work ends so.

        A standing limit would not do: CuPy then refuses any transform whose plan alone exceeds it.
        """
        if self.name != "cupy":
            return
        plans = importlib.import_module("cupy").fft.config.get_plan_cache()
        share = int(_FFT_PLANS_SHARE * self.memory / _streams.threads(self))
        if plans.get_curr_memsize() > share:
            standing = plans.get_memsize()
            plans.set_memsize(share)
            plans.set_memsize(standing)

    @property
    def memory(self) -> int:
        """The bytes that a CUDA GPU has, free or not."""
        return _total_memory(self)

    @property
    def index(self) -> int:
        """The N of cuda:N."""
        return int(self.device.partition(":")[2] or 0)


class _Streams:
    """Deals each GPU's few streams to threads in turn, and a thread keeps the one that it got."""

    def __init__(self) -> None:
        self._own, self._lock = threading.local(), threading.Lock()
        self._turns: dict[Backend, Iterator[Any]] = {}
        self._users: dict[Backend, weakref.WeakSet[threading.Thread]] = {}

    def of_thread(self, backend: Backend, make: Callable[[], Any]) -> Any:
        own = vars(self._own)
        if str(backend) not in own:
            with self._lock:
                if backend not in self._turns:
                    self._turns[backend] = itertools.cycle([make() for _ in range(_STREAMS)])
                own[str(backend)] = next(self._turns[backend])
        return own[str(backend)]

    def threads(self, backend: Backend) -> int:
        """How many living threads have asked this of a GPU, the caller included."""
        with self._lock:
            users = self._users.setdefault(backend, weakref.WeakSet())
            users.add(threading.current_thread())
            return sum(each.is_alive() for each in users)


_streams = _Streams()


@contextmanager
def _cupy_stream(backend: Backend) -> Iterator[None]:
    cupy = importlib.import_module("cupy")
    # Such a stream waits for the default stream, but not for its siblings.
    make = partial(cupy.cuda.Stream, non_blocking=False)
    with cupy.cuda.Device(backend.index), _streams.of_thread(backend, make):
        cupy.fft.config.get_plan_cache().set_size(_FFT_PLANS)
        yield


@cache
def _total_memory(backend: Backend) -> int:
    cuda = importlib.import_module(backend.name).cuda
    if backend.name == "cupy":
        return int(cuda.runtime.getDeviceProperties(backend.index)["totalGlobalMem"])
    return int(cuda.get_device_properties(backend.index).total_memory)


@contextmanager
def _torch_stream(backend: Backend) -> Iterator[None]:
    cuda = importlib.import_module("torch").cuda
    with cuda.device(backend.index):
        stream = _streams.of_thread(backend, cuda.Stream)
        stream.wait_stream(cuda.default_stream())
        try:
            with cuda.stream(stream):
                yield
        except cuda.OutOfMemoryError as error:
            raise MemoryError(str(error)) from error


def _to_torch(values: np.ndarray, device: str) -> Array:
    torch = importlib.import_module("torch")
    dtype = values.dtype.newbyteorder("=")
    if device == "mps":
        dtype = np.dtype({"float64": "float32", "complex128": "complex64"}.get(dtype.name, dtype))
    pinned = device.startswith("cuda")
    # NumPy does the copy: PyTorch refuses reversed or big-endian arrays and warns of read-only.
    staged = torch.empty(values.shape, dtype=getattr(torch, dtype.name), pin_memory=pinned)
    staged.numpy()[...] = values
    return staged.to(device, non_blocking=pinned)


@cache
def _fused_module(package: str, module: str) -> object:
    name = f"ictal_kernels.{package}.{module}"
    if package == "cpu" and importlib.import_module("ictal_kernels.cpu.jit").OBSTACLE:
        return None
    return importlib.import_module(name) if importlib.util.find_spec(name) else None
