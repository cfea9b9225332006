"""The same EEG as other laboratories would have recorded it.

Gain and polarity are not varied, since no input of the model depends on them.
"""

from dataclasses import replace

import numpy as np
import scipy.fft

from builtin_model.sources import Clip
from ictal.intervals import Intervals
from ictal.simulation.waveforms import log_uniform


def rerecorded(clip: Clip, random: np.random.Generator) -> Clip:
    """Through other filters, above another noise floor, and perhaps clipped."""
    length = clip.samples.shape[1]
    fast = scipy.fft.next_fast_len(length, real=True)
    hz = 1j * scipy.fft.rfftfreq(fast, 1 / clip.rate)
    high_pass, low_pass = log_uniform(random, 0.1, 4), log_uniform(random, 25, 200)
    response = (hz / (hz + high_pass)) ** random.integers(1, 3) / (
        1 + np.sqrt(2) * hz / low_pass + (hz / low_pass) ** 2
    )
    response *= (1 + hz.imag / 3) ** random.uniform(-0.4, 0.4)  # electrodes colour the signal
    spectrum = scipy.fft.rfft(clip.samples, fast) * response.astype(np.complex64)
    samples = scipy.fft.irfft(spectrum, fast)[:, :length]
    usual = 1.5 * np.median(np.abs(samples), axis=1, keepdims=True)
    noise = random.standard_normal(samples.shape, dtype=np.float32)
    samples += log_uniform(random, 0.02, 0.4) * usual * noise
    limit = log_uniform(random, 1.2, 200) * usual
    return replace(clip, samples=np.clip(samples, -limit, limit))


def retimed(clip: Clip, random: np.random.Generator) -> Clip:
    """Played faster or slower, as the rhythms of other species are."""
    speed = log_uniform(random, max(0.75, 100 / clip.rate), 1.4)
    times = {
        name: Intervals(own.starts / speed, own.stops / speed)
        for name, own in vars(clip).items()
        if isinstance(own, Intervals)
    }
    baseline = clip.baseline and (clip.baseline[0] / speed, clip.baseline[1] / speed)
    return replace(clip, rate=clip.rate * speed, baseline=baseline, **times)
