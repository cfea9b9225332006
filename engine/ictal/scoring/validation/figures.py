"""A validation's figures. Each one's table is written beside it."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ictal.errors import counted
from ictal.intervals import Intervals
from ictal.io.recording import Recording
from ictal.reporting.cohort_figures import draw_traces
from ictal.reporting.numbers import percent, rounded
from ictal.reporting.style import COLOURS, HATCHED, fitted, new_figure, shade, short_name
from ictal.scoring.validation.components import Example
from ictal.scoring.validation.scores import LANDMARKS

Signal = tuple[Recording, np.ndarray]  # the channels to draw, and their samples
_LINES: dict[str, dict[str, Any]] = {
    "model": {"color": COLOURS["blue"], "linewidth": 1.8, "zorder": 3},
    "line length": {"color": COLOURS["orange"], "zorder": 2},
}
_SUBJECT: dict[str, Any] = {"color": COLOURS["grey"], "linewidth": 0.6, "alpha": 0.6, "zorder": 1}


def roc_figure(curves: pd.DataFrame, aurocs: dict[str, float]) -> Figure:
    """Each detector's curve of all subjects together."""
    figure = _roc_panels("ROC curve of the tested windows")
    for detector, curve in curves[curves["subject"] == ""].groupby("detector", sort=False):
        label = f"{detector}, AUROC {rounded(aurocs[str(detector)], 4)}"
        _draw_curve(figure, curve, label=label, **_LINES[str(detector)])
    figure.axes[0].legend(loc="lower right")
    return figure


def mean_roc_figure(curves: pd.DataFrame, mean: pd.DataFrame, auroc: float, unit: str) -> Figure:
    """Each subject's curve, and their mean. `unit` is the word for one of them."""
    figure = _roc_panels(f"Mean ROC curve of {counted(mean['subjects'].iloc[0], unit)}")
    for number, (_, curve) in enumerate(curves[curves["subject"] != ""].groupby("subject")):
        _draw_curve(figure, curve, label=None if number else f"each {unit}", **_SUBJECT)
    _draw_curve(figure, mean, label=f"mean, AUROC {rounded(auroc, 4)}", **_LINES["model"])
    low, high = (mean["sensitivity"] + sign * mean["sensitivity_sd"] for sign in (-1, 1))
    band: dict[str, Any] = {"color": COLOURS["blue"], "alpha": 0.15, "lw": 0, "label": "± 1 SD"}
    for axes in figure.axes:
        axes.fill_between(1 - mean["specificity"], low, high.clip(upper=1), step="post", **band)
    figure.axes[0].legend(loc="lower right")
    return figure


def _draw_curve(figure: Figure, curve: pd.DataFrame, **style: Any) -> None:
    false, true = np.r_[0, 1 - curve["specificity"], 1], np.r_[0, curve["sensitivity"], 1]
    for axes in figure.axes:
        axes.plot(false, true, drawstyle="steps-post", clip_on=False, **style)


def _roc_panels(title: str) -> Figure:
    figure = new_figure(9, 3.8)
    whole, corner = figure.subplots(1, 2)
    whole.plot([0, 1], [0, 1], ":", color=COLOURS["grey"], linewidth=0.8)
    whole.set(title=title, ylabel="Sensitivity")
    corner.set_xscale("symlog", linthresh=1e-4, linscale=0.5)
    corner.set_title("The same, with the few false positives spread out")
    for axes in (whole, corner):
        axes.set(xlim=(0, 1), ylim=(0, 1.02), xlabel="1 − specificity")
    return figure


def threshold_figure(thresholds: pd.DataFrame, line_length: dict[str, float]) -> Figure:
    figure = new_figure(9, 3.8)
    axes = figure.subplots()
    false, true = thresholds["false_alarms_per_day"], thresholds["sensitivity"]
    axes.plot(false, true, "o-", markersize=3.5, label="model", clip_on=False, **_LINES["model"])
    marked = thresholds[thresholds["threshold"].isin([0.01, 0.1, 0.5, 0.9, 0.99])]
    for place, levels in marked.groupby(["false_alarms_per_day", "sensitivity"])["threshold"]:
        text = "–".join(f"{level:g}" for level in sorted({levels.min(), levels.max()}))
        axes.annotate(text, place, (4, -11), textcoords="offset points", fontsize=8)
    screen = line_length["false_alarms_per_day"], line_length["sensitivity"]
    axes.plot(*screen, "D", label="line length", clip_on=False, **_LINES["line length"])
    axes.set_xscale("symlog", linthresh=1, linscale=0.5)
    axes.set(xlim=(0, max(10, 2 * false.max(), 2 * screen[0])), ylim=(0, 1.02))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(title="Choosing a threshold", xlabel="False alarms a day", ylabel="Seizures found")
    axes.legend(loc="lower right")
    return figure


def prevalence_figure(table: pd.DataFrame) -> Figure:
    figure = new_figure(9, 3.4)
    false, value = figure.subplots(1, 2)
    for sensitivity, rows in table.groupby("wanted_sensitivity"):
        label = f"sensitivity {sensitivity:g}"
        false.plot(rows["prevalence"], rows["false_windows_per_week"], clip_on=False)
        value.plot(rows["prevalence"], rows["ppv_window"], label=label)
    false.set_yscale("symlog", linthresh=1, linscale=0.5)
    false.yaxis.set_major_formatter("{x:g}")
    highest = max(10, 3 * table["false_windows_per_week"].max())
    false.set(title="False detections", ylabel="False windows a week", ylim=(0, highest))
    value.set(title="Predictive value", ylabel="Positive windows that are ictal", ylim=(0, 1.02))
    value.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in (false, value):
        axes.set(xscale="log", xlabel="Prevalence (share of the time in seizure)")
    value.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def latency_figure(table: pd.DataFrame) -> Figure:
    figure = new_figure(9, 3.4)
    axes = figure.subplots()
    latency = np.sort(table["latency"].dropna().to_numpy())
    end = max(20.0, 1.05 * latency.max(initial=0))
    shares = np.r_[np.arange(len(latency) + 1), len(latency)] / len(table)
    axes.plot(np.r_[0, latency, end], shares, drawstyle="steps-post", **_LINES["model"])
    for landmark in LANDMARKS:
        axes.axvline(landmark, color=COLOURS["grey"], linestyle=":", linewidth=0.8)
        share = np.sum(latency <= landmark) / len(table)
        text = f"{percent(share)} by {landmark} s"
        axes.annotate(text, (landmark, share), (5, -12), textcoords="offset points")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlim=(0, end), ylim=(0, 1.02), ylabel="Seizures found")
    axes.set_xlabel("Seconds from the labelled onset to the end of the first positive window")
    axes.set_title(f"Latency of {counted(len(table), 'tested seizure')}")
    return figure


def components_figure(points: pd.DataFrame) -> Figure:
    figure = new_figure(9, 5.6)
    pairs = list(combinations([name for name in points if name.startswith("pc")], 2))
    grid = figure.subplots(2, len(pairs), sharex="col", squeeze=False)
    dots = {"s": 8, "linewidths": 0, "rasterized": True}
    rising = points.sort_values("probability")
    for (x, y), labelled, judged in zip(pairs, *grid, strict=True):
        for ictal, name, colour in ((False, "non-ictal", "grey"), (True, "ictal", "red")):
            own = points[points["ictal"] == ictal]
            labelled.scatter(
                own[x],
                own[y],
                color=COLOURS[colour],
                alpha=0.9 if ictal else 0.4,
                label=name,
                **dots,
            )
        shaded = judged.scatter(
            rising[x], rising[y], c=rising["probability"], vmin=0, vmax=1, **dots
        )
        labelled.set_ylabel(_component(y))
        judged.set(xlabel=_component(x), ylabel=_component(y))
    grid[0, 0].set_title("By label")
    grid[1, 0].set_title("By probability")
    grid[0, -1].legend(markerscale=2.5, loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0)
    figure.colorbar(shaded, cax=grid[1, -1].inset_axes((1.06, 0, 0.06, 1)), label="Probability")
    return figure


def example_figure(example: Example, rows: pd.DataFrame, signal: Signal | None) -> Figure:
    """`rows` are its windows. Time counts from the labelled onset."""
    scored, zero, shown = example.scored, example.onset, Intervals(*example.shown)
    heights = [1.3, 1, 1] if signal else [1, 1]
    figure = new_figure(9, 1.9 * sum(heights))
    *_, components, probability = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    if signal:
        recording, values = signal
        draw_traces(figure.axes[0], recording, values, example.shown[0] - zero)
        figure.axes[0].set_yticks(-np.arange(len(values)), fitted(recording.names, 1.4).texts)
    step = scored.windows.settings.step
    breaks = rows["time"][rows["time"].diff(-1) < -1.5 * step] + step
    drawn = pd.concat([rows, breaks.to_frame()]).sort_values("time")  # NaN ends a line
    middles = drawn["time"] + scored.length / 2 - zero
    for name, hue in zip(rows.filter(like="pc"), ("purple", "green", "orange"), strict=False):
        components.plot(middles, drawn[name], ".-", color=COLOURS[hue], label=_component(name))
    probability.plot(middles, drawn["probability"], ".-", **_LINES["model"])
    level = scored.rule.threshold
    probability.axhline(level, color=COLOURS["ink"], ls="--", lw=0.8, label=f"Threshold {level:g}")
    labelled: dict[str, Any] = {"color": COLOURS["sky"], "alpha": 0.22, "linewidth": 0}
    for axes in figure.axes:
        shade(axes, scored.trial.truth.seizures & shown, zero, label="Labelled seizure", **labelled)
    tested = Intervals(scored.time, scored.time + scored.length).join(scored.length / 100)
    for axes in (components, probability):
        shade(axes, shown - tested, zero, label="Not tested", **HATCHED)
    components.set_ylabel("Score")
    components.legend(handles=components.lines, loc="upper left", bbox_to_anchor=(1, 1))
    probability.set(xlim=np.subtract(example.shown, zero), ylim=(-0.05, 1.05))
    probability.set(xlabel="Seconds from the labelled onset", ylabel="Probability")
    probability.legend(loc="upper left", bbox_to_anchor=(1, 1))
    figure.axes[0].set_title(f"{short_name(scored.trial.subject)}, the seizure at {zero:,.0f} s")
    return figure


def loadings_figure(loadings: pd.DataFrame) -> Figure:
    figure = new_figure(9, 3.2)
    columns = [name for name in loadings if name.startswith("pc")]
    columns += ["weight"] if has_weights(loadings) else []
    squares = (loadings[columns] ** 2).groupby(loadings["class"], sort=False)
    shares = squares.sum() / squares.sum().sum()
    names = [f"{name} ({count})" for name, count in squares.size().items()]
    for axes, column in zip(
        figure.subplots(1, len(columns), sharex=True, sharey=True), columns, strict=True
    ):
        is_weight = column == "weight"
        axes.barh(names, shares[column], color=COLOURS["red" if is_weight else "blue"])
        axes.set_title("Classifier" if is_weight else _component(column))
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.locator_params(axis="x", nbins=3, prune="upper")
    axes.invert_yaxis()
    shown = "loadings or weights" if has_weights(loadings) else "loadings"
    figure.supxlabel(f"Share of the squared {shown}", fontsize="medium")
    return figure


def _component(column: str) -> str:
    return f"Component {column.removeprefix('pc')}"


def has_weights(loadings: pd.DataFrame) -> bool:
    return bool(loadings["weight"].notna().any())
