"""`ictal.score`: recordings → features → probabilities → seizures → daily counts."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any, Unpack

import pandas as pd

from ictal.errors import IctalError, collect_warnings, listed, warn
from ictal.intervals import STATUS_SECONDS, Intervals
from ictal.io.discovery import Inputs
from ictal.io.locations import Location, PathLike
from ictal.io.recording import Recording
from ictal.results.daily import daily_table, dates_of
from ictal.results.events import seizure_table
from ictal.results.quality import Fault, quality_table
from ictal.results.review import keep_review
from ictal.results.window_store import WINDOWS, StoredWindows, WindowStore
from ictal.run import Run, RunOptions
from ictal.scoring.coverage import bad_channel_table, listed_faults, unscored_time, warn_of_faults
from ictal.scoring.detections import Detections, Scores
from ictal.scoring.excerpts import Memos
from ictal.scoring.extraction import check_recording, extract_into
from ictal.scoring.methods_text import describe_scoring
from ictal.scoring.model import Model
from ictal.scoring.model_file import BUILT_IN
from ictal.scoring.probabilities import Period, score_days
from ictal.scoring.rescoring import (
    Scoring,
    begun_scoring,
    earlier_scoring,
    rescored_folders,
    stored_inputs,
)
from ictal.scoring.results import MODEL_USED, SCORE
from ictal.scoring.seizures import Found, find_seizures
from ictal.scoring.standardisation import checked_period
from ictal.scoring.survey import broken_status, seizure_like_hours, survey, unfollowed_levels

BUILT_IN_NOTICE = (
    "Using the built-in model, which is a starting point: it has seen little real data. Check its "
    "detections with `ictal review`, then adapt it with `ictal train --start-from built-in`."
)


def score(
    inputs: Inputs,
    output: PathLike,
    *,
    model: Model | PathLike | None = None,
    threshold: float | None = None,
    release: float | None = None,
    join: float | None = None,
    min_duration: float | None = None,
    baseline: Period | None = None,
    mains: str | int | None = None,
    report: bool = True,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """Find every subject's seizures, write the results to `output`, and return seizures.csv.

    `inputs` may also be an earlier results folder. Its features are then reused, and without
    `model` so are its model and baseline. The options from `threshold` to `mains` replace the
    model's own; `baseline` is a start and stop in seconds.
    """
    if isinstance(model, Model):
        scoring = Scoring(model, "")
    elif model is not None:
        scoring = Scoring(
            Model.load(model), BUILT_IN if model == BUILT_IN else Location(model).name
        )
    else:
        begun = None if options.get("overwrite") else begun_scoring(Location(output))
        scoring = earlier_scoring(inputs) or begun or Scoring(Model.load(), BUILT_IN)
    chosen, baseline = scoring.model, baseline or scoring.baseline
    given = {"threshold": threshold, "release": release, "join": join, "min_duration": min_duration}
    changes: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if threshold is not None:
        changes.setdefault("release", None)  # the model's own went with its own threshold
    chosen = replace(chosen, rule=replace(chosen.rule, **changes))
    if mains is not None:
        chosen = replace(chosen, settings=replace(chosen.settings, mains=mains))
    return run_model(
        "score",
        chosen,
        inputs,
        output,
        options,
        baseline=baseline,
        report=report,
        name=scoring.name,
        notice=scoring.notice,
    )


def run_model(
    command: str,
    model: Model,
    inputs: Inputs,
    output: PathLike,
    options: RunOptions,
    *,
    baseline: Period | None = None,
    report: bool = True,
    name: str = "",
    methods: str | None = None,
    notice: str = "",
) -> pd.DataFrame:
    period = checked_period(baseline)
    rescored = rescored_folders(inputs)
    with collect_warnings() as inherited:
        inputs, sources = stored_inputs(inputs)
    parameters = {"model": model.identity, "baseline": period}
    parameters |= asdict(model.settings) | asdict(model.rule)
    prepare = partial(
        prepare_recording, model=model, period=period, narrowed=bool(options.get("channels"))
    )
    with Run(command, inputs, output, parameters, options, prepare) as run:
        run.warnings[:0] = inherited
        if notice:
            warn(notice)
        if name == BUILT_IN:
            run.executor.say(BUILT_IN_NOTICE)
        elif name and command == "score":
            run.executor.say(f"Using the model {name}.")
        store = WindowStore(run.store(WINDOWS))
        subjects = extract_into(store, run.recordings, model.settings, run.executor, sources)
        seizures, daily = _score_and_write(run, subjects, model, period, sources)
        if review := keep_review(SCORE, run.location, run.recordings, seizures, daily, rescored):
            run.write_table("daily.csv", review.counts())
            run.executor.say("The review was kept: reviewed.csv has it, and the counts follow it.")
        store.finish()
        model.save(run.file(MODEL_USED))
        run.summary["model"] = {"name": name, "training": model.training}
        run.summary["mains"] = {w.recording.subject: w.mains["frequency"] for w in subjects}
        run.methods = methods or describe_scoring(model, period, subjects)
    return run.end(seizures, report=report)


def _score_and_write(
    run: Run,
    subjects: list[StoredWindows],
    model: Model,
    period: Period | None,
    sources: dict[str, StoredWindows],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    memos = [Memos.of(stored, sources.get(stored.recording.subject)) for stored in subjects]
    usable, scores = survey(subjects, model, memos, run.executor), []
    for stored, windows, own in zip(subjects, usable, memos, strict=True):
        score_days(stored, windows, model, period)
        scores.append(
            Scores(windows, model, stored.probabilities, stored.channel_probabilities, own)
        )
    found = find_seizures(scores, run.executor)
    parts = []
    for stored, windows, own, events in zip(subjects, usable, memos, found, strict=True):
        faults = [*windows.faults, *unfollowed_levels(windows, model, period)]
        faults += broken_status(windows, events.seizures.events)
        if period is None and model.standardisation.method != "global":  # the baseline is its own
            faults += seizure_like_hours(windows, events.seizures.events, own, run.executor)
        parts.append(_tables(stored, events, faults, model.rule.threshold))
        own.save()
    whole = {name: pd.concat([own[name] for own in parts], ignore_index=True) for name in parts[0]}
    for name, table in whole.items():
        run.write_table(f"{name}.csv", table)
    totals = whole["daily"][["hours_scored", "hours_not_scored"]].sum().round(3)
    run.summary |= {"subjects": len(subjects), "seizures": len(whole["seizures"]), **totals}
    return whole["seizures"], whole["daily"]


def _tables(
    stored: StoredWindows, found: Found, faults: list[Fault], threshold: float
) -> dict[str, pd.DataFrame]:
    """One subject's rows of each table. What they hold that could mislead gets a warning."""
    recording, events = stored.recording, found.seizures.events

    def channels(detections: Detections) -> list[list[str]]:
        return [[recording.names[c] for c in row] for row in detections.channels(threshold)]

    seizures, near_misses = (
        seizure_table(recording, own.events, own.confidence, channels(own)) for own in found[:2]
    )
    for (onset, offset), names in zip(
        found.near_misses.events, channels(found.near_misses), strict=True
    ):
        faults += [Fault(name, onset, offset, "noise", True) for name in names]
    unscored = unscored_time(stored)
    faults = list(listed_faults(recording, faults, unscored, events))
    warn_of_faults(recording, faults)
    if (long := events.durations >= STATUS_SECONDS).any():
        names = [
            *dict.fromkeys(name for row in channels(found.seizures.only(long)) for name in row)
        ]
        warn(
            f"{recording.subject}: {long.sum()} detection(s) on {listed(names, 4)} last "
            f"{STATUS_SECONDS / 60:g} minutes or more, on {dates_of(recording, events[long])}, and "
            "are flagged as status epilepticus; a lasting change in the signal can pass for that, "
            "so check them with `ictal review`."
        )
    if not found.scored.total:
        warn(
            f"{recording.subject}: nothing could be scored on {listed(recording.names, 4)}, on "
            f"{dates_of(recording, Intervals(0, recording.duration))}, so its count of 0 "
            "means nothing."
        )
    return {
        "bad_channels": bad_channel_table(recording, unscored),
        "quality": quality_table(recording, faults),
        "near_misses": near_misses.assign(
            status_epilepticus=False, reason=pd.Series(found.reasons, dtype=str)
        ),
        "daily": daily_table(recording, found.scored, seizures),
        "seizures": seizures,
    }


def prepare_recording(
    recording: Recording, model: Model, period: Period | None, narrowed: bool
) -> Recording:
    """The recording as the model needs it. `narrowed` says that the user chose its channels."""
    if model.channels and not narrowed:
        recording = recording.with_all_channels()  # the model's montage is the choice of channels
    recording = check_recording(model.check(recording), model.settings)
    if period and not len(model.settings.times(recording, *period)):
        raise IctalError(
            f"{recording.subject} has no window in the baseline from {period[0]:g} to "
            f"{period[1]:g} s; give --baseline times within its {recording.duration:g} s."
        )
    return recording
