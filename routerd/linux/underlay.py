"""Links to routers that are tunnels: where they end."""

import socket
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from ipaddress import ip_address

from pyroute2 import NetlinkError
from pyroute2.netlink.generic.wireguard import AsyncWireGuard

from routerd.linux.iproute import IPRoute
from routerd.linux.links import Link


async def far_ends(link: Link, links: Mapping[int, Link], iproute: IPRoute) -> set[str]:
    """The addresses to which it sends what it has wrapped. Empty if neither it nor a device under it is a tunnel."""
    found: list[str | None] = []
    for device in _stack(link, links):
        found.append(device.remote)
        with suppress(OSError, NetlinkError):  # it has just been deleted
            if device.kind == "vxlan":
                entries = await iproute.neighbor("dump", family=socket.AF_BRIDGE)
                found += [each.get_attr("NDA_DST") for each in entries if each["ifindex"] == device.index]
            elif device.kind == "wireguard":
                found += await _wireguard_endpoints(device.name)
    addresses = map(ip_address, filter(None, found))
    return {str(each) for each in addresses if not (each.is_unspecified or each.is_multicast or each.is_link_local)}


def _stack(link: Link, links: Mapping[int, Link]) -> Iterator[Link]:
    if link.is_stacked:
        yield link
        for lower in links.values():
            if lower.master == link.index or (lower.index == link.parent and lower.parent != link.index):
                yield from _stack(lower, links)


async def _wireguard_endpoints(name: str) -> list[str]:
    with closing(AsyncWireGuard()) as wireguard:
        await wireguard.setup_endpoint()
        peers = [peer async for part in await wireguard.info(name) for peer in part.get_attr("WGDEVICE_A_PEERS", ())]
    return [endpoint["addr"] for peer in peers if (endpoint := peer.get_attr("WGPEER_A_ENDPOINT"))]
