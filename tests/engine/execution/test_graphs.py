"""The same graphs on threads and on a cluster."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client

from ictal import IctalError
from ictal.errors import WriteError, collect_warnings, warn
from ictal.execution.executor import Executor
from ictal.execution.tasks import Sent, Task


@pytest.fixture(scope="module", params=["threads", "cluster"])
def executor(request):
    options = {"backend": "numpy", "quiet": True}
    if request.param == "threads":
        with Executor(workers=2, **options) as executor:
            yield executor
        return
    local = {"processes": False, "dashboard_address": None, "host": "127.0.0.1", "protocol": "tcp"}
    with Client(n_workers=2, threads_per_worker=1, **local), Executor(**options) as executor:
        yield executor


def add(number, _, *others):
    if number == "bad":
        raise IctalError("that one is bad")
    if number < 0:
        warn(f"{number} is negative")
    return number + sum(others)


def diamond(top):
    first = Task(add, top)
    return Task(add, 0, Task(add, 1, first), Task(add, 2, first))


def test_results_flow_along_the_edges(executor):
    found = executor.compute([diamond(n) for n in range(20)], label="")
    assert list(found) == [2 * n + 3 for n in range(20)]


def test_bad_input_fails_its_own_goal_alone(executor):
    first, second, third = executor.compute([*map(diamond, (1, "bad", 2))], label="")
    assert (first, str(second), third) == (5, "that one is bad", 7)


def test_an_output_that_cannot_be_written_stops_every_goal(executor):
    def write(*_):
        raise WriteError("the disk is full")

    with pytest.raises(WriteError, match="the disk is full"):
        list(executor.compute([Task(add, 0, Task(write, 0)), diamond(1)], label=""))


def test_warnings_reach_the_caller_once_and_in_the_order_of_the_goals(executor):
    with warnings.catch_warnings(record=True) as shown, collect_warnings() as collected:
        warnings.simplefilter("always")
        list(executor.compute([diamond(-2), diamond(-1)], label=""))
    assert collected == ["-2 is negative", "-1 is negative"]
    assert [str(each.message) for each in shown if "negative" in str(each.message)] == collected


class Counted(int):
    pickled_by = []  # noqa: RUF012

    def __reduce__(self):
        self.pickled_by.append(threading.current_thread())
        return int, (int(self),)


def test_what_is_sent_leaves_the_caller_once(executor):
    Counted.pickled_by.clear()
    sent = Sent(Counted(100))
    for _ in range(3):
        goals = [Task(add, n, sent) for n in range(30)]
        assert list(executor.compute(goals, label="")) == list(range(100, 130))
    assert len(Counted.pickled_by) <= 1


@pytest.mark.filterwarnings("ignore::ictal.IctalWarning")
def test_runs_in_two_threads_keep_their_own_warnings():
    together = threading.Barrier(2, timeout=30)

    def run(name):
        with collect_warnings() as collected:
            together.wait()
            warn(name)
            together.wait()
        return collected

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, "ab")) == [["a"], ["b"]]
