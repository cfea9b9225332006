"""The steps of Baum–Welch for two states, fused.

Forward–backward is one pass each way, rescaled as it goes (Rabiner 1989). Elsewhere the innermost
loop runs over a block of windows, so features are turned to (models, features, windows). That is
free for a caller who holds them so. Such a loop takes four features at a time, or it would wait for
memory.
"""

from __future__ import annotations

import math

import numpy as np

from ictal_kernels.cpu.jit import inline, kernel
from ictal_kernels.hmm import LEAST_MASS, SHARE_DEPTH, Expected, Hmm, Smoothed, mixture

_BLOCK = 640  # windows
_DEPTH = 600.0  # no log density counts as further than this below the window's greatest
_RESCALE = 1e-20
_LEAST_SHARE = math.exp(-SHARE_DEPTH)
_ZEROS = 0.0, 0.0, 0.0, 0.0

Four = tuple[float, float, float, float]


def emissions(features: np.ndarray, hmm: Hmm) -> tuple[np.ndarray, np.ndarray]:
    """See `ictal_kernels.hmm.emissions`."""
    density, shares = mixture(_log_joint(_doubles(features.mT), hmm))
    return density.astype(features.dtype, copy=False), shares.astype(features.dtype, copy=False)


def forward_backward(density: np.ndarray, hmm: Hmm, begins: np.ndarray) -> Smoothed:
    """See `ictal_kernels.hmm.forward_backward`."""
    values = np.array(density.mT[:, :, None], np.float64, order="C")  # one component each
    found = values[:, :, 0].mT, *_to_members(values, hmm, begins)
    return Smoothed(*(each.astype(density.dtype, order="C") for each in found))


def weighted_moments(
    features: np.ndarray, weights: np.ndarray, *, diagonal: bool
) -> tuple[np.ndarray, ...]:
    """See `ictal_kernels.hmm.weighted_moments`."""
    found = _moments(_doubles(features.mT), _doubles(weights), diagonal)
    return tuple(each.astype(weights.dtype, copy=False) for each in found)


def expectations(features: np.ndarray, hmm: Hmm, begins: np.ndarray) -> Expected:
    """See `ictal_kernels.hmm.expectations`. No density goes through its logarithm again."""
    values = _doubles(features.mT)
    members = _log_joint(values, hmm)
    return Expected(*_to_members(members, hmm, begins), *_moments(values, members, hmm.is_diagonal))


def _doubles(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float64)


def _by_component(values: np.ndarray) -> np.ndarray:
    """(models, states, components, ...) → (models, every state's components, ...)."""
    return _doubles(values).reshape(len(values), -1, *values.shape[3:])


def _log_joint(values: np.ndarray, hmm: Hmm) -> np.ndarray:
    """(models, states, components, windows): the log of each component's weight × its density."""
    size, windows = values.shape[1:]
    joint = np.empty((*hmm.weights.shape, windows))
    weights, means, covariances, out = map(_by_component, (*hmm[2:], joint))
    if hmm.is_diagonal:
        factors = np.zeros((weights.shape[1], size + 3))
        _diagonal_joint(values, weights, means, covariances, factors, out)
    else:
        scratch = np.empty((size, size)), np.zeros((size + 3, size + 3)), np.empty((4, _BLOCK))
        _full_joint(values, weights, means, covariances, *scratch, out)
    return joint


def _to_members(joint: np.ndarray, hmm: Hmm, begins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn a `_log_joint` into each component's posterior. Returns the rest of `Smoothed`."""
    moves, likelihood = np.zeros(hmm.transitions.shape), np.empty(len(joint))
    density, state = np.empty((2, len(begins))), np.empty((2, len(begins)))
    _below_peak(_by_component(joint), density[0], likelihood)
    np.exp(joint, out=joint)  # NumPy's takes several numbers at once, and Numba's does not
    initial, transitions = _doubles(hmm.initial), _doubles(hmm.transitions)
    _smooth(joint, initial, transitions, begins, density, state, moves, likelihood)
    return moves, likelihood


def _moments(values: np.ndarray, weights: np.ndarray, diagonal: bool) -> tuple[np.ndarray, ...]:
    size, lead, members = values.shape[1], weights.shape[:3], _by_component(weights)
    mass, (means, spread) = np.empty(members.shape[:2]), np.empty((2, *members.shape[:2], size))
    _means_and_variances(values, members, mass, means, spread)
    if not diagonal:
        spread = np.zeros((*mass.shape, size + 3, size + 3))
        _scatter(values, members, means, spread)
        spread = spread[..., :size, :size] / np.maximum(mass, LEAST_MASS)[..., None, None]
    return mass.reshape(lead), means.reshape(*lead, size), spread.reshape(lead + spread.shape[2:])


@kernel(fastmath=True)
def _diagonal_joint(
    values: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    factors: np.ndarray,
    joint: np.ndarray,
) -> None:
    models, size, windows = values.shape
    for model in range(models):
        x = values[model]
        for k in range(weights.shape[1]):
            level = math.log(weights[model, k])
            for i in range(size):
                factors[k, i] = 0.5 / variances[model, k, i]
                level -= math.log(math.tau * variances[model, k, i]) / 2
            for t in range(windows):
                joint[model, k, t] = level
        for first in range(0, windows, _BLOCK):
            for i in range(0, size, 4):
                p, q, r, s = _four_from(i, size)
                for k in range(weights.shape[1]):
                    centre, factor = _four(means[model, k], i), _four(factors[k], i)
                    for t in _block(first, windows):
                        apart = _minus((x[p, t], x[q, t], x[r, t], x[s, t]), centre)
                        joint[model, k, t] -= _dot(_times(factor, apart), apart)


@kernel(fastmath=True)
def _full_joint(
    values: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    work: np.ndarray,
    whitening: np.ndarray,
    white: np.ndarray,
    joint: np.ndarray,
) -> None:
    models, size, windows = values.shape
    for model in range(models):
        x = values[model]
        for k in range(weights.shape[1]):
            level = math.log(weights[model, k]) - _whiten(covariances[model, k], work, whitening)
            for t in range(windows):
                joint[model, k, t] = level
            for first in range(0, windows, _BLOCK):
                for i in range(0, size, 4):
                    for row in range(4):
                        centre = 0.0
                        for j in range(size):
                            centre += whitening[i + row, j] * means[model, k, j]
                        for at in range(_BLOCK):
                            white[row, at] = -centre
                    for j in range(0, i + 4, 4):
                        p, q, r, s = _four_from(j, size)
                        a, b = _four(whitening[i], j), _four(whitening[i + 1], j)
                        c, d = _four(whitening[i + 2], j), _four(whitening[i + 3], j)
                        for t in _block(first, windows):
                            four, at = (x[p, t], x[q, t], x[r, t], x[s, t]), t - np.uint64(first)
                            white[0, at] += _dot(a, four)
                            white[1, at] += _dot(b, four)
                            white[2, at] += _dot(c, four)
                            white[3, at] += _dot(d, four)
                    for t in _block(first, windows):
                        at = t - np.uint64(first)
                        four = white[0, at], white[1, at], white[2, at], white[3, at]
                        joint[model, k, t] -= _dot(four, four) / 2


@inline(fastmath=True)
def _whiten(covariance: np.ndarray, work: np.ndarray, whitening: np.ndarray) -> float:
    """Write its inverse Cholesky factor, by elimination. Returns ln det(2π covariance) / 2."""
    size, half = len(covariance), 0.0
    for i in range(size):
        for j in range(size):
            work[i, j], whitening[i, j] = covariance[i, j], i == j
    for i in range(size):
        for row in range(i + 1, size):
            factor = work[row, i] / work[i, i]
            for j in range(size):
                work[row, j] -= factor * work[i, j]
                whitening[row, j] -= factor * whitening[i, j]
        scale = 1 / math.sqrt(work[i, i])
        for j in range(size):
            whitening[i, j] *= scale
        half += math.log(math.tau * work[i, i]) / 2
    return half


@kernel(fastmath=True)
def _below_peak(joint: np.ndarray, peak: np.ndarray, likelihood: np.ndarray) -> None:
    """Move each window's greatest log density from `joint` into the likelihood."""
    models, components, windows = joint.shape
    for model in range(models):
        for k in range(components):
            for t in range(windows):
                peak[t] = max(peak[t], joint[model, k, t]) if k else joint[model, k, t]
        for k in range(components):
            total = 0.0
            for t in range(windows):
                joint[model, k, t] = max(joint[model, k, t] - peak[t], -_DEPTH)
                total += peak[t]
            likelihood[model] = total


@kernel
def _smooth(
    joint: np.ndarray,
    initial: np.ndarray,
    transitions: np.ndarray,
    begins: np.ndarray,
    density: np.ndarray,
    state: np.ndarray,
    moves: np.ndarray,
    likelihood: np.ndarray,
) -> None:
    """`joint` holds each component's weighted density, and then its posterior.

    The states are a and b. `state` holds their filtered probabilities, each pair up to a factor,
    and then their posterior.
    """
    models, _, components, windows = joint.shape
    for model in range(models):
        for j in range(2):
            for k in range(components):
                for t in range(windows):
                    density[j, t] = joint[model, j, k, t] + (density[j, t] if k else 0.0)

        a_to_a, a_to_b = transitions[model, 0, 0], transitions[model, 0, 1]
        b_to_a, b_to_b = transitions[model, 1, 0], transitions[model, 1, 1]
        a, b = 1.0, 0.0
        for t in range(windows):
            if begins[t]:
                a, b = (a + b) * initial[model, 0], (a + b) * initial[model, 1]
            else:
                a, b = a * a_to_a + b * b_to_a, a * a_to_b + b * b_to_b
            a, b = a * density[0, t], b * density[1, t]
            if a + b < _RESCALE or a + b > 1 / _RESCALE:
                likelihood[model] += math.log(a + b)
                a, b = a / (a + b), b / (a + b)
            state[0, t], state[1, t] = a, b
        likelihood[model] += math.log(a + b)

        for t in range(windows - 1, -1, -1):
            from_a, from_b = state[0, t], state[1, t]
            if t == windows - 1 or begins[t + 1]:
                a, b = from_a / (from_a + from_b), from_b / (from_a + from_b)
            else:
                # Written so that no division waits for the later window's posterior.
                into_a = a * (1 / (from_a * a_to_a + from_b * b_to_a))
                into_b = b * (1 / (from_a * a_to_b + from_b * b_to_b))
                aa, ab = from_a * a_to_a * into_a, from_a * a_to_b * into_b
                ba, bb = from_b * b_to_a * into_a, from_b * b_to_b * into_b
                moves[model, 0, 0] += aa
                moves[model, 0, 1] += ab
                moves[model, 1, 0] += ba
                moves[model, 1, 1] += bb
                a, b = aa + ab, ba + bb
            state[0, t], state[1, t] = a, b

        for j in range(2):
            for k in range(components):
                for t in range(windows):
                    share = max(joint[model, j, k, t] / density[j, t], _LEAST_SHARE)
                    joint[model, j, k, t] = share * state[j, t]


@kernel(fastmath=True)
def _means_and_variances(
    values: np.ndarray, weights: np.ndarray, mass: np.ndarray, means: np.ndarray, spread: np.ndarray
) -> None:
    """The sums are about the first window, so that an offset costs them no digits."""
    models, size, windows = values.shape
    for model in range(models):
        x = values[model]
        for i in range(0, size, 4):
            p, q, r, s = _four_from(i, size)
            origin = x[p, 0], x[q, 0], x[r, 0], x[s, 0]
            for k in range(weights.shape[1]):
                total, sums, squares = 0.0, _ZEROS, _ZEROS
                for t in range(windows):
                    weight = weights[model, k, t]
                    apart = _minus((x[p, t], x[q, t], x[r, t], x[s, t]), origin)
                    total, sums = total + weight, _plus(sums, weight, apart)
                    squares = _plus(squares, weight, _times(apart, apart))
                mass[model, k], scale = total, 1 / max(total, LEAST_MASS)
                for row in range(min(4, size - i)):
                    means[model, k, i + row] = (sums[row] + origin[row] * total) * scale
                    spread[model, k, i + row] = squares[row] * scale - (sums[row] * scale) ** 2


@kernel(fastmath=True)
def _scatter(values: np.ndarray, weights: np.ndarray, means: np.ndarray, sums: np.ndarray) -> None:
    """Add up the weighted products about the means. `sums` has three spare rows and columns."""
    models, size, windows = values.shape
    for model in range(models):
        x = values[model]
        for first in range(0, windows, _BLOCK):
            for k in range(weights.shape[1]):
                own = sums[model, k]
                for i in range(0, size, 4):
                    for j in range(0, i + 4, 4):
                        (e, f, g, h), (p, q, r, s) = _four_from(i, size), _four_from(j, size)
                        left, right = _four(means[model, k], i), _four(means[model, k], j)
                        a = b = c = d = _ZEROS
                        for t in _block(first, windows):
                            u = _minus((x[e, t], x[f, t], x[g, t], x[h, t]), left)
                            v = _minus((x[p, t], x[q, t], x[r, t], x[s, t]), right)
                            v = _plus(_ZEROS, weights[model, k, t], v)
                            a, b = _plus(a, u[0], v), _plus(b, u[1], v)
                            c, d = _plus(c, u[2], v), _plus(d, u[3], v)
                        for row, four in enumerate((a, b, c, d), i):
                            for column, total in enumerate(four, j):
                                if column <= row:
                                    own[row, column] = own[column, row] = own[row, column] + total


@inline
def _block(first: int, windows: int) -> range:
    """Unsigned, so that no index is tested for its sign and the loop vectorises."""
    return range(np.uint64(first), np.uint64(min(first + _BLOCK, windows)))


@inline
def _four_from(i: int, size: int) -> tuple[int, int, int, int]:
    """The last place stands in for any beyond it."""
    return i, min(i + 1, size - 1), min(i + 2, size - 1), min(i + 3, size - 1)


@inline
def _four(values: np.ndarray, i: int) -> Four:
    p, q, r, s = _four_from(i, len(values))
    return values[p], values[q], values[r], values[s]


@inline(fastmath=True)
def _dot(u: Four, v: Four) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2] + u[3] * v[3]


@inline(fastmath=True)
def _minus(u: Four, v: Four) -> Four:
    return u[0] - v[0], u[1] - v[1], u[2] - v[2], u[3] - v[3]


@inline(fastmath=True)
def _times(u: Four, v: Four) -> Four:
    return u[0] * v[0], u[1] * v[1], u[2] * v[2], u[3] * v[3]


@inline(fastmath=True)
def _plus(u: Four, factor: float, v: Four) -> Four:
    """u + factor × v"""
    return u[0] + factor * v[0], u[1] + factor * v[1], u[2] + factor * v[2], u[3] + factor * v[3]
