"""The kernels alone repair a cut."""

import asyncio
import os
import signal

import pytest

from tests.routerd.networks import network

RING = network("a-b b-c c-d d-e e-f f-g g-h h-i i-a")
PING_ALL = """for to; do
    case $to in *:*) size=1452;; *) size=1472;; esac
    ping -q -c 1 -W 2 -M do -s $size "$to" >/dev/null || echo "$to"
done"""


@pytest.mark.lab_backend("mininet")
async def test_a_ring_of_nine_survives_any_cut_with_every_daemon_frozen(routerlab):
    # Frozen daemons answer no audit, and the wires are cut behind the safety checks' back: the pings are the judge.
    async with routerlab(RING, check=False, ipv6=True) as lab:
        backend, addresses = lab._backend, [lab.address(at, ipv6=six) for at in lab.routers for six in (False, True)]

        async def protected():
            rows = [row for router in lab.routers for row in (await lab.show(router, "alternates"))["alternates"]]
            return len(rows) == 72 and all(row["protected"] for row in rows)

        async def unanswered(router):
            pinging = await asyncio.create_subprocess_exec(
                *backend.enter(router), "sh", "-c", PING_ALL, "sh", *addresses, stdout=asyncio.subprocess.PIPE
            )
            missed, _ = await pinging.communicate()
            assert pinging.returncode == 0
            return missed.split()

        await lab.until(protected)
        daemons = [router["pid"] for router in (await backend.status())["routers"]]
        try:
            for pid in daemons:
                os.kill(pid, signal.SIGSTOP)
            for link in range(9):
                await backend.set_wire(link, "cut")
                assert [await unanswered(router) for router in range(9)] == [[]] * 9, RING.link_name(link)
                await backend.set_wire(link, "intact")
                async with asyncio.timeout(10):
                    while any(port != "up" for ports in (await backend.snapshot()).ports for port in ports):  # noqa: ASYNC110
                        await asyncio.sleep(0.01)
        finally:
            for pid in daemons:
                os.kill(pid, signal.SIGCONT)
