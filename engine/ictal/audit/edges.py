"""Edges to offer for a seizure of which a reviewer has said only that it is in some stretch."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import logit

from ictal.intervals import Floats, to_samples
from ictal.io.recording import Recording
from ictal.results.declaration import Curve

#: In windows: a step, how far a seizure is followed beyond its stretch, and the signal around that
#: it is compared with.
STEP, REACH, CONTEXT = 0.05, 24, 60
#: A moment is ictal from this share of the way between the usual level and the stretch's highest.
SHARE = 0.4
#: The rise in log odds that weighs as much as one of e times in line length.
LOG_ODDS = 2.0
#: Something that lies mostly outside the stretch is taken for its seizure only from this
#: probability. Otherwise it is more likely to be an artifact beside a faint seizure.
LEAST_NEIGHBOUR = 0.2
_SMOOTHING = 3  # windows


def likely_edges(
    recording: Recording, curve: Curve, start: float, stop: float, window: float
) -> tuple[float, float]:
    """By the line length as well as the probability, which has failed once already."""
    step = STEP * window
    first = max(start - CONTEXT * window, 0.0)
    times = np.arange(first, min(stop + CONTEXT * window, recording.duration), step)
    level = _line_length(recording, times)
    starts, probability = curve.read(first - curve.window, times[-1])
    odds = np.full(len(level), -np.inf)
    if (known := ~np.isnan(probability)).any():
        odds = logit(np.clip(probability[known].astype(np.float64), 1e-4, 1 - 1e-4))
        odds = np.interp(times[:-1], starts[known] + curve.window / 2, odds)
        level = level + (odds - np.median(odds)) / LOG_ODDS
    low, high = np.searchsorted(times[:-1], [start, stop])
    reach = round(REACH / STEP)
    onset, offset = highest_run(level, low, high, reach)
    is_inside = low <= (onset + offset) / 2 < high
    if not is_inside and odds[onset:offset].mean() < logit(LEAST_NEIGHBOUR):
        level[onset:offset] = level.min()
        onset, offset = highest_run(level, low, high, 0)
    return round(float(times[onset]), 3), round(float(times[offset]), 3)


def highest_run(level: Floats, low: int, high: int, reach: int) -> tuple[int, int]:
    """Around the highest point from `low` to `high`, the run that stands out most in sum."""
    width, low = round(_SMOOTHING / STEP), min(low, len(level) - 1)
    smooth = uniform_filter1d(level, width)
    peak = low + int(smooth[low : max(high, low + 1)].argmax())
    sums = np.append(0, np.cumsum(level - max(SHARE * smooth[peak], np.median(level) + 0.1)))
    first, last = max(low - reach, 0), min(max(high, low + 1) + reach, len(level))
    least = width // 6  # on either side of the peak, which makes a window
    before, after = max(peak - least, first), min(peak + least, last)
    return first + int(sums[first : before + 1].argmin()), after + int(
        sums[after : last + 1].argmax()
    )


def _line_length(recording: Recording, times: Floats) -> Floats:
    """Between each two times, its log over the usual one, on the channel where that is highest."""
    places = to_samples(times, recording.rate)
    samples = recording.read_samples(places[0], places[-1] + 1)
    sums = np.cumsum(np.nan_to_num(np.abs(np.diff(samples, prepend=0))), axis=1, dtype=np.float64)
    lengths = np.diff(sums[:, places - places[0]])
    lengths = uniform_filter1d(lengths, 5, axis=1)  # over a few spikes
    rises = [
        np.log(np.maximum(own / np.median(own[own > 0]), 0.5)) for own in lengths if (own > 0).any()
    ]
    return np.max(rises, axis=0) if rises else np.zeros(len(times) - 1)
