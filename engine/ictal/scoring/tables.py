"""One subject's rows of each table. Whatever in them could mislead gets a warning."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import reduce
from operator import and_

import numpy as np
import pandas as pd

from ictal.errors import listed, warn
from ictal.intervals import DAY, HOUR, STATUS_SECONDS, Intervals
from ictal.io.recording import Recording
from ictal.results.daily import bad_channel_table, calendar_days, daily_table, dates_of
from ictal.results.events import seizure_table
from ictal.results.quality import EXCLUDED, PROBLEMS, Fault, quality_table, times_of
from ictal.results.review import counted
from ictal.scoring.long_recordings.quality import PARAMETERS
from ictal.scoring.method import Detections, Findings

#: Where one stretch has several problems, the first of these names it.
_CAUSES = (EXCLUDED.problem, "flat", "no signal", "dropouts", "steps")
#: Every cage has some of these, so they get a warning only when they fill this share of a day.
_ROUTINE, _NOTABLE = ("dropouts", "steps", "noise"), 0.02


def subject_tables(
    recording: Recording,
    found: Findings,
    scored: Intervals,
    unscored: dict[str, Intervals],
    faults: list[Fault],
    threshold: float,
) -> dict[str, pd.DataFrame]:
    """By their files' stems. `unscored` is each channel's time that only bad windows cover."""
    events = found.seizures.events

    def channels(detections: Detections) -> list[list[str]]:
        return [[recording.names[c] for c in row] for row in detections.channels(threshold)]

    seizures, near_misses = (
        seizure_table(recording, own.events, own.confidence, channels(own)) for own in found[:2]
    )
    for (onset, offset), names in zip(
        found.near_misses.events, channels(found.near_misses), strict=True
    ):
        faults += [Fault(name, onset, offset, "noise", True) for name in names]
    faults = list(listed_faults(recording, faults, unscored, events))
    excluded = _excluded(recording, faults)
    warn_of_faults(recording, [fault for fault in faults if fault.problem != EXCLUDED.problem])
    if (long := events.durations >= STATUS_SECONDS).any():
        names = [
            *dict.fromkeys(name for row in channels(found.seizures.only(long)) for name in row)
        ]
        warn(
            f"{recording.subject}: {long.sum()} detection(s) on {listed(names, 4)} last "
            f"{STATUS_SECONDS / 60:g} minutes or more, on {dates_of(recording, events[long])}, and "
            "are flagged as status epilepticus; a lasting change in the signal can pass for that, "
            "so check them with `ictal review`."
        )
    if not scored.total and (recording.segments - excluded).total > 1e-3:
        warn(
            f"{recording.subject}: nothing could be scored on {listed(recording.names, 4)}, on "
            f"{dates_of(recording, Intervals(0, recording.duration))}, so its count of 0 "
            "means nothing."
        )
    return {
        "bad_channels": bad_channel_table(recording, unscored),
        "quality": quality_table(recording, faults),
        "near_misses": near_misses.assign(
            status_epilepticus=False, reason=pd.Series(found.reasons, dtype=str)
        ),
        "daily": daily_table(recording, scored, counted(recording, seizures), excluded),
        "seizures": seizures,
    }


def _excluded(recording: Recording, faults: list[Fault]) -> Intervals:
    """On every channel: the exclusions themselves, and the rest of the windows that touch them."""
    masked = [fault for fault in faults if fault.problem == EXCLUDED.problem]
    by_channel = (
        recording.design.excluded(name) | times_of(f for f in masked if f.channel == name)
        for name in recording.names
    )
    return reduce(and_, by_channel)


def listed_faults(
    recording: Recording,
    faults: Iterable[Fault],
    unscored: dict[str, Intervals],
    seizures: Intervals,
) -> Iterator[Fault]:
    """Every moment that was not scored gets one reason, and a doubt is only about scored time."""
    grouped = defaultdict(list)
    for fault in faults:
        grouped[fault.channel, fault.problem, fault.scored].append(fault)
    for name, lost in unscored.items():
        left = lost
        for problem in _CAUSES:
            own = times_of(grouped[name, problem, False]).join(1e-5) & left
            left -= own
            yield from _rows(name, own, problem, False)
        yield from _rows(name, left, "no baseline", False)
        for problem in PROBLEMS:
            own = times_of(grouped[name, problem, True]).join(PARAMETERS.apart)
            if problem == "noise":
                own = own[seizures.overlap(own.starts, own.stops) == 0]
            if problem == "seizure-like":  # which is no news where one is counted
                own = own[seizures.overlap(own.starts, own.stops) < 0.75 * own.durations]
            yield from _rows(name, (own & recording.segments) - lost, problem, True)


def warn_of_faults(recording: Recording, faults: list[Fault]) -> None:
    """A sentence for each problem, with its channels and dates."""
    grouped: dict[tuple[str, bool], dict[str, list[Fault]]] = defaultdict(lambda: defaultdict(list))
    for fault in faults:
        grouped[fault.problem, fault.scored][fault.channel].append(fault)
    edges = calendar_days(recording)[1]
    days = Intervals(edges[:-1], edges[1:] - 1e-6)
    recorded = np.maximum(
        recording.segments.overlap(days.starts, days.stops), min(recording.segments.total, DAY)
    )
    for (problem, scored), channels in grouped.items():
        times = {name: times_of(own) for name, own in channels.items()}
        if problem in _ROUTINE:
            times = {
                name: notable
                for name, own in times.items()
                if (
                    notable := own
                    & days[own.overlap(days.starts, days.stops) > _NOTABLE * recorded]
                )
            }
        if times:
            dates = dates_of(recording, Intervals.of(t for own in times.values() for t in own))
            where = f"{_channels_and_times(times)}, on {dates}"
            what = (
                f"time with {PROBLEMS[problem]} was scored, but may hide seizures, on {where}"
                if scored
                else f"time with {PROBLEMS[problem]} was not scored on {where}"
            )
            warn(f"{recording.subject}: {what} (see quality.csv).")


def _rows(channel: str, times: Intervals, problem: str, scored: bool) -> list[Fault]:
    return [Fault(channel, *own, problem, scored) for own in times[times.durations > 1e-3]]


def _channels_and_times(times: dict[str, Intervals]) -> str:
    seconds = {name: own.total for name, own in times.items()}
    if len(seconds) > 1 and np.ptp(list(seconds.values())) < 1e-3:
        return f"{listed(seconds, 4)} for {_length(max(seconds.values()))} each"
    worst = sorted(seconds, key=lambda name: -seconds[name])
    return listed((f"{name} for {_length(seconds[name])}" for name in worst), 4)


def _length(seconds: float) -> str:
    return f"{seconds / HOUR:.1f} h" if seconds >= HOUR else f"{seconds:.0f} s"
