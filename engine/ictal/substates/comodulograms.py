"""`ictal.coupling`: phase–amplitude coupling in sliding windows, and over each whole recording."""

from __future__ import annotations

from dataclasses import asdict
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd

from ictal.errors import warn
from ictal.io.discovery import Inputs
from ictal.io.locations import PathLike
from ictal.io.options import parse_mains
from ictal.run import Run, RunOptions
from ictal.substates.coupling_store import StoredCoupling
from ictal.substates.grid import Frequencies, Grid
from ictal.substates.parameters import CITATION, SIGNAL, SURROGATES
from ictal.substates.sliding import TASK_MEMORY, measure
from ictal.substates.surrogates import Surrogates, spread_excerpts
from ictal.substates.trace import Trace, open_traces
from ictal.substates.trace_store import TraceStore
from ictal_kernels.backends import Backend

_FIGURES = 32
_MEASURES = ("phase_hz", "amplitude_hz", "mi", "z")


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
    **options: Unpack[RunOptions],
) -> pd.DataFrame:
    """Write every window's modulation index to coupling.zarr, and return comodulogram.csv.

    Frequencies are a sequence, or text such as "30:250:5". Without `step`, windows do not overlap.
    """
    grid, mains = Grid.of(phase_hz, amplitude_hz, window, step), parse_mains(mains)
    test = Surrogates.of(surrogates, surrogate_method, seed)
    parameters = asdict(grid) | {"mains": mains} | test.parameters
    with Run("coupling", inputs, output, parameters, options) as run:
        traces = open_traces(run, grid, mains)
        store = TraceStore(run.store("coupling.zarr"), "coupling", traces)
        stored = [StoredCoupling(store, trace, grid) for trace in traces]
        _fill(run, stored)
        store.finish()
        stored = _with_signal(stored)
        work = [(each.trace, spread_excerpts(each.usable, each.trace.rate)) for each in stored]
        scores = run.executor.map(partial(_z_scores, test), work, label="Surrogates")
        table = pd.concat([*map(_rows, stored, scores)] or [_no_rows()], ignore_index=True)
        run.write_table("comodulogram.csv", table)
        run.summary["channels"] = len(stored)
        run.summary["hours_measured"] = round(sum(each.seconds for each in stored) / 3600, 4)
        run.methods = _methods(grid, test)
        if report:
            _draw(run, stored, scores)
    return run.end(table, report=report)


def _fill(run: Run, stored: list[StoredCoupling]) -> None:
    missing = [(each, n) for each in stored for n in range(len(each.blocks)) if not each.recall(n)]
    if kept := sum(len(each.blocks) for each in stored) - len(missing):
        run.executor.say(f"Keeping {kept:,} finished blocks from an earlier run.")
    results = run.executor.stream(
        measure,
        [each.blocks[number] for each, number in missing],
        label="Coupling",
        seconds=lambda block: block.seconds,
        memory=TASK_MEMORY,
    )
    for (each, number), (_, found) in zip(missing, results, strict=True):
        each.add(number, found)
    for each in stored:
        each.finish()


def _with_signal(stored: list[StoredCoupling]) -> list[StoredCoupling]:
    for each in stored:
        recorded = each.trace.segments.total / each.trace.rate
        if not each.seconds:
            warn(f"{each.trace.label} is flat or missing throughout, so it has no comodulogram.")
        elif (lost := recorded - each.seconds) >= SIGNAL.flat:
            warn(f"{each.trace.label} is flat or missing for {lost:,.1f} s, which are left out.")
    return [each for each in stored if each.seconds]


def _z_scores(
    test: Surrogates, item: tuple[Trace, list[tuple[int, int]]], backend: Backend
) -> np.ndarray:
    return test.z_scores(*item, backend)


def _rows(stored: StoredCoupling, z: np.ndarray) -> pd.DataFrame:
    plan = stored.trace.plan
    phases, amplitudes = np.meshgrid(plan.phases, plan.amplitudes, indexing="ij")
    columns = zip(_MEASURES, (phases, amplitudes, stored.comodulogram, z), strict=True)
    return pd.DataFrame(stored.trace.names | {name: values.ravel() for name, values in columns})


def _no_rows() -> pd.DataFrame:
    types = {"subject": str, "channel": str} | dict.fromkeys(_MEASURES, float)
    return pd.DataFrame(columns=list(types)).astype(types)


def _draw(run: Run, stored: list[StoredCoupling], scores: list[np.ndarray]) -> None:
    from ictal.substates.figures.coupling import coupling_figure

    if len(stored) > _FIGURES:
        warn(f"Only the first {_FIGURES} of {len(stored)} channels are drawn; the tables have all.")
    for number, (each, z) in enumerate(zip(stored[:_FIGURES], scores, strict=False), 1):
        caption = (
            f"{each.trace.label}: the modulation index over the whole recording, its z-score "
            "against surrogates, and the windows' index through time, averaged over amplitudes."
        )
        name = "-".join(["coupling", str(number), *each.trace.names.values()])
        run.add_figure(name, coupling_figure(each, z), caption)


def _methods(grid: Grid, test: Surrogates) -> str:
    text = (
        f"Phase ({grid.phase_hz[0]:g}–{grid.phase_hz[-1]:g} Hz) and amplitude "
        f"({grid.amplitude_hz[0]:g}–{grid.amplitude_hz[-1]:g} Hz, or up to {SIGNAL.highest:g} of "
        "the sampling rate) came from Morlet wavelets (bandwidth 3, centre frequency 1; "
        f"{CITATION}). Coupling was the modulation index over 18 phase bins (Tort et al. 2010, "
        f"J Neurophysiol 104:1195), in {grid.window:g} s windows every {grid.step:g} s and over "
        "each whole recording."
    )
    if test.count:
        kind = "circular shifts" if test.method == "shift" else "block shuffles"
        seconds = SURROGATES.excerpt * SURROGATES.excerpts
        text += f" Z-scores were against {test.count} {kind}, on up to {seconds:g} s of each."
    return text
