"""Pinnacle's `.pvfs`, as Sirenia and pypvfs write it.

Inside are an SQLite database of the channels and notes, and two files for each channel:

    NAME.index  a header, then the time and position of each chunk
    NAME.idat   the chunks: a marker and a time, float32 samples, and a checksum

Sirenia ends the signal, at a pause or for good, with a chunk of one NaN.

Parsed here and not by pypvfs, which opens a file for writing, makes temporary files beside it,
rewrites its database on closing, and makes a Python object of every sample's time.
"""

from __future__ import annotations

import math
import sqlite3
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ictal.errors import listed, warn
from ictal.io.formats import PlainOptions, say_cut_short
from ictal.io.formats.pinnacle.container import Container, Member
from ictal.io.formats.shared.records import BLOCK_BYTES
from ictal.io.formats.shared.runs import DRIFT, Run, read_runs, shared_stretches, stamped_runs
from ictal.io.remote_files import File, file_of, file_stamp
from ictal.io.source import (
    MAX_RATE,
    MAX_SECONDS,
    Annotation,
    Source,
    changed,
    damaged,
    decode,
    named_channels,
    shrunk,
    unfinished,
)

_INDEX_HEADER = struct.Struct("<I4xIf")  # a magic number, the channel's type and its rate
_INDEX_MAGIC, _FIRST_ENTRY = 0xFF01FF01, 1000
_MARKER = b"\xa5" * 8
_ENTRY = np.dtype(
    [
        ("marker", "V8"),
        ("second", "<i8"),
        ("part", "<f8"),
        ("", "V8"),
        ("at", "<i8"),
        ("sum", "<u4"),
    ]
)
_LEAD, _CHECKSUM = 32, 4  # bytes of a chunk before and after its samples
_EEG, _EMG = 1, 8  # types of channel
_SLOW = 50.0  # Hz; the samples of a slower channel do not make a time count as recorded
_PYPVFS_DEVICE = "test:000"  # pypvfs gives every file this, and its makers' own time zone
_LARGEST_DATABASE = 2**28
_YEAR_2200 = 7_258_118_400


class _Signal(NamedTuple):
    """One channel's chunks. Times are seconds from the Unix time `second`."""

    samples: Member
    second: int
    positions: np.ndarray  # of each chunk's first sample, in bytes
    firsts: np.ndarray  # its number, and after the last chunk the count of all
    runs: np.ndarray
    goes_back: bool

    def since(self, second: int, part: float = 0.0) -> np.ndarray:
        return self.runs + np.array([self.second - second - part, 0, 0, 0])

    def read(self, run: int, first: int, out: Sequence[Any]) -> None:
        for low in range(0, len(out[0]), BLOCK_BYTES // 4):
            row = out[0][low : low + BLOCK_BYTES // 4]
            ends = np.array([first + low, first + low + len(row) - 1])
            chunks = self.firsts.searchsorted(ends, "right") - 1
            begin, last = self.positions[chunks] + 4 * (ends - self.firsts[chunks])
            values = np.empty((last - begin) // 4 + 1, "<f4")
            self.samples.read_into(int(begin), values.view(np.uint8))
            later = np.s_[chunks[0] + 1 : chunks[1] + 1]
            places = [0, *((self.positions[later] - begin) // 4).tolist()]
            edges = [0, *(self.firsts[later] - ends[0]).tolist(), len(row)]
            for place, (start, stop) in zip(places, pairwise(edges), strict=True):
                row[start:stop] = values[place : place + stop - start]


def describe(path: File, plain: PlainOptions) -> Source:
    stamp, container = file_stamp(path), Container(path)
    tables = _tables(container, "channel_information", "information")
    rows, signals = _channels(container, stamp, tables[0])
    if not signals:
        raise unfinished(path)
    if not tables[0]:
        warn(f"{path} has lost its database, so it has no units or notes; its samples are read.")
    if any(signal.goes_back for signal in signals):
        warn(f"{path} has time stamps that go back, so what follows them is placed too late.")
    if any(signal.samples.is_cut for signal in signals):
        say_cut_short(path)
    rates, second = [row["rate"] for row in rows], signals[0].second
    stretches = shared_stretches(
        (list(map(Run._make, signal.since(second).tolist())), rate)
        for signal, rate in zip(signals, rates, strict=True)
        if rate >= min(_SLOW, max(rates))
    )
    part = stretches.item(0)
    stretches[:, 0] -= part
    names, units, devices = (
        tuple(str(row[key] or "") for row in rows) for key in ("name", "unit", "device_name")
    )
    channels = named_channels(names, units, tuple(rates))
    # Each amplifier is on one animal. What another kind of device adds goes with the first.
    amplifiers = sorted({d for d, row in zip(devices, rows, strict=True) if row["type"] == _EEG})
    animals = [d if d in amplifiers else amplifiers[0] for d in devices] if amplifiers[1:] else []
    zone = UTC if _PYPVFS_DEVICE in devices else _zone(tables[1])
    return Source(
        format="pinnacle",
        path=str(path),
        name=path.name,
        stamp=stamp,
        start=datetime.fromtimestamp(second, zone) + timedelta(seconds=part)
        if second > MAX_SECONDS
        else None,
        channels=channels,
        dtype="float32",
        gain=np.ones(len(rows)),
        offset=np.zeros(len(rows)),
        stretches=stretches,
        layout={
            "origin": [second, part],
            "signals": [
                [row["filename"], row["rate"], signal.samples.size]
                for row, signal in zip(rows, signals, strict=True)
            ],
            "ids": [str(row["id"]) for row in rows],
        },
        resolution=DRIFT,
        auxiliary=tuple(c.name for c, r in zip(channels, rows, strict=True) if r["type"] == _EMG),
        animals=tuple(animals),
    ).awaiting(_awaited(container, bool(tables[0]), [row["filename"] for row in rows]))


def _awaited(container: Container, has_database: bool, read: list[str]) -> str:
    lacking = [n for n in container.entries if n.endswith(".idat") and n[:-5] not in read]
    lacking += [] if has_database else ["experiment.db3"]
    is_cut = any(container.member(name).is_cut for name in lacking)
    return "it ends before its database or one of its channels" if is_cut else ""


def _channels(
    container: Container, stamp: str, table: list[dict[str, Any]]
) -> tuple[list[dict[str, Any]], list[_Signal]]:
    """Those with samples, each with its row of the database. Video has no index."""
    described = {str(row["filename"] or row["name"]).strip(): row for row in table}
    indexed = [name[:-6] for name in container.entries if name.endswith(".index")]
    rows, signals, lost = [], [], []
    for name in [name for name in described if name in indexed] or indexed:
        row = described.get(name) or defaultdict(str, name=name)
        header = container.member(f"{name}.index").read(0, _INDEX_HEADER.size)
        magic, kind, rate = _INDEX_HEADER.unpack(header.ljust(_INDEX_HEADER.size, b"\0"))
        rate = _exact_rate(rate if magic == _INDEX_MAGIC else 0.0, row)
        samples = container.member(f"{name}.idat")
        if rate and (signal := _signal(container.file, stamp, name, rate, samples.size)):
            rows.append(row | {"filename": name, "rate": rate, "type": row["type"] or kind})
            signals.append(signal)
        elif samples.claimed > _LEAD + _CHECKSUM:
            lost.append(str(row["name"]))
    lost += [
        str(row["name"]) for n, row in described.items() if n not in indexed and row["type"] == _EEG
    ]
    if lost and signals:
        warn(f"{container.file} lacks the samples or rate of {listed(lost)}; the rest is read.")
    return rows, signals


def _exact_rate(indexed: float, row: dict[str, Any]) -> float:
    """The index has it as float32, and the database with more digits. 0 if neither has one."""
    stated = _number(row["data_rate_float"] or row["data_rate"])
    if not 1e-6 < indexed <= MAX_RATE:
        return stated if 1e-6 < stated <= MAX_RATE else 0.0
    return (
        stated if math.isclose(stated, indexed, rel_tol=1e-7) else float(str(np.float32(indexed)))
    )


def _number(value: object) -> float:
    try:
        return float(str(value or 0).replace(",", "."))
    except ValueError:
        return math.nan


def _zone(information: list[dict[str, Any]]) -> timezone:
    """`timezone` is in hours, as in winter."""
    for row in information[:1]:
        if row["timezone"] != "" and abs(hours := _number(row["timezone"])) <= 14:
            return timezone(timedelta(minutes=round(60 * (hours + (row["is_dst"] == 1)))))
    return UTC


def _tables(container: Container, *names: str) -> list[list[dict[str, Any]]]:
    """The rows of each `experiment_NAME_table`. What a row lacks is blank."""
    for copy in ("experiment.db3", "experiment_backup.db3"):
        content = bytearray(container.member(copy).read(0, _LARGEST_DATABASE))
        content[18:20] = b"\1\1"  # one that claims a write-ahead log does not open in memory
        errors = (sqlite3.Error, UnicodeError, MemoryError)
        with suppress(*errors), closing(sqlite3.connect(":memory:")) as database:
            database.deserialize(bytes(content))
            database.text_factory, database.row_factory = decode, _row
            stored = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            present = {row["name"] for row in stored}
            if "experiment_channel_information_table" in present:
                return [
                    list(database.execute(f"SELECT * FROM {table}")) if table in present else []
                    for table in map("experiment_{}_table".format, names)
                ]
    return [[] for _ in names]


def _row(cursor: sqlite3.Cursor, values: tuple[Any, ...]) -> dict[str, Any]:
    cells = zip(cursor.description, values, strict=True)
    return defaultdict(str, {column[0]: value for column, value in cells if value is not None})


# A channel's chunks and their times


@lru_cache(maxsize=32)  # about 140 kB for each day of a channel
def _signal(file: File, stamp: str, name: str, rate: float, size: int) -> _Signal | None:
    """Of the first `size` bytes, so that a file that grows is read as it was described."""
    container = Container(file)
    index, samples = container.member(f"{name}.index"), container.member(f"{name}.idat")
    if samples.size < size:
        raise shrunk(file)
    samples = samples._replace(size=size)
    chunks = _chunks(index, samples)
    positions = chunks["at"] + _LEAD
    # What seem the last samples before a cut may be a checksum and part of a marker.
    end = size - (_CHECKSUM + len(_MARKER) if size < samples.claimed else 0)
    counts = (np.append(chunks["at"][1:] - _CHECKSUM, end) - positions) // 4
    chunks, positions, counts = chunks[counts > 0], positions[counts > 0], counts[counts > 0]
    if not len(chunks):
        return None
    if not (_has_time(chunks).all() and np.ptp(chunks["second"]) < MAX_SECONDS):
        raise damaged(file, "its time stamps are not those of a recording")
    second = int(chunks["second"][0])
    times = chunks["second"] - second + chunks["part"]
    spare = np.append(np.diff(times) - counts[:-1] / rate, 0.0)  # seconds after each chunk
    is_end = (counts == 1) & np.append(spare[:-1] > 0.5 / rate, True)
    for chunk in np.flatnonzero(is_end):
        at = int(positions[chunk])
        is_end[chunk] = math.isnan(*struct.unpack("<f", samples.read(at, at + 4)))
    # pypvfs is given its times. Sirenia takes them from the computer's clock as samples arrive.
    are_exact = not is_end.any() and counts[np.abs(spare) < 1e-6].sum() >= counts.sum() / 2
    slack = 0.5 / rate if are_exact else max(DRIFT, 2 / rate)
    overlaps = np.where(spare < -2 * max(DRIFT, 2 / rate), -spare, 0.0)
    times[1:] += overlaps.cumsum()[:-1]
    firsts = np.append(0, counts.cumsum())
    stamps = _unbroken(firsts, times, is_end, spare > slack, rate)
    runs = np.array(stamped_runs(stamps, rate, max(DRIFT, 2 / rate)), np.float64)
    return (
        _Signal(samples, second, positions, firsts, runs, bool(overlaps.any()))
        if len(runs)
        else None
    )


def _unbroken(
    firsts: np.ndarray, times: np.ndarray, is_end: np.ndarray, pauses: np.ndarray, rate: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    edges = [0, *(np.flatnonzero((is_end | pauses)[:-1]) + 1), len(times)]
    for low, high in pairwise(edges):
        if not is_end[high - 1]:
            end = times[high - 1] + (firsts[high] - firsts[high - 1]) / rate
            yield firsts[low : high + 1], np.append(times[low:high], end)
        elif high - low > 1:
            yield firsts[low:high], times[low:high]


def _has_time(chunks: np.ndarray) -> np.ndarray:
    second = chunks["second"]
    return (second >= 0) & (second < _YEAR_2200) & (np.abs(chunks["part"]) < MAX_SECONDS)


def _chunks(index: Member, samples: Member) -> np.ndarray:
    """Those that the index has right, then any that follow: after a crash, it lags behind."""
    content = index.read(_FIRST_ENTRY, index.size)
    chunks = np.frombuffer(content, _ENTRY, len(content) // _ENTRY.itemsize)
    starts = range(0, chunks.nbytes, _ENTRY.itemsize)
    sums = np.fromiter((zlib.crc32(content[at + 8 : at + 40]) for at in starts), np.uint32)
    steps = np.diff(chunks["at"], prepend=-_LEAD)
    is_right = (sums == chunks["sum"]) & (steps >= _LEAD) & (steps % 4 == 0)
    chunks = chunks[np.logical_and.accumulate(is_right & (chunks["at"] <= samples.size - _LEAD))]
    found, at = [], int(chunks["at"][-1]) + _LEAD if len(chunks) else 0
    for begin in range(at, samples.size, BLOCK_BYTES):
        content = samples.read(begin, begin + BLOCK_BYTES + _LEAD)
        while (
            begin <= (at := begin + content.find(_MARKER, max(at - begin, 0))) < begin + BLOCK_BYTES
        ):
            if at % 4:  # the checksum before it ends like a marker
                at += 1
                continue
            lead = content[at - begin :][:_LEAD].ljust(_LEAD, b"\0")
            found.append(lead + struct.pack("<qI", at, 0))
            at += _LEAD
    return np.concatenate([chunks, np.frombuffer(b"".join(found), _ENTRY)])


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    for column, row in zip(columns, out, strict=True):
        name, rate, size = source.layout["signals"][column]
        if not (signal := _signal(file_of(source), source.stamp, name, rate, size)):
            raise changed(source.path)
        runs = signal.since(*source.layout["origin"])
        read_runs(source.stretches, rate, runs, first, [row], signal.read)


def read_annotations(source: Source) -> list[Annotation]:
    """Sirenia repeats a note for each channel, and an excerpt keeps the notes of the whole."""
    ids, (second, part) = source.layout["ids"], source.layout["origin"]
    others = set(ids) - {ids[source.signal(column)] for column in range(len(source.channels))}
    notes = []
    for row in _tables(Container(file_of(source)), "annotation")[0]:
        onset, end = (
            _number(row[f"{edge}_time_seconds"])
            - second
            - part
            + _number(row[f"{edge}_time_sub_seconds"])
            for edge in ("start", "end")
        )
        duration = round(end - onset, 6) if 1e-5 < end - onset < MAX_SECONDS else None
        kind = "" if row["type"] in ("Annotation", "Automatic") else row["type"]
        text = ": ".join(dict.fromkeys(str(each) for each in (kind, row["comment"]) if each))
        is_inside = -1 - (duration or 0) <= onset <= source.duration + 1
        if is_inside and str(row["channel_id"]) not in others:
            notes.append(Annotation(round(onset, 6), duration, text or "Annotation"))
    return list(dict.fromkeys(notes))
