"""From stored samples on the GPU to the filtered signal, and which windows can be scored."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import NamedTuple

import cupy
import numpy as np

from ictal_kernels.backends import Array
from ictal_kernels.cuda import fourier
from ictal_kernels.cuda.launch import Program, blocks_for, upload
from ictal_kernels.cuda.resampling import resample
from ictal_kernels.features.faults import CLIPPED, FAULTS, LOST, MEASURES, STEP, Seconds
from ictal_kernels.features.plan import FeaturePlan
from ictal_kernels.features.preparation import keep_measures
from ictal_kernels.filters import NOTCHES, notch_frequencies, notch_response
from ictal_kernels.samples import Calibration
from ictal_kernels.shim import cut, table

_TYPES = {"int16": 0, "int32": 1, "float32": 2, "float64": 3}
_FRAME_PADS = 16  # A frame is at least this many pads long, so an eighth of it or less is overlap.

PROGRAM = Program(
    "features/preparation",
    **{name.upper(): value for name, value in (_TYPES | asdict(FAULTS)).items()},
    LOST=LOST,
    CLIPPED=CLIPPED,
    STEP=STEP,
    MEASURES=MEASURES,
)


class Prepared(NamedTuple):
    signal: Array  # (channels, n) float32 at the plan's feature rate
    starts: np.ndarray  # (windows,): where each window starts in it
    good: Array  # (windows, channels) uint8


def readable(stored: Array) -> Array:
    """In C order, and of a type that the kernels read. A reader's own samples are not copied."""
    dtype = stored.dtype if stored.dtype.name in _TYPES else np.float64
    return cupy.ascontiguousarray(stored, dtype=dtype)


def window_samples(
    stored: Array, calibration: Calibration, first: int, times: np.ndarray, plan: FeaturePlan
) -> Array:
    """As `ictal_kernels.features.window_samples`, but always in float32."""
    signal, starts, _ = prepare(readable(stored), calibration, first, times, plan)
    return cut(signal, starts, plan.layout.length)


def patched_signal(
    stored: Array,
    calibration: Calibration,
    first: int,
    times: np.ndarray,
    plan: FeaturePlan,
    faults: Array,
) -> tuple[Array, np.ndarray, Array]:
    """As `ictal_kernels.features.patched_signal`, but always in float32."""
    signal, starts, good = prepare(readable(stored), calibration, first, times, plan, faults)
    return signal, starts, good.T != 0


def prepare(
    stored: Array,
    calibration: Calibration,
    first: int,
    times: np.ndarray,
    plan: FeaturePlan,
    faults: Array | None = None,
) -> Prepared:
    channels, stride = stored.shape
    low, high = plan.stored_range(times, first, stride)
    first, calibration = first + low, calibration.between(low, high)
    source = (stored.view(np.uint8), _TYPES[stored.dtype.name], stride, low, high - low)
    signal = _calibrate(source, calibration)

    good = cupy.empty((len(times), channels), dtype=np.uint8)
    windows = (upload(plan.raw_starts(times) - first, np.int64), plan.raw_length, plan.flat_length)
    PROGRAM.launch("judge_windows", good.size, *source, signal, channels, *windows, good)

    if plan.patch:
        signal, measures = _find_faults(source, signal, first, plan.rate)
        keep_measures(measures, first, times, plan, faults)
    recorded = np.isfinite(calibration.gain + calibration.offset).all()
    if plan.patch or stored.dtype.kind == "f" or not recorded:
        signal = _bridge(signal)
    if notch_frequencies(plan.rate, plan.mains):
        signal = _notch(signal, plan)
    starts = plan.starts(times)
    if plan.resamples:
        wanted = range(starts[0], starts[-1] + plan.layout.length)
        signal, first = resample(signal, first, plan.rate, plan.feature_rate, wanted), starts[0]
    return Prepared(signal, starts - first, good)


def _calibrate(source: tuple[Array, int, int, int, int], calibration: Calibration) -> Array:
    channels, pieces = calibration.gain.shape
    scales = (upload(table, np.float64) for table in (calibration.gain, calibration.offset))
    stored = (*source, upload(calibration.edges, np.int64), pieces, *scales)
    levels = cupy.empty(channels, dtype=np.float64)
    PROGRAM.launch("find_levels", channels, *stored, levels)
    samples = cupy.empty((channels, source[-1]), dtype=np.float32)
    PROGRAM.launch("calibrate", blocks_for(samples.size), *stored, levels, channels, samples)
    return samples


def _find_faults(
    source: tuple[Array, int, int, int, int], samples: Array, first: int, rate: float
) -> tuple[Array, Array]:
    (channels, length), grid = samples.shape, Seconds.at(rate)
    seconds = len(grid.over(first, first + length))
    patched = cupy.empty_like(samples)
    measures = cupy.empty((channels, seconds, MEASURES), dtype=np.float32)
    sizes = (seconds, first % grid.length, *grid)
    PROGRAM.launch("find_faults", channels * seconds, *source, samples, *sizes, patched, measures)
    return patched, measures


def _bridge(samples: Array) -> Array:
    present = cupy.cumsum(cupy.isfinite(samples), dtype=np.int64)
    bridged = cupy.empty_like(samples)
    PROGRAM.launch("bridge", blocks_for(samples.size), samples, *samples.shape, present, bridged)
    return bridged


def _notch(samples: Array, plan: FeaturePlan) -> Array:
    """Overlap-save: many short FFTs of one size, whose response the host works out only once."""
    (channels, length), pad = samples.shape, math.ceil(NOTCHES.settling * plan.rate)
    size = 1 << min(_FRAME_PADS * pad, length + 2 * pad).bit_length()
    frames = blocks_for(length, size - 2 * pad)
    framed = cupy.empty((channels, frames, size), dtype=np.float32)
    blocks = blocks_for(framed.size)
    PROGRAM.launch("cut_frames", blocks, samples, channels, length, frames, size, pad, framed)
    spectra = fourier.rfft(framed)
    spectra *= table(_gains, size, plan.rate, plan.mains, like=samples)
    filtered = fourier.irfft(spectra, n=size)[:, :, pad : size - pad]
    return cupy.ascontiguousarray(filtered.reshape(channels, -1)[:, :length])


def _gains(size: int, rate: float, mains: float | None) -> np.ndarray:
    """With the inverse transform's scaling folded in, which saves a pass over the samples."""
    return notch_response(np.fft.rfftfreq(size, 1 / rate), rate, mains) / size
