"""What cannot be seen from outside a daemon: that it gave up a neighbor, and that its scheme or solver raised."""

import math
from collections import Counter
from pathlib import Path

from lab.backend import Backend, Counters
from lab.logs.files import LogReader, Record
from lab.model.result import Fault
from lab.safety.ledger import Ledger
from lab.safety.starvation import Starvation
from lab.text import count
from routerd.daemon import output
from routerd.protocol.neighbor import TIMEOUTS

_SOLVER_EVENTS = {"coordinator.failed", "coordinator.no_plan"}
_EVENTS = {"scheme.crashed", "log.dropped", "neighbor.down", "link.rushed", output.EVENT, *_SOLVER_EVENTS}


class DaemonLogWatcher:
    def __init__(self, backend: Backend, ledger: Ledger) -> None:
        self.crashed: dict[int, float] = {}
        """Since when, on the back end's clock, each router has been without its scheme."""
        self.lossy_ports: set[tuple[str, str]] = set()
        """The router and interface at each end of a lossy link."""
        self._backend = backend
        self._ledger = ledger
        self._origin = math.inf
        self._lossy_until = -math.inf
        self._paused_until: dict[str, float] = {}
        self._faults: list[Fault] = []
        self._crashes: dict[str, str] = {}
        self._solver_failures: Counter[tuple[str, str]] = Counter()
        self._without_plan: Counter[tuple[str, str]] = Counter()
        self._starved: list[str] = []
        self._unexplained: list[str] = []
        self._lines_dropped = self._lines_printed = 0
        self._starvation = Starvation(backend.deployment.timers)
        backend.watch_counters(self._starvation.note)
        self._reader: LogReader | None = None
        if listen := getattr(backend, "listen", None):  # the simulator's logs need no files
            listen(self._hear)

    @property
    def crashes(self) -> list[str]:
        """The first router's account of each way in which a scheme has raised."""
        return list(self._crashes.values())

    @property
    def solver_failures(self) -> list[str]:
        return [
            f"the solver failed {count(times, 'time')} on {name}, which left every link awake: {reason}"
            for (name, reason), times in self._solver_failures.items()
        ]

    @property
    def notices(self) -> list[str]:
        notices = [
            f"{count(len(losses), 'adjacency', 'adjacencies')} timed out {verdict}; first {losses[0]}"
            for losses, verdict in (
                (self._starved, "while a daemon waited for a processor, so what followed was excused"),
                (self._unexplained, "with no fault and no sign of a busy machine, so what followed was not excused"),
            )
            if losses
        ]
        notices += [
            f"the solver on {name} ended {count(times, 'time')} without a plan: {reason}"
            for (name, reason), times in self._without_plan.items()
        ]
        if worst := self._starvation.worst():
            name = self._backend.deployment.network.names[worst[0]]
            notices.append(
                f"the machine was too slow for this run to be trusted: the daemon of {name} waited for a processor "
                f"{worst[1]:.0%} of the time; use a longer --step, a smaller network or --sim"
            )
        if self._lines_printed:
            notices.append(f"what the scheme printed is in the log: see routerlab logs with --event {output.EVENT}")
        if self._lines_dropped:
            notices.append(f"the daemons could not log {count(self._lines_dropped, 'line')}, which may hide a crash")
        return notices

    def begin(self, origin: float, counters: Counters) -> None:
        self._origin = origin
        self._starvation.begin(counters)
        folder: Path | None = getattr(self._backend, "logs", self._backend.deployment.logs)
        if folder and self._backend.name == "mininet":
            self._reader = LogReader(folder)

    def loses_control_packets(self, time: float) -> bool:
        return time <= self._lossy_until or bool(self.lossy_ports)

    def set_control_loss(self, time: float, share: float) -> None:
        self._lossy_until = math.inf if share else min(self._lossy_until, time + self._backend.deployment.timers.dead)

    def set_paused(self, time: float, router: int, paused: bool) -> None:
        deployment = self._backend.deployment
        self._paused_until[deployment.network.names[router]] = math.inf if paused else time + deployment.timers.dead

    def lost_adjacencies(self) -> list[Fault]:
        """Those since the last call. Their recovery windows are open already."""
        for record in self._reader.read(lambda line: line.event in _EVENTS) if self._reader else ():
            self._hear(record)
        faults, self._faults = self._faults, []
        return faults

    def _hear(self, record: Record) -> None:
        name, time = record["router"], round(record["time"] - self._origin, 6)
        if record["event"] == "scheme.started":
            self.crashed.pop(self._backend.deployment.network.names.index(name), None)
        elif record["event"] == "scheme.crashed":
            reason = str(record.get("reason"))
            self._crashes.setdefault(reason, f"the scheme crashed on {name}: {reason}")
            self.crashed.setdefault(self._backend.deployment.network.names.index(name), record["time"])
        elif record["event"] == "coordinator.failed":
            self._solver_failures[name, str(record.get("reason"))] += 1
        elif record["event"] == "coordinator.no_plan":
            self._without_plan[name, str(record.get("reason"))] += 1
        elif record["event"] == output.EVENT:
            self._lines_printed += record["level"] != "debug"
        elif record["event"] == "link.rushed" and str(record.get("reason")).startswith("overload") and time >= 0:
            self._excuse_rush(time, name)
        elif record["event"] == "log.dropped":
            self._lines_dropped += record.get("lines", 1)
        elif record["event"] == "neighbor.down" and record.get("reason") in TIMEOUTS and time >= 0:
            was_full = record["level"] != "debug"
            lossy = time <= self._lossy_until or (was_full and (name, record.get("interface")) in self.lossy_ports)
            self._judge_silence(time, [name, *([record["neighbor"]] if record.get("neighbor") else [])], lossy)

    def _judge_silence(self, time: float, routers: list[str], lossy: bool) -> None:
        """It opens a recovery window only if the lab dropped or held up the hellos, or the machine did."""
        what = " gave up ".join(routers)
        if lossy:
            self._excuse(time, routers, f"control packets were lost or late, and {what}")
        elif paused := [name for name in routers if time <= self._paused_until.get(name, -math.inf)]:
            self._excuse(time, routers, f"{paused[0]} was paused, and {what}")
        elif self._ledger.recovering(time):
            return
        elif evidence := self._waiting(time, routers):
            self._excuse(time, routers, f"{evidence}, and {what}")
            self._starved.append(f"{what} at {time:.1f} s, after {evidence}")
        else:
            self._unexplained.append(f"{what} at {time:.1f} s")

    def _excuse_rush(self, time: float, router: str) -> None:
        """Beside FRR, overload brings links back with no steps, and OSPF may then loop for a moment."""
        if not self._ledger.recovering(time):
            description = f"overload made {router} wake its links at once"
            self._faults.append(Fault(time=time, kind="rush", description=description, routers=[router]))
        self._ledger.open_window(time)

    def _waiting(self, time: float, routers: list[str]) -> str | None:
        names = self._backend.deployment.network.names
        for name in reversed(routers):
            if name in names and (waited := self._starvation.wait_of(names.index(name), self._origin + time)):
                return f"{name} waited {waited:.1f} s for a processor"
        return None

    def _excuse(self, time: float, routers: list[str], description: str) -> None:
        self._faults.append(Fault(time=time, kind="adjacency", description=description, routers=routers))
        self._ledger.open_window(time)
