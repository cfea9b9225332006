"""`ictal.train`: recordings and labels → examples → a model."""

from __future__ import annotations

import hashlib
import json
import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ictal.errors import IctalError, public, warn
from ictal.execution.executor import Executor
from ictal.execution.tasks import Sent, Task
from ictal.intervals import HOUR
from ictal.io.channels import ChannelChoice
from ictal.io.discovery import Inputs
from ictal.io.locations import Location, PathLike
from ictal.io.options import picked
from ictal.io.recording import Recording
from ictal.results.as_input import rescored_folders, stored_inputs
from ictal.results.exclusions import included_time
from ictal.results.outputs import as_json
from ictal.results.protocol import with_protocol
from ictal.results.window_store import WINDOWS
from ictal.results.windows import FeatureSettings
from ictal.run import Batch, RunOptions
from ictal.scoring.extra_features import ExtraFeatures
from ictal.scoring.extraction import folder_beside
from ictal.scoring.features import TRAINING
from ictal.scoring.layout import Layout
from ictal.scoring.method import logistic
from ictal.scoring.model import Model, built_in_check, unsavable
from ictal.scoring.parameters import ONSET_REACH, SHORT_BASELINE, EventRule
from ictal.scoring.standardisation import Standardisation
from ictal.scoring.training.adapting import adapt, learn_check
from ictal.scoring.training.examples import (
    Examples,
    examples_of,
    labels_of,
    read_truths,
    usable_subjects,
    windows_of,
)
from ictal.scoring.training.method import (
    Rows,
    Tuning,
    auroc,
    check_enough,
    design_rows,
    eased_rule,
    folded_rows,
    grouped_folds,
    seizure_peaks,
    train_classifier,
)
from ictal.scoring.training.parameters import SHOWN_AXES
from ictal.scoring.training.recipe import Recipe, TrainingOptions, common_unit
from ictal_kernels.backends import Backend
from ictal_kernels.glm import Spread

#: A cross-validated AUROC under this is too poor to count seizures with.
_POOR_AUROC = 0.9
_SUSPECTS = 10


@public
@with_protocol
def train(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    labels: PathLike | pd.DataFrame,
    exclude: PathLike | pd.DataFrame | None = None,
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
) -> Model:
    """Train a seizure classifier on labelled recordings.

    The penalty and the number of components are chosen by grouped cross-validation.

    Parameters
    ----------
    inputs : path, Recording or list of them
        Recordings, folders of them, or stores. A results folder, or a store from
        `ictal.features`, stands for its recordings, and its features are reused.
    output : path, optional
        The ``.json`` file in which to save the model.
    labels : path or pandas.DataFrame
        The seizures' ``subject``, ``onset`` and ``offset``: a table, a reviewed table, BIDS events,
        or "annotations" for those in the files. All other time is taken as free of seizures.
    exclude : path or pandas.DataFrame, optional
        Time and channels to leave out, with their labels, as in `ictal.score`. By default, those
        that a results folder among the inputs excludes; "none" takes them in.
    window, step : float, optional
        A window's length, and the time from one to the next, in seconds. By default as stored, or
        10. A seizure must hold a whole window.
    rate : float, optional
        The model's rate in Hz. By default as stored, or the lowest among the recordings.
    mains, pairs : optional
        As in `ictal.features`. By default as stored, or "auto".
    montage : bool, optional
        One model of these channels together, or else one that scores any channel alone. By default
        a montage, if all subjects have the same two or more channels.
    standardisation : {"following", "robust", "hourly", "global"}, optional
        Against the hours around (the default), the day, each hour (the paper's), or the training
        set, which is for clips.
    baseline : (float, float), optional
        The start and end of a seizure-free period, in seconds. Give `ictal.score` one too.
    penalty : float or list of float, optional
        The ridge penalties to try. By default 1, 0.1 … 1e-10.
    components : int or list of int, optional
        The numbers of principal components to try. By default 5, 20 … 95.
    folds : int, default 5
        The folds of the cross-validation. It needs as many seizures.
    all_windows : bool, default False
        Train on every window, and not on the paper's sample. That needs about 16 bytes for each
        window and feature.
    seed : int, default 0
        Decides the sample, the folds, and any ``random_state`` that `classifier` leaves unset.
    start_from : Model or path, optional
        A model, or "built-in", to adapt to the labels. That keeps what it knows, so it is the way
        to learn from a review.
    shape_check : bool, default True
        Give the model a check of each detection's shape.
    extra_features : dict of functions, or list of functions, optional
        Features of your own, as in `ictal.features`. The model's file holds only their names.
    classifier : scikit-learn classifier, optional
        A copy of it takes the place of the components and the regression, so it goes with none of
        `penalty`, `components` and `start_from`. The model cannot then be saved, unless this is a
        `SeizureClassifier`.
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
    Model
        For `ictal.score`. Its ``training`` holds the cross-validated scores.

    Raises
    ------
    PartialFailure
        If some inputs could not be used. Its ``result`` is the model of the others.

    Notes
    -----
    Training has four steps.

    - It samples windows. Ictal ones lie wholly inside a seizure. The others come from the hour
      before each seizure, less its last 30 s, and from ten random hours at least 2 h from any. A
      recording without ten such hours gives all its windows that are 30 s from a seizure. Subjects
      weigh equally, and unusable signal is left out.
    - It fits a ridge logistic regression on the first principal components, at each ``penalty`` and
      number of ``components``. The best AUROC wins. No seizure or stretch is split between folds.
    - It calibrates the probabilities, so that they refer to the whole recording.
    - It sets the threshold to 0.5, or lower if that would find under 80% of the seizures. The
      shortest event, and the gap that joins two, are 10 s unless the labels have shorter ones.

    With ``start_from``, the penalty is on the change of each weight. Of 10, 1 … 0.001, the
    strongest is kept that does about as well as the best.

    In a montage, a dead channel takes the mean of the live ones. A model of one channel learns each
    seizure from the channels that show it. Of up to four channels, the highest log odds count. Of
    more, it is the mean of the top three, or the highest less 2 if that is greater.

    A ``classifier`` gets the same windows, folds and weights, and its scores are calibrated. Its
    fits run one at a time, so give it its own ``n_jobs``.

    Computed features wait in a hidden folder beside ``output``, from which a stopped run goes on.

    The model's file is JSON, and holds no code. Beside its format and versions, it has:

    - ``features``: the ``window``, ``step``, ``rate``, ``mains`` and ``pairs``.
    - ``inputs``: the ``features``. A montage adds ``channels``, ``pair_features`` and ``pairs``,
      from 0.
    - ``unit``: the signal's, for "global" only.
    - ``standardisation``: the ``method``; the features taken as ``log``, ``log1p`` and
      ``absolute``; ``clip``; the ``quiet`` share of the baseline that is used; and each input's
      ``floor``, ``centre`` and ``spread``, where the method has them.
    - ``weights`` and ``intercept``: the log odds are the standardised inputs times these, plus
      that.
    - ``channel_rule``: the 4, 3 and 2 above, as ``few``, ``top`` and ``margin``.
    - ``event_rule``: ``threshold``, ``release``, ``join`` and ``min_duration``.
    - ``shape_check``, if any: a small network's ``knots``, ``units``, ``weights`` and
      ``intercept``, and the limits ``unbroken``, ``drift`` and ``caution``.
    - ``onset_reach`` and ``white_is_signal``, if set: the further seconds in which an onset is
      sought, and that EEG with a flat spectrum is scored.
    - ``training``: a record of the subjects, options and scores. Its ``suspects`` are unlabelled
      times that look ictal.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate("cohort", animals=1, hours=1, rate=250, seed=1, quiet=True)
    >>> model = ictal.train("cohort", "model.json", labels=truth, folds=2, quiet=True)
    >>> model.training["auroc"] > 0.9
    True
    """
    options, training = picked(RunOptions, locals()), picked(TrainingOptions, locals())
    file = None if output is None else _checked_name(Location(output))
    folders = rescored_folders(inputs)
    inputs, stored = stored_inputs(inputs)
    recipe = Recipe.take(training, stored.values())
    if file and recipe.classifier is not None:
        raise unsavable(type(recipe.classifier).__name__)
    with folder_beside(output) as folder, Batch(inputs, options, workload=TRAINING) as batch:
        table = labels_of(batch, labels, exclude, folders)
        batch.recordings, settings, common = recipe.prepare(
            batch.recordings, stored, batch.failures
        )
        truths = read_truths(table, labels, batch.recordings)
        request = _request(batch.recordings, table, recipe)
        if file and not batch.overwrite:
            _check_free(file, request)
        batch.hold(folder)
        batch.announce()
        windows = windows_of(
            batch, batch.recordings, settings, stored, lambda: folder / WINDOWS, recipe.extra
        )
        labelled = usable_subjects(batch, windows, truths)
        layout = recipe.layout([each.windows.whole for each in labelled], settings, common)
        examples = examples_of(batch, layout, recipe, labelled)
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
    outlines = [each.outline for each in recipe.extra]
    excluded = [(r.subject, r.design.exclusions) for r in recordings if r.design.exclusions]
    asked: Any = as_json([inputs, table, recipe.parameters, *outlines, *excluded])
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
        remedy = "for clips from one amplifier, use --standardisation global"
        if record.get("started_from"):  # whose standardisation cannot change
            remedy = "give longer recordings"
        warn(
            f"Most subjects have under {SHORT_BASELINE / 60:g} minutes, which is little for a "
            f"baseline; {remedy}."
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
    fit = _adapted if recipe.start else _from_scratch if recipe.classifier is None else _foreign
    model, rows, log_odds = fit(examples, settings, layout, recipe, executor)
    peaks = seizure_peaks(rows, log_odds)
    rule = eased_rule(model.rule, [each.seizures for each in examples], peaks)
    record = _record(examples, rows) | model.training
    record["seizures_found"] = int((logistic(peaks) >= rule.threshold).sum())
    record["suspects"] = _suspects(examples, rows, log_odds, float(np.median(peaks)))
    if recipe.extra:
        record["extra_features"] = {each.name: each.outline for each in recipe.extra}
        _warn_of_idle_features(rows, layout)
    white = model.white_is_signal or examples[0].windows.white_is_signal
    model = replace(model, rule=rule, training=record, white_is_signal=white, extra=recipe.extra)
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
    model = replace(
        _untrained(examples, settings, layout, found.scaling),
        weights=tuple(found.weights.tolist()),
        intercept=found.intercept,
        training=_search_record(found.tuning),
    )
    return model, found.rows, found.held_out


def _foreign(
    examples: Sequence[Examples],
    settings: FeatureSettings,
    layout: Layout,
    recipe: Recipe,
    executor: Executor,
) -> tuple[Model, Rows, np.ndarray]:
    """The same with the user's own classifier."""
    from ictal.scoring.training.foreign import fit_foreign  # scikit-learn is slow to import

    scaling, rows, folds = folded_rows(
        examples, recipe.standardisation, layout, recipe.grid.folds, recipe.seed
    )
    found, held_out = fit_foreign(recipe.classifier, rows, folds, spread_on(executor))
    record = {"classifier": found.parameters} | _fold_record(rows, folds, held_out)
    model = _untrained(examples, settings, layout, scaling)
    return replace(model, foreign=found, training=record), rows, held_out


def _untrained(
    examples: Sequence[Examples],
    settings: FeatureSettings,
    layout: Layout,
    scaling: Standardisation,
) -> Model:
    unit = common_unit([each.windows.recording for each in examples], scaling)
    return Model(settings, layout, scaling, (), 0.0, unit=unit, onset_reach=ONSET_REACH)


def _fold_record(rows: Rows, folds: np.ndarray, held_out: np.ndarray) -> dict[str, Any]:
    parts = (held_out, rows.ictal, rows.weights)
    aurocs = [auroc(*(part[folds == fold] for part in parts)) for fold in np.unique(folds)]
    return {"auroc": float(np.mean(aurocs)), "fold_aurocs": aurocs}


def _warn_of_idle_features(rows: Rows, layout: Layout) -> None:
    for name in layout.extra:
        if not rows.values[:, np.equal(layout.kinds, name)].any():
            warn(
                f"The feature {name!r} is constant or not finite in every training window, so the "
                "model learns nothing from it; look at its columns with ictal.features."
            )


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
    record = {"started_from": start.identity, "penalty": found.penalty}
    model = replace(
        start,
        settings=settings,
        weights=tuple(found.weights.tolist()),
        intercept=found.intercept,
        training=record | _fold_record(rows, folds, found.held_out),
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
                "hours": round(included_time(each.windows.recording).total / HOUR, 3),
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
