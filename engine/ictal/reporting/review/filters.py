"""The page's display filters. They shift nothing in time, and reach no stored result."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ictal.intervals import Intervals
from ictal_kernels.filters import (
    NOTCHES,
    bridge,
    butterworth_response,
    butterworth_settling,
    notch_frequencies,
    notch_response,
    zero_phase,
)

ORDER = 4
LOWEST = 0.3  # Hz; a lower corner rings for so long that a view would be slow to read
LONGEST_BRIDGE = 1.0  # seconds of missing samples; a longer gap has its sides filtered apart


class Filters(NamedTuple):
    """In Hz, and 0 where there is none."""

    high_pass: float = 0.0
    low_pass: float = 0.0
    notch: float = 0.0

    @classmethod
    def asked(cls, query: Mapping[str, str], rate: float) -> Filters:
        """Without those that the sampling rate cannot carry."""
        high_pass, low_pass, notch = chosen = [float(query.get(name, 0)) for name in cls._fields]
        if not all(hertz == 0 or LOWEST <= hertz < math.inf for hertz in chosen):
            raise ValueError
        return cls(
            high_pass if high_pass < rate / 2 else 0.0,
            low_pass if low_pass < rate / 2 else 0.0,
            notch if notch_frequencies(rate, notch) else 0.0,
        )

    @property
    def words(self) -> str:
        named = zip(self._fields, self, strict=True)
        return ", ".join(f"{name.replace('_', '-')} {hertz:g} Hz" for name, hertz in named if hertz)

    @property
    def settling(self) -> float:
        """The seconds that are needed on either side of a view."""
        corners = [hertz for hertz in (self.high_pass, self.low_pass) if hertz]
        ringing = [butterworth_settling(hertz, None, ORDER) for hertz in corners]
        # A corner close to half the rate rings for longer than its frequency says.
        return max([NOTCHES.settling, *ringing]) if any(self) else 0.0

    def apply(self, samples: np.ndarray, rate: float) -> np.ndarray:
        """(channels, samples). What is missing stays so, and spoils nothing beside it."""
        if not any(self):
            return samples
        filtered = np.full_like(samples, np.nan)
        for row, out in zip(samples, filtered, strict=True):
            present = np.isfinite(row)
            edges = np.flatnonzero(np.diff(present, prepend=False, append=False))
            for first, stop in Intervals(edges[::2], edges[1::2]).join(LONGEST_BRIDGE * rate):
                part = np.s_[int(first) : int(stop)]
                whole = row[part] if present[part].all() else bridge(row[part])
                out[part] = zero_phase(whole, rate, _response, self.settling, rate, self)
            out[~present] = np.nan
        return filtered


def _response(hertz: np.ndarray, rate: float, filters: Filters) -> np.ndarray:
    high_pass = butterworth_response(hertz, rate, filters.high_pass, None, ORDER)
    low_pass = butterworth_response(hertz, rate, None, filters.low_pass, ORDER)
    return np.asarray(high_pass * low_pass * notch_response(hertz, rate, filters.notch))
