"""`ictal.onset`: localise each seizure three ways, and compare the answers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Unpack

import pandas as pd

from ictal.errors import IctalError
from ictal.io.channels import ChannelChoice
from ictal.io.discovery import Inputs
from ictal.io.locations import PathLike
from ictal.io.recording import Recording
from ictal.io.tables import TableSource, fingerprint
from ictal.localisation.analysis import Findings, analyse
from ictal.localisation.cautions import (
    check_recording,
    warn_of_dead_channels,
    warn_of_late_marks,
    warn_of_short_baseline,
)
from ictal.localisation.montage import read_regions, without_bad_channels
from ictal.localisation.outputs import add_seizure_figure, write_results
from ictal.localisation.parameters import Parameters
from ictal.localisation.score_store import ScoreStore
from ictal.localisation.seizures import Mark, Seizure, labelled_marks, marks_at, plan_seizures
from ictal.localisation.settings import Overrides, choose_parameters
from ictal.run import Run, RunOptions

#: A task's peak memory, as a multiple of its preprocessed float32 samples.
_COPIES = 6


def onset(
    inputs: Inputs,
    output: PathLike,
    *,
    at: float | Sequence[float] | None = None,
    duration: float | None = None,
    labels: TableSource | None = None,
    method: str | Sequence[str] = "imprint,ei,lem",
    baseline: tuple[float, float] | None = None,
    regions: TableSource | None = None,
    bad_channels: ChannelChoice | None = None,
    channel_table: TableSource | None = None,
    mains: str | int | None = None,
    fixed_baseline: bool | None = None,
    per_channel: bool | None = None,
    low_frequencies: bool | None = None,
    decrements: bool | None = None,
    parameters: Overrides | None = None,
    figures: bool = True,
    report: bool = True,
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """Find the channels in which each seizure began, and return the table in onset.csv.

    Seizures come from `at` (seconds) or from `labels`. The four decision points apply to every
    method; left as None, each method keeps its own. For research, not for clinical decisions.
    """
    if (at is None) == (labels is None) or (at is None and duration is not None):
        raise IctalError(
            "Say when the seizures are in one way: --at SECONDS, with --duration if it is known, "
            "or --labels TABLE."
        )
    marks = [] if at is None else marks_at(at, duration)
    chosen = choose_parameters(
        method,
        parameters,
        baseline=baseline,
        mains=mains,
        fixed_baseline=fixed_baseline,
        per_channel=per_channel,
        low_frequencies=low_frequencies,
        decrements=decrements,
    )
    sources = {"labels": labels, "regions": regions, "channel_table": channel_table}
    recorded = asdict(chosen) | {"at": marks, "bad_channels": bad_channels}
    recorded |= {name: fingerprint(source) for name, source in sources.items()}
    with Run("onset", inputs, output, recorded, options) as run:
        recordings = _usable(run, bad_channels, channel_table)
        region_of = None if regions is None else read_regions(regions, recordings)
        by_subject = {} if labels is None else labelled_marks(labels, run.recordings)
        marked = [(recording, by_subject.get(recording.subject, marks)) for recording in recordings]
        cohort = _localise(run, _plan(run, marked, chosen), chosen, figures)
        table = write_results(run, cohort, chosen, region_of, figures)
    return run.end(table, report=report)


def _usable(
    run: Run, bad_channels: ChannelChoice | None, channel_table: TableSource | None
) -> list[Recording]:
    recordings = without_bad_channels(run.recordings, bad_channels, channel_table)
    for before, after in zip(run.recordings, recordings, strict=True):
        if bad := [name for name in before.names if name not in after.names]:
            run.executor.say(f"  {before.subject}: leaving out {', '.join(bad)}")
            run.summary.setdefault("left_out", {})[before.subject] = ", ".join(bad)
    return recordings


def _plan(
    run: Run, marked: list[tuple[Recording, list[Mark]]], parameters: Parameters
) -> list[Seizure]:
    if not any(marks for _, marks in marked):
        raise IctalError("The labels hold no seizure of these recordings; give other --labels.")
    warn_of_short_baseline(parameters)
    seizures = []
    for recording, marks in marked:
        try:
            if marks:
                check_recording(recording, parameters)
                planned, failures = plan_seizures(recording, marks, parameters)
                seizures += planned
                run.failures += failures
        except IctalError as error:
            run.fail(str(error))
    return seizures


def _localise(
    run: Run, seizures: list[Seizure], parameters: Parameters, figures: bool
) -> list[Findings]:
    def seconds(seizure: Seizure) -> float:
        return seizure.stretch[1] - seizure.stretch[0]

    largest = max((seconds(s) * len(s.recording.names) for s in seizures), default=0)
    memory = round(_COPIES * 4 * largest * parameters.preprocessing.rate)
    task = partial(analyse, parameters=parameters)
    cohort, store = [], None
    for _, analysis in run.executor.stream(
        task, seizures, label="Localising", seconds=seconds, memory=memory
    ):
        if isinstance(analysis, str):
            run.fail(analysis)
            continue
        store = store or ScoreStore(run.file("scores.zarr"), parameters)
        store.add(analysis)
        cohort.append(analysis.findings)
        if figures:
            add_seizure_figure(run, analysis, len(cohort))
    if store is None:
        raise IctalError("\n".join(run.failures))
    store.finish()
    warn_of_dead_channels(cohort)
    warn_of_late_marks(cohort, parameters)
    return cohort
