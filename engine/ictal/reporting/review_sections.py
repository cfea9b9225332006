"""What the report says about a review."""

import pandas as pd

from ictal.reporting.sections import Section, Table
from ictal.results.decisions import ACCEPTED, ADDED, REJECTED, UNREVIEWED, UNSURE, WORDS
from ictal.results.review import REVIEWED, Review

NOT_REVIEWED = "These are the detector's own counts: no event has been reviewed by eye."
EDITED = "These are not the detector's own events: {} was edited after the run."


def review_notice(review: Review, *, counts_follow: bool) -> str:
    tally = _tally(review.table())
    effect = (
        "The counts below are the accepted, added and unreviewed events."
        if counts_follow
        else f"The method's own results below do not change with it; {REVIEWED} has the decisions."
    )
    aside = f" {review.set_aside} other decision(s) are about time that this run does not have."
    listed = ", ".join(f"{count:,} {word}" for word, count in tally.items())
    return f"Review: {listed}. {effect}" + aside * bool(review.set_aside)


def review_methods(review: Review, *, counts_follow: bool) -> str:
    tally = _tally(review.table())
    seen = tally[ACCEPTED] + tally[REJECTED] + tally[UNSURE]
    if not seen + tally[ADDED]:
        return ""
    decided = [e for e in review.journal.latest.values() if e.content.decision != UNREVIEWED]
    blind = all(entry.content.blind for entry in decided if not entry.cleared)
    text = (
        f"A review by eye{', blind to subject, group and date,' * blind} covered {seen:,} of "
        f"{seen + tally[UNREVIEWED]:,} events ({tally[ACCEPTED]:,} accepted, "
        f"{tally[REJECTED]:,} rejected, {tally[UNSURE]:,} unsure) and added {tally[ADDED]:,} that "
        "had not been detected."
    )
    if counts_follow:
        text += " Rejected and unsure events were not counted"
        text += "; unreviewed ones were." if tally[UNREVIEWED] else "."
    return text


def review_section(review: Review) -> Section:
    rows = review.table()
    counts = pd.crosstab(rows["subject"], rows["decision"])
    counts = counts.reindex(index=list(review.recordings), columns=list(WORDS), fill_value=0)
    tables = [Table.of(counts.rename_axis("subject").reset_index(), f"Decisions ({REVIEWED}).")]
    noted = rows.loc[rows["note"] != "", ["subject", "onset", "duration", "decision", "note"]]
    if len(noted):
        tables.append(Table.of(noted, "Notes. Times are in seconds."))
    return Section("Review", tables=tables)


def _tally(rows: pd.DataFrame) -> dict[str, int]:
    return {word: int((rows["decision"] == word).sum()) for word in WORDS}
