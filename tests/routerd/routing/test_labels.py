"""Routers whose configurations name no labels."""

from ipaddress import IPv4Network
from itertools import islice

import pytest
from msgspec.structs import replace

from lab.model import deployment
from routerd.router.inspection import show
from routerd.routing import labels
from tests.routerd.networks import Running, network

RING = network("a-b b-c c-d d-e e-f a-f")


@pytest.fixture(autouse=True)
def no_labels(monkeypatch):
    monkeypatch.setattr(deployment, "label_prefix", lambda router: None)


def protected(lab):
    rows = [row for router in lab.sim.routers for row in show(router, "alternates")["alternates"]]
    return lab.converged() and all(row["protected"] for row in rows)


def blocks(lab):
    return [router.labels.prefix for router in lab.sim.routers]


def announce(lab, router, prefix):
    config = lab.sim.deployment.configs[router]
    lab.sim.reload(replace(config, prefixes=(*config.prefixes, prefix)))
    lab.sim.advance(2)


def test_a_ring_is_protected_with_reserved_addresses():
    lab = Running(RING)
    lab.until(lambda: protected(lab), within=2)
    assert len(set(blocks(lab))) == 6
    assert all(IPv4Network(block).subnet_of(IPv4Network("240.0.0.0/4")) for block in blocks(lab))


def test_routers_that_draw_the_same_block_move_apart(monkeypatch):
    usual = labels.candidates
    monkeypatch.setattr(labels, "candidates", lambda router: [*islice(usual(99), 2), *usual(router)])
    lab = Running(RING)
    lab.sim.advance(3)
    assert len(set(blocks(lab))) == 6 and protected(lab)


def test_a_block_gives_way_to_an_operators_prefix():
    lab = Running(RING)
    lab.until(lambda: protected(lab))
    before = blocks(lab)
    announce(lab, 0, str(next(IPv4Network(before[3]).subnets(new_prefix=24))))
    assert [old != new for old, new in zip(before, blocks(lab), strict=True)] == [at == 3 for at in range(6)]
    routed = {IPv4Network(prefix) for routes in lab.sim.fabric.routes for prefix in routes if prefix.endswith("/32")}
    assert protected(lab) and not any(map(IPv4Network(before[3]).overlaps, routed))


def test_with_no_block_free_routers_say_so_and_end_no_tunnel():
    lab = Running(RING)
    lab.until(lambda: protected(lab))
    announce(lab, 0, "240.0.0.0/4")
    assert len(lab.events("bypass.off")) == 6
    assert not any(route.bypass for routes in lab.sim.fabric.routes for route in routes.values())
