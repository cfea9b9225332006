"""The tables that are worked out from a folder's counted seizures: its study's and its audit's."""

from ictal.audit.results import write_audit
from ictal.results.folder import Results
from ictal.results.review import Review
from ictal.study.results import write_study


def write_outcomes(results: Results, review: Review | None, *, workbook: bool = True) -> None:
    """Whatever changes the events, the review or the design calls this afterwards."""
    write_study(results, review, workbook=workbook)
    write_audit(results, review)
