"""Phase–amplitude coupling: the modulation index of Tort et al. 2010, in sliding windows.

The samples are cut into pieces at every window's start and stop. Amplitudes are summed by phase
bin once for each piece, and a window adds up its pieces, so overlap repeats little work.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from array_api_compat import array_namespace, device

from ictal_kernels.backends import Array, Backend
from ictal_kernels.shim import clip, constant
from ictal_kernels.wavelet import MORLET, morlet_transform

BINS = 18
LONGEST_PIECE = 2048  # samples; short sums keep float32 accurate
_USUAL_WINDOWS = 2048
_GPU_SAMPLES = 2**22
_SURROGATE_VALUES = 2**25  # displaced amplitudes that are held at a time
_GPU_SHARE = 0.1  # of its memory for one stretch, since each stream may hold one


@dataclass(frozen=True)
class CouplingPlan:
    """The sampling rate, and the ascending frequencies that give phase and amplitude, in Hz."""

    rate: float
    phases: tuple[float, ...]
    amplitudes: tuple[float, ...]

    @property
    def margin(self) -> int:
        """The samples needed before the first piece and after the last."""
        return self.reach(min(self.phases[0], self.amplitudes[0]))

    def reach(self, frequency: float) -> int:
        return math.ceil(MORLET.reach(frequency) * self.rate)


class Tiling(NamedTuple):
    """A stretch of samples cut into pieces. These are small, and stay on the host."""

    edges: np.ndarray  # (pieces + 1,) int64 sample numbers, ascending
    windows: np.ndarray  # (windows, 2) int64: first piece and one past the last, both ascending
    counted: np.ndarray  # (pieces,) bool: the pieces that go into the totals


class Coupling(NamedTuple):
    """What one stretch gives, in the samples' type and on their device."""

    mi: Array  # (windows, phases, amplitudes)
    energy: Array  # (pieces, phases + amplitudes): |coefficient|² summed over the piece
    sums: Array  # (phases, BINS, amplitudes): amplitude summed over the counted pieces
    counts: Array  # (phases, BINS): the samples in those sums


def tile(starts: np.ndarray, length: int, counted: np.ndarray) -> Tiling:
    """Pieces for windows of `length` samples at `starts`, and for (k, 2) sorted counted ranges."""
    cuts = np.unique(np.concatenate([starts, starts + length, counted.ravel()])).astype(np.int64)
    sizes = np.diff(cuts)
    # Pieces of like size waste little when they are padded to one length.
    parts = -(-sizes // int(np.clip(2 * np.median(sizes), 64, LONGEST_PIECE)))
    of = np.repeat(np.arange(len(sizes)), parts)
    part = np.arange(len(of)) - (np.cumsum(parts) - parts)[of]
    edges = np.r_[cuts[of] + part * sizes[of] // parts[of], cuts[-1]]
    windows = np.searchsorted(edges, np.stack([starts, starts + length], axis=1))
    return Tiling(edges, windows, np.searchsorted(counted.ravel(), edges[:-1], "right") % 2 == 1)


def longest_stretch(plan: CouplingPlan, backend: Backend, usual: int) -> tuple[int, int]:
    """The most samples, and the most windows, for one call of `stretch_coupling`.

    A CPU takes the `usual` samples, which stay in its cache. A GPU takes what its memory allows.
    """
    if not backend.device.startswith("cuda"):
        return usual, _USUAL_WINDOWS
    phases, amplitudes = len(plan.phases), len(plan.amplitudes)
    budget = _GPU_SHARE * backend.memory
    windows = budget / (2 * 4 * BINS * phases * (amplitudes + 1))  # each adds two pieces at most
    if backend.name == "cupy":  # whose version divides the samples further, by what is free
        return max(_GPU_SAMPLES, usual), max(int(windows), _USUAL_WINDOWS)
    samples = min(budget / (5 * BINS * phases + 32 * (phases + amplitudes)), _GPU_SAMPLES)
    return max(int(samples), usual), max(int(windows / 4), _USUAL_WINDOWS)


def stretch_coupling(samples: Array, plan: CouplingPlan, tiling: Tiling) -> Coupling:
    """The coupling in (n,) finite samples that reach `plan.margin` beyond the tiling's ends.

    With (2, n) samples, the first row gives the phases and the second the amplitudes. Memory grows
    with n × frequencies: see `longest_stretch`.
    """
    slow, fast = coefficients(samples, plan, int(tiling.edges[0]), int(tiling.edges[-1]))
    return binned_coupling(slow, fast, tiling)


def coefficients(samples: Array, plan: CouplingPlan, first: int, stop: int) -> tuple[Array, Array]:
    """Complex (phases, stop − first) and (amplitudes, stop − first) wavelet coefficients."""

    def within(row: int, frequencies: tuple[float, ...]) -> Array:
        signal, reach = (
            samples if samples.ndim == 1 else samples[row, :],
            plan.reach(frequencies[0]),
        )
        signal = signal[first - reach : stop + reach]
        transform = morlet_transform(signal, plan.rate, frequencies, for_phase=row == 0)
        return transform[:, reach : reach + stop - first]

    return within(0, plan.phases), within(1, plan.amplitudes)


def binned_coupling(slow: Array, fast: Array, tiling: Tiling) -> Coupling:
    """The coupling from complex coefficients whose column 0 is the tiling's first edge."""
    xp = array_namespace(slow)
    edges = tiling.edges - tiling.edges[0]
    columns = edges[:-1, None] + np.arange(np.diff(edges).max())
    inside = constant(columns < edges[1:, None], slow)
    flat = constant(np.minimum(columns, edges[-1] - 1).ravel(), slow)

    def by_piece(values: Array) -> Array:
        taken = xp.reshape(xp.take(values, flat, axis=1), (values.shape[0], *columns.shape))
        return xp.permute_dims(taken * xp.astype(inside, values.dtype), (1, 0, 2))

    amplitude = by_piece(xp.abs(fast))
    members = _bin_members(by_piece(phase_bins(slow) + 1) - 1)  # padding falls in no bin
    shape = (columns.shape[0], slow.shape[0], BINS)
    sums = xp.reshape(members @ xp.matrix_transpose(amplitude), (*shape, fast.shape[0]))
    counts = xp.reshape(xp.sum(members, axis=-1), shape)
    energy = [xp.sum(values**2, axis=-1) for values in (by_piece(xp.abs(slow)), amplitude)]
    counted = constant(tiling.counted.astype(float), sums)[:, None, None]
    return Coupling(
        modulation_index(_range_sums(sums, tiling.windows), _range_sums(counts, tiling.windows)),
        xp.concat(energy, axis=1),
        xp.sum(sums * counted[..., None], axis=0),
        xp.sum(counts * counted, axis=0),
    )


def phase_bins(slow: Array) -> Array:
    """The bin of each complex coefficient, as a whole real number: 0 begins at −π."""
    xp = array_namespace(slow)
    turns = xp.atan2(xp.imag(slow), xp.real(slow)) / (2 * math.pi) + 0.5
    return clip(xp.floor(turns * BINS), 0.0, BINS - 1.0)


def modulation_index(sums: Array, counts: Array) -> Array:
    """(..., BINS, amplitudes) sums and (..., BINS) counts → (..., amplitudes), from 0 to 1.

    MI = 1 + Σ P ln P / ln BINS, where P is the mean amplitude by bin, scaled to sum to 1 and 0 in
    an empty bin. It is NaN where there is no amplitude at all.
    """
    xp = array_namespace(sums)
    means = sums / clip(counts, min=1.0)[..., None]
    level = xp.mean(means, axis=-2, keepdims=True)
    ratio = means / xp.where(level > 0, level, xp.full_like(level, math.nan))
    # The same sum, arranged so that no term is negative and a small index loses no digits.
    divergence = ratio * xp.log(clip(ratio, min=1e-30)) - (ratio - 1)
    return xp.mean(divergence, axis=-2) / math.log(BINS)


def surrogate_sums(bins: Array, amplitude: Array, sources: np.ndarray) -> Array:
    """Amplitude summed by phase bin, with the two put out of step in each of several ways.

    `bins` is (phases, n) from `phase_bins` and `amplitude` is (amplitudes, n). The phases are cut
    into equal blocks, and block b of surrogate s meets the amplitudes from sample `sources[s, b]`
    on, wrapping at n: one block is a circular shift, and many are a shuffle.
    Returns (surrogates, phases, BINS, amplitudes).
    """
    xp, where = array_namespace(amplitude), device(amplitude)
    count = bins.shape[1]
    members = _bin_members(bins)
    by_time = xp.matrix_transpose(amplitude)
    firsts = constant(sources, amplitude)
    steps = xp.arange(count // sources.shape[1], device=where)
    together, sums = max(_SURROGATE_VALUES // math.prod(amplitude.shape), 1), []
    for first in range(0, len(sources), together):
        places = firsts[first : min(first + together, len(sources)), :, None] + steps
        met = xp.take(by_time, xp.reshape(places, (-1,)) % count, axis=0)
        sums.append(members @ xp.reshape(met, (-1, count, amplitude.shape[0])))
    return xp.reshape(xp.concat(sums), (len(sources), bins.shape[0], BINS, amplitude.shape[0]))


def _bin_members(bins: Array) -> Array:
    """(..., phases, n) bins → (..., phases × BINS, n), 1 where the sample is in that bin."""
    xp = array_namespace(bins)
    each = xp.arange(BINS, dtype=bins.dtype, device=device(bins))[:, None]
    members = xp.astype(bins[..., None, :] == each, bins.dtype)
    return xp.reshape(members, (*bins.shape[:-2], -1, bins.shape[-1]))


def _range_sums(values: Array, ranges: np.ndarray) -> Array:
    """Sum rows [first, stop) for each range, from sums of 1, 2, 4... rows.

    A running total would be shorter, but one large artifact would spoil every later difference.
    """
    xp, where = array_namespace(values), device(values)
    first, lengths = ranges[:, 0].copy(), ranges[:, 1] - ranges[:, 0]
    total = xp.zeros((len(ranges), *values.shape[1:]), dtype=values.dtype, device=where)
    width = 1
    while width <= lengths.max(initial=0):
        used = (lengths & width) > 0
        if used.any():
            rows = xp.take(values, constant(first * used, values), axis=0)
            if not used.all():
                weight = constant(used.astype(float), values)
                rows *= xp.reshape(weight, (-1,) + (1,) * (values.ndim - 1))
            total += rows
            first += width * used
        if 2 * width <= lengths.max():
            values = values[:-width, ...] + values[width:, ...]
        width *= 2
    return total
