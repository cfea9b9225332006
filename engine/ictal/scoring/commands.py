"""`ictal.score` and `ictal.screen`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ictal.errors import IctalError, public
from ictal.io.channels import ChannelChoice
from ictal.io.discovery import Inputs
from ictal.io.locations import Location, PathLike
from ictal.io.options import picked
from ictal.results.as_input import with_kept_options
from ictal.results.design import DesignOptions
from ictal.results.protocol import with_protocol
from ictal.results.windows import FeatureSettings
from ictal.run import RunOptions
from ictal.scoring.extra_features import ExtraFeatures
from ictal.scoring.model import ABSENCE, BUILT_IN, Model, line_length_model
from ictal.scoring.nights import scoring_so_far
from ictal.scoring.parameters import DEVIATIONS
from ictal.scoring.report import describe_screen
from ictal.scoring.rescoring import Scoring, begun_scoring, earlier_scoring, model_name
from ictal.scoring.running import run_scoring
from ictal.scoring.standardisation import checked_period

BUILT_IN_NOTICE = (
    "Using the built-in model, which is a starting point: it has seen little real data. Check its "
    "detections with `ictal review`, then adapt it with `ictal train --start-from built-in`."
)
_NOTICES = {
    BUILT_IN: BUILT_IN_NOTICE,
    ABSENCE: "Using the absence model, which has seen the real discharges of only one rat. Check "
    "its detections with `ictal review`.",
}


@public
@with_protocol
def score(
    inputs: Inputs,
    output: PathLike,
    *,
    model: Model | PathLike | None = None,
    threshold: float | None = None,
    release: float | None = None,
    join: float | None = None,
    min_duration: float | None = None,
    baseline: Sequence[float] | None = None,
    mains: str | int | None = None,
    extra_features: ExtraFeatures = None,
    periods: PathLike | pd.DataFrame | None = None,
    exclude: PathLike | pd.DataFrame | None = None,
    lights: str | None = None,
    day_start: str | None = None,
    append: bool = False,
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
    """Find every subject's seizures, and count them by day.

    Run it again to finish a run that was stopped, or to add new hours.

    Parameters
    ----------
    inputs : path, Recording or list of them
        Recordings, folders of them, or stores. A results folder, or a store from
        `ictal.features`, stands for its recordings, and its features are reused.
    output : path
        The folder for the results.
    model : Model or path, optional
        From `ictal.train`; or "built-in"; or "absence", for spike-wave discharges, which also get
        a ``frequency_hz``. By default it is the built-in model, but results that are scored again
        keep their own model, options and baseline.
    threshold : float, optional
        The probability that a seizure must reach. This and the next three default to the model's.
    release : float, optional
        The probability below which a seizure ends. With `threshold` alone, 0.6 of that.
    join : float, optional
        Detections fewer than this many seconds apart become one. Up to a minute that could not be
        scored does not count as time apart, except with the absence model.
    min_duration : float, optional
        Detections shorter than this many seconds are dropped.
    baseline : (float, float), optional
        The start and end of a seizure-free period, in seconds, against which all the time is
        standardised. By default the model takes its baseline from the time around each window.
    mains : {"auto", "none", 50, 60}, optional
        The hum to remove first. By default, as the model was trained.
    extra_features : dict of functions, or list of functions, optional
        The features of your own that the model was trained with; see `ictal.features`. A model
        from a file needs them. One that `ictal.train` has just returned has them already.
    periods : path or pandas.DataFrame, optional
        The study's periods: ``period``, ``start``, ``end``, and optionally ``subject`` or
        ``group``. Results keep this and the next three until they are given again, or as "none".
    exclude : path or pandas.DataFrame, optional
        What to leave out of the baseline, the counts and the hours: ``subject``, and optionally
        ``channel``, ``start``, ``end`` and ``reason``.
    lights : str, optional
        The light phase, such as "07:00-19:00".
    day_start : str, optional
        When a day of ``daily.csv`` begins, such as "08:00". By default, at midnight.
    append : bool, default False
        Add these files to the results, and keep what came from files that are now absent. A file
        that is still being written is scored as far as it goes.
    report : bool, default True
        Write the figures and ``report.html``.
    channels, subjects, subject_pattern, sample_rate, channel_count, sample_type : optional
        Which channels to use, whose each file is, and how to read it. See `ictal.open`.
    start_pattern, time_zone, overlap : optional
        How the files are put on one clock. See `ictal.open`.
    device : {"auto", "cpu", "cuda", "cuda:N", "mps"}, default "auto"
        Where the kernels run. "auto" takes the NVIDIA GPUs if they work, and otherwise the CPU.
    backend : {"auto", "numba", "numpy", "cupy", "torch"}, default "auto"
        The library that runs them. "auto" is Numba on a CPU, and CuPy or else PyTorch on a GPU.
    workers : int, optional
        The number of threads. By default, one for each core. It has no effect on a cluster.
    scheduler : str, optional
        The address of a Dask scheduler, such as ``tcp://host:8786``, whose workers then do the
        work. By default it is an open `dask.distributed.Client`, or else this machine's threads.
    quiet : bool, default False
        Show no progress. Warnings are still given.
    overwrite : bool, default False
        Replace results that came from other inputs or settings, which is otherwise refused.
    protocol : path, optional
        A TOML file of options, such as a run's own ``protocol.toml``. Keywords override it.

    Returns
    -------
    pandas.DataFrame
        A row for each seizure, as in ``seizures.csv``.

    Raises
    ------
    PartialFailure
        If some inputs could not be used. Its ``result`` has the others' seizures.

    Notes
    -----
    Times are seconds from the subject's start. An interval includes its start and not its end.

    ``seizures.csv`` has a row for each seizure, and ``near_misses.csv`` for each candidate that
    was set aside, with its ``reason``:

    - ``subject``, ``onset``, ``offset``, ``duration``. The duration includes any brief gap.
    - ``start_time``: the onset by the recording's clock; empty if the files have no date.
    - ``confidence``: the highest probability among its windows.
    - ``channels``: those that reach the threshold, or else the nearest, separated by ``;``.
    - ``file``, ``file_onset``: the file in which it begins, and the seconds into that file.
    - ``status_epilepticus``: whether it lasts 5 minutes or more.
    - ``frequency_hz``: with the absence model, the mean rate of its spikes. A review does not
      measure it again.

    The ``reason`` of a candidate that failed the check of shape is one of these. The limits are
    the built-in model's, and training eases them for your labels.

    - ``only brief bursts``: it is under 30 s long, and never lasts 8.5 s without a pause.
    - ``a rhythm that never changes``: pulses at 5–9 Hz keep their rate within 3% for 13 s or more,
      as in licking.
    - ``not shaped like a seizure``: by its band powers, spikiness, rhythm and evenness.

    The baseline follows a fall in a channel's size within two minutes, and a rise only if it lasts
    about 14 minutes. So a briefer rise of gain can make a candidate.

    ``daily.csv`` has a row for each ``subject`` and ``date``, or ``day 1`` and so on:

    - ``seizures``, ``seizure_seconds``: those that began that day, and their whole duration.
    - ``hours_scored``: the time in which at least one channel could be scored.
    - ``hours_not_scored``: recorded, but excluded, unusable, or a remainder shorter than a window.
    - ``hours_excluded``: the part of that which the study leaves out.
    - ``hours_not_recorded``: the gaps between the subject's first and last sample.

    ``quality.csv`` has a row for each bad stretch of a channel: ``subject``, ``channel``,
    ``onset``, ``offset``, ``start_time``, ``problem`` and ``scored``. ``bad_channels.csv`` adds
    up the ``hours_not_scored`` for each ``subject``, ``date`` and ``channel``. These problems are
    not scored:

    - ``flat``: a window lacks samples, or holds one value for over a fifth of its length.
    - ``steps``: a sudden step outweighs all else in its second, as from a knock.
    - ``no signal``: there is only amplifier noise or hum.
    - ``excluded``: the study leaves it out.
    - ``no baseline``: the channel has nothing usable in the period that `baseline` names.

    These are scored, but a seizure in them could be missed:

    - ``dropouts``: brief losses were bridged. A window that lost over 40% is not scored.
    - ``clipping``: over a fifth of the samples are at the amplifier's limit.
    - ``faint``: the first hour after a lead fell to under a fifth of its size.
    - ``new level``: its size changed by 1.7 times for an hour, under a baseline that is fixed.
    - ``noise``: it had over twice the usual size for 15 s, or a candidate was set aside.
    - ``seizure-like``: it looks like a seizure for so long that there is nothing to compare with.

    The folder also has the model as it was used (``model-used.json``), the run's record
    (``run.json``) and the features (``windows.zarr``). Its ``protocol.toml`` repeats the run, which
    the model alone does not. That file holds no passwords, arrays or functions, and after `append`
    only the last night's `subjects`. If the folder has a ``protocol.toml`` of your own, the run's
    is ``protocol-used.toml``. If you edit the run's, your version is kept as
    ``protocol-edited.toml``.

    With `append`:

    - A file with the name and start of an earlier one replaces it, unless it is shorter.
    - If a late file is a subject's first, all seconds count from it. So write tables with dates.
    - Files whose times or channels come last wait until they are whole. Those are NWB, NIX,
      AxoGraph, newer Biopac, and ABF with sweeps or pauses. Formats of several files wait for each,
      except Neuralynx and the first of Open Ephys. To save a file that will never be whole, score
      it without `append`.
    - Windows fills a copy with zeros at first. In most formats but EDF+, they are that night's
      flat signal.
    - Status epilepticus can change the events of up to a day before.
    - A model with other windows or fewer channels needs the archived files. So does `ictal.train`.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate("cohort", animals=1, hours=1, rate=250, seed=1, quiet=True)
    >>> seizures = ictal.score("cohort", "results", report=False, quiet=True)
    >>> len(seizures) == len(truth)
    True
    """
    options, study = picked(RunOptions, locals()), picked(DesignOptions, locals())
    options, study = with_kept_options(options, study, inputs, Location(output), append)
    scoring = _starting_point(model, inputs, Location(output), append, overwrite)
    chosen, baseline = scoring.model, baseline or scoring.baseline
    given = {"threshold": threshold, "release": release, "join": join, "min_duration": min_duration}
    changes: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if threshold is not None:
        changes.setdefault("release", None)  # the model's own went with its own threshold
    chosen = replace(chosen, rule=replace(chosen.rule, **changes))
    if mains is not None:
        chosen = replace(chosen, settings=replace(chosen.settings, mains=mains))
    if period := checked_period(baseline):
        chosen.needs_weights("--baseline", "leave it out, since each channel's level is followed")
    is_same_scoring = (chosen.identity, period) == (scoring.model.identity, scoring.baseline)
    scoring = scoring._replace(model=chosen, baseline=period)
    greeting = f"Using the model {scoring.name}." if scoring.name else ""
    greeting = _NOTICES.get(scoring.name, greeting)
    if chosen.foreign and not chosen.foreign.estimator and not is_same_scoring:
        raise chosen.foreign.absence()
    return run_scoring(
        "score",
        scoring,
        inputs,
        output,
        options,
        report,
        extra_features=extra_features,
        study=study,
        append=append,
        greeting=greeting,
    )


def _starting_point(
    model: Model | PathLike | None, inputs: Inputs, output: Location, append: bool, overwrite: bool
) -> Scoring:
    """The given model; or that of results among the inputs; or the output's; or the built-in."""
    if isinstance(model, Model):
        return Scoring(model, "")
    if model is not None:
        return Scoring(Model.load(model), model_name(model))
    begun = None if overwrite else begun_scoring(output)
    begun = (append and scoring_so_far(output)) or begun
    return earlier_scoring(inputs) or begun or Scoring(Model.load(), BUILT_IN)


@public
@with_protocol
def screen(
    inputs: Inputs,
    output: PathLike,
    *,
    deviations: float = DEVIATIONS,
    window: float = 10.0,
    step: float | None = None,
    join: float = 10.0,
    min_duration: float = 0.0,
    mains: str | int = "auto",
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
    """List the times of unusual line length as candidate seizures, with no model.

    The folder keeps every feature, so `ictal.train` can take it once it has been reviewed.

    Parameters
    ----------
    inputs : path, Recording or list of them
        Recordings, folders of them, or stores. A results folder, or a store from
        `ictal.features`, stands for its recordings, and its features are reused.
    output : path
        The folder for the results.
    deviations : float, default 2
        How many standard deviations a channel's line length must be above that day's mean.
    window : float, default 10
        The length of a window, in seconds.
    step : float, optional
        Seconds from one window's start to the next. By default, the window's length.
    join : float, default 10
        Candidates fewer than this many seconds apart become one.
    min_duration : float, default 0
        Candidates shorter than this many seconds are dropped.
    mains : {"auto", "none", 50, 60}, default "auto"
        The hum to remove first.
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
        A row for each candidate, as in ``seizures.csv``. Expect most to be artifacts.

    Raises
    ------
    PartialFailure
        If some inputs could not be used. Its ``result`` has the others' candidates.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate("cohort", animals=1, hours=1, rate=250, seed=1, quiet=True)
    >>> candidates = ictal.screen("cohort", "candidates", report=False, quiet=True)
    >>> len(candidates) >= len(truth)
    True
    """
    options = picked(RunOptions, locals())
    if not 0 < deviations < math.inf:
        raise IctalError(f"--deviations is {deviations:g}; give a number above 0, such as 2.")
    settings = FeatureSettings(window, window if step is None else step, mains=mains)
    model = line_length_model(settings, deviations)
    model = replace(model, rule=replace(model.rule, join=join, min_duration=min_duration))
    scoring = Scoring(model, "line length")
    return run_scoring("screen", scoring, inputs, output, options, report, describe=describe_screen)
