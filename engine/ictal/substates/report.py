"""What the reports of `coupling` and `states` show: figures, captions and methods paragraphs."""

from __future__ import annotations

from collections.abc import Container, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ictal.errors import counted, warn
from ictal.intervals import Floats
from ictal.io.recording import Recording
from ictal.run import Run
from ictal.substates.method import CouplingSurvey
from ictal.substates.options import Grid, StateSettings, Surrogates
from ictal.substates.parameters import (
    CITATION,
    CONTROLS,
    EVENTS,
    MODEL,
    PERIODS,
    SIGNAL,
    SURROGATES,
)
from ictal.substates.results import ChannelCoupling, ChannelStates, NamedTables
from ictal.substates.trace import FieldTrace

DRAWN = 24  # traces of `states`, and pools
_COMODULOGRAMS = 32
_COLUMNS = 1000
_SHOWN = {
    "channels": ("Channels", "subject channel hours_scored seizures dropped_by_guard power_rises"),
    "states": (
        "Seizures, in seconds",
        "subject channel onset offset onset_duration proper_duration termination_duration",
    ),
    "fits": ("Gamma fits", "pool variant quantity n mean shape shape_low shape_high kind"),
    "roc": ("ROC curves", "subject channel signal reference auc xi sensitivity specificity"),
}


def coupling_methods(grid: Grid, test: Surrogates) -> str:
    text = (
        f"Phase ({grid.phase_hz[0]:g}–{grid.phase_hz[-1]:g} Hz) and amplitude "
        f"({grid.amplitude_hz[0]:g}–{grid.amplitude_hz[-1]:g} Hz, or up to {SIGNAL.highest:g} of "
        "the sampling rate) came from Morlet wavelets (bandwidth 3, centre frequency 1; "
        f"{CITATION}). Coupling was the modulation index over 18 phase bins (Tort et al. 2010, "
        f"J Neurophysiol 104:1195), in {grid.window:g} s windows every {grid.step:g} s and over "
        "each whole recording."
    )
    if test.count:
        kind = "circular shifts" if test.method == "shift" else "block shuffles"
        seconds = SURROGATES.excerpt * SURROGATES.excerpts
        text += f" Z-scores were against {test.count} {kind}, on up to {seconds:g} s of each."
    return text


def states_methods(settings: StateSettings) -> str:
    trained = "on a separate recording" if settings.model else "on each channel's own windows"
    text = (
        f"Seizure sub-states were found as in {CITATION}. The modulation index of Morlet phase "
        f"(1–12 Hz) and amplitude (30–250 Hz, or up to {SIGNAL.highest:g} of the sampling rate) "
        f"was taken in {SIGNAL.window:g} s windows every {MODEL.step:g} s, giving 16 means and "
        "their changes. A two-state hidden Markov model with two Gaussians a state, trained "
        f"{trained} by expectation–maximisation from a k-means start, gave the posterior of the "
        f"seizure state. An event was the runs above {EVENTS.possible:g}, joined over gaps under "
        f"{EVENTS.join:g} s; its longest run at {EVENTS.certain:g} or more was the seizure proper, "
        "with onset before it and termination after. Gamma laws were fitted to the durations by "
        "maximum likelihood."
    )
    if settings.guard:
        text += (
            f" An event was kept only if the seizure proper had at least {EVENTS.power_ratio:g} "
            "times the median wavelet power outside events."
        )
    return text


def show_tables(run: Run, written: Container[str]) -> None:
    for name, (caption, columns) in _SHOWN.items():
        if name in written:
            run.show_table(f"{name}.csv", caption, columns.split())


def draw_coupling(run: Run, channels: Mapping[FieldTrace, ChannelCoupling]) -> None:
    from ictal.substates import figures  # Matplotlib is slow to import

    if len(channels) > _COMODULOGRAMS:
        warn(
            f"Only the first {_COMODULOGRAMS} of {len(channels)} channels are drawn; the tables "
            "have all."
        )
    for number, (trace, found) in enumerate(list(channels.items())[:_COMODULOGRAMS], 1):
        run.add_figure(
            "-".join(["coupling", str(number), *trace.names.values()]),
            figures.coupling_figure(trace, found),
            f"{trace.label}: the modulation index over the whole recording, its z-score against "
            "surrogates, and the windows' index through time, averaged over amplitudes.",
        )


def shown_times(trace: FieldTrace, events: pd.DataFrame) -> list[tuple[str, float, float]]:
    """Title, start and stop: the whole trace and, if it has seizures, the one of median length."""
    shown = [(f"{trace.label}: {counted(len(events), 'seizure')}", 0.0, trace.recording.duration)]
    if len(events):
        event = events.sort_values("duration", kind="stable").iloc[len(events) // 2]
        start, stop = event["onset"] - EVENTS.baseline, event["offset"] + EVENTS.baseline
        shown.append((f"Seizure {event['seizure']}", start, stop))
    return shown


def outline(recording: Recording, start: float, stop: float) -> np.ndarray:
    """A `TraceView`'s outline."""
    edges = np.linspace(start, stop, _COLUMNS + 1)
    columns = (recording.read(edges[i], edges[i + 1])[0] for i in range(_COLUMNS))
    return np.array([(np.fmin.reduce(column), np.fmax.reduce(column)) for column in columns])


def shown_posterior(
    survey: CouplingSurvey, posterior: np.ndarray, start: float, stop: float
) -> tuple[Floats, np.ndarray]:
    """A `TraceView`'s time and posterior: a line, or each column's extremes if that is too long."""
    rows = survey.rows(start, stop)
    time, posterior = survey.time[rows], posterior[rows]
    if len(time) <= 2 * _COLUMNS:
        return time.copy(), np.where(survey.begins[rows], np.nan, posterior)
    edges = np.linspace(start, stop, _COLUMNS + 1)
    column = np.minimum(np.searchsorted(edges, time, side="right") - 1, _COLUMNS - 1)
    low, high = extremes = np.full((2, _COLUMNS), np.nan, posterior.dtype)
    np.fmin.at(low, column, posterior)
    np.fmax.at(high, column, posterior)
    return (edges[1:] + edges[:-1]) / 2, extremes.T


def draw_traces(run: Run, channels: Mapping[FieldTrace, ChannelStates]) -> None:
    from ictal.substates import figures

    drawn = {trace: found for trace, found in channels.items() if found.views}
    if len(drawn) < len(channels):
        warn(f"Only the first {DRAWN} channels are drawn; the tables have them all.")
    for number, (trace, found) in enumerate(drawn.items(), 1):
        rows = found.rows[0]
        run.add_figure(
            "-".join(["trace", str(number), *trace.names.values()]),
            figures.trace_figure(trace, rows["states"], found.views),
            f"{trace.label}: the signal and the posterior of the seizure state. Events dropped by "
            f"the guard for want of power: {rows['channels']['dropped_by_guard'].item()}.",
        )


def draw_pool(
    run: Run,
    stem: str,
    pool: str,
    tables: NamedTables,
    channels: Mapping[FieldTrace, ChannelStates],
) -> None:
    from ictal.substates import figures

    comodulograms = {t: found.comodulograms for t, found in channels.items() if found.comodulograms}
    if not comodulograms:
        return

    def add(name: str, figure: Any, caption: str) -> None:
        run.add_figure(f"{name}-{stem}", figure, caption if pool == "all" else f"{pool}: {caption}")

    plan = min((trace.plan for trace in comodulograms), key=lambda plan: len(plan.amplitudes))
    shared = [np.array(own)[..., : len(plan.amplitudes)] for own in comodulograms.values()]
    sums, counts = np.sum(shared, axis=0)
    means = {name: sums[i] / counts[i] for i, name in enumerate(PERIODS) if counts[i].all()}
    caption = "The windows' mean index in the 10 s before a seizure and in each sub-state."
    add("comodulograms", figures.substate_comodulograms(plan, means), caption)

    fits = tables["fits"]
    figure = figures.duration_histograms(tables["states"], fits)
    caption = "Durations with their gamma fits; in brackets, the shape's 95% interval."
    add("durations", figure, caption)
    if fits["variant"].nunique() > 1 and fits["shape"].notna().any():
        caption = "Gamma shapes with 95% intervals, by the phases or features that the model had."
        add("variants", figures.variant_shapes(fits), caption)
    if len(tables.get("charge", ())):
        caption = "Charge transfer by bin: the mean over seizures, with its standard error."
        add("charge", figures.charge_figure(tables["charge"]), caption)
    if len(tables.get("locking", ())):
        caption = (
            f"The {CONTROLS.rhythm:g} Hz phase of the currents' peaks, where 0° is the field's "
            "peak. Each seizure is a dot at its phase-locking value, or a cross if it is not "
            "locked; the line is the mean direction."
        )
        add("locking", figures.locking_figure(tables["locking"]), caption)


def draw_roc(run: Run, rows: pd.DataFrame) -> None:
    from ictal.substates import figures

    defined = rows[rows["auc"].notna()].groupby(["signal", "reference"], sort=False)["curve"]
    if means := {name: np.mean(own.tolist(), axis=0) for name, own in defined}:
        caption = "The posterior's ROC curves over time points, averaged over channels."
        run.add_figure("roc", figures.roc_curves(means), caption)
