"""Welch's (1967) spectrum of the segments that are left, and the power in its bands.

Segments overlap by half, lose their mean and take a Hann taper, as in `scipy.signal.welch`.
`artifacts.py` has the step that comes between, and `suppression.py` what follows a seizure.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ictal.intervals import Floats, Intervals
from ictal.spectral.parameters import JUDGED, MAINS
from ictal_kernels.bands import Band
from ictal_kernels.welch import BATCH, Hann, batches

#: `welch_sums` of one channel, on the host, for batches of first samples.
Sums = Callable[[np.ndarray], Sequence[np.ndarray]]


@dataclass(frozen=True)
class Segmenting:
    """The segments of `window` seconds at one rate, and the bins of their spectrum."""

    rate: float
    window: float

    @property
    def length(self) -> int:
        return round(self.window * self.rate)

    @property
    def seconds(self) -> float:
        return self.length / self.rate

    @property
    def resolution(self) -> float:
        return self.rate / self.length

    @property
    def frequencies(self) -> Floats:
        return np.arange(self.length // 2 + 1, dtype=np.float64) * self.resolution

    @cached_property
    def periodogram(self) -> Hann:
        return Hann.half_open(self.rate, self.length, JUDGED)

    def starts(self, stretches: Intervals, edges: Floats) -> np.ndarray:
        """First samples, on a grid from the start of each stretch and from each edge within it."""
        step, found = self.length - self.length // 2, [np.empty(0, np.int64)]
        for start, stop in stretches:
            cuts = np.concatenate([[start], edges[(edges > start) & (edges < stop)], [stop]])
            cuts = np.ceil(cuts * self.rate - 1e-4).astype(np.int64)
            counts = np.maximum((np.diff(cuts) - self.length) // step + 1, 0)
            rank = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
            found.append(np.repeat(cuts[:-1], counts) + rank * step)
        return np.concatenate(found)

    def inside(self, time: Floats, times: Intervals, until: Floats | None = None) -> np.ndarray:
        """Which of the segments that begin then, or runs of them, have every sample in `times`."""
        last = (time + self.seconds if until is None else until) - 0.999 / self.rate
        holder = times.starts.searchsorted(time + 0.001 / self.rate) - 1
        return last < np.append(times.stops, -np.inf)[holder]

    def carries(self, band: Band) -> bool:
        return band[1] <= self.rate / 2 * (1 + 1e-9)

    def band_weights(self, bands: Sequence[Band], mains: float | None) -> np.ndarray:
        """(bins, bands), by which a density gives the power in low <= f < high.

        A band that the rate cannot carry whole has NaN. The bins of `mains` and its harmonics are
        left out, and the mean of the bins on either side stands in for them.
        """
        first, stop = np.transpose(Hann.half_open(self.rate, self.length, bands).bins)
        bins = np.arange(len(self.frequencies))[:, None]
        weights = ((bins >= first) & (bins < stop)) * self.resolution
        for low, high in self.hum_bins(mains) if mains else []:
            beside = [at for at in (low - 1, high) if at < len(weights)]
            weights[beside] += weights[low:high].sum(axis=0) / len(beside)
            weights[low:high] = 0
        return np.where([self.carries(band) for band in bands], weights, np.nan)

    def hum_shares(self, density: np.ndarray, bands: Sequence[Band], mains: float) -> np.ndarray:
        """(bands,): the most that this hum is of each band's power, in (channels, bins)."""
        whole, without = (density @ self.band_weights(bands, own) for own in (None, mains))
        return np.nan_to_num(1 - without / np.where(whole > 0, whole, np.nan)).max(axis=0)

    def hum_bins(self, mains: float) -> list[tuple[int, int]]:
        """The (first, stop) bins of each harmonic."""
        apart = np.abs((self.frequencies + mains / 2) % mains - mains / 2)
        reach = max(MAINS.reach, 2 * self.resolution) * (1 + 1e-9)
        near = (apart <= reach) & (self.frequencies > mains / 2)
        return [(int(first), int(stop)) for first, stop in Intervals.where(near)]


class Transformed:
    """One channel's segments, measured once. Each belongs to a `cell`, whose sum is wanted."""

    def __init__(self, sums: Sums, starts: np.ndarray, cell: np.ndarray) -> None:
        self._sums, self._starts, self._cell = sums, starts, cell
        table, self._places = batches(starts, cell)
        self._totals, powers = sums(table)
        #: (segments, `JUDGED`)
        self.powers = powers.reshape(-1, len(JUDGED))[self._places]

    def add_to(self, out: np.ndarray, kept: np.ndarray) -> None:
        """Add the `kept` segments' power in each bin to (cells, bins).

        A batch that holds any other is taken again without it. Subtraction would leave the
        rounding error of a huge artifact behind.
        """
        batch = self._places // BATCH
        dropped = np.bincount(batch, ~kept) > 0
        self._totals[dropped] = 0
        cells, first = np.unique(self._cell[self._places % BATCH == 0], return_index=True)
        for cell, totals in zip(cells, np.split(self._totals, first[1:]), strict=True):
            out[cell] += totals.sum(axis=0)
        if (again := kept & dropped[batch]).any():
            rest = Transformed(self._sums, self._starts[again], self._cell[again])
            rest.add_to(out, kept[again])
