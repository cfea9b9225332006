"""`features` and `feature_names`."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from array_api_compat import array_namespace

from ictal.errors import IctalError, public
from ictal.intervals import HOUR
from ictal.io.recording import Recording
from ictal.io.source import MAX_CHANNELS, plain_source
from ictal.io.xarrays import CHANNEL_NAMES, time_dimension
from ictal.kernels.arrays import Job, is_labelled, placed, readable, thread_count, whole_number
from ictal.kernels.signals import Signal
from ictal.kernels.sweep import Stretch, Sweep
from ictal.quality.mains import mains_of
from ictal.results.windows import FeatureSettings
from ictal.scoring.extra_features import (
    ExtraFeature,
    ExtraFeatures,
    FeatureFunction,
    extra_columns,
    named_functions,
)
from ictal.scoring.features import FEATURE_PROBES, Extractor, check_recording, choose_pairs
from ictal.scoring.layout import ChannelGroup, column_names
from ictal_kernels.backends import Array, Backend
from ictal_kernels.features import FeaturePlan, span_features
from ictal_kernels.samples import Calibration
from ictal_kernels.shim import constant


@public
def features(
    x: Any,
    sample_rate: float | None = None,
    *,
    window: float = 10.0,
    step: float | None = None,
    rate: float | None = None,
    mains: str | int | None = "auto",
    pairs: str | Sequence[Any] = "auto",
    extra_features: ExtraFeatures = None,
    workers: int | None = None,
) -> Any:
    """The features of `ictal.features`: 32 for each channel and 15 for each pair, in every window.

    Parameters
    ----------
    x : array, shape (..., channels, time) or (time,)
        NumPy, CuPy, PyTorch, Dask or xarray.
    sample_rate : float, optional
        In Hz. A DataArray may state its own.
    window : float, default 10
        In seconds.
    step : float, optional
        Window i starts at i × `step` seconds. By default the windows do not overlap.
    rate : float, optional
        Resample to this many Hz first.
    mains : {"auto", "none", 50, 60}, default "auto"
        The hum to remove. "auto" looks for it in the first good minutes of the first hour, or of
        each hour if the first has no signal.
    pairs : {"auto", "all", "neighbours", "none"} or list, default "auto"
        Or pairs of numbers from 1, as in ``[(1, 2)]``, or of a DataArray's channel names. "auto"
        is all the pairs of up to 8 channels, and neighbours beyond that.
    extra_features : function, list or dict of functions, optional
        Features of your own: ``f(windows, sample_rate)`` takes (batch, samples) and gives (batch,).
    workers : int, optional
        Threads. By default one for each core, or one in each Dask task.

    Returns
    -------
    array, shape (..., windows, features)
        float32, in the order of `feature_names`. A channel's window is NaN, with its pairs, if it
        is flat or has a sample that is not finite. So is a feature that the rate cannot carry.
        ``spikes`` is relative to the level of its own hour. A DataArray has the dimensions
        ``time``, each window's start, and ``feature``.

    Examples
    --------
    >>> import numpy as np
    >>> from ictal.kernels import feature_names, features
    >>> x = 20 * np.random.default_rng(0).standard_normal((3, 15_000))
    >>> table = features(x, 500)
    >>> table.shape
    (3, 141)
    >>> table[:, feature_names(3).index("ch2:rms")].round()
    array([20., 20., 20.], dtype=float32)
    """
    signal = Signal(_channels_last(x) if is_labelled(x) else x, sample_rate)
    axes, extra = min(len(signal.shape), 2), named_functions(extra_features)
    step = window if step is None else step
    signal.sliding(window, step)  # refuses what is no time, or is longer than x
    with placed(signal.values):
        values = signal.values if axes == 2 else signal.values[None, :]
    if not 1 <= values.shape[-2] <= MAX_CHANNELS:
        raise IctalError(
            f"x has shape {signal.shape}; give (channels, time), with 1 to {MAX_CHANNELS} channels."
        )
    settings = FeatureSettings(window, step, rate, mains, pairs)
    outline = _outline(_channel_names(signal, values.shape[-2]), signal.rate, signal.shape[-1])
    check_recording(outline, settings)
    threads, sweep = thread_count(workers, values), Features(outline, settings, extra)
    found = Mains(signal.rate).over(values, threads) if settings.mains == "auto" else None
    table = sweep.over(values, threads, found)
    if signal.labels is None:
        return table
    times = signal.times(sweep.plan.raw_starts(settings.times(outline)))
    return signal.labelled(table, "features", {"time": times, "feature": sweep.columns}, axes)


@public
def feature_names(
    channels: int | Sequence[str],
    *,
    pairs: str | Sequence[Any] = "auto",
    extra_features: ExtraFeatures = None,
) -> list[str]:
    """The names of the columns of `features`.

    Parameters
    ----------
    channels : int or list of str
        How many channels there are, or their names.
    pairs, extra_features : optional
        As they were given to `features`.

    Returns
    -------
    list of str
        Each channel's features, then each pair's, then each channel's extra ones.

    Notes
    -----
    The features are those of Fumeaux et al. 2020. First the mains frequency, its double and its
    triple are notched out, by zero-phase notches 2 Hz wide. Then the signal is resampled, if that
    was asked for, and each window loses its least-squares line. Below, x is the result, Δx its
    differences, and P its power spectral density under a Hamming taper, in units²/Hz.

    The bands are ``delta`` 0.5–4, ``theta`` 4–8, ``alpha`` 8–12, ``spindle`` 12–16, ``beta`` 16–25,
    ``gamma`` 25–50 and ``high_gamma`` 70–100 Hz. Each includes its lower edge only.

    Of a channel:

    - ``rms``: the root mean square of x.
    - ``coastline``, or line length: the sum of the absolute Δx, for each second.
    - ``power_<band>``: the band's mean P. ``relative_power_<band>``: its share of the sum of P.
    - ``spectral_edge``: the frequency at which P reaches 90% of its sum up to 40 Hz.
    - ``skewness`` and ``kurtosis``: uncorrected for sample size. Gaussian noise has 0 and 3.
    - ``autocorrelation``: at the lag nearest to 9 ms, and one sample at least.
    - ``hjorth_activity``: the variance of x. ``hjorth_mobility``: sd(Δx) / sd(x).
      ``hjorth_complexity``: the mobility of Δx over that of x.
    - ``nonlinear_energy``: the mean of ``x[n]² − x[n−1] x[n+1]``.
    - ``spectral_entropy``: that of P, from 0 to 1. ``state_entropy`` and ``response_entropy``: the
      same within 0.8–32 and 0.8–47 Hz.
    - ``shannon_entropy`` and ``renyi_entropy``: in bits, of orders 1 and 2, of a histogram of x
      with 128 bins from −5 to 5 sd.
    - ``spikes``: the excursions beyond ±3σ that last 5–150 ms, reach 6σ and have a step as steep as
      100σ a second. σ is the channel's median ``rms`` in that hour.
    - ``fractal_dimension``: Higuchi's, from lags of 1 to 20 samples.
    - ``hfo``: at 80–200 Hz, the trains of five or more peaks over 2 sd that are 5–12.5 ms apart.

    Of a pair, each from 0 to 1:

    - ``max_correlation``: the largest absolute circular correlation, at lags up to 0.5 s.
    - ``coherence_<band>``: the band's mean of ``|S_ab| / √(S_aa S_bb)``, with spectra averaged over
      ±2 Hz.
    - ``phase_sync_<band>``: the phase-locking value of the band's analytic signals.

    In single precision, a feature is within a thousandth of its standard deviation of the exact
    value, and ``phase_sync`` is within 0.02. The counts, the spectral edge and the histogram's
    entropies can differ in under 1% of windows, where rounding moves a value across a limit.

    Examples
    --------
    >>> from ictal.kernels import feature_names
    >>> names = feature_names(["left", "right"])
    >>> len(names), names[0], names[64]
    (79, 'left:rms', 'left~right:max_correlation')
    """
    if isinstance(channels, Integral) or not np.iterable(channels):
        names = [""] * whole_number("channels", channels, least=1)
    else:
        names = [channels] if isinstance(channels, str) else [*map(str, np.array([*channels]))]
    outline, wanted = _outline(names, 1.0, 1), FeatureSettings(pairs=pairs).pairs
    return column_names(
        outline.names, choose_pairs(outline, wanted), named_functions(extra_features)
    )


def _channels_last(x: Any) -> Any:
    """With the dimension that is named as channels just before time, even if one was selected."""
    time = time_dimension(x)
    for name in (name for name in [*x.dims, *x.coords] if str(name).lower() in CHANNEL_NAMES):
        if name in x.dims or not x[name].ndim:
            return (x if name in x.dims else x.expand_dims(name)).transpose(..., name, time)
    return x


def _channel_names(signal: Signal, count: int) -> list[str]:
    labels = signal.labels
    if labels is None or labels.ndim < 2 or labels.dims[-2] not in labels.coords:
        return [""] * count
    return [str(name) for name in labels[labels.dims[-2]].values]


def _outline(names: list[str], rate: float, samples: int, values: Any = None) -> Recording:
    """What scoring plans from, so that the windows, pairs and names are those of a command."""
    shape: dict[str, Any] = {"names": names, "rate": rate, "samples": samples}
    source = plain_source("memory", "x", "", dtype=np.dtype("f8"), values=values, **shape)
    return Recording.of(source, "x")


def _mains(samples: Array, rate: float, backend: Backend) -> float:
    """Of (channels, n) samples: 50, 60, 0 for none, or NaN if there is no signal to tell by."""
    channels, count = samples.shape
    recording = _outline([""] * channels, rate, count, backend.to_host(samples))
    found = mains_of(recording, "auto", {})
    return found["frequency"] or (0.0 if found["until"] < recording.duration else math.nan)


class Mains(Sweep):
    """One item, from the first hour."""

    axes, count, firsts = 2, 1, range(1)

    def __init__(self, rate: float) -> None:
        self.rate = rate

    def needs(self, blocks: range) -> tuple[int, int]:
        return 0, round(HOUR * self.rate)

    def jobs(self, stretch: Stretch) -> Iterator[Job]:
        return (partial(self._fill, stretch, row) for row in range(len(stretch.out)))

    def _fill(self, stretch: Stretch, row: int) -> None:
        samples = readable(stretch.samples[row])
        stretch.out[row, 0] = _mains(samples, self.rate, stretch.backend)


class Features(Sweep):
    """A block is an hour, because `spikes` is relative to its hour."""

    axes, probes = 2, FEATURE_PROBES

    def __init__(
        self, outline: Recording, settings: FeatureSettings, extra: dict[str, FeatureFunction]
    ) -> None:
        self.outline, self.settings, self.extra = outline, settings, extra
        unmarked = tuple(ExtraFeature(name, "") for name in extra)  # nothing is stored
        # With notches, whose margin is then there whatever the mains turns out to be.
        extractor = Extractor(outline, settings, 50.0, extra=unmarked)
        self.plan, self.groups = extractor.plan, extractor.groups
        self.hours = settings.hours(outline)
        blocks = [(len(each), self.plan.raw_range(each)) for each in map(self._times, self.hours)]
        counts, self.ranges = zip(*blocks, strict=True)
        *self.firsts, self.count = np.cumsum([0, *counts]).tolist()
        self.columns = column_names(outline.names, self.plan.pairs, extra)
        self.after = (len(self.columns),)

    def _times(self, hour: int) -> np.ndarray:
        return self.settings.times(self.outline, hour * HOUR, (hour + 1) * HOUR)

    def needs(self, blocks: range) -> tuple[int, int]:
        return self.ranges[blocks[0]][0], self.ranges[blocks[-1]][1]

    def jobs(self, stretch: Stretch) -> Iterator[Job]:
        known = None if stretch.known is None else stretch.backend.to_host(stretch.known)
        given = 0 if self.settings.mains == "none" else self.settings.mains
        for block in self.each_block(stretch):
            for row in range(len(block.out)):
                mains = given if known is None else known[row]
                if math.isnan(mains):  # the first hour could not tell, so each looks for itself
                    mains = _mains(readable(block.samples[row]), self.plan.rate, block.backend)
                plan = replace(self.plan, mains=float(mains) if mains > 0 else None)
                yield from (partial(self._fill, block, row, plan, group) for group in self.groups)

    def _fill(self, block: Stretch, row: int, plan: FeaturePlan, group: ChannelGroup) -> None:
        samples, plan = block.samples[row], replace(plan, pairs=group.pairs)
        xp, times = array_namespace(samples), self._times(self.hours[block.blocks.start])
        if len(self.groups) > 1:
            samples = xp.stack([samples[channel] for channel in group.channels])
        samples = readable(samples)
        ones = np.ones((len(samples), 1))
        calibration = Calibration(np.array([0, samples.shape[1]]), ones, 0 * ones)
        span = samples, calibration, block.origin, times, plan
        table = block.backend.kernel(span_features)(*span)
        if self.extra:
            own = extra_columns(table, *span, block.backend, self.extra)
            table = xp.concat([table, own], axis=1)
        if len(self.groups) == 1:
            block.out[row] = table
        else:
            block.out[row][:, constant(np.array(group.columns), table)] = table
