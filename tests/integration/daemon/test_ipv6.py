"""IPv6 and unnumbered links between stand-alone routers, with real neighbor discovery."""

import signal

import pytest

from tests.integration.daemon.routers import TRIANGLE, cable, start, until
from tests.routerd.linux.sandbox import BACKUP, PRIMARY


def dual_stack_host(router):
    host, site = router.add_host(), f"2001:db8:{router.number}:"
    router.ip(f"address add {site}:1/64 dev lan nodad")
    host.ip(f"address add {site}:2/64 dev eth0 nodad", f"route add ::/0 via {site}:1")
    host.ipv6_address, host.prefix = f"{site}:2", f"{site}:/64"
    return host


def unnumber(*routers):
    for router in routers:
        for interface in router.config["interfaces"]:
            router.ip(f"address delete {interface.pop('address')} dev {interface['name']}")


def routes(router, metric=PRIMARY):
    return {route["dst"]: route.get("dev") for route in router.kernel(f"-6 route show proto 201 metric {metric}")}


@pytest.mark.parametrize("links", ["numbered", "unnumbered"])
def test_both_families_cross_links_that_sleep_and_wake(folder, links):
    a, b, c = routers = cable(folder, TRIANGLE)
    near, far = dual_stack_host(a), dual_stack_host(c)
    if links == "unnumbered":
        unnumber(*routers)
    # On a busy machine b needs longer than the usual `dead` time to hand its traffic over.
    start(*routers, scheme="speed", timers={"hold": 0.2, "sample": 0.2, "dead": 8})
    until(lambda: a.down() == {"to-c"} and near.reaches(far.ipv6_address))
    assert routes(b) == {near.prefix: "to-a", far.prefix: "to-c"}, "b has no IPv6 address, and routes it all the same"
    assert a.reaches(far.ipv6_address)
    assert all(row["in_kernel"] for row in a.show("routes")["routes"])
    with near.losing_nothing(far.address), near.losing_nothing(far.ipv6_address):
        assert b.stop() == 0
        assert routes(a) == {far.prefix: "to-c"}
    assert not routes(b)
    assert not a.logged(level="error") and not a.logged("route.repaired")


def test_an_ipv6_route_is_put_back_and_outlives_a_crash_and_spares_another(folder):
    a, b = cable(folder, "a-b")
    a.ip(f"route add blackhole 2001:db8:7::/48 metric {PRIMARY}")
    b.start(prefixes=["2001:db8:7::/48", "2001:db8:8::/48", "::/0"])
    start(a, b)
    until(lambda: routes(a).keys() == {"2001:db8:8::/48", "default"})
    assert "another route to it has the same metric" in a.logged("route.refused")[0]["reason"]
    a.ip("route delete 2001:db8:8::/48")
    until(lambda: "2001:db8:8::/48" in routes(a))
    a.ip(f"route delete blackhole 2001:db8:7::/48 metric {PRIMARY}")
    until(lambda: "2001:db8:7::/48" in routes(a))
    a.stop(signal.SIGKILL)
    b.reload(prefixes=[])
    a.start()
    until(lambda: not routes(a))


def test_nothing_of_ipv6_is_touched_until_every_router_routes_it(folder):
    a, b = cable(folder, "a-b")
    host = dual_stack_host(a)
    b.ip("link add up0 type veth peer name up1", "link set up0 up", "link set up1 up")
    b.ip("route add ::/0 via fe80::1 dev up0 proto ra")
    b.start(ipv6=False)
    start(a, b)
    assert until(lambda: a.logged("ipv6.off"))[0]["routers"] == ["b"]
    assert not routes(b) and b.sysctl("ipv6/conf/all/forwarding") == 0
    b.reload(ipv6=True)
    until(lambda: host.prefix in routes(b))
    assert (b.sysctl("ipv6/conf/all/forwarding"), b.sysctl("ipv6/conf/up0/accept_ra")) == (1, 2)
    b.sysctl("ipv6/conf/all/forwarding", 0)
    until(lambda: b.sysctl("ipv6/conf/all/forwarding") == 1)


def test_static_ipv6_routes_are_redistributed(folder):
    a, b = cable(folder, "a-b")
    start(a, b, redistribute=["static"])
    a.ip("route add blackhole 2001:db8::/32")
    until(lambda: routes(b) == {"2001:db8::/32": "to-a"})
    a.ip("route delete blackhole 2001:db8::/32")
    until(lambda: not routes(b))


def test_a_bypass_carries_both_families_over_unnumbered_links(folder):
    a, b, _ = routers = cable(folder, TRIANGLE)
    near, far = dual_stack_host(b), dual_stack_host(a)
    unnumber(*routers)
    for router in routers:
        router.start(labels=f"100.64.{router.number}.0/24")
    until(lambda: b.kernel(f"-6 route show {far.prefix} metric {BACKUP}"))
    until(lambda: a.kernel(f"-6 route show {near.prefix} metric {BACKUP}"))
    until(lambda: near.reaches(far.address) and near.reaches(far.ipv6_address))
    for router in routers:
        router.send_signal(signal.SIGSTOP)
    a.ip("link set to-b down")
    until(lambda: b.kernel(f"route get {far.ipv6_address}")[0]["dev"] == "routerd-bypass")
    assert near.reaches(far.address, "-s1472") and near.reaches(far.ipv6_address, "-s1452")
