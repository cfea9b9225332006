"""The report on a cohort's daily counts: its sections, and each subject's and group's totals."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ictal.errors import IctalError, StorageFailure
from ictal.intervals import DAY, STATUS_SECONDS, Intervals
from ictal.io.recording import Recording
from ictal.reporting import cohort_figures
from ictal.reporting.exclusions import day_start_of
from ictal.reporting.numbers import span, total_hours, where_scored
from ictal.reporting.sections import Picture, ReportSection, ReportTable
from ictal.reporting.signal_quality import health_section
from ictal.results.daily import calendar_days
from ictal.results.decisions import ACCEPTED, ADDED
from ictal.results.events import FREQUENCY, set_aside_table
from ictal.results.exclusions import is_excluded
from ictal.results.folder import Results
from ictal.results.observed import coverage
from ictal.results.quality import ChannelHealth, read_health, unseen_times
from ictal.results.review import Review, open_review
from ictal.study.results import is_study

TRACES = 3  # of the most certain detections, and of the least
LONGEST_TIMELINE = 7 * DAY
MOST_REASONS = 10
#: A day or a period counts as free of seizures only if at least this share of it was scored.
WHOLE_SHARE = 0.9
#: Nor does it if a seizure could have gone unseen, on every scored channel, for longer than this.
MOST_UNSEEN = DAY / 10


def cohort_report(
    results: Results, review: Review | None
) -> tuple[dict[str, Any], list[ReportSection]]:
    review = review or open_review(results)  # so the days' counts are of these events
    seizures, daily = review.seizures(), review.counts()
    studied = [recording for recording in results.recordings if not is_excluded(recording)]
    numbers = headline(studied, seizures, daily)
    daily = daily[daily.subject.isin([each.subject for each in studied])].reset_index(drop=True)
    return numbers, [*cohort_sections(results, review, studied, seizures, daily)] if studied else []


def cohort_sections(
    results: Results,
    review: Review,
    studied: list[Recording],
    seizures: pd.DataFrame,
    daily: pd.DataFrame,
) -> Iterator[ReportSection]:
    health, status = read_health(results), status_epilepticus(seizures)
    daily = marked_days(studied, daily, seizures, health)
    subjects = subject_totals(studied, daily, seizures)
    draw = partial(Picture.drawn, results.location)
    if pictures := list(_in_time(results, subjects, seizures, daily)):
        yield ReportSection("Seizures by subject and day", pictures=pictures)
    grouped = (subjects.group != "").any()
    caption = (
        "Rates are by scored time. A whole day has at least 90% of its 24 h scored, and only a "
        "whole day can count as free of seizures."
    )
    if (subjects.hours_scored == 0).any():
        caption += (
            " A subject of which nothing was scored has dashes, since nothing is known of it."
        )
    if doubted := daily.in_doubt.sum():
        caption += (
            " A day is not free if every scored channel was clipped, or had a baseline like a "
            f"seizure, for over a tenth of it; that holds for {doubted:,} of the subjects' days."
        )
    table = _totals_table(subjects if grouped else subjects.drop(columns="group"), caption)
    yield ReportSection("Subjects", tables=[table])
    if len(status):
        yield status_section(status)
    if health:
        channels = [channel for subject in subjects.subject for channel in health[subject]]
        length = max(recording.duration for recording in results.recordings)
        yield health_section(results.location, channels, length)
    if (aside := set_aside_table(results)) is not None:
        yield set_aside_section(results, review, aside)
    if len(seizures):
        dashes = " Status epilepticus lies beyond the dashed line." if len(status) else ""
        burden = draw(
            "burden",
            cohort_figures.burden_figure(subjects, seizures),
            "Frequency, burden and duration (median, quartiles and range) for each subject."
            + dashes,
        )
        spread = draw(
            "duration",
            cohort_figures.duration_figure(seizures.duration),
            "All seizures by duration." + dashes,
        )
        yield ReportSection("Burden and duration", pictures=[burden, spread])
    if grouped and not results.declared.study:  # whose result compares the groups by period
        caption = (
            "A point for each subject, and a line at each group's median. n is the subjects with "
            "scored time, and only those with seizures have a duration."
        )
        picture = draw("groups", cohort_figures.group_figure(subjects), caption)
        table = _totals_table(
            group_totals(subjects), "Each group's subjects that have scored time."
        )
        yield ReportSection("Groups", tables=[table], pictures=[picture])
    if len(seizures):
        yield _detections(results, seizures)


def headline(
    studied: list[Recording], seizures: pd.DataFrame, daily: pd.DataFrame
) -> dict[str, Any]:
    scored = set(daily.subject[daily.hours_scored > 0])
    numbers: dict[str, Any] = {"subjects": len(studied)}
    if unscored := sum(each.subject not in scored for each in studied):
        numbers["of_them_with_nothing_scored"] = unscored
    numbers["seizures"] = len(seizures) if scored or len(seizures) else None
    if status := len(status_epilepticus(seizures)):
        numbers["of_them_status_epilepticus"] = status
    numbers |= {name: total_hours(daily[name]) for name in ("hours_scored", "hours_not_scored")}
    if excluded := total_hours(daily.filter(["hours_excluded"])):
        numbers["of_them_hours_excluded"] = excluded
    return numbers | {"hours_not_recorded": total_hours(daily.hours_not_recorded)}


def _totals_table(totals: pd.DataFrame, caption: str = "") -> ReportTable:
    """These tables fill the page's width, so status epilepticus gets a narrow column or none."""
    counts = totals.filter(regex="^seizures$|status_epilepticus|free")
    totals = totals.assign(
        **{n: where_scored(own, totals.hours_scored) for n, own in counts.items()}
    )
    if not totals.status_epilepticus.any():
        return ReportTable.of(totals.drop(columns="status_epilepticus"), caption)
    caption += " SE is how many of the seizures were status epilepticus."
    return ReportTable.of(totals.rename(columns={"status_epilepticus": "SE"}), caption.strip())


def _in_time(
    results: Results, subjects: pd.DataFrame, seizures: pd.DataFrame, daily: pd.DataFrame
) -> Iterator[Picture]:
    length = max(recording.duration for recording in results.recordings)
    scored = {}
    has_raster = is_study(results)
    if length <= LONGEST_TIMELINE and not has_raster:
        with suppress(IctalError):  # the first release's tables came without their windows
            scored = {subject: own.scored for subject, own in coverage(results).items()}
    if length > DAY or not (scored or has_raster):
        figure = cohort_figures.calendar_figure(subjects, daily, day_start_of(results.recordings))
        caption = (
            "Seizures that began on each day. Hatched time may hold seizures that are not counted."
        )
        yield Picture.drawn(results.location, "days", figure, caption)
    if scored:
        figure = cohort_figures.timeline_figure(subjects, seizures, scored, length)
        caption = "Every seizure. Hatched time may hold seizures that are not counted."
        yield Picture.drawn(results.location, "timeline", figure, caption)


def _detections(results: Results, seizures: pd.DataFrame) -> ReportSection:
    section = ReportSection("The most and least certain detections")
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
                figure = cohort_figures.traces_figure(events, recordings)
                picture = Picture.drawn(results.location, f"{name}-certain", figure, caption)
                section.pictures.append(picture)
    except (IctalError, StorageFailure) as error:
        section.text = f"The traces cannot be shown: {error}"
    return section


def status_section(status: pd.DataFrame) -> ReportSection:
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
    table = ReportTable.of(
        rows.sort_values("minutes", ascending=False, kind="stable"), "Longest first."
    )
    return ReportSection("Status epilepticus", text, [table])


def set_aside_section(results: Results, review: Review, aside: pd.DataFrame) -> ReportSection:
    title, declared = "Candidates set aside", results.declared.events
    if declared is None or aside.empty:
        return ReportSection(title, "No candidate was set aside by a check of its shape.")
    text = (
        f"The detector set aside {len(aside):,} of the candidates. They are in "
        f"{declared.set_aside} and among the review page's near misses, and count only if accepted "
        "there."
    )
    events = (event for own in review.events.values() for event in own if event.found.reason)
    if accepted := sum(event.said.decision in (ACCEPTED, ADDED) for event in events):
        text += f" The review accepted {accepted:,}."
    reasons = aside.groupby("reason")["subject"]
    counts = reasons.agg(candidates="size", subjects="nunique").nlargest(MOST_REASONS, "candidates")
    return ReportSection(
        title, text, [ReportTable.of(counts.reset_index(), "The commonest reasons.")]
    )


def status_epilepticus(seizures: pd.DataFrame) -> pd.DataFrame:
    """By the durations as they stand, which a review may have changed."""
    return seizures[seizures.duration >= STATUS_SECONDS]


def marked_days(
    recordings: list[Recording],
    daily: pd.DataFrame,
    seizures: pd.DataFrame,
    health: dict[str, list[ChannelHealth]],
) -> pd.DataFrame:
    """`daily` with two reasons why a day on which no seizure began may not be free of them."""
    status = status_epilepticus(seizures)
    in_status, in_doubt = np.zeros((2, len(daily)), bool)
    for recording in recordings:
        _, edges = calendar_days(recording)
        rows = (daily.subject == recording.subject).to_numpy()
        own = status[status.subject == recording.subject]
        in_status[rows] = Intervals(own.onset, own.offset).overlap(edges[:-1], edges[1:]) > 0
        unseen = unseen_times(health.get(recording.subject, []))
        in_doubt[rows] = unseen.overlap(edges[:-1], edges[1:]) > MOST_UNSEEN
    return daily.assign(in_status=in_status, in_doubt=in_doubt)


def subject_totals(
    recordings: list[Recording], daily: pd.DataFrame, seizures: pd.DataFrame
) -> pd.DataFrame:
    """A row a subject. Rates are by the time that was scored, and NaN where none was."""
    days = dict(list(daily.groupby("subject", sort=False)))
    durations = seizures.groupby("subject")["duration"].median()
    rhythms = seizures.filter(["subject", FREQUENCY]).groupby("subject").median()
    status = status_epilepticus(seizures).subject.value_counts()
    rows = []
    for recording in recordings:
        own = days[recording.subject]
        scored_days = own.hours_scored.sum() / 24 or np.nan
        whole = (own.hours_scored >= WHOLE_SHARE * 24).to_numpy()
        against = own.filter(["seizures", "unsure", "in_status", "in_doubt"])
        free = whole & ~against.any(axis="columns").to_numpy()
        rows.append(
            {
                "subject": recording.subject,
                "group": recording.group,
                "hours_scored": total_hours(own.hours_scored),
                "hours_not_scored": total_hours(own.hours_not_scored),
                "hours_not_recorded": total_hours(own.hours_not_recorded),
                "seizures": int(own.seizures.sum()),
                "status_epilepticus": int(status.get(recording.subject, 0)),
                "seizures_a_day": own.seizures.sum() / scored_days,
                "burden_s_a_day": own.seizure_seconds.sum() / scored_days,
                "median_duration_s": durations.get(recording.subject, np.nan),
                **{f"median_{n}": own.get(recording.subject, np.nan) for n, own in rhythms.items()},
                "whole_days": int(whole.sum()),
                "seizure_free_days": int(free.sum()),
                "longest_free_run": int(Intervals.where(free).durations.max(initial=0)),
            }
        )
    return pd.DataFrame(rows).sort_values("group", kind="stable", ignore_index=True)


def group_totals(subjects: pd.DataFrame) -> pd.DataFrame:
    """A row a group. The subject is the unit, so rates are medians over those that have one."""
    groups = subjects.groupby(subjects.group.replace("", "no group"), sort=False)
    return groups.agg(
        subjects=("seizures_a_day", "count"),
        hours_scored=("hours_scored", "sum"),
        seizures=("seizures", "sum"),
        status_epilepticus=("status_epilepticus", "sum"),
        median_seizures_a_day=("seizures_a_day", "median"),
        median_burden_s_a_day=("burden_s_a_day", "median"),
        whole_days=("whole_days", "sum"),
        seizure_free_days=("seizure_free_days", "sum"),
    ).reset_index()
