"""`ictal.spikes`: each interictal spike, and their rates in scored time.

hours (`hours.py`, kept for a rerun) ─> a subject's rows (`subject.py`) ─> tables
"""

from __future__ import annotations

import math
from numbers import Real

import pandas as pd

from ictal.chronic.run import QUALITY_METHODS, HourlyRun
from ictal.errors import IctalError, public
from ictal.execution.workload import Workload
from ictal.interictal.hours import SpikeSearch
from ictal.interictal.parameters import ALONE, LOWEST_THRESHOLD, SEARCH, SLOWEST_RATE, THRESHOLD
from ictal.interictal.results import GROUP_RATES, HOURLY, PERIOD_RATES, SPIKES
from ictal.interictal.subject import Finish
from ictal.intervals import HOUR
from ictal.io.channels import ChannelChoice
from ictal.io.discovery import Inputs
from ictal.io.locations import PathLike
from ictal.io.options import picked
from ictal.io.recording import Recording
from ictal.results.design import DesignOptions
from ictal.results.protocol import with_protocol
from ictal.run import RunOptions
from ictal.study.strata import group_means, strata

WORKLOAD = Workload(
    ("spike filters",), suits_gpu=False, reason="feeding it would take longer than the whole search"
)


@public
@with_protocol
def spikes(
    inputs: Inputs,
    output: PathLike,
    *,
    threshold: float = THRESHOLD,
    labels: PathLike | pd.DataFrame | None = None,
    periods: PathLike | pd.DataFrame | None = None,
    exclude: PathLike | pd.DataFrame | None = None,
    lights: str | None = None,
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
    """Find each interictal spike, and count them by scored hour, period and light phase.

    Known seizures, dense trains of spikes and faulty signal are not scored, and ``quality.csv``
    lists them. A run that was stopped goes on from where it was.

    Parameters
    ----------
    inputs : path, Recording or list of them
        Recordings, folders of them, or stores. The results of `ictal.score` stand for their
        recordings, design and reviewed seizures.
    output : path
        The folder for the results.
    threshold : float, default 5
        How far a spike must stand above its channel's background of the moment, in standard
        deviations after filtering. It is at least 4.
    labels : path or pandas.DataFrame, optional
        The seizures to leave out: a table, "annotations", or the results of `ictal.score`.
    periods, exclude, lights : optional
        The study's design. See `ictal.score`.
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
        ``spikes.csv``: each spike's ``subject``, ``channel``, the ``time`` of its peak in seconds
        from the subject's start, and its signed ``amplitude``. One that several channels saw has
        one row, for the channel where it stands out most.

    Raises
    ------
    PartialFailure
        If some inputs could not be used. Its ``result`` has the others' rows.

    Notes
    -----
    Any unit will do, and any sampling rate from 80 Hz. ``spikes.csv`` also has each spike's
    ``width_ms`` at half height, its ``size`` in the threshold's units, and all the ``channels``
    that saw it. A polyspike, or a spike with its slow wave, is one. The folder also holds:

    - ``hourly.csv``: each animal's count and rate by clock hour. They are empty where nothing was
      scored. An animal is scored while any of its channels is.
    - ``period_rates.csv`` and ``time_of_day.csv``: its rates by period and light phase, and by
      hour of the day. A period with under a minute scored has none.
    - ``group_rates.csv``: the means of animals, with standard errors.
    - ``channel_rates.csv``: each channel's own spikes, over its own scored time.
    - ``waveforms.csv``: the mean and SD of each channel's spikes, by polarity. With more than four
      channels at 1 kHz, or the like, it may include spikes from another channel's trains.

    Steady white noise is taken for a dead lead, with a warning. So are huge, narrow spikes every
    second or two that have no slow wave. If no seizures are given, a weak one may be counted as
    spikes, and very sharp theta may be left out as a train.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate("cohort", animals=1, hours=1, channels=1, rate=250, quiet=True)
    >>> found = ictal.spikes("cohort", "spikes", labels=truth, report=False, quiet=True)
    >>> list(found.columns[:5])
    ['subject', 'channel', 'time', 'start_time', 'amplitude']
    """
    options = picked(RunOptions, locals())
    study = DesignOptions(periods=periods, exclude=exclude, lights=lights, day_start=None)
    if not (isinstance(threshold, Real) and LOWEST_THRESHOLD <= threshold < math.inf):
        raise IctalError(
            f"--threshold is {threshold}; give {LOWEST_THRESHOLD:g} or more standard deviations, "
            "since the background itself reaches less."
        )
    with HourlyRun(
        "spikes",
        inputs,
        output,
        {"threshold": float(threshold)},
        options,
        WORKLOAD,
        labels=labels,
        study=study,
        prepare=_checked,
    ) as run:
        search = SpikeSearch(float(threshold), seizures_known=bool(run.seizure_source))
        found = run.measure(search, Finish(strata(run.recordings)), label="Spikes")
        table = _write_tables(run, list(found.values()))
        run.methods = _methods_paragraph(search.threshold, run.seizure_source)
    return run.end(table, report=report)


def _checked(recording: Recording) -> Recording:
    if recording.rate < SLOWEST_RATE:
        raise IctalError(
            f"{recording.subject} is sampled at {recording.rate:g} Hz, at which a spike can fall "
            f"between two samples; give --channels of {SLOWEST_RATE:g} Hz or more."
        )
    return recording


def _write_tables(run: HourlyRun, found: list[dict[str, pd.DataFrame]]) -> pd.DataFrame:
    """Returns spikes.csv."""
    tables = {
        name: pd.concat([own.pop(name) for own in found], ignore_index=True)
        for name in list(found[0])
    }
    listed = tables[SPIKES]
    groups = group_means(tables[PERIOD_RATES], ["group", "period", "phase"], ["spikes_per_hour"])
    run.write_tables(tables | {GROUP_RATES: groups.round(3)})
    run.summary |= {
        "subjects": len(found),
        "spikes": len(listed),
        "hours_recorded": round(sum(each.segments.total for each in run.recordings) / HOUR, 4),
        "hours_scored": round(tables[HOURLY]["hours_scored"].sum(), 4),
    }
    if run.seizure_source:
        run.summary["seizures_left_out"] = sum(len(run.seizures[r.subject]) for r in run.recordings)
    return listed


def _methods_paragraph(threshold: float, seizure_source: str) -> str:
    widths = [f"{2355 * each:.0f}" for each in sorted(SEARCH.bumps)]
    level = (2 * SEARCH.near + 1) * SEARCH.block / SEARCH.rate
    seizures = (
        f"Seizures from {seizure_source} were left out, and so were other dense trains of spikes"
        if seizure_source
        else "No seizures were given; dense trains of spikes were taken for them and left out"
    )
    return (
        f"Interictal spikes were sought on each channel below {SEARCH.band[1]:g} Hz, with filters "
        f"matched to peaks of {', '.join(widths[:-1])} and {widths[-1]} ms at half height and to "
        f"the background's spectrum in each {SEARCH.segment / SEARCH.rate:.0f} s. A peak of either "
        f"polarity was a spike if it exceeded {threshold:g} robust standard deviations of the "
        f"surrounding {level:.0f} s, stood alone, and was no pop, step or burst of muscle in the "
        f"unfiltered signal. Spikes within {1000 * ALONE.channels:.0f} ms on different channels "
        f"were counted once. {seizures}, on all channels. {QUALITY_METHODS} So was loud or clipped "
        "signal, and each second with a dropout. Rates are over the time in which at least one "
        "channel was scored, and a group's rate is the mean of its animals'."
    )
