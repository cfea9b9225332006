"""effects.csv: which comparisons a study's design calls for, and their methods paragraph."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ictal.errors import counted
from ictal.study import statistics
from ictal.study.references import (
    NO_TREATMENT,
    VEHICLE,
    baseline_of,
    lead_in,
    named,
    period_names,
    reference_group_of,
)

FEWEST_ANIMALS = 3
#: In the table's order, which puts a trial's usual primary result first.
KINDS = ("crossover", "change", "period", "group", "dark")
COLUMNS = {
    "comparison": "What is compared with what. The second is the reference.",
    "kind": "crossover: two treatments that animals had in both orders. change: a group's change "
    "against the reference group's. period: two periods in the same animals. group: two groups. "
    "dark: dark against light in the same animals.",
    "group": "The group, or 'all' for a crossover's sequences together.",
    "period": "The period.",
    "reference_group": "The group that it is compared with.",
    "reference_period": "The period that it is compared with, or that a change is from.",
    "subjects": "Animals with scored time in the comparison, in both groups together.",
    "rate_ratio": "The seizure rate over the reference's: 0.4 is 60% fewer. For a change, one "
    "group's ratio over the other's.",
    "ci_low": "The lower end of its 95% confidence interval.",
    "ci_high": "The upper end.",
    "p_value": "Two-sided, and not corrected for multiple comparisons.",
    "test": "The method.",
    "note": "Why a value is missing, or what to bear in mind.",
}

_POISSON = "Poisson regression, jackknife t test"
_PAIRED = "Mantel-Haenszel rate ratio, jackknife t test"
_CROSSED = "Mantel-Haenszel rate ratio averaged over both orders, jackknife t test"
_CHANGE = "Ratio of Mantel-Haenszel rate ratios, jackknife t test"
_ZERO = "A total of no seizures was taken as half a seizure for the interval and the p-value."

Row = dict[str, Any]


def effects_table(periods: pd.DataFrame) -> pd.DataFrame:
    """effects.csv, from periods.csv."""
    periods = periods.assign(group=_text(periods["group"]), period=_text(periods["period"]))
    baseline, early = baseline_of(periods), lead_in(periods)
    reference, doubt = reference_group_of(periods)
    names = periods["group"].unique()
    unnamed = "animals without a group" if len(names) > 1 else ""
    groups = {n: _Group(n, n or unnamed, periods[periods["group"] == n]) for n in names}
    rows = [row for group in groups.values() for row in _within(group, baseline)]
    everyone = _Group("all", "all sequences together", periods)
    sequences = _across_sequences(everyone, list(groups.values()))
    if sequences:
        doubt = f"The groups are a crossover's sequences, so this compares their orders. {doubt}"
    for name, group in groups.items():
        if name not in ("", reference):
            rows += _between(group, groups[reference], baseline, doubt.strip())
    rows = sequences + rows
    rows.sort(key=lambda row: (KINDS.index(row["kind"]), row["period"] in early))
    types = dict.fromkeys(statistics.Ratio._fields, float) | {"subjects": int}
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(types)


def methods_of(effects: pd.DataFrame) -> str:
    """Sentences on the tests that were run; blank if none was."""
    tested = effects[effects["p_value"].notna()]
    tests = set(tested["test"])
    if not tests:
        return ""
    sentences = {
        "Seizure rates were compared as rate ratios, with the animal as the unit and scored time "
        "as the exposure.": True,
        "Groups were compared by Poisson regression with log scored time as an offset.": (
            _POISSON in tests
        ),
        "Comparisons within animals used the Mantel-Haenszel rate ratio, stratified by animal "
        "(Greenland and Robins, Biometrics 41, 1985).": tests != {_POISSON},
        "A group's change from baseline was compared with the reference group's as the ratio of "
        "their rate ratios.": _CHANGE in tests,
        "In the crossover, the log ratios of the two orders were averaged to cancel a drift with "
        "time; no carry-over was assumed.": _CROSSED in tests,
        "To allow for overdispersion and clustering, standard errors of log ratios were robust "
        "ones, from the leave-one-animal-out jackknife (Lipsitz et al., Biometrics 50, 1994), and "
        "no smaller than the Poisson ones. 95% confidence intervals and two-sided p-values used "
        "the t distribution, with n − 1 degrees of freedom for each set of animals, reduced by "
        "Kish's design effect for their unequal counts and combined by Satterthwaite's rule "
        "(Biometrics Bulletin 2, 1946).": True,
        _ZERO: tested["rate_ratio"].isin([0, math.inf]).any(),
        "P-values were not corrected for multiple comparisons.": True,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


class _Sample(NamedTuple):
    """What one set of animals gives to a comparison."""

    estimate: statistics.Estimate
    animals: int
    unscored: int


class _Group:
    """Some animals' rows of periods.csv. `label` is what a sentence calls them."""

    def __init__(self, name: str, label: str, rows: pd.DataFrame) -> None:
        self.name, self.label, self.rows, self.periods = name, label, rows, period_names(rows)
        wanted = rows.filter(regex=r"^(order|hours_scored|seizures|(hours|seizures)_(light|dark))$")
        wide = wanted.astype(float).set_index([rows["subject"], rows["period"]]).unstack()
        #: By column and period: a value for each animal, or NaN if it had no such period.
        self.values = dict(zip(wide.columns, wide.to_numpy().T, strict=True))

    def counts(self, period: str, phase: str = "") -> np.ndarray:
        """Two rows: seizures and hours."""
        names = (f"seizures_{phase}", f"hours_{phase}") if phase else ("seizures", "hours_scored")
        return np.array([self.values[name, period] for name in names])

    def pairs(self, period: str, reference: str) -> np.ndarray:
        return np.vstack([self.counts(period), self.counts(reference)])

    def gaps(self, period: str, reference: str) -> np.ndarray:
        """How many periods later than the reference each animal had this one."""
        return self.values["order", period] - self.values["order", reference]

    def orders(self, period: str, reference: str) -> list[np.ndarray]:
        """Which animals had these two periods, for each order that any had them in."""
        gaps = self.gaps(period, reference)
        return [animals for animals in (gaps >= 0, gaps < 0) if animals.any()]

    def treatments(self) -> list[tuple[str, str]]:
        """Each treatment with its control, where the same animals had both."""
        names = [name for name in self.periods if not named([name], NO_TREATMENT)]
        crossed = (a for a, b in combinations(names, 2) if len(self.orders(a, b)) == 2)
        control = named(names, VEHICLE) or next(crossed, "")
        return [(n, control) for n in names if control not in ("", n) and self.orders(n, control)]


def _within(group: _Group, baseline: str) -> Iterator[Row]:
    treatments = [pair for pair in group.treatments() if pair[0] != baseline]
    changes = [(n, baseline) for n in group.periods if n != baseline and baseline in group.periods]
    for pair in dict.fromkeys(changes + treatments):
        if group.orders(*pair):
            yield _two_periods(group, *pair, are_treatments=pair in treatments)
    for period in group.periods if "hours_dark" in group.rows else ():
        sample = _sample(np.vstack([group.counts(period, each) for each in ("dark", "light")]))
        words = _in(_during("dark against light", period), group)
        names = (group.name, period) * 2
        yield _row(words, "dark", names, _PAIRED, [sample], sample.estimate)


def _across_sequences(everyone: _Group, groups: Sequence[_Group]) -> list[Row]:
    """A crossover whose groups are its orders: no group shows it alone."""
    return [
        _two_periods(everyone, *pair, are_treatments=True)
        for pair in everyone.treatments()
        if len(everyone.orders(*pair)) == 2
        and all(len(each.orders(*pair)) < 2 for each in groups if set(pair) <= set(each.periods))
    ]


def _two_periods(group: _Group, period: str, reference: str, *, are_treatments: bool) -> Row:
    counts, orders = group.pairs(period, reference), group.orders(period, reference)
    sample = _sample(counts)
    kind, test, estimate, note = "period", _PAIRED, sample.estimate, ""
    if are_treatments and len(orders) == 2:
        kind = "crossover"
        later, earlier = (_sample(counts[:, each]).estimate for each in orders)
        gaps = [abs(group.gaps(period, reference)[each].mean()) for each in orders]
        mean = statistics.crossover(later, earlier, gaps)
        if np.isnan(mean.freedom):
            note = "The orders are pooled, since one has too few animals or seizures."
        else:
            test, estimate = _CROSSED, mean
    elif are_treatments:
        note = "These animals had the two in one order, so a drift with time is part of the ratio."
    words = _in(f"{period} against {reference}", group)
    names = (group.name, period, group.name, reference)
    return _row(words, kind, names, test, [sample], estimate, note)


def _between(group: _Group, other: _Group, baseline: str, doubt: str) -> Iterator[Row]:
    for period, theirs in _matched(group, other):
        sides = (group, period), (other, theirs)
        words = f"{group.name} against {other.name}"
        when = period if period == theirs else f"{period} and {theirs} respectively"
        found = [("group", _during(words, when), theirs, _POISSON, [g.counts(p) for g, p in sides])]
        if all(p != baseline and baseline in g.periods for g, p in sides):
            words = f"change from {baseline} to {when}, {words}"
            pairs = [g.pairs(p, baseline) for g, p in sides]
            found.append(("change", words, baseline, _CHANGE, pairs))
        for kind, words, reference, test, counts in found:
            samples = [_sample(each) for each in counts]
            estimate = statistics.contrast(samples[0].estimate, samples[1].estimate)
            names = (group.name, period, other.name, reference)
            yield _row(words, kind, names, test, samples, estimate, doubt=doubt)


def _matched(group: _Group, other: _Group) -> Iterator[tuple[str, str]]:
    """Two groups' periods by name, or by place where each is named for what the group was given."""
    for place, period in enumerate(group.periods):
        if period in other.periods:
            yield period, period
        elif place < len(other.periods) and other.periods[place] not in group.periods:
            yield period, other.periods[place]


def _sample(counts: np.ndarray) -> _Sample:
    """From rows of seizures and hours, with two more for the reference if they are paired."""
    enrolled = ~np.isnan(counts).all(0)
    scored = (counts[1::2] > 0).all(0) & ~np.isnan(counts).any(0)
    if not scored.any():
        estimate = statistics.Estimate(*np.full(4, np.nan))
    else:
        estimate = (statistics.rate if len(counts) == 2 else statistics.paired)(*counts[:, scored])
    return _Sample(estimate, int(scored.sum()), int((enrolled & ~scored).sum()))


def _row(
    words: str,
    kind: str,
    names: Sequence[str],
    test: str,
    samples: Sequence[_Sample],
    estimate: statistics.Estimate,
    caution: str = "",
    *,
    doubt: str = "",
) -> Row:
    """`caution` is about the test. `doubt` is about what is compared, so it holds without one."""
    result = {name: float(value) for name, value in statistics.ratio(estimate)._asdict().items()}
    if obstacle := _obstacle(samples, estimate):
        result |= dict.fromkeys(("ci_low", "ci_high", "p_value"), math.nan)
        notes, test = [obstacle, doubt], ""
    else:
        notes = [caution, doubt, _ZERO if np.isinf(estimate.value) else ""]
    if unscored := sum(sample.unscored for sample in samples):
        notes.append(f"It leaves out {counted(unscored, 'animal')} for lack of scored time.")
    return {
        "comparison": words,
        "kind": kind,
        **dict(zip(("group", "period", "reference_group", "reference_period"), names, strict=True)),
        "subjects": sum(sample.animals for sample in samples),
        **result,
        "test": test,
        "note": " ".join(filter(None, notes)),
    }


def _obstacle(samples: Sequence[_Sample], estimate: statistics.Estimate) -> str:
    """Why there can be no test, if so."""
    if min(sample.animals for sample in samples) < FEWEST_ANIMALS:
        have = " and ".join(str(sample.animals) for sample in samples)
        need = f"{FEWEST_ANIMALS} in each group" if len(samples) == 2 else FEWEST_ANIMALS
        return f"Too few animals for a test: it needs {need}, and has {have}."
    if np.isnan(estimate.value):
        return "There is no ratio, since it would divide no seizures by no seizures."
    if np.isnan(estimate.freedom):
        return "Too few animals for a test: only one in a group had any seizure."
    return ""


def _in(words: str, group: _Group) -> str:
    return f"{words}, in {group.label}" if group.label else words


def _during(words: str, period: str) -> str:
    return words if period == "all" else f"{words} during {period}"


def _text(names: pd.Series) -> pd.Series:
    return names.astype(object).where(names.notna(), "").astype(str)
