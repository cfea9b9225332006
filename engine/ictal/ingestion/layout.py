"""Where each sample of a subject goes, and the arrays that let zarr and xarray make sense of it.

There is an array for each rate, with its files end to end. Each is whole and at its own rate, so
that it can be put on the clock again among files that come later.
"""

from __future__ import annotations

import hashlib
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from ictal.io.formats import read_samples, resampled
from ictal.io.formats.store import COMPRESSOR, KEY_BYTES, LEVEL, Geometry, as_recorded, shard_name
from ictal.io.recording import ABSENT, Part, Recording
from ictal.io.source import Annotation, Channel, Source
from ictal.io.starts import is_undated


class Placed(NamedTuple):
    """One file's samples in an array."""

    number: int  # among the subject's
    part: Part
    runs: list[list[int]]  # see Part.runs
    first: int
    stop: int
    origin: int  # where the file's very first sample is, or would be


class Copy(NamedTuple):
    """Samples of one file that go into one shard."""

    source: Source
    signals: list[int]
    rows: list[int]
    first: int  # in the file
    place: slice  # in the shard


class Shard(NamedTuple):
    """One object of the store."""

    name: str  # from its subject's folder
    geometry: Geometry
    shape: tuple[int, int]
    copies: list[Copy]
    seconds: float

    @property
    def key(self) -> bytes:
        """The same whether its samples come from their files or from a store."""
        facts = [
            (c.source.name, c.source.stamp, _in_the_file(c.source, c.signals), *c[2:])
            for c in self.copies
        ]
        text = repr((tuple(self.geometry), self.shape, facts))
        return hashlib.sha256(text.encode()).digest()[:KEY_BYTES]

    @property
    def size(self) -> int:
        """In bytes, before compression."""
        return self.shape[0] * self.shape[1] * np.dtype(self.geometry.dtype).itemsize

    def samples(self) -> np.ndarray:
        """Read from the files, as (channels, a whole number of chunks)."""
        (channels, length), chunk = self.shape, self.geometry.chunk
        values = np.zeros((channels, -(-length // chunk) * chunk), self.geometry.dtype)
        for source, signals, rows, first, place in self.copies:
            out = [values[row, place] for row in rows]
            read_samples(source, signals, first, out)
        return values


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

    def shards(self, worth: float) -> Iterator[Shard]:
        """`worth` is the seconds of its subject that one value counts for in the progress bar."""
        (channels, length), geometry = self.shape, self.geometry
        for number, first in enumerate(range(0, length, geometry.length)):
            stop = min(first + geometry.length, length)
            low = bisect_right(self.files, first, key=lambda file: file.stop)
            high = bisect_left(self.files, stop, key=lambda file: file.first)
            for band, top in enumerate(range(0, channels, geometry.rows)):
                chosen = self.recording.chosen[top : top + geometry.rows]
                copies = [_copy(file, chosen, first, stop) for file in self.files[low:high]]
                yield Shard(
                    f"{self.name}/samples/{shard_name(band, number)}",
                    geometry,
                    (len(chosen), stop - first),
                    [copy for copy in copies if copy.rows],
                    (stop - first) * len(chosen) * worth,
                )


def _copy(file: Placed, chosen: tuple[int, ...], first: int, stop: int) -> Copy:
    source, (rows, signals) = file.part.source, file.part.held(chosen)
    low, high = max(first, file.first), min(stop, file.stop)
    return Copy(source, signals, rows, low - file.origin, slice(low - first, high - first))


def _in_the_file(source: Source, signals: list[int]) -> list[int]:
    """The numbers that these signals had in the original file."""
    numbers = source.layout.get("signals") if source.format == "store" else None
    return [numbers[signal] for signal in signals] if numbers else signals


def lacking(source: Source) -> float:
    """The seconds at a file's start that cannot be read."""
    return float(source.layout.get("lacks", 0.0)) if source.format == "store" else 0.0


def samples_of(source: Source, rate: float) -> range:
    """Those that can be read, of a channel at this rate."""
    runs = Part(source, 0.0, (), lacking(source)).run_list(rate)
    return range(runs[0][2], runs[-1][2] + runs[-1][1] - runs[-1][0]) if runs else range(0)


def pack(recording: Recording) -> list[PackedArray]:
    parts = [part._replace(source=as_recorded(part.source)) for part in recording.parts]
    members: dict[float, set[int]] = defaultdict(set)
    for index in recording.chosen:
        members[recording.all_channels[index].rate].add(index)
    for channels, columns in dict.fromkeys((p.source.channels, p.columns) for p in parts):
        for index in recording.chosen:
            if columns[index] != ABSENT:
                members[channels[columns[index]].rate].add(index)
    return [_packed(_at_rate(recording, parts, rate, own)) for rate, own in members.items()]


def _at_rate(recording: Recording, parts: list[Part], rate: float, own: set[int]) -> Recording:
    """These channels, in only the files that have them at this rate."""

    @cache
    def narrowed(channels: tuple[Channel, ...], columns: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(c if c != ABSENT and channels[c].rate == rate else ABSENT for c in columns)

    return replace(
        recording,
        all_channels=tuple(channel._replace(rate=rate) for channel in recording.all_channels),
        chosen=tuple(index for index in recording.chosen if index in own),
        parts=tuple(p._replace(columns=narrowed(p.source.channels, p.columns)) for p in parts),
    )


def _packed(recording: Recording) -> PackedArray:
    files, position = [], 0
    for number, part in enumerate(recording.parts):
        if recording.has_channels(part) and (held := samples_of(part.source, recording.rate)):
            runs, stop = part.run_list(recording.rate), position + len(held)
            files.append(Placed(number, part, runs, position, stop, position - held.start))
            position = stop
    dtype = np.result_type(np.int16, *{file.part.source.dtype for file in files}).name
    geometry = Geometry.suiting(dtype, len(recording.chosen), recording.rate)
    name = f"{recording.rate!r}".removesuffix(".0") + "Hz"
    return PackedArray(name, recording, geometry, files)


def as_stored(
    recording: Recording, arrays: list[PackedArray], notes: list[list[Annotation]]
) -> Recording:
    """The same files on the same clock, with their samples in these arrays."""
    places = {
        (index, array.recording.rate): [array.name, row]
        for array in arrays
        for row, index in enumerate(array.recording.chosen)
    }
    homes: list[dict[str, list[object]]] = [{} for _ in recording.parts]
    for array in arrays:
        for file in array.files:
            homes[file.number][array.name] = [file.origin, *array.geometry]
    parts = []
    for part, home, own_notes in zip(recording.parts, homes, notes, strict=True):
        held = [index for index in recording.chosen if part.columns[index] != ABSENT]
        source = _as_stored(as_recorded(part.source), [part.columns[index] for index in held])
        rates = [channel.rate for channel in source.channels]
        source.layout.update(
            arrays=home,
            places=[places[place] for place in zip(held, rates, strict=True)],
            annotations=own_notes,
        )
        wanted = [recording.all_channels[index].rate for index in held]
        if wanted != rates:
            source.layout["recorded"] = [source.dtype, rates]
            pairs = zip(source.channels, wanted, strict=True)
            channels = tuple(channel._replace(rate=rate) for channel, rate in pairs)
            dtype = resampled.at_rates(source, channels).dtype
            source = replace(source, channels=channels, dtype=dtype)
        numbers = {index: number for number, index in enumerate(held)}
        columns = tuple(numbers.get(index, ABSENT) for index in recording.chosen)
        parts.append(part._replace(source=source, columns=columns))
    return replace(recording.without_other_channels(), parts=tuple(parts))


def _as_stored(source: Source, columns: list[int]) -> Source:
    """These channels of a file, with what a later run must know of it when it is gone."""
    layout: dict[str, Any] = {}
    if source.format == "store":
        layout = {k: source.layout[k] for k in ("lacks", "path", "seen") if k in source.layout}
    elif is_undated(source):
        layout["path"] = source.path  # which is all that puts it in order
    signals = _in_the_file(source, [source.signal(column) for column in columns])
    if signals != list(range(len(signals))):
        layout["signals"] = signals
    return replace(
        source,
        format="store",
        path="",  # a store may be moved, so its reader fills this in
        channels=tuple(source.channels[column] for column in columns),
        gain=source.gain[columns],
        offset=source.offset[columns],
        signals=(),
        animals=(),
        files=(),
        values=None,
        layout=layout,
    )


def array_files(array: PackedArray) -> dict[str, bytes]:
    """Everything in a rate's group but the shards, by its name from the subject's folder."""
    recording, geometry = array.recording, array.geometry
    # Built in memory, so that each file reaches the store whole, with errors that name it.
    files: dict[str, Any] = {}
    group = zarr.create_group(files, attributes={"rate": recording.rate})
    group.create_array(
        "samples",
        shape=array.shape,
        dtype=geometry.dtype,
        chunks=(1, geometry.chunk),
        shards=(geometry.rows, geometry.length),
        compressors=[
            BloscCodec(cname=COMPRESSOR, clevel=LEVEL, shuffle="bitshuffle"),
            Crc32cCodec(),
        ],
        dimension_names=("channel", "sample"),
    )
    for name, (dimensions, values) in _tables(array).items():
        group.create_array(
            name,
            data=values,
            chunks=tuple(max(size, 1) for size in values.shape),
            dimension_names=dimensions,
            config={"write_empty_chunks": True},
        )
    return {f"{array.name}/{name}": content.to_bytes() for name, content in files.items()}


def _tables(array: PackedArray) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    recording = array.recording
    runs = np.array([run for file in array.files for run in file.runs], np.int64).reshape(-1, 3)
    origins = np.array([file.origin for file in array.files for _ in file.runs], np.int64)
    scales = np.array([recording.scale(file.part) for file in array.files])
    scales = scales.reshape(-1, 2, array.shape[0]).repeat([len(f.runs) for f in array.files], 0)
    text = np.dtypes.StringDType()
    return {
        "channel": (("channel",), np.array(recording.names, text)),
        "unit": (("channel",), np.array([channel.unit for channel in recording.channels], text)),
        "start": (("stretch",), runs[:, 0] / recording.rate),
        "first": (("stretch",), origins + runs[:, 2]),
        "length": (("stretch",), runs[:, 1] - runs[:, 0]),
        "gain": (("channel", "stretch"), scales[:, 0].T),
        "offset": (("channel", "stretch"), scales[:, 1].T),
    }
