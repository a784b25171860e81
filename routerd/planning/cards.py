"""What line cards draw, what a set of sleeping links saves, and the most that any set could."""

from collections.abc import Iterable

from routerd.model.arrays import np
from routerd.model.config import Card, Port, RouterId
from routerd.planning.bridges import bridges
from routerd.routing.topology import Floats, LinkSet, Topology


def card_watts(awake: Iterable[tuple[RouterId, Port, Card]]) -> float:
    """A port draws its watts while it is awake, and a card its base watts while any of its ports is."""
    ports, bases = 0.0, {}
    for router, port, card in awake:
        ports += card.port_watts
        bases[router, card.name or port] = card.base_watts
    return ports + sum(bases.values())


class Cards:
    """The line cards of a topology."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        numbers: dict[tuple[int, str | int], int] = {}
        keys = [(end.router, end.card.name or end.port) for end in topology.arcs]
        self.card = np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)
        """The card that each arc leaves by."""
        self.port_watts = np.array([end.card.port_watts for end in topology.arcs], dtype=float)
        self.base_watts = np.zeros(len(numbers))
        self.base_watts[self.card] = [end.card.base_watts for end in topology.arcs]
        self.ports = np.bincount(self.card)
        self._ports = [(end.router, end.port, end.card) for end in topology.arcs]
        self.total = card_watts(self._ports)

    def saved(self, asleep: LinkSet) -> float:
        """Rounded, so that equal savings compare equal whatever the order of the sum."""
        awake = (port for arc, port in enumerate(self._ports) if arc // 2 not in asleep)
        return round(self.total - card_watts(awake), 6)

    def worth(self, asleep: LinkSet = frozenset()) -> Floats:
        """Each link's watts, with the base of a card shared out among its awake ports."""
        awake = np.bincount(self.card, self._topology.arcs_without(asleep))
        return _by_link(self.port_watts + (self.base_watts / np.maximum(awake, 1))[self.card])

    def worth_emptying(self) -> list[LinkSet]:
        """The links of each card that has several, and base watts to save."""
        cards = np.flatnonzero((self.ports > 1) & (self.base_watts > 0))
        return [frozenset((np.flatnonzero(self.card == card) // 2).tolist()) for card in cards]

    def ceiling(self, protect: bool = False) -> float:
        """No set saves more and leaves the network connected, or with `protect`, free of new bridges."""
        by_share = self._lightest_tree(self.worth())
        alone = np.where(self.ports == 1, self.base_watts, 0)[self.card]
        shared = self.base_watts[self.card] - alone
        one_card_each = sum(min((shared[arc] for arc, _ in arcs), default=0) for arcs in self._topology.leaving)
        by_router = self._lightest_tree(_by_link(self.port_watts + alone)) + one_card_each
        by_ring = self._lightest_rings(self.port_watts + alone) + one_card_each if protect else 0
        return round(self.total - float(max(by_share, by_router, by_ring)), 6)

    def _lightest_tree(self, watts: Floats) -> float:
        held = self._topology.held
        return float(watts[list(held | self._topology.spanning_forest([*held, *np.argsort(watts).tolist()]))].sum())

    def _lightest_rings(self, watts: Floats) -> float:
        """A router keeps its bridges, and if it has other links, two of them."""
        fixed = bridges(self._topology)
        spare = (sorted(watts[arc] for arc, _ in arcs if arc // 2 not in fixed) for arcs in self._topology.leaving)
        return float(_by_link(watts)[list(fixed)].sum() + sum(sum(ends[:2]) for ends in spare))


def _by_link(by_arc: Floats) -> Floats:
    return by_arc[0::2] + by_arc[1::2]
