"""A network built out of namespaces, with no routing daemon in it yet.

    sites            router              wires               router
    site0 ───── host        eth0 ───── wire0a ⇄ wire0b ───── eth0 …

The wires are the lab's: it cuts, mutes and shapes a link there, where no router can see or undo it.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Self

from pyroute2 import IPRoute, NetlinkError
from pyroute2.netlink.rtnl import RTM_DELLINK, RTMGRP_LINK
from pyroute2.netlink.rtnl.marshal import MarshalRtnl

from lab.backend import Lossy, Wire
from lab.emulator.fabric.delay import DelayLines
from lab.emulator.fabric.faults import add_loss, remove_loss, wipe
from lab.emulator.fabric.iproute import delete_links, has_link, read_links, with_iproute
from lab.emulator.fabric.layout import (
    HOST_INTERFACE,
    PACKET_BYTES,
    UPLINK,
    port_index,
    redirect,
    site_index,
    site_name,
    wire_group,
    wire_index,
    wire_name,
)
from lab.emulator.fabric.nodes import (
    LabIntf,
    LabLink,
    NewNode,
    add_link,
    add_router,
    empty_net,
    remove_link,
    remove_router,
    veth,
)
from lab.emulator.fabric.shaping import add_shapers
from lab.emulator.system.namespaces import Namespace, allow_many_files, run_scripts
from lab.emulator.system.programs import end_programs_in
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
_STOPGAP, _SPLICE = 2, 3
"""Priorities of a wire's filters. That which loses packets comes before both."""


class Fabric:
    """Needs the right to make namespaces. All of it vanishes with `close`, or with the process."""

    def __init__(self, network: Network, delay: bool = False, ipv6: bool = False) -> None:
        allow_many_files()
        self.network, self.ipv6 = Network(network.name, (), ()), ipv6
        self.middle = Namespace()
        """Where the wires are."""
        self.middle.set_sysctls(EVERYWHERE)
        self.lines = DelayLines(self.middle, is_wanted=delay)
        self.net = empty_net()
        self.routers: list[NewNode] = []
        """One that has been removed keeps its place, without a namespace."""
        self._links: dict[int, LabLink] = {}
        self.hosts = Namespace()
        """Where the sites are, and with them the traffic generator."""
        self.wires: list[Wire] = []
        self.unpowered: set[int] = set()
        self._control_loss = 0.0
        self._open = ExitStack()
        try:
            self.hosts.set_sysctls(EVERYWHERE | _HOSTS | (DUAL_STACK if ipv6 else {}))
            every_site = [SITES, IPV6_SITES] if ipv6 else [SITES]
            self.hosts.run("ip", ["link set lo up", *(f"route add local {sites} dev lo" for sites in every_site)])
            self.follow(network)
            with self.middle.entered():
                self.news = self._open.enter_context(subscribe(RTMGRP_LINK))
        except BaseException:
            self.close()
            raise

    def follow(self, network: Network) -> None:
        """Build what this network has gained, and take out what it has lost. The rest goes on forwarding."""
        added, removed = network.present - self.network.present, self.network.present - network.present
        self.network = network
        self.wires.extend("gone" for _ in network.links[len(self.wires) :])
        interfaces = [*self._add_routers(sorted(added.routers)), *self._add_links(sorted(added.links))]
        self._raise(interfaces)
        if added.routers and self._control_loss:
            self.set_control_loss(self._control_loss)
        for link in removed.links:
            self._remove_link(link)
        for router in removed.routers:
            self._remove_router(router)

    def _add_routers(self, routers: Sequence[int]) -> list[LabIntf]:
        """Returns their interfaces to the sites."""
        interfaces = []
        for router in routers:
            node = add_router(self.net, router, f"r{router}", cls=NewNode)
            self.routers[router : router + 1] = [node]
            node.namespace.set_sysctls(EVERYWHERE | _ROUTER | (DUAL_STACK | _IPV6_ROUTER if self.ipv6 else {}))
            interfaces.append(node.intf(HOST_INTERFACE))
        pairs = zip(routers, interfaces, strict=True)
        self.hosts.run("ip", [veth(site_name(at), site_index(at), intf, PACKET_BYTES) for at, intf in pairs])
        # For a host to be attached to. Added later, a qdisc would stop its interface for a moment and lose packets.
        self.hosts.run("tc", [f"qdisc add dev {site_name(router)} ingress" for router in routers])
        self.hosts.run("ip", [f"link set {site_name(router)} arp off up" for router in routers])
        return interfaces

    def _add_links(self, links: Sequence[int]) -> list[LabIntf]:
        """Returns their interfaces in the routers."""
        for link in links:
            nodes = [self.routers[end] for end in self.network.links[link].ends]
            self._links[link], self.wires[link] = add_link(self.net, self.network, link, nodes), "intact"
        self.middle.run("ip", [line for link in links for line in self._links[link].veths()])
        self._set_delays(unspliced=links)
        # While the interfaces are down: on one that is up, the kernel waits out a grace period for each qdisc.
        names = [wire_name(link, end) for link in links for end in (0, 1)]
        inlets = [f"qdisc add dev {name} ingress" for name in names]
        splices = [line for link in links for line in self._splice(link)]
        self.middle.run("tc", [*inlets, *splices, *add_shapers(names)])
        settings = {link: f"group {wire_group(link)} {'up' if self._is_lit(link) else 'down'}" for link in links}
        self.middle.run("ip", [f"link set {wire_name(link, end)} {settings[link]}" for link in links for end in (0, 1)])
        return [intf for link in links for intf in self._links[link].intfs]

    def _set_delays(self, unspliced: Collection[int]) -> None:
        """A wire in use that gains a delay line has its new splice before it loses the old."""
        wired = (link for link in self.network.present.links if self.wires[link] != "gone")
        for link in self.lines.set_delays({link: self.network.links[link].delay for link in wired}):
            if link not in unspliced and self.wires[link] != "muted":
                stopgap = [*self._splice(link, _STOPGAP), *_unsplice(link, _SPLICE)]
                self.middle.run("tc", [*stopgap, *self._splice(link), *_unsplice(link, _STOPGAP)])

    def _raise(self, interfaces: Iterable[LabIntf]) -> None:
        """In the routers that have power."""
        by_node = defaultdict(list)
        for intf in interfaces:
            by_node[intf.node].append(intf)
        powered = [(at, node) for at, node in enumerate(self.routers) if node in by_node and at not in self.unpowered]
        run_scripts("ip", [(node.namespace, list(self._addresses(at, by_node[node]))) for at, node in powered])

    def _remove_link(self, link: int) -> None:
        self.lines.remove(link)
        delete_links(self.middle, [wire_name(link, end) for end in (0, 1)])
        remove_link(self.net, self._links.pop(link))
        self.wires[link] = "gone"

    def _remove_router(self, router: int) -> None:
        node = self.routers[router]
        delete_links(self.hosts, [site_name(router)])
        remove_router(self.net, node)
        end_programs_in(node.namespace.path)
        node.namespace.close()
        self.unpowered.discard(router)

    def _addresses(self, router: int, interfaces: Iterable[LabIntf]) -> Iterator[str]:
        yield "link set lo up"
        for intf in interfaces:
            # Nobody announces a link's addresses. With link scope the kernel does not pick one to talk to the far side.
            scope = "global" if intf.name == HOST_INTERFACE else "link"
            yield f"address add {intf.ip}/{intf.prefixLen} dev {intf.name} scope {scope}"
            yield f"link set {intf.name} arp off up"
            if self.ipv6 and intf.name == HOST_INTERFACE:
                yield f"address add {router_address(router, ipv6=True)}/64 dev {intf.name} nodad"

    def _splice(self, link: int, priority: int = _SPLICE) -> list[str]:
        return [redirect(wire_name(link, end), self.lines.onward(link, end), priority) for end in (0, 1)]

    def set_wire(self, link: int, wire: Wire) -> None:
        self.set_wires({link: wire})

    def set_wires(self, wires: Mapping[int, Wire]) -> None:
        if gone := [self.network.link_name(link) for link in wires if self.wires[link] == "gone"]:
            raise LabFailure(
                f"{gone[0]} is gone: its interface was deleted in a router; "
                "`routerlab apply` can remove it and add it again"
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
        self._switch([link for link, _ in self.network.ports[router] if link in self._links], up=False)
        wipe(node.namespace, ["lo", UPLINK, *node.intfNames()], self.ipv6)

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
        run_scripts("nft", ((node.namespace, lines) for node in self.net.hosts))

    def set_enabled(self, router: int, port: int, enabled: bool) -> None:
        """The interface is the operator's from now on, so it loses any mark of sleep."""
        if not has_link(self.routers[router].namespace, port_name(port)):
            raise LabFailure(f"{port_name(port)} of {self.network.names[router]!r} is gone: it was deleted or renamed")
        change, state = f"link set {port_name(port)}", "up" if enabled else "down"
        # The kernel announces no new alias while an interface is down, but it does announce this idle flag.
        self.routers[router].namespace.run("ip", [f'{change} {state} alias "" dynamic on', f"{change} dynamic off"])

    def close(self) -> None:
        """The kernel then takes all the namespaces apart together, far faster than link by link."""
        for node in self.net.hosts:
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


def _unsplice(link: int, priority: int) -> list[str]:
    return [f"filter delete dev {wire_name(link, end)} ingress priority {priority}" for end in (0, 1)]


def _regroup(iproute: IPRoute, link: int, group: int) -> None:
    for end in (0, 1):
        with suppress(NetlinkError):  # it has been deleted
            iproute.link("set", index=wire_index(link, end), group=group)


def _ask_after(index: int, iproute: IPRoute) -> None:
    iproute.link("get", index=index)
