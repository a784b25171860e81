"""What a column's heading, or an attribute's name, says that it holds: `Capacity (Gbps)`, `igp_weight`, `delayMs`."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from lab.errors import BadInput, quoted
from routerd.config.units import duration_unit, rate_unit


@dataclass(frozen=True, eq=False)
class Role:
    names: tuple[str, ...]
    """Best first, in lower case and without punctuation. The empty name lets a unit stand alone, as in `mbps`."""
    unit: Callable[[str], Decimal | None] | None = None


@dataclass(frozen=True)
class Heading:
    index: int
    unit: Decimal | None


def _names(names: str, prefixes: str = "", suffixes: str = "") -> tuple[str, ...]:
    return tuple(
        prefix + name + suffix
        for name in names.split()
        for prefix in ("", *prefixes.split())
        for suffix in ("", *suffixes.split())
    )


def _of_an_end(role: Role, prefixes: str, suffixes: str) -> tuple[str, ...]:
    """Such as `source_port` and `port_1`, but not `port` alone."""
    before = (prefix + name for name in role.names for prefix in prefixes.split())
    return (*before, *(name + suffix for name in role.names for suffix in suffixes.split()))


def _unit_of(role: Role) -> Role:
    """Such as `capacity_unit` and `units.capacity`."""
    words = [word for name in role.names if name for word in (name, f"{name}s")]
    return Role(tuple(name for word in words for unit in UNIT.names for name in (word + unit, unit + word)))


def _clock(text: str) -> Decimal | None:
    """Times only put matrices in order, so any unit or zone will do."""
    return duration_unit(text) or (Decimal(1) if re.fullmatch("utc|gmt|local|[A-Z]{2,3}T", text, re.I) else None)


_ROUTER = "node router name id pop nodeid device"
_ROUTERS = ("node", "router", "site", "device", "pop", "end")
SOURCE = Role(_names("source src from origin ingress", suffixes=_ROUTER))
TARGET = Role(_names("target dst dest destination to egress", suffixes=_ROUTER))
FIRST_END = Role((*SOURCE.names, *(noun + end for noun in _ROUTERS for end in "1a"), "aend", "localdevice", "a", "u"))
SECOND_END = Role(
    (*TARGET.names, *(noun + end for noun in _ROUTERS for end in "2bz"), "bend", "zend", "remotedevice", "b", "v")
)
_HOSTS = "router hostname sysname agenthost agent node host instance device"
HOST = Role((*_names(_HOSTS, suffixes="name"), *SOURCE.names, *(f"{name}id" for name in _HOSTS.split())))
"""A router, in a poller's export."""
NEIGHBOR = Role(_names("neighbor neighbour peer remote", suffixes=_ROUTER))
LINK = Role(_names("link", suffixes="id index name"))
DIRECTION = Role(_names("direction dir"))
CAPACITY = Role(_names("capacity bandwidth bw speed cap", "link"), rate_unit)
WEIGHT = Role((*_names("weight metric cost", "igp ospf isis link"), "igp", "ospf", "isis"))
WEIGHT_BACK = Role(tuple(name for word in WEIGHT.names for name in (f"{word}back", f"reverse{word}", f"{word}reverse")))
GROUPS = Role(_names("groups srlg srlgs"))
STATUS = Role(_names("status state", "oper ifoper link admin ifadmin"))
ENABLED = Role(_names("enabled active routed", "is"))
DISABLED = Role(_names("disabled disable shutdown", "is"))
PASSIVE = Role(_names("passive", "is ospf isis igp"))
MEMBERS = Role(_names("members membercount", "lag bundle"))
MODULE_WATTS = Role(_names("modulewatts modulew opticwatts opticswatts"))
INTERFACE = Role(_names("interface port ifname ifdescr intf iface if", suffixes="name"))
FIRST_INTERFACE = Role(_of_an_end(INTERFACE, "source src from local a", "1 a"))
SECOND_INTERFACE = Role(_of_an_end(INTERFACE, "target dst dest destination to remote b z", "2 b z"))
PORT = Role((*FIRST_INTERFACE.names, *INTERFACE.names, "ifalias", "device", "dev"))
"""An interface, in a poller's export. To Prometheus's node exporter, that is a `device`."""
MEASURE = Role(_names("field measure metric variable", suffixes="name"))
SERIES = Role(_names("series labels tags metric"))
DELAY = Role(_names("delay latency", "link propagation"), duration_unit)
RATE = Role(("", *_names("rate demand traffic demandvalue value load throughput volume bandwidth bw")), rate_unit)
LINE_RATE = Role(("", *_names("rate", "link line")), rate_unit)
"""The rates that, in a list of links, can only be a capacity."""
UNIT = Role(_names("unit units"))
CAPACITY_UNIT, DELAY_UNIT = _unit_of(CAPACITY), _unit_of(DELAY)
RATE_UNIT = _unit_of(RATE)
DATE = Role(_names("date day"))
_TIMES = (
    "time timestamp datetime ts epoch unixtime starttime endtime polltime polled periodstart periodend "
    "interval slot t hour period step matrix"
)
_COUNTS = (
    "snapshot sample timestep timeslot interval slot period step matrix tm frame round window bin iteration minute"
)
TIME = Role((*_names(_TIMES), *_names(_COUNTS, suffixes="id index idx no number time"), "clock"), _clock)


def fold(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading.casefold())


def find(role: Role, headings: Iterable[str]) -> Heading | None:
    fitting = sorted(
        (fit[0], index, heading, fit[1]) for index, heading in enumerate(headings) if (fit := _fit(role, heading))
    )
    if len(fitting) > 1 and fitting[0][0] == fitting[1][0]:
        raise BadInput(f"{quoted(fitting[0][2])} and {quoted(fitting[1][2])} say the same thing; keep one")
    return Heading(fitting[0][1], fitting[0][3]) if fitting else None


def find_all(role: Role, headings: Iterable[str]) -> list[Heading]:
    """Best first."""
    fitting = [(fit[0], Heading(index, fit[1])) for index, name in enumerate(headings) if (fit := _fit(role, name))]
    return [heading for _, heading in sorted(fitting, key=lambda each: each[0])]


def holds(role: Role, headings: Iterable[str]) -> bool:
    """A heading with an unreadable unit counts, so that the reader can say what is wrong with it."""
    try:
        return find(role, headings) is not None
    except BadInput:
        return True


@lru_cache(maxsize=1 << 14)
def _fit(role: Role, heading: str) -> tuple[int, Decimal | None] | None:
    """The rank of the name that the heading uses, and its unit."""
    if (name := fold(heading)) and name in role.names:
        return role.names.index(name), None
    if role.unit is None or len(heading) > 80:
        return None
    heading = unicodedata.normalize("NFKC", heading)
    for cut in range(len(heading) - 1, -1, -1):
        name, tail = fold(heading[:cut]), heading[cut:].strip()
        spelled = re.sub(r"^in[ _]", "", tail.strip(" _-/()[]")).replace("_per_", "/").replace("_", "/")
        # One letter is a unit only where it stands apart: `delays` is not `delay_s`.
        if name not in role.names or (len(spelled) < 3 and not name) or len(tail) < 2:
            continue
        # Nor is `test` the time `t` in the zone EST.
        if role is TIME and re.fullmatch("[a-z]{2}|[A-Z]{2}", heading[cut - 1 : cut + 1]):
            continue
        if unit := role.unit(spelled):
            return role.names.index(name), unit
        if name and tail.startswith(("(", "[")):
            raise BadInput(f"{quoted(heading)} has an unknown unit")
    return None
