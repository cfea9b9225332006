"""Lazy arrays on a cluster whose threads a read must not wait for."""

import time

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
