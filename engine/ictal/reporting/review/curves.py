"""The probability of a seizure over time, and the near misses under its threshold."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import zarr

from ictal.errors import check_format
from ictal.intervals import Floats, Intervals
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.results.blocks import read_group
from ictal.results.candidates import Candidate, blank_decision
from ictal.results.window_store import StoredWindows
from ictal.results.windows import DAY

#: A near miss reaches this share of the threshold, and is in the top of all the other windows.
LEAST_SHARE, LEAST_QUANTILE = 0.1, 0.98
NEAR_MISSES_A_DAY = 20
_STATES_FORMAT = 1


class Curve(NamedTuple):
    """`read(start, stop)` gives the starts of the windows that begin then, and their values."""

    read: Callable[[float, float], tuple[Floats, np.ndarray]]
    window: float
    threshold: float


def window_curve(windows: StoredWindows, threshold: float) -> Curve:
    return Curve(windows.probabilities, windows.settings.window, threshold)


def posterior_curves(store: Location) -> dict[tuple[str, str], Curve]:
    """Each subject's and channel's posterior of the seizure state, from states.zarr."""
    attributes = read_group(store)
    if attributes is None:
        return {}
    check_format(store, "states", attributes.get("format_version"), _STATES_FORMAT)
    curves = {}
    for trace in attributes["traces"]:
        if own := read_group(store / trace["path"]):
            whole = cache(partial(_posterior, store / trace["path"], own["step"]))
            curve = Curve(partial(_between, whole), own["step"], 0.5)
            curves[trace["subject"], trace["channel"]] = curve
    return curves


def _posterior(group: Location, step: float) -> tuple[Floats, np.ndarray]:
    """A window stands for the step about its centre."""
    with group.explained("read"):
        centres, posterior = (
            np.asarray(zarr.open_array((group / name).zarr_store(read_only=True), mode="r")[:])
            for name in ("time", "posterior")
        )
    return centres - step / 2, posterior


def _between(
    whole: Callable[[], tuple[Floats, np.ndarray]], start: float, stop: float
) -> tuple[Floats, np.ndarray]:
    time, values = whole()
    rows = slice(*np.searchsorted(time, [start, stop]))
    return time[rows], values[rows]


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
