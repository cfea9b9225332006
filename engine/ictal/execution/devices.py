"""From `--device` and `--backend` to the back ends that a run will use, and why.

GPUs are found without importing more than is needed. Each kernel is checked against the CPU
before its first run on a GPU with each version, and that is recorded.
"""

from __future__ import annotations

import ctypes
import hashlib
import importlib
import importlib.util
import os
import platform
import re
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import ictal_kernels
from ictal.errors import IctalError, first_line, warn
from ictal.execution.workload import ANY_WORK, Workload
from ictal.version import __version__
from ictal_kernels.backends import Backend
from ictal_kernels.cache import cache_folders

if TYPE_CHECKING:
    from ictal.execution.probes import Probe

#: The kinds of device that each back end drives.
_DRIVES = {"numba": ("cpu",), "numpy": ("cpu",), "cupy": ("cuda",), "torch": ("cuda", "mps", "cpu")}
_TITLES = {"cupy": "CuPy", "torch": "PyTorch"}
_checking = threading.Lock()
_NO_DEVICE = 100  # of all that cuInit returns, the one code that means that there is no GPU
_DRIVER_REMEDIES = {
    34: "this is the CUDA toolkit's stub of the driver; take its folder off LD_LIBRARY_PATH",
    46: "another process holds the GPU; end it, or take the GPU out of exclusive mode",
    101: "CUDA_VISIBLE_DEVICES names a GPU wrongly; correct it",
    802: "this node needs NVIDIA's Fabric Manager: `sudo systemctl start nvidia-fabricmanager`",
    803: "the driver's library and its kernel module differ; reboot, or install the driver again",
    804: "a CUDA compatibility package does not suit this GPU; remove it, or update the driver",
}


class Unavailable(Exception):
    """A back end cannot run here. The message is a clause with the cause and the remedy."""


class NoGpu(Unavailable):
    """There is no such hardware, which is nothing to tell a user who did not ask for it."""


class BrokenDriver(Unavailable):
    """On a rented node the CPU then costs what the GPU would, so even `auto` warns of it."""


class Choice(NamedTuple):
    """One back end for each GPU to be used, or a single one on the CPU."""

    backends: tuple[Backend, ...]
    reason: str  # a clause, to follow the back ends' names


def choose_backends(
    device: str = "auto",
    backend: str = "auto",
    workload: Workload = ANY_WORK,
    *,
    first_only: bool = False,
    say: Callable[[str], None] = lambda text: None,
) -> Choice:
    """The fastest back ends that fit the request. A GPU is checked before its first use.

    Only `auto` falls back to the CPU, and not even `auto` when a GPU gives wrong answers. With
    `first_only`, no GPU but the first is touched: on a cluster the others are other workers'.
    """
    kind, index = parse_request(device, backend)
    if kind == "cpu" or backend in ("numba", "numpy"):
        return Choice(_on_cpu(backend), "as asked")
    unasked = device == backend == "auto"
    if unasked and not workload.suits_gpu and nvidia_driver().gpus:
        return Choice(_on_cpu(backend), f"there is a GPU, but {workload.reason}")
    # By the bytes that each moves, fused loops on a Mac's cores outrun array code on its GPU.
    apple = kind == "mps" or ((kind, backend) == ("auto", "torch") and is_apple_silicon())
    obstacles: list[Unavailable] = []
    for name in ("cupy", "torch") if backend == "auto" and not apple else (backend,):
        try:
            present = gpus(*(("torch", "mps") if apple else (name, "cuda")), index)
        except Unavailable as obstacle:
            obstacles.append(obstacle)
            continue
        if working := _working(present[:1] if first_only else present, workload, obstacles, say):
            usual = f"a GPU was found, and {workload.reason}" if unasked else "as asked"
            return Choice(working, str(obstacles[0]) if obstacles else usual)
    if kind != "auto" or backend == "cupy":
        asked = f"--device {device}" if kind != "auto" else f"--backend {backend}"
        raise IctalError(f"{asked} cannot be used: {obstacles[0]}; or run with --device cpu.")
    if isinstance(obstacles[0], NoGpu):
        return Choice(_on_cpu(backend), "no NVIDIA GPU was found")
    if isinstance(obstacles[0], BrokenDriver) and workload.suits_gpu:
        warn(f"This runs on the CPU, since {obstacles[0]}.")
    return Choice(_on_cpu(backend), f"there is a GPU, but {obstacles[0]}")


def parse_request(device: str, backend: str) -> tuple[str, int | None]:
    """The kind of device (auto, cpu, cuda or mps) and its number, if one was given."""
    if backend != "auto" and backend not in _DRIVES:
        raise IctalError(f"There is no back end {backend!r}; choose auto, {', '.join(_DRIVES)}.")
    if not re.fullmatch(r"auto|cpu|mps|cuda(:[0-9]{1,4})?", str(device)):
        raise IctalError(f"There is no device {device!r}; choose auto, cpu, cuda, cuda:N or mps.")
    kind, _, index = device.partition(":")
    if "auto" not in (kind, backend) and kind not in _DRIVES[backend]:
        raise IctalError(
            f"The {backend} back end runs on {' or '.join(_DRIVES[backend])}, not on {device}; "
            "leave out --backend or --device."
        )
    return kind, int(index) if index else None


def _on_cpu(backend: str) -> tuple[Backend]:
    if backend == "torch":
        try:
            import_library("torch")
        except Unavailable as obstacle:
            raise IctalError(f"--backend torch cannot be used: {obstacle}.") from None
    return (Backend("numba" if backend == "auto" else backend),)


def _working(
    backends: tuple[Backend, ...],
    workload: Workload,
    obstacles: list[Unavailable],
    say: Callable[[str], None],
) -> tuple[Backend, ...]:
    """Those that pass their check. What stopped each of the others joins `obstacles`."""
    working = []
    for backend in backends:
        try:
            ensure_checked(backend, workload.probes, say)
        except Unavailable as obstacle:
            obstacles.append(obstacle)
        else:
            working.append(backend)
    return tuple(working)


# What this machine has


class Driver(NamedTuple):
    """What NVIDIA's driver reports. It honours CUDA_VISIBLE_DEVICES."""

    gpus: int = 0
    version: tuple[int, int] = (0, 0)  # the newest CUDA that it supports
    error: str = ""  # why it does not start, and the remedy


def nvidia_driver() -> Driver:
    """Ask the driver itself: importing CuPy or PyTorch to learn of no GPU takes seconds."""
    try:
        library = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return Driver()
    count, version = ctypes.c_int(0), ctypes.c_int(0)
    library.cuDriverGetVersion(ctypes.byref(version))
    code = library.cuInit(0) or library.cuDeviceGetCount(ctypes.byref(count))
    error = "" if code in (0, _NO_DEVICE) else _driver_error(library, code)
    return Driver(count.value, (version.value // 1000, version.value % 1000 // 10), error)


def _driver_error(library: ctypes.CDLL, code: int) -> str:
    name = ctypes.c_char_p()
    with suppress(AttributeError):
        library.cuGetErrorName(code, ctypes.byref(name))
    remedy = _DRIVER_REMEDIES.get(code, "see what `nvidia-smi` says, or reboot the node")
    return f"{(name.value or b'CUDA error').decode(errors='replace')} {code}: {remedy}"


def is_apple_silicon() -> bool:
    return sys.platform == "darwin" and platform.machine() == "arm64"


def warn_if_unfused() -> None:
    """Where Numba cannot be used, its back end runs the definitions."""
    from ictal_kernels.cpu.jit import OBSTACLE  # Numba is slow to import

    if OBSTACLE:
        warn(
            f"The fast loops are not used ({OBSTACLE}), so this run is several times slower; "
            "install ictal again, which brings a Numba that it can use."
        )


def install_line(name: str) -> str:
    # CUDA 12 runs under newer drivers too, and unlike 13 still knows GPUs as old as the V100.
    return f'pip install ".[{"torch" if name == "torch" else "cuda12"}]"'


def import_library(name: str) -> ModuleType:
    """CuPy or PyTorch."""
    if name not in sys.modules and importlib.util.find_spec(name) is None:
        raise Unavailable(f"{_TITLES[name]} is not installed ({install_line(name)})")
    try:
        return importlib.import_module(name)
    except Exception as error:  # A broken binary package can raise anything.
        raise Unavailable(
            f"{_TITLES[name]} does not load ({first_line(error)}); {install_line(name)}"
        ) from error


def gpus(name: str, kind: str, index: int | None = None) -> tuple[Backend, ...]:
    """The GPUs of a kind (cuda or mps) that cupy or torch can see, or just number `index`."""
    if kind == "mps":
        if not is_apple_silicon():
            raise NoGpu(f"it needs a Mac with Apple silicon, and {install_line(name)}")
        if not import_library(name).backends.mps.is_available():
            raise Unavailable("PyTorch cannot reach this Mac's GPU (update macOS and PyTorch)")
        return (Backend(name, "mps"),)
    driver = nvidia_driver()
    if driver.error:
        raise BrokenDriver(f"NVIDIA's driver does not start ({driver.error})")
    if not driver.gpus:
        raise NoGpu(f"no NVIDIA GPU was found (it needs one, its driver, and {install_line(name)})")
    if name == "cupy" and driver.version[0] < 12:
        raise Unavailable("NVIDIA's driver is too old for CUDA 12 (install version 525 or later)")
    library = import_library(name)
    try:
        cuda = library.cuda
        count = cuda.runtime.getDeviceCount() if name == "cupy" else cuda.device_count()
        cause = "it was built without CUDA, or for a newer driver"
    except RuntimeError as error:
        count, cause = 0, first_line(error)
    if not count:
        raise Unavailable(f"{_TITLES[name]} cannot reach the GPU ({cause}); {install_line(name)}")
    if index is not None and index >= count:
        raise Unavailable(f"the GPUs here are {', '.join(f'cuda:{n}' for n in range(count))}")
    return tuple(Backend(name, f"cuda:{n}") for n in range(count) if index in (None, n))


def describe(backend: Backend) -> str:
    """A GPU's model and memory."""
    library = import_library(backend.name)
    if backend.device == "mps":
        return f"Apple silicon, macOS {platform.mac_ver()[0]}"
    if backend.name == "cupy":
        found = library.cuda.runtime.getDeviceProperties(backend.index)
        name, memory = found["name"].decode(errors="replace"), found["totalGlobalMem"]
        capability = f"{found['major']}.{found['minor']}"
    else:
        found = library.cuda.get_device_properties(backend.index)
        name, memory, capability = found.name, found.total_memory, f"{found.major}.{found.minor}"
    return f"{name}, {memory / 2**30:.0f} GiB, compute capability {capability}"


# The check before first use


def ensure_checked(
    backend: Backend, probes: Sequence[str] | None, say: Callable[[str], None]
) -> None:
    """Raises `Unavailable` if the GPU cannot run these probes, and IctalError if it errs in one."""
    from ictal.execution.probes import PROBES  # the kernels are slow to import

    try:
        with _checking:
            setup = _setup_hash(backend)
            folders = [folder / "checked" / setup for folder in cache_folders()]
            names = PROBES if probes is None else probes
            if new := [n for n in names if not any(os.path.exists(f / n) for f in folders)]:
                say(f"Compiling for {backend} and checking it against the CPU, once.")
            for name in new:
                _check(backend, name, PROBES[name])
                _record([folder / name for folder in folders])
            # A GPU that once worked may now be full, or held by another process.
            with backend.active():
                backend.to_host(backend.to_device(np.zeros(1, np.float32)))
    except IctalError:
        raise
    except Exception as error:  # Drivers, compilers and FFT libraries each have their own.
        raise Unavailable(
            f"{backend} failed ({first_line(error)}); `ictal doctor` tells more"
        ) from error


def _check(backend: Backend, name: str, make: Callable[[int], Probe]) -> None:
    probe, expected = _with_answer(make)
    if not probe.error(probe.results(backend), expected) <= 1:
        raise IctalError(
            f"{backend} does not give the CPU's answer for {name}, so nothing was computed; "
            "run with --device cpu, and report the output of `ictal doctor`."
        )


@cache
def _with_answer(make: Callable[[int], Probe]) -> tuple[Probe, list[np.ndarray]]:
    probe = make(1)
    return probe, probe.expected()


def _setup_hash(backend: Backend) -> str:
    """Changes with anything that could change this GPU's answers. Nodes may share one cache."""
    package = Path(ictal_kernels.__file__).parent
    sources = sorted(p for p in package.rglob("*") if p.suffix in (".py", ".cu", ".cuh"))
    setup = (
        __version__,
        [source.read_bytes() for source in sources],
        import_library(backend.name).__version__,
        nvidia_driver().version,
        platform.node(),
        os.environ.get("CUDA_VISIBLE_DEVICES"),
        str(backend),
        describe(backend),
    )
    return hashlib.sha256(repr(setup).encode()).hexdigest()[:32]


def _record(places: list[Path]) -> None:
    """Where none can be written, the check just runs again next time."""
    for place in places:
        with suppress(OSError):
            place.parent.mkdir(parents=True, exist_ok=True)
            place.touch()
            return
