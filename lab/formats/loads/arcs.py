"""Which direction of which link a series of readings belongs to."""

import re
from collections import defaultdict
from functools import cached_property

from lab.errors import BadInput, quoted
from lab.formats.loads.hosts import HostNames
from lab.formats.network_source import NetworkSource
from lab.formats.text.names import loosest


class Arcs:
    """Arc `2 * link` leaves the link's first end, and the next one comes back."""

    def __init__(self, source: NetworkSource) -> None:
        self.network = source.whole or source.network
        self.names = HostNames(self.network.names)
        self._unrouted = {frozenset(map(loosest, ends)) for ends in source.unrouted}
        self._between: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
        self._interfaces: defaultdict[int, dict[int, str]] = defaultdict(dict)
        for index, link in enumerate(self.network.links):
            for side, router in enumerate(link.ends):
                self._between[router, link.ends[1 - side]].append(2 * index + side)
                if source.edges and (interface := source.edges[index].interfaces[side]):
                    self._interfaces[router][2 * index + side] = interface

    def leaving(self, near: str, far: str | None, interface: str, link: str) -> tuple[int, ...]:
        """Several where parallel links cannot be told apart, and none for an interface to the outside."""
        if far is None or (not far and interface):
            if not self._interfaces:
                raise BadInput("the network's file names no interfaces, so the loads need a column `target`")
            return tuple(self._on(self.names[near], interface)) if self.names.fitting(near) else ()
        is_unrouted = frozenset(map(self._plain_name, (near, far))) in self._unrouted
        if is_unrouted and not (self.names.fitting(near) and self.names.fitting(far)):
            return ()
        router = self.names[near]
        if not (arcs := self._between.get((router, self.names[far]))):
            if is_unrouted:
                return ()
            advice = "a traffic matrix goes after --traffic"
            raise BadInput(f"there is no link between {quoted(near)} and {quoted(far)}; {advice}")
        named = [arc for arc in self._on(router, interface) if arc in arcs]
        return tuple(named or [arc for arc in arcs if str(arc // 2) == link] or arcs)

    def _plain_name(self, name: str) -> str:
        routers = self.names.fitting(name)
        return loosest(self.network.names[routers[0]] if routers else name)

    def is_interface(self, name: str) -> bool:
        """Of any router."""
        return loosest(name) in self._interface_names

    @cached_property
    def _interface_names(self) -> set[str]:
        return {loosest(name) for known in self._interfaces.values() for name in known.values()}

    def _on(self, router: int, interface: str) -> list[int]:
        known = self._interfaces.get(router, {})
        exact = [arc for arc, name in known.items() if name == interface]
        return exact or [arc for arc, name in known.items() if interface and _is_same_interface(name, interface)]

    def name(self, arc: int) -> str:
        ends = self.network.links[arc // 2].ends
        return f"{self.network.names[ends[arc % 2]]}→{self.network.names[ends[1 - arc % 2]]}"

    def in_use(self, arcs: tuple[int, ...]) -> list[int]:
        """Of parallel arcs, those that ECMP shares the load among."""
        weights = [self.network.links[arc // 2].weight[arc % 2] for arc in arcs]
        return [arc for arc, weight in zip(arcs, weights, strict=True) if weight == min(weights)]


def _is_same_interface(first: str, second: str) -> bool:
    """Routers shorten the type: `Te0/1` is `TenGigE0/1`."""
    (kind, place), (other_kind, other_place) = (
        re.split(r"(?=\d)|$", loosest(name), maxsplit=1) for name in (first, second)
    )
    return (
        place == other_place
        and (kind.startswith(other_kind) or other_kind.startswith(kind))
        and bool(kind) == bool(other_kind)
    )
