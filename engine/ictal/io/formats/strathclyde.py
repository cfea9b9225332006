"""WinWCP's sweeps (.wcp) and WinEDR's unbroken recordings (.edr), which share a text header.

Parsed here because Neo drops the sweeps' times and gains, the markers and the order in which
channels are stored, and refuses a file that is cut short or has a micro sign.
"""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from ictal.errors import IctalError, warn
from ictal.io.formats import PlainOptions, read_annotations, say_cut_short, say_lacking
from ictal.io.formats.shared import records
from ictal.io.formats.shared.code_pages import decode_all
from ictal.io.formats.shared.dates import hour_of_day, readings
from ictal.io.formats.shared.timing import exact_rate, seconds_at
from ictal.io.remote_files import File, file_of, file_size, file_stamp, open_file
from ictal.io.source import (
    MAX_SECONDS,
    Source,
    damaged,
    joined_stretches,
    misnamed,
    named_channels,
    unfinished,
)

__all__ = ["describe", "read_annotations", "read_into"]

_SECTOR = 512
_MOST_CHANNELS = 128
_DATE = re.compile(r"(\d{1,4})\D{1,2}(\d\d?)\D{1,2}(\d{1,4})\D+(\d\d?)\D(\d\d)\D(\d\d)([.,]\d+)?")


class _Header(dict[str, str]):
    def __init__(self, path: File) -> None:
        with open_file(path) as file:
            text = (file.read(2**15) or b"").partition(b"\0")[0]
        for line in decode_all(text.splitlines()):
            key, _, value = line.partition("=")
            self.setdefault(key, value.removeprefix("="))  # some versions write two
        self.path = path
        # The header is as long as NBH says, and never under two sectors.
        stated = int(found[1]) if (found := re.search(rb"(?m)^NBH=+ *(\d{1,6})\b", text)) else 0
        if re.match(rb"[A-Z]+(=|\Z)", text) and file_size(path) < max(stated, 2 * _SECTOR):
            raise unfinished(path, "it ends inside its header")
        if "NC" not in self:
            raise misnamed(path, "a WinWCP or WinEDR file")

    def number(self, key: str, default: float = math.nan) -> float:
        value = math.nan
        with suppress(ValueError):
            value = float(self[key].replace(",", ".")) if key in self else default
        if not abs(value) < 1e15:
            raise damaged(self.path, f"its {key} is {self.get(key, '')[:40]!r}")
        return value

    def count(self, key: str, default: float = math.nan) -> int:
        return max(int(self.number(key, default)), 0)

    def each(self, key: str, default: float = math.nan) -> np.ndarray:
        return np.array([self.number(f"{key}{n}", default) for n in range(self.count("NC"))])


def describe(path: File, plain: PlainOptions) -> Source:
    header = _Header(path)
    count = header.count("NC")
    places = [header.count(f"YO{n}", n) for n in range(min(count, _MOST_CHANNELS))]
    if not count or len(places) < count or max(places) >= count:
        raise damaged(path, f"its {count} channels cannot be told apart")
    with np.errstate(all="ignore"):  # a scale that is not a number is refused later
        rate, fields = (_sweeps if "NBD" in header else _unbroken)(path, header)
    fields["layout"] |= records.record_layout(
        fields["layout"]["header"], "<i2", [1] * count, places
    )
    names, units = (
        tuple(header.get(f"{key}{n}", "") for n in range(count)) for key in ("YN", "YU")
    )
    channels = named_channels(names, units, (rate,) * count)
    return Source(
        "strathclyde", str(path), path.name, file_stamp(path), channels=channels, **fields
    )


def _whole(path: File, first: int, size: int, claimed: int) -> int:
    """How many sweeps, or samples of every channel, the file holds."""
    held, spare = divmod(file_size(path) - first, size or math.inf)
    if held < 1:
        raise unfinished(path)
    if held < claimed or (spare and not claimed):
        say_cut_short(path)
    elif 0 < claimed < held:
        warn(f"{path} holds more than its header says, as when still being written; all is read.")
    return int(held)


def _unbroken(path: File, header: _Header) -> tuple[float, dict[str, Any]]:
    count, first = header.count("NC"), header.count("NBH", 2048)
    samples = _whole(path, first, 2 * count, header.count("NP", 0) // count)
    rate = _rate(path, header.number("DT") / (1000 if header.get("TU") == "ms" else 1))
    full_scale = header.number("ADCMAX", 2047) + 1
    gain = header.number("AD") / (header.each("YCF") * header.each("YAG", 1) * full_scale)
    notes = [
        [header.number(key), None, header.get(f"MKTXT{key[5:]}") or "Marker"]
        for key in header
        if key.startswith("MKTIM")
    ]
    say_lacking(
        "WinEDR files",
        "their pauses, or any start but when the file was made",
        "clock times are early by however long the recording waited",
    )
    return rate, {
        "start": _start(path, header.get("CTIME", ""), is_local=True),
        "dtype": "int16",
        "gain": gain,
        "offset": -header.each("YZ", 0) * gain,
        "stretches": np.array([[0.0, samples / rate]]),
        "layout": {"header": first, "annotations": notes},
    }


def _sweeps(path: File, header: _Header) -> tuple[float, dict[str, Any]]:
    """Before its samples, each sweep has its time, interval, ranges in volts and marker."""
    count = header.count("NC")
    first = header.count("NBH", 1024)
    first *= _SECTOR if first < _SECTOR else 1  # older versions count it in sectors
    lead, data = header.count("NBA", 2) * _SECTOR, header.count("NBD") * _SECTOR
    samples, form = data // (2 * count), struct.Struct(f"<16x{2 + count}f16s")
    if lead < form.size or not samples:
        raise damaged(path, "its sweeps have no room for their header or their samples")
    positions = first + (lead + data) * np.arange(
        _whole(path, first, lead + data, header.count("NR", 0))
    )
    buffer, rows = np.empty(form.size, np.uint8), []
    with open_file(path) as file:
        for position in positions.tolist():
            records.fill(file, position, buffer)
            rows.append(form.unpack(buffer.data))
    table = np.array([row[:-1] for row in rows])
    times, intervals, ranges = table[:, 0], table[:, 1], table[:, 2:]
    rate = _rate(path, float(np.median(intervals)))
    if not (np.abs(intervals * rate - 1) < 1e-3).all():
        raise IctalError(f"{path} has sweeps at different rates; export each kind from WinWCP.")
    if not ((np.abs(times) < MAX_SECONDS).all() and np.isfinite(ranges / ranges[-1]).all()):
        raise damaged(path, "a sweep's time or range is not a usable number")
    times = np.array([float(str(each)) for each in times.astype("f4")])  # as they were meant
    stretches = joined_stretches(path, times - times[0], np.full(len(rows), samples), rate)
    onsets = seconds_at(stretches, rate, np.arange(len(rows)) * samples).tolist()
    texts = decode_all([row[-1].partition(b"\0")[0] for row in rows])
    notes = [[at, None, text] for at, text in zip(onsets, texts, strict=True) if text]
    is_steady = (ranges == ranges[-1]).all()
    return rate, {
        "start": _start(path, header.get("RTIME", ""), later=round(times.item(0), 3)),
        "dtype": "int16" if is_steady else "float32",
        "gain": ranges[-1] / header.number("ADCMAX", 2047) / header.each("YG"),
        "offset": np.zeros(count),
        "stretches": stretches,
        "layout": {
            "header": first,
            "sweep": [lead, data, samples],
            "ranges": None if is_steady else ranges[-1].tolist(),
            "annotations": [note for note in notes if str(note[2]).isprintable()],
        },
    }


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    layout = source.layout
    if "sweep" not in layout:
        records.read_into(source, columns, first, out)
        return
    lead, data, samples = layout["sweep"]
    for sweep in range(first // samples, -(-(first + len(out[0])) // samples)):
        position, low = layout["header"] + sweep * (lead + data), sweep * samples - first
        rows = [row[max(low, 0) : low + samples] for row in out]
        alone = replace(source, layout=layout | {"header": position + lead})
        records.read_into(alone, columns, max(-low, 0), rows)
        if last := layout["ranges"]:  # the amplifier's gain was changed between sweeps
            with open_file(file_of(source)) as file:
                records.fill(file, position + 24, ranges := np.empty(4 * len(last), np.uint8))
            for column, row in zip(columns, rows, strict=True):
                row *= ranges.view("<f4").item(column) / last[column]


def _rate(path: File, interval: float) -> float:
    """Both programs keep the interval in 32 bits."""
    if not (rate := exact_rate(interval, 2**-23)):
        raise damaged(path, f"its sampling interval is {interval:g} s")
    return rate


def _start(path: File, text: str, later: float = 0.0, is_local: bool = False) -> datetime | None:
    """The day comes first, unless `is_local`: then it is as the computer wrote dates."""
    if not (found := _DATE.search(text)):
        return None
    first, middle, last, hour, *rest = map(int, found.groups()[:6])
    later += float((found[7] or "0").replace(",", "."))
    half = re.search(r"(?i)\b([ap])\.?m", text)
    hour = hour_of_day(hour, half[1] if half else "")
    moments = readings(first, middle, last, hour, *rest, later=later, month_first=bool(half))
    if (is_local or half) and len(moments) > 1:
        warn(
            f"{path} is dated {text!r}, which is taken for {moments[0]:%d %B %Y}; if that is "
            "wrong, give its start in a --subjects table."
        )
    return moments[0] if moments else None
