"""The one unit of work. Tasks that need each other's results make a graph."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ictal.errors import IctalError, WriteError, collect_warnings
from ictal_kernels.backends import Backend


class Task:
    """`function(item, backend, *results of needs)`, run wherever there is room.

    A task reads its own samples, writes its own blocks and returns something small. `seconds` is
    how much recording it stands for.
    """

    def __init__(
        self, function: Callable[..., Any], item: Any, *needs: Task, seconds: float = 0.0
    ) -> None:
        self.function, self.item, self.needs, self.seconds = function, item, needs, seconds

    def graph(self) -> list[Task]:
        """This task and all that it needs, each after its own needs. What is `Sent` is no work."""
        found: dict[Task, None] = {}

        def visit(task: Task) -> None:
            if task not in found and not isinstance(task, Sent):
                for need in task.needs:
                    visit(need)
                found[task] = None

        visit(self)
        return list(found)


class Sent(Task):
    """A value that many tasks need. It goes to a cluster once, however many graphs use it."""

    def __init__(self, value: Any) -> None:
        super().__init__(_itself, value)


def _itself(value: Any, _: Backend) -> Any:
    return value


class Outcome(NamedTuple):
    """What passes along an edge of the graph."""

    result: Any  # or the IctalError that stopped this task, or one that it needs
    warnings: list[str]  # its own, after those of its needs


def perform(function: Callable[..., Any], item: Any, backend: Backend, *needs: Outcome) -> Outcome:
    """Bad input fails only the tasks that depend on it. An unwritable output fails them all."""
    with collect_warnings(held_back=True) as warnings:
        warnings += dict.fromkeys(sentence for need in needs for sentence in need.warnings)
        results = [need.result for need in needs]
        if error := next(_errors(results), None):
            return Outcome(error, warnings)
        try:
            with backend.active():
                return Outcome(function(item, backend, *results), warnings)
        except WriteError:
            raise
        except IctalError as error:
            return Outcome(error.with_traceback(None), warnings)


def _errors(results: list[Any]) -> Iterator[IctalError]:
    return (result for result in results if isinstance(result, IctalError))
