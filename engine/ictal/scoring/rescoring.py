"""What a run takes over from the results folders among its inputs."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any, NamedTuple

from ictal.errors import IctalError, listed, warn
from ictal.intervals import HOUR
from ictal.io.discovery import Inputs
from ictal.io.locations import Location, PathLike
from ictal.io.recording import Recording
from ictal.results.as_input import rescored_folders
from ictal.results.folder import RECORD, Results, read_record
from ictal.results.protocol import InFolder, current_call, kept_protocol
from ictal.results.protocol.reading import recovered
from ictal.results.protocol.sources import reading_of_raw_files
from ictal.results.protocol.values import is_place
from ictal.run import Run, RunOptions
from ictal.scoring.model import BUILT_IN, Model, former_built_ins, read_model
from ictal.scoring.parameters import Period
from ictal.scoring.results import MODEL_USED


class Scoring(NamedTuple):
    model: Model
    name: str
    baseline: Period | None = None
    notice: str = ""  # for the user


def earlier_scoring(inputs: Inputs) -> Scoring | None:
    """How those folders were scored, so that a new threshold does not also bring a new model."""
    runs = [Results(each) for each in rescored_folders(inputs) if (each / RECORD).exists()]
    found = [_scoring(results) for results in runs if results.command == "score"]
    if len({(each.model.identity, each.model.rule, each.baseline) for each in found}) > 1:
        raise IctalError(
            f"{' and '.join(str(results.location) for results in runs)} were scored in different "
            "ways; say which model to use with --model."
        )
    return found[0] if found else None


def begun_scoring(output: Location) -> Scoring | None:
    """The former built-in model, if one began this folder, so that a study keeps one detector."""
    record = read_record(output) or {}
    for version, model in former_built_ins():
        if record.get("command") == "score" and record["parameters"]["model"] == model.identity:
            notice = (
                f"{output} was begun with the built-in model of ictal {version}, and goes on under "
                "it; to move to the new one, which follows changes of gain and checks each "
                "detection's shape, add --overwrite once, and every day is counted again."
            )
            told = record["ictal_version"] != version and record["status"] == "complete"
            return Scoring(model, f"built into ictal {version}", None, "" if told else notice)
    return None


def model_name(model: PathLike) -> str:
    """A run's copy of a model keeps the name of the original."""
    file = Location(model)
    if model == BUILT_IN or file.name != MODEL_USED:
        return file.name
    with suppress(IctalError):  # the model does not depend on what lies beside it
        return (kept_protocol(file.parent) or recovered(file.parent)).model_name or file.name
    return file.name


def settled_options(
    command: str, scoring: Scoring, rescored: list[Location], options: RunOptions, run: Run
) -> dict[str, Any]:
    """What protocol.toml needs, beyond the call's own options, to repeat a run from raw files."""
    settled = reading_of_raw_files(rescored, options, run.recordings)
    _warn_of_lost_files(run.recordings)
    if command != "score":
        return settled
    model = scoring.model
    settled |= asdict(model.rule) | {"mains": model.settings.mains, "baseline": scoring.baseline}
    _warn_of_lost_options(settled, run.recordings)
    held = model if model.foreign else InFolder(MODEL_USED)  # the file only describes a foreign one
    return settled | {"model": held, "model_name": scoring.name}


def _warn_of_lost_files(recordings: list[Recording]) -> None:
    """The folder that a protocol names may have had files archived from it since."""
    call = current_call()
    if not (call.protocol and call.protocol.command and "inputs" in call.from_protocol):
        return
    now = {each.subject: each.segments.total / HOUR for each in recordings}
    with suppress(IctalError):
        then = (read_record(call.protocol.file.parent) or {}).get("inputs", [])
        if fewer := [e["subject"] for e in then if now.get(e["subject"], 0) < e["hours"] - 1e-6]:
            warn(
                f"The inputs that {call.protocol.file} names now hold less of {listed(fewer)} than "
                "that run scored; to repeat it, name all the recordings, archived ones too."
            )


def _warn_of_lost_options(settled: dict[str, Any], recordings: list[Recording]) -> None:
    """A model's file holds neither the channels nor the baseline, and both change the count."""
    call = current_call()
    given: Any = call.options.get("model")
    if not is_place(given) or "model" in call.from_protocol or Location(given).name != MODEL_USED:
        return
    file, record, kept = Location(given), None, None
    with suppress(IctalError):
        record = read_record(file.parent)
        kept = kept_protocol(file.parent)
    if not record or record["command"] != "score":
        return
    then = {each["subject"]: each["channels"] for each in record["inputs"]}
    used = {
        "channels": (kept and "channels" in kept.keys)
        or any(then.get(each.subject, each.names) != each.names for each in recordings),
        "baseline": record["parameters"].get("baseline"),
    }
    if lost := [f"--{name}" for name, was in used.items() if was and settled.get(name) is None]:
        remedy = f"use --protocol {kept.file}" if kept else "give what its run.json shows"
        warn(
            f"The run that wrote {file} also chose {' and '.join(lost)}, which a model does not "
            f"hold, so the seizures may differ; to repeat that run, {remedy}."
        )


def _scoring(results: Results) -> Scoring:
    record = results.record
    period = record["parameters"]["baseline"]
    model = read_model(results.location / MODEL_USED)
    name = record["summary"]["model"]["name"]
    for version, former in former_built_ins():
        if name == BUILT_IN and former.identity == model.identity:
            name = f"built into ictal {version}"
    return Scoring(model, name, period and (period[0], period[1]))
