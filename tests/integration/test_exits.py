"""Exits, line cards and bundles on real kernels."""

from dataclasses import replace

import pytest

from tests.routerd.networks import network, with_members
from tests.routerd.routing.test_backups import with_cards

BORDER = with_members(network("a-b b-c c-d d-e e-f f-a b-e:3 c-f:3"), {0: 3}).with_exits("ad")
BORDER = replace(with_cards(BORDER, seed=1, routers=[1]), name="border")
"""Each exit sends what it is offered for other routers from its uplink, which no configuration names."""


async def answering_exits(lab, source):
    """By the count of packets that each uplink sends while a host pings the Internet."""

    async def sent(router):
        return int((await lab.exec(router, "grep", "uplink:", "/proc/self/net/dev")).stdout.split()[10])

    before = {router: await sent(router) for router in "ad"}
    for address in (lab.exit_address, "2001:db8::1"):
        ping = await lab.exec(source, "ping", "-c", "20", "-i", "0.005", "-W", "5", address, host=True)
        assert " 0% packet loss" in ping.stdout
    return [router for router in "ad" if await sent(router) - before[router] >= 40]


@pytest.mark.lab_backend("mininet")
async def test_links_sleep_under_an_uplinks_traffic_and_the_loss_of_an_exit_or_a_card_heals(routerlab):
    async with routerlab(BORDER, scheme="resilient", ipv6=True) as lab:
        assert (await answering_exits(lab, "b"), await answering_exits(lab, "e")) == (["a"], ["d"])
        await lab.offer({("a", "c"): 100, ("b", "@exit"): 50, ("e", "@exit"): 50, ("a", "@exit"): 30})

        async def measured():
            return {row["destination"]: row["mbps"] for row in (await lab.show("a", "counters"))["demand"]}

        async def counts_its_uplink():
            return await measured() == pytest.approx({"c": 100, "@exit": 30}, rel=0.2)

        await lab.until(counts_its_uplink)
        await lab.until(lambda: ("a", "b") in lab.asleep and len(lab.asleep) > 1)
        assert await lab.drain() == 0

        await lab.exit_down("a")
        await lab.until(lambda: lab.delivers)
        assert await answering_exits(lab, "b") == await answering_exits(lab, "a") == ["d"]
        await lab.cut_card("b", BORDER.links[1].cards[0])
        await lab.until(lambda: lab.delivers)
        assert await answering_exits(lab, "b") == ["d"]
        await lab.exit_up("a")
        await lab.power_off("d")
        await lab.until(lambda: lab.delivers and all(trail.routers[-1] == "a" for trail in lab.paths("e", "@exit")))
        await lab.power_on("d")
        await lab.until(lambda: lab.delivers and all(trail.routers[-1] == "d" for trail in lab.paths("e", "@exit")))
        assert await answering_exits(lab, "e") == ["d"]
