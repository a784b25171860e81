"""The whole scheme, on routers in the simulator. A `Lab` raises if a safety rule is broken or the scheme crashes."""

import random
from dataclasses import replace

import numpy as np
import pytest

from lab import Lab
from lab.experiment.options import Options
from lab.model.generators import flows
from lab.model.graph import topology_of
from routerd.runtime.host import SchemeHost
from routerd.schemes.eate import draining
from routerd.schemes.eate.feedback import Controller
from scripts.papers._optimum.eate import held_paths
from scripts.papers._over_cap import excursions
from tests.routerd.networks import demand, network, random_network, steady

TRIANGLE = network("a-b b-c a-c")
FIGURE_4 = network("b-h h-i i-j j-d c-m m-n n-y y-e b-k:3 c-k:3 k-l l-d l-e")


@pytest.fixture(autouse=True)
def no_global_view(monkeypatch):
    for forbidden in ("loads", "demands", "compute"):
        monkeypatch.delattr(SchemeHost, forbidden)


def eate(net, seed=0, **parameters):
    return Lab(net, scheme="eate", parameters=parameters, sim=True, seed=seed, power="rates")


async def settle(lab):
    """Returns the first ten seconds in which no route changed."""
    for _ in range(6):
        if not (interval := await lab.measure(10)).route_changes:
            return interval
    pytest.fail("routes keep changing")


def active(lab, interval):
    return {"-".join(ends) for ends, load in zip(lab.links, interval.load, strict=True) if max(load) > 1e-9}


async def test_flows_start_from_an_even_split_and_gather_and_the_emptied_link_sleeps():
    async with eate(TRIANGLE) as lab:
        await lab.offer({("a", "b"): 100, ("b", "c"): 100, ("a", "c"): 100})
        await lab.until(lambda: lab.events("eate.moved", "a"))
        assert [path["share"] for path in (await lab.show("a", "scheme"))["paths"]] == [0.5] * 4
        assert len(active(lab, await settle(lab))) == 2
        assert len(lab.asleep) == 1
        assert "grants its sleep" in lab.events("link.draining")[0]["reason"]
        shown = await lab.show("a", "scheme")
        assert all(
            path["installed"] == path["share"] and (path["mark"] == 0) == path["awake"] for path in shown["paths"]
        )
        assert shown["feedback"] and all(row["allowed_mbps"] <= row["announced_mbps"] for row in shown["feedback"])
        assert await lab.drain() == 0


@pytest.mark.parametrize("parameters", [{"drop_margin": 0}, {"max_utilization": 0.2}])
async def test_no_link_is_drained_outside_the_drop_margin_or_without_room(parameters):
    async with eate(TRIANGLE, **parameters) as lab:
        await lab.offer({("a", "b"): 120, ("b", "c"): 120, ("c", "a"): 120, ("b", "a"): 120, ("c", "b"): 120})
        assert len(active(lab, await settle(lab))) == 3


async def figure_4(seed, monkeypatch):
    """The even split puts 30% on k-l. Either ingress has room to move its other 15% there, and both try at once."""
    async with eate(FIGURE_4, seed, paths=2) as lab:
        await lab.offer({("b", "d"): 300, ("c", "e"): 300})
        with monkeypatch.context() as patch:
            patch.setattr(draining, "_EAGERNESS", 1)
            peak = max([(await lab.measure(0.1)).max_utilization for _ in range(100)])
        for ingress in "bc":
            assert "k→l" in [row["link"] for row in (await lab.show(ingress, "scheme"))["feedback"]]
        return peak, active(lab, await settle(lab))


@pytest.mark.parametrize("seed", range(3))
async def test_two_ingresses_that_move_onto_one_link_keep_it_under_the_cap(seed, monkeypatch):
    peak, links = await figure_4(seed, monkeypatch)
    assert 0.3 < peak <= 0.5
    assert len(links) == 7, "neither should be left half way"


@pytest.mark.parametrize("seed", range(3))
async def test_without_feedback_they_push_it_past_the_cap(seed, monkeypatch):
    monkeypatch.setattr(Controller, "allow", lambda self, rate, *_: rate)
    peak, _ = await figure_4(seed, monkeypatch)
    assert peak == pytest.approx(0.6)


@pytest.mark.parametrize("rule", ["gather", "paper"])
async def test_the_cap_is_passed_only_by_a_rise_in_demand_and_not_for_long(rule):
    matrices = demand(FIGURE_4, b_d=300, c_e=300), demand(FIGURE_4, b_d=600, c_e=300)
    [excursion, *others] = await excursions(Options(FIGURE_4, "eate", {"rule": rule}, steady(*matrices), step=15))
    assert all(each.start == pytest.approx(15) and each.seconds < 8 for each in (excursion, *others))


async def test_flows_do_not_gather_on_a_thin_link():
    """By the count of links alone, a-c would carry both flows, at 40%."""
    net = network("a-b b-c a-c c-d")
    net = replace(net, links=(*net.links[:2], replace(net.links[2], capacity=100), net.links[3]))
    async with eate(net) as lab:
        await lab.offer({("a", "c"): 20, ("a", "d"): 20})
        assert active(lab, await settle(lab)) == {"a-b", "b-c", "c-d"}


@pytest.mark.parametrize(("bound", "stretches"), [(None, {1.5, 4}), (1.5, {1.5}), (1.4, {1})])
async def test_max_stretch_keeps_a_flow_off_a_long_path(bound, stretches):
    """With no bound, chance decides which link of the triangle is freed."""
    async with eate(network("a-b:2 b-c:2 a-c c-d a-e"), max_stretch=bound) as lab:
        await lab.offer({("a", "b"): 50, ("b", "c"): 50, ("a", "c"): 10, ("b", "d"): 50, ("e", "b"): 50})
        assert (await settle(lab)).stretch.max in stretches


async def test_a_path_that_a_repair_makes_too_long_is_given_up():
    async with eate(network("a-b:2 b-c:2 a-c"), max_stretch=2) as lab:
        await lab.cut("a", "c")
        await lab.offer({("a", "c"): 10})
        await settle(lab)
        await lab.restore("a", "c")
        assert active(lab, await settle(lab)) == {"a-c"}


async def test_a_path_over_the_cap_sheds_onto_one_that_it_has_to_wake_and_gathers_again_later():
    async with eate(TRIANGLE) as lab:
        await lab.offer({("a", "b"): 100})
        await lab.until(lambda: lab.asleep)
        await lab.offer({("a", "b"): 700})
        assert 0.4 < (await settle(lab)).max_utilization <= 0.5
        assert not lab.asleep
        assert lab.events("eate.wake_asked", "a")[0]["reason"] == "a–b stays over the cap"
        assert {event["reason"] for event in lab.events("link.waking")} == {"a needs a path over it"}
        await lab.offer({("a", "b"): 100})
        assert active(lab, await settle(lab)) == {"a-b"}
        assert lab.asleep
        assert await lab.drain() == 0


async def test_where_the_cap_cannot_be_kept_everything_is_still_delivered():
    async with eate(TRIANGLE) as lab:
        await lab.offer({("a", "b"): 1600})
        interval = await settle(lab)
        assert interval.undelivered == 0
        assert interval.max_utilization <= 0.95


async def test_traffic_leaves_a_failed_path_at_once_for_one_that_was_awake():
    async with eate(TRIANGLE) as lab:
        await lab.offer({("a", "b"): 100})
        await lab.until(lambda: lab.events("eate.moved"))
        await lab.wait(0.1)
        await lab.cut("a", "b")
        await lab.wait(0.02)
        assert (await lab.measure(1)).undelivered == 0


async def test_a_failure_wakes_links_if_it_must():
    async with eate(network("a-b b-c c-d a-e:2 e-f:2 f-d:2 b-e c-f")) as lab:
        await lab.offer({("a", "d"): 100})
        assert active(lab, await settle(lab)) == {"a-b", "b-c", "c-d"}
        assert len(lab.asleep) == 3
        await lab.cut("b", "c")
        after = await settle(lab)
        assert after.undelivered == 0
        assert len(lab.asleep) == 2
        assert "plain IP" not in [path["path"] for path in (await lab.show("a", "scheme"))["paths"]]
    assert 0 < lab.faults[0].outage < 0.25


async def test_a_router_is_emptied_and_new_demand_wakes_it():
    # The short way from a to d passes x, which nothing else needs. The long way passes only routers that send.
    async with eate(network("a-x x-d a-b b-c c-d b-p c-q"), mode="routers") as lab:
        demands = {("a", "d"): 100, ("b", "p"): 10, ("c", "q"): 10}
        await lab.offer(demands)
        assert active(lab, await settle(lab)) == {"a-b", "b-c", "c-d", "b-p", "c-q"}
        assert (await lab.show("x", "scheme"))["router"] == "asleep"
        [asleep] = lab.asleep
        assert "x" in asleep

        await lab.offer({**demands, ("x", "a"): 400, ("x", "d"): 400})
        assert (await settle(lab)).max_utilization <= 0.5
        assert [event["event"] for event in lab.events("router.a*", "x")] == ["router.asleep", "router.awake"]
        assert asleep not in lab.asleep
        assert await lab.drain() == 0


async def test_links_mode_takes_the_short_way_there():
    async with eate(network("a-x x-d a-b b-c c-d b-p c-q")) as lab:
        await lab.offer({("a", "d"): 100, ("b", "p"): 10, ("c", "q"): 10})
        assert active(lab, await settle(lab)) == {"a-x", "x-d", "b-p", "c-q"}


async def test_rates_mode_brings_a_link_down_a_step_and_takes_none_up():
    # The even split puts 27% on the first link of a triangle, and 17% on the other two.
    net = network("a-b a-c c-b")
    thin = replace(net, links=(replace(net.links[0], capacity=630), *net.links[1:]))
    async with eate(thin, mode="rates") as lab:
        await lab.offer({("a", "b"): 340})
        assert 0.24 < (await settle(lab)).max_utilization <= 0.25
        assert lab.events("eate.moved")[-1]["reason"] == "lowers a link's rate"

        await lab.offer({("a", "b"): 480})
        direct, detour, _ = (await settle(lab)).load
        assert direct[0] / 630 > 0.25 >= detour[0] / 1000


async def test_with_no_traffic_all_but_a_spanning_tree_sleeps_and_a_new_flow_wakes_a_path():
    async with eate(TRIANGLE, paths=1) as lab:
        [asleep] = await lab.until(lambda: lab.asleep)
        await lab.offer({asleep: 10})
        assert active(lab, await settle(lab)) == {"-".join(asleep)}
        assert len(lab.asleep) == 1
        await lab.offer({})
        await settle(lab)
        assert (await lab.show(asleep[0], "scheme"))["paths"] == []
        assert await lab.drain() == 0


async def test_swings_of_half_are_all_delivered_and_noise_moves_nothing():
    net, chance = random_network(5, most=10), random.Random(0)
    matrix = flows(net, 12, 0.4).matrices[0]

    async def offer(lab, swing):
        rates = {(net.names[s], net.names[t]): matrix[s, t] for s, t in np.argwhere(matrix)}
        await lab.offer({pair: rate * chance.uniform(1 - swing, 1 + swing) for pair, rate in rates.items()})

    async with eate(net) as lab:
        await offer(lab, 0)
        await settle(lab)
        assert lab.asleep
        for _ in range(20):
            await offer(lab, 0.5)
            await lab.wait(1)
        await offer(lab, 0)
        await settle(lab)
        for _ in range(30):
            await offer(lab, 0.04)
            assert (await lab.measure(0.5)).route_changes == 0
        assert await lab.drain() == 0


async def test_an_ingress_with_nothing_to_do_slows_its_rounds():
    async with eate(TRIANGLE) as lab:
        await lab.offer({("a", "b"): 100})
        await settle(lab)
        before = (await lab.show("a", "scheme"))["rounds"]
        await lab.wait(32)
        assert (await lab.show("a", "scheme"))["rounds"] - before == 4


@pytest.mark.parametrize("seed", [1, 2])
async def test_the_yardstick_has_the_paths_that_the_routers_hold(seed):
    net = random_network(seed, most=8)
    topology, matrix = topology_of(net), flows(net, 6).matrices[0]
    expected = {
        "→".join(net.names[router] for router in (source, *topology.head[list(arcs)]))
        for (source, _), paths in held_paths(topology, matrix).items()
        for arcs in paths
    }
    async with eate(net) as lab:
        await lab.offer("flows:6", scale=0.1)
        await lab.wait(3)
        assert {path["path"] for name in net.names for path in (await lab.show(name, "scheme"))["paths"]} == expected


async def test_a_router_sleeps_though_one_of_its_links_has_failed():
    async with eate(TRIANGLE, mode="routers") as lab:
        await lab.cut("b", "c")
        await lab.offer({("a", "b"): 100})
        await lab.wait(10)
        assert [(await lab.show(router, "scheme"))["router"] for router in "abc"] == ["awake", "awake", "asleep"]
