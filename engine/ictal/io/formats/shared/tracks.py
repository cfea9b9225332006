"""One source from channels that are kept in records, each with its own file, rate or pauses.

The source's stretches are the times that any leading channel holds, so one short or damaged file
costs no other channel its samples.
"""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from itertools import chain
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ictal.errors import IctalError, warn
from ictal.intervals import to_samples
from ictal.io.file_order import natural_order
from ictal.io.formats.shared import records
from ictal.io.formats.shared.counters import Counted, counter_at_start
from ictal.io.formats.shared.runs import Run, Slack, is_whole, read_runs, shared_stretches
from ictal.io.remote_files import (
    File,
    RemoteFile,
    beside,
    file_of,
    file_size,
    file_stamp,
    stored_in,
)
from ictal.io.source import (
    MAX_RATE,
    MAX_SECONDS,
    Source,
    damaged,
    named_channels,
    unfinished,
)
from ictal.io.waiting import each

Read: TypeAlias = Callable[[Source, Sequence[int], int, Sequence[Any]], None]
Result = TypeVar("Result")

_ROUNDING = Slack(at_ends=1, between_runs=1)
_OPENED_WITHIN = 30.0  # seconds that a rig may take to open all of a recording's files


class Storage(NamedTuple):
    """How a file keeps one or more channels."""

    rate: float
    runs: tuple[Counted, ...]
    encoding: str
    record_bytes: int
    per_record: int = 1  # of a channel's samples
    delay: float = 0.0  # seconds from the source's start to this file's

    def placed(self) -> list[Run]:
        return [Run(self.delay + run.at, run.samples, run.first, run.samples) for run in self.runs]


class Track(NamedTuple):
    name: str
    unit: str
    gain: float
    file: str  # by its path from the folder, or blank for the source's own
    position: int  # in a record
    storage: Storage
    offset: float = 0.0
    is_auxiliary: bool = False
    code: str | int = ""  # the format's own


def checked_rate(file: File, rate: float) -> float:
    if not 1e-3 <= rate <= MAX_RATE:
        raise damaged(file, f"it claims a sampling rate of {rate:g} Hz")
    return rate


def source_of(
    format: str, path: File, tracks: Sequence[Track], leading: Iterable[Storage], **others: Any
) -> Source:
    stretches = _stretches(path, set(leading))
    numbers: dict[Storage, int] = {}
    rows = [[t.file, t.position, numbers.setdefault(t.storage, len(numbers))] for t in tracks]
    are_whole = all(is_whole(stretches, each.rate, each.placed(), _ROUNDING) for each in numbers)
    layout = {
        "tracks": rows,
        "storage": [
            {
                "rate": storage.rate,
                "runs": list(map(list, storage.placed())),
                "headers": [run.header for run in storage.runs],
                "record": [storage.encoding, storage.record_bytes, storage.per_record],
            }
            for storage in numbers
        ],
    }
    channels = named_channels(
        *zip(*((track.name, track.unit, track.storage.rate) for track in tracks), strict=True)
    )
    files = tuple(track.file or path.name for track in tracks)
    return Source(
        format=format,
        path=str(path),
        name=path.name,
        stamp=file_stamp(path),
        channels=channels,
        gain=np.array([track.gain for track in tracks], float),
        offset=np.array([track.offset for track in tracks], float),
        stretches=stretches,
        layout=layout | others.pop("layout", {}),
        auxiliary=tuple(c.name for c, t in zip(channels, tracks, strict=True) if t.is_auxiliary),
        files=files if path.name in files and len(set(files)) > 1 else (),
        dtype=others.pop("dtype", "int16" if are_whole else "float32"),
        **others,
    )


def _stretches(path: File, leading: set[Storage]) -> np.ndarray:
    if not any(run.samples for storage in leading for run in storage.runs):
        raise unfinished(path)
    stretches = shared_stretches((storage.placed(), storage.rate) for storage in leading)
    if stretches[-1].sum() > MAX_SECONDS:
        raise damaged(path, "it claims to last more than 30 years")
    rate = max(storage.rate for storage in leading)
    return to_samples(stretches, rate) / rate


def read_into(
    source: Source,
    columns: Sequence[int],
    first: int,
    out: Sequence[Any],
    read: Read = records.read_into,
) -> None:
    """`read` is given each piece of each file, as a source with a `record_layout`."""
    layout, own = source.layout, file_of(source)
    files = defaultdict(list)
    for column, row in zip(columns, out, strict=True):
        name, _, number = layout["tracks"][column]
        files[name, number].append((column, row))

    def read_file(key: tuple[str, int]) -> None:
        file = beside(own, key[0]) if key[0] else own
        storage = layout["storage"][key[1]]
        encoding, record_bytes, count = storage["record"]
        wanted, rows = zip(*files[key], strict=True)
        shape = {
            "encoding": encoding,
            "record_bytes": record_bytes,
            "positions": {column: layout["tracks"][column][1] for column in wanted},
            "counts": dict.fromkeys(wanted, count),
        }

        def read_run(run: int, stored: int, here: Sequence[Any]) -> None:
            part = stored_in(file, source, shape | {"header": storage["headers"][run]})
            read(part, wanted, stored, here)

        runs = storage["runs"]
        read_runs(source.stretches, storage["rate"], runs, first, rows, read_run, _ROUNDING)

    each(read_file, files, at_once=isinstance(own, RemoteFile))


# Recordings that have a file for each channel


def names_beside(file: File, ending: str, keep: Callable[[str], bool] = bool) -> list[str]:
    """Of the files in its folder, in natural order. There may be tens of thousands."""
    every = file.parent.entries() if isinstance(file, RemoteFile) else os.listdir(file.parent)
    names = (name for name in every if name.lower().endswith(ending) and name[0] != ".")
    return sorted(filter(keep, names), key=natural_order)


def read_each(
    file: File, names: Sequence[str], read: Callable[[File], Result]
) -> dict[str, Result | IctalError | OSError]:
    def attempt(name: str) -> Result | IctalError | OSError:
        try:
            return read(beside(file, name))
        except (IctalError, OSError) as error:
            return error

    return dict(zip(names, each(attempt, names, at_once=isinstance(file, RemoteFile)), strict=True))


def opened_with(
    file: File, names: Sequence[str], opening: Callable[[File], tuple[object, datetime | None]]
) -> list[str]:
    """Those whose `opening` gives the same part of a session as this file's, and the same time.

    Files of other days, which a user may have put in one folder, are other recordings.
    """
    part, time = opening(file)

    def agrees(other: Any) -> bool:
        if not isinstance(other, tuple) or other[0] != part:
            return False
        if time and other[1]:
            return bool(abs((other[1] - time).total_seconds()) <= _OPENED_WITHIN)
        return bool(other[1] == time)

    return [name for name, other in read_each(file, names, opening).items() if agrees(other)]


def readable(file: File, names: Sequence[str], read: Callable[[File], Result]) -> list[Result]:
    """A channel that cannot be read costs a warning, unless it is the only one."""
    results = list(read_each(file, names, read).values())
    good = [result for result in results if not isinstance(result, IctalError | OSError)]
    for error in (result for result in results if isinstance(result, IctalError | OSError)):
        if not good or isinstance(error, OSError):
            raise error
        warn(f"A channel of {file} is left out: {error}")
    return good


def awaited(file: File, names: Sequence[str], least: int) -> str:
    """For `Source.awaiting`. `least` is the size of a channel's file with one record."""
    begun = (name for name in names if file_size(beside(file, name)) < least)
    return next((f"its channel {name} holds no whole record" for name in begun), "")


def on_one_counter(tracks: Sequence[Track], ticks: float = 0) -> tuple[float, list[Track]]:
    """The counter's seconds at the first sample, and each track with its delay from then."""

    def begin(storage: Storage) -> float:
        return counter_at_start(storage.runs, ticks or storage.rate)

    counter = min(map(begin, leading_storage(tracks)))
    return counter, [
        track._replace(storage=track.storage._replace(delay=begin(track.storage) - counter))
        for track in tracks
    ]


def leading_storage(tracks: Sequence[Track]) -> list[Storage]:
    """That of the channels which may be EEG, with the most samples first."""
    signals = [track for track in tracks if not track.is_auxiliary] or tracks
    distinct = dict.fromkeys(track.storage for track in signals)
    return sorted(distinct, key=lambda storage: -sum(run.samples for run in storage.runs))


def largest_first(groups: Sequence[Sequence[Track]]) -> list[Track]:
    """The order in which channels have been numbered since release 0.1.0.

    It goes by rate, so that a file which is still short does not give its channels other numbers.
    """
    groups = [group for group in groups if group]
    sizes = [len(group) * group[0].storage.rate for group in groups]
    first = sizes.index(max(sizes)) if sizes else 0
    return list(chain(*groups[first : first + 1], *groups[:first], *groups[first + 1 :]))
