import subprocess
import time
from contextlib import nullcontext
from itertools import count

import pytest

from lab.emulator.system.namespaces import Namespace, tool
from routerd.model.actions import Send
from tests.routerd.linux.bench import routes, running, send, wire
from tests.routerd.linux.sandbox import PRIMARY, ip, sandboxed, show

LABEL, OTHER_LABEL = "10.128.1.1", "10.128.1.2"


def listing():
    return subprocess.check_output([tool("nft"), "list", "ruleset"], text=True)


def reader(bench):
    """Readings a second apart, scaled so that a rate is the bytes since the last."""
    meters, seconds = bench.kernel.meters, count(int(time.monotonic()) + 1)
    meters.rate_scale = 1e6 / 8

    def read():
        now = next(seconds)
        meters._clock = lambda: now
        measured = meters.measure()
        return [round(load) for load in measured.load], {to: round(rate) for to, rate in measured.demand.items()}

    read()
    return read


@sandboxed
async def test_load_and_demand_count_ip_bytes_and_no_control_packets():
    far, host = wire()
    far.run("ip", ["route add default via 172.16.2.0"])
    async with running() as bench:
        await bench.route("10.0.0.0/8", 0)
        await bench.route("10.0.1.0/24", 1)
        bench.kernel.meters.meter({"10.0.0.0/8": 7, "10.0.1.0/24": 8, "10.0.3.3/32": 8, "172.16.0.0/12": 9})
        read = reader(bench)
        send("10.9.9.9", 1000, count=3)
        with host.entered():
            send("10.0.1.5", 500)
            send("10.0.3.3", 60)
            send("10.0.0.1", 70)  # for this router, whatever shorter prefix covers it
        with far.entered():
            send("10.0.1.5", 200)  # in transit
        await bench.kernel.send(Send(0, bytes(1000)))
        load, demand = read()
        assert (load, demand) == ([3060, 700, 0], {7: 3000, 8: 560})
        assert read() == ([0, 0, 0], {})


@sandboxed
async def test_all_that_comes_from_no_router_is_demand_and_is_steered_unless_it_ends_here():
    wire()
    provider = Namespace()
    ip(f"link add uplink type veth peer name isp netns {provider.path}")
    ip("address add 203.0.113.1/31 dev uplink", "link set uplink up")
    provider.run("ip", ["address add 203.0.113.0/31 dev isp", "link set isp up", "route add default via 203.0.113.1"])
    async with running() as bench:
        await bench.route("0.0.0.0/0", 2)
        await bench.route(f"{LABEL}/32", 0)
        await bench.route("10.0.1.0/24", 1)
        await bench.route("10.0.1.0/24", (0, 1, LABEL), ingress=True)
        bench.kernel.meters.meter({"10.0.1.0/24": 8, "0.0.0.0/0": 9})
        read = reader(bench)
        send("127.0.0.1", 40)
        with provider.entered():
            send("10.0.1.5", 500)
            send("198.51.100.9", 300)
            send("203.0.113.1", 70, port=0x1234)
        load, demand = read()
        assert (load, demand[8]) == ([500, 0, 300], 500)
        assert demand[9] == 300 + 98, "and the router's own answer, that the port is closed"


@sandboxed
async def test_a_change_of_destinations_keeps_the_counts_of_those_that_stay():
    wire()
    async with running() as bench:
        await bench.route("0.0.0.0/0", 0)
        many = {f"11.{n >> 8}.{n & 255}.0/24": n for n in range(6000)}
        bench.kernel.meters.meter(many)
        read = reader(bench)
        send("11.0.5.1", 100)
        bench.kernel.meters.meter({"11.0.5.0/24": 5, "0.0.0.0/0": 1})
        send("11.0.5.1", 100)
        send("11.0.6.1", 50)
        assert read()[1] == {5: 200, 1: 50}
        assert '"eth0" counter packets 3 bytes 250' in listing()


@sandboxed
async def test_explicit_paths_split_entering_traffic_only_and_their_wrapping_is_not_load():
    far, host = wire()
    far.run("ip", ["route add default via 172.16.1.0"])
    async with running() as bench:
        assert len(show("rule")) == 3, "a scheme without explicit paths pays nothing for them"
        await bench.route("10.0.1.0/24", 2)
        await bench.route(f"{LABEL}/32", 0)
        await bench.route(f"{OTHER_LABEL}/32", 1)
        await bench.route("10.0.1.0/24", (0, 5, LABEL), (1, 3, OTHER_LABEL), (2, 2), ingress=True)
        assert routes("10.0.1.0/24", "ingress") == [
            (201, PRIMARY, [("routerd-path", 5), ("routerd-path", 3), ("eth2", 2)])
        ]
        bench.kernel.meters.meter({"10.0.1.0/24": 1, "10.128.1.0/24": 1})
        read = reader(bench)
        for source in (host.entered(), nullcontext()):
            with source:
                send("10.0.1.1", 100, count=2000)
            load, demand = read()
            assert demand == {1: 200_000}
            assert sum(load) == 200_000
            assert load == pytest.approx([100_000, 60_000, 40_000], abs=10_000)
        with far.entered():
            send("10.0.1.1", 100, count=20)
        assert read() == ([0, 0, 2000], {})


@sandboxed
async def test_a_steered_prefix_does_not_capture_longer_ones():
    wire()
    async with running() as bench:
        await bench.route(f"{LABEL}/32", 0)
        await bench.route("10.0.1.0/24", 1)
        await bench.route("0.0.0.0/0", (0, 1, LABEL), ingress=True)
        await bench.route("10.0.2.0/24", 2)
        ways = {to: show(f"route get {to}")[0]["dev"] for to in ("10.0.1.1", "10.0.2.1", "10.0.0.2", "10.0.3.1")}
        assert ways == {"10.0.1.1": "eth1", "10.0.2.1": "eth2", "10.0.0.2": "lan", "10.0.3.1": "routerd-path"}
        await bench.route("0.0.0.0/0", ingress=True)
        assert not show("route show table 201")


@sandboxed
async def test_the_tunnel_and_its_rules_are_mended_and_in_the_end_removed():
    wire()
    async with running() as bench:
        await bench.route("10.0.1.0/24", (0, 1, LABEL), ingress=True)
        await bench.kernel.end_paths("10.128.0.0/24")
        rules = show("rule")
        ip("link delete routerd-path", "rule delete iif eth1")
        await bench.until(lambda: routes("10.0.1.0/24", "ingress") and len(show("rule")) == len(rules))
        assert show("link show routerd-path")[0]["mtu"] == 1464
        assert routes("10.128.0.0/24", "local")
        await bench.kernel.withdraw()
        assert len(show("rule")) == 3
        assert not show("route show table all proto 201")
        assert [link["ifname"] for link in show("link")] == ["lo", "eth0", "eth1", "eth2", "lan"]


@sandboxed
async def test_a_reading_that_was_held_up_is_left_to_the_next():
    wire()
    async with running() as bench:
        await bench.route("10.0.0.0/8", 0)
        meters = bench.kernel.meters
        reader(bench)
        start = meters._clock()
        send("10.9.9.9", 1000, count=3)
        meters._clock = iter([start + 1, start + 9, start + 10, start + 10]).__next__
        assert meters.measure() is None
        assert meters.measure().load[0] == pytest.approx(3000 / 10)
