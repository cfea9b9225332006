"""The Epileptogenicity Index: the channels whose energy moves to fast rhythms first and most.

Bartolomei, Chauvel and Wendling 2008 (Brain 131:1818), as Gascoigne et al. apply it.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ictal.localisation.clip import Clip, Onset
from ictal.localisation.parameters import Epileptogenicity


@dataclass(frozen=True, eq=False)
class EpileptogenicityMap:
    """Each channel's energy ratio, and the Page–Hinkley sum U that watches it."""

    parameters: Epileptogenicity
    latest: float
    times: np.ndarray  # (windows,)
    ratios: np.ndarray  # (channels, windows)
    sums: np.ndarray  # (channels, windows)

    @property
    def scores(self) -> np.ndarray:
        """How far U has risen above its lowest value so far."""
        return self.sums - np.minimum.accumulate(self.sums, axis=1)

    def onset(self, threshold: float | None = None) -> Onset:
        """`threshold` is λ, the rise of U that sounds the alarm."""
        rule, windows = self.parameters, np.arange(len(self.times))
        above = self.scores > (rule.alarm if threshold is None else threshold)
        alarmed = above.any(axis=1)
        if not alarmed.any():
            return Onset.none(np.zeros(len(above)), "no channel sounds the alarm")
        until_alarm = windows <= above.argmax(axis=1)[:, None]
        detected = np.where(until_alarm, self.sums, np.inf).argmin(axis=1)
        detected = np.minimum(detected, max(len(windows) - rule.horizon, 0))
        ahead = (windows >= detected[:, None]) & (windows < detected[:, None] + rule.horizon)
        began = self.times[detected]
        delay = np.where(alarmed, began - began[alarmed].min(), np.inf)
        index = np.mean(self.ratios, axis=1, where=ahead) / (delay + rule.tau)
        index /= index.max()
        time = float(began[index.argmax()])
        if time > self.latest:
            return Onset.none(index, f"the first change comes late, at {time:+g} s")
        return Onset(time, np.where(index > rule.threshold, began, np.nan), index)


def epileptogenicity_map(
    clip: Clip, parameters: Epileptogenicity, latest: float
) -> EpileptogenicityMap:
    times, slow, fast = _energies(clip, (parameters.start, clip.end), parameters)
    if parameters.uses_baseline:
        _, slow_before, fast_before = _energies(clip, parameters.baseline, parameters)
        usual = np.median(slow_before, axis=1, keepdims=True)
        ratios = _turned_ratios(slow, fast, usual, parameters)
    else:
        ratios = fast / slow
    if parameters.fixed_baseline:
        before = _turned_ratios(slow_before, fast_before, usual, parameters)
        expected = before.mean(axis=1, keepdims=True)
    else:
        expected = np.cumsum(ratios, axis=1) / np.arange(1, len(times) + 1)
    if not parameters.per_channel:
        expected = expected.mean(axis=0, keepdims=True)
    sums = np.cumsum(ratios - expected - parameters.bias, axis=1)
    return EpileptogenicityMap(parameters, latest, times, ratios, sums)


def _energies(
    clip: Clip, period: tuple[float, float], parameters: Epileptogenicity
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The windows' times, θ + α and β + γ."""
    windows = clip.windows(period, parameters)
    powers = windows.band_powers(list(pairwise(parameters.edges)))
    slow = np.maximum(powers[..., :2].sum(axis=2), np.finfo(np.float32).tiny)
    return windows.times, slow, powers[..., 2:].sum(axis=2)


def _turned_ratios(
    slow: np.ndarray, fast: np.ndarray, usual: np.ndarray, parameters: Epileptogenicity
) -> np.ndarray:
    """The energy ratio, blind to a fall of the slow bands or raised by their rise."""
    ratios = fast / (slow if parameters.decrements else np.maximum(slow, usual))
    return ratios + np.maximum(slow / usual - 1, 0) if parameters.low_frequencies else ratios
