"""Mininet's own command line, on a lab that is up."""

import re
import sys
from collections.abc import Sequence

from lab.emulator.namespaces import allow_many_files
from lab.emulator.nodes import LabNode, assemble
from lab.model.network import Network
from lab.text import printable


def run_console(network: Network, entrances: Sequence[Sequence[str]]) -> None:
    """`entrances` holds, for each router, what goes before a command to run it there."""
    from mininet.cli import CLI
    from mininet.log import setLogLevel

    allow_many_files()
    names = node_names(network.names, [command[3:] for command in dir(CLI) if command.startswith("do_")])
    for node, name in zip(names, network.names, strict=True):
        if node != name:
            print(f"{node} is {printable(name)}", file=sys.stderr)
    nodes = [(name, {"cls": LabNode, "command": command}) for name, command in zip(names, entrances, strict=True)]
    net = assemble(network, nodes)
    setLogLevel("output")
    try:
        CLI(net)
    finally:
        for node in net.hosts:  # ends their shells, not the routers
            node.terminate()


def node_names(routers: Sequence[str], commands: Sequence[str]) -> list[str]:
    """A router keeps its name where the command line would take that for one word, and for nothing else."""
    return [
        name if re.fullmatch(r"(?!r\d+$)[A-Za-z]\w{0,31}", name, re.ASCII) and name not in commands else f"r{router}"
        for router, name in enumerate(routers)
    ]
