"""People's own programs between real hosts, over links that take their delay."""

import asyncio
import re
import sys
from itertools import pairwise
from types import SimpleNamespace

import networkx as nx
import pytest

from lab import Lab
from lab.experiment.fault_injector import FaultInjector
from lab.experiment.options import Options, prepare
from lab.formats import read_network
from lab.model.deployment import host_address, site_prefix

pytestmark = pytest.mark.usefixtures("runtime")

QUICK = {"hello": 0.25, "dead": 2, "retransmit": 0.05, "sample": 0.2, "hold": 0.5}

RECEIVER = """
import hashlib, socket
connection, _ = socket.create_server(("", 7000)).accept()
print(hashlib.file_digest(connection.makefile("rb"), "sha256").hexdigest())
"""
SENDER = """
import hashlib, os, pathlib, socket, sys, time
pace, digest, give_up = pathlib.Path(sys.argv[2]), hashlib.sha256(), time.monotonic() + 100
while (connection := socket.socket()).connect_ex((sys.argv[1], 7000)) and time.monotonic() < give_up:
    time.sleep(0.05)
connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 15)
while time.monotonic() < give_up:
    digest.update(data := os.urandom(20_000))
    connection.sendall(data)
    if (wish := pace.read_text()) == "end":
        break
    time.sleep(0 if wish == "fast" else 0.2)
print(digest.hexdigest())
"""


def transfer(lab, source, target, pace):
    """Goes on until the file `pace` says `end`, and then gives the digests of what was sent and what arrived."""
    return asyncio.gather(
        lab.exec(source, sys.executable, "-Sc", SENDER, lab.host_address(target), str(pace), host=True),
        lab.exec(target, sys.executable, "-Sc", RECEIVER, host=True),
    )


async def arrives_whole(running):
    async with asyncio.timeout(60):
        sent, received = await running
    assert (sent.stderr, received.stderr) == ("", "")
    assert sent.stdout == received.stdout != ""


async def round_trip(lab, source, target):
    """The least of a few, in seconds, with full-size packets."""
    options = "-qn", "-c5", "-i0.01", "-w10", "-Mdo", "-s1472"
    done = await lab.exec(source, "ping", *options, lab.host_address(target), host=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return float(re.search(r"= ([\d.]+)/", done.stdout)[1]) / 1000


@pytest.mark.alone
async def test_round_trips_across_abilene_take_the_delay_of_their_paths():
    network, graph = read_network("abilene").network, nx.Graph()
    for link in network.links:
        graph.add_edge(*(network.names[end] for end in link.ends), weight=link.weight[0], delay=link.delay)
    async with Lab("abilene", delay=True) as lab:
        await lab.offer("gravity:0.3")
        await lab.measure(0.2)
        measured = await lab.measure(0.5)
        for source, target in [("ATLA-M5", "ATLAng"), ("ATLAng", "ATLA-M5"), *pairwise(lab.routers[2:])]:
            expected = 2 * nx.path_weight(graph, nx.shortest_path(graph, source, target, "weight"), "delay")
            for _ in range(10):  # a busy machine adds time, and never takes any off
                if (least := await round_trip(lab, source, target)) <= 1.05 * expected + 0.001:
                    break
            assert expected - 1e-5 <= least <= 1.05 * expected + 0.001

        [path] = lab.paths("NYCMng", "ATLA-M5")
        for _ in range(2):
            traced = await lab.exec("NYCMng", "traceroute", "-n", lab.host_address("ATLA-M5"), host=True)
            hops = [line.split()[1] for line in traced.stdout.splitlines()[1:]]
            assert hops == [*map(lab.address, path.routers), lab.host_address("ATLA-M5")]
        assert await lab.drain() == 0
    assert measured.undelivered == 0, "packets in flight were taken for lost"
    assert measured.delay.mean == measured.delay.spf_mean > 0.005


async def test_a_tcp_transfer_wakes_a_link_and_outlasts_its_next_sleep(tmp_path):
    network, pace = tmp_path / "triangle.yaml", tmp_path / "pace"
    thin = "capacity: 500, delay: 1ms"
    network.write_text(
        f"links: [{{ends: [a, b], {thin}}}, {{ends: [b, c], {thin}}}, {{ends: [a, c], {thin}}}, {{ends: [c, d]}}]"
    )
    async with Lab(network, scheme="guarded", delay=True, timers=QUICK) as lab:
        [(source, target)] = await lab.until(lambda: lab.asleep)
        pace.write_text("fast")
        running = transfer(lab, source, target, pace)
        await lab.until(lambda: not lab.asleep)
        pace.write_text("slow")
        await lab.until(lambda: lab.asleep, timeout=60)
        assert not running.done()
        pace.write_text("end")
        await arrives_whole(running)
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0.3):
                await lab.exec("a", "sh", "-c", "sleep 50 & sleep 50", host=True)
        assert (await lab.exec("a", "sh", "-c", "cat /proc/[0-9]*/comm")).stdout.count("sleep") == 0
        assert "'absent' in the router 'a'" in (await lab.exec("a", "absent")).stderr
        assert await lab.rate_scale() == pytest.approx(10_000 / 120)


async def test_full_size_packets_pass_through_a_bypass_tunnel(tmp_path):
    network, pace = tmp_path / "ring.yaml", tmp_path / "pace"
    network.write_text("links:\n" + "".join(f"- {{ends: [{a}, {b}], delay: 2ms}}\n" for a, b in pairwise("abcdea")))
    pace.write_text("end")
    # Not a `Lab`, which would wait out the recovery window of these slow timers.
    emulator = prepare(Options(network, traffic="none", delay=True, timers={"dead": 60})).backend()
    lab = SimpleNamespace(exec=lambda at, *command, host: emulator.run(at, command, host), host_address=host_address)
    try:
        await emulator.start()
        await FaultInjector(emulator).converge()
        for near, far in ((0, 1), (1, 0)):
            async with asyncio.timeout(30):
                while not (await emulator.snapshot()).routes[near][site_prefix(far)].bypass:
                    await emulator.sleep(0.05)
        for router in range(5):
            await emulator.kill_router(router)  # so that nothing replaces the tunnels
        await emulator.set_wire(0, "cut")
        assert await round_trip(lab, 0, 1) >= 2 * 4 * 0.002
        await arrives_whole(transfer(lab, 0, 1, pace))
    finally:
        await emulator.stop()
