"""An xarray index of evenly spaced times. It is a formula, since months of them would not fit."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from datetime import datetime
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from xarray.indexes import CoordinateTransform, CoordinateTransformIndex, PandasIndex


class SampleTimes(CoordinateTransform):
    """Sample n is n / rate seconds after `start`, to the nanosecond; without a start, seconds."""

    def __init__(
        self, start: datetime | None, rate: float, samples: range, name: Hashable, dim: str
    ) -> None:
        super().__init__([name], {dim: len(samples)}, np.dtype("M8[ns]" if start else "f8"))
        self.start, self.rate, self.samples = start, rate, samples

    def at(self, positions: Any) -> np.ndarray:
        positions = np.asarray(positions, np.int64)
        positions = np.where(positions < 0, positions + len(self.samples), positions)
        numbers = self.samples.start + positions * self.samples.step
        if self.start is None:
            return numbers / self.rate
        # A float holds only 104 days of nanoseconds, so the whole ones are counted apart.
        whole, part = divmod(10**9 / Fraction(self.rate), 1)
        elapsed = numbers * whole + np.rint(numbers * float(part)).astype(np.int64)
        return np.datetime64(self.start, "ns") + elapsed.astype("m8[ns]")

    def forward(self, dim_positions: dict[str, Any]) -> dict[Hashable, Any]:
        return {self.coord_names[0]: self.at(dim_positions[self.dims[0]])}

    def equals(self, other: CoordinateTransform, **_: Any) -> bool:
        same = ("start", "rate", "samples")
        return all(getattr(self, name) == getattr(other, name, None) for name in same)


class TimeIndex(CoordinateTransformIndex):
    """Slices of it stay a formula."""

    transform: SampleTimes

    @property
    def rate(self) -> float:
        """Negative where time runs backwards."""
        return self.transform.rate / self.transform.samples.step

    def isel(self, indexers: Mapping[Any, Any]) -> Any:
        times = self.transform
        chosen, dims = indexers[times.dims[0]], times.dims
        if isinstance(chosen, slice):
            return self._of(times.samples[chosen])
        if np.ndim(chosen) != 1:
            return None
        positions = np.asarray(chosen)
        positions = np.flatnonzero(positions) if positions.dtype == bool else positions
        index = pd.Index(times.at(positions), name=times.coord_names[0])
        return PandasIndex(index, getattr(chosen, "dims", dims)[0])

    def to_pandas_index(self) -> pd.Index:
        times = self.transform
        return pd.Index(times.at(np.arange(len(times.samples))), name=times.coord_names[0])

    def _of(self, samples: range) -> TimeIndex:
        times = self.transform
        name, dim = times.coord_names[0], times.dims[0]
        return TimeIndex(SampleTimes(times.start, times.rate, samples, name, dim))
