"""Which routers to treat as exits, when the user has named none.

Traffic that leaves at the nearest exit moves to another when a link sleeps or fails, and loads do not tell it from any
other. But an exit seldom balances: it takes in far more from the network than it sends, or far less.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from lab.model.loads import Loads
from lab.model.network import Network
from lab.model.traffic import Traffic

_CANDIDATES = 3
_LEAST_IMBALANCE = 0.01
"""Of the greatest."""
_LOCAL = (
    "No link shows what an exit's own customers send out there. Assumed that it is at most all that the busiest router "
    "sends and receives."
)
_HOW = "Name them with --exits A,B, or say --exits none."


def likely_exits(network: Network, loads: Loads) -> list[list[int]]:
    """The routers that on balance take in most, and those that send most. A list of one is left out."""
    tail = np.array([link.ends for link in network.links]).ravel()
    head = tail.reshape(-1, 2)[:, ::-1].ravel()
    mean, size = loads.rates.mean(axis=0), len(network.routers)
    taken_in = np.bincount(head, mean, size) - np.bincount(tail, mean, size)
    least = _LEAST_IMBALANCE * max(abs(taken_in).max(), _LEAST_IMBALANCE * mean.max())
    lists = (
        [router for router in np.argsort(-balance, kind="stable")[:_CANDIDATES].tolist() if balance[router] > least]
        for balance in (taken_in, -taken_in)
    )
    return [routers for routers in lists if len(routers) > 1]


def exit_sets(likely: list[list[int]]) -> Iterator[tuple[int, ...]]:
    for routers in likely:
        for size in range(2, len(routers) + 1):
            yield from combinations(routers, size)


def about_exits(network: Network, given: Traffic | Loads, likely: list[list[int]], says_none: bool) -> str:
    def names(routers: list[int] | tuple[int, ...]) -> str:
        return ", ".join(network.names[router] for router in routers)

    if network.exits and isinstance(given, Traffic) and given.to_exit is None:
        return (
            f"{names(network.exits)}. The traffic names no @exit, so what each router sends to the nearest of them was "
            "judged both as bound for that router and as free to leave by another."
        )
    if network.exits:
        moves = f"{names(network.exits)}. Traffic leaves by the nearest, and moves when that changes."
        return f"{moves} {_LOCAL}" if isinstance(given, Loads) and len(network.exits) > 1 else moves
    if says_none:
        return "None, as you said: all traffic keeps its destination router."
    if likely:
        among = " or among ".join(map(names, likely))
        return (
            f"None was named. Assumed that any exits are among {among}, whose traffic is least balanced, and that "
            f"none stops being one. Otherwise this advice can overload a link. {_HOW}"
        )
    return (
        "None was named. Assumed that there are none, so that all traffic keeps its destination router. "
        f"If some leaves by the nearest of several exits, this advice can overload a link. {_HOW}"
    )
