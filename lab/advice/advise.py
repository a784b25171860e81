"""Answers a question: finds the plans, or judges the user's own, and sums up the saving and the risk."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from lab.advice.baseline import Baseline
from lab.advice.chain import Chain
from lab.advice.exits import about_exits, exit_sets, likely_exits
from lab.advice.figures import Figures, Watts
from lab.advice.inputs import Question
from lab.advice.judge import OUT_OF_TIME, Judge
from lab.advice.planners import planner_type
from lab.advice.schedule import Scheduler, Timed
from lab.advice.tally import USUAL_TIME_LIMIT, Tally
from lab.advice.timetable import Timetable
from lab.advice.world import World, as_routed
from lab.formats.loads.plan import OwnPlan
from lab.formats.text.source import some
from lab.model.advice import Advice, LinkAdvice, Period, Saving, TimedPlan
from lab.model.exposure import worst_exposure
from lab.model.graph import topology_of
from lab.model.loads import Loads
from lab.model.power import MODELS, PowerModel
from lab.model.result import Exposure, NetworkRecord
from lab.text import count
from routerd.planning.link_removal.structure import Refusal
from routerd.planning.planner import Planner
from routerd.routing.topology import Floats

_KWH_PER_WATT_YEAR = 365 * 24 / 1000
_DIGITS = 6
_UNEXPLAINED = 0.1
"""A larger share of the load that shortest paths do not explain is worth a note."""
_NOT_LISTED = Refusal("", "it is not in your plan")


class Unsafe(Exception):
    """The user's own plan may not be carried out."""

    def __init__(self, verdict: str, reasons: Sequence[str], about_exits: str) -> None:
        super().__init__(verdict)
        self.verdict, self.reasons, self.about_exits = verdict, reasons, about_exits


def advise(question: Question, on_progress: Callable[[float], None] = lambda _: None) -> tuple[Advice, Floats]:
    """The advice, and the Mbit/s that it puts on each [period, arc]. `on_progress` is told the share that is done."""
    network, given, power = question.network, question.given, question.power
    planner = planner_type(question.scheme)(topology_of(network, power.cards(network.cables)), question.parameters)
    is_in_doubt = isinstance(given, Loads) and not (network.exits or question.has_no_exits)
    likely = likely_exits(network, given) if isinstance(given, Loads) and is_in_doubt else []
    work = Tally(network, getattr(question.parameters, "time_limit", USUAL_TIME_LIMIT), on_progress)
    exits = [network.exits] if network.exits else list(exit_sets(likely))
    world = World(network, as_routed(network, power), planner, exits, work)
    baseline = Baseline(world, given, work)
    scheduler = Scheduler(baseline, planner, question.highest_cost, work)
    timetable = Timetable(given.labels, given.stamps)
    on_exits = about_exits(network, given, likely, question.has_no_exits)
    if question.own_plan:
        fixed, timed = _carried_out(question, question.own_plan, baseline, scheduler, on_exits), []
    else:
        fixed = scheduler.fixed()
        timed = scheduler.timed(fixed.state, timetable) if question.wants_schedule else []

    notices = [*question.notices, *_notices(question, planner, baseline, fixed)]
    if scheduler.trouble:
        notices.append(f"{question.scheme}: {scheduler.trouble}")
    answer = _Answer(question, baseline, fixed, timed)
    periods = list(answer.periods())
    savings = answer.savings(len(timed))
    advice = Advice(
        network=NetworkRecord.of(network),
        scheme=question.scheme,
        parameters=msgspec.to_builtins(question.parameters),
        basis="loads" if isinstance(given, Loads) else "traffic",
        method=_method(question, planner),
        about_exits=on_exits,
        possible_exits=[[network.names[router] for router in routers] for routers in likely],
        protocols=list(question.protocols),
        always_asleep=sorted(fixed.state.asleep),
        fixed_plan=sorted(fixed.state.asleep),
        steps=list(fixed.steps()),
        fixed_savings=answer.savings(0),
        timed_plans=list(answer.timed_plans()),
        kwh_per_year=savings[0].kwh_per_year,
        savings=savings,
        exposure=worst_exposure([period.exposure for period in periods]),
        links=list(answer.links(has_clock=bool(timetable.step))),
        notices=[*notices, *answer.notices()],
        periods=periods,
    )
    return advice, answer.load()


def _carried_out(question: Question, plan: OwnPlan, baseline: Baseline, scheduler: Scheduler, on_exits: str) -> Chain:
    network, awake = question.network, np.array(plan.awake)
    unmeasured = baseline.loads.unmeasured if baseline.loads else frozenset()
    touched = {*plan.asleep, *np.flatnonzero(awake < baseline.world.members).tolist()}
    reasons = [
        f"unmeasured: the load of {network.link_name(link)} is not known" for link in sorted(unmeasured & touched)
    ]
    judge = Judge(baseline, np.ones(len(question.given), dtype=bool), question.highest_cost)
    objections = sorted(judge.objections(frozenset(plan.asleep), awake), key=lambda each: -each.utilization)
    if reasons := reasons + [_worded(objection.refusal) for objection in objections]:
        raise Unsafe("these links cannot safely sleep", reasons, on_exits)
    chain = scheduler.way_to(plan.asleep, awake)
    reasons = [f"{network.link_name(link)}: {_worded(refusal)}" for link, refusal in chain.refusals.items()]
    reasons += [
        f"{network.link_name(link)} needs {chain.state.awake[link]} members on the way"
        for link in np.flatnonzero(chain.state.awake > awake).tolist()
        if link not in plan.asleep
    ]
    if reasons:
        raise Unsafe("these links could sleep together, but no safe way there was found", reasons, on_exits)
    return chain


class _Answer:
    def __init__(self, question: Question, baseline: Baseline, fixed: Chain, timed: list[Timed]) -> None:
        self._question, self._baseline, self._fixed, self._timed = question, baseline, fixed, timed
        self._always = np.ones(len(question.given), dtype=bool)
        self._today = Figures(baseline, Judge(baseline, self._always, question.highest_cost).start())
        is_idle = not any(True for _ in fixed.steps())
        self._plans = [self._today if is_idle else Figures(baseline, fixed.state)]
        self._plans += [Figures(baseline, plan.state) for plan in timed]
        self._in_force = self._which(len(timed))
        power = question.power
        self._models = [power, *(MODELS[name] for name in ("modern", "linecard") if MODELS[name] != power)]
        self._watts = [[each.watts(model) for each in (*self._plans, self._today)] for model in self._models]

    def _which(self, timed: int) -> np.ndarray:
        """By period, the plan in force if only the first few timed plans are used. The night's comes first."""
        which = np.zeros(len(self._always), dtype=np.intp)
        for number in range(timed, 0, -1):
            which[self._timed[number - 1].window.inside] = number
        return which

    def load(self) -> Floats:
        return np.asarray(np.choose(self._in_force, [plan.load for plan in self._plans]).T)

    def savings(self, timed: int, since: int | None = None) -> list[Saving]:
        """With the first few timed plans: against today, or against the use of fewer."""
        savings = []
        for model, watts in zip(self._models, self._watts, strict=True):
            before = watts[-1] if since is None else _mixed(watts, self._which(since))
            savings.append(_saving(model, watts[-1], before, _mixed(watts, self._which(timed))))
        return savings

    def timed_plans(self) -> Iterator[TimedPlan]:
        for number, plan in enumerate(self._timed):
            start, end = plan.window.times
            yield TimedPlan(
                name=plan.name,
                start=start,
                end=end,
                asleep=sorted(plan.state.asleep),
                steps=[step for chain in plan.chains for step in chain.steps()],
                savings=self.savings(number + 1, since=number),
            )

    def periods(self) -> Iterator[Period]:
        labels, today, watts = self._question.given.labels, self._today, self._watts[0]
        names = ["fixed", *(plan.name for plan in self._timed)]
        asleep = [sorted(plan.state.asleep) for plan in self._plans]
        for index, which in enumerate(self._in_force.tolist()):
            plan = self._plans[which]
            after_cut = (
                None if np.isnan(each.after_cut[index]) else _rounded(each.after_cut[index]) for each in (plan, today)
            )
            yield Period(
                label=labels[index] if labels else str(index),
                plan=names[which],
                asleep=asleep[which],
                watts=_rounded(watts[which].modules_on[index]),
                spf_watts=_rounded(watts[-1].modules_on[index]),
                max_utilization=_rounded(plan.peak[index]),
                spf_max_utilization=_rounded(today.peak[index]),
                max_stretch=_rounded(plan.stretch),
                exposure=Exposure(plan.cuts_needing_wake, *after_cut),
            )

    def links(self, has_clock: bool) -> Iterator[LinkAdvice]:
        fixed = self._fixed.state
        shares = np.bincount(self._in_force, minlength=len(self._plans)) / len(self._in_force)
        for number, link in enumerate(self._question.network.links):
            is_fixed = number in fixed.asleep
            nightly = [
                plan.window.times for plan in self._timed if plan.name == "night" and number in plan.state.asleep
            ]
            yield LinkAdvice(
                interfaces=(link.interfaces[0] or "", link.interfaces[1] or ""),
                share_asleep=_rounded(shares[[number in plan.state.asleep for plan in self._plans]].sum()),
                daily=[("00:00", "24:00")] if is_fixed and has_clock else nightly,
                reason=None if is_fixed else _worded(self._fixed.refusals.get(number, _NOT_LISTED)),
                members_asleep=link.members - int(fixed.awake[number]),
            )

    def notices(self) -> Iterator[str]:
        if not all(each.tried_every_cut for each in (self._today, *self._plans)):
            yield "the utilizations shown after a cut are for the busiest links' cuts; the plans were judged for all"


def _mixed(watts: list[Watts], which: np.ndarray) -> Watts:
    modules_off = [each.modules_off for each in watts if each.modules_off is not None]
    modules_on = np.choose(which, [each.modules_on for each in watts])
    return Watts(modules_on, np.choose(which, modules_off) if modules_off else None, watts[0].chassis)


def _saving(model: PowerModel, today: Watts, before: Watts, after: Watts) -> Saving:
    saved, cards = float(np.mean(before.modules_on - after.modules_on)), float(today.modules_on.mean())
    modules_off = None
    if before.modules_off is not None and after.modules_off is not None:
        modules_off = round(float(np.mean(before.modules_off - after.modules_off)) * _KWH_PER_WATT_YEAR, 3)
    return Saving(
        model=model.name,
        kwh_per_year=round(saved * _KWH_PER_WATT_YEAR, 3),
        share_of_cards=_rounded(saved / (cards or 1)),
        share_of_total=_rounded(saved / (cards + today.chassis or 1)),
        kwh_per_year_modules_off=modules_off,
    )


def _rounded(value: float) -> float:
    return round(float(value), _DIGITS)


def _worded(refusal: Refusal) -> str:
    return ": ".join(filter(None, refusal))


def _method(question: Question, planner: Planner[Any]) -> str:
    failures = " and after any one failure" if planner.limits.after_failure else ""
    checked = f"Each plan, and each step on the way, is checked under shortest paths, as it stands{failures}"
    if not isinstance(question.given, Loads):
        return f"{checked}, on the matrix of every period in which it holds."
    return (
        f"{checked}. Utilizations are estimates, as many matrices give these loads. A bound shows that none of those "
        "overloads a link, unless it would overload the network with every link awake too."
    )


def _notices(question: Question, planner: Planner[Any], baseline: Baseline, fixed: Chain) -> Iterator[str]:
    if planner.steers:
        yield (
            f"{question.scheme} would also steer traffic, and your routers would not; "
            "links stay awake where plain shortest paths would pass its cap"
        )
    if planner.limits.after_failure is None and fixed.drains:
        yield f"{question.scheme} does not limit the load after a cut; resilient does"
    longer = f"--set time_limit={4 * max(baseline.budget.time_limit, USUAL_TIME_LIMIT):g} goes on for longer"
    if left := [*fixed.refusals.values()].count(OUT_OF_TIME):
        yield f"the work allowed ran out with {count(left, 'link')} not judged, which stay awake; {longer}"
    elif not baseline.budget.has_time() and not question.own_plan:
        yield f"the work allowed ran out, so more may be able to sleep, at night above all; {longer}"
    if baseline.loads is None:
        return
    flows, arcs = baseline.demand.flows, baseline.world.arcs
    if flows.shape[1] < len(baseline.loads):
        estimated = f"{flows.shape[1]:,} of {count(len(baseline.loads), 'period')}"
        yield f"estimated the traffic of {estimated}, and scaled it for the rest; the bound covers each one's own loads"
    unexplained = flows[len(baseline.world.topology.routers) ** 2 :][:arcs].mean(axis=1)
    if unexplained.sum() > _UNEXPLAINED * baseline.loads.rates.mean(axis=0).sum():
        worst = [arc for arc in np.argsort(-unexplained).tolist()[:3] if unexplained[arc]]
        links = some(question.network.link_name(arc // 2) for arc in worst)
        yield f"shortest paths under these weights do not explain the load of {links}; are the weights right?"
