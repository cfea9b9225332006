"""One run of a command: its inputs, its executor, its folder's lock, files and record."""

from __future__ import annotations

import platform
import sys
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any, Self, TypeVar

from ictal.errors import (
    IctalError,
    NothingYet,
    PartialFailure,
    StorageFailure,
    collect_warnings,
    counted,
    listed,
    noting,
    only_lasting,
)
from ictal.execution.executor import ComputeOptions, Executor, split_options
from ictal.execution.tasks import Task
from ictal.execution.workload import ANY_WORK, Workload
from ictal.io.appending import in_order_of_name
from ictal.io.discovery import Cohort, Inputs, find_recordings
from ictal.io.headers import Headers
from ictal.io.locations import Location, PathLike, lasting_name
from ictal.io.locks import exclusive
from ictal.io.options import ReadOptions
from ictal.io.recording import Recording
from ictal.io.waiting import together
from ictal.reporting.outcomes import write_outcomes
from ictal.results.blocks import load, save
from ictal.results.decisions import DECISIONS, Journal
from ictal.results.declaration import declaration
from ictal.results.design import save_design
from ictal.results.folder import (
    DETECTOR,
    KEPT,
    RECORD,
    RECORDINGS,
    REPORT_FIGURES,
    RUN_FORMAT,
    Results,
    checksums,
    kept_folder,
    read_record,
)
from ictal.results.following import followed, withdraw
from ictal.results.last_hours import with_stand_ins
from ictal.results.outputs import Outputs, as_json
from ictal.results.overwriting import check_place, earlier_record, input_record
from ictal.results.protocol import write_protocol
from ictal.results.review import current_review, warn_of_uncounted
from ictal.version import __version__, format_stamp

Value = TypeVar("Value")
_ASIDE = ".new"
_HEADERS = f"{KEPT}/headers"
_HEADERS_A_TASK = 4096  # about a second
_LIBRARIES = ("numpy", "scipy", "numba", "dask", "distributed", "zarr", "cupy", "torch")


class RunOptions(ReadOptions, ComputeOptions, total=False):
    """The options that every computing command shares."""


class Batch:
    """What every command that reads recordings begins and ends with."""

    def __init__(
        self,
        inputs: Inputs,
        options: Mapping[str, Any],
        prepare: Callable[[Recording], Recording] | None = None,
        workload: Workload = ANY_WORK,
        *,
        append: bool = False,
        rescored: Collection[str] = (),
    ) -> None:
        """`prepare` narrows each recording, or raises the reason to leave it out of the batch."""
        self.append, self._rescored = append, rescored
        self._inputs, self._prepare, self._workload = inputs, prepare, workload
        self._reading, self._computing = split_options(options)
        self.overwrite: bool = self._computing.get("overwrite", False)

    def __enter__(self) -> Self:
        with ExitStack() as self.held:
            self.warnings = self.held.enter_context(collect_warnings())
            self.executor = self.held.enter_context(Executor(self._workload, **self._computing))
            self.cohort = self._find()
            self.failures = list(self.cohort.failures)
            self.recordings = self._usable()
            if any(recording.is_remote for recording in self.recordings):
                self.executor.read_ahead()
            self._open()
            self.held = self.held.pop_all()
        return self

    def __exit__(self, *failure: Any) -> None:
        self.held.__exit__(*failure)

    def _find(self, **more: Any) -> Cohort:
        self._headers = Headers(self._saved_headers(), self._map_headers)
        more |= {"earlier": self._earlier_recordings()} if self.append else {}
        return find_recordings(
            self._inputs, headers=self._headers, rescored=self._rescored, **more, **self._reading
        )

    def _earlier_recordings(self) -> list[Recording]:
        """What the output holds, for `append`."""
        return []

    def _usable(self) -> list[Recording]:
        if not self.append:
            return usable(self.cohort.recordings, self._prepare, self.failures)
        self.recordings = []
        with suppress(IctalError):  # its sentences are among the failures
            self.recordings = usable(self.cohort.recordings, self._prepare, self.failures)
        self.failures = only_lasting(self.failures)
        self.restore()
        if self.recordings:
            return self.recordings
        if self.failures:
            raise IctalError("\n".join(self.failures))
        raise NothingYet("No input is long enough yet, so nothing was written.")

    def restore(self) -> list[str]:
        """An earlier subject that was left out goes on as it was. Returns their names."""
        here = {recording.subject for recording in self.recordings}
        missing = [each for name, each in self.cohort.earlier.items() if name not in here]
        if missing:
            restored = map(self._prepare, missing) if self._prepare else missing
            self.recordings = in_order_of_name([*self.recordings, *restored])
        return [each.subject for each in missing]

    def _saved_headers(self) -> Any:
        """Those of an earlier run, if the output keeps them."""

    def _map_headers(self, read: Callable[[list[Any]], Any], paths: list[Any]) -> list[Any]:
        size = self.executor.batch_size(len(paths), _HEADERS_A_TASK)
        batches = [paths[first : first + size] for first in range(0, len(paths), size)]
        return self.executor.map(lambda batch, _: read(batch), batches, label="Reading headers")

    def _open(self) -> None:
        """Make the output ready."""

    def hold(self, folder: Location) -> None:
        """Be a folder's only writer until the batch ends, and let the tasks write there."""
        self.held.enter_context(exclusive(folder))
        self.executor.share(folder)

    def announce(self) -> None:
        """Say what was found and where it will be computed, before the work starts."""
        say, recorded = self.executor.say, sum(each.segments.total for each in self.recordings)
        say(
            f"Found {counted(len(self.recordings), 'subject')}, {_length(recorded)}; "
            f"using {self.executor.description}."
        )
        for recording in self.recordings:
            left_out = self.cohort.skipped.get(recording.subject)
            say(
                f"  {recording.subject}: {_length(recording.segments.total)}, "
                f"{listed(recording.names)} at {recording.rate:.7g} Hz"
                + (f"; skipping {listed(left_out)}" if left_out else "")
            )

    def fail(self, sentence: str) -> None:
        """Note an input that could not be used. The batch goes on, and ends with status 1."""
        self.failures.append(sentence)

    def leave_out(self, subject: str, error: IctalError) -> None:
        """Go on without a subject. Without any, the batch fails."""
        self.fail(f"{subject} was left out: {error}")
        self.recordings = [each for each in self.recordings if each.subject != subject]
        if not (self.recordings or self.cohort.earlier):
            raise IctalError("\n".join(self.failures))

    def each_subject(
        self, goals: Mapping[str, Task], *, label: str, memory: int = 0
    ) -> Iterator[tuple[str, Any]]:
        """Compute a goal for each subject. One whose graph fails is left out, and it alone."""
        results = self.executor.compute(list(goals.values()), label=label, memory=memory)
        with closing(results):
            for subject, result in zip(goals, results, strict=True):
                if isinstance(result, IctalError):
                    self.leave_out(subject, result)
                else:
                    yield subject, result

    def end(self, value: Value) -> Value:
        """What the command returns, after the `with` block."""
        if self.failures:
            raise PartialFailure(self.failures, value)
        return value


class Run(Batch, Outputs):
    """A batch into a results folder.

    Its files are written aside, and take the place of the earlier ones only once all is done. So a
    run that fails leaves the last good tables.
    """

    def __init__(
        self,
        command: str,
        inputs: Inputs,
        output: PathLike,
        parameters: Any,
        options: Mapping[str, Any],
        prepare: Callable[[Recording], Recording] | None = None,
        workload: Workload = ANY_WORK,
        *,
        append: bool | None = None,
        rescored: Collection[str] = (),
    ) -> None:
        """`append` is None for a command that does not offer it."""
        super().__init__(inputs, options, prepare, workload, append=bool(append), rescored=rescored)
        Outputs.__init__(self, Location(output) / _ASIDE)
        self._offers_append = append is not None
        #: What to do once the results are in place, while the folder is still held.
        self.afterwards: list[Callable[[], None]] = []
        self.command = command
        self.location = Location(output)
        self.parameters = as_json(parameters)
        #: For protocol.toml: the options that the command worked out, or took from an earlier run.
        self.settled: dict[str, Any] = {}
        self._described: dict[Recording, dict[str, Any]] = {}
        self._begun = self._has_store = False
        self._started, self._clock = datetime.now(UTC), time.perf_counter()

    def _saved_headers(self) -> Any:
        return load(self.location / _HEADERS, __version__)

    def _earlier_recordings(self) -> list[Recording]:
        self._went_on_from = (self.location / RECORDINGS).stamp()
        record = read_record(self.location)
        if not record and self._went_on_from:
            raise IctalError(
                f"{self.location} has lost its {RECORD}, so its earlier days could not be kept; "
                "restore that file, or choose another folder."
            )
        if not record or (record["status"] != "complete" and not self._went_on_from):
            return []
        if record["command"] != self.command:
            raise IctalError(
                f"{self.location} holds the results of `ictal {record['command']}`, to which "
                "nothing can be appended; choose another folder."
            )
        saved = (self.location / RECORDINGS).read_json()
        return with_stand_ins(self.location, [Recording.from_dict(entry) for entry in saved])

    def _open(self) -> None:
        check_place(self.location, self.recordings)
        self.hold(self.location)
        if self.append and (self.location / RECORDINGS).stamp() != self._went_on_from:
            raise IctalError(f"Another run has just added to {self.location}; run this one again.")
        append = self.append if self._offers_append else None
        run = self.location, self.command, self.parameters, self.recordings
        self.earlier, _ = self._together(
            lambda: earlier_record(*run, overwrite=self.overwrite, append=append),
            self.aside.remove,
        )
        self.announce()

    def __exit__(self, *failure: Any) -> None:
        only_begun = self._begun and not (self.earlier or self._has_store)
        with ExitStack() as held:
            held.push(lambda *_: self.held.__exit__(*failure))
            held.callback(self._clear_aside)
            if failure[0] is None:
                self._put_in_place()
                for step in self.afterwards:
                    step()
                self._results = Results(self.location, self.recordings)
                self._review = current_review(self._results)  # its tables follow the new events
                write_outcomes(self._results, self._review)
                if self._review:
                    warn_of_uncounted(self._review)
                    with self._review.journal.locked():
                        withdraw(self._results)
            elif isinstance(failure[1], IctalError) and only_begun:
                # Nothing here can be lost, so the remedy for the error needs no --overwrite.
                with suppress(IctalError, StorageFailure):
                    (self.location / RECORD).remove()

    def end(self, value: Value, *, report: bool = False) -> Value:
        with collect_warnings() as later, followed(self._results, self._review) as shown:
            if report:
                from ictal.reporting.report import write_report  # Matplotlib is slow to import

                write_report(shown, self._review, [*later, *self.warnings])
        return super().end(value)

    def store(self, name: str) -> Location:
        """The place of a store of blocks that is changed where it is, and outlasts the run.

        It may then disagree with the earlier tables, so the folder is marked as unfinished.
        """
        self._begin()
        self._has_store = True
        return self.location / name

    def kept(self, subject: str) -> Location:
        """The folder in which a subject's tasks keep their results (`blocks.kept`) for a rerun."""
        if not self.earlier:
            self._begin()
        return kept_folder(self.location, self.command, subject)

    def _begin(self) -> None:
        if not self._begun:
            self._begun = True
            # An edit that --overwrite may lose need not be guarded any longer.
            guarded = {} if self.overwrite else self.earlier.get("checksums", {})
            self._write_record("running", self.earlier.get("files", []), guarded)

    def _put_in_place(self) -> None:
        aside = self.aside
        save_design(self.file, self.recordings)
        write_protocol(self.file, self.settled)
        recordings = [recording.to_dict() for recording in self.recordings]
        _, sums, drawn = self._together(
            partial((aside / RECORDINGS).write_json, recordings, compact=True),
            partial(checksums, declaration(self.command), aside, self.files),
            (self.location / "figures").children,
        )
        former = [name for name in self.earlier.get("files", []) if name not in self.files]
        self._write_record("running", [*former, *self.files], {})
        reported = [f"figures/{f.name}" for f in drawn if f.name.startswith(REPORT_FIGURES)]
        self._together(
            *(
                (self.location / name).remove
                for name in [*former, *reported, "report.html"]
                if ".." not in name.replace("\\", "/").split("/") and not name.startswith("/")
            )
        )
        if DETECTOR in self.earlier and not (self.location / DETECTOR).stamps():
            (self.location / DETECTOR).remove()
        names = [*self.files, RECORDINGS]
        self._together(
            *(partial((aside / name).move_to, self.location / name) for name in names),
            self._save_headers,
            self._forget_others,
            self.location.remove_partial_files,
        )
        self._write_record("complete", self.files, sums)

    def _together(self, *steps: Callable[[], Any]) -> list[Any]:
        return together(*steps, at_once=self.location.is_remote)

    def _save_headers(self) -> None:
        if self._headers.changed:
            save(self.location / _HEADERS, __version__, self._headers.to_dict())

    def _forget_others(self) -> None:
        """Drop what was kept for another command, or for subjects that are no longer inputs."""
        subjects = {lasting_name(each.subject) for each in self.cohort.recordings}
        for command in (self.location / KEPT).children():
            for subject in command.children():
                if command.name != self.command or subject.name not in subjects:
                    subject.remove()

    def _clear_aside(self) -> None:
        with suppress(IctalError, StorageFailure):  # the next run does it
            self.aside.remove()

    def _describe(self, recording: Recording) -> dict[str, Any]:
        if recording not in self._described:
            skipped = self.cohort.skipped.get(recording.subject, [])
            self._described[recording] = input_record(recording, skipped)
        return self._described[recording]

    def _write_record(self, status: str, files: list[str], sums: dict[str, int]) -> None:
        libraries = {name: sys.modules[name] for name in _LIBRARIES if name in sys.modules}
        record = {
            **format_stamp("ictal run", RUN_FORMAT),
            "command": self.command,
            "status": status,
            "parameters": self.parameters,
            "inputs": [self._describe(recording) for recording in self.recordings],
            "versions": {"ictal": __version__, "python": platform.python_version()}
            | {name: str(getattr(module, "__version__", "")) for name, module in libraries.items()},
            "device": self.executor.description,
            "timings": {
                "started": self._started.isoformat(timespec="seconds"),
                "seconds": round(time.perf_counter() - self._clock, 3),
            },
            **self.described(),
            "warnings": self.warnings,
            "failures": self.failures,
            "files": files,
            "checksums": sums,
        }
        with ExitStack() as held:
            if declaration(self.command).follow and (self.location / DECISIONS).is_file():
                held.enter_context(Journal(self.location).locked())  # a review writes it too
            (self.location / RECORD).write_json(record)


def usable(
    recordings: list[Recording],
    prepare: Callable[[Recording], Recording] | None,
    failures: list[str],
) -> list[Recording]:
    """The recordings that `prepare` accepts. Its reasons for the others join `failures`."""
    accepted = []
    for recording in recordings:
        with noting(failures):
            accepted.append(prepare(recording) if prepare else recording)
    if not accepted:
        raise IctalError("\n".join(failures))
    return accepted


def _length(seconds: float) -> str:
    return f"{seconds / 3600:,.1f} h" if seconds >= 3600 else f"{seconds:,.0f} s"
