"""What the control socket answers."""

from routerd.daemon.config import DaemonConfig
from routerd.daemon.control import ControlError, Request
from routerd.daemon.log import LogWriter
from routerd.daemon.reload import Reloader
from routerd.linux import fib
from routerd.linux.constants import MAIN_TABLE
from routerd.linux.kernel import Kernel
from routerd.model.actions import Route
from routerd.model.config import Port
from routerd.router.core import Router
from routerd.router.inspection import TOPICS, Row, believed_routes, destination_name, show


async def answer(
    config: DaemonConfig, router: Router, kernel: Kernel, journal: LogWriter, reloader: Reloader, request: Request
) -> Row:
    if request.reload:
        file = None if request.reload is True else request.reload
        return {"changed": await reloader.reload(file, request.with_scheme)}
    if request.rate_scale is not None:
        kernel.meters.rate_scale = request.rate_scale
        if request.show is None:
            return {}
    if request.show not in TOPICS:
        raise ControlError(f"unknown topic {request.show!r}; choose from {', '.join(TOPICS)}")
    shown = show(router, request.show)
    if request.show == "routes":
        await _compare_with_kernel(shown["routes"], router, kernel, config.table)
    elif request.show == "counters":
        shown |= {"unsent": kernel.unsent, "log_dropped": journal.dropped}
        demand = sorted(router.host.measured.demand.items())
        shown["demand"] = [{"destination": destination_name(router, to), "mbps": round(rate, 6)} for to, rate in demand]
    return shown


async def _compare_with_kernel(shown: list[Row], router: Router, kernel: Kernel, ingress_table: int) -> None:
    """Adds to each route what the kernel would really do, whoever put it there, and whether the two agree."""
    routes = list(believed_routes(router))
    rows = await fib.find_rows(prefix for prefix, _, _ in routes)
    tables, names = kernel.tables(rows), kernel.interface_names()
    first = {(row.slot.table, row.slot.prefix): row for row in reversed(rows)}
    ports = set(kernel.port_names)
    for row, (prefix, ingress, believed) in zip(shown, routes, strict=True):
        best = first.get((ingress_table if ingress else MAIN_TABLE, prefix))
        foreign_hops = best.entry.hops if best and not best.ours else ()
        if any(not hop.gateway or names.get(hop.interface) not in ports for hop in foreign_hops):
            row |= {"kernel": _describe_foreign(foreign_hops, names), "in_kernel": False}
        elif held := tables[ingress].get(prefix):
            agrees = _shares(held) == _shares(believed) and held[1:] == believed[1:]
            row |= {"kernel": _describe(held, router), "in_kernel": agrees}
        else:
            row |= {"kernel": None, "in_kernel": False}


def _describe_foreign(hops: tuple[fib.KernelHop, ...], names: dict[int, str]) -> str:
    return ", ".join(names.get(hop.interface, "?") + (f" via {hop.gateway}" if hop.gateway else "") for hop in hops)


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
