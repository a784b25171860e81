"""What the daemons' logs may excuse, and what they must bring to light."""

from dataclasses import replace

import pytest

from lab.backend import Packets, ProcessorTime
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.model.scenario import LinkEvent, Scale, Scenario
from routerd.planning.highs import Program, Solution, Status


def plant_in_counters(monkeypatch, backend, **fields):
    """Each field is a function of the true counters."""
    read, watchers = backend._read_counters, list(backend._counter_watchers)
    backend._counter_watchers.clear()

    def planted():
        true = read()
        counters = replace(true, **{name: value(true) for name, value in fields.items()})
        for watcher in watchers:
            watcher(counters)
        return counters

    monkeypatch.setattr(backend, "_read_counters", planted)


@pytest.mark.parametrize(
    ("ran", "waited", "excused"),
    [(0.02, 0.9, True), (0.0, 0.0, False), (0.02, 0.1, False), (0.55, 0.45, False)],
    ids=["starved", "blocked", "blocked on a busy machine", "spinning on a busy machine"],
)
async def test_a_silent_daemon_is_excused_only_if_it_waited_for_a_processor(ring, monkeypatch, ran, waited, excused):
    injector = await ring()
    backend = injector.backend

    def processors(counters):
        return [ProcessorTime(0, 0), ProcessorTime(ran * counters.time, waited * counters.time), None, None]

    plant_in_counters(monkeypatch, backend, processors=processors)
    await injector.wait(2)
    with monkeypatch.context() as silence:
        send = backend.fabric.send
        silence.setattr(backend.fabric, "send", lambda router, *packet: router == 1 or send(router, *packet))
        await injector.wait(backend.deployment.timers.dead + 1)
    await injector.finish()
    (notice,) = injector.notices
    assert bool(injector.violations) != excused
    assert ("was excused" if excused else "was not excused") in notice
    assert all(fault.description.startswith("b waited") for fault in injector.faults)
    assert bool(injector.faults) == excused


@pytest.mark.parametrize(("lost_at", "accused"), [(0.5, False), (20, True)])
async def test_packets_that_vanish_with_every_route_sound_are_a_violation(ring, monkeypatch, lost_at, accused):
    injector = await ring()
    packets = lambda _: Packets(1000, 990 if injector.now < lost_at else 983, 0, 0, queue_drops=10)  # noqa: E731
    plant_in_counters(monkeypatch, injector.backend, packets=packets)
    await injector.apply(LinkEvent(0, "cut", ("a", "b")))
    await injector.wait(21)
    await injector.finish()
    assert [found.message[:23] for found in injector.violations] == ["7 packets did not reach"] * accused


@pytest.mark.parametrize(("scheme", "parameters"), [("greente", {}), ("rod", {}), ("rod", {"sparse": True})])
def test_every_failure_of_a_solver_is_reported(monkeypatch, tmp_path, scheme, parameters):
    monkeypatch.setattr(Program, "solve", lambda *_, **__: Solution(Status.FAILED, "planted"))
    options = Options("abilene", scheme, parameters, "gravity:0.4", step=6, scenario=Scenario((Scale(3, 1.2),)))
    result = simulate(options, tmp_path)
    logged = sum(file.read_text().count('"coordinator.failed"') for file in tmp_path.glob("logs/*"))
    assert logged > 1
    assert sum(int(crash.split()[3]) for crash in result.crashes) == logged
    assert all("planted" in crash and crash in result.notices for crash in result.crashes)


@pytest.mark.parametrize(("share", "notices"), [(0.1, 0), (0.6, 1)])
async def test_a_run_on_a_machine_that_is_too_slow_says_so(ring, monkeypatch, share, notices):
    def processors(true):
        return [ProcessorTime(0, share * true.time * (at == 2)) for at in range(4)]

    injector = await ring(plant=lambda backend: plant_in_counters(monkeypatch, backend, processors=processors))
    await injector.wait(10)
    assert (
        sum("too slow" in notice and "c waited for a processor 60%" in notice for notice in injector.notices) == notices
    )
    assert len(injector.notices) == notices
