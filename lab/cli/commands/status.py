"""`routerlab status`: the routers and links of a lab that is up."""

from typing import TYPE_CHECKING, Any

import msgspec
from rich.text import Text

from lab.cli.attach import attached
from lab.cli.options import JsonFlag, LabArgument
from lab.cli.output.terminal import notice, print_json, print_table, say, table
from lab.cli.signals import run_async
from lab.text import count, printable

if TYPE_CHECKING:
    from lab.emulator import Emulator

_STYLES = {"awake": "green", "draining": "yellow", "asleep": "blue", "waking": "yellow", "failed": "bold red"}


def status(lab: LabArgument, as_json: JsonFlag = False) -> None:
    """List a lab's routers, the state of each link, and any safety violation."""
    state = run_async(_read(lab))
    for text in state["notices"]:
        notice(text)
    if as_json:
        print_json(state)
        return
    say(f"{lab}: scheme {state['scheme']}, {count(len(state['routers']), 'router')}, {tally(state['links'])}", "bold")
    say(describe_scale(state))
    for line in _verdict(state):
        say(line, "bold red" if state["violations"] or state["crashes"] else "")
    routers = table("router", "address", "host", ">pid")
    for router in state["routers"]:
        pid = str(router["pid"]) if router["pid"] else Text("no daemon" if router["powered"] else "off", "bold red")
        own, host = (
            " ".join(filter(None, (router[key], router[f"ipv6_{key}"]))) for key in ("address", "host_address")
        )
        routers.add_row(printable(router["name"]), own, host, pid)
    links = table("link", "interfaces", "state")
    for link in state["links"]:
        links.add_row(printable("–".join(link["ends"])), "–".join(link["interfaces"]), link_state(link))
    for rows in (routers, links):
        say("")
        print_table(rows)


def describe_scale(state: dict[str, Any]) -> str:
    real = [link["real_capacity"] for link in state["links"]] or [0.0]
    span = " to ".join(dict.fromkeys(map(_figure, (min(real), max(real)))))
    return f"Links really carry {span} Mbit/s; the routers multiply real rates by {_figure(state['rate_scale'])}."


def _figure(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


async def _read(lab: str) -> dict[str, Any]:
    async with attached(lab) as emulator:
        return await judged_status(emulator)


async def judged_status(emulator: "Emulator") -> dict[str, Any]:
    from lab.judge.client import read_verdict

    state, verdict = await emulator.status(), await read_verdict(emulator)
    return state | {
        "judged": verdict.is_judged,
        "violations": msgspec.to_builtins(verdict.violations),
        "crashes": list(verdict.crashes),
        "notices": [*state["notices"], *verdict.notices],
    }


def _verdict(state: dict[str, Any]) -> list[str]:
    from lab.model.result import Violation

    if not state["judged"]:
        return []
    violations = [str(Violation(**each)) for each in state["violations"]]
    return [f"Safety violations: {len(violations) or 'none'}", *violations, *state["crashes"]]


def link_state(link: dict[str, Any]) -> Text:
    forth, back = link["loss"]
    sender = printable(link["ends"][forth < back])
    detail = {"lossy": f" {100 * forth:g}%", "one-way": f", nothing from {sender}"}.get(link["wire"], "")
    wire = "" if link["wire"] == "intact" else f" ({link['wire']}{detail})"
    return Text(link["state"] + wire, _STYLES[link["state"]])


def tally(links: list[dict[str, Any]]) -> str:
    states = [link["state"] for link in links]
    counts = ", ".join(f"{states.count(state)} {state}" for state in _STYLES if state in states)
    return count(len(links), "link") + (f" ({counts})" if counts else "")
