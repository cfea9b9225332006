"""The few requests that remote storage is sent, and the rules of S3, GCS and Azure.

fsspec's own `exists`, `find` and `rm` are not used. They take a failure for an absent file, or
a bracket in a name for a pattern. An object is known by its size and version, and is only ever read
as that version, so a run resumes as it does on a disk.
"""

from __future__ import annotations

import errno
import logging
import re
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from functools import cache, partial, wraps
from itertools import chain
from typing import Any, ClassVar, TypeVar, cast
from urllib.parse import unquote

from ictal.io.retrying import Fault, fault_of, retried, status_of
from ictal.io.source import lasting_stamp, renewed_stamp
from ictal.io.waiting import each, waiting

Request = TypeVar("Request", bound=Callable[..., Any])

_IN_MEMORY = 2**26  # bytes of an upload; a larger one waits in a temporary file
_S3_WITH_KEYS = re.compile(r"s3a?://(?P<key>[^/:@]+):(?P<secret>[^@]+)@(?P<path>.*)")
#: What the various file systems say about a file's version, the best first.
_VERSIONS = ("generation", "ETag", "etag", "mtime", "Last-Modified", "LastModified", "created")
_NO_SUCH_RANGE, _NOT_IMPLEMENTED = 416, 501


class Changed(Exception):
    """An object is no longer the version that was asked for."""


def storage_at(url: str) -> Storage:
    return _KINDS.get(url.partition("://")[0], Storage)(url)


def size_of(stamp: str) -> int:
    """A stamp is an object's size and version."""
    return int(stamp.partition(":")[0])


def _request(method: Request) -> Request:
    """Marks what is made again if it fails for a passing reason."""

    @wraps(method)
    def call(storage: Storage, *arguments: Any, **options: Any) -> Any:
        def attempt() -> Any:
            storage.connect()
            return method(storage, *arguments, **options)

        with waiting():
            return retried(attempt, storage.url.partition("://")[0], storage.disconnect)

    return cast(Request, call)


class Storage:
    """One object or prefix of any fsspec file system. What is absent raises FileNotFoundError."""

    extra = ""  # of ictal, which installs what it needs
    files: Any = None
    path: str

    def __init__(self, url: str) -> None:
        self.url = url

    def connect(self) -> None:
        import fsspec  # which keeps each file system for the next call

        _hush_libraries()
        url, options = self._settings()
        try:
            self.files, self.path = fsspec.url_to_fs(url, use_listings_cache=False, **options)
        except FileNotFoundError as error:  # of credentials, say: the object may well be there
            raise OSError(str(error)) from None

    def disconnect(self) -> None:
        if self.files:
            self.files.clear_instance_cache()

    @_request
    def stamp(self) -> str:
        """Blank if no file is here."""
        with _unless_absent():
            return _stamp(self._facts())
        return ""

    @_request
    def entries(self) -> dict[str, str]:
        """The stamp of each file in a folder, and a blank for each folder."""
        with _unless_absent():
            return self._stamped(self._list())
        return {}

    @_request
    def stamps(self) -> dict[str, str]:
        """Every file below a folder."""
        with _unless_absent():
            return {name: stamp for name, stamp in self._stamped(self._find()).items() if stamp}
        return {}

    @_request
    def exists(self) -> bool:
        with _unless_absent():
            return bool(self.files.info(self.path))
        return False

    @_request
    def read(self, start: int | None = None, stop: int | None = None, stamp: str = "") -> bytes:
        """With a `stamp`, only from that version. A negative `start` counts from the end."""
        content, now = b"", ""
        try:
            if stop is None or stop != start:  # HTTP has no empty range
                content, now = self._get(start, stop)
        except Exception as error:
            if status_of(error) != _NO_SUCH_RANGE:
                raise
        wanted = len(content) if start is None or stop is None else stop - start
        if len(content) > wanted:
            raise OSError("its server does not send parts of a file")
        if stamp or len(content) < wanted:
            now = now or _stamp(self._facts())
        if stamp and lasting_stamp(now) != lasting_stamp(stamp):
            raise Changed
        if now and len(content) < len(range(size_of(now))[start:stop]):
            raise ConnectionError("the answer was cut short")
        return content

    def write(self, pieces: Iterable[bytes]) -> None:
        """Nothing is sent until all is there, so a failure never leaves half an object."""
        rest, held, size = iter(pieces), [], 0
        for piece in rest:
            held.append(piece)
            if (size := size + len(piece)) > _IN_MEMORY:
                with tempfile.TemporaryDirectory(prefix="ictal-") as folder:
                    with open(f"{folder}/upload", "wb") as whole:
                        whole.writelines(chain(held, rest))
                    return self._change(lambda files, path: files.put_file(whole.name, path))
        return self._change(lambda files, path: files.pipe_file(path, b"".join(held)))

    def create(self, content: bytes) -> None:
        """Write it unless it is there already, where the storage can tell in one step."""
        try:
            self._change(lambda files, path: files.pipe_file(path, content, mode="create"))
        except Exception as error:
            if status_of(error) == _NOT_IMPLEMENTED:
                self.write([content])
            elif not isinstance(error, FileExistsError) and status_of(error) not in (409, 412):
                raise

    def copy_from(self, source: Storage, name: str) -> None:
        """A file by its name from both. A blank is the source itself."""
        self._below(name)._copy(source._below(name))

    def remove(self, names: Iterable[str]) -> None:
        """Files by their names from here. A blank is this one itself."""

        def remove_one(name: str) -> None:
            with _unless_absent():
                self._below(name)._change(lambda files, path: files.rm_file(path))

        each(remove_one, names)

    def _settings(self) -> tuple[str, dict[str, Any]]:
        return self.url, {}

    def _below(self, name: str) -> Storage:
        return type(self)(f"{self.url.rstrip('/')}/{name}") if name else self

    def _copy(self, source: Storage) -> None:
        source.connect()
        self._change(lambda files, path: files.cp_file(source.path, path))

    def _facts(self) -> Mapping[str, Any]:
        return dict(self.files.info(self.path))

    def _get(self, start: int | None, stop: int | None) -> tuple[bytes, str]:
        """Also the stamp, if the answer tells it."""
        return bytes(self.files.cat_file(self.path, start=start, end=stop)), ""

    def _list(self) -> Iterable[Mapping[str, Any]]:
        return list(self.files.ls(self.path, detail=True))

    def _find(self) -> Iterable[Mapping[str, Any]]:
        found, folders = [], [self.path.rstrip("/")]
        for folder in folders:
            for facts in self.files.ls(folder, detail=True):
                if (name := facts["name"].rstrip("/")).startswith(f"{folder}/"):
                    found.append(facts)
                    folders += [name] if facts["type"] == "directory" else []
        return found

    def _stamped(self, listing: Iterable[Mapping[str, Any]]) -> dict[str, str]:
        top = f"{self.path.rstrip('/')}/"
        stamps: dict[str, str] = {}
        for facts in listing:
            name = facts["name"].removeprefix(top).rstrip("/")
            if facts["name"].startswith(top) and name:
                # Some programs mark a folder with an empty object, with or without a slash.
                if facts["type"] == "directory" or facts["name"].endswith("/"):
                    stamps[name] = ""
                elif name not in stamps:
                    is_sized = facts["size"] is not None
                    stamps[name] = _stamp(facts) if is_sized else self._below(name).stamp()
        return stamps

    @_request
    def _change(self, change: Callable[[Any, str], object]) -> None:
        with self._turn():
            change(self.files, self.path)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Around each write or removal."""
        yield


class _Bucket(Storage):
    """One request lists a thousand objects, however deep they lie."""

    def _find(self) -> Iterable[Mapping[str, Any]]:
        found = self.files.find(self.path, detail=True)
        return found.values() if isinstance(found, dict) else ()  # adlfs lists a file's own name


class Gcs(_Bucket):
    """It takes one change a second to an object. Another process's make it answer "busy"."""

    extra, interval = "gcs", 1.0
    _free_from: ClassVar[dict[str, float]] = {}
    _booking = threading.Lock()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        while (early := self._book()) > 0:
            time.sleep(early)
        try:
            yield
        finally:
            with self._booking:
                self._free_from[self.path] = time.monotonic() + self.interval

    def _book(self) -> float:
        """Take the turn, or else give the seconds to wait for it."""
        with self._booking:
            now = time.monotonic()
            for path in [path for path, free in self._free_from.items() if free <= now]:
                del self._free_from[path]
            if self.path in self._free_from:
                return self._free_from[self.path] - now
            self._free_from[self.path] = now + self.interval
            return 0.0


class Azure(_Bucket):
    """It has no ranges that count from the end, and may finish a copy after it has answered."""

    extra = "azure"

    def _copy(self, source: Storage) -> None:
        self.write([source.read()])

    def _get(self, start: int | None, stop: int | None) -> tuple[bytes, str]:
        if start is not None and start < 0:
            start = max(self._facts()["size"] + start, 0)
        return super()._get(start, stop)


class S3(Storage):
    """By S3's own calls, whose answers tell an object's version and each refused removal."""

    extra = "s3"

    def connect(self) -> None:
        super().connect()
        self.files.retries = 1  # or three layers would multiply their attempts

    def remove(self, names: Iterable[str]) -> None:
        names = list(names)
        each(self._remove, (names[at : at + 1000] for at in range(0, len(names), 1000)), at_once=4)

    def _settings(self) -> tuple[str, dict[str, Any]]:
        from fsspec.config import conf

        own = {"max_pool_connections": 64, "retries": {"total_max_attempts": 1}}
        options = {"config_kwargs": own | conf.get("s3", {}).get("config_kwargs", {})}
        if not (keyed := _S3_WITH_KEYS.fullmatch(self.url)):
            return self.url, options
        keys = {name: unquote(keyed[name]) for name in ("key", "secret")}
        return f"s3://{keyed['path']}", options | keys  # s3fs does not take keys in a URL

    @property
    def _object(self) -> dict[str, str]:
        bucket, key, version = self.files.split_path(self.path)
        return {"Bucket": bucket, "Key": key, **self.files.req_kw} | (
            {"VersionId": version} if version else {}
        )

    @_request
    def exists(self) -> bool:
        with _unless_absent():
            return any(self._pages(MaxKeys=1)) or bool(self._facts())
        return False

    def _facts(self) -> Mapping[str, Any]:
        if not self._object["Key"]:
            return {"type": "directory", "size": 0}
        try:
            answer = self.files.call_s3("head_object", **self._object)
        except OSError as error:
            if status_of(error) in (400, 403):
                self._get(0, 1)  # the answer to a HEAD has no room to say why
            raise
        return {"type": "file", "size": answer["ContentLength"], "ETag": answer.get("ETag")}

    def _get(self, start: int | None, stop: int | None) -> tuple[bytes, str]:
        from fsspec.asyn import sync

        asked = self._object
        if start is not None:
            last = "" if stop is None else stop - 1
            asked["Range"] = f"bytes={start}" if start < 0 else f"bytes={start}-{last}"

        async def get() -> tuple[bytes, str]:
            answer = await self.files._call_s3("get_object", **asked)
            try:
                content = await answer["Body"].read()
            finally:
                answer["Body"].close()
            size = answer.get("ContentRange", "").rpartition("/")[2] or answer.get("ContentLength")
            facts = {"type": "file", "size": size, "ETag": answer.get("ETag")}
            return content, _stamp(facts if str(size).isdecimal() else await described())

        described = partial(self.files._info, self.path)
        return cast(tuple[bytes, str], sync(self.files.loop, get))

    def _copy(self, source: Storage) -> None:
        """s3fs would first ask for its size."""
        source.connect()
        self._change(
            lambda s3, _: s3.call_s3("copy_object", CopySource=source.path, **self._object)
        )

    def _list(self) -> Iterable[Mapping[str, Any]]:
        return self._pages(Delimiter="/")

    def _find(self) -> Iterable[Mapping[str, Any]]:
        return self._pages()

    def _pages(self, **options: Any) -> Iterator[dict[str, Any]]:
        bucket, key = self._object["Bucket"], self._object["Key"]
        options |= {"Bucket": bucket, "Prefix": f"{key}/" if key else "", **self.files.req_kw}
        while True:
            page = self._page(**options)
            for folder in page.get("CommonPrefixes", []):
                yield {"name": f"{bucket}/{folder['Prefix']}", "type": "directory"}
            for found in page.get("Contents", []):
                name = f"{bucket}/{found['Key']}"
                yield found | {"name": name, "type": "file", "size": found["Size"]}
            if not page.get("IsTruncated"):
                return
            options["ContinuationToken"] = page["NextContinuationToken"]

    @_request
    def _page(self, **options: Any) -> Any:
        """Each is tried again by itself, or a long listing might never get through."""
        return self.files.call_s3("list_objects_v2", **options)

    @_request
    def _remove(self, names: list[str]) -> None:
        asked = self._object
        key = asked.pop("Key")
        keys = [{"Key": "/".join(filter(None, (key, name)))} for name in names]
        answer = self.files.call_s3(
            "delete_objects", Delete={"Objects": keys, "Quiet": True}, **asked
        )
        codes = {failure.get("Code") for failure in answer.get("Errors", [])} - {"NoSuchKey"}
        if codes - {"SlowDown", "InternalError"}:
            raise PermissionError(errno.EACCES, "the storage refused to delete it")
        if codes:
            raise ConnectionError("the storage was too busy to delete it")


_KINDS: dict[str, type[Storage]] = {"s3": S3, "s3a": S3, "gs": Gcs, "gcs": Gcs} | dict.fromkeys(
    ("az", "abfs", "abfss"), Azure
)


def _stamp(facts: Mapping[str, Any]) -> str:
    """Blank for a folder. Without a version it is never the same twice."""
    if facts["type"] == "directory":
        return ""
    if facts["size"] is None:
        raise OSError("its server does not tell its size")
    version = next((facts[name] for name in _VERSIONS if facts.get(name)), "")
    version = version.timestamp() if isinstance(version, datetime) else version
    stamp = f"{facts['size']}:{re.sub(r'[^A-Za-z0-9.-]', '', str(version))}"
    return stamp if version else renewed_stamp(stamp)


@contextmanager
def _unless_absent() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if fault_of(error) is not Fault.ABSENT:
            raise


@cache
def _hush_libraries() -> None:
    """They log a failure with its traceback, which Python prints unless some handler exists."""
    for name in ("aiobotocore", "azure", "gcsfs", "google"):
        logging.getLogger(name).addHandler(logging.NullHandler())
