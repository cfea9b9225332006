"""The study's tables in a results folder."""

from __future__ import annotations

from collections.abc import Sequence

from ictal.io.design import Design
from ictal.io.recording import Recording
from ictal.results.folder import Results
from ictal.results.review import Review


def is_study(recordings: Sequence[Recording]) -> bool:
    """Whether the user has said anything of a design, or given a subject a group."""
    return any(each.group or each.design != Design() for each in recordings)


def write_study(results: Results, review: Review | None, *, workbook: bool = True) -> None:
    """Bring them up to date with the folder's events, review and design."""
