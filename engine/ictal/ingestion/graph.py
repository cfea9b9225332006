"""`ictal ingest`: recordings into a store, doing only what an earlier run has not.

Each subject is surveyed by one task, which finds the shards that are not known to be finished.
Those are checked or written in batches, and a last task writes what describes them.
`records.py` says how that is safe from being stopped.
"""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from ictal.errors import IctalError, NothingYet, StorageFailure, WriteError, listed, public, warn
from ictal.execution.tasks import Sent, Task
from ictal.execution.workload import Workload
from ictal.ingestion.appending import StoreComparison, as_earlier, unused_files, warn_of_copies
from ictal.ingestion.layout import PackedArray, Shard, as_stored, pack
from ictal.ingestion.losses import Loss, amount, loss_in_appending, loss_of, refusal
from ictal.ingestion.records import STAGED, Held, commit, delete, held, is_shard, staged
from ictal.intervals import HOUR
from ictal.io.channels import ChannelChoice
from ictal.io.discovery import Cohort, Inputs, with_signal
from ictal.io.file_order import natural_order
from ictal.io.formats import read_notes
from ictal.io.formats.store import (
    FILES,
    KIND,
    STORE_FORMAT,
    attributes,
    is_finished,
    listed_subjects,
    write_shard,
)
from ictal.io.locations import Location, PathLike, safe_name
from ictal.io.locks import LOCK_NAME
from ictal.io.options import picked
from ictal.io.recording import Recording
from ictal.io.source import Annotation, Source
from ictal.io.waiting import each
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
    append: bool = False,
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
    append : bool, optional
        Keep what the store holds of files and subjects that are no longer among the inputs. Nothing
        is then deleted, even with `overwrite`, and a file that is unfinished waits for a later run.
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

    Notes
    -----
    The store is Zarr 3. Its attributes are ``format``, ``format_version``, ``ictal_version``,
    ``subjects``, ``status`` (``writing`` or ``complete``), ``unfinished``, ``unused_files`` and
    ``left_out``. The last has a sentence for each input that could not be used, which commands
    that read the store repeat as a warning.

    Each subject is a group with the attributes ``subject``, ``group`` and ``start``. Its group
    ``files`` is for ictal's own use. For each ``rate`` it has a group such as ``500Hz``, with the
    files end to end. A stretch is an unbroken run from one file.

    - ``samples`` (channel, sample): the files' own numbers, in shards of about an hour.
    - ``channel``, ``unit`` (channel): text.
    - ``start`` (stretch): seconds from the subject's start.
    - ``first``, ``length`` (stretch): its place along ``sample``.
    - ``gain``, ``offset`` (channel, stretch): a physical value is sample × gain + offset. The gain
      is NaN where a file lacks the channel.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate("cohort", animals=1, hours=0.1, rate=250, quiet=True)
    >>> ictal.ingest("cohort", "cohort.zarr", quiet=True)
      subject  channels  files  hours  hours_written
    0   rat01         3      1    0.1            0.1
    >>> ictal.open("cohort.zarr").duration
    360.0
    >>> import xarray
    >>> data = xarray.open_zarr("cohort.zarr", group="rat01/250Hz", consolidated=False)
    >>> data["samples"].shape
    (3, 90000)
    """
    options = picked(RunOptions, locals())
    if device == backend == "auto":
        options["device"], options["backend"] = "cpu", "numpy"  # it needs neither a GPU nor Numba
    columns = ["subject", "channels", "files", "hours", "hours_written"]
    try:
        with _Ingestion(inputs, Location(output), options, append) as batch:
            written = batch.write()
    except NothingYet as nothing:
        warn(str(nothing))
        return pd.DataFrame(columns=columns)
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
        columns=columns,
    )
    return batch.end(table)


_WORKLOAD = Workload((), suits_gpu=False, reason="this job has no work for it")


class _Ingestion(Batch):
    def __init__(self, inputs: Inputs, store: Location, options: RunOptions, append: bool) -> None:
        super().__init__(inputs, options, with_signal, _WORKLOAD, append=append)
        self.store = store

    def _find(self, **more: Any) -> Cohort:
        if self.append:
            self._take_store()
            more["comparison"] = StoreComparison(self._reading.get("channels"), self.overwrite)
        return super()._find(all_channels=True, output=self.store, **more)

    def _saved_headers(self) -> Any:
        name = attributes(self.store).get("headers")
        return load(self.store / name, __version__) if isinstance(name, str) else None

    def _take_store(self) -> None:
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
        is_complete = self._root.get("status") == "complete"
        self._unfinished = set(self._root.get("unfinished", [] if is_complete else self._before))

    def _held(self, subjects: list[str]) -> dict[str, Held]:
        def one(subject: str) -> Held:
            return held(self.store / safe_name(subject), self._was_finished(subject))

        return dict(zip(subjects, each(one, subjects, at_once=self.store.is_remote), strict=True))

    def _was_finished(self, subject: str) -> bool:
        return subject in self._before and subject not in self._unfinished

    def _earlier_recordings(self) -> list[Recording]:
        found = self._held(self._before)
        sound = {name: own.recording for name, own in found.items() if own.is_sound}
        self._unfinished -= sound.keys()
        return [as_earlier(recording) for recording in sound.values() if recording]

    def _open(self) -> None:
        if not self.append:
            self._take_store()
        present = {recording.subject: recording for recording in self.recordings}
        self._check_folders_differ([*self._before, *present])
        absent = [subject for subject in self._before if subject not in present]
        self._gone = [] if self.append else absent
        self._losses = self._lost_with(self._gone, present)
        if self._losses and not self.overwrite:
            others = self._lost_with([s for s in self._before if s in present], present)
            raise refusal(self.store, self._losses + others)
        if self.append:
            warn_of_copies(self.store, self.recordings, self.cohort.earlier)
            for subject in absent:
                warn(
                    f"{subject} is unfinished or damaged in {self.store}, and stays so; restore "
                    "it, or give its files again."
                )
        for recording in self.recordings:
            self.executor.say(
                f"{recording.subject}: {recording.segments.total / HOUR:,.2f} h, "
                f"{len(recording.channels)} channel(s), {len(recording.parts)} file(s)"
            )

    def _check_folders_differ(self, subjects: list[str]) -> None:
        """Most disks of Windows and macOS ignore case, as the lock under another name shows."""
        owners: dict[str, str] = {}
        for subject in subjects:
            other = owners.setdefault(safe_name(subject).lower(), subject)
            if other != subject and (self.store / LOCK_NAME.upper()).exists():
                raise IctalError(
                    f"{other} and {subject} would share a folder of {self.store}, whose disk "
                    "ignores case; give them one name, or clearly different ones, with --subjects."
                )

    def _lost_with(self, subjects: list[str], present: dict[str, Recording]) -> list[Loss]:
        losses = []
        for subject, (earlier, _) in self._held(subjects).items():
            if earlier:
                losses.append(loss_of(earlier, present.get(subject)))
            elif subject not in present and self._was_finished(subject):
                losses.append(Loss.undescribed(subject))
        return [loss for loss in losses if loss]

    def write(self) -> dict[str, float]:
        """Returns the seconds written for each subject. The store is whole only at the end."""
        plans = {r.subject: Sent(self._plan(r)) for r in self.recordings}
        goals = {subject: Task(_survey, None, plan) for subject, plan in plans.items()}
        work: dict[str, _Work] = dict(self.each_subject(goals, label="Checking the store"))
        self._need(work)
        subjects = [subject for subject in plans if subject in work or subject in self._before]
        if self.append:
            subjects = sorted({*subjects, *self._before}, key=natural_order)
        self._unfinished |= {*self._gone, *(s for s in work if s not in self._before)}

        self._write_root("writing", [*subjects, *self._gone])
        for subject in self._gone:
            delete(self.store / safe_name(subject))
        self.store.remove_partial_files()

        largest = max(own.largest for own in work.values())
        pending = sum(len(own.shards) for own in work.values())
        size = self.executor.batch_size(pending, _TASK_BYTES // largest)
        goals = {subject: _goal(plans[subject], own, size) for subject, own in work.items()}
        written = {}
        try:
            for name, seconds in self.each_subject(goals, label="Ingesting", memory=2 * largest):
                written[name] = seconds
                self._unfinished.discard(name)
            self._need(written)
        except IctalError as error:
            # Each subject is as it was or as it should be, or else says that it is neither.
            if isinstance(error, WriteError):
                self.fail(str(error))
            self.recordings = [r for r in self.recordings if r.subject in written]
            with suppress(IctalError, StorageFailure):
                self._write_root("complete", subjects)
            raise
        finally:
            losses = self._losses + [loss for name in written if (loss := work[name].loss)]
            if losses:
                warn(f"--overwrite deleted {amount(losses)} from {self.store}.")

        headers = f"{safe_name(first := next(iter(written)))}/{work[first].aside}/headers"
        save(self.store / headers, __version__, self._headers.to_dict())
        self._write_root("complete", subjects, headers=headers)
        return written

    def _need(self, subjects: Collection[str]) -> None:
        if not subjects:
            raise IctalError("\n".join(self.failures))

    def _plan(self, recording: Recording) -> _Plan:
        was_finished = self._was_finished(recording.subject)
        return _Plan(self.store, recording, self.overwrite, self.append, was_finished)

    def _write_root(self, status: str, subjects: list[str], **more: Any) -> None:
        before = self._root.get("unused_files", {}) if self.append else {}
        unused = unused_files(
            before, self.failures, self.recordings if status == "complete" else []
        )
        sentences = [*self.cohort.left_out, *unused.values(), *self.failures]
        about = {
            "status": status,
            "subjects": subjects,
            "left_out": list(dict.fromkeys(sentences)),
            "unused_files": unused,
            "unfinished": [subject for subject in subjects if subject in self._unfinished],
        }
        write_group(self.store, format_stamp(KIND, STORE_FORMAT) | about | more)


@dataclass(frozen=True)
class _Plan:
    """One subject. Where its samples go is worked out by the workers that need to know."""

    store: Location
    recording: Recording
    overwrite: bool
    append: bool
    was_finished: bool

    @cached_property
    def folder(self) -> Location:
        return self.store / safe_name(self.recording.subject)

    @cached_property
    def arrays(self) -> list[PackedArray]:
        return pack(self.recording)

    @cached_property
    def shards(self) -> list[Shard]:
        values = sum(array.shape[0] * array.shape[1] for array in self.arrays)
        worth = self.recording.segments.total / max(values, 1)
        return [shard for array in self.arrays for shard in array.shards(worth)]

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
    found: list[str]  # the places where it may be already
    was_whole: bool  # and made of the same inputs


class _Work(NamedTuple):
    """What is left to do for a subject."""

    shards: list[_Pending]
    files: list[int]  # those whose annotations are not stored
    largest: int  # bytes of a shard
    aside: str
    is_staged: bool  # whether there are earlier shards, which must outlast the writing of these
    loss: Loss | None


class _Copied(NamedTuple):
    seconds: float
    annotations: dict[int, list[Annotation]]  # by the file's number
    staged: list[str]
    beyond_repair: list[str]


def _survey(_: None, backend: Backend, plan: _Plan) -> _Work:
    """Reading a whole store every night is too slow, so a shard that is as it stood is trusted."""
    earlier, is_sound = held(plan.folder, plan.was_finished)
    stamps = plan.folder.stamps()
    loss = _loss(plan, earlier, is_sound, stamps)
    if loss and (plan.append or not plan.overwrite):
        raise refusal(plan.store, [loss], appending=plan.append)
    now = plan.standing(stamps)
    then = load(plan.folder / plan.checked, KIND) or {}
    # A key has channels' numbers, which an earlier format did not keep for files that are gone.
    if earlier and earlier.names != plan.recording.names[: len(earlier.names)]:
        now, stamps, then = {}, {}, {}
    shards = []
    for number, shard in enumerate(plan.shards):
        was = then.get(shard.name, ["", ""])
        if plan.overwrite or now.get(shard.name) != was:
            places = [shard.name, staged(shard.name)] if earlier else [shard.name]
            found = [name for name in places if name in stamps]
            shards.append(_Pending(number, shard.seconds, found, was[0] == shard.key.hex()))
    # EDF+ spreads its annotations through the whole file, so those are not read again.
    known = _annotations(earlier)
    files = [n for n, part in enumerate(plan.recording.parts) if _which(part.source) not in known]
    largest = max((shard.size for shard in plan.shards), default=1)
    return _Work(shards, files, largest, plan.aside, earlier is not None, loss)


def _loss(
    plan: _Plan, earlier: Recording | None, is_sound: bool, stamps: dict[str, str]
) -> Loss | None:
    subject = plan.recording.subject
    if earlier and plan.append and is_sound:
        return loss_in_appending(earlier, plan.recording)
    if earlier:
        loss = loss_of(earlier, plan.recording)
        return loss if is_sound or not loss else loss.in_unsound_store()
    if not plan.was_finished:
        return None
    # Its record is damaged, so only the shards can say whether the inputs have all that they do.
    wanted = {shard.name: shard for shard in plan.shards}
    for name in filter(is_shard, stamps):
        shard = wanted.get(name)
        if not (shard and is_finished(plan.folder / name, shard.geometry, shard.key)):
            return Loss.undescribed(subject)
    return None


def _goal(plan: Sent, work: _Work, size: int) -> Task:
    count = -(-len(work.shards) // size)
    if work.files:
        count = max(count, 1)
    batches = []
    for number in range(count):
        shards, files = _share(work.shards, number, count), _share(work.files, number, count)
        seconds = sum(shard.seconds for shard in shards)
        batches.append(Task(_copy, (shards, files, work.is_staged), plan, seconds=seconds))
    return Task(_describe, None, plan, *batches)


def _share(items: list[Any], number: int, count: int) -> list[Any]:
    return items[len(items) * number // count : len(items) * (number + 1) // count]


def _copy(batch: tuple[list[_Pending], list[int], bool], backend: Backend, plan: _Plan) -> _Copied:
    shards, files, is_staged = batch
    written, moves, beyond_repair = 0.0, [], []
    for number, seconds, found, was_whole in shards:
        shard = plan.shards[number]
        whole = (n for n in found if is_finished(plan.folder / n, shard.geometry, shard.key))
        if (name := next(whole, None)) is None:
            place = plan.folder / shard.name
            try:
                samples = shard.samples()
            except IctalError:
                if not (was_whole and plan.append):
                    raise
                # What is lost already must not keep every later night out of the store.
                warn(
                    f"{place} is missing or damaged; restore it, or give "
                    f"{listed((c.source.name for c in shard.copies), 3)} again with --append "
                    "and --overwrite."
                )
                beyond_repair.append(shard.name)
                continue
            if was_whole:
                warn(f"{place} is missing or damaged, so it is written again.")
            name = staged(shard.name) if is_staged else shard.name
            write_shard(plan.folder / name, shard.geometry, samples, shard.key)
            written += seconds
        if name != shard.name:
            moves.append(shard.name)
    notes = {number: read_notes(plan.recording.parts[number].source) for number in files}
    return _Copied(written, notes, moves, beyond_repair)


def _describe(_: None, backend: Backend, plan: _Plan, *batches: _Copied) -> float:
    """Write all of a subject but its shards. Returns the seconds that its batches wrote."""
    recording, folder = plan.recording, plan.folder
    known = _annotations(held(folder, plan.was_finished).recording)
    read = {number: notes for batch in batches for number, notes in batch.annotations.items()}
    annotations = [
        read[number] if number in read else known[_which(part.source)]
        for number, part in enumerate(recording.parts)
    ]
    stored = as_stored(recording, plan.arrays, annotations)
    files = commit(folder, stored, plan.arrays, [name for b in batches for name in b.staged])

    # What is no longer wanted, and what a killed run half wrote.
    groups = {FILES, "zarr.json", *(array.name for array in plan.arrays)}
    for child in folder.children():
        if child.name not in groups:
            child.remove()
    (folder / STAGED).remove()
    stamps = folder.stamps()
    standing = plan.standing(stamps)
    for name in stamps.keys() - {plan.checked, *files, *standing}:
        (folder / name).remove()
    lost = {name for batch in batches for name in batch.beyond_repair}
    standing |= {s.name: [s.key.hex(), "lost"] for s in plan.shards if s.name in lost}
    save(folder / plan.checked, KIND, standing)
    return sum(batch.seconds for batch in batches)


def _which(source: Source) -> tuple[object, ...]:
    return source.name, source.stamp, source.start


def _annotations(stored: Recording | None) -> dict[tuple[object, ...], list[Annotation]]:
    return {_which(p.source): read_notes(p.source) for p in stored.parts} if stored else {}
