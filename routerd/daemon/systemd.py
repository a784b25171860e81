"""Notifications to systemd, as in sd_notify(3). Under any other parent they are not sent."""

import math
import os
import socket
from collections.abc import Mapping
from contextlib import suppress


class Notifier:
    def __init__(self, environment: Mapping[str, str]) -> None:
        address = environment.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        timeout = environment.get("WATCHDOG_USEC", "")
        watched = address and timeout.isdecimal() and environment.get("WATCHDOG_PID") in (None, str(os.getpid()))
        self._interval = int(timeout) / 3e6 if watched and int(timeout) else math.inf
        self.deadline = 0.0 if self._interval < math.inf else math.inf
        """When `keep_alive` is next due."""

    def send(self, **fields: object) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as channel:
                channel.sendto("".join(f"{key}={value}\n" for key, value in fields.items()).encode(), self._address)

    def keep_alive(self, now: float) -> None:
        """Call it from the loop that routes. A timer of its own would go on while that loop is stuck."""
        if now >= self.deadline:
            self.deadline = now + self._interval
            self.send(WATCHDOG=1)
