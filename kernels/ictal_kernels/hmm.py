"""Hidden Markov models with Gaussian-mixture emissions (Rabiner 1989), a batch at a time.

hmmlearn fits one model a call, on the host, through a (windows, components, D, D) array; here
the moments are matrix products, and the recursions over time are parallel scans.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from array_api_compat import array_namespace

from ictal_kernels.backends import Array
from ictal_kernels.shim import clip, constant

#: No component's log share of its state is further below 0, so one that lost all windows lives on.
SHARE_DEPTH = 60.0
LEAST_MASS = 1e-30


class Hmm(NamedTuple):
    """The parameters of a batch of models. These are small, and stay on the host."""

    initial: np.ndarray  # (models, states), all above 0
    transitions: np.ndarray  # (models, from, to), all above 0
    weights: np.ndarray  # (models, states, components), all above 0
    means: np.ndarray  # (models, states, components, features)
    covariances: np.ndarray  # (models, states, components, features[, features unless diagonal])

    @property
    def is_diagonal(self) -> bool:
        return self.covariances.ndim == self.means.ndim


class Smoothed(NamedTuple):
    posterior: Array  # (models, windows, states)
    transitions: Array  # (models, from, to): the expected number of each
    log_likelihood: Array  # (models,)


class Expected(NamedTuple):
    """The last two of `Smoothed`, and each component's `weighted_moments` under its posterior."""

    transitions: Array
    log_likelihood: Array
    mass: Array
    means: Array
    covariances: Array


def expectations(features: Array, hmm: Hmm, begins: np.ndarray) -> Expected:
    """The E step of Baum–Welch on (models, windows, features)."""
    density, shares = emissions(features, hmm)
    posterior, moves, likelihood = forward_backward(density, hmm, begins)
    members = shares * array_namespace(features).matrix_transpose(posterior)[:, :, None, :]
    moments = weighted_moments(features, members, diagonal=hmm.is_diagonal)
    return Expected(moves, likelihood, *moments)


def emissions(features: Array, hmm: Hmm) -> tuple[Array, Array]:
    """The log density of (models, windows, features) in each state, and each component's share.

    Their shapes are (models, windows, states) and (models, states, components, windows).
    """
    measure = _diagonal_distances if hmm.is_diagonal else _full_distances
    distances, log_determinant = measure(features, hmm)
    level = np.log(hmm.weights) - (log_determinant + features.shape[-1] * math.log(math.tau)) / 2
    return mixture(constant(level[..., None], features) - 0.5 * distances)


def mixture(joint: Array) -> tuple[Array, Array]:
    """`emissions`, from the log of each component's weight × its density."""
    xp, density = array_namespace(joint), _log_sum(joint, axis=2)
    shares = xp.exp(clip(joint - density[:, :, None, :], min=-SHARE_DEPTH))
    return xp.matrix_transpose(density), shares


def forward_backward(density: Array, hmm: Hmm, begins: np.ndarray) -> Smoothed:
    """State probabilities from (models, windows, states) log densities, in log arithmetic.

    `begins` is (windows,) bool: true at the first window, and wherever a new sequence starts.
    """
    xp = array_namespace(density)
    fresh = constant(begins, density)[:, None, None]
    initial = constant(np.log(hmm.initial)[:, None, None, :], density)
    moves = xp.where(fresh, initial, constant(np.log(hmm.transitions)[:, None], density))
    peak = xp.max(density, axis=-1, keepdims=True)
    steps = moves + (density - peak)[..., None, :]

    forward = _running_products(steps)[..., 0, :]
    forward = forward - _log_sum(forward, axis=-1)[..., None]
    reverse = _running_products(xp.flip(xp.matrix_transpose(steps), axis=1))
    backward = _log_sum(xp.flip(reverse, axis=1), axis=-2)
    backward = xp.concat([backward[:, 1:, :], xp.zeros_like(backward[:, :1, :])], axis=1)

    # The first step is the same from any state, so any distribution may stand before it.
    arrived = xp.roll(forward, 1, axis=1)[..., None] + steps
    pairs = arrived + backward[..., None, :]
    pairs = xp.exp(pairs - _log_sum(_log_sum(pairs, axis=-1), axis=-1)[..., None, None])
    return Smoothed(
        xp.sum(pairs, axis=-2),
        xp.sum(pairs * xp.astype(~fresh, pairs.dtype), axis=1),
        xp.sum(_log_sum(_log_sum(arrived, axis=-1), axis=-1) + peak[..., 0], axis=1),
    )


def weighted_moments(
    features: Array, weights: Array, *, diagonal: bool
) -> tuple[Array, Array, Array]:
    """The mass, mean and covariance under (models, states, components, windows) weights."""
    xp = array_namespace(features)
    origin = xp.mean(features, axis=1, keepdims=True)[:, None, ...]
    centred = features[:, None, ...] - origin
    mass = xp.sum(weights, axis=-1)
    shares = weights / clip(mass, min=LEAST_MASS)[..., None]
    means = shares @ centred
    if diagonal:
        return mass, means + origin, shares @ (centred * centred) - means * means
    # One component at a time, so that a month of windows is not copied for each.
    squares = [
        xp.matrix_transpose(centred * shares[:, :, i, :, None]) @ centred
        for i in range(weights.shape[2])
    ]
    return mass, means + origin, xp.stack(squares, axis=2) - means[..., None] * means[..., None, :]


def _diagonal_distances(features: Array, hmm: Hmm) -> tuple[Array, np.ndarray]:
    """Squared Mahalanobis distances from each component, and its covariance's log determinant."""
    xp = array_namespace(features)
    origin = hmm.means.mean(axis=(1, 2), keepdims=True)
    centred = xp.matrix_transpose(features[:, None, ...] - constant(origin, features))
    means, precision = hmm.means - origin, 1 / hmm.covariances
    distances = constant(precision, features) @ (centred * centred)
    distances -= constant(2 * precision * means, features) @ centred
    distances += constant((precision * means**2).sum(axis=-1, keepdims=True), features)
    return distances, np.log(hmm.covariances).sum(axis=-1)


def _full_distances(features: Array, hmm: Hmm) -> tuple[Array, np.ndarray]:
    xp = array_namespace(features)
    lower = np.linalg.cholesky(hmm.covariances)
    whitening = np.linalg.inv(lower)
    white = constant(whitening, features) @ xp.matrix_transpose(features)[:, None, None, ...]
    white -= constant(whitening @ hmm.means[..., None], features)
    white *= white
    return xp.sum(white, axis=-2), 2 * np.log(np.diagonal(lower, 0, -2, -1)).sum(axis=-1)


def _running_products(steps: Array) -> Array:
    """The product of the first t log matrices for every t, each up to a constant, by doubling."""
    xp = array_namespace(steps)
    reach = 1
    while reach < steps.shape[1]:
        joined = _log_sum(steps[:, :-reach, :, :, None] + steps[:, reach:, None, :, :], axis=-2)
        joined = joined - xp.max(joined, axis=(-2, -1), keepdims=True)
        steps = xp.concat([steps[:, :reach, ...], joined], axis=1)
        reach *= 2
    return steps


def _log_sum(values: Array, axis: int) -> Array:
    """ln Σ exp over a short axis."""
    xp = array_namespace(values)
    total, *others = xp.unstack(values, axis=axis)
    for other in others:
        total = xp.logaddexp(total, other)
    return total
