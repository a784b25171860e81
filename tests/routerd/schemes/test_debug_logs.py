"""A round of Gallager and one of EATe, worked out again from the debug log by the papers' equations."""

from collections import defaultdict

import pytest

from lab import Lab
from lab.model.network import Link, Network, Router

CAPACITY = 1000
SQUARE = Network(
    "square", tuple(map(Router, "abcd")), tuple(Link(ends, CAPACITY) for ends in ((0, 1), (0, 2), (1, 3), (2, 3)))
)
NEIGHBORS = {"a": "bc", "b": "ad", "c": "ad", "d": "bc"}


async def debug_log(scheme, demands, **parameters):
    async with Lab(SQUARE, scheme=scheme, parameters=parameters, sim=True, log_level="debug") as lab:
        await lab.offer(demands)
        await lab.wait(5)
        return lab.events()


def messages(log, event, router, kind):
    """By neighbor, in order."""
    found = defaultdict(list)
    for record in log:
        if (record["event"], record["router"], record.get("type")) == (event, router, kind):
            found[record["neighbor"]].append(record["message"])
    return found


def marginal_cost(load, weight=0.5):
    """The derivative of equation 4."""
    return weight * 2 * load / CAPACITY**2 + (1 - weight) * CAPACITY / (CAPACITY - load) ** 2


async def test_a_round_of_gallager():
    log = await debug_log("gallager", {("a", "d"): 300, ("b", "d"): 200})
    sent, heard = (
        {name: messages(log, event, name, "Report") for name in "abcd"} for event in ("scheme.sent", "scheme.received")
    )
    assert all(sent[near][far] == heard[far][near] for near in NEIGHBORS for far in NEIGHBORS[near])
    exchanges = sent["a"]["b"][0]["length"]
    rounds = len(sent["a"]["b"]) // exchanges
    assert rounds > 5

    def flows(router, exchange):
        return {far: sent[router][far][exchange]["flow"]["d"] for far in NEIGHBORS[router]}

    def through(router, exchange):
        """By neighbor: the link's marginal cost, and the marginal distance beyond it."""
        loads = flows(router, exchange + 1)
        return {
            far: marginal_cost(loads[far]) + heard[router][far][exchange]["marginal_distance"]["d"] for far in loads
        }

    first = next(
        index for index in range(rounds * exchanges) if all(sum(flows(name, index).values()) for name in "abc")
    )
    moves = 0
    for start in range(-(-first // exchanges) * exchanges, (rounds - 1) * exchanges, exchanges):
        for router in "abc":
            out = flows(router, start + 1)
            traffic, costs = sum(out.values()), through(router, start)
            distance = sum(out[far] / traffic * costs[far] for far in out)  # equation 6
            assert sent[router][NEIGHBORS[router][0]][start + 1]["marginal_distance"]["d"] == pytest.approx(
                distance, rel=1e-4
            )
        # Between rounds, a moves traffic toward the neighbor with the least marginal distance.
        before, after, costs = flows("a", start + exchanges - 1), flows("a", start + exchanges), through("a", start)
        if abs(after["b"] - before["b"]) > 1 and sum(after.values()) == pytest.approx(sum(before.values())):
            assert max(after, key=lambda far: after[far] - before[far]) == min(costs, key=costs.get)
            moves += 1
    assert moves
    for router, entering in (("a", 300), ("b", 200), ("c", 0)):  # equation 1
        handed_over = sum(heard[router][far][-2]["flow"]["d"] for far in NEIGHBORS[router])
        assert sum(flows(router, -1).values()) == pytest.approx(entering + handed_over, rel=1e-2)


async def test_a_round_of_eate():
    log = await debug_log("eate", {("a", "d"): 600}, rule="paper", max_utilization=0.5, drop_margin=0.0)
    announced = next(record for record in log if record.get("type") == "Announce")
    moved = next(record for record in log if record["event"] == "eate.moved")
    before, during = log[: log.index(announced)], log[log.index(announced) : log.index(moved)]
    collected, feedback = (
        messages(before, "scheme.received", "a", "Collected"),
        messages(during, "scheme.received", "a", "Feedback"),
    )
    assert set(collected) == set(feedback) == {"b", "c"}
    [summary] = [record["links"] for record in during if record["event"] == "eate.feedback"]
    granted = {(link["from"], link["to"]): link["allowed"] for link in summary}
    for neighbor, [answer] in feedback.items():
        [announcement] = messages(during, "scheme.sent", "a", "Announce")[neighbor]
        asks = announcement["asks"]
        assert answer["announce"]["asks"] == asks and announcement["ingress"] == "a"
        loads = [reading["onward"] for reading in reversed(collected[neighbor][-1]["readings"])]
        assert loads == pytest.approx([300, 300])  # plain IP's even split
        # Equation 6, with no queue and one ingress: α times the spare bandwidth, if that much was asked for.
        offers = [0.4 * (ask["ceiling"] * CAPACITY - load) for ask, load in zip(asks, loads, strict=True)]
        allowed = [min(offer, ask["rate"]) for offer, ask in zip(offers, asks, strict=True)]
        assert allowed == offers, "the feedback is to be what limits this round"
        assert answer["allowed"] == pytest.approx(allowed[1:])
        assert [granted["a", neighbor], granted[neighbor, "d"]] == pytest.approx(allowed)
    # Each path gains twice what it is allowed: half of what moves onto it was there already, as plain IP.
    assert moved["mbps"] == pytest.approx(2 * (granted["a", "b"] + granted["a", "c"]), rel=0.02)
