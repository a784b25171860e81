"""Hypnos's rule, step by step on NetworkX, to check the scheme against. It takes a bundle's members to be alike."""

import math
from itertools import groupby

import networkx as nx

from lab.model.network import Network
from routerd.routing.topology import Floats


def links_to_sleep(
    network: Network, load: Floats, margin: float = 0.2, budget_scale: float = 1, two_connected: bool = False
) -> list[int]:
    """`load` is Mbit/s by [link, direction], with every link awake."""
    links = network.links

    def weighted_ends(index: int) -> list[tuple[int, float]]:
        return sorted(zip(links[index].ends, links[index].weight, strict=True))

    sent: dict[tuple[int, ...], dict[int, float]] = {}
    spare: dict[tuple[int, ...], list[int]] = {}
    room: dict[int, float] = {}
    for _, group in groupby(sorted(range(len(links)), key=weighted_ends), weighted_ends):
        rest, removed = list(group), []
        rates = {end: sum(load[link, links[link].ends.index(end)] for link in rest) for end in links[rest[0]].ends}
        usable = (1 - margin) * links[rest[0]].capacity
        while max(rates.values()) < usable * (len(rest) - 1):
            removed.append(rest.pop(0))
        sent[tuple(rest)], spare[tuple(rest)] = rates, removed
        for router, rate in rates.items():
            room[router] = min(room.get(router, math.inf), usable * len(rest) - rate)

    capacity = sum(link.capacity for link in links)
    budget = budget_scale * (capacity / 250) * 0.0001 / (load.sum() / (2 * capacity)) ** 2
    lightest_first = sorted(sent, key=lambda rest: round(sum(sent[rest].values()), 6))
    asleep = [link for rest in lightest_first for link in spare[rest]]
    for members in lightest_first:
        if any(rate >= room[router] for router, rate in sent[members].items()):
            continue
        if (moved := sum(sent[members].values())) > budget:
            break
        if nx.is_connected(_graph(network, [*asleep, *members])):
            asleep += members
            budget -= moved
    if not two_connected:
        return asleep
    kept, old_bridges = list[int](), set(nx.bridges(_graph(network, [])))
    for link in asleep:
        if set(nx.bridges(_graph(network, [*kept, link]))) <= old_bridges:
            kept.append(link)
    return kept


def _graph(network: Network, without: list[int]) -> "nx.MultiGraph[int]":
    graph: nx.MultiGraph[int] = nx.MultiGraph()
    graph.add_nodes_from(range(len(network.routers)))
    graph.add_edges_from(link.ends for index, link in enumerate(network.links) if index not in without)
    return graph
