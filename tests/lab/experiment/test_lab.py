"""The Python API in the simulator. tests/integration/test_api.py runs it on both back ends."""

from contextlib import nullcontext

import pytest

from lab import BadInput, Lab, LabFailure, SafetyViolation
from routerd.routing.installer import Installer


@pytest.fixture
def triangle(tmp_path):
    path = tmp_path / "triangle.yaml"
    path.write_text("links: [{ends: [a, b]}, {ends: [b, c]}, {ends: [a, c], weight: 15}]")
    return path


async def test_a_condition_may_be_async_and_its_value_is_returned(triangle):
    async with Lab(triangle, scheme="speed", sim=True) as lab:

        async def sleeping():
            return [link["neighbor"] for link in (await lab.show("a", "power"))["links"] if link["state"] == "asleep"]

        assert await lab.until(sleeping) == ["c"]


async def test_a_timeout_is_in_lab_time(triangle):
    async with Lab(triangle, sim=True) as lab:
        with pytest.raises(TimeoutError, match="after 20 s"):
            await lab.until(lambda: lab.asleep, timeout=20)
        assert lab.now == pytest.approx(20, abs=0.1)


async def test_drain_counts_what_a_silent_failure_lost_and_starts_anew(triangle):
    async with Lab(triangle, sim=True) as lab:
        await lab.offer({("a", "b"): 100})
        await lab.mute("a", "b")
        assert not lab.delivers
        await lab.wait(10)
        assert 0.006 <= await lab.drain() <= 0.011  # until the next probe, and its retries
        await lab.offer({("a", "b"): 100})
        await lab.wait(1)
        assert await lab.drain() == 0
    assert [(fault.kind, round(fault.outage, 1)) for fault in lab.faults] == [("mute", 0.1)]


async def test_routers_and_interfaces_go_and_come_back(triangle):
    async with Lab(triangle, sim=True) as lab:

        def path():
            return lab.paths("a", "c")[0].routers

        await lab.set_interface("a", "c", up=False)
        await lab.until(lambda: path() == ("a", "b", "c"))
        await lab.set_interface("a", "c", up=True)
        await lab.until(lambda: path() == ("a", "c"))
        await lab.stop("b")
        await lab.until(lambda: lab.events("router.stopped", router="b"))
        await lab.start("b")
        await lab.lose_control_packets(0.2)
        await lab.kill("c")
        assert (await lab.measure()).stopped == [2]
    assert [record["router"] for record in lab.events("router.started")][3:] == ["b"]


@pytest.mark.parametrize("check", [True, False])
async def test_a_violation_raises_unless_it_is_expected(monkeypatch, check):
    monkeypatch.setattr(Installer, "_in_order", lambda self, destinations: destinations)
    lab = Lab("abilene", scheme="speed", parameters={"variant": "opt-min"}, sim=True, check=check)
    with pytest.raises(SafetyViolation, match="S1 at") if check else nullcontext():
        async with lab:
            await lab.offer("gravity:0.1")
            await lab.wait(5)
    assert lab.violations[0].rule == "S1"


async def test_a_crashed_scheme_does_not_pass_for_spf(triangle, monkeypatch):
    monkeypatch.setattr("routerd.schemes.speed.Speed.on_sample", lambda self: 1 / 0)
    with pytest.raises(LabFailure, match="ZeroDivisionError"):
        async with Lab(triangle, scheme="speed", sim=True) as lab:
            await lab.wait(1)


async def test_misuse_is_explained(triangle, tmp_path):
    lab = Lab(triangle, sim=True, logs=tmp_path / "logs")
    with pytest.raises(LabFailure, match="async with"):
        await lab.wait(1)
    async with lab:
        for slip, message in [
            (lab.cut("a", "B"), "did you mean 'b'"),
            (lab.offer({("a", "b"): -1}), "negative"),
            (lab.until(lab.delivers), "lambda"),
            (lab.show("a", "rutes"), "did you mean 'routes'"),
        ]:
            with pytest.raises(BadInput, match=message):
                await slip
    with pytest.raises(LabFailure, match="has ended"):
        await lab.wait(1)
    with pytest.raises(BadInput, match="logs of another lab"):
        async with Lab(triangle, sim=True, logs=tmp_path / "logs"):
            pass
