"""What a scheme is, and what it may see of its router and ask of it.

A scheme touches neither the kernel nor an interface. The layers under it install its routes in a safe order, put a
link to sleep only when no route needs it, and fall back to plain shortest paths if it raises.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

from msgspec import Struct

from routerd.model.actions import Level, NextHop
from routerd.model.budget import Budget
from routerd.model.config import Port, RouterConfig, RouterId
from routerd.model.events import Measured
from routerd.planning.planner import Planner
from routerd.protocol.lsa import Directive
from routerd.protocol.messages import Path, Version
from routerd.routing.forwarding import Forwarding
from routerd.routing.plan import Plan
from routerd.routing.rejections import Rejection
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.topology import Floats, LinkSet, Topology


class Parameters(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Subclass it with a default for each field. `Annotated[..., Meta(description=...)]` gives bounds and help."""


P = TypeVar("P", bound=Parameters)
T = TypeVar("T")


class Route(NamedTuple):
    """A route as its scheme sees it. Bypass tunnels are the router's own business."""

    hops: tuple[NextHop, ...]
    backup: Port | None = None
    """The loop-free alternate."""


class Host(Protocol):
    """The router, as its scheme sees it. Routers and links are numbered as in `plan.topology`."""

    config: RouterConfig
    now: float

    @property
    def plan(self) -> Plan: ...

    @property
    def version(self) -> Version:
        """Equal on two routers only if they hold the same plan. It only grows."""

    @property
    def measured(self) -> Measured:
        """This router's latest reading of its own counters."""

    @property
    def calm(self) -> bool:
        """Whether the topology has stood for the hold time on every router, so that what was flooded can be trusted."""

    @property
    def is_rerouting(self) -> bool:
        """With `igp: frr`: whether OSPF is still on its way to the plan's routes, so that the loads are of others."""

    def loads(self) -> Floats:
        """Mbit/s on each arc, as flooded."""

    def demands(self) -> Floats:
        """Mbit/s by [source, destination], as flooded. Zero unless the scheme sets `floods_demand`."""

    def target_demands(self) -> Floats:
        """The same by [source, target]: the demand for a prefix that several routers announce has a column of its own.

        That traffic moves to another announcer as links sleep or fail. `demands` credits it to the nearest.
        """

    def entering(self) -> Floats:
        """Mbit/s entering the network at each router, as flooded. It needs only `measures_demand`."""

    def resolutions(self) -> Floats:
        """For each router, the Mbit/s that one packet more would have added to a rate of its. 0 where exact."""

    @property
    def traffic_serial(self) -> int:
        """Changes whenever `loads()` or `demands()` may have."""

    def allow_sleep(self, links: Iterable[int], why: Callable[[int], str]) -> None:
        """Name the links that may sleep, in place of those named before; the others wake.

        A link sleeps once the schemes at both its ends allow it. `why` explains, for the log, a link's being in or
        out. A change of topology keeps the links that are still there.
        """

    def split(self, destination: RouterId, weights: Mapping[Port, float], backup: Port | None = None) -> None:
        """Replace the plan's weights at this router, until the version changes.

        It takes effect once each of the ports' neighbors has installed this version. Ports that the plan uses for the
        destination are always safe. With any other, keeping clear of loops is the scheme's own task.
        """

    def route(self, destination: RouterId) -> Route | None:
        """The route in the kernel, or on its way there ahead of any message sent from now on."""

    def installed(self, destination: RouterId, port: Port | None = None) -> bool:
        """Whether this router, or the neighbor on `port`, forwards to the destination by the present version."""

    def steer(self, destination: RouterId, weights: Mapping[Path, float]) -> None:
        """Split the traffic that enters here over explicit paths. The empty path is plain IP; so is no path at all.

        The new split takes effect when its paths have been built. A path over a failed or avoided link is left out.
        """

    def steered(self, destination: RouterId) -> Mapping[Path, float]:
        """The shares in the kernel, which add up to 1; empty for plain IP."""

    def send(self, port: Port, message: object) -> None:
        """Send to the neighbor's scheme, reliably and in order for as long as the adjacency lasts."""

    def advertise(self, note: object) -> None:
        """Flood a note to every router, in place of this router's last."""

    def notes(self, shape: type[T], routers: Iterable[RouterId] | None = None) -> dict[RouterId, T]:
        """The latest note of each of these routers, or else of each in the topology."""

    def publish(self, directive: Directive | None) -> None:
        """As the coordinator: flood a directive, which becomes `plan.directive` everywhere, or withdraw it."""

    def compute(self, job: Callable[[Budget], T], seconds: float, then: Callable[[T | Exception], None]) -> None:
        """Run heavy work away from the event loop. The job must share nothing that changes with the scheme."""

    def call_at(self, when: float, callback: Callable[[], None]) -> None: ...

    def log(self, level: Level, event: str, /, **fields: object) -> None: ...


class Scheme(Generic[P]):
    """Left as it is, this is `spf`: shortest paths, and nothing sleeps."""

    parameter_type: ClassVar[type[Parameters]] = Parameters
    planner_type: ClassVar[type[Planner[Any]] | None] = None
    """With one, the scheme can give advice, and a `Coordinated` one needs no `solve`."""
    why_no_planner: ClassVar[str] = "it has no planner_type, which would work outside a running router"
    message_type: ClassVar[Any] = None
    """The type, often a union of tagged structs, that a neighbor's message must have to reach `on_message`."""
    steers: ClassVar[bool] = False
    """Whether it calls `steer` or `split`. Such a scheme, like one with a `forwarding`, cannot run beside FRR."""
    floods_load: bool = True
    """Links wake on overload by flooded loads, so only a scheme that puts none to sleep may do without."""
    floods_demand: bool = False
    collects_demand: bool = False
    """With `floods_demand`: whether demands go only to the coordinator and its stand-by. Others then know just some."""
    measures_demand: bool = False
    """Whether `measured.demand` is wanted here though only its total is flooded."""
    remembers_peaks: bool = False
    """If not, then with `timing: network` each router floods the highest demands of the last hour, not the latest."""

    def __init__(self, host: Host, parameters: P) -> None:
        self.host = host
        self.parameters = parameters

    def forwarding(self, topology: Topology, avoided: LinkSet, directive: Directive | None) -> Forwarding:
        """Every router's next hops. A pure function of its arguments and the parameters: all routers must agree."""
        return shortest_paths(topology, avoided)

    def refuse(self, topology: Topology, off: LinkSet, requested: LinkSet) -> LinkSet:
        """Which requests to sleep cannot be met beside the others and the links already off. Pure as well."""
        return frozenset()

    def overload(self) -> float:
        """The utilization, on any link, at which this router wakes its links without asking the scheme."""
        return 0.95

    def on_plan(self) -> None:
        """The version has changed, and with it perhaps the topology, the avoided links or the directive."""

    def on_sample(self) -> None:
        """The counters have been read; due once each sample interval."""

    def on_flood(self) -> None:
        """Another router's loads, demands or note have arrived."""

    def on_message(self, port: Port, message: Any) -> None:
        """A neighbor's scheme has sent `message`."""

    def explain(self, message: Any) -> object:
        """A message as the debug log is to show it. Fields go by name anyway: this is for what the wire has packed."""
        return message

    def _rejections(self) -> Iterable[Rejection]:
        """The scheme's own candidates for a next hop that failed its tests, for `show ... alternates`."""
        return ()

    def describe(self) -> dict[str, Any]:
        """The scheme's state as JSON values, for `show ... scheme`. A list of flat mappings prints as a table."""
        return {}
