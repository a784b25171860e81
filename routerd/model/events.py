"""What a driver tells a router."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeAlias

from msgspec import Struct

from routerd.model.config import DestinationId, Port, RouterConfig
from routerd.model.ospf import KernelRoutes, Lsdb, OspfInterface


class PortStatus(StrEnum):
    UP = "up"
    NO_CARRIER = "no-carrier"
    ASLEEP = "asleep"
    """Set down by this router, or by a run of it that has died."""
    DISABLED = "disabled"
    """Set down by somebody else, or missing. The router leaves it alone."""


class Received(Struct, frozen=True):
    port: Port
    datagram: bytes


class PortChanged(Struct, frozen=True):
    """Due once for each port at the start, and then on every change, also one that the router asked for."""

    port: Port
    status: PortStatus


class PortLimited(Struct, frozen=True):
    """What the machine allows of a port. Until the first of these, a router assumes no limit."""

    port: Port
    mtu: int = 0
    """0 if it is not known."""
    hold: str | None = None
    """Why the port must not sleep, if it must not. This also answers a `SetPower` that was refused."""
    link_local: str | None = None
    """Its IPv6 link-local address, while it has one."""


class Echo(StrEnum):
    RETURNING = "returning"
    LOST = "lost"
    """They have stopped, and nothing else arrives."""
    UNANSWERED = "unanswered"
    """They do not come back, but that says nothing of the link."""


class EchoChanged(Struct, frozen=True):
    """What has become of the probes that `Probe` asked for."""

    port: Port
    echo: Echo


class AbilitiesChanged(Struct, frozen=True):
    """What the machine can do for other routers. Until the first of these, a router assumes that it can do all."""

    forwards: bool = True
    unwraps: bool = True
    has_ipv6: bool = True
    reserved_in_use: frozenset[str] = frozenset()
    """Others' prefixes in 240.0.0.0/4, which no router may derive its labels from."""


class PrefixesChanged(Struct, frozen=True):
    """From now on, announce these in place of the configuration's."""

    prefixes: tuple[str, ...]


class Reconfigured(Struct, frozen=True):
    """Move to this configuration. It must have the same `id`, `labels` and `timers`.

    Its interfaces may be in any order: the router tells their ports with `SetInterface`.
    """

    config: RouterConfig


@dataclass(frozen=True, slots=True)
class Measured:
    """The answer to `Measure`: mean rates in Mbit/s since the previous one, without control packets."""

    load: Sequence[float]
    """Sent on each port."""
    demand: Mapping[DestinationId, float]
    """Entering the network here, by destination."""
    resolution: float = 0.0
    """What one full-size packet more would have added to a rate."""


class Computed(Struct, frozen=True):
    """The answer to `Compute`: what the job returned, or what it raised."""

    ticket: int
    result: object = None
    error: Exception | None = None


class OspfRead(Struct, frozen=True):
    lsdb: Lsdb
    interfaces: Mapping[str, OspfInterface]
    """By their names in the configuration."""
    routes: KernelRoutes
    orders: int
    """How many `SetCost` came before it."""
    received: Mapping[str, float] | None = None
    """Mbit/s by interface, if a sample interval or so has passed."""


class OspfLost(Struct, frozen=True):
    """ospfd has failed to answer. No cost that was set holds any longer."""

    reason: str


class Stop(Struct, frozen=True):
    """Wake every link, hand transit traffic to others and withdraw. The router answers `Exit` when it has."""


Event: TypeAlias = (
    Received
    | PortChanged
    | PortLimited
    | EchoChanged
    | AbilitiesChanged
    | PrefixesChanged
    | Reconfigured
    | Measured
    | Computed
    | OspfRead
    | OspfLost
    | Stop
)
