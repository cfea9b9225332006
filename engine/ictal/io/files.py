"""The files and stores that a list of paths holds.

A study has tens of thousands of files and is listed every night, so paths are plain text here.
"""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ictal.errors import ForNow, IctalError
from ictal.io.file_order import natural_order
from ictal.io.formats import (
    FORMATS,
    PLAIN,
    SHARED,
    companions,
    format_of,
    has_companions,
    reader,
    suffix_of,
    unreadable,
)
from ictal.io.locations import WILDCARD, Location, PathLike
from ictal.io.remote_files import File, RemoteFile
from ictal.io.remote_folders import RemoteFolder, named_by
from ictal.io.waiting import each

_SYSTEM_FOLDERS = ("__MACOSX", "$RECYCLE.BIN", "System Volume Information", "@eaDir")
PROTOCOL_FILES = "protocol-files"  # a run's copies of its tables
_RECORD = "run.json"  # what marks a folder of results


class Found(NamedTuple):
    path: str
    folder: str  # the subject's sub-folder, or the folder in which the file lies loose
    how: str  # "sub-folder", "loose" or "named"
    among: tuple[str, ...] = ()  # the names of its companions that are inputs too

    @property
    def is_named_as_export(self) -> bool:
        """Viewers want the annotations of `ictal export` beside the recordings."""
        return self.how != "named" and self.path.endswith("_seizures.edf")


class FoundArray(NamedTuple):
    """Another program's Zarr, which counts as one file."""

    found: Found
    location: Location


class _Disk:
    """The same view of local folders as a `RemoteFolder` gives."""

    def entries(self, folder: str) -> list[tuple[str, str, bool]]:
        return [(entry.name, entry.path, entry.is_dir()) for entry in os.scandir(folder)]

    def holds(self, folder: str, name: str) -> bool:
        return os.path.exists(os.path.join(folder, name))

    def location(self, path: str) -> Location:
        return Location(path)

    def file(self, path: str) -> Path:
        return Path(path)


_Tree: TypeAlias = _Disk | RemoteFolder


@dataclass
class Listing:
    """`plain` says whether files without a header count as recordings in a folder."""

    plain: bool
    failures: list[str]
    output: Location | None = None
    files: dict[str, Found] = field(default_factory=dict)
    remote: dict[str, RemoteFile] = field(default_factory=dict)  # of `files`, those at URLs
    stores: dict[str, Location] = field(default_factory=dict)
    arrays: dict[str, FoundArray] = field(default_factory=dict)
    passed_over: list[str] = field(default_factory=list)  # other programs' Zarr

    def add(self, inputs: Iterable[PathLike]) -> None:
        locations = [match for given in inputs for match in Location(given).matches()]
        for location in filter(self._is_output, locations):
            raise IctalError(f"{location} is both an input and the output; name another output.")
        named = each(_named_by, locations, at_once=any(place.is_remote for place in locations))
        for found in (one for several in named for one in several):
            if isinstance(found, IctalError):
                self.failures.append(str(found))
            elif isinstance(found, RemoteFolder):
                self._add_folder(found, found.root)
            elif isinstance(found, Location):
                self._add_store(found)
            elif isinstance(found, RemoteFile):
                self.remote[path := str(found)] = found
                self.files.setdefault(path, Found(path, str(found.parent), "named"))
            elif os.path.isdir(found):
                self._add_folder(_Disk(), found)
            else:
                self.files.setdefault(found, Found(found, os.path.dirname(found), "named"))
        self._gather_companions()

    def _gather_companions(self) -> None:
        """Of the files that make one recording, such as one for each channel, the first stays."""
        folders = defaultdict(list)
        for path in filter(has_companions, self.files):
            folders[os.path.dirname(path)].append(path)

        def gather(paths: list[str]) -> None:
            for path in paths:
                if path not in self.files:
                    continue
                file: File = self.remote.get(path) or Path(path)
                others = companions(file)
                if isinstance(file, RemoteFile):
                    self.remote[path] = replace(file, beside=others)
                among = (
                    name for name, _ in others if self.files.pop(str(file.parent / name), None)
                )
                self.files[path] = self.files[path]._replace(among=tuple(among))

        each(gather, folders.values(), at_once=bool(self.remote))

    def _add_store(self, location: Location) -> None:
        name = str(location)
        if reader("store").is_foreign(location):
            self.arrays[name] = FoundArray(Found(name, str(location.parent), "named"), location)
        else:
            self.stores[name] = location

    def _add_folder(self, tree: _Tree, root: str) -> None:
        empty, arrays = True, {}
        for found in self._walk(tree, root, root, "loose", set(), set()):
            if isinstance(found, FoundArray):
                arrays[found.found.path] = found
                continue
            empty = False
            if isinstance(found, Found):
                self.files.setdefault(found.path, found)
                if isinstance(tree, RemoteFolder):
                    self.remote[found.path] = tree.file(found.path)
            else:
                self.stores[str(found)] = found
        if not empty:  # beside recordings, they may be copies or anything else
            self.passed_over += arrays
        elif arrays:
            self.arrays |= arrays
        elif tree.holds(root, _RECORD):
            self.failures.append(
                f"{root} is a folder of results, with no recording in it; name the recordings or "
                "the store that it was made from."
            )
        else:
            self.failures.append(
                ForNow(
                    f"{root} holds no EDF, ABF or other recording that ictal reads; name the "
                    "folder that does, or give --sample-rate for .npy, .csv or raw binary files."
                )
            )

    def _walk(
        self, tree: _Tree, folder: str, top: str, how: str, seen: set[str], results: set[str]
    ) -> Iterator[Found | FoundArray | Location]:
        if (real := os.path.realpath(folder)) in seen:  # a link that leads back
            return
        seen.add(real)
        try:
            entries = sorted(tree.entries(folder), key=lambda entry: natural_order(entry[0]))
        except OSError as error:
            self.failures.append(str(unreadable(folder, error)))
            return
        if self.plain and tree.holds(folder, _RECORD):
            results = results | _result_files(tree.location(folder))
        for name, path, is_folder in entries:
            if name.startswith((".", "~$")) or name in (*_SYSTEM_FOLDERS, PROTOCOL_FILES):
                continue
            if not is_folder:
                if path not in results and self._is_recording(tree, path):
                    yield Found(path, top, how)
            elif _is_store(tree, path):
                store = tree.location(path)
                if self._is_output(store):
                    continue
                if reader("store").holds_recordings(store):
                    yield store
                elif reader("store").is_foreign(store):
                    yield FoundArray(Found(path, top, how), store)
            else:
                below = path if how == "loose" else top
                yield from self._walk(tree, path, below, "sub-folder", seen, results)

    def _is_output(self, location: Location) -> bool:
        if self.output and self.output.is_local and location.is_local:
            return os.path.realpath(location.path) == os.path.realpath(self.output.path)
        return str(location).rstrip("/") == str(self.output).rstrip("/")

    def _is_recording(self, tree: _Tree, path: str) -> bool:
        suffix = suffix_of(path)
        if suffix in SHARED and format_of(tree.file(path)) == SHARED[suffix]:
            return True
        if suffix not in PLAIN:
            return suffix in FORMATS
        return self.plain and (suffix != ".csv" or not reader("text").is_table(tree.file(path)))


def _named_by(location: Location) -> list[Any]:
    """A local file or folder is given as its path, and a store as its Location."""
    if location.is_local:
        path = os.path.abspath(location.path)
        if WILDCARD.search(str(location)) and not os.path.lexists(path):
            return [IctalError(f"{path} matches nothing; check it, and that its drive is there.")]
        return [Location(path) if os.path.isdir(path) and _is_store(_Disk(), path) else path]
    try:
        return named_by(location)
    except IctalError as error:
        return [error]


def _result_files(folder: Location) -> set[str]:
    """Results may lie among the recordings, and their tables are not signals."""
    with suppress(IctalError, KeyError, TypeError):  # another program's run.json
        return {str(folder / name) for name in (folder / _RECORD).read_json()["files"]}
    return set()


def _is_store(tree: _Tree, folder: str) -> bool:
    """A Zarr 2 group that holds no array is only a folder, and may hold recordings."""
    if folder.endswith(".zarr") or tree.holds(folder, "zarr.json") or tree.holds(folder, ".zarray"):
        return True
    return tree.holds(folder, ".zgroup") and any(
        tree.holds(path, ".zarray") for _, path, _ in tree.entries(folder)
    )
