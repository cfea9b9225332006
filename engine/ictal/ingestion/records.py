"""A subject's record of its files, and the change from one record to the next.

The record says where each sample is, and the shards may be the only copy. So no shard of a subject
that has a record is written in its place:

1. New shards are written aside, from the files and from the old shards. The old record still holds.
2. The new record is written in one step, with the names of those shards. Readers refuse it.
3. They are moved into place, and the record is written without their names.

A run that finds such names does the last step first. It needs none of the files for that.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

from ictal.errors import IctalError, NewerFormat
from ictal.ingestion.layout import PackedArray, array_files, pack
from ictal.io.formats.store import FILES, MOVING, attributes, stored_recording
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.io.waiting import together
from ictal.results.blocks import write_group

STAGED = f"{FILES}/staged"
_RECORD = f"{FILES}/zarr.json"


class Held(NamedTuple):
    """What a store has of one subject."""

    recording: Recording | None  # None if its record is damaged, or was never written
    is_sound: bool  # whether its shards are known to be those that the record describes


def staged(shard: str) -> str:
    return f"{STAGED}/{shard}"


def is_shard(name: str) -> bool:
    return "Hz/samples/c/" in name and name[-1].isdecimal()


def held(folder: Location, was_finished: bool) -> Held:
    """Only the holder of the store's lock may ask, since this ends a change that was stopped."""
    try:
        record = attributes(folder / FILES)
        recording = stored_recording(folder, record)
    except NewerFormat:
        raise
    except IctalError:
        return Held(None, False)
    if names := record.get(MOVING):
        waiting = (folder / STAGED).stamps()
        _settle(folder, recording, pack(recording), [name for name in names if name in waiting])
    # A record without that attribute is of a writer that replaced shards where they lay.
    return Held(recording, was_finished or MOVING in record)


def commit(
    folder: Location, stored: Recording, arrays: list[PackedArray], shards: list[str]
) -> list[str]:
    """Make `stored` the record, with these staged `shards`. Returns the other files' names."""
    if shards:
        _write_record(folder, stored, shards)
    return _settle(folder, stored, arrays, shards)


def _settle(
    folder: Location, stored: Recording, arrays: list[PackedArray], shards: list[str]
) -> list[str]:
    start = stored.start.isoformat() if stored.start else None
    files = {name: content for array in arrays for name, content in array_files(array).items()}
    together(
        *(partial((folder / staged(name)).move_to, folder / name) for name in shards),
        *(partial((folder / name).write_bytes, content) for name, content in files.items()),
        lambda: write_group(
            folder, {"subject": stored.subject, "group": stored.group, "start": start}
        ),
        at_once=folder.is_remote,
    )
    _write_record(folder, stored, [])
    return ["zarr.json", _RECORD, *files]


def _write_record(folder: Location, stored: Recording, moving: list[str]) -> None:
    saved = stored.to_dict()
    saved["files"]["path"] = [""] * len(stored.parts)  # a store may be moved
    write_group(folder / FILES, {"recording": saved, MOVING: moving})


def delete(folder: Location) -> None:
    """The record first, so that it never describes shards that are gone."""
    (folder / _RECORD).remove()
    folder.remove()
