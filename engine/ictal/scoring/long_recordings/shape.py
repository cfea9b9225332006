"""Step 3: what a candidate looks like, whatever its size.

Its signal is cut into short windows, each divided by its own standard deviation. Their spectrum,
spikiness and rhythm are measured here, and `ShapeCheck` weighs them.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import logit

from ictal.intervals import Intervals
from ictal.quality.sizes import quantile_of_known

RATE = 100  # Hz
WINDOW, STEP = 8, 4  # seconds
_BAND = (0.7, 40.0)  # Hz
_EDGES = (1, 3, 5, 8, 12, 18, 28, 40)  # of the bands, in Hz
_LAGS = slice(4, 70)  # samples, in which a rhythm is sought
_PADDED = 900  # samples, which leaves those lags free of wrapping round
_MEASURES = ("skewness", "kurtosis", "median", "rhythm", "pulse", "unevenness", "lull")

#: What the check weighs: band powers, then each measure of the signal and its two differences.
INPUTS = (
    *(f"power_{low}_{high}" for low, high in pairwise(_EDGES)),
    "peakedness",
    *(f"{measure}_{order}" for measure in _MEASURES for order in range(3)),
)
#: A rat or mouse licks at these rates, in Hz, and has brief spike-wave discharges at these.
_LICKING, _SPIKE_WAVE = (5.0, 9.0), (7.0, 11.0)
_PIECE, _MOST_PIECES = 60.0, 12  # seconds, and a count
#: This quantile of the windows stands for a candidate, since a seizure may begin without a shape.
_QUANTILE = 0.85
#: Where the knots lie, in standard deviations from the mean in training.
KNOTS = (-3.0, -1.0, 0.5, 2.0, 4.0)
#: Seconds. A shorter rhythm has had no time to change.
_STEADY = 13.0
#: Seconds. A shorter candidate is three windows or fewer.
_SHORT = 18.0
#: The classifier's log odds at which the bar is 0, and the probability past which it falls no more.
_SURE, _SUREST = 4.5, 0.998


class Look(NamedTuple):
    """What was measured of one channel of a candidate."""

    inputs: np.ndarray  # (windows, inputs)
    unbroken: float  # seconds of its longest stretch without a pause
    drift: float  # share by which the rate of a train like licking varies; inf if it is not one


@dataclass(frozen=True)
class ShapeCheck:
    """A candidate passes if its most seizure-like windows' log odds are above a bar.

    The bar is `caution` where the classifier gives even odds, and falls as that grows surer. It is
    a quarter of that higher for a short candidate, which two unlucky windows can make.

    The log odds are `weights` times two kinds of term. Each input has a broken line through its
    `knots`, since spikiness, say, is evidence only up to a point. Each of the `units` is the tanh
    of a weighted sum and a bias, since a rhythm means one thing in muscle and another in spikes.

    A candidate must also last `unbroken` seconds without a pause, unless it is long, and must not
    be a train at the rate of licking that varies by less than `drift`.
    """

    knots: tuple[tuple[float, ...], ...]
    units: tuple[tuple[float, ...], ...]
    weights: tuple[float, ...]
    intercept: float
    unbroken: float = 8.5
    drift: float = 0.03
    caution: float = 2.0

    @cached_property
    def identity(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()[:16]

    def log_odds(self, inputs: np.ndarray) -> np.ndarray:
        return self.terms(inputs) @ self._arrays[2] + self.intercept

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        units = np.reshape(self.units, (-1, len(INPUTS) + 1))
        return np.array(self.knots), units, np.array(self.weights)

    def standard(self, inputs: np.ndarray) -> np.ndarray:
        """In standard deviations from the mean in training, and no further than the knots."""
        first, last = self._arrays[0][:, [0, -1]].T
        return KNOTS[0] + np.ptp(KNOTS) * ((inputs - first) / (last - first)).clip(0, 1)

    def terms(self, inputs: np.ndarray) -> np.ndarray:
        """(windows, terms): how far each input is along each piece of its line, then the units."""
        knots, units, _ = self._arrays
        along = ((inputs[..., None] - knots[:, :-1]) / np.diff(knots)).clip(0, 1)
        hidden = np.tanh(self.standard(inputs) @ units[:, :-1].T + units[:, -1])
        return np.hstack([along.reshape(len(inputs), -1), hidden])

    def examine(self, channels: Iterable[list[Look]]) -> tuple[str, float]:
        """What rules a candidate out, if anything, and its best channel's `margin`.

        Each channel has a look at each piece. They are taken, clearest first, until one is sure.
        """
        best = -np.inf
        for number, looks in enumerate(channels):
            if number == 0:
                unbroken = max(look.unbroken for look in looks)
                if unbroken < self.unbroken:
                    return "only brief bursts", 0.0
                if unbroken >= _STEADY and max(look.drift for look in looks) < self.drift:
                    return "a rhythm that never changes", 0.0
            if (best := max(best, self.margin(looks))) > 1.25 * self.caution:
                break
        return "", round(best, 3)

    def bar(self, confidence: float, seconds: float) -> float:
        """The margin that a candidate needs, given the classifier's highest probability in it."""
        sure = logit(np.clip(confidence, 0.5, _SUREST))
        return float(self.caution * (1 - sure / _SURE + (0.25 if seconds < _SHORT else 0)))

    def margin(self, looks: list[Look]) -> float:
        """The best piece's log odds, less an allowance for having had several tries."""
        best = max(quantile_of_known(self.log_odds(look.inputs), _QUANTILE) for look in looks)
        return float(best - np.log(len(looks)))


def pieces(onset: float, offset: float) -> list[tuple[float, float]]:
    """A long candidate is looked at in pieces, so that a seizure is not lost in the noise."""
    edges = np.linspace(onset, offset, math.ceil((offset - onset) / _PIECE) + 1).tolist()
    times = list(pairwise(edges))
    return times[:: math.ceil(len(times) / _MOST_PIECES)]


def look_at(signal: np.ndarray, onset: float, offset: float, brief: float) -> Look:
    """`signal` is at `RATE`, and holds a candidate between these seconds and some time around.

    A spike-wave discharge of under `brief` seconds is no evidence: what is around it must do.
    """
    signal, onset, offset = _without(_patches(signal), signal, onset, offset)
    x = band_limited(signal)
    unbroken = _unbroken(x, onset, offset)
    x, onset, offset = _without(_brief_discharge(x, brief), x, onset, offset)
    count = max(round((offset - onset - WINDOW) / STEP), 0) + 1
    inset = min(WINDOW, offset - onset) / 2
    centres = np.linspace(onset + inset, offset - inset, count)
    x = x if len(x) >= WINDOW * RATE else np.resize(x, WINDOW * RATE)
    starts = np.clip((centres - WINDOW / 2) * RATE, 0, len(x) - WINDOW * RATE).astype(np.intp)
    inputs, correlation = describe(x[starts[:, None] + np.arange(WINDOW * RATE)])
    return Look(inputs, unbroken, _drift(inputs, correlation))


def _changes(x: np.ndarray) -> np.ndarray:
    """From each sample to the next along the last axis, led by 0."""
    changes = np.zeros_like(x)
    np.subtract(x[..., 1:], x[..., :-1], out=changes[..., 1:])
    return changes


def _without(
    cuts: Intervals, signal: np.ndarray, onset: float, offset: float
) -> tuple[np.ndarray, float, float]:
    """The signal closed up over these samples without a step, and where the edges then fall."""
    if not 0 < cuts.total < 0.7 * len(signal):
        return signal, onset, offset
    kept = cuts.index(np.arange(len(signal))) < 0
    closed = band_limited(np.cumsum(_changes(signal)[kept]))
    onset, offset = (kept[: round(time * RATE)].sum() / RATE for time in (onset, offset))
    return closed, onset, offset


def _patches(signal: np.ndarray) -> Intervals:
    """The samples on the lines that bridge dropouts."""
    slope = _changes(signal)
    bend = np.abs(_changes(slope))
    lines = Intervals.where((bend < 0.02 * np.sort(bend)[3 * len(bend) // 4]) & (slope != 0))
    return lines[lines.durations >= 8].widen(2, 2)


def _brief_discharge(x: np.ndarray, longest: float) -> Intervals:
    """The samples of large, regular spikes at the rate of a rodent's spike-wave discharges, if
    they are too few to be a seizure."""
    lags = range(int(RATE / _SPIKE_WAVE[1]), int(RATE / _SPIKE_WAVE[0]) + 1)
    sharp, half = np.diff(x, 2), RATE // 2
    count = (len(sharp) - lags.stop) // half
    later = sliding_window_view(sharp, count * half)[[0, *lags]]
    halves = np.einsum("lhn,hn->lh", later.reshape(-1, count, half), later[0].reshape(count, half))
    seconds = halves[:, 1:] + halves[:, :-1]
    regular = seconds[1:].max(axis=0) > 0.45 * seconds[0]
    runs = Intervals.where(regular & (seconds[0] > 2 * np.sort(seconds[0])[count // 2 - 1])).join(
        1.5
    )
    runs = runs[runs.durations >= 3]
    if runs.total / 2 > longest:
        return Intervals()
    return Intervals(runs.starts * half, (runs.stops + 1) * half)


def band_limited(signal: np.ndarray) -> np.ndarray:
    """Along the last axis. The ends are mirrored, so a drift leaves no edge."""
    scaled = signal / (np.abs(signal).max(axis=-1, keepdims=True) + np.finfo(np.float32).tiny)
    return scipy.fft.idct(scipy.fft.dct(scaled.astype(np.float32)) * _gain(signal.shape[-1]))


def _gain(length: int) -> np.ndarray:
    hz = np.arange(length) * RATE / (2 * length)
    low, high = np.square(hz * hz), np.square(np.square(np.square(hz / _BAND[1])))
    return (low / (low + _BAND[0] ** 4) / (1 + high * high * high)).astype(np.float32)


def describe(windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `INPUTS` of (windows, samples), and their first differences' autocorrelation."""
    first = _changes(windows)
    z = _standard(np.stack([windows, first, _changes(first)]))
    sizes, squares = np.abs(z), z * z
    spectra = scipy.fft.rfft(np.concatenate([z, _standard(sizes)]), _PADDED)
    power = spectra.real**2 + spectra.imag**2
    correlation = scipy.fft.irfft(power, _PADDED)[..., : _PADDED - z.shape[-1]] / z.shape[-1]
    # A peak counts from the lowest point before it, so that slow signal is not taken for rhythm.
    trough = np.minimum.accumulate(correlation, axis=-1).clip(0)
    peaks = (correlation - trough)[..., _LAGS].max(axis=-1)

    bins = np.array(_EDGES) * _PADDED // RATE
    bands = np.add.reduceat(power[0, :, : bins[-1]], bins[:-1], axis=-1) + 1e-9
    shares = np.log(bands / bands.sum(axis=-1, keepdims=True) + 1e-3)
    steep = power[1, :, : bins[-1]].reshape(len(windows), -1, 4).sum(axis=-1) + 1e-9
    peakedness = np.log(steep.max(axis=-1) / steep.mean(axis=-1))
    seconds = np.log(squares.reshape(*z.shape[:2], WINDOW, RATE).mean(axis=-1) + 1e-2)
    measures = [
        np.sqrt(np.abs((squares * z).mean(axis=-1))),
        np.log((squares * squares).mean(axis=-1) + 1e-2),
        np.sort(sizes, axis=-1)[..., z.shape[-1] // 2],
        peaks[:3],
        peaks[3:],
        seconds.std(axis=-1),
        np.sort(seconds, axis=-1)[..., 2],
    ]
    inputs = np.column_stack([shares, peakedness, np.concatenate(measures).T])
    return inputs.astype(np.float64), correlation[1]


def _standard(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=-1, keepdims=True)
    return centred / (np.sqrt((centred * centred).mean(axis=-1, keepdims=True)) + 1e-12)


def _unbroken(x: np.ndarray, onset: float, offset: float) -> float:
    """A candidate of half a minute is taken to be unbroken, since clonic bursts have pauses."""
    if offset - onset >= 30:
        return offset - onset
    quarters = np.abs(_changes(x))[: len(x) // 25 * 25].reshape(-1, 25).mean(axis=1)
    length = np.log(np.maximum(quarters[1:], quarters[:-1]) + 1e-12)  # bridges slow spikes
    inside = length[int(4 * onset) : max(int(4 * offset), int(4 * onset) + 1)]
    low = quantile_of_known(length, 0.15)
    high = quantile_of_known(inside if len(inside) else length, 0.75)
    if high - low < np.log(1.7):  # nothing stands out, so there are no bursts
        return offset - onset
    runs = Intervals.where(length > low + 0.35 * (high - low)).join(5)
    return float(runs.durations.max(initial=1) - 1) / 4


def _drift(inputs: np.ndarray, correlation: np.ndarray) -> float:
    shortest, longest = int(RATE / _LICKING[1]), int(RATE / _LICKING[0]) + 1
    period = shortest + correlation[:, shortest:longest].argmax(axis=1)
    rows = np.arange(len(period))
    regular = correlation[rows, period] > 0.5
    if regular.mean() < 0.6 or np.median(inputs[:, INPUTS.index("skewness_0")]) ** 2 <= 0.5:
        return np.inf
    # The peak some cycles on gives the period more finely.
    later = np.arange(correlation.shape[1])
    near = np.abs(later - 4 * np.median(period[regular])) <= shortest / 2
    lags = np.where(near, correlation[regular], -1)
    if lags.max(axis=1).min() < 0.25:
        return np.inf
    return float(np.ptp(lags.argmax(axis=1)) / np.median(lags.argmax(axis=1)))
