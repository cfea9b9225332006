"""The held-out windows on a model's first principal components, and what those are made of."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ictal.intervals import DAY
from ictal.scoring.training.parameters import SHOWN_AXES
from ictal.scoring.validation.trials import Scored

_MOST_POINTS = 3000  # of each class
_LONGEST_SHOWN = 300.0  # seconds of a seizure
#: A feature is in the first class that has a word of its name.
_CLASSES = {
    "relative band power": ("relative_power", "spectral_edge"),
    "band power": ("power",),
    "amplitude": ("rms", "coastline", "hjorth_activity", "nonlinear_energy"),
    "entropy": ("entropy",),
    "spikes and HFOs": ("spikes", "hfo"),
    "correlation and coherence": ("max_correlation", "coherence"),
    "phase synchrony": ("phase_sync",),
    "waveform shape": ("",),
}


class Components(NamedTuple):
    points: pd.DataFrame  # subject, time, ictal, probability, pc1...
    loadings: pd.DataFrame  # input, class, weight, pc1...
    example: pd.DataFrame  # like the points: every tested window in and around one seizure


def feature_class(feature: str) -> str:
    return next(name for name, words in _CLASSES.items() if any(w in feature for w in words))


class Example(NamedTuple):
    """A labelled seizure, and the time that is shown around it."""

    scored: Scored
    onset: float
    offset: float

    @property
    def shown(self) -> tuple[float, float]:
        length = min(self.offset - self.onset, _LONGEST_SHOWN)
        around, end = max(length, 6 * self.scored.length), self.scored.windows.recording.duration
        return max(self.onset - around, 0.0), min(self.onset + length + around, end)


def typical_seizure(scored: Sequence[Scored]) -> Example:
    """The one in the middle by its windows' mean probability, so that it flatters no model."""
    rated = []
    for each in scored:
        seizures = each.trial.truth.seizures
        owners = seizures.index(each.time[each.ictal] + each.length / 2)
        for number, mean in pd.Series(each.probability[each.ictal]).groupby(owners).mean().items():
            rated.append((mean, Example(each, seizures.starts[number], seizures.stops[number])))
    return sorted(rated, key=lambda pair: pair[0])[(len(rated) - 1) // 2][1]


def project(
    scored: Sequence[Scored], example: Example, period: tuple[float, float] | None
) -> Components:
    """On the first model's axes, or, if its file holds none, on those of the windows drawn."""
    model, rng = scored[0].model, np.random.default_rng(0)
    most = max(_MOST_POINTS // len(scored), 1)
    drawn = [_rows(own, _sample(own, most, rng), period) for own in scored if len(own.time)]
    standard = np.concatenate([values for _, values in drawn]).astype(np.float64)
    centre = standard.mean(axis=0)
    standard -= centre
    axes = np.array(model.training.get("axes", ()), dtype=np.float64)
    if axes.shape != (SHOWN_AXES, standard.shape[1]):
        axes = np.linalg.eigh(standard.T @ standard)[1].T[::-1][:SHOWN_AXES]
    names = [f"pc{number}" for number in range(1, len(axes) + 1)]
    points = pd.concat([table for table, _ in drawn], ignore_index=True)
    points[names] = standard @ axes.T
    layout = model.layout
    classes = ["your own" if kind in layout.extra else feature_class(kind) for kind in layout.kinds]
    weights = np.nan if model.foreign else model.weights
    loadings = pd.DataFrame({"input": layout.names, "class": classes, "weight": weights})
    loadings[names] = axes.T
    around = np.arange(*example.scored.time.searchsorted(example.shown))
    course, values = _rows(example.scored, around, period)
    course[names] = (values - centre) @ axes.T
    return Components(points, loadings, course)


def _sample(scored: Scored, most: int, rng: np.random.Generator) -> np.ndarray:
    """Some windows of each class."""
    sides = scored.ictal, scored.judged & ~scored.ictal
    return np.sort(np.concatenate([rng.permutation(np.flatnonzero(s))[:most] for s in sides]))


def _rows(
    scored: Scored, picks: np.ndarray, period: tuple[float, float] | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """These windows, and their standardised inputs; of several channels, the most ictal one."""
    model = scored.model
    wanted, windows, layout = scored.time[picks], scored.windows, model.layout
    rows = [np.empty((0, len(layout.kinds)), np.float32)]
    for day in np.unique(wanted // DAY).astype(int).tolist():
        time, values = windows.read(day * DAY, (day + 1) * DAY)
        kept, baseline = np.isin(time, wanted), model.baseline(windows, day, period)
        inputs = layout.gather(values[kept], windows.columns)
        standard, live = layout.fill(
            model.standardisation.apply(time[kept], inputs, baseline, layout)
        )
        log_odds = model.weigh(standard)
        if layout.channels is None:
            log_odds[~live] = -np.inf
        rows.append(standard[np.arange(len(standard)), log_odds.argmax(axis=1)])
    table = pd.DataFrame(
        {
            "subject": scored.trial.subject,
            "time": wanted,
            "ictal": scored.ictal[picks],
            "probability": scored.probability[picks],
        }
    )
    return table, np.concatenate(rows)
