"""Faults heal, in the simulator."""

import networkx as nx
import pytest

from lab.experiment.options import Options, prepare
from lab.experiment.referee import Referee
from lab.experiment.runner import simulate
from lab.model.scenario import LinkEvent, Scenario


async def undelivered(referee):
    before = await referee.backend.counters()
    await referee.wait(0.05)
    after = await referee.backend.counters()
    return 1 - (after.delivered - before.delivered) / (after.offered - before.offered)


async def cut_each_awake_link(network, every=1):
    """Each cut meets a network that has settled, with all its spare links asleep. Returns how many were tried."""
    experiment = prepare(Options(network, "speed", traffic="gravity:0.05", sim=True, timers={"hold": 0.3}))
    referee, network = Referee(experiment.backend()), experiment.network
    wiring, bridges = referee.wiring, set(map(frozenset, nx.bridges(nx.MultiGraph(at.ends for at in network.links))))
    await referee.backend.start()
    await referee.converge()
    await referee.offer(experiment.traffic.matrices[0])

    async def settle():
        changes = None
        while changes != (changes := referee.inspector.monitor.changes):
            await referee.wait(0.9)
        return [link for link in wiring.links if wiring.asleep(referee.state, link)]

    asleep = await settle()
    awake = [link for link in wiring.links if link not in asleep and frozenset(network.links[link].ends) not in bridges]
    for link in awake[::every]:
        ends = tuple(network.names[end] for end in network.links[link].ends)
        await referee.apply(LinkEvent(0, "cut", ends))
        await referee.wait(0.25)
        assert await undelivered(referee) < 1e-9, ends
        await referee.apply(LinkEvent(0, "restore", ends))
        assert await settle()
    await referee.finish()
    assert referee.violations == []
    return len(awake[::every])


async def test_delivery_is_complete_after_a_cut_of_each_awake_link_of_abilene():
    assert await cut_each_awake_link("abilene") == 12


async def test_delivery_is_complete_after_cuts_in_germany50():
    assert await cut_each_awake_link("sndlib:germany50", every=20) >= 3


@pytest.mark.parametrize("wake", [0, 3])
@pytest.mark.parametrize(("action", "least", "most"), [("cut", 0, 0.25), ("mute", 1.5, 2.25)])
def test_the_outage_of_a_cut_that_needs_a_wake_up_includes_the_wake_up_time(wake, action, least, most):
    scenario = Scenario((LinkEvent(3, action, ("SNVAng", "STTLng")),), wake)
    result = simulate(Options("abilene", "speed", traffic="gravity:0.1", step=1, scenario=scenario))
    (fault,) = result.faults
    assert wake + least < fault.outage < wake + most
    assert fault.lost > 0
    assert result.violations == []


def test_a_cut_with_an_alternate_has_no_outage():
    scenario = Scenario((LinkEvent(1, "cut", ("DNVRng", "STTLng")),))
    (fault,) = simulate(Options("abilene", traffic="gravity", step=1, scenario=scenario)).faults
    assert (fault.outage, fault.lost, fault.loops) == (0, 0, [])


def test_a_fault_of_every_kind_heals():
    result = simulate(Options("abilene", "speed", traffic="gravity:0.1", scenario="bad-day"))
    assert {fault.kind for fault in result.faults} == {"cut", "restore", "kill", "stop", "start", "down", "up"}
    assert any(fault.loops for fault in result.faults)
    assert result.violations == []
    assert len(result.intervals[-1].asleep) == 2
