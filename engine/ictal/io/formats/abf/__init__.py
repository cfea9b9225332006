"""Axon Binary Format 1 and 2: gap-free recordings, and sweeps at their true times.

The samples, sweeps and tags are read here and not by pyABF, because any range of a growing or
damaged file must be read in bounded memory, at its exact rate. `header.py` uses pyABF for the rest.
"""

from __future__ import annotations

import copy
import math
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ictal.errors import IctalError, warn
from ictal.io.array import checksum
from ictal.io.formats import PlainOptions, read_notes
from ictal.io.formats.shared.dates import clock
from ictal.io.formats.shared.records import fill, opened, read_into, record_layout
from ictal.io.recording import Recording
from ictal.io.remote_files import File, Stream, file_size, file_stamp, open_file
from ictal.io.source import (
    MAX_RATE,
    MAX_STRETCHES,
    Annotation,
    Source,
    damaged,
    decode,
    holding_type,
    joined_stretches,
    named_channels,
    unfinished,
)

if TYPE_CHECKING:
    from ictal.io.formats.abf.header import Header

__all__ = ["describe", "from_pyabf", "read_annotations", "read_into"]

_GAP_FREE, _EPISODIC = 3, 5
_ENCODINGS = {0: "<i2", 1: "<f4"}
_TAG = np.dtype([("time", "<u4"), ("text", "S56"), ("kind", "<i2"), ("voice", "<i2")])
_COMPARED = 2**18  # samples at a time


def describe(path: File, plain: PlainOptions) -> Source:
    from ictal.io.formats.abf.header import read_header  # reading samples needs no pyABF

    stamp, size = file_stamp(path), file_size(path)
    with open_file(path) as file:
        header = read_header(file)
        _check(path, header)
        table = _sweep_table(file, size, header)
    count = len(header.inputs)
    layout = record_layout(header.data.position, _ENCODINGS[header.data_format], [1] * count)
    samples = _sample_count(path, header, (size - layout["header"]) // layout["record_bytes"])
    whole_tags = max(size - header.tags.position, 0) // _TAG.itemsize
    layout["tags"] = [header.tags.position, min(header.tags.entries, whole_tags, MAX_STRETCHES)]
    # The sweeps' times follow the samples, and are written as the file is closed.
    is_closed = header.data.entries > 0
    lacks_times = not len(table) and (
        header.sweeps.entries > 1 or not (is_closed or header.mode == _GAP_FREE)
    )
    is_regular = header.mode == _GAP_FREE or (is_closed and header.mode == _EPISODIC)
    cause = "the times of its sweeps are missing" if lacks_times else ""
    if lacks_times and header.sweep_count > 1 and not is_regular:
        raise unfinished(path, cause)
    return _source(path, stamp, header, samples, table, layout).awaiting(cause)


def _source(
    path: File, stamp: str, header: Header, samples: int, table: np.ndarray, layout: dict[str, Any]
) -> Source:
    count, rate = len(header.inputs), _rate(header)
    names, units, amplification, offset = zip(*header.inputs, strict=True)
    scaled = header.data_format == 0
    with np.errstate(all="ignore"):  # a scale that is not finite is refused with the other limits
        gain = header.volts_per_step / np.array(amplification)
    return Source(
        format="abf",
        path=str(path),
        name=path.name,
        stamp=stamp,
        start=_start(header),
        channels=named_channels(names, units, (rate,) * count),
        dtype="int16" if scaled else "float32",
        gain=gain if scaled else np.ones(count),
        offset=np.array(offset) if scaled else np.zeros(count),
        stretches=joined_stretches(path, *_sweeps(path, header, samples, table), rate),
        layout=layout | {"tick": _tick(header), "protocol": header.protocol},
        resolution=1e-3 if header.seconds % 1 else 1.0,
    )


def read_annotations(source: Source) -> list[Annotation]:
    """pyABF drops the accents of tags, and mistimes those of ABF 1."""
    position, count = source.layout["tags"]
    tags = np.zeros(count, _TAG)
    with opened(source) as file:
        fill(file, position, tags.view(np.uint8))
    return _notes(tags["time"], list(map(decode, tags["text"])), source.layout["tick"])


def _notes(ticks: np.ndarray, texts: list[str], tick: float) -> list[Annotation]:
    times = (_unwrapped(ticks) * tick).tolist()
    return [Annotation(time, None, text) for time, text in zip(times, texts, strict=True)]


def _check(path: File, header: Header) -> None:
    if header.data_format not in _ENCODINGS or not 1 <= header.mode <= 5:
        raise damaged(path, "its header names an unknown kind of sample or acquisition")
    if not 1e6 / MAX_RATE <= header.interval < 1e12 or not 0 <= header.tick < 1e12:
        raise damaged(path, f"it claims a sample every {header.interval:g} µs")
    if header.data.position < 512:
        raise damaged(path, "its header does not say where the samples are")


def _tick(header: Header) -> float:
    return header.tick * 1e-6 or 1 / (_rate(header) * len(header.inputs))


def _rate(header: Header) -> float:
    """Exact, except that 333.33334 µs is 3 kHz as nearly as a float32 can say it."""
    scale = 1e6 / header.intervals_per_sample
    whole = round(scale / header.interval)
    is_whole = whole and np.float32(scale / whole) == header.interval
    return float(whole) if is_whole else scale / header.interval


def _sample_count(path: File, header: Header, held: int) -> int:
    claimed = header.data.entries // len(header.inputs)
    if held < 1:
        raise unfinished(path)
    if not claimed:
        warn(f"{path} was not closed, or is still being written: its {held} samples are read.")
    elif held < claimed:
        warn(f"{path} is cut short: {held} of its {claimed} samples are there, and are read.")
    return min(claimed, held) or held


def _sweeps(
    path: File, header: Header, samples: int, table: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each sweep's start in seconds and its length in samples."""
    # Event-driven files may scale their lengths.
    scaled = (np.rint(table[:, 1] / unit).astype(np.int64) for unit in (1, max(header.tick, 1)))
    fitting = [values for values in scaled if values.sum() == header.data.entries]
    if fitting and len(table):
        starts, lengths = _unwrapped(table[:, 0]) * _tick(header), fitting[0] // len(header.inputs)
    elif header.mode == _GAP_FREE or header.sweep_count <= 1:  # a gap-free count is left over
        starts, lengths = np.zeros(1), np.array([samples])
    elif header.mode == _EPISODIC and header.sweep_count <= MAX_STRETCHES:
        length, spare = divmod(header.data.entries, len(header.inputs) * header.sweep_count)
        if spare or not 0 < length < 2**32 or not math.isfinite(header.sweep_period):
            raise damaged(path, "its samples do not divide into the sweeps that it claims")
        period = max(header.sweep_period, length / _rate(header))
        starts, lengths = (
            np.arange(header.sweep_count) * period,
            np.full(header.sweep_count, length),
        )
    else:
        raise damaged(path, "the times of its sweeps are missing")
    return starts, np.diff(np.minimum(np.cumsum(lengths), samples), prepend=0)


def _sweep_table(file: Stream, size: int, header: Header) -> np.ndarray:
    """Rows of start in ticks and length in values, if all are there. pyABF has only ABF 2's."""
    position, count = header.sweeps
    is_whole = 0 < count <= MAX_STRETCHES and position + 8 * count <= size
    table = np.empty((count if is_whole else 0, 2), "<u4")
    if is_whole:
        fill(file, position, table.reshape(-1).view(np.uint8))
    return table if table.any() else table[:0]  # zeros are those of a copy that is not yet filled


def _unwrapped(ticks: np.ndarray) -> np.ndarray:
    """The 32-bit counter starts again every 15 hours at the usual 12.5 µs."""
    wide = ticks.astype(np.int64) % 2**32
    return wide + 2**32 * np.cumsum(np.diff(wide, prepend=0) < -(2**31))


def _start(header: Header) -> datetime | None:
    year, month, day = header.date // 10000, header.date // 100 % 100, header.date % 100
    if 0 <= year < 100:
        year += 1900 if year >= 80 else 2000
    return clock(year, month, day, later=header.seconds) if 0 <= header.seconds < 86400 else None


# A `pyabf.ABF` as an input


def from_pyabf(abf: Any) -> str | Recording:
    """Its file's path; or its samples, if they are no longer those of a file."""
    from ictal.io.formats.abf.header import held_header, read_header

    path, header = Path(abf.abfFilePath), held_header(abf)
    if not hasattr(abf, "data"):
        return str(path)
    values = np.asarray(abf.data)
    shape = (abf.channelCount, abf.dataPointCount // abf.channelCount)
    if values.shape != shape or values.dtype.kind not in "iuf":
        raise IctalError(
            f"The data of {path.name} are no longer {shape[0]} channel(s) of {shape[1]} numbers, "
            "so their times are unknown; give ictal.open the array itself, with sample_rate=."
        )
    on_file = None
    with suppress(OSError, IctalError), open_file(path) as file:
        found = read_header(file)
        # Another recording may have taken its name.
        if (found.seconds, found.data.entries) == (header.seconds, header.data.entries):
            on_file = describe(path, PlainOptions())
            if _is_unchanged(abf, values, file):
                return str(path)
    source, notes = (on_file, read_notes(on_file)) if on_file else _held(abf, header)
    in_memory = replace(
        source,
        format="memory",
        path=path.name,
        stamp=checksum(values),
        dtype=holding_type(values.dtype),
        gain=np.ones(len(values)),
        offset=np.zeros(len(values)),
        layout={"annotations": list(map(list, notes)), "protocol": source.layout["protocol"]},
        values=values,
    )
    return Recording.of(in_memory, path.stem)


def _is_unchanged(abf: Any, values: np.ndarray, file: Stream) -> bool:
    """pyABF loads them again, a block at a time, so that the rounding is the same."""
    again = copy.copy(abf)
    for first in range(0, values.shape[1], _COMPARED):
        block = values[:, first : first + _COMPARED]
        again.dataPointCount = block.size
        try:
            again._loadAndScaleData(file)
        except ValueError:  # the file has been cut short since
            return False
        if not np.array_equal(again.data, block, equal_nan=True):
            return False
        again.dataByteStart += block.size * abf.dataPointByteSize
    return True


def _held(abf: Any, header: Header) -> tuple[Source, list[Annotation]]:
    """From the object alone."""
    path, table = Path(abf.abfFilePath), np.empty((0, 2))
    if abf.abfVersion["major"] == 2:
        table = np.array([abf._synchArraySection.lStart, abf._synchArraySection.lLength]).T
        # It has turned the tags' ticks into seconds, at its own truncated rate.
        its_tick = header.tick * 1e-6 or 1 / (abf.dataRate * abf.channelCount)
        ticks = np.rint(np.array(abf.tagTimesSec) / its_tick)
    else:
        ticks = np.array(abf._headerV1.lTagTime)
        if abf.sweepCount > 1:
            warn(
                f"{path} is gone and pyABF does not keep the times of ABF 1 sweeps, so they are "
                "joined end to end; put the file back if there were pauses between them."
            )
            header = header._replace(sweep_count=1)
    source = _source(path, "", header, abf.dataPointCount // abf.channelCount, table, {})
    texts = [decode(text.encode()) for text in abf.tagComments]
    return source, _notes(ticks, texts, _tick(header))
