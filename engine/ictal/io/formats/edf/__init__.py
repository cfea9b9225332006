"""EDF, EDF+ and BDF: their headers and annotations.

Parsed here and not by edfio, because planning opens tens of thousands of files and must read a
few hundred bytes of each, and because any range of a damaged, growing or discontinuous file must be
read in bounded memory, at its exact rate.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from fractions import Fraction
from typing import Any

import numpy as np

from ictal.errors import warn
from ictal.io.formats import PlainOptions
from ictal.io.formats.edf.notes import notes_in, record_time
from ictal.io.formats.shared.code_pages import decode_all
from ictal.io.formats.shared.counters import sound_records
from ictal.io.formats.shared.dates import month_number
from ictal.io.formats.shared.records import (
    BLOCK_BYTES,
    INT24,
    SEEK_BYTES,
    fill,
    opened,
    read_into,
    record_layout,
)
from ictal.io.formats.shared.timing import uneven
from ictal.io.remote_files import File, Stream, file_of, file_size, file_stamp, open_file
from ictal.io.source import (
    MAX_CHANNELS,
    MAX_SECONDS,
    Annotation,
    Source,
    damaged,
    decode,
    header_bytes,
    may_begin,
    misnamed,
    named_channels,
    unfinished,
)

__all__ = ["describe", "read_annotations", "read_into", "recognises"]

_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filters": 80,
    "sample count": 8,
}
_ANNOTATION_LABEL = re.compile(r"[eb]df[ _+]*annotations?[ _-]*\d*", re.IGNORECASE)
_UNFILLED = re.compile(rb"(\+[\d.,]*)?\0+")  # zeros that begin before a record's time ends
_ANONYMOUS_DATE = b"01.01.85"
_STARTDATE = re.compile(rb"STARTDATE\W+(\d\d?)[-./ ]?([^-./ \d]{3,9})[-./ ]{0,2}(\d{4})")


def recognises(path: File) -> bool:
    with open_file(path) as file:
        header = file.read(256)
    is_cut = 0 < len(header) < 256
    return _is_edf(header) and (is_cut or header[252:].strip(b" \0").isdigit())


def _is_edf(header: bytes) -> bool:
    return header[:8].strip(b" \0") == b"0" or may_begin(header, b"\xffBIOSEMI")


def _is_discontinuous(header: bytes) -> bool:
    return header[196:197] == b"D"


def describe(path: File, plain: PlainOptions) -> Source:
    stamp = file_stamp(path)
    with open_file(path) as file:
        header, signals = _read_header(path, file)
        labels, counts, kept = _channels(path, signals)
        layout = _layout(path, header, labels, counts, kept)
        layout["records"] = _whole_records(path, file, header, layout)
        seconds = _record_seconds(path, header) if kept else Fraction(0)
        rates = tuple(float(counts[i] / seconds) for i in kept)
        keeper = _Timekeeper(file, layout, float(seconds), _is_discontinuous(header))
        stretches = keeper.stretches(max(rates)) if kept else []
    layout["origin"] = keeper.origin
    scales = np.array([_scale(path, signals, i) for i in kept]).reshape(-1, 2)
    units = tuple(decode_all([signals["unit"][i] for i in kept]))
    return Source(
        format="edf",
        path=str(path),
        name=path.name,
        stamp=stamp,
        start=_start(header, keeper.origin),
        channels=named_channels(tuple(labels[i] for i in kept), units, rates),
        dtype="int32" if layout["encoding"] == INT24 else "int16",
        gain=scales[:, 0].copy(),
        offset=scales[:, 1].copy(),
        stretches=np.array(stretches, dtype=np.float64).reshape(-1, 2),
        layout=layout,
        resolution=1e-3 if keeper.origin % 1 else 1.0,
    )


def _channels(
    path: File, signals: dict[str, list[bytes]]
) -> tuple[list[str], list[int], list[int]]:
    """Each signal's label and its samples in a record, and which of the signals are channels."""
    labels = decode_all(signals["label"] + signals["unit"])[: len(signals["label"])]
    counts = [_count(path, text, "sample count") for text in signals["sample count"]]
    kept = [i for i, name in enumerate(labels) if counts[i] and not _is_annotations(name)]
    return labels, counts, kept


def _is_annotations(label: str) -> bool:
    return bool(_ANNOTATION_LABEL.fullmatch(label))


def _read_header(path: File, file: Stream) -> tuple[bytes, dict[str, list[bytes]]]:
    header = file.read(256)
    if not _is_edf(header):
        raise misnamed(path, "an EDF or BDF file")
    if not any(header[252:]):
        raise unfinished(path, "it ends inside its header")
    header += header_bytes(file, 256 - len(header))
    count = _count(path, header[252:256], "number of channels")
    if not 0 < count <= MAX_CHANNELS:
        raise damaged(path, f"it claims {count} channels, not 1 to {MAX_CHANNELS}")
    is_short = file_size(path) < 256 * (count + 1)
    if _number(path, header[184:192], "header size") != 256 * (count + 1):
        cause = "it ends inside the header of" if is_short else "its header size does not fit"
        raise damaged(path, f"{cause} its {count} channels")
    if is_short:
        raise unfinished(path, f"it ends inside the header of its {count} channels")
    table, signals, position = file.read(256 * count), {}, 0
    for name, width in _SIGNAL_FIELDS.items():
        signals[name] = [
            table[at : at + width] for at in range(position, position + width * count, width)
        ]
        position += width * count
    if not any(signals["sample count"][-1]):
        raise unfinished(path, "its header ends in zeros")
    return header, signals


def _layout(
    path: File, header: bytes, labels: list[str], counts: list[int], kept: list[int]
) -> dict[str, Any]:
    encoding = INT24 if header[0] == 0xFF else "<i2"
    size = 256 * (len(labels) + 1)
    layout = record_layout(size, encoding, counts, kept)
    notes = [i for i, label in enumerate(labels) if counts[i] and _is_annotations(label)]
    text = record_layout(size, encoding, counts, notes)
    layout["annotations"] = [
        [position, count * int(encoding[2:])]
        for position, count in zip(text["positions"], text["counts"], strict=True)
    ]
    return layout


def _whole_records(path: File, file: Stream, header: bytes, layout: dict[str, Any]) -> int:
    stated = header[236:244] if header[236:244].strip(b" \0") else b"-1"
    claimed = int(_number(path, stated, "number of records"))
    if not layout["record_bytes"]:
        raise damaged(path, "none of its channels has a sample in a record")
    room, spare = divmod(file_size(path) - layout["header"], layout["record_bytes"])
    if not (held := _filled_records(file, layout, room, _is_discontinuous(header))):
        raise unfinished(path, "it holds no whole record of the size that its header claims")
    if held < room:
        warn(f"{path} ends in zeros, as a copy does until it is filled: {held} records are read.")
    elif held < claimed:
        warn(f"{path} is cut short: {held} of its {claimed} records are there, and are read.")
    elif claimed <= 0 and spare:
        warn(f"{path} is cut short or still being written: its {held} whole records are read.")
    elif 0 < claimed < held:
        warn(f"{path} holds {held} records though its header says {claimed}; all are read.")
    return held


def _filled_records(file: Stream, layout: dict[str, Any], room: int, discontinuous: bool) -> int:
    """Those before the zeros of a copy that was made at its full size, and is being filled.

    Only the records' times tell those from a dead lead, so plain EDF's are left to be found flat.
    """
    if not room or not layout["annotations"]:
        return room
    position, width = layout["annotations"][0]

    def lacks_time(record: int) -> bool:
        return bool(_UNFILLED.fullmatch(_record(file, layout, record, position, min(width, 64))))

    if not lacks_time(room - 1):
        return room
    count = sound_records(room, lambda record: not _is_blank(file, layout, record))
    if count == room == 1:
        samples = range(position)[-64:]
        return int(not samples or any(_record(file, layout, 0, samples.start, len(samples))))
    if count == room:  # some writers time only their first record, or none
        before = _record(file, layout, room - 2, position, min(width, 64))
        edge = _record(file, layout, room - 1, position - 1, 2)  # a sample's end, and a time's sign
        is_cut = discontinuous or edge[0] == 0 or edge[1] != 0
        return room - (is_cut and record_time(before, of_a_note=False) is not None)
    # The zeros may begin within a record, which only a time after its samples rules out.
    is_whole = not count or (
        position > max(layout["positions"], default=-1) and not lacks_time(count - 1)
    )
    return count if is_whole else count - 1


def _record(file: Stream, layout: dict[str, Any], record: int, position: int, count: int) -> bytes:
    file.seek(layout["header"] + record * layout["record_bytes"] + position)
    return file.read(count)


def _is_blank(file: Stream, layout: dict[str, Any], record: int) -> bool:
    size = layout["record_bytes"]
    pieces = (range(size)[at : at + BLOCK_BYTES] for at in range(0, size, BLOCK_BYTES))
    return not any(_record(file, layout, record, p.start, len(p)).strip(b"\0") for p in pieces)


def _number(path: File, text: bytes, what: str) -> float:
    try:
        value = float(text.strip(b" \0").replace(b",", b"."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30:
        raise damaged(path, f"its {what} is {decode(text)!r}, which is not a usable number")
    return value


def _count(path: File, text: bytes, what: str) -> int:
    value = _number(path, text, what)
    if not 0 <= value < 1e8 or value % 1:
        raise damaged(path, f"its {what} is {decode(text)}")
    return int(value)


def _record_seconds(path: File, header: bytes) -> Fraction:
    seconds = _number(path, header[244:252], "record duration")
    if seconds < 1e-9:
        raise damaged(path, f"its records last {seconds:g} s")
    return Fraction(repr(seconds))  # the decimal as written, so that 100 in 0.1 s is 1000 Hz


def _scale(path: File, signals: dict[str, list[bytes]], index: int) -> tuple[float, float]:
    low, high, digital_low, digital_high = (
        _number(path, signals[f"{kind} {end}"][index], f"{kind} {end}")
        for kind in ("physical", "digital")
        for end in ("minimum", "maximum")
    )
    if low == high or digital_low == digital_high:
        label = decode(signals["label"][index])
        warn(f"Channel {label!r} in {path.parent} has no scale, so its stored numbers are used.")
        return 1.0, 0.0
    gain = (high - low) / (digital_high - digital_low)
    return gain, low - gain * digital_low


def _start(header: bytes, origin: float) -> datetime | None:
    recording = header[88:168].upper()
    if recording.startswith(b"STARTDATE X") and header[168:176] == _ANONYMOUS_DATE:
        return None
    clock = [int(number) for number in re.findall(rb"\d\d?", header[176:184])]
    for year, month, day in _dates(header[168:176], recording) if len(clock) == 3 else ():
        with suppress(ValueError):
            if 1800 < year < 2300:
                hour, minute, second = clock
                return datetime(year, month, day, hour, minute, second) + timedelta(seconds=origin)
    return None


def _dates(field: bytes, recording: bytes) -> Iterator[tuple[int, int, int]]:
    """Year, month and day, the likeliest first. `field` should be dd.mm.yy, but may be in any
    order, which the `Startdate` of EDF+ settles."""
    numbers = [int(number) for number in re.findall(rb"\d+", field)]
    stated = None
    if found := _STARTDATE.match(recording):
        day, named, year = (
            int(found[1]),
            month_number(found[2][:3].decode("latin-1")),
            int(found[3]),
        )
        # A month that is named in another language is the number that is left.
        for month in [named] if named else numbers:
            if sorted(number % 100 for number in numbers) == sorted([day, month, year % 100]):
                yield year, month, day
        stated = (year, named, day) if named else None
    if len(numbers) == 3:
        day, month, year = numbers
        if found and int(found[3]) % 100 == year:
            year = int(found[3])
        elif year < 200:
            year += 1900 if year >= 85 else 2000
        yield year, month, day
    if stated:
        yield stated


# The annotation signal of EDF+ and BDF+: each record's time, and the notes


class _Timekeeper:
    """Finds the pauses from the times of as few records as it can."""

    def __init__(
        self, file: Stream, layout: dict[str, Any], record_seconds: float, discontinuous: bool
    ) -> None:
        self._file, self._layout, self._seconds = file, layout, record_seconds
        self._discontinuous = discontinuous
        first = self._time(0)
        self.origin = first if first is not None and record_seconds else 0.0

    def _time(self, record: int) -> float | None:
        if not self._layout["annotations"]:
            return None
        position, size = self._layout["annotations"][0]
        content = _record(self._file, self._layout, record, position, min(size, 64))
        time = record_time(content, of_a_note=self._discontinuous)
        return time if time is not None and abs(time) < MAX_SECONDS else None

    def stretches(self, rate: float) -> list[tuple[float, float]]:
        """(start, duration) of each run of records, in seconds from the first record."""
        records, discontinuous = self._layout["records"], self._discontinuous
        # Times are often rounded to the millisecond. A file that calls itself continuous is
        # believed unless whole records are missing.
        slack = min(max(0.5 / rate, 1.5e-3), self._seconds / 2)
        try:
            breaks = list(self._breaks(slack if discontinuous else self._seconds / 2))
        except ValueError as error:
            if discontinuous:
                raise damaged(self._file.name, str(error)) from None
            breaks = []
        stretches, end = [], 0.0
        for first, stop in zip([0, *breaks], [*breaks, records], strict=True):
            start = max((self._time(first) or 0.0) - self.origin, end) if first else 0.0
            stretches.append((start, (stop - first) * self._seconds))
            end = sum(stretches[-1])
        return stretches

    def _breaks(self, slack: float) -> Iterator[int]:
        """The records that follow a pause."""
        last = self._layout["records"] - 1
        for low, high in uneven(0, last, lambda *ends: abs(self._pause(*ends)) <= slack):
            pause = self._pause(low, high) if high - low == 1 else 0.0
            if pause > 0:
                yield high
            elif pause < -self._seconds / 2:
                raise ValueError(f"its record {high + 1} starts before the one before it ends")

    def _pause(self, low: int, high: int) -> float:
        begin, end = self._time(low), self._time(high)
        if begin is None or end is None:
            record = low if begin is None else high
            # Some tools fill a copy in several places at once.
            if (begin, end) != (None, None) and _is_blank(self._file, self._layout, record):
                raise unfinished(self._file.name, f"its record {record + 1} is all zeros")
            raise ValueError(f"its record {record + 1} has no time")
        return end - begin - (high - low) * self._seconds


def read_annotations(source: Source) -> list[Annotation]:
    """Each once, though it be repeated in every record or for every channel."""
    if not source.layout["annotations"]:
        return []
    with opened(source, range(source.layout["records"])) as file:
        notes = dict.fromkeys(
            note
            for position, width in source.layout["annotations"]
            for note in notes_in(_signal_bytes(file, source.layout, position, width), width)
        )
    others, origin = _others_channels(source), source.layout["origin"]
    kept, untimed = [], []
    for (onset, duration, _), text in zip(notes, decode_all([n.text for n in notes]), strict=True):
        text, _, channel = (part.strip() for part in text.partition("@@"))
        if onset is None:
            untimed.append(text)
        elif text and channel not in others:
            kept.append(Annotation(round(onset - origin, 9), duration, text))
    if untimed:
        warn(
            f"{len(untimed)} note(s) of {source.path} have no time that can be read, and are left "
            f"out ({untimed[0][:40]!r}); export the file again if they matter."
        )
    return list(dict.fromkeys(kept))


def _others_channels(source: Source) -> set[str]:
    """In a file of several animals, a note that ends in `@@` and one of these is not this one's."""
    if not source.signals:
        return set()
    path = file_of(source)
    with open_file(path) as file:
        labels, _, kept = _channels(path, _read_header(path, file)[1])
    return {labels[i] for i in kept} - {labels[kept[i]] for i in source.signals}


def _signal_bytes(
    file: Stream, layout: dict[str, Any], position: int, width: int
) -> Iterator[bytes]:
    size, records = layout["record_bytes"], layout["records"]
    step = 1 if size > SEEK_BYTES else BLOCK_BYTES // size
    for record in range(0, records, step):
        count = min(step, records - record)
        buffer = np.empty((count - 1) * size + width, np.uint8)
        fill(file, layout["header"] + record * size + position, buffer)
        yield from np.ndarray(count, f"S{width}", buffer, 0, (size,)).tolist()
