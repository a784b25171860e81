"""`rule=paper`, against equations 2 to 6 worked by hand. Three paths lead from a to d: by b, by c, and directly."""

import pytest

from lab.model.graph import topology_of
from routerd.schemes.eate.feedback import Controller
from routerd.schemes.eate.flows import WHOLE, Flow
from routerd.schemes.eate.messages import Claim, Reading
from routerd.schemes.eate.paper import propose_by_marks
from routerd.schemes.eate.parameters import EateParameters
from routerd.schemes.eate.survey import Survey
from tests.routerd.networks import network

TOPOLOGY = topology_of(network("a-d a-b b-d a-c c-d"))
D, B, C = range(3)


def moves(loads, shares, mode="links"):
    """Of a flow with one Mbit/s to a share, given the load on each path: shares by (from, to)."""
    parameters = EateParameters(rule="paper", mode=mode, max_utilization=0.9)
    flow, survey = Flow(3, rate=WHOLE), Survey(TOPOLOGY, parameters)
    flow.choose_paths(TOPOLOGY, 0, parameters)
    for option, load, held in zip(flow.paths, loads, shares, strict=True):
        option.shares = held
        survey.add(option.arcs, [Reading(load, 0, Claim(), Claim(), load / 1000)] * len(option.arcs))
    proposal = propose_by_marks(survey, [flow])
    return {(flow.paths.index(move.source), flow.paths.index(move.target)): move.shares for move in proposal.moves}


def test_a_marked_path_gives_all_its_traffic_evenly_to_the_unmarked():
    assert moves((410, 430, 600), (100, 100, 56)) == {(D, B): 50, (D, C): 50}


def test_a_path_over_the_cap_takes_none_and_the_others_only_up_to_it():
    assert moves((410, 870, 910), (100, 100, 56)) == {(D, B): 30}


def test_where_every_path_is_marked_the_lightest_in_use_drains_onto_the_heavier():
    assert moves((300, 100, 0), (156, 100, 0)) == {(B, D): 100}
    assert moves((300, 400, 0), (256, 0, 0)) == {(D, B): 256}


def test_in_rates_mode_a_path_loses_its_links_distance_to_the_lower_rate():
    """312.5 is a fifth above the rate of 250, and 450 is outside the drop margin."""
    assert moves((312.5, 450, 100), (100, 100, 56), "rates") == {(D, B): 10, (D, C): 10}


def test_in_routers_mode_the_router_with_the_least_load_is_emptied():
    assert set(moves((500, 100, 200), (56, 100, 100), "routers")) == {(B, D), (B, C)}


def test_feedback_is_divided_by_the_number_of_announcements():
    controller = Controller(1000, even_shares=True)
    controller.measure(300, 0, 1)
    for ingress, rate in enumerate((1, 500)):
        controller.announce(ingress, rate, 1, 1)
    assert controller.allow(500, 0.5, 1, 1) == pytest.approx(0.4 * 200 / 2)
