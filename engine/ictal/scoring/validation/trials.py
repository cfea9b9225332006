"""What each scheme of validation holds out (Fumeaux et al. 2020), and a model's scores there."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from ictal.errors import IctalError, warn
from ictal.execution.executor import Executor
from ictal.intervals import DAY, HOUR, Floats, Intervals
from ictal.io.recording import Recording
from ictal.results.windows import Windows
from ictal.scoring.excerpts import Memo, Samples
from ictal.scoring.method import Scores, logistic
from ictal.scoring.model import Model, line_length_model
from ictal.scoring.parameters import EventRule
from ictal.scoring.survey import rises_of, warn_of_baselines, with_status
from ictal.scoring.training.examples import Examples, Labelled
from ictal.scoring.training.method import Stretch, Truth, days_of
from ictal.scoring.training.parameters import SAMPLING
from ictal.scoring.usable import Usable

_ROUNDING = 1e-5  # seconds

SCHEMES = {
    "pooled": "a random 20% of the seizures and of the sampled seizure-free stretches (at least "
    "one of each), from the subjects that were trained on",
    "continuous": "each subject's last {hours:g} h, up to and including its last seizure if it had "
    "one, and only earlier time was trained on",
    "leave-one-out": "each subject in turn, under a model that was trained on the others",
    "external": "the whole of each recording, and nothing was trained",
}
POOLED_SHARE = 0.2
CONTINUOUS_HOURS = 24.0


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
    model: Model
    samples: Samples
    scores: Scores
    probability: np.ndarray  # in full precision

    @property
    def windows(self) -> Windows:
        return self.samples.windows

    @property
    def time(self) -> Floats:
        return self.scores.time

    @property
    def rule(self) -> EventRule:
        return self.model.rule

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

    def seizures(self, threshold: float | None = None) -> Intervals:
        """What `ictal score` would write, at the model's own threshold or at this one."""
        model = self.model
        if threshold is not None and threshold != model.rule.threshold:
            model = replace(model, rule=replace(model.rule, threshold=threshold, release=None))
        return model.find(self.scores, self.samples).seizures.events

    def _within(self, intervals: Intervals) -> Floats:
        return intervals.overlap(self.time, self.time + self.length)


def surveyed(windows: Usable, model: Model, executor: Executor) -> Samples:
    """A subject as `ictal score` sees it, with any status epilepticus found."""
    samples = Samples(windows, Memo.of(windows.whole), executor)
    samples.windows = with_status(windows, rises_of(windows, model), samples)
    return samples


def apply_model(
    model: Model, samples: Samples, trial: Trial, period: tuple[float, float] | None = None
) -> Scored:
    """Score a trial's windows just as `ictal score` would, once they have been `surveyed`."""
    windows = samples.windows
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
    scores = model.scores(windows, time, logistic(log_odds), by_channel)
    # In float64, which keeps the order of windows that float32 would round to 1.
    return Scored(trial, model, samples, scores, expit(log_odds))


#: Draws these subjects' examples, each from before its time in the mapping.
Draw = Callable[[Sequence[Labelled], Mapping[str, float]], list[Examples]]


class Split(NamedTuple):
    training: list[Examples]
    tests: list[tuple[Usable, Trial]]


def whole_trial(recording: Recording, truth: Truth) -> Trial:
    return Trial(recording.subject, truth, [Stretch(0.0, recording.duration)])


def leave_one_out(examples: Sequence[Examples]) -> list[Split]:
    return [
        Split(
            [other for other in examples if other is not held],
            [(held.windows, whole_trial(held.windows.recording, held.truth))],
        )
        for held in examples
    ]


def pooled(examples: Sequence[Examples], seed: int) -> list[Split]:
    rng, held = np.random.default_rng(seed), set()
    for ictal in (True, False):
        places = [
            (subject, index)
            for subject, each in enumerate(examples)
            for index, stretch in enumerate(each.stretches)
            if stretch.ictal == ictal
        ]
        count = max(round(POOLED_SHARE * len(places)), 1)
        held |= {places[drawn] for drawn in rng.permutation(len(places))[:count]}
    split = Split([], [])
    for subject, each in enumerate(examples):
        own = [index for index in range(len(each.stretches)) if (subject, index) in held]
        split.training.append(each.without(own))
        if own:
            trial = Trial(each.subject, each.truth, _with_margins(each.stretches, own))
            split.tests.append((each.windows, trial))
    return [split]


def continuous(subjects: Sequence[Labelled], hours: float, draw: Draw) -> list[Split]:
    """Training sees only the past: what follows the held-out time is not used at all."""
    held = {
        own.name: _last_hours(own.windows.recording.duration, own.truth, hours) for own in subjects
    }
    until = {name: stretch.start for name, stretch in held.items()}
    training = draw([own for own in subjects if until[own.name]], until)
    if not any(len(each.seizures) for each in training):
        shortest = min(windows.recording.duration for windows, _ in subjects) / HOUR
        raise IctalError(
            f"Holding out each subject's last {hours:g} h leaves no seizure to train on; hold out "
            f"less, such as --held-out-hours {min(shortest, hours) / 3:.2g}, or change --scheme."
        )
    if untrained := [name for name, start in until.items() if not start]:
        warn(
            f"The last {hours:g} h are all that there is of {', '.join(untrained)}, which the "
            "model therefore meets as new subjects."
        )
    kept = {*untrained, *(each.subject for each in training)}
    tests = [
        (own.windows, Trial(own.name, own.truth, [held[own.name]]))
        for own in subjects
        if own.name in kept
    ]
    return [Split(training, tests)]


def _last_hours(duration: float, truth: Truth, hours: float) -> Stretch:
    """Up to and including the last seizure."""
    last = truth.seizures.stops[-1] + SAMPLING.margin if len(truth.seizures) else np.inf
    stop = min(float(last), duration)
    start = max(stop - hours * HOUR, 0.0)
    near = truth.seizures.widen(SAMPLING.margin, SAMPLING.margin)
    if (cut := near.index(start)) >= 0:
        start = max(float(near.starts[cut]), 0.0)  # no seizure lies on both sides
    return Stretch(start, stop)


def _with_margins(stretches: list[Stretch], held: list[int]) -> list[Stretch]:
    """The held-out stretches, each seizure with the time around it that nothing is trained on."""
    tested = [stretches[index] for index in held]
    seizures = Intervals.of(stretch[:2] for stretch in tested if stretch.ictal)
    taken = Intervals.of(stretch[:2] for stretch in stretches) | Intervals(-np.inf, 0)
    margins = seizures.widen(SAMPLING.margin, SAMPLING.margin) - taken
    return sorted(tested + [Stretch(*margin) for margin in margins])


def by_line_length(scored: Sequence[Scored]) -> list[Scored]:
    """The same trials under the line-length screen, which a model has to beat to earn its place."""
    screened = []
    for each in scored:
        screen = line_length_model(each.windows.settings)
        rule = replace(each.rule, threshold=screen.rule.threshold, release=screen.rule.release)
        screened.append(apply_model(replace(screen, rule=rule), each.samples, each.trial))
    return screened


def training_subjects(training: Mapping[str, Any]) -> dict[Any, Any]:
    """Those that a model's record names, each with the times of its first seizure."""
    entries = [entry for entry in training.get("subjects", ()) if isinstance(entry, dict)]
    return {entry.get("subject"): entry.get("first_seizure") for entry in entries}


def trained_on(training: Mapping[str, Any], trials: Sequence[Trial]) -> list[str]:
    """The subjects whose seizures the model has seen, with a warning if there are any."""
    first = training_subjects(training)
    seen = [
        trial.subject
        for trial in trials
        if (times := first.get(trial.subject))
        and any(np.allclose(seizure, times, rtol=0, atol=0.01) for seizure in trial.truth.seizures)
    ]
    if seen:
        warn(
            f"The model was trained on {', '.join(seen)}, so these scores flatter it; test it on "
            "other subjects, or train afresh with `ictal validate --scheme leave-one-out`."
        )
    return seen
