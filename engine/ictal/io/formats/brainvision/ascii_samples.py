"""BrainVision's samples as text, with a line for each moment or for each channel.

A line may be of any length, so the file is taken as one run of words, and indexed every so often.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ictal.io.remote_files import File, file_size, file_stamp, open_file
from ictal.io.source import damaged, shrunk, unfinished

_PIECE = 2**18  # bytes


class Table(NamedTuple):
    channels: int
    line_a_channel: bool
    decimal_comma: bool
    skip_lines: int
    skip_columns: int


class _Index(NamedTuple):
    positions: list[int]  # of each piece
    words: list[int]  # before each piece, then in all
    line_ends: list[int]  # words up to the end of each line, where a line is a channel


def count_samples(file: File, table: Table, claimed: int) -> tuple[int, bool]:
    """The samples that every channel has, and whether there are more of some."""
    index = _index(file, file_stamp(file), table)
    if not table.line_a_channel:
        samples, spare = divmod(index.words[-1], table.skip_columns + table.channels)
        return samples, bool(spare)
    lengths = np.diff([0, *index.line_ends]) - table.skip_columns
    full = claimed or lengths.max(initial=0)
    if len(lengths) < table.channels and (lengths[:-1] == full).all() and (lengths <= full).all():
        raise unfinished(file, "it ends before its last channel")
    if len(lengths) != table.channels or (lengths[:-1] != full).any() or lengths[-1] > full:
        raise _uneven(file, table)
    return max(int(lengths[-1]), 0), bool(lengths[-1] < full)


def read_into(
    file: File, table: Table, columns: Sequence[int], first: int, out: Sequence[Any]
) -> None:
    index, width = _index(file, file_stamp(file), table), table.skip_columns + table.channels
    if table.line_a_channel:
        for column, row in zip(columns, out, strict=True):
            start = [0, *index.line_ends][column] + table.skip_columns + first
            _fill(file, table, index, {start: row}, 1)
    else:
        start = first * width + table.skip_columns
        _fill(file, table, index, dict(zip(np.add(columns, start), out, strict=True)), width)


def _fill(file: File, table: Table, index: _Index, rows: dict[int, Any], step: int) -> None:
    """Each row gets every `step`th word, from the one that is its key."""
    stop = max(start + (len(row) - 1) * step + 1 for start, row in rows.items())
    piece = int(np.searchsorted(index.words[:-1], min(rows), side="right")) - 1
    before = index.words[piece]
    for _, text in _pieces(file, table, index.positions[piece]):
        words = text.split()
        for start, row in rows.items():
            done = max(-((start - before) // step), 0)
            some = words[start + done * step - before :: step][: max(len(row) - done, 0)]
            try:
                with np.errstate(over="ignore"):
                    row[done : done + len(some)] = np.array(list(map(float, some)))
            except ValueError as error:
                raise damaged(file, f"a sample is not a number ({str(error)[-40:]})") from None
        before += len(words)
        if before >= stop:
            return
    raise shrunk(file)


@lru_cache(maxsize=16)
def _index(file: File, stamp: str, table: Table) -> _Index:
    index, width = _Index([], [0], []), table.skip_columns + table.channels
    ended = 0  # words in the lines so far
    for position, text in _pieces(file, table, _first_line(file, table.skip_lines)):
        counts = np.cumsum([len(line.split()) for line in text.split(b"\n")]) + index.words[-1]
        ends = np.unique(np.append(counts[:-1], ended))
        if table.line_a_channel:
            index.line_ends.extend(ends[1:].tolist())
        if len(index.line_ends) > table.channels or (
            not table.line_a_channel and (np.diff(ends) != width).any()
        ):
            raise _uneven(file, table)
        ended = ends.item(-1)
        index.positions.append(position)
        index.words.append(counts.item(-1))
    if index.words[-1] > ended:  # the last line has no end
        index.line_ends.append(index.words[-1])
        if not table.line_a_channel and index.words[-1] - ended > width:
            raise _uneven(file, table)
    return index


def _first_line(file: File, skipped: int) -> int:
    position = 0
    with open_file(file) as stream:
        if stream.read(3) == b"\xef\xbb\xbf":
            position = 3
        while skipped and stream.seek(position) < file_size(file):
            line, end, _ = (stream.read(2**12) or b"").partition(b"\n")
            position += len(line + end) or 1
            skipped -= len(end)
    return position


def _pieces(file: File, table: Table, position: int) -> Iterator[tuple[int, bytes]]:
    """Whole words with only white space between them, and where in the file they begin."""
    plain = bytes.maketrans(b",;\t\r", b".   " if table.decimal_comma else b"    ")
    with open_file(file) as stream:
        stream.seek(position)
        while text := (stream.read(_PIECE) or b"").translate(plain):
            if len(text) == _PIECE:
                text = text[: max(text.rfind(b" "), text.rfind(b"\n")) + 1] or text
            elif not (text := text.rstrip(b"\0+-")):  # what a cut leaves of a last word
                return
            yield position, text
            position = stream.seek(position + len(text))


def _uneven(file: File, table: Table) -> Exception:
    return damaged(file, f"its lines are not a table of the header's {table.channels} channels")
