"""`ictal ingest`: recordings into a store, doing only what an earlier run has not.

Each subject is surveyed by one task, which finds the shards that are not known to be finished.
Those are checked or written in batches, and a last task writes what describes them.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import pandas as pd

from ictal.errors import IctalError, public, warn
from ictal.execution.tasks import Sent, Task
from ictal.execution.workload import Workload
from ictal.ingestion.layout import PackedArray, Shard, array_files, as_stored, pack
from ictal.intervals import HOUR
from ictal.io.channels import ChannelChoice
from ictal.io.discovery import Cohort, Inputs, with_signal
from ictal.io.formats import read_notes
from ictal.io.formats.store import (
    FILES,
    KIND,
    STORE_FORMAT,
    attributes,
    is_finished,
    listed_subjects,
    stored_recording,
    write_shard,
)
from ictal.io.locations import Location, PathLike, safe_name
from ictal.io.options import picked
from ictal.io.recording import Recording
from ictal.io.source import Annotation, Source, lasting_stamp
from ictal.io.waiting import together
from ictal.results.blocks import load, save, write_group
from ictal.results.protocol import with_protocol
from ictal.run import Batch, RunOptions
from ictal.version import __version__, format_stamp
from ictal_kernels.backends import Backend

_TASK_BYTES = 2**30  # of samples, which take about two seconds to copy


@public
@with_protocol
def ingest(
    inputs: Inputs,
    output: PathLike,
    *,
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
) -> pd.DataFrame:
    """Copy recordings, with all their channels, into a lossless Zarr store.

    Run again, it finishes a store that was interrupted, writes damaged shards again, and adds the
    files that are new.

    Parameters
    ----------
    inputs : path, Recording or list of them
        Recordings, folders of them, or stores.
    output : path or URL
        The store.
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
    pandas.DataFrame
        For each ``subject``: ``channels``, ``files``, ``hours``, and ``hours_written`` by this run.

    Raises
    ------
    PartialFailure
        If some inputs could not be used. Its ``result`` has the others' rows.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate("cohort", animals=1, hours=0.1, rate=250, quiet=True)
    >>> ictal.ingest("cohort", "cohort.zarr", quiet=True)
      subject  channels  files  hours  hours_written
    0   rat01         3      1    0.1            0.1
    >>> ictal.open("cohort.zarr").duration
    360.0
    """
    options = picked(RunOptions, locals())
    if device == backend == "auto":
        options["device"], options["backend"] = "cpu", "numpy"  # it needs neither a GPU nor Numba
    with _Ingestion(inputs, Location(output), options) as batch:
        written = batch.write()
    table = pd.DataFrame(
        [
            (
                r.subject,
                len(r.channels),
                len(r.parts),
                r.segments.total / HOUR,
                written[r.subject] / HOUR,
            )
            for r in batch.recordings
        ],
        columns=["subject", "channels", "files", "hours", "hours_written"],
    )
    return batch.end(table)


_WORKLOAD = Workload((), suits_gpu=False, reason="this job has no work for it")


class _Ingestion(Batch):
    def __init__(self, inputs: Inputs, store: Location, options: RunOptions) -> None:
        super().__init__(inputs, options, with_signal, _WORKLOAD)
        self.store = store

    def _find(self, **more: Any) -> Cohort:
        return super()._find(all_channels=True, output=self.store)

    def _saved_headers(self) -> Any:
        name = attributes(self.store).get("headers")
        return load(self.store / name, __version__) if isinstance(name, str) else None

    def _open(self) -> None:
        self.hold(self.store)
        self._root = attributes(self.store)
        self._before: list[str] = []
        if self._root.get("format") == KIND:
            self._before = listed_subjects(self.store, self._root)
        elif any(not child.name.startswith(".") for child in self.store.children()):
            raise IctalError(
                f"{self.store} holds something other than a store of recordings; choose another "
                "output."
            )
        present = {recording.subject for recording in self.recordings}
        self._gone = [subject for subject in self._before if subject not in present]
        for subject in self._gone:
            if not self.overwrite and _earlier(self.store, subject):
                raise _refusal(self.store, f"{subject}, which is not among the inputs")
        for each in self.recordings:
            self.executor.say(
                f"{each.subject}: {each.segments.total / HOUR:,.2f} h, "
                f"{len(each.channels)} channel(s), {len(each.parts)} file(s)"
            )

    def write(self) -> dict[str, float]:
        """Returns the seconds written for each subject. The store is whole only at the end."""
        plans = {r.subject: Sent(_Plan(self.store, r, self.overwrite)) for r in self.recordings}
        goals = {subject: Task(_survey, None, plan) for subject, plan in plans.items()}
        work: dict[str, _Work] = dict(self.each_subject(goals, label="Checking the store"))
        subjects = [subject for subject in plans if subject in work or subject in self._before]
        unfinished = {*work, *self._root.get("unfinished", [])}
        if self._root.get("status") != "complete":
            unfinished |= set(self._before)

        self._write_root("writing", [*subjects, *self._gone])
        for subject in self._gone:
            (self.store / safe_name(subject)).remove()
        self.store.remove_partial_files()

        largest = max(each.largest for each in work.values())
        pending = sum(len(each.shards) for each in work.values())
        size = self.executor.batch_size(pending, _TASK_BYTES // largest)
        goals = {subject: _goal(plans[subject], each, size) for subject, each in work.items()}
        written = dict(self.each_subject(goals, label="Ingesting", memory=2 * largest))

        headers = f"{safe_name(first := next(iter(written)))}/{work[first].aside}/headers"
        save(self.store / headers, __version__, self._headers.to_dict())
        unfinished -= written.keys()
        self._write_root(
            "complete",
            subjects,
            unfinished=[s for s in subjects if s in unfinished],
            headers=headers,
        )
        return written

    def _write_root(self, status: str, subjects: list[str], **more: Any) -> None:
        left_out = [*self.cohort.left_out, *self.failures]
        about = {"status": status, "subjects": subjects, "left_out": left_out}
        write_group(self.store, format_stamp(KIND, STORE_FORMAT) | about | more)


@dataclass(frozen=True)
class _Plan:
    """One subject. Where its samples go is worked out by the workers that need to know."""

    store: Location
    recording: Recording
    overwrite: bool

    @cached_property
    def folder(self) -> Location:
        return self.store / safe_name(self.recording.subject)

    @cached_property
    def arrays(self) -> list[PackedArray]:
        return pack(self.recording)

    @cached_property
    def shards(self) -> list[Shard]:
        sizes = [array.shape[0] * array.shape[1] for array in self.arrays]
        return [
            shard
            for array, size in zip(self.arrays, sizes, strict=True)
            for shard in array.shards(size / max(sum(sizes), 1))
        ]

    @property
    def aside(self) -> str:
        """A place for ictal's own notes. Zarr would warn of them anywhere but inside an array."""
        return f"{self.arrays[0].name}/samples"

    @property
    def checked(self) -> str:
        """The note of how each shard stood when it was last known to be whole."""
        return f"{self.aside}/checked"

    def standing(self, stamps: dict[str, str]) -> dict[str, list[str]]:
        """For each shard that is there, the key that it should have and its stamp."""
        there = (shard for shard in self.shards if shard.name in stamps)
        return {shard.name: [shard.key.hex(), stamps[shard.name]] for shard in there}


class _Pending(NamedTuple):
    """A shard that is to be checked or written."""

    number: int
    seconds: float
    is_there: bool
    was_whole: bool  # and made of the same inputs


class _Work(NamedTuple):
    """What is left to do for a subject."""

    shards: list[_Pending]
    files: list[int]  # those whose annotations are not stored
    largest: int  # bytes of a shard
    aside: str


class _Copied(NamedTuple):
    seconds: float
    annotations: dict[int, list[Annotation]]  # by the file's number


def _survey(_: None, backend: Backend, plan: _Plan) -> _Work:
    """Reading a whole store every night is too slow, so a shard that is as it stood is trusted."""
    earlier = _earlier(plan.store, plan.recording.subject)
    if earlier and not plan.overwrite and (loss := _loss(earlier, plan.recording)):
        raise _refusal(plan.store, loss)
    now = plan.standing(plan.folder.stamps())
    then = load(plan.folder / plan.checked, KIND) or {}
    shards = []
    for number, shard in enumerate(plan.shards):
        was = then.get(shard.name, ["", ""])
        if plan.overwrite or now.get(shard.name) != was:
            shards.append(
                _Pending(number, shard.seconds, shard.name in now, was[0] == shard.key.hex())
            )
    # EDF+ spreads its annotations through the whole file, so those are not read again.
    known = _annotations(earlier)
    sources = (part.source for part in plan.recording.parts)
    files = [n for n, source in enumerate(sources) if (source.name, source.stamp) not in known]
    return _Work(shards, files, max((shard.size for shard in plan.shards), default=1), plan.aside)


def _goal(plan: Sent, work: _Work, size: int) -> Task:
    count = -(-len(work.shards) // size)
    if work.files:
        count = max(count, 1)
    batches = []
    for number in range(count):
        shards, files = _share(work.shards, number, count), _share(work.files, number, count)
        batches.append(
            Task(_copy, (shards, files), plan, seconds=sum(each.seconds for each in shards))
        )
    return Task(_describe, None, plan, *batches)


def _share(items: list[Any], number: int, count: int) -> list[Any]:
    return items[len(items) * number // count : len(items) * (number + 1) // count]


def _copy(batch: tuple[list[_Pending], list[int]], backend: Backend, plan: _Plan) -> _Copied:
    shards, files = batch
    written = 0.0
    for number, seconds, is_there, was_whole in shards:
        shard = plan.shards[number]
        place = plan.folder / shard.name
        if not (is_there and is_finished(place, shard.geometry, shard.key)):
            if was_whole:
                warn(f"{place} is missing or damaged, so it is written again.")
            write_shard(place, shard.geometry, shard.samples(), shard.key)
            written += seconds
    sources = {number: plan.recording.parts[number].source for number in files}
    return _Copied(written, {n: read_notes(s) for n, s in sources.items()})


def _describe(_: None, backend: Backend, plan: _Plan, *batches: _Copied) -> float:
    """Write all of a subject but its shards. Returns the seconds that its batches wrote."""
    recording, folder = plan.recording, plan.folder
    known = _annotations(_earlier(plan.store, recording.subject))
    read = {number: notes for batch in batches for number, notes in batch.annotations.items()}
    annotations = [
        read[number] if number in read else known[source.name, source.stamp]
        for number, (source, *_) in enumerate(recording.parts)
    ]
    start = recording.start.isoformat() if recording.start else None
    write_group(folder, {"subject": recording.subject, "group": recording.group, "start": start})
    stored = as_stored(recording, plan.arrays, annotations)
    write_group(folder / FILES, {"recording": stored.to_dict()})
    files = {name: content for array in plan.arrays for name, content in array_files(array).items()}
    writes = (partial((folder / name).write_bytes, content) for name, content in files.items())
    together(*writes, at_once=folder.is_remote)

    # What is no longer wanted, and what a killed run half wrote.
    groups = {FILES, "zarr.json", *(array.name for array in plan.arrays)}
    for child in folder.children():
        if child.name not in groups:
            child.remove()
    stamps = folder.stamps()
    standing = plan.standing(stamps)
    for name in stamps.keys() - {
        "zarr.json",
        f"{FILES}/zarr.json",
        plan.checked,
        *files,
        *standing,
    }:
        (folder / name).remove()
    save(folder / plan.checked, KIND, standing)
    return sum(batch.seconds for batch in batches)


def _earlier(store: Location, subject: str) -> Recording | None:
    with suppress(IctalError):  # a run may have been stopped before it described them all
        return stored_recording(store, subject)
    return None


def _annotations(stored: Recording | None) -> dict[tuple[str, str], list[Annotation]]:
    sources = [part.source for part in stored.parts] if stored else []
    return {(each.name, each.stamp): read_notes(each) for each in sources}


def _refusal(store: Location, loss: str) -> IctalError:
    """A store may be the only copy left, so it only ever gains files, channels and subjects."""
    return IctalError(f"{store} holds {loss}; choose another output, or add --overwrite.")


def _loss(before: Recording, now: Recording) -> str | None:
    for channel in before.channels:
        if (channel.name, channel.rate) not in {(each.name, each.rate) for each in now.channels}:
            return (
                f"{channel.name} of {before.subject} at {channel.rate:g} Hz, but the inputs do not"
            )
    files: dict[str, list[Source]] = {}
    for part in now.parts:
        files.setdefault(part.source.name, []).append(part.source)
    for part in before.parts:
        old = part.source
        if old.name not in files:
            return f"{old.name} of {before.subject}, which is not among the inputs"
        same = lasting_stamp(old.stamp) in {lasting_stamp(new.stamp) for new in files[old.name]}
        if not (same or any(_has_grown(old, new) for new in files[old.name])):
            return f"{old.name} of {before.subject} as it was before that file changed"
    return None


def _has_grown(old: Source, new: Source) -> bool:
    return new.start == old.start and new.duration > old.duration
