"""Where a file or folder is: a local path or an fsspec URL, behind the same few operations."""

from __future__ import annotations

import errno
import hashlib
import json
import os
import posixpath
import re
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeVar, cast
from urllib.parse import unquote

from ictal.errors import IctalError, WriteError

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+(://|::)")
_SECRETS = re.compile(r"(?<=://)[^\s@]*:[^\s@]*@|(?<=://)[^\s/@]*@|\?[^\s/]*=\S*")
_PASSWORD = re.compile(r"://[^\s/:@]*:([^\s@]+)@")
_S3_WITH_KEYS = re.compile(r"s3://(?P<key>[^/:@]+):(?P<secret>[^@]+)@(?P<path>.*)")
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)
_PARTIAL = ".partial"
#: What the listings of the various object stores say about an object's version.
_CHANGING = ("size", "ETag", "etag", "generation", "LastModified", "mtime", "created")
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
        self._target: str = text.removeprefix("file://")
        self.is_local = not _URL.match(self._target)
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
        base, mark, query = self._target.partition("?")
        return Location(f"{base.rstrip('/')}/{name}{mark}{query}")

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
        base, mark, query = self._target.partition("?")
        scheme, slashes, path = base.rstrip("/").rpartition("://")
        return Location(f"{scheme}{slashes}{path.rpartition('/')[0] or path}{mark}{query}")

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
            if self.is_local:
                return self.path.exists()
            files, path = self._remote()
            return bool(files.exists(path))

    def is_zarr(self) -> bool:
        """Whether an array or a group of Zarr 2 or 3 is to be seen here."""
        with suppress(IctalError):
            return any((self / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))
        return False

    @_proxied(changes=False)
    def children(self) -> list[Location]:
        """What a folder holds, by name; nothing if it is not a folder."""
        with self.explained("read"), suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                return [self / name for name in sorted(os.listdir(self.path))]
            files, path = self._remote()
            entries = {entry.rstrip("/") for entry in files.ls(path, detail=False)}
            return [self / e.rpartition("/")[2] for e in sorted(entries - {path.rstrip("/")})]
        return []

    @_proxied(changes=False)
    def stamps(self) -> dict[str, str]:
        """Every file below a folder, by its path from there, with text that any write changes.

        A file has one stamp, under the empty name.
        """
        found = {}
        with self.explained("read"):
            if self.is_local:
                top = str(self.path)
                below = (os.path.join(at, name) for at, _, names in os.walk(top) for name in names)
                for name in [top] if os.path.isfile(top) else below:
                    with suppress(FileNotFoundError):
                        stat = os.stat(name)
                        found[name] = f"{stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns}"
            else:
                files, top = self._remote()
                for name, facts in files.find(top, detail=True).items():
                    found[name] = " ".join(str(facts[f]) for f in _CHANGING if f in facts)
        return {name[len(top) :].replace(os.sep, "/").lstrip("/"): s for name, s in found.items()}

    @_proxied(changes=False)
    def read_bytes(self) -> bytes:
        with self.explained("read"):
            if self.is_local:
                return self.path.read_bytes()
            files, path = self._remote()
            return bytes(files.cat_file(path))

    @_proxied(changes=False)
    def read_range(self, start: int, stop: int | None) -> bytes:
        """Part of a file. A negative `start` counts from its end."""
        with self.explained("read"):
            if not self.is_local:
                files, path = self._remote()
                return bytes(files.cat_file(path, start=start, end=stop))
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
                return
            files, path = self._remote()
            with tempfile.SpooledTemporaryFile(2**26) as whole:
                whole.writelines(pieces)
                whole.seek(0)
                with files.open(path, "wb") as stream:
                    shutil.copyfileobj(whole, stream)

    def write_json(self, value: object, *, compact: bool = False) -> None:
        """`compact` is for files that only ictal reads: it is several times as fast."""
        text = json.dumps(value, indent=None if compact else 1, ensure_ascii=False)
        self.write_bytes((text + "\n").encode(errors="backslashreplace"))

    @_proxied(changes=True)
    def remove(self) -> None:
        """Delete a file, or a folder with all that it holds, if it is there."""
        with self.explained("removed"), suppress(FileNotFoundError):
            if not self.is_local:
                files, path = self._remote()
                files.rm(path, recursive=True)
                # S3 answers a bulk delete with an error for each key, and s3fs drops those.
                if any(not name.endswith("/") for name in files.find(path)):
                    raise PermissionError(errno.EACCES, "the storage refused to delete it")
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
                os.replace(self.path, target.path)
                return
            files, path = self._remote()
            if inside := self.stamps().keys() - {""}:
                target.remove()
                for name in inside:
                    files.cp_file(f"{path}/{name}", (target / name)._remote()[1])
            else:
                files.cp_file(path, target._remote()[1])
        self.remove()

    def remove_partial_files(self) -> None:
        """Clear a folder of what a killed writer left. Only the holder of its lock may."""
        for child in self.children():
            if child.name.startswith(".") and child.name.endswith(_PARTIAL):
                child.remove()

    def zarr_store(self, read_only: bool = False) -> Any:
        from zarr.storage import FsspecStore, LocalStore

        self._require_reach(changes=not read_only)
        if self.is_local:
            return LocalStore(self.path, read_only=read_only)
        with self.explained("opened"):
            from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper

            # A session that Zarr opened for itself would never be closed, and says so at exit.
            files, path = self._remote()
            waiting = AsyncFileSystemWrapper(files, asynchronous=True)
            return FsspecStore(waiting, read_only=read_only, path=path)

    @contextmanager
    def explained(self, done: str) -> Iterator[None]:
        """Turn the storage's errors into a sentence: "… could not be <done>"."""
        changes = done in ("written", "removed")
        if changes:
            check_writes()
            self._require_reach(changes)
        try:
            yield
        except IctalError:
            raise
        except Exception as error:
            # Remote file systems raise their client library's own errors.
            if self.is_local and not isinstance(error, OSError):
                raise
            cause = without_secrets(getattr(error, "strerror", None) or str(error))
            if password := _PASSWORD.search(self._target):
                cause = cause.replace(password[1], "…")
            cause = " ".join(cause.split()).rstrip(".")
            usual = "check the path" if self.is_local else "check the address and your credentials"
            remedy = _REMEDIES.get(getattr(error, "errno", 0), usual)
            kind = WriteError if changes else IctalError
            raise kind(f"{self} could not be {done} ({cause}); {remedy}.") from None

    def _require_reach(self, changes: bool) -> None:
        """What goes round the operations above would use the wrong disk."""
        if (proxy := _proxy.get()) and proxy.covers(self, changes):
            raise WriteError(
                f"{self} is out of a worker's reach, and this step cannot work through the caller; "
                "choose a folder that every worker can write to."
            )

    def _remote(self) -> tuple[Any, str]:
        import fsspec

        url = self._target
        options: dict[str, Any] = {"use_listings_cache": False}
        if url.startswith("s3://"):
            options["max_concurrency"] = 1  # or s3fs asks for an object's size before each read
        if keyed := _S3_WITH_KEYS.fullmatch(url):  # s3fs does not take keys in a URL
            url = f"s3://{keyed['path']}"
            options |= {name: unquote(keyed[name]) for name in ("key", "secret")}
        try:
            return fsspec.url_to_fs(url, **options)
        except ImportError as error:
            remedy = 'pip install ".[s3]"' if self._target.startswith("s3") else error
            raise IctalError(f"{self} needs a package that is not installed: {remedy}") from None


PathLike: TypeAlias = str | os.PathLike[str] | Location


def without_secrets(text: str) -> str:
    """Drop the user, password and query of any URL in the text."""
    return _SECRETS.sub("", text)


def safe_name(text: str) -> str:
    """A file name for a user's text: harmless on every system, and different for different text."""
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:60]
    if name and name == text and not _RESERVED.fullmatch(name):
        return name
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:8]
    return f"{name or 'unnamed'}-{digest}"


def _replace(path: Path, pieces: Iterable[bytes], synced: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}{_PARTIAL}")
    try:
        with partial.open("wb") as stream:
            stream.writelines(pieces)
            if synced:
                stream.flush()
                os.fsync(stream.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
