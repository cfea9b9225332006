"""`ictal.train`: recordings and labels → examples → a model."""

from __future__ import annotations

import hashlib
import json
import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ictal.errors import IctalError, warn
from ictal.execution.executor import Executor
from ictal.execution.tasks import Sent, Task
from ictal.intervals import HOUR
from ictal.io.discovery import Inputs
from ictal.io.labels import read_labels
from ictal.io.locations import Location, PathLike
from ictal.io.recording import Recording
from ictal.results.window_store import WINDOWS
from ictal.results.windows import FeatureSettings
from ictal.run import Batch, RunOptions, as_json
from ictal.scoring.extraction import folder_beside
from ictal.scoring.layout import Layout
from ictal.scoring.method import logistic
from ictal.scoring.model import Model, built_in_check
from ictal.scoring.parameters import ONSET_REACH, SHORT_BASELINE, EventRule
from ictal.scoring.rescoring import stored_inputs
from ictal.scoring.training.adapting import adapt, learn_check
from ictal.scoring.training.examples import (
    Examples,
    examples_of,
    read_truths,
    usable_subjects,
    windows_of,
)
from ictal.scoring.training.method import (
    Rows,
    Spread,
    Tuning,
    auroc,
    check_enough,
    design_rows,
    eased_rule,
    grouped_folds,
    seizure_peaks,
    train_classifier,
)
from ictal.scoring.training.parameters import SHOWN_AXES
from ictal.scoring.training.recipe import Recipe, TrainingOptions, common_unit
from ictal_kernels.backends import Backend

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
    file = None if output is None else _checked_name(Location(output))
    rest = dict(options)
    recipe = Recipe.take(rest)
    inputs, stored = stored_inputs(inputs)
    with folder_beside(output) as folder, Batch("train", inputs, rest) as batch:
        table = read_labels(labels, batch.recordings)
        batch.recordings, settings, montage = recipe.prepare(
            batch.recordings, stored, batch.failures
        )
        truths = read_truths(table, labels, batch.recordings)
        request = _request(batch.recordings, table, recipe)
        if file and not batch.overwrite:
            _check_free(file, request)
        batch.hold(folder)
        batch.announce()
        windows = windows_of(batch, batch.recordings, settings, stored, lambda: folder / WINDOWS)
        subjects = usable_subjects(batch, windows, truths)
        layout = recipe.layout([each.windows.whole for each in subjects], settings, montage)
        examples = examples_of(batch, layout, recipe, subjects)
        model = fit_model(examples, settings, layout, recipe, batch.executor)
        asked = {"parameters": as_json(recipe.parameters), "request": request}
        model = replace(model, training=model.training | asked)
        _warn_of_doubts(model, recipe.start.rule if recipe.start else EventRule())
        if file:
            model.save(file)
        if not batch.failures:
            (folder / WINDOWS).remove()
    return batch.end(model)


def _request(recordings: Sequence[Recording], table: pd.DataFrame, recipe: Recipe) -> str:
    """A hash that is the same when the same command is run again on the same files."""
    inputs = [(r.subject, r.names, r.identity(0, r.duration)) for r in recordings]
    asked: Any = as_json([inputs, table, recipe.parameters])
    return hashlib.sha256(json.dumps(asked).encode()).hexdigest()[:16]


def _checked_name(output: Location) -> Location:
    """Even with --overwrite, a model must never take the place of labels or a recording."""
    if output.is_local and output.path.is_dir():
        raise IctalError(f"{output} is a folder; name a file, such as {output / 'model.json'}.")
    if not output.name.lower().endswith(".json"):
        raise IctalError(f"{output} does not end in .json; name the model's file like model.json.")
    return output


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
        other = " Compare --no-montage, which needs fewer seizures." if model.channels else ""
        warn(
            f"A threshold of {usual.threshold:g} missed too many seizures in cross-validation, so "
            f"this model uses {model.rule.threshold:g}; see what that costs in false alarms with "
            f"`ictal validate`.{other}"
        )


def fit_model(
    examples: Sequence[Examples],
    settings: FeatureSettings,
    layout: Layout,
    recipe: Recipe,
    executor: Executor,
) -> Model:
    """Everything that the model learns, it learns from these examples."""
    if not any(len(each.seizures) for each in examples):
        raise IctalError("No labelled seizure is left to train on; label more seizures.")
    fit = _adapted if recipe.start else _from_scratch
    model, rows, log_odds = fit(examples, settings, layout, recipe, executor)
    peaks = seizure_peaks(rows, log_odds)
    rule = eased_rule(model.rule, [each.seizures for each in examples], peaks)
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
    spread = spread_on(executor)
    found = train_classifier(
        examples, recipe.standardisation, layout, recipe.grid, recipe.seed, spread
    )
    model = Model(
        settings=settings,
        layout=layout,
        standardisation=found.scaling,
        weights=tuple(found.weights.tolist()),
        intercept=found.intercept,
        unit=common_unit([each.windows.recording for each in examples], found.scaling),
        training=_search_record(found.tuning),
        onset_reach=ONSET_REACH,
    )
    return model, found.rows, found.held_out


def spread_on(executor: Executor) -> Spread:
    """Run a fit's steps as tasks. What they are bound to, such as the matrix, is sent only once."""
    sent: dict[int, Sent] = {}

    def spread(step: partial[Any], items: Sequence[Any]) -> list[Any]:
        needs = [sent.setdefault(id(value), Sent(value)) for value in step.args]
        goals = [Task(partial(_step, step.func), item, *needs) for item in items]
        return executor.run(goals, label="Fitting")

    return spread


def _step(function: Callable[..., Any], item: Any, backend: Backend, *bound: Any) -> Any:
    return function(*bound, item, backend)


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
    check_enough(rows, examples, count)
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
                "first_seizure": next(map(list, each.seizures), None),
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
