"""A forked process that answers its parent's questions."""

import os
import signal
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, NoReturn

from lab.errors import LabFailure


def live_as(name: str, body: Callable[[], int | None]) -> NoReturn:
    """The whole life of a forked child, which must never return into its parent's code."""
    status = 1
    try:
        Path("/proc/self/comm").write_text(name)
        status = body() or 0
    except (EOFError, BrokenPipeError):  # the parent has gone
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


class Worker:
    def __init__(self, name: str, serve: Callable[[Connection], None]) -> None:
        self._name = name
        self._connection, theirs = Pipe()
        self._pid = os.fork()
        if self._pid == 0:
            self._connection.close()
            live_as(name, lambda: serve(theirs))
        theirs.close()

    def ask(self, question: object) -> Any:
        try:
            self._connection.send(question)
            return self._connection.recv()
        except (EOFError, OSError):
            raise LabFailure(f"the lab's {self._name} process has died") from None

    def close(self) -> None:
        os.kill(self._pid, signal.SIGKILL)
        os.waitpid(self._pid, 0)
        self._connection.close()
