"""What an onset run writes: its tables and figures, and which of them the report shows."""

from __future__ import annotations

import pandas as pd

from ictal.localisation import comparisons, tables
from ictal.localisation.analysis import Analysis, Findings
from ictal.localisation.methods_text import methods_text
from ictal.localisation.parameters import Parameters
from ictal.run import Run

_FIGURES_IN_REPORT = 12
_SHOWN = {
    "concordance": ("Each subject's consensus channels, and median κ between its seizures", None),
    "summary": (
        "Each method's onset",
        ["subject", "seizure", "method", "latency", "count", "channels", "note"],
    ),
    "sizes": ("Onset size, as a share of the channels", None),
    "statistics": ("Tests at the decision points; n is the seizures that qualify", None),
}


def add_seizure_figure(run: Run, analysis: Analysis, count: int) -> None:
    """`count` is how many seizures have been drawn, with this one."""
    from ictal.localisation.figures import seizure_figure

    seizure = analysis.findings.seizure
    run.add_figure(
        f"{seizure.recording.subject}_seizure_{seizure.number}",
        seizure_figure(analysis),
        f"{seizure}: each method's onset channels and times on the traces, and its scores.",
        report=count <= _FIGURES_IN_REPORT,
    )


def write_results(
    run: Run,
    cohort: list[Findings],
    parameters: Parameters,
    region_of: dict[tuple[str, str], str] | None,
    figures: bool,
) -> pd.DataFrame:
    """Write every table, and return that of onset.csv."""
    written = _tables(cohort, parameters, region_of)
    for name, table in written.items():
        run.write_table(f"{name}.csv", table)
    for name, (caption, columns) in _SHOWN.items():
        run.show_table(f"{name}.csv", caption, columns or list(written[name]))
    if figures and len(written["agreement"]):
        from ictal.localisation.figures import overlap_figure

        rule = parameters.comparison
        caption = (
            f"Seizures by overlap: similar is above {rule.similar:.0%} both ways, and minimal is "
            f"below {rule.minimal:.0%} both ways."
        )
        run.add_figure("overlap", overlap_figure(written["agreement"]), caption)
    run.summary["seizures"] = len(cohort)
    for method in parameters.methods:
        run.summary[f"found_by_{method}"] = sum(found.onsets[method].found for found in cohort)
    run.methods = methods_text(parameters)
    return written["onset"]


def _tables(
    cohort: list[Findings], parameters: Parameters, region_of: dict[tuple[str, str], str] | None
) -> dict[str, pd.DataFrame]:
    rule = parameters.comparison
    onsets, summary = tables.onset_table(cohort), tables.summary_table(cohort)
    overlaps, measures = comparisons.overlap_table(cohort, rule), comparisons.measure_table(cohort)
    consensus = tables.consensus_table(onsets, "channel", rule.consensus)
    written = {
        "onset": onsets,
        "summary": summary,
        "consensus": consensus,
        "threshold_scan": tables.scan_table(cohort),
        "sizes": comparisons.size_table(summary),
        "overlap": overlaps,
        "agreement": comparisons.agreement_table(overlaps),
        "concordance": comparisons.concordance_table(onsets, consensus),
        "decision_points": measures,
        "statistics": comparisons.statistics_table(measures),
    }
    if region_of is not None:
        by_region = tables.region_table(onsets, region_of, rule.region_share)
        written["region_onset"] = by_region
        written["region_consensus"] = tables.consensus_table(by_region, "region", rule.consensus)
    return written
