"""What happens to a network during a run. Times count from the first convergence, when traffic starts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

from lab.errors import BadInput
from lab.model.network import Network

MAX_SECONDS = 1e6
MAX_WAKE = 600.0
MAX_FLAPS = 1000
MAX_SCALE = 1e12

LinkAction: TypeAlias = Literal["cut", "mute", "restore", "down", "up"]
RouterAction: TypeAlias = Literal["kill", "stop", "start"]


@dataclass(frozen=True)
class LinkEvent:
    """`down` and `up` are an operator's commands, given at the first of `ends`; the others act on the wire."""

    at: float
    action: LinkAction
    ends: tuple[str, str]
    which: int | None = None
    """One of several parallel links, counted from 1 in the network's order. None is all of them."""

    def links(self, network: Network) -> list[int]:
        links = network.links_between(*self.ends)
        if self.which is None:
            return links
        if not 1 <= self.which <= len(links):
            first, second = self.ends
            raise BadInput(f"there is no link {self.which} between {first!r} and {second!r}: they have {len(links)}")
        return [links[self.which - 1]]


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
    """`kill` is SIGKILL to the daemon and `stop` is SIGTERM."""

    at: float
    action: RouterAction
    router: str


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


Step: TypeAlias = LinkEvent | RouterEvent | Scale | ControlLoss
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
        return max((step.at for step in self.steps()), default=0.0)

    @property
    def peak_scale(self) -> float:
        return max([1.0, *(event.factor for event in self.events if isinstance(event, Scale))])


def check_event(event: Event, network: Network) -> None:
    """Raise `BadInput` if a number is out of range, or the event names a router or link that the network lacks."""
    check_range("at", event.at, 0, MAX_SECONDS)
    match event:
        case LinkEvent():
            event.links(network)
        case Flap():
            check_range("times", event.times, 1, MAX_FLAPS)
            check_range("period", event.period, 0.002, MAX_SECONDS / event.times)
            LinkEvent(event.at, "cut", event.ends, event.which).links(network)
        case RouterEvent():
            network.router_id(event.router)
        case Scale():
            check_range("scale", event.factor, 0, MAX_SCALE)
        case ControlLoss():
            check_range("control_loss", event.share, 0, 1)


def check_wake(wake: float | None) -> None:
    check_range("the wake-up time", wake or 0, 0, MAX_WAKE)


def check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise BadInput(f"{name} must be from {low:g} to {high:g}, not {value:g}")


def describe(step: Step) -> str:
    match step:
        case LinkEvent(_, action, ends, which):
            return f"{action} {'–'.join(ends)}" + (f" (link {which})" if which else "")
        case RouterEvent(_, action, router):
            return f"{action} {router}"
        case Scale(_, factor):
            return f"scale traffic by {factor:g}"
        case ControlLoss(_, share):
            return f"lose {share:.0%} of control packets"
