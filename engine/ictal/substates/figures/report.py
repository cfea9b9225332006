"""Which figures a run of `ictal states` gets, and their captions."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ictal.run import Run
from ictal.substates.analyses.pooled import MAIN, Tables
from ictal.substates.analyses.transitions import PERIODS
from ictal.substates.figures import pooled
from ictal.substates.figures.coupling import substate_comodulograms
from ictal.substates.figures.trace import outline, trace_figure, views
from ictal.substates.parameters import CONTROLS
from ictal.substates.segmentation import Segmented
from ictal.substates.trace import Trace


def draw_traces(run: Run, batch: list[Segmented], before: int) -> None:
    shown = [views(each) for each in batch]
    outlines = iter(run.executor.map(outline, [v for own in shown for v in own], label="Drawing"))
    for number, (each, own) in enumerate(zip(batch, shown, strict=True), before + 1):
        trace = each.survey.trace
        run.add_figure(
            "-".join(["trace", str(number), *trace.names.values()]),
            trace_figure(each, [(view, next(outlines)) for view in own]),
            f"{trace.label}: the signal and the posterior of the seizure state. Events dropped by "
            f"the guard for want of power: {each.dropped}.",
        )


def draw_pool(
    run: Run,
    stem: str,
    pool: str,
    tables: Tables,
    fits: pd.DataFrame,
    comodulograms: Mapping[Trace, tuple[np.ndarray, np.ndarray]],
) -> None:
    if not comodulograms:
        return
    about = "" if pool == "all" else f"{pool}: "
    plan = min((trace.plan for trace in comodulograms), key=lambda plan: len(plan.amplitudes))
    shared = [np.array(own)[..., : len(plan.amplitudes)] for own in comodulograms.values()]
    sums, counts = np.sum(shared, axis=0)
    means = {name: sums[i] / counts[i] for i, name in enumerate(PERIODS) if counts[i].all()}
    caption = "The windows' mean index in the 10 s before a seizure and in each sub-state."
    run.add_figure(f"comodulograms-{stem}", substate_comodulograms(plan, means), about + caption)

    figure = pooled.duration_histograms(tables["states"], fits[fits["variant"] == MAIN])
    caption = "Durations with their gamma fits; in brackets, the shape's 95% interval."
    run.add_figure(f"durations-{stem}", figure, about + caption)
    if fits["variant"].nunique() > 1 and fits["shape"].notna().any():
        caption = "Gamma shapes with 95% intervals, by the phases or features that the model had."
        run.add_figure(f"variants-{stem}", pooled.variant_shapes(fits), about + caption)
    if len(tables.get("charge", ())):
        caption = "Charge transfer by bin: the mean over seizures, with its standard error."
        run.add_figure(f"charge-{stem}", pooled.charge_figure(tables["charge"]), about + caption)
    if len(tables.get("locking", ())):
        caption = (
            f"The {CONTROLS.rhythm:g} Hz phase of the currents' peaks, where 0° is the field's "
            "peak. Each seizure is a dot at its phase-locking value, or a cross if it is not "
            "locked; the line is the mean direction."
        )
        run.add_figure(f"locking-{stem}", pooled.locking_figure(tables["locking"]), about + caption)


def draw_roc(run: Run, curves: Mapping[tuple[str, str], list[np.ndarray]]) -> None:
    defined = {name: [c for c in own if np.isfinite(c).all()] for name, own in curves.items()}
    if means := {name: np.mean(own, axis=0) for name, own in defined.items() if own}:
        caption = "The posterior's ROC curves over time points, averaged over channels."
        run.add_figure("roc", pooled.roc_curves(means), caption)
