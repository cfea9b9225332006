"""Resampling on a CUDA GPU."""

from __future__ import annotations

import cupy
import numpy as np

from ictal_kernels import resampling as definition
from ictal_kernels.backends import Array
from ictal_kernels.cuda.launch import Program, blocks_for

PROGRAM = Program("resampling")


def resample(
    samples: Array,
    first: int,
    rate: float,
    new_rate: float,
    wanted: range,
    periods: int = definition.ANTI_ALIAS.reach,
) -> Array:
    """As `ictal_kernels.resampling.resample`."""
    if samples.dtype != np.float32:
        return definition.resample(samples, first, rate, new_rate, wanted, periods)
    table = definition.polyphase(rate, new_rate, periods)
    resampled = cupy.empty((len(samples), len(wanted)), dtype=np.float32)
    old = (cupy.ascontiguousarray(samples), *samples.shape, first)
    weights = definition.placed_weights(rate, new_rate, periods, samples)
    taps = (weights, *weights.shape, table.ticks, table.lead)
    new = (wanted.start, len(wanted), resampled)
    PROGRAM.launch("resample", blocks_for(resampled.size), *old, *taps, *new)
    return resampled
