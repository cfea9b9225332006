"""Numbers as a report shows them: short, and never rounded into a different claim."""

import math
from numbers import Integral, Real
from typing import Any

import pandas as pd

from ictal.intervals import STATUS_SECONDS

#: A reader takes each of these for a statement: none, a level of significance, a half, all, a
#: whole day, status epilepticus. A number that is only near one gets the digits that show it.
LANDMARKS = (0, 0.001, 0.01, 0.05, 0.5, 1, 24, 50, 100, STATUS_SECONDS)
NOTHING = "–"
_MOST_DIGITS = 12  # any beyond these are the arithmetic's own error
_LEAST_PLAIN = 1e-4
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def shown(value: Any) -> str:
    """Any value of a table or a summary."""
    if isinstance(value, dict):
        return "; ".join(f"{name}: {shown(each)}" for name, each in value.items())
    if isinstance(value, list):
        return ", ".join(map(shown, value)) or "none"
    if pd.isna(value):
        return NOTHING
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        return _real(float(value))
    return str(value)


def _real(value: float) -> str:
    if abs(value) >= 10:
        return rounded(value, 1)
    if not value:
        return "0"
    if abs(value) < _LEAST_PLAIN:
        digits, power = f"{value:.2e}".split("e")
        return f"{float(digits):g}\u00a0×\u00a010{str(int(power)).translate(_RAISED)}"
    return rounded(value, 2 - math.floor(math.log10(abs(value)))).rstrip("0").rstrip(".")


def rounded(value: float, decimals: int) -> str:
    """With this many decimals, or as many more as keep it off a landmark."""
    if not math.isfinite(value):
        return NOTHING if math.isnan(value) else "∞" if value > 0 else "-∞"
    value = float(f"{value:.{_MOST_DIGITS}g}") + 0.0  # which has no negative zero
    while abs(near := round(value, decimals)) in LANDMARKS and near != value:
        decimals += 1
    return f"{value:,.{decimals}f}"


def percent(share: float, decimals: int = 0) -> str:
    return NOTHING if math.isnan(share) else f"{rounded(100 * share, decimals)}%"


def signed(value: float) -> str:
    """As `shown`, for a time that may be before or after another."""
    return f"{'+' if value >= 0 else ''}{shown(float(value))}"


def where_scored(counts: pd.Series, hours_scored: pd.Series) -> pd.Series:
    """A count of 0 in no scored time is not a finding, so it is shown as a dash."""
    return counts.astype("Int64").mask((hours_scored == 0) & (counts == 0))


def total_hours(hours: pd.Series | pd.DataFrame) -> float:
    """Tables keep hours to six decimals, and the errors that add up must not pass for a finding."""
    return round(float(hours.to_numpy().sum()), 4)


def span(seconds: float) -> str:
    """A length of time, in the unit that suits it."""
    for least, size, unit in ((7200, 3600, "h"), (120, 60, "min")):
        if seconds >= least:
            return f"{shown(seconds / size).removesuffix('.0')} {unit}"
    return f"{shown(float(seconds)).removesuffix('.0')} s"
