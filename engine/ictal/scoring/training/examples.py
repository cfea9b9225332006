"""One subject's training windows, and the rows of a design matrix that they become."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ictal.results.quality import times_of
from ictal.results.seizures import STATUS_SECONDS
from ictal.results.windows import DAY, Windows
from ictal.scoring.layout import Layout
from ictal.scoring.standardisation import Baseline, Standardisation
from ictal.scoring.training.recipe import Recipe
from ictal.scoring.training.stretches import SAMPLING, Stretch, Truth, choose_stretches, holding
from ictal.scoring.usable import Usable

#: A channel shows a seizure if its line length rises by this share of the clearest channel's rise.
_INVOLVED = 0.5


class Day(NamedTuple):
    """The sampled windows of one day."""

    time: np.ndarray
    inputs: np.ndarray  # (windows, rows, inputs), as stored
    stretch: np.ndarray
    baseline: Baseline


@dataclass(frozen=True)
class Examples:
    """A subject's stretches and their windows. `dropped` stretches take no part in training."""

    windows: Usable
    truth: Truth
    stretches: list[Stretch]
    days: list[Day]
    dropped: frozenset[int] = frozenset()

    @property
    def subject(self) -> str:
        return self.windows.recording.subject

    @property
    def seizures(self) -> list[Stretch]:
        return [s for i, s in enumerate(self.stretches) if s.ictal and i not in self.dropped]

    def without(self, stretches: Sequence[int]) -> Examples:
        days = []
        for day in self.days:
            kept = ~np.isin(day.stretch, stretches)
            days.append(Day(day.time[kept], day.inputs[kept], day.stretch[kept], day.baseline))
        return replace(self, days=days, dropped=frozenset(stretches))


class Rows(NamedTuple):
    """A row a window for a montage model, and a row a window and channel otherwise."""

    values: np.ndarray  # (rows, inputs), standardised and finite
    ictal: np.ndarray
    subject: np.ndarray  # an index into the examples
    stretch: np.ndarray  # numbered across subjects
    time: np.ndarray
    stands_for: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        """Subjects weigh equally."""
        return 1 / np.bincount(self.subject)[self.subject]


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
        recording, truth, window, until=until, all_windows=recipe.all_windows, seed=recipe.seed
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
        days.append(Day(time[kept], inputs, stretch[kept], baseline))
    return Examples(windows, truth, stretches, days)


def days_of(stretches: Sequence[Stretch]) -> list[int]:
    """The 24 h blocks that the stretches touch."""
    return sorted(
        {d for s in stretches for d in range(int(s.start // DAY), math.ceil(s.stop / DAY))}
    )


def design_rows(examples: Sequence[Examples], scaling: Standardisation, layout: Layout) -> Rows:
    """Standardise every live window."""
    most = sum(math.prod(day.inputs.shape[:2]) for each in examples for day in each.days)
    values = np.empty((most, len(layout.kinds)), np.float32)
    parts, filled, first_stretch = [], 0, 0
    for subject, each in enumerate(examples):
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
        involved[inside] = rise >= min(_INVOLVED * rise.max(), rise.max())
    return involved
