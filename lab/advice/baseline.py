"""The network as it is today, with every link awake: what each plan is compared with."""

from collections import OrderedDict

import numpy as np
from scipy.sparse import csr_array

from lab.advice.demand import estimated, measured
from lab.advice.routes import Routing
from lab.advice.tally import Tally
from lab.advice.world import World
from lab.advice.worst_case import Prover
from lab.model.loads import Loads
from lab.model.traffic import Traffic
from routerd.routing.topology import Floats

_KEPT_ENTRIES = 6_000_000


class Baseline:
    def __init__(self, world: World, given: Traffic | Loads, budget: Tally) -> None:
        self.world, self.budget, self.labels = world, budget, given.labels
        self.routing = Routing.today(world.topology, budget)
        self.loads = given if isinstance(given, Loads) else None
        has_exits = bool(world.network.exits)
        if isinstance(given, Loads):
            self.demand = estimated(given, self.routing, len(world.network.routers), has_exits)
        else:
            self.demand = measured(given, self.routing, has_exits)
        self.load: Floats = self.routing.users[: world.arcs] @ self.demand.flows
        """Mbit/s by [arc, matrix]."""
        borne = self.loads.rates.max(axis=0) if self.loads else 0
        self.prover = Prover(self.routing, np.maximum(world.inside.capacity, borne), budget)
        self._shifts: OrderedDict[int, csr_array] = OrderedDict()
        self._kept = 0

    def shift(self, failure: int) -> csr_array:
        """What a failure adds to the shares, by [arc, flow]. The latest are kept, up to a fixed size."""
        if failure not in self._shifts:
            weight = self.world.without(self.routing.weight, self.world.failures[failure].links)
            self._shifts[failure] = self.routing.move(weight).of(0, self.routing.flows)
            self._kept += self._shifts[failure].nnz
        self._shifts.move_to_end(failure)
        while self._kept > _KEPT_ENTRIES and len(self._shifts) > 1:
            self._kept -= self._shifts.popitem(last=False)[1].nnz
        return self._shifts[failure]
