"""Any lines of a text file of any size, found from a small index of their byte offsets.

pandas parses the numbers, but cannot read a range of lines without those before it, and knows
nothing of the headers that LabChart puts above each block.
"""

from __future__ import annotations

import codecs
import csv
import io
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from ictal.io.remote_files import File, file_size, open_file
from ictal.io.source import damaged, shrunk

if TYPE_CHECKING:
    import pandas as pd

PIECE = 2**18  # bytes that are handled at once
_LONGEST_LINE = 2**22
_ENTRIES = 512  # of the index, at most
_GLANCE = 2**14


def opening(file: File) -> bytes:
    """The first few lines, as `Lines` would give them."""
    with open_file(file) as stream:
        start = stream.read(_GLANCE)
    encoding, newline, offset = _form(start)
    return _plain(start[offset:], encoding, newline)


def _form(start: bytes) -> tuple[str, str, int]:
    """The encoding (Latin-1 stands for any that extends ASCII), the newline, the mark's length."""
    encoding, offset = "latin-1", 3 if start.startswith(codecs.BOM_UTF8) else 0
    for wide, zeros in (("utf-16-le", start[1:200:2]), ("utf-16-be", start[0:200:2])):
        if start.startswith("\ufeff".encode(wide)):
            encoding, offset = wide, 2
        elif not offset and 2 * zeros.count(0) > len(zeros):
            encoding = wide
    text = start[:-2].decode(encoding, "replace")
    return encoding, "\r" if "\r" in text and b"\n" not in start else "\n", offset


def _plain(content: bytes, encoding: str, newline: str) -> bytes:
    if encoding != "latin-1":
        content = content.decode(encoding, "replace").encode()
    return content.replace(newline.encode(), b"\n")


class Lines:
    """They come in pieces of whole lines that end in `\\n`, and UTF-16 comes as UTF-8.

    `layout` is what `scan` has found, as JSON.
    """

    def __init__(self, file: File, layout: dict[str, Any] | None = None) -> None:
        if layout is None:
            with open_file(file) as stream:
                encoding, newline, offset = _form(stream.read(_GLANCE))
            layout = {"encoding": encoding, "newline": newline, "index": [[0, offset]]}
        self.file, self.layout = file, layout
        self.unended = b""  # after a scan, the last line if it has no newline

    def scan(self) -> Iterator[tuple[int, bytes]]:
        """Every piece, with the number of its first line from 0."""
        index, size, line = self.layout["index"], file_size(self.file), 0
        for offset, piece, is_ended in self._pieces(range(index[0][1], size)):
            if offset - index[-1][1] >= size / _ENTRIES:
                index.append([line, offset])
            if not is_ended:
                self.unended = piece[:-1]
            yield line, piece
            line += piece.count(b"\n")
        index.append([line, size])

    def read(self, first: int, stop: int) -> Iterator[bytes]:
        index = self.layout["index"]
        line, begin = index[bisect_right(index, first, key=itemgetter(0)) - 1]
        end = index[min(bisect_left(index, stop, key=itemgetter(0)), len(index) - 1)][1]
        for _, piece, _ in self._pieces(range(begin, end)) if first < stop else ():
            count = piece.count(b"\n")
            if line + count > first:
                low = _after(piece, first - line)
                yield piece[low : _after(piece, stop - line) if stop < line + count else None]
            if (line := line + count) >= stop:
                return
        if first < stop:
            raise shrunk(self.file)

    def line(self, number: int) -> bytes:
        return b"".join(self.read(number, number + 1)).rstrip(b"\r\n")

    def _pieces(self, run: range) -> Iterator[tuple[int, bytes, bool]]:
        encoding, newline = self.layout["encoding"], self.layout["newline"]
        mark, offset, held = newline.encode(encoding), run.start, b""
        with open_file(self.file, run) as stream:
            stream.seek(offset)
            while more := stream.read(min(PIECE, run.stop - offset - len(held))):
                held += more
                last = held.rfind(mark)
                while last > 0 and last % len(mark):  # halves of two letters of UTF-16
                    last = held.rfind(mark, 0, last + 1)
                if last >= 0:
                    whole = last + len(mark)
                    yield offset, _plain(held[:whole], encoding, newline), True
                    offset, held = offset + whole, held[whole:]
                elif len(held) > _LONGEST_LINE:
                    if not any(more):  # a copy that is not yet filled
                        break
                    raise damaged(self.file, "it is not text with a line for each sample")
        if held:
            yield offset, _plain(held, encoding, newline) + b"\n", False


def _after(piece: bytes, lines: int) -> int:
    """The position after so many lines."""
    if lines <= 0:
        return 0
    return int(np.flatnonzero(np.frombuffer(piece, np.uint8) == ord("\n"))[lines - 1]) + 1


def filled_lines(piece: bytes, blanks: bytes = b"") -> int:
    """How many lines it has, less any at its end that hold only white space and `blanks`."""
    filled = piece.rstrip(b" \t\r\n\0\x1a" + blanks)
    return filled.count(b"\n") + 1 if filled else 0


def cells_of(line: bytes, delimiter: str) -> list[bytes]:
    """Without their quotes. Raises csv.Error."""
    text = line.decode("latin-1").replace("\r", "")
    row = next(csv.reader([text], delimiter=delimiter, skipinitialspace=delimiter == " "), [])
    return [cell.encode("latin-1").strip() for cell in row]


def table_of(piece: bytes, delimiter: str, width: int, **options: Any) -> pd.DataFrame:
    """A row for each line, with its columns numbered from 0. Raises ValueError."""
    import pandas as pd  # which is slow to import, and is not needed to recognise a file

    # A first row of the full width, which pandas would otherwise guess.
    full = delimiter.join(["nan"] * width).encode() + b"\n"
    table = pd.read_csv(
        io.BytesIO(full + piece.replace(b"\r", b"")), sep=delimiter, header=None,
        skip_blank_lines=False, skipinitialspace=True, low_memory=False, encoding="latin-1",
        **options,
    )  # fmt: skip
    if len(table) != piece.count(b"\n") + 1:
        raise ValueError("a quote is not closed")
    return table.iloc[1:]


def numbers_in(piece: bytes, delimiter: str, columns: Sequence[int], **options: Any) -> np.ndarray:
    """(columns, lines), with NaN for a cell that holds no number."""
    import pandas as pd

    if delimiter != ",":
        piece = piece.replace(b",", b".")
    table = table_of(piece, delimiter, max(columns) + 1, usecols=set(columns), **options)
    return np.array([pd.to_numeric(table[each], errors="coerce") for each in columns], np.float64)
