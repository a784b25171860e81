"""With its defaults, on a router that has an uplink, LANs, tunnels and a firewall, the daemon breaks none of them."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.integration.daemon.routers import TRIANGLE, Machine, cable, start, until
from tests.integration.daemon.test_ipv6 import unnumber
from tests.integration.daemon.test_sharing import with_labels, wrapped
from tests.integration.daemon.test_troubles import read_only_sysctls


def add_uplink(router):
    """The provider is 100.100.0.1 and 2001:db8:ff::1."""
    provider = Machine()
    router.ip(f"link add wan type veth peer name eth0 index 98 netns {provider.space.path}")
    for machine, name, end in ((router, "wan", 2), (provider, "eth0", 1)):
        machine.ip(f"address add 100.100.0.{end}/24 dev {name}", f"address add 2001:db8:ff::{end}/64 dev {name} nodad")
        machine.ip(f"link set {name} up")
    return provider


def way(router, address, options="", field="dev"):
    """None if there is no route, as between the loss of an uplink and the arrival of the next route."""
    with suppress(subprocess.CalledProcessError):
        return router.kernel(f"route get {address} {options}")[0][field]
    return None


def learned(router):
    return {route["dst"] for family in "46" for route in router.kernel(f"-{family} route show proto 201")}


def test_connected_prefixes_and_the_operators_routes_win_for_as_long_as_they_have_carrier(folder):
    a, b = cable(folder, "a-b")
    provider = add_uplink(a)
    a.ip(
        "address add 198.51.100.1/25 dev wan metric 20100",
        "address add 198.51.100.129/25 dev wan metric 4294967295",
        "route add default via 100.100.0.1 proto dhcp metric 1024",
        "route add default via 2001:db8:ff::1 proto ra",
        "route add 203.0.113.0/25 via 100.100.0.1",
    )
    ours = ["198.51.100.0/25", "198.51.100.128/25", "2001:db8:ff::/64", "0.0.0.0/0", "::/0", "203.0.113.0/25"]
    b.start(prefixes=[*ours, "203.0.113.128/25"])
    start(a, b)
    until(lambda: learned(a) >= {"2001:db8:ff::/64", "203.0.113.128/25"})
    addresses = ["198.51.100.9", "198.51.100.200", "2001:db8:ff::9", "11.0.0.1", "2001:db8:9::1", "203.0.113.9"]
    assert [way(a, address) for address in addresses] == ["wan"] * 6

    a.send_signal(signal.SIGSTOP)  # the kernel needs no help with any of this
    assert way(a, "203.0.113.200") == "to-b"
    a.ip("route add 203.0.113.128/25 via 100.100.0.1 metric 3000000000")
    assert way(a, "203.0.113.200") == "wan"
    provider.ip("link set eth0 down")
    until(lambda: [way(a, address) for address in addresses] == ["to-b"] * 6)
    provider.ip("link set eth0 up")
    until(lambda: [way(a, address) for address in addresses] == ["wan"] * 6)


def test_a_border_router_whose_uplink_has_lost_carrier_uses_the_other(folder):
    a, b = cable(folder, "a-b")
    providers = [add_uplink(router) for router in (a, b)]
    a.add_host()
    for router, provider in zip((a, b), providers, strict=True):
        provider.ip("link set lo up", "address add 203.0.113.9/32 dev lo", "route add default via 100.100.0.2")
        router.ip("route add 203.0.113.0/24 via 100.100.0.1")
    start(a, b, redistribute=["static"])
    assert way(a, "203.0.113.9") == "wan"
    providers[0].ip("link set eth0 down")
    until(lambda: way(a, "203.0.113.9") == "to-b")
    assert a.reaches("203.0.113.9")
    assert a.sysctl("ipv4/conf/lan/ignore_routes_with_linkdown") == 0, "a dead LAN's traffic must not leak"
    providers[0].ip("link set eth0 up")
    until(lambda: way(a, "203.0.113.9") == "wan")


def test_a_default_route_is_announced_only_on_request_and_then_whoever_has_made_it(folder):
    a, b = cable(folder, "a-b")
    add_uplink(a)
    a.ip("route add default via 100.100.0.1", "route add default via 2001:db8:ff::1")
    start(a, b, redistribute=["static"])
    a.ip("route add blackhole 2001:db8:7::/48")
    until(lambda: "2001:db8:7::/48" in learned(b))
    assert "default" not in learned(b)
    (warning,) = a.logged("default.left_out")
    assert "`default`" in warning["reason"]

    def defaults():
        return [bool(b.kernel(f"-{family} route show default")) for family in "46"]

    a.ip("route delete default", "route delete default via 2001:db8:ff::1")
    a.reload(redistribute=["default"])
    a.ip("route add default via 100.100.0.1 proto dhcp metric 100")
    until(lambda: defaults() == [True, False])
    a.ip("route add default via 2001:db8:ff::1 proto bgp", "route delete default proto dhcp")
    until(lambda: defaults() == [False, True])


@pytest.mark.parametrize("form", ["remote", "forwarding entry", "under a macvlan"])
@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
def test_a_tunnel_is_not_routed_into_itself(folder, family, form):
    """Each router's end is on its LAN, which it announces. The other gets there by its default route."""
    a, b = routers = cable(folder, "a-b")
    a.ip("link delete to-b")
    internet = Machine()
    internet.sysctl("ipv4/ip_forward", 1)
    internet.sysctl("ipv6/conf/all/forwarding", 1)
    form_of, length = ("100.100.{}.{}", 24) if family == "ipv4" else ("2001:db8:{}::{}", 64)
    for router, other in (routers, routers[::-1]):
        own, gateway, far = (form_of.format(*n) for n in ((router.number, 2), (router.number, 1), (other.number, 2)))
        name, address = (router.config["interfaces"][0][key] for key in ("name", "address"))
        router.ip(
            f"link add wan type veth peer name to-{router.name} index 9{router.number} netns {internet.space.path}"
        )
        for machine, device, end in ((internet, f"to-{router.name}", gateway), (router, "wan", own)):
            machine.ip(f"address add {end}/{length} dev {device}{' nodad' * (length == 64)}", f"link set {device} up")
        router.ip(f"route add default via {gateway}")
        device, remote = "lower" if "macvlan" in form else name, f"remote {far}" * (form != "forwarding entry")
        router.ip(f"link add {device} up type vxlan id 7 local {own} {remote} dstport 4789 nolearning")
        if form == "forwarding entry":
            router.space.run("bridge", [f"fdb append 00:00:00:00:00:00 dev {name} dst {far}"])
        elif "macvlan" in form:
            router.ip(f"link add {name} link lower up type macvlan")
        router.ip(f"address add {address} dev {name}")
        router.config["hosts"] = ["wan"]
    b.ip(f"address add {form_of.format(2, 7)}/{length} dev wan")
    start(a, b)
    until(lambda: way(a, form_of.format(2, 7)) == "to-b")
    assert way(a, form_of.format(2, 2)) == "wan"
    assert a.reaches(b.address)

    a.ip(f"route replace default via {form_of.format(1, 5)}")
    until(lambda: way(a, form_of.format(2, 2), field="gateway") == form_of.format(1, 5))
    a.stop()
    assert not learned(a)


def test_other_interfaces_keep_their_filters_against_spoofing(folder):
    a, b, c = cable(folder, "a-b a-c")
    a.add_host()
    add_uplink(a)
    for name, value in {"default": 0, "lan": 0, "wan": 2, "all": 1}.items():
        a.sysctl(f"ipv4/conf/{name}/rp_filter", value)

    def in_effect(*names):
        return [max(a.sysctl(f"ipv4/conf/{each}/rp_filter") for each in ("all", name)) for name in names]

    start(a, b, c)
    a.ip("link add later type veth peer name its-peer")
    assert in_effect("to-b", "to-c", "lan", "wan", "later") == [0, 0, 1, 2, 1]
    a.reload(interfaces=a.config["interfaces"][:1], hosts=["lan", "to-c"])
    until(lambda: in_effect("to-c") == [1])
    a.sysctl("ipv4/conf/all/rp_filter", 2)
    until(lambda: in_effect("to-b", "lan") == [0, 2])


@pytest.mark.parametrize("where", ["all", "to-b"])
def test_loose_filtering_that_cannot_be_changed_is_fatal_on_an_unnumbered_link(folder, where):
    a, b = cable(folder, "a-b")
    unnumber(a, b)
    for path, value in {"ip_forward": 1, "conf/all/rp_filter": 0, "conf/to-b/rp_filter": 0}.items():
        a.sysctl(f"ipv4/{path}", value)
    a.sysctl(f"ipv4/conf/{where}/rp_filter", 2)
    a.start(read_only_sysctls)
    assert a.exit_status() == 1
    assert f"{where}.rp_filter is 2" in a.logged("daemon.failed")[0]["error"]


def test_no_route_is_lost_while_another_program_adds_ipv6_routes(folder):
    a, b = cable(folder, "a-b")
    prefixes = {f"2001:db8:{n:x}::/48" for n in range(1, 1000)}
    b.config["prefixes"] = sorted(prefixes)
    start(a, b, timers={"dead": 20})
    until(lambda: learned(a) >= prefixes)
    with a.space.entered():
        news = subprocess.Popen(["ip", "-6", "monitor", "route"], stdout=(folder / "news").open("w"))
    # Each new address makes the daemon compare its routes, while the others go in ahead of them.
    lines = [f"route add blackhole 2001:db7:{n:x}::/48" for n in range(4000)]
    lines[::100] = [f"address add 11.0.0.{n} dev lo" for n in range(40)]
    for first in range(0, len(lines), 1000):
        a.ip(*lines[first : first + 1000])
    assert all(row["in_kernel"] for row in a.show("routes")["routes"])
    news.kill()
    assert "Deleted" not in (folder / "news").read_text()
    assert not a.logged("route.repaired")


@pytest.mark.parametrize(
    ("thing", "named"),
    [
        ("address {} fe80::99/64 dev to-c", "link-local address fe80::99"),
        ("address {} 2001:db8::9/64 dev to-c valid_lft 900 preferred_lft 900", "2001:db8::9, which has a lifetime"),
        ("neighbor {} proxy 172.16.2.9 dev to-c", "proxy neighbor 172.16.2.9"),
        ("neighbor {} proxy 2001:db8::9 dev to-c", "proxy neighbor 2001:db8::9"),
    ],
    ids=["link-local", "lifetime", "proxy ARP", "proxy NDP"],
)
def test_a_link_stays_awake_while_its_sleep_would_lose_an_address_or_a_proxy_entry(folder, thing, named):
    a, b, c = cable(folder, TRIANGLE)
    a.ip(thing.format("add"))
    start(a, b, c, scheme="speed")
    until(lambda: a.logged("interface.held") or a.down())
    assert not a.down()
    until(lambda: any(named in record["reason"] for record in a.logged("link.held", interface="to-c")))
    a.ip(thing.format("delete"), "address add 192.0.2.99/32 dev lo")  # spares the wait for the periodic comparison
    until(lambda: "to-c" in a.down())


def test_the_tunnels_filter_outlives_the_daemon_and_a_saved_firewall_loads(folder):
    a, b, c, d = with_labels(cable(folder, "a-b b-c c-d a-d"))
    left, right = a.add_host(), c.add_host()
    a.ip("address add 2001:db8::1/64 dev lan nodad")
    a.nft("table inet firewall { chain input { type filter hook input priority 0; tcp dport 23 drop; }; }")
    start(a, b, c, d, scheme="guarded")
    until(lambda: a.kernel("route show table local proto 201") and left.reaches(right.address))
    with right.space.entered():
        inner = socket.socket(type=socket.SOCK_DGRAM)
    inner.bind((right.address, 9))
    inner.settimeout(20)

    def only_routers_are_heard():
        for machine, vni, text in ((left, 0, b"host"), (left, 6689, b"host"), (b, 6689, b"router")):
            with machine.space.entered(), socket.socket(type=socket.SOCK_DGRAM) as sender:
                sender.sendto(wrapped(vni, right.address, text), (a.address, 4790))
        return inner.recv(100) == b"router"

    saved = a.ruleset()
    for repairs, lines in enumerate([["flush ruleset", saved], [saved], ["flush ruleset"]], 1):
        a.nft(*lines)
        until(lambda repairs=repairs: len(a.logged("nftables.repaired")) == repairs)
        assert a.ruleset().count("udp dport 4790 drop") == saved.count("udp dport 4790 drop") == 2
        assert only_routers_are_heard()
    with left.losing_nothing(right.address):
        until(lambda: [row["destination"] for row in a.show("counters")["demand"]].count("c"))

    a.stop(signal.SIGKILL)
    assert only_routers_are_heard()
    a.nft("flush ruleset", saved)  # as at boot
    a.start()
    until(lambda: len(a.logged("daemon.started")) == 2)
    assert a.stop() == 0
    assert [line for line in a.ruleset().splitlines() if line.startswith("table")] == ["table inet firewall {"]


def test_somebody_elses_table_of_the_same_name_is_kept(folder):
    a, _ = cable(folder, "a-b")
    a.nft("table ip routerd { chain input { udp dport 6689 accept; }; }")
    before = a.ruleset()
    a.start()
    assert a.exit_status() == 1
    assert "in the way" in a.logged("daemon.failed")[0]["error"]
    assert a.ruleset() == before


def test_interfaces_may_be_named_by_their_altnames(folder):
    a, b, c = cable(folder, TRIANGLE)
    left, right = a.add_host(), c.add_host()
    names = {"to-b": "enp1s0", "to-c": "the-long-name-of-the-link-to-c", "lan": "the-long-name-of-the-lan"}
    a.ip(*(f"link property add dev {name} altname {altname}" for name, altname in names.items()))
    for interface in a.config["interfaces"]:
        interface["name"] = names[interface["name"]]
    a.start(scheme="speed", hosts=[names["lan"]], redistribute=["connected"])
    start(a, b, c, scheme="speed")
    until(lambda: a.down() == {"to-c"})
    with left.losing_nothing(right.address):
        until(lambda: any(row["mbps"] for row in a.show("counters")["demand"]))
    assert a.sysctl("ipv4/conf/to-c/ignore_routes_with_linkdown") == 1
    assert c.routes().keys() == {a.address, b.address, "10.1.0.0/24"}
    assert all(row["in_kernel"] for row in a.show("routes")["routes"])

    a.stop()
    a.start(hosts=["lan", names["lan"]])
    assert a.exit_status() == 1
    assert "names of one interface" in a.logged("daemon.failed")[0]["error"]


def test_a_long_answer_to_show_ends_in_no_traceback_whoever_stops_reading(folder):
    a, b = cable(folder, "a-b")
    b.start(prefixes=[f"2001:db8:1111:2222:3333:4444:5555:{n + 1:x}/128" for n in range(1000)])
    errors = (folder / "errors").open("w")
    a.start(lambda: os.dup2(errors.fileno(), 2) and small_socket_buffers())
    start(a, b)
    until(lambda: len(a.show("routes")["routes"]) > 1000)
    for size in (0, 10):
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(os.fspath(a.file.with_suffix(".sock")))
            client.sendall(b'{"show": "routes"}\n')
            client.recv(size)
    command = [sys.executable, "-m", "routerd.daemon", "--config", a.file, "--show", "routes"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as show:
        assert show.stdout.readline() == b"{\n"
        show.stdout.close()
        assert (show.stderr.read(), show.wait()) == (b"", 128 + signal.SIGPIPE)
    assert a.stop() == 0
    assert "Traceback" not in (folder / "errors").read_text() + json.dumps(a.logged())


def small_socket_buffers():
    """So that an answer is sent in parts, as a large network's is."""
    accept = socket.socket.accept

    def accept_with_little_room(listener):
        connection, address = accept(listener)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        return connection, address

    socket.socket.accept = accept_with_little_room


@pytest.mark.parametrize("hold", ["sleep: false", "route", "stacked"])
def test_another_link_sleeps_in_place_of_one_that_is_held(folder, hold):
    """The link from a to c draws the most."""
    a, _, c = routers = cable(folder, "a-b b-c a-c")
    to_c = a.config["interfaces"][1]
    c.config["interfaces"][1]["card"] = {"port_watts": 50}
    if hold == "stacked":
        a.ip("address flush dev to-c", "link set to-c down", "link set to-c name lower", "link set lower up")
        a.ip("link add to-c link lower up type macvlan", f"address add {to_c['address']} dev to-c")
    elif hold == "route":
        a.ip("route add 203.0.113.0/24 dev to-c")
    else:
        to_c["sleep"] = False

    def asleep():
        return {(each.name, link["ifname"]) for each in routers for link in each.kernel("link") if "ifalias" in link}

    start(*routers, scheme="guarded", parameters={"protect": False, "max_stretch": 9})
    assert until(lambda: len(asleep()) == 2 and asleep()) != {("a", "to-c"), ("c", "to-a")}
    assert a.show("scheme")["watts_saved"] == 2
    assert not c.logged("link.draining", interface="to-a")

    to_c |= {"sleep": True, "card": {"port_watts": 1}}
    a.reload()
    a.ip("route flush proto boot")
    until(lambda: asleep() == {("a", "to-c"), ("c", "to-a")})
