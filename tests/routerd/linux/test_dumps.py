import asyncio
import os
import select
import socket

from pyroute2.netlink.rtnl import RTMGRP_IPV4_ROUTE

from routerd.linux import fib
from routerd.linux.monitor import read_news, subscribe
from routerd.linux.netlink import CREATE, Netlink
from tests.routerd.linux.bench import running, wire
from tests.routerd.linux.sandbox import PRIMARY, sandboxed, show

SLOTS = [fib.Slot(254, "10.0.0.0/24", metric) for metric in (2, 1)]


@sandboxed
async def test_a_route_whose_deletion_was_announced_is_in_no_dump():
    """A writer yields its processor to a listener whose buffer is full, between the announcement and the deed."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    netlink, bell = Netlink(), subscribe(RTMGRP_IPV4_ROUTE)
    bell.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
    for _ in range(10):
        netlink.execute([fib.add(slot, fib.Entry((), kind=fib.BLACKHOLE), CREATE) for slot in SLOTS])
        read_news(bell, lambda news: [news])
        if not os.fork():
            Netlink().execute([fib.delete(slot) for slot in SLOTS])
            os._exit(0)
        held = set(SLOTS)
        while held:
            assert select.select([bell], [], [], 5)[0], "the last dump was stale, and no more news will come"
            read_news(bell, lambda news: [news])
            fib.await_writers(netlink)
            held &= {fib.parse_row(body).slot for body in fib.dump(netlink)}
        os.wait()  # noqa: ASYNC222


@sandboxed
async def test_the_daemon_sees_the_last_of_many_deletions_without_a_rescan():
    """As the driver does: it looks only when there is news."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    wire()
    slots = [fib.Slot(254, f"11.0.{n}.0/24", PRIMARY) for n in range(2)]
    async with running() as bench:
        for slot in slots:
            await bench.route(slot.prefix, 0)
        bell = bench.kernel._monitor._routes
        bell.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
        for _ in range(10):
            if not os.fork():
                Netlink().execute([fib.delete(slot) for slot in slots])
                os._exit(0)
            while select.select([bell], [], [], 0.1)[0]:
                await bench.kernel.catch_up()
                await asyncio.sleep(0)  # after an overflow the monitor reads on only once its timer has run
            os.wait()  # noqa: ASYNC222
            await bench.until(lambda: len(show("route show proto 201 root 11.0.0.0/16")) == 2)
