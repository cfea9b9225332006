"""`ictal.export`: a run's seizures in the formats that other programs read."""

from __future__ import annotations

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import edfio
import numpy as np
import pandas as pd

from ictal.errors import IctalError, listed, public, warn
from ictal.intervals import Intervals
from ictal.io.labels import SEIZURE, read_labels
from ictal.io.labels.grades import Description, annotation, is_described
from ictal.io.labels.sources import exported_stems
from ictal.io.locations import Location, PathLike, safe_name, safe_names
from ictal.io.recording import Recording
from ictal.results.events import CHANNEL_SEPARATOR, FREQUENCY, seconds_scored
from ictal.results.exclusions import included_time, is_excluded
from ictal.results.folder import Results
from ictal.results.protocol import with_protocol
from ictal.results.review import as_one, counted_seizures

UNKNOWN = "n/a"
_EDF_YEARS = range(1985, 2085)
_APART = 1e-7  # seconds, which rounding takes away again
_UNSCORED_SHARE = 0.05  # of a subject's recorded time, beyond which it is warned of


class _Event(NamedTuple):
    onset: float
    duration: float
    confidence: str = UNKNOWN
    channels: str = UNKNOWN
    description: Description = Description()
    frequency: str = UNKNOWN


class _Sheet(NamedTuple):
    """The seizures of one recording file, or of one subject, timed from its start."""

    subject: str
    stem: str
    start: datetime | None
    duration: float
    events: list[_Event]


@public
@with_protocol
def export(
    results: PathLike,
    output: PathLike,
    *,
    format: str = "both",
    per: str = "file",
    labels: PathLike | pd.DataFrame | None = None,
    overwrite: bool = False,
    protocol: PathLike | None = None,
) -> pd.DataFrame:
    """Write a run's seizures as SzCORE/BIDS ``events.tsv``, as EDF+ annotations, or both.

    The seizures follow the folder's review and exclusions, with any grades and types.

    Parameters
    ----------
    results : path
        A folder that score, screen, detect or states wrote.
    output : path
        The folder for the files, which gets a sub-folder for each subject.
    format : {"both", "tsv", "edf"}, default "both"
        Which kinds of file to write.
    per : {"file", "subject"}, default "file"
        Write one for each recording file, timed from its start, or one for each subject.
    labels : path or pandas.DataFrame, optional
        Export this table's seizures in place of the run's.
    overwrite : bool, default False
        Replace files that are there and differ.
    protocol : path, optional
        A TOML file of options, such as a run's own ``protocol.toml``. Keywords override it.

    Returns
    -------
    pandas.DataFrame
        A row for each file written: ``subject``, ``file`` and ``seizures``. A seizure that
        crosses two files has a part in each; ``attrs`` totals the ``seizures`` and ``parts``.

    Notes
    -----
    Neither format can mark time that was excluded or could not be scored, so it looks free of
    seizures. You are warned of any excluded time, and of unscored time over 5% of a subject's.

    ``<name>_events.tsv`` has ``onset``, ``duration``, ``eventType``, ``confidence``, ``channels``,
    ``dateTime`` and ``recordingDuration``. It also has ``grade``, ``seizure_type`` and the absence
    model's ``frequency_hz``, where there are any. A recording without seizures has one ``bckg``
    row.

    ``<name>_seizures.edf`` holds only annotations, as ``seizure; grade: N; type: X``. It is not
    written where there is no seizure.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate("cohort", animals=1, hours=0.6, channels=1, rate=250, quiet=True)
    >>> seizures = ictal.score("cohort", "results", report=False, quiet=True)
    >>> ictal.export("results", "exported", format="tsv")["file"].tolist()
    ['rat01/rat01_0000_events.tsv']
    """
    if format not in ("tsv", "edf", "both"):
        raise IctalError(f"--format is {format!r}; give tsv, edf or both.")
    if per not in ("file", "subject"):
        raise IctalError(f"--per is {per!r}; give file or subject.")
    run = Results(results)
    found = counted_seizures(run) if labels is None else _labelled(labels, run)
    with_grades = is_described(found)
    files: dict[str, tuple[_Sheet, bytes | None]] = {}
    whole = parts = 0
    folders = safe_names([recording.subject for recording in run.recordings])
    for recording in run.recordings:
        left_out = labels is None and is_excluded(recording)  # which is not free of seizures
        own = found[found["subject"] == recording.subject]
        whole += len(_seizures(own))
        for sheet in _sheets(recording, own, per):
            parts += len(sheet.events)
            stem = f"{folders[sheet.subject]}/{sheet.stem}"
            if format != "edf":
                table = None if left_out else _events_tsv(sheet, with_grades, FREQUENCY in found)
                files[f"{stem}_events.tsv"] = sheet, table
            if format != "tsv":
                files[f"{stem}_seizures.edf"] = sheet, _annotations_edf(sheet)
    _write(Location(output), {name: content for name, (_, content) in files.items()}, overwrite)
    _warn_of_unscored(run)
    rows = [(s.subject, name, len(s.events)) for name, (s, content) in files.items() if content]
    written = pd.DataFrame(rows, columns=["subject", "file", "seizures"])
    written.attrs = {"seizures": whole, "parts": parts}
    return written


def _warn_of_unscored(run: Results) -> None:
    """Neither format can tell time without a seizure from time that could not be searched."""
    seconds = seconds_scored(run)
    included = {r: included_time(r).total for r in run.recordings if not is_excluded(r)}
    shares = {r.subject: (own - seconds[r.subject]) / own for r, own in included.items()}
    if cut := [r.subject for r, own in included.items() if own < r.segments.total]:
        warn(
            f"Some of the time of {listed(cut)} is excluded, and the exported files show it as "
            "free of seizures; leave it out of any rate that you work out from them."
        )
    if much := [
        f"{name} ({share:.0%})" for name, share in shares.items() if share > _UNSCORED_SHARE
    ]:
        warn(
            f"Some of the time of {', '.join(much)} could not be scored, and the exported files "
            "show it as free of seizures; leave it out of any rate that you work out from them."
        )


def _labelled(labels: PathLike | pd.DataFrame, run: Results) -> pd.DataFrame:
    table = read_labels(labels, run.recordings)
    return table[table["type"] == SEIZURE].assign(confidence=np.nan, channels="")


def _seizures(found: pd.DataFrame) -> Intervals:
    """Rows that overlap are one seizure. Two that only touch are two, as in every count."""
    return Intervals(found["onset"].to_numpy(float), found["offset"].to_numpy(float) - _APART)


def _sheets(recording: Recording, found: pd.DataFrame, per: str) -> Iterator[_Sheet]:
    """A seizure that crosses two files has its part in each."""
    seizures = _seizures(found)
    rows, owners = defaultdict(list), seizures.index(found["onset"].to_numpy(float))
    for owner, row in zip(owners.tolist(), found.to_dict("records"), strict=True):
        rows[owner].append(row)
    if per == "subject":
        places = [(recording.subject, 0.0, 0.0, recording.duration)]
    else:
        stems = exported_stems(recording)
        places = [(s, p.at, p.begin, p.end) for s, p in zip(stems, recording.parts, strict=True)]
    for stem, origin, begin, end in places:
        events = []
        for onset, offset in seizures & Intervals(begin, end):
            whole = as_one(rows[int(seizures.index(onset))])
            events.append(_Event(onset - origin, offset - onset, *_details(whole)))
        start = recording.clock_at(origin) if recording.start else None
        yield _Sheet(recording.subject, safe_name(stem), start, end - origin, events)


def _details(whole: dict[str, Any]) -> tuple[str, str, Description, str]:
    confidence = UNKNOWN if pd.isna(whole["confidence"]) else f"{whole['confidence']:.2f}"
    channels = _cell(whole["channels"].replace(CHANNEL_SEPARATOR, ","))
    frequency = UNKNOWN if pd.isna(whole[FREQUENCY]) else f"{whole[FREQUENCY]:.2f}"
    return confidence, channels, Description(whole["grade"], whole["seizure_type"]), frequency


def _cell(text: str) -> str:
    """As in our own tables, a user's text must not be run as a formula."""
    return re.sub(r"^(?=[=+\-@])", "'", re.sub(r'[\x00-\x1f"]', " ", text)) or UNKNOWN


def _events_tsv(sheet: _Sheet, with_grades: bool = False, with_frequency: bool = False) -> bytes:
    """SzCORE gives a recording without seizures one `bckg` row."""
    events = sheet.events or [_Event(0.0, sheet.duration)]
    table = pd.DataFrame(events).drop(columns=["description", "frequency"]).round(3)
    table.insert(2, "eventType", "sz" if sheet.events else "bckg")
    table["dateTime"] = f"{sheet.start:%Y-%m-%d %H:%M:%S}" if sheet.start else UNKNOWN
    table["recordingDuration"] = round(sheet.duration, 3)
    if with_frequency:
        table[FREQUENCY] = [event.frequency for event in events]
    if with_grades:
        said = [event.description for event in events]
        table["grade"] = [UNKNOWN if each.grade is None else str(each.grade) for each in said]
        table["seizure_type"] = [_cell(each.seizure_type) for each in said]
    return table.to_csv(sep="\t", index=False, lineterminator="\n").encode(errors="replace")


def _annotations_edf(sheet: _Sheet) -> bytes | None:
    """None where there is no seizure, since an EDF+ file cannot be empty."""
    if not sheet.events:
        return None
    start = sheet.start
    dated = start.date() if start and start.year in _EDF_YEARS else None
    annotations = [
        edfio.EdfAnnotation(round(onset, 3), round(duration, 3), annotation(said))
        for onset, duration, _, _, said, _ in sheet.events
    ]
    content = io.BytesIO()
    edfio.Edf(
        [],
        annotations=annotations,
        recording=edfio.Recording(startdate=dated),
        starttime=start.time() if start else None,
    ).write(content)
    return content.getvalue()


def _write(folder: Location, files: dict[str, bytes | None], overwrite: bool) -> None:
    """All are checked before any is written. None clears what an earlier export left there."""
    for name, content in files.items():
        if not overwrite and (folder / name).exists() and (folder / name).read_bytes() != content:
            raise IctalError(
                f"{folder / name} exists and holds other events; choose another folder, or add "
                "--overwrite."
            )
    for name, content in files.items():
        if content is None:
            (folder / name).remove()
        else:
            (folder / name).write_bytes(content)
