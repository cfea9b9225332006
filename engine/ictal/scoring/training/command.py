"""`ictal.train`."""

from __future__ import annotations

import hashlib
import json
import statistics
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import pandas as pd

from ictal.errors import IctalError, PartialFailure, listed, warn
from ictal.execution.executor import Executor, split_options
from ictal.io.discovery import Inputs, find_recordings
from ictal.io.labels import read_labels
from ictal.io.locations import Location, PathLike
from ictal.io.recording import Recording
from ictal.results.windows import HOUR
from ictal.run import RunOptions, announce, as_json
from ictal.scoring.events import EventRule
from ictal.scoring.model import SHORT_BASELINE, Model
from ictal.scoring.training.examples import gather_examples, usable_windows
from ictal.scoring.training.fitting import fit_model
from ictal.scoring.training.recipe import Recipe, TrainingOptions
from ictal.scoring.training.sources import Sources
from ictal.scoring.training.stretches import Truth

#: A cross-validated AUROC under this is too poor to count seizures with.
_POOR_AUROC = 0.9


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
        recordings, settings, montage = recipe.prepare(cohort.recordings, sources, cohort.failures)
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


def read_truths(
    table: pd.DataFrame, source: object, recordings: Sequence[Recording]
) -> list[Truth]:
    """Each recording's labels, among which there must be a seizure."""
    truths = [Truth.of(table, recording.subject) for recording in recordings]
    if not any(len(truth.seizures) for truth in truths):
        name = "The table of labels" if isinstance(source, pd.DataFrame) else source
        raise IctalError(
            f"{name} marks no seizure in these recordings; label at least five, which `ictal "
            "screen` and `ictal review` help to find, or score with the built-in model."
        )
    warn_of_unlabelled(table, recordings)
    return truths


def warn_of_unlabelled(table: pd.DataFrame, recordings: Sequence[Recording]) -> None:
    """A control animal and one that nobody has looked at yet are the same in a table."""
    named = set(table["subject"])
    if silent := [r.subject for r in recordings if r.subject not in named]:
        warn(
            f"The labels do not mention {listed(silent, 5)}, so that time is taken as "
            "free of seizures; if it is not, label it or leave it out."
        )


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
