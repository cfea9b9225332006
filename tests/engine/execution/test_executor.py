import io
import threading
import time
from contextlib import redirect_stderr

import pytest

from ictal import IctalError
from ictal.execution.executor import Executor
from ictal.execution.tasks import Task


@pytest.mark.parametrize("workers", [1, 2, 9])
def test_results_come_in_order_across_graphs(workers):
    def square(number, _):
        time.sleep(0.002 * (number % 97 == 0))
        return number**2

    with Executor(workers=workers, quiet=True) as executor:
        assert executor.map(square, range(600), label="") == [n**2 for n in range(600)]


def test_tasks_run_at_the_same_time():
    everyone = threading.Barrier(3, timeout=30)
    with Executor(workers=3, quiet=True) as executor:
        arrivals = executor.map(lambda *_: everyone.wait(), range(3), label="")
    assert sorted(arrivals) == [0, 1, 2]


def test_little_finished_work_waits_for_a_slow_writer():
    started = []
    with Executor(workers=2, quiet=True) as executor:
        goals = [Task(lambda n, _: started.append(n), n) for n in range(1000)]
        stream = executor.compute(goals, label="")
        next(stream)
        time.sleep(0.3)
        stream.close()
    assert sorted(started) == list(range(len(started)))
    assert len(started) <= 8


def test_large_tasks_run_one_at_a_time():
    alone = threading.Lock()

    def task(*_):
        if got := alone.acquire(blocking=False):
            time.sleep(0.01)
            alone.release()
        return got

    with Executor(workers=4, quiet=True) as executor:
        assert all(executor.map(task, range(8), label="", memory=2**60))


def test_a_tasks_error_is_the_callers_and_the_executor_goes_on():
    def task(number, _):
        if number == 5:
            raise IctalError("file five is gone")
        return number

    with Executor(workers=2, quiet=True) as executor:
        with pytest.raises(IctalError, match=r"^file five is gone$"):
            executor.map(task, range(500), label="")
        assert executor.map(task, range(3), label="") == [0, 1, 2]


def test_the_bar_shows_hours_speed_and_time_left():
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    with redirect_stderr(Terminal()) as screen, Executor(workers=1) as executor:
        executor.map(lambda *_: time.sleep(0.2), range(4), label="Features", seconds=lambda _: 3600)
    assert "Features: 4.0 of 4.0 h" in screen.getvalue()
    assert "x real time" in screen.getvalue()
