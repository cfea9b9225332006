"""A new design for finished results: their days are counted again, from the tables alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ictal.errors import IctalError, listed
from ictal.io.design import Design
from ictal.io.options import picked
from ictal.io.recording import Recording
from ictal.results.daily import BAD_CHANNELS, DAILY, bad_channel_table, daily_table
from ictal.results.decisions import Journal
from ictal.results.declaration import declarations
from ictal.results.design import (
    DESIGN,
    DesignOptions,
    SavedDesign,
    with_design,
    write_designs,
)
from ictal.results.exclusions import is_excluded
from ictal.results.folder import (
    RECORD,
    RECOUNTING,
    REPORT,
    REPORT_FIGURES,
    RUN_FORMAT,
    Results,
    checksums,
)
from ictal.results.observed import coverage
from ictal.results.protocol import saved_options, update_protocol
from ictal.results.protocol.reading import parameters_of
from ictal.results.review import open_review
from ictal.results.tables import write_table


def redesigned(results: Results, options: DesignOptions) -> Results:
    """The folder with these options in its design. The caller holds it."""
    given = {name: value for name, value in options.items() if value is not None}
    if given and not results.declared.study:
        raise _no_study(results, next(iter(given)))
    if not (given or results.record.get(RECOUNTING)):
        if results.declared.study:
            _follow_events(results)
        return results
    folder, record = results.location, results.record
    # The tables that were given before may count in days, which now begin at another time.
    kept = saved_options(folder) if "day_start" in given or record.get(RECOUNTING) else {}
    wanted = picked(DesignOptions, dict.fromkeys(options) | kept | given)
    recordings = with_design(results.recordings, wanted)
    if not (results.holds(DESIGN) or record.get(RECOUNTING)) and (folder / DESIGN).exists():
        raise IctalError(f"{folder} already holds a {DESIGN} that is not ictal's; move it away.")
    designs = {
        r.subject: SavedDesign(r.design, results.design_of(r.subject).applied) for r in recordings
    }
    with Journal(folder).locked():
        _store(results, designs, _tables(Results(folder, recordings, recounting=True)), given)
    return Results(folder, recordings)


def _no_study(results: Results, option: str) -> IctalError:
    held = f"{results.location} holds the results of `ictal {results.command}`"
    flag = f"--{option.replace('_', '-')}"
    if option in parameters_of(results.command):
        return IctalError(
            f"{held}, which need their recordings for {flag}; run that command again with it."
        )
    others = ", ".join(each.command for each in declarations() if each.study)
    return IctalError(
        f"{held}, to which {flag} does not apply; leave it out, or name a folder from "
        f"`ictal {others}`."
    )


def _follow_events(results: Results) -> None:
    """The days follow an edit of the events, and its undoing, as the study's tables do."""
    with Journal(results.location).locked():
        review = open_review(results)
        if not review.journal.size:  # a review writes its own counts
            stored, counts = results.table(DAILY), review.counts()
            columns = stored.columns.intersection(["seizures", "seizure_seconds"])
            written = stored[columns].apply(pd.to_numeric, errors="coerce")
            if not np.allclose(written, counts[columns], rtol=0, atol=0.01):
                write_table(results.location / DAILY, counts[stored.columns])


def _store(
    results: Results,
    designs: dict[str, SavedDesign],
    tables: dict[str, pd.DataFrame],
    given: dict[str, object],
) -> None:
    """Until it ends, run.json says that the design and the tables may not agree."""
    folder, record = results.location, dict(results.record)
    record["format_version"] = RUN_FORMAT
    (folder / RECORD).write_json(record | {RECOUNTING: True})
    update_protocol(folder, given)
    files = [name for name in record["files"] if name != DESIGN]
    if any(each != SavedDesign() for each in designs.values()):
        write_designs(folder / DESIGN, designs)
        files.append(DESIGN)
    for name, table in tables.items():
        write_table(folder / name, table)
    for figure in (folder / "figures").children():
        if figure.name.startswith(REPORT_FIGURES):
            figure.remove()
    (folder / REPORT).remove()
    record.pop(RECOUNTING, None)
    hours = tables[DAILY][["hours_scored", "hours_not_scored"]].sum().round(3)
    sums = record["checksums"] | checksums(results.declared, folder, tables)
    summary = record["summary"] | hours.to_dict()
    (folder / RECORD).write_json(record | {"summary": summary, "files": files, "checksums": sums})
    if DESIGN not in files:
        (folder / DESIGN).remove()


def _tables(results: Results) -> dict[str, pd.DataFrame]:
    times, nothing = coverage(results), pd.DataFrame({"onset": [], "offset": []})
    days, bad = [], []
    for recording in results.recordings:
        scored, unscored, excluded = times[recording.subject]
        days.append(daily_table(recording, scored, nothing, excluded))
        bad.append(bad_channel_table(recording, unscored))
    blank = pd.concat(days, ignore_index=True)
    review = open_review(results, counts=blank)
    daily = review.counts() if review.journal.size else review.counts()[blank.columns]
    return {DAILY: daily, BAD_CHANNELS: pd.concat(bad, ignore_index=True)}


def unapplied(results: Results) -> Iterator[str]:
    """A sentence for each way in which the exclusions differ from those that were scored with."""
    added, lifted = [], []
    for recording in results.recordings:
        now = recording.design
        then = replace(now, exclusions=results.design_of(recording.subject).applied)
        if now != then and not is_excluded(recording):  # no other subject's baseline has it
            added += [recording.subject] if _excludes_more(recording, now, then) else []
            lifted += [recording.subject] if _excludes_more(recording, then, now) else []
    remedy = f"run `ictal score` again into {results.location}"
    if added:
        yield (
            f"The new exclusions of {listed(added, 5)} have left the counts and the hours, but "
            f"only a new score takes them out of the baseline; {remedy}."
        )
    if lifted:
        yield (
            f"Some time of {listed(lifted, 5)} is no longer to be excluded, but the last score "
            f"did not search it, so it is still in no count or hours; {remedy}."
        )


def _excludes_more(recording: Recording, one: Design, other: Design) -> bool:
    extra = (one.excluded(n) - other.excluded(n) for n in recording.names)
    return any((times & recording.segments).total > 1e-3 for times in extra)
