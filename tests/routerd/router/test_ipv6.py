"""Dual-stack networks and unnumbered links, in the simulator."""

import pytest
from msgspec.structs import replace

from lab import Lab, SafetyViolation
from lab.errors import BadInput
from lab.model.deployment import Deployment, site_prefix
from routerd.model.actions import NextHop, Route
from routerd.protocol.codec import Malformed, PacketAuthenticator, pack, unpack
from routerd.protocol.lsa import Links
from routerd.protocol.messages import Hello, Packet
from tests.routerd.networks import Running, network

RING = network("a-b b-c c-d d-e e-a a-c:3")


def twins(state):
    """The IPv4 and the IPv6 route to each site, in every table."""
    tables, sites = [*state.routes, *state.ingress], range(len(state.routes))
    return [(table.get(site_prefix(site)), table.get(site_prefix(site, True))) for table in tables for site in sites]


@pytest.mark.parametrize("scheme", ["speed", "greente"])
async def test_both_families_have_the_same_routes_through_sleep_and_repair(scheme):
    async with Lab(RING, scheme=scheme, sim=True, ipv6=True) as lab:
        await lab.offer("gravity:0.05")
        await lab.until(lambda: lab.asleep)
        assert all(ipv4 == ipv6 for ipv4, ipv6 in twins(lab._state))
        await lab.cut(*next(link for link in lab.links if link not in lab.asleep))
        await lab.wait(8)
        assert all(ipv4 == ipv6 for ipv4, ipv6 in twins(lab._state))
        assert lab.paths("a", "d", ipv6=True) == lab.paths("a", "d")


@pytest.mark.parametrize(("route", "complaint"), [(None, "is lost at b"), (Route((NextHop(0),)), "loops")])
async def test_the_checks_judge_ipv6_routes_on_their_own(route, complaint):
    with pytest.raises(SafetyViolation, match=f"IPv6 traffic for c {complaint}"):
        async with Lab(RING, sim=True, ipv6=True) as lab:
            lab._backend.fabric.write_route(1, site_prefix(2, ipv6=True), route, ingress=False)
            lab._backend.fabric.report_routes()
            await lab.wait(0.1)


async def test_a_lab_without_ipv6_says_so():
    with pytest.raises(BadInput, match="no IPv6"):
        Lab(RING, sim=True).address("a", ipv6=True)


def test_ipv6_waits_for_the_last_router():
    lab = Running(RING, ipv6=True)

    def routed():
        return {prefix for table in lab.sim.fabric.routes for prefix in table if ":" in prefix}

    lab.until(lambda: len(routed()) == 5)
    config = lab.sim.deployment.configs[3]
    lab.sim.reload(replace(config, ipv6=False, prefixes=config.prefixes[:1]))
    lab.until(lambda: not routed())
    assert lab.events("ipv6.off", "a")[-1]["routers"] == ["d"]
    lab.sim.reload(config)
    lab.until(lambda: len(routed()) == 5)


@pytest.mark.parametrize("prefix", ["10.0.0.0/8", "2001:db8::1/32", "fe80::%eth0/64", "x"])
def test_an_lsa_with_a_bad_ipv6_prefix_is_refused(prefix):
    with pytest.raises(Malformed):
        unpack(pack(["r", 1, "", [], [], 0, [prefix]]), Links)


@pytest.fixture
def unnumbered(monkeypatch):
    numbered = Deployment._interface
    monkeypatch.setattr(Deployment, "_interface", lambda *all: replace(numbered(*all), address=None, peer=None))


async def test_unnumbered_links_sleep_and_outlive_a_restart(unnumbered):
    async with Lab(network("a-b a-b b-c a-c"), scheme="speed", sim=True) as lab:
        await lab.until(lambda: len(lab.asleep) == 2)
        await lab.kill("b")
        await lab.start("b")
        await lab.wait(8)
        assert lab.delivers and len(lab.asleep) == 2


def test_a_hello_from_another_unnumbered_link_harms_no_adjacency(unnumbered):
    lab = Running(RING)
    lab.until(lab.converged)
    seal = PacketAuthenticator(lab.router("a").config.key, "", "")
    lab.sim.inject(0, 0, seal.close(Packet(2**61, 0, 1, Hello(3, 0, 0, False))))
    lab.sim.advance(1)
    assert lab.router("a").speaker.dropped == {"stranger": 1}
    assert not lab.events("neighbor.down")
