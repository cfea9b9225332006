"""`ictal.validate`: train and test under one of the paper's schemes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, TypeAlias, Unpack

import numpy as np
import pandas as pd

from ictal.errors import IctalError
from ictal.execution.tasks import Task
from ictal.io.discovery import Inputs
from ictal.io.labels import read_labels
from ictal.io.locations import PathLike
from ictal.io.tables import fingerprint
from ictal.results.window_store import WINDOWS, StoredWindows
from ictal.results.windows import Windows
from ictal.run import Run, as_json
from ictal.scoring.commands import prepare_recording
from ictal.scoring.model import Model
from ictal.scoring.rescoring import stored_inputs
from ictal.scoring.results import METRICS, METRICS_FORMAT
from ictal.scoring.training.examples import examples_of, read_truths, usable_subjects, windows_of
from ictal.scoring.training.graph import TrainOptions, fit_model
from ictal.scoring.training.recipe import Recipe
from ictal.scoring.usable import Usable
from ictal.scoring.validation.components import project
from ictal.scoring.validation.latency import latency_metrics, latency_table
from ictal.scoring.validation.metrics import (
    SENSITIVITIES,
    Matching,
    WindowScores,
    brief_metrics,
    event_intervals,
    event_metrics,
    mistake_table,
    prevalence_table,
    subject_table,
    tally_all,
    threshold_table,
)
from ictal.scoring.validation.report import Tables, describe_validation, present
from ictal.scoring.validation.trials import (
    CONTINUOUS_HOURS,
    SCHEMES,
    Scored,
    Trial,
    apply_model,
    by_line_length,
    continuous,
    leave_one_out,
    pooled,
    surveyed,
    trained_on,
    whole_trial,
)
from ictal_kernels.backends import Backend

Tests = list[tuple[Model, Scored]]
Labels: TypeAlias = PathLike | pd.DataFrame
_MOST_CURVES = 100


def validate(
    inputs: Inputs,
    output: PathLike,
    *,
    labels: Labels,
    scheme: str = "pooled",
    model: Model | PathLike | None = None,
    held_out_hours: float = CONTINUOUS_HOURS,
    sensitivity: float | Sequence[float] | None = None,
    before: float = Matching.before,
    after: float = Matching.after,
    merge: float = Matching.merge,
    split: float = Matching.split,
    report: bool = True,
    **options: Unpack[TrainOptions],
) -> dict[str, Any]:
    """Measure a classifier on data that it was not trained on, and return metrics.json.

    `pooled`, `continuous` and `leave-one-out` train as `train` does, on part of the inputs.
    `external` tests `model`, or the built-in one, on all of them.
    """
    rest, rules = dict(options), Matching(before, after, merge, split)
    recipe, sensitivities = Recipe.take(rest), _checked_sensitivities(sensitivity)
    _check_scheme(scheme, model, recipe, held_out_hours)
    given = (
        None if scheme != "external" else model if isinstance(model, Model) else Model.load(model)
    )
    inputs, stored = stored_inputs(inputs)
    parameters: dict[str, Any] = {
        "scheme": scheme,
        "labels": fingerprint(labels),
        "sensitivity": sensitivities,
    }
    parameters |= {"held_out_hours": held_out_hours} if scheme == "continuous" else {}
    if given is None:
        parameters |= recipe.parameters | asdict(rules)
        prepare = None
    else:
        parameters |= {"model": given.identity, "baseline": recipe.baseline}
        parameters |= asdict(given.rule) | asdict(rules)
        narrowed = bool(rest.get("channels"))
        prepare = partial(prepare_recording, model=given, period=recipe.baseline, narrowed=narrowed)
    with Run("validate", inputs, output, parameters, rest, prepare) as run:
        metrics: dict[str, Any] = METRICS_FORMAT.stamp | {"scheme": scheme}
        if given is None:
            tests = _train_and_test(run, stored, labels, scheme, recipe, held_out_hours)
        else:
            tests = _test(run, stored, labels, given, recipe)
            metrics["trained_on"] = trained_on(given.training, [s.trial for _, s in tests])
        measured, tables = measure(run, tests, rules, sensitivities, recipe.baseline)
        metrics = as_json(metrics | measured | {"models": _describe_models(tests)})
        run.file(METRICS).write_json(metrics)
        for name, table in tables.items():
            run.write_table(f"{name}.csv", table)
        present(run, metrics, tables)
        run.methods = describe_validation(tests[0][0], scheme, held_out_hours, recipe, metrics)
    return run.end(metrics, report=report)


def _train_and_test(
    run: Run,
    stored: Mapping[str, StoredWindows],
    labels: Labels,
    scheme: str,
    recipe: Recipe,
    hours: float,
) -> Tests:
    table = read_labels(labels, run.recordings)
    recordings, settings, montage = recipe.prepare(run.recordings, stored, run.failures)
    accepted = {recording.subject for recording in recordings}
    run.recordings = [each for each in run.recordings if each.subject in accepted]
    truths = read_truths(table, labels, recordings)
    labelled = [name for name, truth in truths.items() if len(truth.seizures)]
    if scheme == "leave-one-out" and len(labelled) < 2:
        raise IctalError(
            f"leave-one-out needs seizures in two or more subjects, and only {labelled[0]} has "
            "any; add subjects, or use --scheme pooled or --scheme continuous."
        )
    windows = windows_of(run, recordings, settings, stored, partial(run.kept, WINDOWS))
    subjects = usable_subjects(run, windows, truths)
    layout = recipe.layout([each.windows.whole for each in subjects], settings, montage)
    draw = partial(examples_of, run, layout, recipe)
    if scheme == "pooled":
        splits = pooled(draw(subjects), recipe.seed)
    elif scheme == "continuous":
        splits = continuous(subjects, hours, draw)
    else:
        splits = leave_one_out(draw(subjects))
    tests = []
    for number, split in enumerate(splits, 1):
        if len(splits) > 1:
            run.executor.say(
                f"Holding out {split.tests[0][1].subject} ({number} of {len(splits)})."
            )
        model = fit_model(split.training, settings, layout, recipe, run.executor)
        tests += _applied(model, [(own.whole, trial) for own, trial in split.tests], recipe, run)
    return tests


def _applied(model: Model, trials: list[tuple[Windows, Trial]], recipe: Recipe, run: Run) -> Tests:
    """The subjects are surveyed afresh, since training took its status epilepticus from labels."""
    goals = {
        trial.subject: Task(_usable, (windows, model.white_is_signal)) for windows, trial in trials
    }
    usable, tests = dict(run.each_subject(goals, label="Quality")), []
    for trial in (trial for _, trial in trials if trial.subject in usable):
        with run.executor.hushed():
            samples = surveyed(usable[trial.subject], model, run.executor)
        tests.append((model, apply_model(model, samples, trial, recipe.baseline)))
    return tests


def _usable(item: tuple[Windows, bool], _: Backend) -> Usable:
    return Usable.of(*item)


def _test(
    run: Run, stored: Mapping[str, StoredWindows], labels: Labels, model: Model, recipe: Recipe
) -> Tests:
    truths = read_truths(read_labels(labels, run.recordings), labels, run.recordings)
    windows = windows_of(run, run.recordings, model.settings, stored, partial(run.kept, WINDOWS))
    trials = [(own, whole_trial(own, truths[own.recording.subject])) for own in windows]
    return _applied(model, trials, recipe, run)


def _check_scheme(scheme: str, model: object, recipe: Recipe, hours: float) -> None:
    if scheme not in SCHEMES:
        raise IctalError(f"--scheme is {scheme!r}; give one of {', '.join(SCHEMES)}.")
    if not 0 < hours < math.inf:
        raise IctalError(f"--held-out-hours is {hours:g}; give a number of hours above 0.")
    if model is not None and scheme != "external":
        raise IctalError(
            f"--scheme {scheme} trains its own models; to test --model, use --scheme external."
        )
    usual = Recipe.take({"baseline": recipe.baseline, "seed": recipe.seed}).parameters
    changed = [name for name, value in recipe.parameters.items() if value != usual[name]]
    if scheme == "external" and changed:
        raise IctalError(
            f"--scheme external trains nothing, so --{changed[0].replace('_', '-')} has no effect; "
            "give it to `ictal train`, and name that model with --model."
        )


def _checked_sensitivities(given: float | Sequence[float] | None) -> list[float]:
    wanted = np.unique(np.asarray(SENSITIVITIES if given is None else given, dtype=float))
    if not len(wanted) or not np.all((wanted > 0) & (wanted <= 1)):
        raise IctalError(f"--sensitivity is {given}; give a share from 0 to 1, such as 0.95.")
    return wanted.tolist()


def _describe_models(tests: Tests) -> list[dict[str, Any]]:
    described: dict[int, dict[str, Any]] = {}
    for model, scored in tests:
        facts = {name: model.training.get(name) for name in ("penalty", "components")}
        facts |= {"threshold": model.rule.threshold, "tested_on": []}
        described.setdefault(id(model), facts)["tested_on"].append(scored.trial.subject)
    return list(described.values())


def measure(
    run: Run,
    tests: Sequence[tuple[Model, Scored]],
    rules: Matching,
    sensitivities: Sequence[float],
    period: tuple[float, float] | None,
) -> tuple[dict[str, Any], Tables]:
    """The metrics, and the tables by their files' stems."""
    scored = [each for _, each in tests]
    windows, tallies = WindowScores(scored), tally_all(scored, rules)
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
        "line_length": brief_metrics(screened, rules),
        "sensitivities": operating.to_dict("records"),
        "subjects": tables["subjects"].to_dict("records"),
        "thresholds": tables["thresholds"].to_dict("records"),
    }, tables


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
