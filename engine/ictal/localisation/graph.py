"""`ictal.onset`: tasks localise the seizures, and one for each subject makes its rows.

A seizure's task reads the samples, keeps what it finds for a rerun, writes the seizure's group of
scores.zarr and draws its figure. The caller joins the subjects' rows and compares the methods.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache, partial
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from array_api_compat import array_namespace
from numpy.typing import ArrayLike

from ictal.errors import IctalError, WriteError, noting, public, warn
from ictal.execution.tasks import Task
from ictal.execution.workload import Workload
from ictal.intervals import to_samples
from ictal.io.channels import ChannelChoice, conversion, folded, volts
from ictal.io.discovery import Inputs
from ictal.io.locations import Location, PathLike
from ictal.io.options import picked
from ictal.io.recording import Recording
from ictal.io.tables import TableSource, fingerprint
from ictal.localisation import method, planning, results
from ictal.localisation.channels import (
    Markings,
    named_channels,
    read_marked,
    read_regions,
    without_bad_channels,
)
from ictal.localisation.clip import Clip, Onset
from ictal.localisation.faults import fault_table, warn_of_faults, with_reasons
from ictal.localisation.method import Localisation, Measure, ScoreMap
from ictal.localisation.names import SCORES
from ictal.localisation.parameters import Parameters
from ictal.localisation.planning import Mark, MarkedSeizure
from ictal.localisation.report import DrawnFigure, add_seizure_figure, describe, draw_seizure
from ictal.localisation.settings import Overrides, as_recorded, choose_parameters
from ictal.localisation.tables import Localised, Tables, cohort_tables, subject_tables
from ictal.quality.electrodes import judge_electrodes, read_signs
from ictal.results import blocks
from ictal.results.folder import RECORD
from ictal.results.protocol import with_protocol
from ictal.results.quality import Fault
from ictal.run import Run, RunOptions
from ictal.version import __version__
from ictal_kernels.backends import Backend
from ictal_kernels.filters import bridge

#: Raise this with any change to what is found in a seizure, or to how that is kept.
DEFINITION = 4
#: A task's peak memory, as a multiple of a seizure's preprocessed float32 samples.
_COPIES = 6
_TASK_VALUES = 2**24  # preprocessed samples: about a second of work
_READ_VALUES = 2**24
_FILTER_VALUES = 2**20
_WORKLOAD = Workload(("resampling", "filters", "onset bands"), reason="it can do the filters")


@public
@with_protocol
def onset(
    inputs: Inputs,
    output: PathLike,
    *,
    at: ArrayLike | None = None,
    duration: float | None = None,
    labels: TableSource | None = None,
    method: str | Sequence[str] = "imprint,ei,lem",
    baseline: Sequence[float] | None = None,
    regions: TableSource | None = None,
    marked: TableSource | None = None,
    bad_channels: ChannelChoice | None = None,
    keep_channels: ChannelChoice | None = None,
    channel_table: TableSource | None = None,
    mains: str | int | None = None,
    fixed_baseline: bool | None = None,
    per_channel: bool | None = None,
    low_frequencies: bool | None = None,
    decrements: bool | None = None,
    parameters: Overrides | None = None,
    figures: bool = True,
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
    """Find the channels in which each seizure began, in three ways.

    For research, not for clinical decisions. Run again into the same folder, it reuses every
    seizure whose samples, times, channels and parameters are unchanged.

    Parameters
    ----------
    inputs : path, Recording or list of them
        Recordings, folders of them, or stores.
    output : path
        The folder for the results.
    at : float or array_like, optional
        Marked onsets in seconds, the same in every subject. Give either this or `labels`.
    duration : float, optional
        How many seconds each of those seizures lasts; by default 60.
    labels : path or pandas.DataFrame, optional
        A table of seizures, or the results folder of a detector.
    method : str or list of str, default "imprint,ei,lem"
        Any of Imprint, the Epileptogenicity Index and the Low Entropy Map.
    baseline : (float, float), optional
        Its start and end in seconds from the onset; by default about (-120, -10).
    regions : path or pandas.DataFrame, optional
        A table of ``channel`` and ``region``, and optionally ``subject``.
    marked : path or pandas.DataFrame, optional
        Channels that clinicians marked, or that were resected, to compare each answer with. It is
        a list of them, or has ``channel`` and columns of yes and no; and optionally ``subject``.
    bad_channels : str, int or list of them, optional
        Channels to leave out, by name, pattern or number from 1. Faulty electrodes are left out
        without being named here, and ``quality.csv`` lists them.
    keep_channels : str, int or list of them, optional
        Channels to analyse even if they seem faulty; ``"*"`` keeps all.
    channel_table : path or pandas.DataFrame, optional
        A BIDS ``channels.tsv``, whose bad channels are left out; by default the one beside a
        recording.
    mains : {"none", 50, 60}, optional
        The hum to notch out; by default none.
    fixed_baseline : bool, optional
        Whether every method's baseline is fixed, or moves. As published, only the EI's moves.
    per_channel : bool, optional
        Whether each channel has its own baseline, or they are pooled. Only the LEM pools.
    low_frequencies : bool, optional
        Whether low frequencies count. Only the EI ignores them.
    decrements : bool, optional
        Whether a fall in activity counts. Only the LEM ignores it.
    parameters : dict, optional
        Any constant by name, such as ``{"imprint.threshold": 4}``. The notes list them all.
    figures : bool, default True
        Draw each seizure.
    report : bool, default True
        Write ``report.html``.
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
        A row for each seizure, method and channel, as in ``onset.csv``.

    Raises
    ------
    PartialFailure
        If some inputs could not be used. Its ``result`` has the others' rows.

    Notes
    -----
    Only the baseline and the seizure's first 300 s are read. A seizure is refused if it lasts under
    9 s, has one channel, or has a gap in its baseline. The EI needs no baseline, and the LEM needs
    6 channels. A method's onset time is that of its first channel, but the EI's is that of its top
    channel.

    **Parameters.** These are all the names that ``parameters`` takes, each with its default. Times
    are in seconds from the onset, and frequencies in Hz. A list has commas, as in
    "imprint.edges=1,8,30,100". A MAD is a standard deviation of the baseline that ignores outliers.

    Imprint:

    - ``imprint.threshold=3``: the MADs at which a window is abnormal.
    - ``imprint.share=0.8``, ``imprint.span=9``: this share of so many seconds must be abnormal.
    - ``imprint.spread=0.875``: how soon after the first channel another must begin.
    - ``imprint.peak=5``: the MADs that some channel must reach.
    - ``imprint.window=1``, ``imprint.step=0.125``: the windows.
    - ``imprint.edges=1,4,8,13,30,60,100``: the bands.
    - ``imprint.baseline=-120,-10``: the baseline. The search starts where it ends.
    - ``imprint.outlier=3``: the MADs from which a window is left out of the baseline.
    - ``imprint.decrement_features=4``, ``imprint.decrement_below=-1``,
      ``imprint.decrement_above=3``: in a decrement, so many features are under the first limit, and
      none is over the second.
    - ``imprint.refit=5``: how often a moving baseline moves.
    - ``imprint.slow=12.5``: a band centred below this is a low frequency.

    The Epileptogenicity Index:

    - ``ei.alarm=15``: the summed rise of fast over slow power that sounds the alarm (λ).
    - ``ei.bias=0.5``: the rise in each window that is ignored (v).
    - ``ei.threshold=0.3``: the index above which a channel is named. The top channel has 1.
    - ``ei.window=1``, ``ei.step=1``, ``ei.start=-10``: the windows, and where they begin.
    - ``ei.edges=3.5,7.4,12.4,24,140``: the θ, α, β and γ bands.
    - ``ei.horizon=7``, ``ei.tau=1``: the index is the mean ratio in so many windows, over the
      channel's delay plus τ.
    - ``ei.baseline=-120,-10``: used only when a decision point is turned.

    The Low Entropy Map:

    - ``lem.entropy=0.5``, ``lem.bins=10``: how widely a rise may be shared, and that entropy's
      bins.
    - ``lem.percentile=83``, ``lem.activation=3``: how strong a rise must be, by rank and in MADs.
    - ``lem.rise=3``, ``lem.share=0.8``, ``lem.span=5``: a channel must have this many times its own
      baseline's upper quartile, in this share of so many seconds. A rise of 0 turns this off.
    - ``lem.edges=0.9,4.4,7.4,12.5,27.4,46.4,60.3,78.4,101.9,132.5``: the bands.
    - ``lem.order=4``, ``lem.envelope_rate=128``: their filters' order, and how often power is
      taken.
    - ``lem.baseline=-115,-10``: the baseline. A moving one is the last ``lem.recent=10`` seconds.
    - ``lem.fine_step=0.1``, ``lem.fine_until=5``, ``lem.coarse_step=1``, ``lem.longest=30``:
      windows begin at the onset, and end at each fine step and then at each coarse one.
    - ``lem.cycles=10``: the bandwidth × duration that a window needs for a decrement to count.
    - ``lem.slow=12.5``: a band centred below this is a low frequency.

    The decision points, to turn in one method alone:

    - 1a: ``imprint.fixed_baseline=true``, ``ei.fixed_baseline=false``, ``lem.fixed_baseline=true``.
    - 1b: ``imprint.per_channel=true``, ``ei.per_channel=true``, ``lem.per_channel=false``.
    - 2: ``imprint.low_frequencies=true``, ``ei.low_frequencies=false``,
      ``lem.low_frequencies=true``. If they count, the EI adds the rise of θ + α to its ratio.
    - 3: ``imprint.decrements=true``, ``ei.decrements=true``, ``lem.decrements=false``. If they
      count, the LEM takes a fall to 1/k as a rise to k.

    For all methods:

    - ``preprocessing.rate=512``, ``preprocessing.band=0.5,150``, ``preprocessing.order=4``,
      ``preprocessing.mains=none``: the resampling and the filters.
    - ``preprocessing.reference=true``, ``preprocessing.reference_channels=8``: whether to subtract
      the median over channels, and how many that needs.
    - ``preprocessing.flat=1``: a channel that holds one value for this long is left out.
    - ``timing.shortest=9``, ``timing.unmarked=60``, ``timing.longest=300``: the shortest seizure,
      the length of one with no end, and the most that is read.
    - ``timing.latest=20``: Imprint and the EI discard a later onset.

    For comparing them:

    - ``comparison.widespread=0.8``: a method that names more of the channels has no vote, like one
      that names none. A seizure's consensus needs two votes.
    - ``comparison.consensus=0.5``: the share of a subject's seizures that makes its consensus.
    - ``comparison.region_share=0``: the share of its channels that names a region; one at least.
    - ``comparison.similar=0.75``, ``comparison.minimal=0.25``: the limits of those kinds of
      overlap.
    - ``comparison.window=1``, ``comparison.step=0.125``, ``comparison.band=12.5,100``,
      ``comparison.period=5``: a rise is the median MADs of this band's power, in so many seconds
      from a method's onset.
    - ``comparison.lag=10``, ``comparison.shortest_baseline=5``: a moving baseline ends this long
      before the EI's onset, and lasts at least that long.
    - ``comparison.decremental_share=0.1``: the share of its first windows that makes a channel
      decremental.
    - ``comparison.relaxation=0.05``: the step by which an empty LEM's entropy limit is raised.
    - ``comparison.imprint_scan=1,1.5,2,2.5,3,3.5,4,4.5,5``,
      ``comparison.ei_scan=5,10,15,20,25,30``, ``comparison.lem_scan=0.25,0.5,0.75,1,1.25,1.5``: the
      thresholds that are scanned.

    **Bad electrodes.** Each channel is checked from the baseline's start to 30 s after the onset.
    It is left out of that seizure if it is ever ``flat``. It is also left out for ``hum``, ``no
    signal``, ``dropouts``, ``clipping`` or ``steps`` in 40% of the time before the onset, or for 6
    s of one of the first three later on. It then has no row, and counts in no share or consensus.
    Lesser faults, ``noise``, and those that three quarters of the channels share get only a
    warning.

    **Files.** ``seizure`` counts from 1 in each subject. ``time`` is in seconds from the subject's
    start, and ``latency`` from the marked onset. ``size`` is a share of the analysed channels.

    - ``onset.csv``: each channel's ``is_onset``, ``time`` and ``score``, by seizure and method. The
      score is Imprint's median in the 9 s from its onset, the EI, or the LEM's highest.
    - ``summary.csv``: each method's channels in each seizure, with a ``note`` if it found none.
      ``threshold_scan.csv`` has the same at other thresholds.
    - ``method_consensus.csv`` and ``subject_consensus.csv``: what most methods name, in each
      seizure and across those with a vote. ``consensus.csv`` has each method's own, across all
      seizures.
    - ``quality.csv``: the faults. ``scored`` is false for a channel that was left out.
    - ``marked_by_seizure.csv`` and ``marked_agreement.csv``: the agreement with ``marked``. A blank
      or an unlisted channel counts as not marked.
    - ``region_onset.csv`` and ``region_consensus.csv``: onsets by region.
    - ``sizes.csv``, ``overlap.csv`` and ``agreement.csv``: how many channels each method names, and
      how far two methods overlap, by seizure and in all.
    - ``concordance.csv``: the median of Cohen's κ between a subject's seizures.
    - ``decision_points.csv``: for each seizure, two numbers ``a`` and ``b`` that measure why the
      methods differ. ``statistics.csv`` tests them, and the report words each test as a question.
    - ``scores.zarr``, for viewers: its attribute ``seizures`` names each seizure's ``group``, which
      has a group for each method. That holds ``score`` by channel and ``time``, and ``onsets``:
      each channel's latency at each of the ``thresholds``.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate(
    ...     "patient", kind="onset", animals=1, hours=0.06, channels=12, rate=256, quiet=True
    ... )
    >>> table = ictal.onset(
    ...     "patient", "onsets", labels=truth, method="imprint", figures=False, report=False,
    ...     quiet=True,
    ... )
    >>> table.loc[table["is_onset"], "channel"].tolist()
    ['LA5']
    """
    options = picked(RunOptions, locals())
    if (at is None) == (labels is None) or (at is None and duration is not None):
        raise IctalError(
            "Say when the seizures are in one way: --at SECONDS, with --duration if it is known, "
            "or --labels TABLE."
        )
    marks = [] if at is None else planning.marks_at(at, duration)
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
    labels = None if labels is None else planning.as_labels(labels)
    sources = {"labels": labels, "regions": regions, "channel_table": channel_table}
    sources["marked"] = marked
    recorded = as_recorded(chosen) | {"at": marks, "bad_channels": bad_channels}
    recorded["keep_channels"] = keep_channels
    recorded |= {name: fingerprint(source) for name, source in sources.items()}
    with Run("onset", inputs, output, recorded, options, workload=_WORKLOAD) as run:
        run.settled = {"labels": labels}
        recordings = _usable(run, bad_channels, channel_table)
        kept = _to_keep(recordings, keep_channels)
        region_of = {} if regions is None else read_regions(regions, recordings)
        markings = {} if marked is None else read_marked(marked, run.recordings)
        by_subject = (
            {}
            if labels is None
            else planning.labelled_marks(labels, run.recordings, run.executor.say)
        )
        seizures = {each: by_subject.get(each.subject, marks) for each in recordings}
        plan = _plan(run, seizures, chosen)
        tables = _compute(run, plan, chosen, kept, region_of, markings, figures)
        for name, table in tables.items():
            run.write_table(f"{name}.csv", table)
        describe(run, tables, chosen, figures)
    return run.end(tables["onset"], report=report)


def _usable(
    run: Run, bad_channels: ChannelChoice | None, channel_table: TableSource | None
) -> list[Recording]:
    recordings = without_bad_channels(run.recordings, bad_channels, channel_table)
    for before, after in zip(run.recordings, recordings, strict=True):
        if bad := [name for name in before.names if name not in after.names]:
            run.executor.say(f"  {before.subject}: leaving out {', '.join(bad)}")
            run.summary.setdefault("left_out", {})[before.subject] = ", ".join(bad)
    return recordings


def _to_keep(recordings: list[Recording], named: ChannelChoice | None) -> dict[str, list[str]]:
    meant = named_channels(recordings, named, "--keep-channels")
    return {
        recording.subject: [name for name in recording.names if folded(name) in own]
        for recording, own in zip(recordings, meant, strict=True)
    }


def _plan(
    run: Run, marked: dict[Recording, list[Mark]], parameters: Parameters
) -> dict[Recording, list[MarkedSeizure]]:
    """Each subject that has seizures which can be localised, with those."""
    if not any(marked.values()):
        raise IctalError("The labels hold no seizure of these recordings; give other --labels.")
    planning.warn_of_short_baseline(parameters)
    plan = {}
    for recording, marks in marked.items():
        if marks:
            with noting(run.failures):
                planning.check_recording(recording, parameters)
                plan[recording] = planning.plan_seizures(recording, marks, parameters, run.failures)
    return {recording: seizures for recording, seizures in plan.items() if seizures}


class _SeizureJob(NamedTuple):
    seizure: MarkedSeizure
    recording: Recording  # only the files that hold the seizure's stretch
    parameters: Parameters
    kept: list[str]  # the channels that stay, whatever their quality
    scores: Location  # its group in scores.zarr
    folder: Location  # of what its subject keeps

    @property
    def key(self) -> str:
        """It holds all that the labels and the table of channels say of this seizure.

        So an edit to another row, or to the regions, does not have it computed again.
        """
        samples = self.recording.identity(*self.seizure.stretch)  # of the channels that are left
        times = self.seizure.onset, self.seizure.offset, self.seizure.stretch
        return blocks.block_key(DEFINITION, samples, times, asdict(self.parameters), self.kept)

    @property
    def figure_key(self) -> str:
        return blocks.block_key(self.key, str(self.seizure), __version__)

    @property
    def found(self) -> Location:
        """Named by its time, so that other settings replace the block and a new number does not."""
        return self.folder / f"at-{self.seizure.onset}"

    @property
    def figure(self) -> Location:
        return self.folder / f"figure-{self.seizure.number}"


class _Subject(NamedTuple):
    clock: Recording  # without its files
    excluded: list[str]  # the channels that the user left out
    seizures: list[MarkedSeizure]
    parameters: Parameters
    regions: dict[str, str] | None
    markings: Markings | None


def _compute(
    run: Run,
    plan: dict[Recording, list[MarkedSeizure]],
    parameters: Parameters,
    kept: dict[str, list[str]],
    regions: dict[str, dict[str, str]],
    markings: dict[str, Markings],
    figures: bool,
) -> Tables:
    """Build the graph, run it, and take in what each subject's tasks made."""
    was_free = not (run.location / RECORD).exists()
    store, groups = run.file(SCORES), count()
    jobs = {
        recording.subject: [
            _SeizureJob(
                seizure,
                recording.between(*seizure.stretch),
                parameters,
                kept[recording.subject],
                store / str(next(groups)),
                run.kept(recording.subject),
            )
            for seizure in seizures
        ]
        for recording, seizures in plan.items()
    }
    sizes = [_seconds(job) * len(job.recording.names) for job in chain(*jobs.values())]
    values = math.ceil(max(sizes, default=1) * parameters.preprocessing.rate)
    # A figure takes seconds, however small the seizure.
    batch = 1 if figures else run.executor.batch_size(len(sizes), _TASK_VALUES // values)
    goals = {
        each.subject: _subject_goal(
            _Subject(
                each.between(0, 0),
                [name for name in each.names if name not in own[0].recording.names],
                [job.seizure for job in own],
                parameters,
                regions.get(each.subject),
                markings.get(each.subject, {}) if markings else None,
            ),
            own,
            batch,
            figures,
        )
        for each in run.recordings
        if (own := jobs.get(each.subject))
    }

    subjects, done = [], []
    for subject, (tables, faults) in run.each_subject(
        goals, label="Localising", memory=_COPIES * 4 * values
    ):
        if tables:
            subjects.append(tables)
        for job, fault in zip(jobs[subject], faults, strict=True):
            if fault:
                run.fail(fault)
                continue
            done.append((job.scores.name, job.seizure))
            if figures:
                add_seizure_figure(run, job.seizure, _kept_figure(job), len(done))
    if not done:
        if was_free:  # Nothing is there to resume, so corrected settings need no --overwrite.
            (run.location / RECORD).remove()
        raise IctalError("\n".join(run.failures))
    results.write_seizure_list(store, done)
    for recording in run.recordings:
        _forget_other_seizures(run.kept(recording.subject), jobs.get(recording.subject, []))
    return cohort_tables(subjects)


def _subject_goal(subject: _Subject, jobs: list[_SeizureJob], batch: int, figures: bool) -> Task:
    batches = (jobs[at : at + batch] for at in range(0, len(jobs), batch))
    function = partial(_localise_seizures, figures=figures)
    needs = (Task(function, each, seconds=sum(map(_seconds, each))) for each in batches)
    return Task(_subject_rows, subject, *needs)


def _seconds(job: _SeizureJob) -> float:
    return job.seizure.stretch[1] - job.seizure.stretch[0]


def _kept_figure(job: _SeizureJob) -> DrawnFigure:
    """Figures are too large to pass along the graph."""
    if (drawn := blocks.load(job.figure, job.figure_key)) is None:
        raise blocks.DamagedBlock(job.figure)
    return DrawnFigure(*drawn)


def _forget_other_seizures(folder: Location, jobs: list[_SeizureJob]) -> None:
    wanted = {block.name for job in jobs for block in (job.found, job.figure)}
    for block in folder.children():
        if block.name not in wanted:
            block.remove()


# A seizure's task


def _localise_seizures(
    jobs: list[_SeizureJob], backend: Backend, *, figures: bool
) -> list[Localisation | str]:
    """A seizure that cannot be read gives a sentence, and the others go on."""
    answers: list[Localisation | str] = []
    for job in jobs:
        try:
            answers.append(_localise_seizure(job, backend, figures))
        except WriteError:
            raise
        except IctalError as error:
            answers.append(str(error))
    return answers


def _localise_seizure(job: _SeizureJob, backend: Backend, figures: bool) -> Localisation:
    seizure, parameters = job.seizure, job.parameters
    clip = cache(partial(read_clip, job.recording, seizure, parameters, backend, job.kept))
    kept = blocks.kept(job.found, job.key, lambda: method.localise(clip(), parameters))
    found = _restored(kept)
    if figures:
        blocks.kept(job.figure, job.figure_key, lambda: draw_seizure(seizure, clip(), found))
    results.write_scores(job.scores, found, parameters)
    return found._replace(maps={})  # they are large, and no table needs them


def _restored(kept: list[Any]) -> Localisation:
    """A block gives every tuple back as a list."""
    channels, onsets, scans, decremental, measures, maps, faults = kept
    return Localisation(
        channels,
        {name: Onset(*onset) for name, onset in onsets.items()},
        {name: [Onset(*onset) for onset in scan] for name, scan in scans.items()},
        decremental,
        [Measure(*measure) for measure in measures],
        {name: ScoreMap(*scores) for name, scores in maps.items()},
        [Fault(*fault) for fault in faults],
    )


def read_clip(
    recording: Recording,
    seizure: MarkedSeizure,
    parameters: Parameters,
    backend: Backend,
    kept: Sequence[str] = (),
) -> Clip:
    """The method's preprocessing, a piece at a time so that only its result is ever held whole.

    Bad electrodes leave before the reference is taken, unless they are to be `kept`.
    """
    rule, rate = parameters.preprocessing, recording.rate
    first, stop = to_samples(seizure.stretch, rate).tolist()
    wanted = range(*(math.ceil(round(n * rule.rate / rate, 6)) for n in (first, stop)))
    end = min(seizure.offset - seizure.onset, parameters.timing.longest)
    start, until = _decisive(seizure, parameters)
    watched = slice(*(to_samples([start, until], rate) - first))

    signs, parts = [], []
    factors = _to_common_unit(recording)
    for group in _groups(len(factors), stop - first, _READ_VALUES):
        raw = recording.take(group).read_samples(first, stop)
        raw *= factors[group, None]
        for rows in _groups(len(group), stop - first, _FILTER_VALUES):
            piece = raw[rows.start : rows.stop]
            signs.append(read_signs(piece[:, watched], rate, seizure.onset - start, rule.flat))
            samples = backend.to_device(piece)
            if not np.isfinite(piece).all():
                samples = backend.kernel(bridge)(samples)
            parts.append(method.filtered(samples, first, rate, wanted, rule, backend.kernel))
    times = start, seizure.onset, until
    faults = [
        fault._replace(scored=fault.scored or fault.channel in kept)
        for fault in judge_electrodes(signs, recording.names, rate, times, rule.mains)
    ]
    bad = {fault.channel: fault.problem for fault in faults if not fault.scored}
    names = [name for name in recording.names if name not in bad]
    if len(names) < 2:
        raise IctalError(
            f"{seizure} has {len(names)} of {len(factors)} usable channels, and two are needed: it "
            f"loses {with_reasons(bad.items())}; check the recording, or overrule that "
            "with --keep-channels."
        )
    xp = array_namespace(*parts)
    samples = xp.concat(parts, axis=0)
    parts.clear()
    if bad:
        good = np.array([recording.names.index(name) for name in names])
        samples = xp.take(samples, backend.to_device(good), axis=0)
    if rule.references(len(names)):
        for some in _groups(samples.shape[1], len(names), _FILTER_VALUES):
            columns = np.s_[:, some.start : some.stop]
            samples[columns] = method.referenced(samples[columns], backend.kernel)
    zero = int(to_samples(seizure.onset, rule.rate)) - wanted.start
    return Clip(samples, names, rule.rate, zero, end, min(rate, rule.rate), backend, faults)


def _decisive(seizure: MarkedSeizure, parameters: Parameters) -> tuple[float, float]:
    """The time whose signal decides the onset, and whose quality is therefore judged."""
    end = min(seizure.offset - seizure.onset, parameters.timing.longest, parameters.decided_by)
    return max(seizure.onset + parameters.start, seizure.stretch[0]), seizure.onset + end


def _to_common_unit(recording: Recording) -> np.ndarray:
    """A common reference and a pooled baseline mean nothing across different units."""
    units = [channel.unit for channel in recording.channels]
    common = next((unit for unit in units if volts(unit)), "")
    return np.array([conversion(unit, common) for unit in units], np.float32)


def _groups(count: int, size: int, budget: int) -> list[range]:
    """Consecutive runs of `count` items of `size` values, each within the budget if it can be."""
    step = max(budget // size, 1)
    return [range(at, min(at + step, count)) for at in range(0, count, step)]


# A subject's task


def _subject_rows(
    subject: _Subject, _: Backend, *batches: list[Localisation | str]
) -> tuple[Tables, list[str]]:
    """Its tables, if any seizure was localised; and for each seizure, why not, or nothing."""
    answers = list(zip(subject.seizures, chain(*batches), strict=True))
    failures = [found if isinstance(found, str) else "" for _, found in answers]
    localised = [(seizure, found) for seizure, found in answers if not isinstance(found, str)]
    if not localised:
        return {}, failures
    parameters, faults = subject.parameters, {}
    for seizure, found in localised:
        times = _decisive(seizure, parameters)
        excluded = [Fault(name, *times, "excluded", False) for name in subject.excluded]
        faults[seizure.number] = [*excluded, *found.faults]
    tables = subject_tables(localised, parameters, subject.regions, subject.markings)
    tables["quality"] = fault_table(subject.clock, faults)
    warn_of_faults(tables["quality"])
    _warn_of_late_marks(localised, parameters)
    return tables, failures


def _warn_of_late_marks(localised: Localised, parameters: Parameters) -> None:
    """An onset in the first window searched had begun already, as a detector's often has."""
    first = parameters.imprint.baseline[1] + 1.5 * parameters.imprint.step
    late = [
        seizure
        for seizure, found in localised
        if "imprint" in found.onsets and found.onsets["imprint"].time < first
    ]
    if late:
        numbers = ", ".join(str(seizure.number) for seizure in late)
        warn(
            f"{late[0].subject}: Imprint finds seizure {numbers} under way in the first window "
            "that it searches, so every method may have missed the start; mark the onset earlier, "
            "or give a longer baseline."
        )
