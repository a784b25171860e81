"""The daemon shares the kernel with an operator and other programs, and harms nothing of theirs."""

import signal
import socket
import struct
from contextlib import closing

import pytest

from routerd.linux import ports
from routerd.linux.netlink import CREATE, attribute, u32
from tests.integration.daemon.routers import TRIANGLE, cable, start, until
from tests.routerd.linux.sandbox import BACKUP, PRIMARY

LABELS = {"a": "100.64.1.0/24", "b": "100.64.2.0/24", "c": "100.64.3.0/24", "d": "100.64.4.0/24"}


def with_labels(routers):
    for router in routers:
        router.config["labels"] = LABELS[router.name]
    return routers


def refusals_to_sleep(router):
    return [link["reason"] for link in (router.show("power") or {"links": []})["links"] if "harm" in link["reason"]]


@pytest.mark.parametrize(
    ("thing", "listing", "named"),
    [
        ("route {} 203.0.113.0/24 via 172.16.2.1", "route show 203.0.113.0/24", "route to 203.0.113.0/24"),
        ("route {} default via 172.16.2.1 table 70000", "route show table 70000", "0.0.0.0/0 in table 70000"),
        ("route {} 2001:db8:9::/48 dev to-c table 7", "-6 route show table 7", "2001:db8:9::/48 in table 7"),
        ("neighbor {} 172.16.2.9 lladdr 2:0:0:0:0:9 dev to-c", "neighbor show 172.16.2.9", "neighbor 172.16.2.9"),
    ],
    ids=["static", "table", "ipv6", "neighbor"],
)
def test_a_link_stays_awake_for_as_long_as_somebody_else_uses_it(folder, thing, listing, named):
    a, b, c = cable(folder, TRIANGLE)
    a.ip(thing.format("add"), "address add 2001:db8::1/64 dev to-c nodad")
    start(a, b, c, scheme="speed")
    assert named in until(lambda: refusals_to_sleep(a))[0], "the scheme wants it asleep"
    assert named in a.logged("interface.held", interface="to-c")[0]["reason"]
    assert a.kernel(listing)
    assert not a.logged("link.drained")

    a.ip(thing.format("delete").partition(" via")[0] + " table 70000" * ("70000" in thing))
    if thing.startswith("neighbor"):
        a.ip("address add 192.0.2.99/32 dev lo")  # spares the wait for the periodic comparison
    until(lambda: a.down() == {"to-c"})
    assert a.stop() == 0
    assert a.kernel("-6 address show dev to-c scope global")[0]["addr_info"][0]["local"] == "2001:db8::1"


def test_a_next_hop_object_holds_a_link_only_while_a_route_uses_it(folder):
    a, b, c = cable(folder, TRIANGLE)
    a.ip("nexthop add id 5 via 172.16.2.1 dev to-c", "route add 203.0.113.0/24 nhid 5")
    start(a, b, c, scheme="speed")
    assert "route to 203.0.113.0/24" in until(lambda: refusals_to_sleep(a))[0]
    a.ip("route delete 203.0.113.0/24")
    until(lambda: a.down() == {"to-c"})


def test_a_link_with_another_interface_stacked_on_it_stays_awake(folder):
    a, b, c = cable(folder, TRIANGLE)
    a.ip("link add upper link to-c type macvlan", "link set upper up")
    start(a, b, c, scheme="speed")
    assert "interface upper" in until(lambda: refusals_to_sleep(a))[0]
    a.ip("link delete upper")
    until(lambda: a.down() == {"to-c"})


def test_a_route_that_is_added_while_the_link_drains_is_kept(folder):
    a, b, c = cable(folder, TRIANGLE)
    start(a, b, c, scheme="speed", timers={"hold": 0.2, "sample": 0.2, "quiet": 3})
    until(lambda: a.logged("link.drained"))
    a.ip("route add 203.0.113.0/24 via 172.16.2.1")
    until(lambda: refusals_to_sleep(a) and not c.down())
    assert a.kernel("route show 203.0.113.0/24")
    assert not a.logged("link.asleep")


@pytest.mark.parametrize("use", ["route add 203.0.113.0/24 dev to-b table 201", "rule add fwmark 1 lookup 201"])
def test_a_table_that_is_in_use_is_refused_and_another_can_be_named(folder, use):
    a, b = with_labels(cable(folder, "a-b"))
    a.ip(use)
    until(lambda: "linkdown" not in str(a.kernel("-4 route show table all")))  # carrier comes a moment after the cable
    before = a.kernel("-4 route show table all"), a.kernel("rule")
    a.start()
    assert a.exit_status() == 1
    assert "table 201" in (error := a.logged("daemon.failed")[0]["error"])
    assert "`table`" in error
    assert (a.kernel("-4 route show table all"), a.kernel("rule")) == before
    a.start(table=70_000)
    start(a, b)


def bypass_ends(router):
    routes = router.kernel(f"route show proto 201 metric {BACKUP}")
    return {name for route in routes for name, block in LABELS.items() if block[:9] in str(route)}


@pytest.mark.parametrize("device", ["id 7", "external gpe"])
def test_a_router_whose_port_another_vxlan_device_has_is_no_tunnels_end(folder, device):
    """Around a ring of four, the way to each neighbor needs a tunnel that ends there."""
    a, b, c, d = with_labels(cable(folder, "a-b b-c c-d a-d"))
    c.ip(f"link add theirs type vxlan {device} dstport 4790", "link set theirs up")
    start(a, b, c, d)
    until(lambda: bypass_ends(a) == {"b", "d"})
    assert "4790" in c.logged("tunnel.failed")[0]["reason"]
    assert "c" not in bypass_ends(b) | bypass_ends(d)
    assert "UP" in c.kernel("link show theirs")[0]["flags"]

    c.ip("link delete theirs")
    until(lambda: bypass_ends(b) == {"a", "c"})
    c.ip("link set to-b down")
    until(lambda: b.reaches(c.address))


def wrapped(vni, destination, payload):
    """VXLAN-GPE around IPv4 and UDP."""
    addresses = socket.inet_aton("10.1.0.2") + socket.inet_aton(destination)
    header = struct.pack("!BBHHHBB", 0x45, 0, 28 + len(payload), 0, 0, 64, socket.IPPROTO_UDP)
    checksum = 0xFFFF - sum(struct.unpack("!9H", header + addresses)) % 0xFFFF
    inner = header + checksum.to_bytes(2) + addresses + struct.pack("!4H", 9, 9, 8 + len(payload), 0) + payload
    return b"\x0c\0\0\x01" + vni.to_bytes(3) + b"\0" + inner


def test_nothing_that_a_host_wraps_is_unwrapped_but_its_own_tunnels_pass(folder):
    a, b, c, d = with_labels(cable(folder, "a-b b-c c-d a-d"))
    left, right = a.add_host(), c.add_host()
    a.ip("address add 2001:db8::1/64 dev lan nodad")
    left.ip("address add 2001:db8::2/64 dev eth0 nodad")
    start(a, b, c, d)
    until(lambda: all(router.kernel("route show table local proto 201") for router in (a, c)))
    until(lambda: left.reaches(right.address) and left.reaches("2001:db8::1"))
    with right.space.entered():
        inner, outer = socket.socket(type=socket.SOCK_DGRAM), socket.socket(type=socket.SOCK_DGRAM)
    for receiver, port in ((inner, 9), (outer, 4790)):
        receiver.bind((right.address, port))
        receiver.settimeout(20)

    def send(machine, address, datagram):
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        with machine.space.entered(), socket.socket(family, socket.SOCK_DGRAM) as sender:
            sender.sendto(datagram, (address, 4790))

    for address in ("10.1.0.1", a.address, c.address, "100.64.3.9", "2001:db8::1"):
        for vni in (0, 1, 6689, 2**24 - 1):
            send(left, address, wrapped(vni, right.address, f"{vni} to {address}".encode()))
    send(left, right.address, own := wrapped(7, right.address, b"between hosts"))
    assert outer.recv(100) == own
    send(b, c.address, wrapped(6689, right.address, b"from a router"))
    assert inner.recv(100) == b"from a router"


@pytest.mark.parametrize("covering", ["0.0.0.0/0", "192.0.2.0/24"])
def test_a_routers_address_is_reached_though_two_announce_a_prefix_that_covers_it(folder, covering):
    a, b, c = cable(folder, "a-b b-c")
    a.config["prefixes"] = c.config["prefixes"] = [covering]
    start(a, b, c)
    assert b.reaches(a.address)
    assert b.reaches(c.address)
    assert a.reaches(c.address)


@pytest.mark.parametrize(("peer", "announced"), [("10.9.9.2/32", "10.9.9.2"), ("10.9.9.0/29", "10.9.9.0/29")])
def test_the_prefix_of_a_host_interface_with_a_peer_is_the_peers(folder, peer, announced):
    a, b = cable(folder, "a-b")
    host = a.add_host()
    a.ip("address flush dev lan", f"address add 10.8.8.1 peer {peer} dev lan")
    host.ip("address flush dev eth0", "address add 10.9.9.2 peer 10.8.8.1 dev eth0", "route add default via 10.8.8.1")
    start(a, b)
    assert b.routes().keys() == {a.address, announced}
    assert b.reaches("10.9.9.2")


def load_full_table(router):
    """As FRR's zebra would: protocol bgp, at the daemon's own metric."""
    header = struct.pack("=8BI", socket.AF_INET, 24, 0, 0, 254, 186, 0, 1, 0)
    way = u32(6, 20) + attribute(5, socket.inet_aton(f"10.{router.number}.0.2"))
    with closing(router.space.netlink()) as netlink:
        prefixes = (attribute(1, ((20 << 24) + (n << 8)).to_bytes(4)) for n in range(400_000))
        assert not any(netlink.execute([(24, CREATE, header + prefix + way) for prefix in prefixes]))


def test_a_full_table_of_another_protocol_costs_no_adjacency_and_no_packet(folder):
    a, b, c = cable(folder, TRIANGLE)
    left, right = a.add_host(), c.add_host()
    c.config["prefixes"] = ["20.0.7.0/24"]
    start(a, b, c, scheme="speed", redistribute=["static"])
    until(lambda: a.down() == {"to-c"})
    a.ip("route append 20.0.7.0/24 via 10.1.0.9 proto 186 metric 20")
    with left.losing_nothing(right.address):
        load_full_table(a)
        a.ip(f"route delete {b.address} proto 201 metric {PRIMARY}")
        until(lambda: a.way_to(b))
        shown = {row["prefix"]: row["in_kernel"] for row in a.show("routes")["routes"]}
        assert shown["10.3.0.0/24"]
    assert not [record for router in (a, b, c) for record in router.logged("link.failed")]

    a.stop(signal.SIGKILL)
    a.start()
    until(lambda: len(a.logged("link.asleep")) == 2)
    b.stop()
    until(lambda: a.routes().get("20.0.7.0/24") == "to-c")
    assert len(a.kernel("route show 20.0.7.0/24 proto 186")) == 2
    assert not a.logged(level="error")


def test_routes_are_shown_as_the_kernel_uses_them(folder):
    a, b, c = cable(folder, "a-b b-c")
    a.add_host()
    b.ip("link set to-c mtu 1400")
    c.ip("link set to-b mtu 1400")
    start(a, b, c)

    def shown():
        return {row["prefix"]: (row["kernel"], row["in_kernel"]) for row in a.show("routes")["routes"]}

    assert not a.reaches(c.address, "-Mdo", "-s1450")
    assert a.kernel(f"route get {c.address}")[0]["metrics"] == [{"mtu": 1400}]
    a.ip(f"route add {b.address} tos 0x10 via 10.1.0.2")
    assert shown() == {"192.0.2.2/32": ("to-b", True), "192.0.2.3/32": ("to-b", True)}
    a.ip(f"route add {b.address} via 10.1.0.2 metric 500 proto static")
    assert shown()["192.0.2.2/32"] == ("lan via 10.1.0.2", False)

    a.ip("address add 10.1.1.1/24 dev lan", f"route delete {b.address} proto 201")
    assert until(lambda: a.logged("route.repaired"))[0]["prefixes"] == ["192.0.2.2/32"]


@pytest.mark.parametrize("length", [239, 245, 255])
def test_an_alias_is_kept_whole_and_the_log_agrees_with_the_kernel(folder, length):
    a, b, c = cable(folder, TRIANGLE)
    alias = "é" * 100 + "x" * (length - 200)
    a.ip(f"link set to-c alias {alias}")
    start(a, b, c, scheme="speed")
    if length == 239:
        until(lambda: a.down() == {"to-c"} and a.logged("link.asleep"))
    else:
        until(lambda: "alias" in a.show("power")["links"][1]["reason"])
        assert "alias" in a.logged("interface.held")[0]["reason"]
        assert not a.down()
        assert not a.logged("link.asleep")
    a.stop()
    assert a.kernel("link show to-c")[0]["ifalias"] == alias


def test_a_sleep_that_the_kernel_refuses_is_not_reported_as_done(folder):
    a, b, c = cable(folder, TRIANGLE)
    a.ip(f"link set to-c alias {'x' * 245}")
    a.start(lambda: setattr(ports, "_MAX_ALIAS", 999), scheme="speed")  # so that it asks for too long an alias
    start(a, b, c, scheme="speed")
    until(lambda: a.logged("interface.refused"))
    until(lambda: [link["state"] for link in a.show("power")["links"]] == ["awake", "awake"])
    assert not a.down() | c.down()
    assert not a.logged("link.asleep")
