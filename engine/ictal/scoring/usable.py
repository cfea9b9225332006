"""A subject's windows less those that are not from a brain. Every model and training read these."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ictal.intervals import HOUR, Floats, Intervals
from ictal.results.quality import Fault, times_of
from ictal.results.windows import Windows
from ictal.scoring.columns import columns_of
from ictal.scoring.long_recordings.history import judge
from ictal.scoring.long_recordings.level import gain_power
from ictal.scoring.long_recordings.quality import Notes, clipping_loss, take_notes
from ictal.scoring.long_recordings.sizes import log_powers


@dataclass(eq=False)
class Usable(Windows):
    """Reads as `whole` does, but with NaN where a channel is not to be scored, and with the size
    that clipping took away given back."""

    whole: Windows
    faults: list[Fault]
    sizes: np.ndarray  # (ticks, channels): `history.Health`'s
    white_is_signal: bool

    @classmethod
    def of(cls, windows: Windows, white_is_signal: bool = False) -> Usable:
        notes = {hour: windows.notes(hour) or _late_notes(windows, hour) for hour in windows.hours}
        health = judge(windows.recording, notes, white_is_signal)
        facts = windows.recording, windows.settings, windows.columns
        usable = cls(*facts, windows, *health, white_is_signal, mains=windows.mains)
        usable.hours = windows.hours
        return usable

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
            inside = times.overlap(time, time + window) > window - 1e-4
            values[np.flatnonzero(inside)[:, None], self._columns[name]] = np.nan
        return time, values


def _late_notes(windows: Windows, hour: int) -> dict[str, Notes]:
    """For features that were stored without any: all that the features alone can tell."""
    time, values = windows.read(hour * HOUR, (hour + 1) * HOUR)
    names = tuple(windows.recording.names)
    powers = log_powers(values, windows.columns, names)
    return dict(zip(names, take_notes(time, windows.settings.window, powers, None), strict=True))
