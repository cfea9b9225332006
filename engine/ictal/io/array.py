"""Any array, or an MNE Raw, as a Recording. This is also the reader of the format `memory`."""

from __future__ import annotations

import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ictal.errors import IctalError, StorageFailure
from ictal.io.formats import read_annotations, reader
from ictal.io.locations import without_secrets
from ictal.io.options import check_rate
from ictal.io.recording import Recording
from ictal.io.source import MAX_CHANNELS, LazySamples, Source, plain_source, renewed_stamp

__all__ = ["from_array", "from_lazy", "from_mne", "read_annotations", "read_into"]


class Given(NamedTuple):
    """What the user says about an array."""

    rate: float | None = None
    names: Sequence[str] | None = None
    unit: str = ""
    #: Whether the rate stands whatever the array says, as it has for `open` since release 0.1.0.
    insists: bool = False

    def channel_names(self, count: int) -> list[str]:
        """None at all, where none were given."""
        if self.names is None:
            return []
        names = [self.names] if isinstance(self.names, str) else self.names
        if len(names) != count:
            raise IctalError(
                f"There are {len(names)} names for {count} channels; give one for each."
            )
        return [str(name) for name in names]


def is_lazy(thing: object) -> bool:
    """Whether it is an array of Dask's, xarray's or Zarr's."""
    return (
        _is_one(thing, "dask.array", "Array")
        or _is_one(thing, "xarray", "DataArray", "Dataset")
        or _is_one(thing, "zarr", "Array", "Group")
    )


def is_pyabf(thing: object) -> bool:
    return _is_one(thing, "pyabf", "ABF")


def _is_one(thing: object, module: str, *kinds: str) -> bool:
    """Whoever has one has imported its module, which takes too long to do for every input."""
    return isinstance(thing, tuple(getattr(sys.modules.get(module), kind, ()) for kind in kinds))


def from_lazy(array: Any, given: Given, subject: str = "") -> Recording:
    """None of the samples is read, unless they are in memory already."""
    if _is_one(array, "xarray", "DataArray") and given.names is None and not given.unit:
        from ictal.io.to_xarray import recording_behind

        behind = recording_behind(array)
        if behind and given.rate in (None, behind.rate):
            return replace(renewed(behind), subject=subject or behind.subject)
    subject = subject or ("array" if given.insists else "")
    if _is_one(array, "zarr", "Array", "Group"):
        source = reader("plain_zarr").from_zarr(array, given, subject)
    else:
        from ictal.io.from_xarray import from_xarray

        source = from_xarray(array, given, subject)
    return as_recording(source, subject)


def as_recording(source: Source, subject: str = "") -> Recording:
    own = source.layout.get("subject") or source.name.removesuffix(".zarr")
    return Recording.of(source, subject or own)


def renewed(recording: Recording) -> Recording:
    """With its lazy arrays' stamps as they are now, since it may have been opened long ago."""
    parts = []
    for part in recording.parts:
        source = part.source
        if isinstance(source.values, LazySamples):
            stamp = renewed_stamp(source.stamp)
            part = part._replace(source=replace(source, stamp=stamp, values=source.values.afresh()))
        elif hasattr(reader(source.format), "stamp_now") and source.values:
            stamp = reader(source.format).stamp_now(source)
            part = part._replace(source=replace(source, stamp=stamp))
        parts.append(part)
    return recording if tuple(parts) == recording.parts else replace(recording, parts=tuple(parts))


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
    return plain_source(
        "memory",
        name,
        checksum(samples),
        names=Given(names=names).channel_names(count) or [""] * count,
        units=units,
        rate=rate,
        samples=samples.shape[1],
        dtype=samples.dtype,
        values=samples,
    )


def checksum(samples: np.ndarray) -> str:
    total = 0
    for row in samples:
        total = zlib.crc32(np.ascontiguousarray(row).data, total)
    return f"{samples.nbytes}:{total}"


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    if source.values is None:
        raise IctalError(
            f"{source.name}'s samples were an array, and were not kept; "
            "save them with ictal.ingest and run on the store."
        )
    if isinstance(source.values, LazySamples):
        with _explained(source):
            source.values.read_into(columns, first, out)
    else:
        for row, column in zip(out, columns, strict=True):
            row[:] = source.values[column, first : first + len(row)]
    mark_missing(source, out)


def mark_missing(source: Source, out: Sequence[Any]) -> None:
    for number, row in product(source.layout.get("missing", []), out):
        row[row == number] = np.nan


@contextmanager
def _explained(source: Source) -> Iterator[None]:
    """Reading runs the user's own code, whose fault is that one subject's."""
    try:
        yield
    except Exception as error:
        is_ours = isinstance(error, IctalError | StorageFailure)
        if is_ours or _is_one(error, "distributed", "Reschedule"):
            raise
        cause = " ".join(without_secrets(f"{type(error).__name__}: {error}").split()).rstrip(".")
        raise IctalError(
            f"The samples of {source.name} could not be read ({cause}); check that the array "
            "itself can be computed."
        ) from error
