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
    graph.graph["exits"] = chance.sample(sorted(graph), chance.randint(0, 2))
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
        "members": chance.choice([1, 1, 1, 2, 3]),
        "groups": chance.choice([[], [], ["duct"]]),
    }


def _edited(graph, chance):
    graph = graph.copy()
    for _ in range(chance.randint(1, 3)):
        routers, links = sorted(graph), sorted(graph.edges)
        match chance.choice(["add router", "remove router", "add link", "remove link", "change link", "exits"]):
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
            case "exits":
                graph.graph["exits"] = chance.sample(routers, chance.randint(0, 2))
        if len(graph) < 3:
            break
    graph.graph["exits"] = [router for router in graph.graph["exits"] if router in graph]
    return graph


def _shuffled(graph, chance):
    shuffled = nx.MultiGraph(**graph.graph)
    shuffled.add_nodes_from(chance.sample(sorted(graph), len(graph)))
    shuffled.add_edges_from(chance.sample(list(graph.edges(data=True)), graph.number_of_edges()))
    return shuffled


async def offer_to_all(lab, rate=20.0):
    """Mbit/s between each pair of routers, and from each to the exits, if there are any."""
    targets = [*lab.routers, "@exit"] if lab.graph().graph.get("exits") else lab.routers
    await lab.offer({(source, target): rate for source in lab.routers for target in targets if source != target})


async def routes_of(lab):
    """Each router's next hops to each other and to the exits, by name."""
    return {
        (router, *sorted(row["destination"].split(", "))): sorted(hop["neighbor"] for hop in row["hops"])
        for router in lab.routers
        for row in (await lab.show(router, "routes"))["routes"]
        if row["destination"] and row["hops"]
    }
