"""The one writer of routes. It remembers what is wanted, and makes the kernel hold that and nothing else of ours."""

import errno
import os
import socket
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import lru_cache

from routerd.linux import fib, foreign, others
from routerd.linux.constants import (
    BACKUP_METRIC,
    BYPASS,
    EXCEPTION_METRIC,
    LOCAL_TABLE,
    LOOPBACK_INDEX,
    MAIN_TABLE,
    PRIMARY_METRIC,
    ROUTE_PROTOCOL,
    TUNNEL,
    TUNNEL_GATEWAY,
)
from routerd.linux.fib import Entry, KernelHop, Slot
from routerd.linux.netlink import APPEND, CREATE, EXCLUSIVE, REPLACE, Message, Netlink
from routerd.linux.others import OthersRoutes, covering
from routerd.linux.tunnel import Tunnels
from routerd.model.actions import DISCARD, Log, NextHop, Route, SetRoute
from routerd.model.config import Port, is_ipv6
from routerd.model.limits import MAX_PATHS
from routerd.routing.covers import Covers

_THROW, _BLACKHOLE = Entry((), kind=fib.THROW), Entry((), kind=fib.BLACKHOLE)
_REFUSALS = {
    errno.EBUSY: "another route to it has the same metric",
    errno.ELOOP: "it would lead into a tunnel that ends within it, and there is no other route to that end",
}


class Routes:
    def __init__(
        self,
        netlink: Netlink,
        ingress: int,
        tunnels: Tunnels,
        on_rivals: Callable[[set[tuple[int, int]]], None],
        log: Callable[[Log], None],
    ) -> None:
        """`on_rivals` is told the family and interface of others' routes to our prefixes, before ours are written."""
        self._netlink, self._ingress, self._tunnels, self._log = netlink, ingress, tunnels, log
        self._on_rivals = on_rivals
        self.far_ends: Mapping[Port, Collection[str]] = {}
        """Of the links that are tunnels. A change takes effect at the next `rescan`."""
        self.families = {socket.AF_INET}
        """Those whose routes are read."""
        self.sources: dict[int, str | None] = {}
        """By family, the preferred source of what this router sends: an address that does not go down with a link."""
        self.exits: Mapping[tuple[Port, int], KernelHop] = {}
        """By port and family, for the ports that are up. A hop on any other makes the kernel refuse the whole route."""
        self._wanted: dict[tuple[int, str], Route] = {}
        self._fixed: dict[Slot, Entry] = {}
        """Entries that are no `Route`: the local one for labels, and the exceptions."""
        self._held: dict[Slot, Entry] = {}
        self._stale: set[Slot] = set()
        self._others = OthersRoutes()
        self._underlay: dict[str, fib.Row | None] = {}
        """For each of the far ends, the route of others that leads there."""
        self._has_warned = False
        self._without_ipv6: set[Port] = set()
        self._queue: list[tuple[Slot, Message]] = []
        self._refused: dict[Slot, int] = {}
        self._prefixes_changed = False
        self._covers: Covers[int] = Covers({})
        """Of the wanted prefixes that can hold another. Host routes, and so labels, come and go too often to count."""
        self._covers_changed = False

    @property
    def reserved_in_use(self) -> set[str]:
        return self._others.reserved

    def adopt(self) -> int:
        """Take over from an earlier run. Its plain routes go on forwarding until they are replaced or swept."""
        if any(fib.scan(socket.AF_INET6, protocol=ROUTE_PROTOCOL)):
            self.families.add(socket.AF_INET6)
        self._read()
        self._stale = {slot for slot in self._held if slot.table in (MAIN_TABLE, LOCAL_TABLE)}
        self._reconcile()
        return len(self._stale)

    def sweep(self) -> int:
        stale, self._stale = self._stale, set()
        for slot in sorted(stale, reverse=True):
            self._put(slot, None)
        self.flush()
        return len(stale)

    def clear(self) -> None:
        self._wanted, self._fixed, self._stale = {}, {}, set()
        self.rescan()

    def change(self, action: SetRoute) -> None:
        """Takes effect, in the order given, at the next `flush`."""
        key = (self._ingress if action.ingress else MAIN_TABLE, fib.canonical(action.prefix))
        if (key in self._wanted) != (action.route is not None):
            self._prefixes_changed = True
            self._covers_changed |= not (action.ingress or _is_host(key[1]))
        if action.route is None:
            self._wanted.pop(key, None)
        else:
            self._wanted[key] = action.route
        for slot, entry in self._entries(key, action.route):
            self._stale.discard(slot)
            self._put(slot, entry)

    def make_local(self, prefix: str | None) -> None:
        """In place of any earlier one."""
        for old in [slot for slot in self._fixed if slot.table == LOCAL_TABLE]:
            del self._fixed[old]
            self._put(old, None)
        if prefix is None:
            return
        slot = Slot(LOCAL_TABLE, prefix, PRIMARY_METRIC)
        self._fixed[slot] = Entry((KernelHop(LOOPBACK_INDEX),), kind=fib.LOCAL)
        self._stale.discard(slot)
        self._put(slot, self._fixed[slot])

    def flush(self) -> bool:
        """Write what is queued, and say whether the kernel took it all."""
        if self._covers_changed:
            self._follow_covers()
        if self._prefixes_changed or self._underlay:
            self._place_exceptions()
        if self._prefixes_changed:
            self._prefixes_changed = False
            self._on_rivals(self._rivals())
        queue, self._queue = self._queue, []
        complete = True
        for (slot, (kind, _, _)), error in zip(queue, self._netlink.execute([item[1] for item in queue]), strict=True):
            if error and (kind, error) != (fib.DELETE_ROUTE, errno.ESRCH):
                complete = False
                self._note_refusal(slot, error)
                if error == errno.EEXIST and is_ipv6(slot.prefix):  # the slot is another's, and must not be replaced
                    self._held.pop(slot, None)
            elif self._refused:
                self._refused.pop(slot, None)
        return complete

    def rescan(self) -> list[str]:
        """Compare with the kernel and mend the difference. Returns the prefixes that needed it."""
        self.flush()
        self._read()
        return self._reconcile()

    def uses(self, port: Port, interface: int | None) -> bool:
        return any(hop.interface == interface for entry in self._held.values() for hop in entry.hops) or any(
            route.backup == port or any(hop.port == port for hop in route.hops) for route in self._wanted.values()
        )

    def hear_of(self, body: bytes, is_new: bool) -> bool:
        """Somebody else has added or deleted this route. Returns whether that calls for a rescan."""
        row = fib.parse_row(body)
        if not row.ours and (self._others.is_complete or fib.protocol_of(body) in foreign.OPERATORS_PROTOCOLS):
            self._others.note(row, is_new)
        if row.ours or row.slot in self._held or row.slot in self._refused or row.slot.table == self._ingress:
            return True
        prefix, is_main = row.slot.prefix, row.slot.table == MAIN_TABLE
        if is_main and ((MAIN_TABLE, prefix) in self._wanted or self._ends_within(prefix)):
            return True
        if not self._others.is_complete:
            return False
        is_hidden = is_main and self._tunnels.steers and self._is_or_under_steered(prefix)
        return is_hidden or len(self._others.slots) > others.MOST_FOREIGN

    def await_writers(self) -> None:
        fib.await_writers(self._netlink)

    def doubt_others(self) -> None:
        """Beside a full table the kernel is slow to find the operator's routes, so this is for now and then."""
        self._others.is_stale = True

    def _read(self) -> None:
        ours: list[bytes] = []
        theirs: dict[bytes, None] = {}
        for body in self._scan():
            if fib.protocol_of(body) == ROUTE_PROTOCOL:
                ours.append(body)
                continue
            theirs[body] = None
            if len(theirs) > others.MOST_FOREIGN:
                ours = list(self._scan(ROUTE_PROTOCOL))
                if self._others.is_complete or self._others.is_stale or self.far_ends:  # or else the news will do
                    self._others = OthersRoutes.of_the_operator(self.families)
                break
        else:
            self._others, self._has_warned = OthersRoutes(map(fib.parse_row, theirs)), False
        self._underlay = {end: self._others.best(end) for ends in self.far_ends.values() for end in ends}
        self._held = {}
        for slot, entry, *_ in map(fib.parse_row, ours):
            # A delete takes the first of two. IPv6 has no two in a slot: there it is the dump that repeats itself.
            if slot in self._held and not is_ipv6(slot.prefix):
                self._queue.append((slot, fib.delete(slot)))
            self._held[slot] = entry
        self._prefixes_changed = True

    def _scan(self, protocol: int = 0) -> Iterator[bytes]:
        return (body for family in self.families for body in fib.scan(family, protocol=protocol))

    def _reconcile(self) -> list[str]:
        entries: dict[Slot, Entry | None] = dict(self._fixed)
        for key, route in self._wanted.items():
            entries.update(self._entries(key, route))
        for slot in sorted(self._held.keys() - entries.keys() - self._stale, reverse=True):
            entries[slot] = None
        for slot, entry in entries.items():
            self._put(slot, entry)
        differing = [slot for slot, _ in self._queue if slot not in self._refused]
        self.flush()
        return list(dict.fromkeys(slot.prefix for slot in differing if slot not in self._refused))

    def _entries(self, key: tuple[int, str], route: Route | None) -> Iterator[tuple[Slot, Entry | None]]:
        """A route's two slots, in the order that never lets an old backup take over."""
        primary, backup = Slot(*key, PRIMARY_METRIC), Slot(*key, BACKUP_METRIC)
        if route and key[0] == self._ingress and not self._may_steer(key[1]):
            route = None
        if route and self._underlay:
            route = self._without_recursion(primary, route)
        family = fib.family_of(key[1])
        first = self._entry(route.hops, family) if route else None
        second = None
        if route and route.backup is not None:
            second = self._entry((NextHop(route.backup, 1, route.bypass),), family, BYPASS)
        elif route and key[0] == MAIN_TABLE and (route == DISCARD or self._covers.owner(key[1])):
            second = _BLACKHOLE  # without carrier, its packets would follow the shorter prefix, and might come back
        if backup in self._others.slots:  # no metric is left to lose with, so ours goes behind theirs
            first, second = None, first or second
        pairs = [(primary, first), (backup, second)]
        return iter(pairs) if first else reversed(pairs)

    def _follow_covers(self) -> None:
        main = {prefix: route for (table, prefix), route in self._wanted.items() if table == MAIN_TABLE}
        before, self._covers = self._covers, Covers({MAIN_TABLE: [prefix for prefix in main if not _is_host(prefix)]})
        self._covers_changed = False
        for prefix, route in main.items():
            if route.backup is None and before.owner(prefix) != self._covers.owner(prefix):
                for slot, entry in self._entries((MAIN_TABLE, prefix), route):
                    self._put(slot, entry)

    def _may_steer(self, prefix: str) -> bool:
        """If not, traffic that enters here follows the main table."""
        if not self._others.is_complete and not self._has_warned:
            self._has_warned = True
            reason = (
                f"the kernel holds over {others.MOST_FOREIGN:,} routes of others, which an ingress route might hide"
            )
            effect = "traffic that enters here takes no explicit path"
            self._log(Log("warning", "table.unusable", {"reason": reason, "effect": effect}))
        would_hide = prefix in self._others.main or self._ends_within(prefix)
        return self._tunnels.steers and self._others.is_complete and not would_hide

    def _ends_within(self, prefix: str) -> list[str]:
        return [end for end in self._underlay if prefix in covering(end)]

    def _without_recursion(self, slot: Slot, route: Route) -> Route:
        """Where no pin can keep a tunnel's own packets out of it, the route that holds its far end must not use it."""
        unpinned = {end for end in self._ends_within(slot.prefix) if self._underlay[end] is None}
        barred = {port for port, ends in self.far_ends.items() if not unpinned.isdisjoint(ends)}
        hops = tuple(hop for hop in route.hops if hop.port not in barred)
        if route.hops and not hops:
            self._note_refusal(slot, errno.ELOOP)
        return Route(hops) if route.backup in barred else route._replace(hops=hops)

    def _rivals(self) -> set[tuple[int, int]]:
        contested = (prefix for prefix in self._others.main if (MAIN_TABLE, prefix) in self._wanted)
        rows = (row for prefix in contested for row in self._others.main[prefix] if row.entry.kind == fib.UNICAST)
        return {(fib.family_of(row.slot.prefix), hop.interface) for row in rows for hop in row.entry.hops}

    def _entry(self, wanted: tuple[NextHop, ...], family: int, tunnel: str = TUNNEL) -> Entry | None:
        hops, gateway = [], None if family == socket.AF_INET else TUNNEL_GATEWAY
        for port, weight, label in wanted:
            if label and tunnel in self._tunnels.devices:
                hops.append(KernelHop(self._tunnels.devices[tunnel], gateway, weight, label))
            elif not label and (way := self.exits.get((port, family))):
                hops.append(way if weight == 1 else way._replace(weight=weight))
            elif not label and (way := self.exits.get((port, socket.AF_INET))) and port not in self._without_ipv6:
                self._without_ipv6.add(port)
                reason = "the neighbor's interface has no link-local address, so IPv6 cannot be routed over this link"
                self._log(Log("error", "ipv6.unreachable", {"neighbor": way.gateway, "reason": reason}))
        if len(hops) == 1 and hops[0].weight != 1:  # the kernel reports no weight for a lone hop
            hops = [hops[0]._replace(weight=1)]
        return Entry(tuple(hops), self.sources.get(family)) if hops else None

    def _put(self, slot: Slot, entry: Entry | None) -> None:
        held = self._held.get(slot)
        if entry == held:
            return
        if entry is None:
            del self._held[slot]
            self._queue.append((slot, fib.delete(slot)))
            return
        # IPv6 would merge two routes in one slot into one of several next hops, so there ours gives way.
        if is_ipv6(slot.prefix) and not held and slot in self._others.slots:
            self._note_refusal(slot, errno.EBUSY)
            return
        self._held[slot] = entry
        if is_ipv6(slot.prefix) or (self._others.is_complete and slot not in self._others.slots):
            self._queue.append((slot, fib.add(slot, entry, CREATE | (REPLACE if held else EXCLUSIVE))))
            return
        # A replace would hit the other route in this slot. Go behind it, then take out our older one.
        self._queue.append((slot, fib.add(slot, entry, CREATE | APPEND)))
        if held:
            self._queue.append((slot, fib.delete(slot)))

    def _place_exceptions(self) -> None:
        """They come before the routes that they are exceptions to, and go after them."""
        old = {slot for slot in self._fixed if slot.metric == EXCEPTION_METRIC}
        new = {Slot(self._ingress, prefix, EXCEPTION_METRIC): _THROW for prefix in self._hidden()} | dict(self._pins())
        later, self._queue = self._queue, []
        for slot, entry in new.items():
            if self._fixed.get(slot) != entry:
                self._fixed[slot] = entry
                self._stale.discard(slot)
                self._put(slot, entry)
        self._queue += later
        for slot in old - new.keys():
            del self._fixed[slot]
            self._put(slot, None)

    def _pins(self) -> Iterator[tuple[Slot, Entry]]:
        """A host route keeps a tunnel's far end on the way that others have to it, if ours would lead into a tunnel."""
        for end, underlay in self._underlay.items():
            if underlay is None:
                continue
            prefixes = covering(end)
            longer = prefixes[: prefixes.index(underlay.slot.prefix)]
            learned = [route for prefix in longer if (route := self._wanted.get((MAIN_TABLE, prefix)))]
            ports = {hop.port for route in learned for hop in route.hops} | {route.backup for route in learned}
            if not ports.isdisjoint(self.far_ends):
                yield Slot(MAIN_TABLE, prefixes[0], EXCEPTION_METRIC), underlay.entry

    def _hidden(self) -> list[str]:
        """The ingress table is consulted first, so a prefix there would hide longer ones in the main table."""
        if not self._tunnels.steers or not self._others.is_complete:
            return []
        main = {prefix for table, prefix in self._wanted if table == MAIN_TABLE}
        return self._under_steered(main | self._others.main.keys())

    def _is_or_under_steered(self, prefix: str) -> bool:
        return (self._ingress, prefix) in self._wanted or bool(self._under_steered([prefix]))

    def _under_steered(self, prefixes: Iterable[str]) -> list[str]:
        steered = {prefix for table, prefix in self._wanted if table == self._ingress and self._may_steer(prefix)}
        return list(filter(_test_for_under(frozenset(steered)), prefixes))

    def _note_refusal(self, slot: Slot, error: int) -> None:
        if self._refused.get(slot) != error and error not in (errno.ENETDOWN, errno.ENODEV, errno.EEXIST):
            reason = _REFUSALS.get(error) or os.strerror(error)
            self._log(Log("error", "route.refused", {"prefix": slot.prefix, "reason": reason}))
        self._refused[slot] = error


@lru_cache(maxsize=1)
def _test_for_under(steered: frozenset[str]) -> Callable[[str], bool]:
    """It remembers its answers: each label that comes or goes has all the others tested again."""
    covers = Covers({True: steered})
    return lru_cache(maxsize=MAX_PATHS)(lambda prefix: prefix not in steered and bool(covers.owner(prefix)))


def _is_host(prefix: str) -> bool:
    return prefix.endswith("/128" if is_ipv6(prefix) else "/32")
