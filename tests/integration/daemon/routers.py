"""Stand-alone routers, cabled and configured by hand as an operator would."""

import asyncio
import ctypes
import json
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import NamedTemporaryFile

from lab.emulator.system.namespaces import Namespace, join, tool
from routerd.daemon.config import load_config
from routerd.daemon.control import ControlError, query, reload
from routerd.daemon.service import serve
from tests.routerd.linux.sandbox import PRIMARY

TRIANGLE = "a-b b-c a-c:50"
"""Traffic from a to c goes through b, and `speed` puts the direct link to sleep."""


def until(condition, seconds=40.0):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition did not come true"
        time.sleep(0.1)
    return result


class Machine:
    def __init__(self, space=None):
        self.space = space or Namespace()

    def ip(self, *lines):
        self.space.run("ip", lines)

    def nft(self, *lines):
        self.space.run("nft", lines)

    def ruleset(self):
        with self.space.entered():
            return subprocess.check_output([tool("nft"), "list", "ruleset"], text=True)

    def kernel(self, what):
        """What iproute2, not our own parser, reads from the kernel."""
        with self.space.entered():
            return json.loads(subprocess.check_output([tool("ip"), "-json", "-N", *what.split()]) or "[]")

    def sysctl(self, path, value=None):
        with self.space.entered():
            if value is not None:
                Path("/proc/sys/net", path).write_text(str(value))
            return int(Path("/proc/sys/net", path).read_text())

    def reaches(self, address, *options):
        with self.space.entered():
            command = [tool("ping"), "-n", "-c1", "-W2", *options, address]
            return subprocess.run(command, capture_output=True).returncode == 0

    @contextmanager
    def losing_nothing(self, address, interval=0.02):
        """Pings throughout the block."""
        with NamedTemporaryFile() as output:

            def answered():
                lines = Path(output.name).read_text()
                return {int(number) for number in re.findall(r"bytes from .* icmp_seq=(\d+) ", lines)}

            with self.space.entered():
                ping = subprocess.Popen([tool("ping"), "-n", "-w280", f"-i{interval}", address], stdout=output)
            until(answered)
            yield
            last = max(answered())
            until(lambda: max(answered()) > last + 1)
            ping.kill()
            ping.wait()
            lost = set(range(1, last + 2)) - answered()
            assert not lost, f"{len(lost)} of {last + 1} pings were lost"


class Router(Machine):
    def __init__(self, name, number, folder, space):
        super().__init__(space)
        self.name, self.number, self.address = name, number, f"192.0.2.{number}"
        self.file, self.log_file = folder / f"{name}.json", folder / f"{name}.jsonl"
        self.config = {"name": name, "address": self.address, "key": "secret", "interfaces": [], "hosts": []}
        self.config |= {"control": f"{name}.sock", "log": self.log_file.name, "timers": {"hold": 0.2, "sample": 0.2}}
        self.config["timing"] = "lab"
        self.daemon = None

    def add_host(self):
        """On the interface `lan`."""
        host, site = Machine(), f"10.{self.number}.0"
        self.ip(f"link add lan type veth peer name eth0 index 99 netns {host.space.path}")
        self.ip(f"address add {site}.1/24 dev lan", "link set lan up")
        host.ip(f"address add {site}.2/24 dev eth0", "link set eth0 up", f"route add default via {site}.1")
        host.address = f"{site}.2"
        self.config["hosts"].append("lan")
        return host

    def write_config(self, **changes):
        self.config |= changes
        self.file.write_text(json.dumps(self.config))

    def start(self, prepare=lambda: None, **changes):
        """By a fork, which spares the imports. `prepare` runs in the daemon's process."""

        def live():
            join(self.space.path)
            prepare()
            os._exit(serve(load_config(self.file), file=self.file))

        self.write_config(**changes)
        self.daemon = multiprocessing.get_context("fork").Process(target=live)
        self.daemon.start()

    def run_command(self, **options):
        self.write_config()
        with self.space.entered():
            return subprocess.Popen([sys.executable, "-m", "routerd.daemon", "--config", self.file], **options)

    def reload(self, **changes):
        self.write_config(**changes)
        return asyncio.run(reload(self.file.with_suffix(".sock"), self.file))

    def send_signal(self, number):
        os.kill(self.daemon.pid, number)

    def stop(self, how=signal.SIGTERM):
        self.send_signal(how)
        return self.exit_status()

    def exit_status(self):
        self.daemon.join(40)
        return self.daemon.exitcode

    def show(self, topic):
        try:
            return asyncio.run(query(self.file.with_suffix(".sock"), topic, timeout=30))
        except ControlError:
            return None

    def logged(self, event=None, **fields):
        lines = self.log_file.read_text().split("\n")[:-1] if self.log_file.exists() else []
        fields |= {"event": event} if event else {}
        return [record for record in map(json.loads, lines) if fields.items() <= record.items()]

    def routes(self, metric=PRIMARY):
        """The interface of each of the daemon's routes; `BACKUP` gives the backups."""
        return {route["dst"]: route.get("dev") for route in self.kernel(f"route show proto 201 metric {metric}")}

    def way_to(self, other):
        return self.routes().get(other.address)

    def down(self):
        return {link["ifname"] for link in self.kernel("link show type veth") if "UP" not in link["flags"]}


def cable(folder, links, spaces=None):
    """Routers in alphabetical order, from `a-b b-c:5`, where the number is the weight. a's interface is `to-b`."""
    specs = [(*word.partition(":")[0].split("-"), int(word.partition(":")[2] or 10)) for word in links.split()]
    names = sorted({name for spec in specs for name in spec[:2]})
    routers = {name: Router(name, n + 1, folder, (spaces or {}).get(name)) for n, name in enumerate(names)}
    for n, (a, b, weight) in enumerate(specs):
        peer = f"name to-{a} index {50 + n} netns {routers[b].space.path}"
        routers[a].ip(f"link add to-{b} index {10 + n} type veth peer {peer}")
        for end, (near, far) in enumerate([(a, b), (b, a)]):
            address = f"172.16.{n}.{end}/31"
            routers[near].ip(f"address add {address} dev to-{far}", f"link set to-{far} up", "link set lo up")
            routers[near].config["interfaces"].append({"name": f"to-{far}", "address": address, "weight": weight})
    return list(routers.values())


def start(*routers, **config):
    """Start those that are not running, and wait until each has a route to every other."""
    for router in routers:
        if not router.daemon:
            router.start(**config)
    for router in routers:
        others = {other.address for other in routers if other is not router}
        until(lambda router=router, others=others: others <= router.routes().keys())


def mount(*commands):
    """For `prepare`: mounts that only this process sees."""
    assert ctypes.CDLL(None).unshare(0x20000) == 0
    for command in ("--make-rprivate /", *commands):
        subprocess.run([tool("mount"), *command.split()], check=True)
