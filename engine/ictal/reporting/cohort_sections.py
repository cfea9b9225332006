"""The sections of the report on a scored cohort."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ictal.errors import IctalError
from ictal.intervals import Intervals
from ictal.reporting import cohort, cohort_figures
from ictal.reporting.detection_traces import traces_figure
from ictal.reporting.event_sections import set_aside_section, status_section
from ictal.reporting.health import read_health
from ictal.reporting.health_section import health_section
from ictal.reporting.sections import Picture, Section, Table
from ictal.results.folder import Results
from ictal.results.review import Review, counted, open_review
from ictal.results.window_store import open_windows
from ictal.results.windows import DAY

TRACES = 3  # of the most certain detections, and of the least
LONGEST_TIMELINE = 7 * DAY


def cohort_report(results: Results, review: Review | None) -> tuple[dict[str, Any], list[Section]]:
    review = review or open_review(results)  # so the days' counts are of these events
    seizures, daily = counted(review.table()), review.counts()
    return headline(seizures, daily), [*cohort_sections(results, review, seizures, daily)]


def cohort_sections(
    results: Results, review: Review, seizures: pd.DataFrame, daily: pd.DataFrame
) -> Iterator[Section]:
    health, status = read_health(results), cohort.status_epilepticus(seizures)
    daily = cohort.marked_days(results.recordings, daily, seizures, health)
    subjects = cohort.subject_totals(results.recordings, daily, seizures)
    draw = partial(Picture.drawn, results.location)
    yield Section(
        "Seizures by subject and day", pictures=list(_in_time(results, subjects, seizures, daily))
    )
    grouped = (subjects.group != "").any()
    caption = (
        "Rates are by scored time. A whole day has at least 90% of its 24 h scored, and only a "
        "whole day can count as free of seizures. The longest free run is in days."
    )
    if doubted := daily.in_doubt.sum():
        caption += (
            " A day is not free if every scored channel was clipped, or had a baseline like a "
            f"seizure, for over a tenth of it; that holds for {doubted:,} of the subjects' days."
        )
    table = _totals_table(subjects if grouped else subjects.drop(columns="group"), caption)
    yield Section("Subjects", tables=[table])
    if len(status):
        yield status_section(status)
    if health:
        channels = [channel for subject in subjects.subject for channel in health[subject]]
        length = max(recording.duration for recording in results.recordings)
        yield health_section(results.location, channels, length)
    events = results.declared.events
    if events and events.set_aside and results.holds(events.set_aside):
        yield set_aside_section(review, events.set_aside)
    if len(seizures):
        clock = cohort.by_clock_hour(results.recordings, seizures)
        dashes = " Status epilepticus lies beyond the dashed line." if len(status) else ""
        burden = draw(
            "burden",
            cohort_figures.burden_figure(subjects, seizures),
            "Frequency, burden and duration (median, quartiles and range) for each subject."
            + dashes,
        )
        spread = draw(
            "duration-and-time-of-day",
            cohort_figures.distribution_figure(seizures.duration, *clock),
            "All seizures by duration and by the hour of their onset. Hatched hours were never "
            "recorded." + dashes,
        )
        yield Section("Burden, duration and time of day", pictures=[burden, spread])
    if grouped:
        caption = "A point for each subject, and a line at each group's median."
        picture = draw("groups", cohort_figures.group_figure(subjects), caption)
        table = _totals_table(cohort.group_totals(subjects))
        yield Section("Groups", tables=[table], pictures=[picture])
    if len(seizures):
        yield _detections(results, seizures)


def headline(seizures: pd.DataFrame, daily: pd.DataFrame) -> dict[str, Any]:
    numbers = {"subjects": daily.subject.nunique(), "seizures": len(seizures)}
    if status := len(cohort.status_epilepticus(seizures)):
        numbers["of_them_status_epilepticus"] = status
    return {**numbers, **daily[["hours_scored", "hours_not_scored", "hours_not_recorded"]].sum()}


def _totals_table(totals: pd.DataFrame, caption: str = "") -> Table:
    """These tables fill the page's width, so status epilepticus gets a narrow column or none."""
    if not totals.status_epilepticus.any():
        return Table.of(totals.drop(columns="status_epilepticus"), caption)
    caption += " SE is how many of the seizures were status epilepticus."
    return Table.of(totals.rename(columns={"status_epilepticus": "SE"}), caption.strip())


def _in_time(
    results: Results, subjects: pd.DataFrame, seizures: pd.DataFrame, daily: pd.DataFrame
) -> Iterator[Picture]:
    length = max(recording.duration for recording in results.recordings)
    scored = _scored(results) if length <= LONGEST_TIMELINE else None
    if length > DAY or scored is None:
        figure = cohort_figures.calendar_figure(subjects, daily)
        caption = (
            "Seizures that began on each day. Hatched time may hold seizures that are not counted."
        )
        yield Picture.drawn(results.location, "days", figure, caption)
    if scored is not None:
        figure = cohort_figures.timeline_figure(subjects, seizures, scored, length)
        caption = "Every seizure. Hatched time may hold seizures that are not counted."
        yield Picture.drawn(results.location, "timeline", figure, caption)


def _scored(results: Results) -> dict[str, Intervals] | None:
    """None where the stored windows did not come along with the tables."""
    try:
        return {w.recording.subject: w.scored() for w in open_windows(results.location)}
    except IctalError:
        return None


def _detections(results: Results, seizures: pd.DataFrame) -> Section:
    section = Section("The most and least certain detections")
    ranked = seizures[np.isfinite(seizures.confidence)].sort_values(
        ["confidence", "duration"], ascending=False, kind="stable"
    )
    half = min(TRACES, (len(ranked) + 1) // 2)
    chosen = {"most": ranked[:half], "least": ranked[half:][::-1][:TRACES]}
    recordings = {recording.subject: recording for recording in results.recordings}
    try:
        for name, events in chosen.items():
            if len(events):
                caption = f"The {name} certain. Shading runs from onset to offset."
                figure = traces_figure(events, recordings)
                picture = Picture.drawn(results.location, f"{name}-certain", figure, caption)
                section.pictures.append(picture)
    except IctalError as error:
        section.text = f"The traces cannot be shown: {error}"
    return section
