"""The Low Entropy Map: the channels whose power rises while few others' does.

The principle is Vila-Vidal et al. 2020's, and the bands, baseline and two thresholds are as
Gascoigne et al. give them. The rest is our own reading, which docs/departures.md sets out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ictal.errors import counted
from ictal.localisation.clip import TOLERANCE, Clip, Onset
from ictal.localisation.parameters import Band, LowEntropy, carried


@dataclass(frozen=True, eq=False)
class LowEntropyMap:
    """Each channel's mean score m in each pair of a band and a nested window [0, T]."""

    parameters: LowEntropy
    bands: list[Band]
    times: np.ndarray  # (windows,): T
    means: np.ndarray  # (channels, bands, windows)
    lasting: np.ndarray | bool = True  # the same shape: a lasting change began within the window

    @property
    def scores(self) -> np.ndarray:
        """(channels, windows): m in the band where it is highest."""
        return self.means.max(axis=1)

    @cached_property
    def activation(self) -> np.ndarray:
        """(bands, windows): the global activation, Σm² / Σm over the channels with m > 0."""
        raised = np.maximum(self.means, 0)
        total = raised.sum(axis=0)
        return (raised**2).sum(axis=0) / np.where(total > 0, total, 1)

    @cached_property
    def entropy(self) -> np.ndarray:
        """(bands, windows): the activation entropy of the histogram of m."""
        shares = self._counts / len(self.means)
        return -np.sum(shares * np.log(np.where(shares > 0, shares, 1)), axis=0)

    def onset(self, threshold: float | None = None) -> Onset:
        """`threshold` is the limit on the entropy."""
        apart = self._apart(threshold)
        onset = self._onset(apart & self.lasting, self.means)
        if aside := int(apart.any(axis=(1, 2)).sum() - onset.channels.sum()):
            reason = f"set aside {counted(aside, 'channel')} that stood out with no lasting rise"
            return onset._replace(reason=reason)
        return onset

    def band_onsets(self) -> list[Onset]:
        named = self._apart(None) & self.lasting
        return [self._onset(named[:, [b]], self.means[:, [b]]) for b in range(len(self.bands))]

    @cached_property
    def _bins(self) -> np.ndarray:
        count, width = self.parameters.bins, np.ptp(self.means, axis=0)
        places = (self.means - self.means.min(axis=0)) / np.where(width > 0, width, 1)
        return np.minimum((places * count).astype(np.int64), count - 1)

    @cached_property
    def _counts(self) -> np.ndarray:
        return np.stack([(self._bins == b).sum(axis=0) for b in range(self.parameters.bins)])

    def _apart(self, limit: float | None) -> np.ndarray:
        """(channels, bands, windows): in an accepted pair, and in a bin above the fullest."""
        rule = self.parameters
        least = max(np.percentile(self.activation, rule.percentile), rule.activation)
        focal = self.entropy < (rule.entropy if limit is None else limit)
        return (self.activation > least) & focal & (self._bins > self._counts.argmax(axis=0))

    def _onset(self, named: np.ndarray, means: np.ndarray) -> Onset:
        scores, when = means.max(axis=(1, 2)), named.max(axis=1)
        if not when.any():
            return Onset.none(scores, "no rise in power is both strong and focal")
        began = np.where(when.any(axis=1), self.times[when.argmax(axis=1)], np.nan)
        return Onset(float(np.nanmin(began)), began, scores)


def low_entropy_map(clip: Clip, parameters: LowEntropy) -> LowEntropyMap:
    bands = carried(parameters.edges, clip.recorded_rate)
    if not parameters.low_frequencies:
        bands = [band for band in bands if np.mean(band) >= parameters.slow]
    ends = nested_windows(parameters, clip.end)
    baseline = parameters.reference_period
    envelopes = clip.envelopes(
        bands, (baseline[0], ends[-1]), parameters.order, parameters.envelope_rate
    )
    powers, usual = envelopes.means(ends), envelopes.usual(baseline, parameters.per_channel)
    means = []
    for (low, high), power, (centre, spread) in zip(bands, powers, usual, strict=True):
        if parameters.decrements:  # A fall to 1/k of the usual counts as a rise to k times it.
            mirrored = centre**2 / np.maximum(power, np.finfo(np.float32).tiny)
            steady = (high - low) * ends >= parameters.cycles
            power = np.where(steady, np.maximum(power, mirrored), power)
        means.append((power - centre) / np.where(spread > 0, spread, np.inf))
    before, during = envelopes.seconds(baseline), envelopes.seconds((0, ends[-1]))
    lasting = lasting_changes(before, during, ends, parameters)
    return LowEntropyMap(parameters, bands, ends, np.stack(means, axis=1), lasting)


def lasting_changes(
    before: np.ndarray, during: np.ndarray, ends: np.ndarray, rule: LowEntropy
) -> np.ndarray | bool:
    """(channels, bands, windows): whether a span of changed seconds begins within each window.

    `before` and `during` are (channels, bands, seconds) of power. Some pairs always pass the
    percentile, and without this they name a channel that is always stronger than the pooled
    baseline, or one whose spike or splice fills the shortest windows.
    """
    if not rule.rise:
        return True
    low, high = np.percentile(before, [25, 75], axis=2, keepdims=True)
    changed = during > rule.rise * high
    if rule.decrements:
        changed |= during < low / rule.rise
    spans = sliding_window_view(changed, min(rule.span, during.shape[2]), axis=2)
    begun = np.logical_or.accumulate(spans.mean(axis=3) >= rule.share - TOLERANCE, axis=2)
    return begun[..., np.minimum(np.ceil(ends).astype(np.intp), begun.shape[2]) - 1]


def nested_windows(rule: LowEntropy, end: float) -> np.ndarray:
    """Where each window ends: finely spaced near the marked onset, and none after the seizure."""
    fine = np.arange(rule.fine_step, rule.fine_until + TOLERANCE, rule.fine_step)
    coarse = np.arange(rule.fine_until, rule.longest + TOLERANCE, rule.coarse_step)[1:]
    ends = np.r_[fine, coarse].round(6)
    return ends[ends <= min(rule.longest, end) + TOLERANCE]


def lowest_entropy(channels: int) -> float:
    """The entropy of one channel apart from all the others."""
    return math.log(channels) - (1 - 1 / channels) * math.log(channels - 1)
