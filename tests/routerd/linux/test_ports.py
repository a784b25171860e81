import socket
from unittest.mock import patch

from pyroute2 import AsyncIPRoute

from routerd.model.actions import Send, SetPower
from routerd.model.events import Received
from routerd.protocol.codec import UDP_PORT
from tests.routerd.linux.bench import plug, running, wire
from tests.routerd.linux.sandbox import ip, sandboxed, show


def state(name):
    (link,) = show(f"link show {name}")
    return "UP" in link["flags"], link.get("ifalias")


def neighbor(far, port):
    with far.entered():
        peer = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    peer.settimeout(10)
    peer.bind((f"172.16.{port}.1", UDP_PORT))
    return peer


@sandboxed
async def test_sleep_is_marked_survives_a_restart_and_keeps_the_operators_alias():
    wire()
    ip("link set eth1 alias 'to Zürich'")
    async with running() as bench:
        await bench.kernel.set_power(SetPower(0, awake=False))
        await bench.kernel.set_power(SetPower(1, awake=False))
        assert [bench.status(port) for port in range(3)] == ["asleep", "asleep", "up"]
    assert (state("eth0"), state("eth1")) == ((False, "routerd:asleep"), (False, "routerd:asleep to Zürich"))
    async with running() as bench:
        assert bench.status(0) == "asleep"
        await bench.kernel.set_power(SetPower(0, awake=True))
        await bench.until(lambda: bench.status(0) == "up")
        await bench.kernel.withdraw()
    assert (state("eth0"), state("eth1")) == ((True, None), (True, "to Zürich"))


@sandboxed
async def test_an_operators_down_is_left_alone():
    wire()
    async with running() as bench:
        ip("link set eth0 down")
        for awake in (False, True):
            bench.events.clear()
            await bench.kernel.set_power(SetPower(0, awake))
            assert bench.status(0) == "disabled"
        await bench.kernel.withdraw()
        assert state("eth0") == (False, None)


async def set_power_just_after(bench, command, awake):
    """The operator's command falls between the daemon's last look and its request."""
    link, commands = AsyncIPRoute.link, [command]

    async def late(self, verb, **fields):
        if verb == "set" and commands:
            ip(commands.pop())
        return await link(self, verb, **fields)

    with patch.object(AsyncIPRoute, "link", late):
        await bench.kernel.set_power(SetPower(0, awake))
    await bench.kernel.rescan()


@sandboxed
async def test_an_operator_wins_a_race_with_sleep():
    wire()
    async with running() as bench:
        await set_power_just_after(bench, "link set eth0 down alias repairs", awake=False)
        assert (bench.status(0), state("eth0")) == ("disabled", (False, "repairs"))


@sandboxed
async def test_an_operator_wins_a_race_with_a_wake_up():
    wire()
    async with running() as bench:
        await bench.kernel.set_power(SetPower(0, awake=False))
        await set_power_just_after(bench, 'link set eth0 down alias "" dynamic on', awake=True)
        assert (bench.status(0), state("eth0")) == ("disabled", (False, None))
        ip("link set eth0 up")
        for awake, status in (False, "asleep"), (True, "up"):
            await bench.kernel.set_power(SetPower(0, awake))
            await bench.until(lambda status=status: bench.status(0) == status)


@sandboxed
async def test_an_old_mark_does_not_make_an_operators_down_look_like_sleep():
    wire()
    ip("link set eth1 alias routerd:asleep")
    async with running() as bench:
        assert state("eth1") == (True, None)
        await bench.kernel.set_power(SetPower(0, awake=False))
        ip("link set eth0 up", "link set eth0 down")
        await bench.kernel.set_power(SetPower(0, awake=True))
        assert (bench.status(0), state("eth0")) == ("disabled", (False, None))


@sandboxed
async def test_lost_news_is_made_up_for():
    wire()
    async with running() as bench:
        ip(*(f"route add 11.{n >> 8}.{n & 255}.0/24 dev lan" for n in range(5000)), "link set eth0 down")
        await bench.kernel.catch_up()
        assert bench.status(0) == "disabled"


@sandboxed
async def test_the_first_datagram_after_a_wake_up_is_not_lost_to_an_earlier_error():
    far, _ = wire()
    async with running() as bench:
        with neighbor(far, 0) as peer:
            await bench.kernel.set_power(SetPower(0, awake=False))
            await bench.kernel.send(Send(0, b"into the dark"))
            await bench.kernel.set_power(SetPower(0, awake=True))
            await bench.until(lambda: bench.status(0) == "up")
            await bench.kernel.send(Send(0, b"first"))
            assert peer.recvfrom(100) == (b"first", ("172.16.0.0", UDP_PORT))
            assert bench.kernel.unsent == 1


@sandboxed
async def test_an_interface_that_is_made_anew_works_and_datagrams_keep_their_order():
    far, _ = wire()
    async with running() as bench:
        ip("link delete eth1")
        await bench.until(lambda: bench.status(1) == "disabled")
        plug(1, far, index=40)
        await bench.until(lambda: bench.status(1) == "up")
        expected = [Received(1, b"%d" % n) for n in range(80)]
        with neighbor(far, 1) as peer:
            for event in expected:
                peer.sendto(event.datagram, ("172.16.1.0", UDP_PORT))
        await bench.until(lambda: [event for event in bench.events if isinstance(event, Received)] == expected)


@sandboxed
async def test_a_host_reaches_neither_this_routers_protocol_nor_a_neighbors():
    far, host = wire()
    far.run("ip", ["route add default via 172.16.0.0"])
    async with running() as bench:
        with neighbor(far, 0) as peer, host.entered(), socket.socket(type=socket.SOCK_DGRAM) as sender:
            for address in ("172.16.0.0", "10.0.0.254", "10.0.0.1", "172.16.0.1"):
                sender.sendto(b"from a host", (address, UDP_PORT))
            peer.sendto(b"from a router", ("172.16.0.0", UDP_PORT))
            await bench.kernel.send(Send(0, b"from this router"))
            assert peer.recv(100) == b"from this router"
        await bench.until(lambda: Received(0, b"from a router") in bench.events)
        assert len([event for event in bench.events if isinstance(event, Received)]) == 1
