import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if "torch" in item.name:  # which Intel Macs lack
        pytest.importorskip("torch")


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings."""
    if not os.environ.get("ICTAL_DATA"):
        pytest.skip("set ICTAL_DATA to the folder of public recordings")
    return Path(os.environ["ICTAL_DATA"])


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    from support.reviewing import scored_cohort

    return scored_cohort(tmp_path_factory.mktemp("review"))


@pytest.fixture
def results(study, tmp_path):
    """A copy of the scored folder, which a test may review."""
    return shutil.copytree(study / "scored", tmp_path / "results")


@pytest.fixture
def bucket(monkeypatch, tmp_path):
    """An S3 server of this test's own, an empty cache, and retries without a pause."""
    from s3fs import S3FileSystem

    from ictal.io import retrying
    from support.bucket import Bucket

    monkeypatch.setattr(retrying, "PAUSES", (0.0,) * 4)
    monkeypatch.setattr(S3FileSystem, "_cache", {})
    monkeypatch.setattr("ictal.io.cache.cache_folders", lambda: [tmp_path / "cache"])
    with Bucket() as server:
        for name, value in server.settings.items():
            monkeypatch.setenv(name, value)
        yield server


@pytest.fixture
def run():
    """Run the command line in this process; returns its status, stdout and stderr."""
    from support.command import run_command

    return run_command
