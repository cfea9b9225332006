"""A classifier as users hold it: what it needs of a recording, and its JSON file."""

from __future__ import annotations

import copy
import hashlib
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cache, cached_property
from importlib import resources
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ictal.errors import IctalError, check_format, public, warn
from ictal.intervals import DAY, Floats
from ictal.io.locations import Location, PathLike
from ictal.io.recording import Recording
from ictal.results.window_store import StoredWindows
from ictal.results.windows import FeatureSettings, Windows
from ictal.scoring.extra_features import (
    ExtraFeatures,
    Extras,
    functions_of,
    gathered,
    is_feature_name,
    named_functions,
    warn_of_edits,
)
from ictal.scoring.foreign import ForeignClassifier
from ictal.scoring.layout import Layout, channels_of
from ictal.scoring.long_recordings.shape import INPUTS, KNOTS, ShapeCheck
from ictal.scoring.method import Classifier, Findings, Scores, find_seizures, scored_time
from ictal.scoring.parameters import DEVIATIONS, RATE_SLACK, ChannelRule, EventRule, Period
from ictal.scoring.standardisation import METHODS, SCREEN_METHOD, Baseline, Standardisation
from ictal.version import format_stamp
from ictal_kernels.features import PAIR_FEATURES

if TYPE_CHECKING:
    from ictal.scoring.excerpts import Samples

FORMAT = 4
#: A model is written in the oldest format that holds it: 2, unless it has one of these keys.
_PLAIN_FORMAT, _SINCE = 2, {"extra_features": 3, "classifier": 3, "search": 4}
_KIND = "ictal model"
#: Each of these words stands for a model that ships, wherever a model is named.
BUILT_IN, ABSENCE = "built-in", "absence"
_SHIPPED = {BUILT_IN: "builtin.json", ABSENCE: "absence/model.json"}
#: A day's times, its probabilities, each channel's, and any doubt of its baseline.
ScoredDay = tuple[Floats, np.ndarray, np.ndarray, str | None]
_FORMER = ("0.1.0",)


@dataclass(frozen=True)
class Model(Classifier):
    """A trained seizure classifier, as `ictal.train` returns and `ictal.score` takes.

    It is standardisation, then principal components and a logistic regression as one dot product,
    or else the scikit-learn classifier that it was trained with.

    Attributes
    ----------
    channels : tuple of str or None
        The montage that it needs, or None if it scores any channel by itself.
    training : dict
        How it was made, and its cross-validated scores.

    Examples
    --------
    >>> import ictal
    >>> print(ictal.Model.load().channels)
    None
    """

    settings: FeatureSettings
    #: Those of `layout.extra`, where they are at hand. No file holds them.
    extra: Extras = field(default=(), repr=False, compare=False)
    #: Seconds, if it tells events apart more finely than its windows.
    detail: ClassVar[float | None] = None
    #: What `evaluate` takes in place of SzCORE's rules.
    matching: ClassVar[dict[str, float]] = {}

    @classmethod
    @public
    def load(cls, path: PathLike | None = None) -> Model:
        """Read a model's file. Nothing that it names is imported or run.

        Parameters
        ----------
        path : path, optional
            A file from `ictal.train` or `Model.save`. By default, the built-in model. "absence" is
            the built-in one for spike-wave discharges.

        Returns
        -------
        Model

        Raises
        ------
        IctalError
            If the file is missing, damaged, or from a later version of ictal.

        Examples
        --------
        >>> import ictal
        >>> built_in = ictal.Model.load()
        >>> built_in.save("model.json")
        >>> ictal.Model.load("model.json") == built_in
        True
        """
        if path is None or (isinstance(path, str) and path in _SHIPPED):
            shared = _shipped(_SHIPPED[path or BUILT_IN])
            return replace(shared, training=copy.deepcopy(shared.training))
        model = read_model(Location(path))
        if model.foreign:
            raise model.foreign.absence()
        return model

    @public
    def save(self, path: PathLike) -> None:
        """Write the model as JSON. Of any features of your own, it holds only the names.

        Parameters
        ----------
        path : path
            The file to write.

        Raises
        ------
        IctalError
            If it was trained with a scikit-learn classifier other than `SeizureClassifier`.

        Examples
        --------
        >>> import ictal
        >>> ictal.Model.load().save("model.json")
        """
        if self.foreign:
            raise unsavable(self.foreign.name)
        self.record(Location(path))

    def record(self, location: Location) -> None:
        """As `save`, but a foreign classifier is described, for a results folder."""
        described = self.description()
        header = format_stamp(_KIND, max(_SINCE.get(key, _PLAIN_FORMAT) for key in described))
        location.write_json(header | described | {"training": self.training})

    def description(self) -> dict[str, Any]:
        """Everything that affects its results."""
        return _describe(self)

    def supplied(self, given: ExtraFeatures, stored: Iterable[StoredWindows]) -> Model:
        """With each extra feature: the one `given`, else its own, else the inputs' `stored` one."""
        functions, names = named_functions(given), self.layout.extra
        own = functions_of(tuple(each for each in self.extra if each.function))
        extra = gathered(names, own | functions, [windows.marks for windows in stored])
        if unused := [name for name in functions if name not in names]:
            warn(
                f"The model was not trained with {', '.join(unused)}, and so makes no use of it; "
                "give extra_features= to ictal.train first."
            )
        warn_of_edits(extra, self.training.get("extra_features"))
        return replace(self, extra=extra)

    @cached_property
    def identity(self) -> str:
        """A hash of everything that affects the results, but for the event rule."""
        described = json.dumps(self.description() | {"event_rule": None}, sort_keys=True)
        return hashlib.sha256(described.encode()).hexdigest()[:16]

    def baseline(self, windows: Windows, day: int, period: Period | None = None) -> Baseline:
        """The baseline for the `day`th block of 24 h from the subject's start."""
        source = self.standardisation.range(windows.recording.duration, day, period)
        return self.baseline_of(*windows.read(*source), windows.columns, windows.status, period)

    def score_day(
        self, day: int, period: Period | None, named: Callable[[], Baseline], samples: Samples
    ) -> ScoredDay:
        """`named` gives the baseline of the `period`, which serves every day."""
        windows, own = samples.windows, (day * DAY, (day + 1) * DAY)
        if period:
            baseline, (time, values) = named(), windows.read(*own)
        else:
            source = self.standardisation.range(windows.recording.duration, day)
            time, values = windows.read(min(own[0], source[0]), max(own[1], source[1]))
            rows, today = (slice(*time.searchsorted(times)) for times in (source, own))
            columns, status = windows.columns, windows.status
            baseline = self.baseline_of(time[rows], values[rows], columns, status, None)
            time, values = time[today], values[today]
        return time, *self.predict(time, values, windows.columns, baseline), baseline.doubt

    def find(self, scores: Scores, samples: Samples) -> Findings:
        """The seizures, as every command counts them."""
        return find_seizures(scores, self, samples)

    def warn_of(self, found: Findings, subject: str) -> None:
        """Whatever only this kind of model knows to be misleading in a subject's count."""

    def needs_weights(self, option: str, remedy: str) -> None:
        """Refuse an option that works on weighed features, if this model does not."""

    def own_method(self) -> Iterator[str]:
        """Sentences for the methods paragraph, if it does not classify its windows."""
        return iter(())

    def scores(
        self, windows: Windows, time: Floats, probability: np.ndarray, by_channel: np.ndarray
    ) -> Scores:
        """From what `predict` gave. Stored features may have their channels in another order."""
        if self.channels is None:
            stored = channels_of(windows.columns)
            by_channel = by_channel[:, [stored.index(name) for name in windows.recording.names]]
        scored = scored_time(time, probability, windows.settings.window)
        return Scores(time, probability, by_channel, scored, windows.status)

    def check(self, recording: Recording) -> Recording:
        """The recording with the model's channels, in its order, or the reason it cannot be."""
        if self.channels is not None:
            recording = pick_montage(recording, self.channels)
        check_rate(recording, self.settings.rate)
        other = {channel.unit for channel in recording.channels} - {self.unit, ""}
        if self.unit and other:
            raise IctalError(
                f"{recording.subject} is in {min(other)}, but this model's global standardisation "
                f"was learnt in {self.unit}; train one with --standardisation following, which "
                "does not depend on the unit."
            )
        return recording


def as_model(given: Model | PathLike | None) -> Model:
    return given if isinstance(given, Model) else Model.load(given)


def read_model(location: Location) -> Model:
    """Whatever `Model.record` wrote."""
    if not location.exists():
        raise IctalError(
            f"There is no model at {location}; name a file from `ictal train`, or {ABSENCE}."
        )
    return _parse(location.read_bytes(), str(location))


def unsavable(kind: str) -> IctalError:
    return IctalError(
        f"A model with a {kind} cannot be saved, since a model's file holds no code; train without "
        "output=, and give the Model that is returned to ictal.score as model=."
    )


def line_length_model(
    settings: FeatureSettings | None = None, deviations: float = DEVIATIONS
) -> Model:
    """The paper's screen as a model with one weight, so that it is scored, stored, reviewed and
    evaluated just as a trained one is.

    It reaches 0.5 where any channel's line length is `deviations` sd above that day's mean.
    """
    return Model(
        settings=settings or FeatureSettings(),
        layout=Layout(("coastline",)),
        standardisation=Standardisation(SCREEN_METHOD, log=(), log1p=(), absolute=(), clip=None),
        weights=(1.0,),
        intercept=-deviations,
        rule=EventRule(release=0.5, min_duration=0.0),
        channel_rule=ChannelRule(few=sys.maxsize),
    )


def check_rate(recording: Recording, rate: float | None) -> None:
    """Refuse a recording that is too slow to be resampled to `rate`."""
    if rate is not None and recording.rate < rate * (1 - RATE_SLACK):
        raise IctalError(
            f"{recording.subject} is sampled at {recording.rate:g} Hz, but the model needs "
            f"{rate:g} Hz or more; train a model at this rate with `ictal train`."
        )


def pick_montage(recording: Recording, channels: Sequence[str]) -> Recording:
    """The recording with just these channels, in this order, whatever their letter case."""
    place = {name.casefold(): index for index, name in enumerate(recording.names)}
    place |= {name: index for index, name in enumerate(recording.names)}
    found = {name: place.get(name, place.get(name.casefold(), -1)) for name in channels}
    if lacking := [name for name, index in found.items() if index < 0]:
        raise IctalError(
            f"{recording.subject} has no channel {', '.join(lacking)}, which the model needs (it "
            f"has {', '.join(recording.names)}); use a model from `ictal train --no-montage`, "
            "which scores any channels, or the built-in one."
        )
    return recording.take(list(found.values()))


def _describe(model: Model) -> dict[str, Any]:
    # Left out where a model has none, so that those of format 1 keep their identity.
    added: dict[str, Any] = {}
    if check := model.shape_check:
        added["shape_check"] = {f.name: getattr(check, f.name) for f in fields(check)}
        added["shape_check"]["knots"] = dict(zip(INPUTS, check.knots, strict=True))
    added |= {"onset_reach": model.onset_reach, "white_is_signal": model.white_is_signal}
    added["extra_features"] = model.layout.extra
    if foreign := model.foreign:
        kept = (f.name for f in fields(foreign) if f.compare)
        weighing: dict[str, Any] = {"classifier": {name: getattr(foreign, name) for name in kept}}
    else:
        weights = dict(zip(model.layout.names, map(float, model.weights), strict=True))
        weighing = {"weights": weights, "intercept": float(model.intercept)}
    return {
        "features": asdict(model.settings),
        "inputs": asdict(model.layout),
        "unit": model.unit,
        "standardisation": asdict(model.standardisation),
        **weighing,
        "channel_rule": asdict(model.channel_rule),
        "event_rule": asdict(model.rule),
    } | {key: value for key, value in added.items() if value}


@cache
def built_in_check() -> ShapeCheck:
    check = Model.load().shape_check
    assert check
    return check


def former_built_ins() -> Iterator[tuple[str, Model]]:
    """Each release's own, with its version. A folder that one of them began goes on under it."""
    for version in _FORMER:
        yield version, _shipped(f"builtin-{version}.json")


@cache
def _shipped(name: str) -> Model:
    file = resources.files("ictal.scoring").joinpath(name)
    return _parse(file.read_bytes(), "The built-in model")


def _parse(text: bytes, name: str) -> Model:
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError):
        stored = None
    if not isinstance(stored, dict) or stored.get("format") != _KIND:
        raise IctalError(f"{name} is not an ictal model; name a JSON file from `ictal train`.")
    check_format(name, "model", stored.get("format_version"), FORMAT)
    try:
        model = _build(stored)
        _verify(model)
    except (
        KeyError,
        TypeError,
        ValueError,
        IndexError,
        AttributeError,
        OverflowError,
        IctalError,
    ) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise IctalError(f"{name} is damaged ({cause}); restore it, or train again.") from None
    return model


def _build(stored: dict[str, Any]) -> Model:
    if "search" in stored:
        from ictal.scoring.absence.model import AbsenceModel  # which builds on this module

        return AbsenceModel.built(stored)
    layout = Layout(**_frozen(stored["inputs"]))
    declared = tuple(stored.get("extra_features", ()))
    if layout.extra != declared or not all(map(is_feature_name, declared)):
        raise ValueError("it names an unknown feature")
    foreign = None
    if "classifier" in stored:
        foreign = ForeignClassifier(**stored["classifier"], estimator=None)
    return Model(
        settings=FeatureSettings(**_frozen(stored["features"])),
        layout=layout,
        standardisation=Standardisation(**_frozen(stored["standardisation"])),
        weights=() if foreign else tuple(float(stored["weights"][name]) for name in layout.names),
        intercept=0.0 if foreign else float(stored["intercept"]),
        rule=EventRule(**stored["event_rule"]),
        channel_rule=ChannelRule(**stored["channel_rule"]),
        unit=str(stored["unit"]),
        training=dict(stored.get("training", {})),
        shape_check=_shape_check(stored["shape_check"]) if "shape_check" in stored else None,
        onset_reach=float(stored.get("onset_reach", 0)),
        white_is_signal=stored.get("white_is_signal") is True,
        foreign=foreign,
    )


def _shape_check(stored: dict[str, Any]) -> ShapeCheck:
    check = ShapeCheck(**_frozen(stored | {"knots": [stored["knots"][name] for name in INPUTS]}))
    if not np.all(np.diff(check.knots) > 0) or np.shape(check.knots) != (len(INPUTS), len(KNOTS)):
        raise ValueError("the knots of its check of shape are out of order")
    if check.terms(np.zeros((1, len(INPUTS)))).shape[1] != len(check.weights):
        raise ValueError("its check of shape does not match its weights")
    return check


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _frozen(item) for key, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _verify(model: Model) -> None:
    layout, scaling, rule = model.layout, model.standardisation, model.channel_rule
    width = len(layout.kinds)
    numbers = (model.intercept, *model.weights, *scaling.floor, *scaling.centre, *scaling.spread)
    if check := model.shape_check:
        numbers += (*np.ravel(check.knots), *np.ravel(check.units), *check.weights)
        numbers += (check.intercept, check.unbroken, check.drift, check.caution)
    learnt = width if scaling.method == "global" else 0
    demands = {
        "it names an unknown feature": bool(layout.features)
        and set(layout.pair_features) <= set(PAIR_FEATURES),
        "its standardisation is unknown": scaling.method in (*METHODS, SCREEN_METHOD),
        "a number in it is not finite": all(map(math.isfinite, numbers)),
        "its standardisation does not match its inputs": len(scaling.floor) in (0, width)
        and len(scaling.centre) == learnt
        and len(scaling.spread) in (learnt, width),
        "its standardisation is out of range": 0 < scaling.quiet <= 1
        and (scaling.clip is None or scaling.clip > 0),
        "its onset reach is out of range": 0 <= model.onset_reach <= 600,
        "its channel rule is out of range": isinstance(rule.top, int)
        and 1 <= rule.top <= rule.few + 1
        and (rule.margin is None or 0 <= rule.margin < math.inf),
    }
    for fault, holds in demands.items():
        if not holds:
            raise ValueError(fault)
