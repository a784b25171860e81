"""Answers a question: plans its periods, and sums up the saving and the risk."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import msgspec
import numpy as np

from lab.advice.inputs import Question
from lab.advice.planners import planner_type
from lab.advice.schedule import Schedule
from lab.advice.timetable import Day, sleeping
from lab.formats.text.source import some
from lab.model.advice import Advice, LinkAdvice, Period, Saving
from lab.model.exposure import exposure, worst_exposure
from lab.model.graph import topology_of
from lab.model.loads import Loads
from lab.model.power import MODELS, Draw, PowerModel
from lab.model.result import Exposure, NetworkRecord
from lab.text import count
from routerd.planning.planner import Planner
from routerd.routing.shortest_paths import distances
from routerd.routing.topology import Floats, LinkSet, Topology

_KWH_PER_WATT_YEAR = 365 * 24 / 1000
_USUAL_TIME_LIMIT = 5.0
_DIGITS = 6
_UNEXPLAINED = 0.1
"""A larger share of the load that shortest paths do not explain is worth a note."""

_Draws = list[tuple[Draw, Draw]]
"""For each period: under the plan, and with every link awake."""


def advise(question: Question, on_progress: Callable[[float], None] = lambda _: None) -> tuple[Advice, Floats]:
    """The advice, and the Mbit/s that it puts on each [period, arc]. `on_progress` is told the share that is done."""
    network, power = question.network, question.power
    topology = topology_of(network, power.cards(network))
    planner = planner_type(question.scheme)(topology, question.parameters)
    time_limit = getattr(question.parameters, "time_limit", _USUAL_TIME_LIMIT)
    schedule = Schedule(topology, question.given, planner, time_limit, on_progress)
    schedule.fill()
    models = [power, *(MODELS[name] for name in ("modern", "linecard") if MODELS[name] != power)]
    draws = [_draws(question, model, schedule) for model in models]
    savings = list(map(_saving, models, draws))
    periods = list(_periods(question, topology, schedule, draws[0]))
    links = list(_links(question, schedule, periods))
    advice = Advice(
        network=NetworkRecord.of(network),
        scheme=question.scheme,
        parameters=msgspec.to_builtins(question.parameters),
        basis="loads" if isinstance(question.given, Loads) else "traffic",
        method=_method(question, planner),
        always_asleep=[index for index, link in enumerate(links) if link.reason is None],
        fixed_plan=sorted(schedule.fixed),
        kwh_per_year=savings[0].kwh_per_year,
        savings=savings,
        exposure=worst_exposure([period.exposure for period in periods]),
        links=links,
        notices=[*question.notices, *_notices(question, planner, schedule)],
        periods=periods,
    )
    return advice, schedule.load


def _draws(question: Question, model: PowerModel, schedule: Schedule) -> _Draws:
    @cache
    def idle(asleep: LinkSet) -> Draw:
        return model.draw(question.network, asleep, np.zeros(schedule.load.shape[1]))

    def draw(asleep: LinkSet, load: Floats) -> Draw:
        return model.draw(question.network, asleep, load) if model.follows_load else idle(asleep)

    loads = zip(schedule.plans, schedule.load, schedule.all_awake.load, strict=True)
    return [(draw(plan.asleep, load), draw(frozenset(), all_awake)) for plan, load, all_awake in loads]


def _saving(model: PowerModel, draws: _Draws) -> Saving:
    cards, spf = np.mean([(own.cards, all_awake.cards) for own, all_awake in draws], axis=0).tolist()
    modules_off = [own.cards_modules_off for own, _ in draws if own.cards_modules_off is not None]
    return Saving(
        model=model.name,
        kwh_per_year=round((spf - cards) * _KWH_PER_WATT_YEAR, 3),
        share_of_cards=round((spf - cards) / (spf or 1), _DIGITS),
        share_of_total=round((spf - cards) / (spf + draws[0][0].chassis or 1), _DIGITS),
        kwh_per_year_modules_off=round((spf - float(np.mean(modules_off))) * _KWH_PER_WATT_YEAR, 3)
        if modules_off
        else None,
    )


def _periods(question: Question, topology: Topology, schedule: Schedule, draws: _Draws) -> Iterator[Period]:
    shortest = distances(topology)
    apart = np.isfinite(shortest) & (shortest > 0)

    @cache
    def of_plan(asleep: LinkSet) -> tuple[list[int], float, list[int]]:
        stretch = float(np.max(distances(topology, asleep)[apart] / shortest[apart]))
        exposed = exposure(topology, asleep, (), np.zeros_like(shortest)).cuts_needing_wake
        return sorted(asleep), round(stretch, _DIGITS), exposed

    def figure(value: float) -> float | None:
        return None if np.isnan(value) else round(float(value), _DIGITS)

    peaks, spf_peaks = (
        (load / topology.capacity).max(axis=1).round(_DIGITS).tolist()
        for load in (schedule.load, schedule.all_awake.load)
    )
    for index, (plan, (own, all_awake)) in enumerate(zip(schedule.plans, draws, strict=True)):
        asleep, stretch, exposed = of_plan(plan.asleep)
        yield Period(
            label=question.given.labels[index] if question.given.labels else str(index),
            asleep=asleep,
            watts=round(own.cards, _DIGITS),
            spf_watts=round(all_awake.cards, _DIGITS),
            max_utilization=peaks[index],
            spf_max_utilization=spf_peaks[index],
            max_stretch=stretch,
            exposure=Exposure(exposed, figure(schedule.after_cut[index]), figure(schedule.all_awake.after_cut[index])),
        )


def _links(question: Question, schedule: Schedule, periods: list[Period]) -> Iterator[LinkAdvice]:
    """A link's reason is from the plan that sleeps most without it, as that had the best chance."""
    plans = sorted({plan.asleep: plan for plan in schedule.plans}.values(), key=lambda plan: -len(plan.asleep))
    day = Day(question.given.labels)
    for link, asleep in enumerate(sleeping(periods, len(question.interfaces))):
        reasons = (plan.reasons.get(link, "the planner kept it") for plan in plans if link not in plan.asleep)
        yield LinkAdvice(
            interfaces=question.interfaces[link],
            share_asleep=round(float(asleep.mean()), _DIGITS),
            daily=day.windows(asleep),
            reason=next(reasons, None),
        )


def _method(question: Question, planner: Planner[Any]) -> str:
    if not isinstance(question.given, Loads):
        return "Every period's plan is checked on that period's matrix, under shortest paths."
    when = "as it stands, or after any one failure," if planner.limits.after_failure else "as it stands"
    return (
        "Utilizations are estimates, as many matrices give these loads. For all such matrices, a bound shows that "
        f"no plan overloads a link {when} unless the network with every link awake is overloaded too."
    )


def _notices(question: Question, planner: Planner[Any], schedule: Schedule) -> Iterator[str]:
    if planner.steers:
        yield (
            f"{question.scheme} would also steer traffic, and your routers would not; "
            "links stay awake where plain shortest paths would pass its cap"
        )
    if planner.limits.after_failure is None and any(plan.asleep for plan in schedule.plans):
        yield f"{question.scheme} does not limit the load after a cut; resilient does"
    if schedule.planned < len(schedule.plans):
        periods = f"{schedule.planned:,} of {count(len(schedule.plans), 'period')}"
        yield f"searched for a plan in {periods}; each period has the best of those plans that suits it"
    if isinstance(question.given, Loads):
        unexplained = schedule.unexplained()
        if unexplained.sum() > _UNEXPLAINED * question.given.rates.mean(axis=0).sum():
            links = some(
                question.network.link_name(arc // 2)
                for arc in np.argsort(-unexplained).tolist()[:3]
                if unexplained[arc]
            )
            yield f"shortest paths under these weights do not explain the load of {links}; are the weights right?"
