"""S5: each kernel holds the routes that its daemon believes it holds."""

import asyncio
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

from lab.backend import Backend
from lab.errors import BadInput, LabFailure
from lab.model.deployment import port_number
from lab.safety.ledger import Ledger
from routerd.model.actions import NextHop, Route

_Table: TypeAlias = dict[tuple[str, bool], str]
"""By prefix and by whether in the ingress table."""
_Difference: TypeAlias = tuple[tuple[str, bool], str, str]


class AgreementRule:
    """A daemon and its kernel cannot be read at one instant, so a difference counts only when it is seen twice."""

    def __init__(self, backend: Backend, ledger: Ledger) -> None:
        self._backend = backend
        self._ledger = ledger
        self.doubts: dict[int, set[_Difference]] = {}

    async def audit(self, time: float, routers: Iterable[int]) -> None:
        """Compare these routers, and those in doubt from the last time."""
        doubts, self.doubts = self.doubts, {}
        if self._backend.deployment.igp == "frr" or not (asked := sorted({*routers, *doubts})):
            return
        beliefs = await asyncio.gather(*map(self._ask, asked))
        state = await self._backend.snapshot()
        for router, believed in zip(asked, beliefs, strict=True):
            if believed is None:
                continue
            held = _held(state.routes[router], False) | _held(state.ingress[router], True)
            differences = {
                (key, believed.get(key, "no route"), held.get(key, "no route"))
                for key, _ in believed.items() ^ held.items()
            }
            if lasting := differences & doubts.get(router, set()):
                self._accuse(time, router, min(lasting))
            elif differences:
                self.doubts[router] = differences

    async def _ask(self, router: int) -> _Table | None:
        try:
            rows = (await self._backend.show(router, "routes"))["routes"]
        except (BadInput, LabFailure):
            return None  # The daemon is not running, which is judged elsewhere.
        return {(row["prefix"], row["table"] == "ingress"): _spell(believed_route(row)) for row in rows}

    def _accuse(self, time: float, router: int, difference: _Difference) -> None:
        (prefix, ingress), believed, held = difference
        (name,) = self._ledger.names([router])
        where = f"{prefix} in the ingress table" if ingress else prefix
        message = f"for {where} the daemon of {name} believes in {believed}, but its kernel holds {held}"
        self._ledger.accuse("S5", time, [router], message, key=router)


def believed_route(row: Mapping[str, Any]) -> Route:
    """From a row of the topic `routes`, with the lab's numbers for the ports."""
    hops = tuple(NextHop(port_number(hop["interface"]), hop["weight"], hop["label"]) for hop in row["hops"])
    backup = port_number(name) if (name := row.get("backup_interface")) else row["backup"]
    return Route(hops, backup, row.get("bypass"))


def _held(table: Mapping[str, Route], ingress: bool) -> _Table:
    return {(prefix, ingress): _spell(route) for prefix, route in table.items()}


@lru_cache(maxsize=1024)
def _spell(route: Route) -> str:
    """Only what a kernel keeps: no order of hops, no weight for a lone one, no port or backup beside a label."""
    hops = sorted(
        (f"label {hop.label}" if hop.label else f"port {hop.port}") + (f" × {hop.weight}" if route.hops[1:] else "")
        for hop in route.hops
    )
    backup = f"bypass {route.bypass}" if route.bypass else f"backup port {route.backup}"
    has_backup = route.backup is not None and not any(hop.label for hop in route.hops)
    return " + ".join(hops or ["no hop"]) + (f" ({backup})" if has_backup else "")
