"""The process that judges a lab that stays. It is a client like any other, but lives and ends with the lab."""

import asyncio
import os
import socket
import subprocess
import sys
from typing import Any

from lab.emulator.contract import Order
from lab.emulator.rpc import Caller


class JudgeProcess:
    def __init__(self, order: Order, module: str) -> None:
        """It gets the lab's name as its argument, and calls on its standard input."""
        self._errors = order.folder.path / "judge.err"
        self._socket, theirs = socket.socketpair()
        environment = {**os.environ, "ROUTERLAB_RUNTIME": str(order.folder.path.parent)}
        with theirs, self._errors.open("wb") as errors:
            command = [sys.executable, "-P", "-m", module, order.name]
            self._process = subprocess.Popen(command, stdin=theirs.fileno(), stderr=errors, env=environment)

    async def connect(self) -> None:
        self._caller = Caller(*await asyncio.open_connection(sock=self._socket), self._obituary)

    async def ask(self, method: str, *arguments: object) -> Any:
        return await self._caller.call(method, *arguments)

    def _obituary(self) -> str:
        last_words = self._errors.read_text(errors="replace").strip().rpartition("\n")[2]
        return "the lab's judge has ended" + (f": {last_words}" if last_words else "")
