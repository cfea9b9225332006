"""report.html: one file that opens offline, made from a results folder alone."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import jinja2
import pandas as pd

from ictal.errors import collect_warnings, public, warn
from ictal.io.locations import Location, PathLike
from ictal.io.locks import exclusive
from ictal.io.options import picked
from ictal.reporting.audit import audit_section
from ictal.reporting.decisions import review_methods, review_notice, review_section
from ictal.reporting.exclusions import design_methods, exclusions_section
from ictal.reporting.grades import grades_section
from ictal.reporting.headings import heading
from ictal.reporting.numbers import shown
from ictal.reporting.outcomes import write_outcomes
from ictal.reporting.sections import (
    SIGNAL_QUALITY,
    ReportSection,
    ReportTable,
    method_sections,
)
from ictal.reporting.signal_quality import health_section
from ictal.reporting.study import study_sections
from ictal.results.design import DESIGN, DesignOptions
from ictal.results.folder import REPORT, Results
from ictal.results.following import followed, is_current, mark_report
from ictal.results.protocol import with_protocol
from ictal.results.quality import read_health
from ictal.results.redesign import redesigned, unapplied
from ictal.results.review import Review, current_review, open_review

NOT_REVIEWED = "These are the detector's own counts: no event has been reviewed by eye."
EDITED = "These are not the detector's own events: {} was edited after the run."


@public
@with_protocol
def report(
    results: PathLike,
    *,
    periods: PathLike | pd.DataFrame | None = None,
    exclude: PathLike | pd.DataFrame | None = None,
    lights: str | None = None,
    day_start: str | None = None,
    protocol: PathLike | None = None,
) -> str:
    """Write a results folder's ``report.html`` again, with any review so far.

    The results of `ictal.score` can be given another design here, without their recordings. Their
    days and the study's tables are then counted again.

    Parameters
    ----------
    results : path
        The folder that a run wrote.
    periods, exclude, lights, day_start : optional
        As in `ictal.score`. The folder keeps each until it is given again, or as "none". Only a
        new score takes an exclusion out of the baseline.
    protocol : path, optional
        A TOML file of options, such as a run's own ``protocol.toml``. Keywords override it.

    Returns
    -------
    str
        The report's path.

    Notes
    -----
    The report is one file that opens offline, and its figures are also in ``figures/``. Its
    methods paragraph names only the steps that ran. Its tables show their first 200 rows.

    A score with groups or a design also has ``periods.csv``, ``groups.csv``, ``effects.csv`` and,
    if seizures have grades or types, ``grades.csv``. The sheet "about" of ``study.xlsx`` explains
    every column. A file of your own under one of these names is left alone, with a warning.

    The baseline is the period named baseline, pre, before or run-in; or else a vehicle period
    that the same animals had; or else the first. The reference group is the one named vehicle,
    placebo, control, 0 mg/kg, saline, sham or wild type; or else the one with a vehicle period;
    or else the first. A crossover's groups may be its sequences, and its result is then in the
    row whose ``group`` is "all".

    A day is named by the date on which it begins. It is free of seizures if 90% of it was scored,
    it had no seizure, unsure event or status epilepticus, and for at most 2.4 h was every scored
    channel in a doubt that can hide a seizure.

    Excluding a channel removes the seizures that no other channel shows. `ictal.score` leaves out
    each whole window that touches an exclusion, so it may take one more at each end than this
    does. It also counts a seizure's two ends apart if an exclusion of a minute or more parts them
    (ten, in status epilepticus), where this counts one.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate("cohort", animals=1, hours=0.6, channels=1, rate=250, quiet=True)
    >>> seizures = ictal.score("cohort", "results", report=False, quiet=True)
    >>> ictal.report("results").endswith("report.html")
    True
    """
    design = picked(DesignOptions, locals())
    Results(results, recounting=True)  # before a lock is left in a folder that is not ours
    with collect_warnings() as since_the_run, exclusive(Location(results)):
        opened = redesigned(Results(results, recounting=True), design)
        for sentence in unapplied(opened):
            warn(sentence)
        review = current_review(opened)
        write_outcomes(opened, review)
        with followed(opened, review) as reviewed:
            return str(write_report(reviewed, review, since_the_run))


def write_report(results: Results, review: Review | None, noticed: Sequence[str] = ()) -> Location:
    """`noticed` is the warnings that were given as the folder and its review were read."""
    record, declared = results.record, results.declared
    counts_follow = declared.counts is not None
    is_followed = counts_follow or declared.follow is not None
    reviewed = review is not None
    if counts_follow:
        review = review or open_review(results)  # so that every count is of the same events
    with warnings.catch_warnings(), collect_warnings() as while_drawing:
        # The page's own fonts draw the names, so Matplotlib's need not have every letter.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if declared.report:
            numbers, sections = declared.report(results, review)
        else:
            numbers, sections = record["summary"], [*method_sections(results)]
        outcome, study_methods = study_sections(results, review) if counts_follow else ([], "")
    sections, notices, methods = [*outcome, *sections], [], []
    has_its_own = counts_follow or any(each.title == SIGNAL_QUALITY for each in sections)
    if not has_its_own and (health := read_health(results)):
        length = max(recording.duration for recording in results.recordings)
        channels = [channel for own in health.values() for channel in own]
        sections.append(health_section(results.location, channels, length))
    if results.holds(DESIGN):
        methods.append(design_methods(results))
        if any(each.design.exclusions for each in results.recordings):
            sections.append(exclusions_section(results, review))
    if results.edited:
        notices.append(EDITED.format(*results.edited))
    if review and reviewed:
        if grades := grades_section(results, review):
            sections.insert(min(len(outcome), 1), grades)
        sections.append(review_section(review))
        notices.append(review_notice(review, is_followed=is_followed))
        methods.append(review_methods(review, is_followed=is_followed))
    audit, audit_methods = audit_section(results, review)
    if audit:  # it says how far all the counts can be trusted
        sections.insert(min(len(outcome), 1), audit)
    methods += [audit_methods, study_methods]
    if is_followed and not notices:
        notices.append(NOT_REVIEWED)
    notices += unapplied(results) if results.holds(DESIGN) else []
    if news := record["summary"].get("new"):
        sections.insert(0, news_section(news))
    templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True)
    templates.filters |= {"heading": heading, "shown": shown}
    page = templates.get_template("report.html").render(
        title=declared.title,
        name=results.location.name,
        run=record
        | {"warnings": [*dict.fromkeys([*noticed, *while_drawing, *record["warnings"]])]},
        numbers={name: value for name, value in numbers.items() if _is_brief(value)},
        details={name: value for name, value in numbers.items() if not _is_brief(value)},
        sections=sections,
        review=" ".join(notices),
        review_methods=" ".join(filter(None, methods)),
        inputs=_inputs(results),
    )
    target = results.location / REPORT
    target.write_bytes(page.encode(errors="replace"))
    if not is_current(results, review):  # a reviewer went on while it was being drawn
        mark_report(results.location)
    return target


def news_section(news: list[str]) -> ReportSection:
    table = ReportTable.of(pd.DataFrame({"since the run before it": news}))
    return ReportSection("New in the last score", tables=[table])


def _inputs(results: Results) -> ReportTable:
    frame = pd.DataFrame(results.record["inputs"])
    frame["start"] = frame["start"].fillna("unknown").str.replace("T", " ").str[:19]
    frame["rate_hz"] = frame["rate"].map("{:.7g}".format)
    columns = ["subject", "start", "hours", "files", "rate_hz", "channels", "skipped_channels"]
    return ReportTable.of(frame[columns], "Each subject's recording.", {"rate_hz": "Rate (Hz)"})


def _is_brief(value: object) -> bool:
    return not isinstance(value, dict | list) and len(shown(value)) <= 16
