"""Which period and which group the others are compared with, going by their names."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from ictal.errors import listed

# Patterns for whole words of a name, as `_words` gives them, the most telling first. Pregabalin is
# no baseline.
_BASELINE = (
    "base ?line|basal|^base$|bl|bsl",
    "pre ?(treat|drug|dos|inj|stim|op)[a-z]*|pre|before|run in",
)
_UNIT = "([mnuµμ]g|mpk|[mnuµμ]m)"
_SOLVENT = "saline|sal|dmso|pbs|acsf"
VEHICLE = (
    "vehicle|veh|placebo",
    f"controls?|ctrl|ctl|(un|non ?)treated|^0$|0 {_UNIT}( kg)?",
    _SOLVENT,
    "sham",
)
_HEALTHY = "sham|healthy|wild ?type|wt|na[iï]ve"
_POSITIVE = "(pos|positive|active) (controls?|ctrl|ctl)"
NO_TREATMENT = (
    *_BASELINE,
    "wash ?(out)?|recovery|follow ?up|habituation|acclimat[a-z]*|adaptation",
)
_FILLER = rf"(?<!run )\bin (vehicle|veh|{_SOLVENT})\b|\b(only|alone|group|negative|neg)\b"


def period_names(periods: pd.DataFrame) -> list[str]:
    """In the order in which the subjects went through them, on average."""
    order = periods.groupby("period", sort=False, observed=True)["order"].mean()
    return [str(name) for name in order.sort_values(kind="stable").index]


def baseline_of(periods: pd.DataFrame) -> str:
    """The period that the others are compared with; blank if there are no periods."""
    names = period_names(periods)
    return named(names, _BASELINE) or _vehicle_of(periods) or next(iter(names), "")


def lead_in(periods: pd.DataFrame) -> list[str]:
    """The periods before the baseline. Where that is a vehicle, a treatment is not among them."""
    names, baseline = period_names(periods), baseline_of(periods)
    earlier = names[: names.index(baseline)] if names else []
    return [n for n in earlier if named([baseline], _BASELINE) or named([n], NO_TREATMENT)]


def reference_group_of(periods: pd.DataFrame) -> tuple[str, str]:
    """The group that the others are compared with, if any, and a note if that is a guess."""
    names = [name for name in periods["group"].unique() if name]
    fitting = _best(names, (*VEHICLE, _HEALTHY)) or _given_vehicle(periods, names)
    if len(fitting) == 1 or not names:
        return next(iter(fitting), ""), ""
    taken = (fitting or sorted(names, key=lambda name: _holds(name, _POSITIVE)))[0]
    cause = (
        f"The names {listed(fitting)} fit a control equally"
        if fitting
        else "No group is named as a control"
    )
    return taken, (
        f"{cause}, so {taken} was taken as the reference; to choose, name only that group "
        "vehicle or control in --subjects."
    )


def named(names: Iterable[str], patterns: Sequence[str]) -> str:
    """The first of the names that fit best; blank if none fits."""
    return next(iter(_best(names, patterns)), "")


def _best(names: Iterable[str], patterns: Sequence[str]) -> list[str]:
    """A control has the disease and no dose, so a name that says otherwise is the last resort."""
    ranks: dict[str, tuple[bool, bool, int, bool]] = {}
    for name in names:
        fits = [place for place, pattern in enumerate(patterns) if _holds(name, pattern)]
        if fits and not _holds(name, f"^(post|after)|{_POSITIVE}"):
            says_more = not re.fullmatch(patterns[fits[0]], _words(name))
            ranks[name] = _holds(name, _HEALTHY), _holds(name, f"1 {_UNIT}"), fits[0], says_more
    return [name for name, rank in ranks.items() if rank == min(ranks.values())]


def _holds(name: str, pattern: str) -> bool:
    return bool(re.search(rf"\b({pattern})\b", _words(name)))


def _words(name: str) -> str:
    """Without a percentage or what a drug was dissolved in. A number is 0, or else 1."""
    words = []
    for word, number, percent in re.findall(r"([^\W\d_]+)|(\d+(?:[.,]\d+)?)( ?%)?", name.lower()):
        if word or not number.strip("0.,"):
            words.append(word or "0")
        elif not percent:
            words.append("1")
    return " ".join(re.sub(_FILLER, "", " ".join(words)).split())


def _given_vehicle(periods: pd.DataFrame, groups: Sequence[str]) -> list[str]:
    """The groups that had a vehicle period where others had none."""
    had = {group: period_names(periods[periods["group"] == group]) for group in groups}
    own = {n for names in had.values() for n in names if not all(n in o for o in had.values())}
    vehicles = set(_best(own, VEHICLE))
    return [group for group in groups if vehicles.intersection(had[group])]


def _vehicle_of(periods: pd.DataFrame) -> str:
    """A vehicle period that animals had as well as the others, rather than in their place."""
    vehicle = named(period_names(periods), VEHICLE)
    had_it = periods["subject"].isin(periods["subject"][periods["period"] == vehicle])
    return vehicle if set(periods["period"][had_it]) == set(periods["period"]) else ""
