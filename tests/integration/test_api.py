"""The same steps give the same answers on both back ends."""

import json
import subprocess
import sys

import pytest


async def test_a_lab_step_by_step(routerlab, tmp_path):
    square = tmp_path / "square.yaml"
    square.write_text("links: [{ends: [a, b]}, {ends: [a, c]}, {ends: [b, d]}, {ends: [c, d]}]")
    async with routerlab(square, timers={"hello": 0.25, "dead": 1, "retransmit": 0.05}) as lab:
        assert {path.routers: path.share for path in lab.paths("a", "d")} == {tuple("abd"): 0.5, tuple("acd"): 0.5}
        await lab.offer({("a", "b"): 1000})
        measured = await lab.measure(1)
        assert measured.load[0] == (pytest.approx(1000, rel=0.1), 0)
        assert measured.watts == 8 * 174
        assert await lab.drain() == 0

        await lab.cut("a", "b")
        await lab.until(lambda: lab.delivers and lab.events("link.failed", router="a"))
        assert [path.routers for path in lab.paths("a", "b")] == [tuple("acdb")]

        async def has_left_its_bypass():
            return "dev eth1" in (await lab.exec("a", "ip", "route", "get", lab.address("b"))).stdout

        if lab.backend == "mininet":
            await lab.until(has_left_its_bypass)
    assert [fault.description for fault in lab.faults] == ["cut a–b"]


@pytest.mark.lab_backend("mininet")
async def test_watch_prices_any_lab_by_its_own_power_model(routerlab, tmp_path):
    (tmp_path / "pair.yaml").write_text("links: [{ends: [a, b]}]")
    (tmp_path / "power.yaml").write_text("port_watts: 7")
    async with routerlab(tmp_path / "pair.yaml", power=tmp_path / "power.yaml") as lab:
        assert watched(lab._backend.lab)["watts"] == 14


def watched(name):
    command = [sys.executable, "-m", "lab.cli", "watch", name, "--count", "1", "--interval", "100ms", "--json"]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
