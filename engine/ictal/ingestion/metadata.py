"""The store's groups and small arrays, which let plain zarr and xarray make sense of it."""

from __future__ import annotations

from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from ictal.ingestion.packing import PackedArray
from ictal.io.formats.store import COMPRESSOR, FILES, KIND, LEVEL, STORE_FORMAT
from ictal.io.locations import Location, safe_name
from ictal.io.recording import Recording
from ictal.results.blocks import write_group
from ictal.version import format_stamp


def write_root(store: Location, subjects: list[str], status: str, left_out: list[str]) -> None:
    about = format_stamp(KIND, STORE_FORMAT)
    write_group(store, about | {"status": status, "subjects": subjects, "left_out": left_out})


def write_subject(store: Location, stored: Recording) -> None:
    folder, start = store / safe_name(stored.subject), stored.start and stored.start.isoformat()
    write_group(folder, {"subject": stored.subject, "group": stored.group, "start": start})
    write_group(folder / FILES, {"recording": stored.to_dict()})


def write_arrays(store: Location, array: PackedArray) -> None:
    """Everything in a rate's group but the shards."""
    recording, geometry = array.recording, array.geometry
    # Built in memory, so that each file reaches the store whole, with errors that name it.
    files: dict[str, Any] = {}
    group = zarr.create_group(files, attributes={"rate": recording.rate})
    group.create_array(
        "samples",
        shape=array.shape,
        dtype=geometry.dtype,
        chunks=(1, geometry.chunk),
        shards=(geometry.rows, geometry.length),
        compressors=[
            BloscCodec(cname=COMPRESSOR, clevel=LEVEL, shuffle="bitshuffle"),
            Crc32cCodec(),
        ],
        dimension_names=("channel", "sample"),
    )
    for name, (dimensions, values) in _tables(array).items():
        group.create_array(
            name,
            data=values,
            chunks=tuple(max(size, 1) for size in values.shape),
            dimension_names=dimensions,
            config={"write_empty_chunks": True},
        )
    for name, content in files.items():
        (array.group(store) / name).write_bytes(content.to_bytes())


def _tables(array: PackedArray) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
    recording = array.recording
    runs = np.concatenate([np.empty((0, 3), np.int64), *(file.runs for file in array.files)])
    lengths = runs[:, 1] - runs[:, 0]
    scales = np.array([recording.scale(file.part) for file in array.files])
    scales = scales.reshape(-1, 2, array.shape[0]).repeat([len(f.runs) for f in array.files], 0)
    text = np.dtypes.StringDType()
    return {
        "channel": (("channel",), np.array(recording.names, text)),
        "unit": (("channel",), np.array([channel.unit for channel in recording.channels], text)),
        "start": (("stretch",), runs[:, 0] / recording.rate),
        "first": (("stretch",), np.cumsum(lengths) - lengths),
        "length": (("stretch",), lengths),
        "gain": (("channel", "stretch"), scales[:, 0].T),
        "offset": (("channel", "stretch"), scales[:, 1].T),
    }
