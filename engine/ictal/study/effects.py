"""effects.csv: which comparisons a study's design calls for, and their methods paragraph."""

from __future__ import annotations

import re
from collections.abc import Iterable

import pandas as pd

COLUMNS = [
    *("comparison", "kind", "group", "period", "reference_group", "reference_period", "subjects"),
    *("rate_ratio", "ci_low", "ci_high", "p_value", "test", "note"),
]
# Patterns for whole words of a name, the most telling first. Pregabalin is no baseline.
_BASELINE = (
    "base ?line|basal|base|bl|bsl",
    "pre ?(treat|drug|dos|inj|stim|op)[a-z]*|pre|before|run in",
)
_VEHICLE = (
    "vehicle|veh|placebo|saline|dmso|pbs|acsf",
    "controls?|ctrl|ctl|untreated|^0( ?mg.*)?$",
    "sham",
)
_CONTROL_GROUP = (*_VEHICLE, "wild ?type|wt|naive")


def baseline_of(periods: pd.DataFrame) -> str:
    """The period that the others are compared with; blank if there are no periods."""
    names = _in_time(periods)
    return _named(names, _BASELINE) or _vehicle_of(periods) or next(iter(names), "")


def reference_group_of(periods: pd.DataFrame) -> str:
    """The group that the others are compared with; blank if there are no groups."""
    names = [name for name in periods["group"].dropna().astype(str).unique() if name]
    return _named(names, _CONTROL_GROUP) or next(iter(names), "")


def effects_table(periods: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(columns=COLUMNS)


def methods_of(effects: pd.DataFrame) -> str:
    return ""


def _in_time(periods: pd.DataFrame) -> list[str]:
    order = periods.groupby("period", sort=False, observed=True)["order"].mean()
    return [str(name) for name in order.sort_values(kind="stable").index]


def _named(names: Iterable[str], patterns: Iterable[str]) -> str:
    """The first name that is one of these words, or else the first that holds one."""
    words = {name: " ".join(re.findall(r"[^\W\d_]+|\d+", name.lower())) for name in names}
    for pattern in patterns:
        for find in (re.fullmatch, re.search):
            for name, text in words.items():
                if find(rf"\b({pattern})\b", text) and not re.match(r"(post|after)\b", text):
                    return name
    return ""


def _vehicle_of(periods: pd.DataFrame) -> str:
    """A vehicle period that animals had as well as the others, rather than in their place."""
    vehicle = _named(_in_time(periods), _VEHICLE)
    had_it = periods["subject"].isin(periods["subject"][periods["period"] == vehicle])
    return vehicle if set(periods["period"][had_it]) == set(periods["period"]) else ""
