"""Which mains frequency a subject's recording has picked up."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ictal.errors import Archived
from ictal.io.recording import Recording
from ictal_kernels.features import find_mains

#: Raise this when the search changes. What an earlier run found is then sought again.
MAINS_DEFINITION = 1
_PROBE, _MOST_PROBES, _PROBED_CHANNELS = 120.0, 100, 8  # seconds, and two counts


def mains_of(recording: Recording, given: Any, earlier: Mapping[str, Any]) -> dict[str, Any]:
    """The `frequency`, and what tells a later run, which has it as `earlier`, if that stands."""
    if given != "auto":
        return {"frequency": None if given == "none" else float(given)}
    same_samples = earlier.get("identity") == recording.identity(0, earlier.get("until", 0))
    if same_samples and earlier.get("definition", 1) == MAINS_DEFINITION:
        return dict(earlier)
    try:
        frequency, until = _probe_mains(recording)
    except Archived:
        return dict(earlier)
    facts = {"until": until, "identity": recording.identity(0, until)}
    return {"frequency": frequency, **facts, "definition": MAINS_DEFINITION}


def _probe_mains(recording: Recording) -> tuple[float | None, float]:
    """From the first good minutes, and when they end.

    Hum that begins later, or is only on a channel that is not probed, is missed.
    """
    step = -(-len(recording.names) // _PROBED_CHANNELS)
    some = recording.take(range(0, len(recording.names), step))
    start, frequency = 0.0, None
    for probe in range(_MOST_PROBES):
        later = recording.segments.stops > start
        if not later.any():
            break
        start = max(start, float(recording.segments.starts[later][0]))
        samples = some.read(start, start + _PROBE)
        frequency = find_mains(samples, recording.rate)
        start += _PROBE
        recorded = np.isfinite(samples).sum(axis=1)
        moving = (np.abs(np.diff(samples)) > 0).sum(axis=1)
        if frequency or (moving > recorded / 4).any():
            break
        start += _PROBE * probe**2 // 10  # a lead that is dead at first may be so for days
    return frequency, start
