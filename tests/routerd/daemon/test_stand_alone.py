"""Three routers set up by hand, as an operator would, with a host behind two of them.

host ── a ─────── c ── host
         ╲       ╱
          ── b ──
"""

import json
import signal
import socket
import subprocess
import sys

from lab.emulator.system.namespaces import Namespace
from routerd.daemon.control import ControlError, query
from tests.routerd.linux.sandbox import PRIMARY, sandboxed, show, transfer, until

CONFIGS = {
    "a": """
address: 192.0.2.1
hosts: [lan]
interfaces:
  - {name: to-b, address: 172.16.0.0/31, capacity: 10G}
  - {name: to-c, address: 172.16.1.1/30, capacity: 1G}
""",
    "b": """
address: 192.0.2.2
interfaces:
  - {name: to-a, address: 172.16.0.1/31, capacity: 10G}
  - {name: to-c, address: 172.16.2.1/24, peer: 172.16.2.3, capacity: 10G}
""",
    "c": """
address: 192.0.2.3
hosts: [lan]
interfaces:
  - {name: to-a, address: 172.16.1.2/30, capacity: 1G}
  - {name: to-b, address: 172.16.2.3/24, peer: 172.16.2.1, capacity: 10G}
""",
}
CABLES = [
    (("a", "to-b", "172.16.0.0/31"), ("b", "to-a", "172.16.0.1/31")),
    (("a", "to-c", "172.16.1.1/30"), ("c", "to-a", "172.16.1.2/30")),
    (("b", "to-c", "172.16.2.1/24"), ("c", "to-b", "172.16.2.3/24")),
    (("a", "lan", "10.1.0.1/24"), ("left", "eth0", "10.1.0.2/24")),
    (("c", "lan", "10.3.0.1/24"), ("right", "eth0", "10.3.0.2/24")),
]


class Site:
    def __init__(self, folder, scheme):
        self.folder = folder
        self.spaces = {name: Namespace() for name in ("a", "b", "c", "left", "right")}
        for number, (near, far) in enumerate(CABLES):
            peer = f"name {far[1]} index {50 + number} netns {self.spaces[far[0]].path}"
            self.ip(near[0], f"link add {near[1]} index {10 + number} type veth peer {peer}")
            for name, interface, address in (near, far):
                self.ip(name, f"address add {address} dev {interface}", f"link set {interface} up", "link set lo up")
        self.ip("left", "route add default via 10.1.0.1")
        self.ip("right", "route add default via 10.3.0.1")
        (folder / "key").write_text("a shared secret\n")
        for name, text in CONFIGS.items():
            common = f"name: {name}\nkey_file: key\nscheme: {scheme}\ncontrol: {name}.sock\nlog: {name}.jsonl\n"
            (folder / f"{name}.yaml").write_text(common + "timing: lab\ntimers: {hold: 200ms, sample: 100ms}" + text)
        self.daemons = {name: self.start(name) for name in CONFIGS}

    def ip(self, name, *lines):
        self.spaces[name].run("ip", lines)

    def command(self, name, *more):
        return [sys.executable, "-m", "routerd.daemon", "--config", str(self.folder / f"{name}.yaml"), *more]

    def start(self, name):
        with self.spaces[name].entered():
            return subprocess.Popen(self.command(name))

    def kernel(self, name, what):
        with self.spaces[name].entered():
            return show(what)

    def routes(self, name):
        return {route["dst"]: route["dev"] for route in self.kernel(name, f"route show proto 201 metric {PRIMARY}")}

    def down(self):
        links = ((name, link) for name in CONFIGS for link in self.kernel(name, "link"))
        return {(name, link["ifname"]) for name, link in links if "UP" not in link["flags"]}

    async def show(self, name, topic):
        try:
            return await query(self.folder / f"{name}.sock", topic)
        except ControlError:
            return None

    def ask_by_command(self, name, topic):
        return json.loads(subprocess.check_output(self.command(name, "--show", topic)))

    def send(self):
        with self.spaces["left"].entered(), socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.sendto(bytes(1000), ("10.3.0.2", 9))

    def hosts_talk(self):
        return transfer(self.spaces["left"], self.spaces["right"], "10.3.0.2", 100_000) == 100_000

    def log(self, name):
        return [json.loads(line) for line in (self.folder / f"{name}.jsonl").read_text().splitlines()]


SPARE = {("a", "to-c"), ("c", "to-a")}
THROUGH_B = dict.fromkeys(["10.3.0.0/24", "192.0.2.2", "192.0.2.3"], "to-b")


@sandboxed
async def test_hosts_talk_while_a_link_sleeps_a_daemon_restarts_and_another_leaves(tmp_path):
    site = Site(tmp_path, "speed")
    await until(lambda: site.down() == SPARE, 60)
    assert site.routes("a") == THROUGH_B
    assert site.hosts_talk()
    assert transfer(site.spaces["a"], site.spaces["c"], "192.0.2.3", 1000) == 1000

    shown = site.ask_by_command("a", "routes")["routes"]
    assert {row["prefix"]: (row["kernel"], row["in_kernel"]) for row in shown} == dict.fromkeys(
        ["10.3.0.0/24", "192.0.2.2/32", "192.0.2.3/32"], ("to-b", True)
    )
    site.ip("a", "route add blackhole 192.0.2.2/32")
    shown = (await site.show("a", "routes"))["routes"]
    assert [(row["prefix"], row["kernel"]) for row in shown if not row["in_kernel"]] == [("192.0.2.2/32", "discard")]
    site.ip("a", "route delete blackhole 192.0.2.2/32")

    async def traffic_is_measured():
        site.send()
        demand = (await site.show("a", "counters"))["demand"]
        return [row["destination"] for row in demand] == ["c"] and (await site.show("b", "power"))["links"][1]["load"]

    await until(traffic_is_measured)

    site.daemons["a"].kill()
    site.daemons["a"].wait()
    assert site.hosts_talk(), "the kernel goes on forwarding"
    site.daemons["a"] = site.start("a")

    async def complete():
        shown = await site.show("a", "routes")
        return shown and shown["complete"] and len(shown["routes"]) == 3 and site.down() == SPARE

    await until(complete, 60)
    assert [line["event"] for line in site.log("a")].count("daemon.started") == 2

    site.daemons["b"].send_signal(signal.SIGTERM)
    assert site.daemons["b"].wait(20) == 0
    assert not site.kernel("b", "route show table all proto 201")
    await until(lambda: site.routes("a").get("10.3.0.0/24") == "to-c" and site.routes("c").get("10.1.0.0/24") == "to-a")
    assert site.hosts_talk()

    for name in "ac":
        site.daemons[name].send_signal(signal.SIGINT)
    assert [site.daemons[name].wait(20) for name in "ac"] == [0, 0]
    assert not site.down()
    assert not list(tmp_path.glob("*.sock"))
    assert not [line for name in CONFIGS for line in site.log(name) if line["level"] == "error"]
