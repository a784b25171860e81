"""`Lab.apply` in the simulator. It opens no recovery window, so the safety rules judge every instant."""

import random
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest

from lab import Lab
from lab.errors import BadInput, LabFailure
from lab.experiment.history import History
from scripts.benchmarks._edits import SCHEMES, editions, offer_to_all, routes_of
from tests.routerd.networks import network

RING = "a-b:2 b-c:2 c-d:2 d-a:5 a-c:3"
SLEEPER = """
from routerd.schemes import Parameters, Scheme

class Settings(Parameters, frozen=True):
    word: str = {word!r}

class Mine(Scheme[Settings]):
    parameter_type = Settings

    def on_plan(self):
        {on_plan}

    def describe(self):
        return {{"edition": {word!r}}}
"""


@asynccontextmanager
async def losing_nothing(net=RING, traffic="gravity:0.05", **options):
    async with Lab(network(net) if isinstance(net, str) else net, sim=True, **options) as lab:
        await lab.offer(traffic)
        await lab.wait(4)
        yield lab
        await lab.wait(3)
        assert await lab.drain() == 0
        assert not lab.faults


def way(lab, source, target):
    return {"".join(trail.routers) for trail in lab.paths(source, target)}


async def test_a_router_comes_a_link_goes_and_the_scheme_changes():
    async with losing_nothing() as lab:
        addresses = {name: lab.address(name) for name in lab.routers}
        changes = await lab.apply(network("x-a:1 x-c:1 a-b:2 b-c:7 c-d:2 d-a:5"), scheme="resilient")
        assert changes == [
            "add router x",
            "add link x–a: 1,000 Mbit/s, weight 1",
            "add link x–c: 1,000 Mbit/s, weight 1",
            "link b–c: weight 2 → 7",
            "remove link a–c",
            "scheme spf → resilient",
        ]
        assert way(lab, "b", "c") == {"baxc"}
        assert addresses == {name: lab.address(name) for name in "abcd"}
        assert [record["router"] for record in lab.events("router.started")][4:] == ["x"]
        assert (await lab.show("x", "scheme"))["scheme"] == "resilient"
        assert await lab.apply(network("a-d:5 d-c:2 c-b:7 b-a:2 c-x:1 a-x:1")) == []


async def test_what_is_removed_is_gone_from_all_that_the_lab_tells():
    async with losing_nothing() as lab:
        watts = (await lab.measure()).watts
        await lab.apply(network("c-d:2 d-a:5 a-c:3"))
        assert (lab.routers, lab.links) == (["a", "c", "d"], [("c", "d"), ("d", "a"), ("a", "c")])
        await lab.offer({("a", "c"): 100})
        interval = await lab.measure()
        assert (interval.load, interval.idle, interval.failed) == ([(0, 0), (0, 0), (100, 0)], [0, 1], [])
        assert interval.watts == interval.spf_watts == watts * 3 / 5
        assert [hop.link for hop in lab.paths("a", "c")[0].hops] == [2]
        assert lab.graph().edges["a", "c", 2]["load"] == 100
        assert [row["neighbor"] for row in (await lab.show("a", "neighbors"))["neighbors"]] == ["d", "c"]
        with pytest.raises(BadInput, match="'b' has been removed"):
            await lab.kill("b")


async def test_a_daemon_that_restarts_after_a_removal_finds_its_interfaces():
    async with Lab(network(RING), sim=True) as lab:
        await lab.apply(network("b-c:2 c-d:2 d-a:5 a-c:3 a-x:1"))
        await lab.power_off("a")
        await lab.power_on("a")
        await lab.wait(8)
        assert (way(lab, "x", "b"), way(lab, "a", "d")) == ({"xacb"}, {"ad", "acd"})


@pytest.mark.parametrize("edit", ["remove", "slow down"])
async def test_sleeping_links_wake_before_they_are_needed(edit):
    """Ports take 2 s to wake, and only the links of d are awake."""
    before, traffic = "a-b:1 b-c:1 b-d:1 a-c:2 c-d:2 a-d:1", {("a", "d"): 700, ("b", "d"): 400, ("a", "b"): 10}
    options = {"scheme": "guarded", "parameters": {"max_utilization": 0.75}, "wake": 2}
    async with losing_nothing(before, traffic, **options) as lab:
        await lab.until(lambda: len(lab.asleep) == 3)
        edited = network("a-b:4 b-c:1 b-d:1 a-c:2 c-d:2 a-d:50")
        *others, last = edited.links
        links = others if edit == "remove" else [*others, replace(last, capacity=100)]
        await lab.apply(replace(edited, links=tuple(links)))
        assert way(lab, "a", "d") == {"acd", "acbd"}


async def test_the_last_way_is_not_taken_while_the_other_is_cut():
    async with Lab(network("a-b b-c c-a"), sim=True) as lab:
        await lab.cut("a", "b")
        with pytest.raises(BadInput, match="would cut b off from a"):
            await lab.apply(network("a-b c-a"))
        await lab.apply(network("b-c c-a"))
        await lab.apply(network("a-b b-c c-a"))
        assert way(lab, "a", "b") == {"ab"}


async def test_parameters_stay_until_the_scheme_changes_and_may_differ_by_router():
    async def parameter(router, key):
        return (await lab.show(router, "scheme"))["parameters"][key]

    async with losing_nothing(scheme="guarded", parameters={"max_stretch": 5}) as lab:
        assert await lab.apply(parameters={"max_utilization": "0.7"}, router="b") == [
            "on b: parameter max_utilization 0.5 → 0.7"
        ]
        await lab.until(lambda: not lab.asleep)
        await lab.apply(parameters={"max_utilization": 0.7})
        await lab.until(lambda: lab.asleep)
        assert (await parameter("a", "max_stretch"), await parameter("a", "max_utilization")) == (5, 0.7)
        await lab.apply(scheme="resilient")
        assert await parameter("a", "max_stretch") != 5


async def test_an_edited_scheme_is_loaded_and_a_broken_one_refused(tmp_path):
    async def edition():
        shown = await lab.show("a", "scheme")
        return shown.get("edition"), shown["parameters"]["word"], shown["fallback"]

    file = tmp_path / "mine.py"
    file.write_text(SLEEPER.format(word="one", on_plan="pass"))
    async with losing_nothing(scheme=file) as lab:
        file.write_text("import nowhere")
        with pytest.raises(BadInput, match=r"mine\.py:1: ModuleNotFoundError"):
            await lab.apply(network("a-b"))
        file.write_text(SLEEPER.format(word="two", on_plan="pass"))
        with pytest.raises(BadInput, match="no parameter 'verb'"):
            await lab.apply(parameters={"verb": "x"})
        await lab.set_weight("a", "b", 1)
        await lab.wait(1)
        assert (await edition(), len(lab.links)) == (("one", "one", False), 5)
        assert await lab.apply(lab.graph()) == [f"load {file} again", "parameter word one → two"]
        await lab.wait(1)
        assert await edition() == ("two", "two", False)


async def test_a_mended_scheme_runs_again_after_its_crash(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(SLEEPER.format(word="one", on_plan="1 / 0"))
    async with Lab(network(RING), scheme=file, sim=True, check=False) as lab:
        file.write_text(SLEEPER.format(word="two", on_plan="pass"))
        await lab.apply()
        await lab.wait(10)
        assert (await lab.show("a", "scheme"))["edition"] == "two"


async def test_with_no_argument_the_file_is_read_again(tmp_path):
    file = tmp_path / "net.yaml"
    file.write_text("links: [{ends: [a, b]}, {ends: [a, b], capacity: 1G}]")
    async with losing_nothing(file) as lab:
        file.write_text("links: [{ends: [b, a], capacity: 1G}, {ends: [a, b], delay: 3ms, groups: [duct]")
        with pytest.raises(BadInput, match=r"net\.yaml:1"):
            await lab.apply()
        file.write_text(file.read_text() + "}]")
        assert await lab.apply() == ["link a–b: delay 0 ms → 3 ms", "link a–b: groups none → duct"]


async def test_a_link_becomes_a_bundle_and_loses_members_again(tmp_path):
    async def apply(members, weight):
        file.write_text(f"links: [{{ends: [a, b], capacity: {members}0G, members: {members}, weight: {weight}}}]")
        return await lab.apply(file)

    file = tmp_path / "net.yaml"
    file.write_text("links: [{ends: [a, b], capacity: 10G, weight: 1}]")
    async with losing_nothing(file, scheme="guarded") as lab:
        assert "add a member of a–b: 10,000 Mbit/s, weight 2 (3 cables)" in await apply(4, 2)
        await lab.until(lambda: len(lab.asleep) > 1)
        assert await apply(2, 2) == ["remove a member of a–b (2 cables)"]
        assert len(lab.links) == 2


async def test_routes_that_were_not_logged_are_not_vouched_for(tmp_path):
    async with Lab(net := network(RING), sim=True, logs=tmp_path) as lab:
        await lab.apply(log_level="warning", router="b")
    assert History(net, tmp_path, recovery=1).incomplete == ["b"]


async def test_a_change_that_was_given_up_can_be_finished_or_undone(monkeypatch):
    async def give_up(*_):
        raise LabFailure("given up")

    async with losing_nothing() as lab:
        for obstacle, ending in (
            ("_router_not_withdrawn", RING),
            ("_link_not_drained", RING),
            ("_link_not_up", "a-x x-d"),
        ):
            with monkeypatch.context() as patch, pytest.raises(LabFailure, match="given up"):
                patch.setattr(f"lab.experiment.changes.planned.PlannedChange.{obstacle}", give_up)
                await lab.apply(network("a-x x-d c-d:2 a-c:3"))
            await lab.wait(2)
            await lab.apply(network(ending))
            assert {frozenset(ends) for ends in lab.links} == {frozenset(link[:3:2]) for link in ending.split()}


@pytest.mark.parametrize("seed", range(6))
async def test_seeded_edits_end_in_the_routes_of_a_fresh_lab(seed):
    first, *later = editions(seed, 4)
    chance = random.Random(seed)
    async with losing_nothing(first, scheme=chance.choice(SCHEMES)) as lab:
        for graph in later:
            await lab.apply(graph, scheme=chance.choice([None, *SCHEMES]))
            await offer_to_all(lab)
            await lab.wait(chance.choice([0, 3]))
        await lab.apply(scheme="spf")
        await lab.wait(2)
        async with Lab(later[-1], sim=True) as fresh:
            assert await routes_of(lab) == await routes_of(fresh)
