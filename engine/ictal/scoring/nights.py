"""A run that goes on from an earlier one: what it takes over, and what it has to tell."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime

import pandas as pd

from ictal.errors import Absent, IctalError, counted, listed, warn
from ictal.intervals import HOUR, Intervals
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.results.daily import dates_of
from ictal.results.events import clock_time
from ictal.results.exclusions import excluded_time
from ictal.results.folder import read_record
from ictal.results.overwriting import input_record
from ictal.results.quality import PROBLEMS, QUALITY
from ictal.results.tables import as_first_written, parse_written_table
from ictal.results.window_store import WINDOWS
from ictal.run import Run
from ictal.scoring.archived import UNCHECKED, Earlier, Verdicts
from ictal.scoring.model import Model, read_model
from ictal.scoring.rescoring import Scoring, model_name
from ictal.scoring.results import MODEL_USED, NEAR_MISSES, SEIZURES

_ASIDE = "replaced"
#: An hour's baseline is from two and a half hours on either side of it.
_PROVISIONAL = (
    "Events in each subject's last 4 hours are provisional until the next files are added."
)
#: A lead is bad over some time if these fill ten minutes of it, or half.
_BAD, _LEAST_BAD = ("flat", "no signal", "dropouts", "steps", "clipping", "faint"), 600.0


def scoring_so_far(output: Location) -> Scoring | None:
    """How the folder was scored, even if the last run into it was stopped."""
    record, file = read_record(output) or {}, output / MODEL_USED
    if record.get("command") != "score" or not file.is_file():
        return None
    period = record["parameters"]["baseline"]
    return Scoring(read_model(file), model_name(file), period and (period[0], period[1]))


def earlier_subjects(run: Run, model: Model) -> dict[str, Earlier]:
    """Those with archived files. It refuses whatever would lose what is left of those."""
    archived = [r for r in run.recordings if r.has_archived and r.subject in run.cohort.earlier]
    if not archived:
        return {}
    then, settings = run.earlier["parameters"], asdict(model.settings)
    if changed := [name for name in settings if then[name] != run.parameters[name]]:
        raise _needs_files(run, archived[0], f"with another {' and '.join(changed)}")
    if not (run.location / WINDOWS).exists():
        raise _needs_files(run, archived[0], f"without its {WINDOWS}")
    tables = [_events(run.location, name) for name in (SEIZURES, NEAR_MISSES, QUALITY)]
    rows = [dict(list(table.groupby("subject"))) for table in tables]
    earlier = {}
    for now in archived:
        name, before = now.subject, run.cohort.earlier[now.subject]
        if lost := [channel for channel in before.names if channel not in now.names]:
            raise _needs_files(run, now, f"without {listed(lost)}", ", or use --exclude")
        own = (each.get(name, tables[0][:0]) for each in rows)
        earlier[name] = Earlier(before, Verdicts.of(before, now, *own), run.kept(name) / _ASIDE)
    return earlier


def _needs_files(run: Run, recording: Recording, how: str, otherwise: str = "") -> IctalError:
    return IctalError(
        f"{run.location} cannot go on {how}, since the archived files of {recording.subject} "
        f"would have to be scored again; bring them back, or go on as before{otherwise}."
    )


def forget_replaced(earlier: Mapping[str, Earlier]) -> None:
    for each in earlier.values():
        each.aside.remove()


def warn_of_unchecked(run: Run, near_misses: pd.DataFrame) -> None:
    unchecked = near_misses[near_misses["reason"] == UNCHECKED]
    for recording in run.recordings:
        own = unchecked[unchecked["subject"] == recording.subject]
        if len(own):
            warn(
                f"{recording.subject}: {counted(len(own), 'new candidate')} in archived time, on "
                f"{dates_of(recording, Intervals(own['onset'], own['offset']))}, could not be "
                f"checked, so {NEAR_MISSES} has them uncounted; to settle them, give those files "
                "to --append."
            )


def _events(folder: Location, name: str) -> pd.DataFrame:
    """The last complete run's, even if a spreadsheet has saved them since."""
    columns = ["subject", "onset", "offset", "reason", "channel", "problem"]
    try:
        content = (folder / name).read_bytes()
    except Absent:
        return pd.DataFrame(columns=columns)
    for form in (lambda: content, lambda: next(as_first_written(content, ()))):
        with suppress(IctalError, ValueError, KeyError):
            times = dict.fromkeys(columns[1:3], float)
            table = parse_written_table(form()).astype(times)
            return table.reindex(columns=list(dict.fromkeys([*columns, *table])))
    return pd.DataFrame(columns=columns)


def news(run: Run, seizures: pd.DataFrame, quality: pd.DataFrame) -> list[str]:
    """A sentence for each subject with something new. Call it before the tables are replaced."""
    inputs = {each["subject"]: each for each in run.earlier.get("inputs", [])}
    if run.append:  # run.json may be of a run that was stopped
        inputs = {name: input_record(each, []) for name, each in run.cohort.earlier.items()}
    elif not inputs or run.overwrite or not run.earlier["files"]:
        return []
    before = dict(list(_events(run.location, SEIZURES).groupby("subject"))) if inputs else {}
    now = dict(list(seizures.groupby("subject")))
    faults = dict(list(quality[quality["problem"].isin(_BAD)].groupby("subject")))
    sentences, quiet = [], []
    for recording in run.recordings:
        name, then = recording.subject, inputs.get(recording.subject, {})
        shift = 0.0
        if recording.start and then.get("start"):
            shift = recording.seconds_at(datetime.fromisoformat(then["start"]))
        old, found = _times(before.get(name), shift), _times(now.get(name))
        hours = recording.segments.total / HOUR - then.get("hours", 0)
        new = int((old.overlap(found.starts, found.stops) == 0).sum())
        is_excluded = excluded_time(recording).index(old.starts + old.durations / 2) >= 0
        gone = int(((found.overlap(old.starts, old.stops) == 0) & ~is_excluded).sum())
        if hours < 1e-4 and not new and not gone:
            quiet.append(name)
            continue
        sentences.append(
            f"{name}: {counted(new, 'new seizure')}"
            + (f" in {hours:,.2f} new hours" if hours >= 1e-4 else "")
            + (f", and {counted(gone, 'earlier one')} no longer detected." if gone else ".")
        )
        if name in faults:
            sentences += _bad_leads(recording, faults[name], shift + then.get("duration", 0))
    if not sentences:
        return ["Nothing is new."]
    sentences += [f"Nothing is new for {listed(quiet, 20)}."] if quiet else []
    return [*sentences, _PROVISIONAL] if run.append else sentences


def _bad_leads(recording: Recording, faults: pd.DataFrame, since: float) -> Iterator[str]:
    """Those that were good at the end of the earlier run."""
    new, last, hour = (
        recording.segments & Intervals(*times)
        for times in (
            (since, recording.duration),
            (since - _LEAST_BAD, since),
            (since - HOUR, since),
        )
    )
    for channel, rows in faults.groupby("channel", sort=False):
        bad, tonight = _times(rows), _times(rows) & new
        was_told = (bad & hour).total > min(_LEAST_BAD, hour.total / 2)
        was_bad = was_told and (bad & last).total > last.total / 2
        if tonight.total > min(_LEAST_BAD, new.total / 2) and not was_bad:
            seconds = new.overlap(rows["onset"], rows["offset"])
            problem = pd.Series(seconds, rows["problem"].to_numpy()).groupby(level=0).sum().idxmax()
            onset = float(tonight.starts[tonight.durations.argmax()])
            when = clock_time(recording, onset)[:16].replace("T", " ") or f"{onset:.0f} s"
            yield (
                f"{recording.subject}: the lead {channel} has gone bad, with "
                f"{PROBLEMS[str(problem)]} for {tonight.total / HOUR:.1f} h, chiefly from {when}."
            )


def _times(table: pd.DataFrame | None, shift: float = 0.0) -> Intervals:
    if table is None:
        return Intervals()
    return Intervals(table["onset"] + shift, table["offset"] + shift)
