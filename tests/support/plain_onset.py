"""The three onset methods as plain float64 NumPy and SciPy, a channel and a window at a time.

They share no code with the product, and have the published parameters written out. Each takes
preprocessed samples at 512 Hz, the sample of the marked onset and the seizure's length in seconds,
and returns each onset channel's time by its index, with the scores behind them.
"""

from fractions import Fraction
from itertools import pairwise

import numpy as np
from scipy import signal, stats
from scipy.spatial.distance import cdist

RATE = 512
LEM_EDGES = [0.9, 4.4, 7.4, 12.5, 27.4, 46.4, 60.3, 78.4, 101.9, 132.5]


def band_pass(x, low, high):
    sos = signal.butter(4, [low, high], "bandpass", fs=RATE, output="sos")
    return signal.sosfiltfilt(sos, x, padtype="constant", padlen=12 * RATE)


def preprocess(samples, rate):
    x = np.asarray(samples, dtype=np.float64)
    if rate != RATE:
        ratio = Fraction(RATE, round(rate))
        x = signal.resample_poly(x, ratio.numerator, ratio.denominator, axis=1, padtype="edge")
    x = band_pass(x, 0.5, 150)
    return x - np.median(x, axis=0) if len(x) >= 8 else x


def mad_score(x, baseline):
    return (x - np.median(baseline)) / (1.4826 * stats.median_abs_deviation(baseline, axis=None))


def windows(x, zero, start, stop, step):
    """Each 1 s window's start time, and its samples."""
    times = np.arange(start, stop - 1 + step / 2, step)
    return times, np.array([x[zero + round(t * RATE) :][:RATE] for t in times])


def powers(frames, bands):
    frequencies, density = signal.periodogram(frames, RATE, np.hamming(RATE), detrend=False)
    edges = [[np.abs(frequencies - edge).argmin() for edge in band] for band in bands]
    return np.transpose([density[:, low : high + 1].sum(axis=1) for low, high in edges])


def imprint_features(x, zero, start, end):
    times, frames = windows(x, zero, start, end, 1 / 8)
    bands = powers(frames, pairwise([1, 4, 8, 13, 30, 60, 100]))
    return times, np.log(np.c_[np.abs(np.diff(frames)).mean(axis=1), frames.var(axis=1), bands])


def distances(features, baseline):
    inverse = np.linalg.inv(np.cov(baseline.T))
    return cdist(features, [baseline.mean(axis=0)], "mahalanobis", VI=inverse)[:, 0] ** 2


def ictal_windows(abnormal):
    return [
        any(sum(abnormal[max(a, 0) : a + 72]) >= 58 for a in (k, k - 71, k - 35))
        for k in range(len(abnormal))
    ]


def imprint(samples, zero, end, baseline=(-120, -10), threshold=3):
    scores, began = [], {}
    for channel, x in enumerate(samples):
        times, features = imprint_features(x, zero, baseline[0], end)
        usual, search = features[times <= baseline[1] - 1], times > baseline[1]
        first_fit = distances(usual, usual)
        usual = usual[mad_score(first_fit, first_fit) < 3]
        scores.append(mad_score(distances(features[search], usual), distances(usual, usual)))
        ictal = ictal_windows((scores[-1] >= threshold).tolist())
        if any(ictal):
            began[channel] = times[search][ictal.index(True)]
    first = min(began.values(), default=np.inf)
    if first > 20 or np.max(scores) < 5:
        began = {}
    return {c: t for c, t in began.items() if t <= first + 7 / 8}, np.array(scores)


def epileptogenicity(samples, zero, end):
    alarms = {}
    for channel, x in enumerate(samples):
        times, frames = windows(x, zero, -10, end, 1)
        theta, alpha, beta, gamma = powers(frames, pairwise([3.5, 7.4, 12.4, 24, 140])).T
        ratio, total, sums = (beta + gamma) / (theta + alpha), 0.0, []
        for n in range(len(ratio)):
            total += ratio[n] - ratio[: n + 1].mean() - 0.5
            sums.append(total)
            if total - min(sums) > 15:
                detected = min(int(np.argmin(sums)), len(ratio) - 7)
                alarms[channel] = times[detected], ratio[detected : detected + 7].mean()
                break
    index = np.zeros(len(samples))
    if not alarms:
        return {}, index
    earliest = min(time for time, _ in alarms.values())
    for channel, (time, mean_ratio) in alarms.items():
        index[channel] = mean_ratio / (time - earliest + 1)
    index /= index.max()
    if alarms[index.argmax()][0] > 20:
        return {}, index
    return {c: time for c, (time, _) in alarms.items() if index[c] > 0.3}, index


def low_entropy(samples, zero, end, baseline=(-115, -10), limit=0.5):
    ends = [t for t in [*np.arange(1, 51) / 10, *range(6, 31)] if t <= end]
    times = ((np.arange(samples.shape[1]) - zero) / RATE)[zero % 4 :: 4]
    means, risen = [], []
    for low, high in pairwise(LEM_EDGES):
        envelopes = [np.abs(signal.hilbert(band_pass(x, low, high))) for x in samples]
        power = np.array(envelopes)[:, zero % 4 :: 4] ** 2
        scores = mad_score(power, power[:, (times >= baseline[0]) & (times < baseline[1])])
        means.append([scores[:, (times >= 0) & (times < t)].mean(axis=1) for t in ends])
        before, during = (
            np.array([power[:, np.floor(times) == t].mean(axis=1) for t in range(*period)])
            for period in (baseline, (0, int(ends[-1])))
        )
        high = during > 3 * np.percentile(before, 75, axis=0)
        held = [high[t : t + 5].sum(axis=0) >= 4 for t in range(len(high) - 4)]
        risen += [np.any(held[: int(np.ceil(t))], axis=0) for t in ends]
    pairs = [(t, m) for band in means for t, m in zip(ends, band, strict=True)]
    activations = [(m[m > 0] ** 2).sum() / m[m > 0].sum() if m.max() > 0 else 0 for _, m in pairs]
    began = {}
    for (t, m), activation, lasts in zip(pairs, activations, risen, strict=True):
        counts, edges = np.histogram(m, 10)
        if activation > max(np.percentile(activations, 83), 3) and stats.entropy(counts) < limit:
            for channel in np.flatnonzero(m >= edges[counts.argmax() + 1]).tolist():
                if counts.argmax() < 9 and lasts[channel]:
                    began[channel] = min(began.get(channel, np.inf), t)
    return began, np.transpose(means, (2, 0, 1))


METHODS = {"imprint": imprint, "ei": epileptogenicity, "lem": low_entropy}
