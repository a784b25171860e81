"""Faults heal, in the simulator."""

import pytest

from lab import Lab
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.model.scenario import ControlLoss, LinkEvent, RouterEvent, Scenario
from scripts.benchmarks.cuts import cut_awake_links
from tests.routerd.networks import network as small_network


@pytest.mark.parametrize(("network", "every", "count"), [("abilene", 1, 12), ("sndlib:germany50", 20, 3)])
async def test_delivery_is_complete_again_after_a_cut_of_an_awake_link(network, every, count):
    cuts = await cut_awake_links(network, every)
    assert len(cuts) >= count
    assert max(cut.undelivered for cut in cuts) < 1e-9
    assert any(cut.wakes for cut in cuts) or every > 1


@pytest.mark.parametrize("wake", [0, 3])
@pytest.mark.parametrize(("action", "least", "most"), [("cut", 0, 0.25), ("mute", 0.06, 0.35)])
def test_the_outage_of_a_cut_that_needs_a_wake_up_includes_the_wake_up_time(wake, action, least, most):
    scenario = Scenario((LinkEvent(3 + wake, action, ("SNVAng", "STTLng")),), wake)  # slow ports sleep later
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
    assert not any(fault.loops for fault in result.faults)
    assert result.violations == []
    assert len(result.intervals[-1].asleep) == 2


@pytest.mark.parametrize("coalesce", [0.02, 4])
def test_the_recovery_window_outlasts_the_gathering_of_changes(coalesce):
    events = (LinkEvent(1, "cut", ("ATLA-M5", "ATLAng")), LinkEvent(60, "restore", ("ATLA-M5", "ATLAng")))
    result = simulate(Options("abilene", traffic="gravity", scenario=Scenario(events), timers={"coalesce": coalesce}))
    assert result.violations == []
    assert max(fault.outage for fault in result.faults) < result.recovery_window


async def test_a_recovery_is_waited_out_also_when_an_audit_is_overdue():
    async with Lab(small_network("a-b b-c a-c"), sim=True) as lab:
        await lab.cut("a", "b")
        lab._backend.advance(1)  # as a real lab's time passes while `exec` runs
    assert len(lab.faults) == 1 and 3 <= lab.now < 4


CUT = LinkEvent(20, "cut", ("a", "b"))


@pytest.mark.parametrize(
    ("events", "wake", "seconds"),
    [
        ([CUT], 0, 3),
        ([CUT], 2, 5),
        ([RouterEvent(20, "power_off", "a")], 0, 3),
        ([LinkEvent(20, "mute", ("a", "b"))], 0, 5),
        ([RouterEvent(20, "kill", "a")], 2, 7),
        ([LinkEvent(1, "cut", ("a", "b")), LinkEvent(20, "restore", ("a", "b"))], 0, 3 + 3),
        ([LinkEvent(1, "cut", ("c", "d")), CUT], 0, 3 + 7),
        ([RouterEvent(1, "kill", "d"), CUT], 0, 5 + 7),
        ([CUT, LinkEvent(21, "restore", ("a", "b"))], 0, 1 + 7),
        ([ControlLoss(1, 0.01), CUT], 0, 7),
        ([CUT, ControlLoss(21, 0.01)], 0, 7),
    ],
)
def test_a_fault_that_comes_alone_gets_only_the_window_that_its_kind_needs(events, wake, seconds):
    ring = small_network("a-b b-c c-d d-a a-c")
    result = simulate(Options(ring, "speed", traffic="gravity:0.1", step=40, scenario=Scenario(tuple(events), wake)))
    assert result.summary.recovery_share * result.duration == pytest.approx(seconds, abs=0.01)
    assert result.violations == []


@pytest.mark.parametrize("seconds", [3.9, 10])
@pytest.mark.parametrize("seed", range(4))
def test_a_daemon_that_was_paused_does_not_stretch_its_timers_past_the_window(seed, seconds):
    events = ControlLoss(0, 0.2), RouterEvent(1, "pause", "a"), RouterEvent(1 + seconds, "resume", "a")
    result = simulate(
        Options(small_network("a-b b-c"), traffic="gravity", step=1, scenario=Scenario(events), seed=seed)
    )
    assert result.violations == []
    assert result.faults[-1].outage < 5
