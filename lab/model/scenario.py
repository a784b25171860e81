"""What happens to a network during a run. Times count from the first convergence, when traffic starts."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, TypeAlias

from lab.errors import BadInput
from lab.model.network import Network
from routerd.model.limits import MAX_WEIGHT, MIN_WEIGHT

MAX_SECONDS = 1e6
MAX_WAKE = 600.0
MAX_FLAPS = 1000
MAX_SCALE = 1e12
MAX_CLOCK_STEP = 1e9

LinkAction: TypeAlias = Literal["cut", "mute", "restore", "down", "up", "one_way", "lossy", "slow_wake", "never_wake"]
SLOW_PORTS = ("slow_wake", "never_wake")
GroupAction: TypeAlias = Literal["cut_group", "restore_group"]
CardAction: TypeAlias = Literal["cut_card", "restore_card"]
ExitAction: TypeAlias = Literal["exit_down", "exit_up"]
RouterAction: TypeAlias = Literal["kill", "stop", "start", "power_off", "power_on", "pause", "resume", "restart_ospfd"]


@dataclass(frozen=True)
class LinkEvent:
    """`down` and `up` are an operator's commands, given at the first of `ends`; the others act on the wire.

    `one_way` loses what the first of `ends` sends.
    """

    at: float
    action: LinkAction
    ends: tuple[str, str]
    which: int | None = None
    """One of several parallel links, counted from 1 in the network's order. None is all of them."""
    share: float | None = None
    """Of the packets that a `lossy` link loses, each way."""
    takes: float | None = None
    """Seconds that a `slow_wake` link stays without carrier after each sleep."""

    def links(self, network: Network) -> list[int]:
        return network.links_between(*self.ends, self.which)


@dataclass(frozen=True)
class GroupEvent:
    """Every link of a shared-risk group at once."""

    at: float
    action: GroupAction
    group: str

    def links(self, network: Network) -> list[int]:
        return network.links_in(self.group)


@dataclass(frozen=True)
class CardEvent:
    """Every link of a line card at once."""

    at: float
    action: CardAction
    router: str
    card: str

    def links(self, network: Network) -> list[int]:
        return network.links_on(self.router, self.card)


@dataclass(frozen=True)
class ExitEvent:
    """An exit loses its way to the rest of the Internet, or gets it back. It goes on routing."""

    at: float
    action: ExitAction
    router: str


@dataclass(frozen=True)
class Flap:
    """A link is cut, and restored half a period later, several times over."""

    at: float
    ends: tuple[str, str]
    which: int | None = None
    times: int = 3
    period: float = 1.0

    def steps(self) -> Iterator[LinkEvent]:
        for turn in range(self.times):
            yield LinkEvent(self.at + turn * self.period, "cut", self.ends, self.which)
            yield LinkEvent(self.at + (turn + 0.5) * self.period, "restore", self.ends, self.which)


@dataclass(frozen=True)
class RouterEvent:
    """`kill` is SIGKILL to the daemon and `stop` is SIGTERM. `power_off` also takes the kernel and the carrier."""

    at: float
    action: RouterAction
    router: str


@dataclass(frozen=True)
class Reweight:
    """The daemons at both ends reload a configuration in which the link has this weight."""

    at: float
    ends: tuple[str, str]
    weight: float
    which: int | None = None

    def links(self, network: Network) -> list[int]:
        return network.links_between(*self.ends, self.which)


@dataclass(frozen=True)
class ClockStep:
    """A router's wall clock jumps, backward if `seconds` is negative. A daemon reads that clock only as it starts."""

    at: float
    router: str
    seconds: float


@dataclass(frozen=True)
class Scale:
    """From now on every demand is multiplied by `factor`, in place of any earlier factor."""

    at: float
    factor: float


@dataclass(frozen=True)
class ControlLoss:
    """From now on every link drops this share of the control packets."""

    at: float
    share: float


LinksIn: TypeAlias = int | tuple[tuple[str, str], ...]
"""How many links are in some state, or the ends of links that are."""
LINK_STATES = ("asleep", "awake", "failed")


@dataclass(frozen=True)
class Expect:
    """All that is given must hold together, at `at` or at some moment up to `within` seconds later."""

    at: float
    within: float = 0.0
    delivers: bool | None = None
    asleep: LinksIn | None = None
    awake: LinksIn | None = None
    failed: LinksIn | None = None
    paths: tuple[tuple[str, ...], ...] = ()
    """All the ways that traffic takes between two routers, each as the routers on it."""


Step: TypeAlias = (
    LinkEvent | GroupEvent | CardEvent | ExitEvent | RouterEvent | Reweight | ClockStep | Scale | ControlLoss | Expect
)
"""An event that takes no time."""
Event: TypeAlias = Step | Flap


@dataclass(frozen=True)
class Scenario:
    events: tuple[Event, ...] = ()
    wake: float | None = None
    """Seconds that a sleeping port takes to come back, unless the run's options say otherwise."""

    def steps(self) -> list[Step]:
        """In order of time; those of one instant in the order given."""
        steps: list[Step] = []
        for event in self.events:
            steps.extend(event.steps() if isinstance(event, Flap) else [event])
        return sorted(steps, key=lambda step: step.at)

    @property
    def end(self) -> float:
        return max((step.at + getattr(step, "within", 0.0) for step in self.steps()), default=0.0)

    @property
    def peak_scale(self) -> float:
        return max([1.0, *(event.factor for event in self.events if isinstance(event, Scale))])


def check_event(event: Event, network: Network) -> None:
    """Raise `BadInput` if a number is out of range, or the event names a router or link that the network lacks."""
    check_range("at", event.at, 0, MAX_SECONDS)
    match event:
        case LinkEvent():
            _check_link_event(event, network)
        case Reweight():
            event.links(network)
            check_range("a weight", event.weight, MIN_WEIGHT, MAX_WEIGHT)
        case ClockStep():
            network.router_id(event.router)
            check_range("the step of a clock", event.seconds, -MAX_CLOCK_STEP, MAX_CLOCK_STEP)
        case GroupEvent() | CardEvent():
            event.links(network)
        case ExitEvent():
            network.exit_id(event.router)
        case Flap():
            check_range("times", event.times, 1, MAX_FLAPS)
            check_range("period", event.period, 0.002, MAX_SECONDS / event.times)
            network.links_between(*event.ends, event.which)
        case RouterEvent():
            network.router_id(event.router)
        case Expect():
            _check_expectation(event, network)
        case Scale():
            check_range("scale", event.factor, 0, MAX_SCALE)
        case ControlLoss():
            check_range("control_loss", event.share, 0, 1)


def _check_link_event(event: LinkEvent, network: Network) -> None:
    event.links(network)
    if (event.action == "lossy") != (event.share is not None):
        raise BadInput("lossy needs a share, such as 0.2 or 20%, and no other action takes one")
    check_range("the share", event.share or 0, 0, 1)
    if (event.action == "slow_wake") != (event.takes is not None):
        raise BadInput("slow_wake needs the time that it takes, such as takes: 3s, and no other action has one")
    check_wake(event.takes)


def _check_expectation(expect: Expect, network: Network) -> None:
    check_range("within", expect.within, 0, MAX_SECONDS)
    if expect == Expect(expect.at, expect.within):
        raise BadInput(f"expect needs one or more of delivers, {', '.join(LINK_STATES)} and path")
    for state in LINK_STATES:
        if isinstance(wanted := getattr(expect, state), int):
            check_range(f"the number of links {state}", wanted, 0, len(network.links))
            continue
        for ends in wanted or ():
            network.links_between(*ends)
    for path in expect.paths:
        if len(path) < 2 or (path[0], path[-1]) != (expect.paths[0][0], expect.paths[0][-1]):
            raise BadInput("a path lists the routers from a source to a target, and several paths share those two")
        for hop in pairwise(path):
            network.links_between(*hop)


def check_power(step: Step, unpowered: Collection[str]) -> None:
    """Nobody can give a command to a router that has no power."""
    match step:
        case RouterEvent(_, "start", router) | LinkEvent(_, "down" | "up", (router, _)) if router in unpowered:
            raise BadInput(f"{describe(step)}: {router} has no power; power it on first")


def check_order(scenario: Scenario) -> None:
    unpowered: set[str] = set()
    for step in scenario.steps():
        try:
            check_power(step, unpowered)
        except BadInput as error:
            raise BadInput(f"at {step.at:g} s of the scenario, {error}") from None
        if isinstance(step, RouterEvent) and step.action.startswith("power"):
            (unpowered.add if step.action == "power_off" else unpowered.discard)(step.router)


def check_wake(wake: float | None) -> None:
    check_range("the wake-up time", wake or 0, 0, MAX_WAKE)


def parse_share(text: str, key: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise BadInput(f"{key} must be a share such as 0.2 or 20%, not {text!r}") from None


def check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise BadInput(f"{name} must be from {low:g} to {high:g}, not {value:g}")


def describe(step: Step) -> str:
    match step:
        case LinkEvent(_, action, ends, which, share, takes):
            link = _link_name(ends, which)
            if action in SLOW_PORTS:
                return f"{link} will never wake" if takes is None else f"{link} will take {takes:g} s to wake"
            if action == "one_way":
                return f"lose all that {ends[0]} sends on {link}"
            return f"{action} {link}" if share is None else f"lose {100 * share:g}% of the packets on {link}"
        case GroupEvent(_, action, name) | RouterEvent(_, action, name):
            return f"{action.replace('_', ' ')} {name}"
        case CardEvent(_, action, router, card):
            return f"{action.replace('_', ' ')} {card} of {router}"
        case ExitEvent(_, action, router):
            return f"exit {router} {'goes down' if action == 'exit_down' else 'comes up'}"
        case Reweight(_, ends, weight, which):
            return f"{_link_name(ends, which)} has weight {weight:g}"
        case ClockStep(_, router, seconds):
            return f"set the clock of {router} {'back' if seconds < 0 else 'forward'} by {abs(seconds):g} s"
        case Expect():
            return f"expect {'; '.join(_expected(step))}"
        case Scale(_, factor):
            return f"scale traffic by {factor:g}"
        case ControlLoss(_, share):
            return f"lose {share:.0%} of control packets"


def _expected(expect: Expect) -> Iterator[str]:
    if expect.delivers is not None:
        yield f"delivers: {str(expect.delivers).lower()}"
    for state in LINK_STATES:
        if isinstance(wanted := getattr(expect, state), int):
            yield f"{state}: {wanted}"
        else:
            yield from (f"{'–'.join(ends)} {state}" for ends in wanted or ())
    if expect.paths:
        yield f"path: {' and '.join(' → '.join(path) for path in expect.paths)}"


def _link_name(ends: tuple[str, str], which: int | None) -> str:
    return "–".join(ends) + (f" (link {which})" if which else "")
