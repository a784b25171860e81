import json
from ipaddress import IPv4Address
from pathlib import Path

from routerd.frr.answers import read_lsdb
from routerd.model.ospf import External, KernelRoutes, Lsdb, RouterLink, Segment
from routerd.ospf.graph import OspfGraph

SAMPLES = Path(__file__).parents[2] / "lab" / "formats" / "samples" / "frr"


def ip(text):
    return int(IPv4Address(text))


def test_frrs_own_answers_give_parallel_broadcast_and_unnumbered_links():
    routers, networks = (json.loads((SAMPLES / f"{kind}.json").read_text()) for kind in ("router", "network"))
    graph = OspfGraph(read_lsdb(routers, networks, {}), ip("10.255.0.1"))
    costs = [(link.first.cost, link.second.cost) for link in graph.links]
    assert sorted(costs) == [(3, 65), (5, 5), (7, 9), (10, 40), (40, 10), (70, 90)]
    assert graph.destinations(set()) == {}, "the links' own subnets are no destinations"


def on_one_segment(*externals):
    """Routers 1, 2 and 3, with costs of 10, 20 and 30."""
    links = {n: (RouterLink("transit", ip("10.0.0.1"), ip(f"10.0.0.{n}"), 10 * n),) for n in (1, 2, 3)}
    return OspfGraph(Lsdb(links, (Segment(ip("10.0.0.1"), 24, (1, 2, 3)),), externals), 1)


def test_a_shared_segment_joins_each_pair_of_its_routers():
    assert [link.segment for link in on_one_segment().links] == ["10.0.0.0/24"] * 3


def test_external_routes_are_preferred_as_ospf_has_it():
    graph = on_one_segment(
        External("0.0.0.0/0", 2, is_type_2=True, metric=5),
        External("0.0.0.0/0", 3, is_type_2=True, metric=6),
        External("198.51.100.0/24", 2, is_type_2=True, metric=1),
        External("198.51.100.0/24", 3, is_type_2=False, metric=900),
        External("203.0.113.0/24", 2, is_type_2=False, metric=1, forwarding_address=ip("10.0.0.77")),
        External("192.0.2.0/24", 9, is_type_2=True, metric=1),
    )
    assert graph.prefixes == {
        "0.0.0.0/0": ((2, 0),),
        "198.51.100.0/24": ((3, 900),),
        "203.0.113.0/24": ((1, 11), (2, 21), (3, 31)),
        "10.0.0.0/24": ((1, 10), (2, 20), (3, 30)),
    }


def test_a_route_by_another_interface_is_astray():
    graph = on_one_segment(External("0.0.0.0/0", 2, is_type_2=True, metric=5))
    assert graph.stray_route(KernelRoutes({"0.0.0.0/0": frozenset({7})}, {ip("10.0.0.1"): 7})) is None
    assert graph.stray_route(KernelRoutes({"0.0.0.0/0": frozenset({7, 8})}, {ip("10.0.0.1"): 7})) == "0.0.0.0/0"
