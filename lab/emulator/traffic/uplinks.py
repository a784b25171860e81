"""The rest of the Internet: behind each exit, a host with the one exit address.

    Internet             sites                          exit
    eth0 ───── internet0 ⇄ uplink0 ───────────────────── uplink
                             └─ the traffic generator

An exit has a static default route over its uplink. Its daemon redistributes that, and learns of a failure from the
kernel, as on a real border router.
"""

from collections.abc import Iterator

from lab.emulator.fabric.iproute import delete_links, has_link, with_iproute
from lab.emulator.fabric.layout import (
    MAC,
    PACKET_BYTES,
    UPLINK,
    internet_index,
    internet_name,
    port_index,
    uplink_index,
    uplink_name,
    veth_end,
)
from lab.emulator.fabric.network import Fabric
from lab.emulator.system.namespaces import Namespace
from lab.emulator.traffic.generator import Generator
from lab.emulator.traffic.hosts import HOST_PORT, Hosts
from lab.errors import LabFailure
from lab.model.deployment import exit_address, exit_prefixes
from routerd.model.config import is_ipv6

_INDEX = port_index(-2)


class Uplinks:
    def __init__(self, fabric: Fabric, hosts: Hosts, generator: Generator, withdraws: bool) -> None:
        """With `withdraws`, the default route goes with its uplink, as one from BGP would: FRR ignores lost carrier."""
        self._withdraws = withdraws
        self._fabric, self._hosts, self._generator = fabric, hosts, generator
        self._internets: dict[int, Namespace] = {}
        self._down: set[int] = set()
        self._programs = {"ip": False, "ip -6": True} if fabric.ipv6 else {"ip": False}
        """For each family."""
        self.follow()

    @property
    def working(self) -> frozenset[int]:
        return frozenset(self._internets.keys() - self._down - self._fabric.unpowered)

    def follow(self) -> None:
        """After the fabric has."""
        exits = set(self._fabric.network.exits)
        if exits == self._internets.keys():
            return
        self._generator.enter_by_uplinks(self.working & exits)
        for router in sorted(self._internets.keys() - exits):
            self._remove(router)
        for router in sorted(exits - self._internets.keys()):
            self._add(router)
        self._generator.enter_by_uplinks(self.working)

    def set_up(self, router: int, up: bool) -> None:
        """The exit's own traffic goes on either way: without its uplink, it enters as that of any other site."""
        sites = self._fabric.hosts
        if not has_link(sites, uplink_name(router)):
            raise LabFailure(f"the uplink of {self._fabric.network.names[router]!r} is gone: it was deleted")
        self._generator.enter_by_uplinks(self.working - {router})
        state = "up" if up else "down"
        with_iproute(sites, lambda iproute: iproute.link("set", index=uplink_index(router), state=state))
        # The news of carrier waits for one worker of the whole machine. Asking after the interface delivers it.
        with_iproute(self._fabric.routers[router].namespace, lambda iproute: iproute.link("get", index=_INDEX))
        has_changed = up == (router in self._down)
        (self._down.discard if up else self._down.add)(router)
        if self._withdraws and has_changed and router not in self._fabric.unpowered:
            self._route(router)
        self._generator.enter_by_uplinks(self.working)

    def power_on(self, router: int) -> None:
        if router in self._internets and has_link(self._fabric.hosts, uplink_name(router)):
            self._route(router)
            self._generator.enter_by_uplinks(self.working)

    def _add(self, router: int) -> None:
        sites, name, end = self._fabric.hosts, uplink_name(router), veth_end(PACKET_BYTES, MAC)
        peer = f"name {UPLINK} index {_INDEX} netns {self._fabric.routers[router].namespace.path} {end}"
        sites.run("ip", [f"link add name {name} index {uplink_index(router)} {end} type veth peer {peer}"])
        sites.run("tc", [f"qdisc add dev {name} ingress"])
        sites.run("ip", [f"link set {name} arp off up"])
        self._receive(router, "add")
        addressing = _addresses(self._fabric.ipv6)
        self._internets[router] = self._hosts.attach(name, internet_name(router), internet_index(router), addressing)
        if router not in self._fabric.unpowered:
            self._route(router)

    def _remove(self, router: int) -> None:
        """Its routes go first, or the exit's own hosts would send into an uplink that is being taken apart."""
        if has_link(self._fabric.hosts, uplink_name(router)) and router in self._fabric.network.present.routers:
            for program in self._programs:
                self._fabric.routers[router].namespace.run(program, [f"route flush dev {UPLINK}"])
        self._receive(router, "delete")
        delete_links(self._fabric.hosts, [uplink_name(router), internet_name(router)])
        self._internets.pop(router).close()
        self._down.discard(router)

    def _receive(self, router: int, verb: str) -> None:
        """The generator gets its packets for the exit address. All others that come out of the uplink are lost."""
        for program, ipv6 in self._programs.items():
            address = exit_address(ipv6)
            rule = f"rule {verb} priority 1 iif {uplink_name(router)} to {address} lookup local"
            self._fabric.hosts.run(program, [f"route replace local {address} dev lo", rule])

    def _route(self, router: int) -> None:
        routes = [f"route add {prefix} dev {UPLINK} proto static" for prefix in exit_prefixes(self._fabric.ipv6)]
        if self._withdraws and router in self._down:
            routes = [f"route flush dev {UPLINK}"]
        self._fabric.routers[router].namespace.run("ip", [f"link set {UPLINK} arp off up", *routes])


def _addresses(ipv6: bool) -> Iterator[str]:
    for prefix in exit_prefixes(ipv6):
        yield f"address add {exit_address(is_ipv6(prefix))} dev {HOST_PORT}"
        yield f"route add {prefix} dev {HOST_PORT}"
