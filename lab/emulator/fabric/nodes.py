"""Mininet's nodes, interfaces and links, without mnexec, ifconfig or any change to the host."""

import codecs
import os
import select
import signal
import subprocess
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from lab.emulator.fabric.layout import HOST_INTERFACE, LINK_MTU, MAC, port_index, veth_end, wire_index, wire_name
from lab.emulator.system.namespaces import Namespace, tool
from lab.emulator.system.programs import end_program
from lab.errors import LabFailure
from lab.model.deployment import link_address, port_name, router_address
from lab.model.network import Network

with warnings.catch_warnings(action="ignore"):  # about distutils, and escapes in Mininet's strings
    from mininet.link import Intf, Link
    from mininet.net import Mininet
    from mininet.node import Node

# Otherwise the first Mininet() demands root, and changes the host's sysctls for good.
Mininet.inited = True

_SITE_PORT = -1
"""This leaves the links the numbers that the daemon knows them by."""
_SENTINEL = "\x7f"
"""The prompt by which Mininet knows that a command has ended."""
_PROMPT = "\U0010fffd"
"""The shells' real prompt, a character for private use: any binary output may hold the sentinel."""
_AS_MININET_EXPECTS = str.maketrans({_PROMPT: _SENTINEL, _SENTINEL: "\ufffd"})
_PATIENCE_MS = 100
"""Between looks at whether a silent shell still lives."""


class LabNode(Node):  # type: ignore[misc]
    """A node in a namespace. Its shell starts when first needed: most never are."""

    def __init__(self, name: str, entrance: Callable[[], Sequence[str]], **params: Any) -> None:
        """`entrance` returns what goes before a command to run it in this node."""
        self.entrance = entrance
        super().__init__(name, **params)
        self.decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")

    @classmethod
    def setup(cls) -> None:
        """Mininet would look for mnexec and ifconfig here."""

    def startShell(self, mnopts: str | None = None) -> None:  # noqa: N802
        """See `_wake`."""

    def _wake(self) -> None:
        if self.shell and self.shell.poll() is not None:
            self.cleanup()
        if not self.shell:
            super().startShell()

    def cmd(self, *args: Any, **options: Any) -> Any:
        self._wake()
        return super().cmd(*args, **options)

    def sendCmd(self, *args: Any, **options: Any) -> None:  # noqa: N802
        self._wake()
        super().sendCmd(*args, **options | {"printPid": False})

    def monitor(self, timeoutms: int | None = None, findPid: bool = True) -> Any:  # noqa: N803
        """Only a job in the background reports its pid. Other output may look like the start of such a report."""
        return super().monitor(timeoutms, findPid and self.lastCmd.endswith("&"))

    def waitReadable(self, timeoutms: int | None = None) -> bool:  # noqa: N802
        self.pollOut.modify(self.stdout, select.POLLIN)  # Mininet also polls for writing, and so never waits
        while not self.pollOut.poll(_PATIENCE_MS if timeoutms is None else timeoutms):
            if self.shell.poll() is not None:
                self.waiting = False
                raise LabFailure(f"the shell of {self.name} has ended; the next command gets a new one")
            if timeoutms is not None:
                return False
        return True

    def read(self, size: int = 1024) -> str:
        self.waitReadable()
        return self.decoder.decode(os.read(self.stdout.fileno(), size)).translate(_AS_MININET_EXPECTS)

    def write(self, data: str | bytes) -> None:
        os.write(self.stdin.fileno(), os.fsencode(data))

    def terminate(self) -> None:
        if self.shell and self.shell.poll() is None:
            end_program(self.shell.pid, signal.SIGHUP)
        self.cleanup()

    def popen(self, *args: Any, **options: Any) -> Any:
        return super().popen(*args, mncmd=list(self.entrance()), **options)

    def _popen(self, cmd: list[str], **options: Any) -> "subprocess.Popen[bytes]":
        if cmd[0] == "mnexec":  # the shell; with a terminal of its own, Ctrl-C reaches what it runs
            shell = [word.replace(_SENTINEL, _PROMPT) for word in cmd[2:]]
            cmd = [*self.entrance(), tool("setsid"), "--ctty", "--wait", *shell]
        options.update(start_new_session=True, close_fds=True)
        return subprocess.Popen(cmd, **options)

    def add_site_interface(self, name: str, address: str) -> None:
        LabIntf(name, self, _SITE_PORT, mac=MAC, address=f"{address}/24", moveIntfFn=Link._ignore)

    def defaultIntf(self) -> Any:  # noqa: N802
        """The one whose address every router can reach."""
        return self.intfs[_SITE_PORT]


class NewNode(LabNode):
    """A node that makes its own namespace."""

    def __init__(self, name: str, **params: Any) -> None:
        self.namespace = Namespace()
        super().__init__(name, lambda: self.namespace.command, **params)


class LabIntf(Intf):  # type: ignore[misc]
    def config(self, address: str, **_: Any) -> None:
        """Only note the address. The fabric applies all of a node's at once."""
        self.ip, self.prefixLen = address.split("/")

    def ifconfig(self, *args: str) -> Any:
        return self.cmd(tool("ip"), "link", "set" if args else "show", "dev", self.name, *args)

    def updateIP(self) -> str:  # noqa: N802
        return self.ip

    def status(self) -> str:
        return "OK" if "LOWER_UP" in self.ifconfig() else "DOWN"


class LabLink(Link):  # type: ignore[misc]
    """Two veth pairs, each from a router to the namespace of the wires."""

    def __init__(self, node1: LabNode, node2: LabNode, index: int, **params: Any) -> None:
        self.index = index
        super().__init__(node1, node2, **params)

    @classmethod
    def makeIntfPair(cls, *_: Any, **__: Any) -> None:  # noqa: N802
        """See `veths`: one `ip` process makes those of every link."""

    def intfName(self, node: LabNode, n: int) -> str:  # noqa: N802
        return port_name(n)

    @property
    def intfs(self) -> tuple[LabIntf, LabIntf]:
        return self.intf1, self.intf2

    def veths(self) -> list[str]:
        return [
            veth(wire_name(self.index, end), wire_index(self.index, end), intf, LINK_MTU)
            for end, intf in enumerate(self.intfs)
        ]


def veth(name: str, index: int, peer: LabIntf, mtu: int) -> str:
    """The `ip` line for a pair that ends in a router.

    The two ifindexes differ, or else the kernel may announce a loss of carrier up to a second late.
    """
    shared = veth_end(mtu, peer.mac)
    far = f"name {peer.name} index {port_index(peer.node.ports[peer])} netns {peer.node.namespace.path}"
    return f"link add name {name} index {index} {shared} type veth peer {far} {shared}"


def empty_net(kind: Any = Mininet) -> Any:
    """A Mininet whose hosts and links will be a network's routers and links. Adding those runs no command."""
    return kind(controller=None, link=LabLink, intf=LabIntf, build=False)


def add_router(net: Any, router: int, name: str, **params: Any) -> Any:
    node = net.addHost(name, **params)
    node.add_site_interface(HOST_INTERFACE, router_address(router))
    return node


def remove_router(net: Any, node: LabNode) -> None:
    node.terminate()
    net.hosts.remove(node)
    del net.nameToNode[node.name]


def add_link(net: Any, network: Network, link: int, nodes: Sequence[LabNode]) -> LabLink:
    ports = [network.ports[router].index((link, end)) for end, router in enumerate(network.links[link].ends)]
    first, second = ({"address": f"{link_address(link, end)}/31"} for end in (0, 1))
    added: LabLink = net.addLink(*nodes, *ports, index=link, addr1=MAC, addr2=MAC, params1=first, params2=second)
    return added


def remove_link(net: Any, link: LabLink) -> None:
    net.links.remove(link)
    for intf in link.intfs:
        intf.node.delIntf(intf)
