"""A run of `score` or `screen`: from its inputs to its folder's tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial

import pandas as pd

from ictal.errors import IctalError, NothingYet, Unfinished, collect_warnings, warn
from ictal.intervals import Intervals
from ictal.io.discovery import Inputs
from ictal.io.locations import PathLike
from ictal.io.recording import Recording
from ictal.results.as_input import rescored_folders, stored_inputs
from ictal.results.design import DesignOptions, with_design
from ictal.results.events import seizure_table
from ictal.results.last_hours import LAST_HOURS, forget_older_hours, keep_last_hours
from ictal.results.review import keep_review
from ictal.results.window_store import WINDOWS, StoredWindows, WindowStore
from ictal.run import Run, RunOptions
from ictal.scoring import nights
from ictal.scoring.extra_features import ExtraFeatures
from ictal.scoring.extraction import Extraction, plan_features
from ictal.scoring.features import SCORING, check_recording
from ictal.scoring.graph import score_subjects
from ictal.scoring.model import Model
from ictal.scoring.parameters import Period
from ictal.scoring.report import Applied, describe_scoring
from ictal.scoring.rescoring import Scoring, settled_options
from ictal.scoring.results import MODEL_USED, SCORE


def run_scoring(
    command: str,
    scoring: Scoring,
    inputs: Inputs,
    output: PathLike,
    options: RunOptions,
    report: bool,
    *,
    extra_features: ExtraFeatures = None,
    study: DesignOptions | None = None,
    append: bool | None = None,
    greeting: str = "",
    describe: Callable[[Applied], str] = describe_scoring,
) -> pd.DataFrame:
    model, name, period, notice = scoring
    with collect_warnings() as inherited:
        resolved, sources = stored_inputs(inputs)
        rescored = rescored_folders(inputs) if sources else []
        model = model.supplied(extra_features, sources.values())
    parameters = {"model": model.identity, "baseline": period}
    parameters |= asdict(model.settings) | asdict(model.rule)
    prepare = partial(
        prepare_recording, model=model, period=period, narrowed=bool(options.get("channels"))
    )
    run = Run(
        command,
        resolved,
        output,
        parameters,
        options,
        prepare,
        SCORING,
        append=append,
        rescored=sources,
    )
    try:
        with run:
            run.warnings[:0] = inherited
            run.settled = dict(study or {})
            run.settled |= settled_options(command, scoring, rescored, options, run)
            if notice:
                warn(notice)
            if greeting:
                run.executor.say(greeting)
            plans, tables = _scored(run, model, period, sources, study or {})
            _keep_for_next_night(run)

            seizures, daily = tables["seizures"], tables["daily"]
            news = nights.news(run, seizures, tables["quality"])
            run.write_tables({f"{stem}.csv": table for stem, table in tables.items()})
            review = keep_review(SCORE, run.location, run.recordings, seizures, daily, rescored)
            if review:
                run.write_table("daily.csv", review.counts())
                run.executor.say(
                    "The review was kept: reviewed.csv has it, and the counts follow it."
                )
            model.record(run.file(MODEL_USED))
            totals = daily[["hours_scored", "hours_not_scored"]].sum().round(3)
            run.summary = {"subjects": len(plans), "seizures": len(seizures), **totals}
            run.summary["model"] = {"name": name, "training": model.training}
            own = {"matching": model.matching, "detail": model.detail}
            run.summary["model"] |= {key: value for key, value in own.items() if value}
            run.summary["mains"] = {w.recording.subject: w.mains["frequency"] for w in plans}
            run.summary |= {"new": news} if news else {}
            run.methods = describe(Applied([model], period, plans, run.warnings))
    except NothingYet as nothing:
        warn(str(nothing))
        return seizure_table(Recording("", None, 0.0, (), (), ()), Intervals(), [], [])
    return run.end(seizures, report=report)


def _scored(
    run: Run,
    model: Model,
    period: Period | None,
    sources: Mapping[str, StoredWindows],
    study: DesignOptions,
    is_second_try: bool = False,
) -> tuple[list[Extraction], dict[str, pd.DataFrame]]:
    """The subjects' windows, and the tables by their stems."""
    run.recordings = with_design(run.recordings, study)
    earlier = nights.earlier_subjects(run, model)
    store = WindowStore(run.store(WINDOWS))
    plans = plan_features(run, store, run.recordings, model.settings, sources, model.extra, earlier)
    rows = dict(score_subjects(run, plans, model, period, sources))
    if run.restore():  # a subject's new files could not be read, which must not cost its old ones
        if is_second_try:
            raise IctalError("\n".join(run.failures))
        return _scored(run, model, period, sources, study, is_second_try=True)
    store.finish(list(rows))
    stems = next(iter(rows.values()))
    tables = {s: pd.concat([own[s] for own in rows.values()], ignore_index=True) for s in stems}
    nights.warn_of_unchecked(run, tables["near_misses"])
    run.afterwards.append(partial(nights.forget_replaced, earlier))
    return [plan for plan in plans if plan.recording.subject in rows], tables


def _keep_for_next_night(run: Run) -> None:
    """A folder that has been appended to is likely to be so again."""
    if run.append or (run.location / LAST_HOURS).exists():
        keep_last_hours(run.location, run.recordings, run.executor)
        run.afterwards.append(partial(forget_older_hours, run.location, run.recordings))


def prepare_recording(
    recording: Recording, model: Model, period: Period | None, narrowed: bool
) -> Recording:
    """The recording as the model needs it. `narrowed` says that the user chose its channels."""
    if model.channels and not narrowed:
        recording = recording.with_all_channels()  # the model's montage is the choice of channels
    recording = check_recording(model.check(recording), model.settings)
    if period and not len(model.settings.times(recording, *period)):
        raise Unfinished(
            f"{recording.subject} has no window in the baseline from {period[0]:g} to "
            f"{period[1]:g} s; give --baseline times within its {recording.duration:g} s."
        )
    return recording
