"""Training a seizure classifier (Fumeaux et al. 2020), on arrays.

1. Take every labelled seizure, and a sample of the other time (`choose_stretches`).
2. Standardise those windows' features (`design_rows`).
3. Fit ridge logistic regressions on their leading principal components (`fit`), over a grid of
   penalties and component counts, and keep the best by cross-validated AUROC (`search`).
4. Ours: make the log odds true of unsampled time (`calibrate`), and ease the threshold if it would
   lose the labelled seizures (`eased_rule`).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ictal.errors import IctalError, warn
from ictal.intervals import DAY, HOUR, Intervals
from ictal.scoring.layout import Layout
from ictal.scoring.method import logistic
from ictal.scoring.parameters import EventRule
from ictal.scoring.standardisation import Baseline, Standardisation
from ictal.scoring.training.parameters import (
    INVOLVED,
    LEAST_SENSITIVITY,
    LEAST_SLOPE,
    PAPER_COMPONENTS,
    PAPER_PENALTY,
    SAMPLING,
    TIE,
    TuningGrid,
)
from ictal_kernels.backends import Backend
from ictal_kernels.glm import FoldFit, Spread, fit_grid

_CHUNK_ROWS = 8192


class Trained(NamedTuple):
    """The log odds of a standardised row are `row @ weights + intercept`."""

    scaling: Standardisation
    weights: np.ndarray
    intercept: float
    tuning: Tuning
    rows: Rows
    held_out: np.ndarray  # (rows,): log odds from the fit without that row


def train_classifier(
    samples: Sequence[Sample],
    scaling: Standardisation,
    layout: Layout,
    grid: TuningGrid,
    seed: int,
    spread: Spread,
) -> Trained:
    """Steps 2 and 3, and the calibration."""
    scaling, rows, folds = folded_rows(samples, scaling, layout, grid.folds, seed)
    tuning = search(rows.values, rows.ictal, rows.weights, folds, grid, spread)
    slope, offset = calibrate(tuning.held_out, rows.ictal, rows.stands_for)
    weights, intercept = slope * tuning.best.weights, slope * tuning.best.intercept + offset
    return Trained(scaling, weights, intercept, tuning, rows, slope * tuning.held_out + offset)


def folded_rows(
    samples: Sequence[Sample], scaling: Standardisation, layout: Layout, count: int, seed: int
) -> tuple[Standardisation, Rows, np.ndarray]:
    """What any classifier learns from: the fitted standardisation, the rows and their folds."""
    days = [day for sample in samples for day in sample.days]
    scaling = scaling.fitted([day.baseline for day in days], [day.inputs for day in days], layout)
    rows = design_rows(samples, scaling, layout)
    check_enough(rows, samples, count)
    return scaling, rows, grouped_folds(rows.stretch, rows.ictal, count, seed)


# 1. The training windows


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
    recorded: Intervals,
    duration: float,
    truth: Truth,
    window: float,
    *,
    all_windows: bool = False,
    seed: int = 0,
) -> list[Stretch]:
    """Every seizure and rejected detection within `duration`, and a sample of the rest."""
    whole = Intervals(0, duration)
    near = truth.seizures.widen(SAMPLING.margin, SAMPLING.margin)
    clear = whole - near - truth.unsure.widen(window, window)
    rejected = truth.rejected.widen(window, window) & clear
    clear -= rejected
    chosen = [Stretch(*each, ictal=True) for each in truth.seizures & whole]
    chosen += [Stretch(*each) for each in rejected]

    far = clear - truth.seizures.widen(SAMPLING.distance, SAMPLING.distance)
    hours = [h for h in cut(far, HOUR, recorded) if h.stop - h.start > HOUR / 2]
    if all_windows or len(hours) < SAMPLING.random_hours:
        length = stretch_length(whole.total, window)
        return sorted(chosen + cut(clear, length, recorded))

    onsets = truth.seizures.starts
    before = Intervals(onsets - SAMPLING.before, onsets) & clear
    drawn = np.random.default_rng(seed).choice(len(hours), SAMPLING.random_hours, replace=False)
    random = [hours[index] for index in drawn]
    sampled = Intervals.of(hour[:2] for hour in random) & recorded
    stands_for = ((clear - before) & recorded).total / sampled.total
    chosen += [Stretch(*each) for each in before]
    return sorted(chosen + [hour._replace(stands_for=stands_for) for hour in random])


def stretch_length(duration: float, window: float) -> float:
    """An hour, or whole minutes in a short recording; never so short that it splits a clip."""
    return 60.0 * math.ceil(max(min(duration / SAMPLING.pieces, HOUR), 6 * window, 60) / 60)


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


def days_of(stretches: Sequence[Stretch]) -> list[int]:
    """The 24 h blocks that the stretches touch."""
    return sorted(
        {d for s in stretches for d in range(int(s.start // DAY), math.ceil(s.stop / DAY))}
    )


class SampledDay(NamedTuple):
    """The sampled windows of one day."""

    time: np.ndarray
    inputs: np.ndarray  # (windows, rows, inputs), as stored
    stretch: np.ndarray
    baseline: Baseline


@dataclass(frozen=True)
class Sample:
    """A subject's stretches and their windows. `dropped` stretches take no part in training."""

    truth: Truth
    window: float  # seconds
    stretches: list[Stretch]
    days: list[SampledDay]
    dropped: frozenset[int] = field(default=frozenset(), kw_only=True)

    @property
    def seizures(self) -> Intervals:
        used = (each for index, each in enumerate(self.stretches) if index not in self.dropped)
        return Intervals.of(each[:2] for each in used if each.ictal)

    def without(self, stretches: Sequence[int]) -> Self:
        days = []
        for day in self.days:
            kept = ~np.isin(day.stretch, stretches)
            days.append(
                SampledDay(day.time[kept], day.inputs[kept], day.stretch[kept], day.baseline)
            )
        return replace(self, days=days, dropped=frozenset(stretches))


# 2. Standardisation


class Rows(NamedTuple):
    """A row a window for a montage model, and a row a window and channel otherwise."""

    values: np.ndarray  # (rows, inputs), standardised and finite
    ictal: np.ndarray
    subject: np.ndarray  # an index into the samples
    stretch: np.ndarray  # numbered across subjects
    time: np.ndarray
    stands_for: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        """Subjects weigh equally."""
        return 1 / np.bincount(self.subject)[self.subject]


def design_rows(samples: Sequence[Sample], scaling: Standardisation, layout: Layout) -> Rows:
    """Standardise every live window."""
    most = sum(math.prod(day.inputs.shape[:2]) for each in samples for day in each.days)
    values = np.empty((most, len(layout.kinds)), np.float32)
    parts, filled, first_stretch = [], 0, 0
    for subject, each in enumerate(samples):
        is_ictal = np.array([stretch.ictal for stretch in each.stretches], dtype=bool)
        stands_for = np.array([stretch.stands_for for stretch in each.stretches])
        for day in each.days:
            standard, live = layout.fill(scaling.apply(day.time, day.inputs, day.baseline, layout))
            if layout.channels is None:
                live &= _involved(standard, live, day.stretch, is_ictal, layout)
            else:
                live = np.asarray(live.any(axis=1, keepdims=True))
            window = np.nonzero(live)[0]
            values[filled : filled + len(window)] = standard[live]
            filled += len(window)
            own = day.stretch[window]
            owner = np.full(len(own), subject)
            parts.append(
                (is_ictal[own], owner, own + first_stretch, day.time[window], stands_for[own])
            )
        first_stretch += len(each.stretches)
    return Rows(values[:filled], *map(np.concatenate, zip(*parts, strict=True)))


def _involved(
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
        involved[inside] = rise >= min(INVOLVED * rise.max(), rise.max())
    return involved


# 3. Principal components, the ridge GLM and the grid


@dataclass(frozen=True)
class Fit:
    """A classifier: the log odds of a row are `row @ weights + intercept`."""

    weights: np.ndarray
    intercept: float
    penalty: float
    components: int
    decomposition: FoldFit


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


def check_enough(rows: Rows, samples: Sequence[Sample], folds: int) -> None:
    """Every fold needs a seizure, and a stretch without one."""
    labelled = sum(len(each.seizures) for each in samples)
    seizures, others = (len(np.unique(rows.stretch[side])) for side in (rows.ictal, ~rows.ictal))
    if seizures < folds:
        remedy = "label more seizures"
        if seizures >= 2:
            remedy += f", or use --folds {seizures}"
        if seizures < labelled:
            remedy += ", or use a shorter --window"
        raise IctalError(
            f"{folds} folds need {folds} seizures that each hold a whole {samples[0].window:g} s "
            f"window of signal, but there are {seizures} ({labelled} labelled in the training "
            f"data); {remedy}."
        )
    if others < folds:
        fewer = f", or use --folds {others}" if others >= 2 else ""
        raise IctalError(
            f"{folds} folds need {folds} stretches without a seizure, and the recordings have "
            f"{others}; add seizure-free recording{fewer}."
        )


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


@dataclass(frozen=True)
class Tuning:
    """The best fit of all the rows, and what cross-validation found."""

    best: Fit
    grid: TuningGrid
    aurocs: np.ndarray  # (folds, penalties, components)
    fold_aurocs: np.ndarray  # (folds,), at the best setting
    held_out: np.ndarray  # (rows,): log odds at the best setting, from the fit without that row


def search(
    values: np.ndarray,
    ictal: np.ndarray,
    weights: np.ndarray,
    folds: np.ndarray,
    grid: TuningGrid,
    spread: Spread,
) -> Tuning:
    """Fit the whole grid with each fold held out, and refit the best mean AUROC on every row."""
    grid = grid.capped(values.shape[1])
    fits = fit_grid(
        values, ictal, weights, folds, grid.penalties, grid.components, Backend(), spread
    )
    held = list(enumerate(fits))
    aurocs = np.array(spread(partial(_held_out_aurocs, values, ictal, weights, folds), held))
    row, column = _best(aurocs.mean(axis=0), grid)
    held_out = np.empty(len(values))
    for fold, found in held:
        rows, (slopes, intercepts) = np.flatnonzero(folds == fold), found.linear()
        held_out[rows] = _log_odds(values, rows, slopes[row, [column]])[0] + intercepts[row, column]
    refit = partial(fit, values, ictal, weights, grid.penalties[row])
    (best,) = spread(refit, [grid.components[column]])
    return Tuning(best, grid, aurocs, aurocs[:, row, column], held_out)


def _held_out_aurocs(
    values: np.ndarray,
    ictal: np.ndarray,
    weights: np.ndarray,
    folds: np.ndarray,
    held: tuple[int, FoldFit],
    _: Backend,
) -> np.ndarray:
    fold, found = held
    rows, slopes = np.flatnonzero(folds == fold), found.linear()[0]
    scores = _log_odds(values, rows, slopes.reshape(-1, slopes.shape[-1]))
    labels, shares = ictal[rows], weights[rows]
    return np.reshape([auroc(each, labels, shares) for each in scores], slopes.shape[:2])


def _log_odds(values: np.ndarray, rows: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """(fits, rows), without the intercepts."""
    slopes = slopes.astype(np.promote_types(values.dtype, np.float32))
    result = np.empty((len(slopes), len(rows)), slopes.dtype)
    for first in range(0, len(rows), _CHUNK_ROWS):
        chunk = slice(first, first + _CHUNK_ROWS)
        result[:, chunk] = slopes @ values.take(rows[chunk], axis=0).T
    return result


def auroc(scores: np.ndarray, positive: np.ndarray, weights: np.ndarray | None = None) -> float:
    """The chance that a positive outranks a negative, ties counting half. NaN with one class.

    Equal to scikit-learn's `roc_auc_score`, which sorts every window; seizures are so rare that it
    is many times faster to sort only theirs.
    """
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


def _best(aurocs: np.ndarray, grid: TuningGrid) -> tuple[int, int]:
    """Clean data separate at many settings, and the extremes among those carry over worst."""
    distance = np.add.outer(
        np.abs(np.log10(np.divide(grid.penalties, PAPER_PENALTY))),
        np.abs(np.divide(grid.components, PAPER_COMPONENTS) - 1),
    )
    tied = aurocs >= aurocs.max() - TIE
    row, column = np.unravel_index(np.where(tied, distance, np.inf).argmin(), aurocs.shape)
    return int(row), int(column)


# 4. Calibration and the threshold


def calibrate(
    log_odds: np.ndarray, ictal: np.ndarray, stands_for: np.ndarray
) -> tuple[float, float]:
    """The slope and offset that make log odds mean what they say in an unsampled recording.

    AUROC does not depend on their scale, so the grid may choose a penalty under which no window
    reaches 0.5; and seizures are far commoner in the sample than in the recording. Platt's scaling
    (1999) of the cross-validated log odds puts both right. It is a two-parameter logistic
    regression, so it uses the same kernel.
    """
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
    if found.weights[0] < LEAST_SLOPE:
        slope, offset = LEAST_SLOPE, float(np.log(positives / negatives))
    else:
        slope, offset = float(found.weights[0]), found.intercept
    return float(slope / scale), float(offset - slope * centre / scale)


def seizure_peaks(rows: Rows, log_odds: np.ndarray) -> np.ndarray:
    """Each seizure's highest log odds."""
    seizures, member = np.unique(rows.stretch[rows.ictal], return_inverse=True)
    peaks = np.full(len(seizures), -np.inf)
    np.maximum.at(peaks, member, log_odds[rows.ictal])
    return peaks


def eased_rule(usual: EventRule, seizures: Sequence[Intervals], peaks: np.ndarray) -> EventRule:
    """The usual rule, eased where it would lose the labelled seizures themselves."""
    reached = float(
        logistic(np.quantile(peaks, 1 - LEAST_SENSITIVITY + 1e-9, method="inverted_cdf"))
    )
    durations = np.concatenate([own.durations for own in seizures])
    pauses = np.concatenate([own.starts[1:] - own.stops[:-1] for own in seizures])
    threshold = min(usual.threshold, max(float(f"{0.95 * reached:.2g}"), 1e-9))
    return EventRule(
        threshold=threshold,
        release=usual.release if threshold == usual.threshold else None,
        join=float(np.floor(pauses.min(initial=usual.join))),
        min_duration=float(np.floor(durations.min(initial=usual.min_duration))),
    )
