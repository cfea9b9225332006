"""Gascoigne et al. (arXiv 2410.13466) from top to bottom: three answers, and why they differ.

1. Preprocess the minutes around a seizure.
2. Find its onset channels three ways (imprint.py, epileptogenicity.py and low_entropy.py).
3. Say how far two sets of channels agree.
4. Take the measures at the decision points, where the methods part ways.
5. Across seizures: regions, consensus, concordance and the tests of those measures.

Times are seconds from the marked onset.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ictal.localisation.clip import TOLERANCE, Clip, ClipWindows, Onset, mad_score
from ictal.localisation.epileptogenicity import EpileptogenicityMap, epileptogenicity_map
from ictal.localisation.imprint import ImprintMap, imprint_map
from ictal.localisation.low_entropy import LowEntropyMap, low_entropy_map
from ictal.localisation.parameters import (
    FEWEST_FOR_EFFECT,
    Comparison,
    Parameters,
    Period,
    Preprocessing,
)
from ictal_kernels.backends import Array
from ictal_kernels.bands import common_median
from ictal_kernels.filters import butterworth, notch
from ictal_kernels.resampling import resample

#: Given a kernel's definition, the version of it to run.
Kernels = Callable[[Any], Callable[..., Array]]

# 1. Preprocessing


def filtered(
    samples: Array, first: int, rate: float, wanted: range, rule: Preprocessing, kernel: Kernels
) -> Array:
    """From samples that begin at number `first`, the `wanted` ones at the common rate and band."""
    if rate != rule.rate:
        samples = kernel(resample)(samples, first, rate, rule.rate, wanted)
    if rule.mains:
        samples = kernel(notch)(samples, rule.rate, rule.mains)
    return butterworth(samples, rule.rate, *rule.band, rule.order)


def referenced(samples: Array, kernel: Kernels) -> Array:
    """Every channel less the median over channels."""
    return samples - kernel(common_median)(samples)


# 2. One seizure's onset, three ways


class Maps(NamedTuple):
    """The chosen methods' scores, from which an onset follows at any threshold."""

    imprint: ImprintMap | None
    ei: EpileptogenicityMap | None
    lem: LowEntropyMap | None


class ScoreMap(NamedTuple):
    times: np.ndarray  # (windows,)
    scores: np.ndarray  # (channels, windows)


class Localisation(NamedTuple):
    """All that is found in one seizure. The dictionaries are by method."""

    channels: list[str]
    onsets: dict[str, Onset]
    scans: dict[str, list[Onset]]  # at each threshold of `Parameters.scan`
    decremental: np.ndarray  # Imprint's onset channels that begin with an electrodecrement
    measures: list[Measure]
    maps: dict[str, ScoreMap]
    faults: Sequence[Any]  # as the clip has them


def localise(clip: Clip, parameters: Parameters) -> Localisation:
    maps = score_maps(clip, parameters)
    chosen = {name: getattr(maps, name) for name in parameters.methods}
    onsets = {name: found.onset() for name, found in chosen.items()}
    scans = {
        name: [found.onset(threshold) for threshold in parameters.scan(name)]
        for name, found in chosen.items()
    }
    decremental = np.zeros(len(clip.channels), bool)
    if maps.imprint:
        decremental = decremental_channels(maps.imprint, onsets["imprint"], parameters.comparison)
    measures = list(decision_points(clip, maps, onsets, decremental, parameters))
    scores = {name: ScoreMap(m.times, m.scores.astype(np.float32)) for name, m in chosen.items()}
    return Localisation(clip.channels, onsets, scans, decremental, measures, scores, clip.faults)


def score_maps(clip: Clip, parameters: Parameters) -> Maps:
    chosen, latest = parameters.methods, parameters.timing.latest
    return Maps(
        imprint_map(clip, parameters.imprint, latest) if "imprint" in chosen else None,
        epileptogenicity_map(clip, parameters.ei, latest) if "ei" in chosen else None,
        low_entropy_map(clip, parameters.lem) if "lem" in chosen else None,
    )


# 3. Agreement between sets of channels, each a boolean vector


def share(of: np.ndarray, also_in: np.ndarray) -> float:
    """|A ∩ B| / |A|, undefined for an empty A."""
    return float(also_in[of].mean()) if of.any() else np.nan


def overlap(a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
    """The share of A in B and of B in A, both undefined if either is empty."""
    return (share(a, b), share(b, a)) if a.any() and b.any() else (np.nan, np.nan)


def overlap_class(shares: tuple[float, float], rule: Comparison) -> str:
    if np.isnan(shares).any():
        return "undefined"
    if min(shares) > rule.similar:
        return "similar"
    return "minimal" if max(shares) < rule.minimal else "partial"


def kappas(sets: np.ndarray) -> np.ndarray:
    """Cohen's κ between every two rows of 0s and 1s, over the channels that are NaN in neither.

    It is undefined where chance agreement is 1. All pairs come from three matrix products,
    where scikit-learn would take a millisecond for each pair of a month's seizures.
    """
    known = (~np.isnan(sets)).astype(np.float64)
    chosen = np.nan_to_num(sets).astype(np.float64)
    count, both, first = known @ known.T, chosen @ chosen.T, chosen @ known.T
    chance_disagreement = first * (count - first.T) + first.T * (count - first)
    above_chance = 2 * (count * both - first * first.T)
    return above_chance / np.where(chance_disagreement > 0, chance_disagreement, np.nan)


# 4. The decision points


class Measure(NamedTuple):
    """One seizure's pair of numbers, which a test compares or correlates across seizures."""

    measure: str
    a: float
    b: float
    band: str = ""


def decision_points(
    clip: Clip,
    maps: Maps,
    onsets: dict[str, Onset],
    decremental: np.ndarray,
    parameters: Parameters,
) -> Iterator[Measure]:
    if maps.imprint and not decremental.any():
        yield from baseline_contrasts(clip, onsets, maps.lem, parameters)
    if maps.lem and maps.ei:
        yield from low_frequencies(maps.lem, onsets["ei"])
    if maps.lem and maps.imprint and decremental.any():
        yield from electrodecrement(maps.imprint, onsets["imprint"], decremental, onsets["lem"])
    if maps.lem and not onsets["lem"].found:
        yield from entropy_relaxation(maps.lem, parameters.comparison.relaxation)


def baseline_contrasts(
    clip: Clip, onsets: Mapping[str, Onset], lem: LowEntropyMap | None, parameters: Parameters
) -> Iterator[Measure]:
    """1a and 1b: by one method's kind of baseline, do its channels rise more than another's?"""
    rule, imprint = parameters.comparison, onsets["imprint"]
    others = [onset for name, onset in onsets.items() if name != "imprint" and onset.found]
    if not imprint.found or not others:
        return
    stop = max(0, imprint.time, *(onset.time for onset in others)) + rule.period + rule.window
    windows = clip.windows((parameters.start, min(stop, clip.end)), rule)
    bands = [] if lem is None else lem.bands
    powers = windows.band_powers([rule.band, *bands])
    if "ei" in onsets and onsets["ei"].found:
        yield from _fixed_or_moving(windows, powers[..., 0], imprint, onsets["ei"], parameters)
    if lem is None:
        return
    for number, (band, onset) in enumerate(zip(bands, lem.band_onsets(), strict=True), 1):
        if onset.found:
            measures = _own_or_pooled(windows, powers[..., number], imprint, onset, parameters)
            yield from (m._replace(band=f"{band[0]:g}-{band[1]:g} Hz") for m in measures)


def _fixed_or_moving(
    windows: ClipWindows, power: np.ndarray, imprint: Onset, ei: Onset, parameters: Parameters
) -> Iterator[Measure]:
    rule = parameters.comparison
    rises = _rises(windows, power, parameters.imprint.baseline, imprint.time, rule.period)
    yield from _contrast("fixed_baseline", rises, imprint, ei)
    moving = (max(parameters.ei.start, windows.times[0]), ei.time - rule.lag)
    if moving[1] - moving[0] >= rule.shortest_baseline:
        rises = _rises(windows, power, moving, ei.time, rule.period)
        yield from _contrast("moving_baseline", rises, ei, imprint)


def _own_or_pooled(
    windows: ClipWindows, power: np.ndarray, imprint: Onset, lem: Onset, parameters: Parameters
) -> Iterator[Measure]:
    baseline, period = parameters.lem.reference_period, parameters.comparison.period
    rises = _rises(windows, power, baseline, imprint.time, period)
    yield from _contrast("per_channel_baseline", rises, imprint, lem)
    before = power[:, windows.within(baseline)]
    during = power[:, _starting(windows.times, 0.0, min(lem.time, period))]
    levels = np.stack([np.median(during, axis=1), np.median(before, axis=1)], axis=1)
    rises, preictal = mad_score(levels, before, axis=(0, 1)).T
    yield from _contrast("pooled_baseline", rises, lem, imprint)
    for measure in _contrast("preictal_power", preictal, imprint, lem):
        yield measure._replace(a=measure.b, b=measure.a)  # here LEM∖Imprint should be the higher


def _rises(
    windows: ClipWindows, power: np.ndarray, baseline: Period, start: float, seconds: float
) -> np.ndarray:
    """Each channel's median MAD score over some seconds, against its own baseline."""
    during = power[:, _starting(windows.times, start, seconds)]
    return np.median(mad_score(during, power[:, windows.within(baseline)]), axis=1)


def _contrast(name: str, values: np.ndarray, a: Onset, b: Onset) -> Iterator[Measure]:
    """The medians over A and over B∖A; nothing when B lies wholly in A."""
    only_b = b.channels & ~a.channels
    if only_b.any():
        yield Measure(name, float(np.median(values[a.channels])), float(np.median(values[only_b])))


def _starting(times: np.ndarray, start: float, seconds: float) -> np.ndarray:
    return (times >= start - TOLERANCE) & (times < start + seconds - TOLERANCE)


def low_frequencies(lem: LowEntropyMap, ei: Onset) -> Iterator[Measure]:
    """2: the share that the EI also names, of the LEM's other channels and of its slow ones."""
    named = np.array([onset.channels for onset in lem.band_onsets()])
    fast = named[[np.mean(band) >= lem.parameters.slow for band in lem.bands]].sum(axis=0) > 0
    only_slow = named.any(axis=0) & ~fast
    if ei.found and named.any():
        yield Measure("low_frequencies", share(fast, ei.channels), share(only_slow, ei.channels))


def decremental_channels(found: ImprintMap, onset: Onset, rule: Comparison) -> np.ndarray:
    """Imprint's onset channels that begin with an electrodecrement."""
    if not onset.found:
        return onset.channels
    early = found.decremental[:, _starting(found.times, onset.time, rule.period)]
    return onset.channels & (early.mean(axis=1) >= rule.decremental_share - TOLERANCE)


def electrodecrement(
    found: ImprintMap, imprint: Onset, decremental: np.ndarray, lem: Onset
) -> Iterator[Measure]:
    """3: the overlap with the LEM, and its change when decremental windows count as normal."""
    if not lem.found:
        return
    before = overlap(imprint.channels, lem.channels)
    yield Measure("electrodecrement", share(imprint.channels, decremental), before[1])
    without = found.onset(decrements=False).channels
    if not without.any():  # an onset that is gone has no overlap to change
        return
    after, growth = overlap(without, lem.channels), without.mean() - imprint.channels.mean()
    yield Measure("removal_imprint_in_lem", after[0] - before[0], growth)
    yield Measure("removal_lem_in_imprint", after[1] - before[1], growth)


def entropy_relaxation(lem: LowEntropyMap, step: float) -> Iterator[Measure]:
    """The first raised entropy limit at which an empty LEM names channels, and their share."""
    rule = lem.parameters
    for limit in np.arange(rule.entropy + step, np.log(rule.bins) + 2 * step, step).round(10):
        onset = lem.onset(limit)
        if onset.found:
            yield Measure("entropy_relaxation", limit, onset.channels.mean())
            return


# 5. Across seizures. SciPy's tests take a second to import, so that waits until there is one to do.


def is_onset_region(onsets: Array, channels: Array, least: float) -> Array:
    """A region is an onset if that share of its channels are, and one at the least."""
    return onsets >= np.maximum(least * channels - TOLERANCE, 1)


def is_consensus(onsets: Array, seizures: Array, least: float) -> Array:
    """A subject's consensus: the channels or regions that began that share of its seizures."""
    return (onsets / seizures >= least - TOLERANCE) & (onsets > 0)


def concordance(sets: np.ndarray) -> list[float]:
    """The median κ of a subject's onsets: between consecutive seizures, and between all pairs."""
    between = kappas(sets)
    pairs = np.diag(between, 1), between[np.triu_indices(len(sets), 1)]
    return [np.nan if np.isnan(each).all() else float(np.nanmedian(each)) for each in pairs]


class Significance(NamedTuple):
    test: str
    n: int
    statistic: float = np.nan
    p: float = np.nan
    r: float = np.nan
    effect: str = ""


def wilcoxon(a: np.ndarray, b: np.ndarray) -> Significance:
    """One-tailed signed-rank test that a > b. The statistic is Z, and r = Z / √N."""
    differences = (a - b)[~np.isnan(a - b)]
    count = len(differences)
    if count < 2 or not differences.any():
        return Significance("wilcoxon", count)
    from scipy import stats

    z = float(stats.wilcoxon(differences, alternative="greater", method="asymptotic").zstatistic)
    p = float(stats.wilcoxon(differences, alternative="greater").pvalue)
    r = z / count**0.5
    return Significance("wilcoxon", count, z, p, r, _effect(r, count))


def spearman(a: np.ndarray, b: np.ndarray) -> Significance:
    """Two-tailed rank correlation."""
    known = ~np.isnan(a + b)
    a, b = a[known], b[known]
    if len(a) < 3 or not np.ptp(a) or not np.ptp(b):
        return Significance("spearman", len(a))
    from scipy import stats

    rho, p = map(float, stats.spearmanr(a, b))
    return Significance("spearman", len(a), rho, p, rho, _effect(rho, len(a)))


def fisher(a: np.ndarray, b: np.ndarray) -> Significance:
    """Two-tailed exact test that a is above 0 as often as b. The statistic is the odds ratio."""
    table = np.array([[np.sum(values > 0), np.sum(values == 0)] for values in (a, b)])
    count = int(np.sum(~np.isnan(a) | ~np.isnan(b)))
    if not table.sum(axis=1).all():
        return Significance("fisher", count)
    from scipy import stats

    odds, p = map(float, stats.fisher_exact(table))
    return Significance("fisher", count, odds, p)


def _effect(r: float, count: int) -> str:
    if count < FEWEST_FOR_EFFECT:
        return ""
    sizes = {"large": 0.5, "moderate": 0.3, "small": 0.1, "negligible": 0.0}
    return next(name for name, least in sizes.items() if abs(r) >= least)


#: Each measure's decision point, and the tests of it.
MEASURES = {
    "fixed_baseline": ("1a", [wilcoxon]),
    "moving_baseline": ("1a", [wilcoxon]),
    "per_channel_baseline": ("1b", [wilcoxon]),
    "pooled_baseline": ("1b", [wilcoxon]),
    "preictal_power": ("1b", [wilcoxon]),
    "low_frequencies": ("2", [fisher, wilcoxon]),
    "electrodecrement": ("3", [spearman]),
    "removal_imprint_in_lem": ("3", [spearman]),
    "removal_lem_in_imprint": ("3", [spearman]),
    "entropy_relaxation": ("relaxation", [spearman]),
}
