import pytest

from tests.routerd.networks import network

pytestmark = pytest.mark.lab_backend("mininet")


async def test_the_lightest_link_sleeps_then_another_and_no_packet_is_lost(routerlab):
    """The budget is 19 Mbit/s, so only the link that carries 10 fits."""
    async with routerlab(network("a-b b-c a-c"), scheme="hypnos", parameters={"budget_scale": 20}) as lab:
        for light, heavy in (("a", "b"), ("a", "c")), (("a", "c"), ("a", "b")):
            await lab.offer({light: 10, heavy: 150, ("b", "c"): 50})
            await lab.until(lambda light=light: lab.asleep == [light], timeout=40)
        assert await lab.drain() == 0
