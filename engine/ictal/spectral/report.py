"""The report's sections, from the folder alone. Their size does not grow with the study's."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from ictal.errors import warn
from ictal.io.locations import Location
from ictal.reporting.sections import Picture, ReportSection, ReportTable
from ictal.reporting.study_figures import LEAST_MINUTES, group_names
from ictal.reporting.style import COLOURS
from ictal.results.folder import Results
from ictal.spectral import figures
from ictal.spectral.alike import ALIKE, with_sites
from ictal.spectral.method import Segmenting
from ictal.spectral.options import in_hertz
from ictal.spectral.parameters import SUPPRESSED_HZ
from ictal.spectral.postictal import lag_edges
from ictal.spectral.results import GROUP_POWERS, PERIOD_POWERS, POSTICTAL, STORE, TIME_OF_DAY
from ictal.spectral.store import Spectrogram, read_array, read_spectrogram
from ictal.study.outcomes import kaplan_meier_median
from ictal.study.strata import WHOLE

#: The most that are drawn.
_KINDS, _PERIODS, _BANDS, _STRIPS, _STRIPS_A_FIGURE = 4, 8, 6, 96, 16
_LOWEST_HZ, _HIGHEST_HZ = 0.5, 250.0
_MEANS = "Lines are the means of animals, with their standard errors."
_LENGTH = "Median length (s)"
_HEADINGS = {
    "power_sem": "Its standard error",
    "relative_power_sem": "Its standard error",
    "subjects": "Animals",
}


def sections(results: Results) -> list[ReportSection]:
    page = _Page(results)
    if not page.groups:
        warn(f"{results.location} has lost its {STORE}, so the report lacks figures; restore it.")
    parts = [page.by_group(), page.spectrograms(), page.time_of_day(), page.around_seizures()]
    return [section for section in parts if section]


class _Page:
    def __init__(self, results: Results) -> None:
        self.results, self.window = results, results.record["parameters"]["window"]
        self.recordings = {each.subject: each for each in results.recordings}
        stored = results.store(STORE).get("subjects", {})
        self.groups: dict[str, Location] = {
            s: results.location / STORE / n for s, n in stored.items()
        }
        names = group_names(pd.Series({s: each.group for s, each in self.recordings.items()}))
        self.group_of: dict[str, str] = names.to_dict()
        self.colours = dict(zip(names.unique(), cycle(COLOURS.values())))

    @cached_property
    def periods(self) -> pd.DataFrame:
        """A row for each subject, channel, period and phase."""
        keys = ["subject", "channel", "period", "phase"]
        return with_sites(
            self.results.table(PERIOD_POWERS).drop_duplicates(keys), self.results.recordings
        )

    @cached_property
    def kinds(self) -> list[tuple[Any, ...]]:
        """The channels that may be averaged, with those of most animals and hours first."""
        kinds = self.periods[self.periods.hours_used > 0].groupby(ALIKE, sort=False)
        sizes = kinds.agg(animals=("subject", "nunique"), hours=("hours_used", "sum"))
        sizes["hours"] = (sizes.hours / sizes.hours.max()).round(1)  # the first wins a near tie
        return list(sizes.sort_values(["animals", "hours"], ascending=False, kind="stable").index)

    def _drawn(self, table: pd.DataFrame) -> Iterator[tuple[int, str, pd.DataFrame]]:
        """For the kinds that are drawn: a number, a name, and the table's rows."""
        for number, kind in enumerate(self.kinds[:_KINDS], 1):
            rows = table[(table[ALIKE] == list(kind)).all(axis=1)]
            rows = rows[rows.period.isin(rows.period.unique()[:_PERIODS])]
            if len(rows):
                yield number, kind[0], rows

    def _picture(self, name: str, figure: Any, caption: str) -> Picture:
        return Picture.drawn(self.results.location, name, figure, caption)

    def by_group(self) -> ReportSection:
        text = "Each animal counts once, and its channels are kept apart."
        if len(self.kinds) > _KINDS or self.periods.period.nunique() > _PERIODS:
            text += f" The figures show at most {_KINDS} channels and {_PERIODS} periods."
        section = ReportSection("Spectra by group and period", text)
        for number, name, rows in self._drawn(self.periods) if self.groups else []:
            if (rows.hours_used > 0).any():
                figure = figures.spectra_figure(
                    *self._spectra(rows), rows.unit.iloc[0], self.colours
                )
                section.pictures.append(
                    self._picture(f"spectra-{number}", figure, f"{name}. {_MEANS}")
                )
        means = self.results.table(GROUP_POWERS)
        means = means[means.phase == WHOLE.name].drop(columns="phase")
        means["unit"] = means.unit.str.replace("^2", "²")
        blank = [name for name in ("group", "period") if means[name].nunique() < 2]
        caption = f"Band powers; {GROUP_POWERS} also has any light and dark phases."
        means.insert(len(means.columns) - 3, "power_sem", means.pop("power_sem"))
        section.tables.append(ReportTable.of(means.drop(columns=blank), caption, _HEADINGS))
        return section

    def _spectra(self, rows: pd.DataFrame) -> tuple[np.ndarray, dict[str, Any]]:
        """One kind's frequencies, and its densities by period and group."""
        grids = {s: Segmenting(self.recordings[s].rate, self.window) for s in rows.subject.unique()}
        hertz = min(grids.values(), key=lambda grid: grid.rate).frequencies[1:-1]
        hertz = hertz[(hertz >= _LOWEST_HZ) & (hertz <= _HIGHEST_HZ)]
        found: dict[str, Any] = {name: defaultdict(list) for name in rows.period.unique()}
        for subject, grid in grids.items():
            own = rows[(rows.subject == subject) & (rows.phase == WHOLE.name)]
            channel = self.recordings[subject].names.index(own.channel.iloc[0])
            order = self.periods[self.periods.subject == subject].period.unique().tolist()
            means = read_array(self.groups[subject] / "mean_density")[:, 0, channel]
            for period in own.period[own.hours_used > 0]:
                density = np.interp(hertz, grid.frequencies, means[order.index(period)])
                found[period][self.group_of[subject]].append(density)
        return hertz, found

    def _best_channels(self, subject: str, count: int) -> list[int]:
        """Those with the most time used."""
        seconds = read_array(self.groups[subject] / "seconds_used").sum(axis=0)
        share = np.round(seconds / max(seconds.max(), 1), 1)  # so that the first wins a near tie
        return sorted(np.argsort(-share, kind="stable")[:count].tolist())

    def spectrograms(self) -> ReportSection | None:
        if not self.groups:
            return None
        subjects = sorted(self.groups, key=lambda s: [*self.colours].index(self.group_of[s]))
        strips: list[tuple[str, Spectrogram]] = []
        for subject in subjects[:_STRIPS]:
            whole, recording = read_spectrogram(self.groups[subject]), self.recordings[subject]
            whole = whole._replace(times=whole.times.clip(0, recording.duration))
            for c in self._best_channels(subject, max(_STRIPS_A_FIGURE // len(subjects), 1)):
                group = f" ({recording.group})" if recording.group else ""
                label = f"{subject} {recording.names[c]}{group}"
                strips.append((label, whole._replace(density=whole.density[:, c].copy())))
        text = (
            "Colour is power against the straight line, on logarithmic axes, that fits that "
            "channel's median spectrum. So peaks and changes show, but animals cannot be compared."
        )
        if len(strips) < sum(len(each.names) for each in self.recordings.values()):
            text += f" Up to {_STRIPS} animals are shown, each by the channels that were most used."
        section = ReportSection("Spectrograms", text)
        length = max(each.duration for each in self.recordings.values())
        for number, first in enumerate(range(0, len(strips), _STRIPS_A_FIGURE), 1):
            figure = figures.spectrogram_figure(dict(strips[first:][:_STRIPS_A_FIGURE]), length)
            caption = "Each animal's whole recording, no finer than the rows of the tables."
            section.pictures.append(self._picture(f"spectrograms-{number}", figure, caption))
        return section

    def time_of_day(self) -> ReportSection:
        section, table = ReportSection("Time of day"), self.results.table(TIME_OF_DAY)
        if not len(table):
            section.text = "No recording has a clock time and a period, so there is no profile."
            return section
        section.text = (
            f"Each hour of the clock is a percentage of that animal's mean hour, if it has "
            f"{LEAST_MINUTES} minutes or more. {TIME_OF_DAY} has the powers."
        )
        lights = next(iter(self.recordings.values())).design.lights
        for number, name, rows in self._drawn(with_sites(table, self.results.recordings)):
            power = rows.power.where(rows.hours_used >= LEAST_MINUTES / 60)
            mean = power.groupby([rows.subject, rows.band]).transform("mean")
            rows = rows.assign(percent=100 * power / mean, group=rows.subject.map(self.group_of))
            rows = rows[rows.band.isin(rows.band[power.notna()].unique()[:_BANDS])]
            if rows.hour[rows.percent.notna()].nunique() > 1:
                figure = figures.time_of_day_figure(rows, lights, self.colours)
                caption = f"{name}. {_MEANS}"
                section.pictures.append(self._picture(f"time-of-day-{number}", figure, caption))
        if not section.pictures:
            section.text = f"Too little of the day was recorded for a profile; see {TIME_OF_DAY}."
        return section

    def around_seizures(self) -> ReportSection:
        section = ReportSection("Power around seizures")
        if not self.results.holds(POSTICTAL):
            section.text = (
                "No seizures were given, so any that occurred are in the powers above. Give the "
                "results of ictal score, or labels, to leave them out and to measure suppression."
            )
            return section
        table = self.results.table(POSTICTAL)
        if not len(table):
            section.text = "The recordings have no known seizure."
            return section
        section.text = (
            f"This is the power in {in_hertz(SUPPRESSED_HZ)}, which sleep changes least. The "
            "baseline is the quietest minutes of the hour before each seizure, so that waking does "
            "not pass for suppression. Suppression lasts until the power regains half of it, so a "
            "shallower dip has a length of 0. A censored length is only a lower limit."
        )
        lags, animals = lag_edges(self.window), _by_animal(table)
        sites = with_sites(animals, self.results.recordings).site
        for number, name, rows in self._drawn(self.periods) if self.groups else []:
            courses = defaultdict(list)
            for subject, channel in rows[["subject", "channel"]].drop_duplicates().to_numpy():
                own = read_array(self.groups[subject] / "report/around_seizures")
                if np.isfinite(own := own[:, self.recordings[subject].names.index(channel)]).any():
                    courses[self.group_of[subject]].append(own)
            if courses:
                lengths = animals[_LENGTH][sites == name].groupby(
                    animals.subject.map(self.group_of)
                )
                figure = figures.seizure_figure(lags, courses, lengths.median(), self.colours)
                caption = f"{name}. {_MEANS} Thin ones are the animals."
                section.pictures.append(self._picture(f"seizures-{number}", figure, caption))
        caption = (
            f"Suppression by animal; {POSTICTAL} has each seizure's. The median length is Kaplan "
            "and Meier's, and is empty where too many were censored."
        )
        section.tables = [ReportTable.of(animals, caption)]
        return section


def _by_animal(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (subject, channel), own in table.groupby(["subject", "channel"], sort=False):
        known = own.dropna(subset="suppression_seconds")
        lengths = known.suppression_seconds.to_numpy(float), known.censored.to_numpy(bool)
        rows.append(
            {
                "subject": subject,
                "channel": channel,
                "seizures": len(own),
                "censored": int(own.censored.sum()),
                "Median depth (dB)": own.depth_db.dropna().median(),
                _LENGTH: kaplan_meier_median(*lengths),
            }
        )
    return pd.DataFrame(rows)
