"""`ictal.validate`: train and test under one of the paper's schemes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ictal.errors import IctalError, public
from ictal.execution.tasks import Task
from ictal.io.channels import ChannelChoice
from ictal.io.discovery import Inputs
from ictal.io.locations import PathLike
from ictal.io.options import picked
from ictal.io.tables import fingerprint
from ictal.results.as_input import rescored_folders, stored_inputs
from ictal.results.protocol import with_protocol
from ictal.results.window_store import WINDOWS, StoredWindows
from ictal.results.windows import Windows
from ictal.run import Run, RunOptions, as_json
from ictal.scoring.extra_features import ExtraFeatures
from ictal.scoring.features import TRAINING
from ictal.scoring.model import Model, as_model
from ictal.scoring.running import prepare_recording
from ictal.scoring.training.examples import (
    examples_of,
    labels_of,
    read_truths,
    usable_subjects,
    windows_of,
)
from ictal.scoring.training.graph import fit_model
from ictal.scoring.training.recipe import Recipe, TrainingOptions
from ictal.scoring.usable import Usable
from ictal.scoring.validation.components import Example, project, typical_seizure
from ictal.scoring.validation.latency import latency_metrics, latency_table
from ictal.scoring.validation.metrics import (
    SENSITIVITIES,
    Matching,
    WindowScores,
    brief_metrics,
    event_intervals,
    event_metrics,
    mean_curve,
    mistake_table,
    prevalence_table,
    subject_table,
    tally_all,
    threshold_table,
)
from ictal.scoring.validation.report import Tables, describe_validation, present
from ictal.scoring.validation.scores import METRICS, METRICS_FORMAT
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

Labels: TypeAlias = PathLike | pd.DataFrame
_MOST_CURVES = 100


@public
@with_protocol
def validate(
    inputs: Inputs,
    output: PathLike,
    *,
    labels: Labels,
    exclude: PathLike | pd.DataFrame | None = None,
    scheme: str = "pooled",
    model: Model | PathLike | None = None,
    held_out_hours: float = CONTINUOUS_HOURS,
    sensitivity: float | Sequence[float] | None = None,
    before: float = Matching.before,
    after: float = Matching.after,
    merge: float = Matching.merge,
    split: float = Matching.split,
    report: bool = True,
    window: float | None = None,
    step: float | None = None,
    rate: float | None = None,
    mains: str | float | None = None,
    pairs: str | Sequence[Any] | None = None,
    montage: bool | None = None,
    standardisation: str | None = None,
    baseline: Sequence[float] | None = None,
    penalty: ArrayLike | None = None,
    components: ArrayLike | None = None,
    folds: int = 5,
    all_windows: bool = False,
    seed: int = 0,
    start_from: Model | PathLike | None = None,
    shape_check: bool = True,
    extra_features: ExtraFeatures = None,
    classifier: Any = None,
    channels: ChannelChoice | None = None,
    subjects: PathLike | pd.DataFrame | None = None,
    subject_pattern: str | None = None,
    start_pattern: str | None = None,
    time_zone: str | None = None,
    overlap: str = "refuse",
    sample_rate: float | None = None,
    channel_count: int | None = None,
    sample_type: str | None = None,
    device: str = "auto",
    backend: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
    overwrite: bool = False,
    protocol: PathLike | None = None,
) -> dict[str, Any]:
    """Measure a classifier on data that it was not trained on.

    Parameters
    ----------
    inputs : path, Recording or list of them
        Recordings, folders of them, or stores. A results folder, or a store from
        `ictal.features`, stands for its recordings, and its features are reused.
    output : path
        The folder for the results.
    labels : path or pandas.DataFrame
        The seizures' ``subject``, ``onset`` and ``offset``: a table, a reviewed table, BIDS events,
        or "annotations" for those in the files. All other time is taken as free of seizures.
    exclude : path or pandas.DataFrame, optional
        Time and channels to leave out, with their labels, as in `ictal.score`. By default, those
        that a results folder among the inputs excludes; "none" takes them in.
    scheme : {"pooled", "continuous", "leave-one-out", "external"}, default "pooled"
        What is held out: a random fifth, which flatters most; each subject's last hours; or each
        subject in turn. "external" trains nothing, and tests `model` on all the inputs.
    model : Model or path, optional
        The model that "external" tests. By default, the built-in one.
    held_out_hours : float, default 24
        The hours of each subject that "continuous" holds out.
    sensitivity : float or list of float, optional
        Where to report the specificity of windows. By default 0.9, 0.95 and 0.99.
    before, after : float, default 30 and 60
        A detection counts from this many seconds before a seizure to this many after it.
    merge : float, default 90
        Events fewer than this many seconds apart are one.
    split : float, default 300
        Longer events are cut into pieces of this many seconds.
    report : bool, default True
        Write ``report.html``.
    window, step, rate, mains, pairs, montage, standardisation, baseline : optional
        The features, and how they are standardised. See `ictal.train`.
    penalty, components, folds, all_windows, seed, start_from, shape_check, classifier : optional
        How each model is trained. See `ictal.train`.
    extra_features : dict of functions, or list of functions, optional
        Features of your own, as in `ictal.features`: to train with, or those that `model` needs.
    channels, subjects, subject_pattern, sample_rate, channel_count, sample_type : optional
        Which channels to use, whose each file is, and how to read it. See `ictal.open`.
    start_pattern, time_zone, overlap : optional
        How the files are put on one clock. See `ictal.open`.
    device, backend, workers, scheduler, quiet, overwrite : optional
        Where to compute, and whether to show progress or replace other results. See `ictal.score`.
    protocol : path, optional
        A TOML file of options, such as a run's own ``protocol.toml``. Keywords override it.

    Returns
    -------
    dict
        The contents of ``metrics.json``, such as ``auroc``, ``sensitivity`` and
        ``false_alarms_per_day``.

    Raises
    ------
    PartialFailure
        If some inputs could not be used. Its ``result`` has the others' metrics.

    Notes
    -----
    All that a model learns comes from its training part. Only a subject's baseline uses its
    held-out windows, without their labels, as in `ictal.score`. Events are those that `ictal.score`
    would write. A score with nothing to divide by is None.

    - ``sensitivity``, ``precision`` and ``f1`` are of events. Their counts equal those of the
      ``timescoring`` package. A detection on an unsure or unreviewed label is no false alarm.
    - ``false_alarms_per_day`` is for each 24 h that could be scored. Under "pooled", each random
      hour counts for the time that it stands for.
    - ``auroc`` and ``specificity`` are of windows, without those that straddle a seizure's edge.
    - ``ppv_window``, ``ppv_minute`` and ``ppv_hour`` are the shares with a seizure, of the windows,
      minutes and hours that hold a positive window.
    - ``latency`` runs from the labelled onset to the end of the first positive window, in steps of
      1 s or less. The paper's is with ``window=5``.

    Intervals are 95%. The AUROC's resamples whole subjects, or whole seizures and stretches if
    fewer than five subjects have seizures. Those of sensitivity and false alarms are the exact
    binomial and Poisson ones, widened to the subjects' bootstrap.

    The folder has ``metrics.json``, ``report.html``, the ``figures``, and these tables:

    - ``subjects.csv`` and ``thresholds.csv``: the counts and scores, by subject and by threshold.
    - ``mistakes.csv``: the times of each missed seizure and false alarm.
    - ``latency.csv``: each seizure's latency, which is empty if the threshold was never reached.
    - ``sensitivities.csv``: the threshold, specificity and predictive values at each
      ``sensitivity``.
    - ``prevalence.csv``: true and false windows a week, if seizures filled another share of the
      time.
    - ``roc.csv``: the ROC curves, with an empty ``subject`` for all together. ``mean_roc.csv`` has
      the mean and SD of two or more subjects' curves.
    - ``components.csv``: a sample of windows on the first three principal components.
      ``example.csv`` has those around one seizure, the middle one by mean probability.
    - ``loadings.csv``: each input's weight and loadings, in the first model.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate("cohort", animals=1, hours=1, rate=250, seed=1, quiet=True)
    >>> metrics = ictal.validate(
    ...     "cohort", "validation", labels=truth, scheme="external", report=False, quiet=True
    ... )
    >>> metrics["auroc"] > 0.9
    True
    """
    options, training = picked(RunOptions, locals()), picked(TrainingOptions, locals())
    rules = Matching(before, after, merge, split)
    sensitivities = _checked_sensitivities(sensitivity)
    folders = rescored_folders(inputs)
    inputs, stored = stored_inputs(inputs)
    if scheme == "external":  # the functions are then those of the model that is tested
        training["extra_features"] = None
    recipe = Recipe.take(training, stored.values())
    _check_scheme(scheme, model, recipe, held_out_hours)
    given = None
    if scheme == "external":
        given = as_model(model)
        given.needs_weights("--scheme external", "use `ictal score` and then `ictal evaluate`")
        given = given.supplied(extra_features, stored.values())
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
        narrowed = bool(channels)
        prepare = partial(prepare_recording, model=given, period=recipe.baseline, narrowed=narrowed)
    with Run("validate", inputs, output, parameters, options, prepare, TRAINING) as run:
        metrics: dict[str, Any] = METRICS_FORMAT.stamp | {"scheme": scheme}
        labelled = labels_of(run, labels, exclude, folders)
        if given is None:
            scored = _train_and_test(run, stored, labels, labelled, scheme, recipe, held_out_hours)
        else:
            scored = _test(run, stored, labels, labelled, given, recipe)
        if earlier := given or recipe.start:
            metrics["trained_on"] = trained_on(earlier.training, [each.trial for each in scored])
        measured, tables, example = measure(run, scored, rules, sensitivities, recipe.baseline)
        metrics = as_json(metrics | measured | {"models": _describe_models(scored)})
        run.file(METRICS).write_json(metrics)
        for name, table in tables.items():
            run.write_table(f"{name}.csv", table)
        present(run, metrics, tables, example)
        run.methods = describe_validation(scored, recipe, held_out_hours, metrics, run.warnings)
    return run.end(metrics, report=report)


def _train_and_test(
    run: Run,
    stored: Mapping[str, StoredWindows],
    labels: Labels,
    table: pd.DataFrame,
    scheme: str,
    recipe: Recipe,
    hours: float,
) -> list[Scored]:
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
    place = partial(run.kept, WINDOWS)
    windows = windows_of(run, recordings, settings, stored, place, recipe.extra)
    subjects = usable_subjects(run, windows, truths)
    layout = recipe.layout([each.windows.whole for each in subjects], settings, montage)
    draw = partial(examples_of, run, layout, recipe)
    if scheme == "pooled":
        splits = pooled(draw(subjects), recipe.seed)
    elif scheme == "continuous":
        splits = continuous(subjects, hours, draw)
    else:
        splits = leave_one_out(draw(subjects))
    scored = []
    for number, split in enumerate(splits, 1):
        if len(splits) > 1:
            run.executor.say(
                f"Holding out {split.tests[0][1].subject} ({number} of {len(splits)})."
            )
        model = fit_model(split.training, settings, layout, recipe, run.executor)
        scored += _applied(model, [(own.whole, trial) for own, trial in split.tests], recipe, run)
    return scored


def _applied(
    model: Model, trials: list[tuple[Windows, Trial]], recipe: Recipe, run: Run
) -> list[Scored]:
    """The subjects are surveyed afresh, since training took its status epilepticus from labels."""
    goals = {
        trial.subject: Task(_usable, (windows, model.white_is_signal)) for windows, trial in trials
    }
    usable, scored = dict(run.each_subject(goals, label="Quality")), []
    for trial in (trial for _, trial in trials if trial.subject in usable):
        with run.executor.hushed():
            samples = surveyed(usable[trial.subject], model, run.executor)
        scored.append(apply_model(model, samples, trial, recipe.baseline))
    return scored


def _usable(item: tuple[Windows, bool], _: Backend) -> Usable:
    return Usable.of(*item)


def _test(
    run: Run,
    stored: Mapping[str, StoredWindows],
    labels: Labels,
    table: pd.DataFrame,
    model: Model,
    recipe: Recipe,
) -> list[Scored]:
    truths = read_truths(table, labels, run.recordings)
    place = partial(run.kept, WINDOWS)
    windows = windows_of(run, run.recordings, model.settings, stored, place, model.extra)
    trials = [(own, whole_trial(own.recording, truths[own.recording.subject])) for own in windows]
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
    changed = [name for name, value in recipe.parameters.items() if value != usual.get(name)]
    if scheme == "external" and changed:
        option = "classifier=" if "classifier" in changed else f"--{changed[0].replace('_', '-')}"
        raise IctalError(
            f"--scheme external trains nothing, so {option} has no effect; "
            "give it to `ictal train`, and name that model with --model."
        )


def _checked_sensitivities(given: float | Sequence[float] | None) -> list[float]:
    wanted = np.unique(np.asarray(SENSITIVITIES if given is None else given, dtype=float))
    if not len(wanted) or not np.all((wanted > 0) & (wanted <= 1)):
        raise IctalError(f"--sensitivity is {given}; give a share from 0 to 1, such as 0.95.")
    return wanted.tolist()


def _describe_models(scored: Sequence[Scored]) -> list[dict[str, Any]]:
    described: dict[int, dict[str, Any]] = {}
    for each in scored:
        model = each.model
        facts = {name: model.training.get(name) for name in ("penalty", "components")}
        facts |= {"classifier": model.foreign.parameters} if model.foreign else {}
        facts |= {"threshold": model.rule.threshold, "tested_on": []}
        described.setdefault(id(model), facts)["tested_on"].append(each.trial.subject)
    return list(described.values())


def measure(
    run: Run,
    scored: Sequence[Scored],
    rules: Matching,
    sensitivities: Sequence[float],
    period: tuple[float, float] | None,
) -> tuple[dict[str, Any], Tables, Example]:
    """The metrics, the tables by their files' stems, and the seizure to draw."""
    windows, tallies = WindowScores(scored), tally_all(scored, rules)
    if windows.auroc is None:
        lacking = "outside a seizure" if windows.ictal.any() else "wholly inside a seizure"
        raise IctalError(
            f"No held-out {scored[0].length:g} s window of signal lies {lacking}, so nothing can "
            "be measured; use more recordings, a shorter --window, or another --scheme."
        )
    screened, example = by_line_length(scored), typical_seizure(scored)
    operating = windows.at_sensitivities(sensitivities)
    components = project(scored, example, period)
    curves = {
        each.trial.subject: own.curve()
        for each in scored
        if (own := WindowScores([each])).auroc is not None
    }
    tables = {
        "subjects": subject_table(tallies, scored),
        "thresholds": threshold_table(scored, rules, run.executor),
        "sensitivities": operating,
        "prevalence": prevalence_table(operating, scored[0].windows.settings.step),
        "latency": latency_table(scored, period, run.executor),
        "mistakes": mistake_table(tallies),
        "roc": _roc_table(scored, screened, curves),
        "components": components.points,
        "loadings": components.loadings,
        "example": components.example,
    }
    if len(curves) > 1:
        tables["mean_roc"] = mean_curve(list(curves.values()))
    metrics = windows.auroc_metrics() | {"mean_subject_auroc": tables["subjects"]["auroc"].mean()}
    metrics |= event_metrics(tallies) | event_intervals(tallies)
    metrics |= windows.predictive_values([each.rule.threshold for each in scored])
    metrics |= {
        "latency": latency_metrics(tables["latency"]),
        "matching": asdict(rules),
        "line_length": brief_metrics(screened, rules),
        "sensitivities": operating.to_dict("records"),
        "subjects": tables["subjects"].to_dict("records"),
        "thresholds": tables["thresholds"].to_dict("records"),
    }
    return metrics, tables, example


def _roc_table(
    scored: Sequence[Scored], screened: Sequence[Scored], subjects: Mapping[str, pd.DataFrame]
) -> pd.DataFrame:
    curves = [
        windows.curve().assign(detector=detector, subject="")
        for detector, own in (("model", scored), ("line length", screened))
        if (windows := WindowScores(own)).auroc is not None
    ]
    if 1 < len(scored) <= _MOST_CURVES:
        curves += [own.assign(detector="model", subject=name) for name, own in subjects.items()]
    return pd.concat(curves)[["detector", "subject", "threshold", "sensitivity", "specificity"]]
