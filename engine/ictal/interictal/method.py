"""Interictal spikes, from one channel's samples to one animal's list.

    1. Filters   matched to three widths of spike, and to the background of the moment
    2. Levels    each filter's background, every few seconds
    3. Peaks     where a filter stands far above its level
    4. Shapes    which peaks have a spike's shape in the recording itself
    5. Spikes    which of those stand alone
    6. Channels  a spike that several channels saw is one

`unscored.py` finds the time in which none is counted. Times are seconds from the subject's start.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ictal.interictal.parameters import ALONE, SEARCH, SHAPE
from ictal.interictal.traces import Flags, Loops, Trace
from ictal.interictal.unscored import busy_stretches, dense_runs
from ictal.intervals import Floats, Intervals
from ictal.quality.sizes import around, quantile_of_known

#: `filter` is a place in `SEARCH.bumps`. `amplitude` is signed, in the recording's unit.
PEAK = np.dtype(
    [("time", "f8"), ("size", "f4"), ("amplitude", "f4"), ("width", "f4"), ("filter", "i1")]
)
_NORMAL_MAD = 0.6745


class Found(NamedTuple):
    """One channel's spikes, of which some may lie in its trains or its loud signal."""

    spikes: np.ndarray  # of `PEAK`, in order of time
    trains: Intervals
    loud: Intervals


def find_spikes(
    recorded: Trace, filtered: Sequence[Trace], usable: Intervals, threshold: float, loops: Loops
) -> Found:
    """`filtered` is `recorded` through each of `filter_taps`, in whole blocks at `SEARCH.rate`."""
    *matched, plain = filtered
    edges = (plain.first + np.arange(0, len(plain.samples) + 1, SEARCH.block)) / SEARCH.rate
    own = np.stack([block_levels(each.samples) for each in filtered], axis=1)
    own[usable.overlap(edges[:-1], edges[1:]) < 0.5 * np.diff(edges)] = np.nan
    level, usual = follow(own)
    sizes = [in_levels(each, level[:, n]) for n, each in enumerate(matched)]

    peaks = [find_peaks(each, sizes[n], n, usable, loops) for n, each in enumerate(matched)]
    tall = [each[each["size"] > threshold] for each in peaks]
    sudden = np.concatenate([each[is_sudden(sizes[n], each)] for n, each in enumerate(tall)])
    spikes = spike_shaped(recorded, sudden[~in_a_rhythm(plain, sudden)], loops)
    spikes = one_each(spikes[stands_out(sizes, spikes)], loops)

    dense, rise = dense_runs(plain, peaks[1], loops), own[:, -1] / usual[:, -1]
    trains, loud = busy_stretches(plain, edges, rise, dense, np.concatenate(tall)["time"], loops)
    return Found(spikes, trains & usable, loud & usable)


# 1. Filters


def filter_taps(powers: np.ndarray) -> np.ndarray:
    """(segments, bumps + 1, taps) for `filter_bank`, from `slope_spectra`'s (frames, bins).

    The best linear filter for a known shape in coloured noise is the shape's spectrum over the
    noise's. So theta, slow waves and muscle each count for less while they last. Each such filter
    gives a bump's height. The last filter is the plain one, which passes `SEARCH.band`.
    """
    bins = powers.shape[1]
    hz, lags = (1 + np.arange(bins)) * SEARCH.rate / SEARCH.frame, np.arange(SEARCH.frame // 2)
    widths, twice = np.array(SEARCH.bumps)[:, None], np.where(lags, 2, 1)
    passed = hz < SEARCH.band[1]
    wanted = np.exp(-0.5 * (2 * np.pi * hz * widths) ** 2) * np.sin(np.pi * hz / SEARCH.rate) ** 2
    noise = background(powers[:, : passed.sum()])
    gains = np.empty((len(noise), len(widths) + 1, passed.sum()))
    gains[:, :-1], gains[:, -1] = wanted[:, passed] / noise[:, None], hz[passed] > SEARCH.band[0]

    taper = np.cos(np.pi * lags / SEARCH.frame) ** 2
    waves = np.cos(2 * np.pi * np.outer(hz[passed], lags) / SEARCH.rate) * taper / bins
    waves -= np.outer(waves @ twice, taper / (taper @ twice))  # so that no offset gets through
    taps = gains @ waves
    bumps = np.exp(-0.5 * (lags / SEARCH.rate / widths) ** 2)
    taps[:, :-1] /= np.einsum("sft,ft->sf", taps[:, :-1], bumps * twice)[..., None]
    return taps.astype(np.float32)


def background(powers: np.ndarray) -> np.ndarray:
    """(segments, bins): the shape of the spectrum of each segment's quieter frames.

    Were frequent spikes a part of it, the filters would learn to ignore them.
    """
    frames = powers.reshape(-1, SEARCH.segment // SEARCH.frame, powers.shape[1])
    tiny = np.finfo(np.float32).tiny
    loudness = np.einsum("sfb,sb->sf", frames, 1 / (np.einsum("sfb->sb", frames) + tiny))
    quiet = loudness <= quantile_of_known(loudness, SEARCH.quiet)[:, None]
    noise = np.einsum("sfb,sf->sb", frames, quiet.astype(frames.dtype)).astype(np.float64) + tiny
    return noise / noise.mean(axis=1, keepdims=True) + SEARCH.least_power


# 2. Levels


def block_levels(samples: np.ndarray) -> np.ndarray:
    """Each block's level, or NaN for a flat one.

    It is the median absolute value, scaled for Gaussian noise. Spikes would raise even that if
    they were many, so it is taken again without the samples that stand out.
    """
    ordered = np.abs(samples[:: SEARCH.stride]).reshape(-1, SEARCH.block // SEARCH.stride)
    ordered.sort(axis=1)
    rows, median = np.arange(len(ordered)), ordered[:, ordered.shape[1] // 2]
    for _ in range(2):
        outliers = ordered >= median[:, None] * (SEARCH.outlier / _NORMAL_MAD)
        kept = np.where(outliers[:, -1], outliers.argmax(axis=1), ordered.shape[1])
        median = ordered[rows, kept // 2]
    return np.where(median > 0, median / _NORMAL_MAD, np.nan)


def follow(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (blocks, filters) levels: those that peaks are measured in, and the usual ones.

    Both are running medians, which follow a step in gain at once.
    """
    step = 2 * SEARCH.near + 1
    local = quantile_of_known(around(own, SEARCH.near), 0.5)
    usual = quantile_of_known(around(local[::step], SEARCH.far), 0.5)
    usual = np.repeat(usual, step, axis=0)[: len(own)]
    return np.fmax(local, SEARCH.floor * usual), usual


def in_levels(filtered: Trace, levels: np.ndarray) -> Trace:
    """Its sizes, which are 0 where it has no level."""
    sizes = np.abs(filtered.samples).reshape(len(levels), -1)
    sizes *= np.nan_to_num(1 / levels)[:, None]
    return filtered._replace(samples=sizes.ravel())


# 3. Peaks


def find_peaks(
    filtered: Trace, sizes: Trace, number: int, usable: Intervals, loops: Loops
) -> np.ndarray:
    """One filter's `PEAK`s of either sign, as yet without widths."""
    at = loops.local_maxima(sizes.samples, SEARCH.peak)
    peaks = np.zeros(len(at), PEAK)
    peaks["time"], peaks["filter"] = (sizes.first + at) / sizes.rate, number
    peaks["size"], peaks["amplitude"] = sizes.samples[at], filtered.samples[at]
    rivals = sizes.windows(peaks["time"], -SEARCH.echo_reach, SEARCH.echo_reach).max(axis=1)
    return peaks[(usable.index(peaks["time"]) >= 0) & (peaks["size"] >= SEARCH.echo * rivals)]


def is_sudden(sizes: Trace, peaks: np.ndarray) -> Flags:
    """A spike rises out of the background, while a scratch's waves build up."""
    lead_in = sizes.windows(peaks["time"], -ALONE.beside[1], -ALONE.beside[0])
    return lead_in.max(axis=1) < ALONE.lead_in * peaks["size"]


def in_a_rhythm(plain: Trace, peaks: np.ndarray) -> Flags:
    """Whether waves of its own sign lie beside it, as in a spindle."""
    near, far = (round(each * plain.rate) for each in ALONE.beside)
    waves = plain.windows(peaks["time"], -ALONE.beside[1], ALONE.beside[1])
    waves *= np.sign(peaks["amplitude"])[:, None]
    parts = waves[:, : far - near + 1], waves[:, far - 2 : far + 3], waves[:, far + near :]
    before, own, after = (part.max(axis=1) for part in parts)
    return (after > ALONE.next_wave * own) | (np.minimum(before, after) > ALONE.both_waves * own)


# 4. Shapes


def spike_shaped(recorded: Trace, peaks: np.ndarray, loops: Loops) -> np.ndarray:
    """Those that are spikes, with the time, amplitude and width of the recording's own peak.

    A filter turns every pop, step and glitch into a spike, so only the recording can tell.
    """
    waves, rate = close_ups(recorded, peaks["time"]), close_up_rate(recorded.rate)
    sign, rows, middle = np.sign(peaks["amplitude"]), np.arange(len(peaks)), waves.shape[1] // 2
    waves *= sign[:, None]
    reach, core, lead = (round(each * rate) for each in (SHAPE.reach, SHAPE.core, SHAPE.baseline))
    near = np.array(SEARCH.bumps)[peaks["filter"]] * rate + max(0.5 * rate / SEARCH.rate, 0.5)
    is_near = np.abs(np.arange(-core, core + 1)) <= near[:, None]
    top = np.where(is_near, waves[:, middle - core : middle + core + 1], -np.inf).argmax(axis=1)
    top += middle - core

    wave = sliding_window_view(waves, 2 * reach + 1, axis=1)[rows, top - reach]
    prominence, width = loops.peak_shapes(wave.ravel(), rows * wave.shape[1] + reach, reach)
    begins = np.maximum(top - np.rint(width).astype(np.intp) - lead, 0)
    baseline = np.sort(sliding_window_view(waves, lead, axis=1)[rows, begins], axis=1)
    height = wave[:, reach] - baseline[:, lead // 2]
    inner, step = wave[:, reach - core : reach + core + 1], max(round(SHAPE.step * rate), 1)
    extent = np.ptp(inner, axis=1)
    path = np.abs(inner[:, step:] - inner[:, :-step]).sum(axis=1) / step
    shaped = (
        (height > SHAPE.height * np.abs(peaks["amplitude"]))
        & (prominence > SHAPE.prominence * extent)
        & (width > max(SHAPE.width[0] * rate, SHAPE.samples))
        & (width < SHAPE.width[1] * rate)
        & (path < SHAPE.path * extent)
        & (baseline[:, -1] - baseline[:, 0] > SHAPE.alive * height)
        & ~is_pop(wave, rate, extent, width)
    )
    spikes = peaks.copy()
    spikes["time"] = np.rint(peaks["time"] * recorded.rate) / recorded.rate + (top - middle) / rate
    spikes["amplitude"], spikes["width"] = sign * height, width / rate
    return spikes[shaped]


def is_pop(wave: np.ndarray, rate: float, extent: np.ndarray, width: np.ndarray) -> Flags:
    """Whether an upright wave jumps, or rises far faster than it falls. `width` is in samples."""
    changes = np.abs(np.diff(wave, axis=1))
    jump = changes.max(axis=1)
    jumps = (
        (jump > SHAPE.jump * extent)
        & (jump * width > SHAPE.jump_width * extent)
        & (jump > SHAPE.jump_size * changes.mean(axis=1))
    )
    top, lag, side = (
        wave.shape[1] // 2,
        max(round(SHAPE.step * rate), 1),
        round(2 * SHAPE.core * rate),
    )
    slopes = wave[:, 2 * lag :] - wave[:, : -2 * lag]
    rise, fall = (
        slopes[:, top - side : top].max(axis=1),
        slopes[:, top - lag : top + side].min(axis=1),
    )
    return jumps | (-fall < SHAPE.fall * rise)


def close_up_rate(rate: float) -> float:
    return rate / max(int(rate / SHAPE.rate), 1)


def close_ups(recorded: Trace, times: Floats) -> np.ndarray:
    """(times, samples): `SHAPE.window` either side of each, at `close_up_rate`, without mains."""
    rate = close_up_rate(recorded.rate)
    run, (fit, hum) = round(recorded.rate / rate), _hum_fit(rate)
    first = -(len(fit) * run // 2)
    waves = recorded.windows(times, *np.array([first, first + len(fit) * run - 1]) / recorded.rate)
    waves = sum((waves[:, n::run] for n in range(1, run)), waves[:, ::run]) / np.float32(run)
    waves -= waves[:, :1].copy()
    return waves - (waves @ fit) @ hum


@lru_cache(maxsize=8)
def _hum_fit(rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Least squares on the differences, which slow waves hardly reach, and without the spike."""
    reach = round(SHAPE.window * rate)
    time = np.arange(-reach, reach + 1) / rate
    hz = np.outer(SHAPE.mains, (1, 2, 3))
    phase = 2 * np.pi * np.outer(hz[(hz < rate / 2) | (hz == hz[:, :1])], time)
    hum = np.concatenate([np.cos(phase), np.sin(phase)])
    flank = np.clip((np.abs(time[1:]) - SHAPE.core) / (SHAPE.window - SHAPE.core), 0, 1)
    weights = np.sqrt(np.sin(np.pi * flank))
    fit = weights[:, None] * np.linalg.pinv(np.diff(hum) * weights, 1e-2)
    return -np.diff(fit, axis=0, prepend=0, append=0).astype(np.float32), hum.astype(np.float32)


# 5. Spikes


def stands_out(sizes: Sequence[Trace], spikes: np.ndarray) -> Flags:
    """Whether it is tall for the second around it too, which a burst of noise is not.

    Other spikes are no part of that second's background.
    """
    time, free = spikes["time"], np.ones(len(sizes[0].samples), bool)
    extent = round(ALONE.extent * SEARCH.rate)
    at = np.rint(time * SEARCH.rate).astype(np.intp) - sizes[0].first
    free.put(at[:, None] + np.arange(-extent, extent + 1), False, mode="clip")
    counted = sizes[0]._replace(samples=free).windows(time, -ALONE.flank, ALONE.flank)
    squares = np.zeros(len(spikes))
    for number, each in enumerate(sizes):
        own = spikes["filter"] == number
        flanks = each.windows(time[own], -ALONE.flank, ALONE.flank) * counted[own]
        squares[own] = np.einsum("ij,ij->i", flanks, flanks)
    return squares < counted.sum(axis=1) * (ALONE.flank_share * spikes["size"]) ** 2


def one_each(spikes: np.ndarray, loops: Loops) -> np.ndarray:
    """A spike's phases, its slow wave and its peaks in several filters are one: the tallest."""
    spikes = spikes[np.argsort(spikes["time"], kind="stable")]
    spikes = spikes[loops.tallest(spikes["time"], spikes["size"], 0.5 / SEARCH.rate)]
    time, width, height = spikes["time"], spikes["width"], np.abs(spikes["amplitude"])
    wave = np.zeros(len(spikes), bool)
    for back in (1, 2):
        wave[back:] |= (
            (time[back:] - time[:-back] < ALONE.wave_delay)
            & (width[back:] > ALONE.wave_width * width[:-back])
            & (height[back:] < 2 * height[:-back])
        )
    return spikes[~wave][loops.tallest(time[~wave], height[~wave], ALONE.apart)]


# 6. Channels


def across_channels(time: Floats, size: np.ndarray, loops: Loops) -> tuple[Flags, np.ndarray]:
    """Of all channels' spikes in order of time: which are listed, and whose each one is.

    The one that stands highest above its own channel's level is listed. Amplitudes would not do,
    since gains and units differ.
    """
    listed = loops.tallest(time, size, ALONE.channels)
    return listed, np.searchsorted((time[listed][1:] + time[listed][:-1]) / 2, time)
