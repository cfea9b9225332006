"""An NWB file as HDF5, on a disk or at a URL, and the text in it."""

from __future__ import annotations

import errno
import gc
import io
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

from ictal.errors import IctalError
from ictal.io.remote_files import File, RemoteFile, file_size, open_file
from ictal.io.source import damaged, decode, may_begin, misnamed, unfinished

_SUPERBLOCK = 512  # bytes, at most
_MOST_ROWS = 2**20
_PAGE = 2**19  # bytes of a request, at least: HDF5 asks for a few at a time, here and there
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def opened(file: File) -> Iterator[Any]:
    import h5py

    try:
        if isinstance(file, RemoteFile):
            with _without_collection(), h5py.File(_Pages(file), "r") as root:
                yield root
        else:
            # Given a path, HDF5 would take a lock, which a share or another reader may refuse.
            with open(file, "rb", buffering=0) as stream, h5py.File(stream, "r") as root:
                yield root
    except IctalError:
        raise
    except Exception as error:  # h5py has no family of errors
        if getattr(error, "errno", None) not in (None, errno.EINVAL):  # which is a seek to nowhere
            raise
        if is_cut(file, error):
            raise unfinished(
                file, "it is not an NWB file yet, but cut short or still being written"
            ) from None
        if "signature not found" in str(error):
            raise misnamed(file, "an NWB file") from None
        if "directory" in str(error) or "required filter" in str(error):
            raise damaged(file, "its compression needs an HDF5 plugin, unlike gzip") from None
        raise damaged(file, "it is damaged, or not laid out as NWB 2 is") from error


def is_cut(file: File, error: Exception) -> bool:
    """After an `error` in opening HDF5, whose first block says how long it is."""
    with open_file(file) as stream:
        start = stream.read(_SUPERBLOCK)
    is_begun = len(start) < _SUPERBLOCK and may_begin(start, b"\x89HDF\r\n\x1a\n")
    return is_begun or "truncated" in str(error) or "already open for write" in str(error)


@contextmanager
def _without_collection() -> Iterator[None]:
    """h5py keeps its lock while it waits for bytes. If the network's thread were to collect an
    object of h5py's meanwhile, each would wait for the other."""
    with _ONE_AT_A_TIME:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_enabled:
                gc.enable()


@lru_cache(maxsize=64)
def _page(file: RemoteFile, number: int) -> bytes:
    return file.read(number * _PAGE, min((number + 1) * _PAGE, file_size(file)))


class _Pages(io.RawIOBase):
    def __init__(self, file: RemoteFile) -> None:
        self._file, self._size, self._position = file, file_size(file), 0

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (self._size if whence == io.SEEK_END else 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        room = memoryview(buffer).cast("B")
        start, stop = self._position, min(self._position + len(room), self._size)
        if stop - start > _PAGE:
            content = self._file.read(start, stop)
        else:
            pages = (_page(self._file, n) for n in range(start // _PAGE, -(-stop // _PAGE)))
            content = b"".join(pages)[start % _PAGE :][: max(stop - start, 0)]
        room[: len(content)] = content
        self._position += len(content)
        return len(content)


def groups(parent: Any, seen: set[Any] | None = None) -> Iterator[Any]:
    """Each group below one, once, without following links."""
    import h5py

    seen = set() if seen is None else seen
    for name in parent:
        is_here = isinstance(parent.get(name, getlink=True), h5py.HardLink)
        if is_here and isinstance(group := parent[name], h5py.Group) and group.id not in seen:
            seen.add(group.id)
            yield group
            yield from groups(group, seen)


def member(group: Any, name: str) -> Any:
    """None if it is missing, or in another file."""
    import h5py

    is_outside = isinstance(group.get(name, getlink=True), h5py.ExternalLink)
    return None if is_outside else group.get(name)


def kind_of(group: Any) -> str:
    return text(attribute(group, "neurodata_type", ""))


def attribute(owner: Any, name: str, default: Any) -> Any:
    if name not in owner.attrs:
        return default
    _check(owner.attrs.get_id(name))
    return owner.attrs[name]


def _check(stored: Any) -> None:
    """HDF5 takes text whose type is damaged for a ragged array, and crashes in reading it."""
    import h5py

    if stored.dtype.kind not in "biuf" and not h5py.check_string_dtype(stored.dtype):
        raise TypeError(stored.dtype)
    if math.prod(stored.shape or ()) > min(_MOST_ROWS, 2**27 // stored.dtype.itemsize):
        raise ValueError(stored.shape)


def column(table: Any, name: str) -> np.ndarray:
    """A small dataset's values, and none if it is not there."""
    values = table.get(name)
    if not getattr(values, "size", None):
        return np.empty(0)
    _check(values)
    return np.ravel(values[()])


def text(value: Any) -> str:
    """MatNWB may keep one value as an array."""
    if isinstance(value, np.ndarray):
        value = value.flat[0] if value.size else ""
    if isinstance(value, str):
        value = value.encode(errors="surrogateescape")
    return decode(value) if isinstance(value, bytes) else str(value)


def number(value: Any) -> float:
    """A float32 is taken for the decimal that it was made from."""
    return float(text(value))
