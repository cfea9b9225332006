"""A signal as CSV: a row a sample and a column a channel. It is parsed whole, into memory."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ictal.errors import IctalError
from ictal.io.formats import PlainOptions, read_annotations, unreadable
from ictal.io.remote_files import File, file_of, file_size, file_stamp, on_disk, open_file
from ictal.io.source import MAX_CHANNELS, Source, damaged, plain_source
from ictal.io.tables import HEADER_WITHIN, MAX_BYTES, decoded

__all__ = ["describe", "is_table", "read_annotations", "read_into"]

_NUMBER = re.compile(r"[+-]?(\d{1,40}([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?|nan", re.IGNORECASE)
_TIME = re.compile(r"(t|time|timestamps?|seconds|sample|index)([ _(\[].*)?|", re.IGNORECASE)
_TABLE_WORD = re.compile(
    r"\b(subject|animal|file|onset|start|offset|end|stop|duration|region|channel)\b", re.IGNORECASE
)


def is_table(path: File) -> bool:
    """Whether a CSV among recordings is labels or the like: its header says so."""
    try:
        with open_file(path) as file:
            start = file.read(2**14)
    except OSError:
        return False
    lines = decoded(start).splitlines()
    return any(len(set(_TABLE_WORD.findall(line))) >= 2 for line in lines if line[:1] != "#")


def describe(path: File, plain: PlainOptions) -> Source:
    stamp, rate = file_stamp(path), plain.sample_rate or 0.0
    names, values, times = _parsed(path, stamp)
    if times is not None:
        _check_times(path, times, rate)
    return plain_source(
        "text", path, stamp, names=names, rate=rate, samples=values.shape[1], dtype=values.dtype
    )


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    try:
        values = _parsed(file_of(source), source.stamp)[1]
    except OSError as error:
        raise unreadable(source.path, error) from error
    if max(columns) >= len(values) or first + len(out[0]) > values.shape[1]:
        raise IctalError(f"{source.path} has shrunk since it was opened; run the command again.")
    for row, column in zip(out, columns, strict=True):
        row[:] = values[column, first : first + len(row)]


def _check_times(path: File, times: np.ndarray, rate: float) -> None:
    """A time column must count evenly, in samples or in s, ms or µs at the given rate."""
    known = np.flatnonzero(np.abs(times) < 1e30)  # a sample that is missing may have no time
    if len(known) < 2:
        return
    elapsed, counted = times[known] - times[known[0]], known - known[0]
    step = elapsed[-1] / counted[-1]
    even = np.abs(elapsed - step * counted).max() <= 2 * abs(step)
    if not even or not any(np.isclose(step * rate, [1, 1e3, 1e6, rate], rtol=0.01)):
        raise IctalError(
            f"The time column of {path} does not advance evenly at {rate:g} Hz; correct "
            "--sample-rate, or add empty rows for the samples that are missing."
        )


@lru_cache(maxsize=2)
def _parsed(path: File, stamp: str) -> tuple[list[str], np.ndarray, np.ndarray | None]:
    if file_size(path) > MAX_BYTES:
        raise IctalError(f"{path} is over 256 MiB, too large for CSV; save it as .npy or EDF.")
    with on_disk(path) as copy:
        content = copy.read_bytes()
    text = io.StringIO(decoded(content).rstrip(), None)
    try:
        delimiter, names = _find_samples(text)
        timed = len(names) > 1 and any(names) and bool(_TIME.fullmatch(names[0]))
        decimal = "," if delimiter != "," and "," in text.getvalue()[text.tell() :] else "."
        table = pd.read_csv(
            text, sep=delimiter, decimal=decimal, header=None, skip_blank_lines=False,
            names=range(len(names) + 1), index_col=False, low_memory=False,
        )  # fmt: skip
        if table.pop(len(names)).notna().any():
            raise ValueError("a row has more cells than there are channels")
        times = _as_numbers(table.pop(0)) if timed else None
        values = table.to_numpy(np.float64).T
    except (ValueError, OverflowError, csv.Error) as error:
        cause = " ".join(str(error).split())[:120]
        raise damaged(path, f"it is not a row of numbers for each sample ({cause})") from None
    return names[timed:], values, times


def _as_numbers(times: pd.Series) -> np.ndarray:
    """A time column of numbers, of h:mm:ss, or of ISO dates and times."""
    if times.dtype.kind in "iuf":
        return times.to_numpy(np.float64)
    if "-" in str(times.iloc[0]):
        moments = pd.to_datetime(times, format="ISO8601", utc=True)
        return (moments - moments.iloc[0]).dt.total_seconds().to_numpy()
    return np.unwrap(pd.to_timedelta(times).dt.total_seconds().to_numpy(), period=86400)


def _find_samples(text: io.StringIO) -> tuple[str, list[str]]:
    """Leave `text` at the first row of numbers; give the delimiter and the names above it."""
    above = ""
    for _ in range(HEADER_WITHIN):
        position, line = text.tell(), text.readline()
        delimiter = next((each for each in "\t;" if each in line), ",")
        cells = [cell.strip() for cell in line.rstrip().rstrip(delimiter).split(delimiter)]
        numbers = all(_NUMBER.fullmatch(cell) for cell in cells[1:] or cells if cell)
        if numbers and any(cells) and not line.startswith("#"):
            text.seek(position)
            names = [name.strip() for name in next(csv.reader([above], delimiter=delimiter), [])]
            if max(len(cells), len(names)) > MAX_CHANNELS or 0 < len(names) < len(cells):
                raise ValueError(f"{len(cells)} columns stand under {len(names)} names")
            return delimiter, names or [""] * len(cells)
        if line.strip() and not line.startswith("#"):
            above = line.rstrip().rstrip(",;")
    raise ValueError("no such row is near its start")
