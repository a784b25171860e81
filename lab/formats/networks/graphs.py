"""NetworkX graphs, in and out. Their attributes are those of node-link JSON."""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from lab.formats.networks import nodelink
from lab.formats.networks.draft import Draft
from lab.formats.text.source import TextFile
from lab.model.network import Network

if TYPE_CHECKING:
    import networkx as nx


def is_graph(value: object) -> bool:
    """Whoever has one has imported NetworkX, which is slow to import."""
    return "networkx" in sys.modules and isinstance(value, sys.modules["networkx"].Graph)


def draft_of(graph: "nx.Graph[Any]") -> Draft:
    """A node's name is its `label` or `name`, or else the node as text."""
    data = {
        "directed": graph.is_directed(),
        "multigraph": graph.is_multigraph(),
        "graph": _plain(graph.graph),
        "nodes": [_plain(given) | {"id": str(node)} for node, given in graph.nodes(data=True)],
        "edges": [_plain(given) | {"source": str(a), "target": str(b)} for a, b, given in graph.edges(data=True)],
    }
    return nodelink.draft_of(TextFile("graph", ""), data)


def _plain(value: Any) -> Any:
    """As it would be after a trip through JSON."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    if isinstance(value, np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if value is None else str(value)


def graph_of(network: Network) -> "nx.MultiGraph[str]":
    """An edge's key is its link's number. Its `weight` is from the earlier node, as `graph.edges` lists it."""
    import networkx as nx

    graph: nx.MultiGraph[str] = nx.MultiGraph(name=network.name)
    if network.exits:
        graph.graph["exits"] = [network.names[router] for router in network.exits]
    for router in network.routers:
        graph.add_node(router.name, **{} if router.lat is None else {"pos": (router.lon, router.lat)})
    for index, link in enumerate(network.links):
        (first, forth), (second, back) = sorted(zip(link.ends, link.weight, strict=True))
        attributes = {
            "capacity": link.capacity,
            "weight": forth,
            "delay": round(link.delay * 1000, 9),
            "groups": list(link.groups),
        }
        if back != forth:
            attributes["weight_back"] = back
        if link.members > 1:
            attributes["members"] = link.members
        if link.module_watts is not None:
            attributes["module_watts"] = link.module_watts
        if any(link.interfaces):
            named = zip(link.ends, link.interfaces, strict=True)
            attributes["interfaces"] = {network.names[end]: name for end, name in named if name}
        graph.add_edge(network.names[first], network.names[second], index, **attributes)
    return graph
