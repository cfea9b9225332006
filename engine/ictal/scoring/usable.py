"""A subject's windows less those that are excluded or not from a brain. Every model reads these."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ictal.intervals import HOUR, Floats, Intervals
from ictal.quality.health import judge
from ictal.quality.notes import (
    TICKS_AN_HOUR,
    Notes,
    clipping_loss,
    take_notes,
)
from ictal.results.quality import EXCLUDED, Fault, times_of
from ictal.results.windows import Windows
from ictal.scoring.layout import columns_of, log_powers
from ictal.scoring.long_recordings.level import gain_power


@dataclass(eq=False)
class Usable(Windows):
    """Reads as `whole` does, but with NaN where a channel is not to be scored, and with the size
    that clipping took away given back."""

    whole: Windows
    faults: list[Fault]
    sizes: np.ndarray  # (ticks, channels): `Health`'s
    white_is_signal: bool

    @classmethod
    def of(cls, windows: Windows, white_is_signal: bool = False) -> Usable:
        notes = {hour: windows.notes(hour) or _late_notes(windows, hour) for hour in windows.hours}
        masks = _masks(windows)
        notes = {hour: _less_excluded(windows, hour, own, masks) for hour, own in notes.items()}
        health = judge(windows.recording, notes, white_is_signal)
        health.faults.extend(Fault(n, *t, *EXCLUDED) for n, times in masks.items() for t in times)
        facts = windows.recording, windows.settings, windows.columns
        return cls(*facts, windows, *health, white_is_signal, mains=windows.mains)

    @cached_property
    def hours(self) -> list[int]:
        return self.whole.hours

    @cached_property
    def unscored(self) -> dict[str, Intervals]:
        """For each channel that has any such time."""
        own: dict[str, list[Fault]] = {}
        for fault in self.faults:
            if not fault.scored and fault.problem != "flat":  # which has no features as it is
                own.setdefault(fault.channel, []).append(fault)
        return {name: times_of(faults).join(1e-5) for name, faults in own.items()}

    @cached_property
    def _columns(self) -> dict[str, list[int]]:
        return columns_of(self.recording.names, self.columns)

    def excluded_windows(self, time: Floats) -> np.ndarray:
        """(windows, channels): whether each touches that channel's excluded time."""
        flags, names = np.zeros((len(time), len(self.recording.names)), bool), self.recording.names
        for name, times in _masks(self).items():
            flags[_within(times, time, self.settings.window), names.index(name)] = True
        return flags

    def read(self, start: float = 0.0, stop: float = math.inf) -> tuple[Floats, np.ndarray]:
        time, values = self.whole.read(start, stop)
        values, window = np.require(values, requirements="O"), self.settings.window  # not a view
        for hour in np.unique(time // HOUR).astype(int).tolist():
            for name, notes in (self.whole.notes(hour) or {}).items():
                if name in self._columns and (loss := clipping_loss(notes)) is not None:
                    rows = slice(*time.searchsorted([hour * HOUR, (hour + 1) * HOUR]))
                    skipped = len(self.settings.times(self.recording, hour * HOUR, time[rows][0]))
                    own = self._columns[name]
                    powers = [gain_power(self.columns[c].rpartition(":")[2]) for c in own]
                    values[rows, own] *= loss[skipped:][: len(time[rows]), None] ** powers
        for name, times in self.unscored.items():
            values[_within(times, time, window)[:, None], self._columns[name]] = np.nan
        return time, values


def _within(times: Intervals, time: Floats, window: float) -> np.ndarray:
    """The places of the windows that lie wholly in these times."""
    return np.flatnonzero(times.overlap(time, time + window) > window - 1e-4)


def _masks(windows: Windows) -> dict[str, Intervals]:
    """For each channel that has any, the time under the windows that touch its excluded time."""
    recording, window = windows.recording, windows.settings.window

    @cache  # most exclusions are of every channel
    def touching(start: float, stop: float) -> tuple[float, float]:
        time = windows.settings.times(recording, start - window + 1e-4, stop - 1e-4)
        return (time[0], time[-1] + window) if len(time) else (0, 0)

    masks = {
        name: Intervals.of(
            touching(*times) for times in recording.design.excluded(name) & recording.segments
        )
        for name in (recording.names if recording.design.exclusions else ())
    }
    return {name: times.join(1e-5) for name, times in masks.items() if times}


def _less_excluded(
    windows: Windows, hour: int, notes: dict[str, Notes], masks: Mapping[str, Intervals]
) -> dict[str, Notes]:
    """An hour's sizes and signs of a dead lead, as if its excluded time had not been recorded."""
    start, stop = hour * HOUR, (hour + 1) * HOUR
    touched = {name: own for name, own in masks.items() if own.within(start, stop)}
    if not touched:
        return notes
    time, window = windows.settings.times(windows.recording, start, stop), windows.settings.window
    if all(len(_within(own, time, window)) == len(time) for own in touched.values()):
        left = {name: {"sizes": [None] * TICKS_AN_HOUR, "noise": []} for name in touched}
    else:
        left = _late_notes(windows, hour, touched)
    return notes | {
        n: notes[n] | {key: left[n][key] for key in ("sizes", "noise")} for n in touched
    }


def _late_notes(
    windows: Windows, hour: int, masks: Mapping[str, Intervals] | None = None
) -> dict[str, Notes]:
    """All that the features alone can tell, as for those that were stored without any notes."""
    time, values = windows.read(hour * HOUR, (hour + 1) * HOUR)
    names = tuple(windows.recording.names)
    powers = log_powers(values, windows.columns, names)
    for name, times in (masks or {}).items():
        powers[_within(times, time, windows.settings.window), names.index(name)] = np.nan
    return dict(zip(names, take_notes(time, windows.settings.window, powers, None), strict=True))
