import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ictal.discharges.spans import spans
from ictal.io.array import from_array
from ictal_kernels.backends import Backend


@given(st.integers(1, 5), st.integers(1, 300), st.integers(1, 80), st.integers(1, 400))
def test_spans_own_every_sample_once(channels, samples, seconds, most):
    values = np.arange(channels * samples, dtype=np.float32).reshape(channels, samples)
    rebuilt = np.zeros_like(values)
    for span in spans(from_array(values, 1.0), seconds=seconds, margin=3, max_samples=most):
        own = span.load(Backend("numpy"))[:, span.first - span.read_first :]
        own = own[:, : span.stop - span.first]
        assert own.size <= most
        rebuilt[span.channels, span.first : span.stop] += own
    assert np.array_equal(rebuilt, values)
