"""The features of the shape of eight windows, one in each lane.

Long sums are taken a block at a time: the block stays in the first-level cache for all the loops
that read it, and float32 stays accurate over any length of window.
"""

from __future__ import annotations

import math
from typing import Any

from ictal_kernels.cpu.jit import helper, inline
from ictal_kernels.cpu.lanes import (
    LANES,
    bins,
    floated,
    floats,
    gather,
    ints,
    larger,
    log,
    maximum,
    minimum,
    rounded,
    spread,
    tally,
    whole_rows,
)
from ictal_kernels.features.parameters import CHANNEL_FEATURES, PARAMETERS

LAGS, BINS = PARAMETERS.higuchi_lags, PARAMETERS.histogram_bins
_BINS_PER_SD = BINS / (2 * PARAMETERS.histogram_reach)
_BLOCK = 128
#: The rows that `sums` must have.
SUMS = 2 * LAGS + BINS + 2 * _BLOCK
_LEVELS = 0.999 * 2**22  # to which the peak is scaled, so that a block's falls fit in an int32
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
    _add_falls_and_counts(x, n, math.sqrt(peak), _BINS_PER_SD / sd, sums)
    out[_FRACTAL] = _higuchi_dimension(x, n, floats(layout.higuchi_weights), sums)
    out[_COASTLINE] = sums[0] * size * (layout.rate / n)
    out[_SHANNON], out[_RENYI] = _histogram_entropies(whole_rows(sums + LAGS), n)
    return sd, math.sqrt(peak) * size


@inline
def _bins(place: Any) -> Any:
    # In this order, a lane of NaN counts in bin 0.
    return bins(minimum(maximum(place + BINS / 2, 0), BINS - 1))


@inline
def _five_lags(sums: Any, a: Any, b: Any, past: Any) -> tuple[Any, Any, Any, Any, Any]:
    return (
        sums[0] + (larger(a, past[-1]) + larger(b, past[0])),
        sums[1] + (larger(a, past[-2]) + larger(b, past[-1])),
        sums[2] + (larger(a, past[-3]) + larger(b, past[-2])),
        sums[3] + (larger(a, past[-4]) + larger(b, past[-3])),
        sums[4] + (larger(a, past[-5]) + larger(b, past[-4])),
    )


@inline
def _add_falls_and_counts(x: Any, n: int, peak: Any, bins_per_unit: Any, falls: Any) -> None:
    """In `falls[k - 1]` Σ max(x[i - k] - x[i], 0) for each of Higuchi's lags, then the histogram.

    That is Σ max(x[i - k], x[i]) - Σ x[i], which takes two operations a lag where the sum of
    |differences| takes three. It is in whole numbers, which cancel exactly and which twice as many
    of a processor's units can take. Rows go two at a time and lags ten at a time, to share loads.
    The lags keep the vector units busy and the histogram the memory ports, so they share a loop.
    """
    zero, steps, counts = rounded(spread(0)), _LEVELS / peak, whole_rows(falls + LAGS)
    places, now = counts + BINS, counts + (BINS + _BLOCK + LAGS)
    for k in range(LAGS):
        falls[k], now[-1 - k] = spread(0), rounded(spread(-_LEVELS))
    for k in range(BINS):
        counts[k] = zero
    if n % 2:  # Row 0 has nothing before it to fall from.
        now[-1], places[0] = rounded(x[0] * steps), _bins(x[0] * bins_per_unit)
        tally(ints(counts), places)
    for first in range(n % 2, n, _BLOCK):
        count, plain = min(_BLOCK, n - first), zero
        for i in range(count):
            now[i], places[i] = rounded(x[first + i] * steps), _bins(x[first + i] * bins_per_unit)
            plain += now[i]
        for half in range(2):
            near = far = (zero, zero, zero, zero, zero)
            for i in range(0, count, 2):
                a, b, past = now[i], now[i + 1], now + (i - 10 * half)
                near, far = _five_lags(near, a, b, past), _five_lags(far, a, b, past + -5)
                tally(ints(counts), places + (i + half))
            for k in range(5):
                falls[10 * half + k] += floated(near[k] - plain)
                falls[10 * half + 5 + k] += floated(far[k] - plain)
        for k in range(-LAGS, 0):
            now[k] = now[count + k]
    for k in range(LAGS):
        falls[k] = falls[k] / steps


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
        share = floated(counts[i]) * (1 / n)
        shannon += share * log(share)
        collisions += share * share
    return shannon * -_BITS, log(collisions) * -_BITS
