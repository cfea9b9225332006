"""What a study says about one subject: its periods, what is left out, and the lab's day."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ictal.intervals import Intervals


class StudyPeriod(NamedTuple):
    """Seconds from the subject's start. They may lie outside its recording, or be infinite."""

    name: str
    start: float
    stop: float


class Exclusion(NamedTuple):
    """Seconds from the subject's start; all of its time is from -inf to inf."""

    channel: str  # blank for all of them
    start: float
    stop: float
    reason: str = ""


@dataclass(frozen=True)
class Design:
    #: In the table's order. Several may have one name, and none means that there is no table.
    periods: tuple[StudyPeriod, ...] = ()
    exclusions: tuple[Exclusion, ...] = ()
    #: Seconds after midnight on the lab's clock: when a day begins, and when the lights go on and
    #: off. They go off before they go on in a room whose cycle is reversed.
    day_start: float = 0.0
    lights: tuple[float, float] | None = None

    def excluded(self, channel: str) -> Intervals:
        """The time that is left out of one channel, which may be infinite."""
        own = (each for each in self.exclusions if each.channel in ("", channel))
        return Intervals.of((each.start, each.stop) for each in own)
