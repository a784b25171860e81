"""Why a link is awake, as its log tells it; and how schemes plan around one that is held awake."""

from itertools import pairwise

import pytest
from msgspec.structs import replace

from lab import Lab
from routerd.runtime.registry import scheme_names
from tests.routerd.networks import Running, network


@pytest.fixture
def kite(tmp_path):
    path = tmp_path / "kite.yaml"
    path.write_text("links: [{ends: [a, b]}, {ends: [b, c]}, {ends: [a, c], weight: 15}, {ends: [c, d]}]")
    return path


@pytest.mark.parametrize("scheme", scheme_names())
async def test_every_awake_link_has_its_present_reason_in_the_log(kite, scheme):
    async with Lab(kite, scheme=scheme, sim=True) as lab:
        await lab.offer({("a", "b"): 100, ("b", "d"): 100})
        await lab.wait(10)
        for router in lab.routers:
            for row in (await lab.show(router, "power"))["links"]:
                story = [line for line in lab.events("link.*", router) if line["interface"] == row["interface"]]
                assert all((a["event"], a["reason"]) != (b["event"], b["reason"]) for a, b in pairwise(story))
                assert not any("is stopping" in line["reason"] for line in story)
                if row["state"] == "awake":
                    assert (story[-1]["event"], story[-1]["reason"]) == ("link.held", row["reason"])


async def test_a_load_that_drifts_is_not_a_new_reason(kite):
    async with Lab(kite, scheme="speed", sim=True, check=False) as lab:
        for rate in (11_000, 13_000, 15_000):
            await lab.offer({("c", "d"): rate})
            await lab.wait(2)
        reasons = [line["reason"] for line in lab.events("link.held", "d") if "overload" in line["reason"]]
        assert reasons == ["overload: c→d is at 130%"]  # as it stood once it had lasted
        assert (await lab.show("d", "power"))["links"][0]["reason"] == "overload: c→d is at 150%"


def forbid_sleep(run, links):
    """At one end of each."""
    for config, ports in zip(run.sim.deployment.configs, run.network.ports, strict=True):
        interfaces = [
            replace(interface, sleep=not (end == 1 and link in links))
            for interface, (link, end) in zip(config.interfaces, ports, strict=True)
        ]
        run.sim.reload(replace(config, interfaces=tuple(interfaces)))


MESH = network("a-b a-c a-d a-e b-c b-d b-e c-d c-e d-e")


@pytest.mark.parametrize(
    ("scheme", "parameters"),
    [
        *((scheme, {}) for scheme in ("speed", "eate", "greente", "hypnos", "guarded", "resilient")),
        *(("speed", {"variant": variant}) for variant in ("speed-c", "opt-min", "opt-max")),
    ],
)
def test_other_links_sleep_in_place_of_those_that_are_held(scheme, parameters):
    run = Running(MESH, scheme=scheme, parameters=parameters)
    run.until(run.asleep).sim.advance(10)
    first = run.asleep()
    held = set(sorted(first)[:2])
    forbid_sleep(run, {run.link(name) for name in held})
    run.until(lambda: run.asleep() and not held & run.asleep())

    run = Running(MESH, scheme=scheme, parameters=parameters)  # resilient would wake no link only to save more
    forbid_sleep(run, {run.link(name) for name in held})
    run.until(lambda: not held & run.asleep() and len(run.asleep()) == len(first), within=60, step=0.5)
    run.log.clear()
    run.sim.advance(30)
    assert not run.events("link.draining"), "nobody goes on asking"
    reasons = {end.why for router in run.sim.routers for end in router.power.ends}
    assert {"its configuration has `sleep: false`", "the far end holds it awake"} <= reasons
