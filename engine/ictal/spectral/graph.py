"""`ictal.spectra`: Welch spectra and band powers for each channel and clock hour.

hours (`hours.py`, kept for a rerun) ─> a subject's store and rows (`subject.py`) ─> tables
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ictal.chronic.run import HourlyRun
from ictal.errors import collect_warnings, listed, public, warn
from ictal.execution.workload import Workload
from ictal.intervals import HOUR
from ictal.io.channels import ChannelChoice
from ictal.io.discovery import Inputs
from ictal.io.locations import PathLike
from ictal.io.options import picked
from ictal.results.design import DesignOptions
from ictal.results.protocol import with_protocol
from ictal.run import RunOptions
from ictal.spectral.alike import ALIKE, warn_of_unlike, with_sites
from ictal.spectral.hours import Welch
from ictal.spectral.options import BandChoice, Settings
from ictal.spectral.paragraph import methods_paragraph
from ictal.spectral.parameters import BANDS, MAINS, RELATIVE_TO, WINDOW
from ictal.spectral.results import (
    BAND_POWERS,
    GROUP_POWERS,
    PERIOD_POWERS,
    POSTICTAL,
    STORE,
    TIME_OF_DAY,
)
from ictal.spectral.store import Store
from ictal.spectral.subject import Finish, SubjectRows
from ictal.study.strata import group_means, strata

WORKLOAD = Workload(
    ("welch",), suits_gpu=False, reason="feeding it would cost as much time as the CPU's own FFTs"
)


@public
@with_protocol
def spectra(
    inputs: Inputs,
    output: PathLike,
    *,
    bands: BandChoice = BANDS,
    relative_to: str | Sequence[float] = RELATIVE_TO,
    window: float = WINDOW,
    every: float = HOUR,
    mains: str | int = "none",
    keep_artifacts: bool = False,
    labels: PathLike | pd.DataFrame | None = None,
    periods: PathLike | pd.DataFrame | None = None,
    exclude: PathLike | pd.DataFrame | None = None,
    lights: str | None = None,
    day_start: str | None = None,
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
    """Measure each channel's spectrum and band powers for each clock hour, without artifacts.

    A clean hour's spectrum is ``scipy.signal.welch`` of its samples. The spectra go to
    ``spectra.zarr``, and what was left out to ``quality.csv``. A run that was stopped goes on from
    where it was. For an array, see `ictal.kernels.band_powers`.

    Parameters
    ----------
    inputs : path, Recording or list of them
        Recordings, folders of them, or stores. The results of `ictal.score` stand for their
        recordings, design and reviewed seizures.
    output : path
        The folder for the results.
    bands : dict or str, default "delta=0.5-4,theta=4-8,alpha=8-13,beta=13-30,gamma=30-80"
        Each name's (low, high) in Hz. A band holds ``low <= f < high``. One that reaches beyond
        half a subject's rate is left empty, with a warning.
    relative_to : (low, high) or str, default "0.5-80"
        A band's relative power is its power over that of this range, which is cut at half the
        slowest subject's rate.
    window : float, default 4
        Each segment's length in seconds, from 0.5 to 60. Segments overlap by half.
    every : float, default 3600
        Seconds in a row: a length that divides an hour, or whole hours that divide a day.
    mains : {"none", "auto", 50, 60}, default "none"
        The hum whose frequencies are left out of the bands. "auto" looks for it in each subject.
    keep_artifacts : bool, default False
        Use all signal, as it was recorded, that is not flat, missing, excluded or a known seizure.
    labels : path or pandas.DataFrame, optional
        The seizures to leave out, and to measure suppression after: a table, "annotations", or
        the results of `ictal.score`.
    periods, exclude, lights, day_start : optional
        The study's design. See `ictal.score`. Rows of over an hour begin at `day_start`.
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
        ``band_powers.csv``: the ``power``, in the unit squared, of each ``subject``, ``channel``,
        ``time`` and ``band``. ``time`` is the row's start in seconds from the subject's, so the
        first may be negative. A row with nothing usable has NaN.

    Raises
    ------
    PartialFailure
        If some inputs could not be used. Its ``result`` has the others' rows.

    Notes
    -----
    The folder also holds:

    - ``period_powers.csv`` and ``time_of_day.csv``: each animal's powers by period and light
      phase, and by hour of the day. A period with under a minute of usable signal is empty.
    - ``group_powers.csv``: the means of animals, with standard errors. Channels are matched by
      name, or in order if no name is common to all.
    - ``postictal.csv``: each known seizure's ``suppression_seconds`` and ``depth_db``, against
      the quietest minutes of the hour before. ``cut_short_by`` says why a length is ``censored``.
    - ``spectra.zarr``: a group for each subject, with the ``density`` of each row and the
      ``mean_density`` by period and phase. Open it with
      ``xarray.open_zarr(path, group=subject, consolidated=False)``.

    Segments lose their mean and take a Hann taper. They begin afresh at each row and after each
    gap, and pieces under 10 s are not used. A seizure or an artifact removes the segments that
    touch it. An artifact has five times the highest power that its hour holds for two minutes,
    and looks like neither sleep nor a discharge. To try other bands, give `overwrite`: the stored
    spectra are used again.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate("cohort", animals=1, hours=0.5, channels=1, rate=250, quiet=True)
    >>> table = ictal.spectra(
    ...     "cohort", "spectra", bands={"theta": (6, 9)}, every=600, report=False, quiet=True
    ... )
    >>> table[["time", "band", "unit"]]
         time   band  unit
    0     0.0  theta  uV^2
    1   600.0  theta  uV^2
    2  1200.0  theta  uV^2
    """
    options, study = picked(RunOptions, locals()), picked(DesignOptions, locals())
    with collect_warnings() as of_options:
        settings = Settings.of(bands, relative_to, window, every, mains, keep_artifacts)
    with HourlyRun(
        "spectra", inputs, output, settings, options, WORKLOAD, labels=labels, study=study
    ) as run:
        run.warnings += of_options
        settings = settings.fitted_to(run.recordings)
        store = Store(run.store(STORE), [each.subject for each in run.recordings])
        stratified = strata(run.recordings)
        changes = {
            subject: np.unique([edge for each in own for pair in each.times for edge in pair])
            for subject, own in stratified.items()
        }
        every, knows_seizures = min(settings.every, HOUR), bool(run.seizure_source)
        method = Welch(settings.window, every, settings.keep_artifacts, knows_seizures, changes)
        found = run.measure(method, Finish(settings, stratified, store.groups), label="Spectra")
        store.finish(found)
        table = _write_tables(run, list(found.values()))
        _warn_of_hum(found, [*settings.bands, "total"])
        removed = {own.mains for own in found.values() if own.mains}
        run.methods = methods_paragraph(settings, removed, run.seizure_source)
    return run.end(table, report=report)


def _write_tables(run: HourlyRun, found: list[SubjectRows]) -> pd.DataFrame:
    """Returns band_powers.csv."""
    names = [PERIOD_POWERS, TIME_OF_DAY, *([POSTICTAL] if run.seizure_source else [])]
    powers, *tables = (
        pd.concat([own.tables.pop(name) for own in found], ignore_index=True)
        for name in (BAND_POWERS, *names)
    )
    run.write_table(BAND_POWERS, powers)
    keys = ["group", "period", "phase", *ALIKE, "band"]
    groups = group_means(with_sites(tables[0], run.recordings), keys, ["power", "relative_power"])
    groups = groups.rename(columns={"site": "channel"})
    run.write_tables(dict(zip(names, tables, strict=True)) | {GROUP_POWERS: groups})
    warn_of_unlike(run.recordings)
    run.summary |= {
        "subjects": len(found),
        "hours_recorded": round(sum(each.segments.total for each in run.recordings) / HOUR, 4),
        "hours_used": round(sum(own.seconds for own in found) / HOUR, 4),
    }
    if run.seizure_source:
        run.summary["seizures_left_out"] = len(tables[-1][["subject", "onset"]].drop_duplicates())
    return powers


def _warn_of_hum(found: Mapping[str, SubjectRows], bands: list[str]) -> None:
    """Each subject is taken to have its stronger hum, since the two have harmonics in common."""
    for hz in (50.0, 60.0):
        shares = {
            subject: own.hum[hz]
            for subject, own in found.items()
            if hz == max(own.hum, key=lambda each: own.hum[each].sum())
            and hz != own.mains
            and own.hum[hz].max() > MAINS.notable
        }
        if shares:
            most = np.max(list(shares.values()), axis=0)
            warn(
                f"Hum at {hz:g} Hz is up to {most.max():.0%} of the "
                f"{listed(np.compress(most > MAINS.notable, bands).tolist())} power of "
                f"{listed(shares, 4)}; give --mains {hz:g} to leave its frequencies out."
            )
