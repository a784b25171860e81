import numpy as np
import pytest

from lab.model.graph import topology_of
from routerd.model.budget import Budget
from routerd.schemes.greente.paths import Candidates
from tests.routerd.planning.link_removal import reference


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("bound", ["none", "diameter", "e2e"])
@pytest.mark.parametrize("length", ["weight", "delay"])
def test_candidates_are_the_k_shortest_simple_paths_within_the_bound(seed, bound, length):
    topology, _ = reference.random_case(seed, routers=9, spare=5)
    lengths, k = getattr(topology, length), [1, 3, 6, 100][seed]
    candidates, budget = Candidates(topology, k, bound, length), Budget(100)
    every = reference.candidate_paths(topology, 10_000, "none", lengths)
    for pair, expected in reference.candidate_paths(topology, k, bound, lengths).items():
        assert [path for path in every[pair] if candidates.admits(pair, lengths[list(path)].sum(), budget)] == expected
        found = [tuple(arc for arc in row if arc >= 0) for row in candidates.table(pair, budget).tolist()]
        assert len(set(found)) == len(found) and set(found) <= set(expected)
        assert [lengths[list(p)].sum() for p in found] == pytest.approx([lengths[list(p)].sum() for p in expected[:k]])


def test_a_network_without_delays_is_measured_by_its_weights():
    topology = topology_of(reference.network_of((0, 1, 1), (1, 2, 1), (0, 2, 5)))
    table = Candidates(topology, 5, "e2e", "delay").table((0, 2), Budget(1))
    assert np.array_equal(table, [[0, 2]])
