"""The parts of a method's Zarr store that plain xarray opens, besides its blocks."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from typing import Any

import numpy as np
from numcodecs import VLenUTF8

from ictal.errors import IctalError
from ictal.io.locations import Location
from ictal.results.blocks import BlockArray, read_group
from ictal.results.declaration import StoredFormat

_SERIES_ROWS = 2**18


def earlier_store(location: Location, kind: StoredFormat) -> dict[str, Any]:
    """The attributes of the store that a run is about to change, which must be one of its kind."""
    earlier = read_group(location) or {}
    if earlier.get("format") == kind.stamp["format"]:
        kind.check(location, earlier)
    elif earlier or location.children():
        raise IctalError(f"{location} was not written by ictal; move it, or choose another folder.")
    return earlier


def keep_only(folder: Location, names: Container[str]) -> None:
    """So that nothing piles up from earlier runs on other inputs."""
    for child in folder.children():
        if child.name not in names:
            child.remove()


def write_series(
    location: Location,
    dimension: str,
    length: int,
    values: Callable[[slice], np.ndarray],
    **attributes: str,
) -> None:
    """A whole one-dimensional array; one that is named after its dimension is a coordinate."""
    rows = min(length, _SERIES_ROWS)
    array = BlockArray(location, (length,), rows, values(slice(0, 1)).dtype.name)
    for block in range(array.create([dimension], **attributes).blocks):
        array.write(block, "", values(slice(block * rows, (block + 1) * rows)))


def write_texts(location: Location, dimension: str, texts: Sequence[str]) -> None:
    """As `write_series`, for names."""
    encodable = [text.encode(errors="backslashreplace").decode() for text in texts]
    (location / "c/0").write_bytes(bytes(VLenUTF8().encode(np.array(encodable, object))))
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [len(texts)],
        "data_type": "string",
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [len(texts)]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": "",
        "codecs": [{"name": "vlen-utf8", "configuration": {}}],
        "dimension_names": [dimension],
    }
    (location / "zarr.json").write_json(metadata)
