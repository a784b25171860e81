"""The routes of others, as far as they bear on ours."""

from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from ipaddress import ip_network
from itertools import islice, product

from routerd.linux import fib
from routerd.linux.constants import MAIN_TABLE
from routerd.linux.fib import Row, Slot
from routerd.linux.foreign import OPERATORS_PROTOCOLS
from routerd.routing.labels import is_reserved

MOST_FOREIGN = 10_000
"""Routes of others that are kept track of."""


class OthersRoutes:
    def __init__(self, rows: Iterable[Row] = (), is_complete: bool = True) -> None:
        self.is_complete = is_complete
        """If not, any slot may be shared, and any ingress route might hide one of theirs."""
        self.is_stale = False
        """Whether news of the operator's routes may have been missed since they were read."""
        self.slots: set[Slot] = set()
        self.main: dict[str, list[Row]] = {}
        """By prefix."""
        self.reserved: set[str] = set()
        """Those among the addresses that labels are derived from. A route that only discards them does not count."""
        for row in rows:
            self.note(row)

    @classmethod
    def of_the_operator(cls, families: Collection[int]) -> "OthersRoutes":
        """For when there are too many, as beside a BGP speaker. Routing daemons withdraw what no longer works."""
        scans = (fib.scan(family, MAIN_TABLE, protocol) for family, protocol in product(families, OPERATORS_PROTOCOLS))
        return cls((fib.parse_row(body) for scan in scans for body in islice(scan, MOST_FOREIGN)), is_complete=False)

    def note(self, row: Row, present: bool = True) -> None:
        self.slots.add(row.slot)  # also if it was deleted: the slot may hold another
        if is_reserved(row.slot.prefix) and row.entry.kind in (fib.UNICAST, fib.LOCAL):
            self.reserved.add(row.slot.prefix)
        if row.slot.table == MAIN_TABLE:
            rows = [each for each in self.main.pop(row.slot.prefix, ()) if each[:2] != row[:2]]
            if present:
                rows.append(row)
            if rows:
                self.main[row.slot.prefix] = rows

    def best(self, address: str) -> Row | None:
        """What the kernel would choose without our routes."""
        return next(self._working(address), None)

    def _working(self, address: str) -> Iterator[Row]:
        for prefix in covering(address):
            rows = sorted(self.main.get(prefix, ()), key=lambda row: row.slot.metric)
            yield from (row for row in rows if row.has_carrier)


@lru_cache(maxsize=1024)
def covering(address: str) -> tuple[str, ...]:
    """Every prefix that holds it, from the longest."""
    host = ip_network(address)
    return tuple(fib.canonical(str(host.supernet(bits))) for bits in range(host.prefixlen + 1))
