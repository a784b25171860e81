from dataclasses import replace

import numpy as np
import pytest

from lab.campaigns.chaos.networks import random_network
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.formats import read_network
from lab.model.graph import topology_of
from routerd.routing import shortest_paths
from routerd.schemes.speed.selection import SpeedParameters, select
from routerd.schemes.speed.variants import variant_for
from tests.routerd.networks import Running, demand, network, steady

VARIANTS = "speed", "speed-c"
TRIANGLE = network("a-b:2 b-c:2 a-c:3")
RIVALS = network("a-b:2 a-c:8 a-d:12 b-e:6 c-e:9 d-e:10")


def asleep(net, *matrices, step=6, **parameters):
    result = simulate(Options(net, "speed", parameters, steady(*matrices), step=step))
    assert result.violations == []
    assert result.summary.loss == pytest.approx(0, abs=1e-12)
    return [[result.network.link_name(link) for link in interval.asleep] for interval in result.intervals]


@pytest.mark.parametrize(("variant", "count"), [("speed", 2), ("speed-c", 4), ("opt-min", 4), ("opt-max", 4)])
def test_abilene_s_first_matrix(data, variant, count):
    traffic = data / "abilene/AbileneTM"
    result = simulate(Options("abilene", "speed", {"variant": variant}, traffic, matrices="0:1", step=6))
    names = {result.network.link_name(link) for link in result.intervals[0].asleep}
    assert (len(names), result.violations) == (count, [])
    assert variant != "speed" or names == {"ATLAng–HSTNng", "DNVRng–STTLng"}


@pytest.mark.parametrize(("seed", "peak"), [(6, 0.3), (6, 0.5), (155, 0.7), (21, 0.5)])
def test_speed_c_saves_no_less_than_speed(seed, peak):
    """On network 155 its own order ends a link short, and it has to start from plain SPEED's choice."""
    options = {"network": random_network(seed, 5, 9), "traffic": f"gravity:{peak}", "step": 10, "seed": seed}
    plain, changed = (simulate(Options(scheme="speed", parameters={"variant": v}, **options)) for v in VARIANTS)
    assert changed.violations == []
    assert len(changed.intervals[0].asleep) >= len(plain.intervals[0].asleep) > 0
    assert changed.intervals[0].watts <= plain.intervals[0].watts
    assert changed.intervals[0].max_utilization <= 0.9


def test_speed_c_lets_the_load_choose_its_tree():
    """The lightest tree by weight would put 1,000 Mbit/s on a-b."""
    quiet, busy = demand(TRIANGLE, a_b=10, a_c=10), demand(TRIANGLE, a_b=500, a_c=500)
    assert asleep(TRIANGLE, quiet, busy, step=10, alpha=100) == [["a–c"], []]
    assert asleep(TRIANGLE, quiet, busy, step=10, alpha=100, variant="speed-c") == [["a–c"], ["b–c"]]


def test_sprint_without_load(data):
    topology = topology_of(read_network(data / "rocketfuel/routers/1239").network)
    selection = select(variant_for("speed", topology), np.zeros((315, 315)), frozenset(), SpeedParameters())
    assert len(selection.asleep) >= 507


def test_of_two_rivals_the_lighter_sleeps():
    assert asleep(RIVALS, demand(RIVALS, a_d=10, c_e=50)) == [["a–d"]]
    assert asleep(RIVALS, demand(RIVALS, a_d=50, c_e=10)) == [["c–e"]]


def test_rivals_that_ask_at_once_are_resolved_alike_everywhere():
    running = Running(RIVALS, scheme="speed")
    for router in running.sim.routers:
        router.host.scheme._job.request = lambda urgent=False: None
    running.until(running.converged)
    for router in running.sim.routers:
        router.host.allow_sleep(range(6), lambda _: "all at once")
    running.until(running.asleep).sim.advance(5)
    assert len(running.asleep()) == 1
    assert running.converged()


def test_a_link_wakes_past_the_cap_and_sleeps_again_only_with_a_margin():
    matrices = [demand(TRIANGLE, a_b=total / 2, a_c=total / 2) for total in (100, 880, 920, 880, 700)]
    assert asleep(TRIANGLE, *matrices, alpha=100) == [["a–c"], ["a–c"], [], [], ["a–c"]]


def test_a_link_wakes_when_phi_passes_alpha():
    matrices = [demand(TRIANGLE, a_b=total / 2, a_c=total / 2) for total in (600, 700, 500)]
    assert asleep(TRIANGLE, *matrices) == [["a–c"], [], ["a–c"]]


def test_only_the_link_that_relieves_the_overload_wakes():
    net = network("a-b:2 b-c:2 a-c:3 b-d:2 b-e:2 d-e:3")
    assert asleep(net, demand(net), demand(net, a_b=460, a_c=460)) == [["a–c", "d–e"], ["d–e"]]


def test_the_heavier_of_two_parallel_links_sleeps():
    net = network("a-b:5 a-b:1 b-c")
    result = simulate(Options(net, "speed", traffic=steady(demand(net, a_c=10)), step=6))
    assert result.intervals[0].asleep == [0]


def test_load_changes_run_no_shortest_path_computation(monkeypatch):
    running = Running(TRIANGLE, scheme="speed")
    running.until(running.asleep)
    monkeypatch.setattr(shortest_paths, "distances_under", lambda *_: pytest.fail("shortest paths were computed"))
    running.do(running.sim.offer(demand(TRIANGLE, a_b=460, a_c=460)))
    running.until(lambda: not running.asleep())
    running.do(running.sim.offer(demand(TRIANGLE, a_b=10)))
    running.until(running.asleep)
    assert not running.events("scheme.crashed")


def test_one_router_selects_and_all_links_drain_in_one_round():
    """The links are so long that the requests reach a router further apart than it would otherwise wait."""
    wheel = network("a-b b-c c-d d-e e-f f-g a-c:1.5 b-d:1.5 c-e:1.5 d-f:1.5 e-g:1.5")
    slow = replace(wheel, links=tuple(replace(link, delay=0.025) for link in wheel.links))
    running = Running(slow, scheme="speed", log_level="debug")
    running.until(running.asleep).sim.advance(3)
    assert [line["router"] for line in running.events("speed.selected")] == ["a"]
    assert len(running.asleep()) == 5
    assert [line["avoided"] for line in running.events("plan.changed", "a") if line["avoided"]] == [5]
    assert all(row["reason"] for row in running.router("g").host.describe()["links"])


def test_a_successor_selects_when_the_coordinator_has_gone():
    running = Running(network("a-b b-c:2 c-d:2 b-d:3"), scheme="speed", parameters={"alpha": 100})
    running.until(running.asleep)
    running.do(running.sim.set_power(0, False))
    running.do(running.sim.offer(demand(running.network, b_c=460, b_d=460)))
    running.until(lambda: not running.asleep())
    running.do(running.sim.offer(demand(running.network, b_c=10)))
    assert running.until(running.asleep).asleep() == {"b-d"}


def test_a_cut_that_needs_a_wake_up_costs_each_router_one_plan():
    running = Running(network("a-b:2 b-c:2 a-c:3 c-d"), scheme="speed", log_level="debug")
    running.until(running.asleep).sim.advance(1)
    running.log.clear()
    running.do(running.sim.set_wire(running.link("a-b"), "cut"))
    running.sim.advance(0.1)
    assert running.converged()
    assert [(line["links"], line["avoided"]) for line in running.events("plan.changed", "d")] == [(3, 0)]
