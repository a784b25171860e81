"""ospfd's configuration for a router of a lab. It holds numbers and the lab's own names, and none that a user gave."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from lab.emulator.fabric.layout import HOST_INTERFACE
from lab.model.deployment import router_address
from routerd.model.config import RouterConfig
from routerd.routing.topology import DEFAULT_ROUTES

_HELLOS_TO_DEATH = 4


class Pace(NamedTuple):
    """The lines that set OSPF's timers. With none, they are FRR's defaults."""

    of_interface: tuple[str, ...] = ()
    of_router: tuple[str, ...] = ()


def brisk(*hellos: str, spf: str = "0 10 100") -> Pace:
    """With no limit on how often LSAs are issued."""
    of_router = f"timers throttle spf {spf}", "timers throttle lsa all 0", "timers lsa min-arrival 0"
    return Pace((*hellos, "ip ospf retransmit-interval 1"), of_router)


def pace_for(router: RouterConfig) -> Pace:
    if router.timing == "network":
        return Pace()
    hello = math.ceil(router.timers.hello)
    return brisk(f"ip ospf hello-interval {hello}", f"ip ospf dead-interval {_HELLOS_TO_DEATH * hello}")


def ospfd_stanzas(router: RouterConfig, pace: Pace) -> Iterator[tuple[str, ...]]:
    for interface in router.interfaces:
        settings = "ip ospf network point-to-point", *pace.of_interface, f"ip ospf cost {interface.weight:.0f}"
        yield f"interface {interface.name}", *settings, "ip ospf area 0"
    yield f"interface {HOST_INTERFACE}", "ip ospf passive", "ip ospf area 0"
    default = () if DEFAULT_ROUTES.isdisjoint(router.prefixes) else ("default-information originate",)
    identity = f"ospf router-id {router_address(router.id)}"
    yield "router ospf", identity, "log-adjacency-changes", *pace.of_router, *default


def as_text(stanzas: Iterable[tuple[str, ...]]) -> str:
    return "".join("\n ".join(stanza) + "\n" for stanza in stanzas)
