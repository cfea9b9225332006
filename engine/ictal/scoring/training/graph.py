"""`ictal.train`: recordings and labels → examples → a model."""

from __future__ import annotations

import hashlib
import json
import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ictal.errors import IctalError, PartialFailure, warn
from ictal.execution.executor import Executor, split_options
from ictal.intervals import Intervals
from ictal.io.discovery import Inputs, find_recordings
from ictal.io.labels import read_labels
from ictal.io.locations import Location, PathLike
from ictal.io.recording import Recording
from ictal.results.windows import HOUR, FeatureSettings
from ictal.run import RunOptions, announce, as_json
from ictal.scoring.events import EventRule
from ictal.scoring.layout import Layout
from ictal.scoring.model import ONSET_REACH, SHORT_BASELINE, Model, logistic
from ictal.scoring.model_file import built_in_check
from ictal.scoring.training.adapting import adapt, learn_check
from ictal.scoring.training.examples import (
    Examples,
    Sources,
    design_rows,
    gather_examples,
    read_truths,
    usable_windows,
)
from ictal.scoring.training.method import (
    Rows,
    Tuning,
    auroc,
    calibrate,
    grouped_folds,
    search,
)
from ictal.scoring.training.parameters import LEAST_SENSITIVITY, SHOWN_AXES
from ictal.scoring.training.recipe import Recipe, TrainingOptions, common_unit

#: A cross-validated AUROC under this is too poor to count seizures with.
_POOR_AUROC = 0.9
_SUSPECTS = 10


class TrainOptions(TrainingOptions, RunOptions, total=False):
    """The options of a command that trains."""


def train(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    labels: PathLike | pd.DataFrame,
    **options: Unpack[TrainOptions],
) -> Model:
    """Train a seizure classifier on labelled recordings, and save it to `output`, a .json file.

    An input may also be a results folder or a store of features, whose features are then reused.
    All time outside the labelled seizures is taken as free of them. The penalty and the number of
    components are chosen by grouped cross-validation; `model.training` holds the scores.

    `start_from` names a model, or "built-in", to adapt to the labels. That keeps what it knows, so
    it is the way to learn from a review. `shape_check=False` leaves out the check of shape.
    """
    if output is not None:
        _check_name(Location(output))
    rest = dict(options)
    recipe, sources = Recipe.take(rest), Sources(inputs)
    reading, computing = split_options(rest)
    with Executor(**computing) as executor:
        cohort = find_recordings(sources.inputs, **reading)
        table = read_labels(labels, cohort.recordings)
        recordings, settings, montage = recipe.prepare(
            cohort.recordings, sources.stored, cohort.failures
        )
        truths = read_truths(table, labels, recordings)
        request = _request(recordings, table, recipe)
        if output is not None and not computing.get("overwrite"):
            _check_free(Location(output), request)
        announce(executor, recordings, cohort.skipped)
        with sources.windows(recordings, settings, executor) as subjects:
            layout = recipe.layout(subjects, settings, montage)
            examples = [
                gather_examples(windows, truth, layout, recipe)
                for windows, truth in zip(usable_windows(subjects, truths), truths, strict=True)
            ]
            model = fit_model(examples, settings, layout, recipe, executor)
    asked = {"parameters": as_json(recipe.parameters), "request": request}
    model = replace(model, training=model.training | asked)
    _warn_of_doubts(model, recipe.start.rule if recipe.start else EventRule())
    if output is not None:
        model.save(output)
    if cohort.failures:
        raise PartialFailure(cohort.failures, model)
    return model


def _request(recordings: Sequence[Recording], table: pd.DataFrame, recipe: Recipe) -> str:
    """A hash that is the same when the same command is run again on the same files."""
    inputs = [(r.subject, r.names, r.identity(0, r.duration)) for r in recordings]
    asked: Any = as_json([inputs, table, recipe.parameters])
    return hashlib.sha256(json.dumps(asked).encode()).hexdigest()[:16]


def _check_name(output: Location) -> None:
    """Even with --overwrite, a model must never take the place of labels or a recording."""
    if output.is_local and output.path.is_dir():
        raise IctalError(f"{output} is a folder; name a file, such as {output / 'model.json'}.")
    if not output.name.lower().endswith(".json"):
        raise IctalError(f"{output} does not end in .json; name the model's file like model.json.")


def _check_free(output: Location, request: str) -> None:
    if not output.exists():
        return
    try:
        same = Model.load(output).training.get("request") == request
    except IctalError:
        same = False
    if not same:
        raise IctalError(
            f"{output} exists, and was not made from these inputs, labels and settings; choose "
            "another name, or add --overwrite."
        )


def _warn_of_doubts(model: Model, usual: EventRule) -> None:
    record, window = model.training, model.settings.window
    labelled = sum(subject["seizures"] for subject in record["subjects"])
    if record["seizures"] < labelled:
        warn(
            f"{labelled - record['seizures']} of the {labelled} labelled seizures hold no whole "
            f"{window:g} s window of signal and were not trained on; a shorter --window or --step "
            "would use more of them."
        )
    usual_hours = statistics.median(subject["hours"] for subject in record["subjects"])
    robust = model.standardisation.is_robust and not record["parameters"]["baseline"]
    if robust and usual_hours * HOUR < SHORT_BASELINE:
        warn(
            f"Most subjects have under {SHORT_BASELINE / 60:g} minutes, which is little for a "
            "baseline; for clips from one amplifier, use --standardisation global."
        )
    if record["auroc"] < _POOR_AUROC:
        warn(
            f"The cross-validated AUROC is only {record['auroc']:.2f}, so do not rely on this "
            "model; check that the labels' times and subjects match the recordings."
        )
    elif record["suspects"]:
        times = ", ".join(f"{s['subject']} at {s['time']:.0f} s" for s in record["suspects"])
        warn(
            f"Some unlabelled windows look more ictal than the typical seizure ({times}); if they "
            "are seizures, label them and train again."
        )
    if model.rule.threshold < usual.threshold:
        warn(
            f"A threshold of {usual.threshold:g} missed too many seizures in cross-validation, so "
            f"this model uses {model.rule.threshold:g}; see what that costs in false alarms with "
            "`ictal validate`."
            + " Compare --no-montage, which needs fewer seizures."
            * bool(model.channels)
        )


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


def _search_record(found: Tuning) -> dict[str, Any]:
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
