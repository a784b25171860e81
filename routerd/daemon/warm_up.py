"""A moment of routing with no kernel, for a parent that is about to fork daemons.

The first run of the code compiles message types, imports what is imported late and fills caches. Done here, that
costs time once and the memory is shared; otherwise every child pays for both.
"""

from importlib import import_module

import msgspec

from routerd.daemon.config import DaemonConfig, parse_dumped
from routerd.linux import guard
from routerd.model.actions import Send
from routerd.model.config import Interface
from routerd.model.events import PortChanged, PortStatus, Received
from routerd.router.core import Router

_RING = 3
_STEPS, _STEP = 20, 0.01


def warm_up(sleeps: bool) -> None:
    if sleeps:
        import_module("numpy")
    guard.copy_dscp(ipv6=False)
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
    interfaces = tuple(
        Interface(name=f"eth{port}", address=address(number), peer=address(_neighbor(number, port))) for port in (0, 1)
    )
    prefixes = (f"{address(number)}/32",)
    config = DaemonConfig(id=number, name=f"r{number}", key="warm-up", prefixes=prefixes, interfaces=interfaces)
    return parse_dumped(msgspec.json.encode(config))
