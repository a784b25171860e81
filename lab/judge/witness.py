"""Learns of the faults that people make by hand, so that each opens a recovery window as a scenario's would."""

from collections.abc import Collection, Mapping
from pathlib import Path

from lab.backend import Counters, Snapshot
from lab.experiment.fault_injector import FaultInjector
from lab.logs.files import LAB_FILE, LogReader, Record
from lab.model.deployment import port_name
from lab.model.result import Fault
from routerd.model.events import PortStatus

_TRAFFIC, _PLANNED = ("scale", "offer"), ("weight", "apply")
"""Changes that open no recovery window."""
_JUST_NOW = 1.0
"""Seconds within which a port that goes down or comes up belongs to the last fault."""


class Witness:
    """Make it before the injector converges: it must see each state before the safety checks do."""

    def __init__(self, injector: FaultInjector, logs: Path) -> None:
        self._injector = injector
        self._reader = LogReader(logs, LAB_FILE)
        self._last_fault = -_JUST_NOW
        self.is_sworn = False
        """Set once there is a time 0."""
        self._counters: Counters
        """The latest."""
        injector.backend.watch(self._see)
        injector.backend.watch_counters(self._keep)

    def read_log(self) -> None:
        """Commands say there what they are about to do."""
        for record in self._reader.read():
            if record.get("by_hand"):
                self._hear(record)

    def _keep(self, counters: Counters) -> None:
        self._counters = counters

    def _hear(self, record: Record) -> None:
        time = max(round(record["time"] - self._injector.origin, 6), 0.0)
        kind, routers, links = record["event"].removeprefix("lab."), record.get("routers", []), record.get("links", [])
        if kind in _TRAFFIC:
            self._injector.ledger.note(time, kind, record["reason"])
        elif kind in _PLANNED:
            self._injector.note_planned(time, kind, record["reason"], links)
        else:
            self._testify(Fault(time=time, kind=kind, description=record["reason"], routers=routers, links=links))

    def _see(self, state: Snapshot, changed: Mapping[int, Collection[str]] | None) -> None:
        """In a router's shell an interface may be set down, or deleted, with no word in the log."""
        if changed is not None or not self.is_sworn:
            return
        self.read_log()
        injector, before = self._injector, self._injector.state
        network, time = injector.wiring.network, round(state.time - injector.origin, 6)
        for link in sorted(network.present.links):
            injector.note_wire(link, state.wires[link])
            for router, port in injector.wiring.ends[2 * link : 2 * link + 2]:
                was_down, is_down = (each.ports[router][port] is PortStatus.DISABLED for each in (before, state))
                is_new = before.wires[link] == "gone"
                if was_down == is_down or is_new:
                    continue
                if time < self._last_fault + _JUST_NOW:
                    injector.ledger.open_window(time)
                    continue
                kind, name = "down" if is_down else "up", network.names[router]
                done = "deleted" if state.wires[link] == "gone" else f"set {kind}"
                description = f"{port_name(port)} of {name} was {done}"
                self._testify(Fault(time=time, kind=kind, description=description, routers=[name], links=[link]))

    def _testify(self, fault: Fault) -> None:
        self._last_fault = fault.time
        self._injector.admit(fault, self._counters)
