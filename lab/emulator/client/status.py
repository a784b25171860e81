"""A lab's routers and links, as `routerlab status` shows them."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from lab.backend import Backend, Lossy, Snapshot
from lab.dataplane.wiring import Wiring
from lab.emulator.fabric.layout import real_capacity
from lab.errors import LabFailure
from lab.model.deployment import host_address, port_name, router_address

_PATIENCE = 5.0
"""Seconds. A daemon that hangs must not hang the command that would show it."""


async def describe_lab(
    backend: Backend, outline: Callable[[], Awaitable[Snapshot]], pids: Mapping[int, int | None], rate_scale: float
) -> dict[str, Any]:
    opinions = dict(zip(pids, await asyncio.gather(*(_port_states(backend, router) for router in pids)), strict=True))
    snapshot = await outline()
    network, ipv6 = backend.deployment.network, backend.deployment.ipv6
    wiring = Wiring(network)
    links = []
    for index in sorted(network.present.links):
        ends = wiring.ends[2 * index : 2 * index + 2]
        said = {opinions.get(router, {}).get(port_name(port)) for router, port in ends}
        links.append(
            {
                "ends": [network.names[router] for router, _ in ends],
                "interfaces": [port_name(port) for _, port in ends],
                "state": link_state(wiring, snapshot, index, said),
                "wire": str(snapshot.wires[index]),
                "loss": [wiring.loss(snapshot, arc) for arc in (2 * index, 2 * index + 1)],
                "weight": list(network.links[index].weight),
                "capacity": network.links[index].capacity,
                "real_capacity": real_capacity(network.links[index].capacity, rate_scale),
                "delay": network.links[index].delay if backend.deployment.delay else 0.0,
            }
        )
    routers = [
        {
            "name": name,
            "address": router_address(router),
            "host_address": host_address(router),
            "ipv6_address": router_address(router, ipv6) if ipv6 else None,
            "ipv6_host_address": host_address(router, ipv6) if ipv6 else None,
            "pid": pids.get(router),
            "powered": router not in snapshot.unpowered,
        }
        for router, name in enumerate(network.names)
        if router in network.present.routers
    ]
    return {"scheme": backend.deployment.scheme, "rate_scale": rate_scale, "routers": routers, "links": links}


async def _port_states(backend: Backend, router: int) -> dict[str, str]:
    try:
        async with asyncio.timeout(_PATIENCE):
            power = await backend.show(router, "power")
    except (LabFailure, TimeoutError):
        return {}
    return {link["interface"]: link["state"] for link in power["links"]}


def link_state(wiring: Wiring, snapshot: Snapshot, link: int, said: set[str | None]) -> str:
    """The kernels decide. The daemons only tell which way a link in between is going, or that they gave it up."""
    if (state := wiring.link_state(snapshot, link)) in ("failed", "asleep"):
        return state
    if "failed" in said and isinstance(snapshot.wires[link], Lossy):
        return "failed"
    return "draining" if "draining" in said else "waking" if "waking" in said else state
