from itertools import pairwise

import pytest

from lab import Lab
from lab.simulator import driver
from routerd.schemes import Decision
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


async def test_each_search_starts_from_the_decision_of_the_one_before(monkeypatch):
    """Also when new traffic is waiting for a slow search to end."""
    chain = []

    def alternating(_scheme, _topology, _demand, running, _budget):
        chain.append((running.sleep, frozenset({len(chain) % 2})))
        return Decision(chain[-1][1])

    monkeypatch.setattr(Rod, "solve", alternating)
    monkeypatch.setattr(driver, "COMPUTE_SECONDS", 2)
    async with Lab(network("a-b b-c a-c", capacity=100.0), scheme="rod", sim=True) as lab:
        for rate in range(10, 40, 3):
            await lab.offer({("a", "b"): rate})
            await lab.wait(1.5)
    assert len(chain) > 3
    assert all(running == decided for (_, decided), (running, _) in pairwise(chain))
