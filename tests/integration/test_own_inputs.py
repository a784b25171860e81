"""A Mininet topology, a NetworkX graph and a scheme from a file, on both back ends."""

import shutil
from pathlib import Path

import networkx as nx
import pytest
from mininet.topo import LinearTopo

BACKBONE = Path(__file__).parents[2] / "examples/backbone/backbone.py"
BRISK = {"hello": 0.15, "dead": 0.9, "retransmit": 0.03, "hold": 0.5, "sample": 0.25}


async def test_one_of_mininets_own_topologies(routerlab, caplog):
    async with routerlab(LinearTopo(k=3, lopts={"bw": 100, "delay": "2ms"})) as lab:
        assert [path.routers for path in lab.paths("s1", "s3")] == [("s1", "s2", "s3")]
        await lab.offer({("s3", "s1"): 40})
        await lab.wait(1.5)
        link = lab.graph().edges["s1", "s2", 0]
        assert (link["capacity"], link["delay"], link["state"]) == (100, 2, "awake")
        assert link["load_from"] == {"s1": 0, "s2": pytest.approx(40, rel=0.2)}
        assert link["load"] == pytest.approx(100 * link["utilization"]) == link["load_from"]["s2"]
        assert await lab.drain() == 0
    assert "3 hosts: h1 (at s1), h2 (at s2), h3 (at s3)" in lab.notices[0]
    assert lab.notices[0] in caplog.text


async def test_a_generated_graph_under_a_scheme_from_a_file(routerlab, tmp_path, monkeypatch):
    def links(state):
        return [(first, second) for first, second, found in lab.graph().edges(data="state") if found == state]

    monkeypatch.chdir(tmp_path)
    shutil.copy(BACKBONE, "mine.py")
    async with routerlab(nx.wheel_graph(5), scheme="./mine.py", timers=BRISK) as lab:
        shutil.move("mine.py", "moved-meanwhile.py")
        await lab.offer({("1", "3"): 100})
        await lab.until(lambda: len(links("asleep")) == 4)
        assert nx.is_isomorphic(lab.graph(), nx.MultiGraph(nx.wheel_graph(5)))
        assert nx.is_tree(nx.Graph(links("awake")))
        assert await lab.drain() == 0
        await lab.power_off("4")
        assert (lab.graph().nodes["4"]["state"], len(links("failed"))) == ("off", 3)
        await lab.power_on("4")
        await lab.until(lambda: len(links("asleep")) == 4)
