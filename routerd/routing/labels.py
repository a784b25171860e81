"""The block from which a router numbers the paths that end at it, if its configuration names none.

It lies in 240.0.0.0/4, which is reserved (RFC 1112, section 4) and which Linux forwards. The router's id picks it, so
it is the same after a restart. Routers flood their blocks, and what else their machines route there. One that finds
its own block in use moves on to the next.
"""

from collections.abc import Iterable, Iterator
from hashlib import blake2b
from ipaddress import IPv4Network

from routerd.model.config import RouterConfig, RouterId
from routerd.protocol.database import Database
from routerd.protocol.lsa import Links

_RESERVED = IPv4Network("240.0.0.0/4")
_RESERVED_OCTETS = tuple(f"{octet}." for octet in range(240, 256))
_LENGTH = 21
_BLOCKS = 2 ** (_LENGTH - _RESERVED.prefixlen)
_ATTEMPTS = 64


class LabelBlock:
    def __init__(self, config: RouterConfig, database: Database) -> None:
        self.has_clash = False
        self._own, self._database, self._is_derived = config.id, database, not config.labels
        self._on_this_machine: list[str] = []
        self.prefix = config.labels or self._derive(config.prefixes)
        """None if no block is free."""

    @property
    def reserved(self) -> tuple[str, ...]:
        """What other routers must keep clear of."""
        return tuple(filter(is_reserved, [self.prefix or "", *self._on_this_machine]))

    def avoid(self, prefixes: Iterable[str]) -> None:
        """The machine has routes to these. Each stands for its whole /8, which keeps the LSA small and steady."""
        coarse = {network.supernet(max(network.prefixlen - 8, 0)) for network in _reserved(prefixes)}
        self._on_this_machine = list(map(str, sorted(coarse)))
        self._check(self._on_this_machine)

    def hear(self, origin: RouterId, lsa: Links) -> None:
        if self._is_derived:
            self._check(self._in_use(origin, lsa))

    def move(self) -> None:
        used = [each for origin, lsa in self._database.adverts().items() for each in self._in_use(origin, lsa)]
        self.prefix, self.has_clash = self._derive([*used, *self._on_this_machine]), False

    def _check(self, used: Iterable[str]) -> None:
        if self._is_derived and self.prefix:
            self.has_clash |= any(map(IPv4Network(self.prefix).overlaps, _reserved(used)))

    def _in_use(self, origin: RouterId, lsa: Links) -> tuple[str, ...]:
        return lsa.prefixes if origin == self._own else lsa.prefixes + lsa.reserved

    def _derive(self, used: Iterable[str]) -> str | None:
        taken = _reserved(used)
        return next((str(block) for block in candidates(self._own) if not any(map(block.overlaps, taken))), None)


def is_reserved(prefix: str) -> bool:
    return prefix.startswith(_RESERVED_OCTETS)


def candidates(router: RouterId) -> Iterator[IPv4Network]:
    """Never the first block, which has the source of probes, nor the last, which has the broadcast address."""
    for attempt in range(_ATTEMPTS):
        draw = int.from_bytes(blake2b(f"{router} {attempt}".encode(), digest_size=8).digest())
        number = 1 + draw % (_BLOCKS - 2)
        yield IPv4Network((_RESERVED[number << 32 - _LENGTH], _LENGTH))


def _reserved(prefixes: Iterable[str]) -> list[IPv4Network]:
    return [IPv4Network(prefix) for prefix in prefixes if is_reserved(prefix)]
