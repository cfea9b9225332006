"""All the features of a span, which stays on the GPU from its stored integers to its table."""

from __future__ import annotations

import math
from collections.abc import Callable

import cupy
import numpy as np

from ictal_kernels.backends import Array
from ictal_kernels.cuda import fourier
from ictal_kernels.cuda.batching import in_batches
from ictal_kernels.cuda.features import windows
from ictal_kernels.cuda.features.preparation import prepare, readable
from ictal_kernels.cuda.launch import upload
from ictal_kernels.features.plan import FeaturePlan
from ictal_kernels.samples import Calibration

# Bytes held at a batch's peak: for a raw sample, a sample of a window, and one of a pair's window.
_RAW_BYTES, _WINDOW_BYTES, _PAIR_BYTES = 32, 20, 12


def span_features(
    stored: Array,
    calibration: Calibration,
    first: int,
    times: np.ndarray,
    plan: FeaturePlan,
    sigma: np.ndarray | None = None,
    faults: Array | None = None,
) -> Array:
    """As `ictal_kernels.features.span_features`, but always in float32 once calibrated."""
    (channels, samples), layout = stored.shape, plan.layout
    table = cupy.full((len(times), plan.columns(channels)), math.nan, dtype=np.float32)
    if not (len(times) and samples):
        return table
    stored = readable(stored)
    scale = None if sigma is None else upload(np.c_[sigma, sigma], np.float32)
    spikes_counted = False

    def standardised(batch: slice) -> Array:
        under = plan.faults_under(faults, times, batch)
        prepared = prepare(stored, calibration, first, times[batch], plan, under)
        return windows.waveform_features(prepared, layout, table[batch])

    def measure(batch: slice) -> None:
        nonlocal spikes_counted
        z = standardised(batch)
        transforms = fourier.rfft(z)
        windows.spectrum_features(transforms, layout, table[batch])
        if plan.pairs:
            windows.pair_features(transforms, plan, table[batch])
        if scale is not None or len(z) == len(times):
            known = windows.middle_rms(table, channels) if scale is None else scale
            windows.count_spikes(z, known, layout, table[batch])
            spikes_counted = True

    _each_batch(times, plan, channels, measure)
    if not spikes_counted:
        # σ needs every window's rms. Preparing them again is what lets a span outgrow the memory.
        known = windows.middle_rms(table, channels)
        _each_batch(
            times,
            plan,
            channels,
            lambda batch: windows.count_spikes(standardised(batch), known, layout, table[batch]),
        )
    return table


def _each_batch(
    times: np.ndarray, plan: FeaturePlan, channels: int, work: Callable[[slice], None]
) -> None:
    """Windows that lie far apart go in separate batches, so the signal between is not filtered."""
    in_window = plan.layout.length * (channels * _WINDOW_BYTES + len(plan.pairs) * _PAIR_BYTES)
    for run in plan.batches(times, len(times)):
        low, high = plan.raw_range(times[run])
        raw = (high - low) // (run.stop - run.start) * channels * _RAW_BYTES
        in_batches(run, raw + in_window, work)
