"""From what a user asks `advise` to a question that is ready to answer. All bad input is found here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lab.advice.planners import planner_type
from lab.errors import BadInput
from lab.experiment.options import Experiment, Options, prepare, select_matrices
from lab.formats import read_network, read_traffic
from lab.formats.loads.reader import read_loads
from lab.formats.tables.quantities import given_units
from lab.formats.text.source import some
from lab.model.loads import Loads
from lab.model.network import Network
from lab.model.power import PowerModel
from lab.model.traffic import Traffic
from routerd.runtime.registry import parse_parameters
from routerd.runtime.scheme import Parameters

_MOST_ROUTERS = 1000
"""Memory grows with the pairs of routers times the length of their paths."""


@dataclass(frozen=True, eq=False)
class Question:
    network: Network
    interfaces: tuple[tuple[str, str], ...]
    given: Traffic | Loads
    scheme: str
    parameters: Parameters
    power: PowerModel
    notices: tuple[str, ...]


def read_question(
    options: Options, loads: Path | None, on_progress: Callable[[float], None] = lambda _: None
) -> Question:
    """`on_progress` is told the share of the loads that has been read."""
    assert not isinstance(options.network, Network) and not isinstance(options.traffic, Traffic)
    if loads and options.traffic:
        raise BadInput("give either --traffic or --loads, not both")
    units = given_units(options.units)
    source = read_network(options.network, largest_part=options.largest_part, units=units)
    if not source.network.links or len(source.network.routers) > _MOST_ROUTERS:
        raise BadInput(f"advice needs a network with links, and with at most {_MOST_ROUTERS:,} routers")
    if not (loads or options.traffic or source.demands):
        raise BadInput(
            "give the links' loads with --loads, or matrices with --traffic; --traffic diurnal makes up a day"
        )

    def prepared(traffic: Traffic, matrices: str | slice | None) -> Experiment:
        return prepare(replace(options, network=source.network, traffic=traffic, matrices=matrices))

    # The scheme and the power model are checked before the long read.
    run = prepared(read_traffic("none", source).traffic, None)
    planner_type(options.scheme)
    given: Traffic | Loads
    if loads:
        read = read_loads(loads, source, on_progress)
        network, given = read.network, _selected(read.loads, options)
        notices = (*read.notices, *_overloads(network, given))
    else:
        offered = read_traffic(options.traffic, source, options.seed)
        run = prepared(offered.traffic, options.matrices)
        network, given, notices = run.network, run.traffic, (*offered.notices, *run.notices)
    whole = source.whole or source.network
    kept = set(network.names)
    interfaces = (
        edge.interfaces
        for edge, link in zip(source.edges, whole.links, strict=True)
        if whole.names[link.ends[0]] in kept
    )
    parameters = parse_parameters(options.scheme, options.parameters)
    told = (*source.notices, *notices, *units.notices)
    return Question(network, tuple(interfaces), given, options.scheme, parameters, run.power, told)


def _selected(loads: Loads, options: Options) -> Loads:
    chosen = select_matrices(Traffic(loads.rates[:, None], loads.labels), options.matrices).scaled(options.scale)
    return Loads(chosen.matrices[:, 0], chosen.labels, loads.unmeasured)


def _overloads(network: Network, loads: Loads) -> list[str]:
    peak = loads.rates.max(axis=0).reshape(-1, 2).max(axis=1) / [link.capacity for link in network.links]
    if not loads.rates.any():
        return ["every load is 0"]
    if peak.max() <= 1.05:
        return []
    links = some(network.link_name(link) for link in np.argsort(-peak).tolist() if peak[link] > 1.05)
    advice = "check the capacities, and give --rate-unit if the loads are not Mbit/s"
    return [f"the load of {links} is over its capacity, up to {peak.max():,.0%}; {advice}"]
