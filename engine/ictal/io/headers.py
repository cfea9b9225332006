"""The files' headers, read in parallel and kept for the next run."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from ictal.errors import IctalError, collect_warnings, sentence_of, warn
from ictal.io.formats import (
    PlainOptions,
    companions,
    describe,
    has_companions,
)
from ictal.io.recording import RECORDING_FORMAT
from ictal.io.remote_files import File, RemoteFile, file_stamp
from ictal.io.source import Source, headers_from_dict, headers_to_dict
from ictal.io.waiting import each

#: Cuts a list of paths into batches, and gives a function's result for each batch.
BatchMap: TypeAlias = Callable[[Callable[[list[Any]], Any], list[Any]], Iterable[Any]]

_FEW = 64  # headers are read sooner than they are handed out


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
        self,
        paths: Collection[str],
        plain: PlainOptions,
        failures: list[str],
        remote: Mapping[str, RemoteFile] | None = None,
    ) -> dict[str, Source]:
        """`remote` has those of the `paths` that are URLs."""
        self._options, remote = repr((RECORDING_FORMAT, plain)), remote or {}
        known, self._saved = self._unpacked(self._saved), None
        states = {path: _state(path, remote.get(path)) for path in paths}

        def is_known(path: str) -> bool:
            return path in known and known[path].state == states[path] != ""

        def read(path: str) -> _Known | IctalError:
            file: File = remote.get(path) or Path(path)
            try:
                with collect_warnings(held_back=True) as warnings:
                    return _Known(describe(file, plain), states[path], warnings)
            except IctalError as error:
                return error

        new = [path for path, state in states.items() if state and not is_known(path)]
        self.changed = bool(new)
        if self._map and len(new) > _FEW:
            # Whatever a worker could not see or read is left for the loop below.
            for batch in self._map(partial(_read_batch, plain), [remote.get(p, p) for p in new]):
                known |= self._unpacked(batch)
        unread = [path for path in paths if not is_known(path)]
        fresh = dict(zip(unread, each(read, unread, at_once=bool(remote)), strict=True))
        # Each sentence once, since an install line serves all of a folder.
        failures += dict.fromkeys(
            sentence_of(e) for e in fresh.values() if isinstance(e, IctalError)
        )
        for path in paths:
            if isinstance(found := fresh.get(path) or known[path], IctalError):
                continue
            for sentence in found.warnings:
                warn(sentence)
            if path in remote and (location := remote[path].location).has_secrets:
                found = found._replace(source=replace(found.source, values=location))
            self._known[path] = found
        return {path: found.source for path, found in self._known.items()}

    def to_dict(self) -> dict[str, Any]:
        """What was read, as JSON to be given as `saved`."""
        known = self._known.values()
        return {
            "options": self._options,
            "files": headers_to_dict([found.source for found in known]),
            "states": [found.state for found in known],
            "warnings": [found.warnings for found in known],
        }

    def _unpacked(self, saved: dict[str, Any] | None) -> dict[str, _Known]:
        if not saved or saved["options"] != self._options:
            return {}
        rows = zip(
            headers_from_dict(saved["files"]), saved["states"], saved["warnings"], strict=True
        )
        return dict(zip(saved["files"]["path"], map(_Known._make, rows), strict=True))


def _read_batch(plain: PlainOptions, files: list[str | RemoteFile]) -> dict[str, Any]:
    headers = Headers()
    remote = {str(file): file for file in files if isinstance(file, RemoteFile)}
    with collect_warnings(held_back=True):
        headers.read(list(map(str, files)), plain, [], remote)
    return headers.to_dict()


def _state(path: str, remote: RemoteFile | None) -> str:
    """Text that any write to a file changes, or a change of its permissions; blank if unknown."""
    if remote:
        return file_stamp(remote)
    try:
        status = os.stat(path)
    except OSError:
        return ""
    others = companions(Path(path)) if has_companions(path) else ()
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}{others or ''}"
