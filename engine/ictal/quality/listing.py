"""A subject's faults as quality.csv lists them, and a warning for each kind."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from ictal.errors import listed, warn
from ictal.intervals import DAY, HOUR, Intervals
from ictal.io.recording import Recording
from ictal.quality.notes import PARAMETERS
from ictal.results.daily import calendar_days, dates_of
from ictal.results.quality import BY_CHOICE, PROBLEMS, Fault, times_of

#: Where one stretch has several problems, the first of these names it.
_CAUSES = (*BY_CHOICE, "flat", "no signal", "dropouts", "steps")
#: Every cage has some of these, so they get a warning only when they fill this share of a day.
_ROUTINE = dict.fromkeys(("dropouts", "steps", "noise", "too short", "spike train"), 0.02)
_ROUTINE["artifact"] = 0.1  # chewing alone fills more than the others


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
        for problem in dict.fromkeys([*_CAUSES, *PROBLEMS]):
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


def warn_of_faults(recording: Recording, faults: list[Fault], risk: str) -> None:
    """A sentence for each problem, with its channels and dates. `risk` is what a doubt means."""
    grouped: dict[tuple[str, bool], dict[str, list[Fault]]] = defaultdict(lambda: defaultdict(list))
    for fault in faults:
        if fault.problem not in BY_CHOICE:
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
                    & days[own.overlap(days.starts, days.stops) > _ROUTINE[problem] * recorded]
                )
            }
        if times:
            dates = dates_of(recording, Intervals.of(t for own in times.values() for t in own))
            where = f"{_channels_and_times(times)}, on {dates}"
            what = (
                f"time with {PROBLEMS[problem]} was scored, but {risk}, on {where}"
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
