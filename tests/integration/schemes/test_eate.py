import asyncio
import sys

import pytest

from lab.model.network import Link, Network, Router

pytestmark = pytest.mark.lab_backend("mininet")

SIZE = 200_000
RECEIVER = """
import socket, sys
server = socket.create_server((sys.argv[1], 5001))
server.settimeout(20)
connection, _ = server.accept()
connection.settimeout(20)
print(len(connection.makefile("rb").read()))
"""
SENDER = """
import socket, sys, time
for attempt in range(100):
    try:
        connection = socket.create_connection((sys.argv[1], 5001), 20)
        break
    except ConnectionRefusedError:
        time.sleep(0.1)
connection.sendall(bytes(int(sys.argv[2])))
print(connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG))
connection.shutdown(socket.SHUT_WR)
connection.recv(1)
"""


async def test_links_of_abilene_sleep_and_no_packet_is_lost(routerlab):
    async with routerlab("abilene", scheme="eate") as lab:
        await lab.offer("gravity:0.05")
        await lab.until(lambda: len(lab.asleep) >= 3, timeout=90)
        assert lab.events("eate.moved")
        assert await lab.drain() == 0


async def test_tcp_with_full_size_packets_takes_an_explicit_path(routerlab):
    """It runs between the ends of the link that sleeps, so the path has a transit router."""
    links = (Link((0, 1), 1000), Link((1, 2), 1000), Link((0, 2), 1000))
    triangle = Network("triangle", tuple(map(Router, "abc")), links)
    async with routerlab(triangle, scheme="eate") as lab:
        await lab.offer({("a", "b"): 100, ("b", "c"): 100, ("a", "c"): 100})
        await lab.until(lambda: lab.asleep, timeout=60)
        [(source, target)] = lab.asleep
        assert "encap ip" in (await lab.exec(source, "ip", "route", "get", lab.address(target))).stdout

        async def wrapped_bytes():
            shown = await lab.exec(source, "cat", "/proc/net/dev")
            return int(next(line for line in shown.stdout.splitlines() if "routerd-path" in line).split()[9])

        before = await wrapped_bytes()
        received, sent = await asyncio.gather(
            lab.exec(target, sys.executable, "-c", RECEIVER, lab.address(target)),
            lab.exec(source, sys.executable, "-c", SENDER, lab.address(target), str(SIZE)),
        )
        assert received.stdout.strip() == str(SIZE), received.stderr + sent.stderr
        assert int(sent.stdout) >= 1448  # the segment of a 1,500-byte packet with timestamps
        assert await wrapped_bytes() - before > SIZE
