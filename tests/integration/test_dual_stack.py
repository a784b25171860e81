"""A lab with `--ipv6`. Half of the generator's packets are then of IPv6, and the checks walk both families' routes."""

import pytest

from lab.model.deployment import site_prefix
from tests.routerd.networks import network
from tests.routerd.router.test_ipv6 import twins

pytestmark = pytest.mark.lab_backend("mininet")


async def pings(lab, source, target, size=1400):
    """Whether the host's ping is answered, in IPv4 and in IPv6."""
    addresses = [lab.host_address(target, ipv6=ipv6) for ipv6 in (False, True)]
    command = "ping", "-c1", "-W2", f"-s{size}"
    return [(await lab.exec(source, *command, address, host=True)).returncode == 0 for address in addresses]


async def test_abilene_sleeps_wakes_and_repairs_a_cut_alike_in_both_families(routerlab):
    async with routerlab("abilene", scheme="speed", ipv6=True) as lab:
        await lab.offer("gravity:0.1")
        await lab.until(lambda: len(lab.asleep) == 2)
        interval = await lab.measure(1)
        assert interval.max_utilization > 0.05
        first, second = lab.asleep[0]
        assert await pings(lab, first, second) == [True, True]
        assert await lab.drain() == 0

        await lab.until(lambda: len(lab.asleep) == 2)
        sleeping = set(lab.asleep)
        first, second = lab.paths(*lab.asleep[0])[0].routers[:2]
        await lab.cut(first, second)
        await lab.until(lambda: lab.delivers and not sleeping <= set(lab.asleep))
        assert await pings(lab, first, second) == [True, True]
        await lab.until(lambda: all(ipv4 == ipv6 for ipv4, ipv6 in twins(lab._state)))


async def test_ipv6_is_metered_and_takes_explicit_paths(routerlab):
    async with routerlab(network("a-b b-c a-c"), scheme="greente", parameters={"bound": "none"}, ipv6=True) as lab:
        await lab.offer({("a", "c"): 800.0})
        await lab.until(lambda: site_prefix(2, ipv6=True) in lab._state.ingress[0])
        assert {trail.routers for trail in lab.paths("a", "c", ipv6=True)} == {("a", "c"), ("a", "b", "c")}

        async def sees_all_of_it():
            demand = {row["destination"]: row["mbps"] for row in (await lab.show("a", "counters"))["demand"]}
            loads = [row["load"] for row in (await lab.show("a", "power"))["links"]]
            return min(loads) > 300 and (demand.get("c", 0), sum(loads)) == pytest.approx((800, 800), rel=0.05)

        await lab.until(sees_all_of_it)
        assert await lab.drain() == 0
        assert await pings(lab, "a", "c") == [True, True]
