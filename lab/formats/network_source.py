"""From what the user typed for NETWORK to a network."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from lab.errors import BadInput, quoted, suggestion
from lab.formats import catalog
from lab.formats.networks import graphs, mininet_topo, rocketfuel
from lab.formats.networks.draft import Draft, Edge
from lab.formats.recognize import CSV, YAML, Format, recognize
from lab.formats.text.names import Names
from lab.formats.text.source import GivenUnits, TextFile, exists, files_in, nearest_file, read_text, some
from lab.formats.traffic.series import Series
from lab.model.network import Network
from lab.model.traffic import EXIT, Traffic
from lab.text import count
from routerd.runtime.user_files import split_spec

if TYPE_CHECKING:
    import networkx as nx

NetworkSpec: TypeAlias = "str | Path | mininet_topo.Topo | nx.Graph[Any]"
Exits: TypeAlias = str | Sequence[str] | None
"""Names, or the text of --exits: `A,B` or `none`. None leaves a network the exits that it has."""


@dataclass(frozen=True)
class NetworkSource:
    network: Network
    demands: Traffic | None = None
    """The network's own, as its file gives them."""
    has_capacities: bool = True
    format: str = ""
    notices: tuple[str, ...] = ()
    whole: Network | None = None
    """The network of which `network` is the largest part. Traffic files are written for this one."""
    edges: tuple[Edge, ...] = ()
    """What the file says of each link of the whole network, before any default."""
    units: GivenUnits = field(default_factory=GivenUnits)
    """They hold for the traffic's files too."""
    unrouted: tuple[tuple[str, str], ...] = ()
    """The ends of the links that were left out, as they carry no routing."""

    def on_kept_routers(self, traffic: Traffic) -> Traffic:
        """From the whole network's traffic."""
        return traffic if self.whole is None else traffic.only(self.whole.parts[0])


def read_network(
    spec: NetworkSpec, *, largest_part: bool = False, units: GivenUnits | None = None, exits: Exits = None
) -> NetworkSource:
    """`spec` is a file, a Rocketfuel folder, a name, a NetworkX graph, or a Mininet `Topo` or its file."""
    units = units or GivenUnits()
    draft, format_name = _draft(spec, units)
    network = with_given_exits(draft.finish(), exits, draft.notices)
    demands = _own_demands(draft, network)
    notices = [*draft.file.notices, *draft.notices]
    parts, whole = network.parts, None
    if len(parts) > 1 and largest_part:
        whole, network = network, network.only(parts[0])
        dropped = count(len(whole.routers) - len(network.routers), "router")
        notices.append(f"kept the largest of {len(parts):,} parts and dropped {dropped}")
        demands = demands and NetworkSource(network, whole=whole).on_kept_routers(demands)
    elif len(parts) > 1:
        notices.append(
            f"the network is in {len(parts):,} parts, which cannot reach each other; "
            f"--largest-part keeps only the largest, of {count(len(parts[0]), 'router')}"
        )
    told = tuple(dict.fromkeys(notices))
    return NetworkSource(
        network,
        demands,
        draft.has_capacities,
        format_name,
        told,
        whole,
        tuple(draft.edges),
        units,
        tuple(draft.unrouted),
    )


def with_given_exits(network: Network, exits: Exits, notices: list[str]) -> Network:
    if exits is None:
        return network
    if isinstance(exits, str) and exits not in network.names:
        exits = () if exits.lower() == "none" else [name.strip() for name in exits.split(",")]
    names = Names(network.names)
    try:
        given = network.with_exits(
            network.names[names[name]] for name in ([exits] if isinstance(exits, str) else exits)
        )
    except BadInput as error:
        raise BadInput(f"--exits: {error}") from None
    notices += names.notices
    if network.exits and network.exits != given.exits:
        notices.append(f"--exits replaced the file's own: {some(network.names[router] for router in network.exits)}")
    return given


def _draft(spec: Any, units: GivenUnits) -> tuple[Draft, str]:
    if graphs.is_graph(spec):
        return graphs.draft_of(spec), "NetworkX graph"
    if mininet_topo.is_topo(spec):
        return mininet_topo.draft_of(spec), "Mininet Topo"
    if not isinstance(spec, str | PathLike):
        raise BadInput(f"a network is a name, a file, a NetworkX graph or a Topo object, not {spec!r:.80}")
    spec = spec if isinstance(spec, str) else Path(spec)
    if python := split_spec(str(spec)):
        return mininet_topo.read_file(*python), "Mininet Topo"
    path = Path(spec)
    is_file = exists(spec) and not path.is_dir()
    if isinstance(spec, str) and not is_file:
        # A folder named like a network is more likely to hold its results, or its data, than to be it.
        if spec.lower() in catalog.bundled():
            return catalog.read_bundled(spec.lower()), "bundled"
        if catalog.is_topohub_name(spec):
            return catalog.read_topohub(spec, units), "topohub"
    if not exists(spec):
        raise BadInput(f"no file or network named {str(spec)!r}{_hint(str(spec))}")
    return _read_file(read_text(spec if is_file else _file_in(path), units))


def _read_file(file: TextFile) -> tuple[Draft, str]:
    found = recognize(file) or _likeliest(file)
    with file.at(None):
        draft = found.read_network and found.read_network(file)
    if draft is None:
        advice = f"name the network first, then --traffic {file.name}"
        advice += ". If it does list links, head the rates `capacity`" if found is CSV else ""
        raise file.error(None, f"this is traffic ({found.name}), not a network; {advice}")
    draft.notices[:0] = file.notices
    return draft, found.name


def _likeliest(file: TextFile) -> Format:
    """The reader whose complaint will say most."""
    number, line = next(file.lines())
    if re.match(r"---|%YAML|- |[\w\"']+:(\s|$)", line):
        return YAML
    if re.search("[,;\t]", line):
        return CSV
    raise file.error(number, f"not a network in any known format: it begins with {quoted(line)}")


def _file_in(folder: Path) -> Path:
    if path := rocketfuel.map_in(folder):
        return path
    names = some(quoted(path.name) for path in files_in(folder))
    raise BadInput(
        f"{folder}: this folder is not a Rocketfuel map; " + (f"name one of {names}" if names else "it is empty")
    )


def _hint(spec: str) -> str:
    for name in catalog.topohub():
        if name.partition(":")[2].casefold() == spec.casefold():
            return f"; did you mean {name!r}?"
    return (
        nearest_file(Path(spec))
        or suggestion(spec[:200], [*catalog.bundled(), *catalog.topohub()])
        or f"; give a file, a bundled name ({some(catalog.bundled())}) or a topohub name such as zoo:Geant2012"
    )


def _own_demands(draft: Draft, network: Network) -> Traffic | None:
    if not draft.demands:
        return None
    series = Series(network)
    matrix = series.start()
    for demand in draft.demands:
        with draft.file.at(demand.line):
            is_to_exit = demand.target == EXIT and EXIT not in draft.ids
            target = series.target(EXIT) if is_to_exit else draft.router_id(demand.line, demand.target)
        series.add(matrix, draft.router_id(demand.line, demand.source), target, demand.mbps)
    traffic = series.finish()
    draft.notices += series.notices
    return traffic if traffic.totals.any() else None
