"""Each check is shown to fire: on a state planted in the kernels, or on routers with a safeguard taken out."""

from dataclasses import replace

import numpy as np
import pytest

from lab.backend import Packets
from lab.campaigns.chaos import random_network
from lab.experiment.options import Options
from lab.experiment.runner import simulate
from lab.model.deployment import label_prefix, site_prefix
from lab.model.scenario import ControlLoss, LinkEvent, RouterEvent, Scale, Scenario
from lab.safety.ledger import MAX_PER_RULE
from routerd.model.actions import NextHop, Route
from routerd.model.events import Measured, PortStatus
from routerd.router.core import Router
from routerd.routing.installer import Installer
from routerd.schemes.speed import Speed

A, B, C, D = range(4)
TO_C = site_prefix(C)
LABEL = label_prefix(C).replace(".0/21", ".7")


def via(*ports, backup=None):
    return Route(tuple(map(NextHop, ports)), backup)


def plant(injector, router, prefix, route, ingress=False):
    injector.backend.fabric.write_route(router, prefix, route, ingress)
    injector.backend.fabric.report_routes()


def build_explicit_path(injector):
    plant(injector, B, f"{LABEL}/32", via(1))
    plant(injector, A, f"{LABEL}/32", via(0))
    plant(injector, A, TO_C, Route((NextHop(0, 1, LABEL),)), ingress=True)


def unroute(injector, link):
    """Move every route off a link of the ring, the other way round, with no loop on the way."""
    line = [(link + 1 + step) % 4 for step in range(4)]
    onward, back = {A: 0, B: 1, C: 1, D: 1}, {A: 1, B: 0, C: 0, D: 0}
    for target in line:
        for router in sorted(set(line) - {target}, key=lambda at: abs(line.index(at) - line.index(target))):
            ports = onward if line.index(router) < line.index(target) else back
            plant(injector, router, site_prefix(target), via(ports[router]))


def messages(injector, rule):
    return [violation.message for violation in injector.violations if violation.rule == rule]


async def test_s1_a_loop_on_one_branch_of_a_split_names_the_time_the_routers_and_the_seed(ring):
    injector = await ring()
    await injector.wait(1.25)
    plant(injector, B, TO_C, via(1, 0))
    (violation,) = injector.violations
    assert (violation.time, sorted(violation.routers), violation.seed) == (1.25, ["a", "b"], 7)
    assert str(violation) == "S1 at 1.250 s, seed 7: traffic for c loops: b → a → b"


async def test_s1_a_black_hole(ring):
    injector = await ring()
    plant(injector, B, TO_C, None)
    assert messages(injector, "S1") == ["traffic for c is lost at b"]
    assert not injector.delivers
    plant(injector, B, TO_C, via(1))
    assert injector.delivers


async def test_s1_a_loop_that_is_gone_within_one_batch_of_writes(ring):
    injector = await ring()
    injector.backend.fabric.write_route(B, TO_C, via(0), ingress=False)
    plant(injector, B, TO_C, via(1))
    assert messages(injector, "S1") == ["traffic for c loops: b → a → b"]


@pytest.mark.parametrize(("route", "words"), [(None, "is lost at b, by way of a → b"), (via(0), "loops: a → b → a")])
async def test_s1_a_broken_explicit_path(ring, route, words):
    injector = await ring()
    build_explicit_path(injector)
    assert injector.violations == []
    plant(injector, B, f"{LABEL}/32", route)
    assert messages(injector, "S1") == [f"traffic for c {words}"]


async def test_s1_an_ingress_route_to_a_label_that_is_not_routed_yet(ring):
    injector = await ring()
    plant(injector, A, TO_C, Route((NextHop(0, 1, LABEL), NextHop(1))), ingress=True)
    assert messages(injector, "S1") == ["traffic for c is lost at a"]


@pytest.mark.parametrize(("counter", "words"), [("ttl_expired", "TTL had expired"), ("no_route", "want of a route")])
async def test_s1_the_kernels_drop_counters_count_outside_windows_only(ring, monkeypatch, counter, words):
    injector = await ring()
    packets, read = [Packets(0, 0, 0, 0, 0)], injector.backend.counters

    async def counters():
        return replace(await read(), packets=packets[-1])

    monkeypatch.setattr(injector.backend, "counters", counters)
    await injector.apply(LinkEvent(0, "cut", ("a", "b")))
    await injector.wait(1)
    packets.append(replace(packets[0], **{counter: 5}))
    await injector.wait(8)
    assert injector.violations == []
    packets.append(replace(packets[0], **{counter: 8}))
    await injector.wait(1)
    (message,) = messages(injector, "S1")
    assert "3 packets" in message
    assert words in message


def test_s1_with_ordered_installation_switched_off_the_checker_finds_a_loop(monkeypatch):
    swings = Scenario((ControlLoss(0, 0.2), Scale(3, 12), Scale(4, 1)))
    options = Options(random_network(2, 10, 10), "guarded", traffic="gravity:0.1", step=7, scenario=swings)
    assert simulate(options).violations == []
    monkeypatch.setattr(Installer, "_in_order", lambda self, destinations: destinations)
    assert any(found.rule == "S1" and "loops" in found.message for found in simulate(options).violations)


async def test_s2_two_sleeps_that_are_each_safe(ring):
    injector = await ring()
    injector.backend.fabric.set_port(A, 1, PortStatus.ASLEEP)
    assert messages(injector, "S2") == []
    injector.backend.fabric.set_port(B, 1, PortStatus.ASLEEP)
    assert messages(injector, "S2") == ["the awake links do not connect a and c"]


async def test_s3_an_interface_goes_down_under_a_route(ring):
    injector = await ring()
    injector.backend.fabric.set_port(A, 1, PortStatus.ASLEEP)
    assert messages(injector, "S3") == ["d–a was set down while a route used it"]


async def test_s3_an_interface_goes_down_under_a_bypass(ring):
    injector = await ring()
    unroute(injector, 3)
    await injector.wait(0.2)
    injector.backend.fabric.set_port(A, 1, PortStatus.ASLEEP)
    assert messages(injector, "S3") == ["d–a was set down while a route used it"]


@pytest.mark.parametrize(
    ("quiet", "found"), [(0.099, ["d–a was set down only 99 ms after its last route was removed"]), (0.1, [])]
)
async def test_s3_an_interface_waits_for_its_queues(ring, quiet, found):
    injector = await ring(bypass=False)
    unroute(injector, 3)
    await injector.wait(quiet)
    injector.backend.fabric.set_port(A, 1, PortStatus.ASLEEP)
    assert [violation.message for violation in injector.violations] == found


@pytest.mark.parametrize(("quiet", "count"), [(0.05, 1), (0.1, 0)])
async def test_s3_an_explicit_path_waits_for_its_queues(ring, quiet, count):
    injector = await ring()
    build_explicit_path(injector)
    plant(injector, A, TO_C, None, ingress=True)
    await injector.wait(quiet)
    plant(injector, A, f"{LABEL}/32", None)
    assert messages(injector, "S3") == [f"a removed the explicit path {LABEL}/32 only 50 ms after its last use"] * count


async def test_s3_a_route_over_a_link_that_is_still_waking(ring):
    injector = await ring("speed", wake=1)
    await injector.wait(4)
    injector.backend.fabric.set_port(A, 1, PortStatus.UP)
    injector.backend.fabric.set_port(D, 1, PortStatus.UP)
    plant(injector, A, site_prefix(D), via(1))
    assert messages(injector, "S3") == ["d–a was given a route before it was awake at both ends"]


async def test_s3_one_end_sleeps_alone(ring, monkeypatch):
    injector = await ring("speed")
    set_port = injector.backend.fabric.set_port
    monkeypatch.setattr(
        injector.backend.fabric, "set_port", lambda router, *rest: router == A or set_port(router, *rest)
    )
    await injector.wait(11)
    assert messages(injector, "S3") == ["d–a has one end asleep and the other awake"]


async def test_s4_is_judged_as_the_window_closes_and_s1_not_before(ring, monkeypatch):
    injector = await ring(bypass=False)
    monkeypatch.setattr(Installer, "advance", lambda self: None)
    await injector.wait(0.2)
    await injector.apply(LinkEvent(0, "mute", ("b", "c")))
    await injector.wait(4.99)
    assert injector.violations == []
    await injector.wait(0.01)
    assert {(violation.rule, violation.time) for violation in injector.violations} == {("S4", 5.2)}
    assert injector.faults[0].outage == 5


async def test_s4_asks_for_a_sleeping_link_that_could_deliver(ring, monkeypatch):
    injector = await ring("speed")
    await injector.wait(4)
    monkeypatch.setattr(injector.backend.fabric, "set_port", lambda *_: None)
    await injector.apply(LinkEvent(0, "cut", ("b", "c")))
    await injector.finish()
    assert "after the recovery window the awake links do not connect a and c" in messages(injector, "S4")


@pytest.mark.parametrize(
    "steps",
    [
        [LinkEvent(0, "cut", ("a", "b")), LinkEvent(0, "mute", ("c", "d"))],
        [RouterEvent(0, "kill", "a"), RouterEvent(0, "kill", "c")],
        [LinkEvent(0, "down", ("a", "b")), LinkEvent(0, "down", ("d", "a"))],
    ],
)
async def test_s4_asks_nothing_across_a_partition_or_a_dead_daemon(ring, steps):
    injector = await ring("speed")
    await injector.wait(4)
    for step in steps:
        await injector.apply(step)
    await injector.wait(16)
    assert len(set(injector.checks.monitor.paths.parts)) > 1
    assert injector.violations == []


async def test_s5_a_harmless_route_that_the_daemon_does_not_know_of(ring):
    injector = await ring()
    plant(injector, A, TO_C, via(1))
    await injector.finish()
    (violation,) = injector.violations
    assert violation.rule == "S5"
    assert violation.message.endswith("believes in port 0 (backup port 1), but its kernel holds port 1")


async def test_s5_an_interface_that_an_operator_set_down_comes_up(ring):
    injector = await ring()
    await injector.apply(LinkEvent(0, "down", ("b", "a")))
    injector.backend.fabric.set_port(B, 0, PortStatus.UP)
    await injector.wait(1)
    assert messages(injector, "S5") == ["b took over its end of a–b, which an operator set down"]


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
    injector = await ring("speed")
    await injector.wait(4)
    matrix = np.zeros((4, 4))
    for pair, rate in demands.items():
        matrix[pair] = rate
    await injector.offer(matrix)
    await injector.wait(10)
    assert messages(injector, "S6") == found


@pytest.mark.parametrize("wakes", [True, False])
async def test_s6_a_crashed_scheme_must_leave_every_link_awake(ring, monkeypatch, wakes):
    injector = await ring("speed")
    await injector.wait(4)
    monkeypatch.setattr(Speed, "on_sample", lambda self: 1 / (self.host.config.id - B))
    if not wakes:
        monkeypatch.setattr(injector.backend.fabric, "set_port", lambda *_: None)
    await injector.wait(9)
    assert injector.crashes == ["the scheme crashed on b: ZeroDivisionError('division by zero')"]
    assert messages(injector, "S6") == ([] if wakes else ["d–a still sleeps though the scheme has crashed on b"])


async def test_s6_a_daemon_that_nobody_ended(ring):
    injector = await ring()
    await injector.backend.kill_router(C)
    await injector.wait(1)
    await injector.finish()
    assert [violation.message for violation in injector.violations] == ["the daemon of c ended by itself"]
    assert [fault.kind for fault in injector.faults] == ["exit"]


async def test_control_loss_opens_a_window_only_when_it_drops_an_adjacency(ring):
    injector = await ring()
    await injector.apply(ControlLoss(0, 0.2))
    await injector.wait(5)
    assert injector.ledger.time_recovering(5) == 0
    await injector.apply(ControlLoss(0, 1))
    await injector.wait(3)
    await injector.apply(ControlLoss(0, 0))
    await injector.finish()
    assert {fault.kind for fault in injector.faults} == {"adjacency"}
    assert injector.violations == []


async def test_an_adjacency_lost_for_no_reason_excuses_nothing(ring, monkeypatch):
    injector = await ring()
    monkeypatch.setattr(injector.backend.fabric, "send", lambda *_: None)
    await injector.wait(3)
    assert messages(injector, "S1")


async def test_a_violation_is_not_repeated_and_the_list_is_bounded(ring):
    injector = await ring()
    for _ in range(5):
        plant(injector, B, TO_C, None)
        plant(injector, B, TO_C, via(1))
    assert len(injector.violations) == 1
    for key in range(50):
        injector.ledger.accuse("S1", 0, [A], "once more", key=key)
    assert len(injector.violations) == MAX_PER_RULE
    assert injector.notices == [f"only the first {MAX_PER_RULE} violations of S1 are listed"]


@pytest.mark.parametrize("bypass", [True, False])
async def test_a_cut_that_splits_nothing_gets_no_grace_when_routes_have_backups(ring, monkeypatch, bypass):
    monkeypatch.setattr("routerd.routing.protection.tunnels", lambda *_: {})
    injector = await ring(bypass=bypass)
    await injector.wait(2)
    await injector.apply(LinkEvent(0, "cut", ("b", "c")))
    await injector.wait(8)
    assert {violation.rule for violation in injector.violations} == ({"S1"} if bypass else set())
