"""What an operator runs beside the daemon: its log, other sources of routes, Prometheus and systemd."""

import fcntl
import http.client
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from itertools import accumulate
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from lab.emulator.system.namespaces import Namespace, tool
from tests.integration.daemon.routers import TRIANGLE, cable, mount, start, until

PACKAGING = Path(__file__).parents[3] / "packaging"


def flap_until_lines_are_dropped(a, b):
    """Each flap makes a log some lines, and shows that it still routes."""

    def flap():
        b.ip("link set to-a down")
        until(lambda: not a.way_to(b))
        b.ip("link set to-a up")
        until(lambda: a.way_to(b))
        return a.show("counters")["log_dropped"]

    until(flap)
    return flap()


@pytest.mark.parametrize("kind", ["pipe", "socket"])
def test_routing_goes_on_while_nobody_reads_the_log(folder, kind):
    a, b = cable(folder, "a-b")
    if kind == "pipe":
        reader, writer = os.pipe()
        fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    else:  # as to journald
        ends = socket.socketpair()
        ends[1].setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1)
        reader, writer = (end.detach() for end in ends)
    a.start(lambda: setattr(sys, "stderr", os.fdopen(writer, "w")), log=None, log_level="debug")
    start(a, b)
    dropped = flap_until_lines_are_dropped(a, b)
    assert os.get_blocking(writer), "a shell may share it"
    with os.fdopen(reader) as lines:
        notices = (record["lines"] for record in map(json.loads, lines) if record["event"] == "log.dropped")
        assert any(total >= dropped for total in accumulate(notices))


def test_a_full_disk_tears_no_record(folder):
    a, b = cable(folder, "a-b")
    (disk := folder / "disk").mkdir()
    mount(f"-t tmpfs -o size=8k tmpfs {disk}")
    (disk / "filler").write_bytes(bytes(4096))
    a.log_file = disk / "log"
    a.start(log=str(a.log_file), log_level="debug")
    start(a, b)
    dropped = flap_until_lines_are_dropped(a, b)
    (disk / "filler").unlink()
    until(lambda: sum(notice["lines"] for notice in a.logged("log.dropped")) >= dropped)  # and every line is JSON


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGHUP], ids=lambda number: number.name)
def test_a_signal_opens_the_log_again(folder, number):
    a, b = cable(folder, "a-b")
    start(a, b)
    a.log_file.rename(folder / "rotated")
    a.send_signal(number)
    until(a.log_file.exists)
    assert a.stop() == 0
    assert a.logged("daemon.stopped")


def test_static_routes_are_announced_for_as_long_as_they_lead_somewhere(folder):
    a, b, c = cable(folder, "a-b b-c")
    provider = a.add_host()
    provider.ip("link set lo up", "address add 198.51.100.7/32 dev lo")
    a.ip("route add default via 10.1.0.2", "route add 203.0.113.0/24 via 172.16.0.1")
    a.ip("route add 11.1.0.0/16 via 10.1.0.2 proto bgp", "route add 11.2.0.0/16 via 10.1.0.2 table 7")
    a.start(hosts=[], redistribute=["static", "default"])
    start(a, b, c)
    routers = {a.address, b.address}
    assert c.routes().keys() == routers | {"default"}
    with c.losing_nothing("198.51.100.7"):
        a.ip("route add blackhole 11.3.0.0/16", "route add 11.4.0.0/16 via 10.1.0.2 proto static")
        until(lambda: c.routes().keys() == routers | {"default", "11.3.0.0/16", "11.4.0.0/16"})
        a.ip("route delete 11.4.0.0/16")
        until(lambda: "11.4.0.0/16" not in c.routes())
    provider.ip("link set eth0 down")
    until(lambda: c.routes().keys() == routers | {"11.3.0.0/16"})
    provider.ip("link set eth0 up")
    until(lambda: "default" in c.routes())
    a.ip("link set lan down")  # the kernel deletes the route without a word
    until(lambda: "default" not in c.routes())

    a.ip(*(f"route add blackhole 12.{n >> 8}.{n & 255}.0/24" for n in range(1100)))
    until(lambda: a.logged("prefixes.too_many", level="error") and len(b.routes()) == 1024 + 1)
    assert c.reaches(a.address)


def test_connected_prefixes_follow_their_interfaces_while_a_link_sleeps(folder):
    a, b, c = cable(folder, TRIANGLE)
    start(a, b, c, scheme="speed", redistribute=["connected"])
    until(lambda: a.down() == {"to-c"})
    host = a.add_host()
    a.ip("address add 198.51.100.1/32 dev lo", "address add 169.254.1.1/16 dev lan")
    until(lambda: c.routes().keys() == {a.address, b.address, "10.1.0.0/24", "198.51.100.1"})
    until(lambda: c.reaches(host.address))  # b may have the route a moment later
    a.ip("address delete 10.1.0.1/24 dev lan")
    until(lambda: "10.1.0.0/24" not in c.routes())
    assert not a.logged("link.waking")


def fetch(machine, path="/metrics", address="127.0.0.1"):
    connection = http.client.HTTPConnection(address, 9689, timeout=20)
    with machine.space.entered():
        connection.connect()
    connection.request("GET", path)
    response = connection.getresponse()
    return response.status, response.read().decode()


def scrape(router):
    samples = (sample for family in text_string_to_metric_families(fetch(router)[1]) for sample in family.samples)
    return {(each.name.removeprefix("routerd_"), *sorted(each.labels.values())): each.value for each in samples}


def test_metrics_pass_promtool_and_tell_what_the_kernel_did(folder):
    a, b, c = cable(folder, TRIANGLE)
    b.config["name"] = 'b "the\\second"\n'
    for interface in a.config["interfaces"]:
        interface["card"] = {"name": interface["name"], "base_watts": 70, "port_watts": 15}
    a.start(scheme="speed", metrics="127.0.0.1:9689")
    start(a, b, c, scheme="speed")
    slept_at = until(lambda: a.logged("link.asleep"))[0]["time"]
    drained_at = a.logged("link.drained")[0]["time"]
    with b.space.entered(), socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(b"short", ("172.16.0.0", 6689))
    with a.losing_nothing(c.address):
        until(lambda: scrape(a)["link_load_bytes_per_second", "to-b"] > 0)
    metrics = scrape(a)
    assert (metrics["power_watts",], metrics["awake_power_watts",]) == (85, 170)
    assert metrics["link_state", "asleep", "to-c"] == metrics["link_sleeps_total", "to-c"] == 1
    assert metrics["neighbor_state", b.config["name"], "full", "to-b"] == 1
    assert metrics["datagrams_dropped_total", "truncated"] == 1

    check = subprocess.run([tool("promtool"), "check", "metrics"], input=fetch(a)[1], text=True, capture_output=True)
    assert (check.returncode, check.stdout + check.stderr) == (0, "")
    assert fetch(a, "/")[0] == 404
    for router, address in ((a, a.address), (b, "127.0.0.1")):
        with pytest.raises(ConnectionRefusedError):
            fetch(router, address=address)

    b.stop()
    woke_at = a.logged("link.waking")[0]["time"]
    metrics = scrape(a)
    assert (metrics["power_watts",], metrics["link_wakes_total", "to-c"]) == (170, 1)
    # The interface was down for all the time between these lines, and only between the lines around them.
    at_most = next(line["time"] for line in a.logged("link.awake") if line["time"] > woke_at) - drained_at
    assert woke_at - slept_at - 0.01 <= metrics["energy_saved_joules_total",] / 85 <= at_most


def test_systemd_hears_of_readiness_of_life_and_of_the_stop(folder):
    a, _ = cable(folder, "a-b")
    with a.space.entered():
        systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    systemd.bind("\0notify")
    systemd.settimeout(40)
    daemon = a.run_command(env=os.environ | {"NOTIFY_SOCKET": "@notify", "WATCHDOG_USEC": "300000"})
    assert systemd.recv(100) == b"READY=1\n"
    assert a.show("neighbors")
    assert [systemd.recv(100) for _ in range(3)] == [b"WATCHDOG=1\n"] * 3
    daemon.terminate()
    until(lambda: systemd.recv(100) == b"STOPPING=1\n")
    assert daemon.wait(40) == 0


def test_the_unit_passes_systemd_analyze(folder):
    unit = folder / "routerd.service"
    unit.write_text((PACKAGING / unit.name).read_text().replace("/opt/routerd/bin", str(Path(sys.executable).parent)))
    check = subprocess.run([tool("systemd-analyze"), "verify", unit], text=True, capture_output=True)
    assert check.returncode == 0, check.stderr
    assert unit.name not in check.stdout + check.stderr


class Borrowed(Namespace):
    """The network namespace of another process."""

    def __init__(self, pid):
        self.path = f"/proc/{pid}/ns/net"
        self._descriptor = os.open(self.path, os.O_RDONLY)


def start_networkd(folder, beside="true"):
    """In namespaces of its own. /run hides the machine's bus and state; a read-only /sys says that no udev runs."""
    script = f"""
        mount -t tmpfs tmpfs /run && mount -t sysfs -o ro sysfs /sys && mkdir -p /run/systemd/netif /run/systemd/network
        [ ! -d /etc/systemd/network ] || mount -t tmpfs tmpfs /etc/systemd/network
        cp {folder}/*.network /run/systemd/network
        install -m 644 -D -t /run/systemd/networkd.conf.d {PACKAGING}/networkd-routerd.conf
        read pid rest </proc/self/stat && echo $pid && read go
        ({beside}) &
        exec /lib/systemd/systemd-networkd
    """
    # As root it would change to a user that the sandbox does not have.
    command = [tool("unshare"), "--map-user=1", "--map-group=1", "--keep-caps", "--net", "--mount", "sh", "-ec", script]
    networkd = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    return networkd, Borrowed(int(networkd.stdout.readline()))


def test_with_the_sample_for_systemd_networkd_links_come_up_at_boot_and_can_sleep(folder):
    sample = (PACKAGING / "50-routerd-eth1.network").read_text()
    for name, address in (("to-b", "172.16.0.0/31"), ("to-c", "172.16.2.0/31")):
        (folder / f"{name}.network").write_text(re.sub(r"198\.51\S+", address, sample.replace("eth1", name)))
    networkd, space = start_networkd(folder)
    a, b, c = cable(folder, TRIANGLE, {"a": space})
    a.ip(*(line for name in ("to-b", "to-c") for line in (f"link set {name} down", f"address flush dev {name}")))
    networkd.stdin.write("go\n")
    networkd.stdin.flush()
    start(a, b, c, scheme="speed")
    until(lambda: a.down() == {"to-c"})
    time.sleep(1)  # for networkd to object, if it would
    assert (a.down(), a.logged("link.waking")) == ({"to-c"}, [])
    b.ip("link set to-a down")
    until(lambda: a.way_to(b) == "to-c")
    until(lambda: a.reaches(b.address))
    assert networkd.poll() is None
    assert not a.logged("route.repaired")
