"""Spike2: its channels, start and notes. `son.py` finds them in either kind of file."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ictal.io.formats import PlainOptions, say_cut_short
from ictal.io.formats.shared import scattered
from ictal.io.formats.shared.code_pages import decode_all
from ictal.io.formats.shared.dates import clock
from ictal.io.formats.shared.events import are_notes
from ictal.io.formats.shared.records import fill
from ictal.io.formats.shared.scattered import Wave
from ictal.io.formats.shared.timing import exact_rate
from ictal.io.formats.spike2.son import Kind, SonChannel, SonFile, read_index
from ictal.io.remote_files import File, Stream, file_of, file_stamp, on_disk, open_file
from ictal.io.source import Annotation, Source, damaged, unfinished

_COUNTS_A_UNIT = 6553.6  # of a 16-bit sample, at a scale of 1


def describe(path: File, plain: PlainOptions) -> Source:
    with on_disk(path) as local:
        son, waves = _indexed(path, local, file_stamp(local))
    declared = sum(each.kind in (Kind.ADC, Kind.REAL_WAVE) for each in son.channels)
    if not waves:
        fault = unfinished if declared or not son.is_whole else damaged
        raise fault(path, "it holds no waveform channel with samples")
    if not son.is_whole:
        say_cut_short(path)
    source = scattered.source_of("spike2", path, waves)
    hundredths, *parts = son.date
    later = round(hundredths / 100 + source.layout["origin"], 2)
    return replace(
        source, start=clock(*parts[::-1], later=later), resolution=0.01 if hundredths else 1.0
    ).awaiting(scattered.awaited(waves, declared, son.is_whole))


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    with on_disk(file := file_of(source)) as local:
        _, waves = _indexed(file, local, file_stamp(local))
        scattered.read_waves(source, local, waves, columns, first, out)


def read_annotations(source: Source) -> list[Annotation]:
    with on_disk(file := file_of(source)) as local, open_file(local) as stream:
        son, _ = _indexed(file, local, file_stamp(local))
        channels = (each for each in son.channels if _holds_notes(each, source.duration))
        notes = [note for channel in channels for note in _notes(stream, son, channel)]
    texts, origin = decode_all([text for *_, text in notes]), source.layout["origin"]
    return [
        Annotation(round(at * son.tick - origin, 9), round(ticks * son.tick, 9) or None, text)
        for (at, ticks, _), text in zip(notes, texts, strict=True)
    ]


@lru_cache(maxsize=4)
def _indexed(file: File, local: Path, stamp: str) -> tuple[SonFile, list[Wave]]:
    with open_file(local) as stream:
        son = read_index(file, stream)
    integers, floats = (
        [_wave(son, each) for each in son.channels if each.kind == kind and len(each.blocks)]
        for kind in (Kind.ADC, Kind.REAL_WAVE)
    )
    if son.tick_bytes == 8:
        return son, scattered.in_groups(integers, _times) + floats
    return son, scattered.in_groups(integers + floats, _scaling)


def _times(wave: Wave) -> Any:
    return wave.times[0], round(wave.times[-1] + (wave.counts[-1] - 1) / wave.rate, 9), -wave.rate


def _scaling(wave: Wave) -> Any:
    return wave.rate, wave.encoding, wave.unit, wave.gain, wave.offset


def _wave(son: SonFile, channel: SonChannel) -> Wave:
    ticks, counts, positions = channel.blocks.T
    title, unit = decode_all([channel.title, channel.unit])
    scale = ("<i2", channel.scale / _COUNTS_A_UNIT, channel.offset)
    return Wave(
        channel.number,
        title,
        unit,
        exact_rate(channel.step * son.tick),
        *(scale if channel.kind == Kind.ADC else ("<f4", 1.0, 0.0)),
        ticks * son.tick,
        counts,
        positions,
    )


def _holds_notes(channel: SonChannel, seconds: float) -> bool:
    if channel.kind in (Kind.ADC, Kind.REAL_WAVE):
        return False
    is_typed = channel.kind == Kind.TEXT or channel.title.lower() == b"keyboard"
    return is_typed or are_notes(
        decode_all([_title(channel)])[0], channel.blocks[:, 1].sum(), seconds
    )


def _title(channel: SonChannel) -> bytes:
    return channel.title.strip() or b"Channel %d" % (channel.number + 1)


def _notes(stream: Stream, son: SonFile, channel: SonChannel) -> Iterator[tuple[int, int, bytes]]:
    """Each one's tick, length in ticks and text."""
    title = _title(channel)
    items = list(_items(stream, son, channel))
    if channel.kind == Kind.LEVEL:  # each time that it is high is a note
        rises = items[0][1][:1] != b"\0" if items and son.tick_bytes == 8 else channel.starts_low
        edges = [tick for tick, _ in items[0 if rises else 1 :]]
        pairs = list(pairwise(edges + edges[-1:]))[::2]
        yield from ((rise, fall - rise, title) for rise, fall in pairs)
        return
    for tick, rest in items:
        # Four codes follow the tick, and any text follows as many bytes again as the tick has.
        text = rest[son.tick_bytes :].partition(b"\0")[0].strip()
        if channel.kind == Kind.MARKER:
            text = rest[:1] if 32 < rest[0] < 127 else b"%s %d" % (title, rest[0])
        yield tick, 0, text or title


def _items(stream: Stream, son: SonFile, channel: SonChannel) -> Iterator[tuple[int, bytes]]:
    """Each one's tick, and the bytes after it."""
    for _, count, position in channel.blocks.tolist():
        fill(stream, position, buffer := np.empty(count * channel.item_bytes, np.uint8))
        for item in map(bytes, buffer.reshape(count, -1)):
            yield int.from_bytes(item[: son.tick_bytes], "little"), item[son.tick_bytes :]
