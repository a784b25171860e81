"""The first plan of a starting router."""

import pytest

from tests.routerd.networks import Running, network

LONG = network("a-b b-c c-d d-e e-f f-g")


def sizes_planned(lab, router):
    return [line["routers"] for line in lab.events("plan.changed", router) if line["links"]]


@pytest.mark.parametrize("late", ["a-b", "c-d", "f-g"])
def test_no_router_plans_before_it_has_heard_from_all_that_it_has_heard_of(late):
    lab = Running(LONG)
    lab.do(lab.sim.set_wire(lab.link(late), "muted"))
    lab.sim.advance(0.3)
    lab.do(lab.sim.set_wire(lab.link(late), "intact"))
    lab.until(lab.converged)
    assert {router: sizes_planned(lab, router) for router in LONG.names} == {router: [7] for router in LONG.names}


def test_the_first_plan_waits_for_no_pause_in_the_news():
    lab = Running(LONG, timers={"coalesce": 0.3})
    lab.until(lab.converged)
    advertised = max(line["time"] for line in lab.events("link.awake")) + 0.3
    assert max(line["time"] for line in lab.events("plan.changed")) < advertised + 0.1


def test_a_router_that_is_named_and_never_heard_is_waited_for_no_longer_than_a_neighbor():
    lab = Running(network("a-b b-c c-d"), timers={"coalesce": 0.2, "probe": 0})
    lab.until(lambda: len(lab.events("link.awake")) == 6, step=0.001)
    lab.do(lab.sim.kill_router(3))  # before d has told of its link
    lab.sim.advance(1)
    assert not sizes_planned(lab, "a")
    lab.until(lambda: sizes_planned(lab, "a"), within=lab.sim.deployment.timers.dead)
    assert sizes_planned(lab, "a") == [3]
