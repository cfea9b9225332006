import pytest

import ictal
from support import browsers
from support.clusters import LoopbackCluster
from support.scoring import write_cohort


@pytest.fixture(scope="session")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("system") / "cohort"
    write_cohort(folder, animals=2, hours=8)
    return folder


@pytest.fixture(scope="session")
def undisturbed(cohort):
    """The result that every other way of running must equal."""
    assert len(ictal.score(cohort, cohort.parent / "results", quiet=True, report=False)) == 18
    return cohort.parent / "results"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler's address and its two worker processes."""
    with LoopbackCluster(tmp_path_factory.mktemp("cluster")) as started:
        started.add_workers(2)
        yield started.address, started.workers


@pytest.fixture(scope="module", params=browsers.BROWSERS)
def running_browser(request):
    with browsers.started(request.param) as running:
        yield running


@pytest.fixture
def browser(running_browser):
    """No test passes with a script error, or a request to anywhere but its own server."""
    yield running_browser
    assert not running_browser.clear()
