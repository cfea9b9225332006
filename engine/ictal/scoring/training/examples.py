"""From the user's inputs and labels to each subject's training windows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ictal.errors import IctalError, counted, listed, warn
from ictal.execution.tasks import Task
from ictal.intervals import DAY, STATUS_SECONDS
from ictal.io.labels import read_labels
from ictal.io.locations import Location, PathLike
from ictal.io.recording import Recording
from ictal.results.design import with_design
from ictal.results.exclusions import all_excluded, included_time, is_excluded, labels_outside
from ictal.results.folder import RECORD, Results
from ictal.results.quality import times_of
from ictal.results.window_store import StoredWindows, WindowStore
from ictal.results.windows import FeatureSettings, Windows
from ictal.run import Batch
from ictal.scoring.extra_features import Extras, marks_of
from ictal.scoring.extraction import extract, is_current, is_patched
from ictal.scoring.features import feature_columns, has_samples
from ictal.scoring.layout import Layout
from ictal.scoring.training.method import (
    Sample,
    SampledDay,
    Stretch,
    Truth,
    choose_stretches,
    days_of,
    holding,
)
from ictal.scoring.training.parameters import SAMPLING
from ictal.scoring.training.recipe import Recipe
from ictal.scoring.usable import Usable
from ictal_kernels.backends import Backend


class Labelled(NamedTuple):
    windows: Usable
    truth: Truth

    @property
    def name(self) -> str:
        return self.windows.recording.subject


@dataclass(frozen=True)
class Examples(Sample):
    """A sample, with the windows that it was drawn from."""

    windows: Usable = field(kw_only=True)

    @property
    def subject(self) -> str:
        return self.windows.recording.subject


def labels_of(
    batch: Batch,
    labels: PathLike | pd.DataFrame,
    exclude: PathLike | pd.DataFrame | None,
    folders: Sequence[Location],
) -> pd.DataFrame:
    """The labels less what is excluded, which the batch's recordings carry from now on.

    Without `exclude`, that is what the results `folders` among the inputs exclude.
    """
    for results in (Results(folder) for folder in folders if (folder / RECORD).exists()):
        own = {entry["subject"] for entry in results.record["inputs"]}
        batch.recordings = [
            results.designed(each) if each.subject in own else each for each in batch.recordings
        ]
    recordings = with_design(batch.recordings, {"exclude": exclude})
    table = labels_outside(read_labels(labels, recordings, batch.executor.say), recordings)
    batch.recordings = [recording for recording in recordings if not is_excluded(recording)]
    if not batch.recordings:
        raise all_excluded("these recordings")
    return table


def read_truths(
    table: pd.DataFrame, source: object, recordings: Sequence[Recording]
) -> dict[str, Truth]:
    """Each subject's labels, among which there must be a seizure."""
    truths = {r.subject: Truth.of(table, r.subject) for r in recordings}
    if not any(len(truth.seizures) for truth in truths.values()):
        name = "The table of labels" if isinstance(source, pd.DataFrame) else source
        raise IctalError(
            f"{name} marks no seizure in these recordings; label at least five, which `ictal "
            "screen` and `ictal review` help to find, or score with the built-in model."
        )
    warn_of_unlabelled(table, recordings)
    return truths


def warn_of_unlabelled(table: pd.DataFrame, recordings: Sequence[Recording]) -> None:
    """A control animal and one that nobody has looked at yet are the same in a table."""
    named = set(table["subject"])
    if silent := [r.subject for r in recordings if r.subject not in named]:
        warn(
            f"The labels do not mention {listed(silent, 5)}, so that time is taken as "
            "free of seizures; if it is not, label it or leave it out."
        )


def windows_of(
    batch: Batch,
    recordings: Sequence[Recording],
    settings: FeatureSettings,
    stored: Mapping[str, StoredWindows],
    place: Callable[[], Location],
    extra: Extras,
) -> list[Windows]:
    """Each recording's features: those `stored` where they serve, else computed into `place()`."""
    found: dict[str, Windows] = {}
    wanted = []
    for recording in recordings:
        try:
            if reused := _reused(stored.get(recording.subject), recording, settings, extra):
                batch.executor.share(reused.location)
                found[recording.subject] = reused
            else:
                wanted.append(recording)
        except IctalError as error:
            batch.leave_out(recording.subject, error)
    if found:
        batch.executor.say(
            f"Reusing the stored features of {counted(len(found), 'subject')}: "
            f"{settings.window:g} s windows at {settings.rate:g} Hz."
        )
    if wanted:
        computed = extract(batch, WindowStore(place()), wanted, settings, None, extra)
        found |= {windows.recording.subject: windows for windows in computed}
    return [found[r.subject] for r in recordings if r.subject in found]


def _reused(
    stored: StoredWindows | None, recording: Recording, settings: FeatureSettings, extra: Extras
) -> StoredWindows | None:
    """None if the features have to be computed."""
    if stored is None:
        return None
    held = replace(stored.settings, rate=stored.rate, pairs=settings.pairs)
    needed = set(feature_columns(recording, settings, extra))
    alike = held == settings and needed <= set(stored.columns)
    alike &= marks_of(extra).items() <= stored.marks.items()
    if alike and (is_patched(stored) or not is_current(stored)):
        # Columns without a name are ones that no model can ask for.
        columns = [column if column in needed else "" for column in stored.columns]
        return replace(stored, recording=recording, columns=columns)
    if not has_samples(recording):
        raise IctalError(
            f"The stored features of {recording.subject} were made with other settings, and its "
            "recordings have moved; name the recordings, or keep to the stored window, step, rate"
            + (", pairs and extra features." if extra else " and pairs.")
        )
    return None


def usable_subjects(
    batch: Batch, windows: Sequence[Windows], truths: Mapping[str, Truth]
) -> list[Labelled]:
    """The labels have the last word on what is a brain, and on what is status epilepticus."""

    def judged(windows: Iterable[Windows], white_is_signal: bool) -> list[Labelled]:
        goals = {
            (name := own.recording.subject): Task(_judge, (own, truths[name], white_is_signal))
            for own in windows
        }
        return [subject for _, subject in batch.each_subject(goals, label="Quality")]

    subjects = judged(windows, False)
    dead = np.concatenate([_seem_dead(*subject) for subject in subjects])
    if dead.sum() > len(dead) / 2:
        return judged((subject.windows.whole for subject in subjects), True)
    return subjects


def _judge(item: tuple[Windows, Truth, bool], _: Backend) -> Labelled:
    windows, truth, white_is_signal = item
    usable = Usable.of(windows, white_is_signal)
    usable.status = truth.seizures[truth.seizures.durations >= STATUS_SECONDS]
    return Labelled(usable, truth)


def _seem_dead(windows: Usable, truth: Truth) -> np.ndarray:
    """For each labelled seizure, whether every channel was taken to have no signal around it."""
    lost = [fault for fault in windows.faults if fault.problem == "no signal"]
    around = truth.seizures.starts - SAMPLING.margin, truth.seizures.stops + SAMPLING.margin
    own = (times_of(f for f in lost if f.channel == name) for name in windows.recording.names)
    return np.all([times.overlap(*around) > 0 for times in own], axis=0)


def examples_of(
    batch: Batch,
    layout: Layout,
    recipe: Recipe,
    subjects: Sequence[Labelled],
    until: Mapping[str, float] | None = None,
) -> list[Examples]:
    """Each subject's sample, of the time before its `until` if it has one."""
    ends, gather = until or {}, partial(_gather, layout, recipe)
    goals = {own.name: Task(gather, (own, ends.get(own.name, math.inf))) for own in subjects}
    drawn = dict(batch.each_subject(goals, label="Sampling"))
    return [
        Examples(own.truth, own.windows.settings.window, *drawn[own.name], windows=own.windows)
        for own in subjects
        if own.name in drawn
    ]


def _gather(
    layout: Layout, recipe: Recipe, item: tuple[Labelled, float], _: Backend
) -> tuple[list[Stretch], list[SampledDay]]:
    """Read the days that hold a subject's sampled stretches, each once."""
    (windows, truth), until = item
    recording, window, scaling = windows.recording, windows.settings.window, recipe.standardisation
    stretches = choose_stretches(
        included_time(recording),
        min(recording.duration, until),
        truth,
        window,
        all_windows=recipe.all_windows,
        seed=recipe.seed,
    )
    days = []
    for day in days_of(stretches):
        time, values = windows.read(day * DAY, (day + 1) * DAY)
        start, stop = scaling.range(recording.duration, day, recipe.baseline)
        same = start == day * DAY and stop == min((day + 1) * DAY, recording.duration)
        reference = (time, values) if same else windows.read(start, stop)
        baseline = scaling.baseline(
            *reference, windows.columns, layout, windows.status, named=bool(recipe.baseline)
        )
        stretch = holding(stretches, time, window)
        kept = stretch >= 0
        inputs = layout.gather(values[kept], windows.columns)
        days.append(SampledDay(time[kept], inputs, stretch[kept], baseline))
    return stretches, days
