"""Tasks on a Dask cluster, with shared arguments that outlive the workers that hold them.

Dask runs a lost worker's tasks again, but can't make scattered data again, and its memory manager
thins the copies of such data down to one. So the client keeps the original.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

_MOST_LOSSES = 3  # in a row; beyond that, the tasks themselves are killing their workers


@dataclass(eq=False)
class Shared:
    """A large argument of many tasks."""

    value: Any
    future: Any = None


@dataclass(eq=False)
class Task:
    cluster: Cluster
    function: Callable[..., Any]
    arguments: tuple
    future: Any = None

    def result(self) -> Any:
        return self.cluster.result(self)


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._shared: list[Shared] = []
        self._pending: dict[Task, None] = {}  # a set, in the order of submission

    def share(self, value: Any) -> Shared:
        self._shared.append(shared := Shared(value))
        self._scatter(shared)
        return shared

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        self._start(task := Task(self, function, arguments))
        self._pending[task] = None
        return task

    def result(self, task: Task) -> Any:
        losses = 0
        while True:
            try:
                result = task.future.result()
            except CancelledError as error:
                if not (lost := list(filter(self._is_lost, self._shared))):
                    raise  # someone did cancel it
                if (losses := losses + 1) > _MOST_LOSSES:
                    raise _too_many_losses() from error
                self._recover(lost)
            else:
                del self._pending[task]
                return result

    def close(self) -> None:
        """Dask cancels a task, and frees data, once no future refers to it."""
        for task in self._pending:
            task.future = None
        for shared in self._shared:
            shared.future = None

    def _start(self, task: Task) -> None:
        given = (a.future if isinstance(a, Shared) else a for a in task.arguments)
        task.future = self._client.submit(task.function, *given, pure=False)

    def _scatter(self, shared: Shared) -> None:
        for tries_left in reversed(range(_MOST_LOSSES + 1)):
            try:
                (shared.future,) = self._client.scatter([shared.value], broadcast=True, hash=False)
                return
            except OSError as error:  # a worker died on the way, or none has come back yet
                if not tries_left:
                    raise _too_many_losses() from error

    def _is_lost(self, shared: Shared) -> bool:
        """Asked of the scheduler, as a future's own status lags behind."""
        try:
            return not self._client.who_has([shared.future]).get(shared.future.key)
        except CancelledError:
            return True

    def _recover(self, lost: list[Shared]) -> None:
        """All the affected tasks start again at once, to run side by side."""
        for shared in lost:
            self._scatter(shared)
        for task in self._pending:
            if any(argument in lost for argument in task.arguments if isinstance(argument, Shared)):
                self._start(task)


def _too_many_losses() -> RuntimeError:
    return RuntimeError(
        f"The cluster lost the table {_MOST_LOSSES + 1} times in a row, with the workers that held "
        "it. See their logs: if they ran out of memory, give them more memory or fewer threads."
    )
