"""Thresholds that split one-dimensional values in two, for many problems at once.

k-means with two centres in one dimension needs no iteration: every solution is a cut of the sorted
values, so all cuts are tried together. That also removes the random starts of a library's k-means.
"""

from __future__ import annotations

from array_api_compat import array_namespace, device

from ictal_kernels.backends import Array
from ictal_kernels.shim import clip


def two_means_threshold(values: Array) -> Array:
    """(..., n) floats, NaN where absent → (...,) thresholds, NaN with under two distinct values.

    The threshold of Chang and Valiante's detector: `widest_gap` up to the lowest cut at which
    2-means is stable, which is where the midpoint of the two means falls inside the cut.
    """
    xp = array_namespace(values)
    ordered, count = _sorted(values)
    lower = xp.arange(1, ordered.shape[-1], dtype=values.dtype, device=device(values))
    # Measured from the least value, so that a large common offset costs no precision.
    shifted = xp.where(xp.isnan(ordered), xp.zeros_like(ordered), ordered - ordered[..., :1])
    sums = xp.cumulative_sum(shifted, axis=-1)
    upper = clip(count - lower, min=1.0)
    midpoint = (sums[..., :-1] / lower + (sums[..., -1:] - sums[..., :-1]) / upper) / 2
    stable = (lower < count) & (shifted[..., :-1] < midpoint) & (midpoint < shifted[..., 1:])
    cut = xp.argmax(xp.astype(stable, xp.int8), axis=-1) + 1
    threshold = _widest_gap(ordered, cut)
    return xp.where(xp.any(stable, axis=-1), threshold, xp.full_like(threshold, xp.nan))


def widest_gap(values: Array, below: Array) -> Array:
    """(..., n) floats, NaN where absent, and (...,) counts → (...,) midpoints, NaN without a gap.

    The middle of the widest of the lowest `below` + 1 gaps between the sorted values; of equal
    gaps, the highest.
    """
    return _widest_gap(_sorted(values)[0], below)


def _sorted(values: Array) -> tuple[Array, Array]:
    """The values in order, then NaN, at least two a problem; and how many are not NaN."""
    xp = array_namespace(values)
    spare = xp.full((*values.shape[:-1], 2), xp.nan, dtype=values.dtype, device=device(values))
    padded = xp.concat([values, spare], axis=-1)
    # The standard leaves open where NaN sorts.
    ordered = xp.sort(xp.where(xp.isfinite(padded), padded, xp.full_like(padded, xp.inf)), axis=-1)
    present = xp.isfinite(ordered)
    count = xp.sum(xp.astype(present, values.dtype), axis=-1, keepdims=True)
    return xp.where(present, ordered, xp.full_like(ordered, xp.nan)), count


def _widest_gap(ordered: Array, below: Array) -> Array:
    xp = array_namespace(ordered)
    gaps = ordered[..., 1:] - ordered[..., :-1]
    place = xp.arange(gaps.shape[-1], device=device(ordered))
    gaps = xp.where((place <= below[..., None]) & (gaps > 0), gaps, xp.zeros_like(gaps))
    widest = xp.max(gaps, axis=-1, keepdims=True)
    middles = (ordered[..., 1:] + ordered[..., :-1]) / 2
    chosen = xp.where((gaps == widest) & (gaps > 0), middles, xp.full_like(middles, -xp.inf))
    highest = xp.max(chosen, axis=-1)
    return xp.where(xp.isfinite(highest), highest, xp.full_like(highest, xp.nan))
