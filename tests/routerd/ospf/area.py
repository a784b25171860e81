"""Routers with `igp: frr` in virtual time, beside a model of OSPF whose routers follow a change each in its own time.

The model finds its paths with networkx, and after every change of a FIB it looks for a loop or a black hole.
"""

import heapq
import itertools
import random
from collections import Counter, defaultdict
from ipaddress import IPv4Address

import networkx as nx

from routerd.model.actions import Compute, Exit, Log, Measure, ReadOspf, Send, SetCost, SetPower
from routerd.model.budget import Budget
from routerd.model.config import Interface, RouterConfig, Timers
from routerd.model.events import Computed, Measured, OspfLost, OspfRead, PortChanged, PortStatus, Received
from routerd.model.ospf import KernelRoutes, Lsdb, OspfInterface, RouterLink
from routerd.router.companion import Companion

TIMERS = Timers(igp=2.0, probe=0.0)
HOST_MASK = 0xFFFFFFFF


def router_id(router):
    return int(IPv4Address("192.0.2.1")) + router


def prefix(router):
    return f"{IPv4Address(router_id(router))}/32"


def address(arc):
    return int(IPv4Address("10.0.0.0")) + arc


class Area:
    """Link `n` of the network has the arcs `2n` and `2n + 1`, which also number the interfaces that they leave."""

    def __init__(self, network, without=(), seed=0, scheme="guarded", **settings):
        self.network, self.now, self.log, self.defects = network, 0.0, [], []
        self.tails = [router for link in network.links for router in link.ends]
        self.arcs = [[2 * link + end for link, end in ports] for ports in network.ports]
        self.cost = [round(weight) for link in network.links for weight in link.weight]
        self.raised, self.down, self.cut = {}, set(), set()
        self.silent, self.pinned, self.border_routers, self.demand = set(), set(), (), {}
        """Routers whose ospfd does not answer; arcs with a static route; Mbit/s by pair of routers."""
        self._orders, self._queue, self._serial, self._wake_at = Counter(), [], itertools.count(), {}
        chance = random.Random(seed)
        self._delays = [chance.uniform(0, 1.5) for _ in network.routers]
        self.advertised = self._costs_in_force()
        self.fibs = [self._spf(router) for router in range(len(network.routers))]
        self.daemons = {}
        for router, name in enumerate(network.names):
            if name not in without:
                self._start(router, scheme=scheme, **settings)

    @property
    def asleep(self):
        return sorted(self.network.link_name(arc // 2) for arc in self.down if arc % 2 and arc ^ 1 in self.down)

    def logged(self, event):
        return [fields for name, fields in self.log if name == event]

    def arc(self, near, far):
        ends = self.network.router_id(near), self.network.router_id(far)
        return next(arc for arc, tail in enumerate(self.tails) if (tail, self.tails[arc ^ 1]) == ends)

    def tell(self, router, event):
        if router in self.daemons:
            self.daemons[router].handle(event, self.now)
            self._poll(router)

    def run(self, seconds):
        end = self.now + seconds
        while self._queue and self._queue[0][0] <= end:
            self.now, _, call, arguments = heapq.heappop(self._queue)
            call(*arguments)
        self.now = end

    def until(self, condition, seconds=200):
        deadline = self.now + seconds
        while not condition():
            assert self.now < deadline, self.log[-12:]
            self.run(0.1)

    def settle(self):
        """Until nothing has been done for a while."""
        before = None
        while before != (before := len(self.log)):
            self.run(5)
            assert self.now < 1000, self.log[-12:]

    def cut_link(self, near, far):
        self.cut.add(self.arc(near, far) // 2)
        self._on_link(self.arc(near, far))

    def advertise(self):
        self.advertised = self._costs_in_force()
        for router, delay in enumerate(self._delays):
            self._later(delay, self._install, router)

    def loads(self):
        load = defaultdict(float)

        def send(router, target, rate, hops):
            arcs = self.fibs[router].get(target, ()) if hops else ()
            for arc in arcs:
                load[arc] += rate / len(arcs)
                send(self.tails[arc ^ 1], target, rate / len(arcs), hops - 1)

        for (source, target), rate in self.demand.items():
            send(self.network.router_id(source), self.network.router_id(target), rate, len(self.fibs))
        return load

    def _start(self, router, **settings):
        def interface(arc):
            ends = {"address": str(IPv4Address(address(arc))), "peer": str(IPv4Address(address(arc ^ 1)))}
            return Interface(name=f"eth{arc}", capacity=self.network.links[arc // 2].capacity, **ends)

        identity = {"id": router_id(router), "name": self.network.names[router], "key": "secret"}
        interfaces = tuple(map(interface, self.arcs[router]))
        config = RouterConfig(**identity, igp="frr", interfaces=interfaces, timers=TIMERS, **settings)
        self.daemons[router] = Companion(config, self.now, incarnation=1)
        for port in range(len(interfaces)):
            self._later(0, self.tell, router, PortChanged(port, PortStatus.UP))

    def _later(self, delay, call, *arguments):
        heapq.heappush(self._queue, (self.now + delay, next(self._serial), call, arguments))

    def _poll(self, router, due=None):
        if router not in self.daemons or due not in (None, self._wake_at.get(router)):
            return
        daemon = self.daemons[router]
        for action in daemon.poll(self.now):
            self._carry_out(router, action)
        self._wake_at[router] = due = next(self._serial)
        self._later(max(daemon.deadline - self.now, 1e-4), self._poll, router, due)

    def _carry_out(self, router, action):
        match action:
            case Send(port, datagram) if self._works(arc := self.arcs[router][port]):
                far = self.tails[arc ^ 1]
                self._later(0.001, self.tell, far, Received(self.arcs[far].index(arc ^ 1), datagram))
            case SetPower(port, awake):
                arc = self.arcs[router][port]
                (self.down.discard if awake else self.down.add)(arc)
                self._on_link(arc)
            case SetCost(name, cost):
                self._orders[router] += 1
                self.raised[int(name.removeprefix("eth"))] = cost
                self._later(self._delays[router - 1], self.advertise)
            case ReadOspf():
                self._later(0.002, lambda: self.tell(router, self._reading(router)))
            case Measure():
                self._later(0, self.tell, router, self._measured(router))
            case Compute(ticket, job, _):
                self._later(0.01, self.tell, router, Computed(ticket, job(Budget(1.0))))
            case Log(level, event, fields) if level != "debug":
                self.log.append((event, {"router": self.network.names[router], **fields}))
            case Exit():
                del self.daemons[router]

    def _works(self, arc):
        return arc // 2 not in self.cut and self.down.isdisjoint((arc, arc ^ 1))

    def _on_link(self, arc):
        for each in (arc, arc ^ 1):
            status = PortStatus.UP if self._works(each) else PortStatus.NO_CARRIER
            event = PortChanged(
                self.arcs[self.tails[each]].index(each), PortStatus.ASLEEP if each in self.down else status
            )
            self._later(0.001, self.tell, self.tails[each], event)
        self._check()
        self._later(0.5, self.advertise)

    def _costs_in_force(self):
        return {arc: self.raised.get(arc) or cost for arc, cost in enumerate(self.cost) if self._works(arc)}

    def _spf(self, router):
        inward = nx.MultiDiGraph(
            [(self.tails[a ^ 1], self.tails[a], {"weight": c}) for a, c in self.advertised.items()]
        )
        fib = {}
        for target in set(inward) - {router}:
            distance = nx.single_source_dijkstra_path_length(inward, target)
            own = (arc for arc in self.arcs[router] if arc in self.advertised and router in distance)
            fib[target] = [a for a in own if self.advertised[a] + distance[self.tails[a ^ 1]] == distance[router]]
        return fib

    def _install(self, router):
        if (fib := self._spf(router)) != self.fibs[router]:
            self.fibs[router] = fib
            self._check()

    def _check(self):
        for target in range(len(self.fibs)):
            arcs = [arc for fib in self.fibs for arc in fib.get(target, ())]
            if not nx.is_directed_acyclic_graph(nx.DiGraph((self.tails[arc], self.tails[arc ^ 1]) for arc in arcs)):
                self.defects.append(f"a loop toward {target} at {self.now:.2f} s")
            if not all(map(self._works, arcs)):
                self.defects.append(f"a black hole toward {target} at {self.now:.2f} s")

    def _measured(self, router):
        load, name = self.loads(), self.network.names[router]
        own = {router_id(self.network.router_id(to)): rate for (at, to), rate in self.demand.items() if at == name}
        return Measured([load[arc] for arc in self.arcs[router]], own)

    def _reading(self, router):
        if router in self.silent:
            if any(self.raised.get(arc) for arc in self.arcs[router]):
                self.raised |= dict.fromkeys(self.arcs[router])
                self.advertise()
            return OspfLost("ospfd has closed its socket")
        links = {router_id(each): [RouterLink("stub", router_id(each), HOST_MASK, 0)] for each in range(len(self.fibs))}
        for arc, cost in self.advertised.items():
            link = RouterLink("router", router_id(self.tails[arc ^ 1]), address(arc), cost)
            links[router_id(self.tails[arc])].append(link)
        lsdb = Lsdb({id: tuple(own) for id, own in links.items()}, border_routers=self.border_routers)
        used, load = self.pinned.union(*self.fibs[router].values()), self.loads()
        interfaces = {
            f"eth{arc}": OspfInterface(
                address(arc), self.cost[arc], self.raised.get(arc), self._works(arc), self._works(arc), arc in used
            )
            for arc in self.arcs[router]
        }
        hops = {prefix(target): frozenset(arcs) for target, arcs in self.fibs[router].items() if arcs}
        routes = KernelRoutes(hops, {address(arc): arc for arc in self.arcs[router]})
        received = {f"eth{arc}": load[arc ^ 1] for arc in self.arcs[router]}
        return OspfRead(lsdb, interfaces, routes, self._orders[router], received)
