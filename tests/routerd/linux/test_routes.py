"""S5: the kernel holds the routes that the daemon believes it holds, and the daemon touches no others."""

import pytest

from routerd.model.actions import NextHop, Route, SetPower, SetRoute
from tests.routerd.linux.bench import ADDRESS, routes, running, wire
from tests.routerd.linux.sandbox import ip, sandboxed, show

PREFIX = "10.0.1.0/24"
SPLIT = [(201, 20, [("eth0", 256), ("eth1", 3)]), (201, 21, [("eth2", 1)])]


@sandboxed
async def test_a_route_is_written_replaced_and_removed():
    wire()
    async with running() as bench:
        bench.route(PREFIX, (0, 256), (1, 3), backup=2)
        assert routes(PREFIX) == SPLIT
        assert bench.kernel.tables()[0] == {PREFIX: Route((NextHop(0, 256), NextHop(1, 3)), backup=2)}
        assert show("route get 10.0.1.1")[0]["prefsrc"] == ADDRESS
        bench.route(PREFIX, (1, 7))
        bench.route("0.0.0.0/0", 2)
        assert routes(PREFIX) == [(201, 20, [("eth1", 1)])]
        bench.kernel.rescan()
        bench.route(PREFIX)
        assert bench.kernel.tables()[0] == {"0.0.0.0/0": Route((NextHop(2),))}
        assert not bench.logs


@sandboxed
async def test_a_prefix_may_be_spelled_in_any_valid_way():
    wire()
    async with running() as bench:
        spellings = {"10.0.1.0/255.255.255.0": PREFIX, "10.0.2.2": "10.0.2.2/32", "11.0.0.0/08": "11.0.0.0/8"}
        for prefix in spellings:
            bench.route(prefix, 0)
        bench.kernel.meters.meter(dict.fromkeys(spellings, 2))
        bench.kernel.rescan()
        assert set(bench.kernel.tables()[0]) == set(spellings.values())
        assert not bench.logs


@sandboxed
async def test_the_backup_takes_over_without_the_daemon():
    far, _ = wire()
    async with running() as bench:
        bench.route(PREFIX, 0, backup=1)
        assert show("route get 10.0.1.1")[0]["dev"] == "eth0"
        far.run("ip", ["link set far0 down"])
        await bench.until(lambda: bench.status(0) == "no-carrier")
        assert show("route get 10.0.1.1")[0]["dev"] == "eth1"


@sandboxed
async def test_routes_come_back_after_a_flap_and_after_sleep():
    wire()
    async with running() as bench:
        bench.route(PREFIX, (0, 256), (1, 3), backup=2)
        ip("link set eth2 down", "link set eth2 up")
        assert routes(PREFIX) != SPLIT
        await bench.until(lambda: routes(PREFIX) == SPLIT)
        bench.kernel.set_power(SetPower(2, awake=False))
        bench.kernel.set_power(SetPower(2, awake=True))
        assert routes(PREFIX) == SPLIT


@sandboxed
async def test_a_hop_whose_interface_has_just_gone_down_does_not_cost_the_route():
    wire()
    async with running() as bench:
        ip("link set eth0 down")
        bench.route(PREFIX, (0, 256), (1, 3), backup=2)
        assert routes(PREFIX) == [(201, 20, [("eth1", 1)]), SPLIT[1]]
        ip("link set eth0 up")
        await bench.until(lambda: routes(PREFIX) == SPLIT)
        assert not [entry for entry in bench.logs if entry.level == "error"]


@pytest.mark.parametrize(
    "damage",
    [
        f"route delete {PREFIX} metric 20",
        f"route replace {PREFIX} via 172.16.2.1 metric 20 proto 201",
        f"route prepend {PREFIX} via 172.16.2.1 metric 20 proto 201",
        f"route append {PREFIX} via 172.16.2.1 metric 20 proto 201",
        "route flush proto 201",
        f"address delete {ADDRESS}/32 dev lo",
    ],
)
@sandboxed
async def test_damage_to_our_routes_is_mended(damage):
    wire()
    async with running() as bench:
        bench.route(PREFIX, (0, 256), (1, 3), backup=2)
        ip(damage)
        assert routes(PREFIX) != SPLIT
        await bench.until(lambda: routes(PREFIX) == SPLIT)
        assert bench.logs[0].event == "route.repaired"


@pytest.mark.parametrize("metric", [0, 20, 21])
@pytest.mark.parametrize("theirs_first", [True, False])
@sandboxed
async def test_a_foreign_route_is_never_touched(metric, theirs_first):
    wire()
    foreign = (4, metric, [("lan", 1)])
    async with running() as bench:
        if not theirs_first:
            bench.route(PREFIX, 2, backup=0)
        ip(f"route replace {PREFIX} via 10.0.0.2 metric {metric} proto 4")
        if not theirs_first:
            bench.kernel.catch_up()
        bench.route(PREFIX, 1, backup=0)
        bench.route(PREFIX, (0, 256), (1, 3), backup=2)
        assert sorted(routes(PREFIX)) == [foreign, *SPLIT]
        bench.kernel.withdraw()
        assert routes(PREFIX) == [foreign]


@sandboxed
async def test_after_a_restart_old_routes_forward_until_replaced_or_swept():
    wire()
    async with running() as bench:
        bench.route(PREFIX, (0, 256), (1, 3), backup=2)
        bench.route("10.0.2.0/24", 1)
        bench.route("10.128.1.1/32", 0)
        bench.route(PREFIX, (0, 1, "10.128.1.1"), ingress=True)
    async with running() as bench:
        bench.kernel.rescan()
        assert routes(PREFIX) == SPLIT
        assert not routes(PREFIX, "ingress")
        bench.route(PREFIX, 2)
        assert routes("10.0.2.0/24")
        bench.kernel.sweep()
        assert bench.kernel.tables() == ({PREFIX: Route((NextHop(2),))}, {})


@sandboxed
async def test_thousands_of_routes_go_in_as_one_batch_and_their_echo_is_no_news():
    wire()
    async with running() as bench:
        wanted = {f"11.{n >> 8}.{n & 255}.0/24": Route((NextHop(n % 2),), 2) for n in range(3000)}
        for prefix, route in wanted.items():
            bench.kernel.set_route(SetRoute(prefix, route))
        bench.kernel.flush()
        bench.kernel.catch_up()
        assert bench.kernel.tables()[0] == wanted
        assert not bench.logs


@sandboxed
async def test_a_second_daemon_is_refused_before_it_changes_anything():
    wire()
    async with running() as bench:
        bench.route(PREFIX, (0, 1, "10.128.1.1"), ingress=True)
        with pytest.raises(OSError, match="another routerd"):
            async with running():
                pass
        assert routes(PREFIX, "ingress")
