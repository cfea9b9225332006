"""The report's section on an audit, and its sentences for the methods paragraph."""

from __future__ import annotations

import math
from collections.abc import Callable

import pandas as pd

from ictal.audit.findings import Findings
from ictal.audit.method import STRATA, SUSPICIOUS, Estimate
from ictal.audit.results import AUDIT, current_findings
from ictal.audit.sample import DETECTION
from ictal.errors import IctalError, counted, listed
from ictal.intervals import HOUR
from ictal.reporting.numbers import NOTHING, percent, span
from ictal.reporting.sections import ReportSection, ReportTable
from ictal.results.decisions import ACCEPTED, UNREVIEWED, UNSURE
from ictal.results.folder import Results
from ictal.results.observed import coverage
from ictal.results.review import Review

TITLE = "How well the detector did: an audit"
_STRATA = ("Most suspicious", "Very suspicious", "Suspicious", "Other time")
_SAME_HOURS = 0.01  # hours


def audit_section(results: Results, review: Review | None) -> tuple[ReportSection | None, str]:
    """The section and the methods; None and nothing where the folder was never audited."""
    try:
        findings = current_findings(results, review)
    except IctalError as error:
        return ReportSection(TITLE, str(error)), ""
    if findings is None:
        return None, ""
    if not len(findings.read):
        text = (
            f"An audit of {len(findings.sample.shown):,} stretches was drawn, but has no result "
            f"until they are answered from the first on; run `ictal review --audit "
            f"{max(findings.sample.size, 1)}` again."
        )
        return ReportSection(TITLE, text), ""
    sentences = [_progress(findings), *_result(findings), *_cautions(findings, results)]
    tables = [_estimates_table(findings), _sample_table(findings)]
    return ReportSection(TITLE, " ".join(filter(None, sentences)), tables), _methods(findings)


def _progress(findings: Findings) -> str:
    read, shown = len(findings.read), len(findings.sample.shown)
    if findings.answered == shown:
        return ""
    text = f"The audit is unfinished: {findings.answered:,} of {shown:,} stretches are answered."
    if read < shown:
        text += f" Their order is random, so the first {read:,} are a smaller but fair sample."
    return text


def _result(findings: Findings) -> list[str]:
    estimates, count = findings.estimates, len(findings.detections)
    precision, missed = estimates["precision"], estimates["missed_seizures"]
    if not count:
        sentences = ["The detector found nothing in this time."]
    elif math.isnan(precision.value):
        sentences = ["None of the detections in the sample has been answered yet."]
    else:
        sentences = [
            f"Of the detector's {counted(count, 'detection')}, the share that are seizures (its "
            "precision) is "
            f"{_shares(precision)}."
        ]
    sentences.append(f"Review by eye has found {_seizures(findings.seen)} that it missed.")
    if math.isnan(missed.value):
        return [*sentences, "Too few stretches are answered to say how many it missed in all."]
    sensitivity = estimates["sensitivity"]
    if missed.high and not missed.value:
        sentences.append(f"A sample of this size cannot rule out as many as {_count(missed.high)}.")
    elif missed.value:
        sentences.append(f"In all it missed an estimated {_counts(missed)}.")
    if not math.isnan(sensitivity.value):
        sentences.append(
            "The share of all seizures that it found (its sensitivity) is estimated at "
            f"{_shares(sensitivity)}."
        )
    suspicious, other = estimates["missed_in_suspicious_time"], estimates["missed_in_other_time"]
    rows = findings.read[findings.read["stratum"] == SUSPICIOUS]
    hours, size = findings.sample.hours, findings.sample.sizes[SUSPICIOUS]
    if len(rows) < size and other.high - other.low > suspicious.high - suspicious.low:
        sentences.append(
            f"Most of that uncertainty is about the {_hours(hours[SUSPICIOUS])} with low "
            f"scores: {len(rows):,} of their {size:,} stretches "
            f"were read, and held {_seizures(int(rows['seizures'].sum()))}. In the "
            f"suspicious {_hours(sum(hours[:SUSPICIOUS]))} it missed an estimated "
            + _counts(suspicious)
            + (", with those that a review had added before." if findings.known else ".")
        )
    return sentences


def _cautions(findings: Findings, results: Results) -> list[str]:
    sentences = []
    if unsure := int(findings.read["answer"].isin([UNSURE, UNREVIEWED]).sum()):
        sentences.append(
            f"The estimates take {counted(unsure, 'unsure or skipped answer')} as no seizure; the "
            "intervals allow for either."
        )
    if findings.estimated_edges:
        sentences.append(
            f"The edges of {counted(findings.estimated_edges, 'found seizure')} were estimated and "
            "not marked, as the notes in reviewed.csv say; check them with `ictal review`."
        )
    if findings.unclear:
        sentences.append(
            f"Until they are marked, the lower ends leave out the {findings.unclear:,} whose edges "
            "are unclear, since one seizure may have been counted in several places."
        )
    hours = sum(each.scored.total for each in coverage(results).values()) / HOUR
    if abs(hours - findings.hours) > _SAME_HOURS:
        sentences.append(
            f"The audit stands for the {findings.hours:,.2f} h that were scored and could be shown "
            f"on {findings.sample.drawn[:10]}, and not for the {hours:,.2f} h of these results."
        )
    training = results.record["summary"].get("model", {}).get("training", {})
    taught = {each["subject"] for each in training.get("subjects", [])}
    if both := [name for name in findings.sample.subjects if name in taught]:
        sentences.append(
            f"The model was trained on labels of {listed(both, 4)}. If they were of these "
            "recordings, it will do worse on new ones than it did here."
        )
    return sentences


def _estimates_table(findings: Findings) -> ReportTable:
    measures: dict[str, tuple[str, Callable[[float], str]]] = {
        "precision": ("Precision: detections that are seizures", percent),
        "detected_seizures": ("Seizures that were detected", _count),
        "missed_seizures": ("Seizures that were missed", _count),
        "missed_in_suspicious_time": ("… in the suspicious time, or added before", _count),
        "missed_in_other_time": ("… in the other time", _count),
        "sensitivity": ("Sensitivity: seizures that were detected", percent),
        "sensitivity_in_suspicious_time": ("… if the other time holds no seizure", percent),
    }
    rows, estimates = [], findings.estimates
    for name, (words, form) in measures.items():
        value, low, high = estimates[name]
        interval = f"{form(low)} or more" if math.isinf(high) else f"{form(low)} to {form(high)}"
        interval = "exact" if low == high else interval
        rows.append([words, form(value), NOTHING if math.isnan(low) else interval])
    caption = (
        f"The detector's own performance, before any review, in {_hours(findings.hours)} of "
        f"{counted(len(findings.sample.subjects), 'subject')} ({AUDIT}). A seizure within "
        f"{findings.sample.near:g} s of a detection is taken to be that one. The counts elsewhere "
        "in this report include the seizures that were found, and not the estimated ones."
    )
    return ReportTable(["Measure", "Estimate", "95% interval"], [False, True, True], rows, caption)


def _sample_table(findings: Findings) -> ReportTable:
    sample, rows = findings.sample, []
    undecided = int(findings.detections["undecided"].sum())
    for stratum in (*range(STRATA), DETECTION):
        read = findings.read[findings.read["stratum"] == stratum]
        if stratum == DETECTION:
            row = ["Detections not reviewed before", undecided, (read["answer"] == ACCEPTED).sum()]
        else:
            row = [_STRATA[stratum], sample.sizes[stratum], read["seizures"].sum()]
        unsure = read["answer"].isin([UNSURE, UNREVIEWED]).sum()
        rows.append([*row[:2], len(read), row[2], unsure])
    table = pd.DataFrame(rows, columns=["drawn from", "stretches", "read", "seizures", "unsure"])
    caption = "The sample. Within each row, every stretch had the same chance of being read."
    return ReportTable.of(table[table["stretches"] > 0], caption)


def _methods(findings: Findings) -> str:
    sample, estimates, read = findings.sample, findings.estimates, findings.read
    detections = int((read["stratum"] == DETECTION).sum())
    manner = "blind to subject, score and detection, " if read["blind"].all() else ""
    text = (
        f"To measure the detector, {len(read) - detections:,} of the {sum(sample.sizes):,} "
        f"undetected stretches in {_hours(findings.hours)} of scored time were drawn at random, "
        "stratified by score with suspicious ones favoured, and were read "
        f"{manner}in random order"
        + (f" with {counted(detections, 'randomly drawn detection')}." if detections else ".")
    )
    answers = findings.detections["answer"]
    if not math.isnan(estimates["precision"].value):
        source = ", by the exact hypergeometric method"
        if not (answers == UNREVIEWED).any():
            source = ", with every detection reviewed"
        elif before := int((~findings.detections["undecided"]).sum()):
            source += f" and {before:,} earlier decisions"
        text += f" Precision was {_shares(estimates['precision'])}{source}."
    if not math.isnan(estimates["missed_seizures"].value):
        text += (
            f" The number of seizures with no detection within {sample.near:g} s was estimated at "
            f"{_counts(estimates['missed_seizures'])}, by Horvitz–Thompson weighting with the "
            "gamma interval of Fay and Feuer (1997)"
        )
        known = not math.isnan(estimates["sensitivity"].value)
        text += f", for a sensitivity of {_shares(estimates['sensitivity'])}." if known else "."
    return text


def _seizures(count: int) -> str:
    return counted(count, "seizure") if count else "no seizure"


def _count(value: float) -> str:
    return NOTHING if math.isnan(value) else f"{value:,.0f}"


def _counts(estimate: Estimate) -> str:
    return _with_interval(*map(_count, estimate))


def _shares(estimate: Estimate) -> str:
    return _with_interval(*map(percent, estimate))


def _with_interval(value: str, low: str, high: str) -> str:
    return value if low == high else f"{value} (95% interval {low} to {high})"


def _hours(hours: float) -> str:
    return span(hours * HOUR)
