"""How commands are stopped: by Ctrl-C, SIGTERM or a closed terminal."""

import signal
import sys
import threading
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from traceback import walk_stack
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_RESEND_AFTER = 0.01
"""Seconds, in which the main thread leaves a finalizer. If it is in one again, the signal is sent once more."""


class Signalled(KeyboardInterrupt):
    """Ctrl-C, SIGTERM or a closed terminal. By the time it reaches `main`, all has been cleaned up."""

    def __init__(self, number: int) -> None:
        self.number = number


@contextmanager
def _handling_signals(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    # A signal that the caller ignores, as `nohup` does, stays ignored.
    heeded = [number for number in _STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, handler) for number in heeded}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


@contextmanager
def raise_on_signals() -> Iterator[None]:
    """A signal raises `Signalled` wherever the main thread is.

    Python drops what is raised in a finalizer, or in the hook that reports such drops. A signal that lands in either
    is sent again; it must be a real one, to end a blocking call that has begun since.
    """
    report = sys.unraisablehook
    resends: list[threading.Timer] = []

    def resend(number: int) -> None:
        timer = threading.Timer(_RESEND_AFTER, signal.pthread_kill, (threading.main_thread().ident, number))
        timer.start()
        resends.append(timer)

    def on_dropped(dropped: "sys.UnraisableHookArgs") -> None:
        if isinstance(dropped.exc_value, Signalled):
            resend(dropped.exc_value.number)
        else:
            report(dropped)

    def stop(number: int, frame: FrameType | None) -> None:
        if not any(caller.f_code is on_dropped.__code__ for caller, _ in walk_stack(frame)):
            raise Signalled(number)
        resend(number)

    with _handling_signals(stop):
        sys.unraisablehook = on_dropped
        try:
            yield
        finally:
            try:
                while resends:
                    resends.pop().join()
            finally:
                sys.unraisablehook = report


@contextmanager
def defer_signals(hurry: Callable[[], object] = lambda: None) -> Iterator[None]:
    """A signal calls `hurry`, and raises `Signalled` only when the block has ended; a second one does not wait."""
    received: list[int] = []

    def stop(number: int, _frame: FrameType | None) -> None:
        received.append(number)
        if len(received) > 1:
            raise Signalled(number)
        hurry()

    try:
        with _handling_signals(stop):
            yield
    finally:
        if received:  # whatever else went wrong came of the signal, which our other processes may have got too
            raise Signalled(received[0]) from None


def run_async(work: Coroutine[Any, Any, T]) -> T:
    """Run `work`. A signal cancels it, so that it cleans up; a second one does not wait for that."""
    import asyncio

    with asyncio.Runner() as runner:
        loop = runner.get_loop()
        task = loop.create_task(work)
        with defer_signals(lambda: loop.call_soon_threadsafe(task.cancel)):
            return loop.run_until_complete(task)
