"""The detector's filters as recursions, several times as fast as SciPy's `sosfiltfilt`.

The state is float64, since a 1 Hz corner at 10 kHz leaves float32 no digits. A recursion is serial
in time, so the band-pass cuts the signal in four and runs the quarters side by side in one vector.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ictal_kernels.cpu.jit import inline, kernel
from ictal_kernels.cpu.numba_private import array_data, cgutils
from ictal_kernels.discharges import settling_samples

_POLE = np.exp(0.75j * np.pi)  # of the analogue second-order Butterworth, with its conjugate
_LANES = 4
_TILE = _LANES * _LANES  # samples that are loaded, transposed and filtered together

Weights = tuple[float, ...]  # a gain, then the two feedback weights of each section


def band_pass(samples: np.ndarray, rate: float, low: float, high: float, gain: float) -> np.ndarray:
    lower, upper = np.tan(np.pi * np.array([low, high]) / rate)
    shifted = _POLE * (upper - lower) / 2
    poles = shifted + np.array([1, -1]) * np.sqrt(shifted**2 - lower * upper)
    (slow_gain, *slow), (fast_gain, *fast) = map(_bilinear, sorted(poles, key=abs))
    unity = (upper - lower) ** 2 * slow_gain * fast_gain
    # Twice the usual settling leaves the joins between lanes far below float32's rounding.
    n, settling = len(samples), settling_samples(rate, low, high)
    pad = -(-2 * settling // _TILE) * _TILE
    values = np.empty(n + 2 * pad + _TILE, np.float32)
    values[pad : pad + n] = samples
    _band_pass(
        values, n, pad, min(settling, n - 1), (unity, *slow, *fast), (unity * gain, *slow, *fast)
    )
    return values[pad : pad + n]


def slope(filtered: np.ndarray) -> np.ndarray:
    steps = np.empty_like(filtered)
    _slope(filtered, steps)
    return steps


def smoothed_power(
    filtered: np.ndarray,
    firsts: np.ndarray,
    length: int,
    rate: float,
    corner: float,
    of_slope: bool,
) -> np.ndarray:
    warped = np.tan(np.pi * corner / rate)
    gain, *feedback = _bilinear(_POLE * warped)
    pad = settling_samples(rate, None, corner)
    power = np.empty((len(firsts), length + 2 * pad), np.float32)
    _smoothed_power(filtered, firsts - pad, power, of_slope, gain * warped**2, *feedback)
    return power[:, pad:-pad]


def _bilinear(pole: complex) -> tuple[float, float, float]:
    """For a pair of analogue poles: the digital gain, and the weights of the last two outputs."""
    digital = (1 + pole) / (1 - pole)
    return 1 / abs(1 - pole) ** 2, 2 * digital.real, -(abs(digital) ** 2)


@kernel
def _band_pass(
    values: np.ndarray, n: int, pad: int, mirrored: int, forward: Weights, backward: Weights
) -> None:
    """In place, on `n` samples that have `pad` free places before them and a few more after."""
    first, last = pad, pad + n - 1
    for step in range(1, pad + 1):
        values[first - step] = values[first + min(step, mirrored)]
    for step in range(1, len(values) - last):
        values[last + step] = values[last - min(step, mirrored)]
    length = (n + _TILE - 1) // _TILE * _LANES
    _forwards(values, first, pad, length + pad // _LANES, forward)
    _backwards(values, first + _LANES * (length - 1), pad, length, backward)


@intrinsic
def _forwards(_: Any, values: Any, first: Any, lead: Any, length: Any, weights: Any) -> Any:
    return types.void(values, *[types.intp] * 3, weights), partial(_band_sweep, 1)


@intrinsic
def _backwards(_: Any, values: Any, first: Any, lead: Any, length: Any, weights: Any) -> Any:
    return types.void(values, *[types.intp] * 3, weights), partial(_band_sweep, -1)


def _band_sweep(step: int, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Emit (1 − z⁻²) over each of two pairs of poles, in place, in the direction of `step`.

    Each lane filters `length` samples, four at a time, after it has settled on the `lead` before
    them. `first` is where the first lane's first four lie in memory.
    """
    array, first, lead, length, weights = arguments
    data = array_data(context, builder, signature.args[0], array)
    number, row = lead.type, ir.VectorType(ir.FloatType(), _LANES)
    starts = [builder.add(first, builder.mul(length, number(k * step))) for k in range(_LANES)]
    gain, *feedback = (
        _vector(builder, [w] * _LANES) for w in cgutils.unpack_tuple(builder, weights)
    )

    def places(at: Any) -> list[Any]:
        offsets = (builder.add(start, builder.mul(at, number(step))) for start in starts)
        return [builder.bitcast(builder.gep(data, [o]), row.as_pointer()) for o in offsets]

    def read(at: Any) -> list[Any]:
        rows = [builder.load(place, align=4) for place in places(at)]
        return [builder.fpext(x, gain.type) for x in _transposed(builder, rows)[::step]]

    held, rest = read(builder.neg(lead))[0], gain.type(None)
    state = [cgutils.alloca_once_value(builder, v) for v in [held] * 2 + [rest] * 4]
    with cgutils.for_range_slice(builder, builder.neg(lead), number(0), number(_LANES)) as (at, _):
        for x in read(at):
            _advance(builder, x, state, feedback)
    with cgutils.for_range_slice(builder, number(0), length, number(_LANES)) as (at, _):
        outputs = [builder.fmul(gain, _advance(builder, x, state, feedback)) for x in read(at)]
        rows = _transposed(builder, [builder.fptrunc(y, row) for y in outputs[::step]])
        for each, place in zip(rows, places(at), strict=True):
            builder.store(each, place, align=4)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Four vectors of four, by two rounds of interleaving."""
    halves = [ir.VectorType(ir.IntType(32), _LANES)(m) for m in ([0, 4, 1, 5], [2, 6, 3, 7])]
    for _ in range(2):
        rows = [builder.shuffle_vector(rows[k], rows[k + 2], m) for k in (0, 1) for m in halves]
    return rows


def _vector(builder: Any, numbers: list[Any]) -> Any:
    vector = ir.VectorType(numbers[0].type, _LANES)(ir.Undefined)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


def _advance(builder: Any, x: Any, state: list[Any], feedback: list[Any]) -> Any:
    """Emit one step of the two sections, in which each output waits for one multiply-add only."""
    x1, x2, u1, u2, y1, y2 = map(builder.load, state)

    def plus(weight: Any, value: Any, rest: Any) -> Any:
        return builder.fadd(
            builder.fmul(weight, value, flags=["contract"]), rest, flags=["contract"]
        )

    a1, a2, b1, b2 = feedback
    u = plus(a1, u1, plus(a2, u2, builder.fsub(x, x2)))
    y = plus(b1, y1, plus(b2, y2, builder.fsub(u, u2)))
    for value, place in zip((x, x1, u, u1, y, y1), state, strict=True):
        builder.store(value, place)
    return y


@kernel
def _slope(filtered: np.ndarray, steps: np.ndarray) -> None:
    later = filtered[1:]
    for at in range(len(later)):
        steps[at] = abs(later[at] - filtered[at])
    steps[-1] = steps[-2]


@kernel
def _smoothed_power(
    filtered: np.ndarray,
    firsts: np.ndarray,
    power: np.ndarray,
    of_slope: bool,
    gain: float,
    a1: float,
    a2: float,
) -> None:
    last = len(filtered) - 1
    for window in range(len(firsts)):
        values, first = power[window], firsts[window]
        for at in range(len(values)):
            value = filtered[min(max(first + at, 0), last)]
            if of_slope:
                value -= filtered[min(max(first + at + 1, 0), last)]
            values[at] = value * value
        _low_sweep(values, gain, a1, a2)
        _low_sweep(values[::-1], gain, a1, a2)


@inline
def _low_sweep(values: np.ndarray, gain: float, a1: float, a2: float) -> None:
    """(1 + z⁻¹)² over one pair of poles, in place."""
    x1 = x2 = y1 = y2 = np.float64(values[0])
    for at in range(len(values)):
        x = np.float64(values[at])
        y = gain * (x + x2 + 2 * x1) + a2 * y2 + a1 * y1
        values[at] = y
        x2, x1, y2, y1 = x1, x, y1, y
