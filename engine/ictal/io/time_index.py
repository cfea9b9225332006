"""An xarray index of evenly spaced times. It is a formula, since months of them would not fit."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from datetime import datetime
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from xarray.core.indexing import IndexSelResult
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

    def near(self, labels: Any) -> np.ndarray:
        """In order, the positions at both ends and around each label. "2024-01-02" has two ends."""
        if self.start is None:
            seconds = np.asarray(labels, np.float64)
        else:
            ends = [pd.Period(str(each)).end_time for each in labels if isinstance(each, str)]
            times = pd.DatetimeIndex(labels).append(pd.DatetimeIndex(ends))
            seconds = np.asarray((times - self.start) / pd.Timedelta(seconds=1))
        count = len(self.samples)
        positions = (seconds * self.rate - self.samples.start) / self.samples.step
        positions = np.r_[0, count, np.nan_to_num(positions).clip(0, count)].astype(np.int64)
        around = np.unique(positions[:, None] + np.arange(-2, 3))
        return around[(around >= 0) & (around < count)]

    def forward(self, dim_positions: dict[str, Any]) -> dict[Hashable, Any]:
        return {self.coord_names[0]: self.at(dim_positions[self.dims[0]])}

    def equals(self, other: CoordinateTransform, **_: Any) -> bool:
        same = ("start", "rate", "samples")
        return all(getattr(self, name) == getattr(other, name, None) for name in same)


@lru_cache(maxsize=256)
def _coordinate(start: datetime | None, rate: float, samples: range, name: str, dim: str) -> Any:
    """xarray compares two coordinates value by value, unless they hold the very same object."""
    index = CoordinateTransformIndex(SampleTimes(start, rate, samples, name, dim))
    return index.create_variables()[name]


class TimeIndex(CoordinateTransformIndex):
    """Selects as a pandas index of the same times would. Its slices stay a formula."""

    transform: SampleTimes

    @classmethod
    def of(cls, start: datetime | None, rate: float, count: int) -> TimeIndex:
        return cls(SampleTimes(start, rate, range(count), "time", "time"))

    @property
    def rate(self) -> float:
        """Negative where time runs backwards."""
        return self.transform.rate / self.transform.samples.step

    def create_variables(self, variables: Mapping[Any, Any] | None = None) -> dict[Any, Any]:
        times = self.transform
        (name,), (dim,) = times.coord_names, times.dims
        made = _coordinate(times.start, times.rate, times.samples, name, dim).copy(deep=False)
        made.attrs = variables[name].attrs if variables and name in variables else {}
        return {name: made}

    def isel(self, indexers: Mapping[Any, Any]) -> Any:
        times = self.transform
        (name,), (dim,) = times.coord_names, times.dims
        chosen = indexers[dim]
        if isinstance(chosen, slice):
            return TimeIndex(SampleTimes(times.start, times.rate, times.samples[chosen], name, dim))
        if np.ndim(chosen) != 1:
            return None
        positions = np.asarray(chosen)
        positions = np.flatnonzero(positions) if positions.dtype == bool else positions
        return self._listed(positions, getattr(chosen, "dims", [dim])[0])

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> Any:
        """pandas chooses, from among the few samples that lie around each label."""
        ((name, label),), (dim,) = labels.items(), self.transform.dims
        step = 1
        if isinstance(label, slice):
            near = self.transform.near([at for at in (label.start, label.stop) if at is not None])
            step = label.step or 1
            label = slice(label.start, label.stop, np.sign(step))
        elif np.asarray(label).dtype == bool:
            return IndexSelResult({dim: label})
        else:
            near = self.transform.near(np.ravel(label))
        found = self._listed(near).sel({name: label}, method, tolerance).dim_indexers[dim]
        if isinstance(found, slice):
            ends = near[found].tolist()
            stop = ends[-1] + int(np.sign(step)) if ends else 0
            found = slice(ends[0] if ends else 0, stop if stop >= 0 else None, step)
        else:
            found = found.copy(data=near[found.values]) if hasattr(found, "dims") else near[found]
        return IndexSelResult({dim: found})

    # What is not evenly spaced any more needs every time listed.

    def to_pandas_index(self) -> pd.Index:
        return self._listed().index

    def join(self, other: Any, how: str = "inner") -> Any:
        return self._listed().join(PandasIndex(other.to_pandas_index(), *self.transform.dims), how)

    def reindex_like(self, other: Any, method: Any = None, tolerance: Any = None) -> Any:
        found = self.to_pandas_index().get_indexer(other.to_pandas_index(), method, None, tolerance)
        return {self.transform.dims[0]: found}

    @classmethod
    def concat(cls, indexes: Sequence[TimeIndex], dim: Hashable, positions: Any = None) -> Any:
        return PandasIndex.concat([index._listed() for index in indexes], dim, positions)

    def _listed(self, positions: Any = None, dim: Hashable | None = None) -> PandasIndex:
        times = self.transform
        values = times.at(np.arange(len(times.samples)) if positions is None else positions)
        return PandasIndex(pd.Index(values, name=times.coord_names[0]), dim or times.dims[0])

    def _repr_inline_(self, max_width: int) -> str:
        return f"TimeIndex ({self.rate:g} Hz)"
