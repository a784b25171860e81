import pytest

_WAKE = 3.0


@pytest.mark.lab_backend("mininet")
async def test_with_protect_no_cut_waits_for_a_link_to_wake(routerlab):
    """A wake-up takes seconds here. Each cut must be repaired sooner, with the same links still asleep."""
    options = {"parameters": {"protect": True}, "wake": _WAKE, "timers": {"hello": 0.2, "dead": 1.0, "hold": 3.0}}
    async with routerlab("abilene", scheme="guarded", **options) as lab:
        await lab.offer("gravity:0.05")
        await lab.until(lambda: len(lab.asleep) == 3)
        asleep = lab.asleep
        cuts = [link for link in lab.links if link not in asleep and "ATLA-M5" not in link]
        assert len(cuts) == 11

        async def restored():
            plans = [lab.events("plan.changed", router)[-1] for router in lab.routers]
            if any(plan["links"] != len(lab.links) for plan in plans):
                return False
            rows = [row for router in lab.routers for row in (await lab.show(router, "alternates"))["alternates"]]
            return sum(not row["protected"] for row in rows) == 12  # the routes over the one bridge

        for link in cuts:
            await lab.cut(*link)
            await lab.wait(0.1)
            await lab.until(lambda: lab.delivers, timeout=_WAKE / 2)
            assert lab.asleep == asleep
            await lab.restore(*link)
            await lab.until(restored)
        assert not lab.events("link.waking")
