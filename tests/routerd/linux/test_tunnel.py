from contextlib import AsyncExitStack

from msgspec.structs import replace

from lab.emulator.namespaces import Namespace
from routerd.linux.kernel import open_kernel
from routerd.model.actions import NextHop, Route, SetRoute
from routerd.model.config import Interface
from tests.routerd.linux.bench import CONFIG, running, wire
from tests.routerd.linux.sandbox import sandboxed, show, transfer

EGRESS = replace(
    CONFIG,
    id=2,
    interfaces=(Interface(name="far0", address="172.16.0.1", peer="172.16.0.0"),),
    prefixes=("10.0.1.0/24",),
    labels="10.128.1.0/24",
)


@sandboxed
async def test_full_size_tcp_crosses_an_explicit_path_of_1500_byte_links():
    far, host = wire()
    server = Namespace()
    far.run("ip", ["link set lo up", f"link add site type veth peer name site netns {server.path}"])
    far.run("ip", ["address add 10.0.1.1/24 dev site", "link set site up"])
    server.run("ip", ["address add 10.0.1.2/24 dev site", "link set site up", "route add default via 10.0.1.1"])
    async with running() as bench, AsyncExitStack() as stack:
        with far.entered():
            egress = await stack.enter_async_context(open_kernel(EGRESS, None, ["site"], [].append, [].append))
            egress.end_paths()
            egress.set_route(SetRoute("10.0.0.0/24", Route((NextHop(0),))))
            await egress.flush()
        await bench.route("10.128.1.7/32", 0)
        await bench.route("10.0.1.0/24", (0, 1, "10.128.1.7"), ingress=True)  # and no plain route
        assert transfer(host, server, "10.0.1.2", 1_000_000) == 1_000_000
        with host.entered():
            assert show("route get 10.0.1.2")[0]["metrics"] == [{"mtu": 1464}]
