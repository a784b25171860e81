"""Carries out `SetCost` and `ReadOspf`, in order and beside the router's own turns, which never wait for ospfd."""

import asyncio
import math
from collections.abc import Callable
from pathlib import Path

from routerd.frr.answers import CostLine
from routerd.frr.costs import Costs, Unrecorded
from routerd.frr.reader import OspfReader
from routerd.frr.vty import FrrError, Vty
from routerd.linux.kernel import Kernel
from routerd.linux.nexthops import ZebraGroups
from routerd.model.actions import ReadOspf, SetCost
from routerd.model.config import RouterConfig
from routerd.model.events import Event, OspfLost, OspfRead
from routerd.model.ospf import OspfInterface

_ETHERNET_HEADER = 14
_DISK_RETRY = 600.0
"""Seconds for which no link here sleeps, after a cost could not be recorded."""


class Agent:
    def __init__(
        self, config: Callable[[], RouterConfig], vty: Vty, costs: Costs, kernel: Kernel, emit: Callable[[Event], None]
    ) -> None:
        self._config, self._vty, self._costs, self._kernel, self._emit = config, vty, costs, kernel, emit
        self._reader, self._groups = OspfReader(vty, kernel.interfaces), ZebraGroups()
        self._queue: asyncio.Queue[SetCost | ReadOspf] = asyncio.Queue()
        self._orders = 0
        self._is_lost = False
        self._obstacle, self._obstructed_until = "", -math.inf
        self._received: dict[str, int] = {}
        self._received_at = -math.inf

    def submit(self, action: SetCost | ReadOspf) -> None:
        self._queue.put_nowait(action)

    async def run(self) -> None:
        while True:
            action = await self._queue.get()
            try:
                if isinstance(action, SetCost):
                    self._orders += 1
                    await self._set_cost(action)
                else:
                    self._emit(await self._read())
                    self._is_lost = False
            except Unrecorded as error:
                self._obstacle, self._obstructed_until = str(error), asyncio.get_running_loop().time() + _DISK_RETRY
            except FrrError as error:
                self._lose(str(error))
            except (KeyError, ValueError, TypeError, AttributeError) as error:
                self._lose(f"ospfd answers in a form that routerd does not know ({error!r})")

    def _lose(self, reason: str) -> None:
        """The next reading that succeeds puts every cost back."""
        self._is_lost = True
        self._costs.raised.clear()
        self._emit(OspfLost(reason))

    async def _set_cost(self, action: SetCost) -> None:
        if self._is_lost or (line := self._reader.line_of(action.interface)) is None:
            return
        if action.cost is None:
            await self._costs.read()  # the operator may have taken the line over
            await self._costs.restore(line)
            return
        theirs, interfaces = await self._read_interfaces()
        if interface := interfaces.get(action.interface):
            await self._costs.set(line, action.cost, interface.cost, theirs)

    async def _read_interfaces(self) -> tuple[dict[CostLine, int], dict[str, OspfInterface]]:
        names, costs = self._kernel.port_names, self._costs
        for line in costs.raised.keys() - set(map(self._reader.line_of, names)):
            del costs.raised[line]  # a reload has taken the interface out, or it has another address
        theirs = await costs.read()
        return theirs, await self._reader.interfaces(names, theirs, costs.raised)

    async def _read(self) -> OspfRead:
        config, reader = self._config(), self._reader
        _, interfaces = await self._read_interfaces()
        if asyncio.get_running_loop().time() < self._obstructed_until:
            interfaces = {name: each._replace(obstacle=self._obstacle) for name, each in interfaces.items()}
        lsdb = await reader.lsdb(config.id)
        routes = reader.routes()
        if reader.routes_have_changed and not config.observe:
            self._groups.mend({each["ifIndex"] for each in reader.shown.values() if each.get("nbrAdjacentCount")})
        return OspfRead(lsdb, interfaces, routes, self._orders, self._measure(config.timers.sample))

    def _measure(self, sample: float) -> dict[str, float] | None:
        """Mbit/s received on each port, once in each sample interval or so."""
        now = asyncio.get_running_loop().time()
        if (seconds := now - self._received_at) < sample / 2:
            return None
        before, self._received, self._received_at = self._received, _received_bytes(), now
        rate = self._kernel.meters.rate_scale * 8e-6 / seconds
        names = self._kernel.interfaces.kernel_names(self._kernel.port_names)
        counted = {name: own for name, own in names.items() if own in before and own in self._received}
        return {name: max(self._received[own] - before[own], 0) * rate for name, own in counted.items()}


def _received_bytes() -> dict[str, int]:
    """IP bytes, by interface. All of a large router's are read sooner here than one is through pyroute2."""
    rows = Path("/proc/thread-self/net/dev").read_text(errors="surrogateescape").splitlines()[2:]
    counters = {name.strip(): counts.split() for name, _, counts in (row.partition(":") for row in rows)}
    return {name: int(counts[0]) - _ETHERNET_HEADER * int(counts[1]) for name, counts in counters.items()}
