"""A DataArray, a Dataset or a Dask array as one file's header, with samples read on demand."""

from __future__ import annotations

import hashlib
import mmap
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ictal.errors import IctalError, listed, warn
from ictal.io.array import Given, checksum
from ictal.io.source import (
    MAX_CHANNELS,
    LazySamples,
    Source,
    check_limits,
    decode,
    on_host,
    plain_source,
    unknown_stamp,
)
from ictal.io.xarrays import (
    CHANNEL_NAMES,
    SAME_RATE,
    UNBROKEN,
    Timing,
    attribute,
    time_dimension,
    timing,
)

UNIT_NAMES = ("units", "unit", "channel_units", "physical_dimension")
_FEW = 256  # values, which are no signal when they lie beside a longer array


def from_xarray(array: Any, given: Given, subject: str) -> Source:
    name = "The DataArray"
    if isinstance(array, xr.Dataset):
        signal = array[only_signal(array.data_vars, "The Dataset", "dataset[{!r}]")]
        array = signal.assign_attrs(array.attrs | signal.attrs)
    elif not isinstance(array, xr.DataArray):
        name = "The Dask array"
        if np.isnan(array.shape).any():
            array = array.copy().compute_chunk_sizes()
        array = xr.DataArray(array, dims=axis_names(array.shape))
    source, time = describe(array, name, given), time_dimension(array)
    values: Any
    if array.chunks is not None:
        from ictal.io.dask_samples import DaskSamples

        values = DaskSamples.of(array.data, array.dims.index(time))
        stamp = unknown_stamp(source.stamp, array.data.name)
        if np.ma.isMaskedArray(array.data._meta):
            source = with_room_for_nan(source)
    elif _is_loaded(array.variable):
        values = np.atleast_2d(array.variable.transpose(..., time).data)
        # Without a start, gaps or a scale it is only its numbers, and is known as NumPy's would be.
        is_scaled = source.layout["missing"] or source.offset.any() or (source.gain != 1).any()
        is_more = source.start or len(source.stretches) > 1 or is_scaled
        stamp = checksum(values) + (f":{source.stamp}" if is_more else "")
    else:
        values = _Unloaded(array.variable, time)
        stamp = unknown_stamp(source.stamp, array.encoding.get("source"), array.name)
    subject = subject or source.layout.get("subject", "array")
    return replace(source, path=subject, name=subject, stamp=stamp, values=values)


def axis_names(shape: Sequence[int]) -> list[str]:
    """For an array whose axes have no names: the longest is time."""
    longest = max(range(len(shape)), key=lambda axis: (shape[axis], axis), default=None)
    return ["time" if axis == longest else f"axis{axis}" for axis in range(len(shape))]


def only_signal(arrays: Mapping[Any, Any], holder: str, spelling: str) -> Any:
    """The name of the one array of samples. Short ones describe it, as gains do."""
    shapes = {key: each.shape for key, each in arrays.items() if each.ndim and _is_real(each.dtype)}
    top = max(shapes.values(), key=max, default=(0,))
    short = min(max(top) - 1, max(min(top) if len(top) > 1 else 0, _FEW))
    longest = sorted((key for key in shapes if max(shapes[key]) > short), key=str)
    if len(longest) != 1:
        found = f"several signals ({listed(map(str, longest))})" if longest else "no signal itself"
        example = spelling.format(longest[0] if longest else "eeg")
        raise IctalError(f"{holder} holds {found}; name one, as in {example}.")
    return longest[0]


def describe(array: Any, name: str, given: Given) -> Source:
    """From its coordinates and attributes alone. Its stamp stands for those, not for samples."""
    if not _is_real(array.dtype) or array.ndim not in (1, 2) or not array.size:
        raise IctalError(
            f"{name} is {array.dtype} of shape {array.shape}; give numbers by channel and time."
        )
    time = time_dimension(array)
    length, count = array.sizes[time], array.size // array.sizes[time]
    if count > min(MAX_CHANNELS, max(length, 256)):
        raise IctalError(
            f"{name} would be {count} channels of {length} samples; name its time dimension 'time'."
        )
    rate, start, stretches = _timing(array, name, given)
    if not (rate := given.rate or rate):
        raise IctalError(f"{name} does not state its rate; give --sample-rate in Hz.")
    firsts, missed = stretches.T
    source = plain_source(
        "memory",
        name,
        "",
        names=given.channel_names(count) or _names(array, time, count, name),
        units=[given.unit] * count if given.unit else _units(array, time, count),
        rate=rate,
        samples=length,
        dtype=array.dtype,
    )
    gain, offset = (_scale(array, key, count, name) for key in ("scale_factor", "add_offset"))
    missing, subject = _missing(array, name), array.attrs.get("subject")
    source = replace(
        with_room_for_nan(source) if missing else source,
        start=start,
        gain=source.gain if gain is None else gain,
        offset=source.offset if offset is None else offset,
        stretches=np.stack([firsts + missed, np.diff(firsts, append=length)], axis=1) / rate,
        layout={"missing": missing} | ({"subject": str(subject)} if subject else {}),
        resolution=1e-3 if start and start.microsecond else 1.0,
    )
    numbers = np.r_[source.gain, source.offset, source.stretches.ravel(), missing]
    facts = numbers.tobytes() + f"{array.dtype} {array.dims.index(time)} {start}".encode()
    return check_limits(replace(source, stamp=hashlib.sha256(facts).hexdigest()[:16]))


def _timing(array: Any, name: str, given: Given) -> Timing:
    """What the array says. A rate that the user insists on stands, with a warning."""
    try:
        found = timing(array, name, given.rate)
    except IctalError as error:
        if not given.insists:
            raise
        cause = str(error).partition("; ")[0]
        warn(f"{cause}, so it is read as unbroken at {given.rate:.9g} Hz, with no start.")
        return Timing(given.rate, None, UNBROKEN)
    if found.rate and given.rate and abs(found.rate / given.rate - 1) > SAME_RATE:
        cause = f"{name} states its own rate ({found.rate:.9g} Hz)"
        if not given.insists:
            raise IctalError(
                f"{cause}, so --sample-rate {given.rate:.9g} does not apply to it; leave that out, "
                "as it does not resample, or correct the array's times or attributes."
            )
        warn(f"{cause}, but is read at --sample-rate {given.rate:.9g}, which does not resample.")
    return found


def with_room_for_nan(source: Source) -> Source:
    return replace(source, dtype=np.result_type(source.dtype, np.float32).name)


def _is_real(dtype: Any) -> bool:
    return dtype.kind in "iuf"


def _channel_coordinates(array: Any, time: Hashable) -> dict[str, Any]:
    """One channel that was selected keeps them as single values."""
    return {str(key): each for key, each in array.coords.variables.items() if time not in each.dims}


def _texts(values: Any) -> list[str]:
    return [decode(v) if isinstance(v, bytes) else str(v) for v in np.ravel(values).tolist()]


def _names(array: Any, time: Hashable, count: int, name: str) -> list[str]:
    coords = _channel_coordinates(array, time)
    likely = [*(str(dim) for dim in array.dims if dim != time), *CHANNEL_NAMES]
    places = [attribute(each, [key]) for each in (coords, array.attrs) for key in likely]
    found = [np.asarray(each) for each in places if each is not None]
    words = [each for each in found if each.dtype.kind in "OSTU"]
    numbers = [attribute(coords, likely)] if attribute(coords, likely) is not None else []
    # Numbers that only count the channels from 0 would change what --channels 1 means.
    numbers = [each for each in numbers if not np.array_equal(each, np.arange(count))]
    for each in [*words, *numbers]:
        if each.size == count:
            return _texts(each)
    if words:
        warn(f"{name} has {words[0].size} names for {count} channels, so they are not used.")
    return [""] * count


def _units(array: Any, time: Hashable, count: int) -> list[str]:
    """One unit for all is usually an attribute, and that is what people correct."""
    places = array.attrs, _channel_coordinates(array, time)
    found = [_texts(u) for each in places if (u := attribute(each, UNIT_NAMES)) is not None]
    fitting = [units * (count // len(units)) for units in found if len(units) in (1, count)]
    return max(fitting, key=lambda units: len(set(units)), default=[""] * count)


def _scale(array: Any, key: str, count: int, name: str) -> np.ndarray | None:
    """xarray moves these out of `attrs` once it has applied them."""
    if array.attrs.get(key) is None:
        return None
    try:
        return np.broadcast_to(np.asarray(array.attrs[key], np.float64).ravel(), count).copy()
    except (TypeError, ValueError):
        raise IctalError(
            f"{name} has the {key} {array.attrs[key]!r}; give one number, or one a channel."
        ) from None


def _missing(array: Any, name: str) -> list[float]:
    """The stored numbers that stand for no sample."""
    stated = [array.attrs.get(key) for key in ("_FillValue", "missing_value")]
    try:
        numbers = np.array([n for each in stated if each is not None for n in np.ravel(each)], "f8")
    except (TypeError, ValueError):
        raise IctalError(f"{name} has a fill value that is not a number; correct it.") from None
    with np.errstate(over="ignore"):
        stored = numbers.astype(array.dtype) if array.dtype.kind == "f" else numbers
    return [float(number) for number in stored if np.isfinite(number)]


def _is_loaded(variable: Any) -> bool:
    values = variable._data  # `data` would load it
    if not variable._in_memory or hasattr(values, "__cuda_array_interface__"):
        return False
    while isinstance(values, np.ndarray):
        values = values.base
    return not isinstance(values, mmap.mmap)


@dataclass(frozen=True, eq=False)
class _Unloaded(LazySamples):
    """Still in its file, or on a GPU."""

    variable: Any
    time: Hashable

    def read_into(self, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
        top, within = min(columns), slice(first, first + len(out[0]))
        index = dict.fromkeys(self.variable.dims, slice(top, max(columns) + 1))
        piece = on_host(self.variable.isel(index | {self.time: within}).data)
        piece = np.atleast_2d(piece if self.variable.dims[-1] == self.time else piece.T)
        for row, column in zip(out, columns, strict=True):
            row[:] = piece[column - top]
