"""changes.txt: the commands that carry out a plan, and those that take it back.

Every line is a command or a comment. A name from a user's file goes into a command only if it is one plain word.
"""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lab.errors import BadInput
from lab.model.advice import Advice, KeepMembers, SetCost, Shut, Step, TimedPlan
from lab.report.dialects import DIALECTS, Dialect
from lab.text import count

_WIDTH = 100
_WORD = re.compile(r"[A-Za-z0-9][A-Za-z0-9_./:@+-]{0,79}")
_KEYWORDS = ("all", "range", "preconfigure", "interface-range")
"""Where a router expects an interface, these would mean something else."""
_AREA = re.compile(r"[0-9]{1,10}|[0-9]{1,3}(\.[0-9]{1,3}){3}")
_SPECIAL = re.compile(r"[^\w .,:/@+=()–-]")
"""What a router's prompt, or a shell, might act on even in a comment."""

_ADVICE = (
    "Take the steps in order, each at both ends. Every state on the way has been checked, so you may stop after any "
    "step and go back from there. Other orders have not, and can overload a link.",
    "Start with every link up. If one fails meanwhile, or a check shows something else than it should, go back.",
    "The waits allow for default timers. In a mixed network take each router's commands from its own section, where "
    "the steps have the same numbers, and keep the longest wait.",
    "Only what this protocol routes is moved. Move anything else off a link before you shut it: static routes, "
    "tunnels pinned to it, sessions with its addresses, and IPv6 if that has costs of its own.",
)
_PROTOCOL_ADVICE = {
    "isis": "IS-IS must use wide metrics, on one level. The commands for Junos are for level 2.",
    "isis-narrow": "These are narrow metrics, on one level. The commands for Junos are for level 2.",
}


@dataclass(frozen=True)
class Instance:
    """What IOS-XR and Junos must be told of the routing process."""

    process: str | None = None
    area: str = "0"

    def __post_init__(self) -> None:
        if self.process is not None and not _WORD.fullmatch(self.process):
            raise BadInput(f"--process takes one word of letters and digits, such as 1 or core, not {self.process!r}")
        if not _AREA.fullmatch(self.area):
            raise BadInput(f"--area takes a number, such as 0 or 0.0.0.1, not {self.area!r}")


class _Move(NamedTuple):
    """A step, with what it changes."""

    number: int
    step: Step
    costs: tuple[float, float]
    members: int


def changes(advice: Advice, instance: Instance) -> str:
    dialects = [dialect for protocol in advice.protocols for dialect in DIALECTS[protocol]]
    lines = _comment("!", f"Changes for {_text(advice.network.name) or 'the network'}, from routerlab advise.")
    if not (advice.steps or advice.timed_plans):
        lines += _comment("!", "Nothing can sleep, so there is nothing to change.")
    elif not dialects:
        cause = "the network's weights are not whole numbers that OSPF or IS-IS could carry"
        lines += _comment("!", f"There are no commands, because {cause}. Give the links their real costs.")
    else:
        notes = [_PROTOCOL_ADVICE[protocol] for protocol in advice.protocols if protocol in _PROTOCOL_ADVICE]
        sections = "Sections: " + "; ".join(dialect.name for dialect in dialects) + "."
        for paragraph in (*_ADVICE, *notes, sections):
            lines += ["!", *_comment("!", paragraph)]
        for dialect in dialects:
            lines += _Section(advice, dialect, instance).lines()
    return "\n".join(lines) + "\n"


class _Section:
    def __init__(self, advice: Advice, dialect: Dialect, instance: Instance) -> None:
        self._advice, self._dialect, self._instance = advice, dialect, instance
        self._ports = dialect.ports

    def lines(self) -> Iterator[str]:
        advice = self._advice
        if advice.steps:
            yield from self._plan("fixed plan", self._moves([], advice.steps), [])
        for plan in advice.timed_plans:
            yield from self._plan(f"{plan.name} plan", self._moves(advice.steps, plan.steps), self._timing(plan))

    def _timing(self, plan: TimedPlan) -> list[str]:
        after = ", with the fixed plan in place" if self._advice.steps else ""
        notes = [f"Begin no sooner than {plan.start}{after}, and finish the way back by {plan.end}."]
        if plan.name == "weekend" and len(self._advice.timed_plans) > 1:
            notes.append(
                "These are also the first steps of the night plan. In the weekend's nights take only those that come "
                "after them, and in its mornings take back only those."
            )
        return notes

    def _moves(self, earlier: Sequence[Step], steps: Sequence[Step]) -> list[_Move]:
        links = self._advice.network.links
        costs, members = [link.weight for link in links], [link.members for link in links]
        moves = []
        for number, step in enumerate([*earlier, *steps], start=1):
            moves.append(_Move(number, step, costs[step.link], members[step.link]))
            if isinstance(step, SetCost):
                costs[step.link] = step.cost
            elif isinstance(step, KeepMembers):
                members[step.link] = step.awake
        return moves[len(earlier) :]

    def _plan(self, name: str, moves: list[_Move], notes: list[str]) -> Iterator[str]:
        yield from self._title(name)
        if self._instance.process is None and "{process}" in self._dialect.set_cost[0]:
            notes = [*notes, "Put the name of your process for PROCESS, or ask again with --process NAME."]
        for note in notes:
            yield from self._say(note)
        for move in moves:
            yield from self._forward(move)
        yield from self._title(f"{name}, the way back")
        for move in reversed(moves):
            yield from self._back(move)

    def _forward(self, move: _Move) -> Iterator[str]:
        dialect, ports, link = self._dialect, self._ports, move.step.link
        heading = f"Step {move.number}, {self._link_name(link)}"
        match move.step:
            case SetCost(cost=costs):
                yield from self._heading(f"{heading}: raise the cost to {self._costs(link, costs)}")
                if move.costs == self._advice.network.links[link].weight:
                    yield from self._at_both_ends(link, show=dialect.show_cost)
                    yield from self._say(f"Go on if the cost is {self._costs(link, move.costs)}.")
                yield from self._set_costs(link, costs)
            case Shut():
                yield from self._heading(f"{heading}: shut it")
                yield from self._at_both_ends(link, show=ports.show_use)
                yield from self._say(f"Go on if at both ends {ports.unused}.")
                yield from self._at_both_ends(link, ports.shut)
                yield from self._wait("no other link has gone down, and none is fuller than the report says")
            case KeepMembers(awake=awake):
                yield from self._heading(f"{heading}: leave {awake} of its {move.members} members awake")
                yield from self._say(
                    "A cost that follows the bandwidth would change and move routes, so fix it first. The bundle's "
                    f"least number of links, if it has one, must be below {awake}."
                )
                yield from self._at_both_ends(link, dialect.set_cost, costs=move.costs)
                yield from self._members(f"Shut the same {count(move.members - awake, 'member')}", ports.shut)
                yield from self._wait(f"the bundle is up with {awake} members, at the same cost")

    def _back(self, move: _Move) -> Iterator[str]:
        dialect, ports, link = self._dialect, self._ports, move.step.link
        heading = f"Undo step {move.number}, {self._link_name(link)}"
        match move.step:
            case SetCost():
                yield from self._heading(f"{heading}: lower the cost to {self._costs(link, move.costs)}")
                yield from self._set_costs(link, move.costs)
            case Shut():
                yield from self._heading(f"{heading}: bring it up, still at its high cost")
                yield from self._at_both_ends(link, ports.wake)
                yield from self._at_both_ends(link, show=dialect.show_neighbors)
                yield from self._say(
                    f"Repeat that until each end lists the other as {dialect.full} on this link. "
                    f"Then wait {dialect.wait} s."
                )
            case KeepMembers(awake=awake):
                yield from self._heading(f"{heading}: bring it back to {move.members} members")
                yield from self._members(f"Bring up the {count(move.members - awake, 'member')}", ports.wake)
                yield from self._wait(f"the bundle is up with {move.members} members")
        record = self._advice.network.links[link]
        if (move.costs, move.members) == (record.weight, record.members):
            yield from self._say(f"If it had no cost of its own configured, remove this one: {dialect.remove_cost}.")

    def _set_costs(self, link: int, costs: tuple[float, float]) -> Iterator[str]:
        yield from self._at_both_ends(link, self._dialect.set_cost, self._dialect.show_cost, costs)
        yield from self._wait("both ends show the new cost")

    def _at_both_ends(
        self, link: int, change: Sequence[str] = (), show: str = "", costs: tuple[float, float] = (0, 0)
    ) -> Iterator[str]:
        ends = self._advice.network.links[link].ends
        for end, interface in enumerate(self._advice.links[link].interfaces):
            where = f"On {_text(ends[end])}"
            if _WORD.fullmatch(interface) and interface.lower() not in _KEYWORDS:
                yield from self._say(f"{where}:")
                yield from self._commands(change, show, interface, costs[end])
            else:
                which = f"that the file calls {_text(interface)}" if interface else f"to {_text(ends[1 - end])}"
                yield from self._say(f"{where}, with the interface {which} for INTERFACE:")
                yield from self._to_fill_in(self._commands(change, show, "INTERFACE", costs[end]))

    def _members(self, doing: str, change: Sequence[str]) -> Iterator[str]:
        yield from self._say(f"{doing} at both ends, one at a time, with each port for MEMBER:")
        yield from self._to_fill_in(self._commands(change, "", "MEMBER", 0))

    def _commands(self, change: Sequence[str], show: str, interface: str, cost: float) -> list[str]:
        port, _, unit = interface.partition(".")
        fields = {
            "interface": interface,
            "unit": f"{port}.{unit or 0}",
            "port": port if unit in ("", "0") else f"{port} unit {unit}",  # Other VLANs may share the port.
            "cost": f"{cost:.0f}",
            "process": self._instance.process or "PROCESS",
            "area": self._instance.area,
        }
        templates = [*self._ports.enter, *change, *self._ports.leave] if change else []
        return [template.format_map(fields) for template in (*templates, show) if template]

    def _to_fill_in(self, commands: list[str]) -> list[str]:
        return [f"{self._ports.comment}     {command}" for command in commands]

    def _link_name(self, link: int) -> str:
        return f"{_text(self._advice.network.link_name(link))} (link {link})"

    def _costs(self, link: int, costs: tuple[float, float]) -> str:
        if costs[0] == costs[1]:
            return f"{costs[0]:.0f}"
        ends = zip(costs, self._advice.network.links[link].ends, strict=True)
        return " and ".join(f"{cost:.0f} on {_text(router)}" for cost, router in ends)

    def _title(self, text: str) -> list[str]:
        return ["", "", *self._say(f"======== {self._dialect.name}: {text} ========")]

    def _heading(self, text: str) -> list[str]:
        return ["", *self._say(f"---- {text}")]

    def _wait(self, condition: str) -> list[str]:
        return self._say(f"Wait {self._dialect.wait} s. Go on if {condition}.")

    def _say(self, text: str) -> list[str]:
        return _comment(self._ports.comment, text)


def _comment(mark: str, text: str) -> list[str]:
    return [f"{mark} {line}" for line in textwrap.wrap(text, _WIDTH, break_on_hyphens=False)]


def _text(name: str) -> str:
    return _SPECIAL.sub(lambda found: f"%{ord(found[0]):02X}", name)
