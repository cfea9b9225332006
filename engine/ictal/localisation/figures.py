"""A seizure's traces and score maps, and the cohort's table of overlap."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, SymLogNorm, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ictal.localisation.clip import Clip, Onset
from ictal.localisation.method import Localisation, ScoreMap
from ictal.localisation.names import SCALES, SHORT_NAMES, when
from ictal.localisation.parameters import METHODS
from ictal.reporting.numbers import percent
from ictal.reporting.style import COLOURS, fitted, new_figure, plain

COLOUR = {"imprint": COLOURS["blue"], "ei": COLOURS["red"], "lem": COLOURS["green"]}
MARKER = {"imprint": "o", "ei": "D", "lem": "s"}
#: The times that a figure shows, in seconds from the marked onset.
_SHOWN = (-10.0, 30.0)
_TRACE_COLUMNS = 900
_ROW_INCHES = 0.125  # the least at which a channel's name can be read
_NAME_INCHES = 3.0
_TRACE_SHADES = ("#8FB8D2", "#4D9CC9", COLOURS["blue"])
_TINTS = (0.0, 0.08, 0.17, 0.3)


class Traces(NamedTuple):
    """The preprocessed samples at a figure's resolution: alternately the lowest and highest."""

    times: np.ndarray
    values: np.ndarray


def seizure_figure(title: str, clip: Clip, found: Localisation) -> Figure:
    """The traces, and beside them each method's map, a channel to a row throughout."""
    count = len(found.channels)
    shown = _traces(clip, min([0.0, *(o.time for o in found.onsets.values() if o.found)]))
    names = fitted(found.channels, _NAME_INCHES, 7, bold=True)
    row = max(_ROW_INCHES, names.height)
    figure = new_figure(14, 2.2 + max(min(0.4 * count + 1, 6.0), row * count))
    figure.set_layout_engine("none")  # solving for a hundred labels takes longer than drawing them
    width, height = figure.get_size_inches()
    left = 0.5 + names.width
    grid = {"left": left / width, "right": 0.99, "bottom": 1.0 / height, "top": 1 - 1.2 / height}
    traces, *maps = figure.subplots(
        1,
        1 + len(found.onsets),
        width_ratios=[4, *[1] * len(found.onsets)],
        gridspec_kw={**grid, "wspace": 0.05},
    )
    _draw_traces(traces, shown, found)
    for axes, (method, onset) in zip(maps, found.onsets.items(), strict=True):
        _draw_map(axes, method, found.maps[method], onset)
    for axes in (traces, *maps):
        axes.set(xlim=shown.times[[0, -1]], ylim=(count - 0.3, -0.7), yticks=[])
        axes.axvline(0, color=COLOURS["ink"], linewidth=0.6, linestyle=":")
        axes.tick_params(top=count > 40, labeltop=count > 40, labelsize=8)
    _name_rows(traces, found, names.texts)
    traces.set_xlabel("seconds from the marked onset; large traces are shrunk to fit their rows")
    figure.text(grid["left"], 1 - 0.25 / height, plain(title), fontsize=11)
    figure.legend(
        handles=_legend(found),
        loc="lower left",
        bbox_to_anchor=(grid["left"], 0),
        ncols=len(_legend(found)),
        fontsize=7.5,
        columnspacing=1.2,
        handletextpad=0.4,
    )
    return figure


def overlap_figure(agreement: pd.DataFrame) -> Figure:
    figure = new_figure(9, 0.9 + 0.3 * len(agreement))
    axes = figure.subplots()
    axes.axis("off")
    counted = ["seizures", "similar", "partial", "minimal", "one_missing", "both_missing"]
    cells = [
        [f"{SHORT_NAMES[row['method_a']]} – {SHORT_NAMES[row['method_b']]}"]
        + [str(row[column]) for column in counted]
        + [percent(row[c]) for c in ("median_a_in_b", "median_b_in_a")]
        for row in agreement.to_dict("records")
    ]
    headers = ["A – B", "seizures", "similar", "partial", "minimal"]
    headers += ["no onset\nin one", "no onset\nin both", "median\nA in B", "median\nB in A"]
    table = axes.table(cells, colLabels=headers, cellLoc="center", loc="center", edges="horizontal")
    table.auto_set_font_size(False)
    for (row, _), cell in table.get_celld().items():
        cell.set_height((1 if row else 1.6) / (len(cells) + 1.7))
    axes.set_title("Overlap between the methods' onset channels")
    return figure


def _traces(clip: Clip, earliest: float) -> Traces:
    first, stop = clip.between(min(_SHOWN[0], earliest - 2), min(_SHOWN[1], clip.end))
    width = max((stop - first) // _TRACE_COLUMNS, 1)
    stop -= (stop - first) % width
    samples = clip.backend.to_host(clip.samples[:, first:stop])
    columns = samples.reshape(len(samples), -1, width)
    extremes = np.stack([columns.min(axis=2), columns.max(axis=2)], axis=2)
    times = (np.arange(first, stop, width / 2) - clip.zero) / clip.rate
    return Traces(times, extremes.reshape(len(samples), -1))


def _draw_traces(axes: Axes, traces: Traces, found: Localisation) -> None:
    rows, onsets = np.arange(len(traces.values)), found.onsets
    # The channels share one scale, except that one which would hide its neighbours is shrunk.
    usual, large = np.percentile(np.abs(traces.values), [50, 98], axis=1, keepdims=True)
    per_row = np.maximum(8 * np.median(usual) or 1.0, 2 * large)
    heights = rows[:, None] - np.clip(traces.values / per_row, -1, 1)
    levels = _levels("imprint", found.maps.get("imprint"), traces)
    times = np.tile(np.r_[traces.times, np.nan], len(rows))
    for level, colour in enumerate(["#555555", *_TRACE_SHADES]):
        shown = levels == level
        shown[:, 1:] |= shown[:, :-1]  # so that the colours join up
        line = np.pad(np.where(shown, heights, np.nan), ((0, 0), (0, 1)), constant_values=np.nan)
        axes.plot(times, line.ravel(), color=colour, linewidth=0.35, rasterized=True)
    if "ei" in onsets:
        tints = np.array([to_rgba(COLOUR["ei"], alpha) for alpha in _TINTS])
        extent = (traces.times[0], traces.times[-1], len(rows) - 0.5, -0.5)
        image = tints[_levels("ei", found.maps["ei"], traces)[:, ::8]]
        axes.imshow(image, extent=extent, aspect="auto", interpolation="none")
    for method, onset in onsets.items():
        if onset.found:
            axes.axvline(onset.time, color=COLOUR[method], linewidth=0.9)
            axes.plot(onset.times, rows, **_marker(method))


def _levels(method: str, scores: ScoreMap | None, traces: Traces) -> np.ndarray:
    """(channels, trace times): how many of the method's levels the window starting there passes."""
    if scores is None:
        return np.zeros(traces.values.shape, np.int64)
    window = np.searchsorted(scores.times, traces.times, side="right") - 1
    passed = np.sum(scores.scores[..., None] > np.array(SCALES[method].levels), axis=2)
    return np.where(window >= 0, passed[:, window], 0)


def _draw_map(axes: Axes, method: str, found: ScoreMap, onset: Onset) -> None:
    scale, count = SCALES[method], len(found.scores)
    if scale.timed_by == "end":
        edges = np.r_[0, found.times]
    else:
        edges = np.r_[found.times, 2 * found.times[-1] - found.times[-2]]
    shades = ["white", COLOUR[method], COLOURS["ink"]]
    colours, top = LinearSegmentedColormap.from_list(method, shades), scale.levels[-1]
    norm = SymLogNorm(top, vmin=0, vmax=100 * top)
    image = axes.pcolorfast(
        edges, np.arange(count + 1) - 0.5, found.scores, norm=norm, cmap=colours
    )
    axes.plot(onset.times, np.arange(count), **_marker(method))
    result = "no onset found"
    if onset.found:
        times = when(onset.time, np.nanmin(onset.times)).replace(", ", ",\n")
        result = f"{onset.channels.sum()} of {count}, {times}"
    axes.set_title(f"{METHODS[method]}\n{result}", fontsize=9)
    box, height = axes.get_position(), axes.figure.bbox.height / axes.figure.dpi
    place = axes.figure.add_axes((box.x0 + 0.01, 0.55 / height, box.width - 0.02, 0.08 / height))
    bar = axes.figure.colorbar(image, place, orientation="horizontal", format="%g")
    bar.set_ticks([0, top, 10 * top, 100 * top])
    bar.set_label(scale.label, fontsize=7.5)
    place.minorticks_off()
    place.tick_params(labelsize=7)


def _name_rows(axes: Axes, found: Localisation, names: list[str]) -> None:
    """Each channel's name, and beside it a mark for each method that names it."""
    place, rows = axes.get_yaxis_transform(), np.arange(len(found.channels))
    chosen = np.any([onset.channels for onset in found.onsets.values()], axis=0)
    for row, text in enumerate(names):
        weight = "bold" if chosen[row] else "normal"
        axes.text(-0.04, row, text, transform=place, ha="right", va="center", size=7, weight=weight)
    for column, (method, onset) in enumerate(found.onsets.items()):
        marked = rows[onset.channels]
        across = np.full(len(marked), -0.031 + 0.012 * column)
        axes.plot(across, marked, transform=place, clip_on=False, **_marker(method))


def _marker(method: str) -> dict:
    return {
        "linestyle": "none",
        "marker": MARKER[method],
        "markersize": 5.5,
        "markeredgewidth": 0.6,
        "markeredgecolor": "white",
        "color": COLOUR[method],
        "zorder": 4,
    }


def _legend(found: Localisation) -> list:
    handles: list = [
        Line2D([], [], label=f"{SHORT_NAMES[m]} onset", **_marker(m)) for m in found.onsets
    ]
    if "imprint" in found.onsets:
        label = "trace: Imprint above 1, 2, 3 MADs"
        handles.append(Line2D([], [], color=COLOUR["imprint"], label=label))
    if "ei" in found.onsets:
        label = "behind: EI's U risen by 5, 10, 15"
        handles.append(Patch(color=COLOUR["ei"], alpha=_TINTS[-1], linewidth=0, label=label))
    return handles
