"""The modulation index, fused: a bank of amplitudes at a time, each piece while it is in cache."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ictal_kernels.coupling import BINS, LONGEST_PIECE, Coupling, CouplingPlan, Tiling
from ictal_kernels.cpu.jit import inline, kernel
from ictal_kernels.cpu.lanes import LANES, floats, log, rows, spread
from ictal_kernels.cpu.phase_runs import add_runs, by_bank, phase_runs, runs_of_bins
from ictal_kernels.cpu.wavelet import bank_transforms, cubic_weights, lane_array

_PER_NAT = 1 / (BINS * math.log(BINS))


def stretch_coupling(samples: np.ndarray, plan: CouplingPlan, tiling: Tiling) -> Coupling:
    """See `ictal_kernels.coupling.stretch_coupling`."""
    edges, windows = tiling.edges, tiling.windows
    first, stop = int(edges[0]), int(edges[-1])
    phases, amplitudes = len(plan.phases), len(plan.amplitudes)
    banks, slots = -(-amplitudes // LANES), phases * BINS

    slow, fast = (samples, samples) if samples.ndim == 1 else samples
    runs, slow_energy = phase_runs(slow, plan, edges)
    shares = np.empty((len(windows), slots), dtype=np.float32)
    _reciprocal_counts(runs.counts, windows, np.zeros(slots, dtype=np.float32), shares)

    mi = lane_array(len(windows), phases, banks)
    energy, sums = lane_array(banks, len(edges) - 1), lane_array(banks, slots)
    ring = lane_array(int((windows[:, 1] - windows[:, 0]).max(initial=1)), slots)
    scratch = lane_array(LONGEST_PIECE + 1), lane_array(2, slots), lane_array(slots + phases)
    transforms = bank_transforms(fast, plan.rate, plan.amplitudes, first, stop, magnitudes=True)
    for i, (bank, points) in enumerate(transforms):
        weights = cubic_weights(bank.shift).astype(np.float32)
        _couple_bank(
            points, weights, bank.shift, edges - first, windows, tiling.counted,
            runs.table, runs.ranges, shares, ring, *scratch, i, mi, energy[i], sums[i],
        )  # fmt: skip
    return Coupling(
        mi.reshape(len(windows), phases, banks * LANES)[..., :amplitudes],
        np.concatenate([slow_energy, *energy], axis=1)[:, : phases + amplitudes],
        np.concatenate(sums, axis=1)[:, :amplitudes].reshape(phases, BINS, amplitudes),
        (tiling.counted.astype(np.float32) @ runs.counts).reshape(phases, BINS),
    )


def surrogate_sums(bins: np.ndarray, amplitude: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """See `ictal_kernels.coupling.surrogate_sums`."""
    (phases, count), amplitudes = bins.shape, len(amplitude)
    block = count // sources.shape[1]
    runs = runs_of_bins(bins, np.arange(0, count + 1, block))
    # Without its mean, a running total stays small enough for float32.
    mean = amplitude.mean(axis=1, keepdims=True)
    banks = by_bank(amplitude - mean)
    totals, sums = (
        lane_array(count + block + 1),
        lane_array(len(banks), len(sources), phases * BINS),
    )
    totals[0] = sums[:] = 0
    for bank, bank_sums in zip(banks, sums, strict=True):
        totals[1 : count + 1] = np.cumsum(bank, axis=0, dtype=np.float64)
        totals[count + 1 :] = totals[count] + totals[1 : block + 1]
        _sum_displaced(totals, runs.table, runs.ranges, np.ascontiguousarray(sources), bank_sums)
    found = np.concatenate(sums, axis=-1)[..., :amplitudes] + np.outer(
        runs.counts.sum(axis=0), mean
    )
    return found.reshape(len(sources), phases, BINS, amplitudes)


@kernel
def _sum_displaced(
    totals: np.ndarray, table: np.ndarray, ranges: np.ndarray, sources: np.ndarray, sums: np.ndarray
) -> None:
    for surrogate in range(len(sources)):
        own = rows(sums) + surrogate * sums.shape[1]
        for block in range(sources.shape[1]):
            add_runs(rows(totals) + sources[surrogate, block], table, ranges, block, own)


@kernel
def _reciprocal_counts(
    counts: np.ndarray, windows: np.ndarray, held: np.ndarray, shares: np.ndarray
) -> None:
    """1 / the samples in each slot of each window. Whole numbers add and subtract exactly."""
    first = stop = 0
    for window in range(len(windows)):
        for piece in range(first, min(stop, windows[window, 0])):
            for slot in range(len(held)):
                held[slot] -= counts[piece, slot]
        for piece in range(max(stop, windows[window, 0]), windows[window, 1]):
            for slot in range(len(held)):
                held[slot] += counts[piece, slot]
        first, stop = windows[window, 0], windows[window, 1]
        for slot in range(len(held)):
            shares[window, slot] = np.float32(1) / max(held[slot], np.float32(1))


@kernel
def _couple_bank(
    points: np.ndarray,
    weights: np.ndarray,
    shift: int,
    edges: np.ndarray,
    windows: np.ndarray,
    counted: np.ndarray,
    table: np.ndarray,
    ranges: np.ndarray,
    shares: np.ndarray,
    ring: np.ndarray,
    totals: np.ndarray,
    recent: np.ndarray,
    means: np.ndarray,
    bank: int,
    mi: np.ndarray,
    energy: np.ndarray,
    sums: np.ndarray,
) -> None:
    """A window is an older part and a recent one (van Herk 1992), so nothing is ever subtracted.

    The ring holds, for each piece before `divide`, the sum from it up to `divide`, and after that
    the pieces themselves. `recent` holds the sum of the latter, and then zeros.
    """
    depth, slots, phases, banks = ring.shape[0], ring.shape[1], mi.shape[1], mi.shape[2]
    window = divide = 0
    _clear(rows(sums), slots)
    _clear(rows(recent), 2 * slots)
    for piece in range(len(edges) - 1):
        own = rows(ring) + piece % depth * slots
        _clear(own, slots)
        first, stop = edges[piece], edges[piece + 1]
        rows(energy)[piece] = _accumulate(rows(points), weights, shift, first, stop, rows(totals))
        add_runs(rows(totals), table, ranges, piece, own)
        weight = np.float32(counted[piece])
        if window == len(windows) or windows[window, 1] > piece + 1:
            for slot in range(slots):
                _take_in(own, slot, weight, rows(sums), rows(recent))
            continue
        oldest = windows[window, 0]
        if oldest > divide:
            for later in range(piece - 1, oldest, -1):
                earlier = rows(ring) + (later - 1) % depth * slots
                _add(rows(ring) + later % depth * slots, earlier, slots)
            _clear(rows(recent), slots)
            divide = piece
        older = rows(ring) + oldest % depth * slots if oldest < divide else rows(recent) + slots
        share, scales = floats(shares) + window * slots, rows(means) + slots
        for phase in range(phases):
            level = spread(0)
            for k in range(BINS):
                slot = phase * BINS + k
                whole = older[slot] + _take_in(own, slot, weight, rows(sums), rows(recent))
                rows(means)[slot] = mean = abs(whole * share[slot])
                level += mean
            scales[phase] = BINS / level
        for phase in range(phases):
            index = _modulation_index(rows(means) + phase * BINS, scales[phase])
            rows(mi)[(window * phases + phase) * banks + bank] = index
        window += 1


@inline
def _take_in(own: Any, slot: int, weight: float, sums: Any, recent: Any) -> Any:
    """Add one slot of a piece to the `sums` and to the `recent` part, which is returned."""
    added = own[slot]
    sums[slot] += added * weight
    recent[slot] = added = recent[slot] + added
    return added


@inline
def _accumulate(
    points: Any, weights: np.ndarray, shift: int, first: int, stop: int, totals: Any
) -> Any:
    """Write the running total of the interpolated amplitude, and return its energy."""
    total, energy = spread(0), spread(0)
    totals[0] = total
    for sample in range(first, stop):
        near, by = points + (sample >> shift), floats(weights) + 4 * (sample & ((1 << shift) - 1))
        if shift:
            amplitude = near[0] * by[0] + near[1] * by[1] + near[2] * by[2] + near[3] * by[3]
        else:
            amplitude = near[1]
        total += amplitude
        energy += amplitude * amplitude
        totals[sample - first + 1] = total
    return energy


@inline
def _modulation_index(means: Any, scale: Any) -> Any:
    """From each bin's mean amplitude, and 1 / the mean of those means."""
    divergence = spread(0)
    for k in range(BINS):
        ratio = means[k] * scale
        divergence += ratio * log(ratio) - (ratio - 1)
    return divergence * _PER_NAT


@inline
def _add(source: Any, target: Any, count: int) -> None:
    for row in range(count):
        target[row] += source[row]


@inline
def _clear(target: Any, count: int) -> None:
    for row in range(count):
        target[row] = spread(0)
