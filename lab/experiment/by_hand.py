"""Puts what somebody does to a running lab into its log, as a scenario's steps are."""

import re
from typing import TYPE_CHECKING

from lab.logs.lab_log import LabLog
from lab.model.deployment import port_name
from lab.model.network import Network
from lab.model.scenario import LinkEvent, Step

if TYPE_CHECKING:
    from lab.emulator import Emulator

_SETS_INTERFACE = re.compile(r"\b(?:ip\s+l\w*\s+s\w*(?:\s+dev)?|ifconfig)\s+(?P<name>\S+)\s+(?P<state>down|up)\b")


async def note(emulator: "Emulator", step: Step) -> None:
    """Due before the step is carried out."""
    LabLog(emulator.logs).step(emulator.now, step, emulator.deployment.network, by_hand=True)


def may_set_interface(command: str) -> bool:
    return bool(_SETS_INTERFACE.search(command))


def steps_in(command: str, router: int, network: Network) -> list[Step]:
    """What a shell command in a router does to its links, as far as its words tell."""
    ports = {port_name(port): at for port, at in enumerate(network.ports[router])}
    steps: list[Step] = []
    for found in _SETS_INTERFACE.finditer(command):
        if found["name"] in ports:
            link, end = ports[found["name"]]
            ends = network.names[router], network.names[network.links[link].ends[1 - end]]
            parallel = network.links_between(*ends)
            which = parallel.index(link) + 1 if len(parallel) > 1 else None
            steps.append(LinkEvent(0, "down" if found["state"] == "down" else "up", ends, which))
    return steps
