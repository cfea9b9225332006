"""A Recording as a DataArray on Dask, behind `Recording.to_xarray`."""

from __future__ import annotations

import hashlib
import operator
from collections.abc import Callable
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
from dask.blockwise import BlockwiseDep, blockwise
from dask.highlevelgraph import HighLevelGraph

from ictal.errors import public
from ictal.intervals import to_samples
from ictal.io.recording import Recording
from ictal.io.time_index import TimeIndex

_CHUNK_SAMPLES = 2**22  # over all channels


class _Reads(BlockwiseDep):
    """Each chunk's read, with only its own files. It is made when Dask asks for that chunk."""

    produces_tasks = False

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.count = int(to_samples(recording.duration, recording.rate))
        self.length = max(_CHUNK_SAMPLES // len(recording.channels), 1)
        self.numblocks = (1, -(-self.count // self.length))

    def __getitem__(self, index: tuple[int, ...]) -> Callable[[], np.ndarray]:
        first, rate = index[1] * self.length, self.recording.rate
        stop = min(first + self.length, self.count)
        return partial(_read, self.recording.between(first / rate, stop / rate), first, stop)

    def __dask_tokenize__(self) -> str:
        """Files of two animals may agree in name, size and date, so their places count too."""
        recording = self.recording
        paths = [part.source.path for part in recording.parts]
        facts = recording.identity(0, recording.duration), paths, self.count
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]


@public  # a user's own Dask calls it
def _read(recording: Recording, first: int, stop: int) -> np.ndarray:
    return recording.read_samples(first, stop)


def to_xarray(recording: Recording) -> xr.DataArray:
    reads = _Reads(recording)
    name, whole = f"recording-{reads.__dask_tokenize__()}", reads.numblocks[1] - 1
    layer = blockwise(operator.call, name, "ct", reads, "ct", numblocks={})
    lengths = (reads.length,) * whole + (reads.count - whole * reads.length,)
    samples = da.Array(
        HighLevelGraph.from_collections(name, layer),
        name,
        ((len(recording.channels),), lengths),
        meta=np.empty((0, 0), np.float32),
    )
    units = np.array([channel.unit for channel in recording.channels], object)
    times = TimeIndex.of(recording.start, recording.rate, reads.count)
    coords = xr.Coordinates.from_xindex(times)
    if recording.start is None:
        coords["time"].attrs["units"] = "s"
    attrs = {
        "sample_rate": recording.rate,
        "subject": recording.subject,
        "group": recording.group,
        "start": recording.start and recording.start.isoformat(),
        "units": len(set(units)) == 1 and units[0],
    }
    return xr.DataArray(
        samples,
        coords.assign(channel=np.array(recording.names, object), unit=("channel", units)),
        ("channel", "time"),
        "signal",
        {key: value for key, value in attrs.items() if value},
    )


def recording_behind(array: xr.DataArray) -> Recording | None:
    """The Recording that a DataArray was made from, if its samples and labels are untouched."""
    if array.chunks is None:
        return None
    layer = array.data.dask.layers.get(array.data.name)
    for reads in getattr(layer, "io_deps", {}).values():
        if isinstance(reads, _Reads):
            made = to_xarray(reads.recording)
            times, own = array.xindexes.get("time"), made.xindexes["time"]
            if (
                (array.data.name, array.dims) == (made.data.name, made.dims)
                and repr(array.attrs) == repr(made.attrs)
                and times is not None
                and own.equals(times)
                and all(array.coords.get(key) is not None for key in ("channel", "unit"))
                and array["channel"].equals(made["channel"])
            ):
                return reads.recording
    return None
