import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from sklearn.cluster import KMeans

from ictal import kernels
from ictal_kernels.backends import Backend
from ictal_kernels.kmeans import Clusters, kmeans, lloyd
from support.gpu.fixtures import run_on

GPU = Backend("cupy", "cuda:0")


def blobs(count, d, seed=0, distance=3):
    random = np.random.default_rng(seed)
    return random.normal(size=(count, d)) + distance * random.integers(3, size=(count, 1))


def clustered(backend, points, sizes, k, **options):
    with backend.active():
        found = backend.kernel(kmeans)(backend.to_device(points), np.array(sizes), k, **options)
        return Clusters(*map(backend.to_host, found))


@settings(max_examples=12)
@given(
    sizes=st.lists(st.sampled_from([9, 31, 33, 129, 512, 513]), min_size=1, max_size=3),
    d=st.integers(1, 5),
    k=st.integers(1, 6),
    dtype=st.sampled_from([np.float32, np.float64]),
)
@example(sizes=[1100], d=2, k=9, dtype=np.float64)
@example(sizes=[70], d=35, k=3, dtype=np.float32)
def test_is_scikit_learns_from_the_same_starts(cuda, sizes, d, k, dtype):
    points, edges = (1000 + blobs(sum(sizes), d)).astype(dtype), np.cumsum([0, *sizes])
    starts = np.stack([points[first : first + k] for first in edges[:-1]])
    with cuda.active():
        centres, labels, inertia = run_on(
            cuda, lloyd, points, np.array(sizes), cuda.to_device(starts)
        )
    assert (centres.dtype, labels.dtype, inertia.dtype) == (dtype, np.int64, dtype)
    for i, own in enumerate(map(slice, edges, edges[1:])):
        peer = KMeans(k, init=starts[i].astype(float), n_init=1, tol=0)
        peer.fit(points[own].astype(float))
        np.testing.assert_array_equal(labels[own], peer.labels_)
        np.testing.assert_allclose(centres[i], peer.cluster_centers_, rtol=2 * np.finfo(dtype).eps)
        assert inertia[i] == pytest.approx(peer.inertia_, rel=1e-5)


@pytest.mark.parametrize("sizes", [[40, 300, 1, 17], [1030, 5, 600]], ids=["whole", "in steps"])
def test_takes_the_starts_and_the_best_run_that_the_definition_takes(cuda, sizes):
    points = blobs(sum(sizes), 2, distance=8)
    once, best = (clustered(cuda, points, sizes, 5, restarts=n, seed=1) for n in (1, 3))
    for found, restarts in [(once, 1), (best, 3)]:
        expected = kmeans(points, np.array(sizes), 5, restarts=restarts, seed=1)
        np.testing.assert_array_equal(found.labels, expected.labels)
        np.testing.assert_allclose(found.centres, expected.centres, atol=1e-9)
        np.testing.assert_allclose(found.inertia, expected.inertia, atol=1e-9)
    assert best.inertia.sum() < once.inertia.sum()


def test_a_problem_has_the_same_bits_beside_a_large_one_or_a_missing_value(cuda):
    points = blobs(700, 3, distance=20).astype(np.float32)
    alone = clustered(cuda, points[:100], [100], 3, restarts=2)
    points[-1, 0] = np.nan
    found = clustered(cuda, points, [100, 590, 10], 3, restarts=2)
    for part, expected in zip(found, alone, strict=True):
        np.testing.assert_array_equal(part[: len(expected)], expected)
    assert np.isnan(found.inertia).tolist() == [False, False, True]


@settings(max_examples=15)
@given(
    st.lists(st.integers(0, 3), min_size=1, max_size=9),
    st.sampled_from([1, 600]),
    st.integers(1, 5),
)
def test_ties_and_fewer_points_than_clusters_are_as_on_the_cpu(cuda, values, copies, k):
    points = np.resize(np.array(values, float), max(copies, len(values)))[:, None]
    found, expected = (
        clustered(backend, points, [len(points)], k, restarts=1) for backend in (cuda, Backend())
    )
    np.testing.assert_array_equal(found.labels, expected.labels)
    np.testing.assert_allclose(found.centres, expected.centres, atol=1e-12)


def test_a_huge_problem_is_cut_into_longer_tiles(emulate, monkeypatch):
    emulate()
    monkeypatch.setattr("ictal_kernels.cuda.kmeans._TILE", 8)
    monkeypatch.setattr("ictal_kernels.cuda.kmeans._MOST_TILES", 37)
    points = blobs(2001, 1, distance=9)
    expected = kmeans(points, np.array([2001]), 3, restarts=1)
    found = clustered(GPU, points, [2001], 3, restarts=1)
    np.testing.assert_array_equal(found.labels, expected.labels)
    np.testing.assert_allclose(found.inertia, expected.inertia)


@pytest.mark.parametrize("size", [300, 600], ids=["whole", "in steps"])
def test_stops_where_the_definition_does_if_it_has_not_settled(emulate, size):
    emulate(edit=lambda source: source.replace("MAX_ITERATIONS = 300", "MAX_ITERATIONS = 2"))
    points = blobs(size, 2, distance=0)
    with pytest.MonkeyPatch.context() as patch:
        for module in ("ictal_kernels.cuda.kmeans", "ictal_kernels.kmeans"):
            patch.setattr(f"{module}.MAX_ITERATIONS", 2)
        found = clustered(GPU, points, [size], 4, restarts=1)
        expected = kmeans(points, np.array([size]), 4, restarts=1)
    np.testing.assert_array_equal(found.labels, expected.labels)
    assert (found.labels != kmeans(points, np.array([size]), 4, restarts=1).labels).any()


def test_small_problems_never_wait(machine):
    points = GPU.to_device(blobs(40 * 50, 2).reshape(40, 50, 2).astype(np.float32))
    with machine.counting() as cost:
        kernels.kmeans(points, 3)
    assert [launch.kernel for launch in machine.launches] == ["whole_runs", "keep_best"]
    assert cost.launches <= 13
    assert (cost.waits, cost.bytes_down) == (0, 0)
    assert cost.bytes_up <= 40 * 40 + 120  # a tile for each problem, and the draws


def test_a_large_problem_waits_once_for_each_doubling_of_its_iterations(machine):
    points = np.linspace(0, 1, 600)[:, None]
    iterations = KMeans(6, init=points[:6], n_init=1, tol=0).fit(points).n_iter_
    assert 32 < iterations <= 64
    with machine.counting() as cost:
        lloyd_on_gpu = GPU.kernel(lloyd)
        lloyd_on_gpu(GPU.to_device(points), np.array([600]), GPU.to_device(points[None, :6]))
    assert cost.waits == 3 and cost.bytes_down == 3 * 4
    assert cost.launches <= 2 * 64 + 6
