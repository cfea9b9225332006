"""Spikes and their look-alikes, in shapes and noises that owe nothing to `ictal.simulate`."""

import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.signal

import ictal
from ictal.intervals import Intervals
from ictal.io.array import from_array


def noise(random, seconds, rate, exponent=1.0, low=0.5):
    """1/f^exponent above `low` Hz, of unit rms. It waxes and wanes, as a dead lead's does not."""
    n = round(seconds * rate)
    hz = np.fft.rfftfreq(n, 1 / rate)
    spectrum = random.standard_normal((len(hz), 2)) @ [1, 1j]
    x = np.fft.irfft(spectrum * (hz >= low) * np.maximum(hz, low) ** (-exponent / 2), n)
    knots = np.arange(0, n + 10 * rate, 10 * rate)
    x *= np.interp(np.arange(n), knots, random.lognormal(0, 0.2, len(knots)))
    return x / x.std()


def _lobe(t, start, stop):
    return np.sin(np.pi * np.clip((t - start) / (stop - start), 0, 1))


#: Each has its peak of 1 at t = 0, and lasts about `d` seconds without its slow wave.
SHAPES = {
    "bell": lambda t, d: _lobe(t, -d / 2, d / 2) ** 2,
    "triangle": lambda t, d: np.interp(t, [-0.35 * d, 0, 0.65 * d], [0, 1, 0]),
    "biphasic": lambda t, d: _lobe(t, -0.3 * d, 0.3 * d) - 0.6 * _lobe(t, 0.3 * d, d),
    "triphasic": lambda t, d: (1 - (7 * t / d) ** 2 / 1.5) * np.exp(-((7 * t / d) ** 2) / 3),
    "spike and wave": lambda t, d: (
        _lobe(t, -d / 2, d / 2) ** 2 - 0.5 * _lobe(t, d / 2, d / 2 + 0.25) ** 2
    ),
}


def add(x, rate, time, wave, height):
    """Add `wave(t)`, where t is seconds from `time`."""
    at = np.arange(max(int((time - 1) * rate), 0), min(int((time + 3) * rate), len(x)))
    x[at] += height * wave(at / rate - time)


def add_spikes(x, rate, times, height, shape="spike and wave", duration=0.06):
    for time, each in zip(times, np.broadcast_to(height, len(times)), strict=True):
        add(x, rate, time, lambda t: SHAPES[shape](t, duration), each)


def look_alikes(random, rate):
    """By name: waves for `add`, at the height of a large spike."""

    def muscle(t):
        sos = scipy.signal.butter(2, (30, min(200, 0.45 * rate)), "bandpass", fs=rate, output="sos")
        x = scipy.signal.sosfilt(sos, random.standard_normal(len(t)))
        return 0.4 * x / x.std()

    def between(low, high):
        return random.uniform(low, high)

    return {
        "pop": lambda t: (t >= 0) * np.exp(-np.abs(t) / between(0.04, 0.4)),
        "filtered pop": lambda t: (
            np.clip(t * min(rate, 500) / 1.5, 0, 1) * np.exp(-np.abs(t) / between(0.05, 0.4))
        ),
        "square": lambda t: 1.0 * ((t >= 0) & (t < between(0.05, 1))),
        "glitch": lambda t: 3.0 * (np.arange(len(t)) == np.abs(t).argmin()),
        "chewing": lambda t: muscle(t) * (np.sin(2 * np.pi * 4.5 * t) > 0.2) * (t > 0) * (t < 2),
        "twitch": lambda t: muscle(t) * _lobe(t, 0, between(0.1, 0.4)),
        "scratching": lambda t: 0.6 * np.sin(2 * np.pi * between(8, 18) * t) * _lobe(t, 0, 2),
        "spindle": lambda t: (
            0.5 * np.sin(2 * np.pi * between(10, 15) * t) * _lobe(t, 0, between(0.5, 1.5)) ** 2
        ),
        "slow wave": lambda t: _lobe(t, 0, between(0.4, 1)) ** 2,
        "hum": lambda t: np.sin(2 * np.pi * 50 * t + 1) * (t > 0) * (t < 2),
    }


def add_seizure(random, x, rate, onset, seconds, height):
    """Spikes that quicken from 2 to 8 Hz and then slow to 1.3 Hz, ever less evenly."""
    time = onset
    while time < onset + seconds:
        done = (time - onset) / seconds
        size = height * np.interp(done, [0, 0.3, 1], [0.6, 1, 1.2]) * random.lognormal(0, 0.2)
        add_spikes(x, rate, [time], size, duration=0.05)
        time += random.lognormal(0, 0.1 + 0.2 * done) / np.interp(done, [0, 0.3, 1], [2, 8, 1.3])


def spread(random, seconds, apart):
    """Times about `apart` seconds from one another, and never under half of that."""
    starts = np.arange(apart, seconds - apart, apart)
    return starts + random.uniform(0, apart / 2, len(starts))


def matched(found, true, within=0.06):
    """Which found times have a true one to themselves, and which true ones were found."""
    found, true = np.asarray(found, float), np.asarray(true, float)
    if not (len(found) and len(true)):
        return np.zeros(len(found), bool), np.zeros(len(true), bool)
    nearest = np.searchsorted((true[1:] + true[:-1]) / 2, found)
    close = np.flatnonzero(np.abs(found - true[nearest]) < within)
    hit, first = np.unique(nearest[close], return_index=True)
    return np.isin(np.arange(len(found)), close[first]), np.isin(np.arange(len(true)), hit)


class Searched(NamedTuple):
    spikes: pd.DataFrame
    quality: pd.DataFrame
    hourly: pd.DataFrame
    warnings: str

    def lost(self, *problems, channel=None):
        """The time that was not scored, for these reasons or for any."""
        rows = self.quality[~self.quality.scored.astype(bool)]
        rows = rows[rows.problem.isin(problems)] if problems else rows
        rows = rows[rows.channel == channel] if channel else rows
        return Intervals(rows.onset, rows.offset)


def search(x, rate, names=None, **options):
    """`ictal.spikes` on one channel's samples or on several."""
    x = np.atleast_2d(x).astype(np.float32)
    recording = from_array(x, rate, names=names or list("ABCDEFGH"[: len(x)]), subject="rat")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        spikes = ictal.spikes(recording, folder, report=False, quiet=True, **options)
        tables = [pd.read_csv(Path(folder, name)) for name in ("quality.csv", "hourly.csv")]
    return Searched(spikes, *tables, " ".join(str(each.message) for each in told))
