"""The report on the events that a count alone would hide: the very long, and those set aside."""

import pandas as pd

from ictal.reporting.sections import Section, Table, span
from ictal.results.decisions import ACCEPTED, ADDED
from ictal.results.events import STATUS_SECONDS
from ictal.results.review import Review

MOST_REASONS = 10


def status_section(status: pd.DataFrame) -> Section:
    """`status` is the counted seizures that are status epilepticus."""
    text = (
        f"Events of {span(STATUS_SECONDS)} or more: {len(status):,}, lasting "
        f"{span(status.duration.sum())} in all. Each counts as one seizure however long it lasts, "
        "so read the burden beside the counts."
    )
    rows = pd.DataFrame(
        {
            "subject": status.subject,
            "start": status.start_time.str[:19].str.replace("T", " ").replace("", None),
            "onset_s": status.onset,
            "minutes": status.duration / 60,
            "decision": status.decision,
        }
    )
    table = Table.of(rows.sort_values("minutes", ascending=False, kind="stable"), "Longest first.")
    return Section("Status epilepticus", text, [table])


def set_aside_section(review: Review, table: str) -> Section:
    title = "Candidates set aside"
    failed = [(each.reason, each.blank.subject) for each in review.candidates if each.reason]
    if not failed:
        return Section(title, "No candidate was set aside by a check of its shape.")
    text = (
        f"The check of shape set aside {len(failed):,} of the candidates. They are in "
        f"{table} and among the review page's near misses, and count only if accepted there."
    )
    events = (event for own in review.events.values() for event in own if event.found.reason)
    if accepted := sum(event.said.decision in (ACCEPTED, ADDED) for event in events):
        text += f" The review accepted {accepted:,}."
    reasons = pd.DataFrame(failed, columns=["reason", "subject"]).groupby("reason")["subject"]
    counts = reasons.agg(candidates="size", subjects="nunique").nlargest(MOST_REASONS, "candidates")
    return Section(title, text, [Table.of(counts.reset_index(), "The commonest reasons.")])
