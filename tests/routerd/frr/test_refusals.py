import pytest

from lab import Lab
from lab.emulator.frr import programs
from lab.errors import BadInput, LabFailure
from lab.experiment.options import Options, prepare
from routerd.config.errors import ConfigError, Source
from routerd.daemon.config import parse_config
from tests.routerd.networks import network

LEAST = "key: k\nigp: frr\ninterfaces: [{name: eth1, capacity: 10G}]\n"


@pytest.mark.parametrize("scheme", ["resilient", "guarded", "hypnos"])
def test_a_key_and_the_capacities_are_enough(scheme):
    config = parse_config(Source("a.yaml", f"{LEAST}scheme: {scheme}"))
    assert (config.frr.vty_socket, config.observe, config.timers.igp) == ("/var/run/frr", False, 15)


@pytest.mark.parametrize("scheme", ["speed", "gallager", "eate", "greente", "rod"])
def test_a_scheme_with_its_own_forwarding_is_refused_with_the_reason(scheme):
    with pytest.raises(ConfigError, match="needs its own forwarding"):
        parse_config(Source("a.yaml", f"{LEAST}scheme: {scheme}"))
    with pytest.raises(BadInput, match="needs its own forwarding"):
        Lab("abilene", scheme=scheme, igp="frr")


@pytest.mark.parametrize(
    ("text", "cause"),
    [("key: k\nid: 1\nobserve: true", "needs `igp: frr`"), (f"{LEAST}address: 192.0.2.1", "routes nothing")],
)
def test_keys_that_would_do_nothing_are_refused(text, cause):
    with pytest.raises(ConfigError, match=cause):
        parse_config(Source("a.yaml", text))


def test_the_simulator_refuses_frr():
    with pytest.raises(BadInput, match="leave out --sim"):
        Lab("abilene", igp="frr", sim=True)


async def test_a_missing_frr_is_named_with_its_package(monkeypatch, tmp_path):
    monkeypatch.setattr(programs, "_PLACES", (str(tmp_path),))
    with pytest.raises(LabFailure, match="apt-get install frr"):
        async with Lab("abilene", igp="frr"):
            pass


def test_weights_become_costs_in_their_proportions():
    experiment = prepare(Options(network("a-b:0.5 b-c:1.25 a-c:2"), traffic="none", igp="frr"))
    assert [link.weight[0] for link in experiment.network.links] == [500, 1250, 2000]
    assert "multiplied by 1000" in experiment.notices[-1]
