"""Gallager in whole routers, in the simulator."""

import asyncio

import numpy as np
import pytest

from lab import Lab
from lab.campaigns.chaos import random_network, run_chaos
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.model.generators import gravity
from lab.model.graph import topology_of
from lab.model.network import Link, Network, Router
from routerd.schemes.gallager.ordering import Ordering
from scripts.papers._optimum.gallager import link_cost, optimum

RING = Network("ring", tuple(map(Router, "abcde")), tuple(Link((at, (at + 1) % 5)) for at in range(5)))


def ring(**parameters):
    return Lab(RING, scheme="gallager", parameters={"energy_weight": 1, **parameters}, sim=True)


async def share_of(lab, link):
    """Of the traffic offered, once it has had time to settle."""
    await lab.wait(4)
    interval = await lab.measure()
    return sum(interval.load[link]) / interval.offered


@pytest.mark.parametrize(("dag", "energy"), [("height", 168.35), ("adaptive", 166.77)])
def test_abilene_reaches_its_least_energy_and_then_stays_still(data, dag, energy):
    network, traffic = data / "abilene/topo-2003-04-10.txt", data / "abilene/AbileneTM"
    parameters = {"energy_weight": 1, "dag": dag}
    result = simulate(Options(network, "gallager", parameters, traffic, matrices="0", step=10, power="quadratic"))
    assert result.intervals[0].watts == pytest.approx(energy, rel=0.002)
    assert (result.violations, result.crashes, result.summary.loss, result.intervals[0].asleep) == ([], [], 0, [])


@pytest.mark.parametrize(("dag", "direct"), [("height", 1.0), ("adaptive", 0.8)])
async def test_only_the_adaptive_dag_goes_uphill(dag, direct):
    """One hop against four: the least energy has four fifths on the one."""
    async with ring(dag=dag) as lab:
        await lab.offer({("a", "b"): 1000})
        assert await share_of(lab, 0) == pytest.approx(direct, abs=0.02)


@pytest.mark.parametrize("dag", ["height", "adaptive"])
async def test_steady_traffic_brings_no_round_and_no_change_of_route(dag):
    async with ring(dag=dag) as lab:
        await lab.offer("gravity")
        await lab.wait(4)
        said = lab.events("gallager.*")
        assert said[-1]["event"] == "gallager.quiescent"
        assert (await lab.measure(20)).route_changes == 0
        assert lab.events("gallager.*") == said


async def test_new_demand_waits_for_the_next_epoch():
    async with ring(dag="adaptive", epoch=10) as lab:
        await lab.offer({("a", "b"): 1000})
        assert await share_of(lab, 0) == pytest.approx(1)
        await lab.until(lambda: lab.events("gallager.epoch", "a"))
        assert await share_of(lab, 0) == pytest.approx(0.8, abs=0.02)
        assert {(await lab.show(router, "scheme"))["epoch"] for router in lab.routers} == {1}


async def test_the_optimum_is_found_again_after_a_fault_while_messages_are_lost():
    async with ring(dag="adaptive") as lab:
        await lab.offer({("a", "b"): 1000})
        await lab.lose_control_packets(0.1)
        await lab.kill("d")
        await lab.wait(3)
        await lab.start("d")
        await lab.wait(15)
        assert await share_of(lab, 0) == pytest.approx(0.8, abs=0.02)


async def test_show_gives_marginal_distances_and_splits():
    async with ring() as lab:
        await lab.offer({("d", "a"): 1000})
        await lab.wait(4)
        state = await lab.show("d", "scheme")
    rows = {row["next_hop"]: row for row in state["splits"] if row["destination"] == "a"}
    assert state["state"] == "quiescent"
    assert {hop: row["installed"] for hop, row in rows.items()} == pytest.approx({"c": 0.4, "e": 0.6}, abs=0.02)
    for row in rows.values():  # two links with 600 Mbit/s, each at a slope of 2x / C²
        assert (row["marginal_distance"], row["marginal_via"]) == pytest.approx((2.4e-5, 2.4e-5), rel=0.05)


def test_without_the_acknowledged_ordering_the_checker_finds_a_loop(monkeypatch):
    options = Options(random_network(1, 10, 10), "gallager", {"dag": "adaptive"}, "pareto:0.9", matrices="0:3", step=3)
    assert simulate(options).violations == []
    monkeypatch.setattr(Ordering, "ready", lambda self: np.flatnonzero(self._pending).tolist())
    assert "S1" in {violation.rule for violation in simulate(options).violations}


def test_more_weight_on_energy_costs_delay():
    network = random_network(2, 8, 8)
    traffic, topology = gravity(network, 0.9), topology_of(network)
    energies = []
    for weight in (0, 1):
        parameters = {"energy_weight": weight, "dag": "adaptive"}
        result = simulate(Options(network, "gallager", parameters, traffic, step=10, power="quadratic"))
        cost = link_cost(topology, weight).value(np.ravel(result.intervals[0].load)).sum()
        assert cost == pytest.approx(optimum(topology, traffic.matrices[0], weight).cost, rel=0.01)
        energies.append(result.intervals[0].watts)
    assert energies[1] < 0.95 * energies[0]


@pytest.mark.parametrize("links", [(), (Link((0, 1)), Link((1, 0), 2500))], ids=["no links", "a lone router"])
def test_a_network_in_parts_runs(links):
    result = simulate(
        Options(Network("parts", tuple(map(Router, "abc")), links), "gallager", traffic="gravity", step=4)
    )
    assert (result.violations, result.crashes, result.summary.loss) == ([], [], 0)


@pytest.mark.parametrize(("seed", "dag"), [(0, "height"), (1, "adaptive")])
def test_chaos(seed, dag):
    options = Options("random:5:7", "gallager", {"dag": dag}, sim=True)
    assert asyncio.run(run_chaos(options, seed, None)).problems == []
