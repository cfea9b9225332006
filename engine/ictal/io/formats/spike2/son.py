"""CED's SON files, of 32 bits (.smr) and of 64 (.smrx): where each channel's blocks lie.

Parsed here because sonpy ends the whole process on some damaged files and has no wheel for some
platforms, and because Neo refuses a file that is cut short or whose channels pause apart.
"""

from __future__ import annotations

import os
import struct
from collections.abc import Iterator
from enum import IntEnum
from itertools import islice
from typing import NamedTuple

import numpy as np

from ictal.io.remote_files import File, Stream
from ictal.io.source import MAX_CHANNELS, damaged, may_begin, misnamed, unfinished


class Kind(IntEnum):
    """Of the channels that are read. The others are unused, or hold spikes' shapes or values."""

    ADC = 1
    FALLING = 2
    RISING = 3
    LEVEL = 4
    MARKER = 5
    TEXT = 8
    REAL_WAVE = 9


_READ = frozenset(Kind)
_WAVE_BYTES: dict[int, int] = {Kind.ADC: 2, Kind.REAL_WAVE: 4}
_BLOCK = 2**16  # bytes, in a 64-bit file


class SonChannel(NamedTuple):
    number: int
    kind: int
    title: bytes
    unit: bytes
    step: int  # ticks from one sample to the next
    scale: float
    offset: float
    item_bytes: int
    starts_low: bool = True
    blocks: np.ndarray = np.empty((0, 3), np.int64)  # first tick, count and position of the items


class SonFile(NamedTuple):
    tick: float  # seconds
    tick_bytes: int
    date: tuple[int, ...]  # at tick 0: hundredths, second, minute, hour, day, month and year
    channels: list[SonChannel]
    is_whole: bool


def read_index(file: File, stream: Stream) -> SonFile:
    size = stream.seek(0, os.SEEK_END)
    head = _bytes(stream, 0, 2048)
    try:
        if may_begin(head, b"S64pl"):
            son = _index_64(stream, head, size)
        elif 1 <= int.from_bytes(head[:2], "little") <= 9:
            son = _index_32(stream, head, size)
        else:
            raise misnamed(file, "a Spike2 file")
    except struct.error:
        raise unfinished(file, "it ends inside its header") from None
    except ValueError as error:
        raise damaged(file, str(error)) from None
    if not 0 < son.tick < 1e3:
        raise damaged(file, f"its clock ticks every {son.tick:g} s")
    return son


def _bytes(stream: Stream, position: int, count: int) -> bytes:
    stream.seek(position)
    return stream.read(count) or b""


def _held(blocks: np.ndarray, item_bytes: int, size: int) -> np.ndarray:
    """Without the items that lie beyond the end of the file."""
    ticks, counts, positions = blocks.reshape(-1, 3).T
    counts = np.minimum(counts, (size - positions) // item_bytes)
    return np.stack([ticks, counts, positions], axis=1)[counts > 0]


# 32 bits: each of a channel's blocks points to the next


def _index_32(stream: Stream, head: bytes, size: int) -> SonFile:
    version, units, adc_ticks, count, base = struct.unpack_from("<h18xHH6xH12xd", head)
    if count > MAX_CHANNELS:
        raise ValueError(f"it claims {count} channels")
    sector = 512 if version == 9 else 1
    channels, is_whole = [], True
    for number in range(count):
        entry = _bytes(stream, 512 + 140 * number, 140)
        first, last, extra, step, title, kind, scale, offset, unit, divide = struct.unpack(
            "<6xii2xH84xi2x10p4xBxff6pH", entry
        )
        if kind not in _READ:
            continue
        item_bytes = _WAVE_BYTES.get(kind) or {Kind.MARKER: 8, Kind.TEXT: 8 + extra}.get(kind, 4)
        step = step if version >= 6 else divide * adc_ticks
        about = (title, unit, step, scale, offset, item_bytes, bool(entry[124]))
        blocks = np.fromiter(_chain(stream, first, sector), (np.int64, 3))
        channels.append(SonChannel(number, kind, *about, _held(blocks, item_bytes, size)))
        is_whole &= np.array_equal(blocks[blocks[:, 1] > 0], channels[-1].blocks)
        is_whole &= last <= 0 or last * sector + 20 in blocks[-1:, 2]
    tick = units * (base if version >= 6 else 1e-6)
    return SonFile(tick, 4, struct.unpack_from("<6BH", head, 52), channels, is_whole)


def _chain(stream: Stream, pointer: int, sector: int) -> Iterator[tuple[int, int, int]]:
    """The header counts blocks too, but in 16 bits that a long recording overflows."""
    seen: set[int] = set()
    while pointer > 0 and len(head := _bytes(stream, pointer * sector, 20)) == 20:
        if pointer in seen:
            raise ValueError("its blocks lead in a circle")
        seen.add(pointer)
        following, tick, count = struct.unpack("<4xii6xH", head)
        yield tick, count, pointer * sector + 20
        pointer = following


# 64 bits: every block says whose it is, so a file without its index can be read too


def _index_64(stream: Stream, head: bytes, size: int) -> SonFile:
    tick, table, strings, count, entry_bytes = struct.unpack_from("<d8x4I", head, 32)
    extensions, end = struct.unpack_from("<IQ", head, 996)
    if count > MAX_CHANNELS:
        raise ValueError(f"it claims {count} channels")
    header = _bytes(stream, 0, _BLOCK) + b"".join(
        _bytes(stream, min(position, size) + 16, _BLOCK - 16)
        for position in struct.unpack_from("<128Q", head, 1024)[:extensions]
    )
    # A title, a unit and a comment for each channel, and the file's comments.
    texts = dict(enumerate(islice(_strings(header, strings), 3 * count + 16), 1))
    # A channel that was deleted and used again leaves old blocks, under an earlier use's number.
    channels: dict[tuple[int, int], SonChannel] = {}
    for number in range(count):
        item_bytes, use, kind, title, unit, step, scale, offset = struct.unpack_from(
            "<32xI8xHB5xII4xq8xdd", header, table + number * entry_bytes
        )
        if kind in _READ:
            item_bytes = _WAVE_BYTES.get(kind) or max(item_bytes, 16 if kind >= Kind.LEVEL else 8)
            about = (texts.get(title, b""), texts.get(unit, b""), step, scale, offset, item_bytes)
            channels[number, use] = SonChannel(number, kind, *about)
    found: dict[tuple[int, int], list[tuple[int, int, int]]] = {key: [] for key in channels}
    for position in range(_BLOCK, size - 31, _BLOCK):
        parent, number, use, items, first = struct.unpack("<QHHIq", _bytes(stream, position, 24))
        is_index = parent >> 8 & 7
        if is_index or not items or not (channel := channels.get((number, use))):
            continue
        if channel.kind in _WAVE_BYTES:
            found[number, use] += _pieces(stream, position, items, channel.item_bytes)
        elif items * channel.item_bytes < _BLOCK:
            found[number, use].append((first, items, position + 16))
    indexed = [
        each._replace(blocks=_held(np.array(sorted(found[key]), np.int64), each.item_bytes, size))
        for key, each in channels.items()
    ]
    return SonFile(tick, 8, struct.unpack_from("<6BH", head, 24), indexed, size == end)


def _strings(header: bytes, position: int) -> Iterator[bytes]:
    """Each has a count of its uses, and if it has any, text and a zero in words of 4 bytes."""
    (count,) = struct.unpack_from("<4xI", header, position)
    position += 8
    for _ in range(count):
        (uses,) = struct.unpack_from("<I", header, position)
        position += 4
        length = max(header.find(b"\0", position) - position, 0) if uses else 0
        yield header[position : position + length]
        position += length // 4 * 4 + 4 if uses else 0


def _pieces(stream: Stream, block: int, count: int, width: int) -> Iterator[tuple[int, int, int]]:
    """A block of samples has a piece for each unbroken run."""
    position = block + 16
    for _ in range(count):
        if len(head := _bytes(stream, position, 16)) < 16:
            return
        tick, samples = struct.unpack("<qI4x", head)
        yield tick, samples, position + 16
        position += 16 + -(-samples * width // 8) * 8
        if position > block + _BLOCK:
            raise ValueError("one of its blocks claims more samples than it can hold")
