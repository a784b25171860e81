import pytest

from lab.campaigns.chaos.shrink import shrink
from lab.model.scenario import RouterEvent, Scale, Scenario, check_order

EVENTS = tuple(Scale(at, 1) for at in range(30))


@pytest.mark.parametrize("needed", [set(), {0}, {29}, {3, 4, 17}, set(range(30))])
async def test_only_the_needed_events_stay(needed):
    async def fails(scenario):
        return needed <= {event.at for event in scenario.events}

    assert await shrink(Scenario(EVENTS, 0.3), fails, 500) == Scenario(tuple(EVENTS[at] for at in sorted(needed)), 0.3)


async def test_an_event_goes_once_the_one_that_needed_it_has_gone():
    async def fails(scenario):
        times = {event.at for event in scenario.events}
        return 1 in times and (0 not in times or 2 in times)

    assert (await shrink(Scenario(EVENTS[:3]), fails, 500)).events == EVENTS[1:2]


async def test_no_scenario_is_tried_that_a_file_could_not_hold():
    off, on, start = (RouterEvent(at, action, "a") for at, action in enumerate(["power_off", "power_on", "start"]))

    async def fails(scenario):
        check_order(scenario)
        return {off, start} <= set(scenario.events)

    assert (await shrink(Scenario((off, on, start)), fails, 500)).events == (off, on, start)


async def test_it_stops_after_the_runs_that_it_is_given():
    tried = []

    async def fails(scenario):
        tried.append(scenario)
        return EVENTS[0] in scenario.events

    assert (await shrink(Scenario(EVENTS), fails, 2)).events == EVENTS[:15]
    assert len(tried) == 2
