"""Scenario files."""

from pathlib import Path
from typing import Annotated, Any, get_args

from msgspec import Meta, Struct

from lab.errors import BadInput, suggestion
from lab.formats import catalog
from lab.formats.expectation import Expected, expectation_fields
from lab.formats.text.source import exists, nearest_file
from lab.formats.text.yaml import as_yaml, load_yaml
from lab.model.network import Network
from lab.model.scenario import (
    MAX_FLAPS,
    CardAction,
    CardEvent,
    ClockStep,
    ControlLoss,
    Event,
    ExitAction,
    ExitEvent,
    Expect,
    Flap,
    GroupAction,
    GroupEvent,
    LinkAction,
    LinkEvent,
    Reweight,
    RouterAction,
    RouterEvent,
    Scale,
    Scenario,
    check_event,
    check_order,
    check_wake,
    parse_share,
)
from routerd.config.units import Seconds, Spelled

_ON_LINKS = (*get_args(LinkAction), "flap", "weight")
_ON_ROUTERS = (*get_args(RouterAction), *get_args(ExitAction), "clock_back", "clock_forward")
_ON_GROUPS = (*get_args(GroupAction), *get_args(CardAction))
_ACTIONS = (*_ON_LINKS, *_ON_GROUPS, *_ON_ROUTERS, "scale", "control_loss", "expect")
_DETAILS = {
    "which": _ON_LINKS,
    "within": ("expect",),
    "times": ("flap",),
    "period": ("flap",),
    "share": ("lossy",),
    "takes": ("slow_wake",),
    "to": ("weight",),
    "by": ("clock_back", "clock_forward"),
}


class _Entry(Struct, kw_only=True):
    at: Seconds
    cut: tuple[str, str] | None = None
    mute: tuple[str, str] | None = None
    restore: tuple[str, str] | None = None
    down: tuple[str, str] | None = None
    up: tuple[str, str] | None = None
    one_way: tuple[str, str] | None = None
    lossy: tuple[str, str] | None = None
    slow_wake: tuple[str, str] | None = None
    never_wake: tuple[str, str] | None = None
    flap: tuple[str, str] | None = None
    weight: tuple[str, str] | None = None
    cut_group: str = ""
    restore_group: str = ""
    cut_card: tuple[str, str] | None = None
    restore_card: tuple[str, str] | None = None
    exit_down: str = ""
    exit_up: str = ""
    kill: str = ""
    stop: str = ""
    start: str = ""
    power_off: str = ""
    power_on: str = ""
    pause: str = ""
    resume: str = ""
    restart_ospfd: str = ""
    clock_back: str = ""
    clock_forward: str = ""
    scale: float | None = None
    control_loss: Annotated[float, Spelled(parse_share)] = -1.0
    share: Annotated[float, Spelled(parse_share)] | None = None
    expect: Expected | None = None
    within: Seconds = 0.0
    which: int | None = None
    times: Annotated[int, Meta(ge=1, le=MAX_FLAPS)] | None = None
    period: Seconds = -1.0
    takes: Seconds | None = None
    to: float | None = None
    by: Seconds | None = None


class _File(Struct, kw_only=True):
    events: list[_Entry] = []
    wake: Seconds = -1.0


def read_scenario(path: str | Path, network: Network) -> Scenario:
    """`path` may also be the name of a bundled scenario."""
    document = load_yaml(_find(path))
    file = document.read(_File)
    events = []
    for index, entry in enumerate(file.events):
        try:
            events.append(_event(entry, document.keys(("events", index))))
            check_event(events[-1], network)
        except BadInput as error:
            raise document.error(("events", index), str(error)) from None
    wake = None if file.wake < 0 else file.wake
    try:
        check_wake(wake)
    except BadInput as error:
        raise document.error(("wake",), str(error)) from None
    scenario = Scenario(tuple(events), wake)
    with document.file.at(None):
        check_order(scenario)
    return scenario


def _find(path: str | Path) -> str | Path:
    bundled = catalog.bundled("scenarios")
    if str(path) in bundled and not Path(path).is_file():
        return bundled[str(path)]
    if not exists(path):
        hint = nearest_file(Path(path)) or suggestion(str(path), bundled) or f"; bundled are {', '.join(bundled)}"
        raise BadInput(f"{path}: no such file or scenario{hint}")
    return path


def _action(entry: _Entry, keys: list[str]) -> str:
    actions = [key for key in keys if key in _ACTIONS]
    if len(actions) != 1:
        found = f"not {' and '.join(actions)}" if actions else f"among {', '.join(_ACTIONS)}"
        raise BadInput(f"an event needs exactly one action, {found}")
    action = actions[0]
    if getattr(entry, action) is None:
        raise BadInput(f"{action} has no value")
    for detail, fitting in _DETAILS.items():
        if detail in keys and action not in fitting:
            raise BadInput(f"{detail} does not go with {action}")
    return action


def _event(entry: _Entry, keys: list[str]) -> Event:
    action = _action(entry, keys)
    value = getattr(entry, action)
    if entry.expect:
        return entry.expect.as_step(entry.at, entry.within)
    if action == "flap":
        given = {detail: getattr(entry, detail) for detail in _DETAILS if detail in keys}
        return Flap(entry.at, value, **{detail: value for detail, value in given.items() if value is not None})
    if action == "weight":
        if entry.to is None:
            raise BadInput("weight needs the new weight, such as to: 20")
        return Reweight(entry.at, value, entry.to, entry.which)
    if action in _DETAILS["by"]:
        if entry.by is None:
            raise BadInput(f"{action} needs a time, such as by: 10min")
        return ClockStep(entry.at, value, -entry.by if action == "clock_back" else entry.by)
    return _plain_event(entry, action, value)


def _plain_event(entry: _Entry, action: Any, value: Any) -> Event:
    if action in get_args(LinkAction):
        return LinkEvent(entry.at, action, value, entry.which, entry.share, entry.takes)
    if action in get_args(GroupAction):
        return GroupEvent(entry.at, action, value)
    if action in get_args(CardAction):
        return CardEvent(entry.at, action, *value)
    if action in get_args(ExitAction):
        return ExitEvent(entry.at, action, value)
    if action in get_args(RouterAction):
        return RouterEvent(entry.at, action, value)
    return Scale(entry.at, value) if action == "scale" else ControlLoss(entry.at, value)


def scenario_yaml(scenario: Scenario) -> str:
    """Text that reads back as the same scenario."""
    lines = [] if scenario.wake is None else [f"wake: {scenario.wake!r}"]
    lines.append("events:" if scenario.events else "events: []")
    for event in scenario.events:
        fields = {"at": event.at, **_fields(event)}
        spelled = (f"{key}: {as_yaml(value)}" for key, value in fields.items() if value is not None)
        lines.append(f"  - {{{', '.join(spelled)}}}")
    return "\n".join(lines) + "\n"


def _fields(event: Event) -> dict[str, object]:
    match event:
        case LinkEvent():
            return {event.action: event.ends, "which": event.which, "share": event.share, "takes": event.takes}
        case Reweight():
            return {"weight": event.ends, "which": event.which, "to": event.weight}
        case ClockStep():
            return {"clock_back" if event.seconds < 0 else "clock_forward": event.router, "by": abs(event.seconds)}
        case GroupEvent():
            return {event.action: event.group}
        case Flap():
            return {"flap": event.ends, "which": event.which, "times": event.times, "period": event.period}
        case CardEvent():
            return {event.action: (event.router, event.card)}
        case RouterEvent() | ExitEvent():
            return {event.action: event.router}
        case Expect():
            return {"expect": expectation_fields(event), "within": event.within}
        case Scale():
            return {"scale": event.factor}
        case ControlLoss():
            return {"control_loss": event.share}
