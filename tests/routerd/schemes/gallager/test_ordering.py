import random
from collections import deque

import networkx as nx
import numpy as np
import pytest

from routerd.schemes.gallager.ordering import Ordering

SIZE = 6


def random_dag(chance):
    """Next hops toward router 0 on a complete graph."""
    order = [0, *chance.sample(range(1, SIZE), SIZE - 1)]
    return {router: chance.sample(order[:place], min(place, 2)) for place, router in enumerate(order)}


def random_graph(chance):
    return {router: chance.sample(sorted({*range(SIZE)} - {router}), 2 if router else 0) for router in range(SIZE)}


@pytest.mark.parametrize("seed", range(30))
def test_no_mix_of_rounds_has_a_loop_and_the_last_is_reached(seed):
    """Routers are rounds apart, messages are late, and some of the rounds even propose loops."""
    chance = random.Random(seed)
    rounds = [random_dag(chance), *(chance.choice([random_dag, random_graph])(chance) for _ in range(5))]
    rounds.append(random_dag(chance))
    installed, routers = dict(rounds[0]), [Ordering(SIZE, 1) for _ in range(SIZE)]
    wires = {(sender, receiver): deque() for sender in range(SIZE) for receiver in range(SIZE)}
    while any(wires.values()) or any(ordering.round < len(rounds) - 1 for ordering in routers):
        sender, router = chance.choice(list(wires))
        ordering = routers[router]
        if chance.random() < 0.03 and (following := ordering.round + 1) < len(rounds):
            ordering.propose(following, np.isin(range(SIZE), rounds[following][router])[:, None])
        elif wires[sender, router]:
            ordering.on_switched(sender, wires[sender, router].popleft(), [0])
        if ready := ordering.ready():
            installed[router] = rounds[ordering.round][router]
            ordering.switched(ready)
            for neighbor in range(SIZE):
                wires[router, neighbor].append(ordering.round)
            assert nx.is_directed_acyclic_graph(nx.DiGraph(installed))
    assert installed == rounds[-1]
