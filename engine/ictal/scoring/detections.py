"""A subject's probabilities as detections, each with its confidence and channels."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ictal.intervals import DAY, STATUS_SECONDS, Floats, Intervals, covered
from ictal.results.windows import Windows
from ictal.scoring.events import LONGEST_BREAK, find_events
from ictal.scoring.excerpts import Memos
from ictal.scoring.layout import channels_of
from ictal.scoring.long_recordings.quality import PARAMETERS
from ictal.scoring.long_recordings.status import confirmed
from ictal.scoring.model import Model

Reader = Callable[[float, float], tuple[Floats, np.ndarray]]


class Scores(NamedTuple):
    """What a model made of one subject. Each reader gives times and values between two times."""

    windows: Windows
    model: Model
    probabilities: Reader  # (windows,), NaN where nothing could be scored
    channel_probabilities: Reader  # (windows, channels), in the order of the recording's names
    memos: Memos

    @classmethod
    def held(
        cls,
        windows: Windows,
        model: Model,
        time: Floats,
        probability: np.ndarray,
        by_channel: np.ndarray,
        memos: Memos,
    ) -> Scores:
        """From arrays in memory, as `model.predict` gives them."""
        if model.channels is None:  # stored features may have their channels in another order
            stored = channels_of(windows.columns)
            by_channel = by_channel[:, [stored.index(name) for name in windows.recording.names]]
        whole, each = partial(_between, time, probability), partial(_between, time, by_channel)
        return cls(windows, model, whole, each, memos)


class Detections(NamedTuple):
    events: Intervals
    confidence: np.ndarray  # (events,) the highest probability in each
    by_channel: np.ndarray  # (events, channels) each channel's highest, or -1 where it is bad

    def channels(self, threshold: float) -> list[list[int]]:
        """For each event the channels that reach the threshold, or else the one that is nearest."""
        return [
            np.flatnonzero(row >= min(threshold, row.max())).tolist() for row in self.by_channel
        ]

    def clearest(self, event: int, threshold: float, most: int) -> list[int]:
        """The few of those that show it best, the best first."""
        peaks = self.by_channel[event]
        # Ties are common near 1, and must not be settled by rounding.
        best = np.argsort(-peaks.round(2), kind="stable")[:most]
        return best[peaks[best] >= min(threshold, peaks[best].max())].tolist()

    def only(self, kept: np.ndarray) -> Detections:
        return Detections(self.events[kept], self.confidence[kept], self.by_channel[kept])

    def moved(self, edges: np.ndarray, model: Model, scored: Intervals) -> Detections:
        """With new (events, 2) edges, which may join two events or leave one too brief."""
        events = model.rule.settle(Intervals(*edges.T), scored)
        if model.standardisation.method == "following":  # status takes in the seizures at its ends
            between = Intervals(events.stops[:-1], events.starts[1:])
            seen = scored.overlap(between.starts, between.stops)
            near = (
                events | between[(seen < LONGEST_BREAK) & (between.durations < 2 * STATUS_SECONDS)]
            )
            long = events[events.durations >= STATUS_SECONDS]
            events |= near[long.overlap(near.starts, near.stops) > 0]
        owner = events.index(edges.mean(axis=1))
        confidence, by_channel = (_highest(v, owner, len(events)) for v in self[1:3])
        return Detections(events, confidence, by_channel)


def find_detections(scores: Scores) -> tuple[Detections, Intervals]:
    """With whole-window edges, and the time that was scored."""
    windows, length = scores.windows, scores.windows.settings.window
    time, probability = scores.probabilities(0, np.inf)
    scored = covered(time[~np.isnan(probability)], length)
    events = find_events(time, probability, length, scores.model.rule)
    if len(windows.status):  # it is one event, although its probability may dip
        ictal = covered(time[probability >= scores.model.rule.release_level], length)
        # The ticks at its ends may be partly outside it, so there the probabilities decide.
        core = confirmed(windows.status, ictal).widen(-PARAMETERS.tick, -PARAMETERS.tick)
        events |= (core & scored).join(LONGEST_BREAK)
    return described(scores, events, (time, probability)), scored


def described(
    scores: Scores, events: Intervals, every: tuple[Floats, np.ndarray] | None = None
) -> Detections:
    """Any events, with the probabilities in them. `every` saves reading those again."""
    windows, length = scores.windows, scores.windows.settings.window
    time, probability = every or scores.probabilities(0, np.inf)
    confidence = _highest(probability, events.index(time + length / 2), len(events))
    by_channel = np.full((len(events), len(windows.recording.names)), -1.0)
    for day in windows.days:
        if events.overlap(day * DAY, (day + 1) * DAY + length):
            own, values = scores.channel_probabilities(day * DAY, (day + 1) * DAY)
            owner = events.index(own + length / 2)
            by_channel = np.maximum(by_channel, _highest(values, owner, len(events)))
    return Detections(events, confidence, by_channel)


def _between(
    time: Floats, values: np.ndarray, start: float, stop: float
) -> tuple[Floats, np.ndarray]:
    rows = slice(*time.searchsorted([start, stop]))
    return time[rows], values[rows]


def _highest(values: np.ndarray, owner: np.ndarray, count: int) -> np.ndarray:
    """The maximum of the rows that belong to each of `count` owners; -1 is no owner."""
    highest = np.full((count, *values.shape[1:]), -1.0)
    np.fmax.at(highest, owner[owner >= 0], values[owner >= 0])
    return highest
