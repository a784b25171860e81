"""Judges a scenario's expectations, from outside the routers, at every change of state while each is open."""

from collections.abc import Iterator
from dataclasses import dataclass

from lab.dataplane.trace import trace_paths
from lab.dataplane.wiring import Wiring
from lab.logs.lab_log import LabLog
from lab.model.result import Expectation
from lab.model.scenario import LINK_STATES, Expect, LinksIn, describe
from lab.safety.changes import Changes
from lab.safety.monitor import Monitor

_MOST_NAMED = 8


@dataclass
class _Open:
    expect: Expect
    since: float
    got: str = ""


class Expectations:
    def __init__(self, log: LabLog, wiring: Wiring, monitor: Monitor, origin: float) -> None:
        self.outcomes: list[Expectation] = []
        self._log, self._wiring, self._monitor, self._origin = log, wiring, monitor, origin
        self._open: list[_Open] = []
        monitor.listeners.append(self._observe)

    def begin(self, expect: Expect, time: float) -> None:
        self._open.append(opened := _Open(expect, time))
        self._judge(opened, time)
        if not expect.within and opened in self._open:
            self._close(opened, None)

    def expire(self, time: float) -> None:
        for opened in [each for each in self._open if time > each.since + each.expect.within]:
            self._close(opened, None)

    def _observe(self, time: float, _: Changes) -> None:
        self.expire(time)
        for opened in list(self._open):
            self._judge(opened, time)

    def _judge(self, opened: _Open, time: float) -> None:
        opened.got = "; ".join(self._differences(opened.expect))
        if not opened.got:
            self._close(opened, max(time, opened.since))

    def _close(self, opened: _Open, met_at: float | None) -> None:
        self._open.remove(opened)
        expect = opened.expect
        expected = describe(expect).removeprefix("expect ")
        outcome = Expectation(opened.since, expect.within, expected, met_at is not None, met_at, opened.got or expected)
        self.outcomes.append(outcome)
        if met_at is None:
            self._log.write(self._origin + opened.since + expect.within, "error", "lab.missed", reason=str(outcome))
        else:
            self._log.write(self._origin + met_at, "info", "lab.met", reason=expected)

    def _differences(self, expect: Expect) -> Iterator[str]:
        if expect.delivers not in (None, delivers := self._monitor.paths.delivers):
            yield f"delivers: {str(delivers).lower()}"
        for state in LINK_STATES:
            if (wanted := getattr(expect, state)) is not None:
                yield from self._links_differ(state, wanted)
        if expect.paths:
            yield from self._paths_differ(expect.paths)

    def _links_differ(self, state: str, wanted: LinksIn) -> Iterator[str]:
        wiring, network = self._wiring, self._wiring.network
        states = [wiring.link_state(self._monitor.state, link) for link in wiring.links]
        if isinstance(wanted, int):
            names = [network.link_name(link) for link in wiring.links if states[link] == state]
            if len(names) != wanted:
                yield f"{state}: {len(names)}" + (f" ({', '.join(names)})" if 0 < len(names) <= _MOST_NAMED else "")
            return
        for link in (link for ends in wanted for link in network.links_between(*ends)):
            if states[link] != state:
                yield f"{network.link_name(link)} {states[link]}"

    def _paths_differ(self, wanted: tuple[tuple[str, ...], ...]) -> Iterator[str]:
        source, target = (self._wiring.network.router_id(wanted[0][end]) for end in (0, -1))
        trails = trace_paths(self._wiring, self._monitor.state, source, target)
        taken = list(dict.fromkeys((trail.routers, trail.outcome) for trail in trails))
        if set(taken) != {(path, "delivered") for path in wanted}:
            spelled = [" → ".join(path) + ("" if end == "delivered" else f" ({end})") for path, end in taken]
            yield f"path: {' and '.join(spelled[:_MOST_NAMED])}"
