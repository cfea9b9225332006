"""Samples laid out in records of one size, which covers EDF, BDF, ABF, .npy and raw binary.

The file is read through one small buffer and not mapped: mapped pages count as resident memory,
and a mapped file that shrinks kills the process.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ictal.io.locations import is_url
from ictal.io.remote_files import Stream, file_of, open_file
from ictal.io.source import Source, shrunk
from ictal.io.waiting import each

BLOCK_BYTES = 2**19  # a few of these stay in the processor's cache between a read and a copy
SEEK_BYTES = 2**15  # passing over this much costs as much as a seek
_LONG_RECORD = 8  # blocks; a record longer than this is read a channel at a time
INT24 = "<i3"
_LEAD = 8  # spare bytes before the samples in a buffer: 24-bit needs one, alignment the rest


def record_layout(
    header: int, encoding: str, counts: Sequence[int], signals: Sequence[int] | None = None
) -> dict[str, Any]:
    """`counts` has each signal's samples in a record; `signals` are those that are channels."""
    width = int(encoding[2:])
    positions = np.cumsum([0, *counts]) * width
    kept = range(len(counts)) if signals is None else signals
    return {
        "header": header,
        "encoding": encoding,
        "record_bytes": int(positions[-1]),
        "positions": [int(positions[signal]) for signal in kept],
        "counts": [counts[signal] for signal in kept],
    }


def opened(source: Source, records: range = range(0), share: float = 1.0) -> Stream:
    """`records` will be read in order, and this `share` of each."""
    start, size = source.layout["header"], source.layout["record_bytes"]
    run = range(start + records.start * size, start + records.stop * size)
    return open_file(file_of(source), run, share)


def fill(file: Stream, position: int, buffer: np.ndarray) -> None:
    """Fill a buffer of bytes from the file, or say that the file has shrunk."""
    file.seek(position)
    done = 0
    while done < len(buffer):
        count = file.readinto(buffer[done:].data)
        if not count:
            raise shrunk(file.name)
        done += count


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    """Put stored samples of channels of one rate, from `first` on, into the rows `out`."""
    layout = source.layout
    positions = [layout["positions"][column] for column in columns]
    count = layout["counts"][columns[0]]
    width = count * int(layout["encoding"][2:])
    wanted = range(min(positions), max(positions) + width)
    is_remote = is_url(source.path)
    if (layout["record_bytes"] if is_remote else len(wanted)) > _LONG_RECORD * BLOCK_BYTES:
        rows = zip(columns, out, strict=True)
        each(lambda row: _read_channel(source, first, *row), rows, at_once=is_remote)
        return
    records = range(first // count, -(-(first + len(out[0])) // count))
    with opened(source, records, len(columns) * width / layout["record_bytes"]) as file:
        for block, buffer, stride in _blocks(file, layout, records, wanted):
            for row, position in zip(out, positions, strict=True):
                at = position - wanted.start
                values = _view(buffer, layout["encoding"], at, len(block), stride, count)
                place(values, row, block.start * count - first)


def _blocks(
    file: Stream, layout: dict[str, Any], records: range, wanted: range
) -> Iterator[tuple[range, np.ndarray, int]]:
    """Runs of records, with a buffer that has each one's `wanted` bytes a stride apart."""
    size = layout["record_bytes"]
    stride = len(wanted) if size - len(wanted) > SEEK_BYTES else size
    # Each read and each copy may hand the interpreter to another thread, so they are few.
    step = max(min(_LONG_RECORD * BLOCK_BYTES // stride, len(records)), 1)
    buffer = np.empty(_LEAD + step * stride, np.uint8)
    for index in range(0, len(records), step):
        block, space = records[index : index + step], buffer[_LEAD:]
        position = layout["header"] + block.start * size + wanted.start
        if stride == size:
            fill(file, position, space[: (len(block) - 1) * size + len(wanted)])
        else:
            for number, row in enumerate(space.reshape(step, stride)[: len(block)]):
                fill(file, position + number * size, row)
        yield block, buffer, stride


def place(values: np.ndarray, row: np.ndarray, low: int) -> None:
    """Copy (records, count) to `row[low:]`, less whatever lies beyond either end."""
    high = low + values.size
    if low >= 0 and high <= len(row):
        row[low:high].reshape(values.shape)[...] = values
    else:
        row[max(low, 0) : high] = values.reshape(-1)[max(-low, 0) : len(row) - low]


def _read_channel(source: Source, first: int, column: int, row: np.ndarray) -> None:
    layout = source.layout
    count, width = layout["counts"][column], int(layout["encoding"][2:])
    buffer, done = np.empty(_LEAD + BLOCK_BYTES, np.uint8), 0
    while done < len(row):
        record, within = divmod(first + done, count)
        start = layout["header"] + record * layout["record_bytes"] + layout["positions"][column]
        run = range(start + within * width, start + min(count, within + len(row) - done) * width)
        with open_file(file_of(source), run) as file:
            for position in run[:: BLOCK_BYTES // width * width]:
                samples = min(run.stop - position, BLOCK_BYTES) // width
                fill(file, position, buffer[_LEAD:][: samples * width])
                row[done : done + samples] = _view(buffer, layout["encoding"], 0, 1, 0, samples)[0]
                done += samples


def _view(
    buffer: np.ndarray, encoding: str, position: int, records: int, size: int, count: int
) -> np.ndarray:
    """One channel as (records, count)."""
    position += _LEAD
    if encoding == INT24:
        # Four bytes that end with the sample's three; the shift drops the first and keeps the sign.
        return np.ndarray((records, count), "<i4", buffer, position - 1, (size, 3)) >> 8
    return np.ndarray((records, count), encoding, buffer, position, (size, int(encoding[2:])))
