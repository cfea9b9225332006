"""Plexon's .plx files: their continuous channels and their events.

Parsed here because Neo hides the pauses, and shifts the samples where blocks differ in size.
"""

from __future__ import annotations

import os
import re
import struct
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ictal.io.formats import PlainOptions, say_cut_short, say_lacking
from ictal.io.formats.shared import scattered
from ictal.io.formats.shared.dates import clock
from ictal.io.formats.shared.events import are_notes
from ictal.io.formats.shared.scattered import Wave
from ictal.io.remote_files import File, file_of, file_stamp, on_disk
from ictal.io.source import (
    Annotation,
    Source,
    damaged,
    decode,
    header_bytes,
    may_begin,
    misnamed,
    unfinished,
)

_HEADER, _SPIKE_HEADER, _CHANNEL_HEADER = 7504, 1020, 296  # bytes
_BLOCK = struct.Struct("<HHIHHHH")
_SPIKE, _EVENT, _SAMPLES = 1, 4, 5
_STROBED, _START, _STOP = 257, 258, 259  # event channels
_MANY_BLOCKS = 2**21  # whose index takes 64 MiB


class _Events(NamedTuple):
    name: str
    times: np.ndarray
    values: np.ndarray | None  # of the strobed channel


class _Index(NamedTuple):
    date: tuple[int, ...]
    waves: list[Wave]
    events: list[_Events]
    is_whole: bool
    enabled: int  # continuous channels


def describe(path: File, plain: PlainOptions) -> Source:
    with on_disk(path) as local:
        index = _indexed(path, local, file_stamp(local))
    if not index.waves:
        fault = unfinished if index.enabled or not index.is_whole else damaged
        raise fault(path, "it holds no continuous channel with samples")
    if not index.is_whole:
        say_cut_short(path)
    if sum(len(wave.counts) for wave in index.waves) > _MANY_BLOCKS:
        say_lacking(
            "Long Plexon files",
            "an index, so each process makes one in memory that grows with the file",
            "run `ictal ingest` on them first",
        )
    source = scattered.source_of("plexon", path, index.waves)
    source = source.awaiting(scattered.awaited(index.waves, index.enabled, index.is_whole))
    return replace(source, start=clock(*index.date, later=round(source.layout["origin"], 3)))


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    with on_disk(file := file_of(source)) as local:
        waves = _indexed(file, local, file_stamp(local)).waves
        scattered.read_waves(source, local, waves, columns, first, out)


def read_annotations(source: Source) -> list[Annotation]:
    with on_disk(file := file_of(source)) as local:
        events = _indexed(file, local, file_stamp(local)).events
    return [
        Annotation(round(at, 9), None, name if values is None else f"{name} {values[index]}")
        for name, times, values in events
        if are_notes(name, len(times), source.duration)
        for index, at in enumerate((times - source.layout["origin"]).tolist())
    ]


@lru_cache(maxsize=2)
def _indexed(file: File, local: Path, stamp: str) -> _Index:
    with open(local, "rb") as stream:
        size, head = os.fstat(stream.fileno()).st_size, stream.read(_HEADER)
        if not may_begin(head, b"PLEX"):
            raise misnamed(file, "a Plexon .plx file")
        head += header_bytes(stream, _HEADER - len(head), file)
        frequency, spikes, events, slow = struct.unpack_from("<4I", head, 136)
        tables = _HEADER + spikes * _SPIKE_HEADER
        if not frequency or max(spikes, events, slow) > 2**16:
            raise damaged(file, "its header has no clock, or claims too many channels")
        if tables + (events + slow) * _CHANNEL_HEADER > size:
            raise unfinished(file, "it ends inside its header")
        stream.seek(tables)
        names = dict(struct.unpack("<32si260x", stream.read(296))[::-1] for _ in range(events))
        channels = [struct.unpack("<32s5i244x", stream.read(296)) for _ in range(slow)]
        blocks: dict[int, array[int]] = defaultdict(lambda: array("q"))
        marks: dict[int, array[int]] = defaultdict(lambda: array("q"))
        end = stream.tell()
        for kind, tick, number, value, position, count in _blocks(stream):
            end = position + 2 * count
            if kind == _SAMPLES and (count := min(count, (size - position) // 2)):
                blocks[number].extend((tick, count, position))
            elif kind == _EVENT and number not in (_START, _STOP):
                marks[number].extend((tick, value))
    waves, enabled = [], sum(bool(channel[4]) for channel in channels)
    for name, number, rate, gain, _, preamp in channels:
        if number in blocks:
            ticks, counts, positions = np.array(blocks.pop(number)).reshape(-1, 3).T
            about = (_text(name), "mV", float(rate), "<i2", _millivolts(head, gain, preamp), 0.0)
            waves.append(Wave(number, *about, ticks / frequency, counts, positions))
    marked = []
    for number, found in marks.items():
        ticks, values = np.array(found).reshape(-1, 2).T
        name = _text(names.get(number, b"")) or f"Event {number}"
        marked.append(_Events(name, ticks / frequency, values if number == _STROBED else None))
    waves = scattered.in_groups(waves, lambda wave: re.split(r"\d", wave.name)[0])
    return _Index(struct.unpack_from("<6i", head, 160), waves, marked, end == size, enabled)


def _blocks(stream: Any) -> Iterator[tuple[int, ...]]:
    """Each one's kind, tick, channel and value, and its words' position and count."""
    position = stream.tell()
    while len(head := stream.read(_BLOCK.size)) == _BLOCK.size:
        kind, upper, tick, number, value, shapes, words = _BLOCK.unpack(head)
        if kind not in (_SPIKE, _EVENT, _SAMPLES):
            return
        yield kind, upper << 32 | tick, number, value, position + _BLOCK.size, shapes * words
        position = stream.seek(position + _BLOCK.size + 2 * shapes * words)


def _millivolts(head: bytes, gain: int, preamp: int) -> float:
    """Of one count. Early versions have 12 bits for ±5 V, and the first a preamplifier of 1000."""
    version, spike_bits, bits, largest = struct.unpack_from("<4xi194xBB2xH", head)
    if version < 103:
        bits, largest, preamp = 12, 5000, preamp if version == 102 else 1000
    return (
        largest / (2.0 ** ((bits or spike_bits) - 1) * gain * preamp) if gain * preamp else np.nan
    )


def _text(field: bytes) -> str:
    return decode(field.partition(b"\0")[0])
