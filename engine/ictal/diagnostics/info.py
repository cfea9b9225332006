"""`ictal.info`: a look at recordings, without computing anything."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ictal.errors import PartialFailure, noting, public
from ictal.io.channels import ChannelChoice
from ictal.io.discovery import Inputs, find_recordings
from ictal.io.locations import PathLike
from ictal.io.options import ReadOptions, picked
from ictal.io.recording import ABSENT, Recording
from ictal.results.protocol import with_protocol

if TYPE_CHECKING:
    import pandas as pd


@public
@with_protocol
def info(
    inputs: Inputs,
    *,
    labels: PathLike | pd.DataFrame | None = None,
    channels: ChannelChoice | None = None,
    subjects: PathLike | pd.DataFrame | None = None,
    subject_pattern: str | None = None,
    start_pattern: str | None = None,
    time_zone: str | None = None,
    overlap: str = "refuse",
    sample_rate: float | None = None,
    channel_count: int | None = None,
    sample_type: str | None = None,
    protocol: PathLike | None = None,
) -> list[dict[str, Any]]:
    """What the other commands would find in these inputs.

    Parameters
    ----------
    inputs : path, Recording, array or list of them
        Recordings, folders of them, stores, or Dask, xarray or Zarr arrays.
    labels : path or pandas.DataFrame, optional
        Labels in any form that `ictal.train` takes, to see how they are read.
    channels, subjects, subject_pattern, sample_rate, channel_count, sample_type : optional
        Which channels to list, whose each file is, and how to read it. See `ictal.open`.
    start_pattern, time_zone, overlap : optional
        How the files are put on one clock. See `ictal.open`.
    protocol : path, optional
        A TOML file of options, such as a run's own ``protocol.toml``. Keywords override it.

    Returns
    -------
    list of dict
        For each subject, ready for JSON: ``subject``, ``group``, ``start``, ``time_zone``,
        ``duration``, ``files``, ``protocols``, ``channels``, ``segments``, ``annotations`` and
        ``labels``. A channel has ``name``, ``unit``, ``rate``, ``samples`` and ``eeg_like``. A
        segment is [start, duration], and an annotation has ``onset``, ``duration`` and ``text``.
        ``labels`` is None without `labels`, and otherwise has the subject's ``rows`` and
        ``seizures``, the texts ``counted`` and ``not_counted``, and the ``tables``. Each of those
        has ``name``, ``columns``, ``unused``, ``times`` and ``left_out``.

    Raises
    ------
    PartialFailure
        If some inputs could not be used. Its ``result`` describes the others.

    Notes
    -----
    A table of labels needs ``onset``. It may have ``offset`` or ``duration``, ``subject``,
    ``file``, ``channel``, ``date``, ``end date``, ``type``, ``grade`` (0 to 7), ``seizure_type``,
    and a yes or no under ``confirmed`` or ``exclude``. A row that names no subject or file takes
    the one above, or else what its sheet or table is named after. A row without times says that
    its subject had no seizure.

    A time is seconds, ``1m 30s``, ``2 days 01:00:00``, a date and time, or Unix time. A heading
    that ends in ``(clock)``, ``(elapsed)``, ``(mm:ss)`` or ``(hh:mm)`` settles a time with colons.
    One in the hour that autumn repeats may need its file, or an offset such as ``+01:00``.

    A table may have 256 MiB and 1,048,576 rows, with its header among the first 200.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate("cohort", animals=1, hours=0.1, rate=250, quiet=True)
    >>> [subject["duration"] for subject in ictal.info("cohort")]
    [360.0]
    >>> import pandas as pd
    >>> marked = pd.DataFrame({"Start": [10, 90], "End": [40, 95], "Event": ["sz", "grooming"]})
    >>> ictal.info("cohort", labels=marked)[0]["labels"]["not_counted"]
    {'grooming': 1}
    """
    cohort = find_recordings(inputs, all_channels=True, **picked(ReadOptions, locals()))
    read = {}
    if labels is not None:
        from ictal.io.labels import account, sources  # they bring pandas

        accounts = sources.read_accounts(labels, cohort.recordings)
        read = account.by_subject(accounts, [each.subject for each in cohort.recordings])
    summaries = []
    for recording in cohort.recordings:
        with noting(cohort.failures):
            summaries.append(_summary(recording) | {"labels": read.get(recording.subject)})
    if cohort.failures:
        raise PartialFailure(cohort.failures, summaries)
    return summaries


def _summary(recording: Recording) -> dict[str, Any]:
    used = set(recording.likely_eeg)
    protocols = (part.source.layout.get("protocol") for part in recording.parts)
    return {
        "subject": recording.subject,
        "group": recording.group,
        "start": recording.start and recording.start.isoformat(),
        "time_zone": recording.time_zone or None,
        "duration": recording.duration,
        "files": recording.files,
        "protocols": list(dict.fromkeys(filter(None, protocols))),
        "channels": [
            channel._asdict() | {"samples": samples, "eeg_like": index in used}
            for index, (channel, samples) in enumerate(
                zip(recording.channels, _sample_counts(recording), strict=True)
            )
        ],
        "segments": [[round(a, 9), round(b - a, 9)] for a, b in recording.segments],
        "annotations": [note._asdict() for note in recording.annotations],
    }


def _sample_counts(recording: Recording) -> list[int]:
    """Channels that have one rate and are in the same files are counted together."""
    montages = {part.columns for part in recording.parts}
    counts: dict[object, int] = {}
    kinds = [
        (channel.rate, *(columns[index] == ABSENT for columns in montages))
        for index, channel in zip(recording.chosen, recording.channels, strict=True)
    ]
    for position, kind in enumerate(kinds):
        if kind not in counts:
            counts[kind] = int(np.diff(recording.take([position]).sample_ranges).sum())
    return [counts[kind] for kind in kinds]
