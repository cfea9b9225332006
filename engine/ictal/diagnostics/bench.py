"""`ictal.bench`: how long a study would take here, or else how fast each stage runs."""

from __future__ import annotations

import inspect
import math
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from ictal.diagnostics.doctor import survey, versions
from ictal.diagnostics.stages import COLUMNS, time_stages
from ictal.diagnostics.study import Study
from ictal.errors import IctalError, PartialFailure, noting, public
from ictal.io.channels import ChannelChoice
from ictal.io.discovery import Inputs
from ictal.io.locations import Location, PathLike
from ictal.results.protocol import with_protocol
from ictal.scoring.extra_features import ExtraFeatures
from ictal.scoring.model import Model
from ictal.spelling import KEYWORDS
from ictal.version import format_stamp

FORMAT = 1
_NAME = "ictal bench"
_FOR_STAGES = ("output", "folder", "seconds", "device", "backend", "quiet")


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
        with _local_scratch(folder) as local:
            rows, failures = time_stages(list(found.present), Path(local), seconds, quiet)
        location.write_json(record | {"figures": rows, "failures": failures})
        table = pd.DataFrame(rows, columns=COLUMNS)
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


def _local_scratch(folder: PathLike | None) -> tempfile.TemporaryDirectory[str]:
    location = Location(tempfile.gettempdir() if folder is None else folder)
    if not (location.is_local and location.path.is_dir()):
        raise IctalError(f"{location} is not a folder on this machine; give --folder one that is.")
    with location.explained("written"):
        # Windows cannot remove a file that is still open, which must not cost the figures.
        return tempfile.TemporaryDirectory(
            prefix="ictal-bench-", dir=location.path, ignore_cleanup_errors=True
        )


@contextmanager
def _scratch_for_results(folder: PathLike | None) -> Iterator[Location]:
    if folder is None or Location(folder).is_local:
        with _local_scratch(folder) as scratch:
            yield Location(scratch)
        return
    remote = Location(folder) / f"ictal-bench-{uuid.uuid4().hex}"
    try:
        yield remote
    finally:
        remote.remove()
