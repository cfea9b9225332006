"""`ictal.open` and `ictal.info`: a look at recordings, without computing anything."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from ictal.errors import IctalError, PartialFailure, noting
from ictal.io.array import from_array, from_mne
from ictal.io.channels import eeg_like
from ictal.io.discovery import Inputs, find_recordings
from ictal.io.options import ReadOptions, check_keywords
from ictal.io.recording import ABSENT, Recording


def open(
    source: Any,
    *,
    subject: str | None = None,
    names: Sequence[str] | None = None,
    unit: str = "",
    **options: Unpack[ReadOptions],
) -> Recording:
    """One subject's recording, with all its channels unless `channels` chooses some.

    `source` is a file, a folder, a store, a list of files, an MNE `Raw`, or an array shaped
    (channels, samples) with its `sample_rate` and optionally `names` and `unit`. `subject` picks
    one where there are several, and names an array or a `Raw`.
    """
    check_keywords("open", options)
    if _is_array(source):
        rate = options.pop("sample_rate", None)
        if rate is None:
            raise IctalError("An array does not state its rate; give sample_rate= in Hz.")
        source = from_array(source, rate, names=names, unit=unit, subject=subject or "array")
    elif names is not None or unit:
        raise IctalError("names= and unit= describe an array; leave them out for anything else.")
    elif hasattr(source, "ch_names") and hasattr(source, "first_samp"):
        source = from_mne(source, subject=subject or "array")
    cohort = find_recordings(source, all_channels=True, **options)
    chosen = [each for each in cohort.recordings if subject in (None, each.subject)]
    if len(chosen) != 1:
        listed = ", ".join(each.subject for each in cohort.recordings[:20])
        raise IctalError(f"The input holds {listed}; give one of them as subject=.")
    if cohort.failures:
        raise PartialFailure(cohort.failures, chosen[0])
    return chosen[0]


def info(inputs: Inputs, **options: Unpack[ReadOptions]) -> list[dict[str, Any]]:
    """For each subject: its start, files, channels, segments and annotations, ready for JSON."""
    check_keywords("info", options)
    cohort = find_recordings(inputs, all_channels=True, **options)
    summaries = []
    for recording in cohort.recordings:
        with noting(cohort.failures):
            summaries.append(_summary(recording))
    if cohort.failures:
        raise PartialFailure(cohort.failures, summaries)
    return summaries


def _is_array(source: Any) -> bool:
    if isinstance(source, list | tuple) and source:
        return isinstance(source[0], int | float | list | tuple | np.ndarray | np.number)
    return hasattr(source, "__array__")


def _summary(recording: Recording) -> dict[str, Any]:
    used = set(eeg_like(recording.channels))
    return {
        "subject": recording.subject,
        "group": recording.group,
        "start": recording.start and recording.start.isoformat(),
        "duration": recording.duration,
        "files": recording.files,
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
