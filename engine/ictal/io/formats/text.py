"""A signal as CSV: a row a sample and a column a channel."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ictal.errors import IctalError, warn
from ictal.io.formats import PlainOptions, read_annotations, say_cut_short
from ictal.io.formats.shared.code_pages import decode_all
from ictal.io.formats.shared.text_lines import (
    Lines,
    cells_of,
    filled_lines,
    numbers_in,
    opening,
    table_of,
)
from ictal.io.remote_files import File, file_of, file_size, file_stamp
from ictal.io.source import (
    MAX_CHANNELS,
    MAX_SECONDS,
    Source,
    changed,
    damaged,
    plain_source,
    unfinished,
)
from ictal.io.tables import HEADER_WITHIN

__all__ = ["describe", "is_table", "read_annotations", "read_into"]

_NUMBER = re.compile(rb"[+-]?(\d{1,40}([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?|nan", re.IGNORECASE)
_TIME = re.compile(r"(t|time|timestamps?|seconds|sample|index)([ _(\[].*)?|", re.IGNORECASE)
_CLOCK = re.compile(rb'"?(\d{4}-\d\d-\d\d[T ])?\d+:\d\d:\d\d')
_TABLE_WORD = re.compile(
    rb"\b(subject|animal|file|onset|start|offset|end|stop|duration|region|channel)\b", re.IGNORECASE
)
_LABCHART = re.compile(rb"^\w+=[\t,;]|[\t,;]#\* ")
_ENDED = re.compile(rb"(?m)^[^#\s].*\n")
_RAMP = 100  # rows that show a column to be a count


def is_table(path: File) -> bool:
    """Whether a CSV among recordings is labels or the like: its header says so."""
    try:
        lines = opening(path).splitlines()
    except OSError:
        return False
    return any(len(set(_TABLE_WORD.findall(line))) >= 2 for line in lines if line[:1] != b"#")


def describe(path: File, plain: PlainOptions) -> Source:
    stamp, rate = file_stamp(path), plain.sample_rate or 0.0
    try:
        lines, layout, names, samples = _indexed(path)
        clock = _check_rows(lines, layout, len(names), samples)
    except (ValueError, OverflowError, csv.Error) as error:
        cause = re.sub(r" in line \d+", "", " ".join(str(error).split()))[:120]
        # A heading and part of a row are all that a file has when it is begun.
        is_begun = file_size(path) < 2**14 and len(_ENDED.findall(opening(path))) < 2
        fault = unfinished if is_begun else damaged
        raise fault(path, f"it is not a row of numbers for each sample ({cause})") from None
    source = plain_source(
        "text", path, stamp, names=names, rate=rate, samples=samples, dtype=np.dtype(np.float64),
        layout=layout,
    )  # fmt: skip
    source = source.awaiting("its first row has no end" if samples == 1 and lines.unended else "")
    if clock is None:
        return source
    if not layout["timed"]:
        # It stays a channel, so that the others keep their names and numbers.
        if not clock.is_even(rate):
            warn(
                f"The first column of {path} looks like times, but does not advance evenly at "
                f"{rate:g} Hz; check --sample-rate, and export LabChart's files with block headers."
            )
        return replace(source, auxiliary=(source.channels[0].name,))
    if not clock.is_even(rate):
        raise IctalError(
            f"The time column of {path} does not advance evenly at {rate:g} Hz; correct "
            "--sample-rate, or add empty rows for the samples that are missing."
        )
    start = clock.start(rate)
    return replace(source, start=start, resolution=1e-3 if start and rate > 1 else 1.0)


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    file = file_of(source)
    layout = source.layout if "lines" in source.layout else _missing_layout(file, source.stamp)
    begin, done = layout["first"] + first, 0
    cells = [column + layout["timed"] for column in columns]
    for piece in Lines(file, layout["lines"]).read(begin, begin + len(out[0])):
        try:
            values = numbers_in(piece, layout["delimiter"], cells)
        except ValueError:
            raise changed(file) from None
        for row, own in zip(out, values, strict=True):
            row[done : done + len(own)] = own
        done += values.shape[1]


@lru_cache(maxsize=64)
def _missing_layout(path: File, stamp: str) -> dict[str, Any]:
    """Release 0.1.0 stored none."""
    try:
        return _indexed(path)[1]
    except (ValueError, csv.Error):
        raise changed(path) from None


def _indexed(path: File) -> tuple[Lines, dict[str, Any], list[str], int]:
    """Its lines, its layout, the channels' names and the number of samples."""
    lines, stop = Lines(path), 0
    for line, piece in lines.scan():
        stop = line + filled if (filled := filled_lines(piece)) else stop
    first, delimiter, names = _find_samples(lines, stop)
    is_named_time = any(names) and _TIME.fullmatch(names[0])
    timed = len(names) > 1 and bool(is_named_time or _CLOCK.match(lines.line(first)))
    # Many programs end a whole file without a newline.
    if filled_lines(lines.unended) and stop - first > 1:
        rows = lines.unended.rstrip(b"\0"), lines.line(stop - 2)
        last, before = (cells_of(row, delimiter) for row in rows)
        is_cut = len(last) < len(before) or rows[0] != lines.unended
        if is_cut or re.search(rb"(^|[\de])[e+-]$|^na?$", last[-1].lower()):
            stop -= 1
            say_cut_short(path)
    layout = {"lines": lines.layout, "first": first, "delimiter": delimiter, "timed": timed}
    return lines, layout, names[timed:], stop - first


def _find_samples(lines: Lines, stop: int) -> tuple[int, str, list[str]]:
    """The first row of numbers, the delimiter, and the names above it."""
    above = b""
    rows = (row for piece in lines.read(0, stop) for row in piece.split(b"\n")[:-1])
    for number, line in enumerate(islice(rows, HEADER_WITHIN)):
        mark = next((each for each in (b"\t", b";") if each in line), b",")
        cells = [cell.strip() for cell in line.rstrip().rstrip(mark).split(mark)]
        numbers = all(_NUMBER.fullmatch(cell) for cell in cells[1:] or cells if cell)
        if numbers and any(cells) and not line.startswith(b"#"):
            if _LABCHART.search(above):
                raise ValueError("it looks like a LabChart export without whole block headers")
            names = decode_all(cells_of(above, mark.decode()))
            if max(len(cells), len(names)) > MAX_CHANNELS or 0 < len(names) < len(cells):
                raise ValueError(f"{len(cells)} columns stand under {len(names)} names")
            return number, mark.decode(), names or [""] * len(cells)
        if line.strip() and not line.startswith(b"#"):
            above = line.rstrip().rstrip(b",;")
    raise ValueError("no such row is near its start")


def _check_rows(lines: Lines, layout: dict[str, Any], channels: int, rows: int) -> _Clock | None:
    """Every cell must be a number. Gives the first column's times, if it has any."""
    delimiter, timed = layout["delimiter"], layout["timed"]
    width, clock, done = channels + timed, _Clock() if timed else None, 0
    for piece in lines.read(layout["first"], layout["first"] + rows):
        decimal = "," if delimiter != "," and b"," in piece else "."
        table = table_of(piece, delimiter, width + 1, decimal=decimal)
        if table.pop(width).notna().any():
            raise ValueError("a row has more cells than there are channels")
        values = table.iloc[:, int(timed) :].to_numpy(np.float64)
        if not done and not timed and channels > 1 and _is_ramp(values[:, 0]):
            clock = _Clock()
        if clock:
            clock.add(done, table[0])
        done += len(table)
    return clock


def _is_ramp(values: np.ndarray) -> bool:
    """As the times of a file without headings are, even if rounded or begun again."""
    values = np.where(np.abs(values) < 1e30, values, np.nan)
    first = values[:_RAMP]
    if len(first) < _RAMP // 10 or np.mean(np.diff(values) < 0) > 1 / _RAMP:
        return False
    line, step = np.linspace(first[0], first[-1], len(first), retstep=True)
    return bool(step > 0 and np.abs(first - line).max() <= step)


class _Clock:
    """A column of numbers, of h:mm:ss, or of ISO dates and times, seen a piece at a time."""

    def __init__(self) -> None:
        self._first: pd.Timestamp | None = None
        self._points: list[tuple[int, float]] = []  # row and time: each piece's ends and extremes

    def add(self, row: int, column: pd.Series) -> None:
        column = column.reset_index(drop=True).dropna()  # a missing sample may have no time
        times = self._as_numbers(column)
        known = np.abs(times) < 1e30
        rows, times = column.index.to_numpy()[known] + row, times[known]
        if len(rows):
            astray = times - np.interp(rows, rows[[0, -1]], times[[0, -1]])
            chosen = sorted({0, int(astray.argmin()), int(astray.argmax()), len(rows) - 1})
            self._points += zip(rows[chosen].tolist(), times[chosen].tolist(), strict=True)

    def _as_numbers(self, times: pd.Series) -> np.ndarray:
        if times.dtype.kind in "iuf" or times.empty:
            return times.to_numpy(np.float64)
        if "-" in str(times.iloc[0]):
            moments = pd.to_datetime(times, format="ISO8601", utc=True)
            self._first = self._first or pd.Timestamp(times.iloc[0])
            origin = pd.to_datetime(self._first, utc=True)
            return (moments - origin).dt.total_seconds().to_numpy()
        before = [time for _, time in self._points[-1:]]
        seconds = pd.to_timedelta(times).dt.total_seconds().to_numpy()
        return np.unwrap(np.r_[before, seconds], period=86400)[len(before) :]

    def is_even(self, rate: float) -> bool:
        """Whether it counts evenly, in samples or in s, ms or µs at this rate."""
        if len(self._points) < 2:
            return True
        counted, elapsed = (np.array(self._points) - self._points[0]).T
        step = elapsed[-1] / counted[-1]
        even = np.abs(elapsed - step * counted).max() <= 2 * abs(step)
        return bool(even and any(np.isclose(step * rate, [1, 1e3, 1e6, rate], rtol=0.01)))

    def start(self, rate: float) -> datetime | None:
        if not (self._first and self._points and 1800 < self._first.year < 2300):
            return None
        before = timedelta(seconds=min(self._points[0][0] / rate, MAX_SECONDS))
        return self._first.to_pydatetime(warn=False) - before
