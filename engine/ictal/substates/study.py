"""Every trace of a run, taken a day's worth at a time, and the small tables that they leave."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from ictal.errors import warn
from ictal.execution.executor import Executor
from ictal.io.labels import seizure_intervals
from ictal.io.recording import Recording
from ictal.results.events import clock_time
from ictal.substates.analyses import spikes
from ictal.substates.analyses.currents import CHARGE_COLUMNS, LOCKING_COLUMNS
from ictal.substates.analyses.envelope import ENVELOPES, Envelope
from ictal.substates.analyses.omission import omit_bands, phase_set_name
from ictal.substates.analyses.reference import agrees, power_reference, roc
from ictal.substates.analyses.transitions import POWER_COLUMNS, SURROGATE_COLUMNS
from ictal.substates.events import EDGES, no_events
from ictal.substates.features import Features
from ictal.substates.parameters import CONTROLS
from ictal.substates.segmentation import Segmented, named
from ictal.substates.seizure_details import Details, Seizure, examine
from ictal.substates.settings import Settings
from ictal.substates.survey import Survey, survey
from ictal.substates.trace import Trace
from ictal_kernels.backends import Backend

_BATCH_SECONDS = 12 * 3600


def batches(traces: Sequence[Trace]) -> Iterator[list[Trace]]:
    """Short traces go together, to keep every worker busy; a long one is held alone."""
    batch: list[Trace] = []
    for trace in traces:
        if batch and sum(t.segments.total / t.rate for t in [*batch, trace]) > _BATCH_SECONDS:
            yield batch
            batch = []
        batch.append(trace)
    yield batch


class Study:
    def __init__(
        self,
        settings: Settings,
        executor: Executor,
        currents: dict[str, Recording],
        labels: pd.DataFrame | None,
    ) -> None:
        self._settings, self._executor = settings, executor
        self._currents, self._labels = currents, labels
        self._parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
        #: Each trace's ROC curve, by signal and reference.
        self.curves: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
        #: Each trace's (periods, phases, amplitudes) summed over its seizures, and their number.
        self.comodulograms: dict[Trace, tuple[np.ndarray, np.ndarray]] = {}

    @property
    def variants(self) -> list[str]:
        """The names of the other ways in which seizures are found."""
        chosen, sets = self._settings.analyses, map(phase_set_name, CONTROLS.phase_sets)
        return [*sets] * ("omission" in chosen) + [*spikes.VARIANTS] * ("spikes" in chosen)

    def tables(self) -> dict[str, pd.DataFrame]:
        """By their files' stems. Without seizures, an analysis has a table without rows."""
        tables = {name: joined(parts) for name, parts in self._parts.items()}
        columns = {"surrogates": SURROGATE_COLUMNS, "power": POWER_COLUMNS}
        wanted = {name: own for name, own in columns.items() if name in self._settings.analyses}
        if self._currents:
            wanted |= {"charge": CHARGE_COLUMNS, "locking": LOCKING_COLUMNS}
        for name, own in wanted.items():
            tables.setdefault(name, pd.DataFrame(columns=["subject", "channel", "seizure", *own]))
        return tables

    def add(self, batch: list[Segmented]) -> None:
        chosen = self._settings.analyses
        self._examine(batch)
        for each in batch:
            self._summarise(each)
            if {"roc", "envelope"} & set(chosen) or self._labels is not None:
                self._add_roc(each, "original", each.posterior)
        if "omission" in chosen:
            task, surveys = partial(omit_bands, self._settings), [each.survey for each in batch]
            found = self._executor.map(task, surveys, label="Omitting bands")
            self._parts["variants"] += map(Segmented.named, batch, found)
        if "envelope" in chosen:
            self._envelopes(batch)
        if "spikes" in chosen:
            self._spikes(batch)

    def leave_out(self, trace: Trace) -> None:
        """A trace without enough signal still has its row, which shows that nothing was scored."""
        self._add_channel(trace)
        self._add_events(trace, no_events(), [])

    def _examine(self, batch: list[Segmented]) -> None:
        seizures = [
            Seizure.of(trace, edges, self._currents.get(trace.recording.subject))
            for each in batch
            for trace in [each.survey.trace]
            for edges in each.events[EDGES].to_numpy()
        ]
        found = iter(
            self._executor.map(partial(examine, self._settings), seizures, label="Seizures")
        )
        for each in batch:
            self._add_details(each, [next(found) for _ in range(len(each.events))])

    def _add_events(self, trace: Trace, events: pd.DataFrame, details: list[Details]) -> None:
        onsets = events["onset"].tolist()
        places = [trace.recording.locate(onset) for onset in onsets]
        events = events.assign(
            intensity=np.array([one.intensity for one in details]),
            start_time=[clock_time(trace.recording, onset) for onset in onsets],
            file=[name for name, _ in places],
            file_onset=np.round([seconds for _, seconds in places], 3),
        )
        self._parts["states"].append(named(trace, events))

    def _add_details(self, each: Segmented, details: list[Details]) -> None:
        trace = each.survey.trace
        self._add_events(trace, each.events, details)
        for number, one in enumerate(details, 1):
            for name, table in one.tables.items():
                table.insert(0, "seizure", number)
                self._parts[name].append(each.named(table))
        if self._currents and (without := sum("charge" not in one.tables for one in details)):
            warn(
                f"The current is flat or missing just before {without} of the seizures of "
                f"{trace.label}, so they have no charge or locking."
            )
        if details:
            every = np.stack([one.comodulograms for one in details])
            self.comodulograms[trace] = np.nansum(every, axis=0), np.isfinite(every).sum(axis=0)

    def _add_channel(
        self, trace: Trace, scored: float = 0.0, seizures: int = 0, dropped: int = 0, rises: int = 0
    ) -> None:
        row = {
            "group": trace.recording.group,
            "hours_scored": round(scored / 3600, 4),
            "hours_not_scored": round((trace.recording.duration - scored) / 3600, 4),
            "seizures": seizures,
            "dropped_by_guard": dropped,
            "power_rises": rises,
            "mains": trace.mains or np.nan,
        }
        self._parts["channels"].append(named(trace, pd.DataFrame([row])))

    def _summarise(self, each: Segmented) -> None:
        trace, reference = each.survey.trace, power_reference(each.survey)
        counts = len(each.events), each.dropped, len(reference.lasting)
        self._add_channel(trace, each.survey.scored.total, *counts)
        if not agrees(reference, each.seizures):
            warn(
                f"In {trace.label}, the seizures found by coupling ({len(each.events)}) do not "
                f"match the lasting rises in power ({len(reference.lasting)}) one to one; look at "
                "the trace before you trust the count."
            )

    def _add_roc(self, each: Segmented, signal: str, posterior: np.ndarray) -> None:
        references = {"power": power_reference(each.survey).seizures}
        if self._labels is not None:
            references["labels"] = seizure_intervals(
                self._labels, each.survey.trace.names["subject"]
            )
        for name, seizures in references.items():
            summary, curve = roc(posterior, seizures.index(each.survey.time) >= 0)
            row = {"signal": signal, "reference": name} | summary
            self._parts["roc"].append(each.named(pd.DataFrame([row])))
            self.curves[signal, name].append(curve)

    def _envelopes(self, batch: list[Segmented]) -> None:
        traces, seed = [each.survey.trace for each in batch], self._settings.surrogates.seed
        quiet = [(each.survey.trace, power_reference(each.survey).quiet) for each in batch]
        noises = self._executor.map(_spread, quiet, label="Baselines")
        for kind in ENVELOPES:
            readers = [Envelope(kind, noise, seed) for noise in noises]
            surveys = survey(traces, self._executor, label=f"Envelope, {kind}", readers=readers)
            task = partial(_posterior, self._settings.scaling == "model")
            found = self._executor.map(task, zip(batch, surveys, strict=True), label="Testing")
            for each, posterior in zip(batch, found, strict=True):
                self._add_roc(each, f"{kind} envelope", posterior)

    def _spikes(self, batch: list[Segmented]) -> None:
        traces, readers = [each.survey.trace for each in batch], [spikes.read_without_spikes]
        surveys = survey(
            traces, self._executor, label="Without spikes", readers=readers * len(batch)
        )
        task = partial(spikes.compare_without_spikes, self._settings)
        found = self._executor.map(task, zip(batch, surveys, strict=True), label="Testing")
        for each, (changes, variants) in zip(batch, found, strict=True):
            self._parts["spikes"].append(each.named(changes))
            self._parts["variants"].append(each.named(variants))


def joined(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables without rows are left out, since their columns have no types."""
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _spread(item: tuple[Trace, tuple[float, float]], backend: Backend) -> float:
    trace, (start, stop) = item
    return float(trace.seconds(start, stop, backend).std(dtype=np.float64))


def _posterior(frozen: bool, item: tuple[Segmented, Survey], backend: Backend) -> np.ndarray:
    original, altered = item
    return original.model.posterior(
        Features(altered.cells(), altered.begins), backend, frozen=frozen
    )
