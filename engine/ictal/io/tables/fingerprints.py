"""What a run keeps of a table, by which to tell later whether it is given the same one."""

from __future__ import annotations

import hashlib
import re

from ictal.io.files import PROTOCOL_FILES
from ictal.io.locations import Location
from ictal.io.remote_files import file_at, file_size, open_file
from ictal.io.tables.frames import frame_csv
from ictal.io.tables.sheets import TableSource
from ictal.io.waiting import each

OWN_ANNOTATIONS = "annotations"  # in place of a table: those inside the recordings
BIDS_EVENTS = "_events.tsv"
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".csv_bi")


def fingerprint(source: TableSource | None) -> str | None:
    """What run.json keeps of labels or another table, so that an edited one is another setting.

    It is a hash of the contents: of a DataFrame, a file, or the tables in a folder. What
    names nothing, such as the word `annotations`, stands for itself. A DataFrame has a second
    hash, that of the copy which a run keeps.
    """
    if source is None:
        return None
    digest = hashlib.sha256()
    if hasattr(source, "to_csv"):
        texts = source.to_csv().encode(errors="replace"), frame_csv(source)
        return " ".join(hashlib.sha256(text).hexdigest()[:16] for text in texts)
    if not (place := Location(source)).exists():
        return str(place)
    if place.is_folder():
        if str(source) == OWN_ANNOTATIONS:
            return OWN_ANNOTATIONS
        names = tables_in(place)
        marks = each(fingerprint, (place / name for name in names), at_once=place.is_remote)
        for name, mark in zip(names, marks, strict=True):
            digest.update(f"{name!a}{mark}".encode())
    else:  # it may be a whole recording, with annotations
        file = file_at(place)
        with place.explained("read"), open_file(file, range(file_size(file))) as stream:
            digest = hashlib.file_digest(stream, "sha256")
    return digest.hexdigest()[:16]


def same_table(earlier: object, now: object) -> bool:
    """Whether two fingerprints agree. 0.1.0 also stored a name, alone or before a shorter hash."""
    if not (isinstance(earlier, str) and isinstance(now, str)) or OWN_ANNOTATIONS in (earlier, now):
        return earlier == now
    digest = re.search(r"(?:^| )([0-9a-f]{12,16})$", earlier)
    return digest is None or digest[1] in now


def tables_in(folder: Location) -> list[str]:
    """Its BIDS events files or, if it has none, all its tables, by their paths from it."""
    if folder.is_local:
        names = [path.relative_to(folder.path).as_posix() for path in folder.path.rglob("*.*")]
    else:
        names = list(folder.stamps())
    names = [name for name in names if not name.split("/")[-1].startswith((".", "~$"))]
    names = [name for name in names if f"{PROTOCOL_FILES}/" not in name]
    events = [name for name in names if name.endswith(BIDS_EVENTS)]
    others = [name for name in names if name.lower().endswith(_SUFFIXES)]
    # A run's own tables are no labels of the recordings, and change with its review.
    tables = events if events or "run.json" in names else others
    return sorted(tables, key=lambda name: name.split("/"))
