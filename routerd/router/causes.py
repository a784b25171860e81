"""Why routes change: what this router has learnt since its routes were last at rest, in words."""

from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import NamedTuple

from routerd.model.config import DestinationId, Port, RouterId
from routerd.model.limits import STUB_WEIGHT
from routerd.routing.masks import everyone, members
from routerd.routing.plan import Plan
from routerd.routing.topology import DEFAULT_ROUTES, Node, Topology

_MOST_WEIGHED = 8
"""Up to this many changes at once, each route is put down to those on its path. That costs a tree for each."""
_MOST_NAMED = 4


class _Change(NamedTuple):
    text: str
    link: int | None = None
    is_loss: bool = False
    """Whether the link's number is that in the old plan, whose paths crossed it, rather than in the new."""


class Causes:
    def __init__(self, own: RouterId) -> None:
        self.is_open = False
        """Whether routes may still be changing for these causes."""
        self._own = own
        self._awaits_plan = False
        self._changes: dict[str, tuple[Plan, int] | None] = {}
        """With the link that each is about, and the plan whose paths cross it."""
        self._behind: dict[tuple[Plan, int], set[DestinationId]] = {}

    def __str__(self) -> str:
        return _joined(list(self._changes) or ["this router started"])

    def hear_of_loss(self, plan: Plan, origin: RouterId, ports: Collection[Port]) -> None:
        """Routes leave a failed link before there is a plan without it."""
        for link in plan.topology.link_numbers((origin, port) for port in ports):
            self._add(_went_down(plan.topology, link), plan)
            self._awaits_plan = True

    def follow(self, old: Plan, new: Plan, dissenter: str | None) -> None:
        self._awaits_plan = False
        if old.digest == new.digest:
            return
        for change in (
            *_in_topology(old.topology, new.topology),
            *_in_sleep(old, new),
            *_in_scheme(old, new, dissenter),
        ):
            self._add(change, old if change.is_loss else new)

    def rest(self) -> None:
        """The plan's routes are installed. The causes stay, for the backups that follow."""
        if self.is_open and not self._awaits_plan:
            self.is_open, self._changes = False, dict.fromkeys(self._changes)
            self._behind = {}

    def behind(self, destination: DestinationId | None) -> str:
        """Those that lie on the way to a destination, or else all."""
        if destination is None or not 1 < len(self._changes) <= _MOST_WEIGHED:
            return str(self)
        relevant = [text for text, at in self._changes.items() if at is None or destination in self._beyond(*at)]
        return _joined(relevant) or str(self)

    def _add(self, change: _Change, plan: Plan) -> None:
        if not self.is_open:
            self.is_open, self._changes = True, {}
        self._changes[change.text] = None if change.link is None else (plan, change.link)

    def _beyond(self, plan: Plan, link: int) -> set[DestinationId]:
        """The destinations whose paths from here pass both ends of a link."""
        if (plan, link) not in self._behind:
            topology = plan.topology
            me, targets = topology.number[self._own], everyone(len(topology.targets))
            for end in set(topology.ends[link]) - {me}:
                targets &= plan.forwarding.passes(me, end, targets) | 1 << end
            self._behind[plan, link] = {topology.destinations[target].id for target in members(targets)}
        return self._behind[plan, link]


def _joined(texts: list[str]) -> str:
    if len(texts) > _MOST_NAMED + 1:
        texts = [*texts[:_MOST_NAMED], f"and {len(texts) - _MOST_NAMED} more changes"]
    return "; ".join(texts)


def _went_down(topology: Topology, link: int) -> _Change:
    for end in topology.links[link]:
        if end.weight >= STUB_WEIGHT:  # A router that stops turns transit away, and then withdraws its links.
            return _Change(f"router {topology.routers[topology.number[end.router]].name} withdrew")
    return _Change(f"link {topology.link_name(link)} went down", link, is_loss=True)


@lru_cache(maxsize=2)
def _in_topology(old: Topology, new: Topology) -> tuple[_Change, ...]:
    """Routers in one process share the answer."""
    return () if old == new else (*_in_links(old, new), *_in_routers(old, new))


def _in_routers(old: Topology, new: Topology) -> Iterator[_Change]:
    if old.routers == new.routers:
        return
    gone = [node for node in old.routers if node.id not in new.number]
    if len(gone) == 1:  # Of a whole part that is cut off, the links that led to it say more.
        yield _Change(f"router {gone[0].name} is out of reach")
    joined = [node for node in new.routers if node.id not in old.number]
    if len(joined) == 1:
        yield _Change(f"router {joined[0].name} joined")
    for node in new.routers:
        if node.id in old.number and (difference := _difference(old.routers[old.number[node.id]], node)):
            yield _Change(f"router {node.name} {difference}")


def _difference(before: Node, node: Node) -> str | None:
    """What it can do with tunnels moves no next hop, and is left out."""
    was_exit, is_exit = (not DEFAULT_ROUTES.isdisjoint(each.prefixes) for each in (before, node))
    if was_exit != is_exit:
        return "has become an exit" if is_exit else "is no longer an exit"
    if node.prefixes != before.prefixes:
        return "changed its prefixes"
    return "changed its settings" if (node.name, node.priority) != (before.name, before.priority) else None


def _in_links(old: Topology, new: Topology) -> Iterator[_Change]:
    """Those beyond a break are not known to have failed, nor to have come up when it heals."""
    vanished = old.link_numbers(old.arc_at.keys() - new.arc_at.keys())
    for link in sorted(vanished):
        if any(end.router in new.number for end in old.links[link]):
            yield _went_down(old, link)
    for link, ends in enumerate(new.links):
        arc = old.arc_at.get(ends[0][:2])
        if arc is None and any(end.router in old.number for end in ends):
            yield _Change(f"link {new.link_name(link)} came up", link)
        elif arc is not None and old.links[arc // 2] != ends:
            yield from _in_link(old, arc // 2, new, link)


def _in_link(old: Topology, was: int, new: Topology, link: int) -> Iterator[_Change]:
    for before, end in zip(old.links[was], new.links[link], strict=True):
        router = new.routers[new.number[end.router]].name
        if (before.weight >= STUB_WEIGHT) != (end.weight >= STUB_WEIGHT):
            yield _Change(
                f"router {router} {'turns transit away' if end.weight >= STUB_WEIGHT else 'takes transit again'}"
            )
        elif before.weight != end.weight:
            yield _Change(f"link {new.link_name(link)} got weight {end.weight:g}")
        elif before.held != end.held:
            yield _Change(f"link {new.link_name(link)} is {'now' if end.held else 'no longer'} held awake", link)
        elif before != end:
            yield _Change(f"link {new.link_name(link)} changed its settings")


def _in_sleep(old: Plan, new: Plan) -> Iterator[_Change]:
    was, now = ({plan.topology.link_id(link): link for link in plan.avoided} for plan in (old, new))
    for name in sorted(now.keys() - was.keys()):
        if (arc := old.topology.arc_at.get(name)) is not None:
            yield _Change(f"link {old.topology.link_name(arc // 2)} is to sleep", arc // 2, is_loss=True)
    for name in sorted(was.keys() - now.keys()):
        if (arc := new.topology.arc_at.get(name)) is not None:
            yield _Change(f"link {new.topology.link_name(arc // 2)} is awake again", arc // 2)


def _in_scheme(old: Plan, new: Plan, dissenter: str | None) -> Iterator[_Change]:
    topology = new.topology
    coordinator = topology.routers[topology.number[topology.coordinator]].name
    if new.fallback and not old.fallback:
        yield _Change(f"{f'router {dissenter}' if dissenter else 'this router'} no longer runs the scheme")
    elif old.fallback and not new.fallback:
        if old.topology == topology:  # Otherwise that change is the cause, as when the dissenter has left.
            yield _Change("all routers run the scheme")
    elif new.directive and new.directive != old.directive:
        yield _Change(f"router {coordinator}, the coordinator, has a new plan")
    elif old.directive and not new.directive:
        yield _Change(f"router {coordinator}, the coordinator, has no plan")
