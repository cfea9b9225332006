"""What a DataArray says about its time: which dimension it is, its rate, its start and its gaps."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterable, Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from ictal.errors import IctalError
from ictal.io.options import check_rate
from ictal.io.source import MAX_SECONDS, MAX_STRETCHES

TIME_NAMES = ("time", "times", "t", "timestamp", "timestamps", "sample", "samples")
RATE_NAMES = (
    *("sample_rate", "sampling_rate", "sampling_frequency", "sample_frequency"),
    *("fs", "sfreq", "srate", "rate"),
)
CHANNEL_NAMES = (
    *("channel", "channels", "channel_name", "channel_names", "ch_name", "ch_names", "ch"),
    *("channel_labels", "electrode", "electrodes", "names", "labels"),
)
START_NAMES = ("start", "start_time", "start_datetime", "start_date", "meas_date")
#: Rates this close are the same one, written to fewer digits.
SAME_RATE = 1e-6

_SECONDS = {
    r"ns|nanoseconds?": 1e-9,
    r"[uµμ]s|microseconds?": 1e-6,
    r"ms|msecs?|milliseconds?": 1e-3,
    r"s|secs?|seconds?": 1.0,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": 86400.0,
}
_LEEWAY = 0.3  # of a sample, by which a time may be off, since times are often rounded
_BLOCK = 2**20  # times that are read at once
_PROBED = 2**10  # one time in so many is kept, to see whether they drift


class Timing(NamedTuple):
    rate: float | None
    start: datetime | None  # of the first sample
    #: A row for each unbroken stretch: its first sample, and how many were missed before that.
    stretches: np.ndarray


UNBROKEN = np.zeros((1, 2), np.int64)


def time_dimension(array: Any) -> Hashable:
    """The dimension that is named as time, or has clock times, or else the last but channels."""
    if not array.dims:
        raise IctalError("The DataArray is a single number; give one with a time dimension.")
    named = [dim for name in TIME_NAMES for dim in array.dims if str(dim).lower() == name]
    # A short `sample` dimension holds examples, as it does in machine learning.
    named = [
        d for d in named if "sample" not in str(d).lower() or array.sizes[d] == max(array.shape)
    ]
    timed = [dim for dim in array.dims if time_coordinates(array, dim, dim_itself=False)]
    others = [dim for dim in reversed(array.dims) if str(dim).lower() not in CHANNEL_NAMES]
    return [*named, *timed, *others, array.dims[-1]][0]


def stated_rate(array: Any, expected: float | None = None) -> float | None:
    """In Hz. The time coordinate wins over `attrs`, which xarray keeps when it drops samples."""
    rate, _, stretches = timing(array, expected=expected)
    if len(stretches) > 1:
        raise IctalError(
            f"The DataArray's times jump at sample {stretches[1, 0]:,}, so they are not evenly "
            "spaced; give one stretch at a time, or ictal.open(array).to_xarray(), which has NaN "
            "in the gaps."
        )
    return rate


def timing(array: Any, name: str = "The DataArray", expected: float | None = None) -> Timing:
    """A time coordinate is read a block at a time, unless it is a formula.

    Rounded times leave the rate a little open, and `expected` is then preferred.
    """
    from xarray.indexes import RangeIndex

    from ictal.io.time_index import TimeIndex

    rate, start = rate_in(array.attrs, name), start_in(array.attrs, name)
    found = time_coordinates(array, time_dimension(array))
    if not found or not array.coords[found[0]].size:
        return Timing(rate, start, UNBROKEN)
    times, index = array.coords[found[0]].variable, array.xindexes.get(found[0])
    unit, origin = _scale(times, name)
    step, doubt, firsts, begins = math.nan, 0.0, np.zeros(1), np.zeros(1)
    if isinstance(index, TimeIndex) and index.rate > 0:
        rate = index.rate
    elif isinstance(index, RangeIndex) and index.step > 0:
        step, doubt = index.step, 1e-12
    elif times.size > 1:
        step, doubt, firsts, begins = _spacing(times, name)
    if unit is None or (step == 1 and times.dtype.kind == "f" and "units" not in times.attrs):
        # These number the samples. In larger steps, they may as well be milliseconds.
        rate = rate if step == 1 else None
        unit = 1 / (known * step) if (known := rate or expected) and step > 0 else 0.0
    elif step > 0:
        if times.dtype.kind == "f" and "units" not in times.attrs:
            unit = _unit_at(step, [expected, rate]) or unit
        rate = _simplest(1 / (step * unit), doubt, [expected, rate])
        step = 1 / (rate * unit)

    if times.dtype.kind == "M":
        start = _as_date(times[:1].to_index()[0], name)
    elif start := origin or start:
        first = _values(times[:1])[0]
        seconds = float(_since(first, 0 * first)) * unit
        if origin or abs(seconds) < MAX_SECONDS:  # more than that counts from 1970
            start += timedelta(seconds=seconds)
    if len(firsts) == 1:
        return Timing(rate, start, UNBROKEN)
    missed = np.maximum.accumulate(np.rint(begins / step) - firsts)
    return Timing(rate, start, np.stack([firsts, missed], axis=1).astype(np.int64))


def _unit_at(step: float, rates: list[float | None]) -> float | None:
    """Bare numbers are seconds, unless a stated rate shows them to be milliseconds or the like."""
    steps = (1 / rate for rate in rates if rate)
    fitting = (u for own in steps for u in _SECONDS.values() if abs(step * u / own - 1) < 1e-3)
    return next(fitting, None)


def attribute(attrs: Mapping[Any, Any], names: Iterable[str]) -> Any:
    """The first that is there, however it is spelled: `sample_rate`, `SampleRate`."""
    plain = {re.sub(r"[\W_]", "", str(key)).lower(): value for key, value in attrs.items()}
    values = (plain.get(name.replace("_", "")) for name in names)
    return next((value for value in values if value is not None), None)


def rate_in(attrs: Mapping[Any, Any], name: str) -> float | None:
    stated = attribute(attrs, [*RATE_NAMES, *(f"{each}_hz" for each in RATE_NAMES)])
    if stated is None:
        return None
    try:
        number = np.asarray(stated).item()
        return check_rate(float(number.removesuffix("Hz")) if isinstance(number, str) else number)
    except (ValueError, IctalError):
        raise IctalError(
            f"{name} states a rate of {stated!r}; set that attribute to a number of Hz."
        ) from None


def start_in(attrs: Mapping[Any, Any], name: str) -> datetime | None:
    """A bare number could count from anything, so it is no start."""
    stated = attribute(attrs, START_NAMES)
    is_date = isinstance(stated, str | datetime | np.datetime64) and stated != ""
    return _as_date(stated, name) if is_date else None


def _as_date(stated: Any, name: str) -> datetime:
    """As the clock on the wall showed it. Text is ISO, since 02/03/2024 has two meanings."""
    import pandas as pd

    try:
        date = pd.to_datetime(stated, format="ISO8601").tz_localize(None).round("us")
    except ValueError:
        date = pd.NaT
    if date is pd.NaT:
        raise IctalError(f"{name} starts at {stated!r}; write that as in 2024-03-01T14:30:00.")
    return date.to_pydatetime()


def time_coordinates(array: Any, dim: Hashable, *, dim_itself: bool = True) -> list[Hashable]:
    """The names of the coordinates that may hold a dimension's times, the likeliest first."""
    along = {key: each for key, each in array.coords.variables.items() if each.dims == (dim,)}
    clocks = [key for key in sorted(along, key=lambda k: k != dim) if along[key].dtype.kind in "mM"]
    named = [key for name in TIME_NAMES for key in along if str(key).lower() == name]
    return [*clocks, *named, *([dim] if dim_itself and dim in along else [])]


def _scale(times: Any, name: str) -> tuple[float | None, datetime | None]:
    """The seconds in a coordinate's unit, or None for sample numbers; and any date of its 0."""
    if times.dtype.kind in "mM":
        return 1.0, None
    if times.dtype.kind not in "iuf" or times.attrs.keys() & {"scale_factor", "add_offset"}:
        raise IctalError(
            f"{name} has times that are not plain numbers or datetime64; convert them."
        )
    unit, _, since = str(attribute(times.attrs, ["units", "unit"]) or "").partition(" since ")
    if not unit:
        return 1.0 if times.dtype.kind == "f" else None, None
    if re.fullmatch(r"1|samples?|index", unit.lower()):
        return None, None
    for spelling, seconds in _SECONDS.items():
        if re.fullmatch(spelling, unit.strip().lower()):
            return seconds, _as_date(since.removesuffix(" UTC"), name) if since else None
    raise IctalError(f"{name} has its times in {unit!r}; give them in s or ms, or as datetime64.")


def _values(times: Any) -> np.ndarray:
    """Times with a zone are taken in UTC, which has no jump for summer time."""
    zoned = getattr(times.dtype, "tz", None)
    return np.asarray(times.to_index().tz_convert(None) if zoned else times.values)


def _since(times: Any, first: Any) -> np.ndarray:
    """float64; seconds if they are times. Whole numbers are subtracted first, to keep digits."""
    if times.dtype.kind in "mM":
        return (times - first) / np.timedelta64(1, "s")
    exact = np.float64 if times.dtype.kind == "f" else np.int64
    return (times.astype(exact) - first.astype(exact)).astype(np.float64)


def _spacing(times: Any, name: str) -> tuple[float, float, np.ndarray, np.ndarray]:
    """The step, the fraction by which it may be off, and each stretch's first sample and time."""

    def uneven(sample: int) -> IctalError:
        return IctalError(
            f"{name} has times that are not evenly spaced, as at sample {sample:,}; resample it, "
            "or drop its time coordinate if that is wrong and give the rate."
        )

    first, last = _values(times[:1])[0], _values(times[-1:])[0]
    grain = float(np.spacing(max(abs(first), abs(last)))) if times.dtype.kind == "f" else 0.0
    step, firsts, probes = 0.0, [0], []
    for at in range(0, times.size - 1, _BLOCK):
        block = _since(_values(times[at : at + _BLOCK + 1]), first)
        steps = np.diff(block)
        if not at:
            middle = np.quantile(steps[:_PROBED], 0.5, method="lower")
            usual = steps[:_PROBED][np.abs(steps[:_PROBED] - middle) <= middle / 2 + grain]
            step = float(usual.mean()) if middle > 0 else math.nan
        leeway = step * _LEEWAY + grain
        jumps = np.flatnonzero(steps > step + leeway)
        firsts += (at + jumps + 1).tolist()
        wrong = ~(steps >= step - leeway) | np.isinf(steps)
        wrong[jumps] |= steps[jumps] < 2 * step - leeway  # too short to have missed a sample
        if wrong.any() or len(firsts) > MAX_STRETCHES:
            raise uneven(at + int(wrong.argmax()) + 1)
        kept = np.r_[0 : len(block) : min(_PROBED, len(block) // 64 + 1), jumps, jumps + 1, -1]
        probes.append(np.stack([at + kept % len(block), block[kept]]))
    samples, values = np.unique(np.concatenate(probes, axis=1), axis=1)
    starts, stops = np.array(firsts), np.array([*firsts[1:], times.size])
    if len(lone := starts[stops - starts == 1]) > max(8, len(starts) / 2):
        raise uneven(int(lone[0]))  # a lower rate, and not gaps
    begins, ends = (values[np.searchsorted(samples, edge)] for edge in (starts, stops - 1))
    step = float((ends - begins).sum() / (times.size - len(starts)))
    own = np.searchsorted(starts, samples, side="right") - 1
    errors = np.abs(values - begins[own] - (samples - starts[own]) * step)
    if errors.max() > step * _LEEWAY + grain:
        raise uneven(int(samples[errors.argmax()]))
    doubt = 2 * (errors.max() + grain) * len(starts) / (ends - begins).sum() + 1e-12
    return step, doubt, starts, begins


def _simplest(rate: float, doubt: float, likely: list[float | None]) -> float:
    """A `likely` rate that the times allow, or else the one with the fewest digits."""
    allowed = [each for each in likely if each and abs(each / rate - 1) <= max(doubt, SAME_RATE)]
    rounded = (float(f"{rate:.{digits}g}") for digits in range(3, 18))
    return allowed[0] if allowed else next(r for r in rounded if abs(r / rate - 1) <= doubt)
