"""The features of one window as `feature_names` words them, in SciPy and plain loops.

Nothing here comes from the package, not even a constant.
"""

import itertools

import numpy as np
import scipy.ndimage
import scipy.signal
import scipy.stats

BANDS = {
    "delta": (0.5, 4),
    "theta": (4, 8),
    "alpha": (8, 12),
    "spindle": (12, 16),
    "beta": (16, 25),
    "gamma": (25, 50),
    "high_gamma": (70, 100),
}


def notched(samples, rate, mains):
    for centre in (mains, 2 * mains, 3 * mains):
        if centre < 0.48 * rate:
            notch = scipy.signal.iirnotch(centre, Q=centre / 2, fs=rate)
            samples = scipy.signal.filtfilt(*notch, samples)
    return samples


def channel_features(x, rate, sigma):
    """`x` is detrended. A feature that the rate cannot carry is left out."""
    step, sd = np.diff(x), x.std()
    lag, lags = max(1, round(0.009 * rate)), np.arange(1, 21)
    lengths = [np.abs(x[k:] - x[:-k]).mean() / k**2 for k in lags]
    counts = np.histogram(np.clip(x / sd, -5, 5), 128, (-5, 5))[0]
    return _spectral(x, rate) | {
        "rms": np.sqrt(np.mean(x**2)),
        "coastline": np.abs(step).sum() / (len(x) / rate),
        "skewness": scipy.stats.skew(x),
        "kurtosis": scipy.stats.kurtosis(x, fisher=False),
        "autocorrelation": scipy.signal.correlate(x, x)[len(x) - 1 + lag] / (x @ x),
        "hjorth_activity": x.var(),
        "hjorth_mobility": step.std() / sd,
        "hjorth_complexity": (np.diff(step).std() / step.std()) / (step.std() / sd),
        "nonlinear_energy": np.mean(x[1:-1] ** 2 - x[:-2] * x[2:]),
        "shannon_entropy": scipy.stats.entropy(counts, base=2),
        "renyi_entropy": -np.log2(np.sum((counts / len(x)) ** 2)),
        "spikes": _spikes(x, rate, sigma),
        "fractal_dimension": -scipy.stats.linregress(np.log(lags), np.log(lengths)).slope,
    }


def pair_features(a, b, rate):
    n = len(a)
    circular = scipy.signal.correlate(np.tile(a, 2), b, "valid")[:n]
    near = np.minimum(np.arange(n), n - np.arange(n)) <= 0.5 * rate
    found = {"max_correlation": np.abs(circular[near]).max() / np.sqrt((a @ a) * (b @ b))}
    left, right = np.fft.fft(a), np.fft.fft(b)
    f = np.round(np.fft.fftfreq(n, 1 / rate), 9)
    box = np.ones(np.sum(np.abs(f) <= 2))
    ab, aa, bb = (
        np.abs(scipy.ndimage.convolve1d(p * q.conj(), box, mode="wrap"))
        for p, q in ((left, right), (left, left), (right, right))
    )
    for band, within in _bands(f, rate):
        found[f"coherence_{band}"] = np.mean(ab[within] / np.sqrt(aa * bb)[within])
        apart = np.angle(np.fft.ifft(left * within)) - np.angle(np.fft.ifft(right * within))
        found[f"phase_sync_{band}"] = np.abs(np.mean(np.exp(1j * apart)))
    return found


def _bands(f, rate):
    for band, (low, high) in BANDS.items():
        if high <= rate / 2:
            yield band, (f >= low) & (f < high)


def _spectral(x, rate):
    f, power = scipy.signal.periodogram(x, rate, "hamming", detrend=False)
    f, found = np.round(f, 9), {}
    for band, within in _bands(f, rate):
        found[f"power_{band}"] = power[within].mean()
        found[f"relative_power_{band}"] = power[within].sum() / power.sum()
    running = np.cumsum(power[f <= 40])
    found["spectral_edge"] = f[np.argmax(running >= 0.9 * running[-1])]
    for name, low, high in (("spectral", 0, rate), ("state", 0.8, 32), ("response", 0.8, 47)):
        within = power[(f >= low) & (f <= high)]
        found[f"{name}_entropy"] = scipy.stats.entropy(within) / np.log(len(within))
    if rate >= 400:
        found["hfo"] = _hfo(np.fft.irfft(np.fft.rfft(x) * ((f >= 80) & (f < 200)), len(x)), rate)
    return found


def _spikes(x, rate, sigma):
    count = 0
    for (run,) in scipy.ndimage.find_objects(scipy.ndimage.label(np.abs(x) > 3 * sigma)[0]):
        count += (
            run.start > 0
            and run.stop < len(x)
            and np.abs(x[run]).max() >= 6 * sigma
            and 0.005 <= (run.stop - run.start) / rate <= 0.150
            and np.abs(np.diff(x[run.start - 1 : run.stop + 1])).max() * rate >= 100 * sigma
        )
    return count


def _hfo(fast, rate):
    gaps = np.diff(scipy.signal.find_peaks(fast, 2 * fast.std())[0]) / rate
    runs = itertools.groupby((gaps >= 0.005) & (gaps <= 0.0125))
    return sum(follows and len(list(run)) >= 4 for follows, run in runs)
