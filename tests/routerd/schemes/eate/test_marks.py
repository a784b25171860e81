import pytest

from lab.model.graph import topology_of
from routerd.schemes.eate.demand import Demand
from routerd.schemes.eate.draining import lightest
from routerd.schemes.eate.flows import WHOLE, Flow
from routerd.schemes.eate.messages import Claim, Hold, Reading
from routerd.schemes.eate.moves import Proposal
from routerd.schemes.eate.parameters import EateParameters
from routerd.schemes.eate.survey import Survey
from tests.routerd.networks import network

TOPOLOGY = topology_of(network("a-b b-c b-c b-c"))
"""From a to c there are three paths. All take link 0, and then one of the links 1 to 3."""


def surveyed(loads, flows=(1, 1, 1, 1), hold=Hold.LOOSE, **parameters):
    flow, survey = Flow(2, rate=WHOLE), Survey(TOPOLOGY, EateParameters(**parameters))
    flow.choose_paths(TOPOLOGY, 0, survey.parameters)
    flow.plain.shares, flow.paths[0].shares = 0, WHOLE
    for option in flow.paths:
        links = [arc // 2 for arc in option.arcs]
        claims = [Claim(flows[link] * WHOLE, hold if link else Hold.FIXED) for link in links]
        survey.add(
            option.arcs, [Reading(loads[n], 0, claim, Claim(), 0) for n, claim in zip(links, claims, strict=True)]
        )
    return flow, survey


def marks(flow, survey):
    return [survey.path_mark(option) for option in flow.paths]


def test_equation_5():
    assert marks(*surveyed([10, 419, 421, 501])) == [1, 0, -1]


def test_a_link_is_not_marked_while_some_of_its_traffic_cannot_leave():
    assert marks(*surveyed([10, 10, 10, 10], hold=Hold.HELD)) == [0, 0, 0]


def test_the_lightest_link_is_drained_first_and_ties_go_to_the_lowest_number():
    _, survey = surveyed([1, 30, 20, 20])
    assert lightest(survey.marks, range(4)).element == 2


def test_equation_3_gives_the_distance_to_the_next_lower_rate():
    assert marks(*surveyed([10, 300, 250, 490], mode="rates")) == [pytest.approx(1 / 6), 0, 0]


def test_a_path_is_cheap_where_other_flows_are():
    flow, survey = surveyed([1, 1, 1, 1], flows=(1, 1, 3, 1))
    assert [survey.prices(flow)[option] for option in flow.paths] == [1, 1 / 16, 1 / 4]


def test_a_move_needs_room_only_where_the_paths_differ():
    flow, survey = surveyed([900, 300, 400, 500])
    proposal = Proposal(survey, lambda arc: 0.5)
    assert [proposal.add(flow, flow.paths[0], target, WHOLE, "") for target in flow.paths[1:]] == [100, 0]
    assert proposal.asked == {4: 100}
    assert [move.shares for move in proposal.bounded({4: 40.5})] == [40]


def test_a_move_off_plain_ip_waits_if_plain_ip_has_been_rerouted_since_the_announcement():
    flow, survey = surveyed([300, 0, 300, 0])
    flow.plain.shares, flow.plain.usage = WHOLE, {0: 1.0, 4: 1.0}
    proposal = Proposal(survey, lambda arc: 0.5)
    proposal.add(flow, flow.plain, flow.paths[1], WHOLE, "")
    assert [move.shares for move in proposal.bounded({})] == [WHOLE]
    flow.plain.usage = {0: 1.0, 6: 1.0}
    assert proposal.bounded({}) == []


def test_a_trickle_stops_coming_and_going():
    demand, presence = Demand(), []
    for sample in range(400):
        demand.measure(float(sample % 40 < 3))
        presence.append(demand.present)
    assert not all(presence[2:40])
    assert all(presence[200:])
