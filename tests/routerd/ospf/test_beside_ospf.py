import pytest

from routerd.model.events import Stop
from routerd.model.ospf import DRAINED, MAX_METRIC
from routerd.ospf.graph import OspfGraph
from tests.routerd.networks import network, random_network
from tests.routerd.ospf.area import Area, router_id

RING = network("a-b:10 b-c:10 c-d:10 d-e:10 e-f:10 f-g:10 a-g:11")
TRIANGLE = network("a-b:10 b-c:10 a-c:15")
LOOSE = {"max_stretch": 100, "protect": False, "max_utilization": 0.8}


def area(net=TRIANGLE, **options):
    return Area(net, parameters=LOOSE, **options)


def asleep(net=TRIANGLE, **options):
    made = area(net, **options)
    made.until(lambda: made.asleep)
    made.settle()
    return made


def reasons(made):
    return " ".join(fields["reason"] for fields in made.logged("link.held"))


@pytest.mark.parametrize("net", [RING, random_network(3, most=6), random_network(5, most=6)], ids=["ring", "3", "5"])
def test_links_sleep_and_wake_with_no_loop_whatever_the_order_of_the_fibs(net):
    made = asleep(net, seed=len(net.links))
    assert len(made.asleep) == len(net.links) - len(net.routers) + 1
    assert not any(made.raised.values()), "a sleeping link has the operator's cost"
    made.tell(0, Stop())
    made.until(lambda: 0 not in made.daemons)
    assert (made.down, made.defects, made.logged("link.rushed")) == (set(), [], [])
    assert not any(made.raised.values())


def test_one_jump_to_the_highest_cost_would_loop(monkeypatch):
    monkeypatch.setattr(OspfGraph, "steps", lambda *_: [DRAINED])
    assert any("loop" in defect for defect in asleep(RING, seed=len(RING.links)).defects)


def test_a_cut_that_splits_the_awake_links_wakes_one_with_no_steps():
    made = asleep()
    steps = len(made.logged("cost.changed"))
    made.cut_link("a", "b")
    made.until(lambda: not made.down, seconds=0.3)
    assert len(made.logged("cost.changed")) == steps


def test_overload_wakes_links_with_no_steps():
    made = asleep()
    made.demand = {("a", "c"): 600, ("a", "b"): 600}
    made.until(lambda: not made.down, seconds=2)
    assert {fields["reason"].partition(":")[0] for fields in made.logged("link.rushed")} == {"overload"}


def test_links_stay_awake_while_any_ospfd_is_silent():
    made = asleep()
    made.silent.add(1)
    made.until(lambda: not made.down, seconds=1)
    made.settle()
    assert not made.down and "on b, ospfd has closed its socket" in reasons(made)
    made.silent.clear()
    made.until(lambda: made.asleep)


def test_links_wake_when_the_coordinator_is_lost():
    made = asleep(network("a-b:10 a-c:10 b-d:10 c-d:10 b-c:15 a-d:15"))
    assert "b–c" in made.asleep
    del made.daemons[0]
    made.until(lambda: "b–c" not in made.asleep, seconds=10)


def test_a_link_that_keeps_a_route_is_never_set_down():
    made = area()
    made.pinned = set(range(6))
    made.until(lambda: made.logged("link.undrained"))
    made.run(5)
    assert not made.logged("link.asleep") and made.raised[made.arc("a", "c")] is None


def test_a_kernel_that_does_not_follow_ospf_stops_all_sleep():
    made = area()
    made._install = lambda router: None
    made.fibs[0][1] = [made.arc("a", "c")]
    made.settle()
    made.run(20)
    assert not made.logged("cost.changed")
    assert "192.0.2.2/32" in made.logged("frr.unmodelled")[0]["reason"]


def test_a_link_that_the_operator_drains_is_left_to_them():
    made = asleep()
    arc = made.arc("a", "c")
    made.cost[arc] = MAX_METRIC
    made.settle()
    assert "a–c" not in made.asleep and made.advertised[arc] == MAX_METRIC
    assert "the operator has drained" in reasons(made)


def test_several_areas_keep_every_link_awake():
    made = area()
    made.border_routers = (router_id(1),)
    made.settle()
    assert not made.logged("cost.changed") and "several areas" in reasons(made)


def test_observing_changes_nothing_and_counts_what_would_be_saved():
    made = area(observe=True)
    made.run(30)
    assert (made.raised, made.down) == ({}, set())
    assert [(each["router"], each["neighbor"]) for each in made.logged("link.would_sleep")] == [("a", "c"), ("c", "a")]
    assert 25 < made.daemons[0].observer.joules < 30
    assert len(made.logged("coordinator.planned")) == 1
    made.demand = {("a", "c"): 600, ("a", "b"): 600}
    made.until(lambda: made.logged("link.would_wake"), seconds=5)


SQUARE = network("a-b:10 b-c:10 c-d:10 a-d:10 a-c:15 b-x:10 d-x:10")


def test_a_router_without_routerd_keeps_its_links_and_is_waited_for():
    made = asleep(SQUARE, without="x")
    assert len(made.asleep) == 2 and not any("x" in link for link in made.asleep)
    assert made.defects == [] and not made.logged("link.waking")
    assert made.logged("routers.unmanaged")[-1]["routers"] == ["192.0.2.5"]


def test_the_traffic_of_a_router_without_routerd_is_planned_for():
    """x's traffic crosses a–c, which no router counts as it enters. Around a–c there is no room for it."""
    net = network("a-b:10 b-c:10 a-c:15 a-x:10")
    made = area(net, without="x")
    made.demand = {("x", "c"): 450, ("a", "b"): 450, ("b", "c"): 450}
    made.run(40)
    assert not made.down and not made.logged("link.rushed")
    made.demand = {("x", "c"): 50, ("a", "b"): 450, ("b", "c"): 450}
    made.until(lambda: made.asleep == ["a–c"])
    made.demand["x", "c"] = 450
    made.until(lambda: not made.down, seconds=10)
    assert not made.logged("link.rushed")


def test_no_traffic_is_moved_to_a_link_that_nobody_measures():
    """Without a–d, its traffic would go by b, x and y."""
    made = asleep(network("a-b:10 b-c:30 c-d:30 a-d:50 b-x:10 x-y:10 y-d:30 d-e:10 e-f:10 d-f:15"), without="xy")
    assert len(made.asleep) == 1 and set(made.asleep[0].split("–")) < set("def")
    assert "its traffic would move to 192.0.2.7–192.0.2.8" in reasons(made)
