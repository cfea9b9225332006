"""Rate ratios with the animal as the unit. Animals lie along the last axis of every array.

The estimates are Poisson ones, but their variance is the jackknife's over animals (Lipsitz, Dear
and Zhao 1994, Biometrics 50), so it assumes nothing of how counts are dispersed or clustered.
benchmarks/accuracy_effects.py measures the error rates.

statsmodels and `scipy.stats` are the tests' references. They take seconds to import, and these
estimates are closed forms on `scipy.special`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from ictal.intervals import Floats

#: What stands in for a total of no seizures, whose logarithm is infinite.
HALF = 0.5


class Estimate(NamedTuple):
    """The logarithm of a rate, or of a ratio of rates."""

    value: Floats  # infinite or NaN where a total is zero
    centre: Floats  # the same with HALF for such a total
    variance: Floats
    freedom: Floats  # NaN where there is no telling how animals differ


class Ratio(NamedTuple):
    rate_ratio: Floats
    ci_low: Floats
    ci_high: Floats
    p_value: Floats


def rate(seizures: Floats, hours: Floats) -> Estimate:
    """One group's rate, as Poisson regression gives it with log hours for an offset."""
    value, centre, jackknife = _log_ratio(seizures, hours, HALF, 1.0)
    poisson = 1 / np.maximum(seizures.sum(-1), HALF)
    return Estimate(value, centre, *_spread(jackknife, poisson, seizures, seizures.shape[-1]))


def paired(seizures: Floats, hours: Floats, before: Floats, hours_before: Floats) -> Estimate:
    """The Mantel-Haenszel rate ratio, with each animal a stratum.

    Its Poisson variance is that of Greenland and Robins 1985, Biometrics 41.
    """
    share = hours / (hours + hours_before)
    top, bottom, both = seizures * (1 - share), before * share, seizures + before
    usual = share.mean(-1, keepdims=True)
    value, centre, jackknife = _log_ratio(top, bottom, HALF * (1 - usual), HALF * usual)
    with np.errstate(divide="ignore", invalid="ignore"):
        poisson = (both * share * (1 - share)).sum(-1) / (top.sum(-1) * bottom.sum(-1))
    with_half = sum(1 / np.maximum(each.sum(-1), HALF) for each in (seizures, before))
    poisson = np.where(np.isfinite(value), poisson, with_half)
    # An animal without a seizure at either time says nothing of the ratio.
    return Estimate(value, centre, *_spread(jackknife, poisson, both, (both > 0).sum(-1)))


def contrast(one: Estimate, other: Estimate, weights: tuple[float, float] = (1, -1)) -> Estimate:
    """A weighted sum over two sets of animals, with Satterthwaite's degrees of freedom."""
    a, b = weights
    u, v = a**2 * one.variance, b**2 * other.variance
    with np.errstate(invalid="ignore"):
        value = a * one.value + b * other.value
    freedom = (u + v) ** 2 / (u**2 / one.freedom + v**2 / other.freedom)
    return Estimate(value, a * one.centre + b * other.centre, u + v, freedom)


def crossover(later: Estimate, earlier: Estimate, gaps: Sequence[float] = (1, 1)) -> Estimate:
    """The mean over the two orders, weighted so that a steady drift with time cancels.

    `gaps` says how many periods apart the treatments were in each, which differs in a Latin square.
    The degrees of freedom are NaN if either has a total of zero, which would swamp the other.
    """
    mean = contrast(later, earlier, (gaps[1] / sum(gaps), gaps[0] / sum(gaps)))
    return mean._replace(freedom=np.where(np.isfinite(mean.value), mean.freedom, np.nan))


def ratio(estimate: Estimate) -> Ratio:
    """With its 95% interval and two-sided p-value, which are NaN where there are none."""
    value, centre, variance, freedom = estimate
    freedom = np.where(np.isnan(value), np.nan, freedom)
    error = np.sqrt(variance)
    reach = stdtrit(freedom, 0.975) * error
    low, high = np.exp(centre - reach), np.exp(centre + reach)
    # An interval is open on the side of a zero, so only its other end can exclude a ratio of 1.
    away = np.where(np.isinf(value), np.maximum(np.sign(value) * centre, 0), np.abs(centre))
    tested = ~np.isnan(freedom)
    return Ratio(
        np.exp(value),
        np.where(tested & (value == -np.inf), 0, low),
        np.where(tested & (value == np.inf), np.inf, high),
        2 * stdtr(freedom, -away / error),
    )


def _log_ratio(
    top: Floats, bottom: Floats, least_top: Floats | float, least_bottom: Floats | float
) -> tuple[Floats, Floats, Floats]:
    """Of two sums: as it is, with the least values for zeros, and its jackknife variance."""

    def finite(a: Floats, b: Floats) -> Floats:
        return np.log(np.where(a > 0, a, least_top) / np.where(b > 0, b, least_bottom))

    a, b = top.sum(-1, keepdims=True), bottom.sum(-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        value = np.log(a / b)[..., 0]
    jackknife = (top.shape[-1] - 1) * finite(a - top, b - bottom).var(-1)
    return value, finite(a, b)[..., 0], np.where(np.isfinite(value), jackknife, 0)


def _spread(
    jackknife: Floats, poisson: Floats, seizures: Floats, animals: Floats | int
) -> tuple[Floats, Floats]:
    """The variance, which animals that agree by chance cannot bring under Poisson's, and its df.

    Where a few animals have most of the seizures, the jackknife rests on those few. So its n - 1
    degrees of freedom are divided by Kish's design effect, 1 + CV² of the animals' counts.
    Without that, a null effect within animals is called significant up to 12% of the time.
    """
    variance, n = np.maximum(jackknife, poisson), seizures.shape[-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        design_effect = n * (seizures**2).sum(-1) / seizures.sum(-1) ** 2
        # Satterthwaite's rule, for a variance of which only the jackknife's part is uncertain.
        freedom = np.maximum((n - 1) / design_effect, 1) * (variance / jackknife) ** 2
    return variance, np.where(animals > 1, np.fmin(freedom, animals - 1), np.nan)
