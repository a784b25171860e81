"""A network built out of namespaces, with no routing daemon in it yet.

    sites            router              wires               router
    site0 ───── host        eth0 ───── wire0a ⇄ wire0b ───── eth0 …

The wires are the lab's: it cuts, mutes and shapes a link there, where no router can see or undo it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Self

from pyroute2 import IPRoute, NetlinkError
from pyroute2.netlink.rtnl import RTM_DELLINK, RTMGRP_LINK
from pyroute2.netlink.rtnl.marshal import MarshalRtnl

from lab.backend import Lossy, Wire
from lab.emulator.fabric.delay import DelayLines
from lab.emulator.fabric.faults import add_loss, remove_loss, wipe
from lab.emulator.fabric.iproute import has_link, read_links, with_iproute
from lab.emulator.fabric.layout import (
    HOST_INTERFACE,
    PACKET_BYTES,
    port_index,
    redirect,
    site_index,
    site_name,
    wire_group,
    wire_index,
    wire_name,
)
from lab.emulator.fabric.nodes import LabIntf, NewNode, assemble, veth
from lab.emulator.fabric.shaping import add_shapers
from lab.emulator.system.namespaces import Namespace, allow_many_files, run_scripts
from lab.errors import LabFailure
from lab.model.deployment import IPV6_SITES, SITES, port_name, router_address
from lab.model.network import Network
from routerd.linux.monitor import read_news, subscribe
from routerd.protocol.codec import UDP_PORT

# A new namespace inherits some settings from the host, so those that matter are all stated.
EVERYWHERE = {
    "ipv6/conf/default/disable_ipv6": 1,
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
}
_ROUTER = {
    "ipv4/ip_forward": 1,
    "ipv4/ip_default_ttl": 255,
    "ipv4/icmp_ratelimit": 1,  # milliseconds; at the usual 1,000, a second traceroute gets no answers
    "ipv4/conf/all/send_redirects": 0,
    "ipv4/conf/default/send_redirects": 0,
}
DUAL_STACK = {
    "ipv6/conf/all/disable_ipv6": 0,  # which also sets the default
    "ipv6/conf/default/accept_ra": 0,
    "ipv6/conf/default/addr_gen_mode": 3,  # random: all interfaces have one MAC, and need link-local addresses apart
    "ipv6/conf/default/accept_dad": 0,
    "ipv6/conf/all/accept_dad": 0,
    "ipv6/icmp/ratelimit": 0,
}
_IPV6_ROUTER = {"ipv6/conf/all/forwarding": 1, "ipv6/conf/default/hop_limit": 255}
_HOSTS = {"ipv4/ip_forward": 0, "ipv4/conf/all/accept_local": 1}


class Fabric:
    """Needs the right to make namespaces. All of it vanishes with `close`, or with the process."""

    def __init__(self, network: Network, delay: bool = False, ipv6: bool = False) -> None:
        allow_many_files()
        self.network, self.ipv6 = network, ipv6
        self.middle = Namespace()
        """Where the wires are."""
        self.middle.set_sysctls(EVERYWHERE)
        self.lines = DelayLines(self.middle, {index: link.delay for index, link in enumerate(network.links) if delay})
        self.net = assemble(network, [(f"r{router}", {"cls": NewNode}) for router in range(len(network.routers))])
        self.routers: list[NewNode] = self.net.hosts
        self.hosts = Namespace()
        """Where the sites are, and with them the traffic generator."""
        self.wires: list[Wire] = ["intact"] * len(network.links)
        self.unpowered: set[int] = set()
        self._control_loss = 0.0
        self._open = ExitStack()
        try:
            self._build_hosts()
            self._build_wires()
            with self.middle.entered():
                self.news = self._open.enter_context(subscribe(RTMGRP_LINK))
            scripts = (self._addresses(router, node.intfList()) for router, node in enumerate(self.routers))
            run_scripts("ip", zip([node.namespace for node in self.routers], map(list, scripts), strict=True))
        except BaseException:
            self.close()
            raise

    def _build_hosts(self) -> None:
        for node in self.routers:
            node.namespace.set_sysctls(EVERYWHERE | _ROUTER | (DUAL_STACK | _IPV6_ROUTER if self.ipv6 else {}))
        self.hosts.set_sysctls(EVERYWHERE | _HOSTS | (DUAL_STACK if self.ipv6 else {}))
        lines = [
            "link set lo up",
            *(f"route add local {sites} dev lo" for sites in (SITES, IPV6_SITES)[: 1 + self.ipv6]),
        ]
        for router, node in enumerate(self.routers):
            lines.append(veth(site_name(router), site_index(router), node.intf(HOST_INTERFACE), PACKET_BYTES))
        self.hosts.run("ip", lines)
        # For a host to be attached to. Added later, a qdisc would stop its interface for a moment and lose packets.
        sites = [site_name(router) for router in range(len(self.routers))]
        self.hosts.run("tc", [f"qdisc add dev {site} ingress" for site in sites])
        self.hosts.run("ip", [f"link set {site} arp off up" for site in sites])

    def _build_wires(self) -> None:
        links = range(len(self.network.links))
        names = [wire_name(link, end) for link in links for end in (0, 1)]
        self.middle.run("ip", [line for link in self.net.links for line in link.veths()])
        # While the interfaces are down: on one that is up, the kernel waits out a grace period for each qdisc.
        inlets = [f"qdisc add dev {name} ingress" for name in names]
        splices = [line for link in links for line in self._splice(link)]
        self.middle.run("tc", [*inlets, *splices, *self.lines.netem(), *add_shapers(names)])
        grouped = [f"link set {wire_name(link, end)} group {wire_group(link)} up" for link in links for end in (0, 1)]
        self.middle.run("ip", grouped)

    def _addresses(self, router: int, interfaces: Iterable[LabIntf]) -> Iterator[str]:
        yield "link set lo up"
        for intf in interfaces:
            # Nobody announces a link's addresses. With link scope the kernel does not pick one to talk to the far side.
            scope = "global" if intf.name == HOST_INTERFACE else "link"
            yield f"address add {intf.ip}/{intf.prefixLen} dev {intf.name} scope {scope}"
            yield f"link set {intf.name} arp off up"
            if self.ipv6 and intf.name == HOST_INTERFACE:
                yield f"address add {router_address(router, ipv6=True)}/64 dev {intf.name} nodad"

    def _splice(self, link: int) -> list[str]:
        return [redirect(wire_name(link, end), self.lines.onward(link, end)) for end in (0, 1)]

    def set_wire(self, link: int, wire: Wire) -> None:
        self.set_wires({link: wire})

    def set_wires(self, wires: Mapping[int, Wire]) -> None:
        if gone := [self.network.link_name(link) for link in wires if self.wires[link] == "gone"]:
            raise LabFailure(
                f"{gone[0]} is gone: its interface was deleted in a router, and only a new lab has it again"
            )
        changes = [(link, self.wires[link], wire) for link, wire in wires.items() if wire != self.wires[link]]
        # The new fault comes before the old one goes, so that no packet slips through between the two.
        self._switch([link for link, _, wire in changes if wire == "cut"], up=False)
        for link, before, wire in changes:
            if wire == "muted":
                self.middle.run("tc", [f"filter delete dev {wire_name(link, end)} ingress" for end in (0, 1)])
            elif isinstance(wire, Lossy):
                self.middle.run("tc", list(add_loss(link, wire)))
            elif isinstance(before, Lossy):
                self.middle.run("tc", remove_loss(link))
            if before == "muted":
                self.middle.run("tc", self._splice(link))
            self.wires[link] = wire
        self._switch([link for link, before, _ in changes if before == "cut" and self._is_lit(link)], up=True)

    def power_off(self, router: int) -> None:
        node = self.routers[router]
        self.unpowered.add(router)
        self._switch([link for link, _ in self.network.ports[router]], up=False)
        wipe(node.namespace, ["lo", *node.intfNames()], self.ipv6)

    def power_on(self, router: int) -> None:
        node = self.routers[router]
        present = read_links(node.namespace)
        interfaces = [intf for intf in node.intfList() if intf.name in present]
        node.namespace.run("ip", list(self._addresses(router, interfaces)))
        if self._control_loss:
            self.set_control_loss(self._control_loss)
        self.unpowered.discard(router)
        self._switch([link for link, _ in self.network.ports[router] if self._is_lit(link)], up=True)

    def _is_lit(self, link: int) -> bool:
        return self.wires[link] not in ("cut", "gone") and self.unpowered.isdisjoint(self.network.links[link].ends)

    def _switch(self, links: Sequence[int], up: bool) -> None:
        """Every end in one request, during which the kernel holds back all news of carrier.

        With a request for each, the routers that hear of the first take the processors from the second. Until it is
        done, one router sends into a wire that it thinks is whole.
        """
        if not links:
            return
        together = wire_group(links[0])

        def switch(iproute: IPRoute) -> None:
            for link in links[1:]:
                _regroup(iproute, link, together)
            iproute.link("set", group=together, state="up" if up else "down")
            for link in links:
                self._announce_carrier(link)
            for link in links[1:]:
                _regroup(iproute, link, wire_group(link))

        with_iproute(self.middle, switch)

    def _announce_carrier(self, link: int) -> None:
        """That news waits for one worker of the whole machine. Asking after an interface delivers it (Linux 6.8)."""
        for end, router in enumerate(self.network.links[link].ends):
            index = port_index(self.network.ports[router].index((link, end)))
            with suppress(NetlinkError):  # it has been deleted
                with_iproute(self.routers[router].namespace, partial(_ask_after, index))

    def find_deleted(self) -> None:
        """Due when `news` is readable. An interface that is deleted in a router takes its end of the wire with it."""
        news = read_news(self.news, MarshalRtnl().parse)
        if news.is_complete and not any(message["header"]["type"] == RTM_DELLINK for message in news.items):
            return
        present = read_links(self.middle)
        for link, wire in enumerate(self.wires):
            if wire != "gone" and not all(wire_name(link, end) in present for end in (0, 1)):
                self._switch([link], up=False)  # the other router loses its carrier
                self.wires[link] = "gone"

    def set_control_loss(self, share: float) -> None:
        """Control packets are dropped as they arrive, so that their sender sees no error."""
        self._control_loss = share
        lines = ["add table ip routerlab", "delete table ip routerlab"]
        if share > 0:
            chance = f"numgen random mod 10000 <= {max(round(share * 10_000) - 1, 0)}"
            lines += [
                "add table ip routerlab",
                "add chain ip routerlab loss { type filter hook input priority 0; }",
                f"add rule ip routerlab loss udp dport {UDP_PORT} {chance} counter drop",
            ]
        run_scripts("nft", ((node.namespace, lines) for node in self.routers))

    def set_enabled(self, router: int, port: int, enabled: bool) -> None:
        """The interface is the operator's from now on, so it loses any mark of sleep."""
        if not has_link(self.routers[router].namespace, port_name(port)):
            raise LabFailure(f"{port_name(port)} of {self.network.names[router]!r} is gone: it was deleted or renamed")
        change, state = f"link set {port_name(port)}", "up" if enabled else "down"
        # The kernel announces no new alias while an interface is down, but it does announce this idle flag.
        self.routers[router].namespace.run("ip", [f'{change} {state} alias "" dynamic on', f"{change} dynamic off"])

    def close(self) -> None:
        """The kernel then takes all the namespaces apart together, far faster than link by link."""
        for node in self.routers:
            node.terminate()
            node.namespace.close()
        self._open.close()
        self.lines.close()
        self.middle.close()
        self.hosts.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _regroup(iproute: IPRoute, link: int, group: int) -> None:
    for end in (0, 1):
        with suppress(NetlinkError):  # it has been deleted
            iproute.link("set", index=wire_index(link, end), group=group)


def _ask_after(index: int, iproute: IPRoute) -> None:
    iproute.link("get", index=index)
