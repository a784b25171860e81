"""Which router an LSP means by a neighbor. FRR heads LSPs with host names, but lists neighbors by system id."""

from collections import Counter, defaultdict

from lab.errors import quoted
from lab.formats.databases.isis_dumps import SYSTEM_ID, Lsp, Neighbor
from lab.formats.networks.draft import Draft
from lab.formats.text.source import some

_ADVICE = "add the output of `show isis hostname` to the file"


def name_neighbors(draft: Draft, lsps: list[Lsp], hostnames: dict[str, str]) -> None:
    """In place. A neighbor without an LSP stays as it is."""
    by_shown: defaultdict[str, set[str]] = defaultdict(set)
    for lsp in lsps:
        by_shown[lsp.system.shown].add(lsp.system.name)
    names = {lsp.system.name for lsp in lsps}
    neighbors = [neighbor for lsp in lsps for neighbor in lsp.neighbors]
    for neighbor in neighbors:
        shown = hostnames.get(neighbor.system.lower(), neighbor.system)
        fitting = {shown} if shown in names else by_shown.get(shown) or by_shown.get(neighbor.system) or {shown}
        if len(fitting) > 1:
            cause = f"{quoted(shown)} is cut short, and may be {some(map(quoted, sorted(fitting)))}"
            raise draft.file.error(neighbor.line, f"{cause}; have the router show system ids or whole names")
        neighbor.system = next(iter(fitting))
    listed = {neighbor.system for neighbor in neighbors}
    ids = sorted(system for system in listed - names if SYSTEM_ID.fullmatch(system))
    unclaimed = {lsp.system.name for lsp in lsps if lsp.neighbors and not SYSTEM_ID.fullmatch(lsp.system.shown)}
    if ids and (unclaimed := unclaimed - listed):
        found = _by_subnets(lsps, ids, unclaimed)
        if len(found) < len(ids):
            unknown = some(system for system in ids if system not in found)
            cause = f"nothing tells which routers have the system ids {unknown}; {_ADVICE}. Or is the file cut off?"
            raise draft.file.error(None, cause)
        for neighbor in neighbors:
            neighbor.system = found.get(neighbor.system, neighbor.system)
        draft.notices.append(f"matched system ids to host names by the links' subnets; to be sure, {_ADVICE}")


def _by_subnets(lsps: list[Lsp], ids: list[str], unclaimed: set[str]) -> dict[str, str]:
    """An id is that of a router which has as many neighbors as list it, and shares a subnet with each of those."""
    import networkx as nx

    subnets = _Subnets(lsps)
    fitting = dict.fromkeys(ids, unclaimed)
    listed: Counter[str] = Counter()
    listing: Counter[str] = Counter()
    for lsp in lsps:
        for neighbor in lsp.neighbors:
            listing[lsp.system.name] += not lsp.pseudonode
            listed[neighbor.system] += not neighbor.pseudonode
            if neighbor.system in fitting:
                fitting[neighbor.system] = fitting[neighbor.system] & subnets.may_be(lsp, neighbor)
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(ids)
    for system, names in fitting.items():
        graph.add_edges_from((system, name) for name in sorted(names) if listing[name] == listed[system])
    matching = nx.bipartite.maximum_matching(graph, ids)
    return {system: matching[system] for system in ids if system in matching}


class _Subnets:
    def __init__(self, lsps: list[Lsp]) -> None:
        self._routers: defaultdict[str, set[str]] = defaultdict(set)
        self._prefixes: defaultdict[str, set[tuple[str, int]]] = defaultdict(set)
        self._designated: defaultdict[int, set[str]] = defaultdict(set)
        self._on_lan: defaultdict[int, set[str]] = defaultdict(set)
        for lsp in lsps:
            name = lsp.system.name
            self._designated[lsp.pseudonode].add(name)
            for neighbor in lsp.neighbors:
                self._on_lan[neighbor.pseudonode].add(name)
            for prefix, metric in lsp.prefixes.items():
                if not prefix.endswith("/0"):
                    self._routers[prefix].add(name)
                    self._prefixes[name].add((prefix, metric))

    def may_be(self, lsp: Lsp, neighbor: Neighbor) -> set[str]:
        """An interface gives its subnet the metric of its adjacency."""
        name = lsp.system.name
        prefixes = (prefix for prefix, metric in self._prefixes[name] if lsp.pseudonode or metric == neighbor.metric)
        sharing = {router for prefix in prefixes for router in self._routers[prefix]}
        if lsp.pseudonode:
            return sharing & self._on_lan[lsp.pseudonode]
        return sharing & self._designated[neighbor.pseudonode] if neighbor.pseudonode else sharing - {name}
