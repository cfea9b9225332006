"""`ictal.states`: seizures and their sub-states, from phase–amplitude coupling.

    channel (mains) ─> spans (survey) ─> model, events ─┬─> seizures ─────────┬─> rows ─> subject
                                                        └─> controls (spans) ─┘

Whatever reads samples or trains a model is kept for a rerun. The rest is quick, and is done again.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, wraps
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ictal.errors import IctalError, collect_warnings, listed, public, warn
from ictal.execution.tasks import Sent, Task
from ictal.intervals import Intervals
from ictal.io.channels import ChannelChoice
from ictal.io.discovery import Inputs
from ictal.io.labels import read_labels, seizure_intervals
from ictal.io.locations import Location, PathLike
from ictal.io.options import parse_mains, picked
from ictal.io.recording import Recording
from ictal.io.tables import TableSource, fingerprint
from ictal.results.protocol import with_protocol
from ictal.results.stores import earlier_store, keep_only, write_series
from ictal.run import Run, RunOptions
from ictal.substates import analyses as checks
from ictal.substates import report as reporting
from ictal.substates.analyses import CappedTrace, EnvelopeTrace
from ictal.substates.channel import (
    ChannelWork,
    channel_row,
    numbered_rows,
    packed,
    placed,
    seizure_rows,
    summed_comodulograms,
    unpacked,
    warn_of_lost_current,
)
from ictal.substates.dropped import dropped_sentence
from ictal.substates.empty_bands import band_names, empty_pairs, mostly_empty
from ictal.substates.method import (
    DROPPED_COLUMNS,
    EDGES,
    WEAK,
    CouplingSurvey,
    Segmentation,
    cell_means,
    dropped_events,
    find_events,
    no_events,
)
from ictal.substates.model import StateModel
from ictal.substates.options import (
    GRID,
    Frequencies,
    StateSettings,
    Surrogates,
    chosen_analyses,
    current_channel,
    field_channels,
    parse_phase_sets,
    parse_phases,
    too_short,
)
from ictal.substates.parameters import EVENTS, MODEL, SIGNAL, SURROGATES, PhaseSet
from ictal.substates.pools import conclude
from ictal.substates.results import (
    STATES_FORMAT,
    STATES_STORE,
    ChannelStates,
    NamedTables,
    TraceStore,
    TraceView,
    describe_group,
    named,
    together,
)
from ictal.substates.trace import (
    STATES,
    FieldTrace,
    SlidingWindows,
    WindowBlock,
    each_channel,
    open_traces,
)
from ictal_kernels.backends import Backend

_BLOCK_WINDOWS = 2240
_SPAN_BLOCKS = 256  # at most


@public
@with_protocol
def states(
    inputs: Inputs,
    output: PathLike,
    *,
    model: PathLike | None = None,
    train_on: str | None = None,
    phase_hz: Frequencies | None = None,
    scaling: str = "trace",
    covariance: str = "diagonal",
    guard: bool = True,
    analyses: str | Sequence[str] = (),
    phase_sets: str | Sequence[str] | None = None,
    labels: TableSource | None = None,
    current: str | int | None = None,
    current_type: str = "auto",
    mains: str | int = "auto",
    surrogates: int = SURROGATES.count,
    surrogate_method: str = "shift",
    seed: int = 0,
    report: bool = True,
    channels: ChannelChoice | None = None,
    subjects: PathLike | pd.DataFrame | None = None,
    subject_pattern: str | None = None,
    start_pattern: str | None = None,
    time_zone: str | None = None,
    overlap: str = "refuse",
    sample_rate: float | None = None,
    channel_count: int | None = None,
    sample_type: str | None = None,
    device: str = "auto",
    backend: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
    overwrite: bool = False,
    protocol: PathLike | None = None,
) -> pd.DataFrame:
    """Split each seizure into onset, seizure proper and termination, by its coupling.

    It needs a rate of 189 Hz or more (556 Hz for every amplitude), and 60 s of signal to train or
    20 s to apply a model. A run that was stopped goes on from where it was.

    Parameters
    ----------
    inputs : path, Recording or list of them
        Recordings, folders of them, or stores.
    output : path
        The folder for the results.
    model : path, optional
        A ``model.json`` from an earlier run, which every analysis then applies. Without it or
        `train_on`, each channel trains its own. Train again for another preparation or species.
    train_on : str, optional
        Train one model for all channels, on this subject or "subject/channel".
    phase_hz : str or list of int, optional
        The phases that the model has, such as "1-2+7-12". By default 1 to 12 Hz, or a saved
        model's own.
    scaling : {"trace", "model"}, default "trace"
        Scale the features over each trace, or as in the model's training, which suits a recording
        that may have no seizure.
    covariance : {"diagonal", "full"}, default "diagonal"
        That of the model's Gaussians, in training. In simulations, "full" lost more seizures and
        misplaced more edges.
    guard : bool, default True
        Drop events with under three times the baseline's power. They are listed in
        ``dropped.csv``, and can be accepted in a review.
    analyses : str or list of str, optional
        "all", or any of "roc", "omission", "envelope", "spikes", "surrogates" and "power". Each
        writes its own table.
    phase_sets : str or list of str, optional
        The sets of phases for "omission", such as "1-2+7-12,1-6". By default the paper's ten, or
        a saved model's own.
    labels : path or pandas.DataFrame, optional
        Known seizures, for a second ROC curve. They never train.
    current : str or int, optional
        A patch-clamp channel, by name or by number from 1, for charge and phase locking.
    current_type : {"auto", "epsc", "ipsc"}, default "auto"
        Whether that current is inward (epsc) or outward (ipsc). "auto" decides for each seizure.
    mains : {"auto", "none", 50, 60}, default "auto"
        The hum to remove first. "auto" looks for it in each channel.
    surrogates : int, default 200
        How many to draw for each transition.
    surrogate_method : {"shift", "shuffle"}, default "shift"
        Circular shifts, or the paper's 10 ms blocks of phase.
    seed : int, default 0
        Decides k-means, the surrogates and added noise.
    report : bool, default True
        Write the figures and ``report.html``.
    channels, subjects, subject_pattern, sample_rate, channel_count, sample_type : optional
        Which channels to use, whose each file is, and how to read it. See `ictal.open`.
    start_pattern, time_zone, overlap : optional
        How the files are put on one clock. See `ictal.open`.
    device, backend, workers, scheduler, quiet, overwrite : optional
        Where to compute, and whether to show progress or replace other results. See `ictal.score`.
    protocol : path, optional
        A TOML file of options, such as a run's own ``protocol.toml``. Keywords override it.

    Returns
    -------
    pandas.DataFrame
        A row for each seizure, as in ``states.csv``.

    Raises
    ------
    PartialFailure
        If some inputs could not be used. Its ``result`` has the others' seizures.

    Notes
    -----
    The model has two states of two Gaussians each. Its 32 features are the modulation index of 2 s
    windows in 4 × 4 bands of phase and amplitude, and their changes over 2 s, each scaled to 0–1.
    Times are seconds from the subject's start.

    - `states.csv`: each seizure's edges and durations, the `interval` since the last, its
      `power_ratio` to the baseline and its variance as `intensity`. `truncated` says at which end
      a break in the recording lies within 10 s.
    - `dropped.csv`: the `reason` is `too little power`, `no seizure proper`, or
      `power without coupling` (a threefold rise for 10 s).
    - `fits.csv`: gamma fits to five or more durations, with 95% intervals. Zero and truncated ones
      are left out. `tests.csv` has the paper's tests. Both pool a group's seizures.
    - `model.json`, or `models/<subject>/<channel>.json` for several.
    - `states.zarr`: each channel's `time`, `posterior`, wavelet `power` and `variance`.

    The analyses add these:

    - "roc" (`roc.csv`) scores the posterior against a threefold rise in wavelet power. The columns
      `threshold`, `sensitivity` and `specificity` are the curve's best point, which the run did
      not use. An AUC has a 95% interval if its reference has three seizures.
    - "envelope" (`roc.csv`) does the same for the signal's lower envelope plus noise.
    - "omission" (`variants.csv`) finds the seizures again with a model for each set of phases.
    - "spikes" (`spikes.csv`) caps spikes at 30–250 Hz, and gives the change in the results.
    - "surrogates" (`surrogates.csv`) gives z-scores for the first 5 s of each onset and
      termination.
    - "power" (`power.csv`) correlates the 4 Hz index with power through each of those. True
      coupling gives no positive correlation.
    - `current` gives `charge.csv`, in ten bins of each of those (pC/s for pA), and `locking.csv`.
      There `phase` is in degrees from the field's peak, and a row is `locked` if some threshold
      gives a phase-locking value over 0.3 with Rayleigh p < 0.05.

    After a review, the tables are made again from the seizures that count, and the detector's own
    are kept in `detector/`. That leaves out `states.csv`, `dropped.csv`, `roc.csv`, `variants.csv`,
    the model, and the rows where `follows_review` is false. A seizure without a seizure proper
    counts, but has no sub-states. Measuring a moved one needs the recording and `states.zarr`.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate(
    ...     "slice", kind="slice-states", animals=1, hours=0.1, channels=1, rate=600, quiet=True
    ... )
    >>> seizures = ictal.states("slice", "states", report=False, quiet=True)
    >>> len(seizures), len(truth)
    (1, 1)
    >>> durations = seizures[["onset_duration", "proper_duration", "termination_duration"]]
    """
    options = picked(RunOptions, locals())
    settings = StateSettings(
        model=None,
        scaling=scaling,
        covariance=covariance,
        guard=bool(guard),
        analyses=chosen_analyses(analyses),
        current=current,
        current_type=current_type,
        mains=parse_mains(mains),
        surrogates=Surrogates.of(surrogates, surrogate_method, seed),
        phase_hz=None if phase_hz is None else parse_phases("--phase-hz", phase_hz),
        phase_sets=None if phase_sets is None else parse_phase_sets(phase_sets),
        train_on=None if train_on is None else str(train_on),
    )
    if model is not None:
        settings = settings.applying(Location(model))
    parameters = settings.parameters | {"labels": fingerprint(labels)}
    parameters |= {"not_retrained": settings.not_retrained} if settings.not_retrained else {}
    with Run("states", inputs, output, parameters, options, workload=STATES) as run:
        if settings.not_retrained:
            warn(
                f"{model} was not trained for band omission at "
                f"{listed(settings.not_retrained, 3)}, so it is itself given only those phases; "
                "for the paper's retrained models, use --train-on, or train it again with these "
                "--analyses and --phase-sets."
            )
        marked = None if labels is None else read_labels(labels, run.recordings, run.executor.say)
        traces = open_traces(run, GRID, partial(field_channels, settings))
        if current is not None:
            run.executor.say(f"Taking synaptic currents from {current}.")
        earlier_store(run.location / STATES_STORE, STATES_FORMAT)
        store = TraceStore(run.file(STATES_STORE), STATES_FORMAT, traces)
        size = run.executor.batch_size(sum(len(_windows(t).blocks) for t in traces), _SPAN_BLOCKS)
        if train_on is not None:
            trained = _one_model(run, settings, store, size)
            run.file("model.json").write_json(trained.to_json())
            settings = replace(settings, model=trained)

        def graph(trace: FieldTrace, folder: Location) -> Task:
            known = None if marked is None else seizure_intervals(marked, trace.recording.subject)
            job = _ChannelJob(settings, folder, store.group(trace), known)
            return _graph(job, trace, size, drawn=report and trace in traces[: reporting.DRAWN])

        found: dict[FieldTrace, ChannelStates] = each_channel(run, store, graph, "Sub-states")
        store.finish(found)
        for trace, each in found.items():
            if each.model and not settings.model:
                name = f"models/{store.paths[trace]}" if len(traces) > 1 else "model"
                run.file(f"{name}.json").write_json(each.model)
        table = _write(run, found, figures=report)
    return run.end(table, report=report)


def _write(run: Run, found: dict[FieldTrace, ChannelStates], *, figures: bool) -> pd.DataFrame:
    """Every table and figure. Returns states.csv."""
    scored = {trace: each for trace, each in found.items() if each.model}
    steps = zip_longest(*(each.rows for each in found.values()), fillvalue={})
    tables = together([rows for step in steps for rows in step])
    tables = conclude(run, run.parameters, tables, scored, figures=figures)
    if sentence := dropped_sentence(tables["dropped"]):
        warn(sentence)
    if "roc" in tables:
        curves = tables["roc"].pop("curve")
        if figures:
            reporting.draw_roc(run, tables["roc"].assign(curve=curves))
    run.write_tables({f"{name}.csv": table for name, table in tables.items()})
    return tables["states"]


# One channel's graph


@dataclass(frozen=True)
class _ChannelJob(ChannelWork):
    group: Location  # in states.zarr
    labels: Intervals | None


class _Segmented(NamedTuple):
    """A trace's windows and seizures. It grows with the trace, so it stays among the tasks."""

    trace: FieldTrace
    survey: CouplingSurvey
    model: StateModel
    posterior: np.ndarray  # (windows,) float32
    events: pd.DataFrame
    dropped: pd.DataFrame
    reference: checks.PowerReference
    has_baseline: bool

    @property
    def seizures(self) -> Intervals:
        return Intervals(self.events["onset"], self.events["offset"])

    @property
    def facts(self) -> list[Any]:
        """For a key: all that decides the survey."""
        return self.trace.facts(0, self.trace.segments.stops[-1])


class _Summary(NamedTuple):
    """What is small of that."""

    trace: FieldTrace
    events: pd.DataFrame
    rows: NamedTables
    model: dict[str, Any]


def _one_model(run: Run, settings: StateSettings, store: TraceStore, size: int) -> StateModel:
    """That of --train-on. Its windows are kept, and so serve the run itself too."""
    wanted = str(settings.train_on)
    names = {trace: "/".join(trace.names.values()) for trace in store.paths}
    chosen = [t for t, name in names.items() if wanted == name]
    chosen = chosen or [t for t in names if wanted in t.names.values()]
    if len(chosen) != 1:
        among = listed([names[trace] for trace in chosen or names], 8)
        raise IctalError(
            f"--train-on {wanted!r} is not one channel of this run; choose from {among}."
        )
    (trace,) = chosen
    folder = run.kept(trace.recording.subject) / store.name(trace)
    job = _ChannelJob(replace(settings, train_on=None), folder, store.group(trace), None)
    notched = Task(_notched, (trace, settings.mains))
    goal = Task(_train_only, job, notched, *_spans(job, trace, size, "original", notched))
    with collect_warnings() as causes:
        found = dict(run.each_subject({trace.recording.subject: goal}, label="Training"))
    if not (model := found.get(trace.recording.subject)):
        cause = " ".join([*causes, *run.failures])
        raise IctalError(f"{names[trace]} gave no model; name another with --train-on. {cause}")
    assert isinstance(model, StateModel)
    return model


def _spans(job: _ChannelJob, trace: FieldTrace, size: int, name: str, source: Task) -> list[Task]:
    cut = _windows(trace).spans(size)
    return [Task(_survey, (job, name, part), source, seconds=length) for part, length in cut]


def _graph(job: _ChannelJob, trace: FieldTrace, size: int, *, drawn: bool) -> Task:
    chosen, spans = job.settings.analyses, partial(_spans, job, trace, size)
    notched = Task(_notched, (trace, job.settings.mains))
    cut = spans("original", notched)
    segmented = Task(_segment, job, notched, *cut)
    summary = Task(_summarise, job, segmented)
    current = Sent(current_channel(job.settings, trace.recording))
    seizures = [Task(_seizures, (job, i, len(cut)), summary, current) for i in range(len(cut))]
    analyses = []
    if "omission" in chosen:
        analyses.append(Task(_omission, job, segmented))
    if "envelope" in chosen:
        for kind in checks.ENVELOPES:
            altered = spans(kind, Task(_envelope_trace, (kind, job), segmented))
            analyses.append(Task(_envelope, (kind, job), segmented, *altered))
    if "spikes" in chosen:
        altered = spans("capped", Task(_capped_trace, None, segmented))
        analyses.append(Task(_spikes, job, segmented, *altered))
    views = Task(_views, job, segmented) if drawn else Sent(())
    return Task(_channel, (job, len(cut)), notched, summary, views, *seizures, *analyses)


def _if_scored(step: Callable[..., Any]) -> Callable[..., Any]:
    """A trace with too little signal gives None, and so does each step after that."""

    @wraps(step)
    def task(item: Any, backend: Backend, trace: Any, *needs: Any) -> Any:
        return None if trace is None else step(item, backend, trace, *needs)

    return task


def _windows(trace: FieldTrace) -> SlidingWindows:
    return SlidingWindows(trace.segments, trace.rate, SIGNAL.window, MODEL.step, _BLOCK_WINDOWS)


def _notched(item: tuple[FieldTrace, str | int], _: Backend) -> FieldTrace:
    """The trace reaches its other tasks from here, so it is sent only once."""
    trace, mains = item
    return trace.notched(mains)


@_if_scored
def _survey(item: tuple[_ChannelJob, str, range], backend: Backend, trace: FieldTrace) -> list[Any]:
    """For each block: the times, cell means, power and variance of the windows that have an index.

    Then, for each band, how many of those windows have signal in it.
    """
    job, name, numbers = item
    windows, settings = _windows(trace), job.settings
    by_phase = bool(settings.phase_hz or (name == "original" and settings.omitted))

    def reduced(block: WindowBlock) -> tuple[np.ndarray, ...]:
        mi, power, _, variance, empty = trace.measure(block, backend, smoothing=EVENTS.smoothing)
        cells = cell_means(mi, trace.plan, by_phase=by_phase)
        good = np.isfinite(cells).all(axis=(1, 2))
        series = block.times, cells, power.mean(axis=1), variance
        return *(each[good] for each in series), (~empty[good]).sum(axis=0)[None]

    return [
        job.kept(f"{name}-{number}", [*block.facts(trace), by_phase], partial(reduced, block))
        for number, block in zip(numbers, map(windows.block, numbers), strict=True)
    ]


def _whole_survey(trace: FieldTrace, spans: Sequence[list[Any]]) -> CouplingSurvey:
    blocks = [block for span in spans for block in span]
    time, mi, power, variance, filled = map(np.concatenate, zip(*blocks, strict=True))
    empty = empty_pairs(trace.plan, mostly_empty(filled.sum(axis=0), len(time)))
    return CouplingSurvey(time, mi, power, variance, trace.plan, empty)


def _usable_survey(
    settings: StateSettings, trace: FieldTrace, spans: Sequence[list[Any]]
) -> CouplingSurvey | None:
    survey = _whole_survey(trace, spans)
    if not len(survey.time):
        warn(f"{trace.label} is flat or missing throughout, so it was not scored.")
        return None
    seconds = survey.scored.widen(SIGNAL.window / 2, SIGNAL.window / 2).total
    if problem := too_short(settings, f"{trace.label} was not scored: it", seconds):
        warn(problem)
        return None
    if survey.empty.any():
        lacks = f"{trace.label} has no signal at {band_names(trace.plan, survey.empty)}"
        if not survey.cells(settings.phases).any():
            warn(f"{lacks}, so it was not scored; use a recording that is filtered less.")
            return None
        advice = "; a model that was trained on like signal may do better" if settings.model else ""
        warn(f"{lacks}, so features that lie mostly there are left out{advice}.")
    return survey


def _trained(
    job: _ChannelJob, backend: Backend, trace: FieldTrace, survey: CouplingSurvey
) -> StateModel:
    """This trace's own model, with any variants."""
    settings, source = job.settings, trace.names | {"rate": trace.rate}
    facts = trace.facts(0, trace.segments.stops[-1]), survey.mi.shape, settings.training

    def models(name: str, sets: Sequence[PhaseSet]) -> list[StateModel]:
        def compute() -> list[dict[str, Any]]:
            return [each.to_json() for each in checks.train_models(settings, survey, sets, backend)]

        found = map(StateModel.from_json, job.kept(name, [*facts, sets], compute))
        return [replace(each, training=source | each.training) for each in found]

    (model,) = models("model", [settings.phases])
    variants = models("omission", settings.omitted) if settings.omitted else ()
    return replace(model, variants=tuple(variants))


def _train_only(
    job: _ChannelJob, backend: Backend, trace: FieldTrace, *spans: list[Any]
) -> StateModel | None:
    survey = _usable_survey(job.settings, trace, spans)
    return None if survey is None else _trained(job, backend, trace, survey)


def _segment(
    job: _ChannelJob, backend: Backend, trace: FieldTrace, *spans: list[Any]
) -> _Segmented | None:
    """With the saved model, or else with one trained on this trace."""
    settings = job.settings
    if (survey := _usable_survey(settings, trace, spans)) is None:
        return None
    model = settings.model or _trained(job, backend, trace, survey)
    posterior = model.posterior(survey.features(model.phases), backend, frozen=settings.frozen)
    parts, reference = Segmentation(survey, posterior), checks.power_reference(survey)
    events = find_events(parts, guard=settings.guard)
    dropped = dropped_events(parts, Intervals(events["onset"], events["offset"]), reference.lasting)
    return _Segmented(
        trace, survey, model, posterior, events, dropped, reference, parts.has_baseline
    )


@_if_scored
def _summarise(job: _ChannelJob, _: Backend, found: _Segmented) -> _Summary:
    """Write the trace's windows, and set its seizures beside the rises in power."""
    trace, survey, reference = found.trace, found.survey, found.reference
    describe_group(job.group, trace, SIGNAL.window, MODEL.step)
    series = {"time": survey.time, "posterior": found.posterior, "power": survey.power}
    for name, values in (series | {"variance": survey.variance}).items():
        write_series(job.group / name, "time", len(values), values.__getitem__)
    seizures, rises = len(found.events), len(reference.lasting)
    if seizures and not found.has_baseline:
        warn(
            f"In {trace.label}, events fill nearly the whole trace, so the model did not tell "
            "seizure from quiet and their edges are not to be trusted; move them in "
            "`ictal review`, or use a longer recording."
        )
    if not checks.agrees(reference, found.seizures):
        warn(
            f"In {trace.label}, the seizures found by coupling ({seizures}) do not match the "
            f"lasting rises in power ({rises}) one to one; look at the trace before you trust the "
            "count."
        )
    counts = seizures, int((found.dropped["reason"] == WEAK).sum()), rises
    rows = {
        "channels": channel_row(trace.recording, trace.mains, survey.scored.total, *counts),
        "dropped": placed(trace.recording, found.dropped),
    }
    if {"roc", "envelope"} & set(job.settings.analyses) or job.labels is not None:
        rows["roc"] = checks.roc_table(
            "original", found.posterior, survey.time, reference.seizures, job.labels
        )
    return _Summary(trace, found.events, rows, found.model.to_json())


@_if_scored
def _seizures(
    item: tuple[_ChannelJob, int, int], backend: Backend, found: _Summary, current: Recording | None
) -> list[dict[str, Any]]:
    """One of several shares of the seizures: how many there are is not known beforehand."""
    (job, share, shares), every = item, found.events[EDGES].to_numpy()
    places = np.array_split(np.arange(len(every)), shares)[share].tolist()
    return [job.examined(found.trace, at + 1, every[at], current, backend) for at in places]


@_if_scored
def _omission(job: _ChannelJob, backend: Backend, found: _Segmented) -> NamedTables:
    return {"variants": checks.omit_bands(job.settings, found.model, found.survey, backend)}


@_if_scored
def _envelope_trace(
    item: tuple[str, _ChannelJob], backend: Backend, found: _Segmented
) -> EnvelopeTrace:
    (kind, job), quiet = item, found.reference.quiet
    noise = float(found.trace.seconds(*quiet, backend).std(dtype=np.float64))
    seed = job.settings.surrogates.seed
    return EnvelopeTrace(**vars(found.trace), kind=kind, noise=noise, seed=seed)


@_if_scored
def _envelope(
    item: tuple[str, _ChannelJob], backend: Backend, found: _Segmented, *spans: list[Any]
) -> NamedTables:
    (kind, job), altered = item, _whole_survey(found.trace, spans)
    features = altered.features(found.model.phases)
    posterior = found.model.posterior(features, backend, frozen=job.settings.frozen)
    time, power = found.survey.time, found.reference.seizures
    return {"roc": checks.roc_table(f"{kind} envelope", posterior, time, power, job.labels)}


@_if_scored
def _capped_trace(_: None, __: Backend, found: _Segmented) -> CappedTrace:
    return CappedTrace(**vars(found.trace))


@_if_scored
def _spikes(
    job: _ChannelJob, backend: Backend, found: _Segmented, *spans: list[Any]
) -> NamedTables:
    settings, trace = job.settings, CappedTrace(**vars(found.trace))

    def compute() -> dict[str, Any]:
        both = found.survey, _whole_survey(trace, spans)
        return packed(
            checks.compare_without_spikes(settings, trace, found.seizures, *both, backend)
        )

    facts = found.facts, found.survey.mi.shape, list(found.seizures)
    how = (
        settings.training,
        settings.guard,
        settings.frozen,
        found.model.identity,
        bool(settings.model),
    )
    return unpacked(job.kept("spikes", [*facts, *how], compute))


@_if_scored
def _views(job: _ChannelJob, _: Backend, found: _Segmented) -> list[TraceView]:
    posterior = Segmentation(found.survey, found.posterior)
    outline = partial(job.outline, found.trace.recording)
    return reporting.views(found.trace, posterior, found.events, outline)


def _channel(
    item: tuple[_ChannelJob, int],
    _: Backend,
    trace: FieldTrace,
    summary: _Summary | None,
    views: Sequence[TraceView],
    *others: Any,
) -> ChannelStates:
    job, shares = item
    if summary is None:  # it still has its row, which shows that nothing was scored
        _forget_the_rest(job, trace, seizures=0)
        rows = {
            "channels": channel_row(trace.recording, trace.mains),
            "states": seizure_rows(trace.recording, no_events(), []),
            "dropped": placed(trace.recording, no_events().reindex(columns=DROPPED_COLUMNS)),
        }
        return ChannelStates([{name: named(trace, table) for name, table in rows.items()}])
    seizures = [seizure for share in others[:shares] for seizure in share]
    _forget_the_rest(job, trace, len(seizures))
    warn_of_lost_current(job.settings, trace, seizures)
    tables = together([numbered_rows(number, each) for number, each in enumerate(seizures, 1)])
    events = seizure_rows(trace.recording, summary.events, [each["intensity"] for each in seizures])
    steps = [summary.rows | {"states": events} | tables, *others[shares:]]
    steps = [{name: named(trace, table) for name, table in step.items()} for step in steps]
    return ChannelStates(steps, summary.model, summed_comodulograms(seizures), views)


def _forget_the_rest(job: _ChannelJob, trace: FieldTrace, seizures: int) -> None:
    chosen, signals = job.settings.analyses, ["original"]
    if "envelope" in chosen:
        signals += checks.ENVELOPES
    if "spikes" in chosen:
        signals.append("capped")
    blocks = [f"{name}-{number}" for name in signals for number in _windows(trace).blocks]
    examined = [f"seizure-{number}" for number in range(seizures)]
    keep_only(job.folder, {"model", "view-0", "view-1", *chosen, *blocks, *examined})
