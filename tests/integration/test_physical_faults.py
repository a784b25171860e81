"""Power loss, one-way and lossy links and shared ducts, on real kernels and in the simulator alike.

a ── b       The links a–b and c–d share a duct.
│  ╲ │
d ── c
"""

import json

import pytest

from lab import BadInput
from lab.cli.main import main
from lab.formats import network_yaml
from lab.model.network import Link, Network, Router
from routerd.protocol.neighbor import NO_ECHO

DUCT = ("duct 7",)
SQUARE = Network(
    "square",
    tuple(map(Router, "abcd")),
    (
        Link((0, 1), 1000, groups=DUCT),
        Link((1, 2), 1000),
        Link((2, 3), 1000, groups=DUCT),
        Link((3, 0), 1000),
        Link((0, 2), 1000, (50, 50)),
    ),
)
BRISK = {"hello": 0.15, "dead": 0.9, "retransmit": 0.03, "hold": 0.5, "sample": 0.25}


def among(routers):
    return {(source, target): 20 for source in routers for target in routers if source != target}


async def loss(lab, traffic, seconds=0.3):
    await lab.drain()
    await lab.offer(traffic)
    await lab.wait(seconds)
    return await lab.drain()


def ways(lab, source, target):
    return ["".join(path.routers) for path in lab.paths(source, target) if path.outcome == "delivered"]


async def ip(lab, router, *words):
    return (await lab.exec(router, "ip", *words)).stdout


async def test_a_router_loses_power_and_comes_back_empty_and_then_a_duct_is_cut(routerlab):
    async with routerlab(SQUARE, scheme="speed", timers=BRISK) as lab:
        await lab.offer(among("abcd"))
        await lab.until(lambda: ("a", "c") in lab.asleep)
        if real := lab.backend == "mininet":
            await ip(lab, "c", "route", "add", "blackhole", "192.0.2.0/24")
            assert "192.0.2.0" in await ip(lab, "c", "route")
        await lab.power_off("c")
        assert [path.outcome for path in lab.paths("c", "a")] == ["no route"]
        if real:
            assert await ip(lab, "c", "route", "show", "table", "all") == await ip(lab, "c", "-4", "address") == ""
            assert "NO-CARRIER" in await ip(lab, "b", "link", "show", "eth1")
        with pytest.raises(BadInput, match="c has no power"):
            await lab.start("c")
        await lab.until(lambda: lab.delivers)
        assert await loss(lab, among("abd")) == 0

        await lab.cut("b", "c")
        await lab.power_on("c")
        await lab.until(lambda: lab.delivers)
        assert await loss(lab, among("abcd")) == 0
        assert not lab.events("route.adopted")
        if real:
            assert "NO-CARRIER" in await ip(lab, "c", "link", "show", "eth0"), "power does not mend a cut"
        await lab.restore("b", "c")

        await lab.cut_group("duct 7")
        await lab.until(lambda: lab.delivers and ways(lab, "d", "b") == ["dacb"])
        assert await loss(lab, among("abcd")) == 0
        await lab.restore("c", "d")
        assert (await lab.measure(0.1)).failed == [0]
        await lab.restore_group("duct 7")
        await lab.until(lambda: ways(lab, "a", "b") == ["ab"])
    kinds = [(fault.kind, fault.links) for fault in lab.faults]
    assert {"power_off", "power_on", "restore_group"} < {kind for kind, _ in kinds}
    assert ("cut_group", [0, 2]) in kinds


async def test_a_link_loses_some_packets_and_then_all_of_one_direction(routerlab):
    async with routerlab(SQUARE, timers=BRISK) as lab:
        await lab.lossy("a", "b", 0.2)
        for direction in ("ab", "ba"):
            assert await loss(lab, {tuple(direction): 800}, 0.6) == pytest.approx(0.2, abs=0.08)
        await lab.restore("a", "b")

        await lab.until(lambda: ways(lab, "b", "a") == ["ba"])
        assert await loss(lab, among("ab")) == 0  # meanwhile the protocol sends again what it lost
        await lab.one_way("b", "a")
        await lab.until(lambda: lab.delivers and ways(lab, "b", "a") == ["bcda"] and ways(lab, "a", "b") == ["adcb"])
        assert await loss(lab, among("abcd")) == 0
        # Only a hears nothing. b still hears a, and learns from it that the adjacency has ended.
        assert lab.events("neighbor.down", "a")[-1]["reason"] == NO_ECHO
        assert lab.events("neighbor.down", "b")[-1]["reason"] == "it has started over"
        await lab.restore("a", "b")
        await lab.until(lambda: ways(lab, "b", "a") == ["ba"])
        assert await loss(lab, among("abcd")) == 0
    assert next(fault for fault in lab.faults if fault.kind == "one_way").outage > 0.03


def test_the_commands(runtime, tmp_path, capsys):
    def routerlab(*words, status=0):
        assert main(words) == status
        out, err = capsys.readouterr()
        return out or err

    def wires():
        return [(link["wire"], link["loss"]) for link in json.loads(routerlab("status", "square", "--json"))["links"]]

    (tmp_path / "square.yaml").write_text(network_yaml(SQUARE))
    routerlab("up", str(tmp_path / "square.yaml"), "--traffic", "none")
    assert routerlab("group", "square", "duct 7", "cut") == "a–b is cut\nc–d is cut\n"
    routerlab("link", "square", "c", "b", "one-way")
    routerlab("link", "square", "a", "c", "lossy", "5%")
    cut, intact = ("cut", [1, 1]), ("intact", [0, 0])
    assert wires() == [cut, ("one-way", [0, 1]), cut, intact, ("lossy", [0.05, 0.05])]
    table = routerlab("status", "square")
    assert "(lossy 5%)" in table and "(one-way, nothing from c)" in table
    assert "needs a share" in routerlab("link", "square", "a", "c", "lossy", status=2)
    assert "from 0 to 1" in routerlab("link", "square", "a", "c", "lossy", "5", status=2)
    assert "did you mean 'duct 7'" in routerlab("group", "square", "duct7", "cut", status=2)
    routerlab("group", "square", "duct 7", "restore")
    routerlab("link", "square", "b", "c", "restore")
    routerlab("link", "square", "a", "c", "restore")
    assert wires() == [intact] * 5

    routerlab("router", "square", "d", "power-off")
    status = json.loads(routerlab("status", "square", "--json"))
    assert [(router["powered"], router["pid"] is None) for router in status["routers"]][2:] == [(1, 0), (0, 1)]
    assert [link["state"] for link in status["links"]][2:4] == ["failed", "failed"]
    assert "d has no power" in routerlab("router", "square", "d", "start", status=2)
    assert "d has no power" in routerlab("link", "square", "d", "a", "up", status=2)
    assert routerlab("router", "square", "d", "power-on") == "d is powered on\n"
    assert "already powered on" in routerlab("router", "square", "d", "power-on")
    assert json.loads(routerlab("status", "square", "--json"))["routers"][3]["pid"]
