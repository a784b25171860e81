"""Power loss, one-way and lossy links and shared ducts, as scenarios in the simulator."""

import pytest

from lab import BadInput, Lab, SafetyViolation
from lab.experiment.options import Options, prepare
from lab.experiment.runner import simulate
from lab.formats.scenario import scenario_yaml
from routerd.runtime.registry import scheme_names

WHEEL = """
links:
  - {ends: [a, b], groups: [duct]}
  - {ends: [b, c]}
  - {ends: [c, d], groups: [duct]}
  - {ends: [d, a]}
  - {ends: [e, a], groups: [duct]}
  - {ends: [e, b]}
  - {ends: [e, c]}
  - {ends: [e, d]}
"""
RING = "links: [{ends: [a, b], groups: duct}, {ends: [b, c]}, {ends: [c, d]}, {ends: [d, a], weight: 50}]"
BRISK = {"hello": 0.2, "dead": 0.8, "retransmit": 0.03, "hold": 0.5, "sample": 0.25}
EVERY_FAULT = """
events:
  - {at: 4, power_off: a}
  - {at: 8, power_on: a}
  - {at: 12, one_way: [b, a]}
  - {at: 16, lossy: [a, b], share: 30%}
  - {at: 20, restore: [a, b]}
  - {at: 24, cut_group: duct}
  - {at: 28, restore_group: duct}
"""


@pytest.fixture
def options(tmp_path):
    def make(scenario, network=WHEEL, **others):
        (tmp_path / "network.yaml").write_text(network)
        (tmp_path / "scenario.yaml").write_text(scenario)
        others = {"traffic": "gravity:0.1", "timers": BRISK, **others}
        return Options(tmp_path / "network.yaml", scenario=tmp_path / "scenario.yaml", **others)

    return make


@pytest.mark.parametrize("scheme", scheme_names())
def test_delivery_resumes_after_each_fault(options, scheme):
    result = simulate(options(EVERY_FAULT, scheme=scheme, traffic="diurnal:0.1", matrices=":8", step=4))
    assert (result.violations, result.crashes) == ([], [])
    faults = [fault for fault in result.faults if fault.kind != "adjacency"]
    kinds = ["power_off", "power_on", "one_way", "lossy", "restore", "cut_group", "restore_group"]
    assert [fault.kind for fault in faults] == kinds
    assert [interval.failed for interval in result.intervals] == [[], [0, 3, 4], [], [0], [], [], [0, 2, 4], []]
    # Only the traffic of the router that is off, and that on the lossy link, may stay lost.
    assert {number for number, interval in enumerate(result.intervals) if interval.undelivered} in ({1}, {1, 4})


def test_a_lossy_link_loses_its_share_for_as_long_as_it_lasts_and_that_is_the_faults_doing(options):
    pair = "links: [{ends: [a, b]}]"
    result = simulate(options("events: [{at: 0, lossy: [a, b], share: 0.1}]", pair, step=20))
    assert result.summary.loss == result.summary.loss_by_cause.fault == pytest.approx(0.1)
    assert [(fault.description, fault.outage) for fault in result.faults] == [("lose 10% of the packets on a–b", 0)]


def test_a_link_too_lossy_to_keep_an_adjacency_breaks_no_rule(options):
    result = simulate(options("events: [{at: 2, lossy: [a, b], share: 0.7}]", scheme="speed", step=30))
    assert result.violations == []
    assert "adjacency" in {fault.kind for fault in result.faults}


async def test_a_one_way_link_still_carries_the_other_way(options):
    async with Lab(options("").network, sim=True) as lab:
        await lab.offer({("a", "b"): 100, ("b", "a"): 30})
        await lab.one_way("b", "a")
        assert [lab.paths(*pair)[0].outcome for pair in ("ab", "ba")] == ["delivered", "dead link"]
        assert (await lab.measure(0.05)).undelivered == pytest.approx(30)


@pytest.mark.parametrize("fault", [("one_way", "b", "a"), ("power_off", "c"), ("cut_group", "duct")])
async def test_routers_that_do_not_repair_are_caught(options, monkeypatch, fault):
    with pytest.raises(SafetyViolation, match="S4"):
        async with Lab(options("", RING).network, sim=True, timers=BRISK, scheme="speed") as lab:
            await lab.until(lambda: lab.asleep)
            monkeypatch.setattr("lab.simulator.fabric.Fabric.write_route", lambda *_: None)
            await getattr(lab, fault[0])(*fault[1:])


def test_a_scenario_is_written_as_it_was_read(options):
    scenario = prepare(options(EVERY_FAULT)).scenario
    assert prepare(options(scenario_yaml(scenario))).scenario == scenario


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        ("{at: 1, lossy: [a, b]}", r"scenario.yaml:1: lossy needs a share"),
        ("{at: 1, lossy: [a, b], share: 30}", "from 0 to 1"),
        ("{at: 1, cut: [a, b], share: 0.3}", "share does not go with cut"),
        ("{at: 1, cut_group: dukt}", "unknown group 'dukt'; did you mean 'duct'"),
        ("{at: 1, power_off: z}", "unknown router 'z'"),
        ("{at: 2, start: a}, {at: 1, power_off: a}", "at 2 s of the scenario, start a: a has no power"),
    ],
)
def test_mistakes(options, events, cause):
    with pytest.raises(BadInput, match=cause):
        prepare(options(f"events: [{events}]"))
