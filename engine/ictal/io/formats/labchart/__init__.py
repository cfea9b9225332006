"""LabChart's text export: blocks of rows, each under lines such as `Interval=` and `Range=`.

A row is any time and date, a cell for each channel, and any comments. Opening a file counts its
lines and parses a few of each block's. `header.py` says what a block's header means.
"""

from __future__ import annotations

import csv
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from ictal.errors import warn
from ictal.intervals import to_samples
from ictal.io.channels import conversion, volts
from ictal.io.formats import PlainOptions, reader, say_cut_short, say_lacking
from ictal.io.formats.labchart.header import DATE, HEADER_LINE, Header, moment_of, seconds_in
from ictal.io.formats.shared.code_pages import decode_all
from ictal.io.formats.shared.text_lines import Lines, cells_of, filled_lines, numbers_in, opening
from ictal.io.formats.shared.timing import uneven
from ictal.io.remote_files import File, file_of, file_stamp
from ictal.io.source import (
    MAX_CHANNELS,
    Annotation,
    Channel,
    Source,
    damaged,
    may_begin,
    named_channels,
    unfinished,
    unique_names,
)

__all__ = ["describe", "read_annotations", "read_into", "recognises"]

_MAX_RUNS = 2**16
_SAMPLED = 2**15  # rows at the start of a block that show which channels are slower
_JUDGED = 100  # rows that show which columns there are
_KEYS = re.compile(rb'(?im)^"?(interval|channeltitle|timeformat|exceldatetime)=')
_COMMENTS = re.compile(rb"#(?:\*|\d+ )[^\n]*")  # `#*` is on all channels, and `#2` on the second
_COMMENT_MARK = re.compile(rb"#\*|(?:^|[\t,;\"])#\d+ ")


class _Column(NamedTuple):
    """Where a block keeps a channel. A slower one has a value only in `every` so many rows."""

    cell: int
    every: int
    phase: int
    factor: float = 1.0  # to the unit that the channel has in its first block


class _Run(NamedTuple):
    """Rows without a pause."""

    line: int
    rows: int
    rate: float
    at: float  # seconds, as `Header.first_sample` gives them
    columns: list[tuple[str, str, _Column]]  # with their names and units


@dataclass
class _Block:
    header: list[bytes]
    line: int = 0
    rows: int = 0


def recognises(path: File) -> bool:
    start = opening(path)
    return len(set(_KEYS.findall(start))) > 1 or (
        bool(start) and may_begin(start, b"Interval=\t", b"ChannelTitle=")
    )


def describe(path: File, plain: PlainOptions) -> Source:
    stamp, lines = file_stamp(path), Lines(path)
    blocks, has_comments = _find_blocks(lines)
    runs: list[_Run] = []
    header, is_dated = None, True
    try:
        for block in blocks:
            header = Header(block.header, header)
            is_dated &= header.date is not None
            runs += _Rows(lines, block, header, plain).runs(_MAX_RUNS - len(runs))
    except (ValueError, OverflowError, csv.Error) as error:
        raise damaged(path, " ".join(str(error).split())[:160]) from None
    assert header
    runs, starts = _placed(path, runs, is_dated)
    start = moment_of(runs[0].at) if is_dated else None
    channels, kinds = _merged(path, runs)
    is_brief = sum(run.rows for run in runs) < _JUDGED
    distinct = {kind: number for number, kind in enumerate(dict.fromkeys(kinds))}
    return Source(
        format="labchart",
        path=str(path),
        name=path.name,
        stamp=stamp,
        start=start,
        channels=channels,
        dtype="float32",
        gain=np.ones(len(channels)),
        offset=np.zeros(len(channels)),
        stretches=np.array([starts, [run.rows / run.rate for run in runs]]).T.copy(),
        layout={
            "lines": lines.layout,
            "delimiter": header.delimiter,
            "has_comments": has_comments,
            "rates": [channel.rate for channel in channels],
            "columns": [[column and list(column) for column in kind] for kind in distinct],
            "runs": [[*run[:3], distinct[kind]] for run, kind in zip(runs, kinds, strict=True)],
        },
        resolution=1e-3 if start and start.microsecond else 1.0,
    ).awaiting("it has too few rows to tell its channels by" if is_brief else "")


def _find_blocks(lines: Lines) -> tuple[list[_Block], bool]:
    """Those that have rows, and whether there may be comments."""
    blocks: list[_Block] = []
    has_comments = False
    for line, piece in lines.scan():
        if lines.unended:  # LabChart ends every row
            break
        has_comments |= b"#" in piece
        parts = HEADER_LINE.split(piece) if b"=" in piece else [piece]  # rows, header line, rows…
        for number, part in enumerate(parts):
            if number % 2:
                if not blocks or blocks[-1].rows:
                    blocks.append(_Block([]))
                blocks[-1].header.append(part)
            elif blocks and (filled := filled_lines(part, b",;")):
                if not blocks[-1].rows:
                    blank = len(part) - len(part.lstrip(b"\r\n"))
                    blocks[-1].line = line + part.count(b"\n", 0, blank)
                blocks[-1].rows = line + filled - blocks[-1].line
            line += part.count(b"\n") if len(parts) > 1 else 0
        if len(blocks) > _MAX_RUNS or (blocks and len(blocks[-1].header) > _MAX_RUNS):
            raise damaged(lines.file, f"it has more than {_MAX_RUNS} blocks")
    whole = [block for block in blocks if block.rows]
    if not whole:
        raise unfinished(lines.file)
    if filled_lines(lines.unended) or not blocks[-1].rows:
        say_cut_short(lines.file)
    return whole, has_comments


class _Rows:
    """One block's. Its methods raise ValueError with the cause."""

    def __init__(self, lines: Lines, block: _Block, header: Header, plain: PlainOptions) -> None:
        self._lines, self._block, self._header = lines, block, header
        self._rate = header.rate(plain.sample_rate)
        text = b"".join(lines.read(block.line, block.line + min(block.rows, _JUDGED)))
        header.settle_delimiter(text)
        rows = [self._cells(row) for row in text.split(b"\n")[:-1]]
        dates = [at for at, cell in enumerate(rows[0][:2]) if DATE.fullmatch(cell)]
        self._date = next((found[0] for cell in rows[0][:2] if (found := DATE.match(cell))), b"")
        self._time_cell = 1 if dates == [0] else 0
        self._unit = self._unit_of_time(rows)
        # A blank last cell may be an empty channel, or the place for comments.
        filled = max(max((n for n, cell in enumerate(r, 1) if cell), default=0) for r in rows)
        filled, cells = filled - len(dates), len(rows[0]) - len(dates)
        count = len(header.titles) or filled - bool(self._unit and filled > 1)
        self._is_timed = filled > count or bool(self._unit and cells > count)
        self._cells_of_channels = range(first := len(dates) + self._is_timed, first + count)
        if filled > count + 1 or not 0 < count <= MAX_CHANNELS or max(map(len, rows)) < count:
            raise ValueError(f"its line {block.line + 1} has {filled} cells for {count} channels")

    def _cells(self, row: bytes) -> list[bytes]:
        return cells_of(_COMMENTS.sub(b"", row), self._header.delimiter)

    def _unit_of_time(self, rows: list[list[bytes]]) -> float | None:
        """In seconds, if the column that would hold the times advances as they do."""
        cells = [b"".join(row[self._time_cell :][:1]) for row in (rows[0], rows[-1])]
        if b":" in cells[0]:
            return 1.0
        elapsed, expected = (
            seconds_in(cells[1]) - seconds_in(cells[0]),
            (len(rows) - 1) / self._rate,
        )
        units = (1.0, 1e-3, 1e-6, 60.0, 3600.0)
        return next((unit for unit in units if abs(elapsed * unit - expected) < expected / 4), None)

    def runs(self, most: int) -> Iterator[_Run]:
        block, columns = self._block, list(self._columns())
        first = self._time(0) if self._is_timed else None
        start = self._header.first_sample(self._lines.file, first, self._date)
        pauses = self._pauses() if self._is_timed else ()
        row = 0
        for count, (stop, pause) in enumerate(chain(pauses, [(block.rows, 0.0)])):
            if count >= most:
                raise ValueError(f"it has more than {_MAX_RUNS} pauses")
            own = [(n, u, c._replace(phase=(c.phase - row) % c.every)) for n, u, c in columns]
            yield _Run(block.line + row, stop - row, self._rate, start, own)
            start += (stop - row) / self._rate + pause
            row = stop

    def _columns(self) -> Iterator[tuple[str, str, _Column]]:
        block, header, cells = self._block, self._header, self._cells_of_channels
        rows = min(block.rows, _SAMPLED, 64 * _SAMPLED // len(cells))
        pieces = self._lines.read(block.line, block.line + rows)
        known = np.hstack([np.isfinite(_numbers(each, header.delimiter, cells)) for each in pieces])
        names = unique_names(header.titles or [""] * len(cells))
        for name, unit, cell, own in zip(
            names, header.units(len(cells)), cells, known, strict=True
        ):
            filled = np.flatnonzero(own)
            if unit is None and not len(filled):  # switched off
                continue
            steps = np.diff(filled)
            is_regular = len(steps) > 1 and np.gcd.reduce(steps) == np.median(steps)
            every = int(steps.min()) if is_regular else 1
            yield name, unit or "", _Column(cell, every, int(filled[0]) % every if every > 1 else 0)

    def _time(self, row: int) -> float:
        line = self._block.line + row
        cell = b"".join(self._cells(self._lines.line(line))[self._time_cell :][:1])
        if not abs(seconds := seconds_in(cell) * (self._unit or 1.0)) < 1e12:
            raise ValueError(f"its line {line + 1} does not begin with a time")
        return seconds

    def _pauses(self) -> Iterator[tuple[int, float]]:
        """Each row that follows a pause, and how long that is."""
        for low, high in uneven(0, self._block.rows - 1, lambda *ends: not self._pause(*ends)):
            if high - low != 1 or (pause := self._pause(low, high)) < 0:
                raise ValueError(
                    f"near line {self._block.line + high + 1} its times do not advance at "
                    f"{self._rate:g} Hz, as when a block has lost its header"
                )
            yield high, pause

    def _pause(self, low: int, high: int) -> float:
        """The seconds between two rows that their count does not explain."""
        begin, end = self._time(low), self._time(high)
        pause = end - begin - (high - low) / self._rate
        if self._header.is_time_of_day:
            pause = (pause + 43200) % 86400 - 43200
        # Times are rounded to the millisecond, or to as few as six digits.
        slack = max(0.5 / self._rate, 1.5e-3) + 1e-5 * min(max(abs(begin), abs(end)), 1e6)
        return pause if abs(pause) > slack else 0.0


def _placed(path: File, runs: list[_Run], is_dated: bool) -> tuple[list[_Run], list[float]]:
    """In order of time, and the seconds at which each starts."""
    in_order = sorted(runs, key=lambda run: run.at)  # files may have been appended in any order
    if is_dated and all(b.at - a.at > a.rows / a.rate - 1 for a, b in pairwise(in_order)):
        runs = in_order
    starts, late = [0.0], 0.0
    for earlier, later in pairwise(runs):
        stated, end = later.at - runs[0].at, starts[-1] + earlier.rows / earlier.rate
        is_known = is_dated or later.line == earlier.line + earlier.rows
        if not is_dated:
            stated = starts[-1] + later.at - earlier.at if is_known else end
        if not is_known:
            say_lacking(
                "LabChart exports without dates", "the times of their blocks",
                "these are joined end to end, so export them with `ExcelDateTime=`",
            )  # fmt: skip
        starts.append(round(stated, 6) if stated - end > 0.5 / later.rate else end)
        late = max(late, end - stated)
    if late > 1:
        warn(
            f"The blocks of {path} overlap in time, as when a clock is set back; they are read end "
            f"to end, which makes clock times up to {late:.0f} s late."
        )
    return runs, starts


def _merged(
    path: File, runs: list[_Run]
) -> tuple[tuple[Channel, ...], list[tuple[_Column | None, ...]]]:
    """The channels of all the blocks, each at its commonest rate, and each run's column of each."""
    units: dict[tuple[str, str], str] = {}
    seconds: dict[tuple[str, str], dict[float, float]] = {}
    places: list[dict[tuple[str, str], _Column]] = []
    for run in runs:
        places.append({})
        for name, unit, column in run.columns:
            key = (name, "V" if volts(unit) else unit)
            factor = conversion(unit, units.setdefault(key, unit))
            places[-1][key] = column._replace(factor=factor)
            seconds.setdefault(key, defaultdict(float))[run.rate / column.every] += (
                run.rows / run.rate
            )
    if not 0 < len(units) <= MAX_CHANNELS:
        raise damaged(path, f"it has {len(units)} channels, not 1 to {MAX_CHANNELS}")
    rates = {key: max(own, key=own.__getitem__) for key, own in seconds.items()}
    if changed := [key for key, own in seconds.items() if len(own) > 1]:
        warn(
            f"The blocks of {path} differ in their sampling rate, so each channel is resampled to "
            f"its commonest ({changed[0][0]} to {rates[changed[0]]:g} Hz)."
        )
    names = tuple(name for name, _ in units)
    channels = named_channels(names, tuple(units.values()), tuple(rates.values()))
    return channels, [tuple(map(place.get, units)) for place in places]


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    layout, stop = source.layout, first + len(out[0])
    rate = layout["rates"][columns[0]]
    edges = np.cumsum([0, *to_samples(source.stretches[:, 1], rate)])
    for number in range(np.searchsorted(edges, first, "right") - 1, np.searchsorted(edges, stop)):
        low, high = max(first, int(edges[number])), min(stop, int(edges[number + 1]))
        run = layout["runs"][number]
        direct, rows = [], []
        for signal, whole in zip(columns, out, strict=True):
            row, column = whole[low - first : high - first], layout["columns"][run[3]][signal]
            row[:] = np.nan
            if column and run[2] / column[1] == rate:
                direct.append(_Column(*column))
                rows.append(row)
            elif column and len(row):
                alone = _one_run(source, number, _Column(*column), rate)
                reader(alone.format).read_into(alone, [0], low - int(edges[number]), [row])
        if direct:
            _read_rows(source, run, direct, low - int(edges[number]), rows)


def _one_run(source: Source, number: int, column: _Column, rate: float) -> Source:
    """One channel of one block as a file of its own, to be read at `rate`."""
    run = source.layout["runs"][number]
    own = run[2] / column.every
    alone = replace(
        source,
        channels=(Channel("", "", own),),
        signals=(),
        stretches=source.stretches[[number]],
        layout=source.layout | {"rates": [own], "columns": [[column]], "runs": [[*run[:3], 0]]},
    )
    resampled: Source = reader("resampled").at_rates(alone, (Channel("", "", rate),))
    return resampled


def _read_rows(
    source: Source, run: list[Any], columns: list[_Column], first: int, out: list[Any]
) -> None:
    line, rows, every = run[0], run[1], columns[0].every
    row, stop = first * every, min((first + len(out[0])) * every, rows)
    lines, cells = Lines(file_of(source), source.layout["lines"]), [c.cell for c in columns]
    for piece in lines.read(line + row, line + stop):
        values = _numbers(piece, source.layout["delimiter"], cells)
        for target, column, own in zip(out, columns, values, strict=True):
            skipped = (column.phase - row) % every
            at, own = (row + skipped) // every - first, own[skipped::every]
            with np.errstate(over="ignore"):
                target[at : at + len(own)] = np.where(np.isfinite(own), own * column.factor, np.nan)
        row += values.shape[1]


def _numbers(piece: bytes, delimiter: str, cells: Sequence[int]) -> np.ndarray:
    """Whatever marks a value as out of range is no number, and so becomes NaN."""
    return numbers_in(piece.translate(None, b'"\0'), delimiter, cells)


def read_annotations(source: Source) -> list[Annotation]:
    layout, onsets, texts = source.layout, [], []
    if not layout["has_comments"]:
        return []
    lines = Lines(file_of(source), layout["lines"])
    for start, (line, rows, rate, _) in zip(source.stretches[:, 0], layout["runs"], strict=True):
        row = 0
        for piece in lines.read(line, line + rows):
            at = 0
            for found in _COMMENTS.finditer(piece):
                row, at = row + piece.count(b"\n", at, found.start()), found.start()
                for each in _COMMENT_MARK.split(found[0]):
                    if text := each.strip(b" \r\t" + layout["delimiter"].encode()):
                        onsets.append(round(float(start) + row / rate, 9))
                        # Excel puts quotes round a cell that holds its delimiter.
                        texts.append(text.removesuffix(b'"') if text.count(b'"') % 2 else text)
            row += piece.count(b"\n", at)
    return [Annotation(at, None, text) for at, text in zip(onsets, decode_all(texts), strict=True)]
