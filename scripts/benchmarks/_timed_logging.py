"""Shortest paths, as a scheme's file, in a daemon that counts the CPU which goes into its log."""

import time
from collections.abc import Callable
from typing import Any

from routerd.daemon.log import LogWriter
from routerd.router.causes import Causes
from routerd.router.route_log import RouteLog
from routerd.schemes import Parameters, Scheme

_LOGGING = (
    (RouteLog, "_net_changes"),
    (RouteLog, "_describe"),
    (Causes, "follow"),
    (Causes, "hear_of_loss"),
    (LogWriter, "write"),
)
"""All that works out a route's line, and the writing of every line. None calls another."""
_spent: list[float] = []


def _timed(method: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        began = time.thread_time()
        answer = method(*arguments)
        _spent.append(time.thread_time() - began)
        return answer

    return call


for _owner, _name in _LOGGING:
    setattr(_owner, _name, _timed(getattr(_owner, _name)))


class TimedLogging(Scheme[Parameters]):
    floods_load = False

    def describe(self) -> dict[str, Any]:
        return {"cpu": time.process_time(), "logging": sum(_spent)}
