"""What to compute, and the same in samples and bins: the tables that every version shares."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from ictal_kernels.backends import Array
from ictal_kernels.features.faults import MEASURES, Seconds
from ictal_kernels.features.parameters import BANDS, CHANNEL_FEATURES, PAIR_FEATURES, PARAMETERS
from ictal_kernels.filters import NOTCHES, notch_frequencies
from ictal_kernels.resampling import resampling_margin

#: The fewest samples in a window: Higuchi's longest lag must fit, with some to spare.
SHORTEST_WINDOW = 24
# A limit that falls on a bin or a sample must not be moved off it by rounding.
_SLACK = 1e-7
# Ties go down, so that a window that ends with its segment is not pushed past it.
_TIE = 0.501
# A clock this little slower than a round rate still carries that rate's bands.
_CLOCK_ERROR = 1.001


class Layout(NamedTuple):
    """The parameters in samples and bins of one window.

    Bins are half-open (first, stop) ranges of the real transform. An empty range, (0, 0), is one
    that the rate or the window cannot carry, and its features are NaN.
    """

    rate: float
    length: int  # samples
    bands: np.ndarray  # (7, 2) int64 bins
    entropy_bands: np.ndarray  # (3, 2) int64 bins: spectral, state, response
    edge_band: tuple[int, int]
    hfo_band: tuple[int, int]
    density: float  # |tapered transform|² × this is the two-sided power spectral density
    lag: int  # of the autocorrelation
    higuchi_weights: np.ndarray  # (20,): the dimension is these · log(mean |x[n+k] - x[n]| / k²)
    spike_duration: tuple[int, int]  # samples, ends included
    hfo_interval: tuple[int, int]  # samples, ends included
    correlation_reach: int  # lags either side
    coherence_reach: int  # bins either side
    phase_lengths: np.ndarray  # (7,) int64: points of each band's inverse transform


@dataclass(frozen=True)
class FeaturePlan:
    """Windows of `window` seconds from samples at `rate` Hz; `pairs` are rows of the samples.

    With `patch`, brief faults are bridged before the filters: see `faults.py`.
    """

    rate: float
    window: float
    mains: float | None
    pairs: tuple[tuple[int, int], ...] = ()
    resample_to: float | None = None
    patch: bool = field(default=False, repr=False)  # stored keys hold the repr

    def __post_init__(self) -> None:
        if round(self.window * min(self.rate, self.feature_rate)) < SHORTEST_WINDOW:
            raise ValueError(f"A window must hold at least {SHORTEST_WINDOW} samples.")

    @property
    def feature_rate(self) -> float:
        """The rate of the samples that the features see."""
        return self.resample_to or self.rate

    @property
    def resamples(self) -> bool:
        return self.feature_rate != self.rate

    @cached_property
    def margin(self) -> float:
        """Seconds of signal that the filters need on either side of the windows."""
        notches = NOTCHES.settling if notch_frequencies(self.rate, self.mains) else 0.0
        resampling = resampling_margin(self.rate, self.feature_rate) if self.resamples else 0.0
        return notches + resampling + (1 + self.fault_reach) / self.rate

    @property
    def fault_reach(self) -> int:
        """Samples beyond a sample that decide whether it is patched."""
        return Seconds.at(self.rate).length if self.patch else 0

    def seconds(self, times: np.ndarray) -> range:
        """The seconds under these windows, as `faults.Seconds` counts them."""
        return Seconds.at(self.rate).over(*self._raw_span(times))

    def _raw_span(self, times: np.ndarray) -> tuple[int, int]:
        """As `raw_starts` of the first and last window, which is many times quicker on numbers."""
        first, last = (math.ceil(float(times[end]) * self.rate - _TIE) for end in (0, -1))
        return first, last + self.raw_length

    def blank_faults(self, channels: int, times: np.ndarray) -> np.ndarray:
        """Room for the measures of those seconds."""
        return np.zeros((channels, len(self.seconds(times)), MEASURES), np.float32)

    def faults_under(self, faults: Array | None, times: np.ndarray, batch: slice) -> Array | None:
        """The part of such an array that lies under a batch of the windows."""
        if faults is None:
            return None
        own, first = self.seconds(times[batch]), self.seconds(times).start
        return faults[:, own.start - first : own.stop - first, :]

    @property
    def layout(self) -> Layout:
        carried = min(self.feature_rate, self.rate) * _CLOCK_ERROR / 2
        return _layout(float(self.feature_rate), self.window, carried)

    @property
    def raw_length(self) -> int:
        """Samples in a window before resampling, which is where it is judged good or bad."""
        return round(self.window * self.rate)

    @property
    def flat_length(self) -> int:
        """This many equal raw samples in a row make a window bad."""
        return math.floor(PARAMETERS.flat_share * self.raw_length + _SLACK) + 1

    def columns(self, channels: int) -> int:
        return channels * len(CHANNEL_FEATURES) + len(self.pairs) * len(PAIR_FEATURES)

    def raw_starts(self, times: np.ndarray) -> np.ndarray:
        """Each window's first raw sample, counted from the recording's start."""
        return _nearest(times, self.rate)

    def starts(self, times: np.ndarray) -> np.ndarray:
        """Each window's first sample at `feature_rate`, counted from the recording's start."""
        return _nearest(times, self.feature_rate)

    def raw_range(self, times: np.ndarray) -> tuple[int, int]:
        """The raw samples that these windows draw on, margins included."""
        (first, stop), margin = self._raw_span(times), math.ceil(self.margin * self.rate)
        return first - margin, stop + margin

    def stored_range(self, times: np.ndarray, first: int, samples: int) -> tuple[int, int]:
        """`raw_range` within `samples` stored ones that begin at `first`. It is never empty."""
        low, high = (edge - first for edge in self.raw_range(times))
        low = min(max(low, 0), samples - 1)
        return low, min(max(high, low + 1), samples)

    def batches(self, times: np.ndarray, windows: int) -> Iterator[slice]:
        """Runs of at most `windows` windows that stretch over at most twice as many."""
        first = 0
        while first < len(times):
            near = int(np.searchsorted(times, times[first] + 2 * windows * self.window))
            stop = max(first + 1, min(first + windows, near))
            yield slice(first, stop)
            first = stop


def _nearest(times: np.ndarray, rate: float) -> np.ndarray:
    return np.ceil(np.asarray(times, np.float64) * rate - _TIE).astype(np.int64)


@lru_cache(maxsize=64)
def _layout(rate: float, window: float, carried: float) -> Layout:
    length = round(window * rate)
    per_hertz, all_bins = length / rate, length // 2 + 1

    def bins(band: tuple[float, float], *, closed: bool = False) -> tuple[int, int]:
        first, last = _within(band, per_hertz)
        below = min(math.ceil(band[1] * per_hertz - _SLACK), (length + 1) // 2)
        stop = min(last + 1, all_bins) if closed else below
        return (first, stop) if band[1] <= carried and stop - first > closed else (0, 0)

    bands = np.array([bins(band) for band in BANDS.values()], np.int64)
    entropy = [bins(b, closed=True) for b in (PARAMETERS.state_band, PARAMETERS.response_band)]
    log_lag = np.log(np.arange(1, PARAMETERS.higuchi_lags + 1))
    log_lag -= log_lag.mean()
    return Layout(
        rate=rate,
        length=length,
        bands=bands,
        entropy_bands=np.array([(0, all_bins), *entropy], np.int64),
        edge_band=bins(PARAMETERS.edge_band, closed=True),
        hfo_band=bins(PARAMETERS.hfo_band),
        density=1 / (rate * float(np.sum(hamming(length) ** 2))),
        lag=min(max(1, round(PARAMETERS.autocorrelation_lag * rate)), length - 1),
        higuchi_weights=-log_lag / np.sum(log_lag**2),
        spike_duration=_within(PARAMETERS.spike_duration, rate),
        hfo_interval=_within(PARAMETERS.hfo_interval, rate),
        correlation_reach=min(int(PARAMETERS.correlation_reach * rate + _SLACK), length // 2),
        coherence_reach=min(int(PARAMETERS.coherence_reach * per_hertz + _SLACK), all_bins - 2),
        phase_lengths=np.array([_phase_length(int(b - a), length) for a, b in bands], np.int64),
    )


def hamming(length: int) -> np.ndarray:
    """The periodic taper, whose transform has three points."""
    cosine = np.cos(2 * np.pi * np.arange(length) / length)
    return PARAMETERS.hamming - (1 - PARAMETERS.hamming) * cosine


def _within(limits: tuple[float, float], scale: float) -> tuple[int, int]:
    """The first and last whole numbers between the scaled limits."""
    return math.ceil(limits[0] * scale - _SLACK), math.floor(limits[1] * scale + _SLACK)


def _phase_length(bins: int, length: int) -> int:
    """Points at which a band's phase is taken.

    Phase slips are brief, so the mean over m points errs by about √(bins² / m³) of the mean over
    all samples. This holds that error near 0.003, whatever the band's width.
    """
    enough = max(2 * bins, math.ceil(23 * bins ** (2 / 3)))
    return min(next_fast_len(enough, real=True), length) if bins else 0
