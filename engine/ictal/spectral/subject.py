"""A subject's hours, read once in order, into its group of the store and its rows of each table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ictal.chronic.graph import Subject
from ictal.chronic.hour import DEAD
from ictal.errors import listed, warn
from ictal.intervals import DAY, HOUR, Floats
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.quality.mains import mains_of
from ictal.results.daily import hours
from ictal.results.events import clock_times
from ictal.spectral.hours import HourSpectra
from ictal.spectral.method import Segmenting
from ictal.spectral.options import Settings
from ictal.spectral.postictal import Postictal
from ictal.spectral.results import BAND_POWERS, PERIOD_POWERS, POSTICTAL, TIME_OF_DAY
from ictal.spectral.store import SubjectStore, ratio, squared
from ictal.study.strata import WHOLE, Stratum, least_seconds, on_the_clock
from ictal_kernels.backends import Backend


class SubjectRows(NamedTuple):
    tables: dict[str, pd.DataFrame]  # by file
    mains: float | None  # whose bins were left out
    hum: dict[float, np.ndarray]  # by frequency, its largest share of each band on any channel
    seconds: float  # used, on its average channel


@dataclass(frozen=True)
class Totals:
    """For each of some places, by channel: the segments' powers summed, and how many there were."""

    powers: np.ndarray  # (places, channels, bands + 1), the last being what they are relative to
    counts: np.ndarray
    seconds: np.ndarray

    @classmethod
    def of(cls, *shape: int) -> Totals:
        return cls(np.zeros(shape), np.zeros(shape[:2]), np.zeros(shape[:2]))

    def add(
        self, places: np.ndarray, cells: np.ndarray, powers: np.ndarray, hour: HourSpectra
    ) -> None:
        for total, own in zip(
            vars(self).values(), (powers, hour.counts, hour.seconds), strict=True
        ):
            np.add.at(total, places, own[cells])

    def table(self, recording: Recording, bands: Sequence[str], **places: Any) -> pd.DataFrame:
        """A row for each channel, place and band. `places` are the columns that describe one."""
        means = ratio(self.powers, self.counts).transpose(1, 0, 2)
        channel, place, band = np.indices(means[..., :-1].shape).reshape(3, -1)
        units = [squared(each.unit) for each in recording.channels]
        return pd.DataFrame(
            {
                "subject": recording.subject,
                "channel": _column(recording.names, channel),
                **{name: _column(values, place) for name, values in places.items()},
                "band": _column(bands, band),
                "power": means[..., :-1].astype(np.float32).ravel(),
                "relative_power": ratio(means[..., :-1], means[..., -1]).astype(np.float32).ravel(),
                "unit": _column(units, channel),
                "seconds_used": self.seconds[place, channel].round(3),
            }
        )


def _column(values: Any, which: np.ndarray) -> Any:
    return (values if isinstance(values, np.ndarray) else pd.array(values, dtype=str))[which]


@dataclass(frozen=True)
class Finish:
    """The last step of each subject's graph."""

    settings: Settings
    strata: Mapping[str, Sequence[Stratum]]
    groups: Mapping[str, Location]

    def __call__(self, subject: Subject, _: Backend) -> SubjectRows:
        recording, settings = subject.recording, self.settings
        grid, strata = Segmenting(recording.rate, settings.window), self.strata[recording.subject]
        mains = mains_of(recording, settings.mains, {})["frequency"]
        weights = grid.band_weights(settings.edges, mains)
        edges = row_edges(recording, subject.hour_starts, settings.every)
        periods = [n for n, each in enumerate(strata) if each.phase == WHOLE.name]
        on_clock = on_the_clock(recording, [(at, at + HOUR) for at in range(0, DAY, HOUR)])
        clock = np.zeros(len(subject.hour_starts), np.intp)  # what it shows in each hour
        for shows, times in enumerate(on_clock):
            clock[times.index(subject.hour_starts + HOUR / 2) >= 0] = shows

        shape = len(recording.names), weights.shape[1]
        rows, by_stratum = Totals.of(len(edges) - 1, *shape), Totals.of(len(strata), *shape)
        by_clock = Totals.of(len(periods) * 24, *shape)
        spectra = np.zeros((len(strata) + 1, shape[0], len(weights)))  # the last is of all time
        store = SubjectStore(self.groups[recording.subject], recording, grid, edges)
        postictal = Postictal(subject, grid)
        for number, start, hour in _hours(subject):
            powers, cells = hour.sums @ weights, np.arange(len(hour.spans))
            row = edges.searchsorted(hour.spans.mean(axis=1)) - 1
            rows.add(row, cells, powers, hour)
            store.add(row, hour.sums, hour.counts)
            member = np.ones((len(strata) + 1, len(cells)), bool)
            for flags, stratum in zip(member, strata, strict=False):
                flags[:] = grid.inside(hour.spans[:, 0], stratum.times, hour.spans[:, 1])
            for total, flags in zip(spectra, member, strict=True):
                total += hour.sums[flags].sum(axis=0)
            places, cells = np.nonzero(member[:-1])
            by_stratum.add(places, cells, powers, hour)
            period, cells = np.nonzero(member[periods])
            by_clock.add(24 * period + clock[number], cells, powers, hour)
            postictal.add((hour.starts + grid.length / 2) / grid.rate, hour.postictal, start + HOUR)

        by_stratum.counts[by_stratum.seconds < least_seconds(recording)] = 0
        seizures, course = postictal.finish()
        store.finish(rows.seconds, strata, ratio(spectra[:-1], by_stratum.counts))
        store.for_report(course)
        _warn_of_unused(subject, rows.seconds.sum(axis=0))

        bands, time = list(settings.bands), edges[:-1].round(6) + 0.0
        starts = clock_times(recording, time)
        period_of, phase_of = ([getattr(s, name) for s in strata] for name in ("period", "phase"))
        daily = {"period": [period_of[n] for n in periods for _ in range(24)]}
        daily_table = by_clock.table(
            recording, bands, **daily, hour=np.tile(range(24), len(periods))
        )
        tables = {
            BAND_POWERS: rows.table(recording, bands, time=time, start_time=starts),
            PERIOD_POWERS: _of_study(
                recording, by_stratum.table(recording, bands, period=period_of, phase=phase_of)
            ),
            TIME_OF_DAY: _of_study(recording, daily_table if recording.start else daily_table[:0]),
            POSTICTAL: seizures,
        }
        hum = {hz: grid.hum_shares(spectra[-1], settings.edges, hz) for hz in (50.0, 60.0)}
        return SubjectRows(tables, mains, hum, float(rows.seconds.sum(axis=0).mean()))


def row_edges(recording: Recording, hour_starts: Floats, every: int) -> Floats:
    """From the row in which the recording begins to the one in which it ends."""
    if every <= HOUR:
        edges = hour_starts[0] + np.arange(0, HOUR * len(hour_starts) + 1, every, dtype=float)
    else:  # by the lab's clock, so that rows keep to the day when the clocks change
        edges = hour_starts[0] + HOUR * np.arange(-26.0, len(hour_starts) + 26)
        if start := recording.start:
            day = start.replace(hour=0, minute=0, second=0, microsecond=0)
            day += timedelta(seconds=recording.design.day_start)
            shown = [(recording.clock_at(t + 1) - day).total_seconds() for t in edges.tolist()]
        row = np.maximum.accumulate(np.floor_divide(shown if start else edges, every))
        edges = edges[1:][np.diff(row) > 0]
    first, last = edges.searchsorted([1e-6, recording.duration - 1e-6])
    return edges[first - 1 : last + 1]


def _hours(subject: Subject) -> Iterator[tuple[int, float, HourSpectra]]:
    for start, parts in groupby(subject.parts(), lambda part: part.start):
        number = round((start - subject.plan.origin) / HOUR)
        yield number, start, HourSpectra.joined([part.values for part in parts])


def _of_study(recording: Recording, table: pd.DataFrame) -> pd.DataFrame:
    table.insert(1, "group", pd.Series(recording.group, table.index, str))
    return table.assign(hours_used=hours(table.pop("seconds_used").to_numpy()))


def _warn_of_unused(subject: Subject, seconds: np.ndarray) -> None:
    """A test signal, or muscle, may be taken for a dead lead."""
    lost = {f.channel for f in subject.faults if f.problem in (DEAD, "clipping") and not f.scored}
    names = np.compress(seconds == 0, subject.recording.names).tolist()
    if unused := [name for name in names if name in lost]:
        warn(
            f"{subject.recording.subject}: the powers of {listed(unused, 4)} are empty; if that "
            "signal is wanted as it is, give --keep-artifacts."
        )
