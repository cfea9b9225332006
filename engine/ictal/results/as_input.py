"""A results folder as the input of another run: its recordings, and the options that it kept."""

from dataclasses import replace
from typing import Any, TypeVar, cast

from ictal.errors import warn
from ictal.io.discovery import Inputs
from ictal.io.locations import Location
from ictal.io.options import ReadOptions, picked
from ictal.results.design import DesignOptions
from ictal.results.folder import RECORD, Results, warn_of_changes
from ictal.results.last_hours import LAST_HOURS, with_stand_ins
from ictal.results.protocol import saved_options
from ictal.results.protocol.values import is_place
from ictal.results.window_store import StoredWindows, holds_windows, open_windows

Options = TypeVar("Options", bound=ReadOptions)
_LEFT_OUT = "The run that stored these features left something out: "


def with_kept_options(
    options: Options, study: DesignOptions, inputs: Inputs, output: Location, append: bool
) -> tuple[Options, DesignOptions]:
    """What is left out is as the results had it: the study's options, and the reading ones too
    when appending or when the study's tables depend on them."""
    rescored = rescored_folders(inputs)
    own = saved_options(output) if append or not options.get("overwrite") else {}
    kept = {name: value for folder in rescored for name, value in saved_options(folder).items()}
    kept = {name: value for name, value in (kept | own).items() if name in study}
    if (append or kept) and not rescored:
        kept |= {name: own[name] for name in own.keys() & ReadOptions.__annotations__}
    given: dict[str, Any] = {**options, **study}
    unset = {name for name, value in given.items() if value is None}
    if given["overlap"] == "refuse":
        unset.add("overlap")
    if not unset >= (naming := {"subjects", "subject_pattern"}):  # each replaces the other
        unset -= naming
    given |= {name: kept[name] for name in unset & kept.keys()}
    return cast(Options, {name: given[name] for name in options}), picked(DesignOptions, given)


def rescored_folders(inputs: Inputs) -> list[Location]:
    return [Location(each) for each in _listed(inputs) if holds_windows(each)]


def stored_inputs(inputs: Inputs) -> tuple[Inputs, dict[str, StoredWindows]]:
    """Let a results folder or a store of features stand for the recordings behind it."""
    resolved = []
    sources: dict[str, StoredWindows] = {}
    for each in _listed(inputs):
        stored = open_windows(each) if holds_windows(each) else []
        if stored and (Location(each) / RECORD).exists():
            _repeat_omissions(Results(each))
        for windows in stored:
            warn_of_changes(windows.recording)
        if stored and (Location(each) / LAST_HOURS).exists():
            own = with_stand_ins(Location(each), [windows.recording for windows in stored])
            stored = [replace(w, recording=r) for w, r in zip(stored, own, strict=True)]
        sources |= {windows.recording.subject: windows for windows in stored}
        resolved += [windows.recording for windows in stored] or [each]
    return (resolved if sources else inputs), sources


def _repeat_omissions(results: Results) -> None:
    """Otherwise a rescored folder would look as if it held the whole study."""
    inherited = [text for text in results.record["warnings"] if text.startswith(_LEFT_OUT)]
    for sentence in [*inherited, *(_LEFT_OUT + text for text in results.record["failures"])]:
        warn(sentence)


def _listed(inputs: Inputs) -> list[Any]:
    every: list[Any] = list(inputs) if isinstance(inputs, list | tuple) else [inputs]
    named = (Location(each).matches() if is_place(each) and each else [each] for each in every)
    return [one for several in named for one in several]
