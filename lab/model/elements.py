"""Some of a network's routers and links."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Elements:
    routers: frozenset[int] = frozenset()
    links: frozenset[int] = frozenset()
    exits: frozenset[int] = frozenset()
    """Routers, only as exits."""

    def __or__(self, other: "Elements") -> "Elements":
        return Elements(self.routers | other.routers, self.links | other.links, self.exits | other.exits)

    def __sub__(self, other: "Elements") -> "Elements":
        return Elements(self.routers - other.routers, self.links - other.links, self.exits - other.exits)

    def __bool__(self) -> bool:
        return bool(self.routers or self.links or self.exits)


NOTHING = Elements()
