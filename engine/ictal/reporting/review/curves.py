"""The probability of a seizure over time, and the near misses under its threshold."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ictal.intervals import Intervals
from ictal.io.recording import Recording
from ictal.results.declaration import Curve
from ictal.results.events import Candidate, blank_decision
from ictal.results.windows import DAY

#: A near miss reaches this share of the threshold, and is in the top of all the other windows.
LEAST_SHARE, LEAST_QUANTILE = 0.1, 0.98
NEAR_MISSES_A_DAY = 20


def near_misses(
    recording: Recording, channel: str, curve: Curve, detections: Intervals, set_aside: Intervals
) -> Iterator[Candidate]:
    """The highest peaks that are no detection: too low, too brief, or dropped by another rule.

    The candidates that were `set_aside` are offered already, and stand for the peaks under them.
    """
    time, values = curve.read(0.0, math.inf)
    apart = detections.widen(curve.window, curve.window).overlap(time, time + curve.window) < 1e-3
    usable = apart & ~np.isnan(values)
    others = usable & (set_aside.overlap(time, time + curve.window) < 1e-3)
    if not others.any():
        return
    usual = min(np.quantile(values[others], LEAST_QUANTILE), curve.threshold)
    high = usable & (values >= max(LEAST_SHARE * curve.threshold, usual))
    runs = Intervals(time[high], time[high] + curve.window).join(curve.window / 10)
    peaks = np.zeros(len(runs))
    np.maximum.at(peaks, runs.index(time[high]), values[high])
    most = NEAR_MISSES_A_DAY * math.ceil(recording.segments.total / DAY)
    order = np.argsort(-peaks, kind="stable")
    is_new = set_aside.overlap(runs.starts, runs.stops) < 1e-3
    for run in order[is_new[order]][:most]:
        blank = blank_decision(recording, max(runs.starts[run], 0), runs.stops[run], channel)
        peak = round(float(peaks[run]), 4)
        yield Candidate(blank, False, peak, peak, channel)
