"""Each channel's peak of coupling, which is never announced without its evidence."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ictal.results.folder import Results
from ictal.substates.parameters import ALPHA
from ictal.substates.results import COMODULOGRAM, PEAKS

ABOVE, WITHIN, UNTESTED, UNMEASURED = "above chance", "within chance", "untested", "not measured"
_CELL = ["phase_hz", "amplitude_hz", "mi", "z", "p_corrected"]


def peak(cells: pd.DataFrame) -> dict[str, Any]:
    """Of a channel's cells, the highest that is above chance, or else the highest of all."""
    cells = cells.reindex(columns=_CELL).dropna(subset="mi")
    if cells.empty:
        return dict.fromkeys(_CELL, float("nan")) | {"verdict": UNMEASURED}
    above = cells[cells["p_corrected"] < ALPHA]
    among = above if len(above) else cells
    best = among.iloc[among["mi"].argmax()]
    verdict = ABOVE if len(above) else UNTESTED if pd.isna(best["p_corrected"]) else WITHIN
    return {name: best[name] for name in _CELL} | {"verdict": verdict}


def stored_peaks(results: Results) -> pd.DataFrame:
    """An earlier release wrote no such table, and made no test that allows for the search."""
    if results.holds(PEAKS):
        return results.table(PEAKS)
    channels = results.table(COMODULOGRAM).groupby(["subject", "channel"], sort=False)
    rows = [{"subject": s, "channel": c} | peak(cells) for (s, c), cells in channels]
    return pd.DataFrame(rows, columns=["subject", "channel", *_CELL, "verdict"])


def peak_sentence(row: Mapping[Any, Any], parameters: Mapping[str, Any]) -> str:
    name = f"{row['subject']} {row['channel']}"
    if row["verdict"] == UNMEASURED:
        if row.get("hours_measured"):
            return f"{name}: not measured, since no pair of its bands holds signal."
        return f"{name}: not measured, since it is flat or missing throughout."
    cell = f"{row['phase_hz']:g} Hz × {row['amplitude_hz']:g} Hz (index {row['mi']:.3g}"
    cell += "" if pd.isna(row["z"]) else f", z {row['z']:.1f}"
    if row["verdict"] == UNTESTED:
        return (
            f"{name}: untested, since {why_untested(parameters)}. The index is highest at {cell})."
        )
    cell += f", p {row['p_corrected']:.3g} allowing for every pair searched)"
    if row["verdict"] == ABOVE:
        return f"{name}: strongest at {cell}."
    return f"{name}: no coupling above chance. The index is highest at {cell}."


def why_untested(parameters: Mapping[str, Any]) -> str:
    if not parameters["surrogates"]:
        return "no surrogates were drawn"
    if parameters["surrogate_method"] != "shift":
        return "noise also beats block shuffles"
    return "no unbroken stretch is long enough to shift"
