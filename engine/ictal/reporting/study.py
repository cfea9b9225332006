"""The report's account of a study: its result in words, its tables and the paper's figures."""

from ictal.reporting.sections import ReportSection
from ictal.results.folder import Results
from ictal.results.review import Review


def study_sections(results: Results, review: Review | None) -> tuple[list[ReportSection], str]:
    """With their methods paragraph."""
    return [], ""
