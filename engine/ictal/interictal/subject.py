"""A subject's hours together: its list of spikes, their rates and their mean waveforms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
import pandas as pd

from ictal.chronic.graph import Subject
from ictal.errors import listed, warn
from ictal.interictal.hours import COLUMNS, LOOPS, POLARITIES, TRAIN
from ictal.interictal.method import across_channels, close_up_rate
from ictal.interictal.results import (
    CHANNEL_RATES,
    HOURLY,
    PERIOD_RATES,
    SPIKES,
    TIME_OF_DAY,
    WAVEFORMS,
)
from ictal.intervals import DAY, HOUR, Floats, Intervals
from ictal.io.recording import Recording
from ictal.results.daily import hours
from ictal.results.events import CHANNEL_SEPARATOR, clock_times
from ictal.results.quality import times_of
from ictal.study.strata import WHOLE, Stratum, least_seconds, on_the_clock
from ictal_kernels.backends import Backend

#: A share of an animal's time that is worth a warning, and the spikes that show a main channel.
_NOTABLE, _MANY = 0.1, 20


@dataclass(frozen=True)
class Finish:
    """The last step of each subject's graph. It gives the subject's rows, by table."""

    strata: Mapping[str, Sequence[Stratum]]

    def __call__(self, subject: Subject, _: Backend) -> dict[str, pd.DataFrame]:
        recording, strata = subject.recording, self.strata[subject.recording.subject]
        _leave_out_trains(subject)
        by_channel = list(subject.scored().values())
        scored = reduce(or_, by_channel)
        seen, waves = _gathered(subject, by_channel)
        spikes = _spike_rows(recording, seen)
        periods = {each.period: scored & each.times for each in strata if each.phase == WHOLE.name}
        _warn_of_lost_focus(recording, spikes, by_channel, periods)

        time, starts = spikes["time"].to_numpy(), subject.hour_starts
        seconds = scored.overlap(starts, starts + HOUR)
        channels = sum(each.overlap(starts, starts + HOUR) for each in by_channel)
        hourly = {"time": starts.round(6) + 0.0, "start_time": clock_times(recording, starts)}
        hourly |= _rates(np.diff(time.searchsorted([*starts, np.inf])), seconds)
        hourly["channels_scored"] = (channels / np.where(seconds > 0, seconds, np.nan)).round(2)

        def table(
            names: list[str], places: list[Any], counts: list[tuple[int, float]]
        ) -> pd.DataFrame:
            whose = {"subject": recording.subject, "group": recording.group}
            rows = pd.DataFrame(
                [(*whose.values(), *each) for each in places], columns=[*whose, *names]
            )
            spikes, seconds = np.reshape(counts, (-1, 2)).T
            rows = rows.assign(**_rates(spikes, seconds))
            rates = rows["spikes_per_hour"].where(seconds >= least_seconds(recording))
            return rows.assign(spikes_per_hour=rates)

        places = [(each.period, each.phase) for each in strata]
        own = [seen["time"][seen["channel"] == c] for c in range(len(by_channel))]
        day = [(at, at + HOUR) for at in range(0, DAY, HOUR)] if recording.start else []
        clock = list(on_the_clock(recording, day))
        return {
            SPIKES: spikes.round({"time": 4}),
            HOURLY: pd.DataFrame({"subject": recording.subject, **hourly}),
            PERIOD_RATES: table(
                ["period", "phase"], places, [_count(time, scored & each.times) for each in strata]
            ),
            CHANNEL_RATES: table(
                ["channel", "period", "phase"],
                [(name, *place) for name in recording.names for place in places],
                [
                    _count(times, usable & each.times)
                    for times, usable in zip(own, by_channel, strict=True)
                    for each in strata
                ],
            ),
            TIME_OF_DAY: table(
                ["period", "hour"],
                [(name, hour) for name in periods for hour in range(len(clock))],
                [_count(time, times & hour) for times in periods.values() for hour in clock],
            ),
            WAVEFORMS: _waveforms(recording, waves),
        }


def _leave_out_trains(subject: Subject) -> None:
    """A seizure on one channel is the whole animal's."""
    recording, own = subject.recording, defaultdict(list)
    for fault in subject.faults:
        if fault.problem == TRAIN:
            own[fault.channel].append(fault)
    trains = {name: times_of(faults) - subject.seizures for name, faults in own.items()}
    together = reduce(or_, trains.values(), Intervals())
    subject.leave_out(together, TRAIN)
    if (share := together.total / recording.segments.total) > _NOTABLE:
        worst = max(trains, key=lambda name: trains[name].total)
        warn(
            f"{recording.subject}: trains of spikes fill {share:.0%} of the recording, most of all "
            f"on {worst}, and no channel was scored in them; if that lead has a heartbeat or "
            "sharp theta and not seizures, leave it out with --channels or --exclude."
        )


def _gathered(
    subject: Subject, scored: Sequence[Intervals]
) -> tuple[dict[str, np.ndarray], dict[int, np.ndarray]]:
    """Every channel's spikes in its scored time, in order of time; and its waveforms' sums."""
    columns, waves = defaultdict(list), dict[int, Any]()
    for part in subject.parts():
        for n, channel in enumerate(part.channels):
            for name in COLUMNS:
                columns[name].append(part.values[name][n])
            columns["channel"].append(np.full(len(part.values["time"][n]), channel))
            waves[channel] = waves.get(channel, 0) + part.values["waves"][n]
    seen = {name: np.concatenate(parts) for name, parts in columns.items()}
    kept = np.zeros(len(seen["time"]), bool)
    for channel, times in enumerate(scored):
        own = seen["channel"] == channel
        kept[own] = times.index(seen["time"][own]) >= 0
    order = np.flatnonzero(kept)[np.argsort(seen["time"][kept], kind="stable")]
    return {name: values[order] for name, values in seen.items()}, waves


def _spike_rows(recording: Recording, seen: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The rows of spikes.csv."""
    chosen, owner = across_channels(seen["time"], seen["size"], LOOPS)
    time, channel = seen["time"][chosen], seen["channel"][chosen]
    on = np.zeros((len(time), len(recording.names)), bool)
    on[owner, seen["channel"]] = True
    packed = np.packbits(on, axis=1)
    _, firsts, which = np.unique(
        packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    sets = [CHANNEL_SEPARATOR.join(np.compress(on[row], recording.names)) for row in firsts]
    return pd.DataFrame(
        {
            "subject": recording.subject,
            "channel": pd.array(recording.names, dtype=str)[channel],
            "time": time,
            "start_time": clock_times(recording, time),
            "amplitude": seen["amplitude"][chosen],
            "unit": pd.array([each.unit for each in recording.channels], dtype=str)[channel],
            "width_ms": (1000 * seen["width"][chosen].astype(np.float64)).round(1),
            "size": seen["size"][chosen].astype(np.float64).round(1),
            "channels": pd.array(sets, dtype=str)[which],
        }
    )


def _count(times: Floats, within: Intervals) -> tuple[int, float]:
    """Of times that are in order; and the seconds."""
    return (
        times.searchsorted(within.stops) - times.searchsorted(within.starts)
    ).sum(), within.total


def _rates(counts: np.ndarray, seconds: Floats) -> dict[str, Any]:
    """Where nothing was scored, there is no count either."""
    counts = np.where(seconds > 1e-3, counts, np.nan)
    return {
        "spikes": pd.array(counts, dtype="Int64"),
        "hours_scored": hours(seconds),
        "spikes_per_hour": (counts * HOUR / np.maximum(seconds, 1e-3)).round(3),
    }


def _waveforms(recording: Recording, sums: Mapping[int, np.ndarray]) -> pd.DataFrame:
    """A channel's spikes of one polarity are averaged, since the two would cancel."""
    counts, totals, squares = np.stack(list(sums.values())).transpose(2, 0, 1, 3)
    channel, polarity, sample = found = np.nonzero(counts)
    mean = totals[found] / counts[found]
    lags = (sample - counts.shape[-1] // 2) / close_up_rate(recording.rate)
    return pd.DataFrame(
        {
            "subject": recording.subject,
            "channel": pd.array(recording.names, dtype=str)[channel],
            "polarity": pd.array(POLARITIES, dtype=str)[polarity],
            "spikes": counts[found].astype(np.int64),
            "time": lags.round(6),
            "mean": mean.astype(np.float32),
            "sd": np.sqrt(
                np.maximum(squares[found] / counts[found] - mean**2, 0), dtype=np.float32
            ),
            "unit": pd.array([each.unit for each in recording.channels], dtype=str)[channel],
        }
    )


def _warn_of_lost_focus(
    recording: Recording,
    spikes: pd.DataFrame,
    by_channel: Sequence[Intervals],
    periods: Mapping[str, Intervals],
) -> None:
    """The animal seems to fall quiet when the lead that has its spikes dies.

    `periods` has the animal's scored time in each.
    """
    counts = spikes["channel"].value_counts()
    for name, own in zip(recording.names, by_channel, strict=True):
        if counts.get(name, 0) < max(_MANY, _count(spikes["time"].to_numpy(), own)[0] / 2):
            continue
        shares = {
            each: (times - own).total / times.total for each, times in periods.items() if times
        }
        if notable := [each for each, share in shares.items() if share > _NOTABLE]:
            when = "" if notable == [WHOLE.name] else f" in {listed(notable, 4)}"
            warn(
                f"{recording.subject}: most spikes are on {name}, which was not scored in up to "
                f"{max(shares.values()):.0%} of the animal's scored time{when}, so the rates are "
                f"too low; use its rows of {CHANNEL_RATES}, or give only it as --channels."
            )
