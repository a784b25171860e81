"""Chaos with `--igp frr`: routerd and ospfd are killed at each step of a drain, and of the way back."""

from collections.abc import Callable, Generator, Sequence

from lab.campaigns.chaos.fault_plans import LIGHT, FaultPlan, Plot
from lab.logs.files import LogReader, Record
from lab.model.scenario import RouterAction, Step
from routerd.model.ospf import DRAINED

_GLANCE = 0.01

_DRAINING: tuple[Callable[[Record], bool], ...] = (
    lambda line: line["event"] == "link.draining",
    lambda line: line["event"] == "cost.changed" and line["new"] > line["old"],
    lambda line: line["event"] == "cost.changed" and line["new"] == DRAINED,
    lambda line: line["event"] == "link.drained",
    lambda line: line["event"] == "link.asleep",
    lambda line: line["event"] == "cost.restored",
)
_WAKING: tuple[Callable[[Record], bool], ...] = (
    lambda line: line["event"] == "link.waking",
    lambda line: line["event"] == "link.awake",
    lambda line: line["event"] in ("cost.changed", "cost.restored") and line["new"] < line["old"],
)
_STEPS = _DRAINING + _WAKING
_BLOWS: tuple[tuple[RouterAction, ...], ...] = (("kill",), ("restart_ospfd",), ("kill", "restart_ospfd"))


class FrrFaultPlan(FaultPlan):
    """Any 27 seeds in a row begin with every blow at every step. Other faults follow."""

    def _story(self) -> Plot:
        blow, step = divmod(self._seed, len(_STEPS))
        others: Sequence[Callable[[], Plot]] = (
            self._link_fault,
            self._fault_while_asleep,
            self._coordinator_in_change,
            self._power_loss,
            self._overload,
            self._operator,
            self._pause,
            self._lost_exit,
            self._reloads,
        )
        while True:
            yield from self._strike(_STEPS[step], _BLOWS[blow % len(_BLOWS)])
            yield from self._await_recovery()
            if self._working() and self._injector.now < self._duration - self._recovery:
                yield from self._chance.choice(others)()
                yield from self._await_recovery()
            while self._injector.now >= self._duration - self._recovery:
                yield from self._swings()
            blow, step = self._chance.randrange(len(_BLOWS)), self._chance.randrange(len(_STEPS))

    def _strike(self, is_step: Callable[[Record], bool], blows: tuple[RouterAction, ...]) -> Plot:
        """A router that stops makes every link wake, and sleep again once it is back."""
        logs = self._injector.backend.deployment.logs
        assert logs, "a real lab's chaos keeps them"
        reader, stopping = LogReader(logs), self._chance.choice(self._running())
        yield self._load(LIGHT)
        if is_step in _WAKING:
            yield from self._await(lambda: bool(self._asleep()), self._recovery)
        elif self._asleep():
            yield self._signal(stopping, "stop")
            yield self._signal(stopping, "start")
        reader.scan()
        if is_step in _WAKING:
            yield self._signal(stopping, "stop")
        router = yield from self._await_line(reader, is_step)
        victim = self._chance.choice(self._running()) if router is None else router
        for blow in blows:
            yield self._signal(victim, blow)
        yield self._chance.choice((0.0, 1.0, 0.5 * self._recovery))
        for each in sorted(self._injector.checks.halted):
            yield self._signal(each, "start")

    def _weight_near(self, weight: float) -> float:
        return float(min(max(round(weight), 1), DRAINED - 1))

    def _await_line(
        self, reader: LogReader, is_step: Callable[[Record], bool]
    ) -> Generator[Step | float, None, int | None]:
        """Returns the router that has logged it."""
        until = self._injector.now + self._recovery
        while self._injector.now < until:
            for line in filter(is_step, reader.read(lambda head: head.event.startswith(("link.", "cost.")))):
                return self._injector.wiring.network.router_id(line["router"])
            yield _GLANCE
        return None
