"""`result.json`. Fields may be added, with defaults, but none may change: old files must stay readable.

Times are seconds from the first convergence. Rates are the network's own Mbit/s. Links are indexes into
`network.links`.
"""

from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from lab.files import write_whole
from lab.model.network import Link, Network, Router

FORMAT = 1
FILE_NAME = "result.json"

STRETCH_EDGES = (1.0, 1.1, 1.25, 1.5, 2.0, 3.0, 5.0)
"""The upper edges of the bins of `Stretch.histogram`. One more bin takes the rest."""

Rule = Literal["S1", "S2", "S3", "S4", "S5", "S6"]
_Load = Annotated[float, Meta(ge=-1e100, le=1e100)]
"""Far beyond any run's, and yet finite when divided by the least capacity."""


class LinkRecord(Struct, frozen=True):
    ends: tuple[str, str]
    capacity: float
    weight: tuple[float, float]
    delay: float = 0.0
    groups: tuple[str, ...] = ()
    members: int = 1
    module_watts: float | None = None
    interfaces: tuple[str | None, str | None] = (None, None)
    bundle: str = ""
    """In a run each member is a link of its own, and those between two routers that name one bundle are its members."""


class NetworkRecord(Struct, frozen=True, kw_only=True):
    name: str = ""
    routers: list[str]
    links: list[LinkRecord]
    coordinates: list[tuple[float, float] | None] = []
    """Latitude and longitude of each router."""
    exits: list[str] = []

    @classmethod
    def of(cls, network: Network) -> "NetworkRecord":
        names = network.names
        return cls(
            name=network.name,
            routers=list(names),
            links=[
                LinkRecord(
                    (names[link.ends[0]], names[link.ends[1]]),
                    link.capacity,
                    link.weight,
                    link.delay,
                    link.groups,
                    link.members,
                    link.module_watts,
                    link.interfaces,
                    link.bundle,
                )
                for link in network.links
            ],
            coordinates=[None if at.lat is None or at.lon is None else (at.lat, at.lon) for at in network.routers],
            exits=[names[router] for router in network.exits],
        )

    def as_network(self) -> Network:
        """Enough to follow packets through. Line cards are not kept."""
        number = {name: index for index, name in enumerate(self.routers)}
        links = [
            Link(
                (number[link.ends[0]], number[link.ends[1]]),
                link.capacity,
                link.weight,
                link.delay,
                groups=link.groups,
                members=link.members,
                bundle=link.bundle,
            )
            for link in self.links
        ]
        return Network(self.name, tuple(map(Router, self.routers)), tuple(links)).with_exits(self.exits)

    def link_name(self, link: int) -> str:
        return "–".join(self.links[link].ends)


class Stretch(Struct, frozen=True):
    """Path weight over the shortest possible, for each pair of routers whose traffic is delivered."""

    mean: float = 1.0
    """Weighted by demand."""
    max: float = 1.0
    histogram: list[int] = []
    """How many pairs fall in each bin of `STRETCH_EDGES`."""


class Delay(Struct, frozen=True):
    """Seconds of propagation, one way, over the pairs of routers that the routes serve."""

    mean: float = 0.0
    """Weighted by demand, if there is any."""
    max: float = 0.0
    spf_mean: float = 0.0
    spf_max: float = 0.0


class PairDelay(Struct, frozen=True):
    """Seconds of propagation, one way. Where the pair's traffic splits, its paths count by their shares."""

    source: str
    target: str
    mean: float
    """Over the intervals in which the routes served the pair."""
    max: float
    spf: float


class Exposure(Struct, frozen=True):
    """What one more cut would do."""

    cuts_needing_wake: list[int] = []
    """Awake links whose loss would split the awake links, but not the working ones."""
    utilization_after_cut: float | None = None
    """The highest after any one cut that splits nothing, by shortest paths over the awake links that are left."""
    spf_utilization_after_cut: float | None = None
    """The same with every working link awake."""
    protected_share: float | None = None
    """Of the kernels' routes to sites, those that have a second next hop or a backup."""


class Sample(Struct, frozen=True):
    """The state from `time` until the next sample."""

    time: float
    asleep: list[int]
    watts: float
    max_utilization: float
    """Of what links were offered, so it may pass 1."""
    spf_watts: float = 0.0
    spf_max_utilization: float = 0.0
    lost: float | None = None
    """Mbit offered and not delivered, from the start until `time`."""
    packets_lost: int | None = None


class Edition(Struct, frozen=True):
    """What `apply` had made of the lab, from `time` until the next edition."""

    time: float
    scheme: str
    absent_routers: list[int] = []
    """These and the next had been removed, or were yet to be added."""
    absent_links: list[int] = []


class Loss(Struct, frozen=True):
    """Shares of all the offered traffic."""

    overload: float = 0.0
    """Dropped at a full link."""
    fault: float = 0.0
    """Lost otherwise, in a recovery window or to a fault that lasts."""
    no_route: float = 0.0
    """The rest: the routes did not lead to its destination."""


class Interval(Struct, frozen=True, kw_only=True):
    """One matrix. States are those at its end, rates are means over its second half, and counts cover all of it."""

    start: float = 0.0
    end: float = 0.0
    label: str = ""
    """The matrix's time as its file gave it."""
    asleep: list[int]
    idle: list[int] = []
    """Links that carried nothing either way, whether awake or not."""
    failed: list[int] = []
    """Links that are cut, muted, or set down by an operator."""
    stopped: list[int] = []
    """Routers without a daemon, as indexes into `network.routers`."""
    load: list[tuple[_Load, _Load]]
    max_utilization: float
    offered: float = 0.0
    undelivered: float
    watts: float
    """Line cards only. Where the model has pluggable modules, those of sleeping ports stay powered."""
    watts_modules_off: float | None = None
    """With the modules of sleeping ports off, where the model has modules."""
    spf_watts: float = 0.0
    """Under plain shortest paths over the whole network, with the same traffic and every link awake."""
    spf_max_utilization: float = 0.0
    stretch: Stretch = Stretch()
    route_changes: int = 0
    sleeps: int = 0
    wakes: int = 0
    control_packets: int = 0
    control_bytes: Annotated[int, Meta(ge=-(2**62), le=2**62)] = 0
    exposure: Exposure | None = None
    delay: Delay | None = None
    """Only where links take their delay."""


class PacketCount(Struct, frozen=True):
    sent: int
    received: int
    ttl_expired: int = 0
    no_route: int = 0
    queue_drops: int = 0
    unsent: int = 0

    @property
    def lost(self) -> int:
        return self.sent - self.received


class Violation(Struct, frozen=True):
    rule: Rule
    time: float
    routers: list[str]
    seed: int
    message: str

    def __str__(self) -> str:
        return f"{self.rule} at {self.time:.3f} s, seed {self.seed}: {self.message}"


class Loop(Struct, frozen=True):
    time: float
    seconds: float
    routers: list[str]
    """In the order in which packets go round."""
    destination: str


class Fault(Struct, frozen=True, kw_only=True):
    """What opened a recovery window, and what followed until the window closed or the next fault came."""

    time: float
    kind: str
    """A scenario's action; `adjacency` where lost or late control packets dropped one; `exit` where a daemon died;
    `rush` where overload woke links beside FRR with no steps."""
    description: str
    routers: list[str] = []
    links: list[int] = []
    outage: float = 0.0
    """Seconds for which the kernels' routes failed some pair of routers that the working links connect."""
    lost: float = 0.0
    """Mbit offered and not delivered, for whatever reason."""
    packets_lost: int | None = None
    loops: list[Loop] = []


class Happening(Struct, frozen=True):
    """A step of the scenario, or a link that the lab saw go to sleep or wake."""

    time: float
    kind: str
    """A scenario's action, `asleep` or `awake`."""
    description: str
    links: list[int] = []


class Expectation(Struct, frozen=True):
    """One of the scenario's, and what came of it."""

    time: float
    within: float
    expected: str
    met: bool
    met_at: float | None
    got: str
    """What differed when its time ran out."""

    def __str__(self) -> str:
        when = f"at {self.time:.1f} s" + (f", within {self.within:g} s" if self.within else "")
        return f"{when}: expected {self.expected}; got {self.got}"


class Summary(Struct, frozen=True, kw_only=True):
    """The whole run. Counts start at time 0.

    The fields up to `recovery_share` take watts and links as means over the intervals. Those after it follow the run
    through time, and are None in the results of version 0.1.
    """

    links_asleep: float = 0.0
    links_idle: float = 0.0
    sleep_bound: int = 0
    """The most links that can sleep while the rest stay connected: links − routers + parts."""
    watts: float = 0.0
    spf_watts: float = 0.0
    chassis_watts: float = 0.0
    """What the routers draw beside their line cards."""
    saving: float = 0.0
    """As a share of the line cards' power under `spf`."""
    saving_of_total: float = 0.0
    """As a share of the whole routers' power under `spf`."""
    watts_modules_off: float | None = None
    saving_modules_off: float | None = None
    saving_of_total_modules_off: float | None = None
    max_utilization: float = 0.0
    spf_max_utilization: float = 0.0
    stretch: Stretch = Stretch()
    route_changes: int = 0
    sleeps: int = 0
    wakes: int = 0
    control_packets: int = 0
    control_bytes: int = 0
    loss: float = 0.0
    """The share of all offered traffic that was not delivered."""
    recovery_share: float = 0.0
    """The share of the run spent in recovery windows."""
    energy_joules: float | None = None
    spf_energy_joules: float | None = None
    energy_saving: float | None = None
    energy_saving_of_total: float | None = None
    energy_joules_modules_off: float | None = None
    energy_saving_modules_off: float | None = None
    energy_saving_of_total_modules_off: float | None = None
    mean_links_asleep: float | None = None
    peak_offered_utilization: float | None = None
    spf_peak_offered_utilization: float | None = None
    seconds_overloaded: float | None = None
    seconds_over_cap: float | None = None
    """Over the scheme's `max_utilization`, if it has one."""
    loss_by_cause: Loss | None = None
    exposure: Exposure | None = None
    """The worst of each figure."""
    delay: Delay | None = None
    seconds_at_peak: float | None = None
    spf_seconds_at_peak: float | None = None


class Result(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    backend: Literal["mininet", "sim"]
    scheme: str
    parameters: dict[str, Any] = {}
    """All of the scheme's parameters, defaults included."""
    seed: int = 0
    power: str = ""
    igp: Literal["routerd", "frr"] = "routerd"
    timers: dict[str, float] = {}
    step: float = 0.0
    duration: float = 0.0
    warm_up: float = 0.0
    """The seconds at the start that `summary` leaves out."""
    origin: float = 0.0
    """Time 0 on the clock of the logs."""
    convergence: float = 0.0
    """Seconds from the daemons' start to time 0."""
    recovery_window: float = 0.0
    resolution: float | None = None
    """The longest time over which a rate in `series` is a mean."""
    summary: Summary = Summary()
    packets: PacketCount | None
    violations: list[Violation]
    crashes: list[str] = []
    """Schemes that raised, and so left their network to plain shortest paths."""
    expectations: list[Expectation] = []
    notices: list[str] = []
    faults: list[Fault] = []
    timeline: list[Happening] = []
    network: NetworkRecord
    intervals: list[Interval]
    series: list[Sample] = []
    delays: list[PairDelay] = []
    editions: list[Edition] = []
    """Only if `apply` has changed the scheme, or added or removed anything. `network` holds all that there ever was."""

    def edition_at(self, time: float) -> Edition:
        past = [edition for edition in self.editions if edition.time <= time]
        return past[-1] if past else Edition(0.0, self.scheme)

    @property
    def missed(self) -> list[Expectation]:
        return [each for each in self.expectations if not each.met]

    @property
    def problems(self) -> list[str]:
        """Any of these fails the run."""
        return [*map(str, self.violations), *self.crashes, *map(str, self.missed)]

    def to_json(self) -> bytes:
        return msgspec.json.encode(self) + b"\n"

    def write(self, folder: Path) -> Path:
        """Write `result.json` in one step, so that an interrupted run never leaves half of one."""
        folder.mkdir(parents=True, exist_ok=True)
        return write_whole(folder / FILE_NAME, self.to_json())
