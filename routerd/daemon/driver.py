"""Runs a router against the kernel: one task, one timer, and actions in order. Only a port's power may wait."""

import asyncio
import math
import random
import threading
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress

from routerd.daemon.systemd import Notifier
from routerd.linux.kernel import Kernel
from routerd.model.actions import (
    Action,
    Compute,
    Exit,
    Log,
    Measure,
    Meter,
    Probe,
    ReadOspf,
    Send,
    SetCost,
    SetInterface,
    SetNeighbor,
    SetPower,
    SetRoute,
)
from routerd.model.budget import Budget
from routerd.model.config import Port, Timers
from routerd.model.events import Computed, Event, Stop
from routerd.model.limits import WINDOW
from routerd.protocol.probing import Prober
from routerd.router.core import Router

_RESCAN = 30.0
"""Seconds between full comparisons with the kernel. The changes that it announces are mended at once."""
_SLEEPING, _WAKING = 0.01, 0.25
"""Seconds of a turn in which interfaces are set down, and up. Links that wake together are flooded together."""
_WAITING_COUNTS = 0.25
_BURST = 2 * WINDOW
"""Datagrams taken from one socket before the router acts. The rest wait in the kernel's buffer, which is bounded."""


class Inbox:
    """Events on their way to the router. It is emptied in each of the driver's turns, which bounds it."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self.observer: Callable[[Event | SetInterface], None] | None = None
        """Is shown each event as it comes, and each change of a port's interface."""
        self._events: list[Event] = []
        self._is_ready = False
        self._waiter: asyncio.Future[None] | None = None
        self._timer: asyncio.TimerHandle | None = None

    def put(self, event: Event) -> None:
        if self.observer:
            self.observer(event)
        self._events.append(event)
        self.wake()

    def wake(self) -> None:
        waiter, self._waiter, self._is_ready = self._waiter, None, True
        if waiter and not waiter.done():
            waiter.set_result(None)

    def wait(self, deadline: float) -> Awaitable[None]:
        if self._is_ready:
            return asyncio.sleep(0)  # however busy the router keeps itself, the sockets get their turn
        if not self._timer or deadline != self._timer.when():
            if self._timer:
                self._timer.cancel()
            self._timer = self._loop.call_at(deadline, self._expire)
        self._waiter = self._loop.create_future()
        return self._waiter

    async def gather(self) -> None:
        """A socket gives one datagram in each turn of the loop, and the router works less if it gets a burst whole."""
        seen = 0
        for _ in range(_BURST):
            if len(self._events) == seen:
                return
            seen = len(self._events)
            await asyncio.sleep(0)

    def take(self) -> list[Event]:
        events, self._events, self._is_ready = self._events, [], False
        return events

    def _expire(self) -> None:
        self._timer = None
        self.wake()


class Driver:
    def __init__(
        self,
        router: Router,
        timers: Timers,
        kernel: Kernel,
        inbox: Inbox,
        log: Callable[[Log], None],
        systemd: Notifier,
    ) -> None:
        self.ospf: Callable[[SetCost | ReadOspf], None] | None = None
        self._systemd = systemd
        self._router = router
        self._timers = timers
        self._kernel = kernel
        self._inbox = inbox
        self._log = log
        self._loop = asyncio.get_running_loop()
        self._rescan_every = _RESCAN * max(1.0, timers.dead / Timers().dead)  # slower with slower timers
        # At random, or a lab's routers would all do it together.
        self._rescan_at = self._loop.time() + self._rescan_every * random.uniform(0.2, 1.2)
        self._sweep_at = self._loop.time() + timers.recovery / 2
        self._exit_at = math.inf
        self._prober = Prober(timers, kernel.probes)
        self._probe_timer: asyncio.TimerHandle | None = None
        self._turn_over: asyncio.Event | None = None
        self._switches: dict[Port, SetPower] = {}
        """Each port's last wish that is still to be carried out."""

    @property
    def is_stopping(self) -> bool:
        return self._exit_at < math.inf

    async def deliver(self, event: Event) -> None:
        """Returns once the router has had the event, and what it answered at once is in the kernel."""
        self._inbox.put(event)
        self._turn_over = self._turn_over or asyncio.Event()
        await self._turn_over.wait()

    def stop(self) -> None:
        """The router gets a recovery window in which to withdraw, or no more time if this is the second call."""
        if not self.is_stopping:
            self._exit_at = self._loop.time() + self._timers.recovery
            self._inbox.put(Stop())
            self._systemd.send(STOPPING=1)
        else:
            self.abort()

    def abort(self) -> None:
        self._exit_at = 0.0
        self._inbox.wake()

    async def run(self) -> None:
        try:
            await self._take_turns()
        finally:
            self._prober.follow({}, self._loop.time())  # or its timer would outlive the sockets
            self._schedule_probes()

    async def _take_turns(self) -> None:
        self._kernel.on_news(self._inbox.wake)
        now = self._loop.time()
        while now < self._exit_at:
            chores = min(self._rescan_at, self._sweep_at)
            await self._inbox.wait(min(self._router.deadline, chores, self._exit_at, self._systemd.deadline))
            await self._inbox.gather()
            if (now := self._loop.time()) >= chores or self._kernel.has_news:
                await self._tend_kernel()
                now = self._loop.time()
            turn_over, self._turn_over = self._turn_over, None
            for event in self._inbox.take():
                self._router.handle(event, now)
            actions = self._router.poll(now)
            if self._router.ends_paths:
                await self._kernel.end_paths(self._router.labels.prefix)
            if self._router.routes_ipv6:
                await self._kernel.route_ipv6()
            if actions:
                await self._carry_out(actions)
            if self._switches:
                await self._switch_ports()
            if turn_over:
                turn_over.set()
            self._systemd.keep_alive(now)

    async def _tend_kernel(self) -> None:
        now = self._loop.time()
        if now >= self._rescan_at:
            self._rescan_at = now + self._rescan_every
            await self._kernel.rescan()
        elif self._kernel.has_news:
            await self._kernel.catch_up()
        if now >= self._sweep_at:
            self._sweep_at = math.inf
            self._kernel.sweep()

    async def _carry_out(self, actions: Iterable[Action]) -> None:
        """A run of routes is written as one batch, which is in the kernel before any other action takes effect."""
        batching = False
        for action in actions:
            if batching and type(action) not in (SetRoute, Log):
                await self._kernel.flush()
                batching = False
            if type(action) is Send:
                await self._kernel.send(action)
            elif type(action) is SetRoute:
                await self._kernel.set_route(action)
                batching = True
            elif isinstance(action, SetPower):
                self._switches[action.port] = action
            elif isinstance(action, SetNeighbor):
                await self._kernel.set_neighbor(action)
            elif isinstance(action, SetInterface):
                if switch := self._switches.pop(action.port, None):
                    await self._kernel.set_power(switch)
                if self._inbox.observer:
                    self._inbox.observer(action)
                await self._kernel.set_interface(action)
            else:
                self._perform(action)
        if batching:
            await self._kernel.flush()

    async def _switch_ports(self) -> None:
        """A few in each turn, so that hellos and routes do not wait for hundreds. Wake-ups go first."""
        began = self._loop.time()
        for switch in sorted(self._switches.values(), key=lambda switch: not switch.awake):
            if self._loop.time() - began > (_WAKING if switch.awake else _SLEEPING):
                break
            del self._switches[switch.port]
            await self._kernel.set_power(switch)
        if self._switches:
            self._inbox.wake()

    def _perform(self, action: Action) -> None:
        match action:
            case Measure():
                if measured := self._kernel.meters.measure():
                    self._inbox.put(measured)
            case Log():
                self._log(action)
            case Meter():
                self._kernel.meters.meter(action.destinations)
            case Probe(capacities) if self._timers.probe:
                self._kernel.probes.prepare(capacities)
                self._prober.follow(capacities, self._loop.time())
                self._schedule_probes()
            case SetCost() | ReadOspf() if self.ospf:
                self.ospf(action)
            case Compute():
                threading.Thread(target=self._compute, args=(action,), name="compute", daemon=True).start()
            case Exit():
                self._exit_at = 0.0

    def _probe(self) -> None:
        """On a timer of its own, which costs far less than a turn of the router."""
        for event in self._prober.step(self._loop.time()):
            self._inbox.put(event)
        self._schedule_probes()

    def _schedule_probes(self) -> None:
        if self._probe_timer:
            self._probe_timer.cancel()
        if self._prober.deadline < math.inf:
            self._probe_timer = self._loop.call_at(self._prober.deadline, self._probe)

    def _compute(self, action: Compute) -> None:
        try:
            answer = Computed(action.ticket, action.job(Budget(action.seconds, _solver_time)))
        except Exception as error:
            answer = Computed(action.ticket, error=error)
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._inbox.put, answer)


def _solver_time() -> float:
    """A wait for a processor counts for little, so that a busy machine gets a later plan and not a worse one."""
    return (1 - _WAITING_COUNTS) * time.thread_time() + _WAITING_COUNTS * time.monotonic()
