"""How soon after its onset a seizure is known: at the end of its first positive window."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ictal.errors import warn
from ictal.execution.executor import Executor
from ictal.intervals import DAY, HOUR, Floats
from ictal.io.recording import Recording
from ictal.results.windows import Windows
from ictal.scoring.features import choose_pairs, features_at, has_samples
from ictal.scoring.layout import Layout, column_names
from ictal.scoring.model import Model
from ictal.scoring.standardisation import Baseline
from ictal.scoring.validation.scores import LANDMARKS
from ictal.scoring.validation.trials import Scored
from ictal_kernels.backends import Backend
from ictal_kernels.features import FeaturePlan

#: The paper's step, in seconds.
STEP = 1.0
_LONGEST = 300.0  # seconds of a seizure that are searched


@dataclass(frozen=True)
class _Onset:
    recording: Recording
    plan: FeaturePlan
    model: Model
    baseline: Baseline
    sigma: np.ndarray  # each channel's median rms in that hour, which `spikes` is relative to
    times: Floats


def latency_table(
    tests: Sequence[Scored], period: tuple[float, float] | None, executor: Executor
) -> pd.DataFrame:
    """A row for each tested seizure. Its latency is NaN if no window reached the threshold."""
    recordings = [scored.windows.recording for scored in tests]
    readable = {r.subject for r in recordings if has_samples(r)}
    if any(each.function is None for each in tests[0].model.extra):
        readable = set()
        warn("Without extra_features=, the latencies are in whole steps of stored windows.")
    elif len(readable) < len(recordings):
        warn("Some recordings have moved, so their latencies are in whole steps of stored windows.")
    rows: list[list[Any]] = []
    onsets = {}
    for scored in tests:
        model, subject, seizures = scored.model, scored.trial.subject, scored.trial.truth.seizures
        is_tested = scored.trial.tested.overlap(seizures.starts, seizures.stops) > 0
        baselines: dict[int, Baseline] = {}  # only the latest day's
        for onset, offset in seizures[is_tested]:
            step = scored.windows.settings.step
            if subject in readable and step > STEP:
                day, step = int(onset // DAY), STEP
                if day not in baselines:
                    baselines = {day: model.baseline(scored.windows, day, period)}
                onsets[len(rows)] = _onset(model, scored.windows, baselines[day], onset, offset)
            near = (scored.time > onset - scored.length) & (scored.time < offset)
            known = _known_at(scored.time[near], scored.probability[near], model)
            rows.append([subject, onset, offset, step, known])
    searched = executor.map(_search, onsets.values(), label="Latency")
    for row, known in zip(onsets, searched, strict=True):
        rows[row][-1] = known
    table = pd.DataFrame(rows, columns=["subject", "onset", "offset", "step", "latency"])
    return table.assign(latency=(table["latency"] - table["onset"]).round(3))


def latency_metrics(table: pd.DataFrame) -> dict[str, Any]:
    """The median is of the seizures that were found; the shares are of all of them."""
    latency = table["latency"].to_numpy(float)
    found = latency[~np.isnan(latency)]
    return {
        "seizures": len(latency),
        "found": len(found),
        "step": table["step"].max(),
        "median": float(np.median(found)) if len(found) else None,
    } | {f"within_{limit}_s": (found <= limit).sum() / len(latency) for limit in LANDMARKS}


def _onset(
    model: Model, windows: Windows, baseline: Baseline, onset: float, offset: float
) -> _Onset:
    recording, settings = windows.recording, model.settings
    pairs = choose_pairs(recording, settings.pairs)
    plan = FeaturePlan(
        recording.rate, settings.window, windows.mains["frequency"], pairs, settings.rate, True
    )
    # On the recording's own grid, since a live system does not know where the onset will fall.
    first = max(np.floor((onset - settings.window) / STEP) + 1, 0) * STEP
    times = np.arange(min(first, onset), min(offset, onset + _LONGEST), STEP)
    hour = onset // HOUR * HOUR
    by_name = Layout(("rms",), tuple(recording.names))  # stored columns may be in another order
    rms = by_name.gather(windows.read(hour, hour + HOUR)[1], windows.columns)[:, 0]
    sigma = pd.DataFrame(rms).median().to_numpy(np.float32)
    part = recording.between(first - plan.margin - 1, offset + settings.window + plan.margin + 1)
    return _Onset(part, plan, model, baseline, sigma, times)


def _search(onset: _Onset, backend: Backend) -> float:
    recording, extra = onset.recording, onset.model.extra
    values = features_at(recording, onset.times, onset.plan, backend, onset.sigma, extra=extra)
    columns = column_names(recording.names, onset.plan.pairs, onset.model.layout.extra)
    probability = onset.model.predict(onset.times, values, columns, onset.baseline)[0]
    return _known_at(onset.times, probability, onset.model)


def _known_at(time: Floats, probability: np.ndarray, model: Model) -> float:
    positive = time[probability >= model.rule.threshold]
    return float(positive[0] + model.settings.window) if len(positive) else float("nan")
