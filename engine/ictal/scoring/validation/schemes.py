"""What each validation scheme trains on, and what it holds out (Fumeaux et al. 2020)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ictal.errors import IctalError, warn
from ictal.intervals import Intervals
from ictal.results.windows import HOUR, Windows
from ictal.scoring.layout import Layout
from ictal.scoring.training.examples import Examples, gather_examples
from ictal.scoring.training.recipe import Recipe
from ictal.scoring.training.stretches import SAMPLING, Stretch, Truth
from ictal.scoring.usable import Usable
from ictal.scoring.validation.scored import Trial

SCHEMES = {
    "pooled": "a random 20% of the seizures and of the seizure-free stretches",
    "continuous": "each subject's last {hours:g} h up to and including its last seizure",
    "leave-one-out": "each subject in turn",
    "external": "every window of recordings other than those that the model was trained on",
}
POOLED_SHARE = 0.2
CONTINUOUS_HOURS = 24.0

Subject = tuple[Usable, Truth]


class Split(NamedTuple):
    training: list[Examples]
    tests: list[tuple[Usable, Trial]]


def whole_trial(windows: Windows, truth: Truth) -> Trial:
    recording = windows.recording
    return Trial(recording.subject, truth, [Stretch(0.0, recording.duration)])


def leave_one_out(subjects: Sequence[Subject], layout: Layout, recipe: Recipe) -> list[Split]:
    examples = [gather_examples(*subject, layout, recipe) for subject in subjects]
    return [
        Split(examples[:index] + examples[index + 1 :], [(subject[0], whole_trial(*subject))])
        for index, subject in enumerate(subjects)
    ]


def pooled(subjects: Sequence[Subject], layout: Layout, recipe: Recipe) -> list[Split]:
    examples = [gather_examples(*subject, layout, recipe) for subject in subjects]
    rng, held = np.random.default_rng(recipe.seed), set()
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


def continuous(
    subjects: Sequence[Subject], layout: Layout, recipe: Recipe, hours: float
) -> list[Split]:
    """Training sees only the past: what follows the held-out time is not used at all."""
    split, untrained = Split([], []), []
    for windows, truth in subjects:
        recording = windows.recording
        last = truth.seizures.stops[-1] + SAMPLING.margin if len(truth.seizures) else np.inf
        stop = min(float(last), recording.duration)
        start = max(stop - hours * HOUR, 0.0)
        near = truth.seizures.widen(SAMPLING.margin, SAMPLING.margin)
        if (cut := near.index(start)) >= 0:
            start = max(float(near.starts[cut]), 0.0)  # no seizure lies on both sides
        split.tests.append((windows, Trial(recording.subject, truth, [Stretch(start, stop)])))
        if start:
            split.training.append(gather_examples(windows, truth, layout, recipe, until=start))
        else:
            untrained.append(recording.subject)
    if not any(each.seizures for each in split.training):
        shortest = min(windows.recording.duration for windows, _ in subjects) / HOUR
        raise IctalError(
            f"Holding out each subject's last {hours:g} h leaves no seizure to train on; hold out "
            f"less, such as --held-out-hours {min(shortest, hours) / 3:.2g}, or change --scheme."
        )
    if untrained:
        warn(
            f"The last {hours:g} h are all that there is of {', '.join(untrained)}, which the "
            "model therefore meets as new subjects."
        )
    return [split]


def _with_margins(stretches: list[Stretch], held: list[int]) -> list[Stretch]:
    """The held-out stretches, each seizure with the time around it that nothing is trained on."""
    tested = [stretches[index] for index in held]
    seizures = Intervals.of(stretch[:2] for stretch in tested if stretch.ictal)
    taken = Intervals.of(stretch[:2] for stretch in stretches) | Intervals(-np.inf, 0)
    margins = seizures.widen(SAMPLING.margin, SAMPLING.margin) - taken
    return sorted(tested + [Stretch(*margin) for margin in margins])
