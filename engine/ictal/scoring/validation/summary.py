"""The figures that `validate` and `evaluate` share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ictal.errors import warn
from ictal.execution.executor import Executor
from ictal.scoring.screening import line_length_model
from ictal.scoring.validation.event_scores import Matching
from ictal.scoring.validation.scored import Scored, Trial, apply_model
from ictal.scoring.validation.tallies import Tally, event_metrics, tally_all
from ictal.scoring.validation.window_scores import WindowScores


def subject_table(tallies: Sequence[Tally], scored: Sequence[Scored]) -> pd.DataFrame:
    """A row a subject. `scored` is empty for a run that has no probabilities."""
    aurocs = {each.trial.subject: WindowScores([each]).auroc for each in scored}
    rows = [
        {"subject": each.subject} | event_metrics([each]) | {"auroc": aurocs.get(each.subject)}
        for each in tallies
    ]
    ratios = ["sensitivity", "precision", "f1", "false_alarms_per_day", "auroc"]
    return pd.DataFrame(rows).astype(dict.fromkeys(ratios, float))


def by_line_length(scored: Sequence[Scored]) -> list[Scored]:
    """The same trials under the line-length screen, which a model has to beat to earn its place."""
    screen, screened = line_length_model(), []
    for each in scored:
        rule = replace(each.rule, threshold=screen.rule.threshold, release=screen.rule.release)
        screened.append(apply_model(replace(screen, rule=rule), each.windows, each.trial))
    return screened


def brief_metrics(scored: Sequence[Scored], rules: Matching, executor: Executor) -> dict[str, Any]:
    tallies = tally_all(scored, rules, executor)
    return {"auroc": WindowScores(scored).auroc} | event_metrics(tallies)


def trained_on(training: Mapping[str, Any], trials: Sequence[Trial]) -> list[str]:
    """The subjects whose seizures the model has seen, with a warning if there are any."""
    entries = [entry for entry in training.get("subjects", ()) if isinstance(entry, dict)]
    first = {entry.get("subject"): entry.get("first_seizure") for entry in entries}
    seen = [
        trial.subject
        for trial in trials
        if (times := first.get(trial.subject))
        and any(np.allclose(seizure, times, rtol=0, atol=0.01) for seizure in trial.truth.seizures)
    ]
    if seen:
        warn(
            f"The model was trained on {', '.join(seen)}, so these scores flatter it; test it on "
            "other subjects, or use `ictal validate --scheme leave-one-out`."
        )
    return seen
