"""The few operations that the array API lacks. None of them waits for the device.

array-api-extra has no median, counting by row, running maximum or queued upload, which are what the
kernels need.
"""

from __future__ import annotations

import math
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import scipy.fft
from array_api_compat import (
    array_namespace,
    device,
    is_cupy_array,
    is_numpy_array,
    is_torch_array,
)
from numpy.lib.stride_tricks import sliding_window_view

from ictal_kernels.backends import Array, Backend

_TABLES, _TABLE_VALUES = 256, 2**24  # the most that `table` keeps on one device, or on the host
_tables: dict[Hashable, OrderedDict[Hashable, tuple[Array, int]]] = {}
_tables_lock = threading.Lock()


def constant(values: np.ndarray, like: Array) -> Array:
    """A host table on the device of `like`; floats take its precision, so float64 is optional."""
    xp = array_namespace(like)
    if values.dtype.kind in "fc":
        single = np.float32 if values.dtype.kind == "f" else np.complex64
        double = like.dtype in (xp.float64, xp.complex128)
        values = values.astype(np.result_type(single, np.float64) if double else single)
    if is_torch_array(like):
        # Its plain upload would wait for all the work that is queued on a GPU's stream.
        return Backend("torch", str(like.device)).to_device(values)
    return xp.asarray(np.array(values, order="C"), device=device(like))


def table(build: Callable[..., np.ndarray], *arguments: Hashable, like: Array) -> Array:
    """`constant(build(*arguments), like)`, built once and kept there. It must not be changed.

    Each stream has its own copy, so none has to wait for another's upload.
    """

    def placed() -> Array:
        return constant(_kept("built", (build, arguments), lambda: build(*arguments)), like)

    place = type(like).__module__, str(device(like))
    return _kept(place, (build, arguments, str(like.dtype), _stream(like)), placed)


def _kept(place: Hashable, key: Hashable, make: Callable[[], Array]) -> Array:
    with _tables_lock:
        kept = _tables.setdefault(place, OrderedDict())
        if key in kept:
            kept.move_to_end(key)
            return kept[key][0]
    found = make()
    with _tables_lock:
        kept[key] = found, math.prod(found.shape)
        # The latest stays whatever its size, since the next call is likely to want it again.
        while len(kept) > 1 and (
            len(kept) > _TABLES or sum(size for _, size in kept.values()) > _TABLE_VALUES
        ):
            kept.popitem(last=False)
    return found


def _stream(like: Array) -> Hashable:
    if is_cupy_array(like):
        return sys.modules["cupy"].cuda.get_current_stream(like.device.id)
    if is_torch_array(like) and like.device.type == "cuda":
        return sys.modules["torch"].cuda.current_stream(like.device)
    return None


def clip(values: Array, min: float | None = None, max: float | None = None) -> Array:
    """As `xp.clip`, which for CuPy assigns through a mask, and so waits twice for each bound."""
    if is_cupy_array(values) or is_numpy_array(values):
        return values.clip(min, max)
    return array_namespace(values).clip(values, min, max)


def sign(values: Array) -> Array:
    """As `xp.sign`, which for CuPy restores NaN through a mask, and so waits."""
    xp = array_namespace(values)
    signs = xp.astype(values > 0, values.dtype) - xp.astype(values < 0, values.dtype)
    return xp.where(xp.isnan(values), values, signs)


def median(values: Array, axis: int = -1, *, keepdims: bool = False) -> Array:
    """The median of the values that are not NaN; NaN where there are none."""
    xp = array_namespace(values)
    missing = xp.isnan(values)
    ordered = xp.sort(xp.where(missing, xp.inf, values), axis=axis, stable=False)
    count = xp.sum(xp.astype(~missing, xp.int64), axis=axis, keepdims=True)
    below = xp.take_along_axis(ordered, clip(count - 1, min=0) // 2, axis=axis)
    above = xp.take_along_axis(ordered, count // 2, axis=axis)
    middle = xp.where(count > 0, (below + above) / 2, xp.nan)
    return middle if keepdims else xp.squeeze(middle, axis=axis)


def bincount(indices: Array, length: int) -> Array:
    """(..., n) integers in [0, length) → (..., length) int64: how often each occurs in its row."""
    xp, where = array_namespace(indices), device(indices)
    rows = xp.reshape(xp.astype(indices, xp.int64), (-1, indices.shape[-1]))
    size = rows.shape[0] * length
    flat = xp.reshape(rows + xp.arange(0, size, length, device=where)[:, None], (-1,))
    if is_numpy_array(flat):
        counts: Array = np.bincount(flat, minlength=size)
    elif is_torch_array(indices):
        counts = xp.zeros(size, dtype=xp.int64, device=where)
        counts.index_add_(0, flat, xp.ones_like(flat))
    elif is_cupy_array(indices):
        counts = xp.zeros(size, dtype=xp.int32)
        xp.add.at(counts, flat, 1)
    else:
        below = xp.searchsorted(xp.sort(flat), xp.arange(size + 1, device=where))
        counts = below[1:] - below[:-1]
    return xp.reshape(xp.astype(counts, xp.int64), (*indices.shape[:-1], length))


def running_max(values: Array) -> Array:
    """The largest value so far, along the last axis."""
    xp = array_namespace(values)
    if is_numpy_array(values):
        return np.maximum.accumulate(values, axis=-1)
    if is_torch_array(values) and values.device.type != "mps":
        return values.cummax(-1).values
    reach = 1
    while reach < values.shape[-1]:
        later = xp.maximum(values[..., reach:], values[..., :-reach])
        values = xp.concat([values[..., :reach], later], axis=-1)
        reach *= 2
    return values


def last_true(flags: Array) -> Array:
    """For each place along the last axis, the latest one up to it that is set, or -1. int32."""
    xp = array_namespace(flags)
    places = xp.arange(flags.shape[-1], dtype=xp.int32, device=device(flags))
    return running_max(xp.where(flags, places, -1))


def cut(samples: Array, starts: np.ndarray, length: int) -> Array:
    """(..., n) → (..., len(starts), length). Beyond either end, the end's value is held."""
    xp = array_namespace(samples)
    if is_numpy_array(samples) and samples.ndim == 1 and _within(starts, len(samples) - length):
        return sliding_window_view(samples, length)[starts]  # whole rows copy quickly
    places = constant(starts, samples)[:, None] + xp.arange(length, device=device(samples))
    places = clip(xp.reshape(places, (-1,)), 0, samples.shape[-1] - 1)
    taken = xp.take(samples, places, axis=samples.ndim - 1)
    return xp.reshape(taken, (*samples.shape[:-1], len(starts), length))


def _within(values: np.ndarray, most: int) -> bool:
    return bool(len(values) and values.min() >= 0 and values.max() <= most)


def reflected(samples: Array, before: int, after: int) -> Array:
    """(n,) → (before + n + after,), as `np.pad(mode="reflect")`."""
    xp = array_namespace(samples)
    if samples.shape[0] == 1:
        return xp.tile(samples, (before + 1 + after,))
    # A whole number of reflections repeats the samples, so the next round goes on as np.pad would.
    period = samples.shape[0] - 1
    while before or after:
        left, right, count = min(before, period), min(after, period), samples.shape[0]
        head = [xp.flip(samples[1 : left + 1])] if left else []
        tail = [xp.flip(samples[count - 1 - right : count - 1])] if right else []
        samples = xp.concat([*head, samples, *tail])
        before, after = before - left, after - right
    return samples


def fft_size(least: int) -> int:
    """A quick length for an FFT. There are seven to an octave, so that tables and plans recur."""
    shift = max(least.bit_length() - 5, 0)
    return min(size << shift for size in (16, 18, 20, 24, 25, 27, 30, 32) if size << shift >= least)


def rfft(values: Array, n: int | None = None) -> Array:
    """This and the next two work along the last axis."""
    return _transforms(values).rfft(values, n=n)


def irfft(values: Array, n: int | None = None) -> Array:
    return _transforms(values).irfft(values, n=n)


def ifft(values: Array, n: int | None = None) -> Array:
    return _transforms(values).ifft(values, n=n)


def _transforms(values: Array) -> Any:
    # On batches of float32, SciPy's are several times as fast as NumPy's own.
    return scipy.fft if is_numpy_array(values) else array_namespace(values).fft


def squared_size(values: Array) -> Array:
    xp = array_namespace(values)
    return xp.real(values) ** 2 + xp.imag(values) ** 2
