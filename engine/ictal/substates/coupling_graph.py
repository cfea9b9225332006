"""`ictal.coupling`: phase–amplitude coupling in sliding windows, and over each whole recording.

channel (mains, arrays) ─> spans (compute and write blocks) ─> channel's rows ─> subject
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ictal.errors import counted, public, warn
from ictal.execution.tasks import Task
from ictal.intervals import Floats, Intervals
from ictal.io.channels import ChannelChoice
from ictal.io.discovery import Inputs
from ictal.io.locations import Location, PathLike
from ictal.io.options import parse_mains, picked
from ictal.results.blocks import BlockArray, block_key, kept
from ictal.results.protocol import with_protocol
from ictal.results.stores import earlier_store, write_series
from ictal.run import Run, RunOptions
from ictal.substates.chance import above_chance, chance_index
from ictal.substates.empty_bands import band_names, mostly_empty
from ictal.substates.method import Evidence, comodulogram, spread_excerpts
from ictal.substates.options import Frequencies, Grid, Surrogates
from ictal.substates.parameters import DEFINITION, SIGNAL, SURROGATES
from ictal.substates.peaks import ABOVE, UNMEASURED, UNTESTED, peak
from ictal.substates.report import coupling_methods, draw_coupling
from ictal.substates.results import (
    COMODULOGRAM,
    COUPLING_FORMAT,
    COUPLING_STORE,
    PEAKS,
    ChannelCoupling,
    TraceStore,
    describe_group,
    joined,
    named,
)
from ictal.substates.trace import COUPLING, FieldTrace, SlidingWindows, each_channel, open_traces
from ictal_kernels.backends import Backend
from ictal_kernels.coupling import BINS

Part = TypeVar("Part")
_BLOCK_SECONDS = 1800
_BLOCK_VALUES = 2**21
_SPAN_BLOCKS = 256  # at most; a task then costs a cluster's scheduler nothing for each hour
_COURSE_COLUMNS = 900


@public
@with_protocol
def coupling(
    inputs: Inputs,
    output: PathLike,
    *,
    window: float = SIGNAL.window,
    step: float | None = None,
    phase_hz: Frequencies = SIGNAL.phases,
    amplitude_hz: Frequencies = SIGNAL.amplitudes,
    mains: str | int = "auto",
    surrogates: int = SURROGATES.count,
    surrogate_method: str = "shift",
    seed: int = 0,
    report: bool = True,
    channels: ChannelChoice | None = None,
    subjects: PathLike | pd.DataFrame | None = None,
    subject_pattern: str | None = None,
    start_pattern: str | None = None,
    time_zone: str | None = None,
    overlap: str = "refuse",
    sample_rate: float | None = None,
    channel_count: int | None = None,
    sample_type: str | None = None,
    device: str = "auto",
    backend: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
    overwrite: bool = False,
    protocol: PathLike | None = None,
) -> pd.DataFrame:
    """Measure phase–amplitude coupling in sliding windows, and over each whole recording.

    Every window's modulation index goes to ``coupling.zarr``, beside the ``chance`` level of so
    short a window, and each channel's peak with its evidence to ``peaks.csv``. A run that was
    stopped goes on from where it was. For an array, see `ictal.kernels.coupling`.

    Parameters
    ----------
    inputs : path, Recording or list of them
        Recordings, folders of them, or stores.
    output : path
        The folder for the results.
    window : float, default 2
        Each window's length in seconds, from one cycle of the lowest phase to 600.
    step : float, optional
        Seconds from one window to the next. By default they do not overlap; 0.1 is the paper's.
    phase_hz : array_like or str, default "1:12:1"
        The slow frequencies, as numbers or as "FIRST:LAST:STEP".
    amplitude_hz : array_like or str, default "30:250:5"
        The fast frequencies, likewise. Those above 0.45 of the rate are left out with a warning.
    mains : {"auto", "none", 50, 60}, default "auto"
        The hum to remove first. "auto" looks for it in each channel.
    surrogates : int, default 200
        How many to draw for the z-scores: 20 or more, or 0 for none.
    surrogate_method : {"shift", "shuffle"}, default "shift"
        Circular shifts, or the paper's 10 ms blocks of phase.
    seed : int, default 0
        Decides the surrogates.
    report : bool, default True
        Write the figures and ``report.html``.
    channels, subjects, subject_pattern, sample_rate, channel_count, sample_type : optional
        Which channels to use, whose each file is, and how to read it. See `ictal.open`.
    start_pattern, time_zone, overlap : optional
        How the files are put on one clock. See `ictal.open`.
    device, backend, workers, scheduler, quiet, overwrite : optional
        Where to compute, and whether to show progress or replace other results. See `ictal.score`.
    protocol : path, optional
        A TOML file of options, such as a run's own ``protocol.toml``. Keywords override it.

    Returns
    -------
    pandas.DataFrame
        ``comodulogram.csv``: ``mi`` and ``z`` for each subject, channel and pair of frequencies.
        Both are NaN where a band holds no signal.

    Raises
    ------
    PartialFailure
        If some inputs could not be used. Its ``result`` has the others' rows.

    Notes
    -----
    The wavelet is the complex Morlet `cmor3-1`, and phase 0 is the peak. With P the mean amplitude
    in each of 18 phase bins, scaled to sum to 1, the index is 1 + Σ P ln P / ln 18. A whole
    recording's is from the bins of all its samples, and is not the mean of its windows'. Its `z`
    is from up to ten excerpts of 30 s.

    Rates above 1,250 Hz are decimated first. A window that touches missing samples, or one value
    held for 0.4 s, is NaN. So is a band with under 10⁻⁶ of the power, beyond a steep fall in the
    spectrum. An unbroken stretch must hold the slowest wavelet, which is 6.1 s at 1 Hz.

    `peaks.csv` has a pair for each channel, with its `p_corrected` and a `verdict`:

    - `above chance`: it is the highest pair with p < 0.05.
    - `within chance`: no pair has that, and it is the highest of all.
    - `untested`: there were no shifted surrogates, or no stretch was long enough for them.
    - `not measured`: the channel is flat or missing, or all its bands are empty.

    `coupling.zarr` has a group for each channel, which opens with
    `xarray.open_zarr(path, group="slice01/LFP", consolidated=False)`. It holds `mi` (`time` ×
    `phase_hz` × `amplitude_hz`), `chance` (the mean `mi` of Gaussian noise) and `totals` (each
    block's summed amplitudes by phase bin, then the bin's count). `time` is a window's centre, in
    seconds from the subject's start. The store's attribute `traces` gives each group's `path`,
    and `complete` is false until the run ends.

    Examples
    --------
    >>> import ictal
    >>> truth = ictal.simulate(
    ...     "slice", kind="slice-states", animals=1, hours=0.1, channels=1, rate=600, quiet=True
    ... )
    >>> table = ictal.coupling(
    ...     "slice", "coupling", phase_hz=[2, 4, 8], amplitude_hz="40:160:40", surrogates=0,
    ...     report=False, quiet=True,
    ... )
    >>> float(table.loc[table["mi"].idxmax(), "phase_hz"])
    4.0
    """
    options = picked(RunOptions, locals())
    grid, mains = Grid.of(phase_hz, amplitude_hz, window, step), parse_mains(mains)
    test = Surrogates.of(surrogates, surrogate_method, seed)
    parameters = asdict(grid) | {"mains": mains} | test.parameters
    with Run("coupling", inputs, output, parameters, options, workload=COUPLING) as run:
        traces = open_traces(run, grid)
        earlier_store(run.location / COUPLING_STORE, COUPLING_FORMAT)
        store = TraceStore(
            run.store(COUPLING_STORE), COUPLING_FORMAT, traces, definition=DEFINITION
        )
        arrays = {t: CouplingArrays.of(t, grid, store.group(t)) for t in traces}
        size = run.executor.batch_size(sum(a.mi.blocks for a in arrays.values()), _SPAN_BLOCKS)

        def graph(trace: FieldTrace, folder: Location) -> Task:
            begun = Task(_begin, (arrays[trace], mains))
            cut = arrays[trace].windows.spans(2 ** int(math.log2(size)))  # see `_pairwise`
            spans = [Task(_span, numbers, begun, seconds=seconds) for numbers, seconds in cut]
            return Task(_channel, (test, folder / "z"), begun, *spans)

        found: dict[FieldTrace, ChannelCoupling] = each_channel(run, store, graph, "Coupling")
        store.finish(found)
        if blocks := sum(each.kept for each in found.values()):
            run.executor.say(f"Kept {counted(blocks, 'finished block')} from an earlier run.")
        table = _write(run, grid, test, found, figures=report)
    return run.end(table, report=report)


def _write(
    run: Run,
    grid: Grid,
    test: Surrogates,
    found: dict[FieldTrace, ChannelCoupling],
    *,
    figures: bool,
) -> pd.DataFrame:
    """Every table and figure. Returns comodulogram.csv."""
    table = joined([each.rows for each in found.values()]).drop(columns="p_corrected")
    peaks = {
        trace: trace.names | {"hours_measured": round(each.seconds / 3600, 4)} | peak(each.rows)
        for trace, each in found.items()
    }
    run.write_tables({COMODULOGRAM: table, PEAKS: pd.DataFrame(list(peaks.values()))})
    measured = {trace: each for trace, each in found.items() if each.seconds}
    hours = sum(each.seconds for each in measured.values()) / 3600
    run.summary |= {"channels": len(measured), "hours_measured": round(hours, 4)}
    verdicts = Counter(row["verdict"] for row in peaks.values())
    if verdicts[UNTESTED] < len(measured):
        run.summary["channels_above_chance"] = verdicts[ABOVE]
    for name, verdict in (("channels_untested", UNTESTED), ("channels_not_measured", UNMEASURED)):
        run.summary |= {name: verdicts[verdict]} if verdicts[verdict] else {}
    run.methods = coupling_methods(grid, test, measured)
    if figures:
        draw_coupling(run, measured, peaks, run.parameters)
    return table


@dataclass(frozen=True, eq=False)
class CouplingArrays:
    """One trace's part of coupling.zarr."""

    trace: FieldTrace
    grid: Grid
    windows: SlidingWindows
    group: Location

    @classmethod
    def of(cls, trace: FieldTrace, grid: Grid, group: Location) -> CouplingArrays:
        cells = len(trace.plan.phases) * len(trace.plan.amplitudes)
        rows = max(1, min(round(_BLOCK_SECONDS / grid.step), _BLOCK_VALUES // cells))
        windows = SlidingWindows(trace.segments, trace.rate, grid.window, grid.step, rows)
        return cls(trace, grid, windows, group)

    @property
    def mi(self) -> BlockArray:
        shape = self.windows.count, len(self.trace.plan.phases), len(self.trace.plan.amplitudes)
        return BlockArray(self.group / "mi", shape, self.windows.rows)

    @property
    def totals(self) -> BlockArray:
        _, phases, amplitudes = self.mi.shape
        shape = len(self.windows.blocks), phases, BINS, amplitudes + 1
        return BlockArray(self.group / "totals", shape, 1, "float64")

    @cached_property
    def chance(self) -> np.ndarray:
        return chance_index(self.trace.plan, self.grid.window)

    @property
    def course_edges(self) -> Floats:
        duration = self.trace.recording.duration
        columns = max(1, min(_COURSE_COLUMNS, math.floor(duration / self.grid.step / 2)))
        return np.linspace(0, duration, columns + 1)


class _Sums(NamedTuple):
    """What the table and the figure need of some blocks. Its size does not grow with them."""

    totals: np.ndarray
    course: np.ndarray  # (columns, 3, phases): the windows' summed indices, noise's, and how many
    usable: Intervals  # roughly, the sample numbers that have windows with an index
    kept: int
    filled: np.ndarray  # (phases, amplitudes): the windows that have an index
    measured: int  # the windows that touch no dropout


def _begin(item: tuple[CouplingArrays, str | int], _: Backend) -> CouplingArrays:
    """Make the arrays. The trace reaches its other tasks from here, so it is sent only once."""
    arrays, mains = item
    trace, group, windows = arrays.trace.notched(mains), arrays.group, arrays.windows
    describe_group(group, trace, arrays.grid.window, arrays.grid.step)
    arrays.mi.create(["time", "phase_hz", "amplitude_hz"])
    arrays.totals.create(["block", "phase_hz", "bin", "total"])
    chance = BlockArray(group / "chance", arrays.chance.shape, len(arrays.chance))
    chance.create(["phase_hz", "amplitude_hz"]).write(0, "", arrays.chance)
    write_series(group / "time", "time", windows.count, lambda rows: windows[rows].times)
    for name, hertz in (("phase_hz", trace.plan.phases), ("amplitude_hz", trace.plan.amplitudes)):
        write_series(group / name, name, len(hertz), np.array(hertz).__getitem__)
    return replace(arrays, trace=trace)


def _span(numbers: range, backend: Backend, arrays: CouplingArrays) -> _Sums:
    return _pairwise(numbers, partial(_block, arrays, backend))


def _block(arrays: CouplingArrays, backend: Backend, number: int) -> _Sums:
    """From an earlier run if it is there, whole, and of the same samples; or else computed."""
    trace, block = arrays.trace, arrays.windows.block(number)
    key = block_key(DEFINITION, *block.facts(trace))
    old_mi, old_totals = arrays.mi.finished(number, key), arrays.totals.finished(number, key)
    if old_mi and old_totals:
        mi, totals, reused = old_mi.values[: len(block.starts)], old_totals.values[0], 1
        measured = old_mi.notes
    else:
        coupled = trace.measure(block, backend)
        mi, totals, reused = coupled.meaningful(trace.plan), coupled.totals, 0
        measured = int(np.isfinite(coupled.mi[:, 0, 0]).sum())
        arrays.mi.write(number, key, mi, measured)
        arrays.totals.write(number, key, totals[None])

    chance, edges = arrays.chance, arrays.course_edges
    found, expected = np.einsum("wpa->wp", mi), np.broadcast_to(chance.sum(axis=1), mi.shape[:2])
    filled, counts = np.full(mi.shape[1:], len(mi)), np.full(found.shape, mi.shape[2])
    if np.isnan(found).any():
        there = np.isfinite(mi)
        found, expected = np.nansum(mi, axis=2), np.einsum("wpa,pa->wp", there, chance)
        filled, counts = there.sum(axis=0), there.sum(axis=2)
    good = counts.any(axis=1)
    course = np.zeros((len(edges) - 1, 3, mi.shape[1]))
    columns, firsts = np.unique(np.searchsorted(edges, block.times[good]) - 1, return_index=True)
    course[columns] = np.add.reduceat(np.stack([found, expected, counts], axis=1)[good], firsts)
    covered = max(arrays.grid.window, arrays.grid.step) * trace.rate + 1
    usable = Intervals(block.starts[good], block.starts[good] + covered)
    return _Sums(totals, course, usable, reused, filled, measured)


def _pairwise(parts: Sequence[Part], sums: Callable[[Part], _Sums]) -> _Sums:
    """Add up as a binary tree, of which spans of 2ⁿ blocks are whole branches.

    So the rounding is the same however many workers the blocks were shared among.
    """
    if len(parts) == 1:
        return sums(parts[0])
    half = 2 ** int(math.log2(len(parts) - 1))
    a, b = _pairwise(parts[:half], sums), _pairwise(parts[half:], sums)
    counts = a.kept + b.kept, a.filled + b.filled, a.measured + b.measured
    return _Sums(a.totals + b.totals, a.course + b.course, a.usable | b.usable, *counts)


def _channel(
    item: tuple[Surrogates, Location], backend: Backend, arrays: CouplingArrays, *spans: _Sums
) -> ChannelCoupling:
    (test, place), trace, sums = item, arrays.trace, _pairwise(spans, lambda each: each)
    seconds = float(sums.totals[0, :, -1].sum() / trace.rate)
    if not seconds:
        warn(f"{trace.label} is flat or missing throughout, so it has no comodulogram.")
    elif (lost := trace.segments.total / trace.rate - seconds) >= SIGNAL.flat:
        warn(f"{trace.label} is flat or missing for {lost:,.1f} s, which are left out.")
    if (empty := mostly_empty(sums.filled, sums.measured)).any():
        warn(
            f"{trace.label} has no signal at {band_names(trace.plan, empty)}, so the index is left "
            "empty there."
        )
    elif (sums.filled < sums.measured).any():
        warn(f"{trace.label} has no signal in some bands for a time, so those windows lack them.")
    excerpts = spread_excerpts(sums.usable & trace.segments, trace.rate)
    facts = asdict(test), trace.facts(0, trace.segments.stops[-1]), excerpts, empty.tolist()
    key = block_key(DEFINITION, Evidence._fields, *facts)
    z, p = kept(place, key, lambda: trace.z_scores(excerpts, test, empty, backend))
    phases, amplitudes = np.meshgrid(trace.plan.phases, trace.plan.amplitudes, indexing="ij")
    with np.errstate(invalid="ignore"):
        mi = np.where(empty, np.nan, comodulogram(sums.totals))
        found, expected, counts = sums.course.transpose(1, 2, 0)
        course = above_chance(found / counts, expected / counts, trace.plan.phases)
    columns = {"phase_hz": phases, "amplitude_hz": amplitudes, "mi": mi, "z": z, "p_corrected": p}
    rows = named(trace, pd.DataFrame({name: values.ravel() for name, values in columns.items()}))
    return ChannelCoupling(rows if seconds else rows[:0], seconds, trace.mains, course, sums.kept)
