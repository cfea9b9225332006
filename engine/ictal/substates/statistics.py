"""The paper's gamma fits and tests, over a pool of seizures. Too few values give NaN, no error."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats

from ictal.intervals import Intervals
from ictal.substates.method import whole_durations
from ictal.substates.parameters import (
    ALPHA,
    CONTROLS,
    CURRENTS,
    EVENTS,
    MAIN,
    SUBSTATES,
    TRANSITIONS,
    PhaseSet,
    phase_set_name,
)

Tables = Mapping[str, pd.DataFrame]
Tests = Iterator[tuple[str, dict[str, Any]]]
_TEST_COLUMNS = [
    *("analysis", "comparison", "test", "n", "n_other", "mean", "mean_other"),
    *("statistic", "p", "p_corrected", "strength"),
]
_LATER_SEIZURES = (2, 3, 4)
_STRENGTHS = {0.7: "strong", 0.31: "moderate", 0.1: "weak", 0.0: "none"}
FEWEST = 3  # values for a test


def fit_gamma(durations: ArrayLike) -> dict[str, Any]:
    """Maximum likelihood at location 0, with Wald 95% intervals on the logarithms.

    Zeros and NaN are left out. `kind` is the paper's word for the shape, if the interval tells it
    from 1.
    """
    values = _finite(durations)
    values = values[values > 0]
    count, shape, scale = len(values), math.nan, math.nan
    if count >= EVENTS.least_durations and _varies(values):
        shape, _, scale = stats.gamma.fit(values, floc=0)
    trigamma = float(special.polygamma(1, shape))
    per_information = 1 / (max(count, 1) * (shape * trigamma - 1))
    fit = {"n": count, "mean": values.mean() if count else math.nan}
    for name, value, variance in (("shape", shape, 1 / shape), ("scale", scale, trigamma)):
        factor = math.exp(stats.norm.isf(ALPHA / 2) * math.sqrt(variance * per_information))
        fit |= {name: value, f"{name}_low": value / factor, f"{name}_high": value * factor}
    kind = "deterministic" if fit["shape_low"] > 1 else "Poisson"
    kind = "stochastic" if fit["shape_high"] < 1 else kind
    return fit | {"kind": "" if math.isnan(shape) else kind}


def pearson(first: ArrayLike, second: ArrayLike) -> dict[str, Any]:
    pairs = np.array([first, second], dtype=np.float64)
    x, y = pairs[:, np.isfinite(pairs).all(axis=0)]
    row = {"test": "Pearson", "n": len(x), "statistic": math.nan, "p": math.nan}
    if len(x) < FEWEST or not (_varies(x) and _varies(y)):
        return row
    r, p = stats.pearsonr(x, y)
    strength = next(word for least, word in _STRENGTHS.items() if abs(r) >= least)
    return row | {"statistic": r, "p": p, "strength": strength}


def compare(
    first: ArrayLike, second: ArrayLike, *, ranks: bool = False, comparisons: int = 1
) -> dict[str, Any]:
    """Unpaired and two-tailed: t if both look normal, else rank-sum. Bonferroni's correction."""
    x, y = _finite(first), _finite(second)
    row = {"test": "rank-sum", "n": len(x), "n_other": len(y), "statistic": math.nan, "p": math.nan}
    if min(len(x), len(y)) < FEWEST:
        return row
    normal = not ranks and all(
        _varies(v) and stats.shapiro(v[:5000]).pvalue >= ALPHA for v in (x, y)
    )
    statistic, p = (stats.ttest_ind if normal else stats.mannwhitneyu)(x, y)
    return row | {
        "test": "t" if normal else "rank-sum",
        "mean": x.mean(),
        "mean_other": y.mean(),
        "statistic": statistic,
        "p": p,
        "p_corrected": min(p * comparisons, 1.0),
    }


def auc_interval(scores: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """The 95% interval of the area under the ROC curve, from time points in their order.

    Neighbours are far from independent, so the unit is a seizure with the quiet nearest to it. The
    variance is that of each unit's summed placements, and the interval is taken on the logit.
    """
    seizures = Intervals.where(truth)
    if len(seizures) < FEWEST or truth.all():
        return math.nan, math.nan
    ranks, placed = stats.rankdata(scores), np.empty(len(scores))
    placed[truth] = (ranks[truth] - stats.rankdata(scores[truth])) / (~truth).sum()
    placed[~truth] = 1 - (ranks[~truth] - stats.rankdata(scores[~truth])) / truth.sum()
    area, count = placed[truth].mean(), len(seizures)
    if not 0 < area < 1:
        return math.nan, math.nan
    firsts = np.r_[0, (seizures.stops[:-1] + seizures.starts[1:]) // 2].astype(np.int64)
    units = np.add.reduceat((placed - area) / np.where(truth, truth.sum(), (~truth).sum()), firsts)
    error = math.sqrt(np.sum(units**2) * count / (count - 1)) / (area * (1 - area))
    reach = stats.t.isf(ALPHA / 2, count - 1) * error
    low, high = special.expit(special.logit(area) + np.array([-reach, reach]))
    return float(low), float(high)


def gamma_fits(tables: Tables, variants: list[str]) -> pd.DataFrame:
    """A row for each variant and quantity, even where a variant found no seizure."""
    rows = []
    for variant in [MAIN, *variants]:
        events = _events(tables, variant)
        for quantity, values in whole_durations(events).assign(interval=events["interval"]).items():
            rows.append({"variant": variant, "quantity": quantity} | fit_gamma(values))
    return pd.DataFrame(rows)


def statistical_tests(
    tables: Tables, fits: pd.DataFrame, phase_sets: Sequence[PhaseSet] = ()
) -> pd.DataFrame:
    """`phase_sets` are those of any band omission."""
    found = {"durations": _duration_tests(tables["states"])}
    if phase_sets:
        found["omission"] = _omission_tests(tables, fits, phase_sets)
    if "spikes" in tables:
        test = pearson(tables["spikes"]["spikes_removed"], tables["spikes"]["posterior_change"])
        found["spikes"] = iter([("spikes removed with the change in the posterior", test)])
    if "locking" in tables:
        found["charge"] = _charge_tests(tables["charge"])
        found["locking"] = _locking_tests(tables["locking"])
    rows = [
        {"analysis": analysis, "comparison": comparison} | test
        for analysis, tests in found.items()
        for comparison, test in tests
    ]
    return pd.DataFrame(rows, columns=_TEST_COLUMNS).astype({"n_other": "Int64"})


def _events(tables: Tables, variant: str) -> pd.DataFrame:
    if variant == MAIN:
        return tables["states"]
    return tables["variants"][tables["variants"]["variant"] == variant]


def _duration_tests(events: pd.DataFrame) -> Tests:
    whole = whole_durations(events)
    for name, other in (("duration", whole["event"]), ("intensity", events["intensity"])):
        for substate in SUBSTATES:
            yield f"{substate} duration with the event's {name}", pearson(whole[substate], other)


def _omission_tests(tables: Tables, fits: pd.DataFrame, phase_sets: Sequence[PhaseSet]) -> Tests:
    names = [phase_set_name(phases) for phases in phase_sets]
    whole = {name: whole_durations(_events(tables, name)) for name in names}
    shapes = fits.set_index(["quantity", "variant"])["shape"]
    has_rhythm = [CONTROLS.rhythm in phases for phases in phase_sets]
    for substate in SUBSTATES:
        for name in names[1:]:
            test = compare(whole[name][substate], whole[names[0]][substate], ranks=True)
            yield f"{substate} duration, {name} against {names[0]}", test
        own = shapes[substate][names]
        test = compare(own[has_rhythm], own[[not has for has in has_rhythm]], ranks=True)
        yield f"{substate} shapes, with {CONTROLS.rhythm:g} Hz against without", test
    number, ending = _events(tables, names[1])["seizure"], whole[names[1]]["termination"]
    for later in _LATER_SEIZURES:
        both = ending[number == later], ending[number == 1]
        test = compare(*both, ranks=True, comparisons=len(_LATER_SEIZURES))
        yield f"termination duration at {names[1]}, seizure {later} against seizure 1", test


def _charge_tests(charge: pd.DataFrame) -> Tests:
    for kind, own in charge.groupby("current_type"):
        (_, baseline), *bins = own.groupby(["period", "bin"], sort=False)["charge_rate"]
        for (period, number), values in bins:
            test = compare(values, baseline, comparisons=len(bins))
            yield f"{kind}, {period} bin {number} against the baseline", test


def _locking_tests(locking: pd.DataFrame) -> Tests:
    for period in TRANSITIONS:
        during = locking[locking["period"] == period]
        for kind, own in during.groupby("current_type"):
            resting = locking[(locking["period"] == "baseline") & (locking["current_type"] == kind)]
            locked, resting = (t[t["phase_hz"] == CONTROLS.rhythm] for t in (own, resting))
            for measure in ("amplitude", "rate"):
                test = compare(locked[locked["locked"]][measure], resting[measure])
                yield f"{kind} {measure}, locked in {period} against the baseline", test
            yield from _band_tests(own, str(kind), period)
        if during["current_type"].nunique() > 1:
            for hertz, own in during.groupby("phase_hz"):
                test = compare(*(plv for _, plv in own.groupby("current_type")["plv"]))
                yield f"{period} PLV at {hertz:g} Hz, epsc against ipsc", test


def _band_tests(locking: pd.DataFrame, kind: str, period: str) -> Tests:
    def by_seizure(low: int, high: int) -> pd.Series:
        within = locking[locking["phase_hz"].between(low, high)]
        return within.groupby(["subject", "channel", "seizure"])["plv"].mean()

    reference = dict(CURRENTS.reference)[kind]
    others = [band for band in CURRENTS.bands if band != (reference, reference)]
    for low, high in others:
        band = f"{low}-{high}" if high > low else f"{low}"
        test = compare(
            by_seizure(low, high), by_seizure(reference, reference), comparisons=len(others)
        )
        yield f"{kind} {period} PLV, {band} Hz against {reference} Hz", test


def _finite(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, dtype=np.float64)
    return array[np.isfinite(array)]


def _varies(values: np.ndarray) -> bool:
    return bool(np.ptp(values) > 1e-6 * np.abs(values).max())
