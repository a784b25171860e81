"""Seeded edits of a network, as a user would make them in its file."""

import random
from itertools import count

import networkx as nx

SCHEMES = ["spf", "speed", "guarded", "resilient", "hypnos", "rod", "gallager", "eate", "greente"]
_NAMES = "abcdefghij"


def editions(seed, length):
    """Connected graphs, each a few edits from the last. Names come back, and the order of everything changes."""
    chance = random.Random(seed)
    graph = nx.MultiGraph(nx.relabel_nodes(nx.wheel_graph(5), dict(enumerate(_NAMES))))
    for *_, link in graph.edges(data=True):
        link.update(_attributes(chance))
    for _ in range(length + 1):
        yield _shuffled(graph, chance)
        graph = next(edited for _ in count() if _is_sound(edited := _edited(graph, chance)))


def _is_sound(graph):
    return len(graph) > 2 and nx.is_connected(graph)


def _attributes(chance):
    return {
        "weight": chance.randint(1, 9),
        "capacity": chance.choice([10_000, 40_000]),
        "delay": chance.choice([0, 0, 2, 5]),
        "groups": chance.choice([[], [], ["duct"]]),
    }


def _edited(graph, chance):
    graph = graph.copy()
    for _ in range(chance.randint(1, 3)):
        routers, links = sorted(graph), sorted(graph.edges)
        match chance.choice(["add router", "remove router", "add link", "remove link", "change link"]):
            case "add router" if unused := sorted(set(_NAMES) - set(routers)):
                for neighbor in chance.sample(routers, chance.randint(1, 2)):
                    graph.add_edge(unused[0], neighbor, **_attributes(chance))
            case "remove router":
                graph.remove_node(chance.choice(routers))
            case "add link":
                graph.add_edge(*chance.sample(routers, 2), **_attributes(chance))
            case "remove link" if links:
                graph.remove_edge(*chance.choice(links))
            case "change link" if links:
                graph.edges[chance.choice(links)].update(_attributes(chance))
        if len(graph) < 3:
            break
    return graph


def _shuffled(graph, chance):
    shuffled = nx.MultiGraph()
    shuffled.add_nodes_from(chance.sample(sorted(graph), len(graph)))
    shuffled.add_edges_from(chance.sample(list(graph.edges(data=True)), graph.number_of_edges()))
    return shuffled


async def routes_of(lab):
    """Each router's next hops to each other, by name."""
    return {
        (router, row["destination"]): sorted(hop["neighbor"] for hop in row["hops"])
        for router in lab.routers
        for row in (await lab.show(router, "routes"))["routes"]
        if row["destination"] and row["hops"]
    }
