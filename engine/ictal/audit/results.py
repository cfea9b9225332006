"""A folder's audit as it now stands, and audit.csv."""

from __future__ import annotations

from contextlib import suppress

from ictal.audit.drawing import placed
from ictal.audit.findings import Findings, findings_of
from ictal.audit.sample import read_sample
from ictal.errors import Absent, IctalError, warn
from ictal.io.locations import Location
from ictal.results.folder import Results
from ictal.results.review import Review, open_review
from ictal.results.tables import unless_open, write_table

AUDIT = "audit.csv"


def current_findings(results: Results, review: Review | None) -> Findings | None:
    """None where the folder has no audit. Raises `IctalError` if it has none of these results."""
    if (stored := read_sample(results.location)) is None:
        return None
    if results.declared.events:
        review = review or open_review(results)
        if sample := placed(stored, results, review):
            return findings_of(sample, review)
    raise IctalError(
        f"The audit of {stored.drawn[:10]} measured other settings, recordings or detections than "
        "these, and says nothing about them; draw a new sample with `ictal review --audit 100`."
    )


def write_audit(results: Results, review: Review | None) -> None:
    """Bring audit.csv up to date, or take it away if no audit speaks of these results."""
    findings = None
    with suppress(IctalError):  # the report says why
        findings = current_findings(results, review)
    folder = results.location
    file = folder / AUDIT
    with unless_open(file):
        if _is_the_users(file):
            if findings:
                warn(
                    f"{file} is not as ictal writes it, so it was left alone and does not hold "
                    f"this audit; rename it, then run `ictal report {folder}`."
                )
        elif findings and len(findings.read):
            write_table(file, findings.table())
        else:
            file.remove()


def _is_the_users(file: Location) -> bool:
    try:
        return b"stretches_drawn" not in file.read_bytes().partition(b"\n")[0]
    except Absent:
        return False
