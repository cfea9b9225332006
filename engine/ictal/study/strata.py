"""A subject's time by period and light phase, and any measure's mean over a group's animals."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ictal.intervals import DAY, Intervals
from ictal.io.design import StudyPeriod
from ictal.io.recording import Recording

WHOLE = StudyPeriod("all", -math.inf, math.inf)


class Stratum(NamedTuple):
    period: str
    phase: str  # "all", "light" or "dark"
    times: Intervals  # they may lie outside the recording, or be infinite


def strata(recordings: Sequence[Recording]) -> dict[str, list[Stratum]]:
    """By subject: each of its periods as a whole, and then by phase if the lights are known."""
    found = {}
    for recording, periods in zip(recordings, named_periods(recordings), strict=True):
        phases = {WHOLE.name: Intervals(*WHOLE[1:]), **phases_of(recording)}
        found[recording.subject] = [
            Stratum(name, phase, period & times)
            for name, period in periods.items()
            for phase, times in phases.items()
        ]
    return found


def least_seconds(recording: Recording) -> float:
    """A stratum with less usable time gets no value, which would weigh as much as any animal's."""
    return min(60.0, recording.segments.total / 10)


def group_means(table: pd.DataFrame, keys: Sequence[str], values: Sequence[str]) -> pd.DataFrame:
    """A row for each of the `keys`: `subjects`, and each value's mean and its `_sem`.

    The animal is the unit, so a subject's rows (its channels, say) are averaged first. One whose
    first value is missing is not counted.
    """
    keys, values = list(keys), list(values)
    animals = table.groupby([*keys, "subject"], sort=False, dropna=False)[values].mean()
    groups = animals.groupby(keys, sort=False, dropna=False)
    means = groups.mean().join(groups.sem().add_suffix("_sem"))
    means.insert(0, "subjects", groups[values[0]].count())
    return means.reset_index()


def phases_of(recording: Recording) -> dict[str, Intervals]:
    """None unless the lights were given. Without a clock, no time is known to be either."""
    if not (lights := recording.design.lights):
        return {}
    light = next(on_the_clock(recording, [lights]))
    return {"light": light, "dark": ~light if recording.start else Intervals()}


def named_periods(recordings: Sequence[Recording]) -> list[dict[str, Intervals]]:
    """Each subject's periods by name, in order of its own time.

    A subject that the table of periods passes over has none, so that it joins no comparison.
    """
    given = [recording.design.periods for recording in recordings]
    found = []
    for own in given if any(given) else [(WHOLE,)] * len(given):
        names = dict.fromkeys(period.name for period in sorted(own, key=lambda p: p.start))
        found.append({n: Intervals.of(p[1:] for p in own if p.name == n) for n in names})
    return found


def on_the_clock(recording: Recording, spans: Sequence[tuple[float, float]]) -> Iterator[Intervals]:
    """For each span of seconds after midnight, the times when the lab's clock showed it.

    A span may run through midnight. A recording without a date has no such times.
    """
    if recording.start is None:
        yield from (Intervals() for _ in spans)
        return
    changes = recording.clock_changes
    midnight = recording.start.replace(hour=0, minute=0, second=0, microsecond=0)
    # The clock's lead on the recording's own time, between one change and the next.
    leads = np.cumsum([(recording.start - midnight).total_seconds(), *(by for _, by in changes)])
    edges = np.array([-math.inf, *(at for at, _ in changes), math.inf])[:, None]
    midnights = np.arange(-2, recording.duration // DAY + 3) * DAY - leads[:, None]
    for first, last in spans:
        ends = first, last if last > first else last + DAY
        yield Intervals(*((midnights + end).clip(edges[:-1], edges[1:]).ravel() for end in ends))
