"""`routerlab show`: what a router's daemon knows."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from rich.text import Text
from typer import Argument

from lab.cli.attach import attached, is_folder
from lab.cli.options import JsonFlag, RouterArgument
from lab.cli.output.terminal import print_json, print_table, say, table
from lab.cli.signals import run_async
from lab.errors import BadInput, LabFailure, suggestion
from lab.text import brief, printable

TOPICS = "neighbors", "lsdb", "routes", "alternates", "power", "scheme", "counters"
"""The router's own list would take the whole router to import."""
_TOPICS_HELP = f"{', '.join(TOPICS[:-1])} or {TOPICS[-1]}."


def show(
    where: Annotated[str, Argument(metavar="LAB|DIR", help="A lab that is up, or the folder of a finished run.")],
    router: RouterArgument,
    topic: Annotated[str, Argument(metavar="TOPIC", help=_TOPICS_HELP)],
    as_json: JsonFlag = False,
) -> None:
    """Show a router's neighbors, database, routes or state.

    routes sets what the daemon believes beside what its kernel holds. A folder gives the state at the end of its run.
    """
    if topic not in TOPICS:
        raise BadInput(f"unknown topic {topic!r}{suggestion(topic, TOPICS) or '; choose from ' + ', '.join(TOPICS)}")
    if is_folder(where):
        from lab.logs.final_state import read_final_state

        state = read_final_state(Path(where), router, topic)
    else:
        state = run_async(_ask(where, router, topic))
    if as_json:
        print_json(state)
    elif topic == "routes" and "routes" in state:
        try:
            rows = [_route_row(route) for route in state["routes"]]
        except (KeyError, TypeError, ArithmeticError):
            raise BadInput(f"{where}: what is kept of {router!r} is not a list of routes; --json shows it") from None
        _print_state(state | {"routes": rows})
    else:
        _print_state(state)


async def _ask(lab: str, router: str, topic: str) -> dict[str, Any]:
    async with attached(lab) as emulator:
        index = emulator.deployment.network.router_id(router)
        if not (await emulator.outline()).running[index]:
            restart = shlex.join(["routerlab", "router", lab, router, "start"])
            raise LabFailure(f"the daemon of {router!r} is not running; start it with: {restart}")
        return await emulator.show(index, topic)


def _backup_port(route: dict[str, Any]) -> str:
    """Stored runs may give only its number."""
    return route.get("backup_interface") or f"eth{route['backup']}"


def _route_row(route: dict[str, Any]) -> dict[str, Any]:
    hops = route["hops"]
    total = sum(hop["weight"] for hop in hops)
    ways = [
        f"{hop['neighbor']} ({hop['interface']})"
        + (f" as {hop['label']}" if hop["label"] else "")
        + (f" {hop['weight'] / total:.0%}" if len(hops) > 1 else "")
        for hop in hops
    ]
    backup = [] if route["backup"] is None else [f"backup {_backup_port(route)}"]
    backup += [f"by bypass {route['bypass']}"] if route.get("bypass") else []
    row: dict[str, Any] = {
        "destination": route["destination"] or "(explicit path)",
        "prefix": route["prefix"] + " (entering)" * (route["table"] == "ingress"),
        "daemon": ", ".join(ways + backup),
    }
    if "kernel" in route:  # a simulated router has none to ask
        kernel = route["kernel"] or "no route"
        row["kernel"] = Text(kernel, "green") if route["in_kernel"] else Text(f"DIFFERS: {kernel}", "bold red")
    return row


def _print_state(state: dict[str, Any]) -> None:
    """Plain values first, then a table for each list of mappings."""
    tables = {key: value for key, value in state.items() if _is_table(value)}
    facts = table("", "")
    facts.columns[0].style = "bold"
    for key, value in state.items():
        if key not in tables:
            facts.add_row(_heading(key), _cell(value))
    print_table(facts)
    for number, (key, rows) in enumerate(tables.items()):
        if number or facts.row_count:
            say("")
        if len(tables) > 1:
            say(_heading(key), "bold underline")
        _print_rows(rows)


def _is_table(value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, dict) for row in value)


def _print_rows(rows: list[dict[str, Any]]) -> None:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    numeric = {key for key in keys if any(type(row.get(key)) in (int, float) for row in rows)}
    made = table(*(">" * (key in numeric) + _heading(key) for key in keys))
    for row in rows:
        made.add_row(*(_cell(row.get(key)) for key in keys))
    print_table(made)


def _heading(key: str) -> str:
    return printable(key.replace("_", " "))


def _cell(value: object) -> Text:
    return value if isinstance(value, Text) else Text(printable(brief(value)))
