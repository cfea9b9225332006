"""Scoring as a graph. For each subject:

    spans ─> health ─> glances ─> survey ─> days ─> rows
    (many)             (many)               (many)

`health` and `survey` see the subject as a whole, for its dead leads and any status epilepticus.
`days` store the probabilities, and `rows` finds the seizures in them. The spans of subjects that
share files are done beforehand, by `feature_tasks`.

`survey` and `rows` need closer looks at the samples, and which ones only shows as they go. So
`glances` and `days` rehearse the same steps on their own days, and hand on the answers. What is
left to look at is around the ends of those days, and the result does not depend on the rehearsal.

How a day's probabilities and the seizures come about is the model's own affair (`Model.score_day`
and `Model.find`). The absence model takes both from the samples.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ictal.errors import collect_warnings, warn
from ictal.execution.tasks import Sent, Task
from ictal.intervals import DAY, HOUR, Floats, Intervals, covered_only_by
from ictal.io.waiting import together
from ictal.quality.notes import PARAMETERS as QUALITY
from ictal.results.blocks import DamagedBlock, block_key
from ictal.results.window_store import StoredWindows
from ictal.run import Batch
from ictal.scoring import survey
from ictal.scoring.excerpts import Memo, Samples
from ictal.scoring.extraction import Extraction, feature_tasks, task_memory
from ictal.scoring.layout import channels_of
from ictal.scoring.method import Scores, may_be_in_events, scored_time
from ictal.scoring.model import Model, ScoredDay
from ictal.scoring.parameters import Period
from ictal.scoring.tables import subject_tables
from ictal.scoring.usable import Usable
from ictal_kernels.backends import Backend

#: Raise this when the way from features to probabilities changes, so that days are scored again.
DEFINITION = 1
_DAYS_A_TASK = 16
_MISSING_SHARE = 0.05
Answers = dict[str, Any]


def score_subjects(
    batch: Batch,
    plans: Sequence[Extraction],
    model: Model,
    period: Period | None,
    sources: Mapping[str, StoredWindows],
) -> Iterator[tuple[str, dict[str, pd.DataFrame]]]:
    """Each subject's rows of the tables. One that cannot be read is left out."""
    size = batch.executor.batch_size(sum(len(plan.days) for plan in plans), _DAYS_A_TASK)
    how, goals = Sent((model, period)), {}
    tasks = zip(plans, feature_tasks(plans, batch.executor), strict=True)
    for number, (plan, features) in enumerate(tasks):
        name, new = plan.recording.subject, {hour * HOUR // DAY for hour in plan.missing}
        # Days are mostly Python, so two threads that run them only hinder each other. They are
        # divided only when too few subjects follow to keep the other threads busy.
        step = size if len(plans) - number < batch.executor.threads else max(len(plan.days), 1)
        parts = [plan.days[first : first + step] for first in range(0, len(plan.days), step)]
        health = Task(_health, sources.get(name), how, features)
        glances = [Task(_glance, days, health) for days in parts if new.intersection(days)]
        surveyed = Task(_survey, None, health, *glances)
        goals[name] = Task(_rows, None, surveyed, *(Task(_days, own, surveyed) for own in parts))
    return batch.each_subject(goals, label="Scoring", memory=task_memory(plans))


@dataclass(frozen=True)
class _Subject:
    model: Model
    period: Period | None
    stored: Extraction
    source: StoredWindows | None  # what is being scored again
    windows: Usable
    rises: list[survey.Rise]
    memo: Memo
    answers: Answers  # those of the memo that this run has used


class _Day(NamedTuple):
    """What `rows` needs of a day's probabilities, which is a small part of them."""

    scores: Scores
    unscored: list[Intervals]  # for each channel, the time that only bad windows cover
    doubt: str | None  # of its baseline
    mark: str  # for the memo


def _health(
    source: StoredWindows | None, _: Backend, how: tuple[Model, Period | None], stored: Extraction
) -> _Subject:
    model, period = how
    _, memo = together(
        stored.create_probabilities,
        partial(Memo.of, stored, source),
        at_once=stored.location.is_remote,
    )
    memo = replace(memo, verdicts=stored.earlier and stored.earlier.verdicts)
    windows = Usable.of(stored, model.white_is_signal)
    rises = survey.rises_of(windows, model)
    return _Subject(model, period, stored, source, windows, rises, memo, {})


def _glance(days: list[int], backend: Backend, subject: _Subject) -> Answers:
    samples = Samples(subject.windows, subject.memo, backend)
    with collect_warnings(held_back=True):
        for rise in subject.rises:
            own = np.isin(rise.runs.starts * QUALITY.tick // DAY, days)
            survey.look_at_rise(rise._replace(runs=rise.runs[own]), samples)
    return samples.answers


def _survey(_: None, backend: Backend, subject: _Subject, *glances: Answers) -> _Subject:
    samples = Samples(subject.windows, subject.memo.plus(*glances), backend)
    windows = survey.with_status(subject.windows, subject.rises, samples)
    return replace(subject, windows=windows, rises=[], answers=samples.answers)


def _days(days: list[int], backend: Backend, subject: _Subject) -> tuple[dict[int, _Day], Answers]:
    """Also the answers that `rows` is likely to want."""
    model, period, windows = subject.model, subject.period, subject.windows
    named = cache(partial(model.baseline, windows, 0, period))
    scored, new, samples = {}, [], Samples(windows, subject.memo, backend)
    for day in days:
        key = _day_key(subject, day)
        mark = block_key(key, asdict(model.rule))
        found = subject.stored.scored_day(day, key, expected=mark in subject.memo.days)
        if not found:
            found = _recalled(subject, day, key) or model.score_day(day, period, named, samples)
            subject.stored.write_scores(day, key, *found)
        scored[day] = _digest(subject, mark, *found)
        if model.layout.extra:
            _warn_of_missing_features(windows, day, model.layout.extra)
        if mark not in subject.memo.days:
            new.append(day)
    if new:
        with collect_warnings(held_back=True):
            found_now = model.find(_joined([scored[day] for day in new]), samples)
            hours = [hour for hour in windows.hours if hour * HOUR // DAY in new]
            survey.seizure_like_hours(hours, model, period, found_now.seizures.events, samples)
    return scored, samples.answers


def _warn_of_missing_features(windows: Usable, day: int, names: Sequence[str]) -> None:
    """The model takes a missing value as unremarkable, so many of them could hide a seizure."""
    values, channels = windows.read(day * DAY, (day + 1) * DAY)[1], channels_of(windows.columns)
    live = ~np.isnan(values[:, [windows.columns.index(f"{each}:rms") for each in channels]])
    for name in names:
        own = values[:, [windows.columns.index(f"{each}:{name}") for each in channels]]
        if np.isnan(own[live]).sum() > _MISSING_SHARE * live.sum():
            warn(
                f"{windows.recording.subject}: the feature {name!r} is not finite in over "
                f"{_MISSING_SHARE:.0%} of a day's good windows, which are scored without it; look "
                "at its columns with ictal.features."
            )


def _day_key(subject: _Subject, day: int) -> str:
    """A day is scored again when its features, its baseline's or the model have changed."""
    windows, duration = subject.windows, subject.windows.recording.duration

    def facts(start: float, stop: float) -> list[object]:
        stop = min(stop, duration)
        hours = range(int(start // HOUR), math.ceil(stop / HOUR))
        stored = subject.stored
        keys = [stored.key(hour) for hour in hours if hour in stored.index]
        keys += [str(hour) for hour in hours if hour in stored.index and stored.is_carried(hour)]
        masks = {name: own.within(start, stop) for name, own in windows.unscored.items()}
        masks = {name: times for name, times in masks.items() if times}
        return [start, stop, keys, masks, windows.status.within(start, stop)]

    source = subject.model.standardisation.range(duration, day, subject.period)
    own = facts(day * DAY, (day + 1) * DAY)
    return block_key(DEFINITION, subject.model.identity, subject.period, own, facts(*source))


def _recalled(subject: _Subject, day: int, key: str) -> ScoredDay | None:
    """Results cannot hold a foreign classifier, but their probabilities serve a new event rule."""
    if subject.model.foreign and subject.source:
        with suppress(DamagedBlock):  # features alone were stored
            return subject.source.scored_day(day, key, expected=False)
    return None


def _digest(
    subject: _Subject,
    mark: str,
    time: Floats,
    probability: np.ndarray,
    by_channel: np.ndarray,
    doubt: str | None,
) -> _Day:
    window, status = subject.windows.settings.window, subject.windows.status
    kept = may_be_in_events(time, probability, window, subject.model.rule, status)
    scored = scored_time(time, probability, window)
    unscored = [covered_only_by(bad, time, window) for bad in np.isnan(by_channel).T]
    scores = Scores(time[kept], probability[kept], by_channel[kept], scored, status)
    return _Day(scores, unscored, doubt, mark)


def _joined(days: Sequence[_Day]) -> Scores:
    time, probability, by_channel, scored, status = zip(*(day.scores for day in days), strict=True)
    arrays = np.concatenate(time), np.concatenate(probability), np.concatenate(by_channel)
    return Scores(*arrays, _union(scored).join(1e-5), status[0])


def _union(parts: Sequence[Intervals]) -> Intervals:
    return Intervals.of(pair for part in parts for pair in part)


def _rows(
    _: None, backend: Backend, subject: _Subject, *parts: tuple[dict[int, _Day], Answers]
) -> dict[str, pd.DataFrame]:
    model, windows, recording = subject.model, subject.windows, subject.windows.recording
    days = {number: day for own, _ in parts for number, day in own.items()}
    survey.warn_of_baselines(recording, {number: day.doubt for number, day in days.items()})
    samples = Samples(windows, subject.memo.plus(*(answers for _, answers in parts)), backend)
    scores = _joined(list(days.values()))
    found = model.find(scores, samples)
    model.warn_of(found, recording.subject)
    doubts = survey.doubts(windows, model, subject.period, found.seizures.events, samples)

    marks = [day.mark for day in days.values()]
    # An answer about archived samples cannot be had again, should a later run want it.
    lasting = subject.memo.answers if recording.has_archived else {}
    Memo(lasting | subject.answers | samples.answers, subject.memo.former, marks).save(
        subject.stored
    )
    lost = zip(*(day.unscored for day in days.values()), strict=True)
    unscored = dict(zip(recording.names, map(_union, lost), strict=True))
    faults = [*windows.faults, *doubts]
    return subject_tables(recording, found, scores.scored, unscored, faults, model.rule.threshold)
