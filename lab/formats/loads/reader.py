"""Link loads as CSV: a row for each direction or each interface, or a column for each direction."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lab.formats.loads.arcs import Arcs
from lab.formats.loads.assembly import Assembly
from lab.formats.loads.columns import columns_of
from lab.formats.loads.plausible import check_loads
from lab.formats.loads.rows import Rows
from lab.formats.network_source import NetworkSource
from lab.formats.tables.table import find_table
from lab.formats.text.source import read_text, some
from lab.model.loads import Loads
from lab.model.network import Network
from lab.text import count
from routerd.model.config import default_weight

_LAYOUTS = (
    "time,source,target,mbps; or source, target, in and out; or router, interface, ifHCInOctets and ifHCOutOctets"
)


@dataclass(frozen=True)
class LoadsSource:
    loads: Loads
    network: Network
    """With any capacities that the loads give and its own file does not."""
    notices: tuple[str, ...]


def read_loads(
    path: str | Path, source: NetworkSource, on_progress: Callable[[float], None] = lambda _: None
) -> LoadsSource:
    """`on_progress` is told the share of the file that has been read."""
    file, arcs = read_text(path, source.units), Arcs(source)
    with file.at(None):
        table = find_table(file, lambda cells: columns_of(cells, arcs.names) is not None)
        if table is None:
            raise file.error(1, f"no header says that these are link loads; the columns may be {_LAYOUTS}")
        columns = columns_of(table.header, arcs.names)
        assert columns
        rows = Rows(table, columns, arcs)
        rows.read(on_progress)
        network = _with_capacities(source, arcs.network, rows.capacities, table.notices)
        loads = Assembly(rows, network, table.notices).loads()
        guessed = {index for index, edge in enumerate(source.edges) if not edge.capacity} - rows.capacities.keys()
        table.notices += check_loads(network, loads, guessed, rows.is_unit_assumed)
    if source.whole:
        routers = set(network.parts[0])
        kept = [index for index, link in enumerate(network.links) if link.ends[0] in routers]
        unmeasured = frozenset(place for place, link in enumerate(kept) if link in loads.unmeasured)
        rates = loads.rates.reshape(len(loads), -1, 2)[:, kept].reshape(len(loads), -1)
        loads = replace(loads, rates=rates, unmeasured=unmeasured)
        network = network.only(network.parts[0])
    return LoadsSource(loads, network, tuple(dict.fromkeys([*file.notices, *table.notices, *arcs.names.notices])))


def _with_capacities(source: NetworkSource, network: Network, given: dict[int, float], notices: list[str]) -> Network:
    links, taken, differing = list(network.links), 0, []
    for index, capacity in given.items():
        if source.edges and not (edge := source.edges[index]).capacity:
            weight = links[index].weight if edge.weight else (default_weight(capacity),) * 2
            links[index], taken = replace(links[index], capacity=capacity, weight=weight), taken + 1
        elif not np.isclose(capacity, links[index].capacity, rtol=0.01):
            differing.append(network.link_name(index))
    if taken:
        notices.append(f"took the capacities of {count(taken, 'link')} from the loads, in place of the default")
    if differing:
        notices.append(f"the loads give another capacity for {some(differing)}; kept the network's")
    return replace(network, links=tuple(links))
