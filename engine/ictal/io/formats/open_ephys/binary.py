"""Open Ephys's binary format: structure.oebin, and a folder for each stream of samples.

Not through Neo, which closes up lost samples, gives no start and refuses a folder that was moved.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from ictal.errors import IctalError, warn
from ictal.io.formats import PlainOptions, say_cut_short, say_lacking
from ictal.io.formats.open_ephys.times import experiment_start, settled, text_of
from ictal.io.formats.shared import counters, tracks
from ictal.io.formats.shared.counters import Counted, counter_at_start, integer, probing
from ictal.io.formats.shared.tracks import Storage, Track, read_into
from ictal.io.locations import Location
from ictal.io.remote_files import File, beside, file_at, file_of, file_size, open_file
from ictal.io.source import (
    Annotation,
    Source,
    damaged,
    lenient_utf8,
    unfinished,
)

__all__ = ["companions", "describe", "read_annotations", "read_into"]

_OWN = ("continuous/", "events/", "spikes/", "sync_messages.txt")
_NUMBERS = ("sample_numbers.npy", "timestamps.npy")  # the second, before version 0.6
_TYPE = re.compile(rb"""['"]descr['"]: *['"]([<|][iuS][1-9]\d{0,4})['"]""")
_SPARE = re.compile(r"(?<![A-Z])(?:AUX|ADC|AI) ?\d|SYNC")
_TOGETHER = 5.0  # seconds within which streams that count from one moment begin


class _Stream(NamedTuple):
    folder: str
    rate: float
    channels: list[tuple[str, str, float, bool]]  # name, unit, gain, and whether auxiliary


class _Column(NamedTuple):
    """An .npy file. Its header's length is not believed, since a crash leaves that at 0."""

    file: File
    header: int
    dtype: np.dtype

    @property
    def length(self) -> int:
        return max(file_size(self.file) - self.header, 0) // self.dtype.itemsize


def describe(path: File, plain: PlainOptions) -> Source:
    held = set(companions(path))
    streams = [each for each in _streams(path) if not each.folder.endswith("memory_usage")]
    found = {}
    for stream in streams:
        if f"{stream.folder}/continuous.dat" in held:
            found[stream.folder] = stream, *_storage(path, stream)
    if not found:
        raise unfinished(path, "no continuous.dat that it names is in its folder")
    if lost := [stream.folder for stream in streams if stream.folder not in found]:
        warn(f"{path} lacks {lost[0]}/continuous.dat, whose channels are left out.")

    def weight(entry: tuple[_Stream, Storage, bool]) -> tuple[bool, int]:
        samples = sum(run.samples for run in entry[1].runs) * len(entry[0].channels)
        return bool(samples) and not all(channel[3] for channel in entry[0].channels), samples

    lead, main, _ = max(found.values(), key=weight)
    counter, groups = counter_at_start(main.runs, main.rate), []
    for kind in ("", "ADC", "SYNC"):
        for stream, storage, _ in found.values():
            delay = counter_at_start(storage.runs, storage.rate) - counter
            storage = storage._replace(delay=delay if abs(delay) < _TOGETHER else 0.0)
            groups.append(_tracks(stream, storage, kind))
    start, resolution = _start(path, lead, counter)
    source = tracks.source_of(
        "open_ephys.binary",
        path,
        tracks.largest_first(groups),
        [main],
        start=start,
        resolution=resolution,
        counter=counter,
        layout={
            "clock": counters.clock_of(main.runs, main.rate, main.rate),
            "rates": [stream.rate for stream in streams],
        },
    )
    if any(is_cut for *_, is_cut in found.values()):
        say_cut_short(path, source.stretches[:, 1].sum())
    if lost:
        return source.awaiting(f"{lost[0]}/continuous.dat is missing")
    messages = text_of(Location(path.parent) / "sync_messages.txt", 2**16)
    if "\n" not in messages and (messages or not start):
        return source.awaiting("the sync_messages.txt that dates it is missing or cut short")
    return source.awaiting(_awaited_numbers(path, lead, main, held))


def _awaited_numbers(path: File, stream: _Stream, storage: Storage, held: set[str]) -> str:
    if held.isdisjoint(f"{stream.folder}/{name}" for name in _NUMBERS):
        return ""
    numbers, samples = _column(path, stream.folder, *_NUMBERS), sum(r.samples for r in storage.runs)
    return counters.awaited_numbers(numbers.length if numbers else 0, samples)


def companions(file: File) -> list[str]:
    return [name for name in Location(file.parent).stamps() if name.startswith(_OWN)]


def _structure(path: File) -> Any:
    with open_file(path) as file:
        text = lenient_utf8(file.read(min(file_size(path), 2**25)))
    try:
        return json.loads(text)
    except ValueError:
        if text.lstrip().startswith("{") and text.count("{") > text.count("}"):
            raise unfinished(path, "its list of streams and channels has no end") from None
        raise


def _streams(path: File) -> list[_Stream]:
    try:
        streams = [
            _Stream(
                f"continuous/{_folder(about)}",
                tracks.checked_rate(path, float(about["sample_rate"])),
                list(map(_channel, about["channels"])),
            )
            for about in _structure(path)["continuous"]
        ]
    except IctalError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise damaged(path, "it is not Open Ephys's list of streams and channels") from None
    return sorted(stream for stream in streams if stream.channels)


def _folder(about: dict[str, Any]) -> str:
    return str(about["folder_name"].replace("\\", "/").strip("/"))


def _channel(about: dict[str, Any]) -> tuple[str, str, float, bool]:
    name = str(about["channel_name"])
    is_spare = about.get("type") in (1, 2) or bool(_SPARE.search(name))
    unit = about.get("units") or ("V" if is_spare and "SYNC" not in name else "uV")
    return name, str(unit), float(about["bit_volts"]), is_spare


def _tracks(stream: _Stream, storage: Storage, kind: str) -> list[Track]:
    """Its channels with `kind` in their names; for none, the others."""
    file = f"{stream.folder}/continuous.dat"
    return [
        Track(name, unit, gain, file, 2 * index, storage, is_auxiliary=is_spare)
        for index, (name, unit, gain, is_spare) in enumerate(stream.channels)
        if kind == next((word for word in ("SYNC", "ADC") if word in name), "")
    ]


def _storage(path: File, stream: _Stream) -> tuple[Storage, bool]:
    """And whether it is cut short."""
    width = 2 * len(stream.channels)
    samples, spare = divmod(file_size(beside(path, f"{stream.folder}/continuous.dat")), width)
    runs: tuple[Counted, ...] = ()
    numbers = _column(path, stream.folder, *_NUMBERS)
    if numbers and numbers.length:
        _check_width(path, stream, (samples * width + spare) / 2 / numbers.length)
    if numbers and (count := min(numbers.length, samples)):
        size = numbers.dtype.itemsize
        try:
            with probing(numbers.file) as probe:
                found = counters.counted_runs(
                    path, lambda i: integer(probe(numbers.header + i * size, size)), count
                )
            runs = counters.timed(path, found, stream.rate, stream.rate)
        except IctalError:
            warn(f"{numbers.file} is in no order, so its samples are read as if none were lost.")
    elif samples:
        say_lacking(
            "Open Ephys streams without sample numbers", "their pauses", "copy their .npy files too"
        )
    storage = Storage(stream.rate, counters.to_length(runs, samples), "<i2", width)
    return storage, bool(spare or (numbers and numbers.length > samples))


def _check_width(path: File, stream: _Stream, words: float) -> None:
    """Version 0.5 could list channels that it did not record, which would mix up all the others."""
    count, listed = round(words), len(stream.channels)
    if 0 < count != listed and abs(words / count - 1) < 1e-4:
        structure = _structure(path)
        stated = [about.get("num_channels") for about in structure["continuous"]]
        if count in stated or str(structure.get("GUI version")).startswith("0.5"):
            raise IctalError(
                f"{path} lists {listed} channels where {stream.folder} holds {count}; make its "
                "list that of the channels which were recorded."
            )


def _column(path: File, folder: str, *names: str) -> _Column | None:
    """The first of these files that is there and holds integers or text."""
    for name in names:
        try:
            with probing(file := beside(path, f"{folder}/{name}")) as probe:
                head = probe(0, 256)
        except (FileNotFoundError, NotADirectoryError):
            continue
        found = _TYPE.search(head) if head.startswith(b"\x93NUMPY") else None
        if found and (b"S" in found[1]) == (name == "text.npy"):
            size = 2 if head[6] == 1 else 4
            if b"S" in found[1] or found[1][2:] in (b"1", b"2", b"4", b"8"):
                header = 8 + size + int.from_bytes(head[8 : 8 + size], "little")
                return _Column(file, header, np.dtype(found[1].decode()))
    return None


def _start(path: File, stream: _Stream, counter: float) -> tuple[datetime | None, float]:
    folder = Location(path.parent)
    messages = text_of(folder / "sync_messages.txt", 2**16)
    start, resolution = settled(messages, _clock_reading(folder, stream, counter))
    if not start:
        say_lacking(
            "Open Ephys recordings without a date in sync_messages.txt",
            "their start",
            "keep them in their experiment's folder, with its first recording and settings.xml",
        )
    return start, resolution


def _clock_reading(folder: Location, stream: _Stream, counter: float) -> datetime | None:
    """The counter runs on through an experiment, and only its first recording is dated."""
    experiment = re.fullmatch(r"experiment(\d{1,6})", folder.parent.name, re.IGNORECASE)
    node, number = (folder.parent.parent, int(experiment[1])) if experiment else (folder.parent, 1)
    if not (start := experiment_start(node, number)):
        return None
    if folder.name.lower() == "recording1":
        return start
    first = folder.parent / "recording1" / "structure.oebin"
    numbers = _column(file_at(first), stream.folder, *_NUMBERS) if first.is_file() else None
    if not numbers or not numbers.length:
        return None
    with probing(numbers.file) as probe:
        seconds = counter - integer(probe(numbers.header, numbers.dtype.itemsize)) / stream.rate
    return start + timedelta(seconds=seconds) if 0 <= seconds < 1e9 else None


def read_annotations(source: Source) -> list[Annotation]:
    """Messages, and pulses on the digital lines."""
    path, clock, notes = file_of(source), source.layout["clock"], []
    for folder, scale in _event_folders(source).items():
        numbers = _column(path, folder, *_NUMBERS)
        labels = _column(path, folder, "text.npy", "states.npy", "channel_states.npy")
        if not numbers or not labels:
            continue
        found = counters.by_label(_blocks(numbers, labels, scale), source.duration)
        if labels.dtype.kind != "S":
            notes += counters.pulses(found, clock)
            continue
        for label, own in found.items():
            if text := counters.label_text(label):
                notes += [
                    Annotation(at, None, text) for at in counters.seconds_on(clock, own).tolist()
                ]
    return list(dict.fromkeys(notes))


def _event_folders(source: Source) -> dict[str, float]:
    """Each with the main stream's samples for one count of its own.

    A folder counts a stream's samples, whatever other rate it states.
    """
    held = {name.rpartition("/")[0] for name in source.layout.get("beside", ())}
    main, rates = source.layout["clock"]["ticks"], source.layout["rates"]
    events = _structure(file_of(source)).get("events")
    folders = {
        f"events/{_folder(about)}": about.get("sample_rate")
        for about in (events if isinstance(events, list) else [])
        if isinstance(about, dict) and isinstance(about.get("folder_name"), str)
    }
    return {
        folder: main / rate if rate and rate in rates else 1.0
        for folder, rate in folders.items()
        if folder in held
    }


def _blocks(
    numbers: _Column, labels: _Column, scale: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    step = 2**19 // max(labels.dtype.itemsize, 8)
    blocks = (counters.rows_of(*column, step) for column in (numbers, labels))
    for these, those in zip(*blocks, strict=False):
        yield these[: len(those)] * scale, those[: len(these)]
