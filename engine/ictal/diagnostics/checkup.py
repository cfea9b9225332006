"""`ictal.doctor`: every kernel on every back end, against its definition."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from ictal.diagnostics.kernels import PROBES
from ictal.diagnostics.machine import survey
from ictal.errors import PartialFailure
from ictal.execution.devices import first_line
from ictal.execution.probes import Probe
from ictal.execution.progress import Progress
from ictal_kernels.backends import Backend


def doctor(*, device: str = "auto", backend: str = "auto", quiet: bool = False) -> pd.DataFrame:
    """Run every kernel on each back end present, against its definition in float64 on the CPU.

    Returns a row for each: `backend`, `device`, `kernel`, `status` (ok, wrong or failed), `error`
    (the worst difference, as a share of the difference allowed) and `detail`. If any is not ok,
    raises `PartialFailure`, whose `result` is that table.
    """
    backends, rows = list(survey(device, backend).present), []
    with Progress("Checking", len(PROBES) * len(backends), timed=False, quiet=quiet) as progress:
        for kernel, make in PROBES.items():
            probe = make(1)
            expected = probe.expected()
            for each in backends:
                rows.append((each.name, each.device, kernel, *_verdict(probe, expected, each)))
                progress.advance(1)
    table = pd.DataFrame(rows, columns=["backend", "device", "kernel", "status", "error", "detail"])
    if failures := _failures(table):
        raise PartialFailure(failures, table)
    return table


def _verdict(probe: Probe, expected: list[np.ndarray], backend: Backend) -> tuple[str, float, str]:
    try:
        error = probe.error(probe.results(backend), expected)
    except Exception as failure:  # Whatever it is, it is the finding, and the others still run.
        return "failed", math.nan, f"{type(failure).__name__}: {str(failure).strip()[:2000]}"
    if error <= 1:
        return "ok", error, ""
    if math.isfinite(error):
        return (
            "wrong",
            error,
            f"it differs from the definition by {error:.3g} times what is allowed",
        )
    return "wrong", error, "it has values missing, infinite or out of place"


def _failures(table: pd.DataFrame) -> list[str]:
    """A sentence for each back end and cause."""
    faults = table[table["status"] != "ok"].groupby(["backend", "device", "detail"], sort=False)
    return [
        f"Do not use {backend} on {device} for {'; '.join(rows['kernel'])} ({first_line(detail)}); "
        "choose another --backend or --device, and report this output."
        for (backend, device, detail), rows in faults
    ]
