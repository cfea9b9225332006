"""The ridge GLM's passes as fused loops: a block is read from memory once for all the fits."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ictal_kernels.cpu.jit import inline, kernel
from ictal_kernels.cpu.numba_private import array_data, cgutils
from ictal_kernels.glm.terms import LARGEST_MARGIN

_F = np.float32
_LOG2_E, _LN_2 = _F(1 / np.log(2)), _F(np.log(2))
_LINE = 16  # float32 values in a cache line


def logistic_terms(
    scores: np.ndarray,
    signs: np.ndarray,
    weights: np.ndarray,
    coefficients: np.ndarray,
    widths: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """See `ictal_kernels.glm.terms.logistic_terms`."""
    blocks, columns, rows = scores.shape
    loss = np.empty((blocks, len(widths)), _F)
    gradient = np.zeros((blocks, len(widths), columns), _F)
    curvature = np.empty((blocks, len(widths), rows), _F)
    scratch = np.empty((3, rows), _F)
    _terms(
        *(scores, signs, weights, coefficients, widths.astype(np.int64)),
        *(loss, gradient, curvature, scratch, scratch[2].view(np.int32)),
    )
    return loss, gradient, curvature


def influential_rows(
    scores: np.ndarray, curvature: np.ndarray, leverage: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """See `ictal_kernels.glm.terms.influential_rows`."""
    drawn_scores = np.zeros((count, scores.shape[1]), _F)
    drawn_curvature = np.zeros((count, curvature.shape[1]), _F)
    pull = np.matmul(curvature, leverage[:, :, None]).sum(axis=(0, 2), dtype=np.float64)
    share = (1 / (pull + 1e-30)).astype(_F)
    importance = share @ curvature
    importance *= leverage
    spacing = importance.sum(dtype=np.float64) / count
    _draw(scores, curvature, importance, spacing, drawn_scores, drawn_curvature)
    return drawn_scores.T, drawn_curvature.T


@kernel(fastmath=True)
def _terms(
    scores: np.ndarray,
    signs: np.ndarray,
    weights: np.ndarray,
    coefficients: np.ndarray,
    widths: np.ndarray,
    loss: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
    scratch: np.ndarray,
    scale_bits: np.ndarray,
) -> None:
    margin, odds, scale = scratch[0], scratch[1], scratch[2]
    # The next block is fetched a few lines at a time during this one's arithmetic.
    lines = -(-widths.max() * len(margin) // (_LINE * 2 * max((widths // 4).sum(), 1)))
    for block in range(len(scores)):
        z, sign, weight = scores[block], signs[block], weights[block]
        ahead = z.size
        for fit in range(len(widths)):
            ahead = _combine(z, coefficients[fit], widths[fit], margin, ahead, lines)
            _odds(margin, odds, scale_bits)
            curve, total = curvature[block, fit], _F(0)
            for i in range(len(margin)):
                signed, ratio = margin[i] * sign[i], odds[i] * scale[i]
                likelier = _F(1) / (_F(1) + ratio)
                rarer = ratio * likelier
                total += weight[i] * (_log1p(ratio) + (-signed if signed < 0 else _F(0)))
                curve[i] = rarer * likelier * weight[i]
                odds[i] = (likelier if signed < 0 else rarer) * -sign[i] * weight[i]
            loss[block, fit] = total
            ahead = _correlate(z, odds, widths[fit], gradient[block, fit], ahead, lines)


@inline(fastmath=True)
def _combine(
    z: np.ndarray, w: np.ndarray, width: int, out: np.ndarray, ahead: int, lines: int
) -> int:
    """out = w · z, four columns at a time so that `out` is stored a quarter as often."""
    for i in range(len(out)):
        out[i] = 0
    for k in range(0, width - 3, 4):
        ahead = _fetch(z, ahead, lines)
        a, b, c, d = w[k], w[k + 1], w[k + 2], w[k + 3]
        for i in range(len(out)):
            out[i] += a * z[k, i] + b * z[k + 1, i] + c * z[k + 2, i] + d * z[k + 3, i]
    for k in range(width - width % 4, width):
        a = w[k]
        for i in range(len(out)):
            out[i] += a * z[k, i]
    return ahead


@inline(fastmath=True)
def _correlate(
    z: np.ndarray, error: np.ndarray, width: int, out: np.ndarray, ahead: int, lines: int
) -> int:
    for k in range(0, width - 3, 4):
        ahead = _fetch(z, ahead, lines)
        a = b = c = d = _F(0)
        for i in range(len(error)):
            a += error[i] * z[k, i]
            b += error[i] * z[k + 1, i]
            c += error[i] * z[k + 2, i]
            d += error[i] * z[k + 3, i]
        out[k], out[k + 1], out[k + 2], out[k + 3] = a, b, c, d
    for k in range(width - width % 4, width):
        a = _F(0)
        for i in range(len(error)):
            a += error[i] * z[k, i]
        out[k] = a
    return ahead


@inline
def _fetch(array: np.ndarray, first: int, lines: int) -> int:
    for line in range(lines):
        _prefetch(array, first + line * _LINE)
    return first + lines * _LINE


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """A hint to the cache, which is harmless beyond the end of the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = array_data(context, builder, signature.args[0], values[0])
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        flags = [ir.IntType(32)(flag) for flag in (0, 2, 1)]  # to read, into level 2, data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, *flags])

    return types.void(array, index), generate


@inline(fastmath=True)
def _odds(margin: np.ndarray, fraction: np.ndarray, scale_bits: np.ndarray) -> None:
    """exp(-|margin|) as a Taylor series times a power of two; the library's exp is not a vector."""
    for i in range(len(margin)):
        size = abs(margin[i])
        size = size if size < _F(LARGEST_MARGIN) else _F(LARGEST_MARGIN)
        halvings = np.int32(size * _LOG2_E + _F(0.5))
        x = _F(halvings) * _LN_2 - size
        tail = _F(1 / 24) + x * (_F(1 / 120) + x * (_F(1 / 720) + x * _F(1 / 5040)))
        fraction[i] = _F(1) + x * (_F(1) + x * (_F(1 / 2) + x * (_F(1 / 6) + x * tail)))
        scale_bits[i] = (127 - halvings) << 23


@inline(fastmath=True)
def _log1p(x: np.float32) -> np.float32:
    """log(1 + x) = 2 atanh(x / (2 + x)), for x from 0 to 1."""
    s = x / (_F(2) + x)
    square = max(s, _F(1e-6)) ** 2  # the floor keeps subnormal numbers out
    tail = _F(2 / 7) + square * (_F(2 / 9) + square * (_F(2 / 11) + square * _F(2 / 13)))
    return s * (_F(2) + square * (_F(2 / 3) + square * (_F(2 / 5) + square * tail)))


@kernel
def _draw(
    scores: np.ndarray,
    curvature: np.ndarray,
    importance: np.ndarray,
    spacing: float,
    drawn_scores: np.ndarray,
    drawn_curvature: np.ndarray,
) -> None:
    running, drawn = 0.0, 0
    for block in range(len(importance)):
        for i in range(importance.shape[1]):
            running += importance[block, i]
            while running > (drawn + 0.5) * spacing and drawn < len(drawn_scores):
                stands_for = spacing / importance[block, i]
                for k in range(scores.shape[1]):
                    drawn_scores[drawn, k] = scores[block, k, i]
                for fit in range(curvature.shape[1]):
                    drawn_curvature[drawn, fit] = curvature[block, fit, i] * stands_for
                drawn += 1
