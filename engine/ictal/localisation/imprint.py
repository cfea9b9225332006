"""Imprint: the channels that first stay far from their own baseline, in any direction.

Gascoigne et al., arXiv 2410.13466.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ictal.localisation.clip import MAD_SCALE, TOLERANCE, Clip, ClipWindows, Onset, mad_score
from ictal.localisation.parameters import Imprint, carried


@dataclass(frozen=True, eq=False)
class ImprintMap:
    """Each channel's distance from its baseline in each window of the search."""

    parameters: Imprint
    latest: float
    times: np.ndarray  # (windows,)
    scores: np.ndarray  # (channels, windows), in MADs; NaN for a baseline without spread
    features: np.ndarray  # (channels, windows, features)
    baseline: np.ndarray  # (channels, baseline windows, features)

    @cached_property
    def decremental(self) -> np.ndarray:
        """(channels, windows): most features have fallen, and none has risen far."""
        rule, scores = self.parameters, mad_score(self.features, self.baseline)
        fallen = (scores < rule.decrement_below).sum(axis=2) >= rule.decrement_features
        return fallen & ~(scores > rule.decrement_above).any(axis=2)

    def onset(self, threshold: float | None = None, *, decrements: bool | None = None) -> Onset:
        rule = self.parameters
        abnormal = self.scores >= (rule.threshold if threshold is None else threshold)
        if not (rule.decrements if decrements is None else decrements):
            abnormal &= ~self.decremental
        span = round(rule.span / rule.step)
        ictal = ictal_windows(abnormal, span, math.ceil(rule.share * span - TOLERANCE))
        began = np.where(ictal.any(axis=1), self.times[ictal.argmax(axis=1)], np.inf)
        time = float(began.min())
        scores = self._median_score(time if time <= self.latest else 0.0)
        if math.isinf(time):
            return Onset.none(scores, "no channel stays abnormal for long enough")
        if np.nanmax(self.scores) < rule.peak:
            return Onset.none(scores, f"no score reaches {rule.peak:g}")
        if time > self.latest:
            return Onset.none(scores, f"the first change comes late, at {time:+g} s")
        return Onset(time, np.where(began <= time + rule.spread + TOLERANCE, began, np.nan), scores)

    def _median_score(self, start: float) -> np.ndarray:
        inside = (self.times >= start) & (self.times < start + self.parameters.span)
        return np.median(self.scores[:, inside], axis=1)


def imprint_map(clip: Clip, parameters: Imprint, latest: float) -> ImprintMap:
    windows = clip.windows((parameters.baseline[0], clip.end), parameters)
    bands = carried(parameters.edges, clip.recorded_rate)
    measures = np.dstack([windows.line_length(), windows.variance(), windows.band_powers(bands)])
    features = compared = np.log(np.maximum(measures, np.finfo(np.float32).tiny))
    if not parameters.low_frequencies:  # A slow rhythm raises line length and variance as well.
        compared = features[..., 2:][..., np.mean(bands, axis=1) >= parameters.slow]

    baseline = windows.within(parameters.baseline)
    search = windows.times > parameters.baseline[1] + TOLERANCE
    if parameters.fixed_baseline:
        scores = distance_scores(compared[:, search], compared[:, baseline], parameters)
    else:
        scores = _moving_scores(compared, windows, search, parameters)
    times = windows.times[search]
    return ImprintMap(parameters, latest, times, scores, features[:, search], features[:, baseline])


def _moving_scores(
    features: np.ndarray, windows: ClipWindows, search: np.ndarray, rule: Imprint
) -> np.ndarray:
    """The baseline follows the search, a few seconds at a time."""
    start, stop = rule.baseline
    shifts = np.floor((windows.times - stop) / rule.refit) * rule.refit
    return np.hstack(
        [
            distance_scores(
                features[:, search & (shifts == shift)],
                features[:, windows.within((start + shift, stop + shift))],
                rule,
            )
            for shift in np.unique(shifts[search])
        ]
    )


def distance_scores(features: np.ndarray, baseline: np.ndarray, rule: Imprint) -> np.ndarray:
    """The MAD score of the squared Mahalanobis distance to a baseline cleared of its outliers."""
    shape = features.shape
    if not rule.per_channel:
        features, baseline = features.reshape(1, -1, shape[2]), baseline.reshape(1, -1, shape[2])
    first_fit = _distances(baseline, baseline, np.ones(baseline.shape[:2], bool))
    kept = ~(mad_score(first_fit, first_fit) >= rule.outlier)
    usual = _distances(baseline, baseline, kept)
    centre = _median_of(usual, kept)
    spread = MAD_SCALE * _median_of(np.abs(usual - centre), kept)
    scores = (_distances(features, baseline, kept) - centre) / np.where(spread > 0, spread, np.nan)
    return scores.reshape(shape[:2])


def ictal_windows(abnormal: np.ndarray, span: int, needed: int) -> np.ndarray:
    """Windows that begin, end or centre a span that holds `needed` abnormal windows."""
    counts = np.pad(np.cumsum(abnormal, axis=1), ((0, 0), (1, 0)))
    windows = np.arange(abnormal.shape[1])
    ictal = np.zeros_like(abnormal)
    for before in (0, span - 1, (span - 1) // 2):
        first, stop = np.clip([windows - before, windows - before + span], 0, len(windows))
        ictal |= counts[:, stop] - counts[:, first] >= needed
    return ictal


def _distances(features: np.ndarray, baseline: np.ndarray, kept: np.ndarray) -> np.ndarray:
    weights, count = kept[:, None, :].astype(np.float64), kept.sum(axis=1)[:, None, None]
    mean = weights @ baseline / count
    centred = baseline - mean
    covariance = (centred.mT * weights) @ centred / (count - 1)
    offsets = features - mean
    return np.einsum("cwf,cwf->cw", offsets @ np.linalg.pinv(covariance, hermitian=True), offsets)


def _median_of(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    ordered, count = np.sort(np.where(kept, values, np.inf)), kept.sum(axis=1, keepdims=True)
    middle = np.take_along_axis(ordered, np.hstack([(count - 1) // 2, count // 2]), axis=1)
    return middle.mean(axis=1, keepdims=True)
