"""Moving an existing classifier, or check of shape, only as far as a laboratory's labels demand.

This is the weighted tuning that Fumeaux et al. 2020 propose for a new laboratory's data: the
earlier model's log odds are an offset, and the ridge penalty is on the change of each weight.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ictal.errors import warn
from ictal.execution.executor import Executor
from ictal.scoring.excerpts import Suspect, Unread, or_unread
from ictal.scoring.long_recordings.shape import Look, ShapeCheck
from ictal.scoring.method import described, find_candidates, logistic
from ictal.scoring.model import Model
from ictal.scoring.training.examples import Examples
from ictal.scoring.training.method import Rows
from ictal_kernels.backends import Backend

_MOST_STEPS, _SETTLED = 50, 1e-7
_NEWTON_ROWS = 2**15

#: The strongest penalty is kept whose held-out loss is within this much of the best.
_AS_GOOD = 0.02
#: The weights of the rejected detections and of all other time, for each unit of seizure.
_REJECTED, _REST = 0.5, 4.0

_PENALTY, _FOLDS = 0.002, 5
_MOST_FALSE = 500  # events, the surest first
#: A labelled seizure clears the bar by this much, even under the fit that did not see it.
_ROOM = 1.0
#: A limit on bursts or steadiness leaves the labelled seizures this factor to spare.
_SPARE = 1.5


def fit_change(
    values: np.ndarray, ictal: np.ndarray, weights: np.ndarray, offset: np.ndarray, penalty: float
) -> tuple[np.ndarray, float]:
    """The change of slopes and of intercept that minimises mean log-loss + (penalty/2)·‖change‖².

    The intercept is penalised too, so that labels of one class alone still give an answer.
    """
    weights, change = weights / weights.sum(), np.zeros(values.shape[1] + 1)

    def log_odds(at: np.ndarray) -> np.ndarray:
        return offset + values @ at[:-1].astype(values.dtype) + at[-1]

    def objective(at: np.ndarray) -> float:
        return log_loss(log_odds(at), ictal, weights) + penalty / 2 * at @ at

    for _ in range(_MOST_STEPS):
        probability = expit(log_odds(change))
        slope, curve = weights * (probability - ictal), weights * probability * (1 - probability)
        gradient, hessian = penalty * change, penalty * np.eye(len(change))
        for first in range(0, len(values), _NEWTON_ROWS):
            rows = slice(first, first + _NEWTON_ROWS)
            design = np.c_[values[rows], np.ones(len(values[rows]))]
            gradient += slope[rows] @ design
            hessian += (design.T * curve[rows]) @ design
        step, before = np.linalg.solve(hessian, gradient), objective(change)
        while objective(change - step) > before and step @ gradient > _SETTLED:
            step /= 2
        change -= step
        if step @ gradient <= _SETTLED:
            break
    return change[:-1], float(change[-1])


def log_loss(log_odds: np.ndarray, ictal: np.ndarray, weights: np.ndarray) -> float:
    return float(np.average(np.logaddexp(0, np.where(ictal, -log_odds, log_odds)), weights=weights))


class Adapted(NamedTuple):
    weights: np.ndarray
    intercept: float
    penalty: float
    held_out: np.ndarray  # (rows,): log odds from the fit without that row


def adapt(
    start: Model, rows: Rows, rejected: np.ndarray, folds: np.ndarray, penalties: Sequence[float]
) -> Adapted:
    """`rejected` says which rows are of detections that a review found to be false."""
    prior = rows.values @ np.array(start.weights, np.float32) + np.float64(start.intercept)
    centre, scale = rows.values.mean(axis=0), rows.values.std(axis=0) + 1e-6
    values, weights = (rows.values - centre) / scale, np.zeros(len(prior))
    for members, share in (
        (rows.ictal, 1),
        (rejected, _REJECTED),
        (~rows.ictal & ~rejected, _REST),
    ):
        weights[members] = share * rows.weights[members] / rows.weights[members].sum()

    def fitted(used: np.ndarray, penalty: float) -> tuple[np.ndarray, float]:
        own = values[used], rows.ictal[used], weights[used], prior[used]
        slopes, intercept = fit_change(*own, penalty)
        # A review holds the seizures that were found and few that were missed, so it cannot show
        # what a stricter model would lose. The fainter half must therefore lose nothing.
        ictal = used & rows.ictal
        fainter = values[ictal & (prior <= np.median(prior[ictal]))]
        return slopes, max(intercept, -float(np.mean(fainter @ slopes)))

    held_out = np.empty((len(penalties), len(prior)))
    for log_odds, penalty in zip(held_out, penalties, strict=True):
        for fold in np.unique(folds):
            slopes, intercept = fitted(folds != fold, penalty)
            log_odds[folds == fold] = (prior + values @ slopes + intercept)[folds == fold]
    losses = np.array([log_loss(each, rows.ictal, weights) for each in held_out])
    best = int(np.argmax(np.where(losses <= losses.min() + _AS_GOOD, penalties, 0)))
    slopes, intercept = fitted(np.ones(len(prior), bool), penalties[best])
    intercept += start.intercept - float(centre / scale @ slopes)
    return Adapted(start.weights + slopes / scale, intercept, penalties[best], held_out[best])


class _Event(NamedTuple):
    """A labelled seizure, or a detection that is true or false."""

    suspect: Suspect
    ictal: bool
    confidence: float
    seconds: float
    group: int  # a seizure and its detections are one
    channels: Sequence[list[Look]] = ()  # the clearest first, each with a look at each piece


def learn_check(
    model: Model, start: ShapeCheck, examples: Sequence[Examples], executor: Executor
) -> ShapeCheck | None:
    """`start`, adapted to the labelled seizures and to what `model` takes for others. None if the
    samples are gone."""
    cases = [case for n, each in enumerate(examples) for case in _cases(model, each, n)]
    false = sorted((case for case in cases if not case.ictal), key=lambda case: -case.confidence)
    cases = [case for case in cases if case.ictal] + false[:_MOST_FALSE]
    events = _looked_at(cases, start, executor)
    if events and (eased := _eased(start, events)) != start:
        start, events = eased, _looked_at(cases, eased, executor)
    if not events:
        return None
    seizures = [event for event in events if event.ictal]
    check = _fitted(start, events)
    clearances = [_clearance(check, event) for event in seizures]
    folds = np.unique([event.group for event in events], return_inverse=True)[1] % _FOLDS
    for fold in set(folds.tolist()):
        blind = _fitted(start, [e for e, own in zip(events, folds, strict=True) if own != fold])
        held = (e for e, own in zip(events, folds, strict=True) if own == fold and e.ictal)
        clearances += [_clearance(blind, event) for event in held]
    return replace(check, intercept=check.intercept + max(_ROOM - min(clearances), 0.0))


def _cases(model: Model, examples: Examples, number: int) -> Iterator[_Event]:
    """The labelled seizures, the rejected detections and the model's own candidates, among the
    windows that may be trained on."""
    if not (days := [day for day in examples.days if len(day.time)]):
        return
    found = zip(*(model.log_odds(day.time, day.inputs, day.baseline) for day in days), strict=True)
    whole, by_channel = (logistic(np.concatenate(part)) for part in found)
    time = np.concatenate([day.time for day in days])
    scores = model.scores(examples.windows, time, whole, by_channel)
    seizures, truth = examples.seizures, examples.truth
    # They were mended across the time that was not sampled.
    candidates = find_candidates(scores, model).events & scores.scored
    near = (truth.seizures | truth.unsure).overlap(candidates.starts, candidates.stops) > 0
    detected = seizures.overlap(candidates.starts, candidates.stops) > 0
    false = (candidates[~near] | truth.rejected) - truth.seizures
    for events, ictal in (
        (seizures, True),
        (candidates[detected] | seizures, True),
        (false, False),
    ):
        own = described(events, scores, model.settings.window)
        clearest = own.clearest(model.rule.threshold)
        for event, (onset, offset) in enumerate(events):
            if ictal or own.confidence[event] >= 0:
                place = np.searchsorted(seizures.stops, onset) if ictal else len(seizures) + event
                suspect = Suspect.of(examples.windows, clearest[event], onset, offset)
                group = 10**6 * number + int(place)
                yield _Event(suspect, ictal, float(own.confidence[event]), offset - onset, group)


def _looked_at(cases: Sequence[_Event], check: ShapeCheck, executor: Executor) -> list[_Event]:
    questions = [partial(_looks, check.unbroken, case.suspect) for case in cases]
    looks = executor.map(or_unread, questions, label="Shapes")
    if unread := next((each for each in looks if isinstance(each, Unread)), None):
        warn(f"The check of shape could not learn from the labels, because {unread.cause}")
        return []
    return [case._replace(channels=own) for own, case in zip(looks, cases, strict=True)]


def _looks(brief: float, candidate: Suspect, backend: Backend) -> list[list[Look]]:
    return list(candidate.looks(backend, brief))


def _eased(check: ShapeCheck, events: Sequence[_Event]) -> ShapeCheck:
    """Without the objections that would be made to a labelled seizure."""
    clearest = [event.channels[0] for event in events if event.ictal]
    unbroken = min(max(look.unbroken for look in looks) for looks in clearest)
    drift = min(max(look.drift for look in looks) for looks in clearest)
    return replace(
        check,
        unbroken=check.unbroken if unbroken >= check.unbroken else round(unbroken / _SPARE, 1),
        drift=check.drift if drift > _SPARE * check.drift else 0.0,
    )


def _fitted(start: ShapeCheck, events: Sequence[_Event]) -> ShapeCheck:
    """A seizure needs only its best windows to pass, and a false event needs all of its to fail."""
    parts, classes = [], [event.ictal for event in events]
    for event in events:
        channels = [max(event.channels, key=start.margin)] if event.ictal else event.channels
        inputs = np.concatenate([look.inputs for looks in channels for look in looks])
        scores = start.log_odds(inputs)
        parts.append(inputs[scores >= np.median(scores)])
    if not parts:
        return start
    counts, inputs = [len(part) for part in parts], np.concatenate(parts)
    ictal = np.repeat(classes, counts)
    weights = 1 / np.repeat(counts, counts) / np.bincount(classes)[ictal.astype(int)]
    slopes, intercept = fit_change(
        start.terms(inputs), ictal, weights, start.log_odds(inputs), _PENALTY
    )
    return replace(
        start,
        weights=tuple((start.weights + slopes).round(5).tolist()),
        intercept=start.intercept + intercept,
    )


def _clearance(check: ShapeCheck, event: _Event) -> float:
    return max(map(check.margin, event.channels)) - check.bar(event.confidence, event.seconds)
