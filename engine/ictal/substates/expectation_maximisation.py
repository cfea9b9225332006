"""Fitting two-state Gaussian-mixture HMMs: a k-means start, then Baum–Welch."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ictal.substates.parameters import MODEL
from ictal_kernels.backends import Array, Backend
from ictal_kernels.hmm import Hmm, emissions, forward_backward, weighted_moments
from ictal_kernels.kmeans import kmeans
from ictal_kernels.shim import constant

STATES = 2
_LEAST_PROBABILITY = 1e-10  # so that what training never saw is not impossible


class Fitted(NamedTuple):
    hmm: Hmm
    log_likelihood: np.ndarray  # (models,)
    iterations: np.ndarray  # (models,)


def fit_hmms(
    features: np.ndarray,
    begins: np.ndarray,
    backend: Backend,
    *,
    diagonal: bool = True,
    seed: int = 0,
) -> Fitted:
    """A model for each of (models, windows, features), each iterated until it has settled."""
    # The tolerance is below float32's rounding, so this is float64 wherever the back end has it.
    values = backend.to_device(features.astype("float64"))
    hmm = start(values, begins, backend, diagonal, seed)
    likelihood, iterations = np.full(len(features), -np.inf), np.zeros(len(features), dtype=int)
    active = np.arange(len(features))
    for _ in range(MODEL.iterations):
        chosen = values if len(active) == len(features) else values[backend.to_device(active)]
        before = Hmm(*(part[active] for part in hmm))
        after, reached = improve(chosen, before, begins, backend)
        for part, new in zip(hmm, after, strict=True):
            part[active] = new
        moving = np.abs(reached - likelihood[active]) >= MODEL.tolerance
        likelihood[active], iterations[active] = reached, iterations[active] + 1
        if not len(active := active[moving]):
            break
    return Fitted(hmm, likelihood, iterations)


def start(values: Array, begins: np.ndarray, backend: Backend, diagonal: bool, seed: int) -> Hmm:
    """Models from k-means labels: first of the states, then of the components within each."""
    models, windows, size = values.shape
    points = values.reshape(models * windows, size)

    def labels(points: Array, sizes: np.ndarray, k: int) -> np.ndarray:
        found = backend.kernel(kmeans)(points, sizes, k, restarts=MODEL.restarts, seed=seed)
        return backend.to_host(found.labels)

    state = labels(points, np.full(models, windows), STATES).reshape(models, windows)
    in_state = state[:, None, :] == np.arange(STATES)[:, None]
    sizes = in_state.sum(axis=-1)
    order = np.argsort((state + STATES * np.arange(models)[:, None]).ravel(), kind="stable")
    component = np.empty(models * windows, dtype=int)
    component[order] = labels(points[backend.to_device(order)], sizes[sizes > 0], MODEL.components)
    in_component = component.reshape(models, 1, 1, windows) == np.arange(MODEL.components)[:, None]

    members = constant((in_state[:, :, None, :] & in_component).astype(float), values)
    moves = (in_state[..., :-1] * ~begins[1:]).astype(float) @ in_state[..., 1:].mT
    moments = backend.kernel(weighted_moments)(values, members, diagonal=diagonal)
    return Hmm(_shares(sizes + 1), _shares(moves + 1), *_mixtures(*backend.all_to_host(*moments)))


def improve(
    values: Array, hmm: Hmm, begins: np.ndarray, backend: Backend
) -> tuple[Hmm, np.ndarray]:
    """One iteration: better models, and the log likelihood of the given ones.

    The initial probabilities stay. One trace would teach them only the state that it began in.
    """
    density, shares = backend.kernel(emissions)(values, hmm)
    smoothed = backend.kernel(forward_backward)(density, hmm, begins)
    members = shares * smoothed.posterior.mT[:, :, None, :]
    diagonal = hmm.covariances.ndim == hmm.means.ndim
    moments = backend.kernel(weighted_moments)(values, members, diagonal=diagonal)
    moves, likelihood, *found = backend.all_to_host(*smoothed[1:], *moments)
    return Hmm(hmm.initial, _shares(moves), *_mixtures(*found)), likelihood


def _mixtures(*moments: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mass, means, covariances = (each.astype(np.float64) for each in moments)
    if covariances.ndim == means.ndim:
        return _shares(mass), means, covariances + MODEL.ridge
    ridge = MODEL.ridge * np.eye(means.shape[-1])
    return _shares(mass), means, (covariances + covariances.mT) / 2 + ridge


def _shares(counts: np.ndarray) -> np.ndarray:
    floored = counts + _LEAST_PROBABILITY * np.maximum(counts.sum(axis=-1, keepdims=True), 1.0)
    return floored.astype(np.float64) / floored.sum(axis=-1, keepdims=True, dtype=np.float64)
