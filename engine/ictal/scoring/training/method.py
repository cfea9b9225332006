"""Training a seizure classifier (Fumeaux et al. 2020), on arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ictal.errors import warn
from ictal.execution.executor import Executor
from ictal.intervals import Intervals
from ictal.io.recording import Recording
from ictal.results.windows import DAY, HOUR
from ictal.scoring.layout import Layout
from ictal.scoring.standardisation import Baseline
from ictal.scoring.training.parameters import (
    PAPER_COMPONENTS,
    PAPER_PENALTY,
    SAMPLING,
    TuningGrid,
)
from ictal_kernels.backends import Backend
from ictal_kernels.glm import FoldFit, fit_grid

#: A short recording is cut into about this many stretches, so that every fold has some.
_PIECES = 20

#: A channel shows a seizure if its line length rises by this share of the clearest channel's rise.
_INVOLVED = 0.5
_TIE = 1e-6
_CHUNK_ROWS = 8192

#: The ranking is kept even when cross-validation finds it no better than chance.
_LEAST_SLOPE = 1e-3


@dataclass(frozen=True)
class Truth:
    """What the labels say about one subject. All other time is taken as free of seizures."""

    seizures: Intervals
    rejected: Intervals  # detections that a review found to be false
    unsure: Intervals  # detections that a review left open, which count for neither side

    @classmethod
    def of(cls, labels: pd.DataFrame, subject: str) -> Truth:
        own = labels[labels["subject"] == subject]

        def times(*types: str) -> Intervals:
            rows = own[own["type"].isin(types)]
            return Intervals(rows["onset"].to_numpy(float), rows["offset"].to_numpy(float))

        return cls(times("seizure"), times("rejected"), times("unsure", "unreviewed"))


class Stretch(NamedTuple):
    """A piece of time whose windows stay on one side of every split."""

    start: float
    stop: float
    ictal: bool = False
    stands_for: float = 1.0  # seconds of recording for each of its own, which undoes the sampling


def choose_stretches(
    recording: Recording,
    truth: Truth,
    window: float,
    *,
    until: float = math.inf,
    all_windows: bool = False,
    seed: int = 0,
) -> list[Stretch]:
    """Every seizure and rejected detection before `until`, and a sample of the rest, in order."""
    whole = Intervals(0, min(recording.duration, until))
    near = truth.seizures.widen(SAMPLING.margin, SAMPLING.margin)
    clear = whole - near - truth.unsure.widen(window, window)
    rejected = truth.rejected.widen(window, window) & clear
    clear -= rejected
    chosen = [Stretch(*each, ictal=True) for each in truth.seizures & whole]
    chosen += [Stretch(*each) for each in rejected]

    far = clear - truth.seizures.widen(SAMPLING.distance, SAMPLING.distance)
    hours = [h for h in cut(far, HOUR, recording.segments) if h.stop - h.start > HOUR / 2]
    if all_windows or len(hours) < SAMPLING.random_hours:
        length = stretch_length(whole.total, window)
        return sorted(chosen + cut(clear, length, recording.segments))

    onsets = truth.seizures.starts
    before = Intervals(onsets - SAMPLING.before, onsets) & clear
    drawn = np.random.default_rng(seed).choice(len(hours), SAMPLING.random_hours, replace=False)
    random = [hours[index] for index in drawn]
    sampled = Intervals.of(hour[:2] for hour in random) & recording.segments
    stands_for = ((clear - before) & recording.segments).total / sampled.total
    chosen += [Stretch(*each) for each in before]
    return sorted(chosen + [hour._replace(stands_for=stands_for) for hour in random])


def stretch_length(duration: float, window: float) -> float:
    """An hour, or whole minutes in a short recording; never so short that it splits a clip."""
    return 60.0 * math.ceil(max(min(duration / _PIECES, HOUR), 6 * window, 60) / 60)


def cut(time: Intervals, length: float, recorded: Intervals) -> list[Stretch]:
    """`time`, cut at the multiples of `length`, less the pieces in which nothing was recorded."""
    pieces: list[Stretch] = []
    for start, stop in time:
        inner = np.arange(math.floor(start / length) + 1, math.ceil(stop / length)) * length
        starts, stops = np.r_[start, inner], np.r_[inner, stop]
        kept = recorded.overlap(starts, stops) > 0
        pieces += map(Stretch, starts[kept].tolist(), stops[kept].tolist())
    return pieces


def holding(stretches: list[Stretch], time: np.ndarray, window: float) -> np.ndarray:
    """The stretch that holds the whole of each window, or -1. Stretches are in order."""
    index = np.searchsorted([each.start for each in stretches], time + 1e-6, side="right") - 1
    stops = np.array([*(each.stop for each in stretches), -np.inf])
    return np.where(time + window <= stops[index] + 1e-6, index, -1)


class SampledDay(NamedTuple):
    """The sampled windows of one day."""

    time: np.ndarray
    inputs: np.ndarray  # (windows, rows, inputs), as stored
    stretch: np.ndarray
    baseline: Baseline


class Rows(NamedTuple):
    """A row a window for a montage model, and a row a window and channel otherwise."""

    values: np.ndarray  # (rows, inputs), standardised and finite
    ictal: np.ndarray
    subject: np.ndarray  # an index into the examples
    stretch: np.ndarray  # numbered across subjects
    time: np.ndarray
    stands_for: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        """Subjects weigh equally."""
        return 1 / np.bincount(self.subject)[self.subject]


def days_of(stretches: Sequence[Stretch]) -> list[int]:
    """The 24 h blocks that the stretches touch."""
    return sorted(
        {d for s in stretches for d in range(int(s.start // DAY), math.ceil(s.stop / DAY))}
    )


def involved_channels(
    standard: np.ndarray,
    live: np.ndarray,
    stretch: np.ndarray,
    is_ictal: np.ndarray,
    layout: Layout,
) -> np.ndarray:
    """False for the channels that a focal seizure spares, which would teach that rest is ictal."""
    involved = np.ones_like(live)
    if "coastline" not in layout.features:
        return involved
    length = standard[:, :, layout.features.index("coastline")]
    for seizure in np.unique(stretch[is_ictal[stretch]]):
        inside = stretch == seizure
        rise = np.where(live[inside].any(axis=0), length[inside].mean(axis=0), -np.inf)
        involved[inside] = rise >= min(_INVOLVED * rise.max(), rise.max())
    return involved


@dataclass(frozen=True)
class Fit:
    """A classifier: the log odds of a row are `row @ weights + intercept`."""

    weights: np.ndarray
    intercept: float
    penalty: float
    components: int
    decomposition: FoldFit


@dataclass(frozen=True)
class Tuning:
    """The best fit of all the rows, and what cross-validation found."""

    best: Fit
    grid: TuningGrid
    aurocs: np.ndarray  # (folds, penalties, components)
    fold_aurocs: np.ndarray  # (folds,), at the best setting
    held_out: np.ndarray  # (rows,): log odds at the best setting, from the fit without that row


def fit(
    values: np.ndarray,
    ictal: np.ndarray,
    weights: np.ndarray,
    penalty: float = PAPER_PENALTY,
    components: int = PAPER_COMPONENTS,
    backend: Backend | None = None,
) -> Fit:
    """One classifier from finite (rows, features), boolean labels and the rows' weights."""
    count = min(components, values.shape[1])
    # A weak penalty is reached more surely from the fits of stronger ones.
    path = [*(stronger for stronger in TuningGrid.penalties if stronger > penalty), penalty]
    (found,) = fit_grid(values, ictal, weights, None, path, [count], backend or Backend())
    if not found.converged[-1, 0]:
        warn(f"The fit with penalty {penalty:g} did not converge; try a larger --penalty.")
    slopes, intercepts = found.linear()
    return Fit(slopes[-1, 0], float(intercepts[-1, 0]), penalty, count, found)


def search(
    values: np.ndarray,
    ictal: np.ndarray,
    weights: np.ndarray,
    folds: np.ndarray,
    grid: TuningGrid,
    executor: Executor,
) -> Tuning:
    """Fit the whole grid with each fold held out, and refit the best mean AUROC on every row."""
    grid = grid.capped(values.shape[1])
    spread = partial(executor.map, label="Fitting")
    fits = fit_grid(
        values, ictal, weights, folds, grid.penalties, grid.components, executor.backend, spread
    )
    members = [np.flatnonzero(folds == fold) for fold in range(len(fits))]
    held = list(zip(fits, members, strict=True))
    aurocs = np.array(spread(partial(_held_out_aurocs, values, ictal, weights), held))
    row, column = _best(aurocs.mean(axis=0), grid)
    held_out = np.empty(len(values))
    for fold, rows in held:
        slopes, intercepts = fold.linear()
        held_out[rows] = _log_odds(values, rows, slopes[row, [column]])[0] + intercepts[row, column]
    penalty, count = grid.penalties[row], grid.components[column]
    with executor.backend.active():
        best = fit(values, ictal, weights, penalty, count, executor.backend)
    return Tuning(best, grid, aurocs, aurocs[:, row, column], held_out)


def grouped_folds(groups: np.ndarray, ictal: np.ndarray, count: int, seed: int) -> np.ndarray:
    """A fold for each row: a group stays whole, and each class's groups are dealt out evenly.

    Unlike scikit-learn's `StratifiedGroupKFold`, this gives every fold both classes whenever there
    are `count` groups of each.
    """
    member = np.unique(groups, return_inverse=True)[1]
    holds_ictal = np.bincount(member, weights=ictal) > 0
    order = np.random.default_rng(seed).permutation(len(holds_ictal))
    order = order[np.argsort(holds_ictal[order], kind="stable")]
    fold = np.empty(len(order), dtype=np.intp)
    fold[order] = np.arange(len(order)) % count
    return fold[member]


def _log_odds(values: np.ndarray, rows: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """(fits, rows), without the intercepts."""
    slopes = slopes.astype(np.promote_types(values.dtype, np.float32))
    result = np.empty((len(slopes), len(rows)), slopes.dtype)
    for first in range(0, len(rows), _CHUNK_ROWS):
        chunk = slice(first, first + _CHUNK_ROWS)
        result[:, chunk] = slopes @ values.take(rows[chunk], axis=0).T
    return result


def _held_out_aurocs(
    values: np.ndarray,
    ictal: np.ndarray,
    weights: np.ndarray,
    held: tuple[FoldFit, np.ndarray],
    _: Backend,
) -> np.ndarray:
    fold, rows = held
    slopes = fold.linear()[0]
    scores = _log_odds(values, rows, slopes.reshape(-1, slopes.shape[-1]))
    labels, shares = ictal[rows], weights[rows]
    return np.reshape([auroc(each, labels, shares) for each in scores], slopes.shape[:2])


def _best(aurocs: np.ndarray, grid: TuningGrid) -> tuple[int, int]:
    """Clean data separate at many settings, and the extremes among those carry over worst."""
    distance = np.add.outer(
        np.abs(np.log10(np.divide(grid.penalties, PAPER_PENALTY))),
        np.abs(np.divide(grid.components, PAPER_COMPONENTS) - 1),
    )
    tied = aurocs >= aurocs.max() - _TIE
    row, column = np.unravel_index(np.where(tied, distance, np.inf).argmin(), aurocs.shape)
    return int(row), int(column)


def auroc(scores: np.ndarray, positive: np.ndarray, weights: np.ndarray | None = None) -> float:
    """The chance that a positive outranks a negative, ties counting half. NaN with one class."""
    weights = np.ones(len(scores)) if weights is None else weights
    if positive.all() or not positive.any():
        return float("nan")
    order = np.argsort(scores[positive])
    ranked = scores[positive][order]
    below = np.r_[0.0, np.cumsum(weights[positive][order])]
    # A negative under every positive loses no pair, and most are.
    rivals = np.flatnonzero((scores >= ranked[0]) & ~positive)
    rival_scores = scores[rivals]
    first = np.searchsorted(ranked, rival_scores, side="left")
    last = first.copy()
    tied = np.flatnonzero(ranked[np.minimum(first, len(ranked) - 1)] == rival_scores)
    last[tied] = np.searchsorted(ranked, rival_scores[tied], side="right")
    lost = weights[rivals] @ (below[first] + below[last]) / 2
    return float(1 - lost / (below[-1] * (weights.sum() - below[-1])))


def calibrate(
    log_odds: np.ndarray, ictal: np.ndarray, stands_for: np.ndarray
) -> tuple[float, float]:
    """The slope and offset to apply to the log odds."""
    positives, negatives = stands_for[ictal].sum(), stands_for[~ictal].sum()
    # Targets just short of 0 and 1 keep the slope finite when the classes are apart.
    target = np.where(ictal, (positives + 1) / (positives + 2), 1 / (negatives + 2))
    centre, scale = log_odds.mean(), log_odds.std() or 1.0
    found = fit(
        np.tile((log_odds - centre) / scale, 2)[:, None].astype(np.float32),
        np.arange(2 * len(ictal)) < len(ictal),
        np.r_[stands_for * target, stands_for * (1 - target)],
        penalty=1e-12,
        backend=Backend("numpy"),
    )
    if found.weights[0] < _LEAST_SLOPE:
        slope, offset = _LEAST_SLOPE, float(np.log(positives / negatives))
    else:
        slope, offset = float(found.weights[0]), found.intercept
    return float(slope / scale), float(offset - slope * centre / scale)
