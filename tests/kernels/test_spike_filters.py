"""The spike search's kernels, against SciPy."""

import numpy as np
import pytest
import scipy.signal

from ictal_kernels.backends import Backend
from ictal_kernels.cpu.spike_search import extremes
from ictal_kernels.spikes import block_levels, filter_bank, slope_spectra


@pytest.mark.parametrize("name", ["numpy", "numba"])
@pytest.mark.parametrize(("filters", "length"), [(4, 640), (3, 640), (4, 50)])
def test_each_segment_is_convolved_with_its_own_taps(name, filters, length):
    random = np.random.default_rng(0)
    taps = random.standard_normal((3, filters, 32), np.float32)
    samples = random.standard_normal(3 * length + 62, np.float32)
    found = Backend(name).kernel(filter_bank)(samples, taps)
    for segment, number in np.ndindex(3, filters):
        half, own = taps[segment, number], slice(segment * length, (segment + 1) * length)
        whole = scipy.signal.convolve(samples.astype(float), np.r_[half[:0:-1], half], "valid")
        np.testing.assert_allclose(found[number, own], whole[own], atol=1e-4)


def test_slope_spectra_are_the_periodograms_of_the_differences():
    samples = 1000 + np.random.default_rng(0).standard_normal(640).cumsum()
    taper = np.hanning(63)
    _, expected = scipy.signal.periodogram(
        np.diff(samples.reshape(10, 64)), 1, taper, 64, False, return_onesided=False
    )
    np.testing.assert_allclose(slope_spectra(samples, 64, 22), expected[:, 1:23] * (taper @ taper))


@pytest.mark.parametrize("name", ["numpy", "numba"])
def test_a_level_is_the_standard_deviation_of_the_background(name):
    blocks = np.random.default_rng(0).normal(0, 3e-6, (3, 50_000)).astype(np.float32)
    blocks[1, ::10], blocks[2] = 60e-6, 0
    np.testing.assert_allclose(
        Backend(name).kernel(block_levels)(blocks), [3e-6, 3e-6, 0], rtol=0.02
    )


def test_extremes_are_scipys_peaks_of_the_absolute_value():
    signal = np.random.default_rng(0).standard_normal(4000, np.float32)
    heights = np.tile([0.5, 2, np.nan, 9], 25)
    expected, _ = scipy.signal.find_peaks(np.abs(signal), np.repeat(heights, 40))
    np.testing.assert_array_equal(extremes(signal, heights), expected)
