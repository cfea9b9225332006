"""How far power falls after a seizure, and for how long.

It works on one channel's segments that were kept: their middles in seconds, and their power.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ictal.intervals import Floats
from ictal.quality.sizes import quantile_of_known
from ictal.spectral.parameters import SUPPRESSION


class Suppression(NamedTuple):
    depth_db: float
    seconds: float  # NaN if nothing is known of it
    censored: bool  # the signal ends, or has a hole, before it is seen to recover


def baseline(power: np.ndarray, window: float) -> float:
    """The quiet level of the time before a seizure, or NaN if there is too little of it.

    Sleep has several times the power of waking, and a seizure wakes the animal. Against the mean,
    that alone would pass for suppression.
    """
    if len(power) < max(2 * SUPPRESSION.least_baseline / window - 2, 1):
        return math.nan
    count = max(int(len(power) * window / 2 / SUPPRESSION.block), 1)
    blocks = power[len(power) % count :].reshape(count, -1)
    return float(quantile_of_known(quantile_of_known(blocks, 0.5), SUPPRESSION.quiet)) or math.nan


def suppression(since: Floats, share: np.ndarray, window: float) -> Suppression:
    """From segments' seconds `since` the offset, and their power as a `share` of the baseline.

    It ends where the time under the threshold has its greatest lead over the time above. So one
    loud segment does not end it, and one quiet segment does not extend it.
    """
    missing = np.diff(since, prepend=-window / 2) - window  # before each segment
    count = _first(missing > SUPPRESSION.hole)
    if not count:
        return Suppression(math.nan, math.nan, True)
    lead = np.cumsum(np.append(0, np.where(share[:count] < SUPPRESSION.share, 1, -1)))
    recovery = _first((np.maximum.accumulate(lead) - lead) * window / 2 >= SUPPRESSION.recovered)
    under = int(lead[:recovery].argmax())  # segments

    width = min(max(round(2 * SUPPRESSION.lowest / window), 1), count)
    spans = np.lib.stride_tricks.sliding_window_view(share[: max(under, width)], width)
    with np.errstate(divide="ignore"):
        depth = float(-10 * np.log10(quantile_of_known(spans, 0.5).min()))
    censored = recovery > count or bool(missing[under] > SUPPRESSION.doubt)
    if not under:
        return Suppression(depth, math.nan if censored else 0.0, censored)
    end = since[under - 1] if censored else (since[under - 1] + since[under]) / 2
    return Suppression(depth, float(end), censored)


def _first(flags: np.ndarray) -> int:
    return int(np.append(flags, True).argmax())
