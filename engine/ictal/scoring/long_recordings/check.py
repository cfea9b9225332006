"""Step 3: does a candidate look like a seizure?"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logit

from ictal.scoring.long_recordings.shape import INPUTS, Look
from ictal.scoring.long_recordings.sizes import quantile_of_known

#: This quantile of the windows stands for a candidate, since a seizure may begin without a shape.
_QUANTILE = 0.85
#: Where the knots lie, in standard deviations from the mean in training.
KNOTS = (-3.0, -1.0, 0.5, 2.0, 4.0)
#: Seconds. A shorter rhythm has had no time to change.
_STEADY = 13.0
#: Seconds. A shorter candidate is three windows or fewer.
_SHORT = 18.0
#: The classifier's log odds at which the bar is 0, and the probability past which it falls no more.
_SURE, _SUREST = 4.5, 0.998


@dataclass(frozen=True)
class ShapeCheck:
    """A candidate passes if its most seizure-like windows' log odds are above a bar.

    The bar is `caution` where the classifier gives even odds, and falls as that grows surer. It is
    a quarter of that higher for a short candidate, which two unlucky windows can make.

    The log odds are `weights` times two kinds of term. Each input has a broken line through its
    `knots`, since spikiness, say, is evidence only up to a point. Each of the `units` is the tanh
    of a weighted sum and a bias, since a rhythm means one thing in muscle and another in spikes.

    A candidate must also last `unbroken` seconds without a pause, unless it is long, and must not
    be a train at the rate of licking that varies by less than `drift`.
    """

    knots: tuple[tuple[float, ...], ...]
    units: tuple[tuple[float, ...], ...]
    weights: tuple[float, ...]
    intercept: float
    unbroken: float = 8.5
    drift: float = 0.03
    caution: float = 2.0

    @cached_property
    def identity(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()[:16]

    def log_odds(self, inputs: np.ndarray) -> np.ndarray:
        return self.terms(inputs) @ self._arrays[2] + self.intercept

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        units = np.reshape(self.units, (-1, len(INPUTS) + 1))
        return np.array(self.knots), units, np.array(self.weights)

    def standard(self, inputs: np.ndarray) -> np.ndarray:
        """In standard deviations from the mean in training, and no further than the knots."""
        first, last = self._arrays[0][:, [0, -1]].T
        return KNOTS[0] + np.ptp(KNOTS) * ((inputs - first) / (last - first)).clip(0, 1)

    def terms(self, inputs: np.ndarray) -> np.ndarray:
        """(windows, terms): how far each input is along each piece of its line, then the units."""
        knots, units, _ = self._arrays
        along = ((inputs[..., None] - knots[:, :-1]) / np.diff(knots)).clip(0, 1)
        hidden = np.tanh(self.standard(inputs) @ units[:, :-1].T + units[:, -1])
        return np.hstack([along.reshape(len(inputs), -1), hidden])

    def examine(self, channels: Iterable[list[Look]]) -> tuple[str, float]:
        """What rules a candidate out, if anything, and its best channel's `margin`.

        Each channel has a look at each piece. They are taken, clearest first, until one is sure.
        """
        best = -np.inf
        for number, looks in enumerate(channels):
            if number == 0:
                unbroken = max(look.unbroken for look in looks)
                if unbroken < self.unbroken:
                    return "only brief bursts", 0.0
                if unbroken >= _STEADY and max(look.drift for look in looks) < self.drift:
                    return "a rhythm that never changes", 0.0
            if (best := max(best, self.margin(looks))) > 1.25 * self.caution:
                break
        return "", round(best, 3)

    def bar(self, confidence: float, seconds: float) -> float:
        """The margin that a candidate needs, given the classifier's highest probability in it."""
        sure = logit(np.clip(confidence, 0.5, _SUREST))
        return float(self.caution * (1 - sure / _SURE + (0.25 if seconds < _SHORT else 0)))

    def margin(self, looks: list[Look]) -> float:
        """The best piece's log odds, less an allowance for having had several tries."""
        best = max(quantile_of_known(self.log_odds(look.inputs), _QUANTILE) for look in looks)
        return float(best - np.log(len(looks)))
