"""From a demand matrix to a plan: a heuristic start, the mixed-integer program, and then load balancing."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from routerd.model.budget import Budget
from routerd.planning import planner as planning
from routerd.planning.awake import Awake
from routerd.planning.bundles import bundles_of
from routerd.planning.cards import Cards
from routerd.planning.link_removal.effort import Allowance, Effort
from routerd.planning.link_removal.planner import out_of_time, reasons_for
from routerd.planning.link_removal.search import Search
from routerd.planning.link_removal.structure import Refusal
from routerd.planning.planner import Decision
from routerd.planning.steered import steered_load
from routerd.routing.shortest_paths import shortest_paths, to_targets
from routerd.routing.topology import Floats, Ints, LinkSet, Topology
from routerd.runtime.scheme import Parameters
from routerd.schemes.greente.balance import Balancer, Steering
from routerd.schemes.greente.mip import Mip
from routerd.schemes.greente.paths import Arcs, Bound, Candidates, Length, Pair, as_table, descending
from routerd.schemes.greente.tunnels import Routes, named, numbered

_SLACK = 1 + 1e-6
_AFTER_HEURISTIC, _AFTER_MIP, _AFTER_TIES = 0.5, 0.2, 0.1
"""The share of the time that each step must leave."""
_BALANCING = 2.0
"""Seconds of work. A plan without its paths is of no use, so they have this even if the clock has run out."""
_MIP_HOPS_PER_SECOND = 5000
"""A larger program than this for each second left would not get through its first relaxation."""
_PAIRS_PER_ROUND = 8
_GOOD_ENOUGH = 1.01
"""Running shares stay as they are while their peak is within this factor of the least."""
_NEEDLESS = 0.8
"""An explicit path goes once plain IP would stay under this part of the peak."""
_NEAR = 0.95
"""Of the utilization that counts as overload. The flooded demand is not exact."""
_MARGIN = 0.98
"""Without `balance`, moved traffic fills a link to this part of the cap, so that a small rise needs no new plan."""


class GreenTeParameters(Parameters, frozen=True):
    paths: Annotated[int, Meta(ge=1, le=10_000, description="Candidate paths for each pair, the paper's k")] = 20
    bound: Annotated[
        Bound,
        Meta(
            description="On a path's length: none, the network's diameter, or twice the pair's shortest. "
            "auto is the diameter, or more if no link could sleep within that"
        ),
    ] = "auto"
    max_utilization: Annotated[float, Meta(gt=0, le=1, description="The cap on every link's utilization")] = 0.5
    balance: Annotated[bool, Meta(description="Minimize the peak utilization over the awake links")] = True
    length: Annotated[Length, Meta(description="What a path's length is the sum of")] = "weight"
    demand: Annotated[
        Literal["measured", "tomogravity"], Meta(description="Measured at the ingresses, or estimated from link loads")
    ] = "measured"
    time_limit: Annotated[float, Meta(gt=0, le=3600, description="Seconds for one plan")] = 10.0


@dataclass(frozen=True)
class Outcome:
    asleep: LinkSet = frozenset()
    steering: Steering = field(default_factory=dict)
    refusals: dict[int, Refusal] = field(default_factory=dict)
    """Why each of the other links is awake."""
    saved: float = 0.0
    ceiling: float = 0.0
    """No plan saves more watts."""
    peak: float = 0.0
    trouble: str = ""
    """Why every link stays awake, if no plan meets the cap."""

    @property
    def gap(self) -> float:
        return max(0.0, 1 - self.saved / self.ceiling) if self.ceiling > 0 else 0.0


class Constraints:
    """Equations 8, 9, 13 and 14 for a given set of sleeping links: can the candidate paths still carry the demand?"""

    def __init__(self, candidates: Candidates, demand: Floats, cap: float, budget: Budget) -> None:
        """Traffic for the exits, in the last columns of `demand`, stays on plain IP."""
        self._candidates, self._demand, self._cap, self._budget = candidates, _between_routers(demand), cap, budget
        self.awake = Awake(candidates.topology, candidates.length, demand[None], budget)
        self.witnesses: dict[LinkSet, Steering] = {}
        """For each set that needed explicit paths to meet the cap, those paths."""
        self.recent: Steering = {}

    def stranded(self, asleep: LinkSet, most: int) -> list[Pair]:
        """Pairs with demand that would have no candidate path left."""
        self.awake.move(asleep)
        return list(islice(self._candidates.too_long(self.awake.distance, self._demand > 0, self._budget), most))

    def check(self, asleep: LinkSet) -> Refusal | None:
        topology = self._candidates.topology
        for pair in self.stranded(asleep, 1):
            source, destination = (topology.routers[end].name for end in pair)
            return Refusal("paths", f"no candidate path from {source} to {destination} would be left")
        if (self.awake.load() <= topology.capacity * self._cap * _SLACK).all():
            return None
        balancer = Balancer(self._candidates, self.awake, self._demand, self._budget)
        balancer.steering = balancer.offer(self.recent)
        if balancer.minimize(self._cap * _SLACK, hopeless=self._cap) > self._cap * _SLACK:
            return Refusal("max_utilization", "the other links could not carry the demand under the cap")
        self.recent = self.witnesses[asleep] = balancer.steering
        return None

    def shortest_path(self, asleep: LinkSet, pair: Pair) -> Arcs:
        self.awake.move(asleep)
        router, weight, distance = pair[0], self.awake.weight, self.awake.distance[:, pair[1]]
        path = []
        while router != pair[1]:
            _, arc, router = min((weight[a] + distance[n], a, n) for a, n in self.awake.topology.leaving[router])
            path.append(arc)
        return tuple(path)


class Planner(planning.Planner[GreenTeParameters]):
    """It plans with each bundle as one link. Only `solve` speaks of their members."""

    steers = knows_exits = True

    def __init__(
        self, topology: Topology, parameters: GreenTeParameters, overload: float = np.inf, slow_ports: bool = False
    ) -> None:
        super().__init__(topology, parameters)
        self._overload, self._bundles = overload, bundles_of(topology)
        self._merged = self._bundles.merged
        self.effort = Effort(patient=slow_ports)

    @cached_property
    def candidates(self) -> Candidates:
        return Candidates(self._merged, self.parameters.paths, self.parameters.bound, self.parameters.length)

    @property
    def unfinished(self) -> bool:
        return self.effort.owed

    def solve(self, demand: Floats, running: Decision, budget: Budget) -> Decision:
        topology, bundles = self._merged, self._bundles
        steering = numbered(topology, running.payload.tunnels) if isinstance(running.payload, Routes) else {}
        outcome = self.plan(demand, Outcome(bundles.down(running.sleep), steering), budget)
        shun = bool(outcome.asleep) and _peak_while_awake(topology, demand, outcome.steering) > _NEAR * self._overload
        tunnels = named(topology, outcome.steering)
        reasons = reasons_for(topology, outcome.asleep, outcome.refusals, bundles.merged_decision(running))
        trouble = outcome.trouble or self._why_none_sleeps(outcome)
        decision = Decision(outcome.asleep, Routes(tunnels, shun), reasons, {}, trouble)
        if self.topology.bundles:
            load = steered_load(shortest_paths(topology, outcome.asleep), outcome.steering, demand)
            decision = bundles.with_spare(decision, load, self.parameters.max_utilization, running.sleep)
            cards, peak = Cards(self.topology), (bundles.spread(load, decision.sleep) / self.topology.capacity).max()
            outcome = replace(outcome, saved=cards.saved(decision.sleep), ceiling=cards.ceiling(), peak=float(peak))
        summary = {
            "watts_saved": outcome.saved,
            "watts_bound": outcome.ceiling,
            "gap": round(outcome.gap, 4),
            "max_utilization": round(outcome.peak, 4),
            "explicit_paths": len(tunnels),
            **({"reason": outcome.trouble} if outcome.trouble else {}),
        }
        return replace(decision, summary=summary)

    def _why_none_sleeps(self, outcome: Outcome) -> str:
        causes = {refusal.guarantee for refusal in outcome.refusals.values()} - {"connectivity"}
        if not outcome.asleep and causes == {"paths"}:
            return "any link's sleep would leave a pair with no candidate path; raise paths, or set bound to none"
        return "" if self.unfinished else out_of_time(outcome.asleep, outcome.refusals)

    def plan(self, demand: Floats, running: Outcome, budget: Budget) -> Outcome:
        """Raises `SolverFailed`. Out of time, it gives the best plan so far."""
        cap, allowance = self.parameters.max_utilization, Allowance(budget)
        shortest = to_targets(self._merged, self.candidates.shortest)[:, : demand.shape[1]]
        demand = np.where(np.isfinite(shortest) & (shortest > 0), demand, 0)
        constraints = Constraints(self.candidates, demand, cap, allowance)
        constraints.recent = running.steering
        with self.effort.attempt():
            outcome = self._choose(constraints, demand, running.asleep, allowance)
        steering, peak = self._route(constraints, outcome, demand, running.steering)
        if peak > cap * _SLACK**2 and outcome.asleep:
            outcome = Outcome(ceiling=outcome.ceiling)
            steering, peak = self._route(constraints, outcome, demand, running.steering)
        if not outcome.refusals and self._merged.links:
            trouble = f"no plan was found under the cap of {cap * 100:g}%, so every link stays awake"
            refusals = dict.fromkeys(range(len(self._merged.links)), Refusal("max_utilization", trouble))
            outcome = replace(outcome, refusals=refusals, trouble=trouble)
        return replace(outcome, steering=steering, peak=peak)

    def _choose(self, constraints: Constraints, demand: Floats, running: LinkSet, allowance: Allowance) -> Outcome:
        """The links to sleep; an empty outcome if the cap cannot be met even with none."""
        effort, load = self.effort, constraints.awake.load()[0]
        if constraints.check(frozenset()):
            effort.owed = False
            return Outcome()
        search = Search(self._merged, constraints.check, load, allowance, seed=effort.searches)
        effort.begin(search, running, demand[None], allowance)
        seconds = allowance.remaining
        search.reserve = _AFTER_HEURISTIC * seconds
        asleep = effort.find(search, running)
        search.reserve = _AFTER_MIP * seconds
        if effort.afresh:
            asleep = self._prove(search, constraints, asleep, _between_routers(demand), allowance)
        search.reserve = _AFTER_TIES * seconds
        asleep = search.straighten(search.nearest(asleep, running), running, constraints.awake.length)
        search.reserve = 0
        asleep, refusals = search.explain(asleep)
        effort.end(asleep, finished=search.is_unbeatable(asleep))
        if allowance.cancelled:
            asleep, refusals = search.explain(running)
        saved = search.cards.saved(asleep)
        return Outcome(asleep, {}, refusals, saved, max(saved, round(search.ceiling, 3)))

    def _prove(
        self, search: Search, constraints: Constraints, best: LinkSet, demand: Floats, budget: Budget
    ) -> LinkSet:
        """Solve the program for more and more pairs, until its answer suits them all or is no better than `best`."""
        pairs: list[Pair] = []
        while not search.is_unbeatable(best) and search.has_time():
            tables = {pair: self._paths_with(best, pair, constraints, budget) for pair in pairs}
            hops = sum(np.count_nonzero(table >= 0) for table in tables.values()) + 4 * len(self._merged.arcs)
            if hops > _MIP_HOPS_PER_SECOND * (budget.remaining - search.reserve):
                break
            program = Mip(self._merged, tables, demand, self.parameters.max_utilization)
            answer = program.solve(best, budget, search.reserve)
            search.ceiling = min(search.ceiling, answer.ceiling)
            best = search.better(best, search.resume(answer.asleep))
            heaviest = islice((pair for pair in descending(demand) if pair not in tables), max(len(pairs), 32))
            wanted = constraints.stranded(answer.asleep, _PAIRS_PER_ROUND) or list(heaviest)
            if not answer.finished or not set(wanted) - set(pairs):
                break
            pairs += [pair for pair in wanted if pair not in tables]
        return best

    def _paths_with(self, start: LinkSet, pair: Pair, constraints: Constraints, budget: Budget) -> Ints:
        """A pair's k paths, and any that ties with the k-th and that the start may need."""
        paths = [tuple(arc for arc in row if arc >= 0) for row in self.candidates.table(pair, budget).tolist()]
        paths += [constraints.shortest_path(start, pair)]
        return as_table(list(dict.fromkeys(paths)))

    def _route(
        self, constraints: Constraints, outcome: Outcome, demand: Floats, running: Steering
    ) -> tuple[Steering, float]:
        """The explicit paths for a set of sleeping links, as near to the running ones as the peak allows."""
        cap, balance, budget = self.parameters.max_utilization, self.parameters.balance, Budget(_BALANCING)
        asleep = outcome.asleep
        plain = Awake(self._merged, self._merged.weight, demand[None], budget)
        plain.move(asleep)
        steerable = _between_routers(demand)
        balancer = Balancer(self.candidates, plain, steerable, budget)
        # Where no plan meets the cap, plain IP is allowed however long it is: the load is then never worse than spf's.
        if outcome.refusals:
            for pair in self.candidates.too_long(balancer.longest_plain(), steerable > 0, budget):
                balancer.bar(pair, constraints.shortest_path(asleep, pair))
        needed = dict(balancer.steering)
        balancer.offer(constraints.witnesses.get(asleep, {}))
        running = balancer.offer(running)
        peak = balancer.minimize(0 if balance else cap * _MARGIN)
        target = peak * _SLACK if balance else max(peak * _SLACK, cap * _MARGIN)
        tolerated = max(target, min(peak * _GOOD_ENOUGH, cap) if balance else cap)
        if not running and balancer.peak(needed) <= tolerated:
            return needed, balancer.peak(needed)
        running = balancer.without_needless(running, _NEEDLESS * target)
        if not balancer.covers(running) or balancer.peak(running) > tolerated:
            running = balancer.nearest(running, target)
        return running, balancer.peak(running)


def _peak_while_awake(topology: Topology, demand: Floats, steering: Steering) -> float:
    """The highest utilization once a plan's explicit paths are in place, but before any link sleeps."""
    return float((steered_load(shortest_paths(topology), steering, demand) / topology.capacity).max())


def _between_routers(demand: Floats) -> Floats:
    return demand[:, : len(demand)]
