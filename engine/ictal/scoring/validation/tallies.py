"""Event scores, added up over subjects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ictal.execution.executor import Executor
from ictal.execution.progress import Progress
from ictal.intervals import Floats, Intervals
from ictal.results.windows import DAY, HOUR
from ictal.scoring.validation.confidence import rate_interval, share_interval
from ictal.scoring.validation.event_scores import Matching, match
from ictal.scoring.validation.scored import Scored, Trial, seizures_of

THRESHOLDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


@dataclass(frozen=True)
class Tally:
    """One subject's events, each (events, 2), and the seconds in which they were sought."""

    subject: str
    found: Floats
    missed: Floats
    false: Floats
    seconds: float
    # What the false alarms and the seconds stand for once the sampling is undone.
    whole_false: float
    whole_seconds: float


def tally(
    trial: Trial, detected: Intervals, seconds: tuple[float, float], rules: Matching
) -> Tally:
    """Detections are matched with every seizure, but only the tested seizures are counted."""
    matched = match(trial.truth.seizures, detected, rules)
    counted = (trial.tested & trial.truth.seizures).overlap(*matched.seizures.T) > 0
    settled = trial.truth.unsure.overlap(*matched.detections.T) == 0
    false = matched.detections[matched.is_false & settled]
    return Tally(
        trial.subject,
        found=matched.seizures[counted & matched.is_found],
        missed=matched.seizures[counted & ~matched.is_found],
        false=false,
        seconds=seconds[0],
        whole_false=float(trial.stands_for(false[:, 0]).sum()),
        whole_seconds=seconds[1],
    )


def tally_all(
    scored: Sequence[Scored], rules: Matching, executor: Executor, threshold: float | None = None
) -> list[Tally]:
    found = zip(scored, seizures_of(scored, executor, threshold), strict=True)
    return [tally(each.trial, events, each.seconds, rules) for each, events in found]


def event_metrics(tallies: Sequence[Tally]) -> dict[str, Any]:
    """A ratio with nothing to divide by is None."""
    found, missed = sum(len(t.found) for t in tallies), sum(len(t.missed) for t in tallies)
    false = sum(t.whole_false for t in tallies)
    return {
        "hours_scored": sum(t.seconds for t in tallies) / HOUR,
        "seizures": found + missed,
        "found": found,
        "false_alarms": sum(len(t.false) for t in tallies),
        "sensitivity": ratio(found, found + missed),
        "precision": ratio(found, found + false),
        "f1": ratio(2 * found, 2 * found + missed + false),
        "false_alarms_per_day": ratio(false * DAY, sum(t.whole_seconds for t in tallies)),
    }


def event_intervals(tallies: Sequence[Tally]) -> dict[str, Any]:
    found, missed, false, seconds = np.array(
        [(len(t.found), len(t.missed), t.whole_false, t.whole_seconds) for t in tallies], float
    ).T
    count, days = sum(len(t.false) for t in tallies), sum(t.seconds for t in tallies) / DAY
    return {
        "sensitivity_interval": share_interval(found, found + missed),
        "false_alarms_per_day_interval": rate_interval(count, days, false, seconds / DAY),
    }


def threshold_table(scored: Sequence[Scored], rules: Matching, executor: Executor) -> pd.DataFrame:
    """Sensitivity against false alarms, from which to pick a threshold."""
    used = {each.rule.threshold for each in scored}
    levels = sorted({*THRESHOLDS, *(used if len(used) == 1 else ())})
    with (
        Progress("Thresholds", len(levels), timed=False, quiet=executor.quiet) as progress,
        executor.hushed(),
    ):
        rows = []
        for level in levels:
            rows.append(
                {"threshold": level} | event_metrics(tally_all(scored, rules, executor, level))
            )
            progress.advance(1)
    table = pd.DataFrame(rows).drop(columns="hours_scored")
    return table.astype({"sensitivity": float, "precision": float})


def mistake_table(tallies: Sequence[Tally]) -> pd.DataFrame:
    rows = [
        (each.subject, round(onset, 3), round(offset, 3), mistake)
        for each in tallies
        for mistake, events in (("missed", each.missed), ("false alarm", each.false))
        for onset, offset in events.tolist()
    ]
    return pd.DataFrame(rows, columns=["subject", "onset", "offset", "mistake"])


def ratio(above: float, under: float) -> float | None:
    return float(above / under) if under else None
