"""A validation's page and methods paragraph."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ictal.errors import IctalError, StorageFailure, counted, listed
from ictal.reporting.cohort_figures import MOST_CHANNELS
from ictal.reporting.numbers import percent, shown, where_scored
from ictal.reporting.sections import ReportSection, ReportTable, stored_figures
from ictal.results.folder import Results
from ictal.run import Run
from ictal.scoring.model import Model
from ictal.scoring.report import Applied, built_in_version, describe_scoring, extent, in_series
from ictal.scoring.training.recipe import Recipe
from ictal.scoring.validation import figures
from ictal.scoring.validation.components import Example
from ictal.scoring.validation.metrics import Matching
from ictal.scoring.validation.scores import (
    METRICS,
    METRICS_FORMAT,
    SCORES,
    Metrics,
    auroc_caution,
    interval_of,
    main_scores,
    validation_scores,
    written,
)
from ictal.scoring.validation.trials import SCHEMES, Scored, training_subjects

Tables = dict[str, pd.DataFrame]
_SHOWN = {
    "subjects": "Each subject's tested time",
    "thresholds": "Seizures found and false alarms at each threshold",
    "sensitivities": "Windows at chosen sensitivities",
    "mistakes": "Each missed seizure and false alarm",
}
_SHARES = ("wanted_sensitivity", "ppv_window", "ppv_minute", "ppv_hour")
_FORMATS = (
    {key: partial(written, key) for key in SCORES}
    | dict.fromkeys(_SHARES, partial(percent, decimals=1))
    | {"specificity": partial(percent, decimals=2)}
)


# The page


def present(run: Run, metrics: dict[str, Any], tables: Tables, example: Example) -> None:
    """What run.json says of the scores, and the figures."""
    run.summary |= {
        "scheme": metrics["scheme"],
        "AUROC": written("auroc", metrics["auroc"]),
        "seizures_found": f"{metrics['found']} of {metrics['seizures']}",
        "false_alarms_a_day": written("false_alarms_per_day", metrics["false_alarms_per_day"]),
        "events_counted": "as score would",
    }
    if metrics["auroc_interval"]:
        run.summary["AUROC_95%_interval"] = interval_of("auroc", metrics).replace(" to ", "–")
    _draw(run, metrics, tables, example)


def page(results: Results) -> tuple[dict[str, Any], list[ReportSection]]:
    """The headline, and the sections."""
    metrics = (file := results.file(METRICS)).read_json()
    METRICS_FORMAT.check(file, metrics)
    try:
        numbers, scores = _headline(metrics), _scores_section(metrics)
    except (KeyError, TypeError):
        raise results.spoilt(METRICS) from None
    tables = []
    for name, caption in _SHOWN.items():
        rows = results.table(f"{name}.csv")
        if name == "subjects":
            rows["false_alarms"] = where_scored(rows["false_alarms"], rows["hours_scored"])
            if not rows["hours_scored"].all():
                caption += ". A seizure in time that could not be scored counts as missed"
        caption = f"{caption} ({name}.csv)."
        tables.append(ReportTable.of(rows, caption, {"seizures": "Labelled"}, _FORMATS))
    return numbers, [scores, *stored_figures(results), ReportSection("Tables", tables=tables)]


def _headline(metrics: Metrics) -> dict[str, Any]:
    interval = metrics["auroc_interval"] and f" (95% interval {interval_of('auroc', metrics)})"
    return {
        "scheme": metrics["scheme"],
        "seizures_found": f"{metrics['found']} of {metrics['seizures']}",
        "false_alarms_a_day": written("false_alarms_per_day", metrics["false_alarms_per_day"]),
        f"AUROC{interval or ''}": written("auroc", metrics["auroc"]),
    }


def _scores_section(metrics: Metrics) -> ReportSection:
    seen = metrics.get("trained_on")
    text = f"{_flattered('The model', seen) if seen else ''} {auroc_caution(metrics)}".strip()
    main = pd.DataFrame(main_scores(metrics))
    main.columns = ["Score", "The model", "Its 95% interval", "Line length alone"]
    caption = (
        f"In {shown(metrics['hours_scored'])} scored hours ({METRICS}). Sensitivity is the share "
        "of seizures that were found, precision is the share of detections that were seizures, "
        "and F1 is their harmonic mean."
    )
    others = pd.DataFrame([s[:2] for s in validation_scores(metrics)], columns=["Score", "Value"])
    more = (
        "Of single windows. Predictive value is the share with a seizure, among the windows, "
        "minutes or hours that held a positive window."
    )
    tables = [ReportTable.of(main, caption), ReportTable.of(others, more)]
    return ReportSection("Scores", text, tables)


def _draw(run: Run, metrics: dict[str, Any], tables: Tables, example: Example) -> None:
    screen = metrics["line_length"]
    aurocs = {"model": metrics["auroc"], "line length": screen["auroc"]}
    run.add_figure(
        "roc",
        figures.roc_figure(tables["roc"], aurocs),
        "The ROC curve of the tested windows, under the model and under line length alone.",
    )
    if "mean_roc" in tables:
        unit = "fold" if metrics["scheme"] == "leave-one-out" else "subject"
        run.add_figure(
            "mean_roc",
            figures.mean_roc_figure(
                tables["roc"], tables["mean_roc"], metrics["mean_subject_auroc"], unit
            ),
            "The mean sensitivity at each specificity. Each subject counts once, if windows of it "
            "were tested both inside and outside seizures."
            + (" A fold holds out one subject." if unit == "fold" else ""),
        )
    signal = _signal(example)
    run.add_figure(
        "example",
        figures.example_figure(example, tables["example"], signal),
        "The tested seizure that is in the middle by its mean probability: "
        f"{'its signal, ' if signal else ''}the first principal components, and the probability. "
        f"Each dot is the middle of a {example.scored.length:g} s window."
        + ("" if signal else " The signal could not be read."),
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
        "What the measured specificity would mean if seizures filled another share of the time.",
    )
    if "pc2" in tables["components"]:
        run.add_figure(
            "components",
            figures.components_figure(tables["components"]),
            "A sample of each class of the tested windows, on the first principal components.",
        )
    count = len(metrics["models"])
    whose = f", in the first of the {count} models" if count > 1 else ""
    also = " and the classifier" if figures.has_weights(tables["loadings"]) else ""
    run.add_figure(
        "loadings",
        figures.loadings_figure(tables["loadings"]),
        f"What the components{also} draw on{whose}. Each class's inputs are counted, and "
        "high-frequency oscillations (HFOs) go with spikes.",
    )


def _signal(example: Example) -> figures.Signal | None:
    """The channels that show it best, unless only the stored features are left."""
    scored = example.scored
    during = scored.scores.by_channel[
        slice(*scored.time.searchsorted([example.onset, example.offset]))
    ]
    clearest = np.argsort(-np.nansum(during, axis=0), kind="stable")[:MOST_CHANNELS]
    recording = scored.windows.recording.take(sorted(clearest.tolist()))
    try:
        return recording, recording.read(*example.shown)
    except (IctalError, StorageFailure):
        return None


# The methods paragraph


def describe_validation(
    scored: Sequence[Scored],
    recipe: Recipe,
    hours: float,
    metrics: Metrics,
    warnings: Sequence[str],
) -> str:
    models = list({id(each.model): each.model for each in scored}.values())
    subjects, is_trained = [each.windows for each in scored], metrics["scheme"] != "external"
    sentences = [describe_scoring(Applied(models, recipe.baseline, subjects, warnings))]
    sentences += _tuning(models, recipe) if is_trained else []
    sentences += _test_set(scored, hours, metrics)
    if earlier := recipe.start if is_trained else models[0]:
        called = "The model that was adapted" if is_trained else "The model"
        sentences.append(_overlap(earlier, called, scored, metrics["trained_on"]))
    return " ".join([*sentences, *_measures(metrics)])


def _tuning(models: Sequence[Model], recipe: Recipe) -> Iterator[str]:
    records = [model.training for model in models]
    grid = recipe.grid.capped(len(models[0].layout.kinds))
    chosen: list[str] = []
    fixed: list[str] = []
    for key, name, tried in (
        ("penalty", "the penalty", grid.penalties),
        ("components", "the number of components", grid.components),
    ):
        if key in records[0]:
            words = f"{name} ({extent(record[key] for record in records)})"
            (chosen if len(tried) > 1 else fixed).append(words)
    chosen += [] if recipe.start else ["the calibration"]
    yield (
        f"Within the training data, {extent(len(r['fold_aurocs']) for r in records)}-fold "
        f"cross-validation set {in_series([*chosen, 'the threshold'])}, with each seizure and each "
        "seizure-free stretch kept whole."
    )
    if fixed:
        yield f"We fixed {in_series(fixed)} beforehand."


def _test_set(scored: Sequence[Scored], hours: float, metrics: Metrics) -> Iterator[str]:
    unscored = [each.trial.subject for each in scored if not len(each.time)]
    yield (
        f"The test set was {SCHEMES[metrics['scheme']].format(hours=hours)}. It had "
        f"{counted(metrics['latency']['seizures'], 'labelled seizure')}, and "
        f"{shown(metrics['hours_scored'])} scored hours of "
        f"{counted(len(scored) - len(unscored), 'subject')}."
    )
    if unscored:
        yield f"Nothing could be scored of {listed(unscored)}; any seizure there counted as missed."
    if any(s.stands_for != 1 for each in scored for s in each.trial.stretches):
        yield "Each sampled stretch was weighted by the time that it stood for."
    whole = [each.trial.subject for each in scored if not each.trial.stretches[0].start]
    if whole and metrics["scheme"] == "continuous":
        yield f"That left no earlier time of {listed(whole)} to train on."


def _overlap(model: Model, called: str, scored: Sequence[Scored], seen: Sequence[str]) -> str:
    """What is known of whether a model from before this run had met the test set."""
    if seen:
        return _flattered(called, seen)
    if not (names := training_subjects(model.training)):
        why = "does not list its training subjects"
        if built_in_version(model):
            why = "had been trained on simulated and public recordings"
        return f"{called} {why}, and an overlap with the test set was not checked."
    if shared := [each.trial.subject for each in scored if each.trial.subject in names]:
        return (
            f"{called} had been trained on subjects of the same names ({listed(shared)}), so the "
            "scores may not be those of new subjects."
        )
    start = model.training.get("started_from")
    before = f"; those of model {start}, from which it came, were not checked" if start else ""
    return f"{called} had been trained on {counted(len(names), 'subject')} of other names{before}."


def _flattered(called: str, seen: Sequence[str]) -> str:
    return (
        f"{called} had been trained on the seizures of {listed(seen)}, so these are not scores of "
        "unseen data, and they flatter it."
    )


def _measures(metrics: Metrics) -> Iterator[str]:
    units = {"subjects": "whole subjects", "stretches": "whole seizures and stretches"}
    interval = f", whose 95% interval resampled {units[metrics['resampled']]}"
    yield (
        "Windows that straddled a seizure's edge were left out of the AUROC"
        f"{interval if metrics['auroc_interval'] else ''}."
    )
    # JSON has no infinity.
    rules = Matching(**metrics["matching"] | {"split": metrics["matching"]["split"] or math.inf})
    parts = [f"those under {rules.merge:g} s apart were merged"] if rules.merge else []
    parts += [f"those over {rules.split:g} s were split"] if rules.split < math.inf else []
    reach = f"from {rules.before:g} s before a seizure to {rules.after:g} s after it"
    reach = reach if rules.before or rules.after else "if it overlapped a seizure"
    parts.append(f"a detection counted {reach}")
    whose = "the SzCORE rules" if rules == Matching() else "rules that differ from SzCORE's"
    yield f"Events were scored by {whose}: {'; '.join(parts)}."
