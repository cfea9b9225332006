"""An array, or an MNE Raw, as a Recording. This is also the reader of the format `memory`."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ictal.errors import IctalError
from ictal.io.formats import read_annotations
from ictal.io.options import check_rate
from ictal.io.recording import Recording
from ictal.io.source import MAX_CHANNELS, Source, plain_source

__all__ = ["from_array", "from_mne", "read_annotations", "read_into"]


def from_array(
    values: ArrayLike,
    rate: float,
    *,
    names: Sequence[str] | None = None,
    unit: str = "",
    subject: str = "array",
) -> Recording:
    """`values` is (channels, samples), or one channel's samples. It is not copied."""
    samples = _as_samples(values)
    return Recording.of(_source(samples, rate, names, [unit] * len(samples), subject), subject)


def from_mne(raw: Any, *, subject: str = "array") -> Recording:
    """The samples are loaded. Channels marked bad are left out."""
    volt = 107  # FIFF_UNIT_V
    good = [i for i, name in enumerate(raw.ch_names) if name not in raw.info["bads"]]
    kinds = raw.get_channel_types()
    brain = ("eeg", "seeg", "ecog", "dbs", "misc")
    # MNE calls nearly everything volts; naming the other kinds keeps them out of the default.
    units = [
        ("V" if raw.info["chs"][i]["unit"] == volt else "") if kinds[i] in brain else kinds[i]
        for i in good
    ]
    names = [raw.ch_names[i] for i in good]
    source = _source(_as_samples(raw.get_data(good)), raw.info["sfreq"], names, units, subject)
    notes = [
        [float(note["onset"] - raw.first_time), float(note["duration"]), str(note["description"])]
        for note in raw.annotations
    ]
    start = raw.info["meas_date"]
    if start:
        start = start.replace(tzinfo=None) + timedelta(seconds=raw.first_time)
    return Recording.of(replace(source, start=start, layout={"annotations": notes}), subject)


def _as_samples(values: ArrayLike) -> np.ndarray:
    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)
        samples = np.atleast_2d(np.asarray(values))
    except ValueError:
        raise IctalError("The channels differ in length; give one array of numbers.") from None
    if samples.dtype.kind not in "iuf" or samples.ndim != 2 or not samples.size:
        raise IctalError(
            f"The array is {samples.dtype} of shape {samples.shape}; "
            "give real numbers shaped (channels, samples)."
        )
    if len(samples) > min(MAX_CHANNELS, max(samples.shape[1], 256)):
        raise IctalError(
            f"The array has shape {samples.shape}, which is {len(samples)} channels; "
            "give (channels, samples), by transposing it."
        )
    return samples


def _source(
    samples: np.ndarray, rate: float, names: Sequence[str] | None, units: list[str], name: str
) -> Source:
    rate, count = check_rate(rate), len(samples)
    names = [""] * count if names is None else [names] if isinstance(names, str) else names
    if len(names) != count:
        raise IctalError(f"There are {len(names)} names for {count} channels; give one for each.")
    checksum = 0
    for row in samples:
        checksum = zlib.crc32(np.ascontiguousarray(row).data, checksum)
    return plain_source(
        "memory",
        name,
        f"{samples.nbytes}:{checksum}",
        names=[str(each) for each in names],
        units=units,
        rate=rate,
        samples=samples.shape[1],
        dtype=samples.dtype,
        values=samples,
    )


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    if source.values is None:
        raise IctalError(
            f"The samples of {source.name} were an array in memory and were not kept; "
            "save them with ictal.ingest and run on the store."
        )
    for row, column in zip(out, columns, strict=True):
        row[:] = source.values[column, first : first + len(row)]
