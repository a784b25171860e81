import pytest

from lab.model.network import Link, Network, Router

pytestmark = pytest.mark.lab_backend("mininet")


async def test_four_links_of_abilene_sleep_and_no_packet_is_lost(routerlab):
    async with routerlab("abilene", scheme="greente", parameters={"bound": "none"}) as lab:
        await lab.offer("gravity:0.05")
        await lab.until(lambda: len(lab.asleep) == 4)
        assert (await lab.measure()).max_utilization < 0.5
        assert await lab.drain() == 0


async def test_an_explicit_path_relieves_a_link_and_then_sleeps_without_loss(routerlab):
    links = tuple(Link(ends, 100) for ends in [(0, 1), (1, 2), (0, 2)])
    async with routerlab(
        Network("triangle", tuple(map(Router, "abc")), links), scheme="greente", parameters={"bound": "none"}
    ) as lab:
        await lab.offer({("a", "b"): 80})

        async def balanced():
            return 0.3 < (await lab.measure()).max_utilization < 0.5

        await lab.until(balanced)
        assert not lab.asleep
        await lab.offer({("a", "b"): 20})
        await lab.until(lambda: lab.asleep)
        assert await lab.drain() == 0
