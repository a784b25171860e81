"""A host at each site, for people's own programs. It is made when a program is first run in it.

    host                 sites                      router
    eth0 ───── host0 ⇄ site0 ───────────────────── host
                         └─ the traffic generator

A host shares its router's interface and its address with the traffic generator, so the router meters both alike.
Until the host is made, the namespace of the sites answers for it, as a host would in which nothing listens.
"""

from collections.abc import Iterable, Iterator

from lab.emulator.fabric.iproute import delete_links, has_link
from lab.emulator.fabric.layout import (
    MAC,
    PACKET_BYTES,
    host_index,
    host_name,
    redirect,
    site_index,
    site_name,
    veth_end,
)
from lab.emulator.fabric.network import DUAL_STACK, EVERYWHERE, Fabric
from lab.emulator.system.namespaces import Namespace
from lab.emulator.system.programs import end_programs_in
from lab.emulator.traffic.generator import SIGNATURE, TRAFFIC_PORT
from lab.errors import LabFailure
from lab.model.deployment import host_address, router_address, site_prefix
from lab.model.network import Network

HOST_PORT = "eth0"
"""In each host, the interface to its router."""

_ANSWER_EVERY_PROBE = {"ipv4/icmp_ratelimit": 0}
_USUAL_TTL, _MAX_TTL = 64, 255
# The last word of the UDP header: the generator sends one length, and is alone in sending no checksum.
_GENERATED = (
    f"match ip protocol 17 0xff match ip dport {TRAFFIC_PORT} 0xffff"
    f" match u32 {(PACKET_BYTES - 20) << 16:#x} 0xffffffff at 24"
)
# In IPv6 it must send one, so the start of its payload tells.
_GENERATED_IPV6 = (
    f"match ip6 protocol 17 0xff match ip6 dport {TRAFFIC_PORT} 0xffff"
    f" match u32 0x{SIGNATURE[:4].hex()} 0xffffffff at 48 match u32 0x{SIGNATURE[4:8].hex()} 0xffffffff at 52"
)


class Hosts:
    def __init__(self, fabric: Fabric) -> None:
        self._sites = fabric.hosts
        self._made: dict[int, Namespace] = {}
        self._routers: frozenset[int] = frozenset()
        self._sites.set_sysctls(_ANSWER_EVERY_PROBE)
        self._ipv6 = fabric.ipv6
        self._programs = {"ip": False, "ip -6": True} if fabric.ipv6 else {"ip": False}
        """For each family."""
        self.follow(fabric.network)
        for program in self._programs:
            self._sites.run(program, ["rule add priority 3 iif lo lookup local", "rule delete priority 0"])

    def follow(self, network: Network) -> None:
        """After the fabric has."""
        before, self._routers, self._names = self._routers, network.present.routers, network.names
        added, removed = sorted(self._routers - before), sorted(before - self._routers)
        for program, ipv6 in self._programs.items():
            routes = [f"route add default dev {site_name(router)} table {site_index(router)}" for router in added]
            rules = [line for router in added for line in _site_rules("add", router, ipv6)]
            rules += [line for router in removed for line in _site_rules("delete", router, ipv6)]
            self._sites.run(program, [*routes, *rules])
        for router in self._made.keys() - self._routers:
            host = self._made.pop(router)
            delete_links(self._sites, [host_name(router)])
            end_programs_in(host.path)
            host.close()

    def namespace(self, router: int) -> Namespace:
        if router not in self._made:
            self._made[router] = self._make(router)
        return self._made[router]

    def _make(self, router: int) -> Namespace:
        site, name = site_name(router), host_name(router)
        if not has_link(self._sites, site):
            raise LabFailure(f"{self._names[router]!r} can have no host: its interface to the hosts was deleted")
        return self.attach(site, name, host_index(router), _addresses(router, self._ipv6))

    def attach(self, site: str, name: str, index: int, addressing: Iterable[str]) -> Namespace:
        """A new host behind one of the sites' interfaces. `name` and `index` are for the interface that leads to it."""
        host = Namespace()
        ttl = min(max(len(self._names) + 1, _USUAL_TTL), _MAX_TTL)
        host.set_sysctls(EVERYWHERE | _ANSWER_EVERY_PROBE | {"ipv4/ip_forward": 0, "ipv4/ip_default_ttl": ttl})
        if self._ipv6:
            host.set_sysctls(DUAL_STACK | {"ipv6/conf/all/forwarding": 0, "ipv6/conf/default/hop_limit": ttl})
        end = veth_end(PACKET_BYTES, MAC)
        peer = f"name {HOST_PORT} netns {host.path} {end}"
        pair = f"link add name {name} index {index} {end} type veth peer {peer}"
        self._sites.run("ip", [pair, f"link set {name} arp off up"])
        host.run("ip", ["link set lo up", f"link set {HOST_PORT} arp off up", *addressing])
        self._sites.run("tc", list(_attach(name, site)))
        return host


def _site_rules(verb: str, router: int, ipv6: bool) -> Iterator[str]:
    """Every address is local among the sites, yet a packet arrives only at its own, and an answer leaves from there."""
    yield f"rule {verb} priority 1 iif {site_name(router)} to {site_prefix(router, ipv6)} lookup local"
    if ipv6:  # it answers only from an address that it holds, where for IPv4 a route is enough
        yield f"address {verb} {host_address(router, ipv6)}/128 dev lo nodad"
    yield f"rule {verb} priority 2 from {host_address(router, ipv6)} lookup {site_index(router)}"


def _addresses(router: int, ipv6: bool) -> Iterator[str]:
    yield f"address add {host_address(router)}/24 dev {HOST_PORT}"
    yield f"route add default via {router_address(router)}"
    if ipv6:
        yield f"address add {host_address(router, ipv6)}/64 dev {HOST_PORT} nodad"
        yield f"route add ::/0 via {router_address(router, ipv6)}"


def _attach(host: str, site: str) -> Iterator[str]:
    """The generator's packets stay among the sites, and all else goes on to the host."""
    yield f"qdisc add dev {host} ingress"
    yield redirect(host, site)
    yield f"filter add dev {site} ingress priority 1 protocol ip u32 {_GENERATED} flowid :1"
    yield f"filter add dev {site} ingress priority 2 protocol ipv6 u32 {_GENERATED_IPV6} flowid :1"
    yield redirect(site, host)
