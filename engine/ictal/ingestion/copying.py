"""`ictal ingest`: recordings into a store, doing only what an earlier run has not."""

from __future__ import annotations

from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd

from ictal.errors import PartialFailure
from ictal.execution.executor import Executor, split_options
from ictal.ingestion.earlier import earlier_recordings, refuse_losses, remove_leftovers
from ictal.ingestion.metadata import write_arrays, write_root, write_subject
from ictal.ingestion.packing import PackedArray, Shard, as_stored, pack
from ictal.io.discovery import Inputs, find_recordings, with_signal
from ictal.io.formats import reader
from ictal.io.formats.store import Geometry, attributes, is_finished, write_shard
from ictal.io.locations import Location, PathLike
from ictal.io.locks import exclusive
from ictal.io.options import check_keywords
from ictal.io.recording import Recording
from ictal.io.source import Annotation, Source
from ictal.run import RunOptions, usable
from ictal_kernels.backends import Backend

_BATCH = 64  # files or shards to a task that only looks at them


def ingest(inputs: Inputs, output: PathLike, **options: Unpack[RunOptions]) -> pd.DataFrame:
    """Copy recordings, with all their channels, into a lossless Zarr store.

    Run again, it finishes a store that was interrupted, and adds the files that are new. Returns
    a row for each subject: `channels`, `files`, `hours` and `hours_written` by this run.
    """
    check_keywords("ingest", options, RunOptions)
    reading, computing = split_options(options)
    store, overwrite = Location(output), computing.get("overwrite", False)
    if computing.get("device", "auto") == computing.get("backend", "auto") == "auto":
        computing |= {"device": "cpu", "backend": "numpy"}  # copying needs neither a GPU nor Numba
    with Executor(**computing) as executor:
        cohort = find_recordings(inputs, all_channels=True, output=store, **reading)
        recordings = usable(cohort.recordings, with_signal, cohort.failures)
        with exclusive(store):
            earlier = earlier_recordings(store)
            if not overwrite:
                refuse_losses(store, earlier, recordings)
            for each in recordings:
                executor.say(
                    f"{each.subject}: {each.segments.total / 3600:,.2f} h, "
                    f"{len(each.channels)} channel(s), {len(each.files)} file(s)"
                )
            left_out = [*cohort.left_out, *cohort.failures]
            written = _write(store, recordings, earlier, left_out, executor, thorough=overwrite)
    table = pd.DataFrame(
        [
            (r.subject, len(r.channels), len(r.files), r.segments.total / 3600, seconds / 3600)
            for r, seconds in zip(recordings, written, strict=True)
        ],
        columns=["subject", "channels", "files", "hours", "hours_written"],
    )
    if cohort.failures:
        raise PartialFailure(cohort.failures, table)
    return table


def _write(
    store: Location,
    recordings: list[Recording],
    earlier: dict[str, Recording],
    left_out: list[str],
    executor: Executor,
    thorough: bool,
) -> list[float]:
    """Returns the seconds written for each subject. The store is whole only after the last line."""
    packed = [pack(recording) for recording in recordings]
    arrays = [array for subject in packed for array in subject]
    notes = _annotations(recordings, earlier, executor)
    subjects, before = [r.subject for r in recordings], attributes(store).get("subjects", [])

    write_root(store, list(dict.fromkeys([*before, *subjects])), "writing", left_out)
    remove_leftovers(store, arrays, before)
    for recording, own in zip(recordings, packed, strict=True):
        annotations = [notes[part.source] for part in recording.parts]
        write_subject(store, as_stored(recording, own, annotations))

    shards = [_shards(store, own) for own in packed]
    if before:
        shards = _unfinished(shards, executor, thorough)
    every = [shard for own in shards for shard in own]
    largest = max(
        (np.prod(s.shape) * np.dtype(s.geometry.dtype).itemsize for s in every), default=0
    )
    executor.map(
        _copy_shard, every, label="Ingesting", seconds=lambda s: s.seconds, memory=2 * int(largest)
    )
    for array in arrays:
        write_arrays(store, array)
    write_root(store, subjects, "complete", left_out)
    return [sum(shard.seconds for shard in own) for own in shards]


def _shards(store: Location, arrays: list[PackedArray]) -> list[Shard]:
    total = max(sum(np.prod(array.shape) for array in arrays), 1)
    return [shard for each in arrays for shard in each.shards(store, np.prod(each.shape) / total)]


def _copy_shard(shard: Shard, backend: Backend) -> None:
    (channels, length), chunk = shard.shape, shard.geometry.chunk
    values = np.zeros((channels, -(-length // chunk) * chunk), shard.geometry.dtype)
    for source, signals, rows, first, place in shard.copies:
        reader(source.format).read_into(source, signals, first, [values[r, place] for r in rows])
    write_shard(shard.location, shard.geometry, values, shard.key)


def _unfinished(shards: list[list[Shard]], executor: Executor, thorough: bool) -> list[list[Shard]]:
    every = [(each.location, each.geometry, each.key) for own in shards for each in own]
    batches = [every[first : first + _BATCH] for first in range(0, len(every), _BATCH)]
    answers = executor.map(partial(_are_finished, thorough), batches, label="Checking the store")
    finished = (answer for batch in answers for answer in batch)
    return [[shard for shard in own if not next(finished)] for own in shards]


def _are_finished(
    thorough: bool, shards: list[tuple[Location, Geometry, bytes]], backend: Backend
) -> list[bool]:
    return [is_finished(*shard, thorough=thorough) for shard in shards]


def _annotations(
    recordings: list[Recording], earlier: dict[str, Recording], executor: Executor
) -> dict[Source, list[Annotation]]:
    """EDF+ spreads them through the whole file, so those that are stored are not read again."""
    stored = {
        (subject, part.source.name, part.source.stamp): part.source
        for subject, recording in earlier.items()
        for part in recording.parts
    }
    homes = {
        source: stored.get((recording.subject, source.name, source.stamp), source)
        for recording in recordings
        for source, *_ in recording.parts
    }
    every = list(homes.values())
    batches = [every[first : first + _BATCH] for first in range(0, len(every), _BATCH)]
    found = executor.map(_read_annotations, batches, label="Reading annotations")
    return dict(zip(homes, (notes for batch in found for notes in batch), strict=True))


def _read_annotations(sources: list[Source], backend: Backend) -> list[list[Annotation]]:
    return [reader(source.format).read_annotations(source) for source in sources]
