import socket
import struct
import subprocess
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from unittest.mock import AsyncMock

import pytest
from msgspec.structs import replace
from pyroute2.netlink.generic.wireguard import AsyncWireGuard, wgmsg

from lab.emulator.system.namespaces import Namespace, tool
from routerd.linux import others
from routerd.linux.kernel import open_kernel
from routerd.linux.links import Link
from routerd.linux.underlay import far_ends
from routerd.model.actions import NextHop, Route, SetRoute
from routerd.model.config import Interface
from tests.routerd.linux.bench import CONFIG, running, wire
from tests.routerd.linux.bench import routes as routes_to
from tests.routerd.linux.sandbox import BACKUP, PRIMARY, ip, sandboxed, show, transfer

EGRESS = replace(
    CONFIG,
    id=2,
    interfaces=tuple(Interface(name=f"far{n}", address=f"172.16.{n}.1", peer=f"172.16.{n}.0") for n in range(2)),
    prefixes=("10.0.1.0/24",),
    labels="10.128.1.0/24",
)


@asynccontextmanager
async def two_sites():
    """Yields the bench, its host, and a server behind the egress, which answers over the second link."""
    far, host = wire()
    server = Namespace()
    far.run("ip", ["link set lo up", f"link add site type veth peer name site netns {server.path}"])
    far.run("ip", ["address add 10.0.1.1/24 dev site", "link set site up"])
    server.run("ip", ["address add 10.0.1.2/24 dev site", "link set site up", "route add default via 10.0.1.1"])
    async with running() as bench, AsyncExitStack() as stack:
        with far.entered():
            egress = await stack.enter_async_context(open_kernel(EGRESS, None, ["site"], [].append, [].append))
            await egress.end_paths("10.128.1.0/24")
            await egress.set_route(SetRoute("10.0.0.0/24", Route((NextHop(1),))))
            await egress.flush()
        yield bench, host, server


@sandboxed
async def test_full_size_tcp_crosses_an_explicit_path_of_1500_byte_links():
    async with two_sites() as (bench, host, server):
        await bench.route("10.128.1.7/32", 0)
        await bench.route("10.0.1.0/24", (0, 1, "10.128.1.7"), ingress=True)  # and no plain route
        assert transfer(host, server, "10.0.1.2", 1_000_000) == 1_000_000
        with host.entered():
            assert show("route get 10.0.1.2")[0]["metrics"] == [{"mtu": 1464}]


async def on_bypass(bench, prefix):
    """Route a prefix over the third link, and lose that link with no daemon looking."""
    await bench.route("10.128.1.9/32", 1)
    route = Route((NextHop(2),), 1, "10.128.1.9")
    await bench.kernel.set_route(SetRoute(prefix, route))
    await bench.kernel.flush()
    assert routes_to(prefix) == [(201, PRIMARY, [("eth2", 1)]), (201, BACKUP, [("routerd-bypass", 1)])]
    ip("link set eth2 down")


@sandboxed
async def test_a_bypass_takes_full_size_packets_over_1500_byte_links_unannounced():
    async with two_sites() as (bench, host, server):
        await on_bypass(bench, "10.0.1.0/24")
        assert transfer(host, server, "10.0.1.2", 1_000_000) == 1_000_000
        with host.entered():
            assert "metrics" not in show("route get 10.0.1.2")[0]


@sandboxed
async def test_an_explicit_path_takes_a_bypass_at_its_first_link():
    async with two_sites() as (bench, host, server):
        await bench.route("10.0.1.0/24", (2, 1, "10.128.1.7"), ingress=True)
        await on_bypass(bench, "10.128.1.7/32")
        assert transfer(host, server, "10.0.1.2", 1_000_000) == 1_000_000


async def steer(bench):
    await bench.route("10.0.1.0/24", 1)
    await bench.route("10.128.1.7/32", 0)
    await bench.route("10.0.1.0/24", (0, 1, "10.128.1.7"), ingress=True)


def way(address):
    return show(f"route get {address}")[0]["dev"]


@sandboxed
async def test_the_ingress_table_is_given_up_while_somebody_else_uses_it():
    wire()
    async with running(table=70_000) as bench:
        await steer(bench)
        assert way("10.0.1.9") == "routerd-path"
        assert show("route show table 70000 proto 201 exact 10.0.1.0/24")
        ip("route add 10.0.1.0/25 via 10.0.0.2 table 70000")
        await bench.until(lambda: way("10.0.1.9") == "eth1")
        assert [route["dst"] for route in show("route show table 70000")] == ["10.0.1.0/25"]
        assert [entry.event for entry in bench.logs if entry.level == "error"] == ["table.unusable"]
        ip("route flush table 70000")
        await bench.until(lambda: way("10.0.1.9") == "routerd-path")


@sandboxed
async def test_an_ingress_route_hides_no_route_of_others_even_if_they_are_too_many_to_read(monkeypatch):
    monkeypatch.setattr(others, "MOST_FOREIGN", 50)
    wire()
    async with running() as bench:
        await steer(bench)
        ip("route add 10.0.1.9 via 10.0.0.2")
        await bench.until(lambda: (way("10.0.1.9"), way("10.0.1.8")) == ("lan", "routerd-path"))
        ip(*(f"route add 10.0.1.{n} via 10.0.0.2" for n in range(100, 200)))
        await bench.until(lambda: (way("10.0.1.199"), way("10.0.1.8")) == ("lan", "eth1"))
        assert "table.unusable" in [entry.event for entry in bench.logs]


def nft(script):
    return subprocess.run([tool("nft"), "-f", "-"], input=script, text=True, capture_output=True)


@pytest.mark.parametrize(
    ("destination", "address"), [("10.0.1.0/24", "10.0.1.9"), ("2001:db8:1::/64", "2001:db8:1::9")]
)
@partial(sandboxed, keeps_root=True)
async def test_a_wrapped_packet_shows_its_dscp_also_if_it_is_wrapped_again(destination, address):
    far, _ = wire()
    ip("address add 2001:db8::1/64 dev lan nodad")
    with far.entered():
        wires = [socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM) for _ in range(3)]
    for number, tap in enumerate(wires):
        tap.bind((f"far{number}", 0x800))
        tap.settimeout(10)
    family, level, option = (socket.AF_INET6, 41, socket.IPV6_TCLASS) if ":" in destination else (socket.AF_INET, 0, 1)
    sender = socket.socket(family, socket.SOCK_DGRAM)
    classes = [dscp << 2 | dscp % 3 for dscp in range(64)]  # with ECN

    def seen_outside(tap, traffic_class):
        sender.setsockopt(level, option, traffic_class)
        sender.sendto(b"voice", (address, 9))
        header = next(packet for packet in iter(partial(tap.recv, 200), b"") if packet.endswith(b"voice"))[:20]
        assert sum(struct.unpack("!10H", header)) % 0xFFFF == 0, "the checksum"
        return header[1]

    async with running() as bench:
        await bench.kernel.end_paths("10.128.2.0/24")  # so the tunnel is older than IPv6
        await bench.kernel.route_ipv6()
        await bench.route("10.128.1.7/32", 2)
        await bench.route(destination, (2, 1, "10.128.1.7"), ingress=True)
        kernel_allows = nft("add table ip t; add chain ip t c; add rule ip t c ip dscp set ef").returncode == 0
        assert kernel_allows != ("tunnel.dscp_hidden" in [entry.event for entry in bench.logs])
        expected = classes if kernel_allows else [each & 3 for each in classes]
        assert [seen_outside(wires[2], each) for each in classes] == expected
        await on_bypass(bench, "10.128.1.7/32")
        assert [seen_outside(wires[1], each) for each in classes] == expected

    nft("flush ruleset\n" + nft("list ruleset").stdout).check_returncode()
    assert [seen_outside(wires[1], each) for each in classes] == expected, "with no daemon, from a saved firewall"


@sandboxed
async def test_no_explicit_path_is_used_for_a_prefix_while_the_operator_routes_it():
    wire()
    async with running() as bench:
        await steer(bench)
        ip("route add 10.0.1.0/24 via 10.0.0.2 metric 5000")
        await bench.until(lambda: way("10.0.1.9") == "lan")
        ip("route delete 10.0.1.0/24 metric 5000")
        await bench.until(lambda: way("10.0.1.9") == "routerd-path")


@sandboxed
async def test_with_no_other_route_to_its_far_end_a_tunnel_is_left_out_of_the_route_there():
    wire()
    ip("link delete eth0", "link add eth0 up type vxlan id 7 remote 11.0.0.9 dstport 4789")
    async with running() as bench:
        await bench.route("11.0.0.0/24", 0, backup=1)
        assert way("11.0.0.9") == "eth1"
        assert [entry.fields["prefix"] for entry in bench.logs if entry.event == "route.refused"] == ["11.0.0.0/24"]
        ip("route add default via 10.0.0.2")
        await bench.until(lambda: (way("11.0.0.9"), way("11.0.0.8")) == ("lan", "eth0"))


async def test_the_far_ends_of_wireguard_are_those_of_its_peers(monkeypatch):
    """From a message as the kernel sends it, since few kernels for tests have WireGuard."""
    endpoints = [[["WGPEER_A_ENDPOINT", {"addr": end, "port": 51820}]] for end in ("192.0.2.7", "2001:db8::7")]
    sent = wgmsg()
    sent["attrs"] = [["WGDEVICE_A_PEERS", [{"attrs": attrs} for attrs in (*endpoints, [["WGPEER_A_FLAGS", 0]])]]]
    sent.encode()
    received = wgmsg(sent.data)
    received.decode()

    async def answer():
        yield received

    monkeypatch.setattr(AsyncWireGuard, "setup_endpoint", AsyncMock())
    monkeypatch.setattr(AsyncWireGuard, "info", AsyncMock(return_value=answer()))
    link = Link(5, "wg0", 1420, True, True, "", kind="wireguard")
    assert await far_ends(link, {5: link}, None) == {"192.0.2.7", "2001:db8::7"}
