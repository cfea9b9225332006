"""All the features of all the windows of a span, a batch at a time."""

from __future__ import annotations

import numpy as np

from ictal_kernels.cpu.features.preparation import Preparer
from ictal_kernels.cpu.features.spikes import SpikeCounter
from ictal_kernels.cpu.features.windows import WindowFeatures
from ictal_kernels.cpu.lanes import LANES
from ictal_kernels.features.parameters import CHANNEL_FEATURES, PAIR_FEATURES
from ictal_kernels.features.plan import FeaturePlan
from ictal_kernels.samples import Calibration

_BATCH_SAMPLES = 2**22  # small enough for the last cache, large enough to hide Python and run-ins
_ENOUGH = 500  # windows from which to guess σ
_RMS, _SPIKES = map(CHANNEL_FEATURES.index, ("rms", "spikes"))


def span_features(
    stored: np.ndarray,
    calibration: Calibration,
    first: int,
    times: np.ndarray,
    plan: FeaturePlan,
    sigma: np.ndarray | None = None,
    faults: np.ndarray | None = None,
) -> np.ndarray:
    """As `features.span_features`."""
    channels, layout, times = len(stored), plan.layout, np.asarray(times, np.float64)
    table = np.full((len(times), plan.columns(channels)), np.nan, np.float32)
    if not (len(times) and stored.size):
        return table
    prepare, measure = Preparer(stored, calibration, first, plan), WindowFeatures(plan, channels)
    groups = _BATCH_SAMPLES // (LANES * channels * max(plan.raw_length, layout.length))
    own = table[:, : channels * len(CHANNEL_FEATURES)].reshape(len(times), channels, -1).T
    good, spikes = np.zeros((channels, len(times)), np.bool_), SpikeCounter(layout)

    def scale(some: slice) -> np.ndarray:
        given = sigma is not None
        return np.array(sigma, np.float64) if given else _median(own[_RMS, :, some], good[:, some])

    for batch in plan.batches(times, LANES * max(groups, 1)):
        prepared = prepare(times[batch], np.arange(channels))
        if (under := plan.faults_under(faults, times, batch)) is not None:
            under[:] = prepared.faults
        table[batch], outlines = measure(prepared.signal, prepared.starts)
        good[:, batch] = prepared.good & (own[_RMS, :, batch] > 0) & (own[_RMS, :, batch] < np.inf)
        so_far = slice(0, batch.stop, 1 + batch.stop // _ENOUGH)
        spikes.add(times[batch], prepared, outlines, good[:, batch], scale(so_far))
    own[_SPIKES] = spikes.counts(scale(slice(None)), prepare)
    _mask(table, good, plan)
    return table


def _median(values: np.ndarray, good: np.ndarray) -> np.ndarray:
    ordered, count = np.sort(np.where(good, values, np.nan)), good.sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (count - 1) // 2].astype(np.float64) + ordered[rows, count // 2]) / 2


def _mask(table: np.ndarray, good: np.ndarray, plan: FeaturePlan) -> None:
    if not good.all():
        left, right = np.array(plan.pairs, np.int64).reshape(-1, 2).T
        both = good[left] & good[right]
        widths = [len(CHANNEL_FEATURES)] * len(good) + [len(PAIR_FEATURES)] * len(both)
        table[~np.repeat(np.concatenate([good, both]).T, widths, axis=1)] = np.nan
