"""Each check is shown to fire: on a state planted in the kernels, or on routers with a safeguard taken out."""

from dataclasses import replace

import numpy as np
import pytest

from lab.experiment.backend import Packets
from lab.experiment.chaos import random_network
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.experiment.safety.ledger import MAX_PER_RULE
from lab.model.deployment import label_prefix, site_prefix
from lab.model.scenario import ControlLoss, LinkEvent, RouterEvent, Scale, Scenario
from routerd.actions import NextHop, Route
from routerd.events import Measured, PortStatus
from routerd.router import Router
from routerd.routing.installer import Installer
from routerd.schemes.speed import Speed

A, B, C, D = range(4)
TO_C = site_prefix(C)
LABEL = label_prefix(C).replace(".0/21", ".7")


def via(*ports, backup=None):
    return Route(tuple(map(NextHop, ports)), backup)


def plant(referee, router, prefix, route, ingress=False):
    referee.backend.fabric.write_route(router, prefix, route, ingress)
    referee.backend.fabric.report_routes()


def build_explicit_path(referee):
    plant(referee, B, f"{LABEL}/32", via(1))
    plant(referee, A, f"{LABEL}/32", via(0))
    plant(referee, A, TO_C, Route((NextHop(0, 1, LABEL),)), ingress=True)


def unroute(referee, link):
    """Move every route off a link of the ring, the other way round, with no loop on the way."""
    line = [(link + 1 + step) % 4 for step in range(4)]
    onward, back = {A: 0, B: 1, C: 1, D: 1}, {A: 1, B: 0, C: 0, D: 0}
    for target in line:
        for router in sorted(set(line) - {target}, key=lambda at: abs(line.index(at) - line.index(target))):
            ports = onward if line.index(router) < line.index(target) else back
            plant(referee, router, site_prefix(target), via(ports[router]))


def messages(referee, rule):
    return [violation.message for violation in referee.violations if violation.rule == rule]


async def test_s1_a_loop_on_one_branch_of_a_split_names_the_time_the_routers_and_the_seed(ring):
    referee = await ring()
    await referee.wait(1.25)
    plant(referee, B, TO_C, via(1, 0))
    (violation,) = referee.violations
    assert (violation.time, sorted(violation.routers), violation.seed) == (1.25, ["a", "b"], 7)
    assert str(violation) == "S1 at 1.250 s, seed 7: traffic for c loops: b → a → b"


async def test_s1_a_black_hole(ring):
    referee = await ring()
    plant(referee, B, TO_C, None)
    assert messages(referee, "S1") == ["traffic for c is lost at b"]
    assert not referee.delivers
    plant(referee, B, TO_C, via(1))
    assert referee.delivers


async def test_s1_a_loop_that_is_gone_within_one_batch_of_writes(ring):
    referee = await ring()
    referee.backend.fabric.write_route(B, TO_C, via(0), ingress=False)
    plant(referee, B, TO_C, via(1))
    assert messages(referee, "S1") == ["traffic for c loops: b → a → b"]


@pytest.mark.parametrize(("route", "words"), [(None, "is lost at b, by way of a → b"), (via(0), "loops: a → b → a")])
async def test_s1_a_broken_explicit_path(ring, route, words):
    referee = await ring()
    build_explicit_path(referee)
    assert referee.violations == []
    plant(referee, B, f"{LABEL}/32", route)
    assert messages(referee, "S1") == [f"traffic for c {words}"]


async def test_s1_an_ingress_route_to_a_label_that_is_not_routed_yet(ring):
    referee = await ring()
    plant(referee, A, TO_C, Route((NextHop(0, 1, LABEL), NextHop(1))), ingress=True)
    assert messages(referee, "S1") == ["traffic for c is lost at a"]


@pytest.mark.parametrize(("counter", "words"), [("ttl_expired", "TTL had expired"), ("no_route", "want of a route")])
async def test_s1_the_kernels_drop_counters_count_outside_windows_only(ring, monkeypatch, counter, words):
    referee = await ring()
    packets, read = [Packets(0, 0, 0, 0, 0)], referee.backend.counters

    async def counters():
        return replace(await read(), packets=packets[-1])

    monkeypatch.setattr(referee.backend, "counters", counters)
    await referee.apply(LinkEvent(0, "cut", ("a", "b")))
    await referee.wait(1)
    packets.append(replace(packets[0], **{counter: 5}))
    await referee.wait(8)
    assert referee.violations == []
    packets.append(replace(packets[0], **{counter: 8}))
    await referee.wait(1)
    (message,) = messages(referee, "S1")
    assert "3 packets" in message
    assert words in message


def test_s1_with_ordered_installation_switched_off_the_checker_finds_a_loop(monkeypatch):
    swings = Scenario((ControlLoss(0, 0.2), Scale(3, 12), Scale(4, 1)))
    options = Options(random_network(3, 10, 10), "guarded", traffic="gravity:0.1", step=7, scenario=swings)
    assert simulate(options).violations == []
    monkeypatch.setattr(Installer, "_in_order", lambda self, destinations: destinations)
    assert any(found.rule == "S1" and "loops" in found.message for found in simulate(options).violations)


async def test_s2_two_sleeps_that_are_each_safe(ring):
    referee = await ring()
    referee.backend.fabric.set_port(A, 1, PortStatus.ASLEEP)
    assert messages(referee, "S2") == []
    referee.backend.fabric.set_port(B, 1, PortStatus.ASLEEP)
    assert messages(referee, "S2") == ["the awake links do not connect a and c"]


async def test_s3_an_interface_goes_down_under_a_route(ring):
    referee = await ring()
    referee.backend.fabric.set_port(A, 1, PortStatus.ASLEEP)
    assert messages(referee, "S3") == ["d–a was set down while a route used it"]


@pytest.mark.parametrize(
    ("quiet", "found"), [(0.099, ["d–a was set down only 99 ms after its last route was removed"]), (0.1, [])]
)
async def test_s3_an_interface_waits_for_its_queues(ring, quiet, found):
    referee = await ring()
    unroute(referee, 3)
    await referee.wait(quiet)
    referee.backend.fabric.set_port(A, 1, PortStatus.ASLEEP)
    assert [violation.message for violation in referee.violations] == found


@pytest.mark.parametrize(("quiet", "count"), [(0.05, 1), (0.1, 0)])
async def test_s3_an_explicit_path_waits_for_its_queues(ring, quiet, count):
    referee = await ring()
    build_explicit_path(referee)
    plant(referee, A, TO_C, None, ingress=True)
    await referee.wait(quiet)
    plant(referee, A, f"{LABEL}/32", None)
    assert messages(referee, "S3") == [f"a removed the explicit path {LABEL}/32 only 50 ms after its last use"] * count


async def test_s3_a_route_over_a_link_that_is_still_waking(ring):
    referee = await ring("speed", wake=1)
    await referee.wait(4)
    referee.backend.fabric.set_port(A, 1, PortStatus.UP)
    referee.backend.fabric.set_port(D, 1, PortStatus.UP)
    plant(referee, A, site_prefix(D), via(1))
    assert messages(referee, "S3") == ["d–a was given a route before it was awake at both ends"]


async def test_s3_one_end_sleeps_alone(ring, monkeypatch):
    referee = await ring("speed")
    set_port = referee.backend.fabric.set_port
    monkeypatch.setattr(
        referee.backend.fabric, "set_port", lambda router, *rest: router == A or set_port(router, *rest)
    )
    await referee.wait(11)
    assert messages(referee, "S3") == ["d–a has one end asleep and the other awake"]


async def test_s4_is_judged_as_the_window_closes_and_s1_not_before(ring, monkeypatch):
    referee = await ring()
    monkeypatch.setattr(Installer, "advance", lambda self: None)
    await referee.wait(0.2)
    await referee.apply(LinkEvent(0, "mute", ("b", "c")))
    await referee.wait(6.99)
    assert referee.violations == []
    await referee.wait(0.01)
    assert {(violation.rule, violation.time) for violation in referee.violations} == {("S4", 7.2)}
    assert referee.faults[0].outage == 7


async def test_s4_asks_for_a_sleeping_link_that_could_deliver(ring, monkeypatch):
    referee = await ring("speed")
    await referee.wait(4)
    monkeypatch.setattr(referee.backend.fabric, "set_port", lambda *_: None)
    await referee.apply(LinkEvent(0, "cut", ("b", "c")))
    await referee.finish()
    assert "after the recovery window the awake links do not connect a and c" in messages(referee, "S4")


@pytest.mark.parametrize(
    "steps",
    [
        [LinkEvent(0, "cut", ("a", "b")), LinkEvent(0, "mute", ("c", "d"))],
        [RouterEvent(0, "kill", "a"), RouterEvent(0, "kill", "c")],
        [LinkEvent(0, "down", ("a", "b")), LinkEvent(0, "down", ("d", "a"))],
    ],
)
async def test_s4_asks_nothing_across_a_partition_or_a_dead_daemon(ring, steps):
    referee = await ring("speed")
    await referee.wait(4)
    for step in steps:
        await referee.apply(step)
    await referee.wait(16)
    assert len(set(referee.inspector.monitor.paths.parts)) > 1
    assert referee.violations == []


async def test_s5_a_harmless_route_that_the_daemon_does_not_know_of(ring):
    referee = await ring()
    plant(referee, A, TO_C, via(1))
    await referee.finish()
    (violation,) = referee.violations
    assert violation.rule == "S5"
    assert violation.message.endswith("believes in port 0 (backup port 1), but its kernel holds port 1")


async def test_s5_an_interface_that_an_operator_set_down_comes_up(ring):
    referee = await ring()
    await referee.apply(LinkEvent(0, "down", ("b", "a")))
    referee.backend.fabric.set_port(B, 0, PortStatus.UP)
    await referee.wait(1)
    assert messages(referee, "S5") == ["b took over its end of a–b, which an operator set down"]


@pytest.mark.parametrize(
    ("demands", "found"),
    [
        ({(A, D): 70, (B, C): 70}, ["b→c has been overloaded for 7.0 s, and would not be with d–a awake"]),
        ({(A, D): 10, (B, C): 170}, []),
    ],
)
async def test_s6_an_overload_that_a_sleeping_link_would_relieve(ring, monkeypatch, demands, found):
    handle = Router.handle

    def blind(router, event, now):
        handle(router, Measured([0.0, 0.0], {}) if isinstance(event, Measured) else event, now)

    monkeypatch.setattr(Router, "handle", blind)
    referee = await ring("speed")
    await referee.wait(4)
    matrix = np.zeros((4, 4))
    for pair, rate in demands.items():
        matrix[pair] = rate
    await referee.offer(matrix)
    await referee.wait(10)
    assert messages(referee, "S6") == found


@pytest.mark.parametrize("wakes", [True, False])
async def test_s6_a_crashed_scheme_must_leave_every_link_awake(ring, monkeypatch, wakes):
    referee = await ring("speed")
    await referee.wait(4)
    monkeypatch.setattr(Speed, "on_sample", lambda self: 1 / (self.host.config.id - B))
    if not wakes:
        monkeypatch.setattr(referee.backend.fabric, "set_port", lambda *_: None)
    await referee.wait(9)
    assert referee.crashes == ["the scheme crashed on b: ZeroDivisionError('division by zero')"]
    assert messages(referee, "S6") == ([] if wakes else ["d–a still sleeps though the scheme has crashed on b"])


async def test_s6_a_daemon_that_nobody_ended(ring):
    referee = await ring()
    await referee.backend.kill_router(C)
    await referee.wait(1)
    await referee.finish()
    assert [violation.message for violation in referee.violations] == ["the daemon of c ended by itself"]
    assert [fault.kind for fault in referee.faults] == ["exit"]


async def test_control_loss_opens_a_window_only_when_it_drops_an_adjacency(ring):
    referee = await ring()
    await referee.apply(ControlLoss(0, 0.2))
    await referee.wait(5)
    assert referee.ledger.time_recovering(5) == 0
    await referee.apply(ControlLoss(0, 1))
    await referee.wait(3)
    await referee.apply(ControlLoss(0, 0))
    await referee.finish()
    assert {fault.kind for fault in referee.faults} == {"adjacency"}
    assert referee.violations == []


async def test_an_adjacency_lost_for_no_reason_excuses_nothing(ring, monkeypatch):
    referee = await ring()
    monkeypatch.setattr(referee.backend.fabric, "send", lambda *_: None)
    await referee.wait(3)
    assert messages(referee, "S1")


async def test_a_violation_is_not_repeated_and_the_list_is_bounded(ring):
    referee = await ring()
    for _ in range(5):
        plant(referee, B, TO_C, None)
        plant(referee, B, TO_C, via(1))
    assert len(referee.violations) == 1
    for key in range(50):
        referee.ledger.accuse("S1", 0, [A], "once more", key=key)
    assert len(referee.violations) == MAX_PER_RULE
    assert referee.notices == [f"only the first {MAX_PER_RULE} violations of S1 are listed"]
