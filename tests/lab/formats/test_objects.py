"""Networks that are Python objects: Mininet's topologies and NetworkX's graphs."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from mininet.topo import LinearTopo, Topo

from lab import BadInput
from lab.formats import read_network
from lab.formats.networks.graphs import graph_of
from lab.model.network import Link

TOPO_FILE = """\
from mininet.topo import LinearTopo, Topo

class Ring(Topo):
    def build(self, size=3, bw=100):
        switches = [self.addSwitch(f"s{number + 1}") for number in range(size)]
        for number, switch in enumerate(switches):
            self.addLink(switch, switches[number - 1], bw=bw)

topos = {"pair": lambda: LinearTopo(2)}

if __name__ == "__main__":
    raise SystemExit("this part is for Mininet")
"""


class LinuxRouter:
    pass


def test_switches_become_routers_and_bw_and_delay_carry_over():
    topo = Topo(lopts={"bw": 10, "delay": "5ms"})
    for name in ("s10", "s2", "s1"):
        topo.addSwitch(name)
    topo.addLink("s1", "s2")
    topo.addLink("s1", "s2", bw=2.5, delay=300, loss=1, groups=["duct"])
    topo.addLink("s2", "s10", params1={"bw": 1000}, delay="0.1s", weight=7)
    topo.addLink(topo.addHost("h1"), "s2")
    source = read_network(topo)
    assert source.network.names == ("s1", "s2", "s10")
    assert source.network.links == (
        Link((0, 1), 10, (10_000, 10_000), 0.005),
        Link((0, 1), 2.5, (40_000, 40_000), 0.0003, groups=("duct",)),
        Link((1, 2), 1000, (7, 7), 0.1),
    )
    assert source.notices[0].startswith("left out the Topo's 1 host: h1 (at s2). Each switch became a router")
    assert source.notices[1].startswith("ignored the links' loss")


def test_nodes_that_route_and_hosts_with_no_switch_become_routers():
    routed, bare = Topo(), Topo()
    routed.addLink(routed.addNode("r0", cls=LinuxRouter), routed.addSwitch("s1"))
    routed.addLink(routed.addHost("h1"), "s1")
    bare.addLink(bare.addHost("h1"), bare.addHost("h2"))
    assert [read_network(topo).network.names for topo in (routed, bare)] == [("r0", "s1"), ("h1", "h2")]


@pytest.mark.parametrize(
    ("choice", "routers", "capacity"),
    [("", 3, 100), (":Ring", 3, 100), (":Ring,5,bw=2.5", 5, 2.5), (":pair", 2, 10_000), (":LinearTopo,4", 4, 10_000)],
)
def test_a_file_is_named_as_for_mininets_own_command(tmp_path, choice, routers, capacity):
    (tmp_path / "topo.py").write_text(TOPO_FILE)
    network = read_network(f"{tmp_path}/topo.py{choice}").network
    assert (len(network.routers), network.links[0].capacity) == (routers, capacity)


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        (":Ring,many", r"topo.py:5: TypeError"),
        (":Ring,bw=fast", r"topo.py: the link s1–s3: bw 'fast' is not a number"),
        (":Rung", "it has no 'Rung'; it defines Ring"),
        (":topos", "topos is not a mininet.topo.Topo"),
    ],
)
def test_mistakes_in_a_file(tmp_path, choice, cause):
    (tmp_path / "topo.py").write_text(TOPO_FILE)
    with pytest.raises(BadInput, match=cause):
        read_network(f"{tmp_path}/topo.py{choice}")


@pytest.mark.parametrize("wrong", [LinearTopo, None, {"a": "b"}])
def test_anything_else_is_refused_by_name(wrong):
    with pytest.raises(BadInput, match="a NetworkX graph or a Topo object, not"):
        read_network(wrong)


@pytest.mark.parametrize(
    "graph",
    [
        nx.petersen_graph(),
        nx.grid_2d_graph(2, 3),
        nx.random_geometric_graph(12, 0.6, seed=1),
        nx.karate_club_graph(),
        nx.hexagonal_lattice_graph(1, 2),
        nx.stochastic_block_model([3, 3], [[1, 0.5], [0.5, 1]], seed=1),
        nx.MultiGraph([(1, 2), (2, 1)]),
    ],
)
def test_a_generated_graph_keeps_its_shape(graph):
    network = read_network(graph).network
    assert network.names == tuple(map(str, graph))
    assert sorted(sorted(network.names[end] for end in link.ends) for link in network.links) == sorted(
        sorted(map(str, ends)) for ends in graph.edges()
    )


def test_attributes_are_those_of_node_link_json_and_two_arcs_are_one_link():
    graph = nx.DiGraph(name="pair", demands={0: {1: np.float32(40)}})
    graph.add_node(0, label="Oslo", pos=np.array([10.7, 59.9]))
    graph.add_edge(0, 1, capacity="2.5G", weight=np.int64(3), delay=4, groups={"duct"})
    graph.add_edge(1, 0, capacity=2500, weight=9, delay=4.0)
    source = read_network(graph)
    assert (source.network.name, source.network.names, source.network.routers[0].lat) == ("pair", ("Oslo", "1"), 59.9)
    assert source.network.links == (Link((0, 1), 2500, (3, 9), 0.004, groups=("duct",)),)
    assert source.demands.matrices[0, 0, 1] == 40


def test_a_network_comes_back_from_its_graph():
    def facts(network):
        return network.routers, sorted(
            (sorted(zip(link.ends, link.weight, strict=True)), link.capacity, round(link.delay, 9), link.groups)
            for link in network.links
        )

    network = read_network("abilene").network
    network = replace(network, links=(*network.links, Link((5, 1), 100, (1, 2), 0.0, groups=("duct",))))
    assert facts(read_network(graph_of(network)).network) == facts(network)
