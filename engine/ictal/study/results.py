"""The study's tables in a results folder."""

from __future__ import annotations

from ictal.results.folder import Results
from ictal.results.review import Review


def write_study(results: Results, review: Review | None) -> None:
    """Bring them up to date with the folder's events, review and design."""
