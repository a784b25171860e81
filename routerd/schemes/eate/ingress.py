"""The rounds of an ingress: collect, decide, announce, and move as much as the feedback allows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import count
from numbers import Real
from random import Random
from typing import Any

from routerd.model.config import RouterId
from routerd.runtime.scheme import Host
from routerd.schemes.eate.demand import Demand, track
from routerd.schemes.eate.flows import WHOLE, Flow, claims_of
from routerd.schemes.eate.messages import Ask, Claim, Hold, Reading, Stop
from routerd.schemes.eate.moves import Move, Proposal
from routerd.schemes.eate.parameters import EateParameters
from routerd.schemes.eate.paths import Arcs, cover
from routerd.schemes.eate.planner import Planner
from routerd.schemes.eate.relay import LONGEST_PAUSE, Relay
from routerd.schemes.eate.survey import Survey

_NEWS = 0.02
"""A change in demand that starts a round early, as a share of the thinnest link."""
_QUIET_ROUNDS = 4
"""With nothing new, after which the pause between rounds doubles each time."""


@dataclass
class _Exchange:
    """Messages that are under way, and what to do when the last is back."""

    started: float
    answer_type: type
    then: Callable[[list[tuple[Arcs, list[Any]]], float], None]
    pending: dict[int, Arcs]
    answers: list[tuple[Arcs, list[Any]]] = field(default_factory=list)


class Ingress:
    def __init__(self, host: Host, parameters: EateParameters, wishes_changed: Callable[[], None]) -> None:
        self._host, self._parameters, self._wishes_changed = host, parameters, wishes_changed
        self.relay = Relay(host, self._on_returned, even_shares=parameters.rule == "paper")
        self.flows: dict[RouterId, Flow] = {}
        self.rounds = 0
        self.period = host.config.timers.sample
        """A round's length: a sample, or two round trips if they take longer."""
        self._chance = Random(host.config.id)
        self._serials = count()
        self._demands: dict[RouterId, Demand] = {}
        self._last_rates: dict[RouterId, float] = {}
        self._quiet = self._samples_waited = 0
        self._loads_fresh_at = host.now
        self._renumber()

    def _renumber(self) -> None:
        """Forget all that names links by their numbers in the last topology."""
        self._topology = self._host.plan.topology
        self.planner = Planner(self._chance)
        self.survey = Survey(self._topology, self._parameters)
        self.feedback: dict[int, tuple[float, float]] = {}
        """By arc, the Mbit/s last announced and allowed."""
        self._exchange: _Exchange | None = None
        self._claimed: list[Arcs] = []

    def on_plan(self) -> None:
        plan, me = self._host.plan, self._host.config.id
        if plan.fallback or plan.topology != self._topology:
            self._renumber()
            self.relay.on_topology()
            for destination, flow in list(self.flows.items()):
                if plan.fallback or destination not in plan.topology.number:
                    self._end(destination)
                else:
                    flow.choose_paths(plan.topology, me, self._parameters)
        if self._exchange and not all(map(self._awake, self._exchange.pending.values())):
            self._exchange = None
        self._quiet = 0
        if displaced := [flow for flow in self.flows.values() if flow.follow(plan, me)]:
            self._steer(displaced, "a path has failed or is going to sleep, so plain IP stands in")
            for flow in displaced:
                if not flow.awake:
                    self.planner.wish_for(flow, plan.avoided)
            self._wishes_changed()
            self._collect()

    def on_sample(self) -> None:
        self.relay.on_sample()
        track(self._demands, self._host.measured.demand)
        if self._host.plan.fallback:
            return
        self._follow_demand()
        self._samples_waited += 1
        if self._exchange and self._host.now - self._exchange.started > self._host.config.timers.dead + self.period:
            self._host.log("debug", "eate.round_lost", unanswered=len(self._exchange.pending))
            self._exchange = None
            self.period = min(2 * self.period, LONGEST_PAUSE * self._host.config.timers.sample)
        pause = min(1 << min(max(0, self._quiet - _QUIET_ROUNDS), LONGEST_PAUSE), LONGEST_PAUSE)
        if not self._exchange and self._samples_waited >= pause:
            self._collect()

    def _follow_demand(self) -> None:
        host, topology = self._host, self._topology
        for destination, demand in self._demands.items():
            flow = self.flows.get(destination)
            if flow and not demand.present:
                self._end(destination)
            elif not flow and demand.present and destination in topology.number and destination != host.config.id:
                flow = self.flows[destination] = Flow(destination)
                flow.choose_paths(topology, host.config.id, self._parameters)
                flow.take_over(host.steered(destination))
                flow.follow(host.plan, host.config.id)
                self._quiet = 0
            if flow and demand.present:
                flow.rate, flow.steady = demand.rate, demand.streak > 1
        change = sum(abs(flow.rate - self._last_rates.get(flow.destination, 0.0)) for flow in self.flows.values())
        if change and change > _NEWS * topology.capacity.min():
            self._quiet = 0

    def _end(self, destination: RouterId) -> None:
        del self.flows[destination]
        self._host.steer(destination, {})
        self._exchange, self._quiet = None, 0

    def _awake(self, arcs: Arcs) -> bool:
        return self._host.plan.avoided.isdisjoint([arc // 2 for arc in arcs])

    def _collect(self) -> None:
        """A path needs no message of its own if others cross all its links. Old paths get one, to drop their claims."""
        flows, host = list(self.flows.values()), self._host
        self.relay.router.renew(host.config.id, Claim(WHOLE * len(flows), Hold.FIXED), host.now)
        self._samples_waited, self._last_rates = 0, {flow.destination: flow.rate for flow in flows}
        paths = [option.arcs for flow in flows for option in flow.awake] + list(filter(self._awake, self._claimed))
        self._claimed = [option.arcs for flow in flows for option in flow.used]
        claims, unclaimed = claims_of(flows, self.planner.loose), Claim()
        pending = {next(self._serials): arcs for arcs in cover(paths, [arc for arcs in paths for arc in arcs])}
        stops = {
            arc: Stop(
                self._topology.arcs[arc].port,
                claims.get(arc // 2, unclaimed),
                claims.get(~int(self._topology.head[arc]), unclaimed),
            )
            for arc in set().union(*pending.values())
        }
        for serial, arcs in pending.items():
            self.relay.collect(serial, [stops[arc] for arc in arcs])
        self._await(pending, Reading, lambda answers, elapsed: self._decide(flows, answers, elapsed))

    def _decide(self, flows: list[Flow], answers: list[tuple[Arcs, list[Any]]], round_trip: float) -> None:
        host, planner, sample = self._host, self.planner, self._host.config.timers.sample
        self.rounds += bool(flows)
        self.period = max(sample, 2 * round_trip)
        before = self.survey.claims, planner.loose, planner.wishes.copy()
        self.survey = Survey(self._topology, self._parameters)
        for arcs, readings in answers:
            self.survey.add(arcs, readings)
        loads_fresh = host.now >= self._loads_fresh_at
        proposal = planner.propose(self.survey, flows, host.plan.avoided, loads_fresh=loads_fresh)
        if proposal.moves and loads_fresh and planner.shedding:
            self._loads_fresh_at = host.now + self.period + 2 * sample
        unchanged = before == (self.survey.claims, planner.loose, planner.wishes)
        gathers = self._parameters.rule == "gather" and self._parameters.mode != "rates"
        waiting = planner.hopeful or (gathers and any(not flow.calm_rounds for flow in flows))
        self._quiet = self._quiet + 1 if unchanged and not proposal.moves and not waiting else 0
        if before[2] != planner.wishes:
            self._wishes_changed()
        if proposal.moves:
            self._announce(proposal)

    def _announce(self, proposal: Proposal) -> None:
        unasked = dict(proposal.asked)
        pending = {next(self._serials): arcs for arcs in cover([move.target.arcs for move in proposal.moves], unasked)}
        for serial, arcs in pending.items():
            asks = [Ask(self._topology.arcs[arc].port, unasked.pop(arc, 0.0), proposal.ceiling(arc)) for arc in arcs]
            self.relay.announce(serial, self.period, asks)
        self._await(pending, Real, lambda answers, elapsed: self._move(proposal, answers, elapsed))

    def _move(self, proposal: Proposal, answers: list[tuple[Arcs, list[Any]]], round_trip: float) -> None:
        allowed = dict.fromkeys(proposal.asked, 0.0)
        for arcs, rates in answers:
            for arc, rate in zip(arcs, rates, strict=True):
                allowed[arc] = allowed.get(arc, 0.0) + rate
        self.feedback.update({arc: (asked, allowed[arc]) for arc, asked in proposal.asked.items()})
        self._log_feedback(proposal.asked)
        if round_trip > self.period:
            return  # The promises would run out before the move is seen.
        by_reason: dict[str, list[Move]] = {}
        for move in proposal.bounded(allowed):
            if move.target.awake and move.source.shares >= move.shares:
                move.source.shares -= move.shares
                move.target.shares += move.shares
                self.planner.moved(move)
                by_reason.setdefault(move.reason, []).append(move)
        for reason, moves in by_reason.items():
            self._steer(dict.fromkeys(move.flow for move in moves), reason, mbps=sum(m.shares * m.rate for m in moves))

    def _log_feedback(self, arcs: Iterable[int]) -> None:
        """The answer for the first hop is this router's own, so no message shows it."""
        topology, links = self._topology, []
        for arc in arcs:
            tail, head = (topology.routers[topology.tails[each]].name for each in (arc, arc ^ 1))
            asked, allowed = self.feedback[arc]
            links.append({"from": tail, "to": head, "load": self.survey.load[arc], "asked": asked, "allowed": allowed})
        self._host.log("debug", "eate.feedback", links=links)

    def _steer(self, flows: Iterable[Flow], reason: str, **fields: object) -> None:
        names = []
        for flow in flows:
            self._host.steer(flow.destination, flow.weights)
            names.append(self._topology.routers[self._topology.number[flow.destination]].name)
        self._host.log("info", "eate.moved", destinations=names, reason=reason, **fields)

    def _await(
        self, pending: dict[int, Arcs], answer_type: type, then: Callable[[list[tuple[Arcs, list[Any]]], float], None]
    ) -> None:
        self._exchange = _Exchange(self._host.now, answer_type, then, pending) if pending else None
        if not pending:
            then([], 0.0)

    def _on_returned(self, serial: int, answer: list[Any]) -> None:
        exchange = self._exchange
        # Serials start afresh with the scheme, so an answer to an earlier run's message may be of the other kind.
        if not (exchange and answer and isinstance(answer[0], exchange.answer_type)):
            return
        if len(exchange.pending.get(serial, ())) == len(answer):
            exchange.answers.append((exchange.pending.pop(serial), answer))
            if not exchange.pending:
                self._exchange = None
                exchange.then(exchange.answers, self._host.now - exchange.started)
