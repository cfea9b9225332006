"""Features of the user's own: functions of a batch of windows, which follow the built-in ones.

A model centres and scales one, but takes no log of it and does not follow changes of gain for it.
A model's file only names them, and nothing is imported or run because of a name.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from array_api_compat import array_namespace, device, is_array_api_obj

from ictal.errors import IctalError, warn
from ictal.scoring.user_code import Portable, UserCodeError, blamed, fingerprint, outline
from ictal_kernels.backends import Array, Backend
from ictal_kernels.features import CHANNEL_FEATURES, PAIR_FEATURES, FeaturePlan, window_samples
from ictal_kernels.features.preparation import detrend
from ictal_kernels.samples import Calibration

#: From float32 (batch, samples) windows and their rate in Hz, to (batch,).
FeatureFunction: TypeAlias = Callable[[Any, float], Any]
#: As a user gives them.
ExtraFeatures: TypeAlias = (
    Mapping[str, FeatureFunction] | Sequence[FeatureFunction] | FeatureFunction | None
)
_BATCH_SAMPLES = 2**17  # on a CPU, so that a function's temporaries stay in cache
_GPU_BATCH_SAMPLES = 2**22


def named_functions(given: ExtraFeatures) -> dict[str, FeatureFunction]:
    """The user's `extra_features`, checked, by name and in the order given."""
    pairs: list[tuple[Any, Any]]
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
        pairs = [(getattr(each, "__name__", "<nameless>"), each) for each in listed]
    taken = {*CHANNEL_FEATURES, *PAIR_FEATURES}
    for name, function in pairs:
        if not callable(function):
            raise IctalError(
                f"extra_features= has {function!r:.60}, which is not a function; give functions "
                "f(windows, sample_rate), in a list or in a dict by name."
            )
        if not is_feature_name(name):
            raise IctalError(
                f"extra_features= has a function called {name!r}, which cannot name a column; "
                "name it with letters, digits, _, - and ., as in extra_features={'peak': f}."
            )
        if name.casefold() in taken:
            raise IctalError(
                f"extra_features= has {name!r}, which is already the name of a feature; give it "
                f"another, as in extra_features={{'my_{name}': f}}."
            )
        taken.add(name.casefold())
    return dict(pairs)


def is_feature_name(name: object) -> bool:
    return isinstance(name, str) and name != "" and all(c.isalnum() or c in "_-." for c in name)


def extra_columns(
    table: Array,
    stored: Array,
    calibration: Calibration,
    first: int,
    times: np.ndarray,
    plan: FeaturePlan,
    backend: Backend,
    functions: Mapping[str, FeatureFunction],
) -> Array:
    """(windows, channels × functions) float32 on the device: channel by channel.

    `table` is what `span_features` gave for the next five arguments, and these columns go after
    its own, as in `layout.column_names`. The functions never see a window that is bad in it. Such
    a window is NaN, and so is a value that is not finite.
    """
    xp, channels = array_namespace(table), stored.shape[0]
    levels = table[:, : channels * len(CHANNEL_FEATURES) : len(CHANNEL_FEATURES)]
    good = ~np.isnan(backend.to_host(levels))
    shape = len(times), channels, len(functions)
    found = xp.full(shape, xp.nan, dtype=xp.float32, device=device(table))
    size = channels * max(plan.raw_length, plan.layout.length)
    most = _BATCH_SAMPLES if backend.device == "cpu" else _GPU_BATCH_SAMPLES
    for batch in plan.batches(times, max(1, most // size)):
        if not (functions and good[batch].any()):
            continue
        window, channel = (backend.to_device(places) for places in np.nonzero(good[batch]))
        low, high = plan.stored_range(times[batch], first, stored.shape[1])
        part = stored[:, low:high], calibration.between(low, high), first + low
        with np.errstate(all="ignore"):  # bad windows are filtered with the rest
            cut = backend.kernel(window_samples)(*part, times[batch], plan)
        windows = xp.astype(detrend(cut[channel, window]), xp.float32, copy=False)
        for place, (name, function) in enumerate(functions.items()):
            values = _call(name, function, windows, float(plan.feature_rate), backend)
            found[window + batch.start, channel, place] = values
    return xp.reshape(found, (len(times), channels * len(functions)))


def _call(
    name: str, function: FeatureFunction, windows: Array, rate: float, backend: Backend
) -> Array:
    xp, count = array_namespace(windows), windows.shape[0]
    remedy = f"it must take a {_kind(windows)} of shape (batch, samples), and the sample rate"
    with blamed(f"The feature {name!r} failed", remedy):
        values = function(xp.asarray(windows, copy=True), rate)  # which it may write into
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        with np.errstate(over="ignore"):
            values = backend.to_device(values.astype(np.float32))
    if not (is_array_api_obj(values) and array_namespace(values) is xp):
        fault = f"a {_kind(values)}"
    elif tuple(values.shape) != (count,):
        fault = f"shape {tuple(values.shape)} for {count} windows"
    elif not xp.isdtype(values.dtype, ("bool", "integral", "real floating")):
        fault = f"{values.dtype} values"
    else:
        values = xp.astype(values, xp.float32)
        return xp.where(xp.isfinite(values), values, xp.nan)
    raise UserCodeError(
        f"The feature {name!r} returned {fault}; it must return an array of shape (batch,), with "
        "one real number for each window."
    )


def _kind(value: object) -> str:
    kind = type(value)
    return f"{kind.__module__.partition('.')[0]}.{kind.__name__}".removeprefix("builtins.")


# In a run, whose features are stored, and whose model names them.


@dataclass(frozen=True)
class ExtraFeature:
    """Without its `function`, only stored values can serve."""

    name: str
    mark: str  # which stored values carry: Python's version, an outline, and a fingerprint
    function: Portable | None = field(default=None, repr=False)

    @classmethod
    def of(cls, name: str, function: FeatureFunction) -> ExtraFeature:
        mark = f"{sys.implementation.cache_tag} {outline(function)} {fingerprint(function)}"
        return cls(name, mark, Portable(function, f"The feature {name!r}"))

    @property
    def outline(self) -> str:
        """What a model records."""
        return self.mark.rpartition(" ")[0]


Extras: TypeAlias = tuple[ExtraFeature, ...]


def extras_of(given: ExtraFeatures) -> Extras:
    return tuple(ExtraFeature.of(*named) for named in named_functions(given).items())


def marks_of(extras: Extras) -> dict[str, str]:
    return {each.name: each.mark for each in extras}


def functions_of(extras: Extras) -> dict[str, FeatureFunction]:
    if lacking := [each.name for each in extras if each.function is None]:
        raise _absence(lacking)
    return {each.name: each.function.value for each in extras if each.function}


def gathered(
    names: Sequence[str],
    functions: Mapping[str, FeatureFunction],
    stored: Collection[Mapping[str, str]],
) -> Extras:
    """A model's features: from these `functions`, or else as the inputs have them `stored`."""
    held = [name for name in names if stored and all(name in marks for marks in stored)]
    if lacking := [name for name in names if name not in functions and name not in held]:
        raise _absence(lacking)
    return tuple(
        ExtraFeature.of(name, functions[name])
        if name in functions
        else ExtraFeature(name, next(iter(stored))[name])
        for name in names
    )


def warn_of_edits(extras: Extras, outlines: Any) -> None:
    """`outlines` are those that a model recorded. Only one Python's can be compared."""
    for each in extras if isinstance(outlines, dict) else ():
        then, now = str(outlines.get(each.name)).split(), each.outline.split()
        if len(then) == len(now) == 2 and then[0] == now[0] and then != now:
            warn(
                f"The feature {each.name!r} is not the function that the model was trained with, "
                "so the counts may be wrong; if it computes something else, train again."
            )


def _absence(names: Sequence[str]) -> UserCodeError:
    example = ", ".join(f"{name!r}: function" for name in names)
    return UserCodeError(
        f"The model needs features of its author's own ({', '.join(names)}), whose functions no "
        f"file holds; use it from Python, with extra_features={{{example}}}."
    )
