"""Open Source Instruments' telemetry archives: a header, a comment, and a receiver's messages.

Parsed here, because the maker's reader is part of a Tcl program and PyEcog's loads a whole file.
Nothing in a file lists its transmitters, their rates or its length. `survey.py` finds those, and
`ictal_kernels.cpu.telemetry` turns messages into samples. Those are on the receiver's clock, so as
a transmitter's crystal drifts, one is dropped or added every few minutes.
"""

from __future__ import annotations

import re
import struct
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time
from itertools import product
from typing import Any

import numpy as np

from ictal.io.formats import PlainOptions, read_annotations
from ictal.io.formats.shared.dates import month_number
from ictal.io.formats.shared.records import fill
from ictal.io.remote_files import File, Stream, file_of, file_size, file_stamp, open_file
from ictal.io.shared_reads import expected_of
from ictal.io.source import (
    Source,
    damaged,
    decode,
    header_bytes,
    may_begin,
    misnamed,
    named_channels,
    unfinished,
)

__all__ = ["describe", "read_annotations", "read_into"]

_HEADER = struct.Struct(">4sIII")  # the mark, where the metadata and messages begin, and a length
_LONGEST_METADATA = 2**20
_MARGIN = 1024  # messages on either side of a block that are read with it
_HEARD_WITHIN = 5  # seconds in which the slowest transmitter shows its rate
_ROUND = 512  # seconds
_TIME = r"(?P<time>\d\d:\d\d:\d\d)"
_CREATED = (
    rf"Created: +(?P<day>\d\d?)-(?P<month>\w+)-(?P<year>\d{{4}}) {_TIME}",
    rf"Created: +\w+ (?P<month>\w+) +(?P<day>\d\d?) {_TIME} (?P<year>\d{{4}})",
)


def describe(path: File, plain: PlainOptions) -> Source:
    from ictal.io.formats.ndf.survey import survey  # Numba is slow to import

    stamp, end = file_stamp(path), file_size(path)
    with open_file(path) as file:
        begin, metadata = _read_header(path, file, end)
    payload = re.search(r"<payload>\s*(\d{1,2})\s*</payload>", metadata)
    with open_file(path, range(begin, end)) as file:
        found = survey(file, range(begin, end), int(payload[1]) if payload else None)
    names, rates = tuple(map(str, found.rates)), tuple(map(float, found.rates.values()))
    start = _start(path.name, metadata)
    is_brief = sum(seconds for _, seconds in found.stretches) < _HEARD_WITHIN
    return Source(
        format="ndf",
        path=str(path),
        name=path.name,
        stamp=stamp,
        start=start,
        channels=named_channels(names, ("counts",) * len(names), rates),
        dtype="float32",
        gain=np.ones(len(names)),
        offset=np.zeros(len(names)),
        stretches=np.array(found.stretches, np.float64).reshape(-1, 2),
        layout={
            "message_bytes": found.size,
            "transmitters": [list(each) for each in found.rates.items()],
            "positions": [*found.positions, end],
            "clocks": found.clocks,
        },
        animals=names,
        counter=_unwrapped(found.counter, start) if start else None,
    ).awaiting("it is too short to tell its transmitters by" if is_brief else "")


def _read_header(path: File, file: Stream, end: int) -> tuple[int, str]:
    """Where the messages begin, and the metadata."""
    header = file.read(_HEADER.size)
    if not may_begin(header, b" ndf"):
        raise misnamed(path, "an NDF telemetry archive")
    header += header_bytes(file, _HEADER.size - len(header))
    _, metadata, messages, _ = _HEADER.unpack(header)
    if not metadata <= messages < end:
        fault = unfinished if metadata <= messages <= metadata + 16 * _LONGEST_METADATA else damaged
        raise fault(path, "it holds no messages where its header says that they begin")
    file.seek(metadata)
    text = file.read(min(messages - metadata, _LONGEST_METADATA))
    return messages, decode(text.partition(b"\0")[0])


def _start(name: str, metadata: str) -> datetime | None:
    """The name has Unix time after any prefix. The metadata has the computer's clock."""
    if seconds := re.findall(r"(?:(?<=M)\d|1)\d{9}(?!\d)", name):
        return datetime.fromtimestamp(int(seconds[-1]), UTC)
    for pattern in _CREATED:
        if found := re.search(pattern, metadata):
            with suppress(ValueError):
                month = month_number(found["month"])
                day = date(int(found["year"]), month, int(found["day"]))
                return datetime.combine(day, time.fromisoformat(found["time"]))
    return None


def _unwrapped(counter: float, start: datetime) -> float:
    """The receiver's counter goes round every few minutes, and the start says how often it has."""
    seconds = start.replace(tzinfo=UTC).timestamp()
    return counter + _ROUND * round((seconds - counter) / _ROUND)


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    """A block of about a minute is always decoded whole, so a sample is the same in any range.

    Transmitters whose reads are expected are decoded from the same bytes, and kept for them.
    """
    stop, (reads, kept) = first + len(out[0]), expected_of(source)
    blocks, edges = _blocks(source, columns[0], range(first, stop))
    rows = dict(zip(columns, out, strict=True))

    def place(column: int, block: int) -> np.ndarray:
        return rows[column][max(edges[block] - first, 0) : edges[block + 1] - first]

    def put(column: int, block: int, samples: np.ndarray) -> None:
        place(column, block)[:] = samples[max(first - edges[block], 0) : stop - edges[block]]

    wanted: dict[int, dict[int, np.ndarray | None]] = {}
    for block, column in product(blocks, rows):
        if (samples := kept.get((column, block))) is None:
            wanted.setdefault(block, {})[column] = place(column, block)
        else:
            put(column, block, samples)
        kept[column, block] = None  # which is not to be decoded ahead again
    for column, expected in reads if wanted else ():
        for block in wanted.keys() & _blocks(source, column, expected)[0]:
            if (column, block) not in kept:
                wanted[block][column] = None
    for column, block, samples in _decoded(source, wanted):
        if column not in rows:
            kept[column, block] = samples
        elif samples is not wanted[block][column]:
            put(column, block, samples)
    for column, row in zip(columns, out, strict=True):
        if row is not rows[column]:  # it was asked for twice
            row[:] = rows[column]


def _blocks(source: Source, column: int, samples: range) -> tuple[range, list[int]]:
    """Those that hold some of a transmitter's samples, and each block's first sample."""
    from ictal_kernels.cpu.telemetry import CLOCKS

    rate = source.layout["transmitters"][column][1]
    edges = [-(-clock * rate // CLOCKS) for clock in source.layout["clocks"]]
    stop = bisect_right(edges, samples.stop - 1, hi=len(edges) - 1)
    return range(bisect_right(edges, samples.start) - 1, stop), edges


def _decoded(
    source: Source, wanted: Mapping[int, Mapping[int, np.ndarray | None]]
) -> Iterator[tuple[int, int, np.ndarray]]:
    """Each block's wanted columns. The samples are put in the array given for them, if it fits."""
    from ictal.io.formats.ndf.survey import BLOCK_MESSAGES
    from ictal_kernels.cpu.telemetry import CLOCK_TICKS, TICKS, reconstruct
    from ictal_kernels.features.faults import Seconds

    size, positions, clocks = (source.layout[k] for k in ("message_bytes", "positions", "clocks"))
    held = {rate: Seconds.at(rate).held for rate in {r for _, r in source.layout["transmitters"]}}

    def bytes_of(block: int) -> range:
        own, following = positions[block : block + 2]
        after = min(following - own, 2 * BLOCK_MESSAGES * size) + _MARGIN * size
        before = min(own - positions[0], _MARGIN * size)
        return range(own - before, own + min(after, positions[-1] - own), size)

    def samples_of(column: int, block: int, data: np.ndarray, origin: int) -> np.ndarray:
        channel, rate = source.layout["transmitters"][column]
        period = TICKS // rate
        low, high = (-(-clock * CLOCK_TICKS // period) for clock in clocks[block : block + 2])
        delay, samples = low * period - clocks[block] * CLOCK_TICKS, wanted[block][column]
        if samples is None or not (
            len(samples) == high - low and samples.dtype == "f4" and samples.flags.c_contiguous
        ):
            samples = np.empty(high - low, "f4")
        reconstruct(data, size, origin, delay, channel, period, held[rate], work, samples)
        return samples

    if not (spans := [bytes_of(block) for block in wanted]):
        return
    most = max(map(len, spans)) + 1
    buffer, work = np.empty(most * size, np.uint8), np.empty((3, most), np.int32)
    with open_file(file_of(source), range(spans[0].start, spans[-1].stop), share=0.5) as file:
        for (block, columns), span in zip(wanted.items(), spans, strict=True):
            skip = (positions[block] - span.start) % size  # the block before may be out of step
            data = buffer[: (span.stop - span.start - skip) // size * size]
            fill(file, span.start + skip, data)
            origin = positions[block] - span.start - skip
            for column in columns:
                yield column, block, samples_of(column, block, data, origin)
