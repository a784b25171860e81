"""All that the page may ask a lab to do, and for each the command that does the same."""

import shlex
from collections.abc import Sequence
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from lab.errors import BadInput
from lab.model.network import Network
from lab.model.scenario import MAX_SCALE, ExitEvent, LinkEvent, RouterEvent, Scale
from lab.view.news import which_of_parallel


class _Order(Struct, frozen=True, tag_field="kind", forbid_unknown_fields=True):
    pass


class LinkOrder(_Order, frozen=True, tag="link"):
    link: int
    action: Literal["cut", "mute", "restore"]


class RouterOrder(_Order, frozen=True, tag="router"):
    router: int
    action: Literal["stop", "start"]


class UplinkOrder(_Order, frozen=True, tag="uplink"):
    router: int
    action: Literal["down", "up"]


class ScaleOrder(_Order, frozen=True, tag="scale"):
    factor: Annotated[float, Meta(ge=0, le=MAX_SCALE)]


Order: TypeAlias = LinkOrder | RouterOrder | UplinkOrder | ScaleOrder


def step_of(order: Order, network: Network) -> LinkEvent | RouterEvent | ExitEvent | Scale:
    match order:
        case LinkOrder(link, action) if link in network.present.links:
            first, second = (network.names[end] for end in network.links[link].ends)
            return LinkEvent(0, action, (first, second), which_of_parallel(network, link))
        case RouterOrder(router, action) if router in network.present.routers:
            return RouterEvent(0, action, network.names[router])
        case UplinkOrder(router, action) if router in network.exits:
            return ExitEvent(0, "exit_down" if action == "down" else "exit_up", network.names[router])
        case ScaleOrder(factor):
            return Scale(0, factor)
    raise BadInput("the lab has no such link, router or exit")


def command_of(step: LinkEvent | RouterEvent | ExitEvent | Scale, lab: str) -> str:
    match step:
        case LinkEvent():
            return command("link", [lab, *step.ends, step.action], ["--which", str(step.which)] if step.which else [])
        case RouterEvent():
            return command("router", [lab, step.router, step.action])
        case ExitEvent():
            return command("uplink", [lab, step.router, step.action.removeprefix("exit_")])
        case Scale():
            return f"{scale_command(lab)} {step.factor:g}"


def scale_command(lab: str) -> str:
    return command("traffic", [lab], ["--scale"])


def command(name: str, arguments: Sequence[str], options: Sequence[str] = ()) -> str:
    """Fit to paste into a shell, whatever the routers are called."""
    if any(argument.startswith("-") for argument in arguments):
        return shlex.join(["routerlab", name, *options, "--", *arguments])
    return shlex.join(["routerlab", name, *arguments, *options])
