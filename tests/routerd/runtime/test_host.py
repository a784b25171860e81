"""Whatever a scheme does, the layers under it keep the rules."""

import numpy as np
import pytest

from lab.experiment.options import Options
from lab.experiment.runner import simulate
from routerd.runtime.registry import SchemeError, find_scheme, fingerprint, parse_parameters
from routerd.schemes import Coordinated, Decision, Directive, Forwarding, Scheme, shortest_paths
from routerd.schemes import spf as built_in
from tests.routerd.networks import Running, demand, network, random_network, steady

TRIANGLE = network("a-b:2 b-c:2 a-c:3")


class Greedy(Scheme):
    def on_plan(self):
        self.host.allow_sleep(range(len(self.host.plan.topology.links)), lambda _: "sleep is good")


class LongestSleeps(Coordinated):
    def solve(self, topology, demand, running, budget):
        tree = topology.spanning_forest(np.argsort(topology.weight[::2]).tolist())
        return Decision(frozenset(range(len(topology.links))) - tree)


@pytest.fixture
def use(monkeypatch):
    return lambda scheme: monkeypatch.setattr(built_in, "Spf", scheme)


@pytest.mark.parametrize("seed", range(8))
def test_a_scheme_that_wants_every_link_asleep_gets_a_tree_and_loses_nothing(use, seed):
    use(Greedy)
    result = simulate(Options(random_network(seed), traffic="gravity:0.01", step=12, seed=seed))
    assert result.violations == []
    assert result.summary.loss == pytest.approx(0, abs=1e-12)
    assert len(result.intervals[0].asleep) == result.summary.sleep_bound


def test_overload_wakes_links_against_the_scheme_and_for_longer_each_time(use):
    use(LongestSleeps)
    running = Running(TRIANGLE)
    running.until(lambda: running.asleep())
    running.do(running.sim.offer(demand(TRIANGLE, a_b=600, a_c=600)))
    running.until(lambda: not running.asleep(), within=1.5)
    assert "overload: a→b" in "".join(line["reason"] for line in running.events("link.waking"))
    running.sim.advance(80)
    gaps = np.diff([line["time"] for line in running.events("link.waking", "a")])
    assert gaps[-1] > 4 * gaps[0]


@pytest.mark.parametrize("hold", [0, 1.5])
def test_an_overload_is_remembered_across_a_partition_whatever_the_hold_time(use, hold):
    use(LongestSleeps)
    net = network("a-b:2 b-c:2 a-c:3 c-d d-e")
    running = Running(net, timers={"hold": hold})
    running.until(running.asleep)
    running.do(running.sim.offer(demand(net, e_d=980)))
    running.until(lambda: not running.asleep())
    running.do(running.sim.set_wire(running.link("c-d"), "cut"))
    running.until(running.asleep)
    running.do(running.sim.set_wire(running.link("c-d"), "intact"))
    running.until(lambda: not running.asleep()).sim.advance(15)
    assert not running.asleep()


def test_a_scheme_may_advertise_as_it_starts(use):
    class Eager(Scheme):
        def __init__(self, host, parameters):
            super().__init__(host, parameters)
            host.advertise(host.config.name)

    use(Eager)
    running = Running(TRIANGLE)
    assert running.until(running.converged).router("a").host.notes(str) == {0: "a", 1: "b", 2: "c"}


def test_a_directive_of_another_scheme_is_ignored(use):
    use(LongestSleeps)
    running = Running(TRIANGLE)
    running.until(running.asleep).router("a").host.publish(Directive(9, (), b"foreign"))
    running.until(lambda: not running.asleep()).until(running.asleep)
    assert not running.events("scheme.crashed")


def test_a_crash_on_one_router_wakes_every_link(use):
    use(LongestSleeps)
    running = Running(TRIANGLE)
    running.until(lambda: running.asleep())
    running.router("b").host.call_at(0, lambda: 1 / 0)
    running.until(lambda: not running.asleep() and running.converged()).sim.advance(10)
    assert "ZeroDivisionError" in running.events("scheme.crashed", "b")[0]["reason"]
    assert not running.asleep()
    assert all(router.installer.plan.fallback for router in running.sim.routers)


@pytest.mark.parametrize(("spoil", "complaint"), [(np.ones_like, "a loop"), (np.zeros_like, "without a route")])
def test_unsafe_forwarding_is_never_installed(use, spoil, complaint):
    class Unsafe(Scheme):
        def forwarding(self, topology, avoided, directive):
            return Forwarding(topology, spoil(shortest_paths(topology).weights))

    use(Unsafe)
    result = simulate(Options(TRIANGLE, traffic=steady(demand(TRIANGLE, a_c=10)), step=3))
    assert complaint in result.crashes[0]
    assert result.intervals[0].load[2] == pytest.approx((10, 0))


def test_a_failed_solver_wakes_every_link_and_says_why(use):
    class Fragile(LongestSleeps):
        def solve(self, topology, demand, running, budget):
            if demand.any():
                raise ArithmeticError("no luck")
            return super().solve(topology, demand, running, budget)

    use(Fragile)
    running = Running(TRIANGLE)
    running.until(lambda: running.asleep())
    running.do(running.sim.offer(demand(TRIANGLE, a_b=1)))
    running.until(lambda: not running.asleep())
    assert "no luck" in "".join(line["reason"] for line in running.events("link.waking"))


def test_the_next_router_takes_over_from_a_dead_coordinator(use):
    use(LongestSleeps)
    running = Running(network("a-b b-c:2 c-d:2 b-d:3"))
    running.until(lambda: running.asleep())
    running.do(running.sim.kill_router(0))
    running.until(lambda: running.events("coordinator.planned", "b") and running.asleep() == {"b-d"})
    assert not running.events("coordinator.planned", "c")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"alpah": "1"}, "did you mean 'alpha'"),
        ({"alpha": "nan"}, "bad value 'nan' for alpha"),
        ({"alpha": "-1"}, "bad value '-1' for alpha"),
        ({"variant": "fast"}, "choose from opt-max, opt-min, speed, speed-c"),
    ],
)
def test_a_bad_parameter_is_named(values, message):
    with pytest.raises(SchemeError, match=message):
        parse_parameters("speed", values)


def test_a_fingerprint_follows_the_scheme_and_its_parameters_but_not_their_spelling():
    def of(scheme, **values):
        return fingerprint(scheme, parse_parameters(scheme, values))

    assert of("eate") == of("eate", rule="gather")
    assert len({of("eate"), of("eate", rule="paper"), of("eate", max_stretch=2), of("speed"), of("spf")}) == 5


def test_a_mistyped_scheme_gets_a_suggestion():
    with pytest.raises(SchemeError, match="did you mean 'speed'"):
        find_scheme("sped")
