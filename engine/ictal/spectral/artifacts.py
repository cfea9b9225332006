"""Which segments hold a brief, huge transient that is not the brain's.

Sleep, a drug and a change of gain all last, so a segment is compared with the highest level that
the signal holds for minutes. What is far above that is an artifact, unless it has the spectrum and
the length of a discharge or of a short sleep. Nothing here depends on gain, unit or polarity.
"""

from __future__ import annotations

import numpy as np

from ictal.intervals import Floats, Intervals
from ictal.quality.sizes import highest_around, quantile_of_known
from ictal.spectral.parameters import ARTIFACTS, BRAIN, DRIFT, FAST, RHYTHMS, SHARP

_ROUNDING = 1e-7  # of all the power: a band with less holds only the arithmetic's error
_FEWEST = 9  # segments in a median


def transients(
    time: Floats, window: float, powers: np.ndarray, goes_on: np.ndarray, knows_seizures: bool
) -> Intervals:
    """The time under them, from each segment's start and its (segments, `JUDGED`) powers.

    `goes_on` says whether the signal does so before the first, and after the last. If the
    seizures are known, and so gone, nothing huge is kept in case it is one.
    """
    if len(time) < _FEWEST:
        return Intervals()
    powers = np.ascontiguousarray(powers.T)
    quiet, level = own_levels(powers, window, goes_on)
    over = powers / (level * loudness_limits(powers))[:, None]
    size, highest = powers[BRAIN].sum(axis=0), level[BRAIN].sum()
    over[FAST] /= np.where(size < highest, ARTIFACTS.waking, 1)  # as when an hour's sleep is broken
    if not (loud := (over > 1).any(axis=0)).any():
        return Intervals()
    time, powers, size = time[loud], powers[:, loud], size[loud]
    bursts = Intervals(time, time + window).join(window)
    burst = bursts.index(time)
    seconds = bursts.durations[burst] - window  # the segments at either end reach past it

    def mostly(flags: np.ndarray) -> np.ndarray:
        """For each segment, whether that is so of at least half of its burst."""
        return np.bincount(burst, np.where(flags, 1, -1))[burst] >= 0

    added = powers - level[:, None]
    # Drift has so few bins that chance makes much of it, and the more in a short burst.
    chance = (ARTIFACTS.loud - 1) / np.sqrt(np.bincount(burst)[burst])
    rhythms, drift = added[RHYTHMS].sum(axis=0), added[DRIFT] - chance * level[DRIFT]
    fast = np.maximum(powers[FAST] - ARTIFACTS.loud * level[FAST, None], 0).sum(axis=0)
    most_drift = np.maximum(ARTIFACTS.most_drift * rhythms, ARTIFACTS.sharp_drift * added[SHARP])
    rhythmic = (drift < most_drift) & (fast < ARTIFACTS.most_fast * rhythms)
    huge = size > ARTIFACTS.huge * highest
    discharge = mostly(rhythmic) & (~huge | ((seconds >= ARTIFACTS.seizure) & (not knows_seizures)))

    slow_waves = (powers[DRIFT] < ARTIFACTS.sleep_drift * size) & (fast == 0)
    slow_waves &= size < ARTIFACTS.deepest * quiet[BRAIN].sum()
    sleep = mostly(slow_waves) & (seconds >= ARTIFACTS.sleep)
    artifact = time[~(discharge | sleep) | (huge & (drift + fast > rhythms / 2))]
    return Intervals(artifact, artifact + window)


def own_levels(
    powers: np.ndarray, window: float, goes_on: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each (bands,): the quiet level, and the highest that is the signal's own.

    Minutes of handling hold a level too, so one far above the quiet must last longer, or go on.
    """
    apart = powers[:, ::2]  # the segments between them overlap these, and add little
    held = held_levels(apart, max(round(2 * ARTIFACTS.held / window), _FEWEST))
    ordered, seconds = np.sort(held, axis=1), powers.shape[1] * window / 2
    quiet, lasting = (
        ordered[:, round(share * (held.shape[1] - 1))]
        for share in (0.25, max(1 - ARTIFACTS.lasting / seconds, 0.5))
    )
    lasting = np.max([lasting, *held.T[[0, -1]][goes_on]], axis=0)
    most = np.maximum(ARTIFACTS.deepest * quiet, ARTIFACTS.rise * lasting)
    # The medians on either side hold some of it too.
    too_high = most[:, None] < highest_around(held.T, 2).T
    level = np.maximum(np.where(too_high, 0, held).max(axis=1), lasting)
    return quiet, np.maximum(level, _ROUNDING * level.sum() + np.finfo(np.float32).tiny)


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
    logs = np.log(powers[:, ::2] + np.finfo(np.float32).tiny)
    spread = quantile_of_known(np.abs(np.diff(logs)), 0.5)
    return np.maximum(ARTIFACTS.loud, (1 + ARTIFACTS.chance * spread) ** 2)
