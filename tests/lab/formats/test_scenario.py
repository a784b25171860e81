import pytest

from lab.errors import BadInput
from lab.formats import read_network
from lab.formats.scenario import read_scenario, scenario_yaml
from lab.model.network import Link, Network, Router
from lab.model.scenario import ControlLoss, Flap, LinkEvent, RouterEvent, Scale, Scenario

NAMES = ("NO", "007", "San Jose, CA", "null", '"$(x)" # \u2028😀\\')
NETWORK = Network("odd", tuple(map(Router, NAMES)), tuple(map(Link, [(0, 1), (1, 0), (1, 2), (2, 3), (3, 4)])))


def read(tmp_path, text):
    (tmp_path / "s.yaml").write_text(text, encoding="utf-8")
    return read_scenario(tmp_path / "s.yaml", NETWORK)


def test_every_kind_of_event(tmp_path):
    text = """
        wake: 250ms
        events:
          - {at: 10, cut: [NO, 007], which: 2}
          - {at: 1min, down: [007, "San Jose, CA"]}
          - {at: 2, flap: [NO, 007], times: 2, period: 500ms}
          - {at: 20, stop: 007}
          - {at: 30, scale: 0}
          - {at: 0, control_loss: 20%}
    """
    scenario = read(tmp_path, text)
    assert scenario == Scenario(
        (
            LinkEvent(10, "cut", ("NO", "007"), which=2),
            LinkEvent(60, "down", ("007", "San Jose, CA")),
            Flap(2, ("NO", "007"), times=2, period=0.5),
            RouterEvent(20, "stop", "007"),
            Scale(30, 0),
            ControlLoss(0, 0.2),
        ),
        wake=0.25,
    )
    assert [step.at for step in scenario.steps()] == [0, 2, 2.25, 2.5, 2.75, 10, 20, 30, 60]


@pytest.mark.parametrize("name", NAMES)
def test_what_is_written_reads_back(tmp_path, name):
    events = (RouterEvent(0.001, "kill", name), Flap(1, NAMES[3:], 1), Scale(2, 1e-7), ControlLoss(3, 0.0))
    for scenario in (Scenario(events, wake=0.0), Scenario()):
        assert read(tmp_path, scenario_yaml(scenario)) == scenario


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ("{at: 1, kil: NO}", "did you mean 'kill'"),
        ("{at: 1, kill: San Jose CA}", "did you mean 'San Jose, CA'"),
        ("{at: 1, cut: [NO, 'null']}", "there is no link between"),
        ("{at: 1, cut: [NO, 007], which: 3}", "they have 2"),
        ("{at: 1, cut: [NO]}", "needs 2 values"),
        ("{at: 1, cut: }", "cut has no value"),
        ("{at: 1}", "exactly one action"),
        ("{at: 1, kill: NO, scale: 2}", "not kill and scale"),
        ("{at: 1, kill: NO, times: 2}", "times does not go with kill"),
        ("{kill: NO}", "'at' is missing"),
        ("{at: -1, kill: NO}", "negative"),
        ("{at: 1e9, kill: NO}", "at must be from"),
        ("{at: 1, scale: -2}", "scale must be from"),
        ("{at: 1, scale: .nan}", "scale"),
        ("{at: 1, control_loss: 20}", "from 0 to 1"),
        ("{at: 1, control_loss: nan}", "from 0 to 1"),
        ("{at: 1, flap: [NO, 007], period: 0}", "period must be from"),
        ("{at: 1, flap: [NO, 007], times: 1000000}", "times"),
    ],
)
def test_a_bad_event_gets_its_line_and_its_cause(tmp_path, event, words):
    with pytest.raises(BadInput, match=rf"s\.yaml:3: .*{words}"):
        read(tmp_path, f"events:\n  - {{at: 0, scale: 1}}\n  - {event}\n")


@pytest.mark.parametrize("name", ["demo", "cut", "bad-day"])
def test_the_bundled_scenarios_fit_abilene(name):
    assert read_scenario(name, read_network("abilene").network).events
