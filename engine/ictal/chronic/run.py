"""The `Run` of a method that measures clock hours."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import pandas as pd

from ictal.chronic import hour
from ictal.chronic.graph import Plan, Subject, subject_graph
from ictal.chronic.seizures import known_seizures
from ictal.errors import IctalError, collect_warnings
from ictal.execution.workload import Workload
from ictal.intervals import Intervals
from ictal.io.discovery import Inputs
from ictal.io.locations import Location, PathLike
from ictal.io.recording import Recording
from ictal.results.as_input import rescored_folders, stored_inputs, with_kept_options
from ictal.results.design import DesignOptions, with_design
from ictal.results.folder import RECORD
from ictal.results.outputs import as_json
from ictal.results.quality import QUALITY
from ictal.run import Run, RunOptions
from ictal_kernels.backends import Backend

Result = TypeVar("Result")
#: For the methods paragraph.
QUALITY_METHODS = (
    f"Each channel was judged in windows of {hour.WINDOW:g} s, and time with flat signal, heavy "
    "dropouts, large steps or only amplifier noise was left out."
)
_HOURS_A_TASK = 24


class HourlyRun(Run):
    """A finished `score` among its inputs stands for its recordings, design and seizures.

    Inside the `with` block, `seizures` has each subject's known ones, and `seizure_source` says
    where they are from; it is blank if none were given.
    """

    def __init__(
        self,
        command: str,
        inputs: Inputs,
        output: PathLike,
        parameters: Any,
        options: RunOptions,
        workload: Workload,
        *,
        labels: PathLike | pd.DataFrame | None,
        study: DesignOptions,
        prepare: Callable[[Recording], Recording] | None = None,
    ) -> None:
        # What it takes from a score is not kept as its own, so that a rerun follows that score.
        _, own = with_kept_options(options, study, [], Location(output), False)
        options, self._study = with_kept_options(options, study, inputs, Location(output), False)
        self._scored = [each for each in rescored_folders(inputs) if (each / RECORD).is_file()]
        self._labels = labels
        with collect_warnings() as self._inherited:
            resolved, sources = stored_inputs(inputs)
        # A rerun that forgets them would put the seizures back without a word.
        parameters = as_json(parameters) | {"labels": labels is not None or bool(self._scored)}
        workload = workload._replace(probes=(*hour.PROBES, *(workload.probes or ())))

        def checked(recording: Recording) -> Recording:
            return _checked(prepare(recording) if prepare else recording)

        super().__init__(
            command, resolved, output, parameters, options, checked, workload, rescored=sources
        )
        self.settled = {**options, **own}

    def _open(self) -> None:
        self.warnings[:0] = self._inherited
        self.recordings = with_design(self.recordings, self._study)
        known = known_seizures(self._labels, self._scored, self.recordings, self.executor.say)
        self.seizures = {
            r.subject: known.by_subject.get(r.subject, Intervals()) for r in self.recordings
        }
        self.seizure_source = known.source
        super()._open()

    def measure(
        self, method: hour.HourlyMethod, finish: Callable[[Subject, Backend], Result], *, label: str
    ) -> dict[str, Result]:
        """What `finish` makes of each subject's hours, in a task. It also writes quality.csv.

        A subject that cannot be read is left out, of `recordings` too.
        """
        plans = [
            Plan(each, method, self.seizures[each.subject], self.kept(each.subject))
            for each in self.recordings
        ]
        size = self.executor.batch_size(sum(len(plan.hours) for plan in plans), _HOURS_A_TASK)
        goals = {plan.recording.subject: subject_graph(plan, finish, size) for plan in plans}
        memory = max(plan.memory for plan in plans)
        done = dict(self.each_subject(goals, label=label, memory=memory))
        self.write_table(QUALITY, (quality for quality, _ in done.values()))
        return {subject: result for subject, (_, result) in done.items()}


def _checked(recording: Recording) -> Recording:
    name = recording.subject + (f" ({recording.files[0]})" if len(recording.files) == 1 else "")
    if recording.rate < hour.SLOWEST_RATE:
        raise IctalError(
            f"{name} is sampled at {recording.rate:g} Hz, which is too slow to be judged as EEG; "
            f"give --channels of {hour.SLOWEST_RATE:g} Hz or more."
        )
    if not len(hour.long_enough(recording)):
        raise IctalError(
            f"{name} has no unbroken stretch of {hour.WINDOW:g} s (its longest is "
            f"{recording.segments.durations.max(initial=0):g} s); leave it out."
        )
    return recording
