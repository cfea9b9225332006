import numpy as np
import pytest
from scipy import signal

from ictal.execution.probes import eeg_like
from ictal_kernels.backends import Backend
from ictal_kernels.welch import BATCH, NO_SEGMENT, Hann, batches, welch_sums


@pytest.mark.parametrize("name", ["numpy", "numba"])
@pytest.mark.parametrize("length", [4, 9, 30, 370, 1000, 1221, 2048])
def test_sums_and_band_powers_are_scipys(name, length):
    samples = eeg_like(1, 20 * length, 250.0)[0] + np.float32(3e4)
    step, bands = length - length // 2, [(0, 40), (40, 200)]
    starts = np.arange(0, len(samples) - length + 1, step)
    table, places = batches(starts, (np.arange(len(starts)) > 4).astype(int))
    kernel = Backend(name).kernel(welch_sums)
    sums, powers = kernel(samples, table, Hann.half_open(250.0, length, bands))

    hz, _, density = signal.spectrogram(samples.astype(float), 250.0, "hann", length, length // 2)
    expected = density.T * 250.0 / length
    np.testing.assert_allclose(sums[0], expected[:5].sum(axis=0), rtol=5e-5)
    np.testing.assert_allclose(sums[1:].sum(axis=0), expected[5:].sum(axis=0), rtol=5e-5)
    in_bands = np.stack([expected[:, (hz >= a) & (hz < b)].sum(axis=1) for a, b in bands], axis=1)
    np.testing.assert_allclose(powers.reshape(-1, 2)[places], in_bands, rtol=5e-5, atol=1e-2)
    assert not powers[table == NO_SEGMENT].any()


def test_a_batch_holds_one_group():
    group = np.repeat([3, 0, 7], [BATCH + 1, BATCH, 2])
    table, places = batches(10 * np.arange(len(group)), group)
    assert (table != NO_SEGMENT).sum(axis=1).tolist() == [BATCH, 1, BATCH, 2]
    assert (table.ravel()[places] == 10 * np.arange(len(group))).all()
    assert batches(np.zeros(0, int))[0].shape == (0, BATCH)
