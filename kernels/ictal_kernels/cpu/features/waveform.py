"""The features of the shape of eight windows, one in each lane.

Long sums are taken a block at a time: the block stays in the first-level cache for all the loops
that read it, and float32 stays accurate over any length of window.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ictal_kernels.cpu.jit import helper, inline
from ictal_kernels.cpu.lanes import (
    LANES,
    bins,
    counted,
    floats,
    gather,
    ints,
    log,
    maximum,
    minimum,
    spread,
    tally,
)
from ictal_kernels.features.parameters import CHANNEL_FEATURES, PARAMETERS

#: The Higuchi loop reads LAGS rows before a window.
LAGS, BINS = PARAMETERS.higuchi_lags, PARAMETERS.histogram_bins
_BINS_PER_SD = BINS / (2 * PARAMETERS.histogram_reach)
_BLOCK = 128
#: The rows that `sums` must have.
SUMS = LAGS + BINS + _BLOCK
_BITS = 1 / math.log(2)

_column = CHANNEL_FEATURES.index
RMS, _COASTLINE, _FRACTAL = map(_column, ("rms", "coastline", "fractal_dimension"))
_SKEWNESS, _KURTOSIS, _AUTOCORRELATION = map(_column, ("skewness", "kurtosis", "autocorrelation"))
_ACTIVITY, _MOBILITY = map(_column, ("hjorth_activity", "hjorth_mobility"))
_COMPLEXITY, _ENERGY = map(_column, ("hjorth_complexity", "nonlinear_energy"))
_SHANNON, _RENYI = map(_column, ("shannon_entropy", "renyi_entropy"))


@helper
def load_windows(x: Any, signal: Any, starts: Any, n: int) -> tuple[Any, Any, Any]:
    """Copy eight windows into the lanes of `x`.

    Returns their least-squares lines, as the level at the middle and the slope, and their rough
    size.
    """
    gather(x, signal, starts)
    origin = x[0]
    total = moment = size = spread(0)
    for block in range(0, n, _BLOCK):
        block_total = block_moment = spread(0)
        for first in range(block, min(block + _BLOCK, n), LANES):
            gather(x + first, signal + first, starts)
            # Summing the running sum weighs each sample by its distance from the end.
            running = summed = spread(0)
            count = min(LANES, n - first)
            for i in range(count):
                running += x[first + i] - origin
                summed += running
            size = maximum(abs(summed), size)
            block_total += running
            block_moment += running * (first + count - (n - 1) / 2) - summed
        total += block_total
        moment += block_moment
    return origin + total / n, moment * (12 / (n * (n * n - 1.0))), size


@helper
def waveform_features(
    x: Any, level: Any, slope: Any, size: Any, layout: Any, sums: Any, out: Any
) -> tuple[Any, Any]:
    """Detrend `x` and divide it by `size`, so that no power of it leaves the range of float32.

    Returns the rms of what that leaves, and the largest |x| in physical units.
    """
    n, lag, scale = layout.length, layout.lag, 1 / size
    for k in range(LAGS):
        x[-1 - k] = spread(-np.inf)
    # The window is led into by its own first step, which is then taken out of the sums again.
    time, fall = spread((n - 1) / 2), slope * scale
    lead = step = (x[1] - x[0]) * scale - fall
    last = (x[0] - level) * scale + fall * time - lead
    squares = cubes = fourths = bends = lagged = peak = spread(0)
    steps, energy = -lead * lead, lead * lead * -2
    first = 0
    for stop in range((n - 1) % _BLOCK + 1, n + 1, _BLOCK):
        square_sum = cube_sum = fourth_sum = step_sum = bend_sum = spread(0)
        energy_sum = lagged_sum = spread(0)
        for i in range(first, stop):
            x[i] = value = (x[i] - level) * scale + fall * time
            time -= 1
            square, next_step = value * value, value - last
            bend = next_step - step
            square_sum += square
            cube_sum += square * value
            fourth_sum += square * square
            peak = maximum(square, peak)
            step_sum += next_step * next_step
            bend_sum += bend * bend
            energy_sum += next_step * step - last * bend
            if i >= lag:
                lagged_sum += value * x[i - lag]
            last, step = value, next_step
        squares, cubes, fourths = squares + square_sum, cubes + cube_sum, fourths + fourth_sum
        steps, bends = steps + step_sum, bends + bend_sum
        energy, lagged = energy + energy_sum, lagged + lagged_sum
        first = stop

    variance, mean_step, mean_bend = squares / n, (last - x[0]) / (n - 1), (step - lead) / (n - 2)
    step_variance = steps / (n - 1) - mean_step * mean_step
    bend_variance = bends / (n - 2) - mean_bend * mean_bend
    sd = math.sqrt(variance)
    out[RMS] = sd * size
    out[_ACTIVITY] = variance * size * size
    out[_SKEWNESS] = cubes / (squares * sd)
    out[_KURTOSIS] = fourths / (squares * variance)
    out[_AUTOCORRELATION] = lagged / squares
    out[_MOBILITY] = math.sqrt(step_variance) / sd
    out[_COMPLEXITY] = math.sqrt(bend_variance) * sd / step_variance
    out[_ENERGY] = energy / (n - 2) * size * size
    _add_falls_and_counts(x, n, _BINS_PER_SD / sd, sums, sums + LAGS)
    out[_FRACTAL] = _higuchi_dimension(x, n, floats(layout.higuchi_weights), sums)
    out[_COASTLINE] = sums[0] * size * (layout.rate / n)
    out[_SHANNON], out[_RENYI] = _histogram_entropies(sums + LAGS, n)
    return sd, math.sqrt(peak) * size


@inline
def _bins(place: Any) -> Any:
    # In this order, a lane of NaN counts in bin 0.
    return bins(minimum(maximum(place + BINS / 2, 0), BINS - 1))


@inline
def _five_lags(sums: Any, a: Any, b: Any, past: Any) -> tuple[Any, Any, Any, Any, Any]:
    return (
        sums[0] + (maximum(a, past[-1]) + maximum(b, past[0])),
        sums[1] + (maximum(a, past[-2]) + maximum(b, past[-1])),
        sums[2] + (maximum(a, past[-3]) + maximum(b, past[-2])),
        sums[3] + (maximum(a, past[-4]) + maximum(b, past[-3])),
        sums[4] + (maximum(a, past[-5]) + maximum(b, past[-4])),
    )


@inline
def _add_falls_and_counts(x: Any, n: int, bins_per_unit: Any, falls: Any, counts: Any) -> None:
    """The histogram, and in `falls[k - 1]` Σ max(x[i - k] - x[i], 0) for each of Higuchi's lags.

    That is Σ max(x[i - k], x[i]) - Σ x[i], which takes two operations a lag where the sum of
    |differences| takes three. Rows go two at a time and lags ten at a time, to share loads. The
    lags keep the vector units busy and the histogram the memory ports, so they share a loop.
    """
    zero, places = spread(0), counts + BINS
    for k in range(LAGS):
        falls[k] = zero
    for k in range(BINS):
        counts[k] = zero
    if n % 2:  # Row 0 has nothing before it to fall from.
        places[0] = _bins(x[0] * bins_per_unit)
        tally(ints(counts), ints(places))
    for first in range(n % 2, n, _BLOCK):
        pairs, now, plain = min(_BLOCK, n - first) // 2, x + first, zero
        for i in range(pairs):
            a, b = now[2 * i], now[2 * i + 1]
            plain += a + b
            places[2 * i], places[2 * i + 1] = _bins(a * bins_per_unit), _bins(b * bins_per_unit)
        for half in range(2):
            near = far = (zero, zero, zero, zero, zero)
            for i in range(pairs):
                a, b, past = now[2 * i], now[2 * i + 1], now + (2 * i - 10 * half)
                near, far = _five_lags(near, a, b, past), _five_lags(far, a, b, past + -5)
                tally(ints(counts), ints(places + (2 * i + half)))
            for k in range(5):
                falls[10 * half + k] += near[k] - plain
                falls[10 * half + 5 + k] += far[k] - plain


@inline
def _higuchi_dimension(x: Any, n: int, weights: Any, falls: Any) -> Any:
    """Also turns each sum of falls into Σ |differences|: twice the falls, plus the net rise."""
    dimension = rise = spread(0)
    for k in range(1, LAGS + 1):
        rise += x[n - k] - x[k - 1]
        falls[k - 1] = falls[k - 1] * 2 + rise
        dimension += log(falls[k - 1] / (falls[0] * ((n - k) * k * k / n))) * weights[k - 1]
    return dimension


@inline
def _histogram_entropies(counts: Any, n: int) -> tuple[Any, Any]:
    shannon = collisions = spread(0)
    for i in range(BINS):
        share = counted(counts, i) * (1 / n)
        shannon += share * log(share)
        collisions += share * share
    return shannon * -_BITS, log(collisions) * -_BITS
