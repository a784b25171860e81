"""Ordered installation, with the real `Installer`, on every connected graph of up to four routers.

A change puts a link to sleep or wakes one. On three routers a second change overlaps it, and each router hears of
the two in either order, or at once. Destinations are independent, so one is followed at a time. A router may hear
any acknowledgement that a neighbor has ever sent, at any time, which covers loss, delay, reordering and duplication.

No state may hold a loop or a router without a route, and from a state where nothing more can happen, every router
must have the last plan's route.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, combinations_with_replacement, permutations, product

import networkx as nx

from routerd.model.outbox import Outbox
from routerd.protocol.messages import FibAck
from routerd.routing.installer import Installer
from routerd.routing.plan import Plan
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.table import RouteTable
from routerd.routing.topology import End, Node, Topology
from scripts.checks._search import Automaton, explore
from scripts.figures import Report

Edges = frozenset[tuple[int, int]]
Case = tuple[Edges, Edges, tuple[tuple[int, int], ...], Edges]
"""The links, those asleep at first, those that change, and those of weight 3, not 1. The destination is router 0."""
Acks = frozenset[FibAck]
State = tuple[tuple[int, tuple[Acks, ...]], ...]
"""For each router: its own state, and what it may still hear from each neighbor."""


def run(report: Report) -> None:
    rows = []
    for size, changes in [(3, 2)] if report.quick else [(3, 2), (4, 1)]:  # two routers have no link to spare
        counts = [check(size, case) for case in cases(size, changes)]
        rows.append(
            {
                "routers": size,
                "changes": changes,
                "cases": len(counts),
                "states": sum(counts),
                "largest case": max(counts),
            }
        )
    report.table("Ordered installation", rows)


def cases(size: int, changes: int) -> Iterator[Case]:
    """All, up to a renaming of the routers other than the destination."""
    pairs, seen = list(combinations(range(size), 2)), set()
    renamings = [(0, *others) for others in permutations(range(1, size))]
    for kinds in product(("absent", "awake", "asleep"), repeat=len(pairs)):
        links = frozenset(pair for pair, kind in zip(pairs, kinds, strict=True) if kind != "absent")
        asleep = frozenset(pair for pair, kind in zip(pairs, kinds, strict=True) if kind == "asleep")
        weightings = [Edges(), *(Edges({link}) for link in sorted(links) if 0 in link)]
        for changing, heavy in product(combinations_with_replacement(sorted(links), changes), weightings):
            case = links, asleep, changing, heavy
            if all(_connects(size, links - off) for off in _sleeping_sets(case)):
                forms = [_renamed(case, names) for names in renamings]
                if forms[0] not in seen:
                    seen.update(forms)
                    yield case


def _renamed(case: Case, names: tuple[int, ...]) -> object:
    return tuple(frozenset(frozenset((names[a], names[b])) for a, b in group) for group in case)


def _connects(size: int, links: Edges) -> bool:
    graph = nx.Graph(list(links))
    return len(graph) == size and nx.is_connected(graph)


def _sleeping_sets(case: Case) -> list[Edges]:
    """Indexed by the changes that have been heard of, as bits."""
    sets = [case[1]]
    for link in case[2]:
        sets += [asleep ^ {link} for asleep in sets]
    return sets


class _Router:
    def __init__(self, router: int, plans: list[Plan]) -> None:
        self.plans, self.heard_of = plans, 0
        self.sent: set[FibAck] = set()
        self.table = RouteTable(router, Outbox())
        self.installer = Installer(router, plans[0], self.table, Outbox(), self._send)
        self.ports = [plans[0].topology.arcs[arc].port for arc, _ in plans[0].topology.leaving[router]]
        self.installer.set_usable(frozenset(self.ports))
        self.step(0, ())
        self.step(0, (FibAck(self.installer.version, b"\1"),) * len(self.ports))

    def key(self) -> object:
        installer = self.installer
        return self.heard_of, installer.version, installer.installed(0), self.next_hops()

    def next_hops(self) -> tuple[int, ...]:
        """A port is numbered as the router that it leads to."""
        return tuple(hop.port for hop in self.table.routes[0].hops) if 0 in self.table.routes else ()

    def step(self, changes: int, acks: tuple[FibAck | None, ...]) -> frozenset[FibAck]:
        """Returns what it sends. Whatever was heard before is forgotten first: it may be heard again."""
        self.sent = set()
        for port in self.ports:
            self.installer.on_adjacency(port, True)
        for port, ack in zip(self.ports, acks, strict=False):
            if ack:
                self.installer.on_fib_ack(port, ack)
        self.heard_of |= changes
        self.installer.follow(self.plans[self.heard_of])
        self.installer.advance()
        return frozenset(self.sent)

    def _send(self, _: int, ack: FibAck) -> None:
        self.sent.add(FibAck(ack.version, bytes([ack.destinations[0] & 1])))


def check(size: int, case: Case) -> int:
    """Returns the number of states, or raises `Counterexample`."""
    edges = sorted(case[0])
    weights = {edge: 3.0 if edge in case[3] else 1.0 for edge in edges}
    links = tuple((End(a, b, weight, 1.0), End(b, a, weight, 1.0)) for (a, b), weight in weights.items())
    topology = Topology(tuple(Node(router, str(router)) for router in range(size)), links)
    avoided = [frozenset(map(edges.index, asleep)) for asleep in _sleeping_sets(case)]
    plans = [Plan(topology, off, None, False, shortest_paths(topology, off)) for off in avoided]
    routers = [Automaton(_Router.key, plans) for _ in range(size)]

    @cache
    def steps(router: int, own: int, offered: tuple[Acks, ...]) -> list[tuple[int, Acks]]:
        news = [changes for changes in range(len(plans)) if not changes & routers[router].states[own].heard_of]
        heard = list(product(*([None, *each] for each in offered)))
        outcomes = {routers[router].apply(own, "step", changes, acks) for changes in news for acks in heard}
        return [outcome for outcome in outcomes if outcome[0] != own]

    @cache
    def of_use(router: int, own: int, acks: Acks) -> Acks:
        """Those for a version that this router holds, or may yet. Dropping the rest merges most states."""
        part = routers[router].states[own]
        version = part.installer.version
        ahead = {plans[later].digest for later in range(len(plans)) if later & part.heard_of == part.heard_of != later}
        return frozenset(
            ack
            for ack in acks
            if (ack.version.counter > version.counter and ack.version.digest in {*ahead, version.digest})
            or (ack.version == version and ack.destinations[0] and not part.installer.installed(0))
        )

    def moves(state: State) -> Iterator[tuple[str, State]]:
        for router, (own, offered) in enumerate(state):
            for successor, sent in steps(router, own, offered):
                after = list(state)
                after[router] = successor, tuple([of_use(router, successor, acks) for acks in offered])
                for neighbor in ports[router]:
                    theirs, inbox = state[neighbor][0], list(state[neighbor][1])
                    place = ports[neighbor].index(router)
                    inbox[place] |= of_use(neighbor, theirs, sent)
                    after[neighbor] = theirs, tuple(inbox)
                yield f"router {router} steps", tuple(after)

    def breach(state: State) -> str | None:
        parts = [routers[router].states[own] for router, (own, _) in enumerate(state)]
        if not _delivers(tuple(part.next_hops() for part in parts)):
            return f"a loop or a dead end in {[part.next_hops() for part in parts]}"
        if not all(part.heard_of == len(plans) - 1 and part.installer.installed(0) for part in parts) and not any(
            moves(state)
        ):
            return "installation is stuck"
        return None

    first = [_Router(router, plans) for router in range(size)]
    ports = [part.ports for part in first]
    start = tuple((routers[at].number(part), (Acks(),) * len(part.ports)) for at, part in enumerate(first))
    return explore(start, moves, breach)


@cache
def _delivers(next_hops: tuple[tuple[int, ...], ...]) -> bool:
    graph = nx.DiGraph([(router, hop) for router, hops in enumerate(next_hops) for hop in hops])
    return all(next_hops[1:]) and nx.is_directed_acyclic_graph(graph)
