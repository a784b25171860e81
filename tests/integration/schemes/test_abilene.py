"""SPEED and plain shortest paths on Abilene, judged by kernels and packets."""

import json
import os
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from lab.emulator import Emulator
from lab.experiment.options import Options, prepare
from lab.experiment.runner import run
from lab.model.graph import spf_load, topology_of
from tests.integration.machine import eventually, routerlab, status_of

SPARE = {"ATLAng–HSTNng", "DNVRng–STTLng"}


@pytest.fixture
def traffic():
    """Light traffic: as measured where the public data are at hand, or else made up."""
    data = os.environ.get("ROUTERLAB_DATA")
    return Path(data, "abilene", "AbileneTM") if data else "gravity:0.06"


def assert_close(load, expected):
    assert np.abs(np.array(load) - expected).max() <= 0.05 * np.max(expected)


async def test_measured_loads_are_those_of_shortest_paths(traffic):
    experiment = prepare(Options("abilene", traffic=traffic, matrices="0:1", step=3))
    result = await run(experiment)
    assert_close(result.intervals[0].load, spf_load(topology_of(experiment.network), experiment.traffic.matrices[0]))
    assert result.packets.received == result.packets.sent > 1000
    assert result.violations == []


async def test_speed_loses_nothing_and_the_simulator_agrees(traffic):
    options = Options("abilene", "speed", traffic=traffic, matrices="0:1", step=8)
    real, simulated = [await run(prepare(replace(options, sim=sim))) for sim in (False, True)]
    assert {real.network.link_name(link) for link in real.intervals[-1].asleep} == SPARE
    assert real.intervals[-1].asleep == simulated.intervals[-1].asleep
    assert_close(real.intervals[-1].load, simulated.intervals[-1].load)
    assert real.packets.received == real.packets.sent > 1000
    assert real.violations == []


async def test_exactly_four_interfaces_are_down_and_every_router_pings_every_other(runtime):
    routerlab("up", "abilene", "--scheme", "speed", "--traffic", "gravity:0.06", "--name", "lab", "--lifetime", 120)

    def once_asleep():
        state = status_of("lab")
        return {"–".join(link["ends"]) for link in state["links"] if link["state"] == "asleep"} == SPARE and state

    state = eventually(once_asleep)
    asleep = [link for link in state["links"] if link["state"] == "asleep"]
    addresses = [router["address"] for router in state["routers"]]
    emulator, down = await Emulator.attach("lab"), set()
    for index, router in enumerate(state["routers"]):
        script = 'for address; do ping -q -c1 -W5 "$address" >&2 || exit; done; ip -json link'
        shown = subprocess.check_output([*emulator.enter(index), "sh", "-c", script, "sh", *addresses])  # noqa: ASYNC221
        down |= {
            (router["name"], link["ifname"]) for link in json.loads(shown) if link["operstate"] not in ("UP", "UNKNOWN")
        }
    await emulator.stop()
    assert down == {end for link in asleep for end in zip(link["ends"], link["interfaces"], strict=True)}
    assert len(down) == 4
