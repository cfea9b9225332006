"""HMM fitting beside hmmlearn, batched k-means beside scikit-learn, and a day of `ictal states`."""

import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np
from hmmlearn.hmm import GMMHMM
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

import ictal
from coupling import a_day, simulated_hour
from harness import Figure, show, timings
from ictal.substates.expectation_maximisation import STATES, fit_hmms
from ictal.substates.method import CellFeatures, cell_means, scaled
from ictal.substates.options import GRID
from ictal.substates.parameters import MODEL, SIGNAL
from ictal.substates.trace import SlidingWindows, channel_traces
from ictal_kernels.backends import Backend
from ictal_kernels.cpu.hmm import emissions, forward_backward
from ictal_kernels.cpu.kmeans import kmeans, lloyd

NUMBA = Backend("numba")
PROBLEMS, PEER_PROBLEMS, CLUSTERS = 10_000, 500, 3


def training_windows(hour: Path) -> np.ndarray:
    """(windows, 32), as `ictal states` trains on them."""
    trace = channel_traces(ictal.open(hour), GRID)[0].notched("auto")
    windows = SlidingWindows(trace.segments, trace.rate, SIGNAL.window, MODEL.step)
    cells = cell_means(trace.measure(windows[:], NUMBA).mi, trace.plan)
    features = CellFeatures(cells.reshape(len(cells), -1), np.arange(len(cells)) == 0)
    return scaled(features[features.training_rows()], features.extremes()).astype(float)


def beside_hmmlearn(windows: np.ndarray, kind: str) -> Figure:
    begins = np.arange(len(windows)) == 0

    def fit() -> object:
        return fit_hmms(windows[None], begins, NUMBA, diagonal=kind == "diagonal")

    ours, (hmm, _, (iterations,)) = np.array(timings(fit)), fit()

    def peer() -> GMMHMM:
        options = {"n_iter": iterations, "tol": -np.inf, "random_state": 0}
        return GMMHMM(STATES, MODEL.components, covariance_type=kind[:4], **options)

    theirs = min(timings(lambda: peer().fit(windows), 2))
    same = peer()
    same.startprob_, same.transmat_, same.weights_, same.means_, same.covars_ = (p[0] for p in hmm)
    likelihood, posterior = same.score_samples(windows)
    found = forward_backward(emissions(windows[None], hmm)[0], hmm, begins)
    return Figure(
        f"HMM fit, {kind} covariances, against hmmlearn",
        list(theirs / ours),
        "times as fast",
        "≥ 10, aim 25",
        f"CPU time; {len(windows):,} simulated windows × 32, a k-means start and {iterations} "
        "iterations each; on the fitted model, log likelihoods agree to "
        f"{abs(found.log_likelihood[0] / likelihood - 1):.0e} and posteriors to "
        f"{np.abs(found.posterior[0] - posterior).max():.0e}",
    )


def beside_scikit_learn() -> Figure:
    random = np.random.default_rng(0)
    sizes = random.integers(20, 201, PROBLEMS)
    centres = 3 * np.eye(CLUSTERS, 4)[random.integers(CLUSTERS, size=sizes.sum())]
    points = centres + random.normal(size=centres.shape)
    edges = np.cumsum(sizes)[:PEER_PROBLEMS]
    some = np.split(points, edges)[:-1]

    def loop() -> list[float]:
        peer = KMeans(CLUSTERS, n_init=MODEL.restarts, random_state=0)
        return [peer.fit(own).inertia_ for own in some]

    def batch() -> np.ndarray:
        return kmeans(points, sizes, CLUSTERS, restarts=MODEL.restarts).inertia

    theirs, ours = timings(loop, 1)[0] * PROBLEMS / PEER_PROBLEMS, np.array(timings(batch))
    inertia = batch()[:PEER_PROBLEMS].sum() / sum(loop())
    starts = np.stack([own[:CLUSTERS] for own in some])
    labels = np.split(lloyd(points[: edges[-1]], sizes[:PEER_PROBLEMS], starts).labels, edges[:-1])
    same = sum(
        np.array_equal(found, KMeans(CLUSTERS, init=start, n_init=1, tol=0).fit(own).labels_)
        for found, start, own in zip(labels, starts, some, strict=True)
    )
    return Figure(
        f"{PROBLEMS:,} k-means problems, against a scikit-learn loop",
        list(theirs / ours),
        "times as fast",
        "≥ 30",
        f"CPU time; 20–200 points × 4, k = {CLUSTERS}, {MODEL.restarts} restarts; the loop is "
        f"timed on {PEER_PROBLEMS} and scaled. Inertia {inertia:.4f} of its; from the same starts, "
        f"{same} of {PEER_PROBLEMS} get the same labels",
    )


def figures() -> list[Figure]:
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        folder = Path(scratch)
        hour = simulated_hour(folder / "hour")
        with threadpool_limits(1):
            windows = training_windows(hour)
            rows = [beside_hmmlearn(windows, kind) for kind in ("diagonal", "full")]
            rows.append(beside_scikit_learn())
        return rows + a_day("states", hour, folder)


if __name__ == "__main__":
    show(figures())
