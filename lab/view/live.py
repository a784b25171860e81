"""A lab that is up. One task follows it, however many pages are open."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from lab.backend import Counters, Snapshot
from lab.dataplane.wiring import Wiring
from lab.emulator import Emulator, find_lab
from lab.emulator.client.status import link_state
from lab.errors import BadInput, LabFailure
from lab.experiment.by_hand import perform
from lab.experiment.settings import read_settings
from lab.judge.client import read_verdict, result_so_far
from lab.logs.files import LogReader
from lab.logs.lines import UPKEEP
from lab.model.deployment import Deployment, port_name
from lab.model.exposure import exposed_links
from lab.model.graph import spf_load, topology_of
from lab.report.pages import LogLine, log_lines, rounded_load
from lab.text import printable
from lab.view.film import moments_of
from lab.view.news import Ended, History, Log, Moment, News, Reading, Scale, Scene, Verdict
from lab.view.orders import Order, command_of, scale_command, step_of
from lab.view.subject import End, Sight, end_after

_LOOK = 0.15
"""The least seconds between looks at the lab. In a large lab, looking takes a quarter of the time."""
_MEASURE = 1.0
"""Seconds over which a load is the mean."""
_PATIENCE = 2.0
"""For a daemon's answer. One that hangs must not hang the page."""
_MOST_LINES, _MOST_READINGS = 20_000, 4000
_BACKLOG = 200
"""Messages. A page that falls this far behind is dropped, and connects afresh."""


class RunningLab:
    """A `Subject`. `start` it, and then keep `follow` running."""

    is_live = True

    def __init__(self, emulator: Emulator) -> None:
        self.where = emulator.lab
        self._emulator = emulator
        self._power = read_settings(emulator.lab).power
        self._origin = find_lab(emulator.lab).started
        self._reader = LogReader(emulator.logs)
        self._lines: deque[LogLine] = deque(maxlen=_MOST_LINES)
        self._readings: list[Reading] = []
        self._said: dict[tuple[str, str], str] = {}
        """The state in which each router's log last had each of its interfaces."""
        self._latest: dict[type[News], News] = {}
        self._pages: set[asyncio.Queue[News]] = set()
        self._deployment: Deployment | None = None

    async def start(self) -> None:
        if result := await result_so_far(self._emulator):
            self._origin = result.origin
            self._readings = [moment.reading for moment in moments_of(result)]
        self._counters = await self._emulator.counters()
        await self._emulator.sleep(_LOOK)
        await self._measure()
        await self._look(is_measured=True)

    async def follow(self) -> None:
        """Until the lab ends."""
        with suppress(LabFailure):
            while True:
                began = time.monotonic()
                if is_due := self._emulator.now > self._counters.time + _MEASURE:
                    await self._measure()
                await self._look(is_due)
                await self._emulator.sleep(min(max(_LOOK, 3 * (time.monotonic() - began)), _MEASURE))
        self._tell(Ended())

    async def news(self) -> AsyncIterator[News]:
        latest = dict(self._latest)
        backlog = [latest.pop(Scene), History(self._readings[:-1], counts_packets=True), Log(list(self._lines))]
        queue: asyncio.Queue[News] = asyncio.Queue(_BACKLOG)
        self._pages.add(queue)
        try:
            for news in [*backlog, *latest.values()]:
                yield news
            while queue in self._pages:
                yield await queue.get()
        finally:
            self._pages.discard(queue)

    async def sight(self, time: float) -> Sight:
        return self._sight

    async def ends(self, router: int, time: float) -> Mapping[str, End]:
        with suppress(LabFailure):
            links = (await self._ask(router, "power"))["links"]
            return {link["interface"]: End(link["state"], link["reason"]) for link in links}
        return {}

    async def scheme(self, router: int) -> Mapping[str, Any]:
        return await self._ask(router, "scheme")

    async def obey(self, order: Order) -> str:
        step = step_of(order, self._emulator.deployment.network)
        outcome = await perform(self._emulator, step)
        if not outcome.was_needed:
            raise BadInput(outcome.lines[0])
        return command_of(step, self.where)

    async def _ask(self, router: int, topic: str) -> dict[str, Any]:
        try:
            async with asyncio.timeout(_PATIENCE):
                return await self._emulator.show(router, topic)
        except TimeoutError:
            raise LabFailure("its daemon does not answer") from None

    async def _measure(self) -> None:
        before, self._counters = self._counters, await self._emulator.counters()
        self._load = self._counters.carried_since(before) / (self._counters.time - before.time)
        self._offered = await self._emulator.offered()
        verdict = await read_verdict(self._emulator)
        notices = list(dict.fromkeys([*self._emulator.notices, *verdict.notices]))
        self._tell(Verdict(verdict.problems, notices))
        self._tell(Scale(await self._emulator.traffic_factor()))

    async def _look(self, is_measured: bool) -> None:
        records = self._reader.read(lambda line: line.event not in UPKEEP)
        state = await self._emulator.snapshot()
        if is_new := self._emulator.deployment is not self._deployment:
            await self._set_scene(self._emulator.deployment)
        for record in records:
            if end := end_after(record):
                self._said[record["router"], str(record.get("interface"))] = end.state
        if lines := log_lines(records[-_MOST_LINES:], self._origin):
            self._lines.extend(lines)
            self._broadcast(Log(lines))
        moment = self._moment(state, self._counters)
        self._sight = Sight(moment.time, self._wiring, state, moment, moment.load)
        if is_new or is_measured or _states(moment) != _states(self._latest[Moment]):
            self._remember(moment.reading)
            self._tell(moment)

    async def _set_scene(self, deployment: Deployment) -> None:
        earlier = self._latest.get(Scene)
        assert earlier is None or isinstance(earlier, Scene)
        details = self.where, deployment.network, earlier, scale_command(self.where)
        self._tell(await asyncio.to_thread(Scene.of, *details))  # a large network is slow to lay out
        self._deployment = deployment
        self._wiring = Wiring(deployment.network, deployment.ipv6)
        self._topology = topology_of(deployment.network)

    def _moment(self, state: Snapshot, counters: Counters) -> Moment:
        wiring, network = self._wiring, self._wiring.network
        links: dict[str, list[int]] = {each: [] for each in ("awake", "asleep", "failed", "draining", "waking")}
        for link in sorted(network.present.links):
            ends = wiring.ends[2 * link : 2 * link + 2]
            said = {self._said.get((network.names[at], port_name(port))) for at, port in ends if state.running[at]}
            links[link_state(wiring, state, link, said)].append(link)
        load = np.zeros((len(wiring.links), 2))
        load[: len(self._load)] = self._load[: len(load)]
        exposed = exposed_links(self._topology, links["asleep"], set(wiring.links).difference(wiring.working(state)))
        now = round(state.time - self._origin, 3)
        reading = Reading(
            time=now,
            saved=self._spf_watts(load) - self._power.draw(network, links["asleep"], load).cards,
            peak=float(np.max(load.ravel() / wiring.capacity, initial=0.0)),
            exposure=len(exposed),
            lost=max(counters.packets.sent - counters.packets.received, 0) if counters.packets else 0,
        )
        return Moment(
            time=now,
            scheme=printable(self._emulator.deployment.scheme),
            reading=reading,
            asleep=links["asleep"],
            failed=links["failed"],
            draining=links["draining"],
            waking=links["waking"],
            exits_down=sorted(set(network.exits).difference(state.exits)),
            exposed=exposed,
            absent=sorted(network.removed.links),
            stopped=[router for router in sorted(network.present.routers) if not state.running[router]],
            absent_routers=sorted(network.removed.routers),
            load=rounded_load(load.tolist()),
        )

    def _spf_watts(self, load: Any) -> float:
        assert self._deployment
        network = self._wiring.network
        if self._power.follows_load:
            load = spf_load(self._topology, self._deployment.fit(self._offered), network.removed.links)
        return self._power.draw(network, (), np.minimum(load.ravel(), self._wiring.capacity)).cards

    def _remember(self, reading: Reading) -> None:
        """The older half is thinned out when there are too many. Of two readings, that of the higher load stays."""
        self._readings.append(reading)
        if len(self._readings) > _MOST_READINGS:
            old, recent = self._readings[: _MOST_READINGS // 2], self._readings[_MOST_READINGS // 2 :]
            pairs = zip(old[::2], old[1::2], strict=True)
            self._readings = [*(max(pair, key=lambda each: each.peak) for pair in pairs), *recent]

    def _tell(self, news: News) -> None:
        """Of what holds until the next news of its kind."""
        if self._latest.get(type(news)) != news:
            self._latest[type(news)] = news
            self._broadcast(news)

    def _broadcast(self, news: News) -> None:
        for queue in list(self._pages):
            try:
                queue.put_nowait(news)
            except asyncio.QueueFull:
                self._pages.remove(queue)


def _states(moment: Any) -> object:
    return moment.asleep, moment.failed, moment.draining, moment.waking, moment.stopped, moment.exits_down
