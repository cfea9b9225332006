"""Where each sample of a subject goes: an array for each rate, its stretches end to end."""

from __future__ import annotations

import hashlib
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ictal.io.formats.store import KEY_BYTES, Geometry, shard_location
from ictal.io.locations import Location, safe_name
from ictal.io.recording import ABSENT, Part, Recording
from ictal.io.source import Annotation, Source


class Placed(NamedTuple):
    """One file's samples in an array."""

    part: Part
    runs: np.ndarray  # see Part.runs
    first: int
    stop: int

    @property
    def origin(self) -> int:
        """Where the file's very first sample would be, had a duplicate not been trimmed."""
        return self.first - int(self.runs[0, 2])


class Copy(NamedTuple):
    """Samples of one file that go into one shard."""

    source: Source
    signals: list[int]
    rows: list[int]
    first: int  # in the file
    place: slice  # in the shard


class Shard(NamedTuple):
    """One task: it alone writes this object."""

    location: Location
    geometry: Geometry
    shape: tuple[int, int]
    copies: list[Copy]
    seconds: float

    @property
    def key(self) -> bytes:
        facts = [(c.source.name, c.source.stamp, *c[1:]) for c in self.copies]
        text = repr((tuple(self.geometry), self.shape, facts))
        return hashlib.sha256(text.encode()).digest()[:KEY_BYTES]


@dataclass(frozen=True)
class PackedArray:
    """A subject's channels of one rate."""

    name: str
    recording: Recording
    geometry: Geometry
    files: list[Placed]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.recording.chosen), self.files[-1].stop if self.files else 0

    def group(self, store: Location) -> Location:
        return store / safe_name(self.recording.subject) / self.name

    def shards(self, store: Location, share: float) -> Iterator[Shard]:
        """`share` is this array's part of its subject's samples, for the progress bar."""
        (channels, length), geometry = self.shape, self.geometry
        array = self.group(store) / "samples"
        for number, first in enumerate(range(0, length, geometry.length)):
            stop = min(first + geometry.length, length)
            low = bisect_right(self.files, first, key=lambda file: file.stop)
            high = bisect_left(self.files, stop, key=lambda file: file.first)
            for band, top in enumerate(range(0, channels, geometry.rows)):
                chosen = self.recording.chosen[top : top + geometry.rows]
                copies = [_copy(file, chosen, first, stop) for file in self.files[low:high]]
                yield Shard(
                    shard_location(array, band, number),
                    geometry,
                    (len(chosen), stop - first),
                    [copy for copy in copies if copy.rows],
                    (stop - first) / self.recording.rate * share * len(chosen) / channels,
                )


def _copy(file: Placed, chosen: tuple[int, ...], first: int, stop: int) -> Copy:
    source, (rows, signals) = file.part.source, file.part.held(chosen)
    low, high = max(first, file.first), min(stop, file.stop)
    return Copy(source, signals, rows, low - file.origin, slice(low - first, high - first))


def pack(recording: Recording) -> list[PackedArray]:
    rates = dict.fromkeys(channel.rate for channel in recording.channels)
    return [
        _packed(recording.take(i for i, c in enumerate(recording.channels) if c.rate == rate))
        for rate in rates
    ]


def _packed(recording: Recording) -> PackedArray:
    files, position = [], 0
    for part in filter(recording.has_channels, recording.parts):
        if len(runs := part.runs(recording.rate)):
            files.append(Placed(part, runs, position, position + int(np.diff(runs[:, :2]).sum())))
            position = files[-1].stop
    dtype = np.result_type(np.int16, *{file.part.source.dtype for file in files}).name
    geometry = Geometry.suiting(dtype, len(recording.chosen), recording.rate)
    name = f"{recording.rate!r}".removesuffix(".0") + "Hz"
    return PackedArray(name, recording, geometry, files)


def as_stored(
    recording: Recording, arrays: list[PackedArray], notes: list[list[Annotation]]
) -> Recording:
    """The same files on the same clock, with their samples in these arrays."""
    places = {
        index: [array.name, row]
        for array in arrays
        for row, index in enumerate(array.recording.chosen)
    }
    homes: dict[Source, dict[str, list[object]]] = {part.source: {} for part in recording.parts}
    for array in arrays:
        for file in array.files:
            homes[file.part.source][array.name] = [file.origin, *array.geometry]
    parts = []
    for part, own_notes in zip(recording.parts, notes, strict=True):
        held = [index for index in recording.chosen if part.columns[index] != ABSENT]
        own = [part.columns[index] for index in held]
        source = replace(
            part.source,
            format="store",
            path="",  # a store may be moved, so its reader fills this in
            channels=tuple(part.source.channels[column] for column in own),
            gain=part.source.gain[own],
            offset=part.source.offset[own],
            signals=(),
            layout={
                "arrays": homes[part.source],
                "places": [places[index] for index in held],
                "annotations": own_notes,
            },
        )
        numbers = {index: number for number, index in enumerate(held)}
        columns = tuple(numbers.get(index, ABSENT) for index in recording.chosen)
        parts.append(part._replace(source=source, columns=columns))
    return replace(recording.without_other_channels(), parts=tuple(parts))
