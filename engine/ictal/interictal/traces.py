"""What the steps of the spike search share: a channel's samples, and the loops that find peaks."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ictal.intervals import Floats, Intervals

Flags = NDArray[np.bool_]
_TICKS = 1e4  # a second, where a loop wants whole numbers


class Trace(NamedTuple):
    """Samples of one channel, from sample number `first`."""

    samples: np.ndarray
    first: int
    rate: float

    def windows(self, times: Floats, start: float, stop: float) -> np.ndarray:
        """(times, samples): from `start` to `stop` seconds after each. End values are held."""
        low, high = round(start * self.rate), round(stop * self.rate) + 1
        starts = np.rint(times * self.rate).astype(np.intp) + (low - self.first)
        if len(starts) and starts.min() >= 0 and starts.max() + high - low <= len(self.samples):
            return runs(self.samples, high - low)[starts]
        return self.samples.take(starts[:, None] + np.arange(high - low), mode="clip")


def runs(values: np.ndarray, length: int) -> np.ndarray:
    """`sliding_window_view` along the last axis, whose checks would outlast most steps here."""
    values = np.ascontiguousarray(values)
    shape = (*values.shape[:-1], values.shape[-1] - length + 1, length)
    return np.ndarray(shape, values.dtype, values, strides=(*values.strides, values.itemsize))


def flagged(edges: Floats, flags: Flags) -> Intervals:
    """The time of the flagged blocks, of those between these edges."""
    return Intervals(edges[:-1][flags], edges[1:][flags])


class Loops(NamedTuple):
    """From `ictal_kernels`. Peaks are as in `scipy.signal.find_peaks`."""

    extremes: Callable[..., np.ndarray]  # of either sign, above a height for each block
    spaced: Callable[..., Flags]  # within a spacing, the taller wins
    peak_shapes: Callable[..., np.ndarray]  # prominence, and the width at half of it

    def tallest(self, times: Floats, heights: np.ndarray, apart: float) -> Flags:
        """Which remain when, tallest first, each removes those within `apart` seconds."""
        return self.spaced(np.rint(times * _TICKS).astype(np.int64), heights, apart * _TICKS)
