import random

import numpy as np
import pytest

from lab.model.graph import topology_of
from routerd.model.budget import Budget
from routerd.planning.awake import Awake
from routerd.planning.bridges import bridges
from routerd.planning.cards import Cards
from routerd.planning.failures import Failures, failures_of
from routerd.planning.link_removal.search import Search
from routerd.planning.link_removal.structure import Refusal
from routerd.routing.shortest_paths import distances
from tests.routerd.planning.link_removal import reference


@pytest.mark.parametrize("seed", range(10))
def test_bridges_are_the_links_whose_loss_splits_a_part(seed):
    topology, _ = reference.random_case(seed, routers=9)
    without = frozenset(random.Random(seed).sample(range(len(topology.links)), seed % 4))
    assert bridges(topology, without) == reference.bridges_of(topology, without)


@pytest.mark.parametrize("seed", range(5))
def test_sleep_may_let_no_failure_split_more_than_it_would_anyway(seed):
    topology, _ = reference.random_case(seed, routers=9, spare=12)
    failures, asleep = Failures(topology, failures_of(topology, routers=True)), frozenset()
    for link in range(len(topology.links)):
        trial, losses = asleep | {link}, [frozenset(), *(failure.links for failure in failures.all)]
        splits = any(reference.parts(topology, trial | lost) > reference.parts(topology, lost) for lost in losses)
        assert bool(failures.splitting(trial)) == bool(failures.splitting_with(asleep, frozenset({link}))) == splits
        asleep = asleep if splits else trial
    assert asleep


@pytest.mark.parametrize("seed", range(8))
def test_savings_are_exact_and_none_passes_the_ceiling(seed):
    topology, _ = reference.random_case(seed, routers=5)
    cards, old = Cards(topology), bridges(topology)
    for asleep in reference.connected_sets(topology):
        assert cards.saved(asleep) == reference.watts(topology, ()) - reference.watts(topology, asleep)
        assert cards.saved(asleep) <= cards.ceiling(protect=bridges(topology, asleep) == old)


@pytest.mark.parametrize("routers", [8, 45])
def test_incremental_paths_and_loads_equal_those_from_scratch(routers):
    topology, demand = reference.random_case(1, routers, spare=routers)
    demands = np.array([demand, demand.T])
    awake, draw, asleep = Awake(topology, topology.weight, demands, Budget(100)), random.Random(1), frozenset()
    for step in range(25):
        trial = asleep ^ set(draw.sample(range(len(topology.links)), draw.randint(1, 3)))
        awake.move(trial)
        assert np.array_equal(awake.distance, distances(topology, trial))
        if step % 3 == 0:
            expected = [reference.ecmp_load(topology, matrix, trial) for matrix in demands]
            assert awake.load() == pytest.approx(np.array(expected))
        asleep = draw.choice([asleep, trial])


def test_local_search_escapes_from_a_greedy_trap():
    topology = topology_of(reference.network_of(*[(0, 1)] * 4))

    def check(asleep):
        return Refusal("test", "link 0 sleeps only alone") if 0 in asleep and len(asleep) > 1 else None

    search = Search(topology, check, np.zeros(8), Budget(1))
    assert search.afresh() == {0}
    assert search.improve(frozenset({0}), patience=10) == {1, 2, 3}


def test_links_that_can_only_sleep_together_are_found():
    topology = topology_of(reference.network_of(*[(0, 1)] * 4))
    search = Search(topology, lambda asleep: None if asleep == {1, 2} else Refusal("test", ""), np.zeros(8), Budget(1))
    assert search.improve(search.afresh(), patience=30) == {1, 2}


def test_a_difference_from_the_running_set_that_saves_nothing_is_undone():
    topology = topology_of(reference.network_of(*[(0, 1)] * 4))
    search = Search(topology, lambda _: None, np.zeros(8), Budget(1))
    assert search.nearest(frozenset({0, 1, 2}), running=frozenset({2, 3})) >= {2, 3}
