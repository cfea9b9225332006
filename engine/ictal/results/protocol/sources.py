"""How to read the raw files behind a run whose inputs were results, or opened Recordings."""

from __future__ import annotations

import glob
import os
import posixpath
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from itertools import takewhile
from typing import Any

import pandas as pd

from ictal.errors import IctalError, collect_warnings
from ictal.io.formats import PLAIN, suffix_of
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.io.source import Source
from ictal.io.subjects import SubjectRules
from ictal.io.tables.names import known_path
from ictal.results.protocol import current_call
from ictal.results.protocol.reading import READING, is_same, kept_protocol


def reading_of_raw_files(
    rescored: list[Location], options: Mapping[str, Any], recordings: list[Recording]
) -> dict[str, Any]:
    """The reading options, and the inputs where they are known, that give these recordings."""
    call = current_call()
    now = {name: call.from_protocol.get(name, options.get(name)) for name in READING}
    inputs = call.options.get("inputs")
    inputs = inputs if isinstance(inputs, list | tuple) else [inputs]
    if not rescored and not any(isinstance(each, Recording) for each in inputs):
        return now
    sources = map(kept_protocol, rescored)
    earlier = [each.options for each in sources if each and "inputs" not in each.not_held]
    settled = {name: own[name] for own in earlier for name in READING if name in own}
    if now["overlap"] == "refuse":
        del now["overlap"]
    settled |= {name: value for name, value in now.items() if value is not None}
    if len(earlier) < len(inputs):
        return settled | _spelled_out(recordings)

    raw = {"inputs": [path for own in earlier for path in own.get("inputs", [])]}
    differing = {
        n for n in READING for own in earlier if not is_same(n, own.get(n), settled.get(n))
    }
    if "channels" in differing and len({tuple(each.names) for each in recordings}) == 1:
        differing.remove("channels")
        settled["channels"] = recordings[0].names  # a number counted among the stored ones
    table = now["subjects"]
    if table is not None and all(_only_renames(table, own, recordings) for own in earlier):
        differing.discard("subjects")
        settled["subject_pattern"] = None
    return settled | (_spelled_out(recordings) if differing else {}) | raw


def _only_renames(table: Any, earlier: Mapping[str, Any], recordings: list[Recording]) -> bool:
    """Whether a table that was applied to results says the same of the files behind them."""
    files = [(each, known_path(each, part.source)) for each in recordings for part in each.parts]
    paths = [path for _, path in files]
    with collect_warnings(held_back=True), suppress(IctalError):
        new, old = (SubjectRules(each, None, paths) for each in (table, earlier.get("subjects")))
        for recording, path in files:
            then = [(row.channels, row.start) for row in old.assign(path)] if old else [("", None)]
            rows = {row.subject: (row.channels, row.start) for row in new.assign(path)}
            if rows.get(recording.subject) not in then:
                return False
        return all(new.group(each.subject) == each.group for each in recordings)
    return False


def _spelled_out(recordings: list[Recording]) -> dict[str, Any]:
    """Options that give every file its subject, channels and group, however it came by them."""
    parts = [(recording, part.source) for recording in recordings for part in recording.parts]
    if any(source.format == "memory" for _, source in parts):
        return {"not_held": ["inputs"]}
    paths = _from_common_folder([known_path(*each).replace(os.sep, "/") for each in parts])
    owners: dict[str, set[str]] = defaultdict(set)
    for path, (recording, _) in zip(paths, parts, strict=True):
        owners[posixpath.dirname(path)].add(recording.subject)
    rows, rate = [], None
    for path, (recording, source) in zip(paths, parts, strict=True):
        folder, start = posixpath.dirname(path), None
        if suffix_of(path) in PLAIN:  # it has no header
            start, rate = source.start, source.channels[0].rate
        elif folder and len(owners[folder]) == 1:
            path = f"{glob.escape(folder)}/*"  # so that later nights' files are the subject's too
        rows.append((path, recording.subject, ",".join(recording.names), recording.group, start))
    columns = ["file", "subject", "channels", "group", "start"]
    return {
        "inputs": [_input_of(source) for _, source in parts],
        "subjects": pd.DataFrame(list(dict.fromkeys(rows)), columns=columns),
        "subject_pattern": None,
        "channels": "*",
        "time_zone": recordings[0].time_zone or None,
        "sample_rate": rate,
    }


def _input_of(source: Source) -> Location:
    place = Location(source.path)
    return place.parent if source.format == "store" else place  # the path is a subject's group


def _from_common_folder(paths: list[str]) -> list[str]:
    """That folder may be moved, or renamed."""
    folders = zip(*(path.split("/")[:-1] for path in paths), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, folders)))
    return [path.split("/", shared)[-1] for path in paths]
