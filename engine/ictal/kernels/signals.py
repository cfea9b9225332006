"""A user's signal and the arguments that go with it, checked; and the labels of its results."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ictal.errors import IctalError
from ictal.intervals import HALF_SAMPLE, to_samples
from ictal.io.options import check_rate
from ictal.io.xarrays import stated_rate, time_coordinates, time_dimension
from ictal.kernels.arrays import is_labelled, numbers
from ictal_kernels.backends import Array

_SAME_RATE = 1e-3  # a rate may be given to fewer digits than the array states it


@dataclass(frozen=True)
class Sliding:
    """Window i has `length` samples from the one nearest to i × `step` seconds."""

    rate: float
    length: int
    step: float
    count: int

    def starts(self, windows: range) -> np.ndarray:
        return to_samples(self.step * np.arange(windows.start, windows.stop), self.rate)

    def under(self, windows: range) -> tuple[int, int]:
        """The range of their samples, without NumPy, since a graph asks many times a chunk."""
        first = math.floor(self.step * windows[0] * self.rate + HALF_SAMPLE)
        last = math.floor(self.step * windows[-1] * self.rate + HALF_SAMPLE)
        return first, last + self.length


class Signal:
    """`values` is (..., samples). A DataArray's time goes last, and it may state the rate."""

    def __init__(self, x: Any, sample_rate: float | None) -> None:
        self.labels = x.transpose(..., time_dimension(x)) if is_labelled(x) else None
        self.values = numbers(x if self.labels is None else self.labels, "x")
        if not self.values.ndim or not self.values.shape[-1]:
            raise IctalError(f"x has shape {self.shape}; give samples shaped (..., time).")
        given = None if sample_rate is None else check_rate(sample_rate)
        stated = None if self.labels is None else stated_rate(self.labels, given)
        if given is None and stated is None:
            raise IctalError("x does not state its rate; give sample_rate= in Hz.")
        self.rate = check_rate(given or stated)
        if stated and not math.isclose(stated, self.rate, rel_tol=_SAME_RATE):
            raise IctalError(
                f"x is sampled at {stated:g} Hz by its times or its attributes, but sample_rate="
                f"{self.rate:g}; leave that out, or correct x."
            )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape)

    def must_last(self, samples: float, what: str, remedy: str) -> None:
        if samples > self.shape[-1]:
            if len(self.shape) > 1 and max(self.shape[:-1]) >= samples:
                remedy = "put time last, as (..., time)"
            raise IctalError(
                f"x has shape {self.shape}, so it lasts {self.shape[-1] / self.rate:.6g} s at "
                f"{self.rate:g} Hz, which is less than {what}; {remedy}."
            )

    def sliding(self, window: float, step: float | None) -> Sliding:
        """Every whole window. Without a `step` they do not overlap."""
        step = window if step is None else step
        for name, seconds, least in (("window", window, 2), ("step", step, 1)):
            if not (is_number(seconds) and least - 1e-6 <= seconds * self.rate < math.inf):
                raise IctalError(
                    f"{name}={seconds!r} cannot be used; give seconds, from {least / self.rate:g}."
                )
        remedy = "give a shorter window=, in seconds"
        self.must_last(window * self.rate - 0.5, f"a window of {window:g} s", remedy)
        length = min(int(to_samples(window, self.rate)), self.shape[-1])
        spare = self.shape[-1] - length
        count = math.floor(spare / (step * self.rate)) + 1
        count += step * count * self.rate < spare + 0.499  # rounding may make room for another
        return Sliding(self.rate, length, float(step), int(count))

    def frequencies(self, name: str, given: Any) -> np.ndarray:
        """One frequency or a list of them, each of which the signal can carry."""
        hertz = np.atleast_1d(as_floats(given))
        if hertz.ndim != 1 or not hertz.size or not (hertz > 0).all():
            raise IctalError(f"{name}={given!r:.60} cannot be used; give a list of Hz above 0.")
        if hertz.max() >= self.rate / 2:
            raise IctalError(
                f"{name}= has {hertz.max():g} Hz, but a rate of {self.rate:g} Hz carries only what "
                f"is below half of it; keep them under {self.rate / 2:g} Hz."
            )
        cycle = f"one cycle of {hertz.min():g} Hz"
        self.must_last(self.rate / hertz.min(), cycle, f"begin {name}= higher")
        return hertz

    def times(self, starts: np.ndarray) -> Any:
        """A coordinate for the windows that begin at these samples: the signal's, or seconds."""
        labels: Any = self.labels
        for name in time_coordinates(labels, labels.dims[-1]):
            own = labels.coords.variables[name][starts]
            is_zoned = hasattr(own.dtype, "tz")  # which NumPy's own times cannot be
            return "time", own.to_index() if is_zoned else own.values, own.attrs
        return "time", starts / self.rate, {"units": "s"}

    def labelled(self, values: Array, name: str, coords: Mapping[Any, Any], axes: int = 1) -> Any:
        """A DataArray with all but the signal's last `axes` dimensions, and then those of `coords`.

        Each of these has its coordinate, or None.
        """
        import xarray

        like: Any = self.labels
        lead = like.dims[: like.ndim - axes]
        if clash := coords.keys() & set(lead):
            raise IctalError(
                f"x has a dimension {min(clash)!r}, and the result needs that name for one of its "
                "own; rename() it."
            )
        gone = [n for n, c in like.coords.items() if n in coords or not set(c.dims) <= set(lead)]
        result = xarray.DataArray(values, like.drop_vars(gone).coords, (*lead, *coords), name)
        return result.assign_coords({dim: each for dim, each in coords.items() if each is not None})


def is_number(given: object) -> bool:
    return isinstance(given, Real) and not isinstance(given, bool)


def as_floats(given: Any) -> np.ndarray:
    """A small argument, from any device, as float64; NaN if it is not finite numbers."""
    try:
        values = np.array(given.tolist() if hasattr(given, "tolist") else given, np.float64)
    except (TypeError, ValueError):
        return np.array(np.nan)
    return np.where(np.isfinite(values), values, np.nan)
