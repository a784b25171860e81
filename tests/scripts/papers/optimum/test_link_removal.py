import numpy as np
import pytest

from lab.model.power import MODELS
from routerd.model.budget import Budget
from routerd.schemes.greente.planner import GreenTeParameters
from routerd.schemes.guarded.planner import GuardedParameters
from scripts.papers._optimum import greente, guarded
from tests.routerd.planning.link_removal import reference


@pytest.mark.parametrize("seed", range(3))
def test_hitting_sets_prove_the_optimum_that_brute_force_finds(seed):
    topology, demand = reference.random_case(seed, peak=0.35)
    paths = reference.candidate_paths(topology, 100, "none")
    best = next(
        s for s in reference.connected_sets(topology) if reference.least_peak(topology, demand, s, paths) <= 0.5
    )
    found = greente.optimum(topology, demand, GreenTeParameters(paths=100, bound="none"), Budget(10))
    assert found.proved and reference.watts(topology, found.asleep) == reference.watts(topology, best)


@pytest.mark.parametrize(
    ("mbps", "asked", "asleep"), [(1, {}, 3), (1, {"protect": True}, 2), (1, {"max_stretch": 1.5}, 0), (45, {}, 0)]
)
def test_exhaustive_search_on_a_full_mesh_of_four(mbps, asked, asleep):
    mesh = reference.network_of((0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3))
    assert len(guarded.optimum(mesh, MODELS["linecard"], mbps * (1 - np.eye(4)), GuardedParameters(**asked))) == asleep
