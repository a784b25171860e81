"""The kernel takes seconds to set hundreds of ports down. Routing goes on meanwhile."""

from tests.integration.daemon.routers import cable, start, until

SPARE = 240


def test_putting_240_ports_to_sleep_and_waking_them_costs_others_no_packet(folder):
    a, b, c = cable(folder, "a-b a-c")
    left, right = b.add_host(), c.add_host()
    peers = (f"peer name spare{n} index {2000 + n} netns {b.space.path}" for n in range(SPARE))
    a.ip(*(f"link add spare{n} index {1000 + n} type veth {peer}" for n, peer in enumerate(peers)))
    for end, router in enumerate((a, b)):
        spare = [{"name": f"spare{n}", "address": f"172.17.{n}.{end}/31", "weight": 50} for n in range(SPARE)]
        router.ip(*(f"address add {each['address']} dev {each['name']}" for each in spare))
        router.ip(*(f"link set {each['name']} up" for each in spare))
        router.config["interfaces"] += spare
    start(a, b, c)
    until(lambda: [each["state"] for each in a.show("neighbors")["neighbors"]] == ["full"] * (SPARE + 2), 120)

    with left.losing_nothing(right.address):
        for router in (a, b, c):
            router.reload(scheme="speed")
        until(a.down, 120)
        assert a.show("counters")
        assert len(a.down()) < SPARE, "the daemon answered only when it had done them all"
        for router in (a, b):
            until(lambda router=router: len(router.logged("link.asleep")) >= SPARE, 120)
        assert len(a.down()) == len(b.down()) == SPARE
        c.reload(scheme="spf")
        until(lambda: not a.down() | b.down(), 120)
    assert not [record for router in (a, b, c) for record in router.logged("link.failed")]
