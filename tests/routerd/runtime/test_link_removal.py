import pytest

from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.model.network import Network, Router
from routerd.model.budget import Budget
from routerd.planning.link_removal.effort import Allowance
from routerd.runtime.registry import SchemeError, parse_parameters
from tests.routerd.networks import Running
from tests.routerd.planning.link_removal.reference import network_of

SHAPES = {
    "one router": (Network("alone", (Router("a"),), ()), 0),
    "one link": (network_of((0, 1)), 0),
    "parallel links": (network_of((0, 1), (1, 0), (0, 1)), 2),
    "two parts and a lone router": (network_of((0, 1), (0, 1), (3, 4), (4, 5), (3, 5, 2)), 2),
}


@pytest.mark.parametrize("scheme", ["greente", "guarded"])
@pytest.mark.parametrize("traffic", ["none", "gravity:0.1"])
@pytest.mark.parametrize("shape", SHAPES)
def test_odd_networks_sleep_all_their_spare_links(scheme, traffic, shape, tmp_path):
    network, spare = SHAPES[shape]
    result = simulate(Options(network, scheme, traffic=traffic, step=4, sim=True), tmp_path)
    assert (len(result.intervals[-1].asleep), result.violations, result.crashes) == (spare, [], [])
    logs = "".join(file.read_text() for file in (tmp_path / "logs").iterdir())
    assert "coordinator.planned" in logs and "coordinator.failed" not in logs


@pytest.mark.parametrize(
    ("scheme", "key", "value"),
    [
        ("greente", "paths", "0"),
        ("greente", "bound", "nd"),
        ("guarded", "max_stretch", "0.5"),
        ("guarded", "memory", "nan"),
    ],
)
def test_a_bad_parameter_is_named(scheme, key, value):
    with pytest.raises(SchemeError, match=key):
        parse_parameters(scheme, {key: value})


def test_none_is_a_bound_of_greente_and_no_bound_for_guarded():
    assert parse_parameters("greente", {"bound": "none"}).bound == "none"
    assert parse_parameters("guarded", {"max_stretch": "none"}).max_stretch is None


@pytest.mark.parametrize("scheme", ["greente", "guarded"])
def test_a_failure_ends_a_long_search_for_the_topology_before_it(scheme):
    ring = Running(network_of((0, 1), (1, 2), (2, 0)), scheme=scheme)
    long_search = ring.until(ring.asleep).router("r0").host.scheme.effort.cancellable = Allowance(Budget(10))
    ring.sim.advance(2)
    assert not long_search.cancelled
    ring.do(ring.sim.kill_router(2))
    ring.until(lambda: long_search.cancelled, within=3)
