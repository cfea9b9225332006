"""postictal.csv: each known seizure's suppression, from hours that come one at a time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from ictal.chronic.graph import Subject
from ictal.chronic.hour import DEAD, WINDOW
from ictal.intervals import Floats
from ictal.results.events import clock_time
from ictal.results.quality import times_of
from ictal.spectral.method import Segmenting
from ictal.spectral.parameters import SUPPRESSION
from ictal.spectral.store import squared
from ictal.spectral.suppression import Suppression, baseline, suppression

_KINDS = {
    "subject": str,
    "channel": str,
    "onset": float,
    "offset": float,
    "start_time": str,
    "baseline_power": np.float32,
    "unit": str,
    "depth_db": float,
    "suppression_seconds": float,
    "censored": bool,
    "cut_short_by": str,
}


def lag_edges(window: float) -> Floats:
    """Of the mean course: seconds before the onset, and then seconds after the offset."""
    step, (before, after) = max(window, 4.0), SUPPRESSION.shown
    return step * np.arange(-round(before / step), round(after / step) + 1, dtype=np.float64)


class Postictal:
    """It holds only the hours that the next seizure needs."""

    def __init__(self, subject: Subject, grid: Segmenting) -> None:
        recording, seizures = subject.recording, subject.seizures
        dead = [fault for fault in subject.faults if fault.problem == DEAD and not fault.scored]
        self._dead = [times_of(f for f in dead if f.channel == name) for name in recording.names]
        self._recording, self._window = recording, grid.seconds
        self._seizures = seizures[recording.segments.overlap(seizures.starts, seizures.stops) > 0]
        self._rows: list[tuple[Any, ...]] = []
        channels, self._lags = len(recording.names), lag_edges(grid.window)
        self._done = 0
        self._time, self._power = np.empty(0), np.empty((0, channels), np.float32)
        self._baselines = np.full(channels, np.nan)
        self._course = np.zeros((2, len(self._lags) - 1, channels))  # sums in dB, and counts

    def add(self, middles: Floats, power: np.ndarray, until: float) -> None:
        """An hour's segments, with their (segments, channels) power, and when it ends."""
        onsets, offsets = self._seizures.starts, self._seizures.stops
        if self._done == len(onsets):
            return
        needed = self._time >= onsets[self._done] - SUPPRESSION.before
        self._time = np.concatenate([self._time[needed], middles])
        self._power = np.concatenate([self._power[needed], power])
        while self._done < len(onsets) and offsets[self._done] + SUPPRESSION.longest <= until:
            self._measure(self._done)
            self._done += 1

    def finish(self) -> tuple[pd.DataFrame, np.ndarray]:
        """The rows, and the (lags, channels) mean power in dB against each seizure's baseline."""
        self.add(self._time[:0], self._power[:0], math.inf)
        sums, counts = self._course
        table = pd.DataFrame(self._rows, columns=[*_KINDS]).astype(_KINDS)
        return table, sums / np.where(counts > 0, counts, np.nan)

    def _measure(self, number: int) -> None:
        recording, seizures, window = self._recording, self._seizures, self._window
        onset, offset = float(seizures.starts[number]), float(seizures.stops[number])
        following = seizures.starts[number + 1] if number + 1 < len(seizures) else math.inf
        end = min(following, offset + SUPPRESSION.longest)
        if not number or onset - seizures.stops[number - 1] > SUPPRESSION.before:
            self._baselines[:] = np.nan
        low, middle, high = self._time.searchsorted([onset - SUPPRESSION.before, onset, end])
        time = self._time[low:high]
        lags, is_after = time - np.where(time < onset, onset, offset), time >= onset
        for c, channel in enumerate(recording.channels):
            power = self._power[low:high, c]
            dead = self._dead[c].widen(window, window)
            alive = (power > 0) & (dead.index(time) < 0)
            own = baseline(power[alive & ~is_after], window)
            # In a cluster there may be no time between the last suppression and this seizure.
            level = self._baselines[c] = self._baselines[c] if math.isnan(own) else own
            found, cause = Suppression(math.nan, math.nan, True), "no baseline"
            if not math.isnan(level):
                # Amplifier noise that comes with the seizure, and passes, is its suppression.
                passes = dead.stops < min(offset + SUPPRESSION.longest, recording.duration)
                silence = dead[(dead.starts > onset - 2 * WINDOW - window) & passes]
                after = is_after & (alive | ((power > 0) & (silence.index(time) >= 0)))
                found = suppression(lags[after], power[after] / level, window)
                seen = offset + np.append(0, lags[after])
                length = np.nan_to_num(found.seconds)
                cause = self._cause(seen, offset + length, following, end)
                shown = alive | (after & (lags <= length))
                self._add_course(c, lags[shown], power[shown] / level)
                # Neither it nor the recovery from it is part of a later seizure's baseline.
                power[middle - low : time.searchsorted(offset + 2 * length)] = np.nan
            self._rows.append(
                (
                    *(recording.subject, channel.name, round(onset, 3), round(offset, 3)),
                    *(clock_time(recording, onset), level, squared(channel.unit)),
                    *(round(found.depth_db, 2), round(found.seconds, 1), found.censored),
                    cause if found.censored else "",
                )
            )

    def _cause(self, seen: Floats, since: float, following: float, end: float) -> str:
        """What lies in the first hole after `since`, among the times of the segments `seen`."""
        times = np.append(seen[seen >= since - self._window / 2], end)
        holes = np.flatnonzero(np.diff(times) > self._window + SUPPRESSION.doubt)
        if not len(holes):
            return "seizure" if end == following else "time limit"
        start = times[holes[0]]
        reach = min(start + self._window + SUPPRESSION.doubt, end)
        is_whole = self._recording.segments.overlap(start, reach) > reach - start - 1e-3
        return "artifact" if is_whole else "gap"

    def _add_course(self, channel: int, lags: Floats, share: np.ndarray) -> None:
        shown = (lags > self._lags[0]) & (lags < self._lags[-1])
        place, count = self._lags.searchsorted(lags[shown]) - 1, len(self._lags) - 1
        self._course[0, :, channel] += np.bincount(place, 10 * np.log10(share[shown]), count)
        self._course[1, :, channel] += np.bincount(place, minlength=count)
