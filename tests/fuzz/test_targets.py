import pytest

from tests.fuzz import wire
from tests.fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_survives_its_seeds_and_accepts_some(name, tmp_path):
    target = TARGETS[name]
    assert sum(target.accepts(seed, tmp_path) for seed in target.seeds())


def test_the_messages_of_a_seed_reach_the_routing_table():
    router = wire.replayed(wire.message_seed("spf")).router
    assert router.view.topology.routers[2].name == "c"
    assert router.table.routes
