"""Longest-prefix match: which shorter prefix takes the traffic of one that has no route."""

from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from ipaddress import ip_network
from typing import Generic, NamedTuple, TypeVar

_Owner = TypeVar("_Owner")


class _Prefix(NamedTuple):
    version: int
    length: int
    bits: int
    """The first `length` of the address."""

    def cut_to(self, length: int) -> "_Prefix":
        return _Prefix(self.version, length, self.bits >> self.length - length)


class Covers(Generic[_Owner]):
    def __init__(self, prefixes: Mapping[_Owner, Iterable[str]]) -> None:
        self._prefixes = prefixes

    def owner(self, prefix: str) -> _Owner | None:
        """Of the longest other prefix that holds this one."""
        length = _length(prefix)
        for shorter in self._lengths:
            if shorter < length and (cover := _parse(prefix).cut_to(shorter)) in self._owners:
                return self._owners[cover]
        return None

    @cached_property
    def _owners(self) -> dict[_Prefix, _Owner]:
        return {_parse(prefix): owner for owner, prefixes in self._prefixes.items() for prefix in prefixes}

    @cached_property
    def _lengths(self) -> list[int]:
        return sorted({_length(prefix) for prefixes in self._prefixes.values() for prefix in prefixes}, reverse=True)


def _length(prefix: str) -> int:
    """Without parsing the address, which a network whose prefixes are all of one length never needs."""
    length = prefix.partition("/")[2]
    return int(length) if length.isdigit() else _parse(prefix).length


@lru_cache(maxsize=1 << 16)
def _parse(prefix: str) -> _Prefix:
    network = ip_network(prefix)
    host_bits = network.max_prefixlen - network.prefixlen
    return _Prefix(network.version, network.prefixlen, int(network.network_address) >> host_bits)
