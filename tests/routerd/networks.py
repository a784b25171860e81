"""Small networks, and routers running on them in virtual time."""

import asyncio
import random
from dataclasses import replace

import numpy as np

from lab.experiment.options import Options, prepare
from lab.model.network import Link, Network, Router
from lab.model.traffic import Traffic
from lab.simulator import Simulator
from routerd.model.events import PortStatus


def network(text, capacity=1000.0):
    """From `a-b:2 b-c`, where the number is the weight. Routers are numbered in alphabetical order."""
    specs = [(*word.partition(":")[0].split("-"), float(word.partition(":")[2] or 1)) for word in text.split()]
    names = sorted({name for spec in specs for name in spec[:2]})
    links = [Link((names.index(a), names.index(b)), capacity, (weight, weight)) for a, b, weight in specs]
    return Network("test", tuple(map(Router, names)), tuple(links))


def with_members(net, members):
    """By link. Each member has the capacity that the link had."""
    links = list(net.links)
    for link, count in members.items():
        links[link] = replace(links[link], members=count, capacity=count * links[link].capacity)
    return replace(net, links=tuple(links))


def random_network(seed, most=12):
    """Connected, with ties, parallel links and asymmetric weights."""
    chance = random.Random(seed)
    size = chance.randint(3, most)
    pairs = [(chance.randrange(router), router) for router in range(1, size)]
    pairs += [tuple(chance.sample(range(size), 2)) for _ in range(chance.randint(1, size + 2))]

    def weights():
        forward = chance.randint(1, 4)
        return float(forward), float(chance.choice([forward, forward, chance.randint(1, 6)]))

    links = tuple(Link(pair, 1000.0, weights()) for pair in pairs)
    return Network("random", tuple(Router(f"r{index}") for index in range(size)), links)


def demand(net, **rates):
    """From `a_b=10`: 10 Mbit/s from a to b."""
    matrix = np.zeros((len(net.routers),) * 2)
    for pair, rate in rates.items():
        matrix[tuple(map(net.router_id, pair.split("_")))] = rate
    return matrix


def steady(*matrices):
    return Traffic(np.array(matrices))


class Running:
    """A simulator for tests that step it themselves. Its coroutines never wait, so each is simply run."""

    def __init__(self, net, **options):
        self.network = net
        self.sim = Simulator(prepare(Options(net, traffic=steady(demand(net)), sim=True, **options)).deployment())
        self.log = []
        self.sim.listen(self.log.append)
        self.do(self.sim.start())

    do = staticmethod(asyncio.run)

    def router(self, name):
        return self.sim.routers[self.network.router_id(name)]

    def link(self, ends):
        return self.network.links_between(*ends.split("-"))[0]

    def events(self, event, router=None):
        return [line for line in self.log if line["event"] == event and router in (None, line["router"])]

    def asleep(self):
        """The links whose interfaces are both down in the simulated kernels."""
        ports = self.do(self.sim.snapshot()).ports
        down = [
            link
            for router, own in enumerate(self.network.ports)
            for port, (link, _) in enumerate(own)
            if ports[router][port] is PortStatus.ASLEEP
        ]
        return {self.network.link_name(link).replace("–", "-") for link in down if down.count(link) == 2}

    def converged(self):
        installers = [router.installer for router in self.sim.routers if router]
        whole = all(len(installer.plan.topology.routers) == len(installers) for installer in installers)
        return whole and len({each.version for each in installers}) == 1 and all(each.complete for each in installers)

    def until(self, condition, within=30.0, step=0.02):
        limit = self.sim.now + within
        while not condition():
            assert self.sim.now < limit, f"the condition did not come true in {within} s"
            self.sim.advance(step)
        return self
