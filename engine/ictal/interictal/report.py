"""The report's sections, from the folder's small tables alone."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from ictal.interictal.hours import POLARITIES
from ictal.interictal.results import (
    CHANNEL_RATES,
    GROUP_RATES,
    HOURLY,
    PERIOD_RATES,
    TIME_OF_DAY,
    WAVEFORMS,
)
from ictal.intervals import HOUR
from ictal.reporting.numbers import shown
from ictal.reporting.sections import Picture, ReportSection, ReportTable
from ictal.reporting.study_figures import (
    LEAST_MINUTES,
    rates_figure,
    time_of_day_figure,
)
from ictal.reporting.style import (
    COLOURS,
    HATCHED,
    TITLE_POINTS,
    add_key,
    fitted,
    new_figure,
    plain,
    time_unit,
)
from ictal.results.folder import Results
from ictal.study.strata import WHOLE

#: The most that are drawn.
_PERIODS, _WAVEFORMS, _WAVEFORMS_A_FIGURE, _COLUMNS = 12, 96, 24, 360
_RARE = 0.1  # a polarity with this share of the other's spikes is not drawn
_RATE = "Spikes a scored hour"
_HEADINGS = {
    "subjects": "Animals",
    "spikes_per_hour": _RATE,
    "spikes_per_hour_sem": "Its standard error",
}


def sections(results: Results) -> list[ReportSection]:
    several = any(len(recording.names) > 1 for recording in results.recordings)
    parts = [_rates, _waveforms, _hours, *([_channels] if several else [])]
    return [each(results) for each in parts]


def _rates(results: Results) -> ReportSection:
    text = "Rates are over scored time only, and each animal counts once in its group's mean."
    if "seizures_left_out" not in results.record["summary"]:
        text += (
            " No seizures were given, so only dense trains of spikes were left out. Give the "
            "results of ictal score, or labels, to be sure that no seizure's spikes are counted."
        )
    section, periods = ReportSection("Rates", text), results.table(PERIOD_RATES)
    whole = periods[periods.phase == WHOLE.name]
    if whole.spikes_per_hour.notna().any():
        drawn = whole[whole.period.isin(whole.period.unique()[:_PERIODS])]
        drawn = drawn.assign(order=drawn.groupby("subject").cumcount())
        caption = "Each point is an animal. Black marks are means, with their standard errors."
        figure = rates_figure(drawn, "spikes_per_hour", _RATE)
        section.pictures.append(Picture.drawn(results.location, "rates", figure, caption))
    section.tables = [
        _table(results.table(GROUP_RATES), f"The means of animals ({GROUP_RATES})."),
        _table(whole, f"Each animal; {PERIOD_RATES} also has any light and dark phases."),
    ]
    return section


def _waveforms(results: Results) -> ReportSection:
    section, waves = ReportSection("Mean waveforms"), results.table(WAVEFORMS)
    if not len(waves):
        section.text = "No spike was found."
        return section
    section.text = (
        "Check that these look like your animals' spikes. Each animal is shown by its channel "
        f"with the most, without a rare polarity. {WAVEFORMS} has them all."
    )
    counts = waves[waves.time == 0].groupby(["subject", "channel"], sort=False).spikes.sum()
    by_channel = waves.groupby(["subject", "channel"])
    best = counts.groupby("subject", sort=False).idxmax().tolist()[:_WAVEFORMS]
    for number, first in enumerate(range(0, len(best), _WAVEFORMS_A_FIGURE), 1):
        panels = [by_channel.get_group(each) for each in best[first:][:_WAVEFORMS_A_FIGURE]]
        caption = (
            "The mean and standard deviation of the spikes of each polarity, and their number."
        )
        figure = waveforms_figure(panels)
        section.pictures.append(
            Picture.drawn(results.location, f"waveforms-{number}", figure, caption)
        )
    return section


def _hours(results: Results) -> ReportSection:
    section, folder = ReportSection("Hour by hour"), results.location
    caption = f"Each animal's rate over the study ({HOURLY})."
    figure = hourly_figure(results.table(HOURLY))
    section.pictures.append(Picture.drawn(folder, "hourly", figure, caption))
    clock = results.table(TIME_OF_DAY)
    if (clock.hours_scored >= LEAST_MINUTES / 60).any():
        names, lights = list(clock.period.unique()[:_PERIODS]), results.recordings[0].design.lights
        figure = time_of_day_figure(clock, names, lights, "spikes")
        caption = f"The means of animals, with their standard errors ({TIME_OF_DAY})."
        section.pictures.append(Picture.drawn(folder, "time-of-day", figure, caption))
    return section


def _channels(results: Results) -> ReportSection:
    table = results.table(CHANNEL_RATES)
    text = (
        "Here a spike counts on every channel that saw it. Use these rates if a lead was lost, "
        "since an animal is scored for as long as any of its channels is."
    )
    caption = f"Each channel, over its own scored time ({CHANNEL_RATES})."
    return ReportSection("By channel", text, [_table(table[table.phase == WHOLE.name], caption)])


def _table(table: pd.DataFrame, caption: str) -> ReportTable:
    blank = [
        name for name in ("group", "period", "phase") if table[name].isin(["", WHOLE.name]).all()
    ]
    return ReportTable.of(table.drop(columns=blank), caption, _HEADINGS, {"spikes": _whole})


def _whole(count: float) -> str:
    return shown(count if math.isnan(count) else int(count))


def waveforms_figure(panels: list[pd.DataFrame]) -> Figure:
    """A panel for each of these channels' rows of waveforms.csv."""
    columns = min(max(len(panels), 2), 4)
    rows = math.ceil(len(panels) / columns)
    names = (f"{own.subject.iloc[0]} {own.channel.iloc[0]}" for own in panels)
    titles = fitted(names, 9 / columns - 0.8, TITLE_POINTS)
    figure = new_figure(9, 0.3 + rows * (1.7 + titles.height))
    for place, (own, title) in enumerate(zip(panels, titles.texts, strict=True), 1):
        axes, most = figure.add_subplot(rows, columns, place), own.spikes.max()
        for polarity, colour in zip(POLARITIES, (COLOURS["blue"], COLOURS["red"]), strict=True):
            if len(wave := own[(own.polarity == polarity) & (own.spikes > _RARE * most)]):
                ms, low, high = 1000 * wave.time, wave["mean"] - wave.sd, wave["mean"] + wave.sd
                axes.plot(ms, wave["mean"], color=colour, label=f"{wave.spikes.iloc[0]:,}")
                axes.fill_between(ms, low, high, color=colour, alpha=0.15, lw=0)
        axes.legend(fontsize=8, handlelength=1, borderpad=0)
        axes.set(title=title, ylabel=plain(own.unit.iloc[0]) or "No unit")
        axes.margins(x=0)
    figure.supxlabel("Time from the peak (ms)", size=9)
    return figure


def hourly_figure(hourly: pd.DataFrame) -> Figure:
    """A strip for each animal. Over months, a column pools several hours."""
    length = hourly.time.max() + HOUR
    (unit, word), pooled = time_unit(length), math.ceil(length / HOUR / _COLUMNS)
    strips = []
    for _, own in hourly.groupby("subject", sort=False):
        sums = own.groupby(np.arange(len(own)) // pooled)[["spikes", "hours_scored"]].sum()
        rates = sums.spikes / sums.hours_scored.where(sums.hours_scored >= LEAST_MINUTES / 60)
        strips.append((own.time.iloc[0], rates.to_numpy(float)))
    labels = fitted(hourly.subject.unique(), 2.2)
    figure = new_figure(9, 1.1 + len(strips) * max(0.2, 1.1 * labels.height))
    axes = figure.add_subplot()
    scale = PowerNorm(0.5, 0, np.nanmax(np.concatenate([[1.0], *(own for _, own in strips)])))
    for row, (start, rates) in enumerate(strips):
        left, width = start / unit, len(rates) * pooled * HOUR / unit
        axes.add_patch(Rectangle((left, row - 0.42), width, 0.84, zorder=0, **HATCHED))
        image = axes.imshow(
            rates[None],
            colormaps["viridis"],
            scale,
            aspect="auto",
            interpolation="none",
            extent=(left, left + width, row + 0.42, row - 0.42),
            zorder=1,
        )
    axes.set_yticks(range(len(strips)), labels.texts)
    axes.set(xlim=(0, length / unit), ylim=(len(strips) - 0.5, -0.5))
    axes.set_xlabel(f"{word} from each animal's start")
    share = min(8 / len(strips), 1)
    figure.colorbar(image, label="Spikes a\nscored hour", pad=0.02, shrink=share, anchor=(0, 1))
    add_key(figure, {f"Under {LEAST_MINUTES} minutes scored": Patch(**HATCHED)})
    return figure
