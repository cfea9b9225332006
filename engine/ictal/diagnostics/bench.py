"""`ictal.bench`: how long a study would take here, or else how fast each stage runs."""

from __future__ import annotations

import inspect
import math
import os
import statistics
import tempfile
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dask.system import CPU_COUNT

from ictal.diagnostics.doctor import survey, versions
from ictal.diagnostics.study import Study
from ictal.errors import IctalError, PartialFailure, noting, public
from ictal.execution.devices import first_line
from ictal.execution.executor import Executor
from ictal.execution.probes import PROBES, Probe
from ictal.execution.progress import Progress
from ictal.ingestion.graph import ingest
from ictal.io.channels import ChannelChoice
from ictal.io.discovery import Inputs, find_recordings
from ictal.io.locations import Location, PathLike
from ictal.io.recording import Recording
from ictal.results.protocol import with_protocol
from ictal.scoring.extra_features import ExtraFeatures
from ictal.scoring.features import SCORING, features_at
from ictal.scoring.model import Model
from ictal.simulation.writing import simulate
from ictal.spelling import KEYWORDS
from ictal.version import format_stamp
from ictal_kernels.backends import Backend
from ictal_kernels.features import FeaturePlan

FORMAT = 1
_NAME = "ictal bench"
_COLUMNS = ["stage", "what", "backend", "device", "size", "unit", "seconds", "per_second", "spread"]
_PLAN = FeaturePlan(1000.0, 10.0, 60.0, ((0, 1), (0, 2), (1, 2)))
_SCALES = (2, 8, 30, 90)  # At the last, the features probe is an hour long, as a span is.
_LEAST_REPEATS = 3
_FOR_STAGES = ("output", "folder", "seconds", "device", "backend", "quiet")


class _Workload(NamedTuple):
    run: Callable[[], object]
    size: int
    unit: str
    holds: AbstractContextManager[object] = nullcontext()


class _Stage(NamedTuple):
    stage: str
    what: str
    backend: Backend | None
    prepare: Callable[[int], _Workload]  # for a scale


@public
@with_protocol
def bench(
    output: PathLike = "bench.json",
    *,
    inputs: Inputs | None = None,
    price: float | None = None,
    folder: PathLike | None = None,
    seconds: float = 0.5,
    model: Model | PathLike | None = None,
    threshold: float | None = None,
    mains: str | int | None = None,
    extra_features: ExtraFeatures = None,
    report: bool = True,
    channels: ChannelChoice | None = None,
    subjects: PathLike | pd.DataFrame | None = None,
    subject_pattern: str | None = None,
    start_pattern: str | None = None,
    time_zone: str | None = None,
    overlap: str = "refuse",
    sample_rate: float | None = None,
    channel_count: int | None = None,
    sample_type: str | None = None,
    device: str = "auto",
    backend: str = "auto",
    workers: int | None = None,
    quiet: bool = False,
    protocol: PathLike | None = None,
) -> pd.DataFrame:
    """Forecast `ictal.score` on a study, for each device present, by scoring a sample of it.

    That takes about half a minute a device. Without `inputs`, it takes a few minutes to time
    reading, decoding, transfer and every kernel, on simulated signals. Either way it needs the
    machine to itself.

    Parameters
    ----------
    output : path, default "bench.json"
        The file for the figures. Only an earlier set of figures is ever replaced.
    inputs : path, URL, Recording or list of them, optional
        The study, as `ictal.score` would be given it. It is only read.
    price : float, optional
        What this machine costs for an hour, in any currency.
    folder : path, optional
        A folder on the disk to measure; by default the temporary one. A recording, or the
        samples' results, are written there and removed. With `inputs` it may be in a bucket.
    seconds : float, default 0.5
        Each figure is a median of at least three runs, which take at least this long together.
        With `inputs`, the sample takes about this long to score, or longer.
    model, threshold, mains, extra_features, report, workers : optional
        As `ictal.score` would be given them.
    channels, subjects, subject_pattern, sample_rate, channel_count, sample_type : optional
        Which channels to use, whose each file is, and how to read it. See `ictal.open`.
    start_pattern, time_zone, overlap : optional
        How the files are put on one clock. See `ictal.open`.
    device : str, default "auto"
        Only this one: "cpu", "cuda", "cuda:N" or "mps". "auto" is all that are present.
    backend : {"auto", "numba", "numpy", "cupy", "torch"}, default "auto"
        Likewise.
    quiet : bool, default False
        Show no progress.
    protocol : path, optional
        A TOML file of options, such as a run's own ``protocol.toml``. Keywords override it.

    Returns
    -------
    pandas.DataFrame
        With `inputs`, a row for each device: ``backend``, ``device``, the study's ``hours``,
        ``hours_sampled``, the ``seconds`` for all of it, ``storage_seconds``, ``device_seconds``,
        ``bound`` ("storage", "host" or "device") and ``cost``. Otherwise a row for each figure:
        ``stage``, ``what``, ``backend``, ``device``, ``size``, ``unit``, ``seconds``,
        ``per_second`` and ``spread``.

    Raises
    ------
    PartialFailure
        If something could not be read or timed. Its ``result`` has the other figures.

    Notes
    -----
    The sample is up to a dozen stretches, drawn afresh from all over the study. It is a third of
    the study, or 10 s of scoring if that is less. If the files' headers would take over 20 s, only
    some are read, and ``hours`` is an estimate too. ``storage_seconds`` and ``device_seconds`` are
    what reading and the kernels would each take alone. The rest of ``seconds`` is the host's.

    Without `inputs`, the stages "read", "decode", "transfer" and "kernel" run on one thread, and
    "all" is from EDF to features on every thread. ``spread`` is the interquartile range of the
    times over their median. On macOS and Windows, "read" measures the system's cache.

    The file has the rows as ``forecasts`` or ``figures``. It also has its format, the software's
    ``versions``, the ``backends`` with their hardware, those that are ``absent``, and the
    ``failures``. The device "cuda" is all the GPUs together.

    Examples
    --------
    >>> import ictal
    >>> forecasts = ictal.bench("bench.json", inputs="cohort", price=1.2)  # doctest: +SKIP
    >>> figures = ictal.bench("bench.json", device="cpu")  # doctest: +SKIP
    """
    options = dict(locals())
    if not 0 < seconds <= 600:
        raise IctalError(f"--seconds is {seconds}; give more than 0 and at most 600.")
    if inputs is None:
        _refuse_without_inputs(options)
    elif price is not None and not _is_price(price):
        raise IctalError(f"--price is {price!r}; give what an hour costs, as a number above 0.")
    location, found = _claim(output), survey(device, backend)
    backends = {str(each): hardware for each, hardware in found.present.items()}
    record = format_stamp(_NAME, FORMAT) | {"versions": versions(), "backends": backends}
    record["absent"] = found.absent
    if inputs is None:
        rows, failures = _time_stages(list(found.present), folder, seconds, quiet)
        location.write_json(record | {"figures": rows, "failures": failures})
        table = pd.DataFrame(rows, columns=_COLUMNS)
    else:
        with _scratch_for_results(folder) as scratch:
            study = Study(inputs, options)
            rows, failures = study.forecasts(found, scratch, seconds, price), study.failures
        # The failures name the user's files, and this one is for sending in.
        with noting(failures):
            location.write_json(record | {"figures": [], "failures": [], "forecasts": rows})
        table = pd.DataFrame(rows).astype({"cost": float})
    if failures:
        raise PartialFailure(failures, table)
    return table


def _refuse_without_inputs(options: dict[str, Any]) -> None:
    """An option that cannot apply must not seem to have been applied."""
    for name, parameter in inspect.signature(bench).parameters.items():
        value, default = options[name], parameter.default
        if name not in _FOR_STAGES and (value is not None if default is None else value != default):
            flag = "--no-report" if name == "report" else "--" + name.replace("_", "-")
            raise IctalError(
                f"{flag if flag in KEYWORDS else name + '='} is for the forecast of a study; name "
                "the study's recordings as well, or leave it out."
            )


def _is_price(price: Any) -> bool:
    return isinstance(price, Real) and not isinstance(price, bool) and 0 < float(price) < math.inf


def _claim(output: PathLike) -> Location:
    """Only an earlier set of figures is ever replaced."""
    location = Location(output)
    if not location.name.endswith(".json"):
        raise IctalError(f"{location} is not a JSON file; give a name such as -o bench.json.")
    if location.exists() and f'"format": "{_NAME}"'.encode() not in location.read_bytes():
        raise IctalError(f"{location} exists and is not from ictal bench; give another name.")
    return location


def _scratch(folder: PathLike | None) -> tempfile.TemporaryDirectory[str]:
    location = Location(tempfile.gettempdir() if folder is None else folder)
    if not (location.is_local and location.path.is_dir()):
        raise IctalError(f"{location} is not a folder on this machine; give --folder one that is.")
    with location.explained("written"):
        return tempfile.TemporaryDirectory(prefix="ictal-bench-", dir=location.path)


@contextmanager
def _scratch_for_results(folder: PathLike | None) -> Iterator[Location]:
    if folder is None or Location(folder).is_local:
        with _scratch(folder) as scratch:
            yield Location(scratch)
        return
    remote = Location(folder) / f"ictal-bench-{uuid.uuid4().hex}"
    try:
        yield remote
    finally:
        remote.remove()


def _time_stages(
    backends: list[Backend], folder: PathLike | None, seconds: float, quiet: bool
) -> tuple[list[dict[str, Any]], list[str]]:
    """The figures, and a sentence for each that could not be had."""
    rows, failures = [], []
    with _scratch(folder) as scratch:
        stages = list(_stages(Path(scratch), backends))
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
    gpus = Counter(each.name for each in backends if each.device.startswith("cuda"))
    together = [Backend(name, "cuda") for name, count in gpus.items() if count > 1]
    for backend in backends + together:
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
    return dict(zip(_COLUMNS, (stage.stage, stage.what, *where, *figures), strict=True))


def _timed(run: Callable[[], object]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def _read(file: Path, _: int) -> _Workload:
    """Where the system lets a file be dropped from its cache, as Linux does, this is the disk."""

    def run() -> None:
        with file.open("rb") as stream:
            if hasattr(os, "posix_fadvise"):
                os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            stream.read()

    return _Workload(run, file.stat().st_size, "bytes")


def _decode(recording: Recording, _: int) -> _Workload:
    count = round(recording.duration * recording.rate)
    return _Workload(
        partial(recording.read_stored, 0, count), count * len(recording.names), "samples"
    )


def _upload(recording: Recording, backend: Backend, _: int) -> _Workload:
    stored = recording.read_stored(0, round(recording.duration * recording.rate))[0]

    def run() -> None:
        backend.to_device(stored)
        backend.synchronize()

    return _Workload(run, stored.nbytes, "bytes")


def _kernel(make: Callable[[int], Probe], backend: Backend, scale: int) -> _Workload:
    probe = make(scale)
    arrays = [backend.to_device(array) for array in probe.arrays]

    def run() -> None:
        probe.call(backend, *arrays)
        backend.synchronize()

    return _Workload(run, probe.size, probe.unit)


def _pipeline(recording: Recording, backend: Backend, scale: int) -> _Workload:
    """Decoding, transfer and features together on every thread, as `ictal score` runs them."""
    times = np.arange(4 * scale) * _PLAN.window
    spans = [times] * max(4 * CPU_COUNT, 8)
    executor = Executor(SCORING, device=backend.device, backend=backend.name, quiet=True)
    task = partial(_features, recording)
    size = len(spans) * len(recording.names) * len(times) * _PLAN.raw_length
    return _Workload(partial(executor.map, task, spans, label=""), size, "samples", executor)


def _features(recording: Recording, times: np.ndarray, backend: Backend) -> None:
    features_at(recording, times, _PLAN, backend)
