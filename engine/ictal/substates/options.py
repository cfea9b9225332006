"""The options of `coupling` and `states`, checked, and the recordings that suit them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ictal.errors import IctalError, listed
from ictal.io.locations import Location
from ictal.io.recording import Recording
from ictal.substates.model import StateModel
from ictal.substates.parameters import (
    ALL_PHASES,
    CELLS,
    CONTROLS,
    MODEL,
    SIGNAL,
    PhaseSet,
    phase_set_name,
)

Frequencies: TypeAlias = str | ArrayLike
ANALYSES = ("roc", "omission", "envelope", "spikes", "surrogates", "power")
_MOST_FREQUENCIES = 256
_LOWEST_HZ = 0.05
_LONGEST_WINDOW = 600.0
_STEPS = (0.01, 86_400.0)
_FEWEST, _MOST = 20, 10_000  # surrogates


@dataclass(frozen=True)
class Grid:
    """Ascending frequencies in Hz, and the windows' length and spacing in seconds."""

    phase_hz: tuple[float, ...]
    amplitude_hz: tuple[float, ...]
    window: float
    step: float

    @classmethod
    def of(
        cls, phase_hz: Frequencies, amplitude_hz: Frequencies, window: float, step: float | None
    ) -> Grid:
        phases = parse_frequencies("--phase-hz", phase_hz)
        amplitudes = parse_frequencies("--amplitude-hz", amplitude_hz)
        if phases[0] >= amplitudes[0]:
            raise IctalError(
                f"--phase-hz begins at {phases[0]:g} Hz and --amplitude-hz at {amplitudes[0]:g} "
                "Hz; give the slow rhythms as phases and the fast ones as amplitudes."
            )
        if not (isinstance(window, Real) and 1 / phases[0] <= window <= _LONGEST_WINDOW):
            raise IctalError(
                f"--window is {window}; give from {1 / phases[0]:.3g} s, which is one cycle of the "
                f"lowest --phase-hz, to {_LONGEST_WINDOW:g} s."
            )
        step = window if step is None else step
        least = max(_STEPS[0], window / 1000)
        if not (isinstance(step, Real) and least <= step <= _STEPS[1]):
            raise IctalError(f"--step is {step}; give from {least:g} to {_STEPS[1]:g} s.")
        return cls(phases, amplitudes, float(window), float(step))


def parse_frequencies(option: str, given: Frequencies) -> tuple[float, ...]:
    try:
        if isinstance(given, str):
            values = np.concatenate([_spaced(part) for part in given.split(",")])
        else:
            values = np.asarray(given, dtype=np.float64).ravel()
        values = np.unique(values.round(9))
    except (ValueError, TypeError):
        values = np.empty(0)
    usable = np.isfinite(values) & (values >= _LOWEST_HZ)
    if not (0 < len(values) <= _MOST_FREQUENCIES and usable.all()):
        raise IctalError(
            f"{option} is {given!r}; give up to {_MOST_FREQUENCIES} frequencies of {_LOWEST_HZ} Hz "
            "or more, as FIRST:LAST:STEP (30:250:5) or as a list (4,6,8)."
        )
    return tuple(values.tolist())


def _spaced(text: str) -> np.ndarray:
    if ":" not in text:
        return np.array([float(text)])
    first, last, step = map(float, text.split(":"))
    if not (step > 0 and 0 <= (last - first) / step <= _MOST_FREQUENCIES):
        raise ValueError(text)
    return first + step * np.arange(math.floor((last - first) / step + 1e-9) + 1)


#: The paper's, on which sub-states are found.
GRID = Grid.of(SIGNAL.phases, SIGNAL.amplitudes, SIGNAL.window, MODEL.step)


@dataclass(frozen=True)
class Surrogates:
    count: int
    method: str  # "shift" or "shuffle"
    seed: int

    @classmethod
    def of(cls, count: object, method: object, seed: object) -> Surrogates:
        number = _whole_number("--surrogates", count, _MOST)
        if 0 < number < _FEWEST:
            raise IctalError(f"--surrogates is {number}; a z-score needs {_FEWEST} or more.")
        method = _one_of("--surrogate-method", method, ("shift", "shuffle"))
        return cls(number, method, _whole_number("--seed", seed, 2**32 - 1))

    @property
    def parameters(self) -> dict[str, object]:
        return {"surrogates": self.count, "surrogate_method": self.method, "seed": self.seed}


@dataclass(frozen=True)
class StateSettings:
    model: StateModel | None
    scaling: str
    covariance: str
    guard: bool
    analyses: tuple[str, ...]
    current: str | int | None
    current_type: str
    mains: str | int
    surrogates: Surrogates
    # These are None by default, as they are absent from an earlier release's run.json.
    phase_hz: PhaseSet | None = None
    phase_sets: tuple[PhaseSet, ...] | None = None
    train_on: str | None = None

    def __post_init__(self) -> None:
        choices = {
            "scaling": ("trace", "model"),
            "covariance": ("diagonal", "full"),
            "current_type": ("auto", "epsc", "ipsc"),
        }
        for name, words in choices.items():
            option = f"--{name.replace('_', '-')}"
            object.__setattr__(self, name, _one_of(option, getattr(self, name), words))
        if self.current_type != "auto" and self.current is None:
            raise IctalError("--current-type needs the current's channel; name it with --current.")
        if not self.surrogates.count and {"surrogates", "power"} & set(self.analyses):
            raise IctalError("--surrogates is 0, but these --analyses need some; leave it out.")
        if self.phase_sets and "omission" not in self.analyses:
            raise IctalError("--phase-sets is for band omission; add omission to --analyses.")

    def applying(self, file: Location) -> StateSettings:
        """With a saved model, whose own phases and sets of phases are then the defaults."""
        if self.train_on is not None:
            raise IctalError("--model is trained already; leave out either it or --train-on.")
        saved = StateModel.load(file)
        held = tuple(each.phases for each in saved.variants)
        if (model := saved.with_phases(self.phase_hz or saved.phases)) is None:
            names = listed(dict.fromkeys(map(phase_set_name, (saved.phases, *held))), 12)
            raise IctalError(
                f"{file} has no model for the phases {phase_set_name(self.phases)}, only for "
                f"{names}; give one of those as --phase-hz, or train again with these."
            )
        own = replace(
            self, model=model, phase_hz=None if model.phases == ALL_PHASES else model.phases
        )
        return (
            replace(own, phase_sets=held) if self.omitted and held and not self.phase_sets else own
        )

    @classmethod
    def recorded(cls, parameters: Mapping[str, Any]) -> StateSettings:
        """From run.json, which names a model but does not hold it."""
        test = Surrogates(*(parameters[n] for n in ("surrogates", "surrogate_method", "seed")))
        own: dict[str, Any] = {field.name: parameters.get(field.name) for field in fields(cls)}
        own |= {"model": None, "analyses": tuple(own["analyses"]), "surrogates": test}
        own["phase_hz"] = own["phase_hz"] and tuple(own["phase_hz"])
        own["phase_sets"] = own["phase_sets"] and tuple(map(tuple, own["phase_sets"]))
        return cls(**own)

    @property
    def phases(self) -> PhaseSet:
        """The model's."""
        return self.phase_hz or ALL_PHASES

    @property
    def omitted(self) -> tuple[PhaseSet, ...]:
        """The sets of band omission, if that is asked for."""
        return (self.phase_sets or CONTROLS.phase_sets) if "omission" in self.analyses else ()

    @property
    def not_retrained(self) -> list[str]:
        """Those for which the saved model has no variant, so that it serves itself."""
        model = self.model
        return [phase_set_name(s) for s in self.omitted if model and not model.with_phases(s)]

    @property
    def frozen(self) -> bool:
        """Whether features are scaled as they were in the model's training."""
        return self.scaling == "model"

    @property
    def training(self) -> dict[str, Any]:
        return {"diagonal": self.covariance == "diagonal", "seed": self.surrogates.seed}

    @property
    def parameters(self) -> dict[str, Any]:
        """For run.json."""
        own = {field.name: getattr(self, field.name) for field in fields(self)}
        if self.model:
            own["model"] = self.model.identity
        return own | self.surrogates.parameters


def chosen_analyses(given: str | Sequence[str]) -> tuple[str, ...]:
    words = [word for word in given.split(",") if word.strip()] if isinstance(given, str) else given
    chosen = {_one_of("--analyses", word, (*ANALYSES, "all")) for word in words}
    return tuple(name for name in ANALYSES if chosen & {name, "all"})


def parse_phases(option: str, given: Frequencies) -> PhaseSet:
    """As `1-2+7-12`, which is how the tables name them, or as any other frequencies."""
    text = given
    if isinstance(given, str):
        ranges = re.sub(r"(\d)\s*[-–]\s*(\d+)", r"\1:\2:1", given.lower().replace("hz", ""))
        text = ranges.replace("+", ",")
    with suppress(IctalError):
        if {*(hertz := parse_frequencies(option, text))} <= {*ALL_PHASES}:
            return tuple(map(int, hertz))
    raise IctalError(
        f"{option} has {given!r}; give whole frequencies from {ALL_PHASES[0]} to "
        f"{ALL_PHASES[-1]} Hz, such as 1-2+7-12."
    )


def parse_phase_sets(given: str | Sequence[Frequencies]) -> tuple[PhaseSet, ...]:
    """The whole range comes first, since the others are compared with it."""
    each = given.split(",") if isinstance(given, str) else given
    sets = tuple(dict.fromkeys([ALL_PHASES, *(parse_phases("--phase-sets", one) for one in each)]))
    if len(sets) == 1:
        raise IctalError("--phase-sets leaves out no phase; give a set such as 1-2+7-12.")
    return sets


def field_channels(settings: StateSettings, recording: Recording) -> Recording:
    """The recording without its current, once it is known to be fast and long enough."""
    if current := current_channel(settings, recording):
        others = [i for i, name in enumerate(recording.names) if name not in current.names]
        if not others:
            raise IctalError(
                f"{recording.subject} has no field potential beside the current "
                f"{current.names[0]}; name one with --channels."
            )
        recording = recording.take(others)
    needed, why = MODEL.least_amplitude, "sub-states need"
    if settings.model:
        bands = settings.model.used[:CELLS].reshape(-1, len(MODEL.amplitude_edges) - 1).any(axis=0)
        lowest = 5 * math.ceil(MODEL.amplitude_edges[np.flatnonzero(bands).max(initial=0)] / 5)
        needed, why = max((needed, why), (lowest, "this model needs"))
    if SIGNAL.highest * recording.rate < needed:
        other = "leave out --model" if needed > MODEL.least_amplitude else "use `ictal coupling`"
        raise IctalError(
            f"{recording.subject} is sampled at {recording.rate:.7g} Hz, but {why} amplitudes up "
            f"to {needed:g} Hz; record at {math.ceil(needed / SIGNAL.highest)} Hz or more, "
            f"or {other}."
        )
    if problem := too_short(settings, recording.subject, recording.segments.total):
        raise IctalError(problem)
    return recording


def current_channel(settings: StateSettings, recording: Recording) -> Recording | None:
    if settings.current is None:
        return None
    every = recording.with_all_channels()
    try:
        if len((current := every.select(settings.current)).names) == 1:
            return current
    except IctalError:
        pass
    raise IctalError(
        f"--current {settings.current!r} is not one channel of {recording.subject}; choose one of "
        f"{', '.join(every.names)}."
    )


def too_short(settings: StateSettings, name: str, seconds: float) -> str | None:
    trains = settings.model is None and settings.train_on is None
    if seconds >= (MODEL.least_training if trains else MODEL.least_testing):
        return None
    return (
        f"{name} has {seconds:.3g} s of usable signal, but training a model needs "
        f"{MODEL.least_training:g} s and applying one {MODEL.least_testing:g} s; use a longer "
        "recording, or a --model trained on one."
    )


def _whole_number(option: str, value: object, most: int) -> int:
    if not (isinstance(value, Real) and 0 <= float(value) <= most and value % 1 == 0):
        raise IctalError(f"{option} is {value}; give a whole number from 0 to {most:,}.")
    return int(float(value))


def _one_of(option: str, value: object, choices: Sequence[str]) -> str:
    word = str(value).strip().lower()
    if word not in choices:
        raise IctalError(f"{option} is {value!r}; choose from {', '.join(choices)}.")
    return word
