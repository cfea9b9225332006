"""Open Ephys's first format: a .continuous file for each channel of an experiment.

Not through Neo, which fills pauses with zeros, takes a whole folder for one recording and reads
every record's time at each opening.
"""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from datetime import datetime
from functools import partial

import numpy as np

from ictal.errors import listed, warn
from ictal.io.formats import PlainOptions, say_cut_short, say_lacking
from ictal.io.formats.open_ephys.times import clock_readings, experiment_start, settled, text_of
from ictal.io.formats.shared import counters, tracks
from ictal.io.formats.shared.counters import Counted, Probe, integer, probing
from ictal.io.formats.shared.records import BLOCK_BYTES
from ictal.io.formats.shared.tracks import Storage, Track, read_into
from ictal.io.locations import Location
from ictal.io.remote_files import File, beside, file_of, file_size
from ictal.io.source import (
    Annotation,
    Source,
    damaged,
    lenient_utf8,
    may_begin,
    misnamed,
    unfinished,
)

__all__ = ["companions", "describe", "read_annotations", "read_into"]

_HEADER, _SAMPLES, _RECORD = 1024, 1024, 2070
_BEFORE_SAMPLES = 12  # bytes: a record's sample number, its count, and its recording's number
_MARKER = bytes([*range(9), 255])  # ends each record
_FIELD = re.compile(r"header\.(\w+) *= *(?:'(.*?)' *;|([^;\n]*))")
_LISTED = re.compile(r'filename="([^"/\\]+\.continuous)"', re.IGNORECASE)
_MESSAGE = re.compile(r"^(\d{1,18}),? +(.*[^\s\0])", re.MULTILINE)
_BOOKKEEPING = re.compile(r"software time|start time for |processor: .*start time", re.IGNORECASE)
_EVENT = np.dtype("<i8, <i2, u1, u1, u1, u1, <u2")
_EVENT.names = ("number", "place", "type", "processor", "is_on", "line", "recording")
_TTL = 3


def describe(path: File, plain: PlainOptions) -> Source:
    names = _channel_files(path)
    read = tracks.readable(path, names, _track)
    found = sorted((track for track, _ in read), key=lambda track: track.is_auxiliary)
    counter, found = tracks.on_one_counter(found)
    leading = tracks.leading_storage(found)
    suffix, created = _opening(beside(path, found[0].file))
    folder, main = Location(path.parent), leading[0]
    start, resolution = settled(text_of(folder / f"messages{suffix}.events", 2**12), created)
    if not start:
        say_lacking(
            "Open Ephys files without a plain date", "their start", "keep settings.xml beside them"
        )
    source = tracks.source_of(
        "open_ephys.legacy",
        path,
        found,
        leading,
        start=start,
        resolution=resolution,
        counter=counter,
        layout={
            "clock": counters.clock_of(main.runs, main.rate, main.rate, main.delay),
            "suffix": suffix,
        },
    )
    expected = (name for each in _lists(path, names) for name in _listed(beside(path, each)))
    if lost := [name for name in dict.fromkeys(expected) if name not in names]:
        warn(f"{path.parent} lacks {listed(lost, 2)}; the channels that are there are read.")
    if any(is_cut for _, is_cut in read):
        say_cut_short(path, source.stretches[:, 1].sum())
    # A file that ends inside its header has only its name to say which experiment it is of.
    own = tracks.names_beside(
        path, ".continuous", lambda name: _suffix(name.rpartition(".")[0], "") == suffix
    )
    awaited = tracks.awaited(path, names, _HEADER + _RECORD) or tracks.awaited(
        path, [n for n in own if n not in names], _HEADER
    )
    return source.awaiting(awaited)


def companions(file: File) -> list[str]:
    names = _channel_files(file)
    return [*names, *_lists(file, names)]


def _channel_files(file: File) -> list[str]:
    """Of the experiment that this file belongs to, or lists."""
    names = tracks.names_beside(file, ".continuous")
    if file.suffix.lower() == ".openephys":
        if not (first := next((name for name in _listed(file) if name in names), None)):
            fault = (
                unfinished
                if may_begin(text_of(Location(file.parent) / file.name, 1).encode(), b"<")
                else damaged
            )
            raise fault(file, "no .continuous file that it names is in its folder")
        file = beside(file, first)
    return tracks.opened_with(file, names, _opening)


def _lists(file: File, channels: list[str]) -> list[str]:
    """The .openephys files that name any of these. One that a crash left empty is anyone's."""
    lists = {name: _listed(beside(file, name)) for name in tracks.names_beside(file, ".openephys")}
    return [name for name, own in lists.items() if not own or set(own) & set(channels)]


def _listed(file: File) -> list[str]:
    return list(map(html.unescape, _LISTED.findall(text_of(Location(file.parent) / file.name))))


def _header(file: File) -> dict[str, str]:
    with probing(file) as probe:
        text = lenient_utf8(content := probe(0, _HEADER))
    if len(content) < _HEADER and may_begin(content, b"header."):
        raise unfinished(file, "it ends inside its header")
    header = {key.lower(): quoted or bare for key, quoted, bare in _FIELD.findall(text)}
    if "samplerate" not in header:
        raise misnamed(file, "an Open Ephys file")
    return header


def _opening(file: File) -> tuple[str, datetime | None]:
    """What its experiment adds to the names of files, such as `_2`, and when it was begun."""
    header = _header(file)
    suffix = _suffix(file.name.rpartition(".")[0], header.get("channel", ""))
    readings = clock_readings(header.get("date_created", ""))
    if len(readings) > 1:
        near = experiment_start(Location(file.parent), int(suffix[1:] or 1))
        readings = [each for each in readings if near and abs((each - near).total_seconds()) < 600]
    return suffix, readings[0] if readings else None


def _suffix(stem: str, channel: str) -> str:
    """`100_CH2_3` and `100_2_3` are of the third experiment, and `100_EEG_3` may be a channel."""
    base, _, last = re.sub(r"[ -]", "_", stem).rpartition("_")
    short = re.sub(r"[ -]", "_", channel).removeprefix("CH")
    is_numbered = last.isascii() and last.isdigit() and len(last) < 7 and "_" in base
    return f"_{last}" if is_numbered and base.endswith(short) else ""


def _track(file: File) -> tuple[Track, bool]:
    """And whether it is cut short or damaged."""
    header, size = _header(file), file_size(file)
    try:
        rate, gain = (float(header[key].replace(",", ".")) for key in ("samplerate", "bitvolts"))
    except (KeyError, ValueError):
        raise damaged(file, "its header lacks a rate or a scale") from None
    with probing(file) as probe:
        runs = list(_runs(file, probe, size))
    if not runs:
        fault = unfinished if size < _HEADER + _RECORD else damaged
        raise fault(file, "it holds no whole record")
    rate = tracks.checked_rate(file, rate)
    timed = counters.timed(file.parent, runs, rate, rate)
    name = header.get("channel") or file.name.rpartition(".")[0]
    is_spare = bool(re.search(r"(?<![A-Z])(?:AUX|ADC)", name))
    storage = Storage(rate, timed, ">i2", _RECORD, _SAMPLES)
    track = Track(name, "V" if is_spare else "uV", gain, file.name, _BEFORE_SAMPLES, storage)
    records = sum(run.samples for run in runs) // _SAMPLES
    return track._replace(is_auxiliary=is_spare), _HEADER + records * _RECORD < size


def _runs(file: File, probe: Probe, size: int) -> Iterator[Counted]:
    """Some versions broke off in mid-record at a pause, so the markers are found again."""

    def is_sound(start: int, record: int) -> bool:
        content = probe(start + record * _RECORD, _RECORD)
        return content.endswith(_MARKER) and integer(content[8:10]) == _SAMPLES

    def number_at(start: int, record: int) -> int:
        return integer(probe(start + record * _RECORD, 8))

    start = _HEADER
    for _ in range(counters.MOST_STEPS_BACK):
        count = counters.sound_records(max(size - start, 0) // _RECORD, partial(is_sound, start))
        yield from counters.counted_runs(file, partial(number_at, start), count, start, _SAMPLES)
        start += count * _RECORD
        for at in range(start + 1, size - _RECORD + 1, BLOCK_BYTES):
            if (found := probe(at + _RECORD - 10, BLOCK_BYTES + 9).find(_MARKER)) >= 0:
                start = at + found
                break
        else:
            return
    raise damaged(file, "too many of its records are broken")


def read_annotations(source: Source) -> list[Annotation]:
    """Messages, and pulses on the digital lines."""
    file, clock, suffix = file_of(source), source.layout["clock"], source.layout["suffix"]
    lines = _MESSAGE.findall(text_of(Location(file.parent) / f"messages{suffix}.events"))
    lines = [(int(number), text) for number, text in lines if not _BOOKKEEPING.match(text)]
    onsets = counters.seconds_on(clock, np.array([number for number, _ in lines])).tolist()
    notes = [Annotation(at, None, text) for at, (_, text) in zip(onsets, lines, strict=True)]
    # From version 0.6 each stream has its own events, named as its channels' files begin.
    stream = source.layout["tracks"][0][0].rpartition(".")[0].removesuffix(suffix).rpartition("_")
    wanted = {f"{stem}{suffix}.events" for stem in ("all_channels", stream[0])}
    for name in wanted.intersection(tracks.names_beside(file, ".events")):
        blocks = counters.rows_of(beside(file, name), _HEADER, _EVENT)
        edges = (block[block["type"] == _TTL] for block in blocks)
        states = (
            (edge["number"], (edge["line"].astype(int) + 1) * np.where(edge["is_on"], 1, -1))
            for edge in edges
        )
        notes += counters.pulses(counters.by_label(states, source.duration), clock)
    return notes
