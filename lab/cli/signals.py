"""How commands are stopped: by Ctrl-C, SIGTERM or a closed terminal."""

import signal
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Signalled(KeyboardInterrupt):
    """Ctrl-C, SIGTERM or a closed terminal. By the time it reaches `main`, all has been cleaned up."""

    def __init__(self, number: int) -> None:
        self.number = number


@contextmanager
def _handling_signals(handler: Any) -> Iterator[None]:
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
    def stop(number: int, _frame: object) -> None:
        raise Signalled(number)

    with _handling_signals(stop):
        yield


def run_async(work: Coroutine[Any, Any, T]) -> T:
    """Run `work`. A signal cancels it, so that it cleans up; a second one does not wait for that."""
    import asyncio

    received: list[int] = []

    async def guarded() -> T:
        loop, task = asyncio.get_running_loop(), asyncio.ensure_future(work)

        def stop(number: int, _frame: object) -> None:
            received.append(number)
            if len(received) > 1:
                raise Signalled(number)
            loop.call_soon_threadsafe(task.cancel)

        with _handling_signals(stop):
            return await task

    try:
        return asyncio.run(guarded())
    except (asyncio.CancelledError, Exception):
        if received:  # whatever else went wrong came of the signal, which the lab's other processes may have got too
            raise Signalled(received[0]) from None
        raise
