"""The figures of `ictal coupling` and `ictal states`. Only drawing imports Matplotlib."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from ictal.intervals import Intervals
from ictal.reporting.style import COLOURS, HATCHED, new_figure, plain, shade, short_name
from ictal.substates.chance import chance_index
from ictal.substates.method import EDGES, whole_durations
from ictal.substates.parameters import (
    ALPHA,
    CONTROLS,
    CURRENTS,
    EVENTS,
    MAIN,
    SIGNAL,
    SUBSTATES,
    TRANSITIONS,
)
from ictal.substates.peaks import ABOVE, UNMEASURED, UNTESTED
from ictal.substates.results import ChannelCoupling, TraceView
from ictal.substates.trace import FieldTrace
from ictal_kernels.coupling import CouplingPlan

SHADES = dict(zip(SUBSTATES, (COLOURS["orange"], COLOURS["red"], COLOURS["sky"]), strict=True))
_UNDIVIDED = {"seizure without sub-states": COLOURS["green"]}
_DROPPED: dict[str, Any] = {
    "facecolor": (COLOURS["purple"], 0.2),
    "edgecolor": COLOURS["purple"],
    "linestyle": "--",
}
_ABOVE_CHANCE = "Index above chance"


def coupling_figure(
    trace: FieldTrace, found: ChannelCoupling, peak: Mapping[str, Any], window: float
) -> Figure:
    plan, duration = trace.plan, trace.recording.duration
    mi, z, p = found.rows[["mi", "z", "p_corrected"]].to_numpy().T.reshape(3, len(plan.phases), -1)
    scored = bool(np.isfinite(z).any())
    figure = new_figure(9, 6)
    axes = figure.subplot_mosaic("mz;tt" if scored else "m;t", height_ratios=[3, 2])
    figure.suptitle(_label(trace), x=0.01, ha="left")
    titles = {UNTESTED: "Not tested against chance", UNMEASURED: "No signal in any pair of bands"}
    title = titles.get(peak["verdict"], "No peak above chance")
    if peak["verdict"] == ABOVE:
        title = (
            f"Peak at {peak['phase_hz']:g} × {peak['amplitude_hz']:g} Hz "
            f"(z {peak['z']:.1f}, p {peak['p_corrected']:.3g})"
        )
    figure.colorbar(_grid(axes["m"], plan, mi, title, vmin=0), label="Modulation index")
    if scored:
        title = "Against surrogates" + (f"; dots mark p < {ALPHA:g}" if (p < ALPHA).any() else "")
        figure.colorbar(_grid(axes["z"], plan, z, title, cmap="cividis"), label="z")
        phases, amplitudes = np.nonzero(p < ALPHA)
        marked = np.take(plan.phases, phases), np.take(plan.amplitudes, amplitudes)
        axes["z"].plot(*marked, ".", color="white", markersize=1.5)
    unit, seconds = _time_unit(duration)
    time = np.linspace(0, duration, found.course.shape[1] + 1)
    course = time / seconds, _edges(plan.phases), found.course
    colours = _above_chance([found.course], chance_index(plan, window).mean(axis=1))
    figure.colorbar(axes["t"].pcolormesh(*course, rasterized=True, **colours), label=_ABOVE_CHANCE)
    _hatch_behind(axes["t"], found.course)
    axes["t"].set(xlabel=f"Time ({unit})", ylabel="Phase frequency (Hz)")
    return figure


def substate_comodulograms(plan: CouplingPlan, means: Mapping[str, np.ndarray]) -> Figure:
    figure = new_figure(9, 3)
    colours = _above_chance(list(means.values()), chance_index(plan, SIGNAL.window))
    row = figure.subplots(1, len(means), sharey=True, squeeze=False)[0]
    for axes, (name, mi) in zip(row, means.items(), strict=True):
        mesh = _grid(axes, plan, mi, _in_full(name).capitalize(), **colours)
        axes.label_outer()
    figure.colorbar(mesh, ax=row, label=_ABOVE_CHANCE)
    return figure


def _above_chance(values: Sequence[np.ndarray], chance: np.ndarray) -> dict[str, Any]:
    """Colours reach at least the chance level, so that noise is not stretched into a pattern."""
    return {"vmin": 0, "vmax": float(np.fmax.reduce(values, axis=None, initial=chance.max()))}


def _hatch_behind(axes: Axes, values: np.ndarray) -> None:
    """It shows through wherever a value is missing."""
    if np.isnan(values).any():
        whole = Rectangle((0, 0), 1, 1, transform=axes.transAxes, **HATCHED)
        axes.add_artist(whole).set_zorder(0)


def _grid(axes: Axes, plan: CouplingPlan, values: np.ndarray, title: str, **colours: Any) -> Any:
    axes.set(title=title, xlabel="Phase frequency (Hz)", ylabel="Amplitude frequency (Hz)")
    edges = _edges(plan.phases), _edges(plan.amplitudes)
    _hatch_behind(axes, values)
    return axes.pcolormesh(*edges, values.T, rasterized=True, **colours)


def _edges(centres: tuple[float, ...]) -> np.ndarray:
    if len(centres) == 1:
        return centres[0] * np.array([0.9, 1.1])
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def trace_figure(
    trace: FieldTrace, events: pd.DataFrame, dropped: pd.DataFrame, views: Sequence[TraceView]
) -> Figure:
    """Each view of a trace above its posterior, with the sub-states shaded."""
    figure = new_figure(9, 2.9 * len(views))
    rows = figure.subplots(2 * len(views), height_ratios=[3, 2] * len(views))
    for upper, lower, view in zip(rows[::2], rows[1::2], views, strict=True):
        _draw_view(upper, lower, view, events)
        for axes in (upper, lower):
            times = Intervals(dropped["onset"], dropped["offset"])
            shade(axes, times, unit=_time_unit(view.stop - view.start)[1], **_DROPPED)
        upper.set_ylabel(short_name(trace.recording.channels[0].unit or "Signal", 16))
    rows[0].set_title(f"{_label(trace)}: {views[0].title}")
    shades = SHADES if events["proper_onset"].notna().any() else {}
    shades = shades | (_UNDIVIDED if events["proper_onset"].isna().any() else {})
    patches = [Patch(color=c, alpha=0.3, label=_in_full(name)) for name, c in shades.items()]
    patches += [Patch(label="dropped", **_DROPPED)] if len(dropped) else []
    patches.append(Patch(label="not scored", **HATCHED))
    figure.legend(handles=patches, loc="outside lower center", ncols=len(patches))
    return figure


def _draw_view(upper: Axes, lower: Axes, view: TraceView, events: pd.DataFrame) -> None:
    unit, seconds = _time_unit(view.stop - view.start)
    if view.outline is None:
        note = "The recording can no longer be read"
        upper.text(0.5, 0.5, note, ha="center", va="center", transform=upper.transAxes)
        upper.set_yticks([])
    else:
        edges = np.linspace(view.start, view.stop, len(view.outline) + 1)
        time = (edges[1:] + edges[:-1]) / 2 / seconds
        upper.fill_between(time, *view.outline.T, color=COLOURS["ink"], linewidth=0.4, zorder=3)
    upper.set_title(plain(view.title))
    upper.tick_params(labelbottom=False)

    time = view.time / seconds
    if view.posterior.ndim == 2:
        lower.fill_between(time, *view.posterior.T, color=COLOURS["blue"], linewidth=0.8, zorder=3)
    else:
        lower.plot(time, view.posterior, color=COLOURS["blue"])
    lower.set(xlabel=f"Time ({unit})", ylabel="Posterior", ylim=(-0.05, 1.05))

    times = events[EDGES].to_numpy()
    shaded = {colour: Intervals(*times[:, i : i + 2].T) for i, colour in enumerate(SHADES.values())}
    undivided = times[np.isnan(times[:, 1])]
    shaded |= dict.fromkeys(_UNDIVIDED.values(), Intervals(undivided[:, 0], undivided[:, -1]))
    for axes in (upper, lower):
        shade(axes, view.unscored, unit=seconds, **HATCHED)
        for colour, intervals in shaded.items():
            shade(axes, intervals, unit=seconds, color=colour, alpha=0.3, linewidth=0)
        axes.set_xlim(view.start / seconds, view.stop / seconds)


def _label(trace: FieldTrace) -> str:
    return " ".join(map(short_name, trace.names.values()))


def duration_histograms(events: pd.DataFrame, fits: pd.DataFrame) -> Figure:
    from scipy import stats  # which `coupling` need not wait for

    fits = fits[fits["variant"] == MAIN]
    figure, colours = new_figure(9, 2.8), SHADES | {"interval": COLOURS["grey"]}
    durations = whole_durations(events).assign(interval=events["interval"])
    for axes, (name, colour) in zip(figure.subplots(1, len(colours)), colours.items(), strict=True):
        values, fit = durations[name][durations[name] > 0], fits.set_index("quantity").loc[name]
        top, bins = 1.05 * np.max(values.to_numpy(), initial=1), 6 + round(np.sqrt(len(values)))
        axes.hist(values, bins=bins, range=(0, top), color=colour, alpha=0.5)
        note = f"a fit needs {EVENTS.least_durations} unlike values"
        if np.isfinite(fit["shape"]):
            time = np.linspace(top / bins / 4, top, 200)
            density = stats.gamma.pdf(time, fit["shape"], scale=fit["scale"])
            axes.plot(time, density * len(values) * top / bins, color=COLOURS["ink"])
            note = f"shape {fit['shape']:.2f} ({fit['shape_low']:.2f}–{fit['shape_high']:.2f})"
        axes.set(
            title=f"{_in_full(name).capitalize()}, n = {len(values)}\n{note}", xlabel="Duration (s)"
        )
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.axes[0].set_ylabel("Seizures")
    return figure


def variant_shapes(fits: pd.DataFrame) -> Figure:
    figure = new_figure(9, 1.2 + 0.22 * fits["variant"].nunique())
    for axes, (name, colour) in zip(
        figure.subplots(1, 3, sharey=True), SHADES.items(), strict=True
    ):
        own = fits[fits["quantity"] == name]
        places = np.arange(len(own))
        axes.hlines(places, own["shape_low"], own["shape_high"], color=colour)
        axes.plot(own["shape"], places, "o", color=colour)
        axes.axvline(1, color=COLOURS["grey"], linewidth=0.8)
        axes.set(
            title=_in_full(name).capitalize(), xlabel="Gamma shape", ylim=(len(own) - 0.5, -0.5)
        )
        axes.set_yticks(places, own["variant"])
        axes.set_xlim(left=0)
    return figure


def roc_curves(rows: pd.DataFrame) -> Figure:
    """The mean `curve` of each signal and reference, and its point at the run's own threshold."""
    figure = new_figure(8, 3.8)
    axes = figure.subplots()
    signals = list(rows["signal"].unique())
    for (signal, reference), own in rows.groupby(["signal", "reference"], sort=False):
        curve, colour = np.mean(own["curve"].tolist(), axis=0), f"C{signals.index(signal)}"
        style, label = "-" if reference == "power" else "--", f"{signal}, against {reference}"
        axes.plot(np.linspace(0, 1, len(curve)), curve, colour + style, label=label)
        axes.plot(own["falsely_called"].mean(), own["called"].mean(), "o", color=colour)
    axes.plot([0, 1], [0, 1], ":", color=COLOURS["grey"])
    axes.set(xlabel="False-positive rate", ylabel="True-positive rate")
    figure.legend(loc="outside right center")
    return figure


def charge_figure(charge: pd.DataFrame) -> Figure:
    figure, kinds = new_figure(9, 2.8), charge.groupby("current_type")
    for axes, (kind, own) in zip(
        figure.subplots(1, len(kinds), squeeze=False)[0], kinds, strict=True
    ):
        bins = own.groupby(["period", "bin"], sort=False)["charge_rate"].agg(["mean", "sem"])
        periods = bins.index.get_level_values("period")
        colours = [SHADES.get(period, COLOURS["grey"]) for period in periods]
        axes.bar(np.arange(len(bins)), bins["mean"], yerr=bins["sem"].fillna(0), color=colours)
        middles = {name: np.flatnonzero(periods == name).mean() for name in periods.unique()}
        axes.set_xticks(list(middles.values()), list(middles))
        axes.set(title=str(kind).upper(), ylabel="Charge a second (the current's unit)")
    return figure


def locking_figure(locking: pd.DataFrame) -> Figure:
    """A dot for each seizure, at its direction and its phase-locking value."""
    kinds = locking[locking["phase_hz"] == CONTROLS.rhythm].groupby("current_type")
    figure = new_figure(9, 3.2)
    row = iter(figure.subplots(1, len(kinds) * len(TRANSITIONS), subplot_kw={"polar": True}))
    for kind, own in kinds:
        for period in TRANSITIONS:
            axes, during = next(row), own[own["period"] == period].dropna(subset="plv")
            angles, locked = np.radians(during["phase"]), during["locked"].astype(bool)
            axes.plot(angles[~locked], during["plv"][~locked], "x", color=COLOURS["grey"])
            axes.plot(angles[locked], during["plv"][locked], "o", color=SHADES[period], alpha=0.7)
            if locked.any():
                mean = np.exp(1j * angles[locked].to_numpy()).mean()
                axes.plot([np.angle(mean)] * 2, [0, abs(mean)], color=COLOURS["ink"])
            axes.set(ylim=(0, 1), yticks=[CURRENTS.locked, 1], xticks=np.radians([0, 90, 180, 270]))
            axes.set_title(f"{str(kind).upper()}, {period}\n{locked.sum()} of {len(during)} locked")
    return figure


def _time_unit(duration: float) -> tuple[str, float]:
    """The name and the seconds of a unit that suits an axis of this length."""
    return ("h", 3600.0) if duration > 3 * 3600 else ("s", 1.0)


def _in_full(period: str) -> str:
    """A period's name as a figure gives it."""
    return "seizure proper" if period == "proper" else period
