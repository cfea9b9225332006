"""The seizure classifier of Fumeaux et al. (2020, Epilepsia 61(9)), for one subject, on arrays.

1. Cut the signal into windows, and take 32 features of each channel and 15 of each pair. That is
   the kernel `ictal_kernels.features`, whose definition reads as the paper's table.
2. Standardise the features against the subject's own baseline (`Classifier.baseline_of`).
3. Weigh them, which is the principal components and the ridge GLM in one (`Classifier.log_odds`).
   `training/method.py` finds the weights.
4. Threshold the probability (`find_events`).
5. Ours: keep the candidates that have the shape of a seizure, and refine their edges
   (`find_seizures`). `score`, `validate` and `evaluate` all count through this.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple, Protocol

import numpy as np

from ictal.errors import listed
from ictal.intervals import STATUS_SECONDS, Floats, Intervals, covered
from ictal.quality.notes import PARAMETERS as QUALITY
from ictal.scoring.foreign import ForeignClassifier
from ictal.scoring.layout import Layout, channels_of
from ictal.scoring.long_recordings import status
from ictal.scoring.long_recordings.shape import ShapeCheck
from ictal.scoring.parameters import (
    ICTAL_SHARE,
    LONGEST_BREAK,
    LOUD_RATIO,
    LOUD_SHARE,
    MOST_CHANNELS,
    SHORT_BASELINE,
    ChannelRule,
    EventRule,
    Period,
)
from ictal.scoring.standardisation import Baseline, Standardisation, line_length


class WindowLengths(Protocol):
    """Step 1's windows, in seconds."""

    @property
    def window(self) -> float: ...

    @property
    def step(self) -> float: ...


@dataclass(frozen=True)
class Classifier:
    """Steps 2 and 3: features in, probabilities out.

    `unit` is the signal's, which only `global` standardisation depends on. `onset_reach` is how
    many seconds earlier than its first window an onset is sought. `white_is_signal` is for a
    laboratory whose labelled EEG has the spectrum of amplifier noise. `training` records how the
    classifier was made, and does not affect what it computes. One that is `foreign` has no weights.
    """

    settings: WindowLengths
    layout: Layout
    standardisation: Standardisation
    weights: tuple[float, ...] = field(repr=False)
    intercept: float
    rule: EventRule = field(default_factory=EventRule)
    channel_rule: ChannelRule = field(default_factory=ChannelRule)
    unit: str = ""
    training: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)
    shape_check: ShapeCheck | None = field(default=None, repr=False)
    onset_reach: float = 0.0
    white_is_signal: bool = False
    foreign: ForeignClassifier | None = None

    @property
    def channels(self) -> tuple[str, ...] | None:
        """The montage that the model needs, or None if it scores any channel by itself."""
        return self.layout.channels

    def baseline_of(
        self,
        time: Floats,
        values: np.ndarray,
        columns: Sequence[str],
        status: Intervals,
        period: Period | None,
    ) -> Baseline:
        """The baseline that these windows make, without any `status` epilepticus among them."""
        scaling, named = self.standardisation, period is not None
        baseline = scaling.baseline(time, values, columns, self.layout, status, named=named)
        if not scaling.is_robust:
            return baseline
        return replace(baseline, doubt=self._doubt(time, values, columns, baseline))

    def predict(
        self, time: np.ndarray, values: np.ndarray, columns: Sequence[str], baseline: Baseline
    ) -> tuple[np.ndarray, np.ndarray]:
        """Stored windows' probability (windows,), and each channel's (windows, channels).

        NaN where nothing is live. For a montage model, a channel's probability is what the model
        would say if every channel looked like that one.
        """
        whole, by_channel = self.log_odds(time, self.layout.gather(values, columns), baseline)
        return logistic(whole), logistic(by_channel)

    def log_odds(
        self, time: np.ndarray, inputs: np.ndarray, baseline: Baseline
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `predict`, from gathered inputs, and before the logistic function saturates."""
        layout = self.layout
        standard, live = layout.fill(self.standardisation.apply(time, inputs, baseline, layout))
        by_row = self.weigh(standard)
        if self.channels is None:
            by_channel = np.where(live, by_row, np.float32(np.nan))
            return combine_channels(by_channel, self.channel_rule), by_channel
        alone = self._weigh_channels(standard, by_row)
        return np.where(live.any(axis=1), by_row[:, 0], np.nan), np.where(live, alone, np.nan)

    def weigh(self, standard: np.ndarray) -> np.ndarray:
        """Standardised, finite (windows, rows, inputs) to log odds (windows, rows)."""
        if self.foreign:
            rows = standard.reshape(-1, standard.shape[2]).copy()
            return self.foreign(rows).reshape(standard.shape[:2])
        # einsum sums each window alone, so a result does not depend on how many come together.
        weights = np.array(self.weights, dtype=np.float32)
        return np.einsum("wri,i->wr", standard, weights) + np.float32(self.intercept)

    def _weigh_channels(self, standard: np.ndarray, by_row: np.ndarray) -> np.ndarray:
        """(windows, channels): a montage's log odds if every channel looked like that one."""
        own = self.layout.split(standard[:, 0])[0]
        if self.foreign:
            count, pairs = own.shape[1], standard[:, 0, own.shape[1] * own.shape[2] :]
            alike = (np.hstack([np.tile(own[:, c], count), pairs]) for c in range(count))
            return np.column_stack([self.foreign(rows) for rows in alike])
        weights = self.layout.split(np.array(self.weights, dtype=np.float32))[0]
        shared = by_row - np.einsum("wcf,cf->w", own, weights)[:, None]
        return shared + np.einsum("wcf,f->wc", own, weights.sum(axis=0))

    def _doubt(
        self, time: np.ndarray, values: np.ndarray, columns: Sequence[str], baseline: Baseline
    ) -> str | None:
        stride = len(time) // 1000 + 1
        time, values, count = time[::stride], values[::stride], len(time)
        names = np.array(self.channels or channels_of(columns))
        probability, by_channel = self.predict(time, values, columns, baseline)
        live = ~np.isnan(probability)
        seconds = min(live.sum() * stride, count) * self.settings.step
        follows = baseline.level is not None
        if not seconds:
            return None if follows else f"of {listed(names, 4)} holds no usable window"
        if not follows:
            lengths = line_length(values, columns, self.layout)
            known = lengths[~np.isnan(lengths)]
            loud = lengths > np.quantile(known, 0.1) + np.log(LOUD_RATIO)
            is_loud = loud.sum() > LOUD_SHARE * len(known)
            if is_loud or np.mean(probability[live] >= 0.5) > ICTAL_SHARE:
                shares = ((by_channel >= 0.5) | loud).mean(axis=0)
                return (
                    f"of {listed(names[shares >= shares.max() / 2], 4)} seems to be largely "
                    "seizure, artifact or the faint noise of a loose lead"
                )
        if seconds < SHORT_BASELINE:
            return f"of {listed(names, 4)} is under {SHORT_BASELINE / 60:g} minutes long"
        return None


def combine_channels(log_odds: np.ndarray, rule: ChannelRule) -> np.ndarray:
    """(windows, channels), NaN where dead, to (windows,)."""
    falling = -np.sort(-log_odds, axis=1)[:, : rule.top]
    live = (~np.isnan(log_odds)).sum(axis=1)
    mean = np.nansum(falling, axis=1) / np.clip(live, 1, rule.top)
    if rule.margin is not None:
        mean = np.maximum(mean, falling[:, 0] - rule.margin)
    return np.where(live <= rule.few, falling[:, 0], mean)


def logistic(log_odds: np.ndarray) -> np.ndarray:
    """Log odds as float32 probabilities."""
    with np.errstate(over="ignore"):
        return (1 / (1 + np.exp(-log_odds.astype(np.float64)))).astype(np.float32)


# Step 4: from probabilities to events.


class Scores(NamedTuple):
    """What a classifier made of one subject. Windows that are in no event may be left out."""

    time: Floats  # (windows,) when each begins
    probability: np.ndarray  # (windows,) NaN where nothing could be scored
    by_channel: np.ndarray  # (windows, channels), in the order of the recording's names
    scored: Intervals
    status: Intervals  # a lasting rise that has the shape of a seizure


def scored_time(time: Floats, probability: np.ndarray, window: float) -> Intervals:
    return covered(time[~np.isnan(probability)], window)


def find_events(
    time: Floats, probability: np.ndarray, window: float, rule: EventRule, scored: Intervals
) -> Intervals:
    """Seizures with whole-window edges. `time` is each window's start; NaN is never a seizure."""
    runs = covered(time[probability >= rule.release_level], window)
    triggered = np.unique(runs.index(time[probability >= rule.threshold]))
    return settle(runs[triggered], rule, scored)


def settle(detections: Intervals, rule: EventRule, scored: Intervals) -> Intervals:
    """Join close detections, drop the brief ones, and mend those that a short break has cut."""
    joined = detections.join(rule.join - 1e-6)
    kept = joined[joined.durations >= rule.min_duration - 1e-6]
    # Last, so that the transients at the two ends of a dropout do not add up to a seizure.
    between = Intervals(kept.stops[:-1], kept.starts[1:])
    seen = scored.overlap(between.starts, between.stops)
    return kept | between[(seen < rule.join - 1e-6) & (between.durations < LONGEST_BREAK)]


def may_be_in_events(
    time: Floats, probability: np.ndarray, window: float, rule: EventRule, status: Intervals
) -> np.ndarray:
    """Flags for the windows of one stretch that an event could take in, whatever is beyond it."""
    ends = np.concatenate([time[:1], time[-1:]])
    seeds = covered(np.append(time[probability >= rule.release_level], ends), window) | status
    reach = max(rule.join, LONGEST_BREAK) + window
    return seeds.widen(reach, reach).index(time) >= 0


class Detections(NamedTuple):
    events: Intervals
    confidence: np.ndarray  # (events,) the highest probability in each
    by_channel: np.ndarray  # (events, channels) each channel's highest, or -1 where it is bad
    frequency: np.ndarray | None = None  # (events,) in Hz, from a model that measures it

    def channels(self, threshold: float) -> list[list[int]]:
        """For each event the channels that reach the threshold, or else the one that is nearest."""
        bars = np.minimum(threshold, self.by_channel.max(axis=1, keepdims=True))
        reached = (self.by_channel >= bars).tolist()
        return [list(compress(range(len(row)), row)) for row in reached]

    def clearest(self, threshold: float) -> list[list[int]]:
        """For each event the few of those that show it best, the best first."""
        # Ties are common near 1, and must not be settled by rounding.
        best = np.argsort(-self.by_channel.round(2), kind="stable")[:, :MOST_CHANNELS]
        peaks = np.take_along_axis(self.by_channel, best, axis=1)
        reached = peaks >= np.minimum(threshold, peaks.max(axis=1, keepdims=True))
        return [list(compress(*row)) for row in zip(best.tolist(), reached.tolist(), strict=True)]

    def only(self, kept: np.ndarray) -> Detections:
        frequency = None if self.frequency is None else self.frequency[kept]
        return Detections(
            self.events[kept], self.confidence[kept], self.by_channel[kept], frequency
        )


def find_candidates(scores: Scores, classifier: Classifier) -> Detections:
    """With whole-window edges."""
    time, probability = scores.time, scores.probability
    window, rule = classifier.settings.window, classifier.rule
    events = find_events(time, probability, window, rule, scores.scored)
    if len(scores.status):  # it is one event, although its probability may dip
        ictal = covered(time[probability >= rule.release_level], window)
        # The ticks at its ends may be partly outside it, so there the probabilities decide.
        tick = QUALITY.tick
        core = status.confirmed(scores.status, ictal).widen(-tick, -tick)
        events |= (core & scores.scored).join(LONGEST_BREAK)
    return described(events, scores, window)


def described(events: Intervals, scores: Scores, window: float) -> Detections:
    """Any events, with the highest probabilities in them."""
    owner = events.index(scores.time + window / 2)
    return _gathered(events, owner, scores.probability, scores.by_channel)


# Step 5: a closer look at each candidate's samples.


class Reader(Protocol):
    """A subject's samples. Each event comes with the channels that show it best."""

    def shapes(
        self, events: Intervals, channels: list[list[int]], check: ShapeCheck
    ) -> list[tuple[str, float]]:
        """What `check.examine` says of each event."""

    def edges(self, events: Intervals, channels: list[list[int]], onset_reach: float) -> np.ndarray:
        """(events, 2), from `edges.refine`."""


class Findings(NamedTuple):
    seizures: Detections
    near_misses: Detections  # the candidates that failed the check of shape
    reasons: np.ndarray  # why each did


def find_seizures(scores: Scores, classifier: Classifier, samples: Reader) -> Findings:
    candidates = find_candidates(scores, classifier)
    reasons = _objections(candidates, scores.status, classifier, samples)
    passed, failed = candidates.only(reasons == ""), candidates.only(reasons != "")
    channels = passed.clearest(classifier.rule.threshold)
    edges = samples.edges(passed.events, channels, classifier.onset_reach)
    # The new edges may join two events, or leave one too brief.
    events = settle(Intervals(*edges.T), classifier.rule, scores.scored)
    if classifier.standardisation.method == "following":
        events = _with_status_whole(events, scores.scored)
    owner = events.index(edges.mean(axis=1))
    seizures = _gathered(events, owner, passed.confidence, passed.by_channel)
    return Findings(seizures, failed, reasons[reasons != ""])


def _objections(
    candidates: Detections, status: Intervals, classifier: Classifier, samples: Reader
) -> np.ndarray:
    """For each candidate, the reason why it is no seizure, or nothing."""
    events, check = candidates.events, classifier.shape_check
    reasons = np.full(len(events), "", object)
    if check is None:
        return reasons
    asked = status.overlap(events.starts, events.stops) < STATUS_SECONDS  # status had its looks
    own = candidates.only(asked)
    verdicts = samples.shapes(own.events, own.clearest(classifier.rule.threshold), check)
    bars = map(check.bar, own.confidence, own.events.durations)
    reasons[asked] = [
        objection or ("" if margin > bar else "not shaped like a seizure")
        for (objection, margin), bar in zip(verdicts, bars, strict=True)
    ]
    return reasons


def _with_status_whole(events: Intervals, scored: Intervals) -> Intervals:
    """Status epilepticus takes in the seizures at its ends."""
    between = Intervals(events.stops[:-1], events.starts[1:])
    seen = scored.overlap(between.starts, between.stops)
    near = events | between[(seen < LONGEST_BREAK) & (between.durations < 2 * STATUS_SECONDS)]
    long = events[events.durations >= STATUS_SECONDS]
    return events | near[long.overlap(near.starts, near.stops) > 0]


def _gathered(
    events: Intervals, owner: np.ndarray, probability: np.ndarray, by_channel: np.ndarray
) -> Detections:
    """Each event with the maximum of the rows that it owns; -1 is no owner."""
    found = Detections(
        events, np.full(len(events), -1.0), np.full((len(events), by_channel.shape[1]), -1.0)
    )
    owned = owner >= 0
    np.fmax.at(found.confidence, owner[owned], probability[owned])
    np.fmax.at(found.by_channel, owner[owned], by_channel[owned])
    return found
