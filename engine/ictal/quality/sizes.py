"""A channel's size, as every step measures it, and quantiles that ignore what is missing."""

from __future__ import annotations

from typing import Any

import numpy as np

#: Below mains, muscle and an amplifier's own noise, so they mean the same at any rate.
BANDS = ("delta", "theta", "alpha", "spindle", "beta")
_TINY = np.finfo(np.float32).tiny


def logarithm(powers: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(powers, _TINY))


def log_size(powers: np.ndarray) -> np.ndarray:
    """(windows, channels): log amplitude from 4 to 25 Hz. Sleep and movement swell lower bands."""
    return mean_of_known(powers[..., 1:]) / 2


def mean_of_known(values: np.ndarray) -> np.ndarray:
    """Along the last axis, and NaN where nothing is known."""
    known, ones = ~np.isnan(values), np.ones(values.shape[-1], values.dtype)
    with np.errstate(invalid="ignore"):
        return np.einsum("...i,i", np.where(known, values, 0), ones) / np.einsum(
            "...i,i", known, ones
        )


def quantile_of_known(values: np.ndarray, share: float) -> np.ndarray:
    """Along the last axis, and NaN where nothing is known. A sort beats `np.nanquantile`."""
    if not values.shape[-1]:
        return np.full(values.shape[:-1], np.nan, values.dtype)
    ordered = np.array(values, order="C").reshape(-1, values.shape[-1])
    ordered.sort(axis=-1)
    place: Any = np.float64(share * (ordered.shape[1] - 1))  # one for all rows, if none has holes
    row: Any = slice(None)
    if len(holed := np.isnan(ordered[:, -1]).nonzero()[0]):
        place, row = np.full(len(ordered), place), np.arange(len(ordered))
        place[holed] = share * np.maximum((~np.isnan(ordered[holed])).sum(axis=-1) - 1, 0)
    below, above = (ordered[row, side(place).astype(np.intp)] for side in (np.floor, np.ceil))
    return (below + (above - below) * (place % 1).astype(values.dtype)).reshape(values.shape[:-1])


def grouped(values: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    """(windows, ...) as (count, ..., most in a group), filled with NaN. `group` must ascend."""
    rank = np.arange(len(group)) - np.searchsorted(group, group)
    table = np.full((count, rank.max(initial=0) + 1, *values.shape[1:]), np.nan, values.dtype)
    table[group, rank] = values
    return np.moveaxis(table, 1, -1)


def around(values: np.ndarray, reach: int) -> np.ndarray:
    """(n, ...) as (n, ..., 2 × reach + 1): each row with its neighbours, and NaN past the ends."""
    padded = np.full((len(values) + 2 * reach, *values.shape[1:]), np.nan, values.dtype)
    padded[reach : reach + len(values)] = values
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=0)


def highest_around(values: np.ndarray, reach: int) -> np.ndarray:
    """Of each row and its neighbours, and NaN where nothing is known."""
    return np.fmax.reduce(np.moveaxis(around(values, reach), -1, 0), axis=0)


def lowest_around(values: np.ndarray, reach: int) -> np.ndarray:
    return -highest_around(-values, reach)
