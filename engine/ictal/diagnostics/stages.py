"""`ictal.bench` without a study: each stage from a file to its features, on simulated signals."""

from __future__ import annotations

import os
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from ictal.diagnostics.doctor import gpus_together
from ictal.errors import first_line
from ictal.execution.executor import Executor
from ictal.execution.probes import PROBES, Probe
from ictal.execution.progress import Progress
from ictal.ingestion.graph import ingest
from ictal.io.discovery import find_recordings
from ictal.io.recording import Recording
from ictal.scoring.features import SCORING, features_at
from ictal.simulation.writing import simulate
from ictal_kernels.backends import Backend
from ictal_kernels.features import FeaturePlan

COLUMNS = ["stage", "what", "backend", "device", "size", "unit", "seconds", "per_second", "spread"]
_PLAN = FeaturePlan(1000.0, 10.0, 60.0, ((0, 1), (0, 2), (1, 2)))
_SCALES = (2, 8, 30, 90)  # At the last, the features probe is an hour long, as a span is.
_LEAST_REPEATS = 3


class _Work(NamedTuple):
    run: Callable[[], object]
    size: int
    unit: str
    holds: AbstractContextManager[object] = nullcontext()


class _Stage(NamedTuple):
    stage: str
    what: str
    backend: Backend | None
    prepare: Callable[[int], _Work]  # for a scale


def time_stages(
    backends: list[Backend], scratch: Path, seconds: float, quiet: bool
) -> tuple[list[dict[str, Any]], list[str]]:
    """The figures, and a sentence for each that could not be had."""
    rows, failures = [], []
    stages = list(_stages(scratch, backends))
    with Progress("Timing", len(stages), timed=False, quiet=quiet) as progress:
        for stage in stages:
            try:
                rows.append(_measure(stage, seconds))
            except Exception as error:  # The other figures are still worth having.
                failures.append(
                    f"{stage.what} could not be timed with {stage.backend or 'the CPU'} "
                    f"({first_line(error)}); run `ictal doctor`."
                )
            progress.advance(1)
    return rows, failures


def _stages(scratch: Path, backends: list[Backend]) -> Iterator[_Stage]:
    simulate(scratch / "edf", animals=1, hours=1, channels=3, rate=int(_PLAN.rate), quiet=True)
    file = next(scratch.rglob("*.edf"))
    ingest(file, scratch / "store.zarr", quiet=True)
    edf, store = (find_recordings(path).recordings[0] for path in (file, scratch / "store.zarr"))
    yield _Stage("read", "EDF from disk", None, partial(_read, file))
    yield _Stage("decode", "EDF", None, partial(_decode, edf))
    yield _Stage("decode", "Zarr", None, partial(_decode, store))
    for backend in backends:
        if backend.device != "cpu":
            yield _Stage("transfer", "upload", backend, partial(_upload, edf, backend))
        for kernel, make in PROBES.items():
            yield _Stage("kernel", kernel, backend, partial(_kernel, make, backend))
    for backend in [*backends, *gpus_together(backends)]:
        yield _Stage("all", "EDF to features", backend, partial(_pipeline, edf, backend))


def _measure(stage: _Stage, seconds: float) -> dict[str, Any]:
    """At the least scale that takes long enough, so that a fast device is given enough to do."""
    with (stage.backend or Backend()).active(), ExitStack() as stack:
        for scale in _SCALES:
            work = stage.prepare(scale)
            stack.enter_context(work.holds)
            work.run()  # compiles, and fills the caches and memory pools
            times = [_timed(work.run)]
            if 2 * times[0] >= seconds:
                break
        while len(times) < _LEAST_REPEATS or sum(times) < seconds:
            times.append(_timed(work.run))
    where = (stage.backend.name, stage.backend.device) if stage.backend else ("", "cpu")
    low, middle, high = statistics.quantiles(times, method="inclusive")
    figures = (work.size, work.unit, middle, work.size / middle, (high - low) / middle)
    return dict(zip(COLUMNS, (stage.stage, stage.what, *where, *figures), strict=True))


def _timed(run: Callable[[], object]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def _read(file: Path, _: int) -> _Work:
    """Where the system lets a file be dropped from its cache, as Linux does, this is the disk."""

    def run() -> None:
        with file.open("rb") as stream:
            if hasattr(os, "posix_fadvise"):
                os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            stream.read()

    return _Work(run, file.stat().st_size, "bytes")


def _decode(recording: Recording, _: int) -> _Work:
    count = round(recording.duration * recording.rate)
    return _Work(partial(recording.read_stored, 0, count), count * len(recording.names), "samples")


def _upload(recording: Recording, backend: Backend, _: int) -> _Work:
    stored = recording.read_stored(0, round(recording.duration * recording.rate))[0]

    def run() -> None:
        backend.to_device(stored)
        backend.synchronize()

    return _Work(run, stored.nbytes, "bytes")


def _kernel(make: Callable[[int], Probe], backend: Backend, scale: int) -> _Work:
    probe = make(scale)
    arrays = [backend.to_device(array) for array in probe.arrays]

    def run() -> None:
        probe.call(backend, *arrays)
        backend.synchronize()

    return _Work(run, probe.size, probe.unit)


def _pipeline(recording: Recording, backend: Backend, scale: int) -> _Work:
    """Decoding, transfer and features together on every thread, as `ictal score` runs them."""
    times = np.arange(4 * scale) * _PLAN.window
    spans = [times] * max(4 * CPU_COUNT, 8)
    executor = Executor(SCORING, device=backend.device, backend=backend.name, quiet=True)
    task = partial(_features, recording)
    size = len(spans) * len(recording.names) * len(times) * _PLAN.raw_length
    return _Work(partial(executor.map, task, spans, label=""), size, "samples", executor)


def _features(recording: Recording, times: np.ndarray, backend: Backend) -> None:
    features_at(recording, times, _PLAN, backend)
