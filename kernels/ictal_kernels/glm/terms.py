"""The passes over the windows: all of a fit's work that grows with the data.

Windows are held as (blocks, columns, rows), so that a block stays in a processor's cache while
every fit uses it, and so that long sums are made of short ones.
"""

from functools import cache
from typing import Any

import numpy as np
from array_api_compat import array_namespace, device

from ictal_kernels.backends import Array
from ictal_kernels.shim import clip, constant

#: Beyond this margin a row adds nothing, and its products would be slow subnormal numbers.
LARGEST_MARGIN = 50.0


def logistic_terms(
    scores: Array, signs: Array, weights: Array, coefficients: Array, widths: np.ndarray
) -> tuple[Array, Array, Array]:
    """The weighted log-loss of several fits, with its first and second derivatives.

    `scores` is (blocks, columns, rows). `signs`, +1 for the positive class and -1 for the other,
    and `weights` are (blocks, rows). `coefficients` is (fits, columns); fit f uses the first
    `widths[f]` columns, and its other coefficients are zero.

    With the margin m = sign · (coefficients · scores), returns each block's
    Σ weight · log(1 + exp(-m)) as (blocks, fits), its gradient as (blocks, fits, columns), and
    each row's curvature, weight · p · (1 - p), as (blocks, fits, rows).
    """
    xp = array_namespace(scores)
    signs, weights = signs[:, None, :], weights[:, None, :]
    margin = (coefficients @ scores) * signs
    size = xp.abs(margin)
    odds = xp.exp(-clip(size, max=LARGEST_MARGIN))
    likelier = 1 / (1 + odds)
    rarer = odds * likelier
    loss = (xp.log1p(odds) + (size - margin) / 2) * weights
    error = xp.where(margin < 0, likelier, rarer) * (-signs * weights)
    used = (np.arange(scores.shape[1]) < widths[:, None]).astype(np.float32)
    gradient = (error @ scores.mT) * constant(used, scores)
    return xp.sum(loss, axis=2), gradient, rarer * likelier * weights


def influential_rows(
    scores: Array, curvature: Array, leverage: Array, count: int
) -> tuple[Array, Array]:
    """`count` rows that give nearly the same Hessians as all of them.

    Rows are drawn at even steps through their running importance, curvature × leverage with every
    fit counting equally, and reweighted so that sums over them stay unbiased. `leverage` is
    (blocks, rows). Returns the rows' scores (columns, count) and curvature (fits, count).
    """
    xp = array_namespace(scores)
    tiny = 1e-30
    pull = curvature * leverage[:, None, :]
    share = 1 / (xp.sum(pull, axis=(0, 2)) + tiny)
    importance = xp.reshape(share @ pull, (-1,)) + tiny
    running = xp.cumulative_sum(importance)
    spacing = running[-1] / count
    marks = (xp.arange(count, dtype=scores.dtype, device=device(scores)) + 0.5) * spacing
    rows = clip(xp.searchsorted(running, marks), max=importance.shape[0] - 1)
    stands_for = spacing / xp.take(importance, rows)
    return _take_rows(scores, rows), _take_rows(curvature, rows) * stands_for


def all_rows(blocks: Array) -> Array:
    """(blocks, columns, rows) as (columns, blocks × rows)."""
    xp = array_namespace(blocks)
    return xp.reshape(xp.permute_dims(blocks, (1, 0, 2)), (blocks.shape[1], -1))


def hessian(scores: Array, curvature: Array) -> Array:
    """Σ curvature · z zᵀ as (columns, columns), from (columns, rows) and (rows,)."""
    xp = array_namespace(scores)
    # Rows far below the largest add nothing but subnormal products.
    counts = xp.astype(curvature > 1e-12 * xp.max(curvature), scores.dtype)
    scaled = scores * (xp.sqrt(curvature) * counts)
    return scaled @ scaled.mT


def wide_sum(parts: Array) -> Array:
    """The sum along the first axis, in float64 if the device has it."""
    if isinstance(parts, np.ndarray):  # asking would slow a small fit by a fifth
        return parts.sum(axis=0, dtype=np.float64)
    xp = array_namespace(parts)
    return xp.sum(parts, axis=0, dtype=_info(xp).dtypes(device=device(parts)).get("float64"))


@cache
def _info(xp: Any) -> Any:
    return xp.__array_namespace_info__()


def _take_rows(blocks: Array, rows: Array) -> Array:
    xp = array_namespace(blocks)
    _, columns, length = blocks.shape
    first = rows // length * (columns * length) + rows % length
    flat = first + xp.arange(columns, device=device(blocks))[:, None] * length
    return xp.reshape(xp.take(xp.reshape(blocks, (-1,)), xp.reshape(flat, (-1,))), flat.shape)
