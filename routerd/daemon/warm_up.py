"""A moment of routing with no kernel, for a parent that is about to fork daemons.

The first run of the code compiles message types, imports what is imported late and fills caches. Done here, that
costs time once and the memory is shared; otherwise every child pays for both.
"""

import json
from importlib import import_module

from routerd.config.errors import Source
from routerd.daemon.config import DaemonConfig, parse_config
from routerd.model.actions import Send
from routerd.model.events import PortChanged, PortStatus, Received
from routerd.router.core import Router

_RING = 3
_STEPS, _STEP = 20, 0.01


def warm_up(sleeps: bool) -> None:
    if sleeps:
        import_module("numpy")
    routers = [Router(_config(number), 0.0, incarnation=1) for number in range(_RING)]
    for router in routers:
        for port in (0, 1):
            router.handle(PortChanged(port, PortStatus.UP), 0.0)
    for now in (step * _STEP for step in range(_STEPS)):
        for number, router in enumerate(routers):
            for action in router.poll(now):
                if isinstance(action, Send):
                    routers[_neighbor(number, action.port)].handle(Received(1 - action.port, action.datagram), now)


def _neighbor(number: int, port: int) -> int:
    return (number + (1 if port else -1)) % _RING


def _config(number: int) -> DaemonConfig:
    address = "192.0.2.{}".format
    interfaces = [
        {"name": f"eth{port}", "address": address(number), "peer": address(_neighbor(number, port)), "card": {}}
        for port in (0, 1)
    ]
    values = {"id": number, "key": "warm-up", "prefixes": [address(number)], "interfaces": interfaces, "timers": {}}
    return parse_config(Source("warm-up", json.dumps(values)))
