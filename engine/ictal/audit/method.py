"""A stratified random sample of what a detector passed over, and what it says, on arrays.

1. Cut the undetected time into stretches (`cut`), each with its suspicion (`suspicion_of`).
2. Sort them into strata by that (`stratify`).
3. Draw from each stratum at random, the suspicious ones more densely (`draw`). A few detections
   are drawn too, and all are shuffled together. A person says which hold a seizure.
4. Take the answers as far as they are a random sample (`answered_run`).
5. Estimate the missed seizures (`total`), the true detections (`successes`) and so the
   sensitivity (`share`), each with a 95% interval.

A seizure belongs to the one stretch that holds its middle, so it counts once however it is cut.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from ictal.intervals import Floats, Intervals

Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

#: From the most suspicious stratum to the least: the share of the stretches down to its end, and
#: its share of the sample. All but the last are `SUSPICIOUS`, and are also reported apart. The last
#: needs its large share, since it sets the upper end of the interval.
STRATUM_ENDS = (0.005, 0.015, 0.05, 1.0)
SAMPLE_SHARES = (0.1, 0.15, 0.3, 0.45)
STRATA, SUSPICIOUS = len(STRATUM_ENDS), len(STRATUM_ENDS) - 1
#: In the detector's windows: a stretch's usual length, and how far a cut may move to a calm moment.
STRETCH, LEEWAY = 12, 3
#: The share of the cuts that may be left out and are, so that a long stretch need be no detection.
UNCUT = 0.25
#: The share of a sample that may have been skipped, and is then taken as unsure.
MOST_SKIPPED = 0.1
TAIL = 0.025


class Estimate(NamedTuple):
    """With its 95% interval. The value is NaN where the answers give none."""

    value: float
    low: float
    high: float

    def plus(self, count: float) -> Estimate:
        return Estimate(*(each + count for each in self))

    def within(self, least: float, most: float = math.inf) -> Estimate:
        """Narrowed to what is known for certain."""
        return Estimate(*np.clip(self, least, most).tolist())


# Steps 1 and 2: the stretches and their strata.


def sustained(probability: np.ndarray) -> Floats:
    """The mean of three windows, since a seizure lasts and most artifacts do not."""
    padded = np.pad(np.nan_to_num(probability).astype(np.float64), 1)
    return (padded[:-2] + padded[1:-1] + padded[2:]) / 3


def cut(
    frame: Intervals, middles: Floats, level: Floats, window: float, rng: np.random.Generator
) -> Floats:
    """(stretches, 2) times that make up the `frame`, cut where the windows' `level` is lowest."""
    if not len(frame):
        return np.empty((0, 2))
    marks = np.arange(frame.starts[0], frame.stops[-1], STRETCH * window)
    choices = marks[:, None] + window * np.arange(-LEEWAY, LEEWAY + 1)
    levels = np.interp(choices, middles, level)
    cuts = choices[np.arange(len(marks)), levels.argmin(axis=1)]
    is_spared = (levels.min(axis=1) >= 0.5) | (rng.random(len(cuts)) < UNCUT)
    is_spared[::2] = False
    inside = frame.widen(-LEEWAY * window, -LEEWAY * window)  # which leaves no slivers
    cuts = cuts[~is_spared & (inside.index(cuts) >= 0)]
    return np.sort([np.append(frame.starts, cuts), np.append(frame.stops, cuts)]).T


def suspicion_of(stretches: Floats, middles: Floats, level: Floats) -> Floats:
    """The highest level among each stretch's windows."""
    first, stop = np.searchsorted(middles, stretches.T)
    highest = np.maximum.reduceat(np.append(level, 0), np.column_stack([first, stop]).ravel())
    return np.where(stop > first, highest[::2], 0)


def stratify(suspicion: Floats, set_aside: Flags) -> Integers:
    """Each stretch's stratum, by its rank. A candidate that was set aside makes it suspicious."""
    rank = np.empty(len(suspicion))
    rank[np.argsort(-suspicion, kind="stable")] = np.arange(len(suspicion)) / max(len(rank), 1)
    lowest = np.where(set_aside, SUSPICIOUS - 1, STRATA - 1)
    return np.minimum(np.searchsorted(STRATUM_ENDS, rank, side="right"), lowest)


# Step 3: the sample.


def draw(strata: Integers, size: int, rng: np.random.Generator) -> Integers:
    """Which stretches to show. However many are taken from the front, they are a simple random
    sample of each stratum, in about its share. A stratum that runs out leaves its share to others.
    """
    drawn, turns = [], []
    for stratum, portion in enumerate(SAMPLE_SHARES):
        members = np.flatnonzero(strata == stratum)
        drawn.append(rng.choice(members, min(size, len(members)), replace=False))
        turns.append(np.arange(len(drawn[-1])) / portion)
    return np.concatenate(drawn)[np.argsort(np.concatenate(turns), kind="stable")[:size]]


def disguise(
    event: tuple[float, float],
    room: tuple[float, float],
    lengths: Floats,
    window: float,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """A stretch that holds a whole detection, within its `room`, and is as long as one of the
    undetected ones if any of their `lengths` will do."""
    (onset, offset), (first, last) = event, room
    fitting = lengths[(lengths >= offset - onset) & (lengths <= last - first)]
    whole_windows = min((math.ceil((offset - onset) / window) + 1) * window, last - first)
    length = rng.choice(fitting) if len(fitting) else whole_windows
    earliest, latest = max(first, offset - length), min(onset, last - length)
    start = float(earliest + rng.random() * (latest - earliest))
    return start, start + float(length)


# Steps 4 and 5: from the answers to the estimates.


def answered_run(answered: Flags) -> int:
    """How many, from the first, are taken as the sample.

    The order is random, so an audit that was left part-way is a smaller sample. Answers that were
    picked from further down the list are not part of it.
    """
    skipped = np.cumsum(~answered)
    ends = np.flatnonzero(answered & (skipped <= MOST_SKIPPED * np.arange(1, len(answered) + 1)))
    return int(ends[-1]) + 1 if len(ends) else 0


def total(sizes: Integers, strata: Integers, counts: Integers, unsure: Flags) -> Estimate:
    """The seizures in strata of these `sizes`, from the `counts` in the stretches that were read.

    It is those that were seen, and the Horvitz-Thompson estimate of the others. Their interval is
    the gamma interval of Fay and Feuer (1997, Statistics in Medicine 16), whose upper end allows
    for one more find of the greatest weight. So it holds when few or none are found, as a normal
    interval does not. For the upper end, an unsure stretch holds as many as any that was read,
    and at least one.
    """
    read = np.bincount(strata, minlength=len(sizes))
    stands_for = (sizes - read) / np.maximum(read, 1)  # the unread stretches, for each that is read
    weights, most = stands_for[strata], np.where(unsure, counts.max(initial=1), counts)
    low = counts.sum() + math.floor(_gamma_quantile(weights, counts, TAIL))
    if ((read == 0) & (sizes > 0)).any():
        return Estimate(math.nan, float(low), math.inf)
    one_more = np.append(weights, stands_for.max(initial=0)), np.append(most, 1)
    high = most.sum() + math.ceil(_gamma_quantile(*one_more, 1 - TAIL))
    return Estimate(float(counts @ (weights + 1)), float(low), float(high))


def _gamma_quantile(weights: Floats, counts: Integers, level: float) -> float:
    """Of the unread seizures. Their variance is the estimate's, w², and their own, w."""
    mean, variance = counts @ weights, counts**2 @ (weights * (weights + 1))
    return float(gammaincinv(mean**2 / variance, level) * variance / mean) if mean else 0.0


def successes(size: int, read: int, sure: int, unsure: int) -> Estimate:
    """How many of `size` are true, if `sure` were among the `read` that were drawn at random.

    The interval is the exact, hypergeometric one. The `unsure` are true for its upper end only.
    """
    from scipy.stats import hypergeom  # which is slow to import

    if not read:
        return Estimate(math.nan if size else 0.0, 0.0, float(size))
    counts = range(size + 1)
    low = bisect_left(counts, True, key=lambda k: hypergeom.sf(sure - 1, size, k, read) > TAIL)
    most = sure + unsure
    over = bisect_left(counts, True, key=lambda k: hypergeom.cdf(most, size, k, read) <= TAIL)
    value = size * sure / read
    return Estimate(value, min(float(low), value), max(over - 1.0, value))


def share(found: Estimate, missed: Estimate) -> Estimate:
    """found / (found + missed). Each end takes the worst of both, so it is conservative."""

    def ratio(part: float, rest: float, otherwise: float) -> float:
        return otherwise if part + rest == 0 else part / (part + rest)

    return Estimate(
        ratio(found.value, missed.value, math.nan),
        ratio(found.low, missed.high, 0.0),
        ratio(found.high, missed.low, 1.0),
    )
