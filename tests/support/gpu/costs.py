"""What work costs on a GPU, in the things that can be counted without one.

The rules are CuPy's, as its source and the warnings in its reference give them.
"""

import sys
from collections import Counter, OrderedDict
from dataclasses import dataclass, field, fields
from pathlib import Path

import numpy as np

from support.gpu.cupy_rules import check_call

#: Functions that read a value on the host, to size their result or check their input: how often.
_WAITS = dict.fromkeys(
    [
        *("nonzero", "flatnonzero", "argwhere", "compress", "extract", "place", "delete"),
        *("unique", "unique_all", "unique_counts", "unique_inverse", "unique_values"),
        *("trim_zeros", "nanmin", "nanmax", "histogram", "histogram2d", "histogramdd"),
        *("setdiff1d", "intersect1d", "union1d", "ravel_multi_index", "unravel_index"),
        *("item", "tolist", "tobytes", "linalg.eigh", "linalg.svd", "linalg.lstsq", "linalg.pinv"),
    ],
    1,
) | {"bincount": 2}


@dataclass
class Cost:
    calls: int = 0  # into CuPy, of any kind: also those that only allocate, or give a view
    launches: int = 0  # calls that queue work. A library's routine counts once
    waits: int = 0  # times that the host stands still until its stream has finished
    queries: int = 0  # of the free memory, which go to the driver
    plans: int = 0  # made by cuFFT, because the thread's cache did not have them
    bytes_up: int = 0
    bytes_down: int = 0
    emulating: float = 0.0  # CPU seconds spent on the device's work, which a real host is spared
    waits_at: Counter = field(default_factory=Counter)  # by the product's line that waited

    def __sub__(self, other):
        return Cost(*(getattr(self, f.name) - getattr(other, f.name) for f in fields(self)))

    def add(self, **amounts):
        for name, amount in amounts.items():
            setattr(self, name, getattr(self, name) + amount)
        if amounts.get("waits"):
            self.waits_at[_caller()] += amounts["waits"]


def _caller():
    frame = sys._getframe()
    while frame:
        file = Path(frame.f_code.co_filename)
        if {"ictal", "ictal_kernels"} & {*file.parts[-4:-1]} and file.name != "backends.py":
            return f"{file.parent.name}/{file.name}:{frame.f_code.co_name}"
        frame = frame.f_back
    return "the test"


def waits_in(name, arguments, keywords):
    """How often `cupy.<name>` waits for the device with these arguments."""
    name = name.removeprefix("ndarray.")
    if name in ("repeat", "quantile", "percentile"):  # by an array, which it checks
        return int(any(isinstance(a, np.ndarray) for a in (*arguments[1:], *keywords.values())))
    if name == "where":
        return int(len(arguments) == 1)
    if name == "average":
        return int(keywords.get("weights") is not None)
    return _WAITS.get(name, 0)


def launches_in(name, arguments, result, out=None):
    """None for an allocation, a view or a question about an array; otherwise one."""
    if out is not None or name.endswith((".at", "fill", "sort", "put", "copyto", "fill_diagonal")):
        return 1
    first = result[0] if isinstance(result, tuple | list) and result else result
    if name in ("empty", "empty_like") or not isinstance(first, np.ndarray | np.generic):
        return 0
    given = (a for a in arguments if isinstance(a, np.ndarray))
    return int(not any(np.may_share_memory(first, a) for a in given))


class PlanCache:
    """One thread's cuFFT plans on one GPU. A plan's work area is taken to be its data's size."""

    def __init__(self, count):
        self.plans, self.size, self.memsize, self._count = OrderedDict(), 16, -1, count

    def use(self, key, nbytes):
        if key not in self.plans:
            if nbytes > self.memsize > 0:
                raise RuntimeError("the plan memsize is too large")
            self._count(plans=1)
        self.plans[key] = nbytes
        self.plans.move_to_end(key)
        self._eject()

    @property
    def nbytes(self):
        return sum(self.plans.values())

    def _eject(self):
        while len(self.plans) > self.size >= 0 or self.nbytes > self.memsize >= 0:
            self.plans.popitem(last=False)

    def _called(self, method, *arguments):
        check_call(f"fft._cache.PlanCache.{method}", self, *arguments)
        self._count(calls=1)

    def set_size(self, size):
        self._called("set_size", size)
        self.size = size
        self._eject()

    def set_memsize(self, memsize):
        self._called("set_memsize", memsize)
        self.memsize = memsize
        self._eject()

    def get_memsize(self):
        self._called("get_memsize")
        return self.memsize

    def get_curr_memsize(self):
        self._called("get_curr_memsize")
        return self.nbytes

    def clear(self):
        self._called("clear")
        self.plans.clear()
