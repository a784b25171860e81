"""`routerlab link`, `group`, `card`, `uplink`, `router` and `traffic`: change a lab that is up."""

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
    from lab.experiment.by_hand import Deed
    from lab.model.scenario import LinkAction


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
    from lab.model.scenario import LinkEvent, Reweight, parse_share

    if action == "weight":
        _perform(lab, Reweight(0, (first, second), _weight(value), which))
        return
    kind: LinkAction = "one_way" if action == "one-way" else action
    _perform(lab, LinkEvent(0, kind, (first, second), which, None if value is None else parse_share(value, "SHARE")))


def _weight(text: str | None) -> float:
    try:
        return float(text or "")
    except ValueError:
        raise BadInput("weight takes a number, as in `weight 20`" + f", not {text!r}" * bool(text)) from None


def group(
    lab: LabArgument,
    name: Annotated[str, Argument(metavar="GROUP", help="One of the `groups` of the network's links.")],
    action: Annotated[Literal["cut", "restore"], Argument(metavar="cut|restore")],
) -> None:
    """Cut or restore every link of a shared-risk group at once."""
    from lab.model.scenario import GroupEvent

    _perform(lab, GroupEvent(0, "cut_group" if action == "cut" else "restore_group", name))


def card(
    lab: LabArgument,
    name: RouterArgument,
    line_card: Annotated[str, Argument(metavar="CARD", help="One of the router's `cards`.")],
    action: Annotated[Literal["cut", "restore"], Argument(metavar="cut|restore")],
) -> None:
    """Cut or restore every link of a line card at once."""
    from lab.model.scenario import CardEvent

    _perform(lab, CardEvent(0, "cut_card" if action == "cut" else "restore_card", name, line_card))


def uplink(
    lab: LabArgument, name: RouterArgument, action: Annotated[Literal["down", "up"], Argument(metavar="down|up")]
) -> None:
    """Take an exit's way to the Internet away, or give it back."""
    from lab.model.scenario import ExitEvent

    _perform(lab, ExitEvent(0, "exit_down" if action == "down" else "exit_up", name))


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

    if action in ("power-off", "power-on"):
        _perform(lab, RouterEvent(0, "power_on" if action == "power-on" else "power_off", name))
    else:
        _perform(lab, RouterEvent(0, action, name))


def traffic(
    lab: LabArgument,
    spec: Annotated[str | None, Argument(metavar="[TRAFFIC]", help=TRAFFIC_HELP)] = None,
    scale: ScaleOption = 1.0,
    matrices: MatricesOption = None,
    step: StepOption = None,
    seed: Annotated[int | None, Option("--seed", metavar="N", help="[default: the lab's]")] = None,
    rate_unit: RateUnitOption = None,
) -> None:
    """Change the load of a lab that is up.

    A series of matrices plays in a loop. Without TRAFFIC, --scale multiplies what the lab was last given.
    """
    from lab.model.scenario import Scale

    if spec is None:
        if any(option is not None for option in (matrices, step, seed, rate_unit)):
            raise BadInput("without TRAFFIC, only --scale can be given")
        _perform(lab, Scale(0, scale))
        return

    from lab.experiment.changes.renumbering import Renumbering
    from lab.experiment.options import Options, prepare
    from lab.experiment.settings import read_settings
    from lab.logs.lab_log import LabLog

    async def change() -> None:
        async with attached(lab) as emulator:
            options = Options(
                network=emulator.deployment.network.compact(),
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
            await emulator.replay(Renumbering(emulator.deployment.network).traffic(load.traffic), load.step)
            peak, length = load.traffic.totals.max(), len(load.traffic)
            series = f" at the peak of {count(length, 'matrix', 'matrices')}, {load.step:g} s each" * (length > 1)
            say(f"{lab} is offered {peak:,.1f} Mbit/s{series}")

    run_async(change())


def _perform(lab: str, step: "Deed") -> None:
    from lab.experiment.by_hand import perform

    async def change() -> None:
        async with attached(lab) as emulator:
            outcome = await perform(emulator, step)
        for line in outcome.lines:
            (say if outcome.was_needed else notice)(line)

    run_async(change())
