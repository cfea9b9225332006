"""Micromed's System 98 files (.trc), with a header of type 4.

Parsed here because Neo misplaces the notes that follow a pause, and refuses a file cut short.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from ictal.errors import IctalError
from ictal.intervals import to_samples
from ictal.io.formats import PlainOptions, say_cut_short
from ictal.io.formats.shared.code_pages import decode_all
from ictal.io.formats.shared.dates import clock
from ictal.io.formats.shared.records import read_into, record_layout
from ictal.io.formats.shared.timing import span
from ictal.io.remote_files import File, Stream, file_of, file_size, file_stamp, open_file
from ictal.io.source import (
    MAX_CHANNELS,
    Annotation,
    Source,
    damaged,
    header_bytes,
    holding_type,
    joined_stretches,
    may_begin,
    named_channels,
    unfinished,
)

__all__ = ["describe", "read_annotations", "read_into"]

#: Of the header's areas, the place of each in their table, and the form of its rows.
_AREAS = {
    "order": (0, "<H"),
    "electrodes": (1, "<2x6s6x5ih8xH82x"),
    "notes": (2, "<I40s"),
    "pieces": (4, "<II"),
    "Event A": (12, "<III"),
    "Event B": (13, "<III"),
    "triggers": (14, "<IH"),
}
_UNITS = {-1: "nV", 1: "mV", 2: "V", 100: "percent", 101: "bpm", 102: "dimensionless"}
_LARGEST_AREA = 2**22  # bytes


def describe(path: File, plain: PlainOptions) -> Source:
    with open_file(path) as file:
        head = file.read(416) or b""
        if not (head[175] == 4 if len(head) > 175 else may_begin(head, b"* MICROMED", bytes(10))):
            raise IctalError(f"{path} is not a Micromed file of type 4; export it as EDF.")
        head += header_bytes(file, 416 - len(head))
        first, count, least_rate, width, packed = struct.unpack_from("<IH2xHHH", head, 138)
        if packed or width not in (1, 2, 4) or not 0 < count <= MAX_CHANNELS:
            raise damaged(path, f"it is compressed, or claims {count} channels of {width} bytes")
        if file_size(path) < first + count * width:
            raise unfinished(path)
        order, table = list(_rows(file, "order"))[:count], list(_rows(file, "electrodes"))
        pieces = list(_rows(file, "pieces"))
    if len(order) < count or max(order)[0] >= len(table):
        raise damaged(path, "its header lacks some of its channels")
    labels, *numbers = zip(*(table[index] for (index,) in order), strict=True)
    low, high, ground, physical_low, physical_high, units, speeds = np.array(numbers, np.float64)
    rate = float(least_rate * speeds[0])
    if not rate or len(set(speeds)) > 1 or (high < low).any():
        raise damaged(path, "its channels lack a scale or do not share a rate")
    samples, spare = divmod(file_size(path) - first, count * width)
    # A file that was reduced lists each piece's time in the original and place here, then zeros.
    used = pieces[:1] + [piece for piece in pieces[1:] if piece[1]]
    times, places = np.array([each for each in used if each[1] < samples] or [(0, 0)]).T
    if spare or len(places) < len(used):
        say_cut_short(path, samples / rate)
    if places[0]:  # what comes before the first that is listed began with the recording
        times, places = np.append(0, times), np.append(0, places)
    if ((lengths := np.diff(places, append=samples)) < 0).any():
        raise damaged(path, "its pieces are out of order")
    day, month, year, *time = head[128:134]
    names = tuple(decode_all([label.partition(b"\0")[0] for label in labels]))
    gain = (physical_high - physical_low) / (high - low + 1)
    channels = named_channels(names, tuple(_UNITS.get(u, "uV") for u in units), (rate,) * count)
    return Source(
        format="micromed",
        path=str(path),
        name=path.name,
        stamp=file_stamp(path),
        start=clock(1900 + year, month, day, *time, later=times[0] / rate),
        channels=channels,
        dtype=holding_type(np.dtype(f"u{width}")),
        gain=gain,
        offset=-ground * gain,
        stretches=joined_stretches(path, (times - times[0]) / rate, lengths, rate),
        layout=record_layout(first, f"<u{width}", [1] * count),
        auxiliary=tuple(each.name for each in channels if each.name.startswith("MKR")),
    )


def read_annotations(source: Source) -> list[Annotation]:
    """Rows that are not in use hold zeros, or the largest number."""
    with open_file(file_of(source)) as file:
        typed = [(at, text.partition(b"\0")[0]) for at, text in _rows(file, "notes")]
        texts = decode_all([text for _, text in typed])
        notes = [(at, 1, text) for (at, _), text in zip(typed, texts, strict=True) if text]
        notes += [(at, 1, f"Trigger {code}") for at, code in _rows(file, "triggers") if at]
        for name in ("Event A", "Event B"):
            notes += [(at, end - at, name) for _, at, end in _rows(file, name) if at]
    rate = source.channels[0].rate
    samples = to_samples(source.stretches[:, 1], rate).sum()
    return [
        Annotation(*span(source.stretches, rate, at, count), text)
        for at, count, text in notes
        if at < samples
    ]


def _rows(file: Stream, area: str) -> Iterator[tuple[Any, ...]]:
    place, form = _AREAS[area]
    file.seek(184 + 16 * place)
    position, size = struct.unpack("<II", (file.read(8) or b"").ljust(8, b"\0"))
    file.seek(position)
    content = file.read(min(size, _LARGEST_AREA)) or b""
    return struct.iter_unpack(form, content[: len(content) - len(content) % struct.calcsize(form)])
