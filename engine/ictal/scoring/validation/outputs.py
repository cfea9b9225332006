"""A validation's held-out scores as metrics.json, tables and figures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from ictal.errors import IctalError
from ictal.run import Run
from ictal.scoring.model import Model
from ictal.scoring.validation import figures
from ictal.scoring.validation.components import project
from ictal.scoring.validation.event_scores import Matching
from ictal.scoring.validation.latency import latency_metrics, latency_table
from ictal.scoring.validation.scored import Scored
from ictal.scoring.validation.summary import brief_metrics, by_line_length, subject_table
from ictal.scoring.validation.tallies import (
    event_intervals,
    event_metrics,
    mistake_table,
    tally_all,
    threshold_table,
)
from ictal.scoring.validation.window_scores import WindowScores, prevalence_table

Tables = dict[str, pd.DataFrame]
_MOST_CURVES = 100
_SHOWN = {
    "subjects": "Each subject's held-out time",
    "thresholds": "Seizures found and false alarms at each threshold",
    "sensitivities": "Windows at chosen sensitivities",
}


def measure(
    run: Run,
    tests: Sequence[tuple[Model, Scored]],
    rules: Matching,
    sensitivities: Sequence[float],
    period: tuple[float, float] | None,
) -> tuple[dict[str, Any], Tables]:
    """The metrics, and the tables by their files' stems."""
    scored = [each for _, each in tests]
    windows, tallies = WindowScores(scored), tally_all(scored, rules, run.executor)
    if windows.auroc is None:
        lacking = "outside a seizure" if windows.ictal.any() else "wholly inside a seizure"
        raise IctalError(
            f"No held-out {scored[0].length:g} s window of signal lies {lacking}, so nothing can "
            "be measured; use more recordings, a shorter --window, or another --scheme."
        )
    screened = by_line_length(scored)
    operating, components = windows.at_sensitivities(sensitivities), project(tests, period)
    tables = {
        "subjects": subject_table(tallies, scored),
        "thresholds": threshold_table(scored, rules, run.executor),
        "sensitivities": operating,
        "prevalence": prevalence_table(operating, scored[0].windows.settings.step),
        "latency": latency_table(tests, period, run.executor),
        "mistakes": mistake_table(tallies),
        "roc": _curves(scored, screened),
        "components": components.points,
        "loadings": components.loadings,
    }
    metrics = windows.auroc_metrics() | {"mean_subject_auroc": tables["subjects"]["auroc"].mean()}
    metrics |= event_metrics(tallies) | event_intervals(tallies)
    metrics |= windows.predictive_values([each.rule.threshold for each in scored])
    return metrics | {
        "latency": latency_metrics(tables["latency"]),
        "matching": asdict(rules),
        "line_length": brief_metrics(screened, rules, run.executor),
        "sensitivities": operating.to_dict("records"),
        "subjects": tables["subjects"].to_dict("records"),
        "thresholds": tables["thresholds"].to_dict("records"),
    }, tables


def present(run: Run, metrics: dict[str, Any], tables: Tables) -> None:
    """The headline figures, tables and pictures of the report."""
    run.summary |= {
        "scheme": metrics["scheme"],
        "AUROC": f"{metrics['auroc']:.4f}",
        "seizures_found": f"{metrics['found']} of {metrics['seizures']}",
        "false_alarms_a_day": f"{metrics['false_alarms_per_day']:.2f}",
        "events_counted": "as score would",
    }
    if interval := metrics["auroc_interval"]:
        run.summary["AUROC_95%_interval"] = f"{interval[0]:.3f}–{interval[1]:.3f}"
    for name, caption in _SHOWN.items():
        run.show_table(f"{name}.csv", caption, list(tables[name]))
    _draw(run, metrics, tables)


def _draw(run: Run, metrics: dict[str, Any], tables: Tables) -> None:
    screen = metrics["line_length"]
    aurocs = {"model": metrics["auroc"], "line length": screen["auroc"]}
    run.add_figure(
        "roc",
        figures.roc_figure(tables["roc"], aurocs),
        "Held-out windows, under the model and under line length alone.",
    )
    run.add_figure(
        "thresholds",
        figures.threshold_figure(tables["thresholds"], screen),
        "Seizures found against false alarms. The numbers on the curve are thresholds.",
    )
    run.add_figure(
        "latency",
        figures.latency_figure(tables["latency"]),
        f"From windows stepped by {metrics['latency']['step']:g} s. Missed seizures keep the curve "
        "under 100%.",
    )
    run.add_figure(
        "prevalence",
        figures.prevalence_figure(tables["prevalence"]),
        "What the held-out specificity would mean if seizures filled another share of the time.",
    )
    if "pc2" in tables["components"]:
        run.add_figure(
            "components",
            figures.components_figure(tables["components"]),
            "A sample of each class of held-out windows, on the first principal components.",
        )
    run.add_figure(
        "loadings",
        figures.loadings_figure(tables["loadings"]),
        "What the components and the classifier draw on. Each class's inputs are counted.",
    )


def _curves(scored: Sequence[Scored], screened: Sequence[Scored]) -> pd.DataFrame:
    sets = [("model", "", scored), ("line length", "", screened)]
    if 1 < len(scored) <= _MOST_CURVES:
        sets += [("model", each.trial.subject, [each]) for each in scored]
    curves = [
        windows.curve().assign(detector=detector, subject=subject)
        for detector, subject, own in sets
        if (windows := WindowScores(own)).auroc is not None
    ]
    return pd.concat(curves)[["detector", "subject", "threshold", "sensitivity", "specificity"]]
