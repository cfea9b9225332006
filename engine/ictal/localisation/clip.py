"""What the three methods share: a seizure's clip, its measures, and the form of an answer.

The samples stay on their device. All that is measured on them comes back as NumPy arrays.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from array_api_compat import array_namespace
from scipy.fft import next_fast_len

from ictal.localisation.parameters import Band, Period, Windowing
from ictal_kernels import bands as kernels
from ictal_kernels.backends import Array, Backend
from ictal_kernels.filters import butterworth_response, butterworth_settling
from ictal_kernels.shim import constant, cut

#: Values in one kernel call: what a processor's cache holds, or what keeps a GPU busy.
_BATCH_VALUES = {"cpu": 2**20, "gpu": 2**26}
#: Times that differ by less than this, in seconds, are the same time.
TOLERANCE = 1e-6
#: Makes the median absolute deviation of a normal sample its standard deviation.
MAD_SCALE = 1.4826


@dataclass(frozen=True, eq=False)
class Clip:
    """`samples` is float32 (channels, n) on the device. Times are seconds from the marked onset."""

    samples: Array
    channels: list[str]
    rate: float
    zero: int  # the sample at the marked onset
    end: float  # of the seizure
    recorded_rate: float  # or `rate` if that is lower: it bounds the frequencies that are there
    backend: Backend
    faults: Sequence[Any] = ()  # of signal quality, also of the channels that were left out

    def between(self, start: float, stop: float) -> tuple[int, int]:
        """The range of samples that the clip holds between two times."""
        first, last = (self.zero + round(time * self.rate) for time in (start, stop))
        return max(first, 0), min(last, self.samples.shape[1])

    def windows(self, period: Period, windowing: Windowing) -> ClipWindows:
        """The windows that lie wholly in a period, of those that start a whole step from 0."""
        step = round(windowing.step * self.rate)
        length = step * round(windowing.window / windowing.step)
        first, stop = self.between(*period)
        first += (self.zero - first) % step
        starts = np.arange(first, stop - length + 1, step)
        samples = self.samples[:, first : starts[-1] + length]
        return ClipWindows(self, samples, (starts - self.zero) / self.rate, length, step)

    def envelopes(
        self, bands: Sequence[Band], period: Period, order: int, rate: float
    ) -> Envelopes:
        """Each band's squared Hilbert envelope at about `rate`, with room for the filters."""
        every = max(round(self.rate / rate), 1)
        margin = max(butterworth_settling(*band, order) for band in bands)
        before = math.ceil((margin - period[0]) * self.rate / every)
        after = math.ceil((margin + period[1]) * self.rate / every)
        kept = 2 * next_fast_len((before + after + 1) // 2, real=True)
        hertz = np.fft.rfftfreq(kept * every, 1 / self.rate)
        gains = np.array([butterworth_response(hertz, self.rate, *band, order) for band in bands])
        first = np.array([self.zero - before * every])
        powers = self.in_batches(
            lambda x: kernels.envelope_powers(cut(x, first, kept * every)[:, 0, :], gains, every),
            self.samples,
            growth=1,
        )
        return Envelopes(self.backend, powers, (np.arange(kept) - before) * every / self.rate)

    def in_batches(self, kernel: Callable[[Array], Array], samples: Array, growth: int) -> Array:
        """Apply a kernel to a few channels at a time; its temporaries are `growth` times larger."""
        budget = _BATCH_VALUES["cpu" if self.backend.device == "cpu" else "gpu"]
        count = math.ceil(budget / (growth * samples.shape[1]))
        firsts = range(0, samples.shape[0], count)
        parts = [kernel(samples[at : min(at + count, samples.shape[0]), :]) for at in firsts]
        return array_namespace(samples).concat(parts, axis=0)


@dataclass(frozen=True, eq=False)
class ClipWindows:
    """Sliding windows, timed by their start. Measures are float64 on the host, channel first."""

    clip: Clip
    samples: Array
    times: np.ndarray
    length: int
    step: int

    def within(self, period: Period) -> np.ndarray:
        """Which windows lie wholly in a period."""
        last = period[1] - self.length / self.clip.rate
        return (self.times >= period[0] - TOLERANCE) & (self.times <= last + TOLERANCE)

    def band_powers(self, bands: Sequence[Band]) -> np.ndarray:
        kernel = self.clip.backend.kernel(kernels.band_powers)
        periodogram = kernels.Periodogram.nearest(self.clip.rate, self.length, bands)
        starts = np.arange(0, self.samples.shape[1] - self.length + 1, self.step)
        return self._measure(lambda x: kernel(x, starts, periodogram), self.length // self.step)

    def line_length(self) -> np.ndarray:
        return self._measure(lambda x: kernels.line_length(x, self.length, self.step))

    def variance(self) -> np.ndarray:
        return self._measure(lambda x: kernels.variance(x, self.length, self.step))

    def _measure(self, kernel: Callable[[Array], Array], growth: int = 1) -> np.ndarray:
        values = self.clip.in_batches(kernel, self.samples, growth)
        return self.clip.backend.to_host(values).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Envelopes:
    """`powers` is (channels, bands, times). Measures come band by band; periods are half-open."""

    backend: Backend
    powers: Array
    times: np.ndarray

    def means(self, ends: np.ndarray) -> Iterator[np.ndarray]:
        """(channels, ends): the mean power from 0 to each of these rising times."""
        within = self._within((0, ends[-1]))
        inside = self.times[within, None] + TOLERANCE < ends
        averaging = constant(inside / inside.sum(axis=0), self.powers)
        for band in range(self.powers.shape[1]):
            yield self.backend.to_host(self.powers[:, band, within] @ averaging).astype(np.float64)

    def seconds(self, period: Period) -> np.ndarray:
        """(channels, bands, seconds): the mean power in each whole second, and one at the least."""
        xp, powers = array_namespace(self.powers), self.powers[..., self._within(period)]
        length = min(max(round(1 / (self.times[1] - self.times[0])), 1), powers.shape[2])
        count = powers.shape[2] // length
        whole = xp.reshape(powers[..., : count * length], (*powers.shape[:2], count, length))
        return self.backend.to_host(xp.mean(whole, axis=3)).astype(np.float64)

    def usual(self, baseline: Period, per_channel: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The baseline's median and spread, for each channel or for all together."""
        kernel = self.backend.kernel(kernels.median_and_deviation)
        for band in range(self.powers.shape[1]):
            values = self.powers[:, band, self._within(baseline)]
            if not per_channel:
                values = array_namespace(values).reshape(values, (1, -1))
            centre, deviation = self.backend.all_to_host(*kernel(values))
            yield centre.astype(np.float64), MAD_SCALE * deviation

    def _within(self, period: Period) -> slice:
        return slice(*np.searchsorted(self.times + TOLERANCE, period).tolist())


class Onset(NamedTuple):
    """One method's answer for one seizure."""

    time: float  # of the seizure by this method; NaN when it found no onset
    times: np.ndarray  # (channels,): when each onset channel began, and NaN for the others
    scores: np.ndarray
    reason: str = ""  # why there is no onset, or what was set aside

    @classmethod
    def none(cls, scores: np.ndarray, reason: str) -> Onset:
        return cls(np.nan, np.full(len(scores), np.nan), scores, reason)

    @property
    def channels(self) -> np.ndarray:
        return ~np.isnan(self.times)

    @property
    def found(self) -> bool:
        return bool(self.channels.any())


def mad_score(
    values: np.ndarray, baseline: np.ndarray, axis: int | tuple[int, ...] = 1
) -> np.ndarray:
    """(x − median) / (1.4826 MAD) of a baseline along `axis`; NaN where it has no spread."""
    centre = np.median(baseline, axis=axis, keepdims=True)
    spread = MAD_SCALE * np.median(np.abs(baseline - centre), axis=axis, keepdims=True)
    return (values - centre) / np.where(spread > 0, spread, np.nan)
