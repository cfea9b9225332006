"""`ictal.states`: seizures and their sub-states, from phase–amplitude coupling."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Unpack

import pandas as pd

from ictal.errors import warn
from ictal.io.discovery import Inputs
from ictal.io.labels import read_labels
from ictal.io.locations import Location, PathLike
from ictal.io.options import parse_mains
from ictal.io.tables import TableSource, fingerprint
from ictal.run import Run, RunOptions
from ictal.substates.grid import Grid
from ictal.substates.model import StateModel
from ictal.substates.outputs import Outputs
from ictal.substates.parameters import MODEL, SIGNAL, SURROGATES
from ictal.substates.segmentation import Segmented, segment_all
from ictal.substates.settings import Settings, chosen_analyses
from ictal.substates.study import Study, batches
from ictal.substates.suitability import current_channel, field_channels, unusable
from ictal.substates.surrogates import Surrogates
from ictal.substates.survey import survey
from ictal.substates.trace import Trace, open_traces

GRID = Grid.of(SIGNAL.phases, SIGNAL.amplitudes, SIGNAL.window, MODEL.step)


def states(
    inputs: Inputs,
    output: PathLike,
    *,
    model: PathLike | None = None,
    scaling: str = "trace",
    covariance: str = "diagonal",
    guard: bool = True,
    analyses: str | Sequence[str] = (),
    labels: TableSource | None = None,
    current: str | None = None,
    current_type: str = "auto",
    mains: str | int = "auto",
    surrogates: int = SURROGATES.count,
    surrogate_method: str = "shift",
    seed: int = 0,
    report: bool = True,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """Split each seizure into onset, seizure proper and termination, and return states.csv.

    Without `model`, each channel trains its own. `analyses` are any of roc, omission, envelope,
    spikes, surrogates and power, or all; each writes its own table. `current` names a patch-clamp
    channel.
    """
    settings = Settings(
        model=None if model is None else StateModel.load(Location(model)),
        scaling=scaling,
        covariance=covariance,
        guard=bool(guard),
        analyses=chosen_analyses(analyses),
        current=current,
        current_type=current_type,
        mains=parse_mains(mains),
        surrogates=Surrogates.of(surrogates, surrogate_method, seed),
    )
    parameters = settings.parameters | {"labels": fingerprint(labels)}
    with Run("states", inputs, output, parameters, options) as run:
        marked = None if labels is None else read_labels(labels, run.recordings)
        traces = open_traces(run, GRID, settings.mains, partial(field_channels, settings))
        found = {t.recording.subject: current_channel(settings, t.recording) for t in traces}
        currents = {subject: channel for subject, channel in found.items() if channel}
        if currents:
            run.executor.say(f"Taking synaptic currents from {current}.")
        study = Study(settings, run.executor, currents, marked)
        outputs = Outputs(run, settings, traces, figures=report)
        for batch in batches(traces):
            if segmented := _segment(run, settings, study, batch):
                study.add(segmented)
                outputs.add(segmented)
            del segmented  # before the next batch is held beside it
        table = outputs.finish(study)
    return run.end(table, report=report)


def _segment(run: Run, settings: Settings, study: Study, traces: list[Trace]) -> list[Segmented]:
    usable = []
    for each in survey(
        traces, run.executor, label="Coupling", by_phase="omission" in settings.analyses
    ):
        if problem := unusable(settings, each):
            warn(problem)
            study.leave_out(each.trace)
        else:
            usable.append(each)
    return segment_all(settings, usable, run.executor)
