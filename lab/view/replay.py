"""A finished run, from its folder."""

import asyncio
from bisect import bisect_right
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from lab.backend import Snapshot
from lab.dataplane.wiring import Wiring
from lab.errors import BadInput
from lab.experiment.history import History as RouteHistory
from lab.logs.files import Record, by_time
from lab.logs.final_state import read_final_state
from lab.logs.story import read_story
from lab.model.result_reader import read_result
from lab.report.pages import abridged, log_lines, rounded_load, without_upkeep
from lab.safety.agreement import believed_route
from lab.view.film import moments_of
from lab.view.news import Film, History, Log, News, Scene, Verdict
from lab.view.orders import Order
from lab.view.subject import End, Sight, end_after
from routerd.model.actions import Route
from routerd.model.events import PortStatus


class FinishedRun:
    """A `Subject`."""

    is_live = False

    def __init__(self, folder: Path) -> None:
        self.where = str(folder) if "/" in str(folder) else f"./{folder}"
        self._folder = folder
        self._turn = asyncio.Lock()
        self._result = result = read_result(folder)
        self._wiring = Wiring(result.network.as_network())
        self._scene = Scene.of(result.network.name or folder.resolve().name, self._wiring.network)
        self._moments = moments_of(result)
        records = read_story(folder)
        self._lines = log_lines(abridged(without_upkeep(records)), result.origin)
        self._link_records: defaultdict[str, list[Record]] = defaultdict(list)
        for record in records:
            if record["event"].startswith("link."):
                self._link_records[record["router"]].append(record)

    async def news(self) -> AsyncIterator[News]:
        result = self._result
        yield self._scene
        yield History([moment.reading for moment in self._moments], counts_packets=result.packets is not None)
        yield Film(self._moments, [rounded_load(interval.load) for interval in result.intervals])
        yield Verdict([*map(str, result.violations), *result.crashes], result.notices)
        yield Log(self._lines)
        await asyncio.Event().wait()  # There is no more news, but the page should see when the server goes.

    async def sight(self, time: float) -> Sight:
        async with self._turn:
            return await asyncio.to_thread(self._sight, time)  # A large run's routes take seconds to rebuild.

    def _sight(self, time: float) -> Sight:
        time = min(max(time, 0.0), self._moments[-1].time)
        moment = self._moments[bisect_right(self._moments, time, key=lambda moment: moment.time) - 1]
        intervals = self._result.intervals
        load = intervals[moment.interval].load if intervals else [(0.0, 0.0)] * len(self._wiring.links)
        if history := self._history:
            caveat = f"lines are missing from the log of {history.incomplete[0]}" if history.incomplete else ""
            return Sight(time, history.wiring, history.at(min(time, history.duration)), moment, load, caveat)
        caveat = "as the run ended; the logs of this run do not give them for other times"
        return Sight(time, self._wiring, self._last_state, moment, load, caveat)

    async def ends(self, router: int, time: float) -> Mapping[str, End]:
        records = self._link_records[self._wiring.network.names[router]]
        ends: dict[str, End] = {}
        for record in records[: bisect_right(records, self._result.origin + time + 1e-3, key=by_time)]:
            if end := end_after(record):
                ends[str(record.get("interface"))] = end
        return ends

    async def scheme(self, router: int) -> Mapping[str, Any]:
        return read_final_state(self._folder, self._wiring.network.names[router], "scheme")

    async def obey(self, order: Order) -> str:
        raise BadInput("a finished run cannot be changed")

    @cached_property
    def _history(self) -> RouteHistory | None:
        with suppress(BadInput):
            return RouteHistory.of(self._folder)
        return None

    @cached_property
    def _last_state(self) -> Snapshot:
        """From what the daemons said of their routes."""
        wiring = self._wiring
        routes: list[dict[str, Route]] = [{} for _ in wiring.arcs]
        ingress: list[dict[str, Route]] = [{} for _ in wiring.arcs]
        for router, name in enumerate(wiring.network.names):
            with suppress(BadInput):
                for row in read_final_state(self._folder, name, "routes")["routes"]:
                    table = ingress if row["table"] == "ingress" else routes
                    table[router][row["prefix"]] = believed_route(row)
        ports = [[PortStatus.UP] * len(arcs) for arcs in wiring.arcs]
        running, exits = [True] * wiring.size, wiring.network.exits
        return Snapshot(0.0, routes, ingress, ports, ["intact"] * len(wiring.links), running, exits=exits)
