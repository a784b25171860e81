"""A configuration that changes while the daemon runs."""

import http.client
import os
import signal
import socket
import subprocess
import sys

import pytest

from routerd.daemon.control import Refused
from tests.integration.daemon.routers import TRIANGLE, cable, start, until
from tests.routerd.linux.sandbox import PRIMARY


def test_a_cost_changes_and_then_the_key_on_each_router(folder):
    a, b, c = routers = cable(folder, TRIANGLE)
    start(*routers)
    until(lambda: (a.way_to(c), c.way_to(a)) == ("to-b", "to-b"))
    with a.losing_nothing(c.address):
        a.config["interfaces"][1]["weight"] = 5
        assert a.reload() == ["interfaces"]
        until(lambda: a.way_to(c) == "to-c")
        assert c.way_to(a) == "to-b"
        for router in routers:
            assert router.reload(key="another") == ["key"]
            if router is not c:
                until(lambda router=router: router.show("neighbors")["neighbors"][1]["old_key"])
        until(lambda: all(len(router.logged("key.changed")) == 2 for router in routers))
    assert not any(router.logged("neighbor.down") or router.logged("packet.dropped") for router in routers)
    assert c.stop() == 0
    c.start()  # it knows only the new key
    until(lambda: c.way_to(a) and c.way_to(b))


def test_interfaces_come_go_and_are_renumbered(folder):
    a, b, c = cable(folder, "a-b b-c a-c:5")
    direct = a.config["interfaces"].pop()
    start(a, b, c, metrics="127.0.0.1:9689")
    with a.losing_nothing(c.address), c.losing_nothing(b.address):
        a.reload(interfaces=[direct, *a.config["interfaces"]])
        until(lambda: (a.way_to(c), c.way_to(a)) == ("to-c", "to-a"))
        for router, name in ((a, "to-c"), (c, "to-a")):
            del next(each for each in router.config["interfaces"] if each["name"] == name)["address"]
            router.reload()
        until(lambda: a.kernel(f"route show {c.address} metric {PRIMARY}")[0].get("via", {}).get("family") == "inet6")
        a.reload(interfaces=[direct])
        until(lambda: a.logged("link.removed", interface="to-b"))
        assert (a.way_to(b), b.way_to(a)) == ("to-c", "to-c")
    assert [row["interface"] for row in a.show("neighbors")["neighbors"]] == ["to-c"]
    assert not a.down()
    with a.space.entered():
        connection = http.client.HTTPConnection("127.0.0.1", 9689, timeout=30)
        connection.request("GET", "/metrics")
    metrics = connection.getresponse().read().decode()
    assert "to-c" in metrics and "to-b" not in metrics and "routerd_power_watts 1.0" in metrics
    with a.space.entered(), socket.socket(type=socket.SOCK_DGRAM) as successor:
        successor.bind(("172.16.0.0", 6689))


def test_the_scheme_changes_both_ways(folder):
    a, _, c = routers = cable(folder, TRIANGLE)
    start(*routers)
    with a.losing_nothing(c.address):
        for scheme, asleep in (("speed", {"to-c"}), ("spf", set())):
            for router in routers:
                router.reload(scheme=scheme)
            until(lambda asleep=asleep: a.down() == asleep and not a.show("scheme")["fallback"])


def test_prefixes_follow_the_file_and_the_host_interfaces(folder):
    a, b = cable(folder, "a-b")
    start(a, b)
    host = a.add_host()
    assert a.reload(prefixes=["203.0.113.0/24"]) == ["prefixes", "hosts"]

    def announces(*prefixes):
        until(lambda: b.routes().keys() == {a.address, *prefixes})

    announces("203.0.113.0/24", "10.1.0.0/24")
    assert host.reaches(b.address)
    a.write_config(prefixes=[])
    a.send_signal(signal.SIGUSR2)
    announces("10.1.0.0/24")
    host.ip("link set eth0 down")
    announces()
    a.ip("address add 10.9.0.1/24 dev lan", "address delete 10.1.0.1/24 dev lan")
    host.ip("link set eth0 up")
    announces("10.9.0.0/24")
    a.reload(hosts=[])
    announces()


def test_a_bad_file_changes_nothing(folder):
    a, b = cable(folder, "a-b")
    start(a, b)
    good = dict(a.config)
    with a.losing_nothing(b.address):
        for change, complaint in [
            ({"scheme": "sped"}, "did you mean 'speed'"),
            ({"interfaces": [{"name": "to-b", "weight": -1}]}, "weight"),
            ({"address": "192.0.2.99"}, "`id`, `address` needs a restart"),
            ({"timers": {"hello": 1}}, "`timers` needs a restart"),
            ({"log": "a.json/log"}, "cannot be written"),
        ]:
            a.config = good | {"prefixes": ["203.0.113.0/24"]}
            with pytest.raises(Refused, match=complaint):
                a.reload(**change)
    assert len(a.logged("config.refused")) == 5
    assert b.routes().keys() == {a.address}
    a.config = good
    assert a.reload() == []


def test_the_command_reloads_and_systemd_hears_of_it(folder):
    a, _ = cable(folder, "a-b")
    with a.space.entered():
        systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    systemd.bind("\0notify")
    systemd.settimeout(40)
    daemon = a.run_command(env=os.environ | {"NOTIFY_SOCKET": "@notify"})
    assert systemd.recv(100) == b"READY=1\n"

    def reload(**changes):
        a.write_config(**changes)
        command = [sys.executable, "-m", "routerd.daemon", "--config", a.file, "--reload"]
        done = subprocess.run(command, capture_output=True, text=True)
        assert systemd.recv(100).startswith(b"RELOADING=1\nMONOTONIC_USEC=")
        assert systemd.recv(100) == b"READY=1\n"
        return done.returncode, done.stdout + done.stderr

    assert reload(priority=200) == (0, f"{a.file}: reloaded; changed: priority\n")
    status, complaint = reload(table=77)
    assert status == 2 and "`table` needs a restart; the daemon goes on" in complaint
    daemon.terminate()
    assert daemon.wait(40) == 0
