"""One router's kernel on a test bench: three ports and a host interface, whose far ends are in another namespace."""

import socket
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from lab.emulator.system.namespaces import Namespace
from routerd.linux.kernel import Kernel, open_kernel
from routerd.model.actions import NextHop, Route, SetRoute
from routerd.model.config import Interface, RouterConfig
from routerd.model.events import PortChanged
from tests.routerd.linux.sandbox import ip, show, until

ADDRESS = "10.0.0.1"
CONFIG = RouterConfig(
    id=1,
    name="bench",
    key="key",
    interfaces=tuple(Interface(name=f"eth{n}", address=f"172.16.{n}.0", peer=f"172.16.{n}.1") for n in range(3)),
    prefixes=("10.0.0.0/24",),
    labels="10.128.0.0/24",
)


def wire():
    """Returns the namespace of the neighbors, and that of the host."""
    far, host = Namespace(), Namespace()
    for n in range(3):
        plug(n, far)
    ip(f"link add lan index 20 type veth peer name lan index 21 netns {host.path}")
    ip("address add 10.0.0.254/24 dev lan", "link set lan up")
    host.run("ip", ["address add 10.0.0.2/24 dev lan", "link set lan up", "route add default via 10.0.0.254"])
    return far, host


def plug(n, far, index=10):
    ip(f"link add eth{n} index {index + n} type veth peer name far{n} index {100 + index + n} netns {far.path}")
    ip(f"address add 172.16.{n}.0/31 dev eth{n}", f"link set eth{n} up")
    far.run("ip", [f"address add 172.16.{n}.1/31 dev far{n}", f"link set far{n} up"])


@dataclass
class Bench:
    kernel: Kernel = None
    events: list = field(default_factory=list)
    logs: list = field(default_factory=list)

    def status(self, port):
        return [event.status for event in self.events if isinstance(event, PortChanged) and event.port == port][-1]

    async def route(self, prefix, *hops, backup=None, ingress=False):
        hops = tuple(NextHop(*hop) if isinstance(hop, tuple) else NextHop(hop) for hop in hops)
        await self.kernel.set_route(SetRoute(prefix, Route(hops, backup) if hops else None, ingress))
        await self.kernel.flush()

    async def until(self, condition):
        """As the driver does, with no periodic rescan to help."""

        async def holds():
            await self.kernel.catch_up()
            return condition()

        await until(holds)


@asynccontextmanager
async def running(**options):
    """Leaving it is like being killed: nothing is withdrawn."""
    bench = Bench()
    async with open_kernel(CONFIG, ADDRESS, ["lan"], bench.events.append, bench.logs.append, **options) as bench.kernel:
        await bench.until(lambda: all(bench.status(port) != "no-carrier" for port in range(3)))
        yield bench


def routes(prefix, table="main"):
    """Each route to a prefix, in the kernel's order: its protocol, its metric, and its interfaces with weights."""
    return [
        (
            int(route.get("protocol", 3)),
            route.get("metric", 0),
            [(hop.get("dev"), hop.get("weight", 1)) for hop in hops],
        )
        for route in show(f"route show table all exact {prefix}")
        if route.get("table", "254") == {"main": "254", "ingress": "201", "local": "255"}[table]
        for hops in [route.get("nexthops", [route])]
    ]


def send(destination, size=100, count=1, port=9):
    """IP packets of that size, each of a flow of its own."""
    for _ in range(count):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            sender.sendto(bytes(size - 28), (destination, port))
