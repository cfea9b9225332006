"""The Zarr store that `ictal.ingest` writes, whose docstring gives the layout.

zarr-python reads an absent chunk as the fill value, which here would be a flat EEG, so the
store's samples go through these few lines instead. The bytes are the standard's: Blosc chunks
with a CRC-32C each, then their index. Between the two, where Zarr allows unused bytes, stands a
key of the inputs. A shard is written in one step, so it is its own record of being finished.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any, Final, NamedTuple

import google_crc32c
import numpy as np
from numcodecs import Blosc

from ictal.errors import Absent, IctalError, check_format
from ictal.intervals import Intervals
from ictal.io.formats import read_annotations, resampled
from ictal.io.locations import Location, safe_name
from ictal.io.recording import FileRun, Recording
from ictal.io.remote_files import location_of
from ictal.io.source import Source
from ictal.io.waiting import each

__all__ = [
    "holds_recordings",
    "is_foreign",
    "joined",
    "left_out",
    "open_store",
    "read_annotations",
    "read_into",
]

STORE_FORMAT = 2
KIND = "ictal recordings"
FILES = "files"  # the group in each subject whose attributes describe the original files
MOVING = "moving"  # among those, the new shards that have still to take the place of the old

# On real recordings LZ4 packs within 5% of Zstandard, and unpacks three times as fast.
COMPRESSOR: Final = "lz4"
LEVEL = 5
KEY_BYTES = 16
_NO_CHUNK = 2**64 - 1
_CHUNK_SAMPLES = 2**16
_SHARD_SAMPLES = 2**24  # over all its channels
_SHARD_CHANNELS = 16
_WORTH_A_REQUEST = 2**20  # bytes that are not wanted


def attributes(group: Location) -> dict[str, Any]:
    """A Zarr group's attributes; none if there is no group."""
    try:
        metadata = (group / "zarr.json").read_json()
    except Absent:
        return {}
    found = metadata.get("attributes") if isinstance(metadata, dict) else None
    return found if isinstance(found, dict) else {}


def holds_recordings(location: Location) -> bool:
    """False for the Zarr of results, or of another program, that a folder may also hold."""
    try:
        return attributes(location).get("format") == KIND
    except IctalError:
        return True  # so that opening it reports the damage


def is_foreign(location: Location) -> bool:
    """Whether it is a Zarr array or group, and is no part of one that ictal wrote."""
    place, seen = location, set()
    if holds_recordings(location):
        return False
    with suppress(IctalError):  # which opening it as a store will report
        while place.address not in seen and place.is_zarr():
            if str(attributes(place).get("format")).startswith("ictal "):
                return False
            seen.add(place.address)
            place = place.parent
        return bool(seen)
    return False


def open_store(store: Location, failures: list[str]) -> list[Recording]:
    """A subject that cannot be opened is left out, with a sentence in `failures`."""
    root = attributes(store)
    if root.get("format") != KIND:
        raise IctalError(
            f"{store} is not a store of recordings; name one that ictal ingest wrote, a Zarr array "
            "of samples, or recordings."
        )
    subjects = listed_subjects(store, root)
    if root.get("status") != "complete":
        raise IctalError(
            f"{store} is unfinished; wait for its ictal ingest to end, or run that command again."
        )

    def opened(subject: str) -> Recording | IctalError:
        try:
            is_unfinished = subject in root.get("unfinished", [])
            record = {} if is_unfinished else attributes(store / safe_name(subject) / FILES)
            if is_unfinished or record.get(MOVING):
                return IctalError(
                    f"{subject} is unfinished in {store}; run its ictal ingest again, with the "
                    "fault that it reported put right."
                )
            return stored_recording(store / safe_name(subject), record)
        except IctalError as error:
            return error

    found = each(opened, subjects, at_once=store.is_remote)
    failures += [str(error) for error in found if isinstance(error, IctalError)]
    return [recording for recording in found if isinstance(recording, Recording)]


def left_out(store: Location) -> list[str]:
    """The sentence for each input that `ictal ingest` could not use."""
    sentences = attributes(store).get("left_out")
    return [str(text) for text in sentences] if isinstance(sentences, list) else []


def listed_subjects(store: Location, root: dict[str, Any]) -> list[str]:
    check_format(store, "store", root.get("format_version"), STORE_FORMAT)
    if not isinstance(root.get("subjects"), list):
        raise IctalError(f"{store / 'zarr.json'} lists no subjects; restore it, or ingest afresh.")
    return [str(subject) for subject in root["subjects"]]


def stored_recording(folder: Location, record: dict[str, Any]) -> Recording:
    """From the attributes of a subject's `FILES`."""
    try:
        recording = Recording.from_dict(record["recording"], folder)
    except (LookupError, TypeError, ValueError):
        raise _damaged_record(folder) from None
    if MOVING in record:
        return recording
    # Records without that attribute are of stores that did not keep the time that two files share.
    parts = tuple(
        part._replace(source=with_layout(part.source, lacks=part.skip)) if part.skip else part
        for part in recording.parts
    )
    return replace(recording, parts=parts)


def with_layout(source: Source, **more: Any) -> Source:
    return replace(source, layout=source.layout | more)


def as_recorded(source: Source) -> Source:
    """A file at its own rates. That is how it is stored, so a subject's rate can still change."""
    if source.format == "resampled":
        source = resampled.without_resampling(source)
    if source.format != "store" or "recorded" not in source.layout:
        return source
    layout = dict(source.layout)
    dtype, rates = layout.pop("recorded")
    channels = tuple(c._replace(rate=rate) for c, rate in zip(source.channels, rates, strict=True))
    return replace(source, dtype=dtype, channels=channels, layout=layout)


def _damaged_record(folder: Location) -> IctalError:
    return IctalError(
        f"{folder / FILES / 'zarr.json'} is missing or damaged; restore it, or run the same "
        "ictal ingest again."
    )


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    if "recorded" in source.layout:
        resampled.read_into(
            resampled.at_rates(as_recorded(source), source.channels), columns, first, out
        )
        return
    name, geometry, rows, position = _place(source, columns, first)
    read_rows(location_of(source) / f"{name}/samples", geometry, rows, position, out)


def joined(runs: list[FileRun], chosen: tuple[int, ...]) -> list[FileRun]:
    """A subject's files are stored end to end, so those that follow each other take one read."""
    if any("recorded" in part.source.layout for part, *_ in runs):
        return runs
    whole: list[FileRun] = []
    expected = None
    for part, low, high, position in runs:
        *array, first = _place(part.source, part.held(chosen)[1], position)
        if expected == (part.columns, array, first, low):
            begun = whole.pop()
            whole.append((*begun[:2], high, begun[3]))
        else:
            whole.append((part, low, high, position))
        expected = part.columns, array, first + high - low, high
    return whole


def _place(
    source: Source, columns: Sequence[int], first: int
) -> tuple[str, Geometry, Sequence[int], int]:
    """The array that holds these channels of a file, their rows, and where its `first` is."""
    try:
        names, rows = zip(*(source.layout["places"][column] for column in columns), strict=True)
        origin, *shape = source.layout["arrays"][names[0]]
        return names[0], Geometry(*shape), rows, origin + first
    except (LookupError, TypeError, ValueError):
        raise _damaged_record(location_of(source)) from None


# Shards


class Geometry(NamedTuple):
    """A chunk is `chunk` samples of one channel; a shard is `chunks` of them by `rows`."""

    dtype: str
    rows: int
    chunk: int
    chunks: int

    @classmethod
    def suiting(cls, dtype: str, channels: int, rate: float) -> Geometry:
        """About an hour to a shard, less where that would be large."""
        rows = min(channels, _SHARD_CHANNELS)
        hour = 2 ** round(math.log2(max(3600 * rate, 4096)))
        length = min(hour, 2 ** int(math.log2(_SHARD_SAMPLES / rows)))
        chunk = min(length, _CHUNK_SAMPLES)
        return cls(dtype, rows, chunk, length // chunk)

    @property
    def length(self) -> int:
        return self.chunk * self.chunks

    @property
    def footer(self) -> int:
        return KEY_BYTES + 16 * self.rows * self.chunks + 4


def shard_name(band: int, number: int) -> str:
    return f"c/{band}/{number}"


def write_shard(shard: Location, geometry: Geometry, values: np.ndarray, key: bytes) -> None:
    """`values` is (channels, a whole number of chunks)."""

    def pieces() -> Iterator[bytes]:
        codec = Blosc(COMPRESSOR, LEVEL, Blosc.BITSHUFFLE)
        index = np.full((geometry.rows, geometry.chunks, 2), _NO_CHUNK, "<u8")
        position = 0
        for row, samples in enumerate(values):
            for number, chunk in enumerate(samples.reshape(-1, geometry.chunk)):
                content = _with_checksum(codec.encode(chunk))
                index[row, number] = position, len(content)
                position += len(content)
                yield content
        yield key + _with_checksum(index.tobytes())

    shard.write_bytes(pieces())


def is_finished(shard: Location, geometry: Geometry, key: bytes) -> bool:
    """Whether a shard was made from these inputs, and every chunk is as it was written."""
    try:
        found, index = _read_footer(shard, geometry)
        if found == key:
            content = memoryview(shard.read_bytes())
            for position, size in index[index[..., 0] != _NO_CHUNK].tolist():
                _checked(shard, content[position : position + size])
    except IctalError:
        return False
    return found == key


def read_rows(
    array: Location, geometry: Geometry, rows: Sequence[int], first: int, out: Sequence[Any]
) -> None:
    """Fill `out` with these rows of the array, from sample `first` on."""
    stop = first + len(out[0])

    def read_shard(place: tuple[int, int]) -> None:
        band, number = place
        shard, origin = array / shard_name(band, number), number * geometry.length
        low, high = max(first, origin), min(stop, origin + geometry.length)
        own = [at for at, row in enumerate(rows) if row // geometry.rows == band]
        chunks = slice((low - origin) // geometry.chunk, -(-(high - origin) // geometry.chunk))
        index = _read_footer(shard, geometry)[1][[rows[at] % geometry.rows for at in own], chunks]
        if (index == _NO_CHUNK).any():
            raise _damaged(shard)
        for at, packed in zip(own, _read_chunks(shard, index.tolist()), strict=True):
            _unpack(shard, geometry, packed, low - origin, out[at][low - first : high - first])

    bands = sorted({row // geometry.rows for row in rows})
    numbers = range(first // geometry.length, -(-stop // geometry.length))
    each(read_shard, product(bands, numbers), at_once=array.is_remote)


def _read_chunks(shard: Location, index: list[list[list[int]]]) -> Iterator[list[memoryview]]:
    """Each row's, from their positions and sizes. Rows that lie close share a request."""
    runs = Intervals.of((min(row)[0], sum(max(row))) for row in index)
    runs = runs.join(_WORTH_A_REQUEST) if shard.is_remote else runs
    spans = [(int(start), int(stop)) for start, stop in runs]
    contents = each(lambda span: _read_range(shard, *span), spans, at_once=shard.is_remote)
    for row in index:
        number = bisect_right(spans, min(row)[0], key=lambda span: span[0]) - 1
        yield [contents[number][position - spans[number][0] :][:size] for position, size in row]


def _unpack(
    shard: Location, geometry: Geometry, packed: list[memoryview], first: int, out: np.ndarray
) -> None:
    size = geometry.chunk
    codec, chunk = Blosc(), np.empty(size, geometry.dtype)
    for number, content in enumerate(packed):
        codec.decode(_checked(shard, content), chunk)
        low = number * size - first % size
        out[max(low, 0) : low + size] = chunk[max(-low, 0) : len(out) - low]


def _read_footer(shard: Location, geometry: Geometry) -> tuple[bytes, np.ndarray]:
    footer = _read_range(shard, -geometry.footer, None)
    if len(footer) != geometry.footer:
        raise _damaged(shard)
    index = np.frombuffer(_checked(shard, footer[KEY_BYTES:]), "<u8")
    return bytes(footer[:KEY_BYTES]), index.reshape(geometry.rows, geometry.chunks, 2)


def _read_range(shard: Location, start: int, stop: int | None) -> memoryview:
    """A negative `start` counts from the end."""
    try:
        return memoryview(shard.read_range(start, stop))
    except Absent:
        raise IctalError(
            f"{shard} is missing from its store; restore it, or give its files to ictal ingest "
            "again."
        ) from None


def _with_checksum(content: bytes) -> bytes:
    return content + google_crc32c.value(content).to_bytes(4, "little")


def _checked(shard: Location, content: bytes | memoryview) -> bytes:
    body = bytes(content[:-4])
    if not body or google_crc32c.value(body) != int.from_bytes(content[-4:], "little"):
        raise _damaged(shard)
    return body


def _damaged(shard: Location) -> IctalError:
    return IctalError(
        f"{shard} is damaged; restore it, or give its files to `ictal ingest --append` again with "
        "--overwrite."
    )
