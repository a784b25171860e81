"""What the server tells the page. Routers and links go by their numbers, and times count from the first convergence."""

from collections.abc import Sequence
from typing import Any, Self

from msgspec import Struct

from lab.model.network import ANY_EXIT, EXIT, Network
from lab.model.result import NetworkRecord
from lab.report.pages import LogLine, network_map
from lab.text import printable


class News(Struct, tag_field="kind", tag=str.lower, kw_only=True):
    pass


class Scene(News):
    """Comes first, and again when the network has changed."""

    name: str
    is_live: bool
    network: dict[str, Any]
    choices: dict[str, list[tuple[int, str]]]
    """The routers and links that may be picked."""
    scale_command: str = ""

    @classmethod
    def of(cls, name: str, network: Network, earlier: Self | None = None, scale_command: str = "") -> Self:
        """Routers stay where the `earlier` scene had them."""
        places = [(x, y) for _, x, y in earlier.network["routers"]] if earlier else []
        routers = [(router, printable(network.names[router])) for router in sorted(network.present.routers)]
        return cls(
            name=printable(name),
            is_live=bool(scale_command),
            network=network_map(NetworkRecord.of(network), places),
            choices={
                "routers": routers,
                "targets": [*routers, (ANY_EXIT, EXIT)] if network.exits else routers,
                "links": [(link, printable(link_title(network, link))) for link in sorted(network.present.links)],
            },
            scale_command=scale_command,
        )


class Reading(Struct):
    time: float
    saved: float
    """Watts of the line cards, against plain shortest paths with every link awake."""
    peak: float
    """Utilization."""
    exposure: int
    lost: float
    """Since the start: packets, or in the simulator Mbit."""


class History(News):
    readings: Sequence[Reading]
    counts_packets: bool


class Moment(News):
    time: float
    scheme: str
    reading: Reading
    asleep: Sequence[int]
    failed: Sequence[int]
    exposed: Sequence[int]
    absent: Sequence[int]
    stopped: Sequence[int]
    absent_routers: Sequence[int]
    draining: Sequence[int] = ()
    waking: Sequence[int] = ()
    exits_down: Sequence[int] = ()
    load: Sequence[Sequence[float]] = ()
    """Mbit/s by link and direction."""
    interval: int = 0
    """In a film, which of its loads stands in for `load`."""


class Film(News):
    """A finished run."""

    moments: Sequence[Moment]
    loads: Sequence[Sequence[Sequence[float]]]


class Log(News):
    lines: Sequence[LogLine]


class Verdict(News):
    violations: Sequence[str]
    notices: Sequence[str]


class Scale(News):
    factor: float


class Ended(News):
    pass


def which_of_parallel(network: Network, link: int) -> int | None:
    """As `--which` counts. None for a link that has no parallel one."""
    ends = set(network.links[link].ends)
    parallel = sorted(index for index, _ in network.ports[min(ends)] if set(network.links[index].ends) == ends)
    present = [index for index in parallel if index not in network.removed.links]
    return present.index(link) + 1 if link in present and len(present) > 1 else None


def link_title(network: Network, link: int) -> str:
    which = which_of_parallel(network, link)
    kind = "member" if network.links[link].bundle else "link"
    return network.link_name(link) + (f" ({kind} {which})" if which else "")
