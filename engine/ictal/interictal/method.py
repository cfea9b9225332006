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
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ictal.interictal.parameters import ALONE, SEARCH, SHAPE
from ictal.interictal.traces import Flags, Loops, Trace, flagged, runs
from ictal.interictal.unscored import busy_stretches, dense_runs, one_sidedness
from ictal.intervals import Floats, Intervals
from ictal.quality.sizes import around, quantile_of_known

#: `filter` is a place in `SEARCH.bumps`, and `value` is what that gave. `amplitude` and `width` are
#: measured in the recording. Both heights are signed, and in its unit.
PEAK = np.dtype(
    [
        ("time", "f8"),
        *((name, "f4") for name in ("value", "size", "amplitude", "width")),
        ("filter", "i8"),
    ]
)


class Found(NamedTuple):
    """One channel's spikes, of which some may lie in its trains or its loud signal."""

    spikes: np.ndarray  # of `PEAK`, in order of time
    trains: Intervals
    loud: Intervals
    without_level: Intervals  # usable, but in pieces too small to measure


def find_spikes(
    recorded: Trace,
    filtered: Sequence[Trace],
    levels: np.ndarray,
    usable: Intervals,
    threshold: float,
    seizures_known: bool,
    loops: Loops,
) -> Found:
    """`filtered` is `recorded` through each of `filter_taps`, in whole blocks at `SEARCH.rate`.

    `levels` is their (blocks, filters) `block_levels`.
    """
    *matched, plain = filtered
    edges = (plain.first + np.arange(0, len(plain.samples) + 1, SEARCH.block)) / SEARCH.rate
    is_used = usable.overlap(edges[:-1], edges[1:]) > 0.5 * np.diff(edges)
    own = np.where(is_used[:, None] & (levels > 0), levels, np.nan)
    level, usual = follow(own)

    least = [threshold, SEARCH.peak, threshold]  # trains are sought in the middle filter
    peaks = [find_peaks(m, level[:, n], least[n], n, usable, loops) for n, m in enumerate(matched)]
    tall = [each[each["size"] > threshold] for each in peaks]
    sudden = np.concatenate(
        [each[is_sudden(matched[n], each, SEARCH.bumps[n])] for n, each in enumerate(tall)]
    )
    spikes = spike_shaped(recorded, sudden[~in_a_rhythm(plain, sudden)], loops)
    spikes = one_each(spikes[stands_out(matched, spikes)], loops)

    dense, rise = dense_runs(plain, peaks[1], loops), own[:, -1] / usual[:, -1]
    restless = np.concatenate([each["time"] for each in tall])
    sided = one_sidedness(plain, ~np.isnan(rise), loops)
    trains, loud = busy_stretches(edges, rise, sided, dense, restless, seizures_known)
    return Found(spikes, trains, loud, flagged(edges, np.isnan(level[:, 0])) & usable)


# 1. Filters


def filter_taps(powers: np.ndarray) -> np.ndarray:
    """(segments, bumps + 1, taps) for `filter_bank`, from `slope_spectra`'s (frames, bins).

    The best linear filter for a known shape in coloured noise is the shape's spectrum over the
    noise's. So theta, slow waves and muscle each count for less while they last. Each such filter
    gives a bump's height. The last filter is the plain one, which passes `SEARCH.band`.
    """
    wanted, waves, heights, plain = _filter_parts()
    gains = wanted / background(powers)[:, None]
    gains /= (gains * heights).sum(axis=-1, keepdims=True)
    taps = np.empty((len(gains), len(wanted) + 1, len(plain)), np.float32)
    taps[:, :-1], taps[:, -1] = gains @ waves, plain
    return taps


@cache
def _filter_parts() -> tuple[np.ndarray, ...]:
    """The bumps' spectra; each bin's taps; what those give for each bump; the plain filter."""
    hz = (1 + np.arange(SEARCH.bins)) * SEARCH.rate / SEARCH.frame
    widths, lags = np.array(SEARCH.bumps)[:, None], np.arange(SEARCH.frame // 2)
    # The noise's spectrum is that of its differences, which the sine undoes.
    wanted = np.exp(-0.5 * (2 * np.pi * hz * widths) ** 2) * np.sin(np.pi * hz / SEARCH.rate) ** 2
    taper, twice = np.cos(np.pi * lags / SEARCH.frame) ** 2, np.where(lags, 2, 1)
    waves = np.cos(2 * np.pi * np.outer(hz, lags) / SEARCH.rate) * taper * 2 / SEARCH.frame
    waves -= np.outer(waves @ twice, taper / (taper @ twice))  # so that no offset gets through
    bumps = np.exp(-0.5 * (lags / SEARCH.rate / widths) ** 2)
    return wanted, waves, (bumps * twice) @ waves.T, (hz > SEARCH.band[0]) @ waves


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


def follow(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (blocks, filters) levels: those that peaks are measured in, and the usual ones.

    Both are running medians, which follow a step in gain at once.
    """
    step = 2 * SEARCH.near + 1
    local = quantile_of_known(around(own, SEARCH.near), 0.5)
    usual = quantile_of_known(around(local[::step], SEARCH.far), 0.5)
    usual = np.repeat(usual, step, axis=0)[: len(own)]
    return np.where(np.isnan(local), usual, local), usual


# 3. Peaks


def find_peaks(
    filtered: Trace, levels: np.ndarray, least: float, number: int, usable: Intervals, loops: Loops
) -> np.ndarray:
    """One filter's `PEAK`s of either sign, as yet unmeasured in the recording."""
    at = loops.extremes(filtered.samples, least * levels)
    peaks, value = np.zeros(len(at), PEAK), filtered.samples[at]
    peaks["time"], peaks["filter"] = (filtered.first + at) / filtered.rate, number
    peaks["value"], peaks["size"] = value, np.abs(value) / levels[at // SEARCH.block]
    around_it = filtered.windows(peaks["time"], -SEARCH.echo_reach, SEARCH.echo_reach)
    is_echo = np.abs(value) < SEARCH.echo * np.abs(around_it).max(axis=1)
    return peaks[(usable.index(peaks["time"]) >= 0) & ~is_echo]


def is_sudden(filtered: Trace, peaks: np.ndarray, bump: float) -> Flags:
    """A spike rises out of the background, while a scratch's waves build up."""
    near, far = ALONE.beside
    own = max(ALONE.own_lobe * bump - near, 0)
    lead_in = filtered.windows(peaks["time"], -far - own, -near - own)
    return np.abs(lead_in).max(axis=1) < ALONE.lead_in * np.abs(peaks["value"])


def in_a_rhythm(plain: Trace, peaks: np.ndarray) -> Flags:
    """Whether waves of its own sign lie beside it, as in a spindle. A polyspike begins at once."""
    near, far = (round(each * plain.rate) for each in ALONE.beside)
    waves = plain.windows(peaks["time"], -ALONE.beside[1], ALONE.beside[1])
    waves *= np.sign(peaks["value"])[:, None]
    parts = waves[:, : far - near + 1], waves[:, far - 2 : far + 3], waves[:, far + near :]
    before, own, after = (part.max(axis=1) for part in parts)
    own = np.maximum(own, ALONE.least_plain * np.abs(peaks["value"]))  # a sharp wave is small there
    waxes = (before > ALONE.waxing[0] * own) & (after > ALONE.waxing[1] * own)
    return waxes | (np.minimum(before, after) > ALONE.both_waves * own)


# 4. Shapes


def spike_shaped(recorded: Trace, peaks: np.ndarray, loops: Loops) -> np.ndarray:
    """Those that are spikes, with the time, amplitude and width of the recording's own peak.

    A filter turns every pop, step and glitch into a spike, so only the recording can tell.
    """
    waves, rate = close_ups(recorded, peaks["time"]), close_up_rate(recorded.rate)
    sign, rows, middle = np.sign(peaks["value"]), np.arange(len(peaks)), waves.shape[1] // 2
    waves *= sign[:, None]
    reach, core, lead = (round(each * rate) for each in (SHAPE.reach, SHAPE.core, SHAPE.baseline))
    near = np.array(SEARCH.bumps)[peaks["filter"]] * rate + max(0.5 * rate / SEARCH.rate, 0.5)
    is_near = np.abs(np.arange(-core, core + 1)) <= near[:, None]
    top = np.where(is_near, waves[:, middle - core : middle + core + 1], -np.inf).argmax(axis=1)
    top += middle - core

    wave = runs(waves, 2 * reach + 1)[rows, top - reach]
    prominence, width = loops.peak_shapes(wave.ravel(), rows * wave.shape[1] + reach, reach)
    begins = np.maximum(top - np.rint(width).astype(np.intp) - lead, 0)
    baseline = np.sort(runs(waves, lead)[rows, begins], axis=1)
    height = wave[:, reach] - baseline[:, lead // 2]
    inner, step = wave[:, reach - core : reach + core + 1], max(round(SHAPE.step * rate), 1)
    extent = np.ptp(inner, axis=1)
    path = np.abs(inner[:, step:] - inner[:, :-step]).sum(axis=1) / step
    shaped = (
        (height > SHAPE.height * np.abs(peaks["value"]))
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
    top, changes = wave.shape[1] // 2, np.abs(np.diff(wave, axis=1))
    away = np.abs(np.arange(changes.shape[1]) + 0.5 - top)
    jump = (changes * (away <= width[:, None] + SHAPE.jump_reach * rate)).max(axis=1)
    jumps = (
        (jump > SHAPE.jump * extent)
        & (jump * width > SHAPE.jump_width * extent)
        & (jump > SHAPE.jump_size * changes.mean(axis=1))
    )
    lag, side = max(round(SHAPE.step * rate), 1), round(2 * SHAPE.core * rate)
    slopes = wave[:, 2 * lag :] - wave[:, : -2 * lag]
    rise = slopes[:, top - side : top].max(axis=1)
    fall = slopes[:, top - lag : top + side].min(axis=1)
    return jumps | (-fall < SHAPE.fall * rise)


def close_up_rate(rate: float) -> float:
    return rate / max(int(rate / SHAPE.rate), 1)


def close_ups(recorded: Trace, times: Floats) -> np.ndarray:
    """(times, samples): `SHAPE.window` either side of each, at `close_up_rate`, without mains.

    The hum is fitted here, since a notch would ring after each pop and cost as much as the search.
    """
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
    phase = 2 * np.pi * np.outer(hz[(hz <= rate / 2) | (hz == hz[:, :1])], time)
    hum = np.concatenate([np.cos(phase), np.sin(phase)])
    flank = np.clip((np.abs(time[1:]) - SHAPE.core) / (SHAPE.window - SHAPE.core), 0, 1)
    weights = np.sqrt(np.sin(np.pi * flank))
    fit = weights[:, None] * np.linalg.pinv(np.diff(hum) * weights, 1e-2)
    return -np.diff(fit, axis=0, prepend=0, append=0).astype(np.float32), hum.astype(np.float32)


# 5. Spikes


def stands_out(matched: Sequence[Trace], spikes: np.ndarray) -> Flags:
    """Whether it is tall for the second around it too, which a burst of noise is not.

    Other spikes are no part of that second's background.
    """
    time, free = spikes["time"], np.ones(len(matched[0].samples), bool)
    extent = round(ALONE.extent * SEARCH.rate)
    at = np.rint(time * SEARCH.rate).astype(np.intp) - matched[0].first
    free.put(at[:, None] + np.arange(-extent, extent + 1), False, mode="clip")
    counted = matched[0]._replace(samples=free).windows(time, -ALONE.flank, ALONE.flank)
    squares = np.zeros(len(spikes))
    for number, each in enumerate(matched):
        own = spikes["filter"] == number
        flanks = each.windows(time[own], -ALONE.flank, ALONE.flank) * counted[own]
        squares[own] = np.einsum("ij,ij->i", flanks, flanks)
    return squares < counted.sum(axis=1) * (ALONE.flank_share * spikes["value"]) ** 2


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
