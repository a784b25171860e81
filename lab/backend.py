"""The one interface through which experiments drive Mininet and the simulator.

All but `show` is observed from outside the routers: from kernels and packets, or from their simulated stand-ins.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

from lab.model.arrays import widened
from lab.model.deployment import Deployment
from lab.model.network import Network
from lab.model.scenario import CardEvent, GroupEvent, LinkEvent
from lab.model.traffic import Matrix
from routerd.model.actions import Route
from routerd.model.arrays import Floats
from routerd.model.events import PortStatus


class Lossy(NamedTuple):
    """A wire that keeps its carrier, and loses this share of what each end sends."""

    first: float
    second: float

    def __str__(self) -> str:
        return "lossy" if self.first == self.second else "one-way"


class SlowToWake(NamedTuple):
    """A wire that loses nothing, but after each sleep stays without carrier for this long, which may be for ever."""

    seconds: float

    def __str__(self) -> str:
        return "slow to wake"


Wire = Literal["intact", "cut", "muted", "gone"] | Lossy | SlowToWake
"""A link that is `gone` has been removed from the network, or somebody has deleted its interface in a router."""


def wires_after(step: LinkEvent | GroupEvent | CardEvent, network: Network) -> dict[int, Wire]:
    """By link. A wire has one fault at a time, so this takes the place of any other."""

    def wire(link: int) -> Wire:
        match step:
            case LinkEvent(action="one_way", ends=(sender, _)):
                return Lossy(*(float(network.names[end] == sender) for end in network.links[link].ends))
            case LinkEvent(action="lossy", share=share) if share:
                return Lossy(share, share)
            case LinkEvent(action="slow_wake" | "never_wake", takes=takes):
                return SlowToWake(math.inf if takes is None else takes)
        if step.action in ("cut", "cut_group", "cut_card"):
            return "cut"
        return "muted" if step.action == "mute" else "intact"

    return {link: wire(link) for link in step.links(network)}


@dataclass(frozen=True)
class Snapshot:
    """The forwarding state of the whole network at one instant."""

    time: float
    routes: Sequence[Mapping[str, Route]]
    """Each router's main table, by prefix."""
    ingress: Sequence[Mapping[str, Route]]
    """Each router's table for entering traffic."""
    ports: Sequence[Sequence[PortStatus]]
    """By router and port."""
    wires: Sequence[Wire]
    """By link."""
    running: Sequence[bool]
    """Whether each router's daemon lives, and is not paused."""
    unpowered: Collection[int] = frozenset()
    """The routers that are powered off. Their ports count as disabled."""
    exits: Collection[int] = frozenset()
    """The routers whose uplink works. Their kernels send there all that they have no other route for."""


@dataclass(frozen=True)
class Packets:
    sent: int
    received: int
    ttl_expired: int
    no_route: int
    queue_drops: int
    """Dropped by the shaper of an overloaded link."""
    unsent: int = 0
    """Left out by a generator that had fallen behind, and so neither sent nor lost."""


class ProcessorTime(NamedTuple):
    """Seconds since a daemon started, by the kernel's scheduler."""

    ran: float
    waited: float
    """Ready to run, but without a processor."""


@dataclass(frozen=True)
class Counters:
    """Running totals since the start. Volumes are in the network's own Mbit, whatever went on the wire."""

    time: float
    carried: Floats
    """[link, direction], without control packets and encapsulation."""
    sent: Floats
    """The same for what each link was offered, whether or not it had room."""
    offered: float
    delivered: float
    control_packets: int
    control_bytes: int
    route_changes: int
    packets: Packets | None
    """None in the simulator."""
    processors: Sequence[ProcessorTime | None] = ()
    """By router. Empty in the simulator, and None where no daemon runs or the kernel does not tell."""

    def carried_since(self, before: "Counters") -> Floats:
        return self.carried - widened(before.carried, self.carried.shape)

    def sent_since(self, before: "Counters") -> Floats:
        return self.sent - widened(before.sent, self.sent.shape)


Watcher = Callable[[Snapshot, Mapping[int, Collection[str]] | None], None]
"""Gets a state that really held, and by router the prefixes whose routes have changed: None if anything may have.

The snapshot may be a live view, good only until the watcher returns.
"""


class Backend(Protocol):
    """Routers and links are indexes into the deployment's network."""

    name: Literal["mininet", "sim"]
    deployment: Deployment

    @property
    def now(self) -> float:
        """Seconds, on the clock that the routers' logs use."""

    @property
    def notices(self) -> Sequence[str]:
        """What limits the trust in this run, such as a generator that fell behind."""

    async def start(self) -> None:
        """Build the network and start every daemon, without waiting for routes."""

    async def stop(self) -> None:
        """Leave nothing behind but the logs. Safe to call twice, and after a failed start."""

    async def sleep(self, seconds: float) -> None: ...

    async def offer(self, matrix: Matrix) -> None:
        """Send this traffic from now on."""

    async def offered(self) -> Matrix:
        """The traffic that is being sent."""

    async def drain(self) -> None:
        """Stop the traffic, and return once what was in flight has arrived or been dropped."""

    async def set_wire(self, link: int, wire: Wire) -> None: ...

    async def set_wires(self, wires: Mapping[int, Wire]) -> None:
        """By link. Those that are cut lose carrier at one instant."""

    async def set_control_loss(self, share: float) -> None:
        """Drop this share of the control packets on every link."""

    async def set_enabled(self, router: int, port: int, enabled: bool) -> None:
        """Set an interface down or up, as an operator would."""

    async def set_exit(self, router: int, up: bool) -> None:
        """Give an exit's uplink its carrier, or take that away."""

    async def set_weight(self, link: int, weight: float) -> None:
        """Each way, by a reload of the daemons at its ends. `deployment` is a new one afterward."""

    async def redeploy(self, deployment: Deployment) -> None:
        """Add and remove what differs, and reload the daemons that it concerns. It waits for no route to change.

        No router or link may have another number than before. `PlannedChange` calls it in an order that loses nothing.
        """

    async def kill_router(self, router: int) -> None:
        """SIGKILL. Its kernel keeps forwarding by the routes that were left."""

    async def stop_router(self, router: int) -> None:
        """SIGTERM, without waiting for the daemon to end."""

    async def start_router(self, router: int) -> None: ...

    async def restart_ospfd(self, router: int) -> None:
        """This and the next are for a lab with FRR."""

    async def audit_frr(self) -> dict[int, list[str]]:
        """By router, the lines of `show running-config` that routerd has left changed."""

    async def set_paused(self, router: int, paused: bool) -> None:
        """SIGSTOP or SIGCONT. What arrives in between waits for the daemon."""

    async def step_clock(self, router: int, seconds: float) -> None:
        """Move the wall clock that the router's next daemon reads. Its logs keep the lab's time."""

    async def set_power(self, router: int, on: bool) -> None:
        """Off, it loses its daemon, all that its kernel held, and carrier on every link. On, it starts afresh."""

    async def snapshot(self) -> Snapshot: ...

    async def counters(self) -> Counters: ...

    async def route_changes(self) -> int:
        """That counter alone, which costs a real lab far less."""

    async def show(self, router: int, topic: str) -> dict[str, Any]:
        """What the daemon says of itself: see `routerd.router.inspection`."""

    def watch(self, watcher: Watcher) -> None:
        """The simulator calls it after every route or interface change; Mininet as often as it can afford."""

    def watch_deployment(self, watcher: Callable[[Deployment], None]) -> None:
        """It hears of a new deployment before any snapshot or counters of it, and is then sent a whole snapshot."""

    def watch_counters(self, watcher: Callable[[Counters], None]) -> None:
        """It gets every reading of the counters. The simulator also takes one before any rate changes."""
