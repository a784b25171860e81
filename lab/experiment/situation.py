"""A lab's state in a few lines, for a wait that has timed out."""

import inspect
from collections.abc import Callable, Iterator, Sequence

from lab.experiment.fault_injector import FaultInjector
from lab.logs.files import Record
from lab.logs.lines import UPKEEP, details

_MOST_NAMED = 10


def timeout_message(
    condition: Callable[[], object], timeout: float, injector: FaultInjector, records: Sequence[Record]
) -> str:
    head = f"the condition was still not met after {timeout:g} s of lab time"
    return "\n  ".join([head, *_source(condition), *_state(injector), *_last_word(records, injector.origin)])


def _source(condition: Callable[[], object]) -> Iterator[str]:
    try:
        yield f"condition: {inspect.getsource(condition).strip().splitlines()[0]}"
    except (OSError, TypeError, SyntaxError):  # It was typed at a prompt, or is no function.
        return


def _state(injector: FaultInjector) -> Iterator[str]:
    wiring, state, names = injector.wiring, injector.state, injector.wiring.network.names
    unserved = [names[router] for router in sorted(injector.checks.monitor.paths.unsound)]
    yield f"at {injector.now:g} s it " + (
        "delivers" if injector.delivers else f"does not deliver to {_listed(unserved)}"
    )
    states = [wiring.link_state(state, link) for link in wiring.links]
    for wanted in ("asleep", "waking", "failed"):
        links = [wiring.network.link_name(link) for link in wiring.links if states[link] == wanted]
        if links or wanted == "asleep":
            yield f"{wanted}: {_listed(links)}"
    if stopped := [name for name, is_running in zip(names, state.running, strict=True) if not is_running]:
        yield f"without a daemon: {_listed(stopped)}"
    yield f"offered: {injector.checks.matrix.sum():,.1f} Mbit/s"


def _last_word(records: Sequence[Record], origin: float) -> Iterator[str]:
    if last := next(
        (each for each in reversed(records) if each["event"] not in UPKEEP and each["level"] != "debug"), None
    ):
        yield f"last logged, at {last['time'] - origin:.3f} s: {last['router']} {last['event']} {details(last)}"


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more or "none"
