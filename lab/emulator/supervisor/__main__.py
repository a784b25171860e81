"""The first process of a lab's PID namespace.

When it ends, for whatever reason, the kernel kills every other process of the lab. That releases the network
namespaces, and they take their interfaces with them. So there is nothing to clean up, and no clean-up that can fail.
"""

import asyncio
import gc
import os
import pickle
import select
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, NoReturn

from lab.emulator.contract import Order
from lab.emulator.registry import LabInfo
from lab.emulator.rpc import answer_calls
from lab.emulator.supervisor.daemons import ForkServer
from lab.emulator.supervisor.judge import JudgeProcess
from lab.emulator.system.namespaces import host_pid
from lab.emulator.system.scheduling import go_first
from lab.errors import BadInput, LabFailure

_FOLDER_CHECK = 0.25
"""Seconds."""
_LAST_WORDS = 60.0
"""Seconds that the judge has to write the run's folder, when the lab's lifetime is over."""


class _Supervisor:
    def __init__(self, order: Order) -> None:
        self._order = order
        self._detached = False
        self._ending = threading.Lock()
        for descriptor in (order.lock, order.listener, order.owner):
            os.set_inheritable(descriptor, False)
        order.folder.keep_from_cleaners()
        self._fork_server = ForkServer(order.deployment)
        from lab.emulator.supervisor.service import Service  # after the fork: no daemon needs Mininet

        self._service = Service(order, self._fork_server)
        self._judge = JudgeProcess(order, order.judge) if order.judge else None

    async def serve(self) -> None:
        order, loop = self._order, asyncio.get_running_loop()
        for ending in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            loop.add_signal_handler(ending, self._end)
        loop.add_signal_handler(signal.SIGCHLD, _reap)
        self._service.follow_deletions()
        self._service.start_capture()
        self._service.start_frr()
        threading.Thread(target=self._follow_owner, daemon=True).start()
        for router in range(len(order.deployment.network.routers)):
            await self._service.start_router(router)
        self._fork_server.release()
        go_first()  # or it could lose the processor half-way through a cut
        if self._judge:
            await self._judge.connect()
        if order.lifetime is not None:
            self._expiry = asyncio.create_task(self._expire(order.lifetime))
        order.folder.publish(self._info())
        threading.Thread(target=self._follow_folder, daemon=True).start()
        # From Python 3.13 on, start_unix_server looks up the path that the socket was bound by, which was the client's.
        server = await asyncio.start_server(
            lambda reader, writer: answer_calls(reader, writer, self._method), sock=socket.socket(fileno=order.listener)
        )
        await server.serve_forever()

    def _info(self) -> LabInfo:
        order, network, now = self._order, self._order.deployment.network, time.time()
        return LabInfo(
            name=order.name,
            network=network.name,
            scheme=order.deployment.scheme,
            routers=len(network.routers),
            links=len(network.links),
            pid=host_pid(),
            started=now,
            expires=None if order.lifetime is None else now + order.lifetime,
            logs=order.logs,
        )

    def _method(self, name: str) -> Callable[..., Awaitable[Any]]:
        if name == "ask_judge" and self._judge:
            return self._judge.ask
        return self._detach if name == "detach" else getattr(self._service, name)

    async def _expire(self, lifetime: float) -> None:
        await asyncio.sleep(lifetime)
        with suppress(BadInput, LabFailure, TimeoutError):
            async with asyncio.timeout(_LAST_WORDS):
                if self._judge:
                    await self._judge.ask("expire")
        self._end()

    async def _detach(self) -> None:
        self._detached = True

    def _follow_owner(self) -> None:
        """In a thread, so that it works even while the event loop is busy."""
        owner = select.poll()
        owner.register(self._order.owner, select.POLLIN)
        owner.poll()
        if not self._detached:
            self._end()

    def _follow_folder(self) -> None:
        """Without its files no command could find this lab again, to end it."""
        while self._order.folder.is_whole(self._order.lock):
            time.sleep(_FOLDER_CHECK)
        print(f"files were deleted from its folder, {self._order.folder.path}", file=sys.stderr, flush=True)
        self._end()

    def _end(self) -> NoReturn:
        self._ending.acquire()  # or a thread that sees the folder go would exit while it is half removed
        if self._order.folder.is_locked_by(self._order.lock):  # else another lab may have taken the name
            self._order.folder.remove()
        os._exit(0)


def _reap() -> None:
    """Orphans, such as what a user left in the background, become this process's children."""
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def main() -> NoReturn:
    try:
        supervisor = _Supervisor(pickle.load(sys.stdin.buffer))
        gc.freeze()
        asyncio.run(supervisor.serve())
    except LabFailure as error:
        print(error, file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    os._exit(1)


if __name__ == "__main__":
    main()
