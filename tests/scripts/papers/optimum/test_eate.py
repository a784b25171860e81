from itertools import product

import numpy as np
import pytest

from lab.errors import LabFailure
from lab.model.generators import flows
from lab.model.graph import topology_of
from scripts.papers._optimum.eate import Problem, held_paths, load_of, trump
from tests.routerd.networks import demand, network, random_network

TRIANGLE = network("a-b b-c a-c")


def problem(net, matrix, cap=0.5):
    topology = topology_of(net)
    return Problem(topology, matrix, held_paths(topology, matrix), cap)


@pytest.mark.parametrize("seed", range(8))
def test_at_light_load_it_agrees_with_trying_every_choice_of_paths(seed):
    net = random_network(seed)
    topology, matrix = topology_of(net), flows(net, 5, 0.01, seed).matrices[0]
    choices = [list({*sum(choice, ())}) for choice in product(*held_paths(topology, matrix).values())]
    links = min(len({arc // 2 for arc in arcs}) for arcs in choices)
    routers = min(len({*topology.tail[arcs], *topology.head[arcs]}) for arcs in choices)
    assert problem(net, matrix).fewest_links().value == pytest.approx(links)
    assert problem(net, matrix).fewest_routers().value == pytest.approx(routers)


def test_the_cap_forces_a_split():
    best = problem(TRIANGLE, demand(TRIANGLE, a_b=700)).fewest_links()
    assert (best.value, best.bound) == pytest.approx((3, 3))
    assert best.load.max() <= 500 + 1e-6
    with pytest.raises(LabFailure, match="within 50%"):
        problem(TRIANGLE, demand(TRIANGLE, a_b=1001)).fewest_links()


@pytest.mark.parametrize(("rate", "watts"), [(500, 6), (600, 9)])
def test_least_power_raises_as_few_arcs_as_it_can(rate, watts):
    best = problem(TRIANGLE, demand(TRIANGLE, a_b=rate)).least_power(np.tile([1.0, 4, 9, 16], (6, 1)))
    assert best.value == pytest.approx(watts)


def test_trump_gives_each_used_path_the_price_that_the_rate_is_worth():
    """At the optimum, 1 / rate = weight · Σ exp(utilization) / capacity along every path that is used."""
    topology = topology_of(TRIANGLE)
    rates = trump(topology, held_paths(topology, demand(TRIANGLE, a_b=1)), 0.4)
    utilization, [split] = load_of(topology, rates) / 1000, rates.values()
    assert len(split) == 2
    for arcs in split:
        assert 0.4 * np.exp(utilization[list(arcs)]).sum() == pytest.approx(1000 / sum(split.values()), rel=1e-5)
