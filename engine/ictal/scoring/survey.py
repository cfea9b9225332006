"""A subject's signal as a whole: its faults, any status epilepticus, and doubts of its baseline."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ictal.errors import warn
from ictal.execution.executor import Executor
from ictal.intervals import DAY, HOUR, Intervals
from ictal.results.blocks import block_key
from ictal.results.quality import Fault
from ictal.results.windows import Windows
from ictal.scoring.excerpts import Excerpt, Memos, Question, Unread, answer
from ictal.scoring.long_recordings import shape, status
from ictal.scoring.long_recordings.quality import PARAMETERS, TICKS_AN_HOUR
from ictal.scoring.long_recordings.sizes import around, quantile_of_known
from ictal.scoring.model import Model
from ictal.scoring.model_file import built_in_check
from ictal.scoring.probabilities import Period
from ictal.scoring.usable import Usable
from ictal_kernels.backends import Backend

_TICK = PARAMETERS.tick
_GLANCES, _LOOKS, _USUAL_TICKS = 2, 6, 4
#: An hour in which three quarters of this many looks have such log odds seems to be all seizure.
_LOOKS_AN_HOUR, _SEIZURE_LIKE = 9, 1.5
#: A channel has a new level if its median size over two hours is this many times off.
_NEW_LEVEL = 1.7
_MOST_CHANNELS = 4


class _Probe(NamedTuple):
    """A few windows, of whose log odds a quantile is wanted for each channel."""

    excerpts: list[Excerpt]
    quantile: float


def survey(
    subjects: Sequence[Windows], model: Model, memos: Sequence[Memos], executor: Executor
) -> list[Usable]:
    usable = [Usable.of(windows, model.white_is_signal) for windows in subjects]
    if model.shape_check and model.standardisation.method == "following":
        with executor.hushed():
            for windows, own in zip(usable, memos, strict=True):
                _find_status(windows, own, executor)
    return usable


def _find_status(windows: Usable, memos: Memos, executor: Executor) -> None:
    """Set `windows.status`, and list what may be status among its faults."""
    rise = status.rises(windows.sizes)
    for channel, runs in status.raised_runs(rise):
        sure, doubtful = (
            Intervals(ticks.starts * _TICK, ticks.stops * _TICK) & windows.recording.segments
            for ticks in _status_on(channel, runs, rise[:, channel], windows, memos, executor)
        )
        windows.status |= sure
        name = windows.recording.names[channel]
        windows.faults += [Fault(name, *times, "seizure-like", True) for times in doubtful]


def _status_on(
    channel: int,
    runs: Intervals,
    rise: np.ndarray,
    windows: Usable,
    memos: Memos,
    executor: Executor,
) -> tuple[Intervals, Intervals]:
    def look(ticks: Sequence[int], count: int) -> np.ndarray:
        """For each tick, the upper quartile of the log odds, and then the mean inputs."""
        times = (Intervals(tick * _TICK, (tick + 1) * _TICK) for tick in ticks)
        probes = [_probe(windows, [channel], time, count, 0.75) for time in times]
        found = _ask(probes, memos, executor, needed=True)
        return np.reshape(found, (len(ticks), 1 + len(shape.INPUTS)))

    def usual(tick: int) -> list[int]:
        """The ticks nearest to this rise that are not raised."""
        low = np.flatnonzero(np.isfinite(rise) & (rise < np.log(status.PARAMETERS.raised)))
        nearest = np.argsort(np.abs(low - runs.starts[runs.index(tick)]), kind="stable")
        return list(np.resize(low[nearest], _USUAL_TICKS).tolist())

    glances, glanced = np.full(len(rise), np.nan), status.glanced_at(runs)
    glances[glanced] = look(glanced, _GLANCES)[:, 0]
    ticks = status.suspects(runs, glances).tolist()
    looks = np.full((len(rise), 1 + len(shape.INPUTS)), np.nan)
    looks[ticks] = look(ticks, _LOOKS)
    before = look([low for tick in ticks for low in usual(tick)], _LOOKS)
    looks[ticks, 1:] -= before.reshape(len(ticks), _USUAL_TICKS, looks.shape[1]).mean(axis=1)[:, 1:]
    return status.ictal_ticks(runs, rise, looks[:, 0], looks[:, 1:])


def seizure_like_hours(
    windows: Usable, seizures: Intervals, memos: Memos, executor: Executor
) -> Iterator[Fault]:
    """Where a seizure is all there is, no baseline can show it. Only its shape can."""
    names, rest = windows.recording.names, windows.recording.segments - seizures
    channels = range(0, len(names), -(-len(names) // _MOST_CHANNELS))

    def ictal(hours: Iterable[int], count: int, bar: float) -> Iterator[tuple[int, str, Intervals]]:
        times = {hour: rest & Intervals(hour * HOUR, (hour + 1) * HOUR) for hour in hours}
        times = {hour: time for hour, time in times.items() if time.total >= _TICK}
        probes = [_probe(windows, channels, time, count, 0.25) for time in times.values()]
        for hour, scores in zip(times, _ask(probes, memos, executor), strict=True):
            high = (c for c, score in zip(channels, scores, strict=False) if score > bar)
            yield from ((hour, names[channel], times[hour]) for channel in high)

    with executor.hushed():
        glanced = [hour for hour in windows.hours if hour % 2 == 0 or hour == windows.hours[-1]]
        suspects = {hour + step for hour, *_ in ictal(glanced, 1, 0) for step in (-1, 0, 1)}
        for _, name, time in ictal(sorted(suspects), _LOOKS_AN_HOUR, _SEIZURE_LIKE):
            yield from (Fault(name, *times, "seizure-like", True) for times in time)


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
        start, stop = model.baseline_range(windows.recording.duration, day, period)
        source = slice(int(start // _TICK), math.ceil(stop / _TICK))
        usual = quantile_of_known(lasting[source].T, model.standardisation.quiet / 2)
        today = lasting[int(day * DAY // _TICK) : int((day + 1) * DAY // _TICK)]
        for name, away in zip(windows.recording.names, np.abs(today - usual).T, strict=True):
            runs = Intervals.where(away > math.log(_NEW_LEVEL))
            for first, end in runs[runs.durations >= TICKS_AN_HOUR]:
                yield Fault(
                    name, day * DAY + first * _TICK, day * DAY + end * _TICK, "new level", True
                )


def _probe(
    windows: Windows,
    channels: Sequence[int],
    time: Intervals,
    count: int,
    quantile: float,
) -> _Probe:
    """`count` windows, spread evenly over the part of `time` that was recorded."""
    recorded = time & windows.recording.segments
    elapsed = np.r_[0, np.cumsum(recorded.durations)]
    wanted = (np.arange(count) + 0.5) / count * elapsed[-1]
    piece = np.searchsorted(elapsed, wanted, side="right") - 1
    centres = recorded.starts[piece] + wanted - elapsed[piece]
    starts = np.maximum(centres - shape.WINDOW / 2, 0).tolist()
    return _Probe([Excerpt.of(windows, channels, t, t + shape.WINDOW) for t in starts], quantile)


def _ask(
    probes: Sequence[_Probe], memos: Memos, executor: Executor, needed: bool = False
) -> list[list[float]]:
    """By the built-in check, since a trained one may have been eased until it passes anything."""
    keys = (
        block_key([each.identity for each in excerpts], built_in_check().identity, quantile)
        for excerpts, quantile in probes
    )
    questions = [Question(p, key, memos.probes) for p, key in zip(probes, keys, strict=True)]
    found = answer(_look, questions, executor, "Baseline")
    unread = next((each for each in found if isinstance(each, Unread)), None)
    if unread and needed:
        subject = probes[0].excerpts[0].recording.subject
        warn(f"{subject}: status epilepticus could be missed, because {unread.cause}")
    return [[np.nan] * (1 + len(shape.INPUTS)) if isinstance(f, Unread) else f for f in found]


def _look(probe: _Probe, backend: Backend) -> list[float]:
    """Each channel's quantile, and then the mean inputs in standard units."""
    signals = np.stack([excerpt.read(backend) for excerpt in probe.excerpts])[
        ..., : shape.WINDOW * shape.RATE
    ]
    inputs = shape.describe(shape.band_limited(signals.reshape(-1, signals.shape[-1])))[0]
    log_odds = built_in_check().log_odds(inputs).reshape(signals.shape[:2])
    return (
        np.r_[
            np.quantile(log_odds, probe.quantile, axis=0),
            built_in_check().standard(inputs).mean(axis=0),
        ]
        .round(3)
        .tolist()
    )
