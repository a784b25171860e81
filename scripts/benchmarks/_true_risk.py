"""What following advice would do to the true traffic, by brute force: every printed state after every failure.

It shares no code with the model that the advice comes from. Distances are by Floyd and Warshall, and loads by solving
each destination's balance of traffic.
"""

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog

from lab.model.network import Link, Network, Router
from lab.model.traffic import Traffic
from routerd.model.config import Card


class Risk(NamedTuple):
    states: int
    splits: int
    """States and failures that part routers which the failure would not part with every link awake."""
    utilization: float
    """The highest, with no failure or after any that overloads nothing with every link awake."""
    cause: str


class State(NamedTuple):
    cost: np.ndarray
    """By [link, end]; infinite for a link that is shut."""
    members: np.ndarray


class Fault(NamedTuple):
    name: str
    links: Sequence[int] = ()
    member_of: int | None = None
    exit: int | None = None


def today(network: Network) -> State:
    return State(np.array([link.weight for link in network.links], float), np.array([x.members for x in network.links]))


def faults(network: Network) -> Iterator[Fault]:
    yield Fault("nothing")
    for number, link in enumerate(network.links):
        yield Fault(f"link {number}", [number])
        if link.members > 1:
            yield Fault(f"a member of link {number}", member_of=number)
    for group in {group for link in network.links for group in link.groups}:
        yield Fault(f"group {group}", [number for number, link in enumerate(network.links) if group in link.groups])
    for index, router in enumerate(network.routers):
        cards = {n: link.cards[link.ends.index(index)] for n, link in enumerate(network.links) if index in link.ends}
        yield Fault(f"router {router.name}", list(cards))
        for card in router.cards:
            yield Fault(f"card {card} of {router.name}", [number for number in cards if cards[number] == card])
    for index in network.exits:
        yield Fault(f"exit {network.routers[index].name}", exit=index)


def loads(network: Network, traffic: Traffic, state: State, fault: Fault) -> tuple[np.ndarray, int]:
    """Mbit/s by [period, link, end], and how many pairs of routers have no path."""
    size, cost = len(network.routers), state.cost.copy()
    cost[list(fault.links)] = np.inf
    if fault.member_of is not None and state.members[fault.member_of] == 1:
        cost[fault.member_of] = np.inf
    ends = np.array([link.ends for link in network.links])
    near, far, cost = ends.ravel(), ends[:, ::-1].ravel(), cost.ravel()
    distance = np.where(np.eye(size), 0, np.inf)
    np.minimum.at(distance, (near, far), cost)
    for middle in range(size):
        distance = np.minimum(distance, distance[:, [middle]] + distance[[middle]])
    apart = int(np.isinf(distance).sum())
    demand = traffic.matrices
    if traffic.to_exit is not None:
        exits = [index for index in network.exits if index != fault.exit]
        distance = np.column_stack([distance, distance[:, exits].min(axis=1, initial=np.inf)])
        demand = np.dstack([demand, traffic.to_exit])
    is_next_hop = np.isfinite(distance[near]) & np.isclose(distance[near], cost[:, None] + distance[far], rtol=1e-12)
    leaves, enters = np.eye(size)[near], np.eye(size)[far]
    split = is_next_hop / np.maximum(leaves.T @ is_next_hop, 1)[near]
    onward = np.einsum("av,at,au->tvu", enters, split, leaves)
    passing = np.linalg.solve(np.eye(size) - onward, demand.transpose(2, 1, 0))
    return np.einsum("tap,at->pa", passing[:, near], split).reshape(len(demand), -1, 2), apart


def utilization(network: Network, traffic: Traffic, state: State, fault: Fault) -> tuple[np.ndarray, int]:
    """By period."""
    load, apart = loads(network, traffic, state, fault)
    return (load / capacities(network, state, fault)[:, None]).max(axis=(1, 2)), apart


def capacities(network: Network, state: State, fault: Fault) -> np.ndarray:
    members = state.members - (np.arange(len(network.links)) == fault.member_of)
    return np.array([link.capacity / link.members for link in network.links]) * np.maximum(members, 1)


def along(state: State, steps: Sequence[Mapping[str, Any]]) -> Iterator[State]:
    """After each step, and with a new cost at either end alone."""
    for step in steps:
        link = step["link"]
        if step["action"] == "members":
            state = State(state.cost, state.members.copy())
            state.members[link] = step["awake"]
            yield state
            continue
        before, after = state, step.get("cost", (np.inf, np.inf))
        for ends in ([0], [1], [0, 1]) if step["action"] == "cost" else ([0, 1],):
            state = State(before.cost.copy(), before.members)
            state.cost[link, ends] = np.take(after, ends)
            yield state


def printed_states(network: Network, advice: Mapping[str, Any]) -> Iterator[tuple[State, np.ndarray]]:
    """Each with the periods in which it may occur."""
    plans = np.array([period["plan"] for period in advice["periods"]])
    fixed = [today(network), *along(today(network), advice["steps"])]
    yield from ((state, np.ones(len(plans), dtype=bool)) for state in fixed[1:])
    last = {"fixed": fixed[-1]}
    for plan in advice["timed_plans"]:
        for state in along(fixed[-1], plan["steps"]):
            last[plan["name"]] = state
            yield state, plans == plan["name"]
    for period in advice["periods"]:
        assert period["asleep"] == np.flatnonzero(np.isinf(last[period["plan"]].cost[:, 0])).tolist()
    assert advice["fixed_plan"] == advice["always_asleep"] == np.flatnonzero(np.isinf(fixed[-1].cost[:, 0])).tolist()


def true_risk(network: Network, traffic: Traffic, states: Sequence[tuple[State, np.ndarray]]) -> Risk:
    splits, worst, cause = 0, 0.0, ""
    for fault in faults(network):
        all_awake, parted = utilization(network, traffic, today(network), fault)
        for number, (state, periods) in enumerate(states):
            peaks, apart = utilization(network, traffic, state, fault)
            splits += apart > parted
            if (peak := peaks[periods & (all_awake <= 1)].max(initial=0)) > worst:
                worst, cause = float(peak), f"state {number} after the loss of {fault.name}"
    return Risk(len(states), splits, worst, cause)


def seeded_case(seed: int, routers: int, peak: float, periods: int = 4) -> tuple[Network, Traffic]:
    """A ring with chords, of mixed speeds and uneven costs, with exits, cards and bundles, and a day of its traffic."""
    chance, rates = random.Random(seed), np.random.default_rng(seed)
    pairs = [(index, (index + 1) % routers) for index in range(routers)]
    pairs += [tuple(chance.sample(range(routers), 2)) for _ in range(routers + 1)]
    cards = {name: Card(name, 200, 10) for name in ("s0", "s1", "s2")}
    carded = set(chance.sample(range(routers), routers // 2))
    links = []
    for ends in pairs:
        cost, members = chance.randint(5, 25), chance.choice([1, 1, 1, 2, 4])
        slots = tuple(chance.choice(list(cards)) if end in carded else None for end in ends)
        costs = cost, cost if chance.random() < 0.8 else chance.randint(5, 25)
        links.append(Link(ends, chance.choice([1e5, 4e5]), costs, cards=slots, members=members))
    nodes = tuple(Router(f"r{index}", cards=cards if index in carded else {}) for index in range(routers))
    exits = tuple(sorted(chance.sample(range(routers), chance.choice([2, 2, 3]))))
    network = Network(f"seed {seed}", nodes, tuple(links), exits=exits)

    hours = np.arange(periods) * 24 // periods
    daylight = 0.6 - 0.4 * np.cos(2 * np.pi * (hours - 3) / 24)
    inner = rates.lognormal(0, 1.2, (routers, routers)) * (1 - np.eye(routers))
    outward = rates.lognormal(0, 1, routers) * routers * chance.choice([0.5, 2, 8])
    traffic = Traffic(
        inner * daylight[:, None, None] * rates.uniform(0.7, 1.3, (periods, routers, routers)),
        tuple(f"{hour:02}:00" for hour in hours),
        outward * daylight[:, None] * rates.uniform(0.7, 1.3, (periods, routers)),
    )
    highest = utilization(network, traffic, today(network), Fault("nothing"))[0].max()
    return network, replace(traffic.scaled(peak / highest), stamps="start")


def worst_with_same_loads(network: Network, measured: np.ndarray, state: State, fault: Fault) -> float:
    """The highest utilization under any traffic within the loads, by [link, end], that every link awake would bear."""
    size = len(network.routers)
    units = np.eye(size * (size + 1)).reshape(-1, size, size + 1)
    each_flow = Traffic(units[:, :, :size], to_exit=units[:, :, size])
    now, all_awake, planned = (
        loads(network, each_flow, *case)[0].reshape(len(units), -1).T
        for case in ((today(network), Fault("nothing")), (today(network), fault), (state, fault))
    )
    meters = np.vstack([now, all_awake])
    readings = np.concatenate([measured.ravel(), capacities(network, today(network), fault).repeat(2)])
    most = np.array([-linprog(-shares, meters, readings).fun for shares in planned])
    return float((most / capacities(network, state, fault).repeat(2)).max())
