"""AxoGraph and NIX, through Neo's lazy readers.

Release 0.1.0 read all of `THROUGH_NEO` here. Its results hold such headers, whose samples and
notes are still read as they were then.
"""

from __future__ import annotations

import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from ictal.errors import warn
from ictal.io.formats import PlainOptions, say_lacking
from ictal.io.formats.shared.events import are_notes
from ictal.io.formats.shared.timing import exact_rate, seconds_at
from ictal.io.remote_files import File, file_of, file_stamp, on_disk, open_file
from ictal.io.source import (
    MAX_RATE,
    MAX_SECONDS,
    Annotation,
    Source,
    damaged,
    holding_type,
    joined_stretches,
    may_begin,
    named_channels,
    unfinished,
)

THROUGH_NEO = {
    ".smr": "Spike2RawIO",
    ".smrx": "CedRawIO",
    ".rhd": "IntanRawIO",
    ".rhs": "IntanRawIO",
    ".oebin": "OpenEphysBinaryRawIO",
    ".plx": "PlexonRawIO",
    ".vhdr": "BrainVisionRawIO",
    ".wcp": "WinWcpRawIO",
    ".edr": "WinEdrRawIO",
    ".trc": "MicromedRawIO",
    ".axgd": "AxographRawIO",
    ".axgx": "AxographRawIO",
    ".nix": "NIXRawIO",
}
_ONE_AT_A_TIME = threading.Lock()  # Neo's readers share a file position between calls
_EPISODE_INTERVAL = re.compile(r"Start an episode every\s+(\d+\.?\d*)\s*(ms|millis|min|s)")
_SECONDS = {"ms": 1e-3, "millis": 1e-3, "min": 60.0, "s": 1.0}
_BLOCK = 2**20  # values asked of Neo at once


def describe(path: File, plain: PlainOptions) -> Source:
    stamp = file_stamp(path)
    with _reading(path, stamp) as raw:
        streams = _streams(raw)
        start = raw.raw_annotations["blocks"][0].get("rec_datetime")
        if path.suffix.lower() == ".nix":
            start = _place_segments(raw, streams)
        elif path.suffix.lower() in (".axgd", ".axgx"):
            _place_episodes(raw, streams)
        kept = _simultaneous(path, streams)
        channels = np.concatenate([streams[index]["channels"] for index in kept])
    main = streams[kept[0]]
    types = {np.dtype(name) for name in channels["dtype"]}
    names, units = (tuple(channels[key].tolist()) for key in ("name", "units"))
    rates = tuple(float(streams[i]["rate"]) for i in kept for _ in streams[i]["channels"])
    # A file's own clock may have been running long before its first sample.
    origin = float(main["starts"][0])
    if not (abs(origin) < MAX_SECONDS * 3 and 0 < main["rate"] <= MAX_RATE):
        raise damaged(path, "its first time or its rate is not a usable number")
    stretches = joined_stretches(path, main["starts"] - origin, main["lengths"], main["rate"])
    layout = {
        "origin": origin,
        "places": [[i, row] for i in kept for row in range(len(streams[i]["channels"]))],
        "lengths": [stream["lengths"].tolist() for stream in streams],
    }
    if "own starts" in main:
        placed = seconds_at(stretches, main["rate"], np.cumsum(main["lengths"]) - main["lengths"])
        layout["shifts"] = (placed - main["own starts"]).tolist()
    # Times that count from 1970 are no delay after the file's date.
    later = timedelta(seconds=round(origin, 2) if abs(origin) < MAX_SECONDS else 0)
    return Source(
        format="acquisition",
        path=str(path),
        name=path.name,
        stamp=stamp,
        start=start + later if isinstance(start, datetime) else None,
        channels=named_channels(names, units, rates),
        dtype=holding_type(np.result_type(*types)),
        gain=channels["gain"].astype(np.float64),
        offset=channels["offset"].astype(np.float64),
        stretches=stretches,
        layout=layout,
    )


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    places = [source.layout["places"][column] for column in columns]
    with _reading(file_of(source), source.stamp) as raw:
        for stream in {stream for stream, _ in places}:
            rows = sorted((own, i) for i, (home, own) in enumerate(places) if home == stream)
            edges = np.cumsum([0, *source.layout["lengths"][stream]]).tolist()
            at, stop = first, first + len(out[0])
            while at < stop:
                segment = int(np.searchsorted(edges, at, side="right")) - 1
                end = min(stop, edges[segment + 1], at + _BLOCK // len(rows))
                low, high = at - edges[segment], end - edges[segment]
                values = raw.get_analogsignal_chunk(
                    0, segment, low, high, stream, [own for own, _ in rows]
                )
                for (_, index), samples in zip(rows, values.T, strict=True):
                    out[index][at - first : end - first] = samples
                at = end


def read_annotations(source: Source) -> list[Annotation]:
    notes: dict[Annotation, None] = {}  # some formats repeat every event in every segment
    with _reading(file_of(source), source.stamp) as raw:
        if "shifts" in source.layout:
            return list(_nix_notes(raw, source.layout["shifts"], source.duration))
        for segment in range(raw.segment_count(0)):
            for channel in range(raw.event_channels_count()):
                ticks, lengths, texts = raw.get_event_timestamps(0, segment, channel)
                onsets = raw.rescale_event_timestamp(ticks, "float64", channel)
                durations = [None] * len(onsets)
                if lengths is not None:
                    durations = raw.rescale_epoch_duration(lengths, "float64", channel).tolist()
                onsets = (onsets - source.layout["origin"]).tolist()
                notes |= dict.fromkeys(map(Annotation, onsets, durations, map(str, texts)))
    return list(notes)


def _place_episodes(raw: Any, streams: list[dict[str, Any]]) -> None:
    """AxoGraph's episodes share one time axis, and only the protocol in its notes spaces them."""
    (stream,) = streams
    interval = float(raw.info["sampling_period"])  # which older files keep in 32 bits
    stream["rate"] = exact_rate(
        interval, 2**-23 if float(np.float32(interval)) == interval else 1e-15
    )
    lacking = "a way to read one that is cut short, or without mapping all of it into memory"
    remedy = "run `ictal ingest` on long ones first"
    if len(lengths := stream["lengths"]) > 1:
        found = _EPISODE_INTERVAL.search(raw.info.get("notes", ""))
        every = float(found[1]) * _SECONDS[found[2]] if found else 0.0
        steps = np.maximum(lengths / stream["rate"], every)
        stream["starts"] = stream["starts"] + np.cumsum(steps) - steps
        lacking = f"the times of their episodes, nor {lacking}"
        remedy = f"episodes are spaced as the protocol says, or else joined end to end; {remedy}"
    say_lacking("AxoGraph files", lacking, remedy)


def _place_segments(raw: Any, streams: list[dict[str, Any]]) -> datetime | None:
    """The start of a NIX file. Neo's lazy reader takes all its times for seconds."""
    block, groups = raw.file.blocks[0], _segments(raw)
    # Neo keeps a recording's date by backdating its block or its segment.
    dates = [each.created_at for each in (block, *groups)]
    date, *own = (each if each < raw.file.created_at else 0 for each in dates)
    signals = [[a for a in group.data_arrays if a.type == "neo.analogsignal"] for group in groups]
    for stream in streams:
        first = np.flatnonzero(raw.header["signal_channels"] == stream["channels"][0])[0]
        axes = [arrays[first].dimensions[0] for arrays in signals]
        intervals = [_in_seconds(axis.sampling_interval, axis.unit) for axis in axes]
        if not np.allclose(intervals, intervals[0], rtol=1e-9, atol=0):
            raise ValueError("its segments differ in rate")
        stream["rate"] = exact_rate(float(intervals[0]))
        stream["own starts"] = np.array([_in_seconds(axis.offset or 0, axis.unit) for axis in axes])
        stream["starts"] = stream["own starts"]
    starts = streams[0]["starts"]
    if all(own) and (starts == starts[0]).all():  # each segment counts from its own date
        date = own[0]
        for stream in streams:
            stream["starts"] = stream["starts"] + np.subtract(own, date)
    say_lacking("NIX files", "a way to read one that is cut short", "close each before scoring")
    return datetime.fromtimestamp(date, UTC) if (date := date or own[0]) else None


def _nix_notes(raw: Any, shifts: list[float], seconds: float) -> Iterator[Annotation]:
    for group, shift in zip(_segments(raw), shifts, strict=True):
        for tag in (each for each in group.multi_tags if each.type in ("neo.event", "neo.epoch")):
            onsets = (_in_seconds(tag.positions[:], tag.positions.unit) + shift).tolist()
            lengths = _in_seconds(tag.extents[:], tag.extents.unit).tolist() if tag.extents else []
            texts = tag.positions.dimensions[0].labels
            name = tag.metadata["neo_name"] or "Event"
            if any(texts) or lengths or are_notes(name, len(onsets), seconds):
                for onset, length, text in zip_longest(onsets, lengths, texts):
                    yield Annotation(onset, length, text or name)


def _segments(raw: Any) -> list[Any]:
    return [group for group in raw.file.blocks[0].groups if group.type == "neo.segment"]


def _in_seconds(values: Any, unit: str | None) -> np.ndarray:
    import quantities

    return quantities.Quantity(values, unit or "s", np.float64).rescale("s").magnitude


def _streams(raw: Any) -> list[dict[str, Any]]:
    if raw.block_count() != 1 or not raw.signal_streams_count():
        raise ValueError("it does not hold exactly one recording with a continuous signal")
    channels, segments = raw.header["signal_channels"], range(raw.segment_count(0))
    return [
        {
            "channels": channels[channels["stream_id"] == stream["id"]],
            "rate": raw.get_signal_sampling_rate(index),
            "starts": np.array([raw.get_signal_t_start(0, each, index) for each in segments]),
            "lengths": np.array([raw.get_signal_size(0, each, index) for each in segments]),
        }
        for index, stream in enumerate(raw.header["signal_streams"])
    ]


def _simultaneous(path: File, streams: list[dict[str, Any]]) -> list[int]:
    """The stream with the most samples, then those that start and stop with it.

    Their common length is the shortest, since channels sampled in turn end a sample apart.
    """
    order = sorted(
        range(len(streams)),
        key=lambda i: -len(streams[i]["channels"]) * streams[i]["lengths"].sum(),
    )
    main, kept = streams[order[0]], []
    for index in order:
        stream = streams[index]
        spare = stream["lengths"] - np.rint(main["lengths"] * stream["rate"] / main["rate"])
        together = np.abs(stream["starts"] - main["starts"]).max() * stream["rate"] <= 1
        if together and not spare[:-1].any() and spare[-1] >= -1:
            kept.append(index)
            if spare[-1] < 0:
                main["lengths"][-1] -= np.ceil(main["rate"] / stream["rate"])
        else:
            names = ", ".join(stream["channels"]["name"][:8])
            warn(f"{path}: {names} start or stop apart from the other channels and are left out.")
    return [order[0], *sorted(kept[1:])]


@contextmanager
def _reading(file: File, stamp: str) -> Iterator[Any]:
    with on_disk(file) as path:
        if path is not file:
            stamp = file_stamp(path)  # Neo may still hold the files of an earlier copy open
        try:
            with _ONE_AT_A_TIME:
                yield _parsed(str(path), stamp)
        except ModuleNotFoundError:
            raise
        except Exception as error:  # each of Neo's readers fails in its own way
            said = " ".join(str(error).replace(str(path.parent), str(file.parent)).split())
            fault = unfinished if _is_cut(file, error) else damaged
            raise fault(file, f"Neo reports {said[:200]!r}") from error


def _is_cut(file: File, error: Exception) -> bool:
    if file.suffix.lower() == ".nix":
        from ictal.io.formats.nwb.hdf5 import is_cut

        return is_cut(file, error)
    with open_file(file) as stream:
        start = stream.read(4)
    # AxoGraph states no length, so a read beyond the end is the only sign.
    is_short = len(start) < 4 or re.search("requires a buffer|truncated|file size", str(error))
    return bool(is_short) and may_begin(start, b"AxGr", b"axgx", b"AxGx")


@lru_cache(maxsize=4)
def _parsed(path: str, stamp: str) -> Any:
    import neo.rawio

    file = Path(path)
    kind = getattr(neo.rawio, THROUGH_NEO[file.suffix.lower()])
    raw = kind(str(file.parent if kind.rawmode == "one-dir" else file))
    raw.parse_header()
    return raw
