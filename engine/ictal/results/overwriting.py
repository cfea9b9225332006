"""When a run may write into a folder that already holds something."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any

from ictal.errors import AccessDenied, IctalError, NewerFormat, listed, warn
from ictal.intervals import HOUR
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.io.source import lasting_stamp
from ictal.io.tables import same_table
from ictal.io.waiting import together
from ictal.results.declaration import declaration
from ictal.results.folder import REPORT, checksums, read_record, restored


def check_place(output: Location, recordings: list[Recording], *, is_store: bool = False) -> None:
    """Refuse an output that would damage an input or other results, whatever `overwrite` says."""
    if not str(output):
        raise IctalError("The output's name is empty; give one with -o.")
    place = Location(output.path.resolve()) if output.is_local else output
    inputs = (part.source.path for recording in recordings for part in recording.parts)
    if _is_among(place, inputs):
        raise IctalError(f"{output} is one of the recordings; choose another name for the output.")
    around = [place]
    while (above := around[-1].parent).address != around[-1].address:
        around.append(above)
    around = around[1:] if is_store else around
    claimed, *are_stores = together(
        partial(_claimed, place.parent),
        *(folder.is_zarr for folder in around),
        at_once=output.is_remote,
    )
    if store := next(compress(around, are_stores), None):
        raise IctalError(f"{output} would be written into the store {store}; choose another place.")
    if place.name in claimed:
        raise IctalError(f"{output} belongs to the run in its folder; choose another name.")


def _is_among(place: Location, paths: Iterable[str]) -> bool:
    if place.is_remote:
        return str(place) in paths
    files = map(Path, paths)
    return place.path.is_file() and any(f.is_file() and place.path.samefile(f) for f in files)


def _claimed(folder: Location) -> set[str]:
    """The names that belong to the run in a folder, if there is one."""
    try:
        record = read_record(folder)
    except NewerFormat:
        return {child.name for child in folder.children()}
    except (IctalError, AccessDenied):  # another program's run.json, or not ours to read
        return set()
    return _result_names(str(record.get("command"))) if record else set()


def _result_names(command: str) -> set[str]:
    return {REPORT, *declaration(command).files}


def input_record(recording: Recording, skipped: list[str]) -> dict[str, Any]:
    """What run.json says about one subject, enough to tell later whether it only grew."""
    last_file_begins = recording.parts[-1].begin
    return {
        "subject": recording.subject,
        "group": recording.group,
        "start": recording.start.isoformat() if recording.start else None,
        "time_zone": recording.time_zone or None,
        "channels": list(recording.names),
        "skipped_channels": skipped,
        "rate": recording.rate,
        "hours": recording.segments.total / 3600,
        "duration": recording.duration,
        "files": len(recording.files),
        "first_file": _first_file(recording),
        "identity": _identity(recording, recording.duration),
        # The last file may still be being written.
        "settled": {"until": last_file_begins, "identity": _identity(recording, last_file_begins)},
    }


def earlier_record(
    folder: Location,
    command: str,
    parameters: Any,
    recordings: list[Recording],
    *,
    overwrite: bool,
    append: bool | None = None,
) -> dict[str, Any]:
    """The record of the run that this one replaces, or an empty one.

    Without `overwrite`, a run replaces only the same run: one with the same settings, on the
    same inputs or on what they were before they grew. With `append` the inputs hold the earlier
    ones already; it is None for a command that does not offer that.
    """
    try:
        record = read_record(folder)
    except IctalError as unreadable:
        if overwrite and not isinstance(unreadable, NewerFormat):
            return {}
        raise
    absent = (
        _absent(record, recordings)
        if record and append is False and record["command"] == command
        else ""
    )
    if overwrite:
        if absent:
            warn(f"--overwrite deletes the results of {absent} from {folder}; --append keeps them.")
        return record or {}
    if record is None:  # so a file under one of the command's names is the user's own
        own = sorted(_result_names(command) & {child.name for child in folder.children()})
        cause = f"already holds {own[0]}" if own else None
    else:
        cause = _other_settings(record, command, parameters)
        inputs = None if append or (cause and not absent) else _other_inputs(record, recordings)
        if inputs and append is False:
            loss = f"deletes the results of {absent}" if absent else "replaces them"
            raise IctalError(
                f"{folder} {inputs}; add --append to keep those and add these, or choose another "
                f"folder (--overwrite {loss})."
            )
        cause = cause or inputs or _edits(folder, record)
    if cause:
        raise IctalError(f"{folder} {cause}; choose another folder, or add --overwrite.")
    return record or {}


def _edits(folder: Location, record: dict[str, Any]) -> str | None:
    then, declared = record.get("checksums", {}), declaration(record["command"])
    now = checksums(declared, folder, (name for name in declared.editable if name in then))

    def is_edited(name: str) -> bool:
        with suppress(IctalError):  # it is no longer a table at all
            if name.endswith(".csv"):
                return restored(declared, name, (folder / name).read_bytes(), then[name])[1]
        return True

    edited = [name for name in now if now[name] != then[name] and is_edited(name)]
    return f"holds a {edited[0]} that has been edited, which would be lost" if edited else None


def _other_settings(record: dict[str, Any], command: str, parameters: Any) -> str | None:
    if record["command"] != command:
        return f"holds the results of `ictal {record['command']}`"
    old, new = record["parameters"], parameters
    tables = declaration(command).fingerprints
    changed = sorted(
        name
        for name in {*old, *new}
        if old.get(name) != new.get(name)
        and not (name in tables and same_table(old.get(name), new.get(name)))
    )
    return f"holds results from other settings ({', '.join(changed)})" if changed else None


def _absent(record: dict[str, Any], recordings: list[Recording]) -> str:
    """The earlier hours that these recordings lack, as far as their lengths and starts show."""
    now, lost = {recording.subject: recording for recording in recordings}, {}
    for earlier in record["inputs"]:
        hours, recording = earlier["hours"], now.get(earlier["subject"])
        if recording:
            start = (
                earlier["start"] and recording.start and datetime.fromisoformat(earlier["start"])
            )
            at = recording.seconds_at(start) if start else 0.0
            hours -= float(recording.segments.overlap(at, at + earlier["duration"])) / HOUR
        if hours * HOUR > 2:
            lost[earlier["subject"]] = hours
    return f"{sum(lost.values()):,.2f} h of {listed(lost, 4)}" if lost else ""


def _other_inputs(record: dict[str, Any], recordings: list[Recording]) -> str | None:
    now = {recording.subject: recording for recording in recordings}
    for earlier in record["inputs"]:
        recording = now.get(earlier["subject"])
        if recording is None:
            return f"holds results from other inputs (subject {earlier['subject']})"
        if not same_or_grown(earlier, recording):
            return (
                f"holds results from before the recordings of {recording.subject} changed (a file "
                "was altered, removed, or added to the past, or now has another time or rate)"
            )
        if earlier["start"] not in (None, recording.start and recording.start.isoformat()):
            return f"holds results in which {recording.subject} starts at {earlier['start']}"
    return None


def same_or_grown(earlier: dict[str, Any], recording: Recording) -> bool:
    if recording.duration <= earlier["duration"]:
        return bool(_identity(recording, earlier["duration"]) == earlier["identity"])
    settled = earlier["settled"]
    return bool(
        _identity(recording, settled["until"]) == settled["identity"]
        and list(recording.names) == earlier["channels"]
        and _first_file(recording) == earlier["first_file"]
    )


def _identity(recording: Recording, until: float) -> str:
    """An array that may have changed unseen is still the same input. It is only computed again."""
    parts = tuple(
        part._replace(source=replace(part.source, stamp=lasting))
        if (lasting := lasting_stamp(part.source.stamp)) != part.source.stamp
        else part
        for part in recording.parts
    )
    return replace(recording, parts=parts).identity(0, until)


def _first_file(recording: Recording) -> str:
    return str(Location(recording.parts[0].source.path))
