"""One subject's test: the time that was held out, and the probability of each window in it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from ictal.execution.executor import Executor
from ictal.intervals import Floats, Intervals
from ictal.results.windows import DAY, Windows
from ictal.scoring.detections import Scores
from ictal.scoring.events import EventRule
from ictal.scoring.excerpts import Memos
from ictal.scoring.model import Model, logistic
from ictal.scoring.probabilities import warn_of_baselines
from ictal.scoring.seizures import find_seizures
from ictal.scoring.training.examples import days_of
from ictal.scoring.training.stretches import Stretch, Truth

_ROUNDING = 1e-5  # seconds


@dataclass(frozen=True)
class Trial:
    """What is tested of one subject."""

    subject: str
    truth: Truth
    stretches: list[Stretch]

    @cached_property
    def tested(self) -> Intervals:
        return Intervals.of(stretch[:2] for stretch in self.stretches)

    def stands_for(self, time: Floats) -> Floats:
        """The weight that undoes the sampling, at each of these times."""
        index = np.searchsorted([s.start for s in self.stretches], time + _ROUNDING) - 1
        return np.array([s.stands_for for s in self.stretches])[np.maximum(index, 0)]


@dataclass(frozen=True)
class Scored:
    """The windows of a trial that could be scored."""

    trial: Trial
    scores: Scores
    time: Floats
    probability: np.ndarray

    @property
    def windows(self) -> Windows:
        return self.scores.windows

    @property
    def rule(self) -> EventRule:
        return self.scores.model.rule

    @property
    def length(self) -> float:
        return self.windows.settings.window

    @cached_property
    def ictal(self) -> np.ndarray:
        return self._within(self.trial.truth.seizures) > self.length - _ROUNDING

    @cached_property
    def judged(self) -> np.ndarray:
        """Windows that straddle a seizure's edge, or touch an unsure label, are neither class."""
        truth = self.trial.truth
        return self.ictal | (self._within(truth.seizures | truth.unsure) < _ROUNDING)

    @cached_property
    def seconds(self) -> tuple[float, float]:
        """The time that was scored, and the time that it stands for."""
        own = np.diff(self.time, append=np.inf).clip(max=self.length)
        return float(own.sum()), float(own @ self.trial.stands_for(self.time))

    def _within(self, intervals: Intervals) -> Floats:
        return intervals.overlap(self.time, self.time + self.length)


def apply_model(
    model: Model,
    windows: Windows,
    trial: Trial,
    period: tuple[float, float] | None = None,
    memos: Memos | None = None,
) -> Scored:
    """Score a trial's windows just as `ictal score` would, once they have been surveyed."""
    length, doubts = windows.settings.window, {}
    parts = [(np.empty(0), np.empty(0), np.empty((0, len(windows.recording.names)), np.float32))]
    for day in days_of(trial.stretches):
        baseline = model.baseline(windows, day, period)
        doubts[day] = baseline.doubt
        time, values = windows.read(day * DAY, (day + 1) * DAY)
        inside = trial.tested.overlap(time, time + length) > length - _ROUNDING
        inputs = model.layout.gather(values[inside], windows.columns)
        log_odds, by_channel = model.log_odds(time[inside], inputs, baseline)
        live = ~np.isnan(log_odds)
        parts.append((time[inside][live], log_odds[live], logistic(by_channel[live])))
    warn_of_baselines(windows.recording, doubts)
    time, log_odds, by_channel = map(np.concatenate, zip(*parts, strict=True))
    memos = memos or Memos.of(None)
    scores = Scores.held(windows, model, time, logistic(log_odds), by_channel, memos)
    # In float64, which keeps the order of windows that float32 would round to 1.
    return Scored(trial, scores, time, expit(log_odds))


def seizures_of(
    scored: Sequence[Scored], executor: Executor, threshold: float | None = None
) -> list[Intervals]:
    """What `ictal score` would write, at each model's own threshold or at this one."""
    subjects = []
    for each in scored:
        model = each.scores.model
        if threshold not in (None, model.rule.threshold):
            model = replace(model, rule=replace(model.rule, threshold=threshold, release=None))
        subjects.append(each.scores._replace(model=model))
    return [found.seizures.events for found in find_seizures(subjects, executor)]
