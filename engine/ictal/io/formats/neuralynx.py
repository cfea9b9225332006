"""Neuralynx's .ncs files, one for each channel, with the notes of the .nev files beside them.

Not through Neo, which takes a few microseconds of jitter for a pause, and closes up the pause after
a partly filled record if the next one is on time.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ictal.io.formats import PlainOptions, say_cut_short, say_lacking
from ictal.io.formats.shared import counters, records, tracks
from ictal.io.formats.shared.counters import Counted, Probe, integer, probing
from ictal.io.formats.shared.dates import readings
from ictal.io.formats.shared.tracks import Storage, Track
from ictal.io.remote_files import File, beside, file_of, file_size
from ictal.io.source import (
    Annotation,
    Source,
    lenient_utf8,
    may_begin,
    misnamed,
    unfinished,
)

_HEADER, _SAMPLES, _TICKS = 2**14, 512, 1e6
_RECORD = np.dtype(
    [("time", "<i8"), ("input", "<u4"), ("rate", "<u4"), ("valid", "<u4"), ("samples", "<i2", 512)]
)
_EVENT = np.dtype([("ids", "V6"), ("time", "<i8"), ("extras", "V42"), ("text", "S128")])
_SURVEYED = 256  # records at a file's start that show its rate and its jitter
_LEAST_PAUSE, _MOST_JITTER = 200, 500  # microseconds
_WANDER = 5e-5  # of a computer's clock from the rig's
_FIELD = re.compile(r"^[ \t]*-(\w+)[ \t]+([^\r\n\0]*)", re.MULTILINE)
_TIME = r"\D*?(\d+)[/.-](\d+)[/.-](\d+)\s\D*(\d+):(\d+):(\d+)(?:\.(\d+))?"
_PART = re.compile(r"(.*?)(_\d{4})?\.\w+", re.DOTALL)
_BOOKKEEPING = re.compile(r"(?:starting|stopping) (?:recording|acquisition)$", re.IGNORECASE)
_EPOCH, _DATED_FROM = datetime(1970, 1, 1), 1e15  # later clocks count from 1970


class _Header(NamedTuple):
    fields: dict[str, str]
    opened: datetime | None
    closed: datetime | None
    first: int  # the time of its first record, or 0


def describe(path: File, plain: PlainOptions) -> Source:
    if not (names := [name for name in _channel_files(path) if _has_records(beside(path, name))]):
        raise unfinished(path)
    read = tracks.readable(path, names, _track)
    counter, found = tracks.on_one_counter(_at_shared_rates(path, read), _TICKS)
    leading = tracks.leading_storage(found)
    main = next(track for track in found if track.storage == leading[0])
    storage = main.storage
    source = tracks.source_of(
        "neuralynx",
        path,
        found,
        leading,
        start=None,
        counter=counter,
        dtype="float32",  # for NaN in a record that turns out to be partly filled
        layout={"clock": counters.clock_of(storage.runs, storage.rate, _TICKS, storage.delay)},
    )
    # A channel that was switched off keeps its header alone for good.
    others = (name for name in _of_its_part(path) if name not in names)
    used = [name for name in others if file_size(beside(path, name)) != _HEADER]
    source = source.awaiting(tracks.awaited(path, used, _HEADER + _RECORD.itemsize))
    if any(channel.is_cut for channel in read):
        say_cut_short(path, source.stretches[:, 1].sum())
    if not (start := _start(beside(path, main.file), storage.runs[0].begin, storage.runs[-1].end)):
        say_lacking("Neuralynx files without a date", "their start", "give --start-pattern")
        return source
    return replace(source, start=start - timedelta(seconds=storage.delay))


def companions(file: File) -> list[str]:
    """The other channels, and any earlier or later part that was opened but never written to."""
    names = _channel_files(file)
    if not any(_has_records(beside(file, name)) for name in names):
        return names
    for part in _parts(file):
        if not _has_records(other := beside(file, part)):
            unused = _of_its_part(other)
            names += [] if any(_has_records(beside(file, name)) for name in unused) else unused
    return names


def _channel_files(file: File) -> list[str]:
    return tracks.opened_with(file, _of_its_part(file), lambda each: ("", _header(each).opened))


def _split(name: str) -> tuple[str, str]:
    """`CSC1_0002.ncs` continues `CSC1_0001.ncs`, which continues `CSC1.ncs`."""
    found = _PART.fullmatch(name)
    return (found[1], found[2] or "") if found else (name, "")


def _of_its_part(file: File) -> list[str]:
    part = _split(file.name)[1]
    return tracks.names_beside(file, ".ncs", lambda name: part in name and _split(name)[1] == part)


def _parts(file: File) -> list[str]:
    channel = _split(file.name)[0]
    return tracks.names_beside(
        file, ".ncs", lambda name: channel in name and _split(name)[0] == channel
    )


def _has_records(file: File) -> bool:
    return file_size(file) >= _HEADER + _RECORD.itemsize


def _header(file: File) -> _Header:
    with probing(file) as probe:
        content = probe(0, _HEADER + 8)
    if len(content) < _HEADER and b"\0" not in content and may_begin(content, b"########"):
        raise unfinished(file, "it ends inside its header")
    text = lenient_utf8(content[:_HEADER].rstrip(b"\0"))
    fields = {key.lower(): value.strip(' \t"') for key, value in _FIELD.findall(text)}
    if not text.startswith("########") and "adbitvolts" not in fields:
        raise misnamed(file, "a Neuralynx file")
    opened, closed = (_time(text, word) for word in ("(?:Opened|Created)", "Closed"))
    return _Header(fields, opened, closed, integer(content[_HEADER:]))


def _time(text: str, word: str) -> datetime | None:
    """Later versions put the year first, and earlier ones the month."""
    line = re.search(rf"(?:Time|Date) ?{word}([^\r\n]{{0,99}})", text, re.IGNORECASE)
    if not line or not (found := re.match(_TIME, line[1])):
        return None
    microseconds = 1000 * int((found[7] or "0")[:3])  # the milliseconds are not padded
    first, middle, last, *time = map(int, found.groups()[:6])
    times = readings(first, middle, last, *time, microseconds, month_first=True)
    return times[0] if times and times[0].year > 1970 else None


def _number(header: _Header, key: str) -> float | None:
    with suppress(KeyError, IndexError, ValueError):
        return float(header.fields[key].split()[0].replace(",", "."))
    return None


# The records


class _Channel(NamedTuple):
    track: Track  # with its runs not yet timed
    stated: float  # rate
    slack: float  # microseconds by which a record may be early or late
    is_cut: bool


def _track(file: File) -> _Channel:
    header, count = _header(file), (file_size(file) - _HEADER) // _RECORD.itemsize
    with probing(file) as probe:
        head = np.frombuffer(probe(_HEADER, min(count, _SURVEYED) * _RECORD.itemsize), _RECORD)
        stated = _number(header, "samplingfrequency") or float(head["rate"][0])
        period, jitter = _survey(head, tracks.checked_rate(file, stated))
        slack = max(period / 2, 3 * jitter, _LEAST_PAUSE)
        count = counters.sound_records(count, lambda record: _valid(probe, record) is not None)
        partial_ones = np.flatnonzero(head["valid"][: count - 1] != _SAMPLES) + 1
        time_at, step = partial(_record_time, probe), period * _SAMPLES
        parts = counters.unbroken(file, time_at, count, step, slack, partial_ones.tolist())
        runs = [run for part in parts if (run := _run(probe, part, period)).samples]
        if not runs:
            raise unfinished(file)
        rate = _true_rate(probe, max(parts, key=len), stated, period, jitter)
    volts = _number(header, "adbitvolts")
    sign = -1 if header.fields.get("inputinverted", "").lower() == "true" else 1
    name = header.fields.get("acqentname") or _split(file.name)[0]
    storage = Storage(rate, tuple(runs), "<i2", _RECORD.itemsize, _SAMPLES)
    unit, gain = ("uV", volts * 1e6) if volts else ("", 1.0)
    is_cut = _HEADER + count * _RECORD.itemsize < file_size(file)
    return _Channel(Track(name, unit, sign * gain, file.name, 0, storage), stated, slack, is_cut)


def _record_time(probe: Probe, record: int) -> int:
    return integer(probe(_HEADER + record * _RECORD.itemsize, 8))


def _valid(probe: Probe, record: int) -> int | None:
    """How many samples it holds; None for zeros or stray bytes."""
    content = probe(_HEADER + record * _RECORD.itemsize, 20)
    return valid if any(content) and 0 <= (valid := integer(content[16:])) <= _SAMPLES else None


def _run(probe: Probe, part: range, period: float) -> Counted:
    """Only its last record is known to be partly filled."""
    last = _valid(probe, part[-1])
    samples = 0 if last is None and len(part) == 1 else (len(part) - 1) * _SAMPLES + (last or 0)
    begin, latest = _record_time(probe, part[0]), _record_time(probe, part[-1])
    if len(part) > 1 and latest <= begin:  # a stretch of zeros
        samples = 0
    return Counted(_HEADER, part[0] * _SAMPLES, samples, begin, latest + (last or 0) * period)


def _survey(head: np.ndarray, stated: float) -> tuple[float, float]:
    """The microseconds from sample to sample, and how far a record's time commonly strays."""
    steps = np.diff(head["time"].astype(float))[head["valid"][:-1] == _SAMPLES]
    # A stated rate is wrong by a few percent at most; a step that is further off is a pause.
    steps = steps[np.abs(steps * stated / _TICKS / _SAMPLES - 1) < 0.1]
    if not len(steps):
        return _TICKS / stated, 0.0
    strays = np.abs(steps - np.quantile(steps, 0.5, method="lower"))
    jitter = float(np.quantile(strays[strays <= _MOST_JITTER], 0.9, method="lower"))
    usual = steps[strays <= 3 * jitter + 1]
    return _simplest(stated, usual.mean() / _SAMPLES, (2 * jitter + 1) / usual.sum()), jitter


def _true_rate(probe: Probe, part: range, stated: float, period: float, jitter: float) -> float:
    """By the times of the longest run. Early rigs state a rate that they do not keep."""
    if len(part) > _SURVEYED:
        places = np.linspace(part[0], part[-1], 9).astype(int)
        origin = _record_time(probe, part[0])
        times = np.array([_record_time(probe, at) - origin for at in places.tolist()], float)
        step = times[-1] / (len(part) - 1)
        stray = max(np.abs(times - (places - part[0]) * step).max(), jitter)
        if abs(step / _SAMPLES / period - 1) < 0.01:
            doubt = max((2 * stray + 1) / times[-1], _WANDER if stray > 2 else 0)
            period = _simplest(stated, step / _SAMPLES, doubt)
    return stated if period == _TICKS / stated else float(f"{_TICKS / period:.14g}")


def _simplest(stated: float, period: float, doubt: float) -> float:
    """The stated period or the shortest to write, within a share `doubt`, so that files agree."""
    candidates = [_TICKS / stated]
    for digits in range(2, 16):
        candidates += [
            float(f"{period:.{digits}g}"),
            _TICKS / float(f"{_TICKS / period:.{digits}g}"),
        ]
    return next((each for each in candidates if abs(each / period - 1) <= doubt), period)


def _at_shared_rates(path: File, channels: Sequence[_Channel]) -> list[Track]:
    """Channels that state one rate are sampled together, and the longest shows it best."""
    longest = sorted(channels, key=lambda each: max(r.samples for r in each.track.storage.runs))
    rates = {each.stated: each.track.storage.rate for each in longest}
    found = []
    for track, stated, slack, _ in channels:
        runs = counters.timed(path.parent, track.storage.runs, rates[stated], _TICKS, slack)
        found.append(track._replace(storage=track.storage._replace(rate=rates[stated], runs=runs)))
    return found


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    tracks.read_into(source, columns, first, out, _read_records)


def _read_records(part: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    stop, step = first + len(out[0]), records.BLOCK_BYTES // _RECORD.itemsize
    wanted = range(first // _SAMPLES, math.ceil(stop / _SAMPLES))
    with records.opened(part, wanted) as file:
        for record in wanted[::step]:
            block = np.empty(min(step, wanted.stop - record), _RECORD)
            records.fill(file, _HEADER + record * _RECORD.itemsize, block.view(np.uint8))
            values = block["samples"]
            if (block["valid"] != _SAMPLES).any():
                valid = np.where(block["valid"] > _SAMPLES, 0, block["valid"])
                values = np.where(np.arange(_SAMPLES) < valid[:, None], values, np.float32("nan"))
            for row in out:
                records.place(values, row, record * _SAMPLES - first)


# The start and the notes


def _start(file: File, begin: int, end: float) -> datetime | None:
    """The header says when the file was opened, which may be well before its first sample."""
    own, parts = _header(file), _parts(file)
    following = parts[parts.index(file.name) + 1 :][:1]
    near = tracks.read_each(file, [*parts[:2], *following], _header)
    others = {name: each for name, each in near.items() if isinstance(each, _Header)}
    # A later part may repeat the header of the first.
    alike = (each for name, each in others.items() if name != file.name)
    first = min([begin, *(each.first or begin for each in alike if each.opened == own.opened)])
    if _DATED_FROM < begin < 8 * _DATED_FROM:
        offset = _offset(own, first, end)
        if offset is not None:
            return _EPOCH + timedelta(seconds=offset, microseconds=begin)
    if not own.opened or begin - first > _DATED_FROM:
        return None
    start = own.opened + timedelta(microseconds=begin - first)
    after = others.get(following[0]) if following else None
    if after and after.opened and after.first and abs(after.first - end) < _TICKS:
        # The next part was opened as this one ended. An hour's difference is daylight saving.
        wait = (after.opened - start).total_seconds() - (after.first - begin) / _TICKS
        return start + timedelta(seconds=wait) if 2 < wait < 3500 else start
    return start


def _offset(header: _Header, first: int, end: float) -> float | None:
    """Of the lab's clock from the rig's: one that puts the samples between opening and closing."""
    if not header.opened:
        return 0
    least = (header.opened - _EPOCH).total_seconds() - first / _TICKS - 60
    most = (header.closed - _EPOCH).total_seconds() - end / _TICKS + 60 if header.closed else 0
    if not header.closed or most < least:
        most = least + 3600
    offsets = [900 * quarter for quarter in range(-48, 57) if least <= 900 * quarter <= most]
    return min(offsets, key=lambda each: (each != 0, -math.gcd(each, 3600), each), default=None)


def read_annotations(source: Source) -> list[Annotation]:
    file, clock, notes = file_of(source), source.layout["clock"], []
    families: dict[str, dict[str, str]] = defaultdict(dict)
    for name in tracks.names_beside(file, ".nev"):
        family, part = _split(name)
        families[family][part] = name
    own = _split(file.name)[1]
    for parts in families.values():
        for name in [parts[own]] if own in parts else parts.values():
            with probing(events := beside(file, name)) as probe:
                if probe(0, 8) != b"########":  # another maker uses this ending too
                    continue
            blocks = counters.rows_of(events, _HEADER, _EVENT)
            found = counters.by_label(
                ((each["time"], each["text"]) for each in blocks), source.duration
            )
            for label, times in found.items():
                if (text := counters.label_text(label)) and not _BOOKKEEPING.match(text):
                    onsets = counters.seconds_on(clock, times)
                    inside = onsets[(onsets >= 0) & (onsets < source.duration)].tolist()
                    notes += [Annotation(at, None, text) for at in inside]
    return list(dict.fromkeys(notes))
