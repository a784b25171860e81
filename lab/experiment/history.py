"""The forwarding state of a run at any moment, rebuilt from its logs.

Routes are those that each daemon logged; ports, wires and daemons are as the lab saw them from outside. In between
stands a model of what a kernel does by itself, as when an interface goes down under a daemon that is dead.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import Any, NamedTuple, Self

from lab.backend import Lossy, Snapshot, Wire
from lab.dataplane.wiring import Wiring, on_raised_ports
from lab.errors import BadInput
from lab.logs.files import LAB, LogReader, Record, find_logs
from lab.model.deployment import port_name
from lab.model.network import Network
from lab.model.result_reader import read_result
from routerd.model.actions import DISCARD, NextHop, Route
from routerd.model.events import PortStatus

_ROUTE_EVENTS = ("route.changed", "backup.changed", "label.changed")
_EVENTS = {
    *_ROUTE_EVENTS,
    "ipv6.on",
    "log.dropped",
    "router.started",
    "router.stopped",
    "lab.observed",
    "lab.power_off",
    "lab.quiet",
    "network.converged",
}
_WIRES: Mapping[str, Wire] = {"cut": "cut", "muted": "muted", "gone": "gone"}
_TOLERANCE = 5e-7
"""Half of the least step of a log's clock."""
_CHECKPOINTS = 8
"""Going back in time replays the records since the last of these."""


class _Checkpoint(NamedTuple):
    time: float
    played: int
    kernels: Mapping[str, "_Kernel"]
    wires: Sequence[Wire]
    exits: frozenset[int]


class History:
    def __init__(self, network: Network, logs: Path, recovery: float, duration: float = math.inf) -> None:
        """`recovery` is the length of the longest recovery window."""
        self._records = LogReader(logs).read(lambda line: line.event in _EVENTS)
        start = next((record for record in self._records if record["event"] == "network.converged"), None)
        if start is None:
            raise BadInput(
                f"the logs in {logs} do not give the routes: their lab never converged, or was of version 0.1"
            )
        started = {record["router"] for record in self._records if record["event"] == "router.started"}
        if unheard := [name for name in network.names if name not in started]:
            raise BadInput(
                f"the logs in {logs} do not give the routes of {unheard[0]}: that takes its whole log, "
                "at --log-level info or debug"
            )
        dropped = {record["router"] for record in self._records if record["event"] == "log.dropped"}
        quiet = {name for record in self._records if record["event"] == "lab.quiet" for name in record["routers"]}
        self.incomplete = sorted(dropped | quiet)
        """The routers that could not log every line, or were told not to."""
        self.origin: float = start["time"]
        self.duration = duration
        self._logs, self._recovery = logs, recovery
        self.wiring = Wiring(network, ipv6=any(record["event"] == "ipv6.on" for record in self._records))
        kernels = {name: _Kernel(len(ports)) for name, ports in zip(network.names, network.ports, strict=True)}
        wires: list[Wire] = ["intact"] * len(network.links)
        self._checkpoints = [_Checkpoint(-math.inf, 0, kernels, wires, frozenset(network.exits))]
        self._played_until: float
        self._rewind(-math.inf)

    @classmethod
    def of(cls, folder: Path) -> Self:
        logs = find_logs(folder)
        result = read_result(logs.resolve().parent)
        return cls(result.network.as_network(), logs, result.recovery_window, result.duration)

    def at(self, time: float) -> Snapshot:
        """`time` is the result's. Going forward costs only the records in between."""
        if not 0 <= time <= self.duration:
            raise BadInput(f"the time must be from 0 to {self.duration:g} s, as in the run's result, not {time:g}")
        until = self.origin + time + _TOLERANCE
        if until < self._played_until:
            self._rewind(until)
        while self._next < len(self._records) and (record := self._records[self._next])["time"] <= until:
            try:
                self._play(record)
            except (KeyError, IndexError, TypeError, ValueError, AttributeError):
                raise BadInput(f"{self._logs}: a line of {record['event']} does not fit the network") from None
            self._next += 1
            if self._next > self._checkpoints[-1].played + len(self._records) / _CHECKPOINTS:
                self._keep_checkpoint(record["time"])
        self._played_until = until
        kernels = self._kernels.values()
        for kernel in kernels:
            kernel.sweep_if_due(until)
        return Snapshot(
            time=self.origin + time,
            routes=[dict(kernel.tables[False]) for kernel in kernels],
            ingress=[dict(kernel.tables[True]) for kernel in kernels],
            ports=[list(kernel.ports) for kernel in kernels],
            wires=list(self._wires),
            running=[kernel.is_running for kernel in kernels],
            exits=self._exits,
        )

    def _keep_checkpoint(self, time: float) -> None:
        kernels = {name: kernel.copy() for name, kernel in self._kernels.items()}
        self._checkpoints.append(_Checkpoint(time, self._next, kernels, list(self._wires), self._exits))

    def _rewind(self, until: float) -> None:
        last = [checkpoint for checkpoint in self._checkpoints if checkpoint.time <= until][-1]
        self._kernels = {name: kernel.copy() for name, kernel in last.kernels.items()}
        self._wires, self._exits = list(last.wires), last.exits
        self._next, self._played_until = last.played, last.time

    def _play(self, record: Record) -> None:
        event = record["event"]
        if event == "lab.observed":
            self._observe(record)
        elif event == "lab.power_off":
            self._kernels[record["routers"][0]].empty()
        elif record["router"] != LAB:
            kernel = self._kernels[record["router"]]
            kernel.sweep_if_due(record["time"])
            if event == "router.started":
                kernel.restart(sweep_at=record["time"] + self._recovery / 2)
                kernel.has_frr = record.get("igp") == "frr"
            elif event == "router.stopped" and not kernel.has_frr:
                kernel.empty()
            for entry in record.get("routes", ()):
                kernel.write(entry)

    def _observe(self, record: Record) -> None:
        names = self.wiring.network.names
        self._exits = frozenset(map(names.index, record.get("exits", ())))
        for name, is_running in record["running"].items():
            self._kernels[name].set_running(is_running)
        for name, entries in record.get("left", {}).items():
            self._kernels[name].correct(entries)
        for state in record["states"]:
            link, wire = state["link"], state["wire"]
            self._wires[link] = Lossy(*wire) if isinstance(wire, list) else _WIRES.get(wire, "intact")
            for (router, port), status in zip(self.wiring.ends[2 * link : 2 * link + 2], state["ports"], strict=True):
                self._kernels[names[router]].set_port(port, PortStatus[status.upper()])


class _Kernel:
    def __init__(self, ports: int) -> None:
        self.ports = [PortStatus.UP] * ports
        self.is_running = True
        self.has_frr = False
        """If so, its routes outlast routerd."""
        self.tables: dict[bool, dict[str, Route]] = {False: {}, True: {}}
        """By whether it is the ingress table."""
        self._wanted: dict[bool, dict[str, Route]] = {False: {}, True: {}}
        """What the present daemon has asked for."""
        self._prefixes: dict[tuple[str, bool], Sequence[str]] = {}
        self._port_of = {port_name(port): port for port in range(ports)}
        self._sweep_at = math.inf

    def copy(self) -> Self:
        twin = copy(self)
        twin.ports, twin._prefixes = list(self.ports), dict(self._prefixes)
        twin.tables = {ingress: dict(table) for ingress, table in self.tables.items()}
        twin._wanted = {ingress: dict(table) for ingress, table in self._wanted.items()}
        return twin

    def write(self, entry: Mapping[str, Any]) -> None:
        ingress = entry.get("table") == "ingress"
        if "label" in entry:
            prefixes: Sequence[str] = [f"{entry['label']}/32"]
        else:
            key = entry["destination"], ingress
            prefixes = self._prefixes[key] = entry.get("prefixes") or self._prefixes[key]
        route = _route(entry, self._port_of.__getitem__)
        for prefix in prefixes:
            _put(self._wanted[ingress], prefix, route)
            _put(self.tables[ingress], prefix, route and on_raised_ports(route, self.ports))

    def set_port(self, port: int, status: PortStatus) -> None:
        """An interface that goes down takes its routes with it, and only a daemon brings them back."""
        self.ports[port] = status
        self._refresh()

    def set_running(self, is_running: bool) -> None:
        self.is_running = is_running
        self._refresh()

    def correct(self, entries: Sequence[Any]) -> None:
        """To what the lab found as the daemon ended."""
        self.tables = {False: {}, True: {}}
        for ingress, prefix, (hops, *backup) in entries:
            route = Route(tuple(NextHop(*hop) for hop in hops), *backup)
            _put(self.tables[ingress], prefix, on_raised_ports(route, self.ports))

    def restart(self, sweep_at: float) -> None:
        """Explicit paths die with the daemon that built them. Plain routes serve until replaced, for a while."""
        self._wanted, self.tables[True], self._sweep_at = {False: {}, True: {}}, {}, sweep_at

    def sweep_if_due(self, time: float) -> None:
        if time >= self._sweep_at and self.is_running:
            self._sweep_at = math.inf
            self.tables[False] = {
                prefix: route for prefix, route in self.tables[False].items() if prefix in self._wanted[False]
            }

    def empty(self) -> None:
        self._wanted, self.tables = {False: {}, True: {}}, {False: {}, True: {}}

    def _refresh(self) -> None:
        for ingress, table in self.tables.items():
            for prefix, route in (table | (self._wanted[ingress] if self.is_running else {})).items():
                _put(table, prefix, on_raised_ports(route, self.ports))


def _route(entry: Mapping[str, Any], port_of: Callable[[str], int]) -> Route | None:
    ports = [port_of(name) for name in entry["interfaces"]]
    weights, labels = entry.get("weights", [1] * len(ports)), entry.get("labels", [None] * len(ports))
    if entry.get("discard"):
        return DISCARD
    hops = tuple(NextHop(*hop) for hop in zip(ports, weights, labels, strict=True))
    return Route(hops, port_of(entry["backup"]) if "backup" in entry else None, entry.get("bypass")).or_none()


def _put(table: dict[str, Route], prefix: str, route: Route | None) -> None:
    if route is None:
        table.pop(prefix, None)
    else:
        table[prefix] = route
