"""Scores of events and of windows, and their 95% intervals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import betaincinv, gammaincinv

from ictal.errors import IctalError
from ictal.execution.executor import Executor
from ictal.execution.progress import Progress
from ictal.intervals import DAY, HOUR, Floats, Intervals
from ictal.scoring.training.method import auroc, stretch_length
from ictal.scoring.validation.trials import Scored, Trial

THRESHOLDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
SENSITIVITIES = (0.9, 0.95, 0.99)
#: Shares of the time spent in seizure, from one seizure a month to near status epilepticus.
PREVALENCES = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1, 3e-1)
WEEK = 7 * DAY
RESAMPLES = 2000
#: With fewer subjects than this, stretches are resampled instead.
ENOUGH_SUBJECTS = 5
#: Overlaps are judged to a tenth of a second, as in `timescoring`.
_TICKS_A_SECOND = 10
_CURVE_POINTS = 500
_TAILS = (0.025, 0.975)

Interval = tuple[float, float]


# Events, by the SzCORE rules. The `timescoring` package is the reference, and the tests hold this
# to it. It builds a 10 Hz mask of the whole recording, which months of it would make slow, and it
# does not say which events matched.


@dataclass(frozen=True)
class Matching:
    """In seconds. The defaults are SzCORE's."""

    before: float = 30.0  # a detection counts from this long before a seizure...
    after: float = 60.0  # ...to this long after it
    merge: float = 90.0  # events closer than this are one
    split: float = 300.0  # a longer event is cut into pieces this long

    def __post_init__(self) -> None:
        for name in ("before", "after", "merge"):
            if not 0 <= getattr(self, name) < math.inf:
                raise IctalError(f"--{name} is {getattr(self, name):g}; give 0 seconds or more.")
        if not self.split >= 1:
            raise IctalError(f"--split is {self.split:g}; give 1 second or more, or inf for never.")


class Match(NamedTuple):
    """Both sides' events as (events, 2) times, after merging and splitting."""

    seizures: Floats
    is_found: np.ndarray
    detections: Floats
    is_false: np.ndarray


def match(truth: Intervals, detected: Intervals, rules: Matching) -> Match:
    truth, detected = truth.join(rules.merge), detected.join(rules.merge)
    seizures, detections = _split(truth, rules.split), _split(detected, rules.split)
    reach = _ticks(seizures + np.array([-rules.before, rules.after]))
    marked = _ticks(detections)
    is_found = Intervals(*marked.T).overlap(*reach.T) > 0
    is_false = Intervals(*reach[is_found].T).overlap(*marked.T) == 0
    return Match(seizures, is_found, detections, is_false)


def edge_errors(truth: Intervals, detected: Intervals) -> Floats:
    """Detected less labelled onset and offset, for each seizure that a detection overlaps."""
    first = np.searchsorted(detected.stops, truth.starts, side="right")
    last = np.searchsorted(detected.starts, truth.stops) - 1
    hit = first <= last
    return np.column_stack(
        [
            detected.starts[first[hit]] - truth.starts[hit],
            detected.stops[last[hit]] - truth.stops[hit],
        ]
    )


def _split(events: Intervals, longest: float) -> Floats:
    pieces = []
    for start, stop in events:
        while stop - start > longest:
            pieces.append((start, start + longest))
            start += longest
        pieces.append((start, stop))
    return np.array(pieces, dtype=np.float64).reshape(-1, 2)


def _ticks(times: Floats) -> Floats:
    return np.round(times * _TICKS_A_SECOND)


@dataclass(frozen=True)
class Tally:
    """One subject's events, each (events, 2), and the seconds in which they were sought."""

    subject: str
    found: Floats
    missed: Floats
    false: Floats
    seconds: float
    # What the false alarms and the seconds stand for once the sampling is undone.
    whole_false: float
    whole_seconds: float


def tally(
    trial: Trial, detected: Intervals, seconds: tuple[float, float], rules: Matching
) -> Tally:
    """Detections are matched with every seizure, but only the tested seizures are counted."""
    matched = match(trial.truth.seizures, detected, rules)
    counted = (trial.tested & trial.truth.seizures).overlap(*matched.seizures.T) > 0
    settled = trial.truth.unsure.overlap(*matched.detections.T) == 0
    false = matched.detections[matched.is_false & settled]
    return Tally(
        trial.subject,
        found=matched.seizures[counted & matched.is_found],
        missed=matched.seizures[counted & ~matched.is_found],
        false=false,
        seconds=seconds[0],
        whole_false=float(trial.stands_for(false[:, 0]).sum()),
        whole_seconds=seconds[1],
    )


def tally_all(
    scored: Sequence[Scored], rules: Matching, threshold: float | None = None
) -> list[Tally]:
    return [tally(each.trial, each.seizures(threshold), each.seconds, rules) for each in scored]


def event_metrics(tallies: Sequence[Tally]) -> dict[str, Any]:
    """A ratio with nothing to divide by is None."""
    found, missed = sum(len(t.found) for t in tallies), sum(len(t.missed) for t in tallies)
    false = sum(t.whole_false for t in tallies)
    return {
        "hours_scored": sum(t.seconds for t in tallies) / HOUR,
        "seizures": found + missed,
        "found": found,
        "false_alarms": sum(len(t.false) for t in tallies),
        "sensitivity": ratio(found, found + missed),
        "precision": ratio(found, found + false),
        "f1": ratio(2 * found, 2 * found + missed + false),
        "false_alarms_per_day": ratio(false * DAY, sum(t.whole_seconds for t in tallies)),
    }


def event_intervals(tallies: Sequence[Tally]) -> dict[str, Any]:
    found, missed, false, seconds = np.array(
        [(len(t.found), len(t.missed), t.whole_false, t.whole_seconds) for t in tallies], float
    ).T
    count, days = sum(len(t.false) for t in tallies), sum(t.seconds for t in tallies) / DAY
    return {
        "sensitivity_interval": share_interval(found, found + missed),
        "false_alarms_per_day_interval": rate_interval(count, days, false, seconds / DAY),
    }


def threshold_table(scored: Sequence[Scored], rules: Matching, executor: Executor) -> pd.DataFrame:
    """Sensitivity against false alarms, from which to pick a threshold."""
    used = {each.rule.threshold for each in scored}
    levels = sorted({*THRESHOLDS, *(used if len(used) == 1 else ())})
    with (
        Progress("Thresholds", len(levels), timed=False, quiet=executor.quiet) as progress,
        executor.hushed(),
    ):
        rows = []
        for level in levels:
            rows.append({"threshold": level} | event_metrics(tally_all(scored, rules, level)))
            progress.advance(1)
    table = pd.DataFrame(rows).drop(columns="hours_scored")
    return table.astype({"sensitivity": float, "precision": float})


def mistake_table(tallies: Sequence[Tally]) -> pd.DataFrame:
    rows = [
        (each.subject, round(onset, 3), round(offset, 3), mistake)
        for each in tallies
        for mistake, events in (("missed", each.missed), ("false alarm", each.false))
        for onset, offset in events.tolist()
    ]
    return pd.DataFrame(rows, columns=["subject", "onset", "offset", "mistake"])


def ratio(above: float, under: float) -> float | None:
    return float(above / under) if under else None


# Single windows: the ROC curve, and what its points mean in practice.


class WindowScores:
    """Every subject's judged windows together, weighted to undo the sampling."""

    def __init__(self, scored: Sequence[Scored]) -> None:
        self.scored = scored
        self.probability = np.concatenate([s.probability[s.judged] for s in scored])
        self.ictal = np.concatenate([s.ictal[s.judged] for s in scored])
        self.weights = np.concatenate([s.trial.stands_for(s.time[s.judged]) for s in scored])

    @cached_property
    def auroc(self) -> float | None:
        """None unless there are windows of both classes."""
        area = auroc(self.probability, self.ictal, self.weights)
        return None if np.isnan(area) else area

    def auroc_metrics(self) -> dict[str, Any]:
        by_subject = sum(bool(each.ictal.any()) for each in self.scored) >= ENOUGH_SUBJECTS
        units, first = [], 0
        for each in self.scored:
            own = np.zeros(each.judged.sum(), np.intp) if by_subject else _stretches(each)
            units.append(first + own)
            first += own.max(initial=-1) + 1
        together = np.concatenate(units)
        return {
            "auroc": self.auroc,
            "auroc_interval": auroc_interval(self.probability, self.ictal, self.weights, together),
            "resampled": "subjects" if by_subject else "stretches",
            "ictal_windows": int(self.ictal.sum()),
            "other_windows": int((~self.ictal).sum()),
        }

    def curve(self) -> pd.DataFrame:
        """The ROC curve's corners: where it reaches each ictal window, or an even share of them."""
        ranked = np.unique(self.probability[self.ictal])[::-1]
        picks = np.linspace(0, len(ranked) - 1, _CURVE_POINTS).round().astype(np.intp)
        return self._operating(ranked[np.unique(picks)])

    def at_sensitivities(self, sensitivities: Sequence[float]) -> pd.DataFrame:
        """The highest threshold that reaches each sensitivity, and what it costs."""
        falling = np.sort(self.probability[self.ictal])[::-1]
        needed = np.ceil(np.multiply(sensitivities, len(falling)) - 1e-9).astype(np.intp)
        table = self._operating(falling[np.maximum(needed, 1) - 1])
        table.insert(0, "wanted_sensitivity", sensitivities)
        values = [
            self.predictive_values([level] * len(self.scored)) for level in table["threshold"]
        ]
        return pd.concat([table, pd.DataFrame(values, dtype=float)], axis=1)

    def predictive_values(self, thresholds: Sequence[float]) -> dict[str, float | None]:
        """Of the windows, minutes and hours that hold a positive window, the share with a seizure.

        Each subject has its own threshold, since its model may have been its own.
        """
        counts = np.zeros((3, 2))
        for each, threshold in zip(self.scored, thresholds, strict=True):
            called = each.judged & (each.probability >= threshold)
            weights = each.trial.stands_for(each.time[called])
            counts[0] += weights @ each.ictal[called], weights.sum()
            for row, length in ((1, 60), (2, HOUR)):
                middles = each.time[called] + each.length / 2
                bins, first = np.unique(middles // length, return_index=True)
                true = each.trial.truth.seizures.overlap(bins * length, (bins + 1) * length) > 0
                counts[row] += weights[first] @ true, weights[first].sum()
        names = ("ppv_window", "ppv_minute", "ppv_hour")
        return {name: ratio(*count) for name, count in zip(names, counts.tolist(), strict=True)}

    def _operating(self, thresholds: Floats) -> pd.DataFrame:
        def share_reaching(side: np.ndarray) -> Floats:
            order = np.argsort(self.probability[side])
            under = np.r_[0.0, np.cumsum(self.weights[side][order])]
            return 1 - under[np.searchsorted(self.probability[side][order], thresholds)] / under[-1]

        return pd.DataFrame(
            {
                "threshold": thresholds,
                "sensitivity": share_reaching(self.ictal),
                "specificity": 1 - share_reaching(~self.ictal),
            }
        )


def mean_curve(curves: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Of several `WindowScores.curve`s: their sensitivities' mean and SD, at each specificity."""
    false = np.union1d(np.linspace(0, 1, 101), np.geomspace(1e-5, 1, 101).round(8))
    heights = np.array(
        [
            np.r_[0, own["sensitivity"]][np.searchsorted(1 - own["specificity"], false + 1e-12)]
            for own in curves
        ]
    )
    return pd.DataFrame(
        {
            "specificity": 1 - false,
            "sensitivity": heights.mean(axis=0),
            "sensitivity_sd": heights.std(axis=0, ddof=1),
            "subjects": len(curves),
        }
    )


def prevalence_table(operating: pd.DataFrame, step: float) -> pd.DataFrame:
    """What each operating point would give if seizures filled another share of the time."""
    table = operating[["wanted_sensitivity", "sensitivity", "specificity"]].merge(
        pd.DataFrame({"prevalence": PREVALENCES}), how="cross"
    )
    true = WEEK / step * table["prevalence"] * table["sensitivity"]
    false = WEEK / step * (1 - table["prevalence"]) * (1 - table["specificity"])
    table = table.assign(
        true_windows_per_week=true, false_windows_per_week=false, ppv_window=true / (true + false)
    )
    return table.drop(columns=["sensitivity", "specificity"])


def _stretches(scored: Scored) -> np.ndarray:
    """Each judged window's unit, from 0: its seizure, or else its piece of the recording."""
    time, ictal = scored.time[scored.judged], scored.ictal[scored.judged]
    length = stretch_length(scored.windows.recording.duration, scored.length)
    seizure = scored.trial.truth.seizures.index(time + scored.length / 2)
    return np.unique(np.where(ictal, -1 - seizure, time // length), return_inverse=True)[1]


def subject_table(tallies: Sequence[Tally], scored: Sequence[Scored]) -> pd.DataFrame:
    """A row a subject. `scored` is empty for a run that has no probabilities."""
    aurocs = {each.trial.subject: WindowScores([each]).auroc for each in scored}
    rows = [
        {"subject": each.subject} | event_metrics([each]) | {"auroc": aurocs.get(each.subject)}
        for each in tallies
    ]
    ratios = ["sensitivity", "precision", "f1", "false_alarms_per_day", "auroc"]
    return pd.DataFrame(rows).astype(dict.fromkeys(ratios, float))


def brief_metrics(scored: Sequence[Scored], rules: Matching) -> dict[str, Any]:
    return {"auroc": WindowScores(scored).auroc} | event_metrics(tally_all(scored, rules))


# Intervals that resample whole subjects or stretches. Neighbouring windows are nearly copies of
# each other, so resampling single windows would give intervals far too narrow.


def auroc_interval(
    scores: np.ndarray, positive: np.ndarray, weights: Floats, units: np.ndarray
) -> Interval | None:
    """The percentile bootstrap over `units`, numbered from 0; None if a class has only one unit.

    Each unit's wins over each other unit are counted once, so a resample costs a matrix product.
    """
    winners, winner = np.unique(units[positive], return_inverse=True)
    losers, loser = np.unique(units[~positive], return_inverse=True)
    if min(len(winners), len(losers)) < 2:
        return None
    order = np.argsort(scores[positive])
    ranked, negatives = scores[positive][order], scores[~positive]
    below = np.zeros((len(ranked) + 1, len(winners)))
    below[np.arange(1, len(below)), winner[order]] = weights[positive][order]
    below = below.cumsum(axis=0)
    rivals = negatives >= ranked[0]
    ranks = [np.searchsorted(ranked, negatives[rivals], side) for side in ("left", "right")]
    places = np.tile(loser[rivals], 2), np.concatenate(ranks)
    halves = np.tile(weights[~positive][rivals] / 2, 2)
    lost = sparse.csr_array((halves, places), shape=(len(losers), len(below))) @ below
    negative_weight = np.bincount(loser, weights[~positive])
    # Units with seizures and units without are drawn apart, so every resample has both classes.
    strata = [winners, np.setdiff1d(losers, winners)]
    rng, areas = np.random.default_rng(0), []
    for _ in range(RESAMPLES // 100):
        counts = np.zeros((100, units.max() + 1))
        for stratum in filter(len, strata):
            counts[:, stratum] = _draws(len(stratum), 100, rng)
        pairs = (counts[:, winners] @ below[-1]) * (counts[:, losers] @ negative_weight)
        losses = ((counts[:, losers] @ lost) * counts[:, winners]).sum(axis=1)
        areas.append(1 - losses[pairs > 0] / pairs[pairs > 0])
    low, high = np.quantile(np.concatenate(areas), _TAILS)
    return float(low), float(high)


def share_interval(found: Floats, total: Floats) -> Interval | None:
    """For Σ found ÷ Σ total over subjects: Clopper and Pearson's, widened to the bootstrap's."""
    hits, misses = found.sum(), total.sum() - found.sum()
    if not total.sum():
        return None
    low = betaincinv(hits, misses + 1, _TAILS[0]) if hits else 0.0
    high = betaincinv(hits + 1, misses, _TAILS[1]) if misses else 1.0
    return _widened((low, high), found, total)


def rate_interval(count: int, time: float, events: Floats, exposure: Floats) -> Interval | None:
    """For Σ events ÷ Σ exposure over subjects: the exact Poisson one, widened to the bootstrap's.

    `count` events were seen in `time`; `events` and `exposure` are what those stand for.
    """
    if not time:
        return None
    each = events.sum() / exposure.sum() / count if count else 1 / time
    low = gammaincinv(count, _TAILS[0]) if count else 0.0
    return _widened((low * each, gammaincinv(count + 1, _TAILS[1]) * each), events, exposure)


def _widened(exact: Interval, above: Floats, under: Floats) -> Interval:
    """The exact interval takes events as independent, and the bootstrap is blind to rare ones."""
    low, high = exact
    above, under = above[under > 0], under[under > 0]
    if len(under) >= ENOUGH_SUBJECTS:
        counts = _draws(len(under), RESAMPLES, np.random.default_rng(0))
        tails = np.quantile((counts @ above) / (counts @ under), _TAILS)
        low, high = min(low, tails[0]), max(high, tails[1])
    return float(low), float(high)


def _draws(units: int, resamples: int, rng: np.random.Generator) -> np.ndarray:
    """How often each unit is in each resample: (resamples, units)."""
    return rng.multinomial(units, np.full(units, 1 / units), size=resamples)
