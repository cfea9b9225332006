from concurrent.futures import ThreadPoolExecutor
from unittest.mock import MagicMock, create_autospec

import numpy as np
import pytest

from ictal_kernels import backends
from ictal_kernels.backends import Backend
from ictal_kernels.features import span_features
from ictal_kernels.kmeans import start_draws
from support.gpu.fixtures import emulate, needs_real

__all__ = ["emulate"]

AWKWARD = [
    np.arange(6, dtype=np.int16).reshape(2, 3).T,
    np.arange(5.0, dtype=np.float32)[::-1],
    np.broadcast_to(np.float32(2), (2, 2)),
    np.zeros((0, 3), np.int32),
    np.array([True, False]),
    np.array([1 + 2j], np.complex64),
]


@pytest.mark.parametrize(
    "where",
    ["torch cpu", "emulated cuda"]
    + [pytest.param(w, marks=pytest.mark.gpu) for w in ("cupy cuda", "torch cuda", "torch mps")],
)
def test_any_array_comes_back_as_it_went(where, request):
    if where == "torch cpu":
        backend = Backend("torch")
    elif where == "emulated cuda":
        request.getfixturevalue("emulate")(gpus=2)
        backend = Backend("cupy", "cuda:1")
    else:
        backend = needs_real(*where.split())
    for values in AWKWARD:
        with backend.active():
            returned = backend.to_host(backend.to_device(values))
        np.testing.assert_array_equal(returned, values, strict=True)
        assert returned.flags.c_contiguous


def test_a_fused_kernel_is_used_where_there_is_one(emulate):
    emulate()
    cuda = Backend("cupy", "cuda:0")
    assert cuda.kernel(span_features).__module__ == "ictal_kernels.cuda.features.span"
    assert cuda.kernel(start_draws) is start_draws
    assert Backend("torch").kernel(span_features) is span_features


def test_threads_keep_their_streams_and_share_only_beyond_four(emulate):
    emulate(gpus=2)
    import cupy

    def stream(index):
        with Backend("cupy", f"cuda:{index}").active():
            assert cupy.cuda.Device().id == index
            return cupy.cuda.get_current_stream()

    def in_new_thread():
        with ThreadPoolExecutor(1) as other:
            return other.submit(stream, 1).result()

    streams = [stream(0), stream(1), *(in_new_thread() for _ in range(7))]
    assert len(set(streams[:5])) == len(set(streams)) == 5
    assert stream(1) is streams[1]
    assert cupy.cuda.Device().id == 0


def test_torch_queues_on_a_stream_of_its_own(monkeypatch):
    """No PyTorch for CUDA is at hand, so its functions are replaced by their signatures."""
    import torch

    own, default = (create_autospec(torch.cuda.Stream, instance=True) for _ in range(2))
    for name in ("device", "stream"):
        monkeypatch.setattr(torch.cuda, name, create_autospec(getattr(torch.cuda, name)))
    for name, stream in [("current_stream", own), ("default_stream", default)]:
        getter = create_autospec(getattr(torch.cuda, name), return_value=stream)
        monkeypatch.setattr(torch.cuda, name, getter)
    torch.cuda.device.return_value.__exit__ = lambda *error: False
    torch.cuda.stream.return_value.__exit__.return_value = False
    monkeypatch.setattr(torch.cuda, "Stream", MagicMock(return_value=own))
    monkeypatch.setattr(backends, "_streams", backends._Streams())

    with Backend("torch", "cuda:1").active():
        torch.cuda.device.assert_called_once_with(1)
        torch.cuda.stream.assert_called_once_with(own)
        own.wait_stream.assert_called_once_with(default)
    own.synchronize.assert_not_called()
    with pytest.raises(MemoryError), Backend("torch", "cuda:1").active():
        raise torch.cuda.OutOfMemoryError("CUDA out of memory")
