"""A prefix that several routers announce, and what a default route does to the others. Every instant is judged."""

from dataclasses import replace

import pytest
from msgspec import structs

from lab import Lab
from lab.errors import BadInput
from lab.experiment.history import History
from lab.model.traffic import ANY_EXIT
from routerd.routing.covers import Covers
from tests.routerd.networks import network, random_network
from tests.routerd.routing.test_backups import verdicts
from tests.routerd.routing.test_protection import settled, watch_loops

LINE = network("a-b b-c c-d d-e").with_exits("ae")
RING = network("a-b b-c c-d d-e e-f f-a b-e:3 c-f:3").with_exits("ad")


def exits_from(lab, source):
    return {trail.routers[-1]: trail.share for trail in lab.paths(source, "@exit") if trail.outcome == "delivered"}


async def test_traffic_takes_the_nearest_exit_that_works(tmp_path):
    async with Lab(LINE, sim=True, ipv6=True, logs=tmp_path) as lab:
        await lab.offer({("b", "@exit"): 100, ("c", "@exit"): 40, ("a", "@exit"): 7})
        assert [exits_from(lab, source) for source in "bcd"] == [{"a": 1}, {"a": 0.5, "e": 0.5}, {"e": 1}]
        assert (await lab.measure()).load == [(0, 120), (0, 20), (20, 0), (20, 0)]

        uplink = (await lab.show("a", "alternates"))["alternates"][-1]
        assert (uplink["destination"], uplink["bypass"], uplink["protected"]) == ("@exit", list("bcde"), True)
        await lab.exit_down("a")
        (trail,) = lab.paths("b", "@exit")
        assert "".join(trail.routers) == "babcde" and trail.hops[1].backup, "the kernel has not waited for its daemon"
        await lab.wait(4)
        assert (await lab.measure()).load == [(7, 0), (107, 0), (147, 0), (147, 0)]
        assert (lab.faults[0].lost, lab.faults[0].loops) == (0, [])
        (moved,) = [record for record in lab.events("route.changed", "b") if "no longer" in record["cause"]]
        assert moved["cause"] == "router a is no longer an exit"
        assert History(LINE, tmp_path, recovery=7).at(lab.now).exits == {4}

        await lab.exit_down("e")
        await lab.wait(4)
        assert (await lab.measure()).undelivered == 147 and lab.delivers
        await lab.exit_up("a")
        await lab.until(lambda: exits_from(lab, "e") == {"a": 1})


@pytest.mark.parametrize("scheme", ["speed", "resilient", "greente"])
async def test_links_sleep_under_traffic_for_the_exits_with_no_loss(scheme):
    async with Lab(RING, scheme=scheme, sim=True) as lab:
        await lab.offer({(source, "@exit"): 20 for source in lab.routers} | {("a", "e"): 20})
        await lab.until(lambda: lab.asleep)
        demand = lab._backend.routers[1].host.target_demands()
        assert demand[:, ANY_EXIT].tolist() == [20] * 6, "an exit's own counts too: it would move if the exit were lost"
        assert await lab.drain() == 0


async def test_the_exits_of_a_running_lab_change_with_no_loss():
    async with Lab(LINE.with_exits(""), sim=True) as lab:
        with pytest.raises(BadInput, match="@exit needs exits"):
            await lab.offer({("b", "@exit"): 1})
        await lab.apply(LINE.with_exits("a"))
        await lab.offer({(source, "@exit"): 10 for source in lab.routers})
        await lab.apply(LINE.with_exits("de"))
        assert exits_from(lab, "a") == {"d": 1}
        await lab.apply(LINE.with_exits(""))
        assert await lab.drain() == 0


@pytest.mark.parametrize("seed", range(5))
def test_the_kernels_alone_find_another_exit_when_one_dies(seed):
    net = random_network(seed + 20)
    running = settled(replace(net, exits=(0, len(net.routers) - 1)))
    for router in running.network.exits:
        (verdict,) = verdicts(running, [link for link, _ in net.ports[router]], [ANY_EXIT])
        assert not (verdict.loop or verdict.hole)


@pytest.mark.parametrize("seed", range(5))
def test_a_dead_routers_packets_do_not_loop_on_the_default_route(seed):
    """Neither as its prefix is withdrawn nor as it returns, though routers hear of that at different times."""
    net = random_network(seed + 20)
    running = settled(replace(net, exits=(0,)), seed=seed)
    loops = watch_loops(running)
    for router in range(1, len(net.routers), 2):
        for on in (False, True):
            running.do(running.sim.set_power(router, on))
            running.sim.advance(3)
    assert not loops


def test_a_default_route_that_is_only_announced_gets_no_tunnel_to_another_exit():
    """With no route of the kernel's before it, two such tunnels would be a loop."""
    running = settled(LINE)
    assert all(running.router(name).table.standby for name in "ae")
    running.sim.reload(structs.replace(running.sim.deployment.configs[0], redistribute=()))
    running.until(lambda: not running.router("a").table.standby)
    assert running.router("e").table.standby


def test_the_longest_other_prefix_of_the_same_family_covers():
    covers = Covers({"default": ["0.0.0.0/0"], "site": ["10.1.0.0/16", "10.1.2.0/24"], "six": ["2001:db8::/32"]})
    asked = ["10.1.2.0/24", "10.1.0.0/16", "10.2.0.1/32", "0.0.0.0/0", "2001:db8:1::/48", "fd00::/8"]
    assert [covers.owner(prefix) for prefix in asked] == ["site", "default", "default", None, "six", None]
