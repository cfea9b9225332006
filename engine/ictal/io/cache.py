"""Local copies of remote files, in one bounded folder that threads and processes share.

A copy's name holds its objects' versions, so one that has changed is never found. It is locked
while in use, and the longest unused make way for a new one. fsspec's caches have neither a bound
on their size nor locks between processes.
"""

from __future__ import annotations

import hashlib
import math
import os
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ictal.errors import IctalError, WriteError
from ictal.io.locations import Location
from ictal.io.waiting import waiting
from ictal_kernels.cache import cache_folders

_DEFAULT_GB = 20
_POLL = 0.02  # seconds


@contextmanager
def cached(
    name: str, version: object, sizes: Mapping[str, int], fetch: Callable[[str], Iterable[bytes]]
) -> Iterator[Path]:
    """A folder that holds files of these sizes, by their paths in it. `name` is their origin."""
    total, limit = sum(sizes.values()), _limit()
    if total > limit:
        raise IctalError(
            f"{name} needs a local copy of {total / 1e9:.3g} GB, which is more than the cache may "
            f"hold; set ICTAL_CACHE_GB to {math.ceil(total / 1e9)} or more."
        )
    key = hashlib.sha256(repr((name, version, sizes)).encode()).hexdigest()[:32]
    copy = cache_folders()[0] / "recordings" / f"{key}-{total}"
    with ExitStack() as held:
        with waiting():
            try:
                copy.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                held.enter_context(_lock(copy).acquire(poll_interval=_POLL))
                if not _is_whole(copy, sizes):
                    while not _make_room(copy, limit):
                        time.sleep(_POLL)
                    for path in sizes:
                        Location(copy / path).write_bytes(fetch(path))
                os.utime(copy)
            except OSError as error:
                raise WriteError(
                    f"The cache {copy.parent} could not be written ({error.strerror}); set "
                    "ICTAL_CACHE to a folder that you may write to."
                ) from None
        yield copy


def _limit() -> float:
    given = os.environ.get("ICTAL_CACHE_GB") or _DEFAULT_GB
    with suppress(ValueError):
        if float(given) > 0:
            return float(given) * 1e9
    raise WriteError(f"ICTAL_CACHE_GB is {given!r}; set it to a number of gigabytes, such as 50.")


def _lock(copy: Path) -> FileLock:
    """Copies share 256 locks, so that these do not pile up."""
    return FileLock(copy.with_name(f".{copy.name[:2]}.lock"))


def _size(copy: Path) -> int:
    return int(copy.name.rpartition("-")[2])


def _is_whole(copy: Path, sizes: Mapping[str, int]) -> bool:
    with suppress(FileNotFoundError):
        return all((copy / path).stat().st_size == size for path, size in sizes.items())
    return False


def _make_room(new: Path, limit: float) -> bool:
    """Make its empty folder, which reserves its size. False while those in use leave no room."""
    with FileLock(new.with_name(".room.lock")).acquire(poll_interval=_POLL / 10):
        shutil.rmtree(new, ignore_errors=True)
        copies = list(new.parent.glob(f"{'[0-9a-f]' * 32}-*"))
        excess = sum(map(_size, [new, *copies])) - limit
        for old in sorted(copies, key=os.path.getmtime) if excess > 0 else ():
            with ExitStack() as unused, suppress(Timeout):
                if _lock(old).lock_file != _lock(new).lock_file:
                    unused.enter_context(_lock(old).acquire(blocking=False))
                shutil.rmtree(old, ignore_errors=True)  # Windows keeps a file that is mapped
                if (excess := excess - _size(old)) <= 0:
                    break
        if excess <= 0:
            new.mkdir(exist_ok=True)
        return excess <= 0
