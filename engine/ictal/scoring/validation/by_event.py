"""Chang and Valiante's tables, in which every classified event is right or wrong."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ictal.intervals import Floats, Intervals
from ictal.scoring.training.method import Truth
from ictal.scoring.validation.metrics import edge_errors, ratio
from ictal.scoring.validation.trials import Trial


def by_event(
    trials: Sequence[Trial], seizures: Sequence[Intervals], others: Sequence[Intervals]
) -> dict[str, Any]:
    """`seizures` and `others` are each subject's events, as the method classed them.

    They match labels by plain overlap. The SzCORE rules would join a slice's seizures, and excuse a
    false one for being near a true one.
    """
    truths = [trial.truth for trial in trials]
    counts = np.array([_counts(*each) for each in zip(truths, seizures, others, strict=True)])
    errors = [edge_errors(t.seizures, own) for t, own in zip(truths, seizures, strict=True)]
    subjects = [
        {"subject": trial.subject} | _scores(own, edges)
        for trial, own, edges in zip(trials, counts, errors, strict=True)
    ]
    return _scores(counts.sum(axis=0), np.concatenate(errors)) | {"subjects": subjects}


def _counts(truth: Truth, seizures: Intervals, others: Intervals) -> list[int]:
    """An event that touches an unsure label is neither right nor wrong."""
    labelled = truth.seizures | truth.unsure
    missed = _apart(truth.seizures, seizures)
    return [
        len(truth.seizures) - missed,
        missed,
        _apart(seizures, labelled),
        _apart(others, labelled | seizures),
    ]


def _apart(events: Intervals, others: Intervals) -> int:
    return int(np.sum(others.overlap(events.starts, events.stops) == 0))


def _scores(counts: np.ndarray, errors: Floats) -> dict[str, Any]:
    found, missed, false, rejected = counts.tolist()
    onset, offset = np.abs(errors).mean(axis=0).round(3).tolist() if len(errors) else (None, None)
    return {
        "true_positives": found,
        "false_negatives": missed,
        "false_positives": false,
        "true_negatives": rejected,
        "sensitivity": ratio(found, found + missed),
        "specificity": ratio(rejected, rejected + false),
        "accuracy": ratio(found + rejected, counts.sum()),
        "mean_onset_error": onset,
        "mean_offset_error": offset,
    }
