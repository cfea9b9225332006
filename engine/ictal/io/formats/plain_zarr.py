"""A Zarr array that another program wrote, alone or in a group such as xarray's.

Zarr gives its fill value for a chunk that is not there, which would pass for a flat EEG. Here such
a chunk reads as NaN, so whole numbers are handed out as floats.
"""

from __future__ import annotations

import base64
import hashlib
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import zarr
from zarr.core.sync import sync
from zarr.storage import LocalStore

from ictal.errors import AccessDenied, IctalError, StorageFailure, warn
from ictal.io.array import Given, mark_missing
from ictal.io.formats import read_annotations
from ictal.io.locations import Location, without_secrets
from ictal.io.remote_files import location_of
from ictal.io.source import LazySamples, Source, damaged, unknown_stamp

__all__ = ["describe", "from_zarr", "read_annotations", "read_into", "stamp_now"]


def describe(location: Location, given: Given) -> Source:
    with _explained(location):
        node = zarr.open(location.zarr_store(read_only=True), mode="r", use_consolidated=False)
        group, inside = None, ""
        if isinstance(node, zarr.Group):
            group, inside = node, _signal_in(node, str(location))
            node = group[inside]
        elif location.parent.is_zarr():
            above = location.parent.zarr_store(read_only=True)
            group = zarr.open_group(above, mode="r", use_consolidated=False)
        source = _header(node, group, str(location), given)
    layout = source.layout | {"array": inside, "zarr_format": node.metadata.zarr_format}
    source = replace(
        source, format="plain_zarr", name=location.name, layout=layout, values=location
    )
    return replace(source, stamp=stamp_now(source))


def from_zarr(node: Any, given: Given, subject: str) -> Source:
    """An open array or group. Only a folder's can be found again, and seen to be unchanged."""
    if type(node.store) is LocalStore:
        return describe(Location(node.store.root / node.path).absolute(), given)
    name, group = "The Zarr array", None
    with _explained(name):
        if isinstance(node, zarr.Group):
            group, node = node, node[_signal_in(node, "The Zarr group")]
        elif node.path:
            with suppress(FileNotFoundError):
                group = zarr.open_group(node.store, path=node.path.rpartition("/")[0], mode="r")
        source = _header(node, group, name, given)
    subject = subject or source.layout.get("subject", "array")
    return replace(
        source,
        path=subject,
        name=subject,
        stamp=unknown_stamp(source.stamp, str(node.store_path)),
        values=_Samples(node, source.layout["time_axis"], subject),
    )


def stamp_now(source: Source) -> str:
    """The header's own, then that of every chunk's size and date: none of them is read."""
    header, files = source.stamp.partition(":")[0], {}
    with suppress(IctalError, AccessDenied):  # a web server cannot list them
        files = _array_of(source).stamps()
    if not files or not all(files.values()):
        return unknown_stamp(header, source.path)
    return f"{header}:{hashlib.sha256(repr(sorted(files.items())).encode()).hexdigest()[:16]}"


def read_into(source: Source, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
    location, layout = _array_of(source), source.layout
    with _explained(source.path):
        store = location.zarr_store(read_only=True)
        array = zarr.open_array(store, mode="r", zarr_format=layout["zarr_format"])
        _Samples(array, layout["time_axis"], source.path).read_into(columns, first, out)
    mark_missing(source, out)


def _array_of(source: Source) -> Location:
    location = location_of(source)
    return location / source.layout["array"] if source.layout["array"] else location


@contextmanager
def _explained(name: object) -> Iterator[None]:
    try:
        yield
    except (IctalError, StorageFailure):
        raise
    except FileNotFoundError:
        raise IctalError(
            f"{name} is no longer there; check the name, and that its drive is there."
        ) from None
    except Exception as error:  # each store and codec has errors of its own
        raise damaged(name, " ".join(without_secrets(str(error)).split()).rstrip(".")) from None


def _safe(array: Any, name: str) -> Any:
    """To unpickle a chunk would be to run whatever the file says."""
    codecs = (*array.filters, *array.compressors)
    if any("pickle" in repr(codec).lower() for codec in codecs):
        raise IctalError(
            f"{name} holds pickled objects, which ictal never loads; save its arrays again as "
            "numbers and text."
        )
    return array


# The header


def _dimensions(array: Any) -> list[str] | None:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return list(names) if names and all(names) else None


def _named_by(array: Any) -> list[str]:
    """The arrays that xarray would take for its coordinates."""
    return [*(_dimensions(array) or []), *str(array.attrs.get("coordinates", "")).split()]


def _signal_in(group: Any, name: str) -> str:
    from ictal.io.from_xarray import only_signal
    from ictal.io.xarrays import TIME_NAMES

    arrays = dict(group.arrays())
    labels = {*TIME_NAMES, *(key for each in arrays.values() for key in _named_by(each))}
    others = {key: each for key, each in arrays.items() if key not in labels or each.ndim > 1}
    return only_signal(others, name, "its_folder.zarr/{}")


def _header(array: Any, group: Any, name: str, given: Given) -> Source:
    import xarray as xr  # a worker that only reads samples does without it
    from xarray.backends.zarr import ZarrArrayWrapper
    from xarray.core.indexing import LazilyIndexedArray

    from ictal.io import from_xarray
    from ictal.io.xarrays import CHANNEL_NAMES, TIME_NAMES, time_dimension

    def variable(dims: Sequence[str], stored: Any, attrs: dict[str, Any]) -> xr.Variable:
        return xr.Variable(dims, LazilyIndexedArray(ZarrArrayWrapper(_safe(stored, name))), attrs)

    dims = _dimensions(array) or from_xarray.axis_names(array.shape)
    coords, known = {}, {*_named_by(array), *TIME_NAMES, *CHANNEL_NAMES, *from_xarray.UNIT_NAMES}
    if group is not None:
        beside = {key: group.get(key) for key in _named_by(array)}
        with suppress(OSError, NotImplementedError, AccessDenied):  # a web server cannot list them
            beside |= dict(group.arrays())
        for key, each in beside.items():
            if key in known and isinstance(each, zarr.Array) and each.ndim < 2:
                fitting = [d for d, n in zip(dims, array.shape, strict=True) if (n,) == each.shape]
                along = _dimensions(each) or fitting[-1:]
                if len(along) == each.ndim and set(along) <= set(dims):
                    coords[key] = variable(along, each, dict(each.attrs))
    attrs = dict(group.attrs if group is not None else {}) | _decoded_attributes(array)
    signal = xr.DataArray(variable(dims, array, attrs), xr.Coordinates(coords, indexes={}))
    source = from_xarray.with_room_for_nan(from_xarray.describe(signal, name, given))
    time_axis = signal.dims.index(time_dimension(signal))
    return replace(source, layout=source.layout | {"time_axis": time_axis})


def _decoded_attributes(array: Any) -> dict[str, Any]:
    """xarray keeps `_FillValue` as Zarr 2's own fill value, and in Zarr 3 packs a float as text."""
    attrs = dict(array.attrs)
    if isinstance(packed := attrs.get("_FillValue"), str) and packed.endswith("="):
        attrs["_FillValue"] = struct.unpack("<d", base64.b64decode(packed))[0]
    # 0 is also Zarr's default, and in a signal that is not scaled it is a sample like any other.
    if "_ARRAY_DIMENSIONS" in attrs and (
        array.fill_value or {"add_offset", "scale_factor"} & {*attrs}
    ):
        attrs.setdefault("_FillValue", array.fill_value)
    return attrs


# The samples


@dataclass(frozen=True, eq=False)
class _Samples(LazySamples):
    array: Any
    time_axis: int
    name: str

    def read_into(self, columns: Sequence[int], first: int, out: Sequence[Any]) -> None:
        array, stop = _safe(self.array, self.name), first + len(out[0])
        if stop > array.shape[self.time_axis]:
            raise IctalError(f"{self.name} is shorter than it was; open it again.")
        unbroken = range(columns[0], columns[0] + len(columns))
        rows = slice(unbroken.start, unbroken.stop) if [*unbroken] == [*columns] else [*columns]
        piece = array.oindex[self._ordered(rows, slice(first, stop))]
        piece = np.atleast_2d(piece if self.time_axis else piece.T)

        height, length = self._ordered(*array.chunks) if array.ndim == 2 else (1, *array.chunks)
        fill = array.fill_value or 0
        edges = np.r_[first, first // length * length + length : stop : length, stop] - first
        is_absent = cache(self._is_absent)
        for samples, stored, column in zip(out, piece, columns, strict=True):
            samples[:] = stored
            filled = np.logical_and.reduceat(stored == fill, edges[:-1])
            for number in np.flatnonzero(filled).tolist():
                if is_absent(column // height, first // length + number):
                    samples[edges[number] : edges[number + 1]] = np.nan
                    warn(
                        f"{self.name} lacks some chunks, which were lost, never written or all "
                        f"{fill:g}; their samples are missing signal, and are not scored."
                    )

    def _ordered(self, channels: Any, time: Any) -> tuple[Any, ...]:
        """As the array's own axes. Given those, it gives them back as channels and time."""
        if self.array.ndim == 1:
            return (time,)
        return (channels, time) if self.time_axis else (time, channels)

    def _is_absent(self, band: int, number: int) -> bool:
        array, chunk = self.array, self._ordered(band, number)
        if array.shards:  # it has no object of its own, but Zarr leaves out one that is all fill
            index = tuple(slice(i * n, i * n + n) for i, n in zip(chunk, array.chunks, strict=True))
            return bool((array[index] == array.fill_value).all())
        return not sync((array.store_path / array.metadata.encode_chunk_key(chunk)).exists())
