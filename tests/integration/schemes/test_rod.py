"""ROD's plan on real packets."""

import numpy as np
import pytest


@pytest.mark.parametrize("parameters", [{"theta": 10}, {"sparse": True}], ids=["split", "sparse"])
@pytest.mark.alone
async def test_measured_loads_match_the_plan(routerlab, parameters):
    async with routerlab("abilene", scheme="rod", parameters=parameters) as lab:
        await lab.offer("gravity")

        async def carried_out():
            if (await lab.measure(1.5)).route_changes:
                return None
            plan = await lab.show(lab.routers[0], "scheme")
            return plan if plan.get("total_load") else None

        plan = await lab.until(carried_out)
        interval = await lab.measure(2)
        assert await lab.drain() == 0

    planned = {row["link"]: (row["planned_mbps"], row["planned_mbps_back"]) for row in plan["links"]}
    expected = np.array([planned.get(f"{a}–{b}") or planned[f"{b}–{a}"][::-1] for a, b in lab.links])
    assert np.array(interval.load) == pytest.approx(expected, abs=0.05 * expected.max())
    assert interval.asleep == np.flatnonzero(expected.sum(axis=1) == 0).tolist()
    assert bool(interval.asleep) == ("sparse" in parameters)
