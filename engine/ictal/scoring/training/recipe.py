"""Everything that decides a trained model, checked before any work starts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import Any, TypedDict

import numpy as np

from ictal.errors import IctalError
from ictal.intervals import DAY, HOUR
from ictal.io.locations import PathLike
from ictal.io.recording import Recording
from ictal.results.window_store import StoredWindows
from ictal.results.windows import FeatureSettings, Windows
from ictal.run import usable
from ictal.scoring.extra_features import ExtraFeatures, Extras, extras_of, named_functions
from ictal.scoring.features import check_recording, choose_pairs
from ictal.scoring.layout import Layout
from ictal.scoring.model import Model, as_model, pick_montage
from ictal.scoring.parameters import RATE_SLACK
from ictal.scoring.standardisation import Standardisation, checked_period
from ictal.scoring.training.parameters import TuningGrid
from ictal_kernels.features import CHANNEL_FEATURES, PAIR_FEATURES

_FEATURE_OPTIONS = ("window", "step", "rate", "mains", "pairs")
_ADAPTING_PENALTIES = (10.0, 1.0, 0.1, 0.01, 0.001)


class TrainingOptions(TypedDict, total=False):
    """How to train. `ictal.train` describes each."""

    window: float | None
    step: float | None
    rate: float | None
    mains: str | float | None
    pairs: str | Sequence[str] | None
    montage: bool | None
    standardisation: str | None
    baseline: tuple[float, float] | None
    penalty: float | Sequence[float] | None
    components: int | Sequence[int] | None
    folds: int
    all_windows: bool
    seed: int
    start_from: Model | PathLike | None
    shape_check: bool
    extra_features: ExtraFeatures
    classifier: Any


@dataclass(frozen=True)
class Recipe:
    """The user's training options, with their defaults filled in."""

    features: dict[str, Any]  # the feature settings that were asked for
    montage: bool | None
    standardisation: Standardisation
    baseline: tuple[float, float] | None
    grid: TuningGrid
    all_windows: bool
    seed: int
    start: Model | None = None  # the model to adapt
    shape_check: bool = True
    extra: Extras = ()
    classifier: Any = None  # a scikit-learn one, unfitted, in place of the grid

    @classmethod
    def take(cls, given: Mapping[str, Any], stored: Iterable[StoredWindows] = ()) -> Recipe:
        """Check the training options. `stored` features may stand in for a start's functions."""
        options = _with_own_classifier(given)
        start = _start(options, stored)
        features = {name: options.get(name) for name in _FEATURE_OPTIONS}
        FeatureSettings(**{name: value for name, value in features.items() if value is not None})
        penalty = options.get("penalty")
        penalty = _ADAPTING_PENALTIES if start and penalty is None else penalty
        grid = TuningGrid.of(penalty, options.get("components"), options.get("folds", 5))
        method = options.get("standardisation") or "following"
        recipe = cls(
            features=features,
            montage=options.get("montage"),
            standardisation=start.standardisation if start else Standardisation.named(method),
            baseline=checked_period(options.get("baseline")),
            grid=grid,
            all_windows=options.get("all_windows", False),
            seed=options.get("seed", 0),
            start=start,
            shape_check=options.get("shape_check", True),
            extra=start.extra if start else extras_of(options.get("extra_features")),
        )
        if not isinstance(recipe.seed, int | np.integer) or recipe.seed < 0:
            raise IctalError(f"--seed is {recipe.seed}; give a whole number, 0 or more.")
        if (classifier := options.get("classifier")) is None:
            return recipe
        return replace(recipe, classifier=_foreign().template(classifier, recipe.seed))

    @property
    def parameters(self) -> dict[str, Any]:
        """The options, as a result records them."""
        own: dict[str, Any] = {"extra_features": [e.name for e in self.extra]} if self.extra else {}
        if self.classifier is not None:
            own["classifier"] = _foreign().described(self.classifier)
            own |= {"penalty": None, "components": None}
        return self.features | {
            "montage": self.montage,
            "standardisation": self.standardisation.method,
            "baseline": self.baseline,
            "penalty": self.grid.penalties,
            "components": self.grid.components,
            "folds": self.grid.folds,
            "all_windows": self.all_windows,
            "seed": int(self.seed),
            "start_from": self.start and self.start.identity,
            "shape_check": self.shape_check,
            **own,
        }

    def prepare(
        self, recordings: list[Recording], stored: Mapping[str, Windows], failures: list[str]
    ) -> tuple[list[Recording], FeatureSettings, tuple[str, ...] | None]:
        """The usable recordings, the settings of their features, and their montage, if any."""
        self.standardisation.range(DAY, 0, self.baseline)  # refuses a baseline that cannot apply
        if start := self.start:
            settings = replace(start.settings, mains=self.features["mains"] or start.settings.mains)
            accepted = usable(
                recordings, lambda r: self._checked(settings, start.check(r)), failures
            )
            return accepted, settings, start.channels
        settings, montage = self._settings(recordings, stored), self._montage(recordings)
        if montage is None:
            settings = replace(settings, pairs="none")
        else:
            recordings = [pick_montage(recording, montage) for recording in recordings]
        slowest = min(recordings, key=lambda recording: recording.rate)
        if slowest.rate < (settings.rate or 0) * (1 - RATE_SLACK):
            raise IctalError(
                f"--rate is {settings.rate:g}, but {slowest.subject} is sampled at only "
                f"{slowest.rate:g} Hz; give that rate or a lower one."
            )
        return usable(recordings, partial(self._checked, settings), failures), settings, montage

    def _settings(
        self, recordings: Sequence[Recording], stored: Mapping[str, Windows]
    ) -> FeatureSettings:
        """What was asked for, then what is stored, then the defaults, at one rate for all."""
        held = (stored[r.subject].settings for r in recordings if r.subject in stored)
        given = {name: value for name, value in self.features.items() if value is not None}
        usual = next(held, FeatureSettings())
        if given.get("window", usual.window) != usual.window:
            given.setdefault("step", given["window"])
        settings = replace(usual, **given)
        return replace(settings, rate=settings.rate or min(r.rate for r in recordings))

    def _checked(self, settings: FeatureSettings, recording: Recording) -> Recording:
        if self.baseline and not len(settings.times(recording, *self.baseline)):
            raise IctalError(
                f"{recording.subject} has no window in the baseline; give --baseline times within "
                f"its {recording.duration:g} s."
            )
        return check_recording(recording, settings)

    def layout(
        self,
        subjects: Sequence[Windows],
        settings: FeatureSettings,
        montage: tuple[str, ...] | None,
    ) -> Layout:
        """A model that is adapted keeps its own."""
        if self.start:
            return self.start.layout
        layout = choose_layout(subjects, settings, montage)
        return replace(layout, features=(*layout.features, *(each.name for each in self.extra)))

    def _montage(self, recordings: Sequence[Recording]) -> tuple[str, ...] | None:
        first = recordings[0]

        def names(recording: Recording) -> list[str]:
            return sorted(name.casefold() for name in recording.names)

        odd = next((other for other in recordings if names(other) != names(first)), None)
        if self.montage and odd:
            raise IctalError(
                f"{first.subject} has the channels {', '.join(first.names)} and {odd.subject} has "
                f"{', '.join(odd.names)}; pick common ones with --channels, or use --no-montage."
            )
        wanted = len(first.names) > 1 and not odd if self.montage is None else self.montage
        return tuple(first.names) if wanted else None


def _foreign() -> ModuleType:
    from ictal.scoring.training import foreign  # scikit-learn is slow to import

    return foreign


def _with_own_classifier(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """A SeizureClassifier is ours with one penalty and count, and so its model can be saved."""
    if (classifier := given.get("classifier")) is None:
        return given
    from ictal.scoring.training.estimator import SeizureClassifier

    for name in ("penalty", "components", "start_from"):
        if given.get(name) is not None:
            raise IctalError(
                f"{name}= is for ictal's own regression, which classifier= replaces; leave one of "
                "the two out."
            )
    if type(classifier) is SeizureClassifier:
        return {**given, **classifier.get_params(), "classifier": None}
    return given


def _start(options: Mapping[str, Any], stored: Iterable[StoredWindows]) -> Model | None:
    given = options.get("start_from")
    if given is None:
        return None
    for name in ("window", "step", "rate", "pairs", "montage", "standardisation", "components"):
        if options.get(name) is not None:
            raise IctalError(
                f"--start-from keeps that model's features and standardisation, so --{name} cannot "
                "apply; leave one of the two out."
            )
    start = as_model(given)
    start.needs_weights("--start-from", "leave that out to train afresh, or score with --threshold")
    if start.foreign:
        raise IctalError(
            f"--start-from moves a model's weights, and a {start.foreign.name} has none; train "
            "afresh on all the labels, with classifier=."
        )
    functions = named_functions(options.get("extra_features"))
    if new := [name for name in functions if name not in start.layout.extra]:
        raise IctalError(
            f"--start-from keeps that model's features, so extra_features= cannot add "
            f"{', '.join(new)}; leave one of the two out."
        )
    return start.supplied(functions, stored)


def choose_layout(
    subjects: Sequence[Windows], settings: FeatureSettings, montage: tuple[str, ...] | None
) -> Layout:
    """Every feature that the rate can carry."""
    carried = _carried_features(subjects)
    features = tuple(name for name in CHANNEL_FEATURES if name in carried)
    pairs = choose_pairs(subjects[0].recording, settings.pairs) if montage else ()
    absent = tuple(
        name.removeprefix("power")
        for name in CHANNEL_FEATURES
        if name.startswith("power_") and name not in carried
    )
    # "_gamma" also ends "_high_gamma", which is never carried when gamma is not.
    pair_features = tuple(name for name in PAIR_FEATURES if not name.endswith(absent))
    return Layout(features, montage, pair_features if pairs else (), tuple(pairs))


def common_unit(recordings: Sequence[Recording], standardisation: Standardisation) -> str:
    """The unit that a model depends on: none, unless its standardisation is global."""
    units = {channel.unit for recording in recordings for channel in recording.channels} - {""}
    if standardisation.method != "global":
        return ""
    if len(units) > 1:
        raise IctalError(
            f"The recordings are in {' and '.join(sorted(units))}, and global standardisation "
            "needs one unit; use --standardisation following."
        )
    return min(units, default="")


def _carried_features(subjects: Sequence[Windows]) -> set[str]:
    for windows in subjects:
        for start in np.arange(0, windows.recording.duration, HOUR).tolist():
            known = ~np.isnan(windows.read(start, start + HOUR)[1]).all(axis=0)
            columns = np.array(windows.columns)[known].tolist()
            if found := {column.rpartition(":")[2] for column in columns if column}:
                return found
    raise IctalError(
        f"Every window of {subjects[0].recording.subject} is flat or missing; choose channels that "
        "hold signal with --channels."
    )
