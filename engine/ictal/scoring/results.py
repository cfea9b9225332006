"""What `score`, `screen` and `validate` leave in their folders."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ictal.intervals import Floats
from ictal.results.daily import BAD_CHANNELS, DAILY, DAILY_COUNTS
from ictal.results.decisions import Decision
from ictal.results.declaration import Curve, Declaration, EventTable, ReviewPage, StoredFormat
from ictal.results.design import DESIGN, DESIGN_FORMAT
from ictal.results.events import Candidate
from ictal.results.folder import Results
from ictal.results.quality import QUALITY
from ictal.results.review import Review
from ictal.results.window_store import WINDOWS, WINDOWS_FORMAT, StoredWindows, open_windows
from ictal.scoring.validation.scores import METRICS, METRICS_FORMAT

SEIZURES = "seizures.csv"
#: The candidates that failed the check of shape: the columns of seizures.csv, and `reason`.
NEAR_MISSES = "near_misses.csv"
#: The model as the run applied it, with any options that replaced its own.
MODEL_USED = "model-used.json"


def _candidate(blank: Decision, row: Mapping[str, Any]) -> Candidate:
    confidence = float(row["confidence"])
    return Candidate(blank, True, confidence, confidence, row["channels"])


def _hours_scored(results: Results) -> pd.Series:
    return results.table(DAILY).groupby("subject")["hours_scored"].sum()


def _curves(results: Results) -> dict[tuple[str, str], Curve]:
    """None where the stored windows did not come along with the tables."""
    if not (results.location / WINDOWS).exists():
        return {}
    threshold = results.record["parameters"]["threshold"]
    detail = results.record["summary"].get("model", {}).get("detail")
    return {
        (windows.recording.subject, ""): Curve(
            windows.probabilities,
            windows.settings.window,
            threshold,
            partial(_rms, windows),
            detail,
        )
        for windows in open_windows(results.location)
    }


def _rms(windows: StoredWindows, start: float, stop: float) -> tuple[Floats, np.ndarray]:
    time, features = windows.read(start, stop)
    columns = [windows.columns.index(f"{name}:rms") for name in windows.recording.names]
    return time, features[:, columns]


def _report(results: Results, review: Review | None) -> tuple[dict[str, Any], list[Any]]:
    from ictal.reporting.cohort import cohort_report  # Matplotlib is slow to import

    return cohort_report(results, review)


def _validation_page(results: Results, _: Review | None) -> tuple[dict[str, Any], list[Any]]:
    from ictal.scoring.validation.report import page

    return page(results)


SCORE = Declaration(
    command="score",
    title="Seizure report",
    files=(SEIZURES, DAILY, NEAR_MISSES, QUALITY, BAD_CHANNELS, MODEL_USED, WINDOWS, DESIGN),
    editable=(SEIZURES,),
    formats={WINDOWS: StoredFormat("windows", WINDOWS_FORMAT), DESIGN: DESIGN_FORMAT},
    events=EventTable(
        name=SEIZURES, candidate=_candidate, set_aside=NEAR_MISSES, hours_scored=_hours_scored
    ),
    counts=DAILY_COUNTS,
    study=True,
    page=ReviewPage(curves=_curves),
    report=_report,
)
SCREEN = replace(
    SCORE,
    command="screen",
    title="Seizure candidates by line length",
    study=False,
    page=ReviewPage(curves=_curves, curve_name="Confidence"),
)
VALIDATE = Declaration(
    command="validate",
    title="Validation of a seizure classifier",
    files=(
        METRICS,
        "subjects.csv",
        "thresholds.csv",
        "sensitivities.csv",
        "prevalence.csv",
        "latency.csv",
        "mistakes.csv",
        "roc.csv",
        "mean_roc.csv",
        "components.csv",
        "example.csv",
        "loadings.csv",
        DESIGN,
    ),
    formats={METRICS: METRICS_FORMAT, DESIGN: DESIGN_FORMAT},
    fingerprints=("labels",),
    report=_validation_page,
)
DECLARATIONS = (SCORE, SCREEN, VALIDATE)
