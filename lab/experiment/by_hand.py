"""What somebody does to a running lab, by a command or from the page. The judge finds it in the log."""

import re
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from lab.backend import wires_after
from lab.logs.lab_log import LabLog
from lab.model.deployment import port_name
from lab.model.network import Network
from lab.model.scenario import (
    CardEvent,
    ExitEvent,
    GroupEvent,
    LinkEvent,
    Reweight,
    RouterEvent,
    Scale,
    Step,
    check_event,
    check_power,
)

if TYPE_CHECKING:
    from lab.emulator import Emulator

_SETS_INTERFACE = re.compile(r"\b(?:ip\s+l\w*\s+s\w*(?:\s+dev)?|ifconfig)\s+(?P<name>\S+)\s+(?P<state>down|up)\b")
_DONE = {"kill": "killed", "stop": "told to stop", "start": "started"}


Deed: TypeAlias = LinkEvent | GroupEvent | CardEvent | ExitEvent | RouterEvent | Reweight | Scale


class Outcome(NamedTuple):
    lines: list[str]
    was_needed: bool = True
    """Otherwise nothing was done, and the lines say why."""


async def perform(emulator: "Emulator", step: Deed) -> Outcome:
    unpowered = (await emulator.outline()).unpowered
    network = emulator.deployment.network
    check_event(step, network)
    if isinstance(step, RouterEvent) and step.action in ("power_off", "power_on"):
        return await _switch(emulator, step)
    check_power(step, [network.names[router] for router in unpowered])
    if isinstance(step, RouterEvent):
        return await _signal(emulator, step)
    await note(emulator, step)
    match step:
        case Scale():
            await emulator.scale_traffic(step.factor)
            return Outcome([f"{emulator.lab} is offered {step.factor:g} times its traffic"])
        case ExitEvent():
            is_up = step.action == "exit_up"
            await emulator.set_exit(network.exit_id(step.router), is_up)
            return Outcome([f"the uplink of {step.router} is {'up' if is_up else 'down'}"])
        case Reweight():
            return await _set_weights(emulator, step)
        case LinkEvent(action="down" | "up"):
            return await _set_ports(emulator, step)
        case _:
            return await _set_wires(emulator, step)


async def _set_weights(emulator: "Emulator", step: Reweight) -> Outcome:
    network = emulator.deployment.network
    for link in step.links(network):
        await emulator.set_weight(link, step.weight)
    return Outcome([f"{network.link_name(link)} has weight {step.weight:g}" for link in step.links(network)])


async def _set_ports(emulator: "Emulator", step: LinkEvent) -> Outcome:
    network = emulator.deployment.network
    router, links = network.router_id(step.ends[0]), step.links(network)
    ports = [port for port, (link, _) in enumerate(network.ports[router]) if link in links]
    for port in ports:
        await emulator.set_enabled(router, port, step.action == "up")
    return Outcome([f"{port_name(port)} of {step.ends[0]} is {step.action}" for port in ports])


async def _set_wires(emulator: "Emulator", step: LinkEvent | GroupEvent | CardEvent) -> Outcome:
    network = emulator.deployment.network
    wires = wires_after(step, network)
    await emulator.set_wires(wires)
    lost = f": it loses all that {step.ends[0]} sends" if step.action == "one_way" else ""
    states = {link: "restored" if wire == "intact" else wire for link, wire in wires.items()}
    return Outcome([f"{network.link_name(link)} is {state}{lost}" for link, state in states.items()])


async def _signal(emulator: "Emulator", step: RouterEvent) -> Outcome:
    router, starts = emulator.deployment.network.router_id(step.router), step.action == "start"
    replaces = starts and await emulator.was_told_to_end(router)  # and then waits for that end
    running = (await emulator.outline()).running[router] and not replaces
    if running == starts:
        return Outcome([f"the daemon of {step.router} is {'already' if running else 'not'} running"], was_needed=False)
    act = {"kill": emulator.kill_router, "stop": emulator.stop_router, "start": emulator.start_router}
    await note(emulator, step)
    await act[step.action](router)
    return Outcome([f"the daemon of {step.router} was {_DONE[step.action]}"])


async def _switch(emulator: "Emulator", step: RouterEvent) -> Outcome:
    router, on = emulator.deployment.network.router_id(step.router), step.action == "power_on"
    position = "on" if on else "off"
    if on == (router not in (await emulator.outline()).unpowered):
        return Outcome([f"{step.router} is already powered {position}"], was_needed=False)
    await note(emulator, step)
    await emulator.set_power(router, on)
    return Outcome([f"{step.router} is powered {position}"])


async def note(emulator: "Emulator", step: Step) -> None:
    """Due before the step is carried out."""
    LabLog(emulator.logs).step(emulator.now, step, emulator.deployment.network, by_hand=True)


def may_set_interface(command: str) -> bool:
    return bool(_SETS_INTERFACE.search(command))


def steps_in(command: str, router: int, network: Network) -> list[Step]:
    """What a shell command in a router does to its links, as far as its words tell."""
    ports = {port_name(port): at for port, at in enumerate(network.ports[router]) if at[0] in network.present.links}
    steps: list[Step] = []
    for found in _SETS_INTERFACE.finditer(command):
        if found["name"] in ports:
            link, end = ports[found["name"]]
            ends = network.names[router], network.names[network.links[link].ends[1 - end]]
            parallel = network.links_between(*ends)
            which = parallel.index(link) + 1 if len(parallel) > 1 else None
            steps.append(LinkEvent(0, "down" if found["state"] == "down" else "up", ends, which))
    return steps
