"""How packets move through kernels and wires, as far as a snapshot tells.

Arc `2 * link + end` is the direction of a link that leaves that end, so `arc ^ 1` is its reverse.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property, lru_cache

from lab.backend import Lossy, SlowToWake, Snapshot
from lab.model.deployment import exit_prefixes, label_owner, site_prefixes
from lab.model.network import Network
from lab.model.traffic import ANY_EXIT
from routerd.model.actions import NextHop, Route
from routerd.model.arrays import Floats, Ints, np
from routerd.model.events import PortStatus
from routerd.model.parts import connected_parts
from routerd.routing.topology import DEFAULT_ROUTE, IPV6_DEFAULT_ROUTE

_UP = PortStatus.UP


def live_hops(route: Route | None, ports: Sequence[PortStatus]) -> Sequence[NextHop]:
    """The next hops that Linux would use: it skips those without carrier, and with none left takes the backup.

    A hop with a label leaves by the tunnel device, which always has carrier.
    """
    if route is None:
        return ()
    hops = [hop for hop in route.hops if hop.label or ports[hop.port] is _UP]
    if not hops and route.backup is not None and (route.bypass or ports[route.backup] is _UP):
        return (NextHop(route.backup, 1, route.bypass),)
    return hops


def is_down(status: PortStatus) -> bool:
    return status is PortStatus.ASLEEP or status is PortStatus.DISABLED


def on_raised_ports(route: Route, ports: Sequence[PortStatus]) -> Route | None:
    """What a kernel keeps of a route: it has no next hop on an interface that is down."""
    hops = tuple(hop for hop in route.hops if hop.label or not is_down(ports[hop.port]))
    if route.backup is not None and not route.bypass and is_down(ports[route.backup]):
        return Route(hops).or_none()
    return route if hops == route.hops else route._replace(hops=hops).or_none()


@lru_cache(maxsize=1 << 16)
def label_target(label: str) -> tuple[str, int]:
    """The prefix by which a label is routed, and the egress that unwraps it."""
    return f"{label}/32", label_owner(label)


def label_prefixes(route: Route | None) -> list[str]:
    """Of the tunnels that a route names, its bypass included."""
    labels = [*(hop.label for hop in route.hops), route.bypass] if route else []
    return [label_target(label)[0] for label in labels if label]


def prefixes_through(state: Snapshot, router: int, port: int) -> Iterator[str]:
    """Those with a next hop or a backup on the port, in either table."""
    for prefix, route in (*state.routes[router].items(), *state.ingress[router].items()):
        if route.backup == port or any(hop.port == port for hop in route.hops):
            yield prefix


def arrivals(state: Snapshot, destination: int) -> Collection[int]:
    """The routers at which traffic for a destination is delivered."""
    return state.exits if destination == ANY_EXIT else (destination,)


class Wiring:
    def __init__(self, network: Network, ipv6: bool = False) -> None:
        self._ipv6 = ipv6
        self.follow(network)

    def follow(self, network: Network) -> None:
        """Of a network that has been changed. Packets may still cross a removed link, but none is owed that."""
        self.network = network
        self.size = len(network.routers)
        self.destinations = [*range(self.size), ANY_EXIT] if network.exits else list(range(self.size))
        self.sites = {router: site_prefixes(router, self._ipv6) for router in range(self.size)}
        """Each destination's prefixes: that of IPv4, and then any of IPv6."""
        self.sites[ANY_EXIT] = exit_prefixes(self._ipv6)
        self.owner = {prefix: destination for destination, site in self.sites.items() for prefix in site}
        self.arcs = [[2 * link + end for link, end in ports] for ports in network.ports]
        """By router and port."""
        ends = {arc: (router, port) for router, arcs in enumerate(self.arcs) for port, arc in enumerate(arcs)}
        self.ends = [ends[arc] for arc in range(len(ends))]
        """The router and port that each arc leaves."""
        self.links = range(len(network.links))
        for array in ("tail", "head", "capacity"):
            vars(self).pop(array, None)

    # By arc, and made when first needed: `status` would take longer to import NumPy than to do its work.

    @cached_property
    def tail(self) -> Ints:
        return np.array([router for router, _ in self.ends], dtype=np.intp)

    @cached_property
    def head(self) -> Ints:
        return self.tail.reshape(-1, 2)[:, ::-1].ravel()

    @cached_property
    def capacity(self) -> Floats:
        return np.array([link.capacity for link in self.network.links], dtype=float).repeat(2)

    def route(self, state: Snapshot, router: int, prefix: str) -> Route | None:
        """That of the longest match in the main table. None also for what an exit sends out by its uplink."""
        table = state.routes[router]
        route = table.get(prefix)
        if route is None and prefix in self.owner and router not in state.exits:
            return table.get(IPV6_DEFAULT_ROUTE if ":" in prefix else DEFAULT_ROUTE)
        return route

    def destinations_under(self, state: Snapshot, router: int, prefix: str) -> list[int]:
        """Those whose traffic a router sends by its route to this prefix, which is a destination's."""
        if (destination := self.owner[prefix]) != ANY_EXIT:
            return [destination]
        family, table = ":" in prefix, state.routes[router]
        return [ANY_EXIT, *(other for other in range(self.size) if self.sites[other][family] not in table)]

    def statuses(self, state: Snapshot, link: int) -> tuple[PortStatus, PortStatus]:
        (first, first_port), (second, second_port) = self.ends[2 * link], self.ends[2 * link + 1]
        return state.ports[first][first_port], state.ports[second][second_port]

    def passes(self, state: Snapshot, link: int) -> bool:
        """Whether packets cross the link both ways, if not all of them."""
        return not self._is_broken(state, link) and self.statuses(state, link) == (_UP, _UP)

    def arriving(self, state: Snapshot, arc: int) -> float:
        """The share of what is sent on the arc that arrives."""
        return 1.0 - self.loss(state, arc) if self.statuses(state, arc >> 1) == (_UP, _UP) else 0.0

    def loss(self, state: Snapshot, arc: int) -> float:
        """The share that the wire loses."""
        wire = state.wires[arc >> 1]
        return wire[arc & 1] if isinstance(wire, Lossy) else float(self._is_broken(state, arc >> 1))

    def _is_broken(self, state: Snapshot, link: int) -> bool:
        wire = state.wires[link]
        if isinstance(wire, SlowToWake):
            return self.statuses(state, link) == (PortStatus.NO_CARRIER, PortStatus.NO_CARRIER)
        return 1.0 in wire if isinstance(wire, Lossy) else wire != "intact"

    def asleep(self, state: Snapshot, link: int) -> bool:
        return self.statuses(state, link) == (PortStatus.ASLEEP, PortStatus.ASLEEP)

    def failed(self, state: Snapshot, link: int) -> bool:
        return self._is_broken(state, link) or PortStatus.DISABLED in self.statuses(state, link)

    def link_state(self, state: Snapshot, link: int) -> str:
        if self.failed(state, link):
            return "failed"
        return "asleep" if self.asleep(state, link) else "awake" if self.passes(state, link) else "waking"

    def working(self, state: Snapshot) -> list[int]:
        """The links that routers could use, sleeping ones included.

        A kernel without its daemon still forwards, but no neighbor may count on it, so its links are not among them.
        """
        return [
            index
            for index, link in enumerate(self.network.links)
            if state.running[link.ends[0]] and state.running[link.ends[1]]
            if not self.failed(state, index) and index not in self.network.removed.links
        ]

    def all_running(self, state: Snapshot) -> bool:
        return all(state.running[router] for router in self.network.present.routers)

    def reliable(self, state: Snapshot) -> list[int]:
        """The working links without a fault. Routers may give up one that is lossy or slow to wake."""
        return [link for link in self.working(state) if state.wires[link] == "intact"]

    def has_lossy_link(self, state: Snapshot) -> bool:
        return any(isinstance(wire, Lossy) and 1.0 not in wire for wire in state.wires)

    def open_exits(self, state: Snapshot) -> list[int]:
        """Those that routers could use."""
        return [router for router in self.network.exits if router in state.exits and state.running[router]]

    def parts(self, links: Iterable[int]) -> list[int]:
        """For each router, the lowest router that these links connect it to."""
        return connected_parts(self.size, (self.network.links[link].ends for link in links))
