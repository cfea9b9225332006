"""`ictal.features`: the features themselves, as a table or a store."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ictal.errors import IctalError, public, warn
from ictal.execution.executor import Executor
from ictal.execution.tasks import Sent, Task
from ictal.intervals import DAY, HOUR
from ictal.io.channels import ChannelChoice
from ictal.io.discovery import Inputs
from ictal.io.locations import Location, PathLike
from ictal.io.locks import LOCK_NAME
from ictal.io.options import picked
from ictal.io.recording import Recording
from ictal.results.as_input import stored_inputs
from ictal.results.overwriting import check_place, input_record, same_or_grown
from ictal.results.protocol import with_protocol
from ictal.results.tables import write_table
from ictal.results.window_store import WINDOWS, StoredWindows, WindowStore
from ictal.results.windows import FeatureSettings, Windows
from ictal.run import Batch, RunOptions
from ictal.scoring.extra_features import ExtraFeatures, extras_of
from ictal.scoring.extraction import extract, folder_beside
from ictal.scoring.features import SCORING, check_recording
from ictal_kernels.backends import Backend


@public
@with_protocol
def features(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    window: float = 10.0,
    step: float | None = None,
    rate: float | None = None,
    mains: str | int | None = "auto",
    pairs: str | Sequence[Any] = "auto",
    extra_features: ExtraFeatures = None,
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
    scheduler: str | None = None,
    quiet: bool = False,
    overwrite: bool = False,
    protocol: PathLike | None = None,
) -> pd.DataFrame | None:
    """Compute 32 features a channel and 15 a pair of channels, for every window.

    Parameters
    ----------
    inputs : path, Recording or list of them
        Recordings, folders of them, or stores. A results folder, or a store from
        `ictal.features`, stands for its recordings, and its features are reused.
    output : path, optional
        A ``.zarr`` or ``.csv`` to which the features are streamed. Without one they are returned.
    window : float, default 10
        The length of a window, in seconds.
    step : float, optional
        Seconds from one window's start to the next. By default, the window's length.
    rate : float, optional
        Resample to this many Hz first.
    mains : {"auto", "none", 50, 60}, default "auto"
        The hum to remove first.
    pairs : {"auto", "all", "neighbours", "none"} or list, default "auto"
        The pairs of channels, or a list such as ``["1~2", "1~3"]``. "auto" is all of them up to 8
        channels, and neighbours beyond.
    extra_features : dict of functions, or list of functions, optional
        Features of your own, named by the dict's keys or by the functions' names. Each is called
        as ``f(windows, sample_rate)``, with a float32 (batch, samples) array of the back end in
        use, filtered and detrended, in physical units. It returns (batch,). It never sees a bad
        window, and a value that is not finite becomes NaN.
    channels, subjects, subject_pattern, sample_rate, channel_count, sample_type : optional
        Which channels to use, whose each file is, and how to read it. See `ictal.open`.
    start_pattern, time_zone, overlap : optional
        How the files are put on one clock. See `ictal.open`.
    device, backend, workers, scheduler, quiet, overwrite : optional
        Where to compute, and whether to show progress or replace other results. See `ictal.score`.
    protocol : path, optional
        A TOML file of options, such as a run's own ``protocol.toml``. Keywords override it.

    Returns
    -------
    pandas.DataFrame or None
        Without an `output`, a row for each window: ``subject``, ``time``, and columns such as
        ``EEG1:rms`` and ``EEG1~EEG2:max_correlation``. A bad window's features are NaN.

    Raises
    ------
    PartialFailure
        If some inputs could not be used. Its ``result`` has the others' features.

    Examples
    --------
    >>> import numpy as np
    >>> import ictal
    >>> sine = 50 * np.sin(2 * np.pi * 6 * np.arange(60 * 250) / 250)
    >>> recording = ictal.open(sine[None], sample_rate=250, names=["EEG"])
    >>> def mean_size(windows, sample_rate):
    ...     return abs(windows).mean(axis=1)
    >>> table = ictal.features(recording, extra_features=[mean_size], quiet=True)
    >>> table.loc[:1, ["time", "EEG:rms", "EEG:mean_size"]].round()
       time  EEG:rms  EEG:mean_size
    0   0.0     35.0           32.0
    1  10.0     35.0           32.0
    """
    options = picked(RunOptions, locals())
    settings = FeatureSettings(window, window if step is None else step, rate, mains, pairs)
    extra = extras_of(extra_features)
    target = None if output is None else Location(output)
    is_store = target is not None and target.name.lower().endswith(".zarr")
    if target and not is_store and not target.name.lower().endswith((".csv", ".tsv")):
        raise IctalError(f"{target} is not a name for features; end it with .csv or .zarr.")
    inputs, sources = stored_inputs(inputs)
    prepare, table = partial(check_recording, settings=settings), None
    with (
        folder_beside(None if is_store else output) as folder,
        Batch(inputs, options, prepare, SCORING) as batch,
    ):
        place = target if target and is_store else folder
        store = _open_store(batch, target, place, settings, [each.name for each in extra])
        if target:
            batch.announce()
        subjects = extract(batch, store, batch.recordings, settings, sources, extra)
        _warn_of_bad_windows(subjects, batch.executor)
        store.finish([windows.recording.subject for windows in subjects])
        if target is None:
            table = pd.concat(_tables(subjects), ignore_index=True)
        else:
            if not is_store:
                write_table(target, _tables(subjects))
            batch.executor.say(f"Wrote {target}.")
        if not is_store:
            store.location.remove()
    return batch.end(table)


def _open_store(
    batch: Batch,
    target: Location | None,
    folder: Location,
    settings: FeatureSettings,
    extra: list[str],
) -> WindowStore:
    """The target itself, or else one in `folder`, which keeps months of a table out of memory."""
    if target:
        check_place(target, batch.recordings, is_store=True)
    if target and folder is not target and target.exists() and not batch.overwrite:
        raise IctalError(f"{target} exists; choose another name, or add --overwrite.")
    batch.hold(folder)
    if folder is not target:
        return WindowStore(folder / WINDOWS)
    store, now = WindowStore(folder), {each.subject: each for each in batch.recordings}
    others = [c for c in folder.children() if c.name != LOCK_NAME and not c.name.startswith(".")]
    if others and not store.attributes:
        raise IctalError(f"{target} holds something other than features; choose another name.")
    for subject in () if batch.overwrite else store.attributes.get("subjects", ()):
        earlier = store.find(subject)
        if earlier and (cause := _difference(earlier, settings, extra, now)):
            raise IctalError(f"{target} {cause}; choose another name, or add --overwrite.")
    return store


def _difference(
    earlier: StoredWindows,
    settings: FeatureSettings,
    extra: list[str],
    now: Mapping[str, Recording],
) -> str:
    subject = earlier.recording.subject
    if earlier.settings != settings:
        return "holds features from other settings"
    if list(earlier.marks) != extra:
        return f"holds other extra features ({', '.join(earlier.marks) or 'none'})"
    if subject in now and same_or_grown(input_record(earlier.recording, []), now[subject]):
        return ""
    return f"holds features from other recordings of {subject}"


def _tables(subjects: Sequence[Windows]) -> Iterator[pd.DataFrame]:
    """An hour at a time. A subject's cells are empty under the channels that it lacks."""
    columns = list(dict.fromkeys(column for windows in subjects for column in windows.columns))
    for windows in subjects:
        for hour in windows.hours:
            time, values = windows.read(hour * HOUR, (hour + 1) * HOUR)
            table = pd.DataFrame(values, columns=windows.columns).reindex(columns=columns)
            table.insert(0, "time", time)
            table.insert(0, "subject", windows.recording.subject)
            yield table


def _warn_of_bad_windows(subjects: Sequence[StoredWindows], executor: Executor) -> None:
    size = executor.batch_size(sum(len(windows.days) for windows in subjects), 16)
    goals = []
    for windows in subjects:
        sent, days = Sent(windows), windows.days
        counts = (Task(_count_bad, days[at : at + size], sent) for at in range(0, len(days), size))
        goals.append(Task(_warn_of_counts, None, sent, *counts))
    with executor.hushed():
        executor.run(goals, label="Checking")


def _count_bad(days: list[int], _: Backend, windows: Windows) -> np.ndarray:
    """The number of windows, and then of each channel's that are NaN."""
    levels = [windows.columns.index(f"{name}:rms") for name in windows.recording.names]
    each = (np.isnan(windows.read(day * DAY, (day + 1) * DAY)[1][:, levels]) for day in days)
    return np.sum([[len(bad), *bad.sum(axis=0)] for bad in each], axis=0)


def _warn_of_counts(_: None, __: Backend, windows: Windows, *counts: np.ndarray) -> None:
    recording, (total, *bad) = windows.recording, np.sum(counts, axis=0)
    if named := [f"{n} on {name}" for name, n in zip(recording.names, bad, strict=True) if n]:
        warn(
            f"{recording.subject}: of {total} windows, {', '.join(named)} are flat or have "
            "missing samples, so their features are NaN."
        )
