"""A subject's signal as a whole: any status epilepticus, and doubts of its baseline."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ictal.errors import warn
from ictal.intervals import DAY, HOUR, Intervals
from ictal.io.recording import Recording
from ictal.quality.notes import PARAMETERS, TICKS_AN_HOUR
from ictal.quality.sizes import around, quantile_of_known
from ictal.results.daily import dates_of
from ictal.results.exclusions import included_time
from ictal.results.quality import Fault
from ictal.scoring.excerpts import Samples
from ictal.scoring.long_recordings import shape, status
from ictal.scoring.model import Model
from ictal.scoring.parameters import Period
from ictal.scoring.usable import Usable

_TICK = PARAMETERS.tick
_GLANCES, _LOOKS, _USUAL_TICKS = 2, 6, 4
#: An hour in which three quarters of this many looks have such log odds seems to be all seizure.
_LOOKS_AN_HOUR, _SEIZURE_LIKE = 9, 1.5
#: A channel has a new level if its median size over two hours is this many times off.
_NEW_LEVEL = 1.7
_PROBED_CHANNELS = 4


class Rise(NamedTuple):
    """Where one channel is larger than usual."""

    channel: int
    runs: Intervals  # of ticks
    size: np.ndarray  # (ticks,) the log of how much


def rises_of(windows: Usable, model: Model) -> list[Rise]:
    """None for a model that does not look for status epilepticus."""
    if not (model.shape_check and model.standardisation.method == "following"):
        return []
    size = status.rises(windows.sizes)
    return [Rise(channel, runs, size[:, channel]) for channel, runs in status.raised_runs(size)]


def with_status(windows: Usable, rises: Sequence[Rise], samples: Samples) -> Usable:
    """With its `status`, and with what may be status among its faults."""
    found, faults = windows.status, list(windows.faults)
    for rise in rises:
        ticks, looks = look_at_rise(rise, samples)
        if not ticks:
            continue
        every = np.full((len(rise.size), looks.shape[1]), np.nan)
        every[ticks] = looks
        sure, doubtful = (
            Intervals(own.starts * _TICK, own.stops * _TICK) & windows.recording.segments
            for own in status.ictal_ticks(rise.runs, rise.size, every[:, 0], every[:, 1:])
        )
        found |= sure
        name = windows.recording.names[rise.channel]
        faults += [Fault(name, *times, "seizure-like", True) for times in doubtful]
    faults += samples.earlier_doubts()
    return replace(windows, status=found | samples.earlier_status(), faults=faults)


def look_at_rise(rise: Rise, samples: Samples) -> tuple[list[int], np.ndarray]:
    """The suspect ticks, and for each the upper quartile of its log odds, and then how its mean
    inputs differ from the usual ones."""
    channel, runs, size = rise

    def look(ticks: Sequence[int], count: int) -> np.ndarray:
        times = [[(tick * _TICK, (tick + 1) * _TICK)] for tick in ticks]
        return samples.probes([channel], times, count, 0.75, "status epilepticus could be missed")

    @cache
    def usual(start: float) -> list[int]:
        """The ticks nearest to a run that are not raised."""
        low = np.flatnonzero(np.isfinite(size) & (size < np.log(status.PARAMETERS.raised)))
        nearest = np.argsort(np.abs(low - start), kind="stable")
        return list(np.resize(low[nearest], _USUAL_TICKS).tolist())

    glances, glanced = np.full(len(size), np.nan), status.glanced_at(runs)
    glances[glanced] = look(glanced, _GLANCES)[:, 0]
    ticks = status.suspects(runs, glances).tolist()
    looks = look(ticks, _LOOKS)
    before = look([low for start in runs.starts[runs.index(ticks)] for low in usual(start)], _LOOKS)
    looks[:, 1:] -= before.reshape(len(ticks), _USUAL_TICKS, 1 + len(shape.INPUTS)).mean(1)[:, 1:]
    return ticks, looks


def doubts(
    windows: Usable, model: Model, period: Period | None, seizures: Intervals, samples: Samples
) -> list[Fault]:
    """Time that was scored, but against a baseline that could hide seizures."""
    return [
        *unfollowed_levels(windows, model, period),
        *broken_status(windows, seizures),
        *seizure_like_hours(windows.hours, model, period, seizures, samples),
        *samples.earlier_doubts(),
    ]


def seizure_like_hours(
    hours: list[int], model: Model, period: Period | None, seizures: Intervals, samples: Samples
) -> list[Fault]:
    """Where a seizure is all there is, no baseline can show it. Only its shape can."""
    if period or model.standardisation.method == "global":  # the baseline is not the hour's own
        return []
    recording = samples.windows.recording
    names, rest = recording.names, recording.segments - seizures - samples.windows.excluded
    channels = range(0, len(names), -(-len(names) // _PROBED_CHANNELS))

    def ictal(hours: Iterable[int], count: int, bar: float) -> Iterator[tuple[int, str]]:
        times = {hour: rest.within(hour * HOUR, (hour + 1) * HOUR) for hour in hours}
        long = [hour for hour, own in times.items() if sum(b - a for a, b in own) >= _TICK]
        scores = samples.probes(channels, [times[hour] for hour in long], count, 0.25)
        for row, column in np.argwhere(scores[:, : len(channels)] > bar):
            yield long[row], names[channels[column]]

    glanced = [hour for hour in hours if hour % 2 == 0 or hour == samples.windows.hours[-1]]
    suspects = {hour + step for hour, _ in ictal(glanced, 1, 0) for step in (-1, 0, 1)}
    return [
        Fault(name, *times, "seizure-like", True)
        for hour, name in ictal(sorted(suspects), _LOOKS_AN_HOUR, _SEIZURE_LIKE)
        for times in rest.within(hour * HOUR, (hour + 1) * HOUR)
    ]


def broken_status(windows: Usable, seizures: Intervals) -> Iterator[Fault]:
    """Where it looked like status epilepticus, but the model found separate seizures instead."""
    for start, stop in windows.status:
        if len(seizures & Intervals(start, stop)) > 1:
            names = windows.recording.names
            yield from (Fault(name, start, stop, "seizure-like", True) for name in names)


def unfollowed_levels(windows: Usable, model: Model, period: Period | None) -> Iterator[Fault]:
    """Where a baseline that holds for a day, or for all time, has been left behind by the gain."""
    if not (period or model.standardisation.method == "robust"):
        return
    lasting = quantile_of_known(around(windows.sizes, TICKS_AN_HOUR), 0.5)
    lasting[np.isnan(windows.sizes)] = np.nan
    for day in windows.days:
        start, stop = model.standardisation.range(windows.recording.duration, day, period)
        source = slice(int(start // _TICK), math.ceil(stop / _TICK))
        usual = quantile_of_known(lasting[source].T, model.standardisation.quiet / 2)
        today = lasting[int(day * DAY // _TICK) : int((day + 1) * DAY // _TICK)]
        for name, away in zip(windows.recording.names, np.abs(today - usual).T, strict=True):
            runs = Intervals.where(away > math.log(_NEW_LEVEL))
            for first, end in runs[runs.durations >= TICKS_AN_HOUR]:
                yield Fault(
                    name, day * DAY + first * _TICK, day * DAY + end * _TICK, "new level", True
                )


def warn_of_baselines(recording: Recording, doubts: dict[int, str | None]) -> None:
    """One sentence for each doubt, with the dates of the days that have it."""
    included = included_time(recording)
    doubts = {
        day: own for day, own in doubts.items() if included.within(day * DAY, (day + 1) * DAY)
    }
    for doubt in dict.fromkeys(filter(None, doubts.values())):
        days = Intervals.of((d * DAY, (d + 1) * DAY) for d, own in doubts.items() if own == doubt)
        warn(
            f"{recording.subject}: the baseline {doubt}, so the counts for "
            f"{dates_of(recording, days)} may be wrong; give a longer recording, or name "
            "half an hour without seizures with --baseline."
        )
