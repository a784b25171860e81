import pytest

from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.model.result import Delay
from lab.model.result_reader import read_result

# From a to d there are two shortest paths, of 3 and 30 ms. Nothing reaches e.
SQUARE = """
links:
  - {ends: [a, b], delay: 1ms}
  - {ends: [b, d], delay: 2ms}
  - {ends: [a, c], delay: 10ms}
  - {ends: [c, d], delay: 20ms}
  - {ends: [e, f], delay: 5ms}
"""


@pytest.fixture
def run(tmp_path):
    def simulated(network=SQUARE, events="[]", **options):
        files = {
            "network.yaml": network,
            "traffic.csv": "time,source,target,mbps\n",
            "scenario.yaml": f"events: {events}",
        }
        files["traffic.csv"] += "".join(f"{time},a,b,30\n{time},a,d,10\n" for time in range(2))
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        network, traffic, scenario = (tmp_path / name for name in files)
        simulate(Options(network, traffic=traffic, scenario=scenario, step=2, **options), tmp_path / "out")
        return read_result(tmp_path / "out")

    return simulated


def test_each_pairs_delay_follows_the_routes_beside_that_under_spf(run):
    result = run(events="[{at: 2.5, cut: [a, b]}]", delay=True)
    pairs = {(pair.source, pair.target): (pair.mean, pair.max, pair.spf) for pair in result.delays}
    assert len(pairs) == 4 * 3 + 2
    assert pairs["a", "b"] == (0.0165, 0.032, 0.001)
    assert pairs["a", "d"] == (0.02325, 0.03, 0.0165)
    assert pairs["f", "e"] == (0.005, 0.005, 0.005)
    assert [at.delay for at in result.intervals] == [
        Delay(0.004875, 0.02, 0.004875, 0.02),
        Delay(0.0315, 0.032, 0.004875, 0.02),
    ]
    assert result.summary.delay == Delay(0.0181875, 0.032, 0.004875, 0.02)


def test_without_the_option_links_take_no_time(run):
    result = run()
    assert (result.summary.delay, result.delays) == (None, [])


def test_a_network_without_delays_gets_a_notice(run):
    result = run("links: [{ends: [a, b]}, {ends: [b, d]}]", delay=True)
    assert any("no link of this network has a delay" in notice for notice in result.notices)
