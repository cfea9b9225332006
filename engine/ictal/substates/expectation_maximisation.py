"""Fitting two-state Gaussian-mixture HMMs: a k-means start, then Baum–Welch."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ictal.substates.parameters import MODEL
from ictal_kernels.backends import Array, Backend
from ictal_kernels.hmm import Hmm, expectations, weighted_moments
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
    # It is held with the windows innermost, as the kernels go through it.
    held = backend.to_device(np.ascontiguousarray(features.mT, np.float64))
    hmm = start(held.mT, begins, backend, diagonal, seed)
    fitted = Fitted(hmm, np.empty(len(features)), np.empty(len(features), dtype=int))
    active, before = np.arange(len(features)), np.full(len(features), -np.inf)
    for iteration in range(1, MODEL.iterations + 1):
        hmm, reached = improve(held.mT, hmm, begins, backend)
        moving = (np.abs(reached - before) >= MODEL.tolerance) & (iteration < MODEL.iterations)
        if not moving.all():
            for part, new in zip(fitted.hmm, hmm, strict=True):
                part[active] = new
            fitted.log_likelihood[active], fitted.iterations[active] = reached, iteration
            if not len(active := active[moving]):
                break
            held = held[backend.to_device(np.flatnonzero(moving))]
            hmm = Hmm(*(part[moving] for part in hmm))
        before = reached[moving]
    return fitted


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
    expected = backend.kernel(expectations)(values, hmm, begins)
    moves, likelihood, *found = backend.all_to_host(*expected)
    return Hmm(hmm.initial, _shares(moves), *_mixtures(*found)), likelihood


def _mixtures(*moments: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mass, means, covariances = (each.astype(np.float64, copy=False) for each in moments)
    if covariances.ndim == means.ndim:
        return _shares(mass), means, covariances + MODEL.ridge
    ridge = MODEL.ridge * np.eye(means.shape[-1])
    return _shares(mass), means, (covariances + covariances.mT) / 2 + ridge


def _shares(counts: np.ndarray) -> np.ndarray:
    total = counts.sum(axis=-1, keepdims=True, dtype=np.float64)
    floor = _LEAST_PROBABILITY * np.maximum(total, 1.0)
    return (counts + floor) / (total + counts.shape[-1] * floor)
