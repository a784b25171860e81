"""What the control socket answers."""

from collections.abc import Iterator

from routerd.daemon.control import ControlError, Request
from routerd.linux.kernel import Kernel
from routerd.model.actions import Route
from routerd.model.config import Port
from routerd.router.core import Router
from routerd.router.inspection import TOPICS, Row, believed_routes, show


def answer(router: Router, kernel: Kernel, request: Request) -> Row:
    if request.rate_scale is not None:
        kernel.meters.rate_scale = request.rate_scale
        if request.show is None:
            return {}
    if request.show not in TOPICS:
        raise ControlError(f"unknown topic {request.show!r}; choose from {', '.join(TOPICS)}")
    shown = show(router, request.show)
    if request.show == "routes":
        shown["routes"] = list(_beside_the_kernel(shown["routes"], router, kernel))
    elif request.show == "counters":
        shown["unsent"] = kernel.unsent
        demand = sorted(router.host.measured.demand.items())
        shown["demand"] = [{"destination": router.database.name(to), "mbps": round(rate, 6)} for to, rate in demand]
    return shown


def _beside_the_kernel(rows: list[Row], router: Router, kernel: Kernel) -> Iterator[Row]:
    """Adds to each route what the kernel would really do, whoever put it there, and whether the two agree."""
    tables = kernel.tables()
    for row, (prefix, ingress, believed) in zip(rows, believed_routes(router), strict=True):
        held = tables[ingress].get(prefix)
        agrees = held is not None and _shares(held) == _shares(believed) and held[1:] == believed[1:]
        yield row | {"kernel": _describe(held, router) if held else None, "in_kernel": agrees}


def _shares(route: Route) -> dict[Port | str, float]:
    total = sum(hop.weight for hop in route.hops)
    return {hop.label or hop.port: hop.weight / total for hop in route.hops}


def _describe(route: Route, router: Router) -> str:
    interfaces = router.config.interfaces
    ways = [
        (f"label {hop.label}" if hop.label else interfaces[hop.port].name)
        + (f" weight {hop.weight}" if len(route.hops) > 1 else "")
        for hop in route.hops
    ]
    if route.backup is not None:
        ways.append(f"backup {interfaces[route.backup].name}" + (f" to {route.bypass}" if route.bypass else ""))
    return ", ".join(ways) or "discard"
