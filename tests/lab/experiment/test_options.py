import pickle
from math import nan

import numpy as np
import pytest

from lab.errors import BadInput
from lab.experiment.options import Options, prepare
from lab.model.scenario import LinkEvent, Scale, Scenario
from lab.model.traffic import Traffic


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scheme": "sped"}, "did you mean 'speed'"),
        ({"scheme": "speed", "parameters": {"alpha": "much"}}, "alpha"),
        ({"scale": -1}, "the scale must be"),
        ({"scale": nan}, "the scale must be"),
        ({"scale": 1e12}, "more than the limit"),
        ({"step": 0}, "the step must be"),
        ({"seed": -1}, "the seed must be"),
        ({"matrices": "1:2:0"}, "takes A:B"),
        ({"matrices": "one:two"}, "takes A:B"),
        ({"matrices": ""}, "takes A:B"),
        ({"matrices": "30:40"}, "selects none of the 24 matrices"),
        ({"wake": -1}, "timer wake"),
        ({"wake": 1e9}, "the wake-up time must be"),
        ({"timers": {"helo": 1}}, "did you mean 'hello'"),
        ({"timers": {"dead": nan}}, "timer dead"),
        ({"timers": {"hello": 3}}, "must be longer than hello"),
        ({"timers": {"refresh": 20, "max_age": 5}}, "must be well over refresh"),
        ({"traffic": Traffic(np.zeros((1, 3, 3)))}, "has the shape"),
        ({"traffic": Traffic(np.full((1, 12, 12), nan))}, "not a number"),
        ({"scenario": Scenario((LinkEvent(1, "cut", ("ATLAng", "STTLng")),))}, "there is no link"),
        ({"scenario": "missing.yaml"}, "missing.yaml"),
    ],
)
def test_bad_input_is_found_before_anything_starts(options, words):
    with pytest.raises(BadInput, match=words):
        prepare(Options("abilene", **options))


@pytest.mark.parametrize(
    ("which", "hours"), [("1:3", [1, 2]), ("-2:", [22, 23]), ("::12", [0, 12]), ("5", [5]), ("-1", [23])]
)
def test_matrices_are_chosen_as_by_a_slice(which, hours):
    assert [int(label[:2]) for label in prepare(Options("abilene", matrices=which)).traffic.labels] == hours


def test_the_default_step_lets_a_run_settle_and_covers_its_scenario():
    assert prepare(Options("abilene", traffic="gravity")).step == 20
    assert prepare(Options("abilene", traffic="diurnal")).step == 2
    assert prepare(Options("abilene", traffic="gravity", scenario=Scenario((Scale(50, 2),)))).step == 57


def test_the_option_overrides_the_scenarios_wake_up_time():
    assert prepare(Options("abilene", scenario=Scenario(wake=2))).timers.wake == 2
    assert prepare(Options("abilene", scenario=Scenario(wake=2), wake=0)).timers.wake == 0


def test_a_real_lab_gets_a_secret_key_and_the_heaviest_traffic_to_come():
    experiment = prepare(Options("abilene", scale=2, scenario=Scenario((Scale(1, 3),))))
    assert experiment.deployment().key != experiment.deployment().key
    assert experiment.deployment().peak == pytest.approx(6 * prepare(Options("abilene")).traffic.matrices[16])


def test_options_that_hold_ready_objects_can_be_sent_to_a_worker():
    ready = prepare(Options("abilene", scenario="demo"))
    options = Options(ready.network, traffic=ready.traffic, power=ready.power, scenario=ready.scenario)
    again = prepare(pickle.loads(pickle.dumps(options)))
    assert (again.network, again.power, again.scenario) == (ready.network, ready.power, ready.scenario)
    assert (again.traffic.matrices == ready.traffic.matrices).all()
