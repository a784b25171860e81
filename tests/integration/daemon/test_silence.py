"""Links and daemons that fail in silence, and protection with no set-up."""

import signal
import socket
import time
from contextlib import suppress
from ipaddress import IPv4Network

import pytest

from routerd.protocol.neighbor import NO_ECHO
from routerd.routing.labels import candidates
from tests.integration.daemon.routers import TRIANGLE, cable, start, until
from tests.integration.daemon.test_ipv6 import dual_stack_host, unnumber
from tests.routerd.linux.sandbox import BACKUP

NEVER_DEAD = {"dead": 120}


def probing(*routers):
    for router in routers:
        until(lambda router=router: all(row["probes_return"] for row in router.show("neighbors")["neighbors"]))


def drop_all(router, hook, match):
    router.nft("add table inet fault", f"add chain inet fault lose {{ type filter hook {hook} priority -10; }}")
    router.nft(f"add rule inet fault lose {match} drop")


def flood(machine, address, seconds, packets_a_second):
    with machine.space.entered():
        sender = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    began, sent = time.monotonic(), 0
    while (elapsed := time.monotonic() - began) < seconds:
        while sent < elapsed * packets_a_second:
            sent += 1
            with suppress(OSError):
                sender.sendto(bytes(1400), (address, 9))
        time.sleep(0.002)


@pytest.mark.parametrize(
    ("links", "hook", "match"),
    [
        ("numbered", "prerouting", "iifname to-b"),
        ("numbered", "postrouting", "oifname to-b"),
        ("unnumbered", "prerouting", "iifname to-b"),
    ],
)
def test_probes_find_a_link_that_drops_one_direction(folder, links, hook, match):
    a, b, _ = routers = cable(folder, TRIANGLE)
    if links == "unnumbered":
        unnumber(*routers)
    start(*routers, timers=NEVER_DEAD)
    probing(*routers)
    drop_all(a, hook, match)
    until(lambda: a.way_to(b) == b.way_to(a) == "to-c")
    assert a.reaches(b.address)
    deaf = a if hook == "prerouting" else b
    until(lambda: deaf.logged("neighbor.down", reason=NO_ECHO))  # if it is short of CPU, the other end is first


def test_a_full_queue_and_a_firewall_that_stops_probes_raise_no_alarm(folder):
    a, b = cable(folder, "a-b")
    near, far = a.add_host(), b.add_host()
    far.nft("add table ip sink", "add chain ip sink in { type filter hook input priority 0; policy drop; }")
    a.space.run("tc", ["qdisc add dev to-b root tbf rate 2mbit burst 4kb latency 300ms"])
    start(a, b, timers=NEVER_DEAD)
    probing(a, b)
    flood(near, far.address, 2, packets_a_second=2000)
    assert a.kernel("-s link show to-b")[0]["stats64"]["tx"]["packets"] > 300
    assert not a.logged("neighbor.down") and not b.logged("neighbor.down")

    a.stop()
    drop_all(a, "input", "udp dport 6690")
    a.start()
    until(lambda: a.logged("probe.unanswered"))
    until(lambda: a.reaches(b.address))
    assert not a.logged("neighbor.down", reason=NO_ECHO)


def test_a_stopped_daemon_costs_its_hosts_no_packet(folder):
    a, b, c, d = routers = cable(folder, "a-b b-c c-d a-d")
    near, far = dual_stack_host(a), dual_stack_host(c)
    start(*routers, timers={"dead": 3})
    probing(*routers)
    until(lambda: near.reaches(far.ipv6_address))
    with near.losing_nothing(far.address), far.losing_nothing(near.ipv6_address):
        a.send_signal(signal.SIGSTOP)
        until(lambda: b.logged("neighbor.hung") and d.logged("neighbor.hung"))
        until(lambda: b.way_to(d) == "to-c" and "a" not in {row["destination"] for row in c.show("routes")["routes"]})
        assert all(row["in_kernel"] for row in b.show("routes")["routes"])
        a.send_signal(signal.SIGCONT)
        until(lambda: b.logged("neighbor.released") and d.logged("neighbor.released"))


def test_a_ring_without_labels_has_backups_that_keep_clear_of_the_operators_routes(folder):
    a, b, c, *_ = routers = cable(folder, "a-b b-c c-d d-e a-e")
    taken = next(candidates(0xC0000204))  # d's first choice
    c.ip(f"address add {taken[9]}/32 dev lo")
    start(*routers)
    until(lambda: len(routers[3].logged("labels.derived")) == 2)
    until(lambda: all(list(each.routes(BACKUP).values()).count("routerd-bypass") == 2 for each in routers))
    for router in routers:
        router.send_signal(signal.SIGSTOP)
        ours = router.kernel("-4 route show table all proto 201")
        assert not any(IPv4Network(route["dst"]).overlaps(taken) for route in ours)
    b.ip("link set to-a down")
    until(lambda: a.reaches(b.address))
