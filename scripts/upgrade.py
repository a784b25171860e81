"""Upgrades a network of released daemons to this tree's, one router at a time, under pings.

Four routers stand in a ring, in namespaces of their own. Each in turn is stopped with SIGTERM and started from this
tree, with the same configuration. After each step every router must reach every other, as many links must sleep as at
the start, and no ping between the other three may have been lost.
"""

import argparse
import itertools
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from lab.emulator.system.namespaces import Namespace, isolated, tool

RELEASE = "cb658b9c77b4f7a1b98b55db146d19bf0a32813f"
ROOT = Path(__file__).resolve().parents[1]
ROUTERS = range(4)
WEIGHTS = (10, 10, 10, 25)
"""Of the link from each router to the next. The last is the one that SPEED puts to sleep."""
PARAMETERS = {"greente": {"bound": "none"}}
"""Its usual bound on the length of a path would let the pings keep a ring awake."""
_PATIENCE = 60
"""Seconds to wait for the network; it also bounds each ping."""


class Failed(Exception):
    pass


def install(commit: str, folder: Path) -> Path:
    """Unpack a commit from git's history. It is pure Python, and runs on this environment's libraries."""
    # Under sudo, git distrusts a checkout that belongs to the user.
    git = subprocess.run(["git", "-c", f"safe.directory={ROOT}", "archive", commit], cwd=ROOT, capture_output=True)
    if git.returncode:
        raise Failed(f"git cannot give {commit}: {git.stderr.decode().strip()}; try `git fetch --unshallow`")
    folder.mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=git.stdout, check=True)
    return folder


def address(router: int) -> str:
    return f"192.0.2.{router + 1}"


class Ring:
    def __init__(self, folder: Path, scheme: str) -> None:
        self.folder = folder
        self.spaces = [Namespace() for _ in ROUTERS]
        self.daemons: dict[int, subprocess.Popen[bytes]] = {}
        for router, space in enumerate(self.spaces):
            peer = f"name left index 11 netns {self.spaces[(router + 1) % len(ROUTERS)].path}"
            space.run("ip", [f"link add right index 10 type veth peer {peer}", "link set lo up"])
        for router, space in enumerate(self.spaces):
            before = (router - 1) % len(ROUTERS)
            interfaces = [
                {"name": "left", "address": f"172.16.{before}.1/31", "weight": WEIGHTS[before]},
                {"name": "right", "address": f"172.16.{router}.0/31", "weight": WEIGHTS[router]},
            ]
            for each in interfaces:
                space.run("ip", [f"address add {each['address']} dev {each['name']}", f"link set {each['name']} up"])
            config = {"name": f"r{router}", "address": address(router), "key": "upgrade", "interfaces": interfaces}
            config |= {"scheme": scheme, "labels": f"100.64.{router}.0/24", "log": f"r{router}.jsonl"}
            config |= {"timers": {"hold": 0.3, "sample": 0.1}, "parameters": PARAMETERS.get(scheme, {})}
            (folder / f"r{router}.yaml").write_text(json.dumps(config))

    def start(self, router: int, tree: Path) -> None:
        """`python -m` looks in the current folder first, so the daemon is that tree's."""
        command = [sys.executable, "-m", "routerd.daemon", "--config", self.folder / f"r{router}.yaml"]
        with self.spaces[router].entered():
            self.daemons[router] = subprocess.Popen(command, cwd=tree, env=os.environ | {"PYTHONPATH": str(tree)})

    def stop(self, router: int) -> None:
        daemon = self.daemons.pop(router)
        daemon.terminate()
        if status := daemon.wait(_PATIENCE):
            raise Failed(f"r{router} ended with status {status}")

    def _ip(self, router: int, what: str) -> list[dict]:
        with self.spaces[router].entered():
            return json.loads(subprocess.check_output([tool("ip"), "-json", *what.split()]))

    def has_settled(self, sleeping: int) -> bool:
        """Whether each kernel has a route to each other router, and that many links sleep."""
        for router in ROUTERS:
            routed = {route["dst"] for route in self._ip(router, "route show proto 201 metric 20")}
            if not routed >= {address(other) for other in ROUTERS if other != router}:
                return False
        return len(self.asleep()) == 2 * sleeping

    def asleep(self) -> set[tuple[int, str]]:
        links = [(router, link) for router in ROUTERS for link in self._ip(router, "link show type veth")]
        return {(router, link["ifname"]) for router, link in links if "UP" not in link["flags"]}

    def until(self, what: str, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not condition():
            if ended := [router for router, daemon in self.daemons.items() if daemon.poll() is not None]:
                raise Failed(f"the daemon of r{ended[0]} ended by itself")
            if time.monotonic() > deadline:
                raise Failed(f"after {_PATIENCE} s, still waiting for {what}; asleep: {sorted(self.asleep())}")
            time.sleep(0.1)

    def complaints(self) -> list[dict]:
        """Errors, and packets that one version could not read from the other."""
        records = [json.loads(line) for path in self.folder.glob("*.jsonl") for line in path.read_text().splitlines()]
        return [record for record in records if record["level"] == "error" or record["event"] == "packet.dropped"]


class Ping:
    def __init__(self, ring: Ring, source: int, target: int, *options: str) -> None:
        self._output = ring.folder / f"ping-{source}-{target}.txt"  # a pipe would fill, and stop it
        command = [tool("ping"), "-n", "-w", str(2 * _PATIENCE), *options, "-I", address(source), address(target)]
        with ring.spaces[source].entered(), self._output.open("w") as output:
            self.process = subprocess.Popen(command, stdout=output, env={"LC_ALL": "C"})

    def end(self) -> tuple[int, int]:
        """How many were sent, and how many lost. The last may be in flight, and is not counted."""
        self.process.send_signal(signal.SIGINT)
        self.process.wait()
        output = self._output.read_text()
        if not (summary := re.search(r"(\d+) packets transmitted", output)):
            raise Failed(f"ping did not run: {output!r}")
        sent = int(summary[1]) - 1
        answered = {int(number) for number in re.findall(r"bytes from .* icmp_seq=(\d+)", output)}
        return sent, len(set(range(1, sent + 1)) - answered)


def upgrade(folder: Path, release: Path, scheme: str) -> None:
    ring = Ring(folder, scheme)
    for router in ROUTERS:
        ring.start(router, release)
    sleeping = 0 if scheme in ("spf", "gallager", "rod") else 1
    ring.until("the release to settle", lambda: ring.has_settled(sleeping))
    print(f"{scheme}: {len(ROUTERS)} released routers; links asleep: {sleeping}", flush=True)

    for router in (1, 3, 0, 2):  # a transit router, an end of the spare link, the coordinator, and the last
        others = [other for other in ROUTERS if other != router]
        pings = [Ping(ring, *pair, "-i", "0.02") for pair in itertools.combinations(others, 2)]
        ring.stop(router)
        ring.start(router, ROOT)
        ring.until(f"routes and sleep after r{router}'s upgrade", lambda: ring.has_settled(sleeping))
        if any(ping.process.wait() for ping in [Ping(ring, router, other, "-c", "1") for other in others]):
            raise Failed(f"r{router} does not reach every router")
        sent, lost = map(sum, zip(*map(Ping.end, pings), strict=True))
        print(f"{scheme}: r{router} upgraded; links asleep: {sleeping}; pings lost: {lost} of {sent}", flush=True)
        if lost or not sent:
            raise Failed(f"pings were lost while r{router} was upgraded")
    if complaints := ring.complaints():
        raise Failed(f"the daemons logged {complaints[0]}")
    for daemon in ring.daemons.values():
        daemon.kill()


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/upgrade-check", description=__doc__)
    parser.add_argument("schemes", nargs="*", default=["spf", "speed", "guarded"], help="default: spf speed guarded")
    parser.add_argument("--release", default=RELEASE, metavar="COMMIT", help=f"default: {RELEASE[:7]}")
    options = parser.parse_args()
    if os.getpid() != 1:  # As the first process of its own namespaces, it takes daemons and pings with it.
        return subprocess.call([*isolated(), sys.executable, "-m", "scripts.upgrade", *sys.argv[1:]], cwd=ROOT)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # or a first process would ignore it
    try:
        with tempfile.TemporaryDirectory() as scratch:
            release = install(options.release, Path(scratch, "release"))
            for scheme in options.schemes:
                upgrade(Path(tempfile.mkdtemp(dir=scratch)), release, scheme)
    except Failed as failure:
        print(f"upgrade-check: {failure}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
