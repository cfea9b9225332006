"""The error rates and power of effects.csv's tests, on simulated counts.

    python benchmarks/accuracy_effects.py [SETTINGS [SEED]]

Each setting is drawn at random from the ranges below, and tried on 4,000 studies with no effect
and 4,000 with one. Rates are among the studies that got a test. Seeds below 100 were used to
choose the method.
"""

import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

from ictal.study import statistics

STUDIES = 4000
MOST_FALSE, LEAST_COVERED = 0.07, 0.92


class Setting(NamedTuple):
    shape: str = "gamma"  # of the rates
    between: float = 0.7  # the CV of animals' rates
    within: float = 0.3  # the CV of an animal's rate from one period to the next
    cluster: float = 2  # the mean of a geometric number of seizures
    per_day: float = 5
    days: float = 7
    least_scored: float = 0.7  # each period's scored share is between this and 1
    animals: int = 8
    controls: int = 8
    drift: float = 1  # of every rate, from the first period to the second


def any_setting(rng):
    def spread(low, high):
        return round(np.exp(rng.uniform(np.log(low), np.log(high))), 2)

    return Setting(
        rng.choice(["gamma", "log-normal"]),
        rng.choice([0.3, 0.5, 0.8, 1.2, 1.5]),
        rng.choice([0, 0.2, 0.4, 0.6, 0.8]),
        rng.choice([1, 2, 3, 5]),
        spread(0.3, 50),
        spread(0.25, 28),
        rng.choice([1, 0.7, 0.2]),
        *rng.choice([6, 6, 7, 8, 10], 2),
        rng.choice([0.7, 1, 1.5]),
    )


def counts(rng, setting, studies, animals, factors):
    """Seizures and hours in one period and then in its reference, each (studies, animals)."""

    def variation(cv, size):
        if cv and setting.shape == "gamma":
            return rng.gamma(cv**-2, cv**2, size)
        variance = np.log1p(cv**2)
        return rng.lognormal(-variance / 2, np.sqrt(variance), size)

    size = (2, studies, animals)
    days = setting.days * rng.uniform(setting.least_scored, 1, size)
    rates = setting.per_day * variation(setting.between, size[1:]) * variation(setting.within, size)
    clusters = rng.poisson(rates * np.reshape(factors, (2, 1, 1)) * days / setting.cluster)
    more = rng.negative_binomial(np.maximum(clusters, 1), 1 / setting.cluster)
    seizures = np.where(clusters > 0, clusters + more, 0)
    return seizures[0], 24 * days[0], seizures[1], 24 * days[1]


def results(rng, setting, effect, studies=STUDIES):
    """For each kind of comparison. Dark against light is computed as two periods are."""
    drift, half = setting.drift, setting.animals // 2
    alone = counts(rng, setting, studies, setting.animals, (effect, 1))
    treated = counts(rng, setting, studies, setting.animals, (effect * drift, 1))
    controls = counts(rng, setting, studies, setting.controls, (drift, 1))
    orders = (
        counts(rng, setting, studies, half, (effect * drift, 1)),
        counts(rng, setting, studies, setting.animals - half, (effect, drift)),
    )
    mean = statistics.crossover(*(statistics.paired(*each) for each in orders))
    pooled = statistics.paired(*np.concatenate(orders, -1))
    estimates = {
        "period, dark": statistics.paired(*alone),
        "group": statistics.contrast(statistics.rate(*treated[:2]), statistics.rate(*controls[:2])),
        "change": statistics.contrast(statistics.paired(*treated), statistics.paired(*controls)),
        "crossover": statistics.Estimate(*np.where(np.isnan(mean.freedom), pooled, mean)),
    }
    return {kind: statistics.ratio(estimate) for kind, estimate in estimates.items()}


def measure(rng, setting, effect, studies=STUDIES):
    null, planted = (results(rng, setting, each, studies) for each in (1, effect))
    for kind, found in planted.items():
        tested = ~np.isnan(found.p_value)
        covered = (found.ci_low <= effect) & (effect <= found.ci_high)
        yield {
            "kind": kind,
            "effect": effect,
            "tested": tested.mean(),
            "false": (null[kind].p_value < 0.05).sum()
            / max(np.isfinite(null[kind].p_value).sum(), 1),
            "covered": covered[tested].mean() if tested.any() else np.nan,
            "power": (found.p_value < 0.05).mean(),
        }


def main(settings=200, seed=1000):
    rng = np.random.default_rng(seed)
    rows = []
    for _ in range(settings):
        setting, effect = any_setting(rng), rng.choice([0.1, 0.25, 0.5, 0.75, 2])
        rows += [row | setting._asdict() for row in measure(rng, setting, effect)]
    table = pd.DataFrame(rows)
    summary = {"false": ["mean", "max"], "covered": ["mean", "min"], "tested": ["median", "min"]}
    print(table.groupby("kind", sort=False).agg(summary).round(3))
    missed = table[(table["false"] > MOST_FALSE) | (table["covered"] < LEAST_COVERED)]
    print(f"\nOver {MOST_FALSE:.0%} false, or under {LEAST_COVERED:.0%} covered:")
    print(missed.round(3).to_string(index=False) if len(missed) else "none")
    print(f"\nPower, with the rest as in {Setting()}:")
    rows = [
        row | {"animals": n, "between": cv}
        for n in (6, 10)
        for cv in (0.3, 0.7, 1.5)
        for effect in (0.25, 0.5)
        for row in measure(rng, Setting(between=cv, animals=n, controls=n), effect)
    ]
    index = ["effect", "between", "animals"]
    print(pd.DataFrame(rows).pivot_table("power", index, "kind", sort=False).sort_index().round(2))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
