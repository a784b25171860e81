"""`routerlab advise`: what a network could save, from its own files."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from lab.cli import options as shared
from lab.cli.output.folders import fresh_folder
from lab.cli.output.terminal import notice, print_json, progress
from lab.text import count

if TYPE_CHECKING:
    from rich.progress import Progress

    from lab.model.advice import Advice

_MOST_LINKS = 12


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
    power: Annotated[str, Option("--power", metavar="MODEL", help="A power model's name or file.")] = "linecard",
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

    Writes report.html, schedule.csv and advice.json. It starts no lab, and changes nothing in any network.
    """
    import msgspec

    from lab.advice import advise as answering
    from lab.advice.inputs import read_question
    from lab.cli.output.summary import print_sections
    from lab.experiment.options import Options
    from lab.report.advice import FILES, write_advice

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
    )
    with progress() as bars:
        question = read_question(options, loads, _bar(bars, "reading"))
    for text in question.notices:
        notice(text)
    folder = fresh_folder(out, f"{question.network.name}-advice", FILES)
    with progress() as bars:
        advice, load = answering.advise(question, _bar(bars, "planning"))
        write_advice(folder, advice, load)
    for text in advice.notices[len(question.notices) :]:
        notice(text)
    if as_json:
        print_json(msgspec.to_builtins(advice))
    else:
        print_sections([*_sections(advice), ("Written", [str(folder / name) for name in FILES])])


def _bar(bars: "Progress", doing: str) -> Callable[[float], None]:
    task = bars.add_task(doing, total=100)
    return lambda share: bars.update(task, completed=100 * share)


def _sections(advice: "Advice") -> Iterator[tuple[str, Sequence[str]]]:
    from lab.advice.timetable import in_words
    from lab.cli.output.summary import abridged

    names = [advice.network.link_name(link) for link in range(len(advice.links))]
    names = [name + f" (link {link})" * (names.count(name) > 1) for link, name in enumerate(names)]
    always = ", ".join(abridged([names[link] for link in advice.always_asleep], _MOST_LINKS))
    yield (
        "Always asleep",
        [f"{len(advice.always_asleep)} of {count(len(names), 'link')}" + f": {always}" * bool(always)],
    )
    at_times = [
        f"{name}: {link.share_asleep:.0%} of the time"
        + f", daily {in_words(link.daily[:4])}" * bool(link.daily)
        + " and more" * (len(link.daily) > 4)
        for name, link in sorted(zip(names, advice.links, strict=True), key=lambda pair: -pair[1].share_asleep)
        if link.share_asleep and link.reason
    ]
    yield "At some times", abridged(at_times)
    if len(advice.fixed_plan) > len(advice.always_asleep):
        fixed = ", ".join(abridged([names[link] for link in advice.fixed_plan], _MOST_LINKS))
        yield "With no schedule", [f"{count(len(advice.fixed_plan), 'link')} could stay off: {fixed}"]
    savings = []
    for saving in advice.savings:
        line = (
            f"{saving.kwh_per_year:z,.0f} kWh with {saving.basis}, {saving.share_of_total:z.1%} of the routers' energy"
        )
        modules_off = saving.kwh_per_year_modules_off
        savings.append(line + (f"; {modules_off:,.0f} kWh with idle modules off" if modules_off else ""))
    yield "Saved a year", savings
    peak, spf_peak = advice.worst("max_utilization"), advice.worst("spf_max_utilization")
    yield "Peak utilization", [f"{peak:.1%} against {spf_peak:.1%} under spf"]
    worst, risks = advice.exposure, []
    if worst.utilization_after_cut is not None:
        risks.append(f"{worst.utilization_after_cut:.1%} against {worst.spf_utilization_after_cut:.1%} under spf")
    cuts = [names[link] for link in worst.cuts_needing_wake]
    waking = f"{count(len(cuts), 'cut')} would need a wake-up: {', '.join(abridged(cuts))}"
    yield "After one cut", [*risks, waking if cuts else "no cut would need a wake-up"]
    yield "Path stretch", [f"{advice.worst('max_stretch'):.2f} at worst"]
    yield "Method", [advice.method]
