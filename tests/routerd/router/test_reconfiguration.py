"""Reloads in the simulator. No recovery window is open, so the safety rules judge every instant."""

from contextlib import asynccontextmanager

import pytest
from msgspec.structs import replace

from lab import Lab
from lab.errors import BadInput
from routerd.routing.topology import shared_id
from tests.routerd.networks import Running, network, random_network

NETWORK = network("a-b:2 b-c:2 c-d:2 d-e:2 e-a:5 a-c:3 b-d:6")
SLEEPERS = ["speed", "guarded", "eate", "greente"]


@asynccontextmanager
async def losing_nothing(net=NETWORK, scheme="spf", **options):
    async with Lab(net, scheme=scheme, sim=True, **options) as lab:
        await lab.offer("gravity:0.05")
        if scheme in SLEEPERS:
            await lab.until(lambda: lab.asleep)
        yield lab
        await lab.wait(3)
        assert await lab.drain() == 0
        assert not lab.events("packet.dropped")


def reload(lab, name, without=(), **changes):
    """`without` names neighbors. All else is as it was at the start."""
    config = lab._backend.deployment.configs[lab.routers.index(name)]
    net = lab._network
    far = [net.names[net.links[link].ends[1 - end]] for link, end in net.ports[config.id]]
    kept = [interface for interface, neighbor in zip(config.interfaces, far, strict=True) if neighbor not in without]
    lab._backend.reload(replace(config, **{"interfaces": tuple(reversed(kept))} | changes))


def way(lab, source, target):
    return {"".join(trail.routers) for trail in lab.paths(source, target)}


@pytest.mark.parametrize("scheme", ["spf", "gallager", "rod", *SLEEPERS])
async def test_a_weight_changes_under_traffic(scheme):
    async with losing_nothing(scheme=scheme) as lab:
        await lab.set_weight("b", "c", 50)
        await lab.wait(3)
        weights = {(row["router"], row["neighbor"]): row["weight"] for row in (await lab.show("e", "lsdb"))["links"]}
        assert weights["b", "c"] == weights["c", "b"] == 50
        assert not lab.events("neighbor.down") or scheme in SLEEPERS
        assert way(lab, "b", "c") == {"bac"} or scheme != "spf"


@pytest.mark.parametrize("weight", [0, -1, 1e9, float("nan")])
async def test_a_bad_weight_is_refused(weight):
    async with Lab(NETWORK, sim=True) as lab:
        with pytest.raises(BadInput, match="a weight must be from"):
            await lab.set_weight("a", "b", weight)


@pytest.mark.parametrize("scheme", ["spf", "gallager", *SLEEPERS])
async def test_an_interface_goes_and_comes_back(scheme):
    async with losing_nothing(scheme=scheme, wake=0.5) as lab:
        reload(lab, "b", without="c")
        await lab.until(lambda: lab.events("link.removed"), timeout=5)
        assert "c" not in [row["neighbor"] for row in (await lab.show("b", "neighbors"))["neighbors"]]
        await lab.wait(4)
        assert "bc" not in way(lab, "b", "c") and "cb" not in way(lab, "c", "b")
        reload(lab, "b")
        await lab.wait(4)
        assert len((await lab.show("e", "lsdb"))["links"]) == 14


async def test_a_sleeping_interface_is_left_up_when_it_goes():
    async with losing_nothing(scheme="speed") as lab:
        near, far = lab.asleep[0]
        reload(lab, near, without=far)
        await lab.until(lambda: lab.events("link.removed"), timeout=0.2)
        await lab.wait(1)
        assert lab.graph().edges[near, far, lab.links.index((near, far))]["state"] == "awake"


async def test_a_link_that_is_wanted_again_in_time_never_goes():
    async with losing_nothing() as lab:
        reload(lab, "b", without="c")
        await lab.wait(0.05)
        reload(lab, "b")
        await lab.wait(10)
        assert way(lab, "b", "c") == {"bc"} and not lab.events("link.removed")


@pytest.mark.parametrize("pause", [0, 0.7], ids=["together", "in turn"])
@pytest.mark.parametrize(("old", "new"), [("rod", "speed"), ("speed", "guarded"), ("greente", "eate"), ("eate", "spf")])
async def test_the_scheme_changes(old, new, pause):
    async with losing_nothing(scheme=old) as lab:
        await lab.wait(3)
        for name in lab.routers:
            reload(lab, name, scheme=new, parameters={})
            await lab.wait(pause)
        await lab.wait(2)
        await lab.until(lambda: bool(lab.asleep) == (new in SLEEPERS))
        for name in lab.routers:
            shown = await lab.show(name, "scheme")
            assert (shown["scheme"], shown["fallback"], shown["failure"]) == (new, False, None)


async def test_a_parameter_changes():
    async with losing_nothing(scheme="guarded") as lab:
        for name in lab.routers:
            reload(lab, name, parameters={"max_stretch": 1})
        await lab.wait(10)
        assert (await lab.show("a", "scheme"))["parameters"]["max_stretch"] == 1
        assert way(lab, "a", "c") == {"ac"}


async def test_a_prefix_comes_and_goes():
    async with Lab(NETWORK, sim=True) as lab:
        own, new = lab._backend.deployment.configs[0].prefixes, ("192.0.2.0/24", "2001:db8::/32")
        reload(lab, "a", prefixes=own + new)
        await lab.until(lambda: all(routes.keys() >= set(new) for routes in lab._state.routes[1:]))
        reload(lab, "a")
        await lab.until(lambda: all(routes.keys().isdisjoint(new) for routes in lab._state.routes))


@pytest.mark.parametrize("scheme", ["spf", "speed"])
@pytest.mark.parametrize("keys", [["new"], ["new", "newer"]], ids=["once", "twice"])
async def test_the_key_changes_on_each_router_in_turn(scheme, keys):
    async with losing_nothing(scheme=scheme) as lab:
        for name in lab.routers:
            for key in keys:
                reload(lab, name, key=key)
                await lab.wait(1.5)
        await lab.wait(3)
        assert not lab.events("link.failed")
        neighbors = [each for router in lab._backend.routers for each in router.speaker.neighbors]
        assert not any(neighbor.keyring.is_changing for neighbor in neighbors)
        await lab.until(lambda: lab.asleep or scheme == "spf")


@pytest.mark.parametrize("seed", range(6))
def test_a_prefix_moves_to_another_router_with_no_loop_and_no_gap(seed):
    lab, prefix = Running(random_network(seed), seed=seed), "192.0.2.0/24"
    sim, wiring = lab.sim, lab.sim.fabric.wiring
    first, last = sim.deployment.configs[0], sim.deployment.configs[-1]

    def exits(router, visited=()):
        """Where packets leave the network. Both routers are attached to the prefix, so either can deliver."""
        assert router not in visited
        if router in (first.id, last.id):
            return {router}
        ports = [hop.port for hop in sim.fabric.routes[router][prefix].hops]
        return set().union(*(exits(wiring.ends[wiring.arcs[router][p] ^ 1][0], (*visited, router)) for p in ports))

    sim.reload(replace(last, prefixes=(*last.prefixes, prefix)))
    sim.advance(3)
    sim.watch(lambda *_: [exits(router) for router in range(wiring.size)])
    sim.fabric.control_loss = 0.2
    for config, owner in ((replace(first, prefixes=(*first.prefixes, prefix)), shared_id(prefix)), (first, last.id)):
        sim.reload(config)
        sim.advance(3)
        assert all(prefix in router.table.prefixes[owner] for router in sim.routers[1:-1])
