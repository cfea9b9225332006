"""Status epilepticus, told from a change of gain: both are lasting rises, but a gain keeps shape.

This is the rule, on arrays with a row a tick. `scoring/survey.py` takes the looks that it needs.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ictal.intervals import HOUR, Intervals
from ictal.quality.sizes import around, lowest_around, mean_of_known, quantile_of_known


@dataclass(frozen=True)
class StatusParameters:
    """Lengths are in ticks. Anything shorter than `least` leaves the level alone anyway."""

    least: int = 2
    long: int = 12
    most_channels: int = 3
    reach: int = 288  # either side, in which the size before or after a rise is sought
    raised: float = 1.9  # times that size
    suspect: float = -0.5  # log odds of a first look at the shape, above which more are taken
    change: float = 0.27  # rms standard deviations between its shape and the usual one
    ictal: float = 0.5  # log odds of its shape
    large: float = 2.5  # a smaller rise than this could be sleep, with its spikes, so it needs...
    sure: float = 2.0  # ...these log odds instead
    share: float = 0.4  # of it, or an hour, the classifier must take for a seizure as well


PARAMETERS = StatusParameters()


def rises(sizes: np.ndarray) -> np.ndarray:
    """(ticks, channels): each log size over the channel's least within reach; -inf if unknown."""
    typical = quantile_of_known(around(sizes, 1), 0.5)
    floor = lowest_around(typical, PARAMETERS.reach)
    return np.nan_to_num(sizes - floor, nan=-np.inf)


def raised_runs(rise: np.ndarray) -> Iterator[tuple[int, Intervals]]:
    """Each channel's runs of raised ticks that are worth a look.

    The channel that rises most is enough, except during a long rise: that may be one lead's gain.
    """
    raised, order = rise > math.log(PARAMETERS.raised), np.argsort(-rise, axis=1, kind="stable")
    long = Intervals.where(raised.max(axis=1))
    is_long = long[long.durations >= PARAMETERS.long].index(np.arange(len(rise))) >= 0
    for channel in np.flatnonzero(raised.any(axis=0)).tolist():
        among = (order[:, : PARAMETERS.most_channels] == channel).any(axis=1)
        chosen = Intervals.where((order[:, 0] == channel) | (is_long & among))
        runs = Intervals.where(raised[:, channel])
        runs = runs[
            (runs.durations >= PARAMETERS.least) & (chosen.overlap(runs.starts, runs.stops) > 0)
        ]
        if len(runs):
            yield channel, runs


def glanced_at(runs: Intervals) -> list[int]:
    """Every other tick of each run. Sleep makes many runs, so the first look at them is cheap."""
    return [tick for first, stop in runs for tick in range(int(first) + 1, int(stop), 2)]


def suspects(runs: Intervals, glances: np.ndarray) -> np.ndarray:
    """The raised ticks that deserve a proper look, from the log odds of the glances."""
    near = Intervals.where(glances > PARAMETERS.suspect).widen(2, 2) & runs
    return np.flatnonzero(near.index(np.arange(len(glances))) >= 0)


def ictal_ticks(
    runs: Intervals, rise: np.ndarray, scores: np.ndarray, shifts: np.ndarray
) -> tuple[Intervals, Intervals]:
    """The runs of status, and those that may be. Each array has a row a tick: its log rise, its log
    odds, and its (inputs,) shape less the channel's usual one; NaN where no look was taken."""
    lasting = mean_of_known(around(shifts, 1))  # which chance differences are not
    changed = ~np.isnan(scores) & (np.sqrt(np.square(lasting).mean(axis=1)) > PARAMETERS.change)
    typical = quantile_of_known(around(scores, 1), 0.5)
    bar = np.where(rise > math.log(PARAMETERS.large), PARAMETERS.ictal, PARAMETERS.sure)

    def lasting_runs(flags: np.ndarray) -> Intervals:
        found = Intervals.where(flags).join(2.5) & runs  # a tick or two may look less ictal
        return found[found.durations >= PARAMETERS.least]

    sure, possible = (
        lasting_runs(changed & (typical > bar)),
        lasting_runs(changed & (typical > PARAMETERS.ictal)),
    )
    held = sure.overlap(possible.starts, possible.stops) > 0
    return possible[held], possible[~held]


def confirmed(status: Intervals, ictal: Intervals) -> Intervals:
    """In seconds: that which is largely `ictal` against a baseline that was made without it."""
    needed = np.minimum(PARAMETERS.share * status.durations, HOUR)
    return status[ictal.overlap(status.starts, status.stops) >= needed]
