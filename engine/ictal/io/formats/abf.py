"""Axon Binary Format 1 and 2: gap-free recordings, and sweeps at their true times."""

from __future__ import annotations

import math
from datetime import datetime, timedelta

import numpy as np

from ictal.errors import warn
from ictal.io.formats import PlainOptions
from ictal.io.formats.abf_header import BLOCK, Header, read_header
from ictal.io.formats.records import fill, opened, read_into, record_layout
from ictal.io.remote_files import File, Stream, file_size, file_stamp, open_file
from ictal.io.source import (
    MAX_RATE,
    MAX_STRETCHES,
    Annotation,
    Source,
    damaged,
    decode,
    joined_stretches,
    named_channels,
)

__all__ = ["describe", "read_annotations", "read_into"]

_GAP_FREE, _EPISODIC = 3, 5
_ENCODINGS = {0: "<i2", 1: "<f4"}
_TAG = np.dtype([("time", "<u4"), ("text", "S56"), ("kind", "<i2"), ("voice", "<i2")])


def describe(path: File, plain: PlainOptions) -> Source:
    stamp, size = file_stamp(path), file_size(path)
    with open_file(path) as file:
        header = read_header(file)
        _check(path, header)
        count, rate = len(header.inputs), _rate(header)
        layout = record_layout(header.data.position, _ENCODINGS[header.data_format], [1] * count)
        samples = _sample_count(path, header, (size - layout["header"]) // layout["record_bytes"])
        layout["tick"] = header.tick * 1e-6 or 1 / (rate * count)
        starts, lengths = _sweeps(file, size, header, samples, layout["tick"])
    whole_tags = max(size - header.tags.position, 0) // _TAG.itemsize
    layout["tags"] = [header.tags.position, min(header.tags.entries, whole_tags, MAX_STRETCHES)]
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
        stretches=joined_stretches(path, starts, lengths, rate),
        layout=layout,
        resolution=1e-3 if header.seconds % 1 else 1.0,
    )


def read_annotations(source: Source) -> list[Annotation]:
    position, count = source.layout["tags"]
    tags = np.zeros(count, _TAG)
    with opened(source) as file:
        fill(file, position, tags.view(np.uint8))
    times = _unwrapped(tags["time"]) * source.layout["tick"]
    texts = map(decode, tags["text"])
    return [Annotation(time, None, text) for time, text in zip(times.tolist(), texts, strict=True)]


def _check(path: File, header: Header) -> None:
    if header.data_format not in _ENCODINGS or not 1 <= header.mode <= 5:
        raise damaged(path, "its header names an unknown kind of sample or acquisition")
    if not 1e6 / MAX_RATE <= header.interval < 1e12 or not 0 <= header.tick < 1e12:
        raise damaged(path, f"it claims a sample every {header.interval:g} µs")
    if header.data.position < BLOCK:
        raise damaged(path, "its header does not say where the samples are")


def _rate(header: Header) -> float:
    """Exact, except that 333.33334 µs is 3 kHz as nearly as a float32 can say it."""
    scale = 1e6 / header.intervals_per_sample
    whole = round(scale / header.interval)
    is_whole = whole and np.float32(scale / whole) == header.interval
    return float(whole) if is_whole else scale / header.interval


def _sample_count(path: File, header: Header, held: int) -> int:
    claimed = header.data.entries // len(header.inputs)
    if held < 1:
        raise damaged(path, "it holds no samples")
    if not claimed:
        warn(f"{path} was not closed, or is still being written: its {held} samples are read.")
    elif held < claimed:
        warn(f"{path} is cut short: {held} of its {claimed} samples are there, and are read.")
    return min(claimed, held) or held


def _sweeps(
    file: Stream, size: int, header: Header, samples: int, tick: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each sweep's start in seconds and its length in samples."""
    table = _sweep_table(file, size, header)
    if table is not None:
        starts, lengths = table[0] * tick, table[1] // len(header.inputs)
    elif header.mode == _GAP_FREE or header.sweep_count <= 1:  # a gap-free count is left over
        starts, lengths = np.zeros(1), np.array([samples])
    elif header.mode == _EPISODIC and header.sweep_count <= MAX_STRETCHES:
        length, spare = divmod(header.data.entries, len(header.inputs) * header.sweep_count)
        if spare or not 0 < length < 2**32 or not math.isfinite(header.sweep_period):
            raise damaged(file.name, "its samples do not divide into the sweeps that it claims")
        period = max(header.sweep_period, length / _rate(header))
        starts, lengths = (
            np.arange(header.sweep_count) * period,
            np.full(header.sweep_count, length),
        )
    else:
        raise damaged(file.name, "the times of its sweeps are missing")
    return starts, np.diff(np.minimum(np.cumsum(lengths), samples), prepend=0)


def _sweep_table(file: Stream, size: int, header: Header) -> tuple[np.ndarray, np.ndarray] | None:
    """Starts in ticks and lengths in values, if the file has them and they fit its samples."""
    position, count = header.sweeps
    if not 0 < count <= MAX_STRETCHES or position + 8 * count > size:
        return None
    table = np.empty((count, 2), "<u4")
    fill(file, position, table.reshape(-1).view(np.uint8))
    for unit in (1.0, max(header.tick, 1.0)):  # event-driven files may scale their lengths
        lengths = np.rint(table[:, 1] / unit).astype(np.int64)
        if lengths.sum() == header.data.entries:
            return _unwrapped(table[:, 0]), lengths
    return None


def _unwrapped(ticks: np.ndarray) -> np.ndarray:
    """The 32-bit counter starts again every 15 hours at the usual 12.5 µs."""
    wide = ticks.astype(np.int64)
    return wide + 2**32 * np.cumsum(np.diff(wide, prepend=0) < -(2**31))


def _start(header: Header) -> datetime | None:
    year, month, day = header.date // 10000, header.date // 100 % 100, header.date % 100
    if 0 <= year < 100:
        year += 1900 if year >= 80 else 2000
    if not (1900 < year < 2300 and 0 <= header.seconds < 86400):
        return None
    try:
        return datetime(year, month, day) + timedelta(seconds=header.seconds)
    except ValueError:
        return None
