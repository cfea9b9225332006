"""The time in which spikes cannot be counted: trains, loud signal, dropouts and clipping."""

from __future__ import annotations

import numpy as np

from ictal.interictal.parameters import FAULTS, SEARCH, TRAINS
from ictal.interictal.traces import Flags, Loops, Trace, flagged
from ictal.intervals import Floats, Intervals
from ictal.quality.sizes import around, quantile_of_known


def dense_runs(plain: Trace, peaks: np.ndarray, loops: Loops) -> Intervals:
    """Where peaks follow one another faster than interictal spikes do."""
    times = peaks["time"][loops.tallest(peaks["time"], peaks["size"], TRAINS.apart)]
    found = []
    for count, gap in TRAINS.runs:
        runs = Intervals.where(np.diff(times) <= gap)
        runs = runs[runs.durations >= count - 1]
        found.append(times[np.array([runs.starts, runs.stops], np.intp)] + [[-gap / 2], [gap / 2]])
    runs = Intervals(*np.concatenate(found, axis=1))
    # Zeros fill the shorter rows, which raises their skewness by a known factor.
    length = np.minimum(runs.durations, TRAINS.lasting)
    rows = plain.windows(runs.starts, 0, TRAINS.lasting)
    rows *= np.arange(rows.shape[1]) < length[:, None] * plain.rate
    skews = _skew(rows)[0] * np.sqrt(length / TRAINS.lasting)
    return runs[(np.abs(skews) > TRAINS.skewed) | (runs.durations >= TRAINS.lasting)]


def busy_stretches(
    edges: Floats,
    rise: np.ndarray,
    sided: np.ndarray,
    dense: Intervals,
    tall: Floats,
    seizures_known: bool,
) -> tuple[Intervals, Intervals]:
    """Trains of spikes, and loud signal.

    A seizure raises its own level until no peak stands out. It then shows as one-sided signal.
    Each block between `edges` has its level's `rise` over the usual one, and its `one_sidedness`.
    `tall` has the times of the peaks above the threshold.
    """
    mean = np.abs(around(sided, 1).sum(axis=-1) / 3)
    swollen = (mean >= TRAINS.swollen).all(axis=1) | (np.abs(sided) >= TRAINS.steady).all(axis=1)
    ictal = swollen & (rise > TRAINS.raised)
    # In status epilepticus even the usual level is the seizure's. But sharp theta looks the same.
    if not seizures_known:
        ictal |= (mean >= TRAINS.steady).all(axis=1)
    continuing, loud = (np.abs(sided) >= TRAINS.continuing).all(axis=1), rise > TRAINS.loud
    cores = flagged(edges, ictal) | dense
    stretches = (cores | flagged(edges, loud | continuing)).join(TRAINS.lasting)
    held = cores.overlap(stretches.starts, stretches.stops)
    trains = stretches[(held >= TRAINS.lasting) & (held > stretches.durations / 5)]
    if trains:
        restless = Intervals(tall, tall + 1 / SEARCH.rate) | flagged(edges, rise > TRAINS.raised)
        grown = trains | (restless & trains.widen(TRAINS.ragged, TRAINS.ragged))
        grown = grown.join(TRAINS.ragged_gap)
        trains = grown[trains.overlap(grown.starts, grown.stops) > 0]
        for length, gap in TRAINS.joins:
            trains |= trains[trains.durations >= length].join(gap)
        trains = trains.widen(TRAINS.lasting_pad, TRAINS.lasting_pad)
    trains |= dense.widen(TRAINS.pad, TRAINS.pad)
    return trains, flagged(edges, loud) - trains


def one_sidedness(plain: Trace, usable: Flags, loops: Loops) -> np.ndarray:
    """(blocks, 2): skewness, and how many more tall peaks lie above 0 than below.

    The count tells a train from a few large spikes.
    """
    blocks = plain.samples.reshape(-1, SEARCH.block)
    (skew, rms), found = _skew(blocks), np.zeros((len(blocks), 2))
    found[usable, 0] = skew[usable]
    skewed = np.flatnonzero(np.abs(found[:, 0]) >= TRAINS.continuing[0])
    some = blocks[skewed].ravel()
    at = loops.extremes(some, TRAINS.tall * rms[skewed])
    at = at[loops.spaced(at, np.abs(some[at]), TRAINS.apart * SEARCH.rate)]
    found[skewed, 1] = np.bincount(at // SEARCH.block, np.sign(some[at]), len(skewed))
    return found


def _skew(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The skewness and the rms of rows whose mean is 0."""
    squares = rows * rows
    rms = np.sqrt(np.einsum("ij->i", squares) / rows.shape[1])
    cubes = np.einsum("ij,ij->i", squares, rows) / rows.shape[1]
    return cubes / np.maximum(rms.astype(np.float64) ** 3, 1e-300), rms


def dropouts(edges: Floats, patched: np.ndarray) -> Intervals:
    """`patched` is the share of each second, between `edges`, that was bridged by a line."""
    return flagged(edges, patched > FAULTS.patched).widen(FAULTS.pad, FAULTS.pad).join(FAULTS.apart)


def clipping(recorded: Trace, edges: Floats, held: np.ndarray, spikes: Floats) -> Intervals:
    """When the background itself reaches the amplifier's limit, which leaves a spike no room.

    `held` is the share of each second, between `edges`, for which its extreme value was held.
    Coarse samples hold theirs too, but not at one height for a minute, unless they span only a
    few steps.
    """
    touched, least = held > FAULTS.held, FAULTS.touching * (2 * FAULTS.reach + 1)
    touched[np.searchsorted(edges[1:-1], spikes)] = False
    if touched.sum() < least:
        return Intervals()
    starts = np.rint(edges[:-1] * recorded.rate).astype(np.intp) - recorded.first
    starts = starts.clip(0, len(recorded.samples) - 1)
    high, low = (side.reduceat(recorded.samples, starts) for side in (np.maximum, np.minimum))
    top = quantile_of_known(around(high, FAULTS.reach), 1 - FAULTS.touching / 2)
    bottom = quantile_of_known(around(low, FAULTS.reach), FAULTS.touching / 2)
    at_rail = touched & (np.minimum(top - high, low - bottom) < FAULTS.near * (top - bottom))
    if at_rail.any():
        at_rail &= high - low > FAULTS.steps * _step(recorded, starts[at_rail])
    often = np.nansum(around(at_rail.astype(np.float32), FAULTS.reach), axis=1) >= least
    clipped = flagged(edges, at_rail & often).join(FAULTS.reach)
    # At its ends, the extreme is that of the sound signal beside it.
    ends = flagged(edges, touched).join(FAULTS.apart * 2) & clipped.widen(
        FAULTS.reach, FAULTS.reach
    )
    return clipped | ends[clipped.overlap(ends.starts, ends.stops) > 0]


def _step(recorded: Trace, starts: np.ndarray) -> float:
    """Between neighbouring values that it can hold, from some of the seconds that begin here."""
    some = starts[:: max(len(starts) // 16, 1)]
    seconds = (np.unique(recorded.samples[at:][: round(recorded.rate)]) for at in some)
    return float(np.median([np.diff(values).min() if len(values) > 1 else 0 for values in seconds]))
