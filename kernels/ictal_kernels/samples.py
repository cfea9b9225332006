"""Samples as a file stores them, and their conversion to physical units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from array_api_compat import array_namespace

from ictal_kernels.backends import Array
from ictal_kernels.shim import constant, median


class Calibration(NamedTuple):
    """How stored values become physical ones: value × gain + offset, piece by piece.

    These are small, and stay on the host. A NaN gain marks a piece that was not recorded.
    """

    edges: np.ndarray  # (pieces + 1,) int64, from 0 to the number of samples
    gain: np.ndarray  # (channels, pieces) float64
    offset: np.ndarray  # (channels, pieces) float64

    def between(self, first: int, stop: int) -> Calibration:
        """The calibration of `stored[:, first:stop]`, which must not be empty."""
        low = int(np.searchsorted(self.edges, first, side="right")) - 1
        high = int(np.searchsorted(self.edges, stop))
        edges = np.clip(self.edges[low : high + 1], first, stop) - first
        return Calibration(edges, self.gain[:, low:high], self.offset[:, low:high])


def to_physical(stored: Array, calibration: Calibration) -> Array:
    """(channels, samples) int16, int32 or float → float32 in physical units, NaN where missing."""
    xp, edges = array_namespace(stored), calibration.edges.tolist()
    gain, offset = (xp.astype(constant(table, stored), xp.float32) for table in calibration[1:])
    pieces = [
        xp.astype(stored[:, edges[i] : edges[i + 1]], xp.float32) * gain[:, i : i + 1]
        + offset[:, i : i + 1]
        for i in range(len(edges) - 1)
    ]
    return pieces[0] if len(pieces) == 1 else xp.concat(pieces, axis=1)


def to_centred(stored: Array, calibration: Calibration) -> Array:
    """As `to_physical`, less a constant for each channel that brings it near zero.

    The constant comes off before the gain goes on, so a signal keeps its precision however large
    the offset that it rides on. float64 stays float64; anything else becomes float32.
    """
    xp, (edges, gain, offset) = array_namespace(stored), calibration
    values = as_floats(stored)
    probes = np.linspace(0, edges[-1] - 1, 255).astype(np.int64)
    recorded = np.isfinite(gain)[:, np.searchsorted(edges, probes, side="right") - 1]
    probed = xp.take(values, constant(probes, values), axis=1)
    usable = constant(recorded, values) & xp.isfinite(probed)
    level = median(xp.where(usable, probed, xp.nan), keepdims=True)
    level = xp.where(xp.isnan(level), 0.0, level)
    if xp.isdtype(stored.dtype, "integral"):
        level = xp.round(level)
    if stored.dtype == xp.int32:  # float32 cannot hold these, so their halves are taken apart
        upper = xp.astype(stored >> 16, xp.float32) * 2.0**16
        values = (upper - level) + xp.astype(stored & 0xFFFF, xp.float32)
    else:
        values = values - level
    usual = np.argmax(np.isfinite(gain) * np.diff(edges), axis=1)[:, None]
    shift = level * constant(gain - np.take_along_axis(gain, usual, 1), values)
    shift = shift + constant(offset - np.take_along_axis(offset, usual, 1), values)
    scale, bounds = constant(gain, values), edges.tolist()
    pieces = [
        values[:, bounds[i] : bounds[i + 1]] * scale[:, i : i + 1] + shift[:, i : i + 1]
        for i in range(len(bounds) - 1)
    ]
    return xp.concat(pieces, axis=1)


def as_floats(values: Array) -> Array:
    """float64 stays float64; anything else becomes float32."""
    xp = array_namespace(values)
    return values if values.dtype == xp.float64 else xp.astype(values, xp.float32, copy=False)


def centred(values: Array) -> Array:
    """(..., n) `as_floats`, less each row's mean. No offset, however large, costs precision."""
    xp = array_namespace(values)
    # float32 cannot hold every int32, but int64 holds their differences.
    values = xp.astype(values, xp.int64) if values.dtype == xp.int32 else as_floats(values)
    # The median of three, since any one sample may be an artifact.
    a, b, c = (values[..., at][..., None] for at in (0, values.shape[-1] // 2, -1))
    values = as_floats(values - xp.maximum(xp.minimum(a, b), xp.minimum(xp.maximum(a, b), c)))
    return values - xp.mean(values, axis=-1, keepdims=True)
