"""Launch the kernels that fill a batch's rows of the (windows, columns) table of features."""

from __future__ import annotations

import cupy
import numpy as np

from ictal_kernels.backends import Array
from ictal_kernels.cuda import fourier
from ictal_kernels.cuda.features.preparation import Prepared
from ictal_kernels.cuda.launch import LANES, SHARED_BYTES, Program, blocks_for, upload
from ictal_kernels.features.parameters import BANDS, CHANNEL_FEATURES, PAIR_FEATURES, PARAMETERS
from ictal_kernels.features.plan import FeaturePlan, Layout

_CONSTANTS = {
    "BANDS": len(BANDS),
    "CHANNEL_FEATURES": len(CHANNEL_FEATURES),
    "PAIR_FEATURES": len(PAIR_FEATURES),
    **{f"AT_{name.upper()}": place for place, name in enumerate(CHANNEL_FEATURES)},
    **{f"AT_{name.upper()}": place for place, name in enumerate(PAIR_FEATURES)},
    **{name.upper(): v for name, v in vars(PARAMETERS).items() if not isinstance(v, tuple)},
}
WAVEFORM = Program("features/waveform", **_CONSTANTS)
SPECTRUM = Program("features/spectrum", **_CONSTANTS)
PAIRS = Program("features/pairs", **_CONSTANTS)


def waveform_features(prepared: Prepared, layout: Layout, table: Array) -> Array:
    """Returns the windows, detrended and divided by their rms: (windows, channels, n)."""
    signal, starts, good = prepared
    z = cupy.empty((*good.shape, layout.length), dtype=np.float32)
    shared = z.itemsize * layout.length
    shared = shared if shared <= SHARED_BYTES else 0
    source = (signal, *signal.shape, upload(starts, np.int64), good)
    sizes = (layout.length, layout.rate, layout.lag, upload(layout.higuchi_weights, np.float32))
    output = (shared > 0, z, table, table.shape[1])
    WAVEFORM.launch("waveform_features", good.size, *source, *sizes, *output, shared=shared)
    return z


def middle_rms(table: Array, channels: int) -> Array:
    """(channels, 2): the values whose mean is the median rms of all the table's windows."""
    middles = cupy.full((channels, 2), np.nan, dtype=np.float32)
    blocks = blocks_for(len(table) * channels)
    WAVEFORM.launch("middle_rms", blocks, table, *table.shape, channels, middles)
    return middles


def count_spikes(z: Array, middles: Array, layout: Layout, table: Array) -> None:
    windows, channels, n = z.shape
    rule = (layout.rate, middles, *layout.spike_duration)
    output = (table, table.shape[1])
    WAVEFORM.launch("count_spikes", windows * channels, z, channels, n, *rule, *output)


def spectrum_features(transforms: Array, layout: Layout, table: Array) -> None:
    """`transforms` is (windows, channels, bins), the real FFT of what `waveform_features` gave."""
    (windows, channels, bins), n = transforms.shape, layout.length
    rows, output = windows * channels, (table, table.shape[1])
    ranges = upload(np.vstack([layout.bands, layout.entropy_bands, layout.edge_band]), np.int32)
    scales = (layout.rate, layout.density)
    SPECTRUM.launch("spectrum_features", rows, transforms, channels, n, *scales, ranges, *output)
    if layout.hfo_band[1]:
        kept = cupy.empty_like(transforms)
        blocks = blocks_for(kept.size)
        SPECTRUM.launch("keep_band", blocks, transforms, kept.size, bins, *layout.hfo_band, kept)
        fast = fourier.irfft(kept, n=n)
        SPECTRUM.launch(
            "count_oscillations", rows, fast, channels, n, *layout.hfo_interval, *output
        )


def pair_features(transforms: Array, plan: FeaturePlan, table: Array) -> None:
    (windows, channels, bins), layout = transforms.shape, plan.layout
    n, jobs = layout.length, windows * len(plan.pairs)
    pairs = (jobs, upload(np.array(plan.pairs), np.int32), len(plan.pairs), channels)
    output, warps = (*pairs, table, table.shape[1]), blocks_for(jobs * LANES)

    cross = cupy.empty((jobs, bins), dtype=np.complex64)
    PAIRS.launch("cross_spectra", blocks_for(cross.size), transforms, bins, *pairs, cross)
    correlations = fourier.irfft(cross, n=n)
    PAIRS.launch("max_correlation", warps, correlations, n, layout.correlation_reach, *output)

    bands, blocks = upload(layout.bands, np.int32), blocks_for(jobs * len(BANDS) * LANES)
    PAIRS.launch("coherence", blocks, transforms, n, bands, layout.coherence_reach, *output)
    for band, (first, stop) in enumerate(layout.bands.tolist()):
        if points := int(layout.phase_lengths[band]):
            analytic = fourier.ifft(transforms[:, :, first:stop], n=points)
            PAIRS.launch("phase_sync", warps, analytic, points, band, *output)
