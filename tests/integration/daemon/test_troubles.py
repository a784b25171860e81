"""Something is wrong with the machine or a link. The daemon does the right thing, or says loudly what is wrong."""

import signal
import socket
import threading
import time

import pytest

from tests.integration.daemon.routers import TRIANGLE, Machine, cable, mount, start, until
from tests.routerd.linux.sandbox import BACKUP


def read_only_sysctls():
    mount("--bind /proc/sys /proc/sys", "-o remount,bind,ro /proc/sys")


def test_settings_that_are_changed_after_the_start_are_put_back(folder):
    a, b, c = cable(folder, "a-b b-c")
    b.add_host()
    start(a, b, c)
    changes = {"ip_forward": 0, "conf/to-a/forwarding": 0, "conf/lan/forwarding": 0}
    changes |= {"conf/all/rp_filter": 1, "conf/to-c/rp_filter": 1, "conf/to-c/ignore_routes_with_linkdown": 0}
    for path, value in changes.items():
        b.sysctl(f"ipv4/{path}", value)
        until(lambda path=path: b.logged("sysctl.restored", setting=f"net.ipv4.{path.replace('/', '.')}"), 10)
        assert b.sysctl(f"ipv4/{path}") == 1 - value
    assert a.reaches(c.address)


@pytest.mark.parametrize(("path", "wrong"), [("ipv4/ip_forward", 0), ("ipv4/conf/to-a/rp_filter", 1)])
def test_with_read_only_settings_it_runs_if_it_can_forward_and_else_turns_transit_away(folder, path, wrong):
    a, b, c = cable(folder, TRIANGLE)
    for setting, value in {
        "ip_forward": 1,
        **{f"conf/{name}/rp_filter": 0 for name in ("all", "to-a", "to-c")},
    }.items():
        b.sysctl(f"ipv4/{setting}", value)
    b.sysctl(path, wrong)
    b.start(read_only_sysctls, scheme="speed")
    assert b.exit_status() == 1
    name = f"net.{path.replace('/', '.')}"
    assert f"{name} is {wrong} and must be {1 - wrong}" in b.logged("daemon.failed")[0]["error"]

    b.sysctl(path, 1 - wrong)
    b.start(read_only_sysctls)
    start(a, b, c, scheme="speed")
    until(lambda: a.down() == {"to-c"})
    assert a.reaches(c.address)
    assert b.logged("sysctl.refused", level="warning", setting="net.ipv4.conf.to-a.ignore_routes_with_linkdown")

    b.sysctl(path, wrong)
    until(lambda: (a.way_to(c), c.way_to(a)) == ("to-c", "to-a"))
    assert a.reaches(c.address)
    assert len(b.logged("sysctl.refused", level="error", setting=name)) == 2
    b.sysctl(path, 1 - wrong)
    until(lambda: a.way_to(c) == "to-b")


def many_prefixes(number):
    """Enough for an LSA to fill whole datagrams."""
    return [f"11.{number}.{n}.0/24" for n in range(200)]


def test_a_link_with_a_small_mtu_at_one_end_is_not_used_until_both_agree(folder):
    a, b, c = cable(folder, TRIANGLE)
    for router in (a, b, c):
        router.config["prefixes"] = many_prefixes(router.number)
    b.ip("link set to-a mtu 1000")
    start(a, b, c)
    for router in (a, b):
        reason = until(lambda router=router: router.logged("packet.dropped", kind="mtu"))[0]["reason"]
        assert all(word in reason for word in ("MTU", "1000", "1500"))
    assert (a.way_to(b), b.way_to(a)) == ("to-c", "to-c")

    a.ip("link set to-b mtu 1000")
    until(lambda: (a.way_to(b), b.way_to(a)) == ("to-b", "to-a"))
    a.ip("link set to-b mtu 1500")
    until(lambda: (a.way_to(b), b.way_to(a)) == ("to-c", "to-c"))

    b.ip("link set to-a mtu 1400")
    until(lambda: a.way_to(b) == "to-b" and a.logged("link.mtu_mismatch", mtu=1500, neighbor_mtu=1400))


def test_a_link_that_silently_loses_large_datagrams_is_given_up(folder):
    a, b = cable(folder, "a-b")
    start(a, b, redistribute="static", timers={"retransmit": 0.03})
    b.nft("table ip f { chain c { type filter hook prerouting priority -300; ip length > 1000 drop; }; }")
    a.ip(*(f"route add blackhole {prefix}" for prefix in many_prefixes(1)))
    assert "MTU" in until(lambda: a.logged("neighbor.down"))[0]["reason"]
    until(lambda: not a.routes())


def test_a_firewall_that_drops_what_is_sent_is_named_but_not_for_each_packet(folder):
    a, b = cable(folder, "a-b")
    start(a, b)
    a.nft("table ip f { chain c { type filter hook output priority 0; udp dport 6689 drop; }; }")
    until(lambda: a.show("counters")["unsent"] >= 10)
    warnings = a.logged("packet.unsent", level="warning", interface="to-b")
    assert "firewall" in warnings[0]["reason"]
    assert len(warnings) <= 1 + (warnings[-1]["time"] - warnings[0]["time"]) / 4


@pytest.mark.parametrize("links", ["a-c a-b", "a-b b-c", "a-b b-d d-c"])
def test_two_routers_with_one_id_both_say_so(folder, links):
    a, b, c, *_ = routers = cable(folder, links)
    c.config["id"] = a.address
    for router in routers:
        router.start()
    for router in (a, c):
        assert a.address in until(lambda r=router: r.logged("router.duplicate_id", level="error"))[0]["reason"]
    assert not b.logged("router.duplicate_id")


def test_a_link_that_turns_one_way_after_a_pause_is_found_within_three_dead_intervals(folder):
    a, b = cable(folder, "a-b")
    start(a, b)
    b.send_signal(signal.SIGSTOP)
    time.sleep(2.5)
    b.send_signal(signal.SIGCONT)
    until(lambda: (seen := a.show("neighbors")["neighbors"][0])["link"] == "awake" and seen["silent_for"] < 1)
    a.nft("table ip f { chain c { type filter hook prerouting priority -300; iif to-b drop; }; }")
    cut_at = time.time()
    assert b.show("counters")["lag"] > 0
    found = until(lambda: [record for record in a.logged("link.failed") if record["time"] > cut_at])[0]
    assert found["time"] - cut_at < 3 * 2


def delay_line(middle, seconds):
    """Passes frames between the interfaces `left` and `right`, late."""
    ends = []
    for name in ("left", "right"):
        with middle.space.entered():
            ends.append(socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0))
        for option in (15, 23):  # PACKET_VNET_HDR, as veth leaves checksums undone; PACKET_IGNORE_OUTGOING
            ends[-1].setsockopt(263, option, 1)
        ends[-1].bind((name, 3))

    def relay(source, target):
        while True:
            threading.Timer(seconds, target.send, [source.recv(2000)]).start()

    for pair in (ends, ends[::-1]):
        threading.Thread(target=relay, args=pair, daemon=True).start()


@pytest.mark.parametrize("delay", ["280ms", None], ids=["configured", "not configured"])
def test_arp_outlasts_a_round_trip_of_560_ms(folder, delay):
    a, b = cable(folder, "a-b")
    middle = Machine()
    a.ip("link delete to-b")
    for router, side in ((a, "left"), (b, "right")):
        interface = router.config["interfaces"][0]
        interface["delay"], name = delay, interface["name"]
        router.ip(f"link add {name} index 30 type veth peer name {side} netns {middle.space.path}")
        router.ip(f"address add {interface['address']} dev {name}", f"link set {name} up")
        middle.ip(f"link set {side} up")
        router.start()
    delay_line(middle, 0.28)
    start(a, b)
    assert (a.sysctl("ipv4/neigh/to-b/retrans_time_ms") > 560) == bool(delay)
    for _ in range(3):
        a.ip("neighbor flush dev to-b")
        assert a.reaches(b.address, "-W10")


def test_a_neighbor_that_is_leaving_is_no_alternate(folder):
    """RFC 5286, section 3.5. The daemon of b waits for a long `quiet` before it withdraws."""
    a, b, c = cable(folder, "a-b b-c a-c")
    b.config["timers"] = {"quiet": 30, "wake": 30}
    start(a, b, c)
    until(lambda: c.routes(BACKUP).get(a.address) == "to-b")
    b.send_signal(signal.SIGTERM)
    until(lambda: a.address not in c.routes(BACKUP))
    assert c.way_to(b) == "to-b", "it is still there"
