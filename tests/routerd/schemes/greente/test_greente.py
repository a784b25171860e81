import pytest

from lab import Lab
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.model.network import Link, Network, Router
from routerd.planning.highs import Program, Solution, Status
from routerd.schemes.greente.planner import Planner
from tests.routerd.planning.link_removal.reference import network_of

SQUARE = network_of((0, 1), (1, 2), (0, 3, 2), (3, 2, 2), (0, 2, 9))
FREE = {"bound": "none"}


def greente(network, **options):
    return Lab(network, scheme="greente", sim=True, **{"parameters": FREE} | options)


def abilene(data, matrices="0:1", scale=1, **parameters):
    folder = data / "abilene"
    inputs = {"traffic": folder / "X01-first36", "matrices": matrices, "scale": scale, "step": 4}
    result = simulate(Options(folder / "topo-2003-04-10.txt", "greente", parameters, sim=True, **inputs))
    assert not result.violations and not result.crashes and result.summary.loss == pytest.approx(0, abs=1e-9)
    return result


@pytest.mark.parametrize(
    ("scale", "bound", "asleep"),
    [(1, "none", 4), (1, "diameter", 4), (1, "e2e", 3), (6, "none", 4), (6, "diameter", 3), (6, "e2e", 3)],
)
def test_links_asleep_on_abilene(data, scale, bound, asleep):
    [interval] = abilene(data, scale=scale, paths=100, bound=bound).intervals
    assert len(interval.asleep) == asleep and interval.max_utilization <= 0.5


def test_by_great_circle_length_one_link_sleeps_on_abilene(data):
    assert len(abilene(data, paths=100, length="delay").intervals[0].asleep) == 1


def test_link_loads_are_enough_to_plan_from(data):
    assert len(abilene(data, "0:2", demand="tomogravity").intervals[-1].asleep) == 4


def test_a_plan_from_a_wrong_estimate_is_mended_though_the_traffic_stands_still(data):
    network, day = data / "geant/topology.xml", data / "geant/2005-01-02"
    parameters = {"demand": "tomogravity", "time_limit": 0.3}
    interval = simulate(Options(network, "greente", parameters, day, matrices="0:2", step=20, sim=True)).intervals[-1]
    assert len(interval.asleep) > 10 and interval.max_utilization < 0.51


async def test_explicit_paths_carry_what_the_shortest_cannot_and_go_with_the_load():
    async with greente(SQUARE) as lab:
        await lab.offer({("r0", "r2"): 70})
        await lab.wait(4)
        assert (await lab.measure()).max_utilization == pytest.approx(0.35, abs=0.005) and len(lab.asleep) == 1
        [path] = (await lab.show("r0", "scheme"))["paths"]
        assert (path["destination"], path["share"]) == ("r2", pytest.approx(0.5, abs=1e-3))
        await lab.offer({("r0", "r2"): 10})
        await lab.until(lambda: len(lab.asleep) == 2)
        assert (await lab.show("r0", "scheme"))["paths"] == []
        assert await lab.drain() == 0


async def test_no_plan_under_the_cap_wakes_every_link_balances_and_says_why():
    async with greente(SQUARE) as lab:
        await lab.until(lambda: len(lab.asleep) == 2)
        await lab.offer({("r0", "r2"): 180})
        await lab.wait(5)
        assert (await lab.measure()).max_utilization == pytest.approx(0.6, abs=0.01) and not lab.asleep
        assert "no plan was found under the cap" in (await lab.show("r3", "scheme"))["reason"]


async def test_a_failed_solver_wakes_every_link_and_says_why(monkeypatch):
    async with greente(SQUARE) as lab:
        await lab.until(lambda: len(lab.asleep) == 2)
        monkeypatch.setattr(Program, "solve", lambda *_, **__: Solution(Status.FAILED, "solve error"))
        await lab.offer({("r0", "r2"): 70})
        await lab.until(lambda: not lab.asleep)
        assert "solve error" in (await lab.show("r3", "scheme"))["reason"]
        assert any("the solver failed" in notice for notice in lab.notices)


async def test_overload_and_failure_wake_links_before_the_solver_is_asked(monkeypatch):
    async with greente(SQUARE) as lab:
        await lab.until(lambda: len(lab.asleep) == 2)
        running = Planner.plan
        monkeypatch.setattr(Planner, "plan", lambda self, demand, *rest: running(self, 0 * demand, *rest))
        await lab.offer({("r0", "r2"): 150})
        await lab.until(lambda: not lab.asleep, timeout=2)
        assert lab.events("link.waking")[0]["reason"].startswith("overload")
        await lab.offer({})
        await lab.until(lambda: len(lab.asleep) == 2)
        plans = len(lab.events("coordinator.*"))
        await lab.cut(*next(link for link in lab.links if link not in lab.asleep))
        await lab.wait(0.5)
        assert lab.delivers and len(lab.events("coordinator.*")) == plans


async def test_a_thin_flow_keeps_its_short_path_through_a_pause():
    async with greente(network_of((0, 1), (1, 2), (0, 2)), parameters={"bound": "diameter"}) as lab:
        await lab.offer({("r0", "r1"): 1, ("r1", "r2"): 1, ("r0", "r2"): 1})
        await lab.wait(3)
        await lab.offer({("r0", "r1"): 1, ("r1", "r2"): 1})
        await lab.wait(5)
        assert not lab.asleep
        await lab.until(lambda: lab.asleep == [("r0", "r2")])


MESH = network_of((0, 1), (0, 4), (1, 2), (2, 3), (3, 4), (1, 4, 3), (1, 3, 3), (2, 4, 4))


@pytest.mark.parametrize("delay", [0, 0.002, 0.01, 0.03, 0.06, 0.15, 2])
async def test_the_coordinator_dies_while_its_plan_takes_effect(delay):
    async with greente(MESH) as lab:
        await lab.offer({("r1", "r3"): 10})
        await lab.until(lambda: len(lab.asleep) == 4)
        plans = len(lab.events("coordinator.planned"))
        await lab.offer({("r1", "r3"): 80, ("r4", "r2"): 40})
        while len(lab.events("coordinator.planned")) == plans:
            await lab.wait(0.002)
        await lab.wait(delay)
        await lab.kill("r0")
        await lab.until(lambda: lab.events("coordinator.planned", "r1") and lab.delivers)
        await lab.wait(3)
        assert (await lab.measure()).max_utilization <= 0.501
    assert [fault.loops for fault in lab.faults] == [[]]


async def test_each_side_of_a_partition_plans_for_itself_until_it_heals():
    triangles = network_of((0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5), (2, 3))
    async with greente(triangles) as lab:
        await lab.offer({("r0", "r1"): 10, ("r3", "r4"): 10})
        await lab.until(lambda: len(lab.asleep) == 2)
        await lab.cut("r2", "r3")
        await lab.offer({("r0", "r1"): 10, ("r3", "r4"): 80})
        await lab.wait(6)
        interval = await lab.measure()
        assert (len(interval.asleep), interval.undelivered) == (1, pytest.approx(0, abs=1e-9))
        assert interval.max_utilization == pytest.approx(0.4, abs=0.005) and lab.events("coordinator.planned", "r3")
        await lab.restore("r2", "r3")
        await lab.offer({("r0", "r5"): 10})
        await lab.wait(1)
        await lab.until(lambda: len(lab.asleep) == 2 and lab.delivers)


@pytest.mark.parametrize("demand", ["measured", "tomogravity"])
async def test_a_plan_takes_effect_though_a_link_that_it_spares_is_overloaded(demand):
    """Overload keeps every link awake, and with every link awake plain IP overloads the thin one."""
    links = Link((0, 1), 1000.0, (1, 1)), Link((1, 2), 1000.0, (1, 1)), Link((0, 2), 10.0, (1, 1))
    async with greente(Network("thin", tuple(map(Router, "abc")), links), parameters=FREE | {"demand": demand}) as lab:
        await lab.offer({("a", "c"): 1})
        await lab.until(lambda: lab.asleep and ("a", "c") not in lab.asleep)
        await lab.offer({("a", "c"): 100})
        await lab.wait(15)
        interval = await lab.measure()
        assert (interval.max_utilization, interval.undelivered) == pytest.approx((0.1, 0), abs=1e-6)
        assert lab.asleep == [("a", "c")]
