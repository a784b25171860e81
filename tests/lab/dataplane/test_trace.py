from itertools import pairwise

from lab.backend import Snapshot
from lab.dataplane.trace import trace_paths
from lab.dataplane.wiring import Wiring
from lab.model.deployment import label_prefix, site_prefix
from lab.model.network import Link, Network, Router
from routerd.model.actions import NextHop, Route
from routerd.model.events import PortStatus

# Each router's ports are in this order: a has b, c; b has a, d; c has a, d.
SQUARE = Network("square", tuple(map(Router, "abcd")), tuple(map(Link, [(0, 1), (0, 2), (1, 3), (2, 3)])))
D = site_prefix(3)
LABEL = label_prefix(3).partition("/")[0]


def via(port, backup=None):
    return Route((NextHop(port),), backup)


def traced(routes, ingress=None, dark=(), muted=(), network=SQUARE, **limit):
    size = len(network.routers)
    state = Snapshot(
        time=0,
        routes=[routes.get(router, {}) for router in range(size)],
        ingress=[ingress or {}] * size,
        ports=[[PortStatus.NO_CARRIER if link in dark else PortStatus.UP for link, _ in at] for at in network.ports],
        wires=["muted" if link in muted else "intact" for link in range(len(network.links))],
        running=[True] * size,
    )
    return trace_paths(Wiring(network), state, 0, size - 1, **limit)


def brief(trails):
    return [("".join(trail.routers), trail.share, trail.outcome) for trail in trails]


def test_branches_have_their_shares():
    split = {0: {D: Route((NextHop(0, 1), NextHop(1, 3)))}, 1: {D: via(1)}, 2: {D: via(1)}}
    assert brief(traced(split)) == [("acd", 0.75, "delivered"), ("abd", 0.25, "delivered")]


def test_the_backup_takes_over_without_carrier():
    [trail] = traced({0: {D: via(0, backup=1)}, 2: {D: via(1)}}, dark=[0])
    assert (trail.routers, [hop.backup for hop in trail.hops]) == (("a", "c", "d"), [True, False])


def test_each_way_of_failing_is_told_apart():
    assert brief(traced({0: {D: via(0)}})) == [("ab", 1, "no route")]
    assert brief(traced({0: {D: via(0)}, 1: {D: via(0)}})) == [("aba", 1, "loop")]
    assert brief(traced({0: {D: via(0)}, 1: {D: via(1)}}, muted=[2])) == [("abd", 1, "dead link")]


def test_an_explicit_path_follows_its_label_and_only_the_ingress_steers():
    routes = {0: {D: via(0), f"{LABEL}/32": via(1)}, 1: {D: via(1)}, 2: {D: via(0), f"{LABEL}/32": via(1)}}
    explicit, plain = traced(routes, ingress={D: Route((NextHop(1, 4, LABEL), NextHop(0, 1)))})
    assert brief([explicit, plain]) == [("acd", 0.8, "delivered"), ("abd", 0.2, "delivered")]
    assert [hop.label for hop in explicit.hops + plain.hops] == [LABEL, LABEL, None, None]


def test_of_a_vast_number_of_paths_a_few_are_listed_and_no_failure_is_missed():
    size = 41
    links = tuple(Link(ends) for ends in pairwise(range(size)) for _ in range(2))
    chain = Network("chain", tuple(Router(str(index)) for index in range(size)), links)
    onward = [Route((NextHop(port), NextHop(port + 1))) for port in [0] + [2] * (size - 2)]
    routes = {router: {site_prefix(size - 1): route} for router, route in enumerate(onward)}
    trails = traced(routes, muted=[1], network=chain, most=5)
    assert [trail.outcome for trail in trails] == ["dead link"] + ["delivered"] * 5
