"""How a review is found again: in a finished folder, and by a run that replaces its results."""

from collections.abc import Iterable

import pandas as pd

from ictal.errors import IctalError, warn
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.results.candidates import can_be_reviewed, read_candidates, table_candidates
from ictal.results.decisions import DECISIONS, UNREVIEWED, Journal
from ictal.results.folder import Results
from ictal.results.reviewed import Review


def open_review(results: Results) -> Review:
    return Review(results.location, results.recordings, read_candidates(results), _daily(results))


def _daily(results: Results) -> pd.DataFrame | None:
    if "daily.csv" not in results.record["files"]:
        return None
    daily = results.table("daily.csv")
    if UNREVIEWED in daily and not (results.location / DECISIONS).exists():
        raise IctalError(
            f"{results.location} has the counts of a review but not its {DECISIONS}; restore that "
            f"file, or run `ictal {results.command}` again for the detector's own counts."
        )
    return daily


def current_review(results: Results) -> Review | None:
    """The folder's review, if it has one, with its tables brought up to date."""
    if not (can_be_reviewed(results) and (results.location / DECISIONS).exists()):
        _daily(results)  # which refuses counts that have lost their decisions
        return None
    with Journal(results.location).locked():
        review = open_review(results)
        review.write_tables()
    return review


def keep_review(
    folder: Location,
    recordings: list[Recording],
    seizures: pd.DataFrame,
    daily: pd.DataFrame,
    sources: Iterable[Location],
) -> Review | None:
    """Apply the folder's decisions to new seizures, and those of the folders that were rescored."""
    others = [Journal(source) for source in sources if (source / DECISIONS).exists()]
    if not others and not (folder / DECISIONS).exists():
        return None
    with Journal(folder).locked():
        review = Review(folder, recordings, table_candidates("score", seizures, recordings), daily)
        for other in others:
            review.adopt(other)
    warn_of_set_aside(review)
    return review if review.journal.size else None


def warn_of_set_aside(review: Review) -> None:
    if review.set_aside:
        warn(
            f"{review.set_aside} decision(s) in {DECISIONS} are about subjects or times that this "
            "run does not have; they are kept there, but are in no table or count."
        )
