"""From subjects' examples to a model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ictal.errors import IctalError
from ictal.execution.executor import Executor
from ictal.intervals import Intervals
from ictal.results.windows import FeatureSettings
from ictal.scoring.events import EventRule
from ictal.scoring.layout import Layout
from ictal.scoring.model import ONSET_REACH, Model, logistic
from ictal.scoring.model_file import built_in_check
from ictal.scoring.roc import auroc
from ictal.scoring.training.adapting import adapt
from ictal.scoring.training.calibration import calibrate
from ictal.scoring.training.checking import learn_check
from ictal.scoring.training.examples import Examples, Rows, design_rows
from ictal.scoring.training.recipe import Recipe, common_unit
from ictal.scoring.training.search import Search, grouped_folds, search

#: The threshold is lowered until cross-validation finds this share of the seizures.
LEAST_SENSITIVITY = 0.8
_SUSPECTS = 10
SHOWN_AXES = 3


def fit_model(
    examples: Sequence[Examples],
    settings: FeatureSettings,
    layout: Layout,
    recipe: Recipe,
    executor: Executor,
) -> Model:
    """Everything that the model learns, it learns from these examples."""
    if not any(each.seizures for each in examples):
        raise IctalError("No labelled seizure is left to train on; label more seizures.")
    fit = _adapted if recipe.start else _from_scratch
    model, rows, log_odds = fit(examples, settings, layout, recipe, executor)
    peaks = _seizure_peaks(rows, log_odds)
    rule = _event_rule(model.rule, examples, peaks)
    record = _record(examples, rows) | model.training
    record["seizures_found"] = int((logistic(peaks) >= rule.threshold).sum())
    record["suspects"] = _suspects(examples, rows, log_odds, float(np.median(peaks)))
    white = model.white_is_signal or examples[0].windows.white_is_signal
    model = replace(model, rule=rule, training=record, white_is_signal=white)
    if not recipe.shape_check:
        return replace(model, shape_check=None)
    # A classifier that was calibrated on these recordings needs none of the built-in caution.
    start = model.shape_check or replace(built_in_check(), caution=0.0)
    check = learn_check(model, start, examples, executor)
    if model.shape_check and not check:
        raise IctalError(
            "The recordings have moved, and that model's check of shape must see the labelled "
            "seizures or it may set their kind aside; name the recordings, or add --no-shape-check."
        )
    return replace(model, shape_check=check)


def _from_scratch(
    examples: Sequence[Examples],
    settings: FeatureSettings,
    layout: Layout,
    recipe: Recipe,
    executor: Executor,
) -> tuple[Model, Rows, np.ndarray]:
    """The classifier, its rows, and their cross-validated log odds."""
    days = [day for each in examples for day in each.days]
    baselines, inputs = [day.baseline for day in days], [day.inputs for day in days]
    scaling = recipe.standardisation.fitted(baselines, inputs, layout)
    rows = design_rows(examples, scaling, layout)
    _check_enough(rows, examples, recipe.grid.folds, settings.window)
    folds = grouped_folds(rows.stretch, rows.ictal, recipe.grid.folds, recipe.seed)
    found = search(rows.values, rows.ictal, rows.weights, folds, recipe.grid, executor)
    slope, offset = calibrate(found.held_out, rows.ictal, rows.stands_for)
    model = Model(
        settings=settings,
        layout=layout,
        standardisation=scaling,
        weights=tuple((slope * found.best.weights).tolist()),
        intercept=slope * found.best.intercept + offset,
        unit=common_unit([each.windows.recording for each in examples], scaling),
        training=_search_record(found),
        onset_reach=ONSET_REACH,
    )
    return model, rows, slope * found.held_out + offset


def _adapted(
    examples: Sequence[Examples],
    settings: FeatureSettings,
    layout: Layout,
    recipe: Recipe,
    _: Executor,
) -> tuple[Model, Rows, np.ndarray]:
    """The same from `recipe.start`, which needs only two seizures, since it has little to learn."""
    start = recipe.start
    assert start
    rows = design_rows(examples, start.standardisation, layout)
    count = int(np.clip(len(np.unique(rows.stretch[rows.ictal])), 2, recipe.grid.folds))
    _check_enough(rows, examples, count, settings.window)
    folds = grouped_folds(rows.stretch, rows.ictal, count, recipe.seed)
    rejected = np.zeros(len(folds), bool)
    for number, each in enumerate(examples):
        own = (rows.subject == number) & ~rows.ictal
        rejected[own] = each.truth.rejected.index(rows.time[own] + settings.window / 2) >= 0
    found = adapt(start, rows, rejected, folds, recipe.grid.penalties)
    parts = (found.held_out, rows.ictal, rows.weights)
    aurocs = [auroc(*(part[folds == fold] for part in parts)) for fold in range(count)]
    record = {"started_from": start.identity, "penalty": found.penalty}
    model = replace(
        start,
        settings=settings,
        weights=tuple(found.weights.tolist()),
        intercept=found.intercept,
        training=record | {"auroc": float(np.mean(aurocs)), "fold_aurocs": aurocs},
    )
    return model, rows, found.held_out


def _check_enough(rows: Rows, examples: Sequence[Examples], folds: int, window: float) -> None:
    labelled = sum(len(each.seizures) for each in examples)
    seizures, others = (len(np.unique(rows.stretch[side])) for side in (rows.ictal, ~rows.ictal))
    if seizures < folds:
        remedies = ["label more seizures"]
        remedies += [f"use --folds {seizures}"] * (seizures >= 2)
        remedies += ["use a shorter --window"] * (seizures < labelled)
        raise IctalError(
            f"{folds} folds need {folds} seizures that each hold a whole {window:g} s window of "
            f"signal, but there are {seizures} ({labelled} labelled in the training data); "
            f"{', or '.join(remedies)}."
        )
    if others < folds:
        raise IctalError(
            f"{folds} folds need {folds} stretches without a seizure, and the recordings have "
            f"{others}; add seizure-free recording"
            + f", or use --folds {others}" * (others >= 2)
            + "."
        )


def _seizure_peaks(rows: Rows, log_odds: np.ndarray) -> np.ndarray:
    seizures, member = np.unique(rows.stretch[rows.ictal], return_inverse=True)
    peaks = np.full(len(seizures), -np.inf)
    np.maximum.at(peaks, member, log_odds[rows.ictal])
    return peaks


def _event_rule(usual: EventRule, examples: Sequence[Examples], peaks: np.ndarray) -> EventRule:
    """The usual rule, eased where it would lose the labelled seizures themselves."""
    reached = float(
        logistic(np.quantile(peaks, 1 - LEAST_SENSITIVITY + 1e-9, method="inverted_cdf"))
    )
    seizures = [Intervals.of(stretch[:2] for stretch in each.seizures) for each in examples]
    durations = np.concatenate([own.durations for own in seizures])
    pauses = np.concatenate([own.starts[1:] - own.stops[:-1] for own in seizures])
    threshold = min(usual.threshold, max(float(f"{0.95 * reached:.2g}"), 1e-9))
    return EventRule(
        threshold=threshold,
        release=usual.release if threshold == usual.threshold else None,
        join=float(np.floor(pauses.min(initial=usual.join))),
        min_duration=float(np.floor(durations.min(initial=usual.min_duration))),
    )


def _suspects(
    examples: Sequence[Examples], rows: Rows, log_odds: np.ndarray, typical: float
) -> list[dict[str, Any]]:
    """Unlabelled times that look more ictal than the typical seizure, the clearest first."""
    found: list[dict[str, Any]] = []
    high = np.flatnonzero(~rows.ictal & (log_odds > typical))
    for row in high[np.argsort(-log_odds[high])]:
        each, time = examples[rows.subject[row]], float(rows.time[row])
        window = each.windows.settings.window
        seen = any(s["subject"] == each.subject and abs(s["time"] - time) < 300 for s in found)
        if not seen and not each.truth.rejected.overlap(time, time + window):
            found.append({"subject": each.subject, "time": time})
        if len(found) == _SUSPECTS:
            break
    return found


def _record(examples: Sequence[Examples], rows: Rows) -> dict[str, Any]:
    return {
        "subjects": [
            {
                "subject": each.subject,
                "hours": round(each.windows.recording.segments.total / 3600, 3),
                "seizures": len(each.seizures),
                "first_seizure": list(each.seizures[0][:2]) if each.seizures else None,
            }
            for each in examples
        ],
        "seizures": len(np.unique(rows.stretch[rows.ictal])),
        "ictal_rows": int(rows.ictal.sum()),
        "other_rows": int((~rows.ictal).sum()),
    }


def _search_record(found: Search) -> dict[str, Any]:
    return {
        "penalty": found.best.penalty,
        "components": found.best.components,
        "auroc": float(found.fold_aurocs.mean()),
        "fold_aurocs": found.fold_aurocs.tolist(),
        "grid": {
            "penalties": list(found.grid.penalties),
            "components": list(found.grid.components),
            "auroc": found.aurocs.mean(axis=0).round(6).tolist(),
        },
        "axes": found.best.decomposition.axes[:, :SHOWN_AXES].T.round(5).tolist(),
    }
