"""Which wavelets' bands hold no signal of their own, and so have no modulation index.

The index does not depend on scale. Where a band is empty, it measures rounding, a resampler's
images or the skirt of another band. Those follow the slow rhythm closely, so it is highest there.

Weakness alone does not tell, since a brain's spectrum may fall a long way. But it falls smoothly.
So a band is empty if it is weak and also lies at or beyond a cliff, seen from the spectrum's peak.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import scipy.fft

from ictal.intervals import Intervals
from ictal.substates.parameters import EMPTY
from ictal_kernels.backends import Array
from ictal_kernels.coupling import CouplingPlan, Tiling
from ictal_kernels.shim import fft_size, squared_size
from ictal_kernels.wavelet import MORLET

_PROBES = 8  # to an octave, so that a cliff is found between the plan's own frequencies too
_TAPER = 8.0  # seconds at least; a tone then leaks under 1e-6 of its power beyond 0.4 Hz
_NONE = Intervals()


class Levels:
    """The variance of (n,) samples about each of the plan's frequencies, and then of each probe.

    Only the ends of the pieces between `lost` samples are tapered, so that a brief burst counts
    wherever it falls. A piece that is too short for that would leak into every band.
    """

    def __init__(self, samples: np.ndarray, plan: CouplingPlan, lost: Intervals = _NONE) -> None:
        pieces, tapered = Intervals(0, len(samples)) - lost, np.zeros(len(samples), np.float32)
        ramp = _ramp(min(_taper_length(plan), int(pieces.durations.max()) // 2))
        pieces = pieces[pieces.durations >= 2 * len(ramp)]
        for first, stop in pieces:
            own, piece = samples[int(first) : int(stop)], tapered[int(first) : int(stop)]
            piece[:] = own - own.mean()
            piece[: len(ramp)] *= ramp
            piece[len(piece) - len(ramp) :] *= ramp[::-1]
        count, size = pieces.total, fft_size(len(samples))
        self.spectrum = squared_size(scipy.fft.rfft(tapered, size, norm="ortho")) * (2 / count)
        edges = (np.arange(len(self.spectrum) + 1) - 0.5) * (plan.rate / size)
        self._resolution = plan.rate / size

        self.centres, reach = _bands(plan)
        below = np.r_[0, np.cumsum(self.spectrum, dtype=np.float64)]
        low, high = np.interp([self.centres - reach, self.centres + reach], edges, below)
        self.level = high - low
        self.total = below[-1] - np.interp(self.centres.min(), edges, below)  # without drift
        self.weak = self.level <= EMPTY.weak * self.total

    def passed(self, frequency: float) -> float:
        """The variance that a wavelet lets through."""
        bins = np.arange(len(self.spectrum)) * self._resolution
        gain = MORLET.response(np.array([frequency]), bins - frequency)
        return float(frequency * gain**2 @ self.spectrum)


class Recorded:
    """What was recorded of a stretch, and so holds no reflection, on the host or on a device.

    The `samples` begin at the tiling's sample `origin`. The `lost` ones are in its numbers too.
    """

    def __init__(
        self, plan: CouplingPlan, tiling: Tiling, origin: int, samples: Array, lost: Intervals
    ) -> None:
        self._plan, self._tiling, self._origin, self.samples = plan, tiling, origin, samples
        self._whole = lost.overlap(*tiling.edges[tiling.windows].T) == 0
        self._lost = Intervals(lost.starts - origin, lost.stops - origin)

    @property
    def glimpse(self) -> Array:
        """The middle of the longest piece between lost samples."""
        pieces = Intervals(0, self.samples.shape[0]) - self._lost
        first, stop = max(pieces, key=lambda ends: ends[1] - ends[0])
        half, length = int(first + stop) // 2, _taper_length(self._plan)
        return self.samples[max(half - length, int(first)) : min(half + length, int(stop))]

    def empty_bands(
        self, glimpse: np.ndarray, fetch: Callable[[], tuple[np.ndarray, np.ndarray]]
    ) -> np.ndarray:
        """(windows, phases + amplitudes) flags, of which a window that lost samples has none.

        Most stretches show a background in every band in their `glimpse`. Only for the others are
        the samples and the kernel's energy fetched to the host.
        """
        plan, whole = self._plan, self._whole[:, None]
        if not (whole.any() and _any_weak(glimpse, plan)):
            return np.zeros((len(whole), len(plan.phases) + len(plan.amplitudes)), bool)
        samples, energy = fetch()
        return _empty_bands(samples, self._origin, self._lost, plan, energy, self._tiling) & whole


def _any_weak(samples: np.ndarray, plan: CouplingPlan) -> bool:
    found = Levels(samples, plan)
    return bool(found.weak[found.centres <= max(plan.phases[-1], plan.amplitudes[-1])].any())


def _empty_bands(
    samples: np.ndarray,
    origin: int,
    lost: Intervals,
    plan: CouplingPlan,
    energy: np.ndarray,
    tiling: Tiling,
) -> np.ndarray:
    found = Levels(samples, plan, lost)
    hertz = np.r_[plan.phases, plan.amplitudes]
    centres, level, weak, total = found.centres, found.level, found.weak, found.total
    nearby = (level * (np.abs(np.log2(centres / centres[weak, None])) <= 1)).max(axis=1)
    cliffs, peak = centres[weak][level[weak] < EMPTY.cliff * nearby], centres[level.argmax()]
    above, below = cliffs[cliffs > peak].min(initial=np.inf), cliffs[cliffs < peak].max(initial=0)
    beyond, own = (hertz >= above) | (hertz <= below), level[: len(hertz)]
    empty = own <= EMPTY.rounding * total

    # Beyond a cliff there is no background. So a band there must stand out from the rest, must be
    # more than its neighbour's skirt, and falls silent between its bursts.
    least = max(EMPTY.weak * total, EMPTY.stray * own[beyond].max(initial=0))
    for band in np.flatnonzero(beyond):
        empty[band] = own[band] <= least or own[band] < EMPTY.own * found.passed(hertz[band])
    before = np.r_[[0 * hertz], np.cumsum(energy, axis=0, dtype=np.float64)]
    (first, stop), ends = tiling.windows.T, tiling.edges[tiling.windows] - origin
    power = (before[stop] - before[first]) / np.diff(ends)
    silent = 2 * hertz * power <= EMPTY.weak * total  # the variance of a tone with that power
    reach = plan.reach(plan.amplitudes[0])
    inner = np.flatnonzero((ends[:, 0] >= reach) & (ends[:, 1] + reach <= len(samples)))
    if len(inner):  # a reflection's corner is a click, and does not end the silence
        silent |= silent[np.clip(np.arange(len(silent)), inner[0], inner[-1])]
    return np.asarray(empty | beyond & silent)


def _taper_length(plan: CouplingPlan) -> int:
    return max(plan.margin, round(_TAPER * plan.rate))


@lru_cache(maxsize=4)
def _ramp(length: int) -> np.ndarray:
    rising = np.cumsum(np.kaiser(length, 8))
    return np.asarray(rising / rising[-1], np.float32)


@lru_cache(maxsize=4)
def _bands(plan: CouplingPlan) -> tuple[np.ndarray, np.ndarray]:
    """The centres of `Levels`, and how far each band extends to either side."""
    lowest = min(plan.phases[0], plan.amplitudes[0]) / 2
    probes = lowest * 2 ** np.arange(0, np.log2(plan.rate / 2 / lowest), 1 / _PROBES)
    reach = np.r_[_reach(plan.phases), _reach(plan.amplitudes), probes / MORLET.cycles]
    return np.r_[plan.phases, plan.amplitudes, probes], reach


def _reach(frequencies: Sequence[float]) -> np.ndarray:
    """Halfway to the next band, so that a tone between two is in one."""
    deviation = np.array(frequencies) / MORLET.cycles
    gaps = np.pad(np.diff(frequencies), 1)
    halfway = np.maximum(gaps[1:], gaps[:-1]) / 2 if len(frequencies) > 1 else np.inf
    return np.clip(halfway, *np.outer(EMPTY.reach, deviation))


def empty_pairs(plan: CouplingPlan, bands: np.ndarray) -> np.ndarray:
    """(..., phases + amplitudes) flags → (..., phases, amplitudes): either band is empty."""
    return bands[..., : len(plan.phases), None] | bands[..., None, len(plan.phases) :]


def mostly_empty(filled: np.ndarray, windows: int | np.ndarray) -> np.ndarray:
    """Whether something is empty over a whole recording, from how many windows it had signal in."""
    return np.asarray(filled < EMPTY.least_share * windows)


def band_names(plan: CouplingPlan, pairs: np.ndarray) -> str:
    """Such as `phases of 2–5 Hz or at amplitudes of 30, 110 Hz`, given the empty pairs."""
    if pairs.all():
        return "any pair of its bands"
    named = []
    for kind, hertz, axis in (("phases", plan.phases, 1), ("amplitudes", plan.amplitudes, 0)):
        runs = Intervals.where(np.asarray(pairs.all(axis=axis)))
        ends = (dict.fromkeys([hertz[int(first)], hertz[int(stop) - 1]]) for first, stop in runs)
        if text := ", ".join("–".join(f"{f:g}" for f in each) for each in ends):
            named.append(f"{kind} of {text} Hz")
    return " or at ".join(named) or "some pairs of its bands"
