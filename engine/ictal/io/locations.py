"""Where a file or folder is: a local path or an fsspec URL, behind the same few operations.

Not universal_pathlib, since the work here is what a path library leaves out: writes in one step,
errors as sentences, hidden credentials, and the relay for workers. fsspec does the rest.
"""

from __future__ import annotations

import errno
import glob
import hashlib
import json
import os
import posixpath
import re
import shutil
import stat
import time
import uuid
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeVar, cast

from ictal.errors import Absent, AccessDenied, IctalError, StorageFailure, WriteError
from ictal.io.retrying import Fault, cause_of, fault_of
from ictal.io.source import changed
from ictal.io.storage import Changed, Storage, storage_at
from ictal.io.waiting import each, together

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+(://|::)")
_FILE_URL = re.compile(r"^file://(?:/(?=[A-Za-z]:/))?")  # as in file:///C:/data
_QUERY = re.compile(r"\?[^\s/]*=\S*")
# In abfs://container@account, what looks like a user is part of the address.
_USER = r"(?<=://)(?<!abfs://)(?<!abfss://)(?<!az://)[^\s/@]*@"
_SECRETS = re.compile(rf"(?<=://)[^\s/:@]*:[^\s@]*@|{_USER}|{_QUERY.pattern}")
_PASSWORD = re.compile(r"://[^\s/:@]*:([^\s@]+)@")
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)
_PARTIAL = ".partial"
WILDCARD = re.compile(r"[*?[]")
#: Windows' codes for a file that another program has open. The first is also for a forbidden one.
_IN_USE = (5, 32, 33)
_PAUSES_IN_USE = (0.02, 0.1, 0.3, 0.6, 1.0)  # seconds
_REMEDIES = {
    errno.ENOSPC: "free some space and run the same command again",
    errno.EDQUOT: "free some space and run the same command again",
    errno.EFBIG: "free some space and run the same command again",
    errno.EROFS: "choose a folder that you may write to",
    errno.EACCES: "check your permission for it, or choose another place",
    errno.EPERM: "check your permission for it, or choose another place",
}
_write_checks: ContextVar[tuple[Callable[[], None], ...]] = ContextVar("write_checks", default=())
_proxy: ContextVar[Proxy | None] = ContextVar("proxy", default=None)
Operation = TypeVar("Operation", bound=Callable[..., Any])


@contextmanager
def checked_writes(check: Callable[[], None]) -> Iterator[None]:
    """Call `check` before everything that this run writes or removes. It raises to stop the run."""
    outer = _write_checks.get()
    _write_checks.set((*outer, check))
    try:
        yield
    finally:
        _write_checks.set(outer)


def check_writes() -> None:
    """Raise if this run may no longer write."""
    for check in _write_checks.get():
        check()


class Proxy(Protocol):
    """Another process, which acts for this one in the folders that this one cannot reach."""

    def covers(self, location: Location, changes: bool) -> bool: ...

    def call(self, location: Location, operation: str, *arguments: Any, **options: Any) -> Any: ...


@contextmanager
def acting_through(proxy: Proxy | None) -> Iterator[None]:
    outer = _proxy.set(proxy)
    try:
        yield
    finally:
        _proxy.reset(outer)


def _proxied(*, changes: bool) -> Callable[[Operation], Operation]:
    """Marks each operation that touches the storage."""

    def decorate(operation: Operation) -> Operation:
        @wraps(operation)
        def call(location: Location, *arguments: Any, **options: Any) -> Any:
            if (proxy := _proxy.get()) and proxy.covers(location, changes):
                return proxy.call(location, operation.__name__, *arguments, **options)
            return operation(location, *arguments, **options)

        return cast(Operation, call)

    return decorate


class Location:
    """A path or URL. Its text never shows credentials, so it is safe in messages and records."""

    def __init__(self, target: PathLike) -> None:
        if not isinstance(target, str | os.PathLike | Location):
            raise IctalError(
                f"A value of type {type(target).__name__} was given where a file or folder is "
                "wanted; give its path, as a str or a Path."
            )
        text = target._target if isinstance(target, Location) else os.fspath(target)
        self._target: str = _FILE_URL.sub("", text)
        self.is_local = not is_url(self._target)
        #: What the text meant in the process that this came from, if it came from another.
        self._resolved: str | None = target._resolved if isinstance(target, Location) else None

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's worker has another working directory, and may have another home."""
        if self._resolved or not self.is_local:
            return vars(self)
        return vars(self) | {"_resolved": self.path.absolute().as_posix()}

    def __str__(self) -> str:
        return self._target if self.is_local else without_secrets(self._target)

    def __repr__(self) -> str:
        return f"Location({str(self)!r})"

    def __truediv__(self, name: str) -> Location:
        if self.is_local:
            child = Location(Path(self._target, name) if self._resolved else self.path / name)
            child._resolved = f"{self._resolved}/{name}" if self._resolved else None
            return child
        base, query = self._without_query()
        return Location(f"{base}/{name}{query}")

    @property
    def is_remote(self) -> bool:
        return not self.is_local

    @property
    def has_secrets(self) -> bool:
        """Whether its text is not enough to find it again."""
        return str(self) != self._target

    @property
    def path(self) -> Path:
        return Path(self._resolved or self._target).expanduser()

    @property
    def name(self) -> str:
        if self.is_local:
            return os.path.basename(os.path.abspath(self.path))
        return str(self).rstrip("/").rpartition("/")[2]

    @property
    def parent(self) -> Location:
        if self.is_local:
            return Location(os.path.dirname(os.path.abspath(self.path)))
        base, query = self._without_query()
        scheme, slashes, path = base.rpartition("://")
        return Location(f"{scheme}{slashes}{path.rpartition('/')[0] or path}{query}")

    @property
    def address(self) -> str:
        """The same text in every process. It starts with the address of any folder above it."""
        text = self._resolved or (self.path.absolute().as_posix() if self.is_local else str(self))
        return posixpath.normpath(text).rstrip("/") + "/"

    def absolute(self) -> Location:
        return Location(os.path.abspath(self.path)) if self.is_local else self

    @_proxied(changes=False)
    def exists(self) -> bool:
        with self.explained("read"):
            return self.path.exists() if self.is_local else self._storage.exists()

    def is_file(self) -> bool:
        return bool(self.stamp())

    def is_folder(self) -> bool:
        return not self.is_file() and self.exists()

    def is_zarr(self) -> bool:
        """Whether an array or a group of Zarr 2 or 3 is to be seen here."""
        marks = (self / name for name in ("zarr.json", ".zarray", ".zgroup"))
        with suppress(IctalError, AccessDenied):
            return any(each(Location.is_file, marks, at_once=self.is_remote))
        return False

    def matches(self) -> list[Location]:
        """What a local pattern names, as in a shell; itself, if it exists or matches nothing.

        Windows' shells expand nothing. A folder that exists may have brackets in its name.
        """
        if self.is_remote or not WILDCARD.search(self._target) or os.path.lexists(self.path):
            return [self]
        top = next(filter(os.path.isdir, self.path.parents), Path())
        pattern = self.path.relative_to(top)
        if pattern.name == "**":  # a folder stands for all that is below it anyway
            pattern = pattern.with_name("*")
        found = glob.glob(str(pattern), root_dir=top, recursive=True)
        return [Location(top / name) for name in sorted(found)] or [self]

    @_proxied(changes=False)
    def children(self) -> list[Location]:
        """What a folder holds, by name; nothing if it is not a folder."""
        if self.is_remote:
            return [self / name for name in sorted(self.entries())]
        with self.explained("read"), suppress(FileNotFoundError, NotADirectoryError):
            return [self / name for name in sorted(os.listdir(self.path))]
        return []

    @_proxied(changes=False)
    def entries(self) -> dict[str, str]:
        """The `stamp` of each thing in a folder, by its name."""
        if self.is_local:
            return {child.name: child.stamp() for child in self.children()}
        with self.explained("read"):
            return self._storage.entries()

    @_proxied(changes=False)
    def stamp(self) -> str:
        """A file's size, and text that any write changes. It is blank if no file is here."""
        with self.explained("read"):
            return _stamp(self.path) if self.is_local else self._storage.stamp()

    @_proxied(changes=False)
    def stamps(self) -> dict[str, str]:
        """The `stamp` of every file below a folder, by its path from there."""
        with self.explained("read"):
            if self.is_remote:
                return self._storage.stamps()
            top = str(self.path)
            below = (os.path.join(at, name) for at, _, names in os.walk(top) for name in names)
            return {
                name[len(top) :].replace(os.sep, "/").lstrip("/"): stamp
                for name in below
                if (stamp := _stamp(name))
            }

    @_proxied(changes=False)
    def read_bytes(self) -> bytes:
        with self.explained("read"):
            return self.path.read_bytes() if self.is_local else self._storage.read()

    @_proxied(changes=False)
    def read_range(self, start: int, stop: int | None, *, stamp: str = "") -> bytes:
        """Part of a file. A negative `start` counts from its end.

        An object that is given a `stamp` is read only if it still has that one.
        """
        with self.explained("read"):
            if self.is_remote:
                return self._storage.read(start, stop, stamp)
            with self.path.open("rb") as file:
                file.seek(start if start >= 0 else max(file.seek(0, os.SEEK_END) + start, 0))
                return file.read(-1 if stop is None else stop - start)

    def read_json(self) -> Any:
        try:
            return json.loads(self.read_bytes())
        except (ValueError, RecursionError):
            raise IctalError(f"{self} is not valid JSON; restore it or make it again.") from None

    @_proxied(changes=True)
    def write_bytes(self, content: bytes | Iterable[bytes], *, synced: bool = True) -> None:
        """Write all of it or none: a reader never meets half a file, whatever stops the writer.

        Unless it is `synced`, a power cut may still spoil it, so it needs a checksum.
        """
        pieces = [content] if isinstance(content, bytes) else content
        with self.explained("written"):
            if self.is_local:
                _replace(self.path, pieces, synced)
            else:
                self._storage.write(pieces)

    @_proxied(changes=True)
    def create(self, content: bytes) -> None:
        """Write an object, unless another writer's is there first."""
        with self.explained("written"):
            self._storage.create(content)

    def write_json(self, value: object, *, compact: bool = False) -> None:
        """`compact` is for files that only ictal reads: it is several times as fast."""
        text = json.dumps(value, indent=None if compact else 1, ensure_ascii=False)
        self.write_bytes((text + "\n").encode(errors="backslashreplace"))

    @_proxied(changes=True)
    def remove(self) -> None:
        """Delete a file, or a folder with all that it holds, if it is there."""
        with self.explained("removed"), suppress(FileNotFoundError):
            if self.is_remote:
                own, below = together(self._storage.stamp, self._storage.stamps)
                self._storage.remove([*below, ""] if own else below)
            elif self.path.is_dir() and not self.path.is_symlink():
                shutil.rmtree(self.path)
            else:
                self.path.unlink()

    @_proxied(changes=True)
    def move_to(self, target: Location) -> None:
        """Put a file or folder in the place of another. A file is replaced in one step."""
        with target.explained("written"):
            if self.is_local:
                if self.path.is_dir():
                    target.remove()
                target.path.parent.mkdir(parents=True, exist_ok=True)
                _rename(self.path, target.path)
                return
            if not (names := [""] if self.is_file() else list(self.stamps())):
                raise FileNotFoundError(f"{self} is gone")
            if names != [""]:
                target.remove()
            each(lambda name: target._storage.copy_from(self._storage, name), names)
        with self.explained("removed"):
            self._storage.remove(names)

    def remove_partial_files(self) -> None:
        """Clear a folder of what a killed writer left. Only the holder of its lock may."""
        for child in self.children():
            if child.name.startswith(".") and child.name.endswith(_PARTIAL):
                child.remove()

    def zarr_store(self, read_only: bool = False) -> Any:
        """A remote one can only be read."""
        from zarr.storage import LocalStore

        from ictal.io.zarr_store import RemoteStore

        self._require_reach(changes=not read_only)
        return LocalStore(self.path, read_only=read_only) if self.is_local else RemoteStore(self)

    @contextmanager
    def explained(self, done: str) -> Iterator[None]:
        """Turn the storage's errors into a sentence: "… could not be <done>"."""
        changes = done in ("written", "removed")
        if changes:
            check_writes()
            self._require_reach(changes)
        try:
            yield
        except (IctalError, StorageFailure):
            raise
        except Changed:
            raise changed(self) from None
        except Exception as error:
            # Remote file systems raise their client library's own errors.
            if self.is_local and not isinstance(error, OSError):
                raise
            kind, cause, remedy = self._diagnosis(error)
            cause = without_secrets(cause)
            if password := _PASSWORD.search(self._target):
                cause = cause.replace(password[1], "…")
            cause = " ".join(cause.split()).rstrip(".")
            kind = WriteError if changes else kind
            raise kind(f"{self} could not be {done} ({cause}); {remedy}.") from None

    def _diagnosis(self, error: Exception) -> tuple[type[Exception], str, str]:
        """What a failure to read is raised as, its cause and its remedy."""
        if self.is_local:
            is_absent = isinstance(error, FileNotFoundError | NotADirectoryError)
            remedy = _REMEDIES.get(getattr(error, "errno", 0), "check the path")
            if _is_in_use(error):
                remedy = (
                    "close any program that has it open, or check your permission for it, and "
                    "run the same command again"
                )
            cause = getattr(error, "strerror", None) or str(error)
            return Absent if is_absent else IctalError, cause, remedy
        if isinstance(error, ImportError):
            extra = self._storage.extra
            remedy = f'install the {extra} extra: pip install ".[{extra}]"' if extra else str(error)
            return StorageFailure, "it needs a package that is not installed", remedy
        fault = fault_of(error)
        kinds = {Fault.ABSENT: Absent, Fault.DENIED: AccessDenied}
        return kinds.get(fault, StorageFailure), cause_of(error), fault.value

    def _require_reach(self, changes: bool) -> None:
        """What goes round the operations above would use the wrong disk."""
        if (proxy := _proxy.get()) and proxy.covers(self, changes):
            raise WriteError(
                f"{self} is out of a worker's reach, and this step cannot work through the caller; "
                "choose a folder that every worker can write to."
            )

    @property
    def _storage(self) -> Storage:
        return storage_at(self._target)

    def _without_query(self) -> tuple[str, str]:
        query = _QUERY.search(self._target)
        end = query.start() if query else len(self._target)
        return self._target[:end].rstrip("/"), self._target[end:]


PathLike: TypeAlias = str | os.PathLike[str] | Location


def is_url(text: str) -> bool:
    return bool(_URL.match(text))


def without_secrets(text: str) -> str:
    """Drop the user, password and query of any URL in the text."""
    return _SECRETS.sub("", text)


def safe_name(text: str, *, marked: bool = False) -> str:
    """A file name for a user's text: harmless on every system, and different for different text.

    Most disks of Windows and macOS ignore case. A `marked` name differs from all others there too.
    """
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:60]
    if name and name == text and not (marked or _RESERVED.fullmatch(name)):
        return name
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:8]
    return f"{name or 'unnamed'}-{digest}"


def safe_names(texts: Collection[str]) -> dict[str, str]:
    """For the things in one folder. Only those that differ just in case are marked."""
    alike = Counter(text.lower() for text in texts)
    return {text: safe_name(text, marked=alike[text.lower()] > 1) for text in texts}


def lasting_name(text: str) -> str:
    """For ictal's own folders, which must be found again whatever has since come beside them."""
    return safe_name(text, marked=text != text.lower())


def _stamp(path: Path | str) -> str:
    with suppress(FileNotFoundError, NotADirectoryError):
        if not stat.S_ISDIR((found := os.stat(path)).st_mode):
            return f"{found.st_size} {found.st_mtime_ns} {found.st_ctime_ns}"
    return ""


def _replace(path: Path, pieces: Iterable[bytes], synced: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}{_PARTIAL}")
    try:
        with partial.open("wb") as stream:
            stream.writelines(pieces)
            if synced:
                stream.flush()
                os.fsync(stream.fileno())
        _rename(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _rename(path: Path, target: Path) -> None:
    """Windows replaces no file that is open, but a virus scanner or a reader soon lets go."""
    for pause in _PAUSES_IN_USE:
        try:
            return os.replace(path, target)
        except OSError as error:
            if not _is_in_use(error):
                raise
        time.sleep(pause)
    os.replace(path, target)


def _is_in_use(error: Exception) -> bool:
    return getattr(error, "winerror", None) in _IN_USE
