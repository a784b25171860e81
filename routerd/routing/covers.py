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


class Covers(Generic[_Owner]):
    def __init__(self, prefixes: Mapping[_Owner, Iterable[str]]) -> None:
        self._prefixes = prefixes

    def owner(self, prefix: str) -> _Owner | None:
        """Of the longest other prefix that holds this one."""
        version, length, bits = _parse(prefix)
        for shorter in self._lengths:
            if shorter < length and (cover := _Prefix(version, shorter, bits >> length - shorter)) in self._owners:
                return self._owners[cover]
        return None

    @cached_property
    def _owners(self) -> dict[_Prefix, _Owner]:
        return {_parse(prefix): owner for owner, prefixes in self._prefixes.items() for prefix in prefixes}

    @cached_property
    def _lengths(self) -> list[int]:
        return sorted({prefix.length for prefix in self._owners}, reverse=True)


@lru_cache(maxsize=1 << 16)
def _parse(prefix: str) -> _Prefix:
    network = ip_network(prefix)
    host_bits = network.max_prefixlen - network.prefixlen
    return _Prefix(network.version, network.prefixlen, int(network.network_address) >> host_bits)
