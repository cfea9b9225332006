"""Working memory that each thread keeps from one span to the next.

Memory that is fresh from the system costs a page fault every few kilobytes, which can come to a
tenth of the features' time.
"""

from __future__ import annotations

import threading

import numpy as np

from ictal_kernels.cpu.lanes import LANES, empty_rows

_MOST_KEPT = 2**24  # numbers, for any one purpose
_threads = threading.local()


def working_memory(purpose: str, count: int) -> np.ndarray:
    """`count` aligned float32, the caller's until its thread next asks for the same `purpose`."""
    kept = vars(_threads)
    memory = kept.get(purpose)
    if memory is None or len(memory) < count:
        memory = empty_rows(-(-count // LANES))
        if count <= _MOST_KEPT:
            kept[purpose] = memory
    return memory[:count]
