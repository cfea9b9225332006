"""Every feature but the spikes, eight windows at a time, in one call that never takes the GIL."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from ictal_kernels.cpu.features.pairs import pair_features, prepare_for_pairs
from ictal_kernels.cpu.features.spectrum import (
    HFO,
    count_oscillations,
    mirror,
    spectrum_cuts,
    spectrum_features,
)
from ictal_kernels.cpu.features.waveform import RMS, SUMS, load_windows, waveform_features
from ictal_kernels.cpu.fourier import Transforms, forward_real
from ictal_kernels.cpu.jit import inline, kernel
from ictal_kernels.cpu.lanes import LANES, complex_rows, floats, ints, rows
from ictal_kernels.cpu.working_memory import working_memory
from ictal_kernels.features.parameters import CHANNEL_FEATURES, PAIR_FEATURES
from ictal_kernels.features.plan import FeaturePlan

_OWN, _PAIRED = len(CHANNEL_FEATURES), len(PAIR_FEATURES)
#: What the spike count needs of each window: its line's level and slope, and its largest |x|.
_OUTLINE = 3
#: Where each thing lies in the working memory, in rows. A channel's three repeat every `stride`.
_PLACES = np.dtype(
    [
        (name, np.intp)
        for name in ("work", "sums", "spare", "spectrum", "scales", "phasors", "stride")
    ]
)


@lru_cache(maxsize=8)
def _transforms(length: int, sizes: tuple[int, ...]) -> Transforms:
    return Transforms(length, sizes)


class WindowFeatures:
    """The tables and the working memory for one plan."""

    def __init__(self, plan: FeaturePlan, channels: int) -> None:
        self._pairs = np.array(plan.pairs, np.int64).reshape(-1, 2)
        if plan.pairs and not 0 <= self._pairs.min() <= self._pairs.max() < channels:
            raise IndexError(f"A pair names a channel beyond the {channels} given.")
        layout = plan.layout
        self._layout = layout._replace(higuchi_weights=layout.higuchi_weights.astype(np.float32))
        self._columns, self._cuts = plan.columns(channels), spectrum_cuts(layout)
        sizes = tuple(layout.phase_lengths.tolist()) if plan.pairs else ()
        self._transforms = _transforms(layout.length, sizes)

        widths, reach = np.diff(layout.bands), layout.coherence_reach + 1
        work = 2 * max(self._transforms.data_rows, 2 * (int(widths.max()) + 2 * reach)) + LANES
        sums, spare = max(SUMS, 2 * len(self._cuts)), 2 * self._transforms.spare_rows
        spectrum, scales = 2 * (layout.length // 2 + 1 + 2 * reach), 2 * -(-int(widths.sum()) // 2)
        *places, end = np.cumsum([0, work, sums, spare, spectrum, scales, 2 * sum(sizes)])
        # Only pairs need a channel's spectrum to outlast its turn.
        stride = end - places[3] if plan.pairs else 0
        places[3] += 2 * reach
        self._places = np.array([(*places, stride)], _PLACES)
        self._memory = working_memory("windows", LANES * (end + stride * (channels - 1)))

    def __call__(self, signal: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(windows, columns) features, and (3, channels, windows) levels, slopes and peaks."""
        groups = -(-len(starts) // LANES)
        padded = starts[np.minimum(np.arange(groups * LANES), len(starts) - 1)]
        table = np.full((groups, self._columns + _OUTLINE * len(signal), LANES), np.nan, np.float32)
        tables = (self._layout, self._cuts, self._transforms.plans, self._pairs)
        _measure(signal, padded, *tables, self._memory, self._places, table)
        table = table.transpose(0, 2, 1).reshape(groups * LANES, -1)[: len(starts)]
        outlines = table[:, self._columns :].reshape(len(starts), -1, _OUTLINE)
        return table[:, : self._columns], outlines.T


@inline
def _kept(memory: Any, at: Any, channel: int) -> tuple[Any, Any, Any]:
    own = memory + channel * at.stride
    return complex_rows(own + at.spectrum), own + at.scales, complex_rows(own + at.phasors)


@kernel
def _measure(
    signal: Any, starts: Any, layout: Any, cuts: Any, plans: Any, pairs: Any,
    working: Any, places: Any, table: Any,
) -> None:  # fmt: skip
    memory, at, n, plan = rows(working), places[0], layout.length, plans[0]
    x, sums, spare = memory + at.work, memory + at.sums, complex_rows(memory + at.spare)
    work, channels = complex_rows(x), len(signal)
    for group in range(len(table)):
        out, lanes = rows(table) + group * table.shape[1], ints(starts) + group * LANES
        outline = out + (_OWN * channels + _PAIRED * len(pairs))
        for channel in range(channels):
            spectrum, scales, phasors = _kept(memory, at, channel)
            level, slope, size = load_windows(
                x, floats(signal) + channel * signal.shape[1], lanes, n
            )
            sd, peak = waveform_features(x, level, slope, size, layout, sums, out)
            outline[0], outline[1], outline[2] = level, slope, peak
            forward_real(x, 1 / sd, spectrum, plan, spare)
            mirror(spectrum, n, layout.coherence_reach + 1)
            spectrum_features(spectrum, out[RMS], layout, ints(cuts), len(cuts) - 1, sums, out)
            if layout.hfo_band[1]:
                out[HFO] = count_oscillations(spectrum, layout, plan, work, spare, sums)
            if len(pairs):
                prepare_for_pairs(spectrum, scales, phasors, layout, plans, work, spare)
            out, outline = out + _OWN, outline + _OUTLINE
        for pair in range(len(pairs)):
            left, right = _kept(memory, at, pairs[pair, 0]), _kept(memory, at, pairs[pair, 1])
            pair_features(left, right, layout, plan, work, spare, out + pair * _PAIRED)
