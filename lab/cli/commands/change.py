"""`routerlab link`, `group`, `router` and `traffic`: change a lab that is up."""

from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from lab.cli.attach import attached
from lab.cli.options import (
    TRAFFIC_HELP,
    LabArgument,
    MatricesOption,
    RateUnitOption,
    RouterArgument,
    ScaleOption,
    StepOption,
)
from lab.cli.output.terminal import notice, say
from lab.cli.signals import run_async
from lab.errors import BadInput
from lab.text import count

if TYPE_CHECKING:
    from lab.emulator import Emulator
    from lab.model.scenario import GroupEvent, LinkAction, LinkEvent, Step

_DONE = {"kill": "killed", "stop": "told to stop"}


def link(
    lab: LabArgument,
    first: Annotated[str, Argument(metavar="A", help="The router at one end.")],
    second: Annotated[str, Argument(metavar="B", help="The router at the other.")],
    action: Annotated[
        Literal["cut", "mute", "one-way", "lossy", "restore", "down", "up", "weight"],
        Argument(metavar="cut|mute|one-way|lossy|restore|down|up|weight"),
    ],
    value: Annotated[
        str | None, Argument(metavar="[SHARE|N]", help="What a lossy link loses, as 0.2 or 20%; or the new weight.")
    ] = None,
    which: Annotated[
        int | None, Option("--which", metavar="N", help="One of several parallel links, from 1.  [default: all]")
    ] = None,
) -> None:
    """Break or restore a link, or change its weight.

    cut takes the carrier away. The next three leave it: mute drops every packet, one-way those from A to B, and lossy
    a SHARE of them each way. restore undoes any of these. down and up set A's interface, as an operator would.
    weight N sets the cost each way, by a reload of the two daemons.
    """
    from lab.formats.scenario import parse_share
    from lab.model.scenario import LinkEvent

    if action == "weight":
        run_async(_set_weight(lab, first, second, which, _weight(value)))
        return
    kind: LinkAction = "one_way" if action == "one-way" else action
    step = LinkEvent(0, kind, (first, second), which, None if value is None else parse_share(value, "SHARE"))

    async def change() -> None:
        async with attached(lab) as emulator:
            network = emulator.deployment.network
            await _check(emulator, step)
            if action not in ("down", "up"):
                await _set_wires(emulator, step)
                return
            await _note(emulator, step)
            for index in step.links(network):
                at = network.router_id(first)
                port = [behind for behind, _ in network.ports[at]].index(index)
                await emulator.set_enabled(at, port, action == "up")
                say(f"{emulator.deployment.configs[at].interfaces[port].name} of {first} is {action}")

    run_async(change())


def _weight(text: str | None) -> float:
    try:
        return float(text or "")
    except ValueError:
        raise BadInput("weight takes a number, as in `weight 20`" + f", not {text!r}" * bool(text)) from None


async def _set_weight(lab: str, first: str, second: str, which: int | None, weight: float) -> None:
    from lab.model.scenario import Reweight

    async with attached(lab) as emulator:
        network, step = emulator.deployment.network, Reweight(0, (first, second), weight, which)
        await _check(emulator, step)
        await _note(emulator, step)
        for index in step.links(network):
            await emulator.set_weight(index, weight)
            say(f"{network.link_name(index)} has weight {weight:g}")


def group(
    lab: LabArgument,
    name: Annotated[str, Argument(metavar="GROUP", help="One of the `groups` of the network's links.")],
    action: Annotated[Literal["cut", "restore"], Argument(metavar="cut|restore")],
) -> None:
    """Cut or restore every link of a shared-risk group at once."""
    from lab.model.scenario import GroupEvent

    async def change() -> None:
        async with attached(lab) as emulator:
            await _set_wires(emulator, GroupEvent(0, "cut_group" if action == "cut" else "restore_group", name))

    run_async(change())


async def _check(emulator: "Emulator", step: "Step") -> None:
    from lab.model.scenario import check_event, check_power

    network = emulator.deployment.network
    check_event(step, network)
    check_power(step, [network.names[router] for router in (await emulator.snapshot()).unpowered])


async def _note(emulator: "Emulator", step: "Step") -> None:
    from lab.experiment.by_hand import note

    await note(emulator, step)


async def _set_wires(emulator: "Emulator", step: "LinkEvent | GroupEvent") -> None:
    from lab.backend import wires_after

    network = emulator.deployment.network
    wires = wires_after(step, network)
    await _note(emulator, step)
    await emulator.set_wires(wires)
    for index, wire in wires.items():
        lost = f": it loses all that {step.ends[0]} sends" if step.action == "one_way" else ""
        say(f"{network.link_name(index)} is {'restored' if wire == 'intact' else wire}{lost}")


def router(
    lab: LabArgument,
    name: RouterArgument,
    action: Annotated[
        Literal["kill", "stop", "start", "power-off", "power-on"],
        Argument(metavar="kill|stop|start|power-off|power-on"),
    ],
) -> None:
    """Kill, stop or start a router's daemon, or switch the whole router.

    kill is SIGKILL: the kernel goes on forwarding by the routes that were left. stop is SIGTERM: the daemon wakes its
    links and withdraws. power-off ends the daemon, empties the kernel and takes the carrier from every link. power-on
    starts the router afresh.
    """
    from lab.model.scenario import RouterEvent

    async def change() -> None:
        async with attached(lab) as emulator:
            index = emulator.deployment.network.router_id(name)
            if action in ("power-off", "power-on"):
                await _switch(emulator, index, on=action == "power-on")
                return
            await _check(emulator, RouterEvent(0, action, name))
            replaces = action == "start" and await emulator.was_told_to_end(index)  # and then waits for that end
            running = (await emulator.snapshot()).running[index] and not replaces
            if running == (action == "start"):
                notice(f"the daemon of {name} is {'already' if running else 'not'} running")
                return
            act = {"kill": emulator.kill_router, "stop": emulator.stop_router, "start": emulator.start_router}
            await _note(emulator, RouterEvent(0, action, name))
            await act[action](index)
            say(f"the daemon of {name} was {_DONE.get(action, 'started')}")

    run_async(change())


async def _switch(emulator: "Emulator", router: int, on: bool) -> None:
    from lab.model.scenario import RouterEvent

    name, position = emulator.deployment.network.names[router], "on" if on else "off"
    if on == (router not in (await emulator.snapshot()).unpowered):
        notice(f"{name} is already powered {position}")
        return
    await _note(emulator, RouterEvent(0, "power_on" if on else "power_off", name))
    await emulator.set_power(router, on)
    say(f"{name} is powered {position}")


def traffic(
    lab: LabArgument,
    spec: Annotated[str, Argument(metavar="TRAFFIC", help=TRAFFIC_HELP)],
    scale: ScaleOption = 1.0,
    matrices: MatricesOption = None,
    step: StepOption = None,
    seed: Annotated[int | None, Option("--seed", metavar="N", help="[default: the lab's]")] = None,
    rate_unit: RateUnitOption = None,
) -> None:
    """Change the load of a lab that is up.

    A series of matrices plays in a loop.
    """
    from lab.experiment.options import Options, prepare
    from lab.experiment.settings import read_settings
    from lab.logs.lab_log import LabLog

    async def change() -> None:
        async with attached(lab) as emulator:
            options = Options(
                network=emulator.deployment.network,
                traffic=spec,
                scale=scale,
                matrices=matrices,
                step=read_settings(emulator.lab).step if step is None else step,
                seed=emulator.deployment.seed if seed is None else seed,
                units={"rate": rate_unit},
            )
            load = prepare(options)
            for text in load.notices:
                notice(text)
            reason = f"traffic {spec}" + (f", scaled by {scale:g}" if scale != 1 else "")
            LabLog(emulator.logs).write(emulator.now, "info", "lab.offer", reason=reason, by_hand=True)
            await emulator.replay(load.traffic, load.step)
            peak, length = load.traffic.matrices.sum(axis=(1, 2)).max(), len(load.traffic)
            series = f" at the peak of {count(length, 'matrix', 'matrices')}, {load.step:g} s each" * (length > 1)
            say(f"{lab} is offered {peak:,.1f} Mbit/s{series}")

    run_async(change())
