"""What ospfd's `show` commands answer, as values. The lab's reader of saved databases shares the part on LSAs."""

import re
from collections.abc import Iterator, Mapping
from ipaddress import IPv4Address, IPv4Network
from typing import Any, NamedTuple

from routerd.model.ospf import External, Lsdb, RouterLink, Segment

MAX_AGE = 3600

_BORDER_BIT = 0x1
"""Of a router LSA (RFC 2328, A.4.2)."""
_LS_INFINITY = 0xFFFFFF
_LINK_KINDS = {"point-to-point": "router", "pointtopoint": "router"} | {
    kind: kind for kind in ("transit", "stub", "virtual")
}
_COST = re.compile(r" ip ospf cost (\d+)(?: ([\d.]+))?")


def link_kind(description: str) -> str | None:
    return next((kind for word, kind in _LINK_KINDS.items() if word in description.lower()), None)


def field(item: object, *keys: str) -> str:
    """The first that is there. Keys differ with the kind of link, and with FRR's version."""
    return next((str(item[key]) for key in keys if key in item), "") if isinstance(item, dict) else ""


def links_in(lsa: Mapping[str, Any]) -> list[Any]:
    return _items(lsa, "routerLinks")


def link_fields(link: object) -> tuple[str, str, str]:
    """Its id, its data and its metric."""
    return (
        field(link, "neighborRouterId", "designatedRouterAddress", "networkAddress"),
        field(link, "routerInterfaceAddress", "networkMask"),
        field(link, "tos0Metric"),
    )


def attached_in(lsa: Mapping[str, Any]) -> list[str]:
    routers = _items(lsa, "attachedRouters", "attchedRouters")  # FRR 8 misspells the key
    return [field(router, "attachedRouterId") for router in routers]


def _items(lsa: Mapping[str, Any], *keys: str) -> list[Any]:
    found: Any = next((lsa[key] for key in keys if isinstance(lsa.get(key), dict | list)), [])
    return list(found.values() if isinstance(found, dict) else found)


def signature(summary: Mapping[str, Any]) -> object:
    """From `show ip ospf json`. It changes with the database, which is too large to read every time."""
    parts = [summary, *summary.get("areas", {}).values()]
    return [value for part in parts for key, value in part.items() if key.endswith(("Checksum", "Number"))]


def read_lsdb(routers: object, networks: object, externals: object) -> Lsdb:
    """From `show ip ospf database KIND json`. Several areas are merged, which is enough to tell that they are there."""
    links: dict[int, tuple[RouterLink, ...]] = {}
    borders = set()
    for lsa in _lsas(routers):
        router = _number(lsa["linkStateId"])
        links[router] = (*links.get(router, ()), *_router_links(lsa))
        if lsa["flags"] & _BORDER_BIT:
            borders.add(router)
    segments = (
        Segment(_number(lsa["linkStateId"]), lsa["networkMask"], tuple(map(_number, attached_in(lsa))))
        for lsa in _lsas(networks)
    )
    reachable = (lsa for lsa in _lsas(externals) if lsa["metric"] < _LS_INFINITY)
    return Lsdb(links, tuple(segments), tuple(map(_external, reachable)), tuple(sorted(borders)))


def _lsas(value: object) -> Iterator[dict[str, Any]]:
    """At any depth, and none that is being flushed."""
    if isinstance(value, dict) and "lsaType" in value:
        if value["lsaAge"] != MAX_AGE:
            yield value
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _lsas(inner)


def _router_links(lsa: Mapping[str, Any]) -> Iterator[RouterLink]:
    for link in links_in(lsa):
        if kind := link_kind(link["linkType"]):
            id, data, metric = link_fields(link)
            yield RouterLink(kind, _number(id), _number(data), int(metric))


def _external(lsa: Mapping[str, Any]) -> External:
    prefix = IPv4Network((lsa["linkStateId"], lsa["networkMask"]), strict=False)  # RFC 2328, appendix E
    router, via = _number(lsa["advertisingRouter"]), _number(lsa["forwardAddress"])
    return External(str(prefix), router, lsa["metricType"].startswith("E2"), lsa["metric"], via)


def _number(address: str) -> int:
    return int(IPv4Address(address))


class CostLine(NamedTuple):
    interface: str
    address: str | None
    """A cost that names the interface's address goes before one that does not."""


def configured_costs(running_config: str) -> dict[CostLine, int]:
    costs, interface = {}, None
    for line in running_config.splitlines():
        if not line.startswith(" "):
            words = line.split()
            interface = words[1] if len(words) == 2 and words[0] == "interface" else None  # not one in a VRF
        elif interface and (cost := _COST.fullmatch(line.rstrip())):
            costs[CostLine(interface, cost[2])] = int(cost[1])
    return costs
