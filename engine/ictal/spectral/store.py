"""spectra.zarr: a group for each subject, which plain xarray opens."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ictal.intervals import Floats
from ictal.io.locations import Location, safe_names
from ictal.io.recording import Recording
from ictal.results.blocks import BlockArray, write_group
from ictal.results.stores import earlier_store, keep_only, write_series, write_texts
from ictal.spectral.method import Segmenting
from ictal.spectral.results import STORE_FORMAT
from ictal.study.strata import Stratum

_BLOCK_VALUES, _BLOCK_ROWS = 2**20, 256
_EPOCH = datetime(1970, 1, 1)
#: A spectrogram's most columns, and its rows' edges in Hz, as far as the bins allow.
_COLUMNS, _SHOWN_HZ = 720, np.geomspace(0.5, 200, 79)


class Store:
    """Its attribute `complete` is false from now until `finish`. Tasks fill the groups."""

    def __init__(self, location: Location, subjects: Sequence[str]) -> None:
        earlier_store(location, STORE_FORMAT)
        names = safe_names(subjects)
        self.location, self.groups = location, {s: location / name for s, name in names.items()}
        self._write(subjects, complete=False)
        keep_only(location, {"zarr.json", *names.values()})

    def finish(self, subjects: Collection[str]) -> None:
        for failed in self.groups.keys() - subjects:
            self.groups[failed].remove()
        self._write(subjects, complete=True)

    def _write(self, subjects: Collection[str], *, complete: bool) -> None:
        names = {subject: self.groups[subject].name for subject in subjects}
        write_group(self.location, STORE_FORMAT.stamp | {"complete": complete, "subjects": names})


class Spectrogram(NamedTuple):
    """A subject's rows, coarse enough to draw however long the study is."""

    density: np.ndarray  # (columns, channels, frequencies)
    times: Floats  # the edges of the columns
    hertz: Floats  # the edges of the frequencies


def squared(unit: str) -> str:
    return f"{unit}^2" if unit else ""


def ratio(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Means along the last axis. Where nothing was counted they are NaN, and never zero."""
    return sums / np.where(counts > 0, counts, np.nan)[..., None]


class SubjectStore:
    """One subject's group. Cells are added in order of time, and only a block of rows is held."""

    def __init__(self, group: Location, recording: Recording, grid: Segmenting, edges: Floats):
        """`edges` are those of its rows."""
        self._group, self._recording, self._grid, self._edges = group, recording, grid, edges
        units = {squared(channel.unit) for channel in recording.channels}
        self._units = f"{units.pop() or '1'}/Hz" if len(units) == 1 else "(channel's unit)^2/Hz"
        shape = len(edges) - 1, len(recording.names), len(grid.frequencies)
        rows = int(np.clip(_BLOCK_VALUES // (shape[1] * shape[2]), 1, min(shape[0], _BLOCK_ROWS)))
        self._density = BlockArray(group / "density", shape, rows)
        self._density.create(["time", "channel", "frequency"], units=self._units)
        self._written: set[int] = set()
        self._begin(0)

        bins = np.ceil(_SHOWN_HZ / grid.resolution - 1e-6).astype(int)
        self._bins = np.unique(bins[bins < shape[2]])
        self._column = math.ceil(shape[0] / _COLUMNS)  # rows in one
        coarse = math.ceil(shape[0] / self._column), shape[1]
        self._coarse = np.zeros((*coarse, len(self._bins) - 1)), np.zeros(coarse)

    def add(self, rows: np.ndarray, sums: np.ndarray, counts: np.ndarray) -> None:
        for row, own, count in zip(rows.tolist(), sums, counts, strict=True):
            block, at = divmod(row, self._density.block_rows)
            if block != self._block:
                self._flush()
                self._begin(block)
            self._sums[at] += own
            self._counts[at] += count
        coarse = np.add.reduceat(sums[..., : self._bins[-1]], self._bins[:-1], axis=-1)
        np.add.at(self._coarse[0], rows // self._column, coarse / np.diff(self._bins))
        np.add.at(self._coarse[1], rows // self._column, counts)

    def _begin(self, block: int) -> None:
        shape = self._density.block_shape
        self._block, self._sums, self._counts = block, np.zeros(shape), np.zeros(shape[:2])

    def _flush(self) -> None:
        if self._counts.any():
            self._density.write(self._block, "", ratio(self._sums, self._counts))
            self._written.add(self._block)

    def finish(self, seconds: np.ndarray, strata: Sequence[Stratum], means: np.ndarray) -> None:
        """`seconds` is (rows, channels), and `means` (strata, channels, bins)."""
        self._flush()
        self._density.keep_only(self._written)
        group, recording, grid, time = self._group, self._recording, self._grid, self._edges[:-1]
        _write(group / "seconds_used", seconds, ["time", "channel"], units="s")
        series = {"time": ("time", time, "s"), "frequency": ("frequency", grid.frequencies, "Hz")}
        if recording.start:
            clock = [(recording.clock_at(t) - _EPOCH).total_seconds() for t in time.tolist()]
            series["start_time"] = "time", np.round(clock), "seconds since 1970-01-01"
        for name, (dimension, values, units) in series.items():
            write_series(group / name, dimension, len(values), values.__getitem__, units=units)
        texts = {"channel": recording.names, "unit": [each.unit for each in recording.channels]}
        for name, own in texts.items():
            write_texts(group / name, "channel", own)
        names = {"zarr.json", "density", "seconds_used", "report", *series, *texts}
        if strata:
            by = {n: [*dict.fromkeys(getattr(s, n) for s in strata)] for n in ("period", "phase")}
            means = means.reshape(*map(len, by.values()), *means.shape[1:])
            _write(group / "mean_density", means, [*by, "channel", "frequency"], units=self._units)
            for name, own in by.items():
                write_texts(group / name, name, own)
            names |= {"mean_density", *by}
        keep_only(group, names)
        facts = {
            "subject": recording.subject,
            "group": recording.group,
            "start": recording.start and recording.start.isoformat(),
            "sample_rate": grid.rate,
            "segment_samples": grid.length,
            "coordinates": "unit start_time" if recording.start else "unit",
        }
        write_group(group, facts)

    def for_report(self, around_seizures: np.ndarray) -> None:
        """`around_seizures` is (lags, channels)."""
        group, edges = self._group / "report", self._edges
        _write(group / "spectrogram", ratio(*self._coarse), ["column", "channel", "band"])
        _write(group / "around_seizures", around_seizures, ["lag", "channel"])
        times = np.append(edges[: -1 : self._column], edges[-1])
        hertz = (self._bins - 0.5) * self._grid.resolution
        write_group(group, {"times": times.tolist(), "hertz": hertz.tolist()})


def _write(location: Location, values: np.ndarray, dimensions: list[str], **units: str) -> None:
    BlockArray(location, values.shape, len(values)).create(dimensions, **units).write(0, "", values)


def read_array(location: Location) -> np.ndarray:
    """One of a group's arrays that is a single block."""
    return BlockArray.open(location).read(0)


def read_spectrogram(group: Location) -> Spectrogram:
    edges = (group / "report/zarr.json").read_json()["attributes"]
    density = read_array(group / "report/spectrogram")
    return Spectrogram(density, np.array(edges["times"]), np.array(edges["hertz"]))
