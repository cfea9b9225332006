"""Spike-wave discharges in one channel's samples, on arrays. The method is ours.

1. Take two bands, the whole discharge's and its spikes', and follow the level of each (`bands`).
2. Pass over the frames, of a tenth of a second, at which either is not raised (`raised_frames`).
3. Describe the others by the size, sharpness, rhythm and harmonics around them (`describe`).
4. Give each a probability, by a small network (`Network`).
5. Take the runs of likely frames as trains, each with its frequency (`find_trains`).
6. Look now and then at whether the level itself is a discharge (`_ceaseless`).

`counting.py` then makes a subject's discharges of its channels' trains.
Nothing depends on the signal's unit or polarity.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from ictal.intervals import Intervals
from ictal.quality.sizes import quantile_of_known
from ictal.scoring.absence.parameters import FRAME, NEAR, RATE, SEARCH
from ictal.scoring.long_recordings import level
from ictal_kernels.filters import butterworth_response

SLOW, CLOCKED = f"slower than {SEARCH.slowest:g} Hz", "as regular as a stimulator"
CEASELESS = "without quiet signal to compare with"
TICK = round(level.PARAMETERS.tick * RATE)  # samples
#: Frames on either side of one that its description draws on.
_REACH = 3 * NEAR // 2 + SEARCH.periods[1] // FRAME
_PERIODS = np.arange(SEARCH.periods[0] - 1, SEARCH.periods[1] + 2)
_FLOOR = np.float32(1e-2)  # of the level's power, below which nothing has a shape
_LARGE = 6.0  # log power over the level's, beyond which more says nothing
_STRAIGHT = 1e-6  # of the largest sample: the bend that rounding leaves in a line
_LOUDEST = 1e3  # times the level, which keeps fourth powers within float32


class Bands(NamedTuple):
    """Each is (frames, FRAME), in units of its own level."""

    wide: np.ndarray
    sharp: np.ndarray
    tilt: np.ndarray  # (frames,) the sharp band's level over the wide one's


def bands(samples: np.ndarray) -> Bands:
    """From samples at `RATE`, which fill whole ticks of the level."""
    samples = (samples / max(np.abs(samples).max(), np.finfo(np.float32).tiny)).astype(np.float32)
    piece, both, levels = SEARCH.piece * FRAME, [], []
    # Bridged time is a line, and must not pass for a quiet brain.
    bends = np.diff(samples.reshape(-1, piece)[:, :: FRAME // 2], 2)
    is_line = _power(bends) < _STRAIGHT**2
    for band in _filtered(samples):
        pieces = np.log(_power(band.reshape(-1, piece)) + 1e-30) / 2
        pieces[is_line] = np.nan
        sizes = quantile_of_known(pieces.reshape(-1, TICK // piece), SEARCH.quiet)
        ticks = level.follow(
            np.arange(len(sizes), dtype=np.float64) * level.PARAMETERS.tick, sizes[:, None]
        )
        levels.append(np.exp(np.nan_to_num(ticks[: len(sizes)])))
        both.append((band / levels[-1]).clip(-_LOUDEST, _LOUDEST).reshape(-1, FRAME))
    return Bands(both[0], both[1], (levels[1] / levels[0]).repeat(TICK // FRAME))


def _filtered(samples: np.ndarray) -> Iterator[np.ndarray]:
    """Each band as (ticks, TICK). Many short transforms take a fraction of one long one's time."""
    pad = round(SEARCH.settling * RATE)
    size = TICK + 2 * pad
    spectra = scipy.fft.rfft(sliding_window_view(np.pad(samples, pad, "edge"), size)[::TICK])
    for edges in (SEARCH.wide, SEARCH.sharp):
        gain = butterworth_response(scipy.fft.rfftfreq(size, 1 / RATE), RATE, *edges, SEARCH.order)
        yield scipy.fft.irfft(spectra * gain.astype(np.float32), size)[:, pad:-pad]


def raised_frames(signal: Bands) -> np.ndarray:
    """Those in or near most of a second throughout which the bands are raised, as a lone spike's
    are not."""
    wide, sharp = (_mean(_power(band), 3) for band in signal[:2])
    is_raised = (np.minimum(wide, sharp) > SEARCH.each**2) & (wide * sharp > SEARCH.raised**4)
    lasts = _mean(is_raised.astype(np.float32), NEAR) > SEARCH.lasting
    return np.flatnonzero(_mean(lasts.astype(np.float32), NEAR) > 0)


class Described(NamedTuple):
    inputs: np.ndarray  # (frames, inputs)
    periods: np.ndarray  # (frames,) in samples
    products: np.ndarray  # `_lagged`, of the frames and those around them...
    places: np.ndarray  # ...among which the frames lie here


def describe(signal: Bands, frames: np.ndarray) -> Described:
    needed = Intervals(frames - _REACH, frames + _REACH + 1)
    kept = np.flatnonzero(needed.index(np.arange(len(signal.tilt))) >= 0)  # all else is cut out
    at, tilt = kept.searchsorted(frames), signal.tilt[kept]
    wide, sharp = signal.wide[kept].ravel(), signal.sharp[kept].ravel()
    bend = np.pad(np.diff(wide, 2), 1)
    waves = np.stack([wide, np.gradient(wide), bend, sharp]).reshape(4, -1, FRAME)
    waves = np.ascontiguousarray(waves.transpose(0, 2, 1))
    squares = waves * waves
    moments = np.stack([each.mean(axis=1) for each in (squares, squares * waves, squares**2)])
    envelope = np.sqrt(_mean(sharp * sharp, 3))
    products = np.stack([_lagged(each) for each in (wide, sharp, envelope - _mean(envelope, 27))])
    powers = moments[0, [0, 3]]
    sizes = np.log(_mean(powers, 3) + _FLOOR)
    sums = [_mean(each, NEAR) for each in (moments, products, sizes)]
    near, periods = _shape(sums, tilt)
    far, period = _shape([_thirds(each, NEAR).take(at, axis=-1) for each in sums], tilt[at])
    columns = [near.take(at + by, axis=1, mode="clip") for by in SEARCH.shapes_at]
    scales = [np.log(powers[:, at] + _FLOOR)]
    scales += [sizes.take(at + by, axis=1, mode="clip") for by in SEARCH.sizes_at]
    columns += [far, _harmonics(wide, periods, at)]
    inputs = np.concatenate([*columns, np.concatenate(scales).clip(max=_LARGE)])
    return Described(inputs.T, period, products, at)


@cache
def input_count() -> int:
    quiet = np.zeros((1, FRAME), np.float32)
    return int(describe(Bands(quiet, quiet, np.ones(1)), np.zeros(1, np.intp))[0].shape[1])


def _shape(means: list[np.ndarray], tilt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(measures, frames) and the period, from means over some span around each frame.

    The moments are the second to fourth of the wide band, its slope, its bend and the sharp band.
    A spike skews the band and its bend. A saw-tooth skews the slope, and muscle skews nothing.
    """
    (power, third, fourth), products, sizes = means
    power = power + _FLOOR / 10
    skew = third / (power * np.sqrt(power))
    correlations, period = _rhythm(products)
    measures = [
        np.log(power[1:3] / power[0]),
        np.log(power[3:] * tilt**2 / power[0]).clip(-8, 1),
        np.abs(skew[:3]),
        skew[:1] * np.sign(skew[2:3]),
        np.log((fourth / power**2).clip(1, 50)),
        (sizes - np.log(power[[0, 3]] + _FLOOR)).clip(-4, 0),  # 0 if its size is even
        correlations,
        np.log(period[None]),
    ]
    return np.concatenate(measures, dtype=np.float32), period


def _harmonics(wide: np.ndarray, periods: np.ndarray, at: np.ndarray) -> np.ndarray:
    """(measures, at): the sizes of a cycle's first four harmonics, and how their phases agree.

    In a pulse they all peak together, and in a saw-tooth they all rise together. A wave moves the
    first away from its spike's.
    """
    span, bins = SEARCH.cycles, RATE
    pieces = sliding_window_view(np.pad(wide, (span - FRAME) // 2), span)[::FRAME]
    spectra = (np.ascontiguousarray(pieces) @ _waves()).view(np.complex64)
    places = np.rint(np.arange(1, 5)[:, None] * 2 * bins / periods).astype(np.intp)
    own = spectra[np.arange(len(spectra)), places.clip(max=bins - 1)]
    sizes = np.abs(own) + _FLOOR
    turns = own / sizes
    # These depend on the shape alone, and not on the moment; but each flips with the polarity.
    second, third, fourth = _mean(turns[1:] * np.conj(turns[:-1] * turns[0]), NEAR)[:, at]
    pairs = np.stack([second, third, third, fourth, fourth])
    pairs *= np.stack([second, third, second.conj(), third.conj(), second.conj()])
    sizes = np.log(_mean(sizes, NEAR)[:, at])
    return np.concatenate([sizes[1:] - sizes[:-1], pairs.real, pairs.imag])


@cache
def _waves() -> np.ndarray:
    """(samples, 2 × RATE): a tapered cosine and sine for each half of a Hz, about their middle."""
    seconds = (np.arange(SEARCH.cycles) - (SEARCH.cycles - 1) / 2) / RATE
    waves = np.exp(-2j * np.pi * np.outer(seconds, np.arange(RATE) / 2))
    return (np.hanning(SEARCH.cycles)[:, None] * waves).astype(np.complex64).view(np.float32)


def _lagged(signal: np.ndarray) -> np.ndarray:
    """(1 + periods, frames): each frame's products of samples 0, and then each period, apart."""
    reach, count = _PERIODS[-1] // 2 + 1, len(signal) // FRAME
    padded = np.pad(signal, reach)
    rows = np.stack([padded[first::FRAME][:count] for first in range(FRAME + 2 * reach)])
    found = np.empty((1 + len(_PERIODS), count), np.float32)
    for row, lag in zip(found, [0, *_PERIODS], strict=True):
        early = reach - lag // 2
        np.einsum("if,if->f", rows[early:][:FRAME], rows[early + lag :][:FRAME], out=row)
    return found


def _rhythm(products: np.ndarray, sooner: float = SEARCH.sooner) -> tuple[np.ndarray, np.ndarray]:
    """How well the wide band, the sharp one and its envelope repeat, and the period of that."""
    correlations = products[:, 1:] / (products[:, :1] + _FLOOR)
    wave, spikes, envelope = correlations
    together = wave + SEARCH.spikes_say * (spikes + np.maximum(envelope, 0))
    inner = together[1:-1]
    # Two cycles repeat as well as one does, and better if the spikes alternate.
    is_peak = (inner >= together[:-2]) & (inner >= together[2:])
    best = (is_peak & (inner >= sooner * inner.max(axis=0))).argmax(axis=0)
    around = (best + np.arange(3)[:, None]) * len(best) + np.arange(len(best))
    before, peak, after = together.take(around)
    shift = ((after - before) / (2 * (2 * peak - before - after).clip(1e-6))).clip(-0.5, 0.5)
    before, peak, after = correlations.reshape(3, -1).take(around, axis=1).transpose(1, 0, 2)
    between = peak + shift * (after - before) / 2 + shift**2 * ((after + before) / 2 - peak)
    return between.clip(-1, 1.2), _PERIODS[best + 1] + shift


def _power(rows: np.ndarray) -> np.ndarray:
    return np.einsum("fi,fi->f", rows, rows) / rows.shape[1]


def _mean(values: np.ndarray, span: int) -> np.ndarray:
    """Over the `span` places around each, along the last axis. The span is a power of 3."""
    return values if span == 1 else _thirds(_mean(values, span // 3), span // 3)


def _thirds(values: np.ndarray, apart: int) -> np.ndarray:
    """The mean of each place, and those so far before and after it; 0 stands beyond the ends."""
    total = values.copy()
    total[..., apart:] += values[..., :-apart]
    total[..., :-apart] += values[..., apart:]
    total *= 1 / 3
    return total


@dataclass(frozen=True)
class Network:
    """Layers of rectified units, and a logistic one. A layer's last row is its intercepts."""

    layers: tuple[tuple[tuple[float, ...], ...], ...]

    @classmethod
    def of(cls, layers: Sequence[np.ndarray]) -> Network:
        return cls(tuple(tuple(map(tuple, layer.tolist())) for layer in layers))

    @cached_property
    def _arrays(self) -> list[np.ndarray]:
        return [np.array(layer, np.float32) for layer in self.layers]

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        *hidden, last = self._arrays
        for layer in hidden:
            inputs = np.maximum(inputs @ layer[:-1] + layer[-1], 0)
        return expit(inputs @ last[:-1, 0] + last[-1, 0])


class Train(NamedTuple):
    onset: float
    offset: float
    confidence: float  # the highest mean probability over a second
    frequency: float
    objection: str  # why it is no discharge, however likely its frames


def find_trains(samples: np.ndarray, network: Network, within: slice) -> list[Train]:
    """Those in the frames `within`, in seconds from the first sample."""
    signal = bands(samples)
    raised = raised_frames(signal)
    frames = raised[slice(*raised.searchsorted([within.start, within.stop]))]
    return [*_trains(samples, signal, frames, network), *_ceaseless(signal, raised, network)]


def _trains(
    samples: np.ndarray, signal: Bands, frames: np.ndarray, network: Network
) -> list[Train]:
    if not len(frames):
        return []
    described = describe(signal, frames)
    probability = np.zeros(len(signal.tilt), np.float32)
    probability[frames] = network(described.inputs)
    runs = Intervals.where(probability >= SEARCH.inside).join(SEARCH.lull + 0.5)
    if not len(runs):
        return []
    runs |= _dips(runs, signal)
    lasting, trains = _mean(probability, NEAR), []
    for (start, end), frequency in zip(runs, _frequencies(runs, frames, described), strict=True):
        own = slice(int(start), int(end))
        if (confidence := float(lasting[own].max())) >= SEARCH.faint:
            objection = SLOW if frequency < SEARCH.slowest else ""
            if _is_stimulated(samples[own.start * FRAME :], signal.sharp[own].ravel(), frequency):
                objection = CLOCKED
            times = start * FRAME / RATE - SEARCH.rim, end * FRAME / RATE + SEARCH.rim
            trains.append(Train(*times, min(confidence, 1.0), frequency, objection))
    return trains


def _dips(runs: Intervals, signal: Bands) -> Intervals:
    """The brief times between runs through which the spikes go on. One discharge would be two."""
    size = np.sqrt(_mean(_power(signal.sharp), 3))
    edges = np.column_stack([runs.starts, runs.stops]).ravel().astype(np.intp)
    size = np.append(size, 0)  # for a run that reaches the end
    means = np.add.reduceat(size, edges)[::2] / runs.durations
    least = np.minimum.reduceat(size, edges)[1:-1:2]
    between = Intervals(runs.stops[:-1], runs.starts[1:])
    go_on = least >= SEARCH.going_on * np.maximum(means[:-1], means[1:])
    return between[go_on & (between.durations <= SEARCH.dip)]


def _ceaseless(signal: Bands, raised: np.ndarray, network: Network) -> Iterator[Train]:
    """Where discharges fill most of the time they are the level, and are not raised above it. They
    cannot then be told from a heartbeat or a stimulator, but nor is that time free of them."""
    step = SEARCH.glance
    frames = np.setdiff1d(np.arange(step // 2, len(signal.tilt), step), raised)
    if not len(frames):
        return
    louder = Bands(signal.wide * SEARCH.louder, signal.sharp * SEARCH.louder, signal.tilt)
    described = describe(louder, frames)
    probability = np.zeros(frames[-1] // step + 1, np.float32)
    probability[frames // step] = network(described.inputs)
    usual = _mean(probability, NEAR)
    for number, period in zip(frames // step, described.periods.tolist(), strict=True):
        if min(probability[number], usual[number]) > SEARCH.inside:
            onset, offset = (float(at * step * FRAME / RATE) for at in (number, number + 1))
            yield Train(onset, offset, float(probability[number]), RATE / period, CEASELESS)


def _frequencies(runs: Intervals, frames: np.ndarray, described: Described) -> list[float]:
    """Each run's mean rate, over the frames that agree with its rhythm as a whole. The others
    took the theta beside it."""
    owner = runs.index(frames)
    inside, owner = np.flatnonzero(owner >= 0), owner[owner >= 0]
    products = _mean(described.products, NEAR).take(described.places[inside], axis=-1)
    # Every moment has an equal say, or a large, fast start would speak for the rest.
    products = products / (products[:, :1] + _FLOOR)
    whole = _rhythm(np.add.reduceat(products, owner.searchsorted(np.arange(len(runs))), -1))[1]
    periods = _rhythm(products, SEARCH.finer)[1]
    periods /= np.maximum(np.rint(periods / whole[owner] - 0.25), 1)  # two cycles may pass for one
    agree = np.abs(periods - whole[owner]) < SEARCH.alike * whole[owner]
    rates = np.bincount(owner, agree * RATE / periods) + RATE / whole
    return list((rates / (np.bincount(owner, agree) + 1)).tolist())


def _is_stimulated(samples: np.ndarray, spikes: np.ndarray, frequency: float) -> bool:
    """A brain's spikes drift out of step with themselves within seconds, and each has a wave."""
    (least, most), fine = SEARCH.clock_lags, 4
    lag, is_endless = min(len(spikes) // 2, most * RATE), len(spikes) >= SEARCH.endless * RATE
    if lag < least * RATE:
        return False
    spikes, size = spikes[: 4 * lag], scipy.fft.next_fast_len(6 * lag, real=True)
    sums = scipy.fft.irfft(np.abs(scipy.fft.rfft(spikes, size)) ** 2, fine * size)
    cycle = round(fine * RATE / frequency)
    lags = np.arange(fine * lag + cycle // 2)
    means = sums[lags] / (len(spikes) - lags / fine)
    next_cycle = max(means[cycle // 2 :][:cycle].max(), means[0] * SEARCH.clock_share)
    if means[-cycle:].max() < SEARCH.clock * next_cycle:
        return False
    return is_endless or _is_bare(samples[: len(spikes)], frequency)


def _is_bare(samples: np.ndarray, frequency: float) -> bool:
    """A brief pulse's first harmonics are alike, and change evenly. A wave upsets the first."""
    size = 16 * scipy.fft.next_fast_len(len(samples), real=True)
    spectrum = scipy.fft.fft((samples - samples.mean()) * np.hanning(len(samples)), size)
    near = np.arange(*(round(frequency * size / RATE * share) for share in (0.9, 1.1)))
    harmonics = spectrum[np.outer([1, 2, 3], near)]
    first, second, third = harmonics[:, np.abs(harmonics[1:]).sum(axis=0).argmax()]
    is_even = abs(first * third - second**2) < SEARCH.uneven * abs(second) ** 2
    return bool(is_even and abs(second) > SEARCH.falling * abs(first))
