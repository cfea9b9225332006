"""Four rows of a matrix at a time, as tuples.

A loop along one row waits for memory. One that takes four rows does more with each number that it
loads, and the compiler still vectorises it.
"""

from __future__ import annotations

import numpy as np

from ictal_kernels.cpu.jit import inline

Four = tuple[float, float, float, float]
ZEROS = 0.0, 0.0, 0.0, 0.0


@inline
def down(matrix: np.ndarray, i: int, j: int | np.uint64) -> Four:
    """Column j, from row i. The last row stands in for any beyond it."""
    last = len(matrix) - 1
    second, third, fourth = min(i + 1, last), min(i + 2, last), min(i + 3, last)
    return matrix[i, j], matrix[second, j], matrix[third, j], matrix[fourth, j]


@inline
def across(matrix: np.ndarray, i: int, j: int) -> Four:
    """Row i, from column j. The matrix must have that many columns."""
    return matrix[i, j], matrix[i, j + 1], matrix[i, j + 2], matrix[i, j + 3]


@inline(fastmath=True)
def dot(u: Four, v: Four) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2] + u[3] * v[3]


@inline(fastmath=True)
def minus(u: Four, v: Four) -> Four:
    return u[0] - v[0], u[1] - v[1], u[2] - v[2], u[3] - v[3]


@inline(fastmath=True)
def times(u: Four, v: Four) -> Four:
    return u[0] * v[0], u[1] * v[1], u[2] * v[2], u[3] * v[3]


@inline(fastmath=True)
def plus(u: Four, factor: float, v: Four) -> Four:
    """u + factor × v"""
    return u[0] + factor * v[0], u[1] + factor * v[1], u[2] + factor * v[2], u[3] + factor * v[3]
