"""last_hours/: each subject's latest samples, for a night on which their files are gone.

The next night's signal changes the baseline of the hours before it, and so which of their events
need a closer look. With these samples, that night's result equals a run on all the files.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ictal.errors import Archived, IctalError, collect_warnings, warn
from ictal.execution.executor import Executor
from ictal.intervals import DAY, HOUR, to_samples
from ictal.io.formats import StandIn, read_samples
from ictal.io.locations import Location, is_url, lasting_name
from ictal.io.recording import Part, Recording
from ictal.io.remote_files import file_stamp
from ictal.io.source import Source
from ictal.io.waiting import each
from ictal.results.blocks import block_key, load, save
from ictal.results.folder import stamps_now
from ictal_kernels.backends import Backend

LAST_HOURS = "last_hours"
#: Status epilepticus is judged against the day on either side, and a baseline by a day at most.
REACH = DAY + 2 * HOUR
_KEY = "last hours 1"
_PIECE = 2**20  # values, over a file's channels
_PIECES_A_TASK = 16


@dataclass(frozen=True)
class _Kept(StandIn):
    """Some signals of one file, in pieces."""

    folder: Location
    name: str
    signals: list[int]

    @classmethod
    def of(cls, folder: Location, recording: Recording, part: Part) -> _Kept:
        source, signals = part.source, part.held(recording.chosen)[1]
        name = block_key(source.name, source.stamp, str(source.start), signals, recording.rate)
        return cls(folder / LAST_HOURS / lasting_name(recording.subject), name, signals)

    @property
    def length(self) -> int:
        return _PIECE // max(len(self.signals), 1)

    def place(self, piece: int) -> Location:
        return self.folder / f"{self.name}-{piece}"

    def read_into(self, source: Source, columns: Sequence[int], first: int, out: Any) -> None:
        stop = first + len(out[0]) if len(out) else first
        for piece in range(first // self.length, -(-stop // self.length)):
            with collect_warnings(held_back=True):  # it is not computed again, but done without
                values = load(self.place(piece), _KEY)
            if values is None or not set(columns) <= set(self.signals):
                super().read_into(source, columns, first, out)
            origin = piece * self.length
            low, high = max(first, origin), min(stop, origin + self.length)
            for column, row in zip(columns, out, strict=True):
                own = values[self.signals.index(column)]
                row[low - first : high - first] = own[low - origin : high - origin]


class _Piece(NamedTuple):
    place: Location
    source: Source
    signals: list[int]
    first: int
    length: int


def with_stand_ins(folder: Location, recordings: list[Recording]) -> list[Recording]:
    """The files that are no longer as they were are read from what the folder kept of them."""
    there = _still_there([part.source for each in recordings for part in each.parts])

    def standing_in(recording: Recording, part: Part) -> Part:
        if part.source in there:
            return part
        return part._replace(source=replace(part.source, values=_Kept.of(folder, recording, part)))

    return [replace(r, parts=tuple(standing_in(r, part) for part in r.parts)) for r in recordings]


def _still_there(sources: list[Source]) -> set[Source]:
    """A store is not taken on trust, since `ingest` may have moved its samples."""
    remote = stamps_now([source for source in sources if is_url(source.path)])

    def is_there(source: Source) -> bool:
        with suppress(OSError, ValueError):  # it is gone, or never was a file
            return source.stamp.startswith(remote.get(source.path) or file_stamp(source.path))
        return False

    return set(filter(is_there, sources))


def keep_last_hours(folder: Location, recordings: list[Recording], executor: Executor) -> None:
    missing = []
    for recording in recordings:
        there = (folder / LAST_HOURS / lasting_name(recording.subject)).entries()
        missing += [p for p in _pieces(folder, recording) if p.place.name not in there]
    size = executor.batch_size(len(missing), _PIECES_A_TASK)
    batches = [missing[first : first + size] for first in range(0, len(missing), size)]
    executor.map(_copy, batches, label="Keeping the last hours")


def forget_older_hours(folder: Location, recordings: list[Recording]) -> None:
    """Only once the run is complete, since one that is begun again needs what this one did."""
    wanted = {
        lasting_name(r.subject): {p.place.name for p in _pieces(folder, r)} for r in recordings
    }
    for subject in (folder / LAST_HOURS).children():
        older = [p for p in subject.children() if p.name not in wanted.get(subject.name, ())]
        each(
            Location.remove,
            older if subject.name in wanted else [subject],
            at_once=folder.is_remote,
        )


def _pieces(folder: Location, recording: Recording) -> Iterator[_Piece]:
    rate, since = recording.rate, recording.duration - REACH
    for part in recording.between(since, recording.duration).parts:
        kept, runs = _Kept.of(folder, recording, part), part.run_list(rate, since * rate)
        if kept.signals and runs:
            stop = int(to_samples(part.source.stretches[:, 1], rate).sum())
            for piece in range(int(runs[0][2]) // kept.length, -(-stop // kept.length)):
                first = piece * kept.length
                count = min(kept.length, stop - first)
                yield _Piece(kept.place(piece), part.source, kept.signals, first, count)


def _copy(pieces: list[_Piece], _: Backend) -> None:
    for place, source, signals, first, count in pieces:
        values = np.empty((len(signals), count), source.dtype)
        try:
            read_samples(source, signals, first, list(values))
        except Archived:  # before any were kept
            continue
        except IctalError as error:
            warn(f"Some of the last hours could not be kept for the next night, because {error}")
        else:
            save(place, _KEY, values)
