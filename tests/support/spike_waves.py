"""Spike-wave discharges and their look-alikes by closed forms, apart from the simulator's."""

import numpy as np
import scipy.signal

FINE = 1000  # Hz, at which they are drawn


def spike_wave(time, hz):
    since = (time * hz % 1 - 0.2) / hz
    return -np.exp(-0.5 * (since / 0.007) ** 2) + 0.35 * np.sin(2 * np.pi * (time * hz - 0.4))


def spindle(time, hz):
    return np.sin(2 * np.pi * hz * time) * np.hanning(len(time))


def saw_tooth(time, hz):
    return scipy.signal.sawtooth(2 * np.pi * hz * time, 0.85)


def stimuli(time, hz):
    return 1.0 * (time * hz % 1 < 0.004 * hz)


def chewing(time, hz):
    muscle = np.diff(np.random.default_rng(len(time)).standard_normal(len(time) + 1))
    return muscle * np.maximum(np.sin(2 * np.pi * hz * time), 0) ** 2


def recorded(seconds, events, *, shape=spike_wave, rate=100, channels=1, size=4, seed=0):
    """Red noise in whole microvolts, with a train at each (onset, offset, frequency)."""
    noise = np.random.default_rng(seed).standard_normal((channels, seconds * rate))
    values = scipy.signal.lfilter([1], [1, -np.exp(-10 / rate)], noise)
    values /= values.std()
    for onset, offset, hz in events:
        train = shape(np.arange(round((offset - onset) * FINE)) / FINE, hz)
        train = scipy.signal.resample_poly((train - train.mean()) / train.std(), rate, FINE)
        values[:, round(onset * rate) :][:, : len(train)] += size * train
    return (40 * values).round()
