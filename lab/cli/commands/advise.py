"""`routerlab advise`: what a network could save, from its own files."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from lab.cli import options as shared
from lab.cli.output.folders import fresh_folder
from lab.cli.output.terminal import notice, print_json, progress

if TYPE_CHECKING:
    from rich.progress import Progress


def advise(
    network: shared.NetworkArgument,
    traffic: Annotated[str | None, Option("--traffic", metavar="T", help=shared.TRAFFIC_HELP)] = None,
    loads: Annotated[
        Path | None, Option("--loads", metavar="FILE", help="A CSV of link loads or counters, in place of --traffic.")
    ] = None,
    scheme: Annotated[
        str, Option("--scheme", metavar="S", help="resilient, guarded, hypnos, speed, greente or rod.")
    ] = "resilient",
    settings: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="A parameter of the scheme; repeatable.")
    ] = None,
    power: Annotated[str, Option("--power", metavar="MODEL", help="A power model's name or file.")] = "modern",
    exits: shared.ExitsOption = None,
    stamps: Annotated[
        str | None,
        Option("--stamps", metavar="start|end", help="Which end of its period a time marks. Default: allow for both."),
    ] = None,
    plan: Annotated[
        Path | None, Option("--plan", metavar="FILE", help="Judge the links that this CSV lists, by source and target.")
    ] = None,
    protocol: Annotated[
        str | None, Option("--protocol", metavar="P", help="For changes.txt: ospf, isis or isis-narrow.")
    ] = None,
    process: Annotated[
        str | None, Option("--process", metavar="NAME", help="For changes.txt: the routing process on IOS-XR.")
    ] = None,
    area: Annotated[str, Option("--area", metavar="ID", help="For changes.txt: the OSPF area.")] = "0",
    scale: Annotated[float, Option("--scale", metavar="X", help="Multiply every demand or load, as for growth.")] = 1.0,
    matrices: Annotated[
        str | None, Option("--matrices", metavar="A:B[:STEP]", help="Which periods, as a Python slice.")
    ] = None,
    seed: Annotated[int, Option("--seed", metavar="N", help="The seed of made-up traffic.")] = 0,
    largest_part: shared.LargestPartFlag = False,
    capacity_unit: shared.CapacityUnitOption = None,
    rate_unit: shared.RateUnitOption = None,
    delay_unit: shared.DelayUnitOption = None,
    out: shared.OutOption = None,
    as_json: shared.JsonFlag = False,
) -> None:
    """Say which links of a network could sleep, what that saves, and at what risk.

    Writes changes.txt, with the commands to type, and report.html, schedule.csv and advice.json. It starts no lab, and
    changes nothing in any network. With --plan, it exits with 1 if those links cannot safely sleep.
    """
    import msgspec

    from lab.advice import advise as answering
    from lab.advice.inputs import Asked, read_question
    from lab.cli.output.advice import print_advice, print_unsafe
    from lab.experiment.options import Options
    from lab.report.advice import FILES, write_advice
    from lab.report.changes import Instance

    instance = Instance(process, area)
    options = Options(
        network,
        scheme,
        shared.parse_pairs("--set", settings),
        traffic,
        scale,
        matrices,
        power=power,
        seed=seed,
        largest_part=largest_part,
        units={"capacity": capacity_unit, "rate": rate_unit, "delay": delay_unit},
        exits=exits,
    )
    with progress() as bars:
        question = read_question(options, Asked(loads, plan, stamps, protocol), _bar(bars, "reading"))
    for text in question.notices:
        notice(text)
    stem = f"{question.network.name}-advice"
    folder = None if plan else fresh_folder(out, stem, FILES)  # A plan that is refused leaves no folder.
    try:
        with progress() as bars:
            advice, load = answering.advise(question, _bar(bars, "planning"))
    except answering.Unsafe as unsafe:
        print_unsafe(unsafe, as_json)
        raise Exit(1) from None
    folder = folder or fresh_folder(out, stem, FILES)
    write_advice(folder, advice, load, instance)
    for text in advice.notices[len(question.notices) :]:
        notice(text)
    if as_json:
        print_json(msgspec.to_builtins(advice))
    else:
        print_advice(advice, [folder / name for name in FILES], is_own=plan is not None)


def _bar(bars: "Progress", doing: str) -> Callable[[float], None]:
    task = bars.add_task(doing, total=100)
    return lambda share: bars.update(task, completed=100 * share)
