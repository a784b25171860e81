"""`routerlab link`, `router` and `traffic`: change a lab that is up."""

from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from lab.cli.attach import attached
from lab.cli.options import TRAFFIC_HELP, LabArgument, MatricesOption, RouterArgument, ScaleOption, StepOption
from lab.cli.signals import run_async
from lab.cli.terminal import notice, say
from lab.text import count

if TYPE_CHECKING:
    from lab.backend import Wire

_WIRES: dict[str, "Wire"] = {"cut": "cut", "mute": "muted", "restore": "intact"}
_DONE = {"cut": "cut", "mute": "muted", "restore": "restored", "kill": "killed", "stop": "told to stop"}


def link(
    lab: LabArgument,
    first: Annotated[str, Argument(metavar="A", help="The router at one end.")],
    second: Annotated[str, Argument(metavar="B", help="The router at the other.")],
    action: Annotated[Literal["cut", "mute", "restore", "down", "up"], Argument(metavar="cut|mute|restore|down|up")],
    which: Annotated[
        int | None, Option("--which", metavar="N", help="One of several parallel links, from 1.  [default: all]")
    ] = None,
) -> None:
    """Cut, mute or restore a link.

    cut takes the carrier away. mute leaves it and drops every packet. restore undoes either. down and up set A's
    interface, as an operator would.
    """
    from lab.model.scenario import LinkEvent

    async def change() -> None:
        async with attached(lab) as emulator:
            network = emulator.deployment.network
            for index in LinkEvent(0, action, (first, second), which).links(network):
                if action in _WIRES:
                    await emulator.set_wire(index, _WIRES[action])
                    say(f"{network.link_name(index)} is {_DONE[action]}")
                else:
                    at = network.router_id(first)
                    port = [behind for behind, _ in network.ports[at]].index(index)
                    await emulator.set_enabled(at, port, action == "up")
                    say(f"{emulator.deployment.configs[at].interfaces[port].name} of {first} is {action}")

    run_async(change())


def router(
    lab: LabArgument,
    name: RouterArgument,
    action: Annotated[Literal["kill", "stop", "start"], Argument(metavar="kill|stop|start")],
) -> None:
    """Kill, stop or start a router's daemon.

    kill is SIGKILL: the kernel goes on forwarding by the routes that were left. stop is SIGTERM: the daemon wakes its
    links and withdraws.
    """

    async def change() -> None:
        async with attached(lab) as emulator:
            index = emulator.deployment.network.router_id(name)
            replaces = action == "start" and await emulator.was_told_to_end(index)  # and then waits for that end
            running = (await emulator.snapshot()).running[index] and not replaces
            if running == (action == "start"):
                notice(f"the daemon of {name} is {'already' if running else 'not'} running")
                return
            act = {"kill": emulator.kill_router, "stop": emulator.stop_router, "start": emulator.start_router}
            await act[action](index)
            say(f"the daemon of {name} was {_DONE.get(action, 'started')}")

    run_async(change())


def traffic(
    lab: LabArgument,
    spec: Annotated[str, Argument(metavar="TRAFFIC", help=TRAFFIC_HELP)],
    scale: ScaleOption = 1.0,
    matrices: MatricesOption = None,
    step: StepOption = None,
    seed: Annotated[int | None, Option("--seed", metavar="N", help="[default: the lab's]")] = None,
) -> None:
    """Change the load of a lab that is up.

    A series of matrices plays in a loop.
    """
    from lab.experiment.options import Options, prepare
    from lab.experiment.settings import read_settings

    async def change() -> None:
        async with attached(lab) as emulator:
            options = Options(
                network=emulator.deployment.network,
                traffic=spec,
                scale=scale,
                matrices=matrices,
                step=read_settings(emulator.lab).step if step is None else step,
                seed=emulator.deployment.seed if seed is None else seed,
            )
            load = prepare(options)
            for text in load.notices:
                notice(text)
            await emulator.replay(load.traffic, load.step)
            peak, length = load.traffic.matrices.sum(axis=(1, 2)).max(), len(load.traffic)
            series = f" at the peak of {count(length, 'matrix', 'matrices')}, {load.step:g} s each" * (length > 1)
            say(f"{lab} is offered {peak:,.1f} Mbit/s{series}")

    run_async(change())
