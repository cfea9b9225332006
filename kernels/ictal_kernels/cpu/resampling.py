"""Resampling as one dot product for each new sample."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from ictal_kernels import resampling
from ictal_kernels.cpu.jit import inline, kernel
from ictal_kernels.cpu.lanes import LANES, empty_rows, floats, rows, spread, sum_of_lanes

_TOGETHER = 4  # dot products at a time, since each alone would wait on its own last sum


def resample(
    samples: np.ndarray,
    first: int,
    rate: float,
    new_rate: float,
    wanted: range,
    periods: int = resampling.ANTI_ALIAS.reach,
) -> np.ndarray:
    """As `resampling.resample`."""
    if samples.dtype != np.float32 or not len(wanted):
        return resampling.resample(samples, first, rate, new_rate, wanted, periods)
    table, weights = (
        resampling.polyphase(rate, new_rate, periods),
        _weights(rate, new_rate, periods),
    )
    count = _TOGETHER * -(-len(wanted) // _TOGETHER)
    low, high = table.locate(np.array([wanted.start, wanted.start + count - 1]))[0] - first
    before, after = max(-low, 0), max(high + weights.shape[1] - samples.shape[1], 0)
    if before or after:
        samples = np.pad(samples, ((0, 0), (before, after)), mode="edge")
    result = np.empty((len(samples), count), np.float32)
    origin = int(first - before + table.lead)
    _convolve(
        np.require(samples, requirements=("C", "W")),
        origin,
        weights,
        table.ticks,
        int(wanted.start),
        result,
    )
    return result[:, : len(wanted)]


@lru_cache(maxsize=16)
def _weights(rate: float, new_rate: float, periods: int) -> np.ndarray:
    """The table in float32, each phase filled with zeros to whole rows of lanes."""
    exact = resampling.polyphase(rate, new_rate, periods).weights
    phases, taps = exact.shape
    weights = empty_rows(phases * -(-taps // LANES)).reshape(phases, -1)
    weights[:, :taps], weights[:, taps:] = exact, 0
    return weights


@inline
def _locate(new: int, ticks: float, old: Any, weights: Any) -> tuple[Any, Any]:
    """As `Polyphase.locate`: the samples and the weights of one dot product."""
    tick, (phases, taps) = np.rint(new * ticks), weights.shape
    whole = np.floor((tick + 0.5) * (1 / phases))
    return rows(old + int(whole)), rows(floats(weights) + int(tick - whole * phases) * taps)


@inline
def _dot_products(x: Any, w: Any, count: int, out: Any, at: int) -> None:
    y0 = y1 = y2 = y3 = spread(0)
    for i in range(count):
        y0 += x[0][i] * w[0][i]
        y1 += x[1][i] * w[1][i]
        y2 += x[2][i] * w[2][i]
        y3 += x[3][i] * w[3][i]
    out[at], out[at + 1] = sum_of_lanes(y0), sum_of_lanes(y1)
    out[at + 2], out[at + 3] = sum_of_lanes(y2), sum_of_lanes(y3)


@kernel
def _convolve(samples: Any, origin: int, weights: Any, ticks: float, first: int, out: Any) -> None:
    count, step = weights.shape[1] // LANES, int(ticks)
    for channel in range(len(samples)):
        old, new = floats(samples) + (channel * samples.shape[1] - origin), out[channel]
        for m in range(0, len(new), _TOGETHER):
            if len(weights) == 1 and step == ticks:  # a whole ratio: one load of weights serves all
                x, w = old + (first + m) * step, rows(weights)
                four = (rows(x), rows(x + step), rows(x + 2 * step), rows(x + 3 * step))
                _dot_products(four, (w, w, w, w), count, new, m)
            else:
                x0, w0 = _locate(first + m, ticks, old, weights)
                x1, w1 = _locate(first + m + 1, ticks, old, weights)
                x2, w2 = _locate(first + m + 2, ticks, old, weights)
                x3, w3 = _locate(first + m + 3, ticks, old, weights)
                _dot_products((x0, x1, x2, x3), (w0, w1, w2, w3), count, new, m)
