"""BIOPAC's `.acq`, from AcqKnowledge and Student Lab.

    plain       headers, interleaved samples, markers, journal
    compressed  headers, markers, journal, then each channel as one zlib stream

At each tick of the file's clock comes a sample of each channel whose divider divides the tick,
for as long as the channel has samples. bioread knows the headers of every version. The samples
and markers are read here, since bioread reads only whole channels, and believes any count.
"""

from __future__ import annotations

import math
import re
import struct
import zlib
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ictal.errors import IctalError, Unfinished, warn
from ictal.io.formats import PlainOptions, say_lacking
from ictal.io.formats.shared.records import BLOCK_BYTES, fill
from ictal.io.formats.shared.runs import read_runs
from ictal.io.formats.shared.timing import seconds_at
from ictal.io.remote_files import File, Stream, file_of, file_size, file_stamp, open_file
from ictal.io.source import (
    MAX_CHANNELS,
    MAX_RATE,
    Annotation,
    Source,
    changed,
    damaged,
    decode,
    header_bytes,
    joined_stretches,
    misnamed,
    named_channels,
    unfinished,
)

# The revisions of the format at which markers changed
_OLDEST, _V3_5, _V4, _V4_2, _V4_4 = 30, 36, 61, 121, 128
_TYPE = b"(?:\x08\0[\0\1]\0|\2\0\2\0)", b"(?:\0\x08\0[\0\1]|\0\2\0\2)"  # float64 or int16
_JOURNAL = b"\x44\x33\x22\x11"
_LONGEST_CYCLE = 2**16  # ticks, after which the order of the samples repeats
_RESUME = 8  # blocks of a zlib stream between the places from which it can be resumed
_DATES = range(631_152_000_000, 7_258_118_400_000)  # 1990 to 2200, in ms of Unix time


class _Marker(NamedTuple):
    tick: int
    text: str
    is_append: bool  # whether recording began again here
    made: int | None  # in ms of Unix time


class _Headers:
    def __init__(self, path: File, file: Stream) -> None:
        from bioread import headers
        from bioread.header_reader import GraphHeaderReader

        self._path, self._file = path, file
        stated = (struct.unpack(f"{order}2xiI", self.read(0, 10)) for order in "<>")
        if not (lengths := [length for revision, length in stated if _OLDEST <= revision < 1000]):
            raise misnamed(path, "an AcqKnowledge file")
        self.read(0, min(lengths[0], BLOCK_BYTES))
        file.seek(0)
        self.graph = graph = GraphHeaderReader.bootstrap(file)
        self.revision, self.order = graph.file_revision, graph.byte_order_char
        if not 0 < graph.channel_count <= MAX_CHANNELS:
            raise damaged(path, f"it claims {graph.channel_count} channels")
        self.at = graph.effective_len_bytes
        self.next(headers.UnknownPaddingHeader, graph.expected_padding_headers)
        self.channels = self.next(headers.ChannelHeader, graph.channel_count)
        self.next(headers.ForeignHeader, 1)
        # Some files have bytes of unknown length before the samples' types.
        pattern = b"%s{%d}" % (_TYPE[self.order == ">"], graph.channel_count)
        room, left = 4096 + 4 * graph.channel_count, max(file_size(path) - self.at, 0)
        if not (found := re.search(pattern, self.read(self.at, min(room, left)))):
            fault = unfinished if left < room else damaged
            raise fault(path, "the types of its samples are missing")
        self.widths = list(struct.unpack(self.order + "h2x" * graph.channel_count, found[0]))
        self.at += found.end()

    def next(self, kind: Any, count: int) -> list[Any]:
        found = []
        for _ in range(count):
            header = kind.for_revision(self.revision, self.order)
            header.unpack_from_bytes(self.read(self.at, header.struct_length))
            if header.effective_len_bytes < len(header.raw_data):
                raise ValueError
            header.offset, self.at = self.at, self.at + header.effective_len_bytes
            found.append(header)
        return found

    def read(self, at: int, count: int) -> bytes:
        if at < 0 or count < 0:
            raise ValueError
        self._file.seek(at)
        return header_bytes(self._file, count)

    def _take(self, fields: str) -> tuple[Any, ...]:
        size = struct.calcsize(self.order + fields)
        values = struct.unpack(self.order + fields, self.read(self.at, size))
        self.at += size
        return values

    def text(self, content: bytes) -> str:
        content = content.partition(b"\0")[0]
        is_old_mac = self.revision < _V4 and self.order == ">"
        return content.decode("mac_roman").strip() if is_old_mac else decode(content)

    def markers(self) -> Iterator[_Marker]:
        from bioread.biopac import MARKER_TYPE_MAP

        if self.revision < _V4:
            later = self.revision >= _V3_5
            for _ in range(self._take("4xi")[0]):
                tick, length = self._take("i6xH" if later else "i4xH")
                text = self.text(*self._take(f"{length + later}s"))
                yield _Marker(tick, text, text.startswith("Segment "), None)
            return
        dates = 16 if self.revision >= _V4_4 else 8 if self.revision >= _V4_2 else 0  # bytes
        length, count = self._take(f"ii{17 + dates}x")
        if not length and not count:
            raise unfinished(self._path, "its markers are all zeros")
        for _ in range(count - 1):
            tick, code, date, length = self._take(f"i6x4s{dates}sH")
            text, kind = self.text(*self._take(f"{length}s")), code.decode("latin-1")
            if not kind.isprintable():
                raise ValueError
            made = struct.unpack_from(self.order + "q", date)[0] if date else 0
            is_append = kind == "apnd" or (kind == "defl" and text.startswith("Segment "))
            named = "" if kind == "defl" else MARKER_TYPE_MAP.get(kind, "")
            is_dated = kind == "apnd" and made in _DATES  # others are dated when they are drawn
            yield _Marker(tick, text or named, is_append, made if is_dated else None)

    def streams(self, markers: int) -> list[list[int]]:
        """Where each channel's compressed bytes start and stop. They follow the journal."""
        from bioread import headers

        if self.revision >= _V4:
            self.at = self.at + self._take("i")[0]
        else:
            if self.read(self.at, 4) != _JOURNAL:
                self.at += 84 + 28 * markers
            length = self._take("6xi")[0]
            self.at += length
        self.next(headers.MainCompressionHeader, 1)
        return [
            [each.compressed_data_offset, each.compressed_data_offset + each.compressed_data_len]
            for each in self.next(headers.ChannelCompressionHeader, len(self.channels))
        ]


def describe(path: File, plain: PlainOptions) -> Source:
    stamp = file_stamp(path)
    with open_file(path) as file:
        try:
            headers = _Headers(path, file)
            layout, markers = _layout(path, headers)
        except (ValueError, struct.error):
            raise damaged(path, "its headers are damaged") from None
    rate, dividers, counts = layout["rate"], layout["dividers"], layout["counts"]
    pairs = list(zip(dividers, counts, strict=True))
    ticks = max((count - 1) * divider + min(dividers) for divider, count in pairs)
    if not any(counts):
        if any(channel.point_count for channel in headers.channels):
            raise unfinished(path)
        raise IctalError(f"{path} holds no samples, as a template does; leave it out.")
    start, stretches = _segments(path, markers or [], ticks, rate)
    if markers is not None and not start:
        say_lacking(
            "AcqKnowledge files without dated append markers (as before version 4.4)",
            "their start, or the pauses between appended segments",
            "times are seconds of recorded signal, as AcqKnowledge shows them",
        )
    is_undated = layout.pop("is_cut", False) and headers.revision >= _V4_2
    are_integers = np.array(headers.widths) == 2  # the scale of the others is not to be used
    is_full = set(pairs) == {(1, ticks)}
    # bioread's own names and units lose whatever is in another code page.
    names, units = (
        tuple(headers.text(channel.raw_data[field]) for channel in headers.channels)
        for field in (np.s_[6:46], np.s_[68:88])
    )
    return Source(
        format="biopac",
        path=str(path),
        name=path.name,
        stamp=stamp,
        start=start,
        channels=named_channels(names, units, tuple(rate / divider for divider in dividers)),
        dtype="float64" if not are_integers.all() else "int16" if is_full else "float32",
        gain=np.where(are_integers, [channel.raw_scale for channel in headers.channels], 1.0),
        offset=np.where(are_integers, [channel.raw_offset for channel in headers.channels], 0.0),
        stretches=stretches,
        layout=layout,
        resolution=0.5,  # a marker is dated to the millisecond, but not by the amplifier
    ).awaiting("it ends before the markers that date it" if is_undated else "")


def _layout(path: File, headers: _Headers) -> tuple[dict[str, Any], list[_Marker] | None]:
    """The markers are None if the file has lost them."""
    dividers = [channel.frequency_divider for channel in headers.channels]
    counts = [channel.point_count for channel in headers.channels]
    if not 1000 / MAX_RATE <= headers.graph.sample_time < 1e9:
        raise damaged(path, f"it claims {headers.graph.sample_time:g} ms between samples")
    if min(counts) < 0 or min(dividers) < 1 or math.lcm(*dividers) > _LONGEST_CYCLE:
        raise damaged(path, "its channels' lengths or rates are not those of a recording")
    layout: dict[str, Any] = {
        "rate": float(f"{1000 / headers.graph.sample_time:.12g}"),
        "order": "<" if headers.graph.compressed else headers.order,
        "header": headers.at,
        "widths": headers.widths,
        "dividers": dividers,
        "counts": counts,
        "markers": headers.at,
    }
    if headers.graph.compressed:
        markers = _from_first_segment(list(headers.markers()))
        layout["streams"] = headers.streams(len(markers))
        # A stream ends with a checksum, so zeros there are those of a copy that is not yet filled.
        if (end := layout["streams"][-1][1]) > file_size(path) or not any(headers.read(end - 4, 4)):
            raise unfinished(path, "it is compressed and cut short")
        return layout, markers
    layout["markers"] = headers.at = headers.at + int(np.dot(counts, headers.widths))
    if headers.at > (size := file_size(path)):
        ticks = range(max(counts) * max(dividers) + 1)
        whole = bisect_right(ticks, size, key=lambda tick: _position(layout, tick, 0)) - 1
        held = [min(count, -(-whole // d)) for count, d in zip(counts, dividers, strict=True)]
        warn(
            f"{path} is cut short: its first {whole / layout['rate']:g} s are read, without the "
            "start, pauses and markers that were stored after them."
        )
        return layout | {"counts": held, "markers": None, "is_cut": True}, None
    try:
        return layout, _from_first_segment(list(headers.markers()))
    except (ValueError, struct.error, Unfinished) as error:
        warn(f"{path} is cut short or damaged after its samples, so it has no start or markers.")
        return layout | {"markers": None, "is_cut": isinstance(error, Unfinished)}, None


def _from_first_segment(markers: list[_Marker]) -> list[_Marker]:
    """AcqKnowledge 5 may save every marker too early by one amount, which makes some negative."""
    early = min([0, *(marker.tick for marker in markers if marker.is_append)])
    return [marker._replace(tick=marker.tick - early) for marker in markers]


def _segments(
    path: File, markers: list[_Marker], ticks: int, rate: float
) -> tuple[datetime | None, np.ndarray]:
    dates = {m.tick: m.made / 1000 for m in markers if m.made and m.tick < ticks}
    if not dates:
        return None, np.array([[0.0, ticks / rate]])
    if any(m.is_append and 0 < m.tick < ticks and m.tick not in dates for m in markers):
        warn(f"Some segments of {path} have no date, so each is read on from the one before it.")
    dates.setdefault(0, dates[min(dates)] - min(dates) / rate)
    firsts = sorted(dates)
    starts = np.array([round(dates[tick] - dates[0], 3) for tick in firsts])
    stretches = joined_stretches(path, starts, np.diff([*firsts, ticks]), rate)
    stretches[:, 0] = np.round(stretches[:, 0] * rate) / rate
    return datetime.fromtimestamp(dates[0], UTC), stretches


def _first_ticks(source: Source) -> np.ndarray:
    """Of each stretch, and then the count of all."""
    ticks = np.round(source.stretches[:, 1] * source.layout["rate"]).astype(np.int64)
    return np.append(0, ticks.cumsum())


def read_annotations(source: Source) -> list[Annotation]:
    if source.layout["markers"] is None:
        return []
    with open_file(path := file_of(source)) as file:
        try:
            headers = _Headers(path, file)
            headers.at = source.layout["markers"]
            markers = _from_first_segment(list(headers.markers()))
        except (ValueError, struct.error, Unfinished):
            raise changed(path) from None
    ticks = np.array([marker.tick for marker in markers], np.int64)
    onsets = seconds_at(source.stretches, source.layout["rate"], ticks).tolist()
    return [Annotation(at, None, m.text or "Marker") for at, m in zip(onsets, markers, strict=True)]


# The samples


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    layout, file = source.layout, file_of(source)
    divider = layout["dividers"][columns[0]]
    for count in {layout["counts"][column] for column in columns}:
        rows = {row: c for row, c in enumerate(columns) if layout["counts"][c] == count}
        edges = np.minimum(-(-_first_ticks(source) // divider), count)
        runs = np.stack([source.stretches[:, 0], np.diff(edges), edges[:-1], np.diff(edges)], 1)
        if "streams" in layout:
            read = partial(_read_compressed, file, source.stamp, layout, list(rows.values()))
        else:
            read = partial(_read_interleaved, file, layout, list(rows.values()))
        rate = layout["rate"] / divider
        read_runs(source.stretches, rate, runs, first, [out[row] for row in rows], read)


def _encoding(layout: dict[str, Any], column: int) -> str:
    return layout["order"] + ("i2" if layout["widths"][column] == 2 else "f8")


def _position(layout: dict[str, Any], ticks: Any, column: int) -> Any:
    """Where a channel's sample at each tick is: after those of earlier ticks and channels."""
    latest = np.asarray(ticks)[..., None] - (np.arange(len(layout["counts"])) >= column)
    before = np.minimum(latest // layout["dividers"] + 1, layout["counts"])
    return layout["header"] + before @ layout["widths"]


def _read_interleaved(
    path: File, layout: dict[str, Any], columns: list[int], _: int, first: int, out: Sequence[Any]
) -> None:
    divider, stop = layout["dividers"][columns[0]], first + len(out[0])
    cycle = math.lcm(*layout["dividers"])
    tick_bytes = np.divide(layout["widths"], layout["dividers"]).sum()
    step = math.ceil(4 * BLOCK_BYTES / (tick_bytes * divider))
    # The order of the samples changes wherever a channel ends.
    ends = (np.array(layout["counts"]) - 1) * layout["dividers"] // divider + 1
    changes = [edge for edge in ends.tolist() if first < edge < stop]
    edges = sorted({*range(first, stop, step), *changes, stop})
    run = range(*_position(layout, [first * divider, (stop - 1) * divider + 1], 0))
    share = sum(layout["widths"][column] for column in columns) / divider / tick_bytes
    with open_file(path, run, share) as file:
        for low, high in pairwise(edges):
            begin, end = _position(layout, [low * divider, (high - 1) * divider + 1], 0)
            ticks = np.arange(low, min(high, low + cycle // divider)) * divider
            cycles = -(-(high - low) // len(ticks))
            for column, row in zip(columns, out, strict=True):
                places = _position(layout, ticks, column) - begin
                if row is out[0]:
                    following = _position(layout, low * divider + cycle, column) - begin
                    stride = int(following - places[0]) if cycles > 1 else 0
                    buffer = np.empty(end - begin + stride, np.uint8)
                    fill(file, int(begin), buffer[: end - begin])
                shape = (cycles, places[-1] // 2 + 1)  # a sample may begin at any even byte
                values = np.ndarray(shape, _encoding(layout, column), buffer, 0, (stride, 2))
                values = values[:, -1] if len(ticks) == 1 else values[:, places // 2].ravel()
                row[low - first : high - first] = values[: high - low]


@lru_cache(maxsize=64)
def _resumptions(path: File, stamp: str, start: int) -> dict[int, tuple[Any, int]]:
    """By block of a stream, as they are passed: the state of zlib (40 kB) and its next byte."""
    return {0: (zlib.decompressobj(), start)}


def _read_compressed(
    path: File,
    stamp: str,
    layout: dict[str, Any],
    columns: list[int],
    _: int,
    first: int,
    out: Sequence[Any],
) -> None:
    for column, row in zip(columns, out, strict=True):
        size = BLOCK_BYTES // layout["widths"][column]
        blocks = range(first // size, -(-(first + len(row)) // size))
        for block, content in _inflated(path, stamp, range(*layout["streams"][column]), blocks):
            low, high = max(block * size, first), min((block + 1) * size, first + len(row))
            if len(content) < (high - block * size) * layout["widths"][column]:
                raise damaged(path, "a channel has fewer samples than it claims")
            values = np.frombuffer(content, _encoding(layout, column), high - block * size)
            row[low - first : high - first] = values[low - block * size :]


def _inflated(path: File, stamp: str, stream: range, blocks: range) -> Iterator[tuple[int, bytes]]:
    known = _resumptions(path, stamp, stream.start)
    nearest = max(block for block in list(known) if block <= blocks.start)
    state, at = known[nearest]
    state, unused = state.copy(), b""
    for block in range(nearest, blocks.stop):
        if block % _RESUME == 0 and block not in known:
            known[block] = state.copy(), at - len(unused)
        content = b""
        while len(content) < BLOCK_BYTES and not state.eof:
            if not unused:
                with open_file(path, piece := range(at, stream.stop)[:BLOCK_BYTES]) as file:
                    file.seek(at)
                    unused = file.read(len(piece))
                at += len(unused)
            try:
                more = state.decompress(unused, BLOCK_BYTES - len(content))
            except zlib.error:
                raise damaged(path, "its compressed samples are damaged") from None
            if not more and not unused:
                break
            content, unused = content + more, state.unconsumed_tail
        if block in blocks:
            yield block, content
