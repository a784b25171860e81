"""Mininet's own command line, on a lab that is up. Router `a` is the node `a`, and its host the node `a_host`."""

import io
import os
import re
import select
import sys
import termios
import tty
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from itertools import chain
from typing import Any, TextIO

from lab.emulator.client.iperf import run_iperf
from lab.emulator.fabric.nodes import LabNode, add_link, add_router, empty_net
from lab.emulator.system.namespaces import allow_many_files
from lab.emulator.traffic.hosts import HOST_PORT
from lab.errors import LabFailure
from lab.model.deployment import host_address
from lab.model.network import Network
from lab.text import printable

# isort: split
# After `nodes`, which keeps Mininet's warnings quiet as it loads.
from mininet.cli import CLI
from mininet.log import error, output, setLogLevel
from mininet.net import Mininet

_KEY_CHECK_MS = 20
_BUILDING = (
    "addHost",
    "addSwitch",
    "addController",
    "addNAT",
    "addLink",
    "delNode",
    "delLink",
    "build",
    "start",
    "stop",
)
_HOSTS_HELP = "Each router has a host, named as in: {0} ping {1}\n"


def run_console(
    network: Network,
    entrance: Callable[[int, bool], Sequence[str]],
    rate_scale: Callable[[], float],
    note: Callable[[int, str], None],
) -> None:
    """`entrance(router, host)` returns what goes before a command to run it in a router, or in its host.

    `note(router, command)` hears of each command before it is run in a router.
    """
    allow_many_files()
    names = node_names(network.names, [command[3:] for command in dir(CLI) if command.startswith("do_")])
    entrance = cache(entrance)
    net, routers, hosts = empty_net(partial(_Net, rate_scale, note)), {}, []
    for router in sorted(network.present.routers):
        if names[router] != network.names[router]:
            print(f"{names[router]} is {printable(network.names[router])}", file=sys.stderr)
        routers[router] = add_router(net, router, names[router], cls=LabNode, entrance=partial(entrance, router, False))
    for link in sorted(network.present.links):
        add_link(net, network, link, [routers[end] for end in network.links[link].ends])
    for router, node in routers.items():
        hosts.append(net.add_site_host(router, node, partial(entrance, router, True)))
    net.seal()
    setLogLevel("output")
    if isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(errors="surrogateescape")
    if sys.stdin.isatty():
        output(_HOSTS_HELP.format(hosts[0], hosts[-1]))
    try:
        _Prompt(net, stdin=sys.stdin)
    finally:
        for node in net.values():  # ends their shells, not the routers
            node.terminate()


def node_names(routers: Sequence[str], commands: Sequence[str]) -> list[str]:
    """A router keeps its name where the command line would take that for one word, and for nothing else."""
    return [
        name if re.fullmatch(r"(?!r\d+$)[A-Za-z]\w{0,31}", name, re.ASCII) and name not in commands else f"r{router}"
        for router, name in enumerate(routers)
    ]


class _Net(Mininet):  # type: ignore[misc]
    """Its `hosts` are the routers. The sites' hosts are nodes beside them, so that `pingall` need not make them all."""

    def __init__(self, rate_scale: Callable[[], float], note: Callable[[int, str], None], **options: Any) -> None:
        self._rate_scale, self._note = rate_scale, note
        self._host_of: dict[LabNode, LabNode] = {}
        super().__init__(**options)

    def seal(self) -> None:
        """What Mininet itself would add or remove now, the lab would know nothing of."""

        def refuse(*_: object, **__: object) -> None:
            raise LabFailure("the prompt cannot change the network: edit its file, and run `routerlab apply`")

        for method in _BUILDING:
            setattr(self, method, refuse)

    def add_site_host(self, router: int, node: LabNode, entrance: Callable[[], Sequence[str]]) -> LabNode:
        name = f"{node.name}_host"
        while name in self:
            name += "_"
        host = self.nameToNode[name] = self._host_of[node] = LabNode(name, entrance)
        host.add_site_interface(HOST_PORT, host_address(router))
        return host

    def note(self, node: str, command: str) -> None:
        if self.nameToNode.get(node) in self.hosts:
            self._note(self.hosts.index(self[node]), command)

    def configLinkStatus(self, src: str, dst: str, status: str) -> None:  # noqa: N802
        if src in self and dst in self:
            for interface in chain.from_iterable(self[src].connectionsTo(self[dst])):
                self.note(interface.node.name, f"ip link set {interface.name} {status}")
        super().configLinkStatus(src, dst, status)

    def __iter__(self) -> Iterator[str]:
        yield from self.nameToNode

    def __len__(self) -> int:
        return len(self.nameToNode)

    def iperf(
        self,
        hosts: Sequence[LabNode] | None = None,
        l4Type: str = "TCP",  # noqa: N803
        udpBw: str = "10M",  # noqa: N803
        seconds: int = 5,
    ) -> list[str]:
        """Mininet's own ends every iperf on the machine. A router stands for its host."""
        client, server = (self._host_of.get(node, node) for node in hosts or (self.hosts[0], self.hosts[-1]))
        output(f"*** Iperf: testing {l4Type} bandwidth between {client} and {server}\n")
        received, sent = run_iperf(client, server, seconds, udpBw if l4Type == "UDP" else None)
        rates = [f"{rate:.4g} Mbits/sec" for rate in (received, sent)]
        output(f"*** Results: {rates}\n*** To the routers, that is {received * self._rate_scale():,.0f} Mbit/s\n")
        return rates


class _Prompt(CLI):  # type: ignore[misc]
    def onecmd(self, line: str) -> Any:
        """A command that fails does not end the prompt."""
        try:
            return super().onecmd(line)
        except SystemExit:  # which is how much of Mininet reports an error, once it has printed the cause
            if sys.stdin.closed:  # by `py exit()`
                return "exited"
            error("*** that failed; `exit` leaves the prompt\n")
            return None
        except Exception as failure:
            error(f"*** {failure if isinstance(failure, LabFailure) else repr(failure)}\n")
            return None

    def default(self, line: str) -> Any:
        node, command, _ = self.parseline(line)
        self.mn.note(node, command or "")
        return super().default(line)

    def waitForNode(self, node: LabNode) -> None:  # noqa: N802
        """Prints a command's output, and passes keys on to it. The lines of a script are the prompt's own."""
        with _keys(self.stdin) as keyboard:
            while node.waiting:
                try:
                    if select.select(keyboard, [], [], 0)[0]:
                        node.write(os.read(self.stdin.fileno(), 1024))
                    output(node.monitor(_KEY_CHECK_MS))
                except KeyboardInterrupt:
                    node.sendInt()


@contextmanager
def _keys(stdin: TextIO) -> Iterator[list[TextIO]]:
    """The terminal, if there is one, read key by key."""
    if not stdin.isatty():
        yield []
        return
    before = termios.tcgetattr(stdin)
    during = termios.tcgetattr(stdin)
    during[tty.LFLAG] &= ~termios.ICANON
    termios.tcsetattr(stdin, termios.TCSANOW, during)
    try:
        yield [stdin]
    finally:
        termios.tcsetattr(stdin, termios.TCSANOW, before)
