"""From what a user asks `advise` to a question that is ready to answer. All bad input is found here."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np

from lab.advice.planners import planner_type
from lab.advice.world import as_routed
from lab.errors import BadInput
from lab.experiment.options import Experiment, Options, prepare, select_matrices
from lab.formats import read_network, read_traffic
from lab.formats.loads.plan import OwnPlan, read_plan
from lab.formats.loads.reader import read_loads
from lab.formats.tables.quantities import given_units
from lab.formats.text.source import some
from lab.model.graph import spf_load, topology_of
from lab.model.loads import Loads
from lab.model.network import Network
from lab.model.power import MODELS, PowerModel
from lab.model.traffic import Stamps, Traffic
from routerd.planning.detours import Routes
from routerd.routing.drain import HIGHEST_COST
from routerd.runtime.registry import parse_parameters
from routerd.runtime.scheme import Parameters

_MOST_ROUTERS, _MOST_LINKS = 1000, 3000
_MOST_SHARES = 30_000_000
"""Memory grows with the pairs of routers times the links on their shortest paths."""
_SAMPLED_DESTINATIONS = 16
_STAMPS: dict[str, Stamps] = {"start": "start", "end": "end"}
_SLEEPS, _BACKUPS = "sleeps_per_day", "backups"
_OVER_CAPACITY = 1.05
_IMPLAUSIBLE = 10
"""Times a link's capacity. Unlike a load, a demand can be more than a link carries, but not this much more."""


@dataclass(frozen=True)
class Asked:
    """What only `advise` takes, as the user typed it."""

    loads: Path | None = None
    plan: Path | None = None
    stamps: str | None = None
    protocol: str | None = None


@dataclass(frozen=True, eq=False)
class Question:
    network: Network
    given: Traffic | Loads
    scheme: str
    parameters: Parameters
    power: PowerModel
    notices: tuple[str, ...] = ()
    has_no_exits: bool = False
    """Whether the user has said so."""
    protocol: str | None = None
    wants_schedule: bool = True
    own_plan: OwnPlan | None = None

    @property
    def protocols(self) -> tuple[str, ...]:
        """Those that the routers may speak, for all that is known, and in which their weights are costs."""
        weights = [weight for link in self.network.links for weight in link.weight]
        named = self.protocol or self.network.protocol
        fitting = (each for each in ([named] if named else ["ospf", "isis"]) if max(weights) <= HIGHEST_COST[each])
        return tuple(fitting) if all(weight == int(weight) for weight in weights) else ()

    @property
    def highest_cost(self) -> float:
        beyond_any_path = 1 + sum(max(link.weight) for link in self.network.links)
        return min((HIGHEST_COST[each] for each in self.protocols), default=2 * math.ceil(beyond_any_path))


def read_question(options: Options, asked: Asked, on_progress: Callable[[float], None] = lambda _: None) -> Question:
    """`on_progress` is told the share of the loads that has been read."""
    assert not isinstance(options.network, Network) and not isinstance(options.traffic, Traffic)
    if asked.loads and options.traffic:
        raise BadInput("give either --traffic or --loads, not both")
    _require_choice("--stamps", asked.stamps, _STAMPS)
    _require_choice("--protocol", asked.protocol, HIGHEST_COST)
    settings = dict(options.parameters)
    wants_schedule = _allows_sleeps(settings.pop(_SLEEPS, 1))
    units = given_units(options.units)
    source = read_network(options.network, largest_part=options.largest_part, units=units, exits=options.exits)
    _require_size(source.network)
    if not (asked.loads or options.traffic or source.demands):
        raise BadInput(
            "give the links' loads with --loads, or matrices with --traffic; --traffic diurnal makes up a day"
        )

    def prepared(traffic: Traffic, matrices: str | slice | None) -> Experiment:
        settled = replace(options, network=source.network, exits=None, parameters=settings)
        return prepare(replace(settled, traffic=traffic, matrices=matrices))

    # The scheme, the power model and the plan are checked before the long read.
    run = prepared(read_traffic("none", source).traffic, None)
    planner_type(options.scheme)
    own_plan = read_plan(asked.plan, source) if asked.plan else None
    given: Traffic | Loads
    if asked.loads:
        read = read_loads(asked.loads, source, on_progress)
        network, given = read.network, _selected(read.loads, options)
        notices = [*read.notices, *_overloads(network, given)]
    else:
        offered = read_traffic(options.traffic, source, options.seed)
        run = prepared(offered.traffic, options.matrices)
        network, given, notices = source.network, run.traffic, [*offered.notices, *run.notices]
        _require_plausible(network, given)
    if asked.stamps and given.stamps not in (None, asked.stamps):
        notices.append(f"by their kind, these times mark a period's {given.stamps}; allowed for that and for --stamps")
        given = replace(given, stamps=None)
    elif asked.stamps:
        given = replace(given, stamps=_STAMPS[asked.stamps])
    parameters = parse_parameters(options.scheme, settings)
    if getattr(parameters, _BACKUPS, False):
        parameters = msgspec.structs.replace(parameters, **{_BACKUPS: False})
        if _BACKUPS in settings:
            notices.append(f"left out {_BACKUPS}, which are routerd's own; the advice holds once routes have converged")
    question = Question(
        network,
        given,
        options.scheme,
        parameters,
        run.power,
        notices=(*source.notices, *notices, *(own_plan.notices if own_plan else ()), *units.notices),
        has_no_exits=options.exits is not None and not network.exits,
        protocol=asked.protocol,
        wants_schedule=wants_schedule,
        own_plan=own_plan,
    )
    if asked.protocol and not question.protocols:
        highest = HIGHEST_COST[asked.protocol]
        raise BadInput(f"--protocol {asked.protocol} needs weights that are whole numbers, up to {highest:,}")
    return question


def _require_choice(option: str, value: str | None, choices: Collection[str]) -> None:
    if value is not None and value not in choices:
        raise BadInput(f"{option} takes {' or '.join(choices)}, not {value!r}")


def _allows_sleeps(a_day: object) -> bool:
    """The timed plans put a port to sleep once a day at most, so only 0 rules them out."""
    if not str(a_day).isdecimal():
        raise BadInput(f"{_SLEEPS} takes a whole number, not {a_day!r}")
    return int(str(a_day)) > 0


def _require_size(network: Network) -> None:
    routers, links = len(network.routers), len(network.links)
    if not links:
        raise BadInput("advice needs a network with links")
    if routers > _MOST_ROUTERS or links > _MOST_LINKS:
        limits = f"{_MOST_ROUTERS:,} routers and {_MOST_LINKS:,} links"
        raise BadInput(f"advice takes at most {limits}, and this network has {routers:,} and {links:,}")
    topology = as_routed(network, MODELS["modern"])
    sample = np.unique(np.linspace(0, routers - 1, _SAMPLED_DESTINATIONS).astype(np.intp))
    shares = Routes.to(sample, topology, topology.weight).shares.nnz * routers / len(sample)
    if shares > _MOST_SHARES:
        raise BadInput(
            f"this network is too large for advice: the shortest paths between all its routers cross about "
            f"{shares / 1e6:,.0f} million links, and the limit is {_MOST_SHARES // 10**6}. Ask about one area at a time"
        )


def _require_plausible(network: Network, traffic: Traffic) -> None:
    topology, period = topology_of(network), int(traffic.totals.argmax())
    utilization = spf_load(topology, traffic.matrix(period)).ravel() / topology.capacity
    if utilization.max() <= _IMPLAUSIBLE:
        return
    cause = "the demands or the capacities are likely in another unit; see --rate-unit and --capacity-unit"
    if np.median(traffic.totals) * utilization.max() <= traffic.totals[period]:
        cause = "most periods are far lighter, so this is likely a glitch; mend it, or leave it out with --matrices"
    when = f" at {traffic.labels[period]}" if traffic.labels else ""
    link = topology.link_name(int(utilization.argmax()) // 2)
    raise BadInput(f"with every link awake, this traffic{when} puts {link} at {utilization.max():,.0%}; {cause}")


def _selected(loads: Loads, options: Options) -> Loads:
    chosen = select_matrices(Traffic(loads.rates[:, None], loads.labels), options.matrices).scaled(options.scale)
    return replace(loads, rates=chosen.matrices[:, 0], labels=chosen.labels)


def _overloads(network: Network, loads: Loads) -> list[str]:
    peak = loads.rates.max(axis=0).reshape(-1, 2).max(axis=1) / [link.capacity for link in network.links]
    if not loads.rates.any():
        return ["every load is 0"]
    if peak.max() <= _OVER_CAPACITY:
        return []
    links = some(network.link_name(link) for link in np.argsort(-peak).tolist() if peak[link] > _OVER_CAPACITY)
    return [f"the load of {links} is over its capacity, up to {peak.max():,.0%}; check the capacities and the units"]
