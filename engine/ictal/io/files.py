"""The files and stores that a list of paths holds, and the files' headers.

A study has tens of thousands of files and is listed every night, so paths are plain text here.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ictal.errors import IctalError, collect_warnings, noting, warn
from ictal.io.formats import FORMATS, PLAIN, PlainOptions, describe, reader, suffix_of, unreadable
from ictal.io.locations import Location, PathLike
from ictal.io.source import Source, headers_from_dict, headers_to_dict
from ictal.io.timeline import natural_order

#: Cuts a list of paths into batches, and gives a function's result for each batch.
BatchMap: TypeAlias = Callable[[Callable[[list[str]], Any], list[str]], Iterable[Any]]

_FEW = 64  # headers are read sooner than they are handed out
_HEADER_ONLY = (".oebin", ".vhdr")  # other files beside these say how long they are
_SYSTEM_FOLDERS = ("__MACOSX", "$RECYCLE.BIN", "System Volume Information", "@eaDir")
_RECORD = "run.json"  # what marks a folder of results


class Found(NamedTuple):
    path: str
    folder: str  # the subject's sub-folder, or the folder in which the file lies loose
    how: str  # "sub-folder", "loose" or "named"

    @property
    def is_named_as_export(self) -> bool:
        """Viewers want the annotations of `ictal export` beside the recordings."""
        return self.how != "named" and self.path.endswith("_seizures.edf")


class FoundArray(NamedTuple):
    """Another program's Zarr, which counts as one file."""

    found: Found
    location: Location


@dataclass
class Listing:
    """`plain` says whether files without a header count as recordings in a folder."""

    plain: bool
    failures: list[str]
    output: Location | None = None
    files: dict[str, Found] = field(default_factory=dict)
    stores: dict[str, Location] = field(default_factory=dict)
    arrays: dict[str, FoundArray] = field(default_factory=dict)
    passed_over: list[str] = field(default_factory=list)  # other programs' Zarr

    def add(self, given: PathLike | Location) -> None:
        location = given if isinstance(given, Location) else Location(given)
        path = os.path.abspath(location.path) if location.is_local else None
        if self._is_output(location):
            raise IctalError(f"{location} is both an input and the output; name another output.")
        if path is None or _is_store(path):
            location = location.absolute()
            name = str(location)
            if reader("store").is_foreign(location):
                self.arrays[name] = FoundArray(Found(name, str(location.parent), "named"), location)
            else:
                self.stores[name] = location
        elif os.path.isdir(path):
            self._add_folder(path)
        else:
            self.files.setdefault(path, Found(path, os.path.dirname(path), "named"))

    def _add_folder(self, root: str) -> None:
        empty, arrays = True, {}
        for found in self._walk(root, root, "loose", set(), set()):
            if isinstance(found, FoundArray):
                arrays[found.found.path] = found
                continue
            empty = False
            if isinstance(found, Found):
                self.files.setdefault(found.path, found)
            else:
                self.stores[str(found)] = found
        if not empty:  # beside recordings, they may be copies or anything else
            self.passed_over += arrays
        elif arrays:
            self.arrays |= arrays
        elif os.path.exists(os.path.join(root, _RECORD)):
            self.failures.append(
                f"{root} is a folder of results, with no recording in it; name the recordings or "
                "the store that it was made from."
            )
        else:
            self.failures.append(
                f"{root} holds no EDF, BDF or ABF file and no store; name the folder that does, "
                "or give --sample-rate for .npy, .csv or raw binary files."
            )

    def _walk(
        self, folder: str, top: str, how: str, seen: set[str], results: set[str]
    ) -> Iterator[Found | FoundArray | Location]:
        if (real := os.path.realpath(folder)) in seen:  # a link that leads back
            return
        seen.add(real)
        try:
            entries = sorted(os.scandir(folder), key=lambda entry: natural_order(entry.name))
        except OSError as error:
            self.failures.append(str(unreadable(folder, error)))
            return
        if self.plain and any(entry.name == _RECORD for entry in entries):
            results = results | _result_files(folder)
        for entry in entries:
            path = entry.path
            if entry.name.startswith((".", "~$")) or entry.name in _SYSTEM_FOLDERS:
                continue
            if not entry.is_dir():
                if path not in results and self._is_recording(path):
                    yield Found(path, top, how)
            elif _is_store(path):
                store = Location(path)
                if self._is_output(store):
                    continue
                if reader("store").holds_recordings(store):
                    yield store
                elif reader("store").is_foreign(store):
                    yield FoundArray(Found(path, top, how), store)
            else:
                below = path if how == "loose" else top
                yield from self._walk(path, below, "sub-folder", seen, results)

    def _is_output(self, location: Location) -> bool:
        if self.output and self.output.is_local and location.is_local:
            return os.path.realpath(location.path) == os.path.realpath(self.output.path)
        return str(location).rstrip("/") == str(self.output).rstrip("/")

    def _is_recording(self, path: str) -> bool:
        suffix = suffix_of(path)
        if suffix not in PLAIN:
            return suffix in FORMATS
        return self.plain and (suffix != ".csv" or not reader("text").is_table(Path(path)))


def _result_files(folder: str) -> set[str]:
    """Results may lie among the recordings, and their tables are not signals."""
    with suppress(IctalError, KeyError, TypeError):  # another program's run.json
        names = (Location(folder) / _RECORD).read_json()["files"]
        return {str(Path(folder, name)) for name in names}
    return set()


def _is_store(path: str) -> bool:
    """A Zarr 2 group that holds no array is only a folder, and may hold recordings."""
    if not os.path.isdir(path):
        return False
    folder = Path(path)
    if path.endswith(".zarr") or (folder / "zarr.json").exists() or (folder / ".zarray").exists():
        return True
    return (folder / ".zgroup").exists() and any(folder.glob("*/.zarray"))


class _Known(NamedTuple):
    source: Source
    state: str  # of its file, just before it was read
    warnings: list[str]


class Headers:
    """Reads headers, but for those in `saved` whose files are as they were.

    Each one's warnings are kept with it and given again. A file that failed is always read again.
    """

    def __init__(self, saved: dict[str, Any] | None = None, map: BatchMap | None = None) -> None:
        self._saved, self._map = saved, map
        self._known: dict[str, _Known] = {}
        self._options = ""
        self.changed = False  # whether there is anything new to save

    def read(
        self, paths: Collection[str], plain: PlainOptions, failures: list[str]
    ) -> dict[str, Source]:
        self._options = repr(plain)
        known, self._saved = self._unpacked(self._saved), None
        states = {path: _state(path) for path in paths}
        new = [
            path
            for path, state in states.items()
            if state and (path not in known or known[path].state != state)
        ]
        self.changed = bool(new)
        if self._map and len(new) > _FEW:
            # Whatever a worker could not see or read is left for the loop below.
            for batch in self._map(partial(_read_batch, plain), new):
                known |= self._unpacked(batch)
        for path, state in states.items():
            if (found := known.get(path)) and state and found.state == state:
                for sentence in found.warnings:
                    warn(sentence)
                self._known[path] = found
                continue
            with noting(failures), collect_warnings() as warnings:
                self._known[path] = _Known(describe(Path(path), plain), state, warnings)
        return {path: found.source for path, found in self._known.items()}

    def to_dict(self) -> dict[str, Any]:
        """What was read, as JSON to be given as `saved`."""
        known = self._known.values()
        return {
            "options": self._options,
            "files": headers_to_dict([each.source for each in known]),
            "states": [each.state for each in known],
            "warnings": [each.warnings for each in known],
        }

    def _unpacked(self, saved: dict[str, Any] | None) -> dict[str, _Known]:
        if not saved or saved["options"] != self._options:
            return {}
        rows = zip(
            headers_from_dict(saved["files"]), saved["states"], saved["warnings"], strict=True
        )
        return dict(zip(saved["files"]["path"], map(_Known._make, rows), strict=True))


def _read_batch(plain: PlainOptions, paths: list[str]) -> dict[str, Any]:
    headers = Headers()
    with collect_warnings(held_back=True):
        headers.read(paths, plain, [])
    return headers.to_dict()


def _state(path: str) -> str:
    """Text that any write to a file changes, or a change of its permissions; blank if unknown."""
    try:
        status = os.stat(path)
    except OSError:
        return ""
    if path.lower().endswith(_HEADER_ONLY):
        return ""
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
