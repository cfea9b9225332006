"""`ictal.doctor`: what this machine has, and every kernel on each back end against its definition.

Nothing here names the machine or its user, so the findings can be sent in.
"""

from __future__ import annotations

import math
import platform
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from dask.system import CPU_COUNT

from ictal.errors import IctalError, PartialFailure, counted, first_line, public
from ictal.execution import devices
from ictal.execution.devices import parse_request
from ictal.execution.probes import PROBES, Probe
from ictal.execution.progress import Progress
from ictal.version import __version__
from ictal_kernels.backends import Backend

_LIBRARIES = ["numpy", "scipy", "numba", "array-api-compat", "dask", "zarr", "torch"]
# Two builds of CuPy in one environment is a common fault, so every one is listed.
_LIBRARIES += ["cupy", "cupy-cuda12x", "cupy-cuda13x", "cuda-toolkit"]


class Machine(NamedTuple):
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


def survey(device: str = "auto", backend: str = "auto") -> Machine:
    """Every back end that fits the request, where `auto` means all of them."""
    kind, index = parse_request(device, backend)
    gpu = "mps" if kind == "mps" or (kind != "cuda" and devices.is_apple_silicon()) else "cuda"
    known = [("numba", "cpu"), ("numpy", "cpu"), ("torch", "cpu"), ("cupy", "cuda"), ("torch", gpu)]
    found = Machine({}, {})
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


def gpus_together(backends: Iterable[Backend]) -> dict[Backend, int]:
    """Each back end that has several GPUs, on all of them at once, with how many they are."""
    gpus = Counter(each.name for each in backends if each.device.startswith("cuda"))
    return {Backend(name, "cuda"): count for name, count in gpus.items() if count > 1}


def _present(name: str, kind: str, index: int | None) -> dict[Backend, str]:
    if kind == "cpu":
        if name == "torch":
            devices.import_library(name)
        return {Backend(name): f"{_processor()}, {counted(CPU_COUNT, 'core')}"}
    return {gpu: devices.describe(gpu) for gpu in devices.gpus(name, kind, index)}


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


@public
def doctor(*, device: str = "auto", backend: str = "auto", quiet: bool = False) -> pd.DataFrame:
    """Run every kernel on each back end present, against its definition in float64 on the CPU.

    Parameters
    ----------
    device : str, default "auto"
        Only this one: "cpu", "cuda", "cuda:N" or "mps". "auto" is all that are present.
    backend : {"auto", "numba", "numpy", "cupy", "torch"}, default "auto"
        Likewise.
    quiet : bool, default False
        Show no progress.

    Returns
    -------
    pandas.DataFrame
        A row for each check: ``backend``, ``device``, ``kernel``, ``status`` (ok, wrong or failed),
        ``error`` (the worst difference, as a share of the difference allowed) and ``detail``.

    Raises
    ------
    PartialFailure
        If any check is not ok. Its ``result`` is the table.

    Notes
    -----
    A command makes the same check of its own kernels before it first uses a GPU, and again after a
    change of software or machine. If it does so every time, set ``ICTAL_CACHE`` and
    ``CUPY_CACHE_DIR`` to a folder that you can write to. A GPU that fails is often full, or has two
    builds of CuPy installed.

    Examples
    --------
    >>> import ictal
    >>> set(ictal.doctor(backend="numpy", quiet=True)["status"])
    {'ok'}
    """
    backends, rows = list(survey(device, backend).present), []
    with Progress("Checking", len(PROBES) * len(backends), timed=False, quiet=quiet) as progress:
        for kernel, make in PROBES.items():
            probe = make(1)
            expected = probe.expected()
            for each in backends:
                rows.append((each.name, each.device, kernel, *_verdict(probe, expected, each)))
                progress.advance(1)
    table = pd.DataFrame(rows, columns=["backend", "device", "kernel", "status", "error", "detail"])
    if failures := _failures(table):
        raise PartialFailure(failures, table)
    return table


def _verdict(probe: Probe, expected: list[np.ndarray], backend: Backend) -> tuple[str, float, str]:
    try:
        error = probe.error(probe.results(backend), expected)
    except Exception as failure:  # Whatever it is, it is the finding, and the others still run.
        return "failed", math.nan, f"{type(failure).__name__}: {str(failure).strip()[:2000]}"
    if error <= 1:
        return "ok", error, ""
    if math.isfinite(error):
        return (
            "wrong",
            error,
            f"it differs from the definition by {error:.3g} times what is allowed",
        )
    return "wrong", error, "it has values missing, infinite or out of place"


def _failures(table: pd.DataFrame) -> list[str]:
    """A sentence for each back end and cause."""
    faults = table[table["status"] != "ok"].groupby(["backend", "device", "detail"], sort=False)
    return [
        f"Do not use {backend} on {device} for {'; '.join(rows['kernel'])} ({first_line(detail)}); "
        "choose another --backend or --device, and report this output."
        for (backend, device, detail), rows in faults
    ]
