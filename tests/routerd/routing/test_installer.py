"""Ordered installation alone, against an adversary who chooses when each router learns what."""

import random
from dataclasses import replace

import networkx as nx
import pytest

from lab.model.graph import topology_of
from routerd.model.outbox import Outbox
from routerd.routing.forwarding import Forwarding
from routerd.routing.installer import Installer
from routerd.routing.plan import Plan
from routerd.routing.shortest_paths import shortest_paths
from routerd.routing.table import RouteTable, weighted_hops
from tests.routerd.networks import random_network


class Adversary:
    def __init__(self, seed):
        self.chance = random.Random(seed)
        self.topology = topology = topology_of(random_network(seed, most=9))
        self.plans = [self._random_plan() for _ in range(4)]
        self.mail = {arc: [] for arc in range(len(topology.arcs))}
        self.tables = [RouteTable(node.id, Outbox()) for node in topology.routers]
        self.installers = [self._installer(router) for router in range(len(topology.routers))]

    def _random_plan(self):
        links = self.chance.sample(range(len(self.topology.links)), len(self.topology.links))
        spare = [link for link in links if link not in self.topology.spanning_forest(links)]
        avoided = frozenset(spare[self.chance.randrange(len(spare)) :])
        return Plan(self.topology, avoided, None, False, shortest_paths(self.topology, avoided))

    def _installer(self, router):
        def send(port, message):
            self.mail[self.topology.arc_at[router, port]].append(message)

        installer = Installer(router, self.plans[0], self.tables[router], Outbox(), send)
        ports = frozenset(self.topology.arcs[arc].port for arc, _ in self.topology.leaving[router])
        installer.set_usable(ports)
        for port in ports:
            installer.on_adjacency(port, True)
        installer.advance()
        return installer

    def deliver_one(self):
        waiting = [arc for arc, queue in self.mail.items() if queue]
        if waiting:
            arc = self.chance.choice(waiting)
            end = self.topology.arcs[arc ^ 1]
            self.installers[end.router].on_fib_ack(end.port, self.mail[arc].pop(0))
            self.installers[end.router].advance()
        return bool(waiting)

    def tell(self, installer, plan):
        installer.follow(plan)
        installer.advance()

    def sound(self):
        """Whether every router has a route to every other, and no destination's routes hold a cycle."""
        topology = self.topology
        for target in range(len(self.tables)):
            graph = nx.DiGraph()
            for router, table in enumerate(self.tables):
                if router != target and target not in table.routes:
                    return False
                for hop in table.routes[target].hops if router != target else ():
                    graph.add_edge(router, topology.head[topology.arc_at[router, hop.port]])
            if not nx.is_directed_acyclic_graph(graph):
                return False
        return True

    def always_sound(self):
        sound = True
        for _ in range(150):
            if self.chance.random() < 0.15:
                self.tell(self.chance.choice(self.installers), self.chance.choice(self.plans))
            else:
                self.deliver_one()
            sound &= self.sound()
        for installer in self.installers:
            self.tell(installer, self.plans[-1])
            sound &= self.sound()
        while self.deliver_one():
            sound &= self.sound()
        return sound


@pytest.mark.parametrize("seed", range(25))
def test_no_order_of_events_makes_a_loop_and_the_last_plan_wins(seed):
    adversary = Adversary(seed)
    assert adversary.always_sound()
    topology, weights = adversary.topology, adversary.plans[-1].forwarding.weights
    for router, table in enumerate(adversary.tables):
        assert adversary.installers[router].complete
        for target, route in table.routes.items():
            planned = {topology.arcs[arc].port for arc, _ in topology.leaving[router] if weights[arc, target]}
            assert {hop.port for hop in route.hops} == planned


def test_the_adversary_wins_without_the_order(monkeypatch):
    monkeypatch.setattr(Installer, "_in_order", lambda _, destinations: destinations)
    assert not all(Adversary(seed).always_sound() for seed in range(25))


def fail_a_link(seed):
    """Returns the adversary, at rest, and a plan without a link in use, in which a sleeping one stands in for it."""
    adversary = Adversary(seed)
    while adversary.deliver_one():
        pass
    before, old = adversary.plans[0], adversary.topology
    woken = min(before.avoided)
    tree = old.spanning_forest([woken, *(link for link in range(len(old.links)) if link not in before.avoided)])
    failed = min(set(range(len(old.links))) - before.avoided - tree)
    new = replace(old, links=old.links[:failed] + old.links[failed + 1 :])
    avoided = new.link_numbers(map(old.link_id, before.avoided - {woken}))
    a_schemes_own = Forwarding(new, shortest_paths(new, avoided).weights)
    return adversary, Plan(new, avoided, None, False, a_schemes_own)


@pytest.mark.parametrize("seed", range(40))
def test_a_failure_and_a_wake_up_make_no_loop_in_any_order(seed):
    adversary, after = fail_a_link(seed)
    adversary.plans = [after]
    assert adversary.always_sound()


@pytest.mark.parametrize("seed", range(10))
def test_after_a_failure_just_the_destinations_whose_paths_have_moved_wait(seed):
    adversary, after = fail_a_link(seed)

    def ports_on_the_way(plan, router, target):
        topology = plan.topology
        arcs = [arc for arc, _ in topology.leaving[router] if plan.forwarding.weights[arc, target]]
        return set(topology.spell(arcs)).union(*(ports_on_the_way(plan, topology.head[arc], target) for arc in arcs))

    for router, installer in enumerate(adversary.installers):
        before = installer.plan
        adversary.tell(installer, after)
        for target in range(len(adversary.tables)):
            is_unmoved = ports_on_the_way(before, router, target) == ports_on_the_way(after, router, target)
            assert installer.installed(target) == is_unmoved


def test_shares_become_small_whole_weights():
    assert [hop.weight for hop in weighted_hops({(0, None): 0.5, (1, None): 0.5})] == [1, 1]
    assert [hop.weight for hop in weighted_hops({(0, None): 0.2, (1, None): 0.8})] == [1, 4]
    assert [hop.port for hop in weighted_hops({(0, None): 1e-4, (1, None): 1.0, (2, None): 0.0})] == [1]
