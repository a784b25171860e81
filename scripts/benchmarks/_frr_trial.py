"""Types a changes.txt into real FRR routers whose SPF delays differ, while every router sends to every other.

`trial` runs this module as the first process of new network, mount and PID namespaces, so everything ends with it.
"""

import json
import re
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import networkx as nx

from lab.emulator.frr.programs import FrrPrograms, frr_folder, prepare_mounts
from lab.emulator.system.namespaces import Namespace, isolated, tool
from lab.formats import read_network
from lab.model.network import Network

_INTERNET = "198.51.100.1"
_PORT = 9000
_ROUND = 0.02
"""Seconds between two packets of a flow."""
_SPF_DELAYS = (0, 300, 100, 200)
"""Milliseconds, for router after router."""
_PATIENCE = 120


class Outcome(NamedTuple):
    sent: int
    lost: int
    most_ports_down: int
    configuration_restored: bool
    lost_by_plain_shutdown: int
    """When the same ports are then shut with no steps before. It shows that the trial can lose packets."""


def trial(network: Path, changes: Path, protocol: str, hurried: bool) -> Outcome:
    """Hurried routers hold back no LSA, and each wait ends once the kernels have their routes."""
    command = [sys.executable, "-m", __name__, network, changes, protocol, "hurried" if hurried else "as printed"]
    root = Path(__file__).parents[2]
    with TemporaryDirectory() as folder:
        command = [*isolated(), "--mount-proc", *command, folder]
        done = subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=root)
    return Outcome(*json.loads(done.stdout))


def _run(*command: object, given: str = "") -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, input=given)
    assert done.returncode == 0, (command, done.stdout, done.stderr)
    return done.stdout


def _until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain for {condition}"
        time.sleep(0.05)


def _address(router: int) -> str:
    return f"10.255.0.{router + 1}"


class _Routers:
    def __init__(self, network: Network, protocol: str, hurried: bool, folder: Path) -> None:
        prepare_mounts(folder)
        self.folder = folder
        self.frr: list[FrrPrograms] = []
        self.network, self.protocol, self.hurried = network, protocol, hurried
        self.spaces = [Namespace() for _ in network.routers]
        self.costs = {
            (link.ends[end], link.interfaces[end]): round(link.weight[end]) for link in network.links for end in (0, 1)
        }
        """By router and interface, as they were last typed."""
        for index, link in enumerate(network.links):
            (near, far), (near_name, far_name) = link.ends, link.interfaces
            self.spaces[near].run(
                "ip", [f"link add {near_name} type veth peer {far_name} netns {self.spaces[far].path}"]
            )
            for host, (router, name) in enumerate(zip(link.ends, link.interfaces, strict=True), start=1):
                self.spaces[router].run("ip", [f"address add 10.0.{index}.{host}/30 dev {name}", f"link set {name} up"])
        for router, space in enumerate(self.spaces):
            space.set_sysctls({"ipv4/ip_forward": 1, "ipv4/conf/all/rp_filter": 0, "ipv4/fib_multipath_hash_policy": 1})
            space.run("ip", ["link set lo up", f"address add {_address(router)}/32 dev lo"])
            if router in network.exits:
                space.run("ip", [f"route add local {_INTERNET} dev lo"])
            self._start(router)

    def _start(self, router: int) -> None:
        daemon, lines = ("ospfd", self._ospf(router)) if self.protocol == "OSPF" else ("isisd", self._isis(router))
        files = {"zebra": "", daemon: "\n".join(lines) + "\n"}
        self.frr.append(FrrPrograms(self.spaces[router], frr_folder(self.folder, router), files))
        self.frr[router].start_zebra()
        self.frr[router].start_others()

    def _ports(self, router: int) -> list[tuple[str, int]]:
        return [(name, cost) for (owner, name), cost in self.costs.items() if owner == router]

    def _ospf(self, router: int) -> Iterator[str]:
        for name, cost in self._ports(router):
            yield from (f"interface {name}", " ip ospf area 0", " ip ospf network point-to-point")
            yield f" ip ospf cost {cost}"
            if self.hurried:
                yield from (" ip ospf hello-interval 1", " ip ospf dead-interval 20", " ip ospf retransmit-interval 1")
        yield from ("interface lo", " ip ospf area 0", "router ospf", f" ospf router-id {_address(router)}")
        yield f" timers throttle spf {_SPF_DELAYS[router % len(_SPF_DELAYS)]} 50 {50 if self.hurried else 5000}"
        if self.hurried:
            yield from (" timers throttle lsa all 0", " timers lsa min-arrival 0")
        if router in self.network.exits:
            yield " default-information originate always"

    def _isis(self, router: int) -> Iterator[str]:
        delay = _SPF_DELAYS[router % len(_SPF_DELAYS)]
        yield from ("router isis 1", f" net 49.0000.0000.0000.{router + 1:04x}.00", " is-type level-2-only")
        yield f" spf-delay-ietf init-delay {delay} short-delay {delay} long-delay {delay} holddown 0 time-to-learn 0"
        if self.hurried:
            yield " lsp-gen-interval 1"
        if router in self.network.exits:
            yield " default-information originate ipv4 level-2 always"
        for name, cost in self._ports(router):
            yield from (
                f"interface {name}",
                " ip router isis 1",
                " isis network point-to-point",
                f" isis metric {cost}",
            )
        yield from ("interface lo", " ip router isis 1", " isis passive")

    def type(self, router: int, lines: list[str]) -> str:
        """It fails if FRR refuses a line."""
        typed = "\n".join(lines)
        if cost := re.search(r"interface (\S+)\n (?:ip ospf cost|isis metric) (\d+)", typed):
            self.costs[router, cost[1]] = int(cost[2])
        return _run(self.frr[router].vtysh, *(word for line in lines for word in ("-c", line)))

    def configurations(self) -> list[str]:
        return [self.type(router, ["show running-config"]) for router in range(len(self.spaces))]

    def _kernel(self, router: int, what: str) -> list[dict]:
        return json.loads(_run(*self.spaces[router].command, tool("ip"), "-json", what))

    def ports_down(self) -> set[tuple[int, str]]:
        links = ((router, link) for router in range(len(self.spaces)) for link in self._kernel(router, "link"))
        return {(router, link["ifname"]) for router, link in links if "UP" not in link["flags"]}

    def have_converged(self) -> bool:
        """Whether the kernels have the shortest paths under the costs that were typed."""
        down, graph = self.ports_down(), nx.MultiDiGraph()
        for link in self.network.links:
            ports = list(zip(link.ends, link.interfaces, strict=True))
            for near, far in (ports, ports[::-1]) if down.isdisjoint(ports) else ():
                graph.add_edge(near[0], far[0], key=near[1], weight=self.costs[near])
        owners = {_address(router): {router} for router in graph} | {"default": set(self.network.exits)}
        routes = {router: {route["dst"]: route for route in self._kernel(router, "route")} for router in graph}
        for prefix, routers in owners.items():
            distance = nx.multi_source_dijkstra_path_length(graph.reverse(), routers) if routers else {}
            for router in distance.keys() - routers:
                ways = graph.out_edges(router, keys=True, data="weight")
                wanted = {name for _, far, name, cost in ways if cost + distance[far] == distance[router]}
                route = routes[router].get(prefix, {})
                if {hop.get("dev") for hop in route.get("nexthops", [route])} != wanted:
                    return False
        return True


class _Traffic(threading.Thread):
    """It flows for as long as a `with` block lasts."""

    def __init__(self, routers: _Routers) -> None:
        super().__init__()
        self.sent = self.received = 0
        self._flowing = True
        self._targets = [*map(_address, range(len(routers.spaces))), *[_INTERNET] * bool(routers.network.exits)]
        self._sockets = []
        for space in routers.spaces:
            with space.entered():
                self._sockets.append(socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK))
            self._sockets[-1].bind(("", _PORT))

    def __enter__(self) -> "_Traffic":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._flowing = False
        self.join()
        for each in self._sockets:
            each.close()

    def run(self) -> None:
        while self._flowing:
            for sender in self._sockets:
                for target in self._targets:
                    self.sent += 1
                    with suppress(OSError):  # With no route, the packet is lost.
                        sender.sendto(b"", (target, _PORT))
            time.sleep(_ROUND)
            for receiver in self._sockets:
                with suppress(BlockingIOError):
                    while receiver.recv(1) is not None:
                        self.received += 1


def _paragraphs(changes: Path, protocol: str) -> Iterator[tuple[str, list[str]]]:
    """Each comment of FRR's sections with the commands under it: the fixed plan, any others, and then its way back."""
    parts = re.split(r"^[!#] ======== (.*) ========$", changes.read_text(), flags=re.MULTILINE)
    sections = [
        text for title, text in zip(parts[1::2], parts[2::2], strict=True) if title.startswith(f"FRR, {protocol}")
    ]
    for comment, commands in re.findall(
        r"^! (.*)\n((?:[^!\n].*\n)*)", "".join([sections[0], *sections[2:], sections[1]]), re.MULTILINE
    ):
        yield comment, commands.splitlines()


def _follow(routers: _Routers, changes: Path) -> set[tuple[int, str]]:
    """Do as the file says. Gives the most ports that were down at once."""
    most_down: set[tuple[int, str]] = set()
    for comment, commands in _paragraphs(changes, routers.protocol):
        if commands:
            router = routers.network.router_id(comment.removeprefix("On ").removesuffix(":"))
            routers.type(router, commands)
        if comment.startswith("Repeat that until"):
            _until(lambda: _have_neighbors(routers))
        if wait := re.search(r"[Ww]ait (\d+) s", comment):
            _until(routers.have_converged) if routers.hurried else time.sleep(int(wait[1]))
            most_down = max(most_down, routers.ports_down(), key=len)
    return most_down


def _have_neighbors(routers: _Routers) -> bool:
    show, state = ("show ip ospf neighbor", "Full") if routers.protocol == "OSPF" else ("show isis neighbor", " Up ")
    full = sum(routers.type(router, [show]).count(state) for router in range(len(routers.spaces)))
    return full == len(routers.costs) - len(routers.ports_down())


def _main(network: str, changes: str, protocol: str, pace: str, folder: str) -> Outcome:
    routers = _Routers(read_network(network).network, protocol, pace == "hurried", Path(folder))
    _until(lambda: _have_neighbors(routers))
    _until(routers.have_converged)
    before = routers.configurations()
    with _Traffic(routers) as careful:
        ports = _follow(routers, Path(changes))
    restored = routers.configurations() == before
    with _Traffic(routers) as abrupt:
        for router, name in sorted(ports):
            routers.type(router, ["configure terminal", f"interface {name}", "shutdown"])
        _until(routers.have_converged)
    return Outcome(careful.sent, careful.sent - careful.received, len(ports), restored, abrupt.sent - abrupt.received)


if __name__ == "__main__":
    print(json.dumps(_main(*sys.argv[1:])))
