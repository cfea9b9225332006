"""Step 2: what is this channel's size now?

A rise is followed only if it lasts, as a change of gain does and a seizure does not. A fall is
followed at once. Both keep their edges, so a step in gain leaves nothing behind it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ictal.intervals import Floats
from ictal.quality.sizes import around, grouped, highest_around, mean_of_known, quantile_of_known
from ictal_kernels.features.parameters import BANDS


@dataclass(frozen=True)
class LevelParameters:
    """Times are in seconds."""

    tick: float = 10.0
    near: float = 120.0  # either side; the level is at most the median of this
    coarse: int = 3  # ticks to a point of the longer view
    far: float = 600.0  # either side; a rise must fill all but...
    share: float = 0.3  # ...this share of some such stretch, so a cluster does not count
    ordinary: float = 1.5  # windows up to this many times the level make the rest of the baseline
    hours: int = 2  # either side of an hour, from which that rest is taken


PARAMETERS = LevelParameters()
#: The power of the gain to which a feature is proportional, where it depends on it.
_GAIN_POWERS = {"rms": 1, "coastline": 1, "hjorth_activity": 2, "nonlinear_energy": 2}
_GAIN_POWERS |= {f"power_{band}": 2 for band in BANDS}


def gain_power(feature: str) -> int:
    return _GAIN_POWERS.get(feature, 0)


def follow(time: Floats, size: np.ndarray) -> np.ndarray:
    """The level, (ticks, channels) from time 0, under (windows, channels) log sizes.

    Where there are no sizes the last level holds, or else the next.
    """
    tick, coarse = PARAMETERS.tick, PARAMETERS.coarse
    count = coarse * (int(time[-1] // (coarse * tick)) + 1)
    sizes = mean_of_known(grouped(size, (time // tick).astype(np.intp), count))
    near = quantile_of_known(around(sizes, round(PARAMETERS.near / tick)), 0.5)

    points = mean_of_known(sizes.reshape(-1, coarse, sizes.shape[1]).transpose(0, 2, 1))
    reach = round(PARAMETERS.far / (coarse * tick))
    stretches = around(points, reach)
    lows = quantile_of_known(stretches, PARAMETERS.share)
    # A stretch that a gap or an end leaves short could be all seizure, so the fuller ones decide.
    known = np.cumsum(np.pad(~np.isnan(points), ((reach + 1, reach), (0, 0))), axis=0)
    known = (known[2 * reach + 1 :] - known[: -2 * reach - 1]).astype(np.float32)
    lows[known < 0.8 * highest_around(known, reach)] = np.nan
    lasting = np.fmin(highest_around(lows, reach), highest_around(points, reach))

    level = np.fmin(near, np.repeat(lasting, coarse, axis=0))
    level[np.isnan(sizes)] = np.nan
    return highest_around(held(level), 1)  # a tick that holds a step takes its higher side


def at(levels: np.ndarray, time: Floats) -> np.ndarray:
    """(windows, channels): the level under the windows that begin at these times."""
    return levels[np.clip(time // PARAMETERS.tick, 0, len(levels) - 1).astype(np.intp)]


def held(values: np.ndarray) -> np.ndarray:
    """Each NaN along the first axis replaced by the last number before it, or else the first."""
    known = ~np.isnan(values)
    if known.all():
        return values
    rows = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    last = np.maximum.accumulate(np.where(known, rows, known.argmax(axis=0)), axis=0)
    return np.take_along_axis(values, last, axis=0)
