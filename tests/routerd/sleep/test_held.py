"""Why a link is awake, as its log tells it."""

from itertools import pairwise

import pytest

from lab import Lab
from routerd.runtime.registry import scheme_names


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
