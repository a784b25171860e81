"""Reads ospfd and the kernel, as one `OspfRead`."""

import json
import socket
from collections.abc import Iterable, Mapping
from ipaddress import IPv4Address
from typing import Any

from routerd.frr import answers
from routerd.frr.answers import CostLine
from routerd.frr.vty import FrrError, Vty, is_plain
from routerd.linux import fib, foreign
from routerd.linux.constants import MAIN_TABLE, OSPF_PROTOCOL
from routerd.linux.links import Interfaces, Link
from routerd.model.ospf import KernelRoutes, Lsdb, OspfInterface

_LONGEST_ELECTION = 10
"""Seconds. A broadcast network waits for its dead interval before it elects a designated router."""


class OspfReader:
    def __init__(self, vty: Vty, interfaces: Interfaces) -> None:
        self.shown: dict[str, Any] = {}
        """`show ip ospf interface json`, by the kernel's names."""
        self.routes_have_changed = False
        self._vty, self._kernel = vty, interfaces
        self._signature: object = None
        self._lsdb = Lsdb()
        self._bodies: list[bytes] = []
        self._hops: dict[str, frozenset[int]] = {}
        self._known: dict[str, tuple[str, OspfInterface]] = {}
        """The address of each, and its last reading. ospfd shows nothing of an interface that is down."""

    async def lsdb(self, router_id: int) -> Lsdb:
        summary = await read_summary(self._vty)
        if int(IPv4Address(summary["routerId"])) != router_id:
            raise FrrError(f"OSPF's router id has changed to {summary['routerId']}; restart routerd")
        if (signature := answers.signature(summary)) != self._signature:
            kinds = ("router", "network", "external")
            parts = [await _show(self._vty, f"ip ospf database {kind}") for kind in kinds]
            self._lsdb, self._signature = answers.read_lsdb(*parts), signature
        return self._lsdb

    def routes(self) -> KernelRoutes:
        bodies = list(fib.scan(socket.AF_INET, MAIN_TABLE, OSPF_PROTOCOL))
        self.routes_have_changed, self._bodies = bodies != self._bodies, bodies
        if self.routes_have_changed:
            rows = map(fib.parse_row, bodies)
            self._hops = {row.slot.prefix: frozenset(hop.interface for hop in row.entry.hops) for row in rows}
        addresses = (each for each in self._kernel.addresses if each.ip.version == 4)
        names = {index: link.name for index, link in self._kernel.links.items()}
        return KernelRoutes(self._hops, {int(each.ip): each.interface for each in addresses}, names)

    async def interfaces(
        self, names: Iterable[str], theirs: Mapping[CostLine, int], raised: Mapping[CostLine, int]
    ) -> dict[str, OspfInterface]:
        """Of those that OSPF has been seen to run on."""
        self.shown = (await _show(self._vty, "ip ospf interface")).get("interfaces", {})
        present = self._kernel.by_name
        read = {name: self._interface(present[name], theirs, raised) for name in names if name in present}
        return {name: interface for name, interface in read.items() if interface}

    def line_of(self, name: str) -> CostLine | None:
        """The line by which an interface's cost is raised."""
        link = self._kernel.by_name.get(name)
        return CostLine(link.name, self._known[link.name][0]) if link and link.name in self._known else None

    def _interface(
        self, link: Link, theirs: Mapping[CostLine, int], raised: Mapping[CostLine, int]
    ) -> OspfInterface | None:
        shown = self.shown.get(link.name, {})
        address, before = self._known.get(link.name, (None, None))
        own = (each.ip for each in self._kernel.addresses if each.interface == link.index and each.ip.version == 4)
        present = shown.get("ipAddress") or next(own, None)  # ospfd does not show what an unnumbered one borrows
        if is_up := "cost" in shown and present is not None:
            address = str(IPv4Address(present))
            line = CostLine(link.name, address)
            cost = before.cost if before and line in raised else max(shown["cost"], 1)
            data = link.index if shown.get("ifUnnumbered") else int(IPv4Address(address))
            before = OspfInterface(data, cost, obstacle=_obstacle(link.name, shown))
        if not (address and before):
            return None
        line = CostLine(link.name, address)
        interface = before._replace(
            cost=theirs.get(line) or theirs.get(CostLine(link.name, None)) or before.cost,
            raised=raised.get(line),
            is_up=is_up,
            is_adjacent=shown.get("nbrAdjacentCount", 0) > 0,
            in_use=line not in raised or foreign.route_over(link) is not None,
        )
        self._known[link.name] = address, interface
        return interface


async def read_summary(vty: Vty) -> dict[str, Any]:
    summary = await _show(vty, "ip ospf")
    if summary.get("routerId", "0.0.0.0") == "0.0.0.0":
        raise FrrError("ospfd has no `router ospf` with a router id")
    return summary


async def _show(vty: Vty, what: str) -> dict[str, Any]:
    answer = await vty.ask(f"show {what} json")
    try:
        return dict(json.loads(answer or "{}"))
    except (ValueError, TypeError):
        raise FrrError(f"ospfd's answer to `show {what} json` is not JSON: {answer[:80]!r}") from None


def _obstacle(name: str, shown: Mapping[str, Any]) -> str:
    if not is_plain(name):
        return f"the name {name!r} has characters that routerd will not pass to FRR"
    if shown["networkType"] == "BROADCAST" and shown["timerWaitSecs"] > _LONGEST_ELECTION:
        wait = f"{shown['timerWaitSecs']} s to elect a designated router"
        return f"{name} would take {wait} as it wakes; set `ip ospf network point-to-point` at both ends"
    if shown["networkType"] not in ("BROADCAST", "POINTOPOINT"):
        return f"{name} is of OSPF's network type {shown['networkType']}, which routerd cannot model"
    return ""
