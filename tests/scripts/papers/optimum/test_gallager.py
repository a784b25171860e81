import numpy as np
import pytest

from lab.formats import read_network, read_traffic
from lab.model.graph import topology_of
from lab.model.network import Link, Network, Router
from routerd.schemes.gallager.dag import height_dag
from scripts.papers._optimum.gallager import link_cost, optimum

PARALLEL = topology_of(Network("parallel", tuple(map(Router, "abc")), (Link((0, 1), 100), Link((0, 1), 400))))


@pytest.mark.parametrize(("energy_weight", "load"), [(1, [40, 160]), (0, [0, 200])])
def test_parallel_links_share_as_theory_says(energy_weight, load):
    """Energy shares by capacity. For delay, C / (C − x)² is 1/100 on both links just as the thin one empties."""
    matrix = np.array([[0, 200, 50], [0, 0, 0], [0, 0, 0]], dtype=float)  # nothing leads to the third router
    assert optimum(PARALLEL, matrix, energy_weight).load[::2] == pytest.approx(load, abs=1)


def test_no_traffic_costs_nothing():
    assert optimum(PARALLEL, np.zeros((3, 3)), 0.5).cost == 0


@pytest.mark.parametrize(
    ("network", "traffic", "on_dag", "energy"),
    [
        ("abilene/topo-2003-04-10.txt", "abilene/AbileneTM", False, 166.77),
        ("abilene/topo-2003-04-10.txt", "abilene/AbileneTM", True, 168.35),
        ("geant/topology.xml", "geant/2005-01-02", False, 2453.3),
    ],
)
def test_the_least_energy_is_what_another_solver_found(data, network, traffic, on_dag, energy):
    source = read_network(data / network)
    topology, matrix = topology_of(source.network), read_traffic(data / traffic, source).traffic.matrices[0]
    best = optimum(topology, matrix, 1, height_dag(topology) if on_dag else None)
    assert link_cost(topology, 1).energy(best.load).sum() == pytest.approx(energy, rel=1e-4)
    assert best.bound == pytest.approx(best.cost, rel=1e-4)
