"""From a user's options to checked parameters."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, fields, replace
from difflib import get_close_matches
from itertools import pairwise
from typing import Any, TypeAlias

from ictal.errors import IctalError
from ictal.io.options import parse_mains
from ictal.localisation.parameters import METHODS, Parameters, Windowing

#: Values by name, such as {"imprint.threshold": 4}, or texts such as "imprint.threshold=4".
Overrides: TypeAlias = Mapping[str, Any] | Sequence[str] | str

_SECTIONS = [each.name for each in fields(Parameters) if each.name != "methods"]
_ADDED = ("lem.rise", "lem.span", "lem.share", "comparison.widespread")  # since 0.1.0
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_EARLIEST = -600.0  # seconds; it bounds the memory that one seizure takes
_POSITIVE, _SHARE = (1e-3, 1e6), (0.0, 1.0)
#: The values that a parameter may take, by its full name or its last part; else _POSITIVE.
_RANGES = {
    "baseline": (_EARLIEST, 0.0),
    "start": (_EARLIEST, 0.0),
    "recent": (1.0, -_EARLIEST),
    "rate": (64.0, 4096.0),
    "order": (1, 10),
    "longest": (1.0, 3600.0),
    "step": (0.01, 60.0),
    "fine_step": (0.01, 60.0),
    "coarse_step": (0.01, 60.0),
    "refit": (0.5, 3600.0),
    "band": (0.05, 2048.0),
    "edges": (0.1, 2048.0),
    "bins": (2, 100),
    "percentile": (0.0, 100.0),
    "decrement_below": (-1e6, 0.0),
    "ei.threshold": (0.0, 0.999),
    "share": (0.001, 1.0),
    **dict.fromkeys(["spread", "peak", "bias", "activation", "lag", "cycles", "rise"], (0.0, 1e6)),
    **dict.fromkeys(["similar", "minimal", "decremental_share"], _SHARE),
    **dict.fromkeys(["region_share", "consensus", "widespread"], _SHARE),
}


def choose_parameters(
    method: str | Sequence[str] = tuple(METHODS),
    overrides: Overrides | None = None,
    **options: Any,
) -> Parameters:
    """`options` that are not None set the parameter of their name in every section that has it."""
    sections = {name: asdict(getattr(Parameters(), name)) for name in _SECTIONS}
    known = [f"{section}.{name}" for section, values in sections.items() for name in values]
    changes = [
        (key, value, f"--{name.replace('_', '-')}")
        for name, value in options.items()
        for key in known
        if value is not None and key.endswith(f".{name}")
    ]
    changes += [(key, value, f"{key} (in --parameters)") for key, value in _pairs(overrides, known)]
    chosen = Parameters(_methods(method))
    for key, value, label in changes:
        section, name = key.split(".")
        parsed: Any = {name: _parsed(key, value, sections[section][name], label)}
        changed: Any = {section: replace(getattr(chosen, section), **parsed)}
        chosen = replace(chosen, **changed)
    if conflict := next(_conflicts(chosen), None):
        raise IctalError(conflict)
    return chosen


def as_recorded(chosen: Parameters) -> dict[str, Any]:
    """For run.json. A rerun into a folder that is older than a parameter is still the same run."""
    recorded, defaults = asdict(chosen), asdict(Parameters())
    for section, name in (key.split(".") for key in _ADDED):
        if recorded[section][name] == defaults[section][name]:
            del recorded[section][name]
    return recorded


def _methods(method: str | Sequence[str]) -> tuple[str, ...]:
    text = method if isinstance(method, str) else ",".join(map(str, method))
    asked = set(text.lower().replace(",", " ").split())
    if not asked or asked - set(METHODS):
        raise IctalError(f"--method is {text!r}; give one or more of {','.join(METHODS)}.")
    return tuple(name for name in METHODS if name in asked)


def _pairs(overrides: Overrides | None, known: list[str]) -> Iterator[tuple[str, Any]]:
    if not isinstance(overrides, Mapping):
        texts = [overrides] if isinstance(overrides, str) else overrides or []
        overrides = dict(text.partition("=")[::2] for text in texts)
    for given, value in overrides.items():
        key = str(given).strip().lower().replace("-", "_")
        if key not in known:
            like = [each for each in known if each.endswith(f".{key}")]
            like = like or get_close_matches(key, known) or ["imprint.threshold"]
            raise IctalError(
                f"--parameters has no {given!r}; give NAME=VALUE with a name such as "
                f"{' or '.join(like)} (docs/onset.md shows how to list them all)."
            )
        yield key, value


def _parsed(key: str, value: Any, default: Any, label: str) -> Any:
    """The value as the type of its default."""
    if isinstance(default, bool):
        if (truth := _TRUTHS.get(str(value).strip().lower())) is None:
            raise IctalError(f"{label} is {value!r}; give true or false.")
        return truth
    name, numbers = key.split(".")[1], _numbers(value)
    if name == "mains":
        mains = parse_mains(value, auto=False, option=label)
        return None if mains == "none" else float(mains)
    low, high = _RANGES.get(key, _RANGES.get(name, _POSITIVE))
    if isinstance(default, tuple):
        exact = name in ("band", "baseline") or key == "ei.edges"
        count = len(default) if exact else 2
        fits = len(numbers) == count or (len(numbers) > count and not exact)
        fits &= all(a < b for a, b in pairwise(numbers))
        wanted = f"{count}{'' if exact else ' or more'} rising numbers"
    elif isinstance(default, int):
        low = math.ceil(low)
        fits, wanted = len(numbers) == 1 and numbers[0].is_integer(), "a whole number"
    else:
        fits, wanted = len(numbers) == 1, "a number"
    if not fits or not all(low <= number <= high for number in numbers):
        unit = ", in seconds from the onset" if low == _EARLIEST else ""
        shown = " ".join(f"{number:g}" for number in numbers) or repr(value)
        raise IctalError(f"{label} is {shown}; give {wanted} from {low:g} to {high:,.7g}{unit}.")
    return tuple(numbers) if isinstance(default, tuple) else type(default)(numbers[0])


def _numbers(value: Any) -> list[float]:
    parts: Any = re.split(r"[,\s]+", value.strip()) if isinstance(value, str) else value
    try:
        return [float(part) for part in (parts if hasattr(parts, "__iter__") else [parts])]
    except (TypeError, ValueError):
        return []


def _conflicts(chosen: Parameters) -> Iterator[str]:
    """A sentence for each way in which values that are each in range do not fit together."""
    rate, imprint, lem = chosen.preprocessing.rate, chosen.imprint, chosen.lem
    for name in ("imprint", "ei", "comparison"):
        yield from _windowing_conflicts(name, getattr(chosen, name), chosen)
    fewest = 3 * max(imprint.window, chosen.ei.window, chosen.comparison.window)
    # Imprint's covariance needs more windows than features, even without its outliers.
    fewest = max(fewest, imprint.window + 2 * len(imprint.edges) * imprint.step)
    for start, stop in (imprint.baseline, chosen.ei.baseline, lem.baseline):
        if stop - start < fewest:
            yield f"The baseline lasts {stop - start:g} s; give --baseline at least {fewest:g} s."
    if imprint.span < 2 * imprint.step:
        yield "imprint.span is shorter than two of imprint.step; lengthen it."
    if chosen.comparison.period < chosen.comparison.window:
        yield "comparison.period is shorter than comparison.window; lengthen it."
    if chosen.comparison.shortest_baseline < 2 * chosen.comparison.window:
        yield "comparison.shortest_baseline is under two of comparison.window; lengthen it."
    if chosen.timing.longest < chosen.timing.shortest:
        yield "timing.longest is below timing.shortest; raise it."
    if lem.fine_step > min(lem.fine_until, lem.longest, chosen.timing.shortest):
        yield "lem.fine_step leaves no nested window; shorten it."
    if lem.fine_step * min(lem.envelope_rate, rate) < 1:
        yield "lem.fine_step holds no sample at lem.envelope_rate; raise one of them."
    if chosen.preprocessing.band[0] >= rate / 2:
        yield "preprocessing.band lies above what preprocessing.rate can carry; lower it."


def _windowing_conflicts(name: str, rule: Windowing, chosen: Parameters) -> Iterator[str]:
    steps = rule.window / rule.step
    if abs(steps - round(steps)) > 1e-6 or not 1 <= round(steps) <= 32:
        yield f"{name}.window is {steps:g} of {name}.step; make it a whole number, from 1 to 32."
    if rule.step * chosen.preprocessing.rate < 2:
        yield f"{name}.step holds under two samples at preprocessing.rate; lengthen it."
    if rule.window + 2 * rule.step > chosen.timing.shortest:
        yield f"{name}.window is too long for a seizure of timing.shortest; raise that."
