"""What a router says of itself, as JSON values."""

from collections.abc import Callable, Iterator
from ipaddress import IPv6Address
from typing import Any

import msgspec

from routerd.model.actions import Route
from routerd.model.config import DestinationId, Port
from routerd.protocol.lsa import Kind
from routerd.protocol.messages import Path
from routerd.router.companion import Companion
from routerd.router.core import Router
from routerd.routing.rejections import rejected_alternates
from routerd.routing.topology import EXIT
from routerd.sleep.link import LinkEnd, LinkState

Row = dict[str, Any]


def show(router: Router, topic: str) -> Row:
    if topic not in _TOPICS:
        raise ValueError(f"unknown topic {topic!r}; choose from {', '.join(TOPICS)}")
    return _TOPICS[topic](router)


def believed_routes(router: Router) -> Iterator[tuple[str, bool, Route]]:
    """Each route that the kernel should hold: its prefix, whether it is in the ingress table, and the route."""
    yield from router.kept.entries()
    for prefix, route in router.signalling.routes():
        yield prefix, False, route


def destination_name(router: Router, destination: DestinationId | None) -> str | None:
    """A router's name, or that of some prefixes that several routers announce."""
    topology = router.installer.plan.topology
    if destination in topology.target_of:
        return topology.destinations[topology.target_of[destination]].name
    return router.database.name(destination)


def _announcers(router: Router, destination: DestinationId | None) -> list[str]:
    topology = router.installer.plan.topology
    routers = topology.targets[topology.target_of[destination]] if destination in topology.target_of else ()
    return [topology.routers[each].name for each in routers]


def _neighbor_name(router: Router, port: Port) -> str | None:
    return router.database.name(router.speaker.neighbors[port].router)


def _link_local(packed: bytes) -> str | None:
    return str(IPv6Address(packed)) if packed else None


def _neighbors(router: Router) -> Row:
    return {
        "neighbors": [
            {
                "interface": end.interface.name,
                "neighbor": _neighbor_name(router, end.port),
                "address": end.interface.peer or _link_local(end.neighbor.far_link_local),
                "link_local": _link_local(end.neighbor.far_link_local),
                "old_key": end.neighbor.keyring.is_changing,
                "state": str(end.neighbor.state),
                "link": str(end.state),
                "probes_return": end.port in router.liveness.echoing,
                "silent_for": round(router.now - end.neighbor.heard_at, 3) if end.neighbor.channel else None,
                "retransmissions": end.neighbor.channel.retransmissions if end.neighbor.channel else None,
            }
            for end in router.power.attached
        ]
    }


def _lsdb(router: Router) -> Row:
    database = router.database
    lsas, links = [], []
    for (origin, kind), entry in sorted(database.entries.items()):
        name, age = database.name(origin), round(router.now - entry.born, 1)
        lsas.append(
            {
                "origin": name,
                "kind": kind.name.lower(),
                "sequence": entry.sequence,
                "age": age,
                "bytes": len(entry.data),
            }
        )
        advert, traffic = database.links(origin), database.traffic(origin)
        for link in advert.links if advert and kind is Kind.LINKS else ():
            load = traffic.load[link.port] if traffic and link.port < len(traffic.load) else 0.0
            links.append(
                {
                    "router": name,
                    "neighbor": database.name(link.neighbor),
                    "weight": link.weight,
                    "capacity": link.capacity,
                    "load": round(load, 3),
                    "state": link.state.name.lower(),
                }
            )
    return {"lsas": lsas, "links": links}


def _routes(router: Router) -> Row:
    owners = {prefix: owner for owner, prefixes in router.table.prefixes.items() for prefix in prefixes}
    interfaces = router.config.interfaces
    return {
        "version": router.installer.version.counter,
        "complete": router.installer.complete,
        "routes": [
            {
                "prefix": prefix,
                "destination": ", ".join(_announcers(router, owners.get(prefix))) or None,
                "table": "ingress" if ingress else "main",
                "hops": [
                    {"interface": interfaces[hop.port].name, "neighbor": _neighbor_name(router, hop.port)}
                    | hop._asdict()
                    for hop in route.hops
                ],
                "backup": route.backup,
                "backup_interface": None if route.backup is None else interfaces[route.backup].name,
                "bypass": route.bypass,
            }
            for prefix, ingress, route in believed_routes(router)
        ],
    }


def _alternates(router: Router) -> Row:
    tunnels = {label: _routers_on(router, path) for label, path in router.protection.tunnels().items()}

    def row(destination: str | None, primary: list[str | None], route: Route) -> Row:
        return {
            "destination": destination,
            "primary": primary,
            "alternate": None if route.backup is None else _neighbor_name(router, route.backup),
            "interface": None if route.backup is None else router.config.interfaces[route.backup].name,
            "bypass": tunnels.get(route.bypass or ""),
            "protected": len(primary) + (route.backup is not None) > 1,
        }

    rows = [
        row(destination_name(router, destination), [_neighbor_name(router, hop.port) for hop in route.hops], route)
        for destination, route in sorted(router.table.routes.items())
    ]
    rows += [row(EXIT, ["(uplink)"], route) for route in dict.fromkeys(router.table.standby.values())]
    return {"alternates": rows, "rejected": _rejected(router)}


def _rejected(router: Router) -> list[Row]:
    if router.config.igp == "frr":
        return []
    plan = router.installer.plan
    topology = plan.topology
    rejections = [*rejected_alternates(plan, topology.number[router.config.id]), *router.host.rejections()]
    return [
        {
            "destination": topology.destinations[destination].name,
            "neighbor": topology.routers[topology.tails[arc ^ 1]].name,
            "interface": router.config.interfaces[topology.arcs[arc].port].name,
            "kind": kind,
            "reason": reason,
        }
        for kind, destination, arc, reason in sorted(rejections, key=lambda each: (each.destination, each.arc))
    ]


def _routers_on(router: Router, path: Path) -> list[str | None]:
    """After this one. The last is unknown if its link has just failed."""
    topology = router.installer.plan.topology
    last = topology.arc_at.get(path[-1])
    return [
        *(router.database.name(at) for at, _ in path[1:]),
        None if last is None else router.database.name(topology.arcs[last ^ 1].router),
    ]


def _power(router: Router) -> Row:
    return {
        "links": [
            {
                "interface": end.interface.name,
                "neighbor": _neighbor_name(router, end.port),
                "bundle": end.interface.bundle or None,
                "state": str(end.state),
                "powered": end.powered,
                "for": round(router.now - end.since, 1),
                "load": round(float(router.host.measured.load[end.port]), 3),
                "reason": end.why,
            }
            | _in_ospf(router, end)
            for end in router.power.attached
        ]
    }


def _in_ospf(router: Router, end: LinkEnd) -> Row:
    if not isinstance(router, Companion):
        return {}
    interface = router.ospf.of(end)
    costs = {"cost": interface and interface.cost, "raised_to": interface and interface.raised}
    if end.state is LinkState.FAILED and (reason := router.ospf.why_unmanaged(end)):
        return costs | {"reason": reason}
    return costs | ({"would_sleep": end.port in router.observer.asleep} if router.config.observe else {})


def _scheme(router: Router) -> Row:
    plan = router.installer.plan
    return {
        "scheme": router.config.scheme,
        "parameters": msgspec.to_builtins(router.host.parameters),
        "coordinator": router.database.name(plan.topology.coordinator),
        "fallback": plan.fallback,
        "failure": router.host.failure,
        **router.host.describe(),
    }


def _counters(router: Router) -> Row:
    return {
        "sent": router.speaker.sent,
        "received": router.speaker.received,
        "dropped": dict(router.speaker.dropped),
        "route_changes": router.table.changes,
        "lag": round(router.loop_lag.lag, 3),
        "lsas": len(router.database.entries),
        "paths": sum(not path.is_bypass for path in router.signalling.paths.values()),
        "bypasses": sum(path.is_bypass for path in router.signalling.paths.values()),
    }


_TOPICS: dict[str, Callable[[Router], Row]] = {
    "neighbors": _neighbors,
    "lsdb": _lsdb,
    "routes": _routes,
    "alternates": _alternates,
    "power": _power,
    "scheme": _scheme,
    "counters": _counters,
}
TOPICS = tuple(_TOPICS)
