"""Which segments hold a brief, huge transient that is not the brain's.

Sleep, a drug and a change of gain all last, so a segment is compared with the highest level that
the signal holds for minutes. What is far above that is an artifact, unless it has the spectrum and
the length of a discharge or of a short sleep. Nothing here depends on gain, unit or polarity.
"""

from __future__ import annotations

import numpy as np

from ictal.intervals import Floats, Intervals
from ictal.quality.sizes import quantile_of_known
from ictal.spectral.parameters import ARTIFACTS, DRIFT, FAST, RHYTHMS, SLOW

_ROUNDING = 1e-7  # of all the power: a band with less holds only the arithmetic's error
_FEWEST = 9  # segments in a median


def transients(time: Floats, window: float, powers: np.ndarray) -> Intervals:
    """The time under them, from each segment's start and its (segments, `JUDGED`) powers."""
    if len(time) < _FEWEST:
        return Intervals()
    powers = np.ascontiguousarray(powers.T)
    held = held_levels(powers, max(round(4 * ARTIFACTS.held / window), _FEWEST))
    level = held.max(axis=1)
    level = np.maximum(level, _ROUNDING * level.sum())
    loud = (powers > (level * loudness_limits(powers))[:, None]).any(axis=0)
    if not loud.any():
        return Intervals()
    time, powers = time[loud], powers[:, loud]
    bursts = Intervals(time, time + window).join(window)
    burst = bursts.index(time)
    seconds = bursts.durations[burst] - window  # the segments at either end reach past it

    def mostly(flags: np.ndarray) -> np.ndarray:
        """For each segment, whether that is so of at least half of its burst."""
        return np.bincount(burst, np.where(flags, 1, -1))[burst] >= 0

    rhythms, size = powers[RHYTHMS] - level[RHYTHMS], powers[SLOW] + powers[RHYTHMS]
    beyond = np.maximum(powers - ARTIFACTS.loud * level[:, None], 0)
    drift, fast = beyond[DRIFT], beyond[FAST].sum(axis=0)
    rhythmic = (drift < ARTIFACTS.most_drift * rhythms) & (fast < ARTIFACTS.most_fast * rhythms)
    huge = size > ARTIFACTS.huge * (level[SLOW] + level[RHYTHMS])
    discharge = mostly(rhythmic) & (~huge | (seconds >= ARTIFACTS.seizure))
    waking = quantile_of_known(held[SLOW] + held[RHYTHMS], 0.25)
    sleep = mostly((size < ARTIFACTS.deepest * waking) & (fast == 0)) & (seconds >= ARTIFACTS.sleep)
    artifact = time[~(discharge | sleep) | (huge & ~rhythmic)]
    return Intervals(artifact, artifact + window)


def held_levels(powers: np.ndarray, count: int) -> np.ndarray:
    """(bands, n): the medians of `count` segments in a row, at steps of an eighth of that.

    A level that holds until the signal ends may go on, so the ends are mirrored.
    """
    reach = min(count // 2, powers.shape[1] // 2)
    padded = np.concatenate([powers[:, reach:0:-1], powers, powers[:, : -reach - 1 : -1]], axis=1)
    spans = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach, axis=1)
    chosen = np.append(np.arange(0, spans.shape[1], max(reach // 4, 1)), -1)
    return np.sort(spans[:, chosen], axis=-1)[..., reach]


def loudness_limits(powers: np.ndarray) -> np.ndarray:
    """(bands,): how many times its level is loud, and further than chance could take it.

    A band in which few bins have the power varies widely even in stationary noise. With s the
    median of |log ratio| between segments that do not overlap, a chi-square of any degrees of
    freedom passes (1 + 4s)² times its median about once in 10⁸.
    """
    logs = np.log(powers + np.finfo(np.float32).tiny)
    spread = quantile_of_known(np.abs(logs[:, 2:] - logs[:, :-2]), 0.5)
    return np.maximum(ARTIFACTS.loud, (1 + ARTIFACTS.chance * spread) ** 2)
