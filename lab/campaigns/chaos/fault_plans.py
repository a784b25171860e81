"""Decides a chaos run's events as it goes, so that it can strike a link while it sleeps or in mid-handshake.

It only looks on between events. So the events that it records, played back by the clock, give the same run.
"""

import random
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

from lab.experiment.fault_injector import FaultInjector
from lab.model.scenario import (
    CardEvent,
    ClockStep,
    ControlLoss,
    ExitEvent,
    GroupEvent,
    LinkAction,
    LinkEvent,
    Reweight,
    RouterAction,
    RouterEvent,
    Scale,
    Step,
)
from routerd.model.events import PortStatus
from routerd.model.limits import MAX_WEIGHT, MIN_WEIGHT

Plot: TypeAlias = Generator[Step | float, None, None]
"""Steps to take at once, and seconds to wait."""

CONTROL_LOSS = 0.2
PEAK_UTILIZATION = 1.5
LIGHT, _MEDIUM, _HEAVY, _OVERLOAD = (0.01, 0.15), (0.15, 0.6), (0.6, 0.9), (0.9, PEAK_UTILIZATION)
"""Ranges of the peak utilization that plain shortest paths would give."""
_MENDS: dict[RouterAction, RouterAction] = {"power_off": "power_on", "pause": "resume"}
_GLANCE = 0.005
_LOSS_SHARES = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9)
_CLOCK_STEPS = (60.0, 3600.0, 3e7)


class FaultPlan:
    """A `Script`. Spells of load swings, in which S1 to S3 are judged, alternate with faults."""

    def __init__(self, seed: int, duration: float, utilization: float) -> None:
        """`utilization` is the peak of the unscaled traffic."""
        self.steps: list[Step] = []
        self.next_time = 0.0
        self._seed = seed
        self._chance = random.Random(f"fault_plan {seed}")
        self._duration = duration
        self._utilization = utilization
        self._injector: FaultInjector
        self._plot = self._story()

    async def play(self, injector: FaultInjector) -> None:
        self._injector = injector
        move = next(self._plot)
        if isinstance(move, float):
            self.next_time = round(injector.now + move, 3)
        else:
            self.steps.append(replace(move, at=round(injector.now, 3)))
            await injector.apply(move)

    @property
    def _recovery(self) -> float:
        return self._injector.backend.deployment.timers.recovery

    def _story(self) -> Plot:
        episodes: Sequence[Callable[[], Plot]] = (
            self._link_fault,
            self._fault_while_asleep,
            self._fault_in_handshake,
            self._kill,
            self._partition,
            self._flap,
            self._coordinator_in_change,
            self._overload,
            self._stop,
            self._double_fault,
            self._operator,
            self._power_loss,
            self._lossy_link,
            self._shared_risk,
            self._one_way,
            self._reloads,
            self._pause,
            self._stepped_clock,
            self._slow_port,
            self._lost_exit,
            self._lost_card,
            self._lost_member,
        )
        # A run of consecutive seeds is sure to meet every kind.
        episode = episodes[self._seed % len(episodes)]
        yield from self._swings()
        while self._injector.now < self._duration - self._recovery:
            if self._working():
                yield from episode()
            yield from self._await_recovery()
            yield from self._swings()
            episode = self._chance.choice(episodes)
        while True:
            yield from self._swings()

    def _swings(self) -> Plot:
        chance = self._chance
        until = self._injector.now + self._recovery * chance.uniform(0.6, 1.1)
        yield ControlLoss(0, CONTROL_LOSS if chance.random() < 0.4 else 0.0)
        while self._injector.now < until:
            yield self._load(chance.choice((LIGHT, LIGHT, LIGHT, _MEDIUM, _HEAVY, _OVERLOAD)))
            yield chance.uniform(0.1, 0.5 * self._recovery)

    def _link_fault(self) -> Plot:
        yield from self._suffer([self._break(self._chance.choice(self._awake() or self._working()))])

    def _operator(self) -> Plot:
        yield from self._suffer([self._on(self._chance.choice(self._working()), "down")])

    def _one_way(self) -> Plot:
        yield from self._suffer([self._on(self._chance.choice(self._awake() or self._working()), "one_way")])

    def _lossy_link(self) -> Plot:
        """Plans must change across it, and by chance a repair too. It is always mended, or no window might close."""
        chance = self._chance
        lossy = self._on(chance.choice(self._awake() or self._working()), "lossy")
        faults: list[Step] = [replace(lossy, share=chance.choice(_LOSS_SHARES))]
        yield faults[0]
        yield from self._swings()
        if chance.random() < 0.5:
            faults.append(self._break(chance.choice(self._working())))
            yield faults[-1]
        yield from self._mend(faults, lasting=0.0)

    def _shared_risk(self) -> Plot:
        """A group of the network's own, or else two links that leave one router."""
        chance, network = self._chance, self._injector.wiring.network
        yield from self._await_sleep()
        if network.groups:
            yield from self._suffer([GroupEvent(0, "cut_group", chance.choice(list(network.groups)))])
        else:
            links = self._leaving({chance.choice(network.links[chance.choice(self._working())].ends)})
            yield from self._suffer([self._on(link, "cut") for link in chance.sample(links, min(len(links), 2))])

    def _lost_exit(self) -> Plot:
        """While links sleep or change: its uplink or the whole router, and now and then a second exit too."""
        chance, network = self._chance, self._injector.wiring.network
        yield from chance.choice((self._await_sleep, self._await_change))()
        if not (exits := self._injector.wiring.open_exits(self._injector.state)):
            yield from self._power_loss()
            return
        first, *others = chance.sample(exits, len(exits))
        uplink = ExitEvent(0, "exit_down", network.names[first])
        faults: list[Step] = [chance.choice((uplink, uplink, self._signal(first, "power_off")))]
        yield faults[0]
        if others and chance.random() < 0.3:
            yield chance.choice((0.0, 0.003, 0.03, 2.0))
            faults.append(ExitEvent(0, "exit_down", network.names[others[0]]))
            yield faults[-1]
        yield from self._mend(faults)

    def _lost_card(self) -> Plot:
        chance, network = self._chance, self._injector.wiring.network
        yield from chance.choice((self._await_sleep, self._await_change))()
        links = [network.links[link] for link in self._awake()]
        ports = [port for link in links for port in zip(link.ends, link.cards, strict=True)]
        if cards := [(network.names[router], card) for router, card in ports if card]:
            yield from self._suffer([CardEvent(0, "cut_card", *chance.choice(cards))])
        else:
            yield from self._shared_risk()

    def _lost_member(self) -> Plot:
        """One or two of a bundle's members, while others sleep."""
        chance, network = self._chance, self._injector.wiring.network
        yield from self._await_sleep()
        if members := [link for link in self._awake() if network.links[link].bundle]:
            awake = [link for link in network.siblings(chance.choice(members)) if link in members]
            yield from self._suffer([self._break(link) for link in awake[: chance.randint(1, 2)]])
        else:
            yield from self._link_fault()

    def _power_loss(self) -> Plot:
        """While links sleep or change, and now and then of the coordinator."""
        yield from self._chance.choice((self._await_sleep, self._await_change))()
        running = self._running()
        yield from self._suffer([self._signal(self._chance.choice([running[0], *running]), "power_off")])

    def _reloads(self) -> Plot:
        """Weights change while links sleep or change. They open no window, so every state is judged."""
        chance = self._chance
        yield from chance.choice((self._await_sleep, self._await_change))()
        for _ in range(chance.randint(1, 3)):
            link = chance.choice(self._working())
            weight = self._injector.wiring.network.links[link].weight[0] * chance.choice((0.1, 0.5, 2, 10))
            named = self._on(link, "cut")
            yield Reweight(0, named.ends, self._weight_near(weight), named.which)
            yield chance.choice((0.0, 0.01, 0.2, 2.0))

    def _pause(self) -> Plot:
        """For less or more than the dead interval, and now and then of the coordinator."""
        yield from self._chance.choice((self._await_sleep, self._await_change))()
        running = self._running()
        pause = self._signal(self._chance.choice([running[0], *running]), "pause")
        yield pause
        dead = self._injector.backend.deployment.timers.dead
        yield self._chance.choice((dead * self._chance.uniform(0.1, 1.5), dead / 2, 1.5 * self._recovery))
        yield _undo(pause)

    def _stepped_clock(self) -> Plot:
        """A daemon restarts with its clock set forward, and again with most of that taken back."""
        chance, running = self._chance, self._running()
        end = self._signal(chance.choice([running[0], *running]), "kill")
        forward = chance.choice(_CLOCK_STEPS)
        for seconds in (forward, -0.9 * forward):
            yield from self._await_sleep()
            yield ClockStep(0, end.router, seconds)
            yield from self._suffer([chance.choice((end, end, replace(end, action="power_off")))], lasting=0.0)
            yield chance.uniform(0.1, 0.5 * self._recovery)

    def _slow_port(self) -> Plot:
        """A sleeping link comes back late or never, when an overload or a second fault makes it wanted."""
        if self._injector.backend.name != "sim":  # The nearest that a real lab has.
            yield from self._fault_while_asleep()
            return
        chance, timers = self._chance, self._injector.backend.deployment.timers
        yield from self._await_sleep()
        link = chance.choice(self._asleep() or self._working())
        takes = round(timers.wake + timers.dead * chance.uniform(0.05, 2), 3)
        faults = [chance.choice((self._on(link, "never_wake"), replace(self._on(link, "slow_wake"), takes=takes)))]
        yield faults[0]
        yield self._recovery * chance.choice((0.1, 1.01))
        if self._awake() and chance.random() < 0.4:
            faults.append(self._break(chance.choice(self._awake())))
            yield faults[-1]
        else:
            yield self._load(_OVERLOAD)
        yield from self._swings()
        yield from self._mend(faults, lasting=0.5)

    def _fault_while_asleep(self) -> Plot:
        """Then something makes the link wanted, and it turns out to be broken."""
        yield from self._await_sleep()
        faults: list[Step] = [self._break(self._chance.choice(self._asleep() or self._working()))]
        yield faults[0]
        yield self._chance.uniform(0, 1.2 * self._recovery)
        if self._awake() and self._chance.random() < 0.7:
            faults.append(self._break(self._chance.choice(self._awake())))
            yield faults[-1]
        else:
            yield self._load(_OVERLOAD)
        yield from self._mend(faults)

    def _fault_in_handshake(self) -> Plot:
        changing = yield from self._await_change()
        link = self._chance.choice(changing or self._working())
        end = self._chance.choice(self._injector.wiring.network.links[link].ends)
        other = self._break(self._chance.choice(self._working()))
        yield from self._suffer([self._chance.choice((self._break(link), self._signal(end, "kill"), other))])

    def _coordinator_in_change(self) -> Plot:
        yield from self._await_change()
        yield from self._suffer([self._signal(self._running()[0], "kill")])

    def _kill(self) -> Plot:
        """By choice a router with a sleeping interface, which its next daemon must find."""
        yield from self._await_sleep()
        links = self._injector.wiring.network.links
        routers = [router for link in self._asleep() for router in links[link].ends] or self._running()
        yield from self._suffer([self._signal(self._chance.choice(routers), "kill")])

    def _stop(self) -> Plot:
        router = self._chance.choice(self._running())
        yield self._signal(router, "stop")
        yield from self._await(lambda: not self._injector.state.running[router], self._recovery)
        yield from self._mend([self._signal(router, "stop")])

    def _partition(self) -> Plot:
        chance, links = self._chance, self._injector.wiring.network.links
        side = {links[chance.choice(self._working())].ends[0]}
        for _ in range(chance.randrange(len(self._running()) // 2)):
            side.update(links[chance.choice(self._leaving(side) or self._working())].ends)
        action: LinkAction = chance.choice(("cut", "cut", "mute"))
        yield from self._suffer([self._on(link, action) for link in self._leaving(side)], lasting=0.0)

    def _flap(self) -> Plot:
        fault, longest = self._break(self._chance.choice(self._working())), self._chance.choice((0.01, 0.2, 1.0))
        for _ in range(self._chance.randint(2, 5)):
            for step in (fault, _undo(fault)):
                yield step
                yield self._chance.uniform(0.001, longest)

    def _double_fault(self) -> Plot:
        """The second strikes while the network is busy with the first."""
        first = self._break(self._chance.choice(self._awake() or self._working()))
        second: Step = self._break(self._chance.choice(self._working()))
        if self._chance.random() < 0.4:
            second = self._signal(self._chance.choice(self._running()), "kill")
        yield first
        yield self._chance.choice((0.0, 0.003, 0.03, 0.3, 2.0))
        yield second
        yield from self._mend([first, second])

    def _overload(self) -> Plot:
        """Long enough for S6 to be judged."""
        yield from self._await_sleep()
        yield self._load(self._chance.choice((_HEAVY, _HEAVY, _OVERLOAD)))
        yield 1.25 * self._recovery

    def _suffer(self, faults: Sequence[Step], lasting: float = 0.2) -> Plot:
        yield from faults
        yield from self._mend(faults, lasting)

    def _mend(self, faults: Sequence[Step], lasting: float = 0.2) -> Plot:
        """Before anyone has noticed, in mid-repair, or once the repair has been judged. A few faults stay."""
        chance = self._chance
        if chance.random() < lasting:
            return
        yield chance.choice(
            (chance.uniform(0, 0.1), chance.uniform(0.1, 3), self._recovery * chance.uniform(1.01, 1.3))
        )
        for fault in faults:
            yield _undo(fault)

    def _await_recovery(self) -> Plot:
        while (rest := self._injector.ledger.window_end - self._injector.now) > 0:
            yield rest + _GLANCE

    def _await_sleep(self) -> Plot:
        yield self._load(LIGHT)
        yield from self._await(lambda: bool(self._asleep()), 0.6 * self._recovery)

    def _await_change(self) -> Generator[Step | float, None, list[int]]:
        """Provoke a planned change, and return the links that it touches once it is under way."""
        monitor, chance = self._injector.checks.monitor, self._chance
        if not self._asleep() or chance.random() < 0.6:
            yield self._load(_OVERLOAD)
            yield from self._await(lambda: not self._asleep(), 0.3 * self._recovery)
            yield 1.0
        yield self._load(_OVERLOAD if self._asleep() else LIGHT)
        changes, before = monitor.changes, self._activity()
        yield from self._await(lambda: monitor.changes != changes, self._recovery)
        yield chance.choice((0.0, 0.003, 0.02, chance.uniform(0, 0.2)))
        return [link for link, now in self._activity().items() if now != before.get(link)]

    def _await(self, condition: Callable[[], bool], seconds: float) -> Iterator[float]:
        """The condition is tested only when the network has changed."""
        monitor, until, seen = self._injector.checks.monitor, self._injector.now + seconds, -1
        while self._injector.now < until and not (seen != (seen := monitor.changes) and condition()):
            yield _GLANCE

    def _activity(self) -> dict[int, tuple[tuple[PortStatus, PortStatus], bool]]:
        injector, uses = self._injector, self._injector.checks.monitor.sleeping.uses
        return {link: (injector.wiring.statuses(injector.state, link), uses[link] > 0) for link in self._working()}

    def _load(self, utilization: tuple[float, float]) -> Scale:
        factor = self._chance.uniform(*utilization) / (self._utilization or 1.0)
        return Scale(0, float(f"{factor:.3g}"))

    def _weight_near(self, weight: float) -> float:
        return min(max(float(f"{weight:.3g}"), MIN_WEIGHT), MAX_WEIGHT)

    def _break(self, link: int) -> LinkEvent:
        return self._on(link, self._chance.choice(("cut", "cut", "cut", "cut", "mute", "one_way")))

    def _on(self, link: int, action: LinkAction) -> LinkEvent:
        network = self._injector.wiring.network
        first, second = (network.names[end] for end in self._chance.sample(network.links[link].ends, 2))
        parallel = network.links_between(first, second)
        return LinkEvent(0, action, (first, second), parallel.index(link) + 1 if parallel[1:] else None)

    def _signal(self, router: int, action: RouterAction) -> RouterEvent:
        return RouterEvent(0, action, self._injector.wiring.network.names[router])

    def _running(self) -> list[int]:
        return [router for router, running in enumerate(self._injector.state.running) if running]

    def _working(self) -> list[int]:
        return self._injector.wiring.working(self._injector.state)

    def _asleep(self) -> list[int]:
        return [link for link in self._working() if self._injector.wiring.asleep(self._injector.state, link)]

    def _awake(self) -> list[int]:
        return [link for link in self._working() if self._injector.wiring.passes(self._injector.state, link)]

    def _leaving(self, side: set[int]) -> list[int]:
        links = self._injector.wiring.network.links
        return [link for link in self._working() if len(side.intersection(links[link].ends)) == 1]


def _undo(fault: Step) -> Step:
    match fault:
        case LinkEvent():
            return replace(fault, action="up" if fault.action == "down" else "restore", share=None, takes=None)
        case GroupEvent():
            return replace(fault, action="restore_group")
        case CardEvent():
            return replace(fault, action="restore_card")
        case ExitEvent():
            return replace(fault, action="exit_up")
        case RouterEvent():
            return replace(fault, action=_MENDS.get(fault.action, "start"))
    return fault
