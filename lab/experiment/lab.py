"""The Python API: a lab to drive step by step, the same on either back end."""

import asyncio
import inspect
import logging
import math
import shutil
import tempfile
from collections.abc import Awaitable, Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from subprocess import CompletedProcess
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, cast

import numpy as np

from lab.backend import Backend, Snapshot
from lab.dataplane.trace import Trail, trace_paths
from lab.errors import BadInput, LabFailure, suggestion
from lab.experiment.blocking import BlockingLab
from lab.experiment.changes.planned import PlannedChange, check_change
from lab.experiment.changes.renumbering import Renumbering
from lab.experiment.changes.request import ChangeRequest, revise
from lab.experiment.evidence import Evidence, find_witness
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.live_graph import LiveGraph
from lab.experiment.measures import Gauge, Reading
from lab.experiment.options import Options, prepare
from lab.experiment.settings import start_lab
from lab.experiment.situation import timeout_message
from lab.formats.network_source import NetworkSpec
from lab.formats.networks.graphs import graph_of
from lab.formats.networks.mininet_topo import is_topo
from lab.logs import packets
from lab.logs.files import LAB, LogReader, Record
from lab.logs.filter import LogFilter
from lab.model.deployment import exit_address, host_address, router_address
from lab.model.network import Network
from lab.model.result import Fault, Interval, Violation
from lab.model.scenario import (
    MAX_SECONDS,
    CardEvent,
    ControlLoss,
    ExitEvent,
    GroupEvent,
    LinkEvent,
    Reweight,
    RouterEvent,
    Step,
    check_range,
)
from lab.model.traffic import ANY_EXIT, EXIT, Traffic
from routerd.model.config import Igp
from routerd.model.timing import TimingName
from routerd.router.inspection import TOPICS
from routerd.runtime import user_files

if TYPE_CHECKING:
    import networkx as nx

    from lab.emulator import Emulator

T = TypeVar("T")

__tracebackhide__ = True  # pytest then shows a failure at the line of the test that waited
_POLL = 0.05


class SafetyViolation(AssertionError):
    """The routers broke one of the safety rules S1 to S6."""


class Lab:
    """Use it with `async with`: it starts converged and without traffic, and leaves nothing behind.

    The safety rules are judged all along. Unless `check` is false, a violation or a crashed scheme raises.
    """

    def __init__(
        self,
        network: "NetworkSpec | Network",
        *,
        scheme: str | Path = "spf",
        parameters: Mapping[str, Any] | None = None,
        sim: bool = False,
        power: str | Path = "linecard",
        seed: int = 0,
        timing: TimingName = "lab",
        igp: Igp = "routerd",
        wake: float | None = None,
        timers: Mapping[str, float] | None = None,
        logs: str | Path | None = None,
        check: bool = True,
        bypass: bool = True,
        delay: bool = False,
        ipv6: bool = False,
        log_level: str = "info",
    ) -> None:
        self._witness = witness = find_witness()
        self._evidence: Evidence | None = None
        options = Options(network, str(scheme), parameters or {}, "none", power=power, seed=seed, sim=sim, wake=wake)
        options = replace(options, timing=timing, igp=igp, log_level=(witness and witness.log_level) or log_level)
        self._experiment = prepare(replace(options, timers=timers or {}, bypass=bypass, delay=delay, ipv6=ipv6))
        self._source = self._experiment.options
        """How the network was last read."""
        if is_topo(network):  # Its hosts are not what its author expects, so that much is said unasked.
            logging.getLogger("lab").warning("; ".join(self._experiment.notices))
        self._kept_logs = None if logs is None else Path(logs).resolve()
        self._check = check
        self._judge: FaultInjector | None = None
        self._running = False
        self._records: list[Record] = []
        self._reader: LogReader | None = None
        self._settled_account = (0.0, 0.0)

    async def __aenter__(self) -> Self:
        if self._judge:
            raise LabFailure("a Lab runs once; make another")
        if self._kept_logs and any(self._kept_logs.glob("*.jsonl")):
            raise BadInput(f"{self._kept_logs} holds the logs of another lab")
        self._logs = self._kept_logs or Path(tempfile.mkdtemp(prefix="routerlab-logs-"))
        self._logs.mkdir(parents=True, exist_ok=True)
        self._reader = LogReader(self._logs)
        pcap = self._logs / packets.FILE_NAME if self._witness and self._witness.pcap else None
        self._judge = FaultInjector(self._experiment.backend(self._logs, pcap))
        self._loop = asyncio.get_running_loop()
        if self._witness:
            self._evidence = Evidence(self._experiment, self._judge, self._logs)
            self._witness.opened(self._evidence)
        self._graph = LiveGraph(self._judge.backend, self._judge.wiring)
        try:
            await start_lab(self._judge.backend, self._experiment)
            await self._judge.converge()
            if self._evidence:
                await self._evidence.begin()
        except BaseException as error:
            await self._close(error)
            raise
        self._running = True
        self._state: Snapshot = await self._backend.snapshot()
        return self

    async def __aexit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        try:
            if error is None:
                await self._injector.finish()
                self._verify()
        except BaseException as failure:
            error = failure
            raise
        finally:
            await self._close(error)

    def __enter__(self) -> BlockingLab:
        """For code that is not async: the same calls, with no `await`."""
        self._blocking = blocking = BlockingLab(self)
        try:
            blocking._run(self.__aenter__())
        except BaseException:
            blocking._close()
            raise
        return blocking

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        try:
            self._blocking._run(self.__aexit__(kind, error, trace))
        finally:
            self._blocking._close()

    # What the lab is like. All of it is seen from outside the routers, as of the latest `await`.

    @property
    def backend(self) -> Literal["mininet", "sim"]:
        return "sim" if self._experiment.options.sim else "mininet"

    @property
    def routers(self) -> list[str]:
        return list(self._network.compact().names)

    @property
    def links(self) -> list[tuple[str, str]]:
        """The routers at the ends of each link. Elsewhere, a link's number is its place in this list."""
        return list(map(self._ends, sorted(self._network.present.links)))

    @property
    def now(self) -> float:
        """Seconds since the network converged."""
        return self._injector.now

    @property
    def asleep(self) -> list[tuple[str, str]]:
        """The links that both ends have set down."""
        wiring = self._injector.wiring
        return [self._ends(link) for link in sorted(self._network.present.links) if wiring.asleep(self._state, link)]

    @property
    def delivers(self) -> bool:
        """Whether the kernels' routes serve every pair of routers that the working links connect."""
        return self._injector.delivers

    @property
    def violations(self) -> list[Violation]:
        return list(self._injector.violations)

    @property
    def faults(self) -> list[Fault]:
        """Each with its outage. A fault is listed once its recovery window has closed or the lab has ended."""
        return list(map(self._renumbering.fault, self._injector.faults))

    @property
    def notices(self) -> list[str]:
        """What was assumed or left out in reading the network, and each failure of a solver so far."""
        return [*self._experiment.notices, *(self._judge.solver_failures if self._judge else ())]

    def graph(self) -> "nx.MultiGraph[str]":
        """A new graph of the network. Each edge also has its `state`, and the `load` of its busier direction."""
        return self._graph.at(self._state) if self._judge else graph_of(self._network)

    def address(self, router: str, *, ipv6: bool = False) -> str:
        return router_address(self._network.router_id(router), self._family(ipv6))

    def host_address(self, router: str, *, ipv6: bool = False) -> str:
        """That of the host at the router's site."""
        return host_address(self._network.router_id(router), self._family(ipv6))

    @property
    def exit_address(self) -> str:
        """It stands for the rest of the Internet, and answers ping at the nearest exit."""
        self._network.target_id(EXIT)
        return exit_address()

    def paths(self, source: str, target: str, *, ipv6: bool = False) -> list[Trail]:
        ends = self._network.router_id(source), self._network.target_id(target)
        trails = trace_paths(self._injector.wiring, self._state, *ends, ipv6=self._family(ipv6))
        return list(map(self._renumbering.trail, trails))

    def events(self, glob: str = "*", router: str | None = None) -> list[Record]:
        """The log records so far, of the routers and of the lab itself, in order of time."""
        if router not in (None, LAB, *self._network.names):  # One that has been removed has its records too.
            self._network.router_id(str(router))
        if self._reader and (new := self._reader.read()):
            self._records = sorted([*self._records, *new], key=lambda record: record["time"])
        return list(filter(LogFilter(() if router is None else [router], [glob]), self._records))

    async def show(self, router: str, topic: str) -> dict[str, Any]:
        """What a daemon says of itself."""
        if topic not in TOPICS:
            raise BadInput(f"unknown topic {topic!r}{suggestion(topic, TOPICS)}")
        return await self._backend.show(self._network.router_id(router), topic)

    # Traffic.

    async def offer(
        self, traffic: str | Path | Mapping[tuple[str, str], float], *, scale: float = 1.0, matrix: int = 0
    ) -> None:
        """Send this from now on: Mbit/s by (source, target), or one matrix of anything that `--traffic` takes."""
        given = self._as_traffic(traffic) if isinstance(traffic, Mapping) else traffic
        options = Options(self._network.compact(), traffic=given, scale=scale, seed=self._experiment.options.seed)
        chosen = prepare(replace(options, matrices=str(matrix))).traffic
        demands = self._renumbering.traffic(chosen).matrix(0)
        description = f"{demands.sum():,.1f} Mbit/s in all"
        self._live.ledger.note(self.now, "offer", description)
        self._live.log.write(self._backend.now, "info", "lab.offer", reason=description)
        await self._live.offer(demands)
        if self._evidence:
            self._evidence.note_traffic()

    async def measure(self, seconds: float = 1.0) -> Interval:
        """Wait, and return that time as an interval of `result.json` would: load, watts, stretch and the rest."""
        start = await self._reading()
        await self.wait(seconds)
        readings = start, start, await self._reading()
        gauge = Gauge(self._experiment, self._injector.wiring, self._backend.deployment.baseline)
        interval = gauge.interval(readings, self._state, self._injector.checks.matrix, "")
        return self._renumbering.interval(interval)

    async def rate_scale(self) -> float:
        """What the routers multiply real rates by: 1 in the simulator. On Mininet it may change with `offer`."""
        return 1.0 if self.backend == "sim" else await self._emulator.rate_scale()

    async def drain(self) -> float:
        """Stop the traffic. Returns the share of it that was lost, since the start or the previous `drain`."""
        await self.offer({})
        await self._backend.drain()
        counters, (offered_before, delivered_before) = await self._backend.counters(), self._settled_account
        self._settled_account = counters.offered, counters.delivered
        offered, delivered = counters.offered - offered_before, counters.delivered - delivered_before
        return max(0.0, round(1 - delivered / offered, 9)) if offered else 0.0

    # Changes and faults. `which` picks one of several parallel links, counted from 1.

    async def set_weight(self, first: str, second: str, weight: float, which: int | None = None) -> None:
        """Each way, by a reload at both ends. It is no fault, so no packet may be lost."""
        await self._apply(Reweight(0, (first, second), weight, which))

    async def apply(
        self,
        network: "NetworkSpec | Network | None" = None,
        *,
        scheme: str | Path | None = None,
        parameters: Mapping[str, Any] | None = None,
        log_level: str | None = None,
        router: str | None = None,
    ) -> list[str]:
        """As `routerlab apply`: no packet may be lost. Returns the changes in words, once they have taken effect."""
        request = ChangeRequest(None, None if scheme is None else str(scheme), parameters or {}, log_level, router)
        source = self._source if network is None else replace(self._source, network=network)
        if network is not None or not request.names_settings:
            request = replace(request, network=source)
        with user_files.on_trial():
            wanted, changes, notices = revise(self._backend.deployment, request, self._experiment.power)
            await check_change(self._backend, wanted)
        self._source = source
        self._experiment = replace(
            self._experiment, notices=tuple(dict.fromkeys([*self._experiment.notices, *notices]))
        )
        self._live.log.changes(self._backend.now, changes, wanted)
        for change in changes:
            self._live.note_planned(self.now, "apply", change)
        await PlannedChange(self._backend, self._live.wait).carry_out(wanted)
        await self._look()
        return changes

    async def cut(self, first: str, second: str, which: int | None = None) -> None:
        await self._apply(LinkEvent(0, "cut", (first, second), which))

    async def mute(self, first: str, second: str, which: int | None = None) -> None:
        await self._apply(LinkEvent(0, "mute", (first, second), which))

    async def one_way(self, first: str, second: str, which: int | None = None) -> None:
        """What `first` sends to `second` is lost."""
        await self._apply(LinkEvent(0, "one_way", (first, second), which))

    async def lossy(self, first: str, second: str, share: float, which: int | None = None) -> None:
        """This share of the packets is lost, each way."""
        await self._apply(LinkEvent(0, "lossy", (first, second), which, share))

    async def restore(self, first: str, second: str, which: int | None = None) -> None:
        await self._apply(LinkEvent(0, "restore", (first, second), which))

    async def cut_group(self, group: str) -> None:
        await self._apply(GroupEvent(0, "cut_group", group))

    async def restore_group(self, group: str) -> None:
        await self._apply(GroupEvent(0, "restore_group", group))

    async def cut_card(self, router: str, card: str) -> None:
        await self._apply(CardEvent(0, "cut_card", router, card))

    async def restore_card(self, router: str, card: str) -> None:
        await self._apply(CardEvent(0, "restore_card", router, card))

    async def exit_down(self, router: str) -> None:
        """Its uplink loses carrier. It goes on routing."""
        await self._apply(ExitEvent(0, "exit_down", router))

    async def exit_up(self, router: str) -> None:
        await self._apply(ExitEvent(0, "exit_up", router))

    async def set_interface(self, router: str, toward: str, which: int | None = None, *, up: bool) -> None:
        """As an operator would."""
        await self._apply(LinkEvent(0, "up" if up else "down", (router, toward), which))

    async def kill(self, router: str) -> None:
        await self._apply(RouterEvent(0, "kill", router))

    async def stop(self, router: str) -> None:
        await self._apply(RouterEvent(0, "stop", router))

    async def start(self, router: str) -> None:
        await self._apply(RouterEvent(0, "start", router))

    async def restart_ospfd(self, router: str) -> None:
        """With `igp="frr"`: SIGKILL, and a new ospfd that reads the saved configuration."""
        await self._apply(RouterEvent(0, "restart_ospfd", router))

    async def power_off(self, router: str) -> None:
        await self._apply(RouterEvent(0, "power_off", router))

    async def power_on(self, router: str) -> None:
        """It comes back with an empty kernel and a new daemon."""
        await self._apply(RouterEvent(0, "power_on", router))

    async def lose_control_packets(self, share: float) -> None:
        check_range("the share", share, 0, 1)
        await self._apply(ControlLoss(0, share))

    # Time: virtual in the simulator, where `asyncio.sleep` would let nothing happen.

    async def wait(self, seconds: float) -> None:
        check_range("the time to wait", seconds, 0, MAX_SECONDS)
        await self._live.wait(seconds)
        await self._look()

    async def until(self, condition: Callable[[], T | Awaitable[T]], timeout: float = 30.0) -> T:
        """Wait for `condition()` to be true, and return its value. It may be async. Raises `TimeoutError`."""
        attempts = self._attempts(condition, timeout)
        while True:
            await self.wait(next(attempts))
            answer = condition()
            value: T = await answer if inspect.isawaitable(answer) else answer
            if value:
                return value

    def _attempts(self, condition: Callable[[], object], timeout: float) -> Iterator[float]:
        """The time to wait before each. After the last it raises."""
        if not callable(condition):
            raise BadInput("`until` takes a function to call again and again, as in `lambda: lab.delivers`")
        check_range("the timeout", timeout, 0, math.inf)
        deadline = self.now + timeout
        yield 0.0
        while self.now < deadline:
            yield _POLL
        raise TimeoutError(timeout_message(condition, timeout, self._injector, self.events()))

    async def exec(self, router: str, *command: str, host: bool = False) -> CompletedProcess[str]:
        """Run a program inside a router, or in the host at its site, on Mininet. Cancelling this ends the program."""
        if not command:
            raise BadInput("`exec` takes a router, then a program and its arguments")
        done = await self._emulator.run(self._network.router_id(router), command, host)
        await self._look()
        return done

    @property
    def _network(self) -> Network:
        return self._judge.backend.deployment.network if self._judge else self._experiment.network

    @property
    def _renumbering(self) -> Renumbering:
        return Renumbering(self._network)

    def _ends(self, link: int) -> tuple[str, str]:
        first, second = (self._network.names[end] for end in self._network.links[link].ends)
        return first, second

    @property
    def _emulator(self) -> "Emulator":
        if self.backend == "sim":
            raise LabFailure("the simulator runs no programs; this needs Mininet")
        return cast("Emulator", self._backend)

    @property
    def _injector(self) -> FaultInjector:
        if self._judge is None:
            raise LabFailure("the lab has not been started; use it with `async with`")
        return self._judge

    @property
    def _live(self) -> FaultInjector:
        if self._judge and not self._running:
            raise LabFailure("the lab has ended")
        if self._judge and self.backend == "mininet" and asyncio.get_running_loop() is not self._loop:
            raise LabFailure("this lab was opened on another event loop; give its fixture and its tests one loop_scope")
        return self._injector

    @property
    def _backend(self) -> Backend:
        return self._live.backend

    def _family(self, ipv6: bool) -> bool:
        if ipv6 and not self._experiment.options.ipv6:
            raise BadInput("this lab has no IPv6; make one with `ipv6=True`")
        return ipv6

    def _as_traffic(self, demands: Mapping[tuple[str, str], float]) -> Traffic:
        network = self._network.compact()
        size = len(network.routers)
        matrix = np.zeros((1, size, size + 1))
        for (source, target), rate in demands.items():
            if source == target:
                raise BadInput(f"{source!r} cannot send traffic to itself")
            matrix[0, network.router_id(source), network.target_id(target)] = rate
        return Traffic(matrix[..., :size], to_exit=matrix[..., ANY_EXIT] if network.exits else None)

    async def _apply(self, step: Step) -> None:
        await self._live.apply(step)
        await self._look()

    async def _reading(self) -> Reading:
        counters, monitor = await self._backend.counters(), self._injector.checks.monitor
        return Reading(self.now, counters, monitor.sleeps, monitor.wakes)

    async def _look(self) -> None:
        await asyncio.sleep(0)  # The simulator never yields, and a wait must be open to cancellation.
        self._state = await self._backend.snapshot()
        if self.backend == "sim":
            await self._backend.counters()  # It costs nothing there, and brings `graph` up to the instant.
        self._verify()

    def _verify(self) -> None:
        if self._check and self._injector.violations:
            raise SafetyViolation("\n".join(map(str, self._injector.violations)))
        if self._check and self._injector.scheme_crashes:
            raise LabFailure("\n".join(self._injector.scheme_crashes))

    async def _close(self, error: BaseException | None) -> None:
        self._running = False
        try:
            try:
                await self._bear_witness(error)
            finally:
                await self._injector.backend.stop()
            self.events()
            for failure in self._injector.solver_failures:
                logging.getLogger("lab").warning(failure)
        finally:
            self._reader = None
            if self._evidence:
                self._evidence.close()
            if self._kept_logs is None:
                shutil.rmtree(self._logs, ignore_errors=True)

    async def _bear_witness(self, error: BaseException | None) -> None:
        """A real lab can be asked only while it is up."""
        is_interrupted = isinstance(error, KeyboardInterrupt | asyncio.CancelledError)
        if self._witness and self._evidence and self.backend == "mininet" and not is_interrupted:
            await self._evidence.collect()
            if error:
                self._witness.is_leaving(self._evidence, error)
