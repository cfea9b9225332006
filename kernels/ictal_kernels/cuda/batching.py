"""Batches sized from the GPU's free memory, and halved when it runs out all the same.

A pool other than CuPy's, such as dask-cuda's `--rmm-pool-size`, hides the memory that is free.
"""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Callable

import cupy

# The other streams, and cuFFT's work areas, draw on the same memory.
_SHARE_OF_FREE = 0.2
# A larger batch would keep the GPU no busier.
_MOST_BYTES = 2**30
# One thread at a time queues a batch on a GPU, so however many there are to read, they never
# hold their temporaries all at once. Queueing does not wait for the GPU.
_queueing: defaultdict[int, threading.Lock] = defaultdict(threading.Lock)


def in_batches(whole: slice, bytes_each: int, work: Callable[[slice], None]) -> None:
    """Call `work` on slices that cover `whole`. It may be called again on a part of one."""
    free = cupy.cuda.Device().mem_info[0] + cupy.get_default_memory_pool().free_bytes()
    fits = max(1, int(min(free * _SHARE_OF_FREE, _MOST_BYTES) // bytes_each))
    # Each new batch size costs new cuFFT plans, so it should not follow every change in memory.
    size = fits if whole.stop - whole.start <= fits else 1 << (fits.bit_length() - 1)
    done = whole.start
    while done < whole.stop:
        batch = slice(done, min(done + size, whole.stop))
        try:
            with _queueing[cupy.cuda.Device().id]:
                work(batch)
        except (MemoryError, RuntimeError) as error:
            if not _is_out_of_memory(error):
                raise
            if batch.stop - done == 1:
                raise MemoryError(str(error)) from error
        else:
            done = batch.stop
            continue
        # Only here, past the handler, has the traceback let go of the failed batch's arrays.
        size = (batch.stop - done) // 2
        cupy.fft.config.get_plan_cache().clear()
        cupy.get_default_memory_pool().free_all_blocks()


def _is_out_of_memory(error: Exception) -> bool:
    # cuFFT allocates outside CuPy's pool, and has two ways to say that it could not.
    signs = ("CUFFT_ALLOC_FAILED", "CUFFT_INTERNAL_ERROR", "OUT_OF_MEMORY", "MemoryAllocation")
    return isinstance(error, MemoryError) or any(sign in str(error) for sign in signs)
