"""`ictal.simulate`: stream simulated subjects to EDF files, with their truth beside them."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import timedelta
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import edfio
import numpy as np
import pandas as pd
import tomli_w

from ictal.errors import IctalError, check_format, listed, public, warn
from ictal.execution.executor import Executor
from ictal.io.files import Listing
from ictal.io.locations import Location, PathLike
from ictal.results.protocol import PROTOCOL, with_protocol
from ictal.results.tables import write_table
from ictal.simulation.faults import fault_names
from ictal.simulation.subjects import START, Design, Study, Subject
from ictal.version import format_stamp
from ictal_kernels.backends import Backend

KINDS = {
    "cohort": "ictal.simulation.cohort",
    "trial": "ictal.simulation.trial",
    "absence": "ictal.simulation.absence",
    "slice-states": "ictal.simulation.coupled_slice",
    "slice-discharges": "ictal.simulation.discharging_slice",
    "onset": "ictal.simulation.spreading_seizure",
}
_RECORD, _FORMAT = "simulation.json", 1
_FILE_SAMPLES = 2**27
_PIECE_SAMPLES = 2**21
_FULL_SCALE = 32767


class _File(NamedTuple):
    subject: Subject
    name: str
    start: int
    stop: int


@public
@with_protocol
def simulate(
    output: PathLike,
    *,
    kind: str = "cohort",
    animals: int | None = None,
    hours: float | None = None,
    channels: int | None = None,
    rate: int | None = None,
    seed: int = 0,
    rhythmic_artifact: bool = False,
    sleep: bool = False,
    faults: str | Sequence[str] | None = None,
    workers: int | None = None,
    quiet: bool = False,
    overwrite: bool = False,
    protocol: PathLike | None = None,
) -> pd.DataFrame:
    """Write recordings with known seizures: a folder of hourly EDF files for each subject.

    The same arguments give the same files. A size that is left out takes its `kind`'s default.

    Parameters
    ----------
    output : path
        The folder for the recordings and their labels.
    kind : {"cohort", "trial", "absence", "slice-states", "slice-discharges", "onset"}
        Animals for `ictal.score`, slices for `ictal.states` or `ictal.detect`, or patients for
        `ictal.onset`. A trial is a cohort with a known drug effect, and comes with its tables and
        a ``protocol.toml`` for `ictal.score`. "absence" has spike-wave discharges, and always
        sleeps. The default is "cohort".
    animals : int, optional
        How many subjects; 4 in a cohort, 12 in a trial.
    hours : float, optional
        Each one's length; 6 in a cohort, 36 in a trial.
    channels : int, optional
        How many channels; 3 in a cohort, 1 in a trial.
    rate : int, optional
        Samples a second; 500 in a cohort, 100 in a trial.
    seed : int, default 0
        Decides the signals. Do not test a model on the seeds that trained it or guided its design.
        For the built-in model those are 1, 1000 to 1199, 2001 and 2002. For the absence model they
        are 501 to 511, 2000 to 3319 and 9101 to 9103.
    rhythmic_artifact : bool, default False
        Give half of a cohort or a trial bouts of licking, a rhythm as large as a seizure.
    sleep : bool, default False
        Give a cohort or a trial deep sleep and strong theta, which ``sleep.csv`` lists.
    faults : str or list of str, optional
        The faults of long recordings, which ``faults.csv`` lists: "all", or any of these.
        To the end of the recording: ``gain-up``, ``gain-down``, ``fading``, ``clipping``,
        ``quantisation``. In bouts, about twice an hour: ``dropouts-rail``, ``dropouts-zero``,
        ``dropouts-held``, ``packet-loss``, ``noise``, ``knocks``, ``cable``, ``hum``. For one long
        stretch: ``dead-lead``, ``dead-day``, ``unplugged``, ``status`` (status epilepticus,
        which "absence" leaves out).
    workers : int, optional
        Threads to use; by default, one a core.
    quiet : bool, default False
        Show no progress.
    overwrite : bool, default False
        Replace a simulation with other settings. No other file is ever replaced.
    protocol : path, optional
        A TOML file of options, such as a run's own ``protocol.toml``. Keywords override it.

    Returns
    -------
    pandas.DataFrame
        A row for each seizure, as in ``labels.csv``.

    Notes
    -----
    The files begin at 08:00 on 1 January 2024, and take 7.2 kB × channels × rate for each hour.
    Sizes are multiples of the animal's resting rms. Each table has a ``subject``, and each event an
    ``onset`` and an ``offset`` in seconds.

    - ``labels.csv``: the seizures, but for those on dead leads. In a cohort each has a ``pattern``,
      a ``size``, whether it is ``faint`` or ``focal`` (on one lead), and the ``focus``, where it is
      largest. With "absence" each has a ``frequency_hz`` and a ``size``.
    - ``look_alikes.csv``: each ``type`` of event that is no seizure.
    - ``sleep.csv``: each bout's ``state`` and ``size``.
    - ``faults.csv``: each fault's ``type``, ``channel`` and ``size``.
    - ``subjects.csv``: each ``file`` pattern and ``group``, for `subjects` in `ictal.score`.
    - ``simulation.json``: the options, and a trial's true ``effect``.

    A cohort's seizures last 12 to 120 s, and come about 18 times a day in the ``vehicle`` group and
    7 times in the ``treated`` one. A short run gets up to three anyway. One in five is faint (size
    1.5 to 2.5, against 3 to 9), and one in four is focal.

    A trial has three equal periods, in ``periods.csv``. In ``treatment`` the ``drug`` prevents
    three seizures in four, so the true rate ratio is 0.25. There are about 60 seizures a day, so
    that hours stand in for weeks. ``exclude.csv`` has each cage change, which passes for a seizure
    unless it is excluded. Unless `hours` is a multiple of 36, the periods differ in their share of
    light, which biases a comparison within a group.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate("cohort", animals=1, hours=0.25, channels=1, rate=250, quiet=True)
    >>> truth[["subject", "onset", "offset"]]
      subject  onset  offset
    0   rat01  717.6  734.46
    """
    if kind not in KINDS:
        raise IctalError(f"--kind is {kind!r}; choose one of {', '.join(KINDS)}.")
    names = fault_names(faults)
    for option, value, kinds in (
        ("--rhythmic-artifact", rhythmic_artifact, ("cohort", "trial")),
        ("--sleep", sleep, ("cohort", "trial", "absence")),
        ("--faults", names, ("cohort", "trial", "absence")),
    ):
        if value and kind not in kinds:
            raise IctalError(
                f"{option} is for --kind {' or '.join(kinds)}, not {kind}; leave it out."
            )
    module = import_module(KINDS[kind])
    sizes = {"animals": animals, "hours": hours, "channels": channels, "rate": rate}
    given = {name: value for name, value in sizes.items() if value is not None}
    design = replace(module.DEFAULTS, seed=seed, rhythmic_artifact=rhythmic_artifact, **given)
    design = replace(design, sleep=bool(sleep), faults=names)
    subjects = module.subjects(design)
    study = module.study(design) if hasattr(module, "study") else Study()
    tables, location = {**_tables(subjects), **study.tables}, Location(output)
    written = [*tables, PROTOCOL] if study.protocol else list(tables)
    record = {"kind": kind, **_settings(design), **study.truth}
    record |= {"subjects": [subject.name for subject in subjects], "tables": written}
    with Executor(backend="numpy", workers=workers, quiet=quiet) as executor:
        _claim(location, record, overwrite)
        executor.share(location)
        executor.map(
            partial(_write, location),
            [file for subject in subjects for file in _files(subject)],
            label="Simulating",
            seconds=lambda file: file.stop - file.start,
            memory=6 * min(_FILE_SAMPLES, 3600 * design.channels * design.rate),
        )
    for name, table in tables.items():
        write_table(location / name, table)
    if study.protocol:
        (location / PROTOCOL).write_bytes(tomli_w.dumps(study.protocol).encode())
    return tables["labels.csv"]


def _settings(design: Design) -> dict[str, Any]:
    """Sleep and faults are recorded only when on, so that a record from 0.1.0 still matches."""
    settings = asdict(design) | {"faults": list(design.faults)}
    return {k: value for k, value in settings.items() if value or k not in ("sleep", "faults")}


def _claim(location: Location, record: dict[str, Any], overwrite: bool) -> None:
    """Make room for a simulation. Only what an earlier one wrote is ever replaced."""
    earlier = (location / _RECORD).read_json() if (location / _RECORD).exists() else None
    ours = []
    if earlier is not None:
        version = earlier.get("format_version") if isinstance(earlier, dict) else None
        check_format(location / _RECORD, "simulation", version, _FORMAT)
        if not overwrite and any(earlier.get(key) != value for key, value in record.items()):
            raise IctalError(
                f"{location} holds a simulation with other settings; "
                "choose another folder, or add --overwrite."
            )
        ours = [*earlier.get("subjects", []), *earlier.get("tables", [])]
    children = location.children()
    for child in children:
        if child.name in (*record["subjects"], *record["tables"]) and child.name not in ours:
            raise IctalError(f"{child} exists and was not simulated; choose another folder.")
    for child in (child for child in children if child.name in ours):
        for file in child.children():
            if re.fullmatch(rf"{re.escape(child.name)}_\d+\.edf", file.name):
                file.remove()
        if not child.children():
            child.remove()
    _warn_of_other_recordings(location)
    (location / _RECORD).write_json(format_stamp("ictal simulation", _FORMAT) | record)


def _warn_of_other_recordings(location: Location) -> None:
    """Simulated animals in a real cohort's folder would be counted with it."""
    listing = Listing(plain=False, failures=[])
    if location.children():
        listing.add([location])
    if others := [*listing.files, *listing.stores]:
        warn(
            f"{location} also holds other recordings ({listed(others, 2)}), and a command that is "
            "given the folder would mix them with the simulated ones; keep the two apart."
        )


def _files(subject: Subject) -> list[_File]:
    """An hour each, or less where an hour would not be held in memory with ease."""
    length = min(3600, _FILE_SAMPLES // (len(subject.channels) * subject.rate))
    return [
        _File(subject, f"{subject.name}_{n:04}.edf", start, min(start + length, subject.seconds))
        for n, start in enumerate(range(0, subject.seconds, length))
    ]


def _write(location: Location, file: _File, _: Backend) -> None:
    subject, began = file.subject, START + timedelta(seconds=file.start)
    columns = np.broadcast_arrays(subject.channels, subject.unit, subject.limit)
    signals = [
        edfio.EdfSignal.from_digital(
            row,
            subject.rate,
            label=name,
            physical_dimension=unit,
            physical_range=(-limit, limit),
            digital_range=(-_FULL_SCALE, _FULL_SCALE),
        )
        for row, name, unit, limit in zip(
            _digitised(file), *(c.tolist() for c in columns), strict=True
        )
    ]
    content = io.BytesIO()
    edfio.Edf(
        signals,
        recording=edfio.Recording(startdate=began.date(), equipment_code="simulated"),
        starttime=began.time(),
        data_record_duration=1,
    ).write(content)
    (location / subject.name / file.name).write_bytes(content.getvalue())


def _digitised(file: _File) -> np.ndarray:
    subject = file.subject
    first, stop = file.start * subject.rate, file.stop * subject.rate
    stored = np.empty((len(subject.channels), stop - first), np.int16)
    scale = (_FULL_SCALE / np.reshape(subject.limit, (-1, 1))).astype(np.float32)
    step = max(_PIECE_SAMPLES // len(stored), 120 * subject.rate)
    for at in range(first, stop, step):
        piece = subject.samples(at, min(at + step, stop)) * scale
        np.clip(np.rint(piece, out=piece), -_FULL_SCALE, _FULL_SCALE, out=piece)
        stored[:, at - first : at - first + step] = piece
    return stored


def _tables(subjects: list[Subject]) -> dict[str, pd.DataFrame]:
    tables = {
        name: pd.concat({s.name: s.tables[name] for s in subjects}, names=["subject"])
        .reset_index("subject")
        .reset_index(drop=True)
        for name in subjects[0].tables
    }
    if any(subject.group for subject in subjects):
        tables["subjects.csv"] = pd.DataFrame(
            {"file": f"{s.name}_*.edf", "subject": s.name, "group": s.group} for s in subjects
        )
    return tables
