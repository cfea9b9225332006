"""quality.csv: the stretches of each channel that were not scored, or are in doubt."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from operator import or_
from typing import NamedTuple

import numpy as np
import pandas as pd

from ictal.intervals import Floats, Intervals
from ictal.io.recording import ABSENT, Recording
from ictal.results.events import clock_time
from ictal.results.folder import Results

QUALITY = "quality.csv"
#: Each problem, as a sentence would name it.
PROBLEMS = {
    "excluded": "excluded by the study",
    "seizure": "a seizure",
    "too short": "too little signal between two gaps",
    "archived": "archived files and no up-to-date measurement",
    "flat": "flat or missing signal",
    "dropouts": "brief dropouts",
    "steps": "large, sudden steps",
    "no signal": "only amplifier noise or hum",
    "hum": "mains hum",
    "no baseline": "nothing usable in its baseline",
    "clipping": "hard clipping",
    "faint": "a fall to under a fifth of its size",
    "new level": "a change of size that this baseline does not follow",
    "noise": "unexplained loud signal",
    "artifact": "artifact",
    "spike train": "a seizure or other dense train of spikes",
    "seizure-like": "signal that seems to be largely seizure",
}
#: What is left out on purpose, and is no fault of the signal's.
BY_CHOICE = ("excluded", "seizure")
#: The doubts under which a seizure may have gone unseen.
HIDING = ("clipping", "seizure-like", "new level")


class Fault(NamedTuple):
    """One channel's stretch with one of the `PROBLEMS`."""

    channel: str
    onset: float
    offset: float
    problem: str
    scored: bool


def times_of(faults: Iterable[Fault]) -> Intervals:
    return Intervals.of((fault.onset, fault.offset) for fault in faults)


def quality_table(recording: Recording, faults: Iterable[Fault]) -> pd.DataFrame:
    """One subject's rows, in order of time."""
    kinds = {"channel": str, "onset": np.float64, "offset": np.float64, "problem": str}
    table = pd.DataFrame(faults, columns=Fault._fields).astype(kinds | {"scored": bool}).round(3)
    table = table.sort_values(["onset", "channel", "problem"], ignore_index=True)
    clock = [clock_time(recording, onset) for onset in table["onset"].tolist()]
    table.insert(3, "start_time", pd.Series(clock, dtype=str))
    table.insert(0, "subject", pd.Series([recording.subject] * len(table), dtype=str))
    return table


class FaultKind(NamedTuple):
    problem: str
    scored: bool


EXCLUDED = FaultKind("excluded", False)


@dataclass(frozen=True)
class ChannelHealth:
    """One channel's faults. Those of different kinds may overlap."""

    subject: str
    channel: str
    recorded: Intervals
    faults: dict[FaultKind, Intervals]

    @cached_property
    def not_scored(self) -> Intervals:
        return unscored_time(self.faults)

    @cached_property
    def in_doubt(self) -> Intervals:
        return _union([times for kind, times in self.faults.items() if kind.scored])

    def having(self, *problems: str) -> Intervals:
        return _union([times for kind, times in self.faults.items() if kind.problem in problems])


def read_health(results: Results) -> dict[str, list[ChannelHealth]]:
    """Each subject's channels in order. It is empty for a folder that has no such table."""
    if not results.holds(QUALITY):
        return {}
    faults = read_faults(results)
    return {
        recording.subject: [
            channel_health(recording, row, faults.get((recording.subject, name), {}))
            for row, name in enumerate(recording.names)
        ]
        for recording in results.recordings
    }


@lru_cache(maxsize=1)  # several parts of a report need this long table
def read_faults(results: Results) -> dict[tuple[str, str], dict[FaultKind, Intervals]]:
    """By subject and channel, as the run listed them."""
    table = results.table(QUALITY, ["subject", "channel", "onset", "offset", "problem", "scored"])
    table["problem"] = table["problem"].fillna("unknown").astype(str)
    faults: dict[tuple[str, str], dict[FaultKind, Intervals]] = defaultdict(dict)
    for (subject, channel, problem, scored), rows in table.groupby(
        ["subject", "channel", "problem", "scored"]
    ):
        kind = FaultKind(str(problem), bool(scored))
        faults[str(subject), str(channel)][kind] = Intervals(rows["onset"], rows["offset"])
    return faults


def channel_health(
    recording: Recording, row: int, faults: dict[FaultKind, Intervals]
) -> ChannelHealth:
    """Only recorded time has faults, excluded time has no other, and only scored time is in doubt.

    The exclusions are the present ones, which may have come after the run.
    """
    if excluded := recording.design.excluded(recording.names[row]):
        excluded |= faults.get(EXCLUDED, Intervals())
        faults = {kind: times - excluded for kind, times in faults.items()} | {EXCLUDED: excluded}
    column = recording.chosen[row]
    absent = [(part.begin, part.end) for part in recording.parts if part.columns[column] == ABSENT]
    recorded = recording.segments - Intervals.of(absent)
    scored = recorded - unscored_time(faults)
    kept = {kind: times & (scored if kind.scored else recorded) for kind, times in faults.items()}
    kept = {kind: times for kind, times in kept.items() if len(times)}
    return ChannelHealth(recording.subject, recording.names[row], recorded, kept)


def unscored_time(faults: dict[FaultKind, Intervals]) -> Intervals:
    """What one channel's faults kept from being scored."""
    return _union([times for kind, times in faults.items() if not kind.scored])


def unseen_times(channels: list[ChannelHealth]) -> Intervals:
    """When every channel that was scored had a doubt that can hide a seizure."""
    scored = [channel.recorded - channel.not_scored for channel in channels]
    clear = [times - each.having(*HIDING) for times, each in zip(scored, channels, strict=True)]
    return _union(scored) - _union(clear)


def problems_of(channels: list[ChannelHealth]) -> list[str]:
    """Those that occur: the known ones in their usual order, and then any others."""
    found = {kind.problem for channel in channels for kind in channel.faults}
    return [problem for problem in PROBLEMS if problem in found] + sorted(found - PROBLEMS.keys())


def wording(problem: str) -> str:
    """A later version may list a problem that this one does not know."""
    return PROBLEMS.get(problem, problem)


def shares(times: Intervals, edges: Floats) -> Floats:
    """How much of each column, from 0 to 1, lies within the times."""
    return times.overlap(edges[:-1], edges[1:]) / np.diff(edges)


def _union(sets: list[Intervals]) -> Intervals:
    return reduce(or_, sets, Intervals())
