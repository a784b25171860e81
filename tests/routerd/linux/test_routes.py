"""S5: the kernel holds the routes that the daemon believes it holds, and the daemon touches no others."""

import pytest

from routerd.linux import others
from routerd.model.actions import NextHop, Route, SetPower, SetRoute
from tests.routerd.linux.bench import ADDRESS, routes, running, send, wire
from tests.routerd.linux.sandbox import BACKUP, PRIMARY, ip, sandboxed, show

PREFIX = "10.0.1.0/24"
SPLIT = [(201, PRIMARY, [("eth0", 256), ("eth1", 3)]), (201, BACKUP, [("eth2", 1)])]


def ours():
    return {(route["dst"], route["metric"]): route.get("dev") for route in show("route show table all proto 201")}


@sandboxed
async def test_a_route_is_written_replaced_and_removed():
    wire()
    async with running() as bench:
        await bench.route(PREFIX, (0, 256), (1, 3), backup=2)
        assert routes(PREFIX) == SPLIT
        assert show("route get 10.0.1.1")[0]["prefsrc"] == ADDRESS
        await bench.route(PREFIX, (1, 7))
        assert routes(PREFIX) == [(201, PRIMARY, [("eth1", 1)])]
        await bench.route("0.0.0.0/0", 2)
        await bench.kernel.rescan()
        await bench.route(PREFIX)
        assert ours() == {("default", PRIMARY): "eth2"}
        assert not bench.logs


@sandboxed
async def test_a_prefix_may_be_spelled_in_any_valid_way():
    wire()
    async with running() as bench:
        spellings = {"10.0.1.0/255.255.255.0": PREFIX, "10.0.2.2": "10.0.2.2/32", "11.0.0.0/08": "11.0.0.0/8"}
        for prefix in spellings:
            await bench.route(prefix, 0)
        bench.kernel.meters.meter(dict.fromkeys(spellings, 2))
        await bench.kernel.rescan()
        assert {prefix for prefix, _ in ours()} == {PREFIX, "10.0.2.2", "11.0.0.0/8"}
        assert not bench.logs


@sandboxed
async def test_the_backup_takes_over_without_the_daemon():
    far, _ = wire()
    async with running() as bench:
        await bench.route(PREFIX, 0, backup=1)
        assert show("route get 10.0.1.1")[0]["dev"] == "eth0"
        far.run("ip", ["link set far0 down"])
        await bench.until(lambda: bench.status(0) == "no-carrier")
        assert show("route get 10.0.1.1")[0]["dev"] == "eth1"


@sandboxed
async def test_routes_come_back_after_a_flap_and_after_sleep():
    wire()
    async with running() as bench:
        await bench.route(PREFIX, (0, 256), (1, 3), backup=2)
        ip("link set eth2 down", "link set eth2 up")
        assert routes(PREFIX) != SPLIT
        await bench.until(lambda: routes(PREFIX) == SPLIT)
        await bench.kernel.set_power(SetPower(2, awake=False))
        await bench.kernel.set_power(SetPower(2, awake=True))
        assert routes(PREFIX) == SPLIT


@sandboxed
async def test_a_hop_whose_interface_has_just_gone_down_does_not_cost_the_route():
    wire()
    async with running() as bench:
        ip("link set eth0 down")
        await bench.route(PREFIX, (0, 256), (1, 3), backup=2)
        assert routes(PREFIX) == [(201, PRIMARY, [("eth1", 1)]), SPLIT[1]]
        ip("link set eth0 up")
        await bench.until(lambda: routes(PREFIX) == SPLIT)
        assert not [entry for entry in bench.logs if entry.level == "error"]


@pytest.mark.parametrize(
    "damage",
    [
        f"route delete {PREFIX} metric {PRIMARY}",
        f"route replace {PREFIX} via 172.16.2.1 metric {PRIMARY} proto 201",
        f"route prepend {PREFIX} via 172.16.2.1 metric {PRIMARY} proto 201",
        f"route append {PREFIX} via 172.16.2.1 metric {PRIMARY} proto 201",
        "route flush proto 201",
        f"address delete {ADDRESS}/32 dev lo",
    ],
)
@sandboxed
async def test_damage_to_our_routes_is_mended(damage):
    wire()
    async with running() as bench:
        await bench.route(PREFIX, (0, 256), (1, 3), backup=2)
        ip(damage)
        assert routes(PREFIX) != SPLIT
        await bench.until(lambda: routes(PREFIX) == SPLIT)
        assert bench.logs[0].event == "route.repaired"


@pytest.mark.parametrize("metric", [0, PRIMARY, BACKUP])
@pytest.mark.parametrize("theirs_first", [True, False])
@sandboxed
async def test_a_foreign_route_is_never_touched(metric, theirs_first):
    wire()
    foreign = (4, metric, [("lan", 1)])
    async with running() as bench:
        if not theirs_first:
            await bench.route(PREFIX, 2, backup=0)
        ip(f"route replace {PREFIX} via 10.0.0.2 metric {metric} proto 4")
        if not theirs_first:
            await bench.kernel.catch_up()
        await bench.route(PREFIX, 1, backup=0)
        await bench.route(PREFIX, (0, 256), (1, 3), backup=2)
        ours = [(201, BACKUP, SPLIT[0][2])] if metric == BACKUP else SPLIT
        assert routes(PREFIX) == [foreign, *ours]
        await bench.kernel.withdraw()
        assert routes(PREFIX) == [foreign]


@sandboxed
async def test_after_a_restart_old_routes_forward_until_replaced_or_swept():
    wire()
    async with running() as bench:
        await bench.route(PREFIX, (0, 256), (1, 3), backup=2)
        await bench.route("10.0.2.0/24", 1)
        await bench.route("10.128.1.1/32", 0)
        await bench.route(PREFIX, (0, 1, "10.128.1.1"), ingress=True)
    async with running() as bench:
        await bench.kernel.rescan()
        assert routes(PREFIX) == SPLIT
        assert not routes(PREFIX, "ingress")
        await bench.route(PREFIX, 2)
        assert routes("10.0.2.0/24")
        bench.kernel.sweep()
        assert ours() == {(PREFIX, PRIMARY): "eth2"}


@sandboxed
async def test_thousands_of_routes_go_in_as_one_batch_and_their_echo_is_no_news():
    wire()
    async with running() as bench:
        wanted = {f"11.{n >> 8}.{n & 255}.0/24": Route((NextHop(n % 2),), 2) for n in range(3000)}
        for prefix, route in wanted.items():
            await bench.kernel.set_route(SetRoute(prefix, route))
        await bench.kernel.flush()
        await bench.kernel.catch_up()
        primaries = {(prefix, PRIMARY): f"eth{route.hops[0].port}" for prefix, route in wanted.items()}
        assert ours() == primaries | {(prefix, BACKUP): "eth2" for prefix in wanted}
        assert not bench.logs


@sandboxed
async def test_a_second_daemon_is_refused_before_it_changes_anything():
    wire()
    async with running() as bench:
        await bench.route(PREFIX, (0, 1, "10.128.1.1"), ingress=True)
        with pytest.raises(OSError, match="another routerd"):
            async with running():
                pass
        assert routes(PREFIX, "ingress")


@sandboxed
async def test_a_route_without_carrier_does_not_fall_to_the_default_route():
    far, _ = wire()
    async with running() as bench:
        await bench.route("10.0.1.0/24", 0)
        assert len(routes("10.0.1.0/24")) == 1
        await bench.route("0.0.0.0/0", 1)
        far.run("ip", ["link set far0 down"])
        await bench.until(lambda: bench.status(0) == "no-carrier")
        with pytest.raises(OSError, match="Invalid argument"):  # as Linux says of a black hole
            send("10.0.1.1")
        assert bench.kernel._routes.rescan() == []
        await bench.route("0.0.0.0/0")
        assert len(routes("10.0.1.0/24")) == 1


@sandboxed
async def test_beside_too_many_routes_to_read_the_operators_still_gives_way_without_carrier(monkeypatch):
    monkeypatch.setattr(others, "MOST_FOREIGN", 50)
    _, host = wire()
    ip(*(f"route add blackhole 11.0.{n}.0/24 proto bgp" for n in range(100)))
    async with running() as bench:
        ip(f"route add {PREFIX} via 10.0.0.2")
        await bench.kernel.catch_up()
        await bench.route(PREFIX, 0)
        assert show("route get 10.0.1.1")[0]["dev"] == "lan"
        host.run("ip", ["link set lan down"])
        await bench.until(lambda: show("route get 10.0.1.1")[0]["dev"] == "eth0")
