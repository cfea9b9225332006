import pytest

from support.gpu.fixtures import cuda, emulate

__all__ = ["cuda", "emulate"]


@pytest.fixture
def machine(emulate, monkeypatch):
    """One emulated GPU for counting, which the public kernels use without checking it first."""
    monkeypatch.setattr("ictal.kernels.arrays.ensure_checked", lambda *arguments, say: None)
    return emulate(find_races=False)
