"""From the user's inputs and labels to each subject's training windows."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ictal.errors import IctalError, listed, warn
from ictal.execution.executor import Executor
from ictal.io.discovery import Inputs
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.results.events import STATUS_SECONDS
from ictal.results.quality import times_of
from ictal.results.window_store import WindowStore
from ictal.results.windows import DAY, FeatureSettings, Windows
from ictal.scoring.extraction import (
    extract,
    extract_into,
    feature_columns,
    has_samples,
    is_current,
    is_patched,
)
from ictal.scoring.layout import Layout
from ictal.scoring.rescoring import stored_inputs
from ictal.scoring.training.method import (
    Sample,
    SampledDay,
    Truth,
    choose_stretches,
    days_of,
    holding,
)
from ictal.scoring.training.parameters import SAMPLING
from ictal.scoring.training.recipe import Recipe
from ictal.scoring.usable import Usable

#: Features larger than this many bytes wait in a temporary store, not in memory.
_MEMORY = 2**29


class Sources:
    """The user's inputs, in which stored features stand for the recordings that they came from."""

    def __init__(self, given: Inputs) -> None:
        self.inputs, self.stored = stored_inputs(given)

    @contextmanager
    def windows(
        self, recordings: Sequence[Recording], settings: FeatureSettings, executor: Executor
    ) -> Iterator[list[Windows]]:
        """Each recording's features."""
        found = {r.subject: kept for r in recordings if (kept := self._reused(r, settings))}
        wanted = [r for r in recordings if r.subject not in found]
        if found:
            executor.say(
                f"Reusing the stored features of {len(found)} subject{'s' * (len(found) > 1)}: "
                f"{settings.window:g} s windows at {settings.rate:g} Hz."
            )
        for recording in wanted:
            if recording.subject in self.stored:
                _check_samples(recording)
        size = sum(
            4 * r.segments.total / settings.step * len(feature_columns(r, settings)) for r in wanted
        )
        with tempfile.TemporaryDirectory(prefix="ictal-") as folder:
            computed: Sequence[Windows]
            if size > _MEMORY:
                computed = extract_into(WindowStore(Location(folder)), wanted, settings, executor)
            else:
                computed = extract(wanted, settings, executor)
            found |= {windows.recording.subject: windows for windows in computed}
            yield [found[recording.subject] for recording in recordings]

    def _reused(self, recording: Recording, settings: FeatureSettings) -> Windows | None:
        stored = self.stored.get(recording.subject)
        if stored is None:
            return None
        held = replace(stored.settings, rate=stored.rate, pairs=settings.pairs)
        needed = set(feature_columns(recording, settings))
        if held != settings or not needed <= set(stored.columns):
            return None
        if not is_patched(stored) and is_current(stored):
            return None
        # Columns without a name are ones that no model can ask for.
        columns = [column if column in needed else "" for column in stored.columns]
        return replace(stored, recording=recording, columns=columns)


def _check_samples(recording: Recording) -> None:
    if not has_samples(recording):
        raise IctalError(
            f"The stored features of {recording.subject} were made with other settings, and its "
            "recordings have moved; name the recordings, or keep to the stored window, step, rate "
            "and pairs."
        )


def read_truths(
    table: pd.DataFrame, source: object, recordings: Sequence[Recording]
) -> list[Truth]:
    """Each recording's labels, among which there must be a seizure."""
    truths = [Truth.of(table, recording.subject) for recording in recordings]
    if not any(len(truth.seizures) for truth in truths):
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


@dataclass(frozen=True)
class Examples(Sample):
    """A sample, with the windows that it was drawn from."""

    windows: Usable

    @property
    def subject(self) -> str:
        return self.windows.recording.subject


def usable_windows(subjects: Sequence[Windows], truths: Sequence[Truth]) -> list[Usable]:
    """The labels have the last word on what is a brain, and on what is status epilepticus."""
    usable = [Usable.of(windows) for windows in subjects]
    dead = []
    for windows, truth in zip(usable, truths, strict=True):
        lost = [fault for fault in windows.faults if fault.problem == "no signal"]
        before = truth.seizures.starts - SAMPLING.margin, truth.seizures.stops + SAMPLING.margin
        own = (times_of(f for f in lost if f.channel == name) for name in windows.recording.names)
        dead += np.all([times.overlap(*before) > 0 for times in own], axis=0).tolist()
    if np.mean(dead) > 0.5:
        usable = [Usable.of(windows, white_is_signal=True) for windows in subjects]
    for windows, truth in zip(usable, truths, strict=True):
        windows.status = truth.seizures[truth.seizures.durations >= STATUS_SECONDS]
    return usable


def gather_examples(
    windows: Usable, truth: Truth, layout: Layout, recipe: Recipe, until: float = math.inf
) -> Examples:
    """Read the days that hold a subject's sampled stretches, each once."""
    recording, window, scaling = windows.recording, windows.settings.window, recipe.standardisation
    stretches = choose_stretches(
        recording.segments,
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
        baseline = scaling.baseline(*reference, windows, layout, named=bool(recipe.baseline))
        stretch = holding(stretches, time, window)
        kept = stretch >= 0
        inputs = layout.gather(values[kept], windows.columns)
        days.append(SampledDay(time[kept], inputs, stretch[kept], baseline))
    return Examples(truth, window, stretches, days, windows)
