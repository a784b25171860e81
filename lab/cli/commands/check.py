"""`routerlab check`: read the inputs of a run and describe them."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from lab.cli.options import (
    CapacityUnitOption,
    DelayUnitOption,
    ExitsOption,
    JsonFlag,
    LargestPartFlag,
    MatricesOption,
    NetworkArgument,
    RateUnitOption,
    ScaleOption,
    TrafficOption,
)
from lab.cli.output.folders import write_file
from lab.cli.output.terminal import notice, print_json, say
from lab.errors import BadInput
from lab.text import brief, count

if TYPE_CHECKING:
    from lab.model.network import Network
    from lab.model.power import PowerModel
    from lab.model.traffic import Traffic

_Rows = Iterable[tuple[str, str]]


def check(
    network: NetworkArgument,
    traffic: TrafficOption = None,
    scale: ScaleOption = 1.0,
    matrices: MatricesOption = None,
    power: Annotated[str, Option("--power", metavar="MODEL", help="A power model's name or file.")] = "linecard",
    seed: Annotated[int, Option("--seed", metavar="N", help="The seed of made-up traffic.")] = 0,
    scenario: Annotated[str | None, Option("--scenario", metavar="FILE", help="A scenario to check too.")] = None,
    exits: ExitsOption = None,
    largest_part: LargestPartFlag = False,
    capacity_unit: CapacityUnitOption = None,
    rate_unit: RateUnitOption = None,
    delay_unit: DelayUnitOption = None,
    write: Annotated[
        Path | None, Option("--write", metavar="FILE", help="Write the network as YAML; - is standard output.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Let --write replace a file.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Read a network and its traffic, and say what was read, assumed and repaired. Starts nothing."""
    from lab.experiment.options import Options, prepare
    from lab.formats import network_yaml, read_network, read_traffic
    from lab.formats.tables.quantities import given_units

    if as_json and write == Path("-"):
        raise BadInput("--json and --write - both want standard output; give one")
    units = given_units({"capacity": capacity_unit, "rate": rate_unit, "delay": delay_unit})
    source = read_network(network, largest_part=largest_part, units=units, exits=exits)
    offered = read_traffic(traffic, source, seed)
    run = prepare(
        Options(
            source.network,
            traffic=offered.traffic,
            scale=scale,
            matrices=matrices,
            power=power,
            seed=seed,
            scenario=scenario,
        )
    )
    notices = (*source.notices, *offered.notices, *units.notices, *run.notices)
    for text in notices:
        notice(text)
    if write == Path("-"):
        print(network_yaml(run.network), end="")
        return
    if write:
        write_file(write, network_yaml(run.network), force)
    if as_json:
        print_json(_summary(run.network, run.traffic) | {"notices": notices})
        return
    rows = [
        *_network_rows(run.network, source.format),
        *_traffic_rows(run.network, run.traffic, offered.format),
        *_power_rows(run.network, run.power),
        *([("scenario", count(len(run.scenario.events), "event"))] if scenario else []),
        *([("written to", str(write))] if write else []),
    ]
    for label, text in rows:
        say(f"{label:<12}{text}")


def _summary(network: "Network", traffic: "Traffic") -> dict[str, object]:
    from msgspec import to_builtins

    from lab.model.result import NetworkRecord

    totals = traffic.totals.tolist()
    return {"network": to_builtins(NetworkRecord.of(network)), "matrices": len(traffic), "total_mbps": totals}


def _network_rows(network: "Network", format_name: str) -> _Rows:
    links = network.links
    parallel = len(links) - len({frozenset(link.ends) for link in links})
    placed = sum(router.lat is not None for router in network.routers)
    yield "network", f"{network.name} ({format_name})"
    yield "routers", f"{len(network.routers):,} in {count(len(network.parts), 'part')}, {placed:,} with coordinates"
    yield "links", f"{len(links):,}" + (f", {parallel:,} of them parallel to another" if parallel else "")
    if bundles := [link.members for link in links if link.members > 1]:
        yield "bundles", f"{len(bundles):,}, with {count(sum(bundles), 'member')}"
    if network.exits:
        yield "exits", ", ".join(network.names[router] for router in network.exits)
    if links:
        capacities = Counter(link.capacity for link in links)
        listed = ", ".join(f"{number:,} × {brief(capacity)}" for capacity, number in sorted(capacities.items()))
        uneven = sum(link.weight[0] != link.weight[1] for link in links)
        yield "capacities", f"{listed if len(capacities) <= 6 else _span(capacities)} Mbit/s"
        weights = _span(weight for link in links for weight in link.weight)
        yield "weights", weights + (f", unequal each way on {count(uneven, 'link')}" if uneven else "")
        yield "delays", f"{_span(link.delay * 1000 for link in links)} ms"


def _traffic_rows(network: "Network", traffic: "Traffic", format_name: str) -> _Rows:
    from lab.model.generators import spf_peak

    times = f", {traffic.labels[0]} to {traffic.labels[-1]}" if len(traffic.labels) > 1 else ""
    yield "traffic", f"{count(len(traffic), 'matrix', 'matrices')} ({format_name}){times}"
    yield "demand", f"{_span(traffic.totals.tolist())} Mbit/s in all"
    yield "spf peak", f"{spf_peak(network, traffic):.1%} utilization"


def _power_rows(network: "Network", model: "PowerModel") -> _Rows:
    idle = model.draw(network, (), [0.0] * 2 * len(network.links))
    yield "power", f"{idle.cards:,.0f} W of line cards and {idle.chassis:,.0f} W of chassis when idle ({model.name})"


def _span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys((brief(ordered[0]), brief(ordered[-1]))))
