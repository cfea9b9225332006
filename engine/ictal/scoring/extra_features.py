"""Features of the user's own: functions of a batch of windows, which follow the built-in ones."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from array_api_compat import array_namespace, device, is_array_api_obj

from ictal.errors import IctalError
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
_BATCH_SAMPLES = 2**20  # a function's temporaries are then a few times 4 MB


def named_functions(given: ExtraFeatures) -> dict[str, FeatureFunction]:
    """The user's `extra_features`, checked, by name and in the order given."""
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
    for batch in plan.batches(times, max(1, _BATCH_SAMPLES // size)):
        if not (functions and good[batch].any()):
            continue
        window, channel = (backend.to_device(places) for places in np.nonzero(good[batch]))
        with np.errstate(all="ignore"):  # bad windows are filtered with the rest
            cut = backend.kernel(window_samples)(stored, calibration, first, times[batch], plan)
        windows = xp.astype(detrend(cut[channel, window]), xp.float32, copy=False)
        for place, (name, function) in enumerate(functions.items()):
            values = _call(name, function, windows, float(plan.feature_rate), backend)
            found[window + batch.start, channel, place] = values
    return xp.reshape(found, (len(times), channels * len(functions)))


def _call(
    name: str, function: FeatureFunction, windows: Array, rate: float, backend: Backend
) -> Array:
    xp, count = array_namespace(windows), windows.shape[0]
    try:
        # On a copy, which it may write into.
        values = function(xp.asarray(windows, copy=True), rate)
    except MemoryError:
        raise
    except Exception as error:
        raise IctalError(
            f"The feature {name!r} raised {one_line(error)}; it must take a {_kind(windows)} of "
            "shape (batch, samples) and the sample rate."
        ) from error
    if isinstance(values, np.ma.MaskedArray):
        values = values.astype(float).filled(np.nan)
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
    raise IctalError(
        f"The feature {name!r} returned {fault}; it must return an array of shape (batch,), with "
        "one real number for each window."
    )


def _kind(value: object) -> str:
    kind = type(value)
    return f"{kind.__module__.partition('.')[0]}.{kind.__name__}".removeprefix("builtins.")


def one_line(error: Exception) -> str:
    """What the user's own code raised, as part of a sentence."""
    text = str(error).strip().partition("\n")[0].rstrip(".")
    return f"{type(error).__name__} ({text:.300})" if text else type(error).__name__
