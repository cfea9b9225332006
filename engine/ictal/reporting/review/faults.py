"""The stretches that were not scored, or are in doubt, as the page shades them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ictal.intervals import Intervals
from ictal.reporting.health import Health, shares, wording
from ictal.reporting.review.columns import packed

_PIXELS_A_COLUMN = 2
_STRIP_COLUMNS = 500


class Faults:
    def __init__(self, health: dict[str, list[Health]]) -> None:
        self._health = health
        self._strips: dict[str, dict[str, str]] = {}

    def in_view(
        self, subject: str, start: float, stop: float, width: int, origin: float
    ) -> list[dict[str, Any]]:
        """Each channel's faults by kind. They go by its row and by the track's clock, and end with
        the view, so they say nothing that blinding hides."""
        column = _PIXELS_A_COLUMN * (stop - start) / width
        return [
            {"row": row, "problem": wording(kind.problem), "scored": kind.scored, "spans": spans}
            for row, channel in enumerate(self._health.get(subject, []))
            for kind, times in channel.faults.items()
            if (spans := _spans(_between(times, start, stop), column, origin))
        ]

    def strip(self, subject: str, duration: float) -> dict[str, str] | None:
        """The share of the channels' time, in each column of the whole recording."""
        if subject in self._health and subject not in self._strips:
            channels, edges = self._health[subject], np.linspace(0, duration, _STRIP_COLUMNS + 1)
            self._strips[subject] = {
                "not_scored": packed(np.mean([shares(c.not_scored, edges) for c in channels], 0)),
                "in_doubt": packed(np.mean([shares(c.in_doubt, edges) for c in channels], 0)),
            }
        return self._strips.get(subject)


def _between(times: Intervals, start: float, stop: float) -> Intervals:
    near = times[np.searchsorted(times.stops, start) : np.searchsorted(times.starts, stop)]
    return Intervals(np.maximum(near.starts, start), np.minimum(near.stops, stop))


def _spans(times: Intervals, column: float, origin: float) -> list[list[float]]:
    """Rows of start, stop and the share of a column that is filled.

    Stretches that are too brief to tell apart are pooled, so months make no more than minutes do.
    """
    brief = times.durations < column
    long, short = times[~brief], times[brief]
    rows = np.stack([long.starts - origin, long.stops - origin, np.ones(len(long))], axis=1)
    if len(short):
        _, firsts = np.unique((short.starts - origin) // column, return_index=True)
        stops = np.maximum.reduceat(short.stops, firsts)
        filled = np.minimum(np.add.reduceat(short.durations, firsts) / column, 1)
        pooled = np.stack([short.starts[firsts] - origin, stops - origin, filled], axis=1)
        rows = np.concatenate([rows, pooled])
    return list(rows.round(3).tolist())
