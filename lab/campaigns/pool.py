"""Worker processes on this machine, for a campaign that needs no cluster.

The standard pools give up, or hang, when one worker dies. Here its task goes to a new one.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

from lab.errors import BadInput, LabFailure

T = TypeVar("T")
K = TypeVar("K")

Shield: TypeAlias = Callable[[], AbstractContextManager[object]]
"""Keeps signals from interrupting a block."""

_ATTEMPTS = 3


def cause_of(error: Exception) -> str:
    """Why a task gave no result."""
    return str(error) if isinstance(error, BadInput | LabFailure) else f"{type(error).__name__}: {error}"


class _Task(NamedTuple, Generic[K]):
    key: K
    argument: object
    attempt: int = 1


class LocalPool:
    def __init__(self, workers: int, shield: Shield) -> None:
        self._most, self._shield = workers, shield
        self._processes: dict[Connection, Any] = {}

    def spread(self, work: Callable[[T], object], tasks: Iterable[tuple[K, T]]) -> Iterator[tuple[K, "Future[Any]"]]:
        """Each task's key and its future, as it ends."""
        waiting = (_Task(key, argument) for key, argument in tasks)
        again: deque[_Task[K]] = deque()
        running: dict[Any, _Task[K]] = {}
        while True:
            while len(running) < self._most and (task := again.popleft() if again else next(waiting, None)):
                worker = next((idle for idle in self._processes if idle not in running), None) or self._start()
                running[worker] = task
                with suppress(ConnectionError):  # It has died, which the wait will tell.
                    worker.send((work, task.argument))
            if not running:
                return
            for ready in wait(list(running)):
                task = running.pop(ready)
                if (future := self._answer(ready, is_last=task.attempt == _ATTEMPTS)) is None:
                    again.append(task._replace(attempt=task.attempt + 1))
                else:
                    yield task.key, future

    def close(self) -> None:
        for worker in list(self._processes):
            self._end(worker)

    def _answer(self, worker: Any, is_last: bool) -> "Future[Any] | None":
        """None if the worker has died, and its task may be tried again."""
        try:
            value, cause = worker.recv()
        except (EOFError, ConnectionError):
            status = self._end(worker)
            if not is_last:
                return None
            value, cause = None, f"its worker died {_ATTEMPTS} times, at last with status {status}"
        future: Future[Any] = Future()
        if cause is None:
            future.set_result(value)
        else:
            future.set_exception(LabFailure(cause))
        return future

    def _start(self) -> Connection:
        """The worker inherits a mask that hides the terminal's Ctrl-C, at which it would print a traceback."""
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        resource_tracker.ensure_running()  # started later, it would lift the mask
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            process = context.Process(target=_serve, args=(theirs,))
            with self._shield():  # A worker that is left half made prints one too.
                process.start()
                self._processes[ours] = process
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
            theirs.close()
        return ours

    def _end(self, worker: Connection) -> int:
        process = self._processes.pop(worker)
        process.kill()
        process.join()
        worker.close()
        return int(process.exitcode)


def _serve(parent: Connection) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            work, argument = parent.recv()
            parent.send(_attempt(work, argument))


def _attempt(work: Callable[[T], object], argument: T) -> tuple[object, str | None]:
    """The value, or why there is none: not every exception survives the way between processes."""
    try:
        return work(argument), None
    except Exception as error:
        return None, cause_of(error)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
