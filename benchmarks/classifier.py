"""The paper's grid, 385 fits of a million windows × 141 features, beside scikit-learn.

`GridSearchCV` would take many minutes, so it is timed on 14 fits that span the component counts
and penalties, and scaled up. It keeps its default tolerance, which is looser than ours.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from harness import Figure, measure, show
from ictal.execution.executor import Executor
from ictal.scoring.training.graph import spread_on
from ictal.scoring.training.method import grouped_folds, search
from ictal.scoring.training.parameters import TuningGrid

WINDOWS, FEATURES, CORES, REPEATS = 1_000_000, 141, 2, 2
GRID = TuningGrid()


def windows() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Correlated features with artifacts, one window in 300 ictal; and their folds."""
    rng = np.random.default_rng(0)
    row = np.arange(WINDOWS)
    ictal = row % 1500 < 5
    rotation = np.linalg.qr(rng.normal(size=(FEATURES, FEATURES)))[0]
    mixing = np.float32(np.geomspace(4, 0.2, FEATURES)[:, None] * rotation)
    pattern = np.float32(rng.normal(size=FEATURES) * 0.97 ** np.arange(FEATURES))
    pattern /= np.linalg.norm(pattern)
    values = np.empty((WINDOWS, FEATURES), np.float32)
    for rows in np.array_split(row, 100):
        latent = rng.standard_normal((len(rows), FEATURES), np.float32)
        latent[rng.random(len(rows)) < 0.02] *= 3
        latent[ictal[rows]] += rng.lognormal(1.8, 0.5, (ictal[rows].sum(), 1)) * pattern
        values[rows] = latent @ mixing
    stretches = 2 * (row // 300) + ictal
    return values, ictal, grouped_folds(stretches, ictal, GRID.folds, seed=0)


def ours(result: str) -> None:
    """In a process of its own, so that its peak memory can be measured."""
    values, ictal, folds = windows()
    weights, seconds = np.ones(WINDOWS), []
    with Executor(workers=CORES, quiet=True) as executor:
        search(
            values[:30_000],
            ictal[:30_000],
            weights[:30_000],
            folds[:30_000],
            GRID,
            spread_on(executor),
        )
        for _ in range(REPEATS):
            began = time.perf_counter()
            found = search(values, ictal, weights, folds, GRID, spread_on(executor))
            seconds.append(time.perf_counter() - began)
    Path(result).write_text(json.dumps({"seconds": seconds, "aurocs": found.aurocs.tolist()}))


def peer(
    data: tuple[np.ndarray, ...], points: list[tuple[int, int]], held_out: range
) -> tuple[float, np.ndarray]:
    """Wall seconds, and the mean AUROC at each (penalty, components) place in the grid."""
    from sklearn.decomposition import PCA
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import GridSearchCV
    from sklearn.pipeline import make_pipeline

    values, ictal, folds = data
    splits = [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in held_out]
    settings = [
        {
            "logisticregression__C": [1 / (GRID.penalties[row] * len(splits[0][0]))],
            "pca__n_components": [GRID.components[column]],
        }
        for row, column in points
    ]
    pipeline = make_pipeline(PCA(), LogisticRegression(solver="newton-cholesky"))
    grid = GridSearchCV(pipeline, settings, scoring="roc_auc", cv=splits, n_jobs=CORES, refit=False)
    began = time.perf_counter()
    grid.fit(values, ictal)
    return time.perf_counter() - began, grid.cv_results_["mean_test_score"]


def figures() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        usage = measure(sys.executable, __file__, result := Path(folder) / "result.json")
        found = json.loads(result.read_text())
    aurocs, data = np.array(found["aurocs"]), windows()
    best = np.unravel_index(aurocs.mean(axis=0).argmax(), aurocs.shape[1:])
    # This also starts the peer's worker processes, which are then not timed.
    best_gap = abs(peer(data, [best], range(GRID.folds))[1][0] - aurocs.mean(axis=0).max())
    # Every count twice and every penalty, the slowest first so that both cores end together.
    points = [(4 * n % len(GRID.penalties), 6 - n // 2) for n in range(14)]
    seconds, theirs = peer(data, points, range(1))
    gap = np.abs(theirs - [aurocs[0][point] for point in points]).max()
    whole = seconds * aurocs.size / len(points)
    what = "The grid: 385 fits, a million made-up windows × 141 features, two cores"
    return [
        Figure(what, found["seconds"], "s", note="with the components, AUROCs and final fit"),
        Figure(
            "The same against scikit-learn's `GridSearchCV`",
            [whole / own for own in found["seconds"]],
            "× as fast",
            "10 (aim 30)",
            f"`PCA` and `newton-cholesky`, {whole:.0f} s scaled from {len(points)} fits; the best "
            f"AUROC differs by {best_gap:.0e}, and those fits' by at most {gap:.0e}",
        ),
        Figure("The grid's peak memory", [usage.peak_mib], "MiB", "3,072", "with the data"),
    ]


if __name__ == "__main__":
    ours(sys.argv[1]) if sys.argv[1:] else show(figures())
