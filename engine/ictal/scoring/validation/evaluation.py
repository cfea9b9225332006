"""`ictal.evaluate`: a finished run against labels."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from ictal.errors import IctalError, public
from ictal.execution.executor import Executor
from ictal.intervals import Intervals
from ictal.io.labels import read_labels
from ictal.io.locations import PathLike
from ictal.results.events import judged_events, seconds_scored
from ictal.results.exclusions import all_excluded, is_excluded, labels_outside, outside_exclusions
from ictal.results.folder import Results
from ictal.results.protocol import current_call, with_protocol
from ictal.results.window_store import WINDOWS, open_windows
from ictal.run import as_json
from ictal.scoring.model import read_model
from ictal.scoring.results import MODEL_USED
from ictal.scoring.standardisation import SCREEN_METHOD
from ictal.scoring.training.examples import warn_of_unlabelled
from ictal.scoring.training.method import Truth
from ictal.scoring.usable import Usable
from ictal.scoring.validation.by_event import by_event
from ictal.scoring.validation.metrics import (
    Matching,
    WindowScores,
    brief_metrics,
    edge_errors,
    event_intervals,
    event_metrics,
    mistake_table,
    subject_table,
    tally,
    threshold_table,
)
from ictal.scoring.validation.trials import (
    Scored,
    Trial,
    by_line_length,
    surveyed,
    trained_on,
    whole_trial,
)


@public
@with_protocol
def evaluate(
    results: PathLike,
    *,
    labels: PathLike | pd.DataFrame,
    before: float = Matching.before,
    after: float = Matching.after,
    merge: float = Matching.merge,
    split: float = Matching.split,
    line_length: bool = True,
    thresholds: bool = True,
    protocol: PathLike | None = None,
) -> dict[str, Any]:
    """Compare the seizures of a finished run with labels.

    The detections, labels and hours that the folder's exclusions cover are left out.

    Parameters
    ----------
    results : path
        A folder from `ictal.score`, `ictal.screen`, `ictal.detect` or `ictal.states`.
    labels : path or pandas.DataFrame
        The seizures' ``subject``, ``onset`` and ``offset``: a table, a reviewed table, BIDS events,
        or "annotations" for those in the files. All other time is taken as free of seizures.
    before, after : float, default 30 and 60
        A detection counts from this many seconds before a seizure to this many after it.
    merge : float, default 90
        Events fewer than this many seconds apart are one. For results of the absence model, this
        and the last two are 0 unless they are given.
    split : float, default 300
        Longer events are cut into pieces of this many seconds.
    line_length : bool, default True
        Also give the scores of plain line length. This and the next count as `ictal.score` does,
        so they read the samples of their events.
    thresholds : bool, default True
        Also give the scores at other thresholds.
    protocol : path, optional
        A TOML file of options, such as a run's own ``protocol.toml``. Keywords override it.

    Returns
    -------
    dict
        What ``ictal evaluate --json`` prints, such as ``sensitivity``, ``precision`` and
        ``false_alarms_per_day``, by the SzCORE rules. A score that is not defined is None. For
        `ictal.detect`, ``by_event`` has its paper's tables: ``true_negatives``, ``specificity``,
        ``accuracy``, ``mean_onset_error`` and others.

    Notes
    -----
    Nothing is written. `ictal.validate` defines the scores, and its tables ``subjects``,
    ``thresholds`` and ``mistakes`` are lists here. Results of `ictal.detect` and `ictal.states`
    have no AUROC. ``onset_error`` and ``offset_error`` are the median absolute errors of the edges,
    and ``onset_delay`` is the onset's median signed error, all in seconds.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate("cohort", animals=1, hours=1, rate=250, seed=1, quiet=True)
    >>> seizures = ictal.score("cohort", "results", report=False, quiet=True)
    >>> ictal.evaluate("results", labels=truth, thresholds=False)["sensitivity"]
    1.0
    """
    rules, run = Matching(before, after, merge, split), Results(results)
    model = run.record["summary"].get("model", {})
    own = model.get("matching", {})
    rules = replace(rules, **{name: own[name] for name in own.keys() - current_call().chosen})
    found, others = judged_events(run)
    found, _ = outside_exclusions(run.recordings, found)
    table = labels_outside(read_labels(labels, run.recordings), run.recordings)
    recordings = [recording for recording in run.recordings if not is_excluded(recording)]
    if not recordings:
        raise all_excluded(run.location)
    warn_of_unlabelled(table, recordings)
    trials = [whole_trial(r, Truth.of(table, r.subject)) for r in recordings]
    detected = _by_subject(found, trials)
    # Time that could not be scored raises no false alarm, so it must not dilute their rate.
    seconds = seconds_scored(run)
    tallies = [
        tally(trial, events, (seconds[trial.subject],) * 2, rules)
        for trial, events in zip(trials, detected, strict=True)
    ]
    tables = None if others is None else by_event(trials, detected, _by_subject(others, trials))
    with Executor(device="cpu", quiet=True) as executor:
        scored = _stored_probabilities(run, trials, executor)
        compared = line_length and any(
            each.model.standardisation.method != SCREEN_METHOD for each in scored
        )
        screen = brief_metrics(by_line_length(scored), rules) if compared else None
        levels = (
            threshold_table(scored, rules, executor) if scored and thresholds else pd.DataFrame()
        )
    metrics: dict[str, Any] = {"command": run.command, "auroc": None, "auroc_interval": None}
    metrics |= WindowScores(scored).auroc_metrics() if scored else {}
    metrics |= event_metrics(tallies) | event_intervals(tallies) | _edge_metrics(trials, detected)
    return as_json(
        metrics
        | {
            "labelled": sum(len(trial.truth.seizures) for trial in trials),
            "matching": asdict(rules),
            "trained_on": trained_on(model.get("training", {}), trials),
            "line_length": screen,
            "by_event": tables,
            "subjects": subject_table(tallies, scored).to_dict("records"),
            "thresholds": levels.to_dict("records"),
            "mistakes": mistake_table(tallies).to_dict("records"),
        }
    )


def _by_subject(events: pd.DataFrame, trials: list[Trial]) -> list[Intervals]:
    """Events that overlap, as on two channels, are one."""
    own = (events.loc[events["subject"] == trial.subject, ["onset", "offset"]] for trial in trials)
    return [Intervals(*rows.to_numpy(float).T) for rows in own]


def _stored_probabilities(run: Results, trials: list[Trial], executor: Executor) -> list[Scored]:
    needed = WINDOWS, MODEL_USED
    if not all(name in run.declared.files and (run.location / name).exists() for name in needed):
        return []
    model = read_model(run.location / MODEL_USED)
    stored = {windows.recording.subject: windows for windows in open_windows(run.location)}
    scored = []
    for trial in trials:
        if trial.subject not in stored:
            raise IctalError(f"{run.location / WINDOWS} lacks {trial.subject}; score it again.")
        own = replace(
            stored[trial.subject], recording=run.designed(stored[trial.subject].recording)
        )
        usable = Usable.of(own, model.white_is_signal)
        samples = surveyed(usable, model, executor)
        (time, probability), (_, by_channel) = own.probabilities(), own.channel_probabilities()
        # An exclusion may be newer than these, and then only the other channels have a say.
        masked = usable.excluded_windows(time) & ~np.isnan(by_channel)
        by_channel[masked], rows = np.nan, masked.any(axis=1)
        probability[rows] = np.minimum(probability, np.fmax.reduce(by_channel, axis=1))[rows]
        live = ~np.isnan(probability)
        scores = model.scores(samples.windows, time[live], probability[live], by_channel[live])
        scored.append(Scored(trial, model, samples, scores, scores.probability))
    return scored


def _edge_metrics(trials: list[Trial], detected: list[Intervals]) -> dict[str, float | None]:
    """Medians, in seconds, over the seizures that a detection overlaps."""
    pairs = zip(trials, detected, strict=True)
    onset, offset = np.concatenate([edge_errors(t.truth.seizures, events) for t, events in pairs]).T
    errors = {"onset_error": np.abs(onset), "onset_delay": onset, "offset_error": np.abs(offset)}
    return {name: round(float(np.median(v)), 3) if len(v) else None for name, v in errors.items()}
