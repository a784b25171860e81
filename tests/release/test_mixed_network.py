"""Released routers and this tree's in one simulated network, judged by the safety rules.

tests/integration/test_upgrade.py does the like with real daemons.
"""

import re
import sys
from importlib import import_module

import highspy
import msgspec
import pytest

from lab import Lab
from routerd.router.core import Router
from routerd.router.inspection import show
from tests.release.surface import SCHEMES
from tests.routerd.networks import Running, network

NETWORK = network("a-b:2 b-c:2 c-d:2 d-e:2 e-a:5 a-c:3 b-d:6")
SLEEPERS = ("speed", "eate", "greente", "guarded")


@pytest.fixture(scope="module")
def released(release, tmp_path_factory):
    """Imports a module of the release. It shares only its actions and events with this tree, for the simulator."""
    folder = tmp_path_factory.mktemp("site")
    for source in (release / "routerd").rglob("*.py"):
        copy = folder / "released" / source.relative_to(release / "routerd")
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_text(re.sub(r'(from |f")routerd\b', r"\1released", source.read_text()))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        for shared in ("actions", "events"):
            patch.setitem(sys.modules, f"released.{shared}", import_module(f"routerd.model.{shared}"))
        yield lambda name: import_module(f"released.{name}")


@pytest.fixture
def running():
    """The router objects, by name."""
    return {}


@pytest.fixture
def old(released, running, monkeypatch):
    """The names of the routers that run the release when they next start."""
    names = set()
    highspy.Highs.resetGlobalScheduler(True)  # the release fails if another test has left a pool of several threads

    def make(config, *arguments, **options):
        kind = Router
        if config.name in names:
            kind = released("router").Router
            config = msgspec.structs.replace(config, prefixes=config.prefixes[:1])  # without any of IPv6
            config = msgspec.convert(config, released("config").RouterConfig, from_attributes=True)
        running[config.name] = kind(config, *arguments, **options)
        return running[config.name]

    def show_either(router, topic):
        return (show if isinstance(router, Router) else released("inspection").show)(router, topic)

    monkeypatch.setattr("lab.simulator.driver.Router", make)
    monkeypatch.setattr("lab.simulator.simulator.show", show_either)
    # No bypass is built while a released router runs, so a cut gets its recovery window, as it did then.
    monkeypatch.setattr("lab.safety.periodic.PeriodicChecks.must_hide", lambda *_: False)
    return names


@pytest.mark.parametrize("first", ["ace", "bd"], ids=["released coordinator", "new coordinator"])
@pytest.mark.parametrize("scheme", [name.lower() for name in SCHEMES])
async def test_they_route_sleep_repair_and_upgrade_together(old, running, scheme, first):
    old.update(first)
    async with Lab(NETWORK, scheme=scheme, sim=True) as lab:

        async def settle():
            await lab.wait(8)
            await lab.until(lambda: lab.delivers and bool(lab.asleep) == (scheme in SLEEPERS))
            plans = [lab.events("plan.changed", router)[-1] for router in lab.routers]
            assert not any(plan["fallback"] for plan in plans), "the schemes' fingerprints differ"
            await lab.until(lambda: len({router.installer.version for router in running.values()}) == 1)

        await lab.offer("gravity:0.05")
        await settle()
        assert await lab.drain() == 0
        await lab.offer("gravity:0.05")
        await lab.cut("b", "c")
        await settle()
        await lab.restore("b", "c")
        await lab.stop(first[1])
        old.remove(first[1])
        await lab.start(first[1])
        await settle()
        assert not lab.events("packet.dropped")


def test_ipv6_stays_off_until_the_last_router_is_upgraded(old):
    old.add("c")
    lab = Running(NETWORK, ipv6=True)

    def routes(family):
        return sum(prefix.endswith({4: "/24", 6: "/64"}[family]) for table in lab.sim.fabric.routes for prefix in table)

    lab.until(lab.converged).sim.advance(2)
    assert (routes(4), routes(6)) == (20, 0)
    assert lab.events("ipv6.off", "a")[-1]["routers"] == ["c"]
    assert not lab.events("packet.dropped")
    lab.do(lab.sim.kill_router(2))
    old.clear()
    lab.do(lab.sim.start_router(2))
    lab.until(lambda: (routes(4), routes(6)) == (20, 20))


def test_released_routers_follow_a_reload_and_keep_their_key(old):
    old.update("bc")
    lab = Running(NETWORK)
    lab.until(lab.converged)
    config = lab.sim.deployment.with_weight(lab.link("a-c"), 99).configs[0]
    lab.sim.reload(msgspec.structs.replace(config, key="new"))
    lab.sim.advance(10)
    assert lab.converged() and 99 in lab.router("b").installer.plan.topology.weight
    assert not lab.events("packet.dropped") and not lab.events("neighbor.down")
