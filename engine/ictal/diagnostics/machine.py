"""What this machine has. Nothing here names it or its user, so the findings can be sent in."""

from __future__ import annotations

import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from dask.system import CPU_COUNT

from ictal.errors import IctalError
from ictal.execution import devices
from ictal.execution.devices import parse_request
from ictal.version import __version__
from ictal_kernels.backends import Backend

_LIBRARIES = ["numpy", "scipy", "numba", "array-api-compat", "dask", "zarr", "torch"]
# Two builds of CuPy in one environment is a common fault, so every one is listed.
_LIBRARIES += ["cupy", "cupy-cuda12x", "cupy-cuda13x", "cuda-toolkit"]


class Survey(NamedTuple):
    present: dict[Backend, str]  # with the hardware that each runs on
    absent: dict[str, str]  # with the cause and the remedy


def versions() -> dict[str, str]:
    found = {
        "ictal": __version__,
        "system": platform.platform(),
        "python": platform.python_version(),
    }
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[library] = metadata.version(library)
    if (driver := devices.nvidia_driver().version) != (0, 0):
        found["NVIDIA driver"] = f"for CUDA {driver[0]}.{driver[1]}"
    return found


def survey(device: str = "auto", backend: str = "auto") -> Survey:
    """Every back end that fits the request, where `auto` means all of them."""
    kind, index = parse_request(device, backend)
    gpu = "mps" if kind == "mps" or (kind != "cuda" and devices.is_apple_silicon()) else "cuda"
    known = [("numba", "cpu"), ("numpy", "cpu"), ("torch", "cpu"), ("cupy", "cuda"), ("torch", gpu)]
    found = Survey({}, {})
    for name, where in known:
        if backend in ("auto", name) and kind in ("auto", where):
            try:
                found.present.update(_present(name, where, index))
            except devices.Unavailable as obstacle:
                found.absent[f"{name} on {where}"] = str(obstacle)
    if not found.present:
        asked = f"--device {device}" if kind != "auto" else f"--backend {backend}"
        raise IctalError(f"{asked} cannot be used: {next(iter(found.absent.values()))}.")
    return found


def _present(name: str, kind: str, index: int | None) -> dict[Backend, str]:
    if kind == "cpu":
        if name == "torch":
            devices.import_library(name)
        return {Backend(name): f"{_processor()}, {CPU_COUNT} core{'s' * (CPU_COUNT > 1)}"}
    return {gpu: devices.describe(gpu) for gpu in devices.gpus(name, kind, index)}


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
