"""NumPy's .npy files and raw interleaved samples, at a rate that the user gives."""

from __future__ import annotations

import threading
import warnings
from typing import Any

import numpy as np

from ictal.errors import IctalError, warn
from ictal.io.formats import PlainOptions, read_annotations
from ictal.io.formats.shared.records import read_into, record_layout
from ictal.io.remote_files import File, file_size, file_stamp, open_file
from ictal.io.source import (
    MAX_CHANNELS,
    Source,
    damaged,
    header_bytes,
    may_begin,
    plain_source,
    unfinished,
)

__all__ = ["describe", "read_annotations", "read_into"]

_RAW_TYPES = ("int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64")
_FILTERS = threading.Lock()  # threads that overlap in `catch_warnings` leave its filter in place


def describe(path: File, plain: PlainOptions) -> Source:
    stamp = file_stamp(path)
    layout, samples = _npy(path) if path.suffix.lower() == ".npy" else _raw(path, plain)
    return plain_source(
        "binary",
        path,
        f"{stamp}:{layout['encoding']}:{len(layout['counts'])}",
        names=[""] * len(layout["counts"]),
        rate=plain.sample_rate or 0.0,
        samples=samples,
        dtype=np.dtype(layout["encoding"]),
        layout=layout,
    )


def _npy(path: File) -> tuple[dict[str, Any], int]:
    """The longer axis is time."""
    with open_file(path) as file, _FILTERS, warnings.catch_warnings(action="ignore"):
        if may_begin(file.read(6), np.lib.format.MAGIC_PREFIX):
            header_bytes(file, int.from_bytes(header_bytes(file, 4)[2:], "little"))
        file.seek(0)
        try:
            if np.lib.format.read_magic(file) != (1, 0):  # later versions are for structures
                raise ValueError
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        except Exception:  # the header is Python source, whose parser has many errors
            raise damaged(path, "it is not a NumPy array of numbers") from None
        header = file.tell()
    if dtype.kind not in "iuf" or len(shape) not in (1, 2) or min(shape) < 1:
        raise damaged(path, f"it is {dtype} of shape {shape}, not numbers by channel and time")
    outer, inner = (*shape, 1)[:2][:: -1 if fortran else 1]
    channels, samples = sorted((outer, inner))
    held = (file_size(path) - header) // dtype.itemsize
    whole, is_interleaved = min(held // channels, samples), outer > inner or channels == 1
    # Where one channel follows another, a file that is cut short has lost whole channels.
    if channels > MAX_CHANNELS or whole < (1 if is_interleaved else samples):
        fault = damaged if channels > MAX_CHANNELS else unfinished
        raise fault(path, f"it does not hold a recording of the shape {shape} that it claims")
    if whole < samples:
        warn(f"{path} is cut short: {whole} of its {samples} samples are there, and are read.")
    return record_layout(header, dtype.str, [1 if is_interleaved else samples] * channels), whole


def _raw(path: File, plain: PlainOptions) -> tuple[dict[str, Any], int]:
    count = plain.channel_count
    if not isinstance(count, int) or not 0 < count <= MAX_CHANNELS:
        raise IctalError(f"{path} has no header; give --channel-count, from 1 to {MAX_CHANNELS}.")
    if plain.sample_type not in _RAW_TYPES:
        raise IctalError(f"{path} has no header; give --sample-type: {', '.join(_RAW_TYPES)}.")
    layout = record_layout(0, np.dtype(plain.sample_type).newbyteorder("<").str, [1] * count)
    samples, spare = divmod(file_size(path), layout["record_bytes"])
    if not samples:
        raise unfinished(path, "it holds no whole sample")
    if spare:
        warn(f"{path} ends in the middle of a sample; check --channel-count and --sample-type.")
    return layout, samples
