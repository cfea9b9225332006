"""`ictal.features`: the windows' features alone, as a store, a CSV file or a DataFrame."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ictal.errors import IctalError, PartialFailure, warn
from ictal.execution.executor import Executor, split_options
from ictal.intervals import HOUR
from ictal.io.discovery import Inputs, find_recordings
from ictal.io.locations import Location, PathLike
from ictal.io.locks import LOCK_NAME, exclusive
from ictal.io.recording import Recording
from ictal.results.overwriting import check_place, input_record, same_or_grown
from ictal.results.tables import write_table
from ictal.results.window_store import WindowStore
from ictal.results.windows import FeatureSettings, Windows
from ictal.run import RunOptions, announce, usable
from ictal.scoring.extraction import check_recording, extract, extract_into
from ictal.scoring.rescoring import stored_inputs


def features(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    window: float = 10.0,
    step: float | None = None,
    rate: float | None = None,
    mains: str | int | None = "auto",
    pairs: str | Sequence[Any] = "auto",
    **options: Unpack[RunOptions],
) -> pd.DataFrame | None:
    """Compute 32 features a channel and 15 a pair of channels, for every window.

    With an `output` (`.zarr` or `.csv`) they are streamed to it. Without one they are returned,
    with the columns `subject`, `time` and one for each feature. `step` is the window's length
    unless given, and `rate` resamples first.
    """
    settings = FeatureSettings(window, window if step is None else step, rate, mains, pairs)
    reading, computing = split_options(options)
    target = None if output is None else Location(output)
    inputs, sources = stored_inputs(inputs)
    cohort = find_recordings(inputs, **reading)
    failures = list(cohort.failures)
    recordings = usable(cohort.recordings, partial(check_recording, settings=settings), failures)
    table = None
    with ExitStack() as held:
        executor = held.enter_context(Executor(**computing))
        if target is None:
            table = pd.concat(_tables(extract(recordings, settings, executor, sources)))
            table = table.reset_index(drop=True)
        else:
            check_place(target, recordings, is_store=True)
            store = _open_store(target, held)
            if not computing.get("overwrite"):
                _refuse_to_replace(target, store, recordings, settings)
            announce(executor, recordings, cohort.skipped)
            stored = extract_into(store, recordings, settings, executor, sources)
            store.finish()
            if store.location is target:
                for _ in _tables(stored):  # for the warnings about bad windows
                    pass
            else:
                write_table(target, _tables(stored))
            executor.say(f"Wrote {target}.")
    if failures:
        raise PartialFailure(failures, table)
    return table


def _open_store(target: Location, held: ExitStack) -> WindowStore:
    """The store itself, or for a table a temporary one, which keeps months out of memory."""
    if target.name.lower().endswith((".csv", ".tsv")):
        return WindowStore(Location(held.enter_context(tempfile.TemporaryDirectory())))
    if not target.name.lower().endswith(".zarr"):
        raise IctalError(f"{target} is not a name for features; end it with .csv or .zarr.")
    held.enter_context(exclusive(target))
    store = WindowStore(target)
    others = [c for c in target.children() if c.name != LOCK_NAME and not c.name.startswith(".")]
    if others and not store.attributes:
        raise IctalError(f"{target} holds something other than features; choose another name.")
    return store


def _refuse_to_replace(
    target: Location, store: WindowStore, recordings: list[Recording], settings: FeatureSettings
) -> None:
    now = {recording.subject: recording for recording in recordings}
    cause = "exists" if store.location is not target and target.exists() else None
    for subject in store.attributes.get("subjects", ()):
        if earlier := store.find(subject):
            if earlier.settings != settings:
                cause = "holds features from other settings"
            elif subject not in now or not same_or_grown(
                input_record(earlier.recording, []), now[subject]
            ):
                cause = f"holds features from other recordings of {subject}"
    if cause:
        raise IctalError(f"{target} {cause}; choose another name, or add --overwrite.")


def _tables(subjects: Iterable[Windows]) -> Iterator[pd.DataFrame]:
    """An hour at a time. A subject's cells are empty under the channels that it lacks."""
    subjects = list(subjects)
    columns = list(dict.fromkeys(column for windows in subjects for column in windows.columns))
    for windows in subjects:
        recording = windows.recording
        levels = [windows.columns.index(f"{name}:rms") for name in recording.names]
        bad, total = np.zeros(len(levels), np.int64), 0
        for hour in windows.settings.blocks(recording, HOUR):
            time, values = windows.read(hour * HOUR, (hour + 1) * HOUR)
            bad += np.isnan(values[:, levels]).sum(axis=0)
            total += len(time)
            table = pd.DataFrame(values, columns=windows.columns).reindex(columns=columns)
            table.insert(0, "time", time)
            table.insert(0, "subject", recording.subject)
            yield table
        if bad.any():
            counts = (f"{n} on {name}" for name, n in zip(recording.names, bad, strict=True) if n)
            warn(
                f"{recording.subject}: of {total} windows, {', '.join(counts)} are flat or have "
                "missing samples, so their features are NaN."
            )
