"""Parallel links that name one bundle are one link to routing."""

from dataclasses import replace

import pytest

from lab import Lab
from lab.formats import read_network
from lab.formats.networks.native import network_yaml
from tests.routerd.networks import Running, network, with_members

DIAMOND = with_members(network("a-b b-d a-c c-d"), {0: 3})
"""Its cables: three from a to b, and then b–d, a–c and c–d."""


async def loads(lab):
    await lab.wait(1)
    return [forth for forth, _ in (await lab.measure()).load]


async def test_a_bundle_gets_one_share_however_many_members_are_left():
    async with Lab(DIAMOND, sim=True) as lab:
        await lab.offer({("a", "d"): 600})
        assert await loads(lab) == [100, 100, 100, 300, 300, 300]
        await lab.cut("a", "b", which=2)
        assert await loads(lab) == [150, 0, 150, 300, 300, 300]
        await lab.cut("a", "b")
        assert await loads(lab) == [0, 0, 0, 0, 600, 600]
        assert await lab.drain() == 0


async def test_plain_parallel_links_get_a_share_each():
    async with Lab(network("a-b a-b a-b b-d a-c c-d"), sim=True) as lab:
        await lab.offer({("a", "d"): 600})
        assert await loads(lab) == [150, 150, 150, 450, 150, 150]


async def test_a_members_sleep_moves_no_traffic_elsewhere():
    async with Lab(DIAMOND, scheme="resilient", sim=True) as lab:
        await lab.offer({("a", "d"): 120})
        await lab.until(lambda: lab.asleep)
        found = await loads(lab)
        assert (lab.asleep, sorted(found[:3]), found[3:]) == ([("a", "b")], [0, 30, 30], [60, 60, 60])
        assert await lab.drain() == 0


async def test_a_bundle_gains_and_loses_members_while_it_carries_traffic():
    async with Lab(DIAMOND, sim=True) as lab:
        await lab.offer({("a", "d"): 600})
        for members in (4, 1, 2):
            await lab.apply(with_members(network("a-b b-d a-c c-d"), {0: members}))
            to_b = [load for ends, load in zip(lab.links, await loads(lab), strict=True) if ends == ("a", "b")]
            assert to_b == [300 / members] * members
        assert await lab.drain() == 0


def test_members_of_unequal_speed_share_by_capacity_and_have_the_lowest_weight():
    net = DIAMOND.cables
    odd = replace(net.links[2], capacity=2000.0, weight=(9.0, 9.0))
    running = Running(replace(net, links=(*net.links[:2], odd, *net.links[3:])))
    running.until(running.converged)
    assert [hop.weight for hop in running.router("a").table.routes[3].hops] == [1, 1, 2, 4]


@pytest.mark.parametrize("saved_as", ["network.yaml", "result.json"])
def test_what_a_lab_saves_reads_back_with_its_bundles(tmp_path, saved_as):
    from lab.experiment.runner import Options, simulate

    result = simulate(Options(DIAMOND, traffic="gravity", step=0.1), tmp_path)
    (tmp_path / "network.yaml").write_text(network_yaml(DIAMOND.cables))
    assert len(result.network.links) == 6
    assert read_network(tmp_path / saved_as).network.links == DIAMOND.links
