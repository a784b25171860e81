import pytest

from lab import Lab
from lab.simulator import driver
from routerd.schemes.rod import Rod
from tests.routerd.networks import network


async def test_a_solution_lost_to_a_flap_is_made_again(monkeypatch):
    """The answer comes while a link is down, and the link is back before the coordinator plans without it."""
    async with Lab(network("a-b b-c a-c c-d", capacity=100.0), scheme="rod", sim=True) as lab:
        await lab.offer({("a", "b"): 10})
        await lab.wait(5)
        asked, solve = [], Rod.solve
        monkeypatch.setattr(Rod, "solve", lambda *arguments: asked.append(True) or solve(*arguments))
        monkeypatch.setattr(driver, "COMPUTE_SECONDS", 3)
        await lab.offer({("a", "b"): 10, ("b", "a"): 20})
        await lab.until(lambda: asked)
        await lab.wait(2.5)
        await lab.cut("c", "d")
        await lab.wait(0.6)
        await lab.restore("c", "d")
        await lab.wait(10)
        assert (await lab.show("a", "scheme"))["max_utilization"] == pytest.approx(0.1)
