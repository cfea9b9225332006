"""Lazy arrays on a cluster whose threads a read must not wait for."""

import time
from functools import partial

import dask.array as da
import numpy as np
import pytest
from distributed import Client

import ictal
from support.scoring import RATE, signal

VALUES = signal(900, [(300, 340)], channels=2)
pytestmark = pytest.mark.filterwarnings("ignore:.*under 30 minutes")
QUIET = {"quiet": True, "report": False}


@pytest.fixture(scope="module")
def client(cluster):
    with Client(cluster[0]) as opened:
        yield opened


@pytest.mark.parametrize("persisted", [False, True])
def test_a_dask_array_scores_as_its_values_do(client, persisted, tmp_path):
    array = da.from_array(VALUES, (2, 9000))
    array = array.map_blocks(lambda chunk: time.sleep(0.05) or chunk, meta=VALUES[:0, :0])
    array = array.persist(priority=-1) if persisted else array  # so that scoring comes first
    recording = ictal.open(array, sample_rate=RATE)
    assert list(ictal.score(recording, tmp_path / "out", **QUIET).onset) == [300]
    ictal.ingest(recording, tmp_path / "store.zarr", quiet=True)
    np.testing.assert_array_equal(ictal.open(tmp_path / "store.zarr").read(), VALUES)
    np.testing.assert_array_equal(recording.read(), VALUES)
    np.testing.assert_array_equal(recording.to_xarray(), VALUES)


def test_a_persisted_chunk_that_failed_is_a_sentence(client, tmp_path):
    array = da.from_array(VALUES, -1).map_blocks(lambda _: 1 / 0, meta=VALUES[:0, :0]).persist()
    with pytest.raises(ictal.IctalError, match=r"persisted chunk .* failed"):
        ictal.score(array, tmp_path / "out", sample_rate=RATE, **QUIET)


def test_the_kernels_give_the_same_bits_on_a_cluster(client):
    kernels, lazy = (
        ictal.kernels,
        ictal.open(VALUES, sample_rate=RATE).to_xarray().chunk(time=50_001),
    )
    for kernel in (
        partial(kernels.band_powers, bands=[(1, 4)], window=2),
        partial(kernels.morlet, frequencies=[20]),
        partial(kernels.coupling, phase_hz=[4], amplitude_hz=[40], window=30),
        partial(kernels.features, extra_features={"first": lambda windows, _: windows[:, 0]}),
    ):
        found = client.compute(kernel(lazy).data).result()
        np.testing.assert_array_equal(found, kernel(VALUES.astype(np.float32), RATE))
    points = VALUES[:, :600].reshape(4, -1, 2)
    for fit in (
        partial(kernels.kmeans, k=2),
        partial(kernels.ridge_glm, y=points[..., 0] > 0, penalties=0.1),
    ):
        found = client.compute(fit(da.from_array(points, (2, 100, 1)))[1]).result()
        np.testing.assert_array_equal(found, fit(points)[1])
