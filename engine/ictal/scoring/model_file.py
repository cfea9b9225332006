"""The model as a JSON file."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict, fields
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from ictal.errors import IctalError, check_format
from ictal.io.locations import Location, PathLike
from ictal.results.windows import FeatureSettings
from ictal.scoring.events import EventRule
from ictal.scoring.layout import Layout
from ictal.scoring.long_recordings.check import KNOTS, ShapeCheck
from ictal.scoring.long_recordings.shape import INPUTS
from ictal.scoring.model import ChannelRule, Model
from ictal.scoring.standardisation import METHODS, SCREEN_METHOD, Standardisation
from ictal.version import format_stamp
from ictal_kernels.features import CHANNEL_FEATURES, PAIR_FEATURES

FORMAT = 2
_KIND = "ictal model"
#: Stands for the built-in model wherever a model is named.
BUILT_IN = "built-in"
_FORMER = ("0.1.0",)


def describe(model: Model) -> dict[str, Any]:
    """Everything that affects a model's results."""
    check = model.shape_check
    # Left out where a model has none, so that those of format 1 keep their identity.
    added = {
        "shape_check": check
        and {f.name: getattr(check, f.name) for f in fields(check)}
        | {"knots": dict(zip(INPUTS, check.knots, strict=True))},
        "onset_reach": model.onset_reach,
        "white_is_signal": model.white_is_signal,
    }
    return {
        "features": asdict(model.settings),
        "inputs": asdict(model.layout),
        "unit": model.unit,
        "standardisation": asdict(model.standardisation),
        "weights": dict(zip(model.layout.names, map(float, model.weights), strict=True)),
        "intercept": float(model.intercept),
        "channel_rule": asdict(model.channel_rule),
        "event_rule": asdict(model.rule),
    } | {key: value for key, value in added.items() if value}


def write_model(model: Model, path: PathLike) -> None:
    header = format_stamp(_KIND, FORMAT)
    Location(path).write_json(header | describe(model) | {"training": model.training})


def read_model(path: PathLike | None) -> Model:
    if path is None or path == BUILT_IN:
        return _shipped("builtin.json")
    location = Location(path)
    if not location.exists():
        raise IctalError(f"There is no model at {location}; name a file from `ictal train`.")
    return _parse(location.read_bytes(), str(location))


@cache
def built_in_check() -> ShapeCheck:
    check = read_model(None).shape_check
    assert check
    return check


def former_built_ins() -> Iterator[tuple[str, Model]]:
    """Each release's own, with its version. A folder that one of them began goes on under it."""
    for version in _FORMER:
        yield version, _shipped(f"builtin-{version}.json")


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
    layout = Layout(**_frozen(stored["inputs"]))
    return Model(
        settings=FeatureSettings(**_frozen(stored["features"])),
        layout=layout,
        standardisation=Standardisation(**_frozen(stored["standardisation"])),
        weights=tuple(float(stored["weights"][name]) for name in layout.names),
        intercept=float(stored["intercept"]),
        rule=EventRule(**stored["event_rule"]),
        channel_rule=ChannelRule(**stored["channel_rule"]),
        unit=str(stored["unit"]),
        training=dict(stored.get("training", {})),
        shape_check=_shape_check(stored["shape_check"]) if "shape_check" in stored else None,
        onset_reach=float(stored.get("onset_reach", 0)),
        white_is_signal=stored.get("white_is_signal") is True,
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
    width = len(model.weights)
    numbers = (model.intercept, *model.weights, *scaling.floor, *scaling.centre, *scaling.spread)
    if check := model.shape_check:
        numbers += (*np.ravel(check.knots), *np.ravel(check.units), *check.weights)
        numbers += (check.intercept, check.unbroken, check.drift, check.caution)
    learnt = width if scaling.method == "global" else 0
    demands = {
        "it names an unknown feature": bool(layout.features)
        and set(layout.features) <= set(CHANNEL_FEATURES)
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
