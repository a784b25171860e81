"""The two things that cannot be seen from outside a daemon: that it gave up a neighbor, and that its scheme raised."""

import math
from pathlib import Path

from lab.backend import Backend
from lab.logs.files import LogReader, Record
from lab.model.result import Fault
from lab.safety.ledger import Ledger
from routerd.protocol.neighbor import SILENT


class DaemonLogWatcher:
    def __init__(self, backend: Backend, ledger: Ledger) -> None:
        self.crashes: dict[str, str] = {}
        """The first router's account of each way in which a scheme has raised."""
        self.crashed: dict[int, float] = {}
        """Since when, on the back end's clock, each router has been without its scheme."""
        self._backend = backend
        self._ledger = ledger
        self._origin = math.inf
        self._lossy_until = -math.inf
        self._faults: list[Fault] = []
        self._reader: LogReader | None = None
        if listen := getattr(backend, "listen", None):  # the simulator's logs need no files
            listen(self._hear)

    def begin(self, origin: float) -> None:
        self._origin = origin
        folder: Path | None = getattr(self._backend, "logs", self._backend.deployment.logs)
        if folder and self._backend.name == "mininet":
            self._reader = LogReader(folder)

    def set_control_loss(self, time: float, share: float) -> None:
        self._lossy_until = math.inf if share else min(self._lossy_until, time + self._backend.deployment.timers.dead)

    def lost_adjacencies(self) -> list[Fault]:
        """Those since the last call. Their recovery windows are open already."""
        for record in self._reader.read() if self._reader else ():
            self._hear(record)
        faults, self._faults = self._faults, []
        return faults

    def _hear(self, record: Record) -> None:
        name, time = record["router"], round(record["time"] - self._origin, 6)
        if record["event"] == "scheme.crashed":
            reason = str(record.get("reason"))
            self.crashes.setdefault(reason, f"the scheme crashed on {name}: {reason}")
            self.crashed.setdefault(self._backend.deployment.network.router_id(name), record["time"])
        elif record["event"] == "neighbor.down" and record.get("reason") == SILENT and self._is_excused(time):
            routers = [name, *([record["neighbor"]] if record.get("neighbor") else [])]
            description = f"control packets were lost or late, and {' gave up '.join(routers)}"
            self._faults.append(Fault(time=time, kind="adjacency", description=description, routers=routers))
            self._ledger.open_window(time)

    def _is_excused(self, time: float) -> bool:
        """Real daemons may be late for want of CPU. Simulated ones never are, so their silence needs a cause."""
        starved = self._backend.name == "mininet" and not self._ledger.recovering(time)
        return time >= 0 and (time <= self._lossy_until or starved)
