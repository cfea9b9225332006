"""The report's figures. Wherever there is a mean, it is of animals, with its standard error."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import FuncFormatter, NullFormatter

from ictal.intervals import Floats, Intervals
from ictal.reporting.study_figures import (
    first_column,
    own_label,
    panel_grid,
    shade_hours,
)
from ictal.reporting.style import (
    COLOURS,
    HATCHED,
    add_key,
    fitted,
    new_figure,
    plain,
    short_name,
    time_unit,
)
from ictal.spectral.parameters import SUPPRESSION
from ictal.spectral.store import Spectrogram

#: Each group's colour, by its name.
Colours = Mapping[str, str]
_DECIBELS = np.arange(-12, 13, 1.5)
_PLAINLY = FuncFormatter(lambda value, _: f"{value:g}")


def spectrogram_figure(strips: Mapping[str, Spectrogram], length: float) -> Figure:
    """A strip for each of these channels, whose `density` is (columns, frequencies)."""
    unit, word = time_unit(length)
    labels = fitted(strips, 1.5, 8)
    height = max(min(6 / len(strips), 1.5), 0.55, labels.height + 0.1)
    figure = new_figure(9, 0.9 + len(strips) * height)
    grid = figure.subplots(len(strips), sharex=True, squeeze=False).ravel()
    scale = BoundaryNorm(_DECIBELS, 256, extend="both")
    for axes, label, strip in zip(grid, labels.texts, strips.values(), strict=True):
        axes.add_patch(Rectangle((0, 0), 1, 1, transform=axes.transAxes, zorder=0, **HATCHED))
        times = strip.times / unit
        look: dict[str, Any] = {"cmap": colormaps["RdBu_r"], "norm": scale, "rasterized": True}
        mesh = axes.pcolormesh(times, strip.hertz, _over_trend(strip).T, **look)
        axes.set(yscale="log", xlim=(0, length / unit))
        ticks = (1, 3, 10, 30, 100) if height > 0.9 else (1, 10, 100)
        axes.set_yticks([hz for hz in ticks if strip.hertz[0] <= hz <= strip.hertz[-1]])
        axes.yaxis.set(major_formatter=_PLAINLY, minor_formatter=NullFormatter())
        axes.tick_params(axis="y", labelsize=7)
        axes.set_ylabel(label, rotation=0, ha="right", va="center", size=8)
    grid[0].set_title("Frequency (Hz)", size=8)
    grid[-1].set_xlabel(f"{word} from each animal's start")
    shrink = min(2.5 / (len(strips) * height), 1)
    figure.colorbar(mesh, ax=grid, label="dB over trend", shrink=shrink, pad=0.015)
    add_key(figure, {"Nothing usable": Patch(**HATCHED)})
    return figure


def _over_trend(strip: Spectrogram) -> np.ndarray:
    """In dB over the power law that fits its median spectrum, so that no unit enters."""
    decibels = 10 * np.log10(np.where(strip.density > 0, strip.density, np.nan))
    if not (known := np.isfinite(decibels).all(axis=1)).any():
        return decibels
    middles = np.log(strip.hertz[1:] * strip.hertz[:-1])
    trend = np.polyfit(middles, np.median(decibels[known], axis=0), 1)
    return decibels - np.polyval(trend, middles)


def spectra_figure(
    hertz: Floats,
    spectra: Mapping[str, Mapping[str, list[np.ndarray]]],
    unit: str,
    colours: Colours,
) -> Figure:
    """A panel for each period, from its animals' densities by group."""
    figure, grid, _ = panel_grid(list(spectra), 2.7, 3.0)
    key: dict[str, Any] = {}
    for axes, groups in zip(grid, spectra.values(), strict=True):
        for group, animals in groups.items():
            key |= _mean_line(axes, hertz, pd.DataFrame(animals), group, colours)
        counts = ", ".join(str(len(animals)) for animals in groups.values())
        axes.text(0.03, 0.03, f"n = {counts or 0}", transform=axes.transAxes, size=8)
        axes.set(xscale="log", yscale="log", xlim=hertz[[0, -1]], xlabel="Frequency (Hz)")
        axes.xaxis.set(major_formatter=_PLAINLY, minor_formatter=NullFormatter())
    for axes in first_column(grid):
        axes.set_ylabel(plain(f"Density ({unit.replace('^2', '²') or 'unknown unit'}/Hz)"))
    add_key(figure, key)
    return figure


def time_of_day_figure(
    hours: pd.DataFrame, lights: tuple[float, float] | None, colours: Colours
) -> Figure:
    """A row of panels for each period and a column for each band, from each hour's `percent`."""
    periods, bands = hours.period.unique(), hours.band.unique()
    figure = new_figure(9, 0.5 + 1.8 * len(periods))
    grid = figure.subplots(len(periods), len(bands), sharex=True, sharey="col", squeeze=False)
    key: dict[str, Any] = {}
    for period, row in zip(periods, grid, strict=True):
        for band, axes in zip(bands, row, strict=True):
            own = hours[(hours.period == period) & (hours.band == band)]
            for group, members in own.groupby("group", sort=False):
                animals = members.pivot_table("percent", "subject", "hour", dropna=False)
                middles = animals.columns.to_numpy() + 0.5
                key |= _mean_line(axes, middles, animals, str(group), colours, marker=".", ms=3)
            never = Intervals.where((own.groupby("hour").percent.count() == 0).to_numpy())
            key |= shade_hours(axes, lights, never)
            axes.set(xlim=(0, 24), xticks=range(0, 25, 6))
        name = f"{short_name(period, 20)}\n" if len(periods) > 1 else ""
        row[0].set_ylabel(f"{name}Power (% of mean)")
    for title, axes in zip(fitted(bands, 7.5 / len(bands)).texts, grid[0], strict=True):
        axes.set_title(title)
    figure.supxlabel("Time of day (h)", size=9)
    add_key(figure, key)
    return figure


def seizure_figure(
    lags: Floats, courses: Mapping[str, list[np.ndarray]], lengths: pd.Series, colours: Colours
) -> Figure:
    """Each animal's mean course in dB, by group, between these edges of time, and `lengths`."""
    figure, key = new_figure(9, 3.2), dict[str, Any]()
    middles = (lags[1:] + lags[:-1]) / 2
    sides = figure.subplots(1, 2, sharey=True, width_ratios=[-lags[0], lags[-1]])
    for axes, shown in zip(sides, (middles < 0, middles > 0), strict=True):
        for group, animals in courses.items():
            own = pd.DataFrame(animals).loc[:, shown]
            axes.plot(middles[shown], own.T, color=colours[group], lw=0.5, alpha=0.3)
            key |= _mean_line(axes, middles[shown], own, group, colours, lw=1.6)
        axes.axhline(0, color=COLOURS["grey"], lw=0.8)
        line = axes.axhline(
            10 * math.log10(SUPPRESSION.share), color=COLOURS["ink"], lw=0.8, ls=":"
        )
    for group, length in lengths[lengths.between(0, lags[-1], "right")].items():
        sides[1].axvline(length, color=colours[str(group)], lw=1, ls="--")
        key["The median animal's length"] = Line2D([], [], color=COLOURS["grey"], lw=1, ls="--")
    sides[0].set(xlim=(lags[0], 0), xlabel="To the onset (s)", ylabel="Power (dB over baseline)")
    sides[1].set(xlim=(0, lags[-1]), xlabel="From the seizure's end (s)")
    add_key(figure, key | {"Threshold of suppression": line})
    return figure


def _mean_line(
    axes: Axes,
    x: Sequence[float] | Floats,
    animals: pd.DataFrame,
    group: str,
    colours: Colours,
    **look: Any,
) -> dict[str, Any]:
    """`animals` has a row for each. Returns the line's entry in the key."""
    mean, error = animals.mean(), animals.sem().fillna(0)
    (line,) = axes.plot(x, mean, color=colours[group], **look)
    # The error of a few skewed powers may reach zero, which a logarithmic axis lacks.
    low = np.maximum(mean - error, animals.min())
    axes.fill_between(x, low, mean + error, color=colours[group], alpha=0.2, lw=0)
    return {own_label(group): line} if group else {}
