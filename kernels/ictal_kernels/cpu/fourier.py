"""Fourier transforms of eight signals at once, one in each lane.

Written here because it is several times as fast as SciPy's on batches of windows, and because it
runs inside a compiled loop, on data that is still in the cache. It is the in-place decimation in
frequency of Gentleman and Sande (1966), whose output stays in scrambled order and is read through
a table. A length with a prime factor above 5 goes by Bluestein's (1970) convolution.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft

from ictal_kernels.cpu.jit import helper, inline
from ictal_kernels.cpu.lanes import (
    complex_rows,
    conjugate,
    floats,
    ints,
    join,
    rows,
    spread,
    spread_complex,
    times_i,
)

_CACHED = 400  # complex rows that stay in the first-level cache
_COS_1, _COS_2 = math.cos(0.4 * math.pi), math.cos(0.8 * math.pi)
_SIN_1, _SIN_2 = math.sin(0.4 * math.pi), math.sin(0.8 * math.pi)
_SIN_THIRD, _ROOT_HALF = math.sqrt(0.75), math.sqrt(0.5)

_PLAN = np.dtype(
    [
        ("size", np.intp),  # complex points
        ("padded", np.intp),  # points of Bluestein's convolution, or 0
        ("length", np.intp),  # real samples, for a real transform
        ("passes", np.intp),
        # The rest are addresses of tables.
        ("schedule", np.intp),  # a row for each pass: radix, first, stop, stride, first twiddle
        ("twiddles", np.intp),
        ("scrambled", np.intp),  # where the passes leave each frequency
        ("order", np.intp),  # where `transform` leaves each frequency
        ("chirp", np.intp),
        ("response", np.intp),  # the transform of the chirp
        ("unpacking", np.intp),  # the twiddles that part the even samples from the odd
        ("samples", np.intp),  # the row in which `inverse_real` leaves each sample
    ]
)


class _Memory(bytearray):
    """What the plans lie in. It keeps alive the tables that they point into."""

    tables: list[dict[str, Any]]


class Transforms:
    """`plans[0]` is for `length` real samples; the rest are complex, of `sizes` points."""

    def __init__(self, length: int, sizes: Sequence[int] = ()) -> None:
        memory = _Memory((1 + len(sizes)) * _PLAN.itemsize)
        memory.tables = [_real_tables(length), *(_tables(max(size, 1)) for size in sizes)]
        self.plans = np.frombuffer(memory, _PLAN)
        for plan, tables in zip(self.plans, memory.tables, strict=True):
            for name, value in tables.items():
                plan[name] = value.ctypes.data if isinstance(value, np.ndarray) else value
        #: Complex rows that the data and the spare memory of any of these transforms must hold.
        self.data_rows = int(self.plans["size"].max()) + 1
        self.spare_rows = 2 * int(self.plans["padded"].max())


def _radices(size: int) -> list[int] | None:
    found = []
    for radix in (8, 4, 2, 3, 5):
        while size % radix == 0:
            found.append(radix)
            size //= radix
    return found if size == 1 else None


def _turns(fractions: np.ndarray) -> np.ndarray:
    return np.exp(-2j * np.pi * fractions)


def _tables(size: int) -> dict[str, Any]:
    radices = _radices(size)
    if radices is None:
        padded = scipy.fft.next_fast_len(2 * size - 1, real=True)
        chirp = _turns(np.arange(size, dtype=np.int64) ** 2 % (2 * size) / (2 * size))
        wrapped = np.concatenate([chirp, np.zeros(padded - 2 * size + 1), chirp[:0:-1]])
        return _tables(padded) | {
            "size": size,
            "padded": padded,
            "order": np.arange(size, dtype=np.int32),
            "chirp": chirp.astype(np.complex64),
            "response": (scipy.fft.fft(wrapped.conj()) / padded).astype(np.complex64),
        }
    schedule: list[tuple[int, ...]] = []
    twiddles, span = [np.zeros(0)], size
    for radix in radices:
        stride, at = span // radix, sum(map(len, twiddles))
        twiddles.append(_turns(np.outer(np.arange(stride), np.arange(1, radix)).ravel() / span))
        if not schedule or span * radices[len(twiddles) - 3] > _CACHED:
            block = span
        schedule += [(radix, i, i + block, stride, at) for i in range(0, size, block)]
        span = stride
    # Depth first, so that a block is finished while it is in the cache.
    schedule.sort(key=lambda step: (step[1], -step[3]))
    order = np.arange(size, dtype=np.int32).reshape(radices).T.ravel()
    return {
        "size": size,
        "passes": len(schedule),
        "schedule": np.array(schedule, np.int32),
        "twiddles": np.concatenate(twiddles).astype(np.complex64),
        "scrambled": order,
        "order": order,
    }


def _real_tables(length: int) -> dict[str, Any]:
    """An even number of samples is taken as half as many complex ones."""
    tables = _tables(length if length % 2 else length // 2)
    # The inverse transform is the forward one, read backwards.
    samples = 2 * np.roll(tables["order"][::-1], 1)
    if length % 2 == 0:
        samples = np.stack([samples, samples + 1], axis=1).ravel()
    unpacking = (-1j * _turns(np.arange(length // 4 + 1) / length)).astype(np.complex64)
    return tables | {"length": length, "unpacking": unpacking, "samples": samples}


@inline
def _radix_2(x: Any, step: int, twiddles: Any) -> None:
    a, b = x[0], x[step]
    x[0] = a + b
    x[step] = (a - b) * spread_complex(twiddles, 0)


@inline
def _radix_3(x: Any, step: int, twiddles: Any) -> None:
    a, b, c = x[0], x[step], x[2 * step]
    both, turned = b + c, times_i(b - c) * _SIN_THIRD
    middle = a - both * 0.5
    x[0] = a + both
    x[step] = (middle - turned) * spread_complex(twiddles, 0)
    x[2 * step] = (middle + turned) * spread_complex(twiddles, 1)


@inline
def _four_points(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    even, odd, apart, turned = a + c, b + d, a - c, times_i(b - d)
    return even + odd, apart - turned, even - odd, apart + turned


@inline
def _radix_4(x: Any, step: int, twiddles: Any) -> None:
    a, b, c, d = _four_points(x[0], x[step], x[2 * step], x[3 * step])
    x[0] = a
    x[step] = b * spread_complex(twiddles, 0)
    x[2 * step] = c * spread_complex(twiddles, 1)
    x[3 * step] = d * spread_complex(twiddles, 2)


@inline
def _five_points(x: Any, step: int) -> tuple[Any, Any, Any, Any, Any]:
    a, b, c, d, e = x[0], x[step], x[2 * step], x[3 * step], x[4 * step]
    outer, inner, outer_i, inner_i = b + e, c + d, times_i(b - e), times_i(c - d)
    near, far = a + outer * _COS_1 + inner * _COS_2, a + outer * _COS_2 + inner * _COS_1
    near_i, far_i = outer_i * _SIN_1 + inner_i * _SIN_2, outer_i * _SIN_2 - inner_i * _SIN_1
    return a + outer + inner, near - near_i, far - far_i, far + far_i, near + near_i


@inline
def _radix_5(x: Any, step: int, twiddles: Any) -> None:
    a, b, c, d, e = _five_points(x, step)
    x[0] = a
    x[step] = b * spread_complex(twiddles, 0)
    x[2 * step] = c * spread_complex(twiddles, 1)
    x[3 * step] = d * spread_complex(twiddles, 2)
    x[4 * step] = e * spread_complex(twiddles, 3)


@inline
def _radix_8(x: Any, step: int, twiddles: Any) -> None:
    a, b, c, d = _four_points(x[0], x[2 * step], x[4 * step], x[6 * step])
    e, f, g, h = _four_points(x[step], x[3 * step], x[5 * step], x[7 * step])
    f, g, h = (f - times_i(f)) * _ROOT_HALF, times_i(g), (h + times_i(h)) * _ROOT_HALF
    x[0] = a + e
    x[4 * step] = (a - e) * spread_complex(twiddles, 3)
    x[step] = (b + f) * spread_complex(twiddles, 0)
    x[5 * step] = (b - f) * spread_complex(twiddles, 4)
    x[2 * step] = (c - g) * spread_complex(twiddles, 1)
    x[6 * step] = (c + g) * spread_complex(twiddles, 5)
    x[3 * step] = (d - h) * spread_complex(twiddles, 2)
    x[7 * step] = (d + h) * spread_complex(twiddles, 6)


@helper
def _run_passes(data: Any, plan: Any) -> None:
    for number in range(plan.passes):
        entry = ints(plan.schedule) + 5 * number
        radix, first, stop, step = entry[0], entry[1], entry[2], np.intp(entry[3])
        twiddles = floats(plan.twiddles) + 2 * entry[4]
        while first < stop:
            x = data + first
            first += radix * step
            if radix == 5 and step == 1:  # the usual last pass, whose twiddles are all 1
                x[0], x[1], x[2], x[3], x[4] = _five_points(x, 1)
            elif radix == 5:
                for i in range(step):
                    _radix_5(x + i, step, twiddles + 8 * i)
            elif radix == 8:
                for i in range(step):
                    _radix_8(x + i, step, twiddles + 14 * i)
            elif radix == 4:
                for i in range(step):
                    _radix_4(x + i, step, twiddles + 6 * i)
            elif radix == 3:
                for i in range(step):
                    _radix_3(x + i, step, twiddles + 4 * i)
            else:
                for i in range(step):
                    _radix_2(x + i, step, twiddles + 2 * i)


@inline
def clear(data: Any, first: int, stop: int) -> None:
    for i in range(first, stop):
        data[i] = join(spread(0), 0)


@helper
def transform(data: Any, plan: Any, spare: Any) -> None:
    """The forward transform of complex rows, in place; frequency k ends up at `plan.order[k]`."""
    if not plan.padded:
        _run_passes(data, plan)
        return
    chirp, scrambled, product = floats(plan.chirp), ints(plan.scrambled), spare + plan.padded
    for i in range(plan.size):
        spare[i] = data[i] * spread_complex(chirp, i)
    clear(spare, plan.size, plan.padded)
    _run_passes(spare, plan)
    for i in range(plan.padded):
        product[i] = conjugate(spare[scrambled[i]] * spread_complex(floats(plan.response), i))
    _run_passes(product, plan)
    for i in range(plan.size):
        data[i] = conjugate(product[scrambled[i]]) * spread_complex(chirp, i)


@inline
def transform_real(signal: Any, plan: Any, spare: Any) -> Any:
    """Real rows, in place, as the complex ones from which `real_bin` reads their `rfft`."""
    data = complex_rows(signal)
    if plan.length % 2:
        for i in range(plan.size - 1, -1, -1):
            data[i] = join(signal[i], 0)
    transform(data, plan, spare)
    return data


@inline
def real_bin(data: Any, plan: Any, k: int) -> Any:
    """One bin, for those who want only a few."""
    order, size = ints(plan.order), plan.size
    if plan.length % 2:
        return data[order[k]]
    near = min(k, size - k)
    low, high = data[order[near]], conjugate(data[order[size - near if near else 0]])
    even, odd = low + high, (low - high) * spread_complex(floats(plan.unpacking), near)
    return (even + odd if k == near else conjugate(even - odd)) * 0.5


@inline
def real_bins(data: Any, plan: Any, k: int) -> tuple[Any, Any]:
    """Of an even length, twice bin k and twice the conjugate of bin `plan.size` - k."""
    order = ints(plan.order)
    low, high = data[order[k]], conjugate(data[order[plan.size - k if k else 0]])
    even, odd = low + high, (low - high) * spread_complex(floats(plan.unpacking), k)
    return even + odd, even - odd


@inline
def forward_real(signal: Any, scale: Any, spectrum: Any, plan: Any, spare: Any) -> None:
    """`scale` times the `rfft` of real rows, which are overwritten, into complex rows."""
    data, order, size = transform_real(signal, plan, spare), ints(plan.order), plan.size
    if plan.length % 2:
        for k in range(size // 2 + 1):
            spectrum[k] = data[order[k]] * scale
        return
    for k in range(size // 2 + 1):
        low, high = data[order[k]], conjugate(data[order[size - k if k else 0]])
        even, odd = low + high, (low - high) * spread_complex(floats(plan.unpacking), k)
        spectrum[k] = (even + odd) * (scale * 0.5)
        spectrum[size - k] = conjugate(even - odd) * (scale * 0.5)


@inline
def inverse_real(data: Any, plan: Any, spare: Any) -> Any:
    """`length` times the `irfft` of complex rows, in place: sample n is row `plan.samples[n]`."""
    size = plan.size
    if plan.length % 2:
        for k in range(1, size // 2 + 1):
            data[size - k] = conjugate(data[k])
    else:
        for k in range(size // 2 + 1):
            low, high = data[k], conjugate(data[size - k])
            odd = (low - high) * conjugate(spread_complex(floats(plan.unpacking), k))
            data[k] = low + high + odd
            data[size - k] = conjugate(low + high - odd)
    transform(data, plan, spare)
    return rows(data)
