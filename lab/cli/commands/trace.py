"""`routerlab trace`: follow the kernels' routes from one router to another."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.text import Text

from lab.cli.attach import attached, is_folder
from lab.cli.options import JsonFlag, duration
from lab.cli.output.terminal import notice, print_json, print_table, table
from lab.cli.signals import run_async
from lab.text import printable

if TYPE_CHECKING:
    from lab.backend import Snapshot
    from lab.dataplane.trace import Trail
    from lab.dataplane.wiring import Wiring
    from lab.experiment.history import History
    from lab.model.network import Network


def trace(
    where: Annotated[str, typer.Argument(metavar="LAB|DIR", help="A lab that is up, or the folder of a run.")],
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="The router at which traffic enters.")],
    target: Annotated[str, typer.Argument(metavar="TARGET", help="The router that it is for, or @exit.")],
    at: Annotated[
        float | None, duration("--at", "A past moment, in the result's time.  [default: now, or the end]")
    ] = None,
    ipv6: Annotated[bool, typer.Option("--ipv6", help="Follow the IPv6 routes.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Follow the kernels' routes between two routers.

    Lists each branch with its share of the flows. Exit status 1 if any branch loses its packets.
    The routes of the past are rebuilt from the logs.
    """
    network, trails = _trace(where, source, target, at, ipv6)
    if (unlisted := 1 - sum(trail.share for trail in trails)) > 1e-9:
        notice(f"more paths, with {unlisted:.0%} of the flows, are not listed")
    if as_json:
        print_json({"source": source, "target": target, "paths": [asdict(trail) for trail in trails]})
    else:
        rows = table(">share", ">hops", ">weight", "path", "outcome")
        for trail in trails:
            outcome = Text(_outcome(trail), "green" if trail.outcome == "delivered" else "bold red")
            weight = f"{_weight(network, trail):g}"
            rows.add_row(f"{trail.share:.1%}", str(len(trail.hops)), weight, _spelled(network, trail), outcome)
        print_table(rows)
    raise typer.Exit(0 if all(trail.outcome == "delivered" for trail in trails) else 1)


def _trace(where: str, source: str, target: str, at: float | None, ipv6: bool) -> tuple["Network", list["Trail"]]:
    from lab.dataplane.trace import trace_paths
    from lab.experiment.history import History

    if is_folder(where):
        history = History.of(Path(where))
        state, wiring = _rebuild(history, history.duration if at is None else at)
    else:
        state, wiring = run_async(_state_of_lab(where, at))
    ends = wiring.network.router_id(source), wiring.network.target_id(target)
    return wiring.network, trace_paths(wiring, state, *ends, ipv6=ipv6)


async def _state_of_lab(lab: str, at: float | None) -> tuple["Snapshot", "Wiring"]:
    from lab.dataplane.wiring import Wiring
    from lab.experiment.history import History
    from lab.model.elements import NOTHING

    async with attached(lab) as emulator:
        deployment = emulator.deployment
        if at is None:
            return await emulator.snapshot(), Wiring(deployment.network, deployment.ipv6)
        history = History(replace(deployment.network, removed=NOTHING), emulator.logs, deployment.timers.recovery)
        history.duration = round(emulator.now - history.origin, 3)
        return _rebuild(history, at)


def _rebuild(history: "History", at: float) -> tuple["Snapshot", "Wiring"]:
    for router in history.incomplete:
        notice(f"lines are missing from the log of {router}, so its routes may be wrong")
    return history.at(at), history.wiring


def _weight(network: "Network", trail: "Trail") -> float:
    links = [network.links[hop.link] for hop in trail.hops]
    return sum(
        link.weight[link.ends.index(network.router_id(router))]
        for link, router in zip(links, trail.routers, strict=False)
    )


def _spelled(network: "Network", trail: "Trail") -> str:
    """The interface is named only where parallel links make it matter."""
    words = [trail.routers[0]]
    for hop, here, there in zip(trail.hops, trail.routers, trail.routers[1:], strict=False):
        remarks = [hop.interface] * (len(network.links_between(here, there)) > 1) + ["backup"] * hop.backup
        words += [f"({', '.join(remarks)})"] * bool(remarks) + ["⇒" if hop.label else "→", there]
    return printable(" ".join(words))


def _outcome(trail: "Trail") -> str:
    wrapped = next((hop for hop in trail.hops if hop.label), None)
    if wrapped is None:
        return trail.outcome
    return f"{trail.outcome}, on {'bypass' if wrapped.backup else 'explicit path'} {wrapped.label}"
