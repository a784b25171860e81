"""EATe's rounds without routers: the scheme's own marks, moves and feedback, in step and with no messages.

It costs a small part of a simulation, which lets every map run under both rules. No link sleeps in it.
"""

from collections import defaultdict
from itertools import count
from random import Random
from statistics import fmean
from typing import Any

import numpy as np

from routerd.routing.topology import Floats
from routerd.schemes.eate.feedback import Controller
from routerd.schemes.eate.flows import WHOLE, Element, Flow, claims_of
from routerd.schemes.eate.messages import Claim, Hold, Reading
from routerd.schemes.eate.moves import Proposal
from routerd.schemes.eate.parameters import EateParameters
from routerd.schemes.eate.planner import Planner
from routerd.schemes.eate.relay import Claims
from routerd.schemes.eate.survey import Survey
from scripts.papers._eate_trial import Case

_STILL, _MOST_ROUNDS = 6, 100


class Rounds:
    def __init__(self, case: Case, mode: str, rule: str, **changes: Any) -> None:
        parameters = EateParameters(**case.parameters(mode, rule), **changes)
        self._topology, self._parameters = case.topology, parameters
        self._flows: dict[int, list[Flow]] = defaultdict(list)
        for (source, target), split in case.rates.items():
            flow = Flow(target, case.matrix[source, target], new=False)
            flow.choose_paths(case.topology, source, parameters)
            flow.take_over({case.topology.spell(arcs): rate / flow.rate for arcs, rate in split.items()})
            self._flows[source].append(flow)
        self._planners = {source: Planner(Random(source)) for source in self._flows}

    def settle(self) -> list[Floats]:
        """Mbit/s by arc, at the start and after each round up to the last that moved anything."""
        history, last_move = [self._load()], 0
        for number in count(1):
            surveys = self._collect(history[-1])
            proposals = {
                source: planner.propose(surveys[source], self._flows[source], frozenset(), loads_fresh=True)
                for source, planner in self._planners.items()
            }
            last_move = number if self._move(proposals, history[-1]) else last_move
            history.append(self._load())
            if number in (last_move + _STILL, _MOST_ROUNDS):
                break
        return history[: last_move + 1]

    def without_unmarked_path(self) -> float:
        """The share of flows to which equations 3 and 5, as they are printed, offer no path to move to."""
        surveys = self._collect(self._load())
        flows = [(surveys[source], flow) for source, flows in self._flows.items() for flow in flows]
        return fmean(all(map(survey.path_mark, flow.paths)) for survey, flow in flows)

    def _load(self) -> Floats:
        load = np.zeros(len(self._topology.arcs))
        for flows in self._flows.values():
            for flow in flows:
                for option in flow.used:
                    load[list(option.arcs)] += flow.rate * option.shares / WHOLE
        return load

    def _collect(self, load: Floats) -> dict[int, Survey]:
        topology, claims = self._topology, defaultdict[Element, Claims](Claims)
        for source, flows in self._flows.items():
            own = {~source: Claim(WHOLE * len(flows), Hold.FIXED)}
            for element, claim in {**claims_of(flows, self._planners[source].loose), **own}.items():
                claims[element].renew(source, claim, 0)
        summed, rates = np.bincount(topology.tail, load / topology.capacity).tolist(), load.tolist()
        readings = [
            Reading(rates[arc], rates[arc ^ 1], claims[arc // 2].total, claims[~router].total, summed[router])
            for arc, router in enumerate(topology.head.tolist())
        ]
        surveys = {source: Survey(topology, self._parameters) for source in self._flows}
        for source, flows in self._flows.items():
            arcs = tuple({arc: None for flow in flows for option in flow.paths for arc in option.arcs})
            surveys[source].add(arcs, [readings[arc] for arc in arcs])
        return surveys

    def _move(self, proposals: dict[int, Proposal], load: Floats) -> bool:
        controllers = [Controller(capacity, self._parameters.rule == "paper") for capacity in self._topology.capacity]
        for source, proposal in proposals.items():
            for arc, rate in proposal.asked.items():
                controllers[arc].load = load[arc]
                controllers[arc].announce(source, rate, 1, 0)
        moved = False
        for source, proposal in proposals.items():
            asked = proposal.asked.items()
            for move in proposal.bounded({a: controllers[a].allow(r, proposal.ceiling(a), 1, 0) for a, r in asked}):
                move.source.shares -= move.shares
                move.target.shares += move.shares
                self._planners[source].moved(move)
                moved = True
        return moved
