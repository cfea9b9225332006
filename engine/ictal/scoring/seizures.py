"""From probabilities to the seizures that are counted. `score`, `validate` and `evaluate` all
count through this."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ictal.execution.executor import Executor
from ictal.intervals import Intervals
from ictal.scoring.detections import Detections, Scores, find_detections
from ictal.scoring.edges import refine_edges
from ictal.scoring.vetting import vet


class Found(NamedTuple):
    seizures: Detections
    near_misses: Detections  # the candidates that failed the check of shape
    reasons: np.ndarray  # why each did
    scored: Intervals


def find_seizures(subjects: Sequence[Scores], executor: Executor) -> list[Found]:
    candidates, scored = zip(*map(find_detections, subjects), strict=True)
    reasons = vet(subjects, candidates, executor)
    passed = [own.only(why == "") for own, why in zip(candidates, reasons, strict=True)]
    edges = refine_edges(subjects, passed, executor)
    return [
        Found(
            passed[n].moved(edges[n], scores.model, scored[n]),
            candidates[n].only(reasons[n] != ""),
            reasons[n][reasons[n] != ""],
            scored[n],
        )
        for n, scores in enumerate(subjects)
    ]
