"""BrainVision: a header (.vhdr), its markers (.vmrk) and its samples.

Parsed here because Neo refuses common headers, and neither it nor MNE places the pauses.
"""

from __future__ import annotations

import codecs
import math
import posixpath
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ictal.errors import IctalError, Unfinished, warn
from ictal.intervals import to_samples
from ictal.io.formats import PlainOptions, say_cut_short, say_lacking
from ictal.io.formats.brainvision import ascii_samples
from ictal.io.formats.shared import records
from ictal.io.formats.shared.code_pages import decode_all
from ictal.io.formats.shared.counters import probing
from ictal.io.formats.shared.dates import clock
from ictal.io.formats.shared.timing import span
from ictal.io.locations import Location
from ictal.io.remote_files import (
    File,
    RemoteFile,
    beside,
    file_of,
    file_size,
    file_stamp,
    open_file,
    stored_in,
)
from ictal.io.source import (
    MAX_CHANNELS,
    MAX_RATE,
    Annotation,
    Source,
    damaged,
    holding_type,
    joined_stretches,
    may_begin,
    misnamed,
    named_channels,
    unfinished,
)

_ENCODINGS = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_ENDINGS = {"datafile": (".eeg", ".dat", ".seg"), "markerfile": (".vmrk",)}
_LONGEST_TEXT = 2**27  # bytes of a header or of markers
_NEW_SEGMENT = "new segment"
_WHOLE_MARKER = re.compile(r"(?i)mk\d+=(new segment,.*,\d{20}|(?!new segment).*(,\d+){3})\s*")


class _Marker(NamedTuple):
    kind: str
    text: str
    sample: int  # from 0
    length: int
    date: datetime | None


def describe(path: File, plain: PlainOptions) -> Source:
    header, text = _read_settings(path), "\n".join(_lines(path))
    try:
        source = _described(path, header)
    except IctalError:
        if "ch1" not in header and may_begin(text.encode(), b"Brain Vision", b"BrainVision"):
            raise unfinished(path, "it ends before its list of channels") from None
        raise
    is_last_section = text.rpartition("\n[")[2].casefold().startswith("channel infos")
    if f"ch{len(source.channels) if is_last_section else 1}" not in header:
        return source.awaiting("it ends before its list of channels does")
    markers = source.layout["markers"]
    if header.get("markerfile") and not (markers and _are_whole(beside(path, markers))):
        return source.awaiting(f"the {header['markerfile']} that dates it is missing or cut short")
    return source


def _are_whole(markers: File) -> bool:
    """As far as text can show it: the list has begun, and does not stop within a line."""
    lines = _lines(markers)
    if not any(line.casefold().startswith("[marker") for line in lines):
        return False
    with probing(markers) as probe:
        is_ended = probe(file_size(markers) - 2, 2).rstrip(b"\0").endswith((b"\n", b"\r"))
    return is_ended or bool(_WHOLE_MARKER.fullmatch(lines[-1][:4096]))


def _described(path: File, header: dict[str, str]) -> Source:
    if "numberofchannels" not in header:
        raise misnamed(path, "a BrainVision header")
    if header.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise IctalError(f"{path} holds spectra or complex numbers; export the recording itself.")
    count, interval = _count(path, header, "NumberOfChannels"), header.get("samplinginterval", "")
    if not 0 < count <= MAX_CHANNELS:
        raise damaged(path, f"it claims {count} channels, not 1 to {MAX_CHANNELS}")
    if not (microseconds := _number(path, interval, "SamplingInterval")) >= 1e6 / MAX_RATE:
        raise damaged(path, f"its SamplingInterval is {interval!r}")
    rate = float(10**6 / Fraction(repr(microseconds)))
    names, gains, units = zip(*(_channel(path, header, n + 1) for n in range(count)), strict=True)
    data, markers = (_find(path, header, key) for key in _ENDINGS)
    if not data:
        raise Unfinished(
            f"{path} needs its samples, {header.get('datafile') or 'an .eeg file'}, which are not "
            "beside it; copy the .vhdr, .vmrk and .eeg files together."
        )
    if not markers:
        say_lacking(
            "BrainVision files without their .vmrk",
            "their start, pauses or notes",
            "copy it beside the .vhdr if there is one",
        )
    samples, layout = _layout(path, header, beside(path, data), count)
    marks = list(_read_markers(beside(path, markers))) if markers else []
    claimed = _count(path, header, "DataPoints")
    if not samples:
        raise unfinished(path, f"{data} holds no whole sample of every channel")
    is_cut = samples < claimed or any(mark.sample > samples for mark in marks)
    if layout.pop("spare") or is_cut:
        say_cut_short(path, samples / rate)
    start, stretches = _segments(path, marks, samples, rate)
    return Source(
        format="brainvision",
        path=str(path),
        name=path.name,
        stamp=file_stamp(path),
        start=start,
        channels=named_channels(names, units, (rate,) * count),
        dtype=holding_type(np.dtype(layout.get("encoding", "f4"))),
        gain=np.array(gains),
        offset=np.zeros(count),
        stretches=stretches,
        layout=layout | {"data": data, "markers": markers},
        resolution=1e-3 if start and start.microsecond else 1.0,
    )


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    data = beside(file_of(source), source.layout["data"])
    if "text" in source.layout:
        table = ascii_samples.Table(*source.layout["text"])
        ascii_samples.read_into(data, table, columns, first, out)
        return
    records.read_into(stored_in(data, source, source.layout), columns, first, out)


def read_annotations(source: Source) -> list[Annotation]:
    if not (name := source.layout["markers"]):
        return []
    rate = source.channels[0].rate
    samples = to_samples(source.stretches[:, 1], rate).sum()
    return [
        Annotation(*span(source.stretches, rate, mark.sample, mark.length), mark.text or mark.kind)
        for mark in _read_markers(beside(file_of(source), name))
        # An amplifier in a scanner says every two seconds that it is still in step.
        if mark.kind.casefold() not in (_NEW_SEGMENT, "syncstatus") and mark.sample <= samples
        if mark.text or mark.kind
    ]


def companions(file: File) -> list[str]:
    header = _read_settings(file)
    return [name for key in _ENDINGS if (name := _find(file, header, key))]


def _find(file: File, header: dict[str, str], key: str) -> str:
    """The data's or markers' file, which renaming often leaves under the header's own name."""
    folder, (stem, suffix) = Location(file.parent), posixpath.splitext(file.name)
    known = dict(file.beside) if isinstance(file, RemoteFile) else {}
    written = header.get(key, "").replace("$b", stem).replace("\\", "/")
    if written.startswith("/") or ":" in written or len(written.encode()) > 255:
        written = posixpath.basename(written)[-60:]
    other, ending = posixpath.splitext(written)
    own = [stem + each for each in (ending, *_ENDINGS[key]) if each]
    names = [written, posixpath.basename(written), *own] if written else own
    if other and other != stem and (folder / (other + suffix)).stamp():
        names = own + names  # the file that it names has a header of its own
    for name in names:
        if name in known if known else (folder / name).stamp():
            return name
    cased = {name.casefold(): name for name in known or folder.entries()}
    return next((cased[name.casefold()] for name in names if name.casefold() in cased), "")


# The text of the header and of the markers


def _lines(file: File) -> list[str]:
    """The code page is mostly given as `ANSI`, which is whichever the computer had."""
    with open_file(file) as stream:
        content = stream.read(min(file_size(file), _LONGEST_TEXT)) or b""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", "replace").encode()
    elif named := re.search(rb"(?im)^codepage *=[a-z-]*(\d{3,4})\s*$", content):
        with suppress(LookupError):
            content = content.decode(f"cp{int(named[1])}", "replace").encode()
    return decode_all(content.splitlines())


def _entries(file: File, *sections: str) -> Iterator[tuple[str, str]]:
    """Each key, in lower case, and its value."""
    section = ""
    for line in _lines(file):
        if line.startswith("["):
            section = line[1:].partition("]")[0].strip().casefold().removesuffix(" infos")
        elif section in sections and "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            yield key.strip().casefold(), value.strip()


def _read_settings(file: File) -> dict[str, str]:
    return dict(_entries(file, "common", "binary", "ascii", "channel"))


def _fields(value: str, count: int) -> list[str]:
    fields = [field.replace("\\1", ",").strip() for field in value.split(",")]
    return (fields + [""] * count)[:count]


def _number(path: File, text: str, what: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text.replace(",", "."))):
            return value
    raise damaged(path, f"its {what} is {text[:40]!r}, which is not a usable number")


def _count(path: File, header: dict[str, str], key: str) -> int:
    value = _number(path, header.get(key.lower()) or "0", key)
    if not 0 <= value < 2**50 or value % 1:
        raise damaged(path, f"its {key} is {value:g}")
    return int(value)


def _channel(path: File, header: dict[str, str], number: int) -> tuple[str, float, str]:
    """Its name, resolution and unit, which are 1 and µV where they are left out."""
    name, _, resolution, unit = _fields(header.get(f"ch{number}", ""), 4)
    gain = _number(path, resolution or "1", f"resolution of channel {number}")
    return name, gain, re.sub("Â?[µμ]", "u", unit) or "uV"


def _read_markers(file: File) -> Iterator[_Marker]:
    for key, value in _entries(file, "marker"):
        if not key.startswith("mk"):
            continue
        # Some writers leave a description's commas as they are.
        found = re.fullmatch(r"([^,]*),(.*?),\s*(-?\d{1,15})(?:\.\d*)?\s*(,.*|)", value[:4096])
        if not found:
            warn(f"{file} has markers that cannot be read, which are left out; export it again.")
            continue
        kind, text = (each.replace("\\1", ",").strip() for each in found.group(1, 2))
        _, size, _, date = _fields(found[4], 4)
        parts = re.fullmatch(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d{0,6})", date)
        moment = parts and clock(*map(int, parts.groups()[:6]), int(parts[7].ljust(6, "0")))
        count = int(size[:15]) if size.isdecimal() else 1
        yield _Marker(kind, text, max(int(found[3]) - 1, 0), count, moment)


def _segments(
    path: File, marks: list[_Marker], samples: int, rate: float
) -> tuple[datetime | None, np.ndarray]:
    """The start and the stretches. One without a date follows the one before."""
    dates: dict[int, datetime | None] = {0: None}
    for mark in marks:
        if mark.kind.casefold() == _NEW_SEGMENT and mark.sample < samples:
            dates[mark.sample] = dates.get(mark.sample) or mark.date
    dated = sorted((sample, date) for sample, date in dates.items() if date)
    if len(dates) > 1 and len(dated) < len(dates):
        say_lacking(
            "BrainVision files with undated segments",
            "the length of their pauses",
            "those are read end to end, so give the recorder's own files for true times",
        )
    if not dated:
        return None, np.array([[0.0, samples / rate]])
    (first, date), *later = dated
    start = date - timedelta(seconds=min(first / rate, 1e9))
    starts = np.array([0.0, *((date - start).total_seconds() for _, date in later)])
    lengths = np.diff([0, *(sample for sample, _ in later), samples])
    return start, joined_stretches(path, starts, lengths, rate)


# The samples


def _layout(path: File, header: dict[str, str], data: File, count: int) -> tuple[int, Any]:
    """How many whole samples a channel has, and where they are."""
    form = header.get("dataformat", "BINARY" if "binaryformat" in header else "ASCII").upper()
    order = header.get("dataorientation", "MULTIPLEXED").upper()
    encoding = header.get("binaryformat", "INT_16").upper()
    known = {form: ("BINARY", "ASCII"), order: ("MULTIPLEXED", "VECTORIZED")}
    odd = [word for word, words in known.items() if word not in words]
    odd += [encoding] if form == "BINARY" and encoding not in _ENCODINGS else []
    odd += ["segment headers"] if _count(path, header, "SegmentHeaderSize") else []
    if odd:
        raise damaged(path, f"its samples are stored with {odd[0][:40]!r}, which is not known")
    claimed = _count(path, header, "DataPoints")
    if form == "ASCII":
        skipped = (_count(path, header, key) for key in ("SkipLines", "SkipColumns"))
        comma = header.get("decimalsymbol") == ","
        table = ascii_samples.Table(count, order == "VECTORIZED", comma, *skipped)
        samples, spare = ascii_samples.count_samples(data, table, claimed)
        return samples, {"text": list(table), "spare": spare}
    is_big = header.get("usebigendianorder", "").upper() == "YES"
    encoding = (">" if is_big else "<") + _ENCODINGS[encoding]
    offset, width = _count(path, header, "DataOffset"), int(encoding[2:])
    size = max(file_size(data) - offset - _count(path, header, "TrailerSize"), 0)
    if order == "MULTIPLEXED":
        samples, left = divmod(size, count * width)
        return samples, records.record_layout(offset, encoding, [1] * count) | {"spare": left}
    # One channel follows another, so a cut takes the end of the last.
    lead = _count(path, header, "ChannelOffset")
    if not claimed and size % (count * width) and not lead:
        raise unfinished(path, "its channels follow one another, and their file is cut short")
    stride = lead + claimed * width if claimed else size // count
    if size >= (stride + width) * count:
        raise damaged(path, f"its channels follow one another, and are not {claimed} samples long")
    samples = max(min(stride, size - stride * (count - 1)) - lead, 0) // width
    layout = records.record_layout(offset + lead, encoding, [samples] * count)
    places = {"positions": [stride * n for n in range(count)], "record_bytes": stride * count}
    return samples, layout | places | {"spare": 0}
