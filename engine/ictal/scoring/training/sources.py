"""Features for training and validation: the stored ones where they serve, else computed."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ictal.errors import IctalError
from ictal.execution.executor import Executor
from ictal.io.discovery import Inputs
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.results.window_store import WindowStore
from ictal.results.windows import FeatureSettings, Windows
from ictal.scoring.extraction import (
    extract,
    extract_into,
    feature_columns,
    has_samples,
    is_current,
    is_patched,
)
from ictal.scoring.rescoring import stored_inputs

#: Features larger than this many bytes wait in a temporary store, not in memory.
_MEMORY = 2**29


class Sources:
    """The user's inputs, in which stored features stand for the recordings that they came from."""

    def __init__(self, given: Inputs) -> None:
        self.inputs, self.stored = stored_inputs(given)

    def settings(
        self, recordings: Sequence[Recording], asked: Mapping[str, Any]
    ) -> FeatureSettings:
        """What was asked for, then what is stored, then the defaults, at one rate for all."""
        stored = [self.stored[r.subject] for r in recordings if r.subject in self.stored]
        given = {name: value for name, value in asked.items() if value is not None}
        usual = stored[0].settings if stored else FeatureSettings()
        if given.get("window", usual.window) != usual.window:
            given.setdefault("step", given["window"])
        settings = replace(usual, **given)
        return replace(settings, rate=settings.rate or min(r.rate for r in recordings))

    @contextmanager
    def windows(
        self, recordings: Sequence[Recording], settings: FeatureSettings, executor: Executor
    ) -> Iterator[list[Windows]]:
        """Each recording's features."""
        found = {r.subject: kept for r in recordings if (kept := self._reused(r, settings))}
        wanted = [r for r in recordings if r.subject not in found]
        if found:
            executor.say(
                f"Reusing the stored features of {len(found)} subject{'s' * (len(found) > 1)}: "
                f"{settings.window:g} s windows at {settings.rate:g} Hz."
            )
        for recording in wanted:
            if recording.subject in self.stored:
                _check_samples(recording)
        size = sum(
            4 * r.segments.total / settings.step * len(feature_columns(r, settings)) for r in wanted
        )
        with tempfile.TemporaryDirectory(prefix="ictal-") as folder:
            computed: Sequence[Windows]
            if size > _MEMORY:
                computed = extract_into(WindowStore(Location(folder)), wanted, settings, executor)
            else:
                computed = extract(wanted, settings, executor)
            found |= {windows.recording.subject: windows for windows in computed}
            yield [found[recording.subject] for recording in recordings]

    def _reused(self, recording: Recording, settings: FeatureSettings) -> Windows | None:
        stored = self.stored.get(recording.subject)
        if stored is None:
            return None
        held = replace(stored.settings, rate=stored.rate, pairs=settings.pairs)
        needed = set(feature_columns(recording, settings))
        if held != settings or not needed <= set(stored.columns):
            return None
        if not is_patched(stored) and is_current(stored):
            return None
        # Columns without a name are ones that no model can ask for.
        columns = [column if column in needed else "" for column in stored.columns]
        return replace(stored, recording=recording, columns=columns)


def _check_samples(recording: Recording) -> None:
    if not has_samples(recording):
        raise IctalError(
            f"The stored features of {recording.subject} were made with other settings, and its "
            "recordings have moved; name the recordings, or keep to the stored window, step, rate "
            "and pairs."
        )
