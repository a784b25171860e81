"""The link-state database: the newest LSA of each kind from each router."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias
from weakref import WeakValueDictionary

from msgspec import Struct

from routerd.model.config import RouterId
from routerd.model.limits import MAX_DATABASE, MAX_ROUTERS
from routerd.protocol.codec import Malformed, unpack
from routerd.protocol.lsa import BODY_TYPES, Body, Demand, Directive, Kind, Links, Note, Ospf, Traffic
from routerd.protocol.messages import Update

Key: TypeAlias = tuple[RouterId, Kind]


@dataclass(frozen=True, slots=True, weakref_slot=True)
class _Content:
    data: bytes
    body: Body | None


_NOTHING = _Content(b"", None)
_decoded: WeakValueDictionary[tuple[Kind, bytes], _Content] = WeakValueDictionary()
"""An LSA's content never changes, so routers in one process share it."""


class Entry(Struct, frozen=True, gc=False):
    sequence: int
    born: float
    content: _Content

    @property
    def data(self) -> bytes:
        return self.content.data

    @property
    def body(self) -> Body | None:
        """None once withdrawn. The entry stays until it has aged, so that an older copy cannot come back."""
        return self.content.body


class Database:
    def __init__(self, on_change: Callable[[RouterId, Body | None, Body | None], None]) -> None:
        """`on_change` gets the origin, the old body and the new, whenever they differ."""
        self.entries: dict[Key, Entry] = {}
        self._on_change = on_change
        self._adverts: dict[RouterId, Links] = {}
        self._bytes = 0
        self._count = dict.fromkeys(Kind, 0)

    def links(self, origin: RouterId) -> Links | None:
        return self._adverts.get(origin)

    def adverts(self) -> Mapping[RouterId, Links]:
        return self._adverts

    def traffic(self, origin: RouterId) -> Traffic | None:
        return body if isinstance(body := self._body(origin, Kind.TRAFFIC), Traffic) else None

    def demand(self, origin: RouterId) -> Demand | None:
        return body if isinstance(body := self._body(origin, Kind.DEMAND), Demand) else None

    def directive(self, origin: RouterId) -> Directive | None:
        return body if isinstance(body := self._body(origin, Kind.DIRECTIVE), Directive) else None

    def note(self, origin: RouterId) -> Note | None:
        return body if isinstance(body := self._body(origin, Kind.NOTE), Note) else None

    def ospf(self, origin: RouterId) -> Ospf | None:
        return body if isinstance(body := self._body(origin, Kind.OSPF), Ospf) else None

    def name(self, router: RouterId | None) -> str | None:
        if router is None:
            return None
        links = self.links(router)
        return links.name if links else f"#{router}"

    def sequence(self, key: Key) -> int:
        entry = self.entries.get(key)
        return entry.sequence if entry else -1

    def update_for(self, key: Key, now: float) -> Update:
        entry = self.entries[key]
        return Update(key[0], key[1], entry.sequence, now - entry.born if now > entry.born else 0.0, entry.content.data)

    def install(self, update: Update, now: float) -> Body | None:
        key = update.origin, update.kind
        old = self.entries.get(key)
        before = old.content if old else _NOTHING
        growth = len(update.body) - len(before.data)
        if self._bytes + growth > MAX_DATABASE or (not old and self._count[update.kind] >= MAX_ROUTERS):
            raise Malformed("database-full", f"no room for an LSA from router {update.origin}")
        content = _decode(update.kind, update.body)
        self.entries[key] = Entry(update.sequence, now - update.age, content)
        self._bytes += growth
        if old is None:
            self._count[update.kind] += 1
        if content.data != before.data:
            self._changed(update.origin, before.body, content.body)
        return content.body

    def born_before(self, time: float) -> Iterator[Key]:
        return iter([key for key, entry in self.entries.items() if entry.born <= time])

    def remove(self, key: Key) -> None:
        entry = self.entries.pop(key)
        self._bytes -= len(entry.data)
        self._count[key[1]] -= 1
        if entry.body is not None:
            self._changed(key[0], entry.body, None)

    def _changed(self, origin: RouterId, old: Body | None, new: Body | None) -> None:
        if type(new) is Links:
            self._adverts[origin] = new
        elif type(old) is Links:
            del self._adverts[origin]
        self._on_change(origin, old, new)

    def _body(self, origin: RouterId, kind: Kind) -> Body | None:
        entry = self.entries.get((origin, kind))
        return entry.content.body if entry else None


def _decode(kind: Kind, data: bytes) -> _Content:
    content = _decoded.get((kind, data))
    if content is None:
        content = _decoded[kind, data] = _Content(data, unpack(data, BODY_TYPES[kind]) if data else None)
    return content
