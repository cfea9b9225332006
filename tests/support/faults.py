"""Stored samples with brief faults, and the kernels' measures of them."""

import numpy as np
import scipy.signal

from ictal_kernels.features import FeaturePlan, span_features
from support.features import calibration_of


def eeg(seconds, rate, channels=1, seed=0):
    """int16 red noise with a standard deviation of 300."""
    noise = np.random.default_rng(seed).standard_normal((channels, round(seconds * rate)))
    red = scipy.signal.lfilter([1], [1, -np.exp(-25 / rate)], noise)
    return (300 * red / red.std()).round().astype(np.int16)


def spoilt(seed, rate, floating):
    """40 s of two channels, with a dozen faults of any kind anywhere."""
    random, x = np.random.default_rng(seed), eeg(40.01, rate, 2, seed).astype(np.float64)
    for kind in random.integers(8, size=12):
        row, count = x[random.integers(2)], round(rate * 10 ** random.uniform(-2, 0.1))
        first = random.integers(len(row) - count)
        part = row[first : first + count]
        ramp = np.linspace(0, 1, count)
        part[:] = [
            -30000,
            1500,
            part[0],
            part[0] + ramp * (part[-1] - part[0]),
            np.clip(4 * part, -700, 700),
            part + 5000 * np.exp(-5 * ramp),
            (part / 200).round() * 200,
            np.nan if floating else 0,
        ][kind]
    return x.round().clip(-32000, 32000).astype(np.float32 if floating else np.int16)


def measured(backend, stored, rate):
    """The features of 5 s windows of the patched signal, and each second's faults."""
    plan = FeaturePlan(rate, 5, 50.0, patch=True)
    times = 5.0 * np.arange(int(stored.shape[1] / rate / 5))
    with backend.active():
        faults = backend.to_device(plan.blank_faults(len(stored), times))
        arguments = (
            backend.to_device(stored),
            calibration_of(stored),
            0,
            times,
            plan,
            None,
            faults,
        )
        return backend.to_host(backend.kernel(span_features)(*arguments)), backend.to_host(faults)
