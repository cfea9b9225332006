"""What `coupling` and `states` leave in their folders."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import zarr

from ictal.intervals import Floats
from ictal.io.locations import Location
from ictal.results.blocks import read_group
from ictal.results.decisions import Decision
from ictal.results.declaration import Curve, Declaration, EventTable, ReviewPage, StoredFormat
from ictal.results.events import Candidate
from ictal.results.folder import Results
from ictal.substates.trace_store import TRACES_FORMAT

SEIZURES, CHANNELS = "states.csv", "channels.csv"
STATES_STORE, COUPLING_STORE = "states.zarr", "coupling.zarr"


def _candidate(blank: Decision, row: Mapping[str, Any]) -> Candidate:
    ratio, proper = row["power_ratio"], (row["proper_onset"], row["proper_offset"])
    label = f"power × {ratio:.3g}"
    return Candidate(blank, certainty=ratio, channels=blank.channel, label=label, proper=proper)


def _hours_scored(results: Results) -> pd.Series:
    return results.table(CHANNELS).groupby("subject")["hours_scored"].max()


def _posterior_curves(results: Results) -> dict[tuple[str, str], Curve]:
    """Each subject's and channel's posterior of the seizure state."""
    curves = {}
    for trace in results.store(STATES_STORE).get("traces", []):
        group = results.location / STATES_STORE / trace["path"]
        if own := read_group(group):
            whole = cache(partial(_posterior, group, own["step"]))
            curve = Curve(partial(_between, whole), own["step"], 0.5)
            curves[trace["subject"], trace["channel"]] = curve
    return curves


def _posterior(group: Location, step: float) -> tuple[Floats, np.ndarray]:
    """A window stands for the step about its centre."""
    with group.explained("read"):
        centres, posterior = (
            np.asarray(zarr.open_array((group / name).zarr_store(read_only=True), mode="r")[:])
            for name in ("time", "posterior")
        )
    return centres - step / 2, posterior


def _between(
    whole: Callable[[], tuple[Floats, np.ndarray]], start: float, stop: float
) -> tuple[Floats, np.ndarray]:
    time, values = whole()
    rows = slice(*np.searchsorted(time, [start, stop]))
    return time[rows], values[rows]


COUPLING = Declaration(
    command="coupling",
    title="Cross-frequency coupling",
    files=("comodulogram.csv", COUPLING_STORE),
    formats={COUPLING_STORE: StoredFormat("coupling", TRACES_FORMAT)},
)
STATES = Declaration(
    command="states",
    title="Seizure sub-states",
    files=(
        SEIZURES,
        CHANNELS,
        STATES_STORE,
        "model.json",
        "models",
        "surrogates.csv",
        "power.csv",
        "charge.csv",
        "locking.csv",
        "roc.csv",
        "variants.csv",
        "spikes.csv",
        "fits.csv",
        "tests.csv",
    ),
    editable=(SEIZURES,),
    formats={STATES_STORE: StoredFormat("states", TRACES_FORMAT)},
    fingerprints=("labels",),
    events=EventTable(
        name=SEIZURES, by_channel=True, candidate=_candidate, hours_scored=_hours_scored
    ),
    page=ReviewPage(curves=_posterior_curves, curve_name="Posterior"),
)
DECLARATIONS = (COUPLING, STATES)
