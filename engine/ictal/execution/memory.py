"""How much memory this process may use."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_UNKNOWN = 8 * 2**30


def memory_limit(root: Path = Path("/")) -> int:
    """In bytes: the machine's, or less if a container or a batch job sets a limit."""
    limits = []
    with suppress(ValueError, OSError):
        limits.append(_installed())
    for file in _limit_files(root):
        with suppress(ValueError, OSError):  # "max" is no limit
            limits.append(int(file.read_text()))
    return min(limits, default=_UNKNOWN)


def _installed() -> int:
    if sys.platform != "win32":
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    status = (ctypes.c_uint64 * 8)(64)  # a MEMORYSTATUSEX: its length, then the total
    return int(status[1]) if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else _UNKNOWN


def _limit_files(root: Path) -> Iterator[Path]:
    """Of this process's control groups and all above them.

    SLURM limits the job, and runs a task some levels below it. A container may see its own group
    as the top one, under whatever name.
    """
    lines = ["0::/", "0:memory:/"]
    with suppress(OSError):
        lines += (root / "proc/self/cgroup").read_text(errors="surrogateescape").splitlines()
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        own, top = PurePosixPath(path.lstrip("/")), root / "sys/fs/cgroup"
        for group in (own, *own.parents):
            if not controllers:  # version 2
                yield top / group / "memory.max"
            elif "memory" in controllers.split(","):
                yield top / controllers / group / "memory.limit_in_bytes"
