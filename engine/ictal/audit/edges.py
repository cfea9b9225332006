"""Edges to offer for a seizure of which a reviewer has said only that it is in some stretch."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import logit

from ictal.intervals import Floats, Intervals, to_samples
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
#: In windows. A shorter calm does not end a seizure.
JOIN = 2
#: A run that stands out by less may be any part of a seizure that fills all of its context.
CLEAR = 1.0
_SMOOTHING = 3  # windows


class Edges(NamedTuple):
    onset: float
    offset: float
    are_clear: bool = True


def likely_edges(
    recording: Recording,
    curve: Curve,
    stretch: tuple[float, float],
    counted: Intervals,
    window: float,
) -> Edges:
    """What runs on from a seizure that is `counted` already is that seizure, and no second."""
    start, stop = stretch
    if len(inside := _reaching(counted, start, stop)):
        return Edges(*next(iter(inside)))
    # The search ends at those seizures, or their size would draw it across the calm between.
    first = counted.stops[counted.stops <= start].max(initial=start - REACH * window)
    last = counted.starts[counted.starts >= stop].min(initial=stop + REACH * window)
    onset, offset, are_clear = _raised(recording, curve, stretch, (first, last), window)
    joined = _reaching(counted, onset - JOIN * window, offset + JOIN * window)
    onset, offset = joined.starts.min(initial=onset), joined.stops.max(initial=offset)
    return Edges(float(onset), float(offset), are_clear or bool(len(joined)))


def _reaching(times: Intervals, start: float, stop: float) -> Intervals:
    return times[(times.starts < stop) & (times.stops > start)]


def _raised(
    recording: Recording,
    curve: Curve,
    stretch: tuple[float, float],
    room: tuple[float, float],
    window: float,
) -> Edges:
    """By the line length as well as the probability, which has failed once already."""
    begin, end = stretch[0] - CONTEXT * window, stretch[1] + CONTEXT * window
    times = np.arange(max(begin, 0.0), min(end, recording.duration), STEP * window)
    level = _line_length(recording, times)
    starts, probability = curve.read(times[0] - curve.window, times[-1])
    odds = np.full(len(level), -np.inf)
    if (known := ~np.isnan(probability)).any():
        odds = logit(np.clip(probability[known].astype(np.float64), 1e-4, 1 - 1e-4))
        odds = np.interp(times[:-1], starts[known] + curve.window / 2, odds)
        level = level + (odds - np.median(odds)) / LOG_ODDS
    low, high, first, last = np.searchsorted(times[:-1], [*stretch, *room])
    onset, offset = _highest_run(level, low, high, first, last)
    is_inside = low <= (onset + offset) / 2 < high
    if not is_inside and odds[onset:offset].mean() < logit(LEAST_NEIGHBOUR):
        level[onset:offset] = level.min()
        onset, offset = _highest_run(level, low, high, low, high)
    # Where the highest run lay mostly outside, either it or a fainter one may have been meant.
    are_clear = bool(is_inside and level[onset:offset].mean() - np.median(level) >= CLEAR)
    return Edges(round(float(times[onset]), 3), round(float(times[offset]), 3), are_clear)


def _highest_run(level: Floats, low: int, high: int, first: int, last: int) -> tuple[int, int]:
    """Around the highest point from `low` to `high`, the run from `first` to `last` that stands out
    most in sum."""
    width, low = round(_SMOOTHING / STEP), min(low, len(level) - 1)
    high = max(high, low + 1)
    first, last = min(first, low), max(last, high)
    smooth = uniform_filter1d(level, width)
    peak = low + int(smooth[low:high].argmax())
    sums = np.append(0, np.cumsum(level - max(SHARE * smooth[peak], np.median(level) + 0.1)))
    least = width // 6  # on either side of the peak, which makes a window
    before, after = max(peak - least, first), min(peak + least, last)
    onset = first + int(sums[first : before + 1].argmin())
    return onset, after + int(sums[after : last + 1].argmax())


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
