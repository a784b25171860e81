"""The value of `expect` in a scenario."""

from typing import Any

from msgspec import Struct

from lab.errors import BadInput
from lab.model.scenario import LINK_STATES, Expect, LinksIn

_Names = list[str | list[str]]
"""One list of routers, or several."""


class Expected(Struct, kw_only=True):
    delivers: bool | None = None
    asleep: int | _Names | None = None
    awake: int | _Names | None = None
    failed: int | _Names | None = None
    path: _Names | None = None

    def as_step(self, at: float, within: float) -> Expect:
        asleep, awake, failed = (_links(getattr(self, state), state) for state in LINK_STATES)
        if self.path == []:
            raise BadInput("path takes the routers from a source to a target, as in [a, c, d]")
        return Expect(at, within, self.delivers, asleep, awake, failed, _lists(self.path or [], "path"))


def expectation_fields(expect: Expect) -> dict[str, Any]:
    """As a file gives them."""
    fields = {key: getattr(expect, key) for key in ("delivers", *LINK_STATES)} | {"path": expect.paths or None}
    return {key: value for key, value in fields.items() if value is not None}


def _links(given: int | _Names | None, state: str) -> LinksIn | None:
    """An empty list is no link at all."""
    if not isinstance(given, list):
        return given
    links = _lists(given, state)
    if any(len(ends) != 2 for ends in links):
        raise BadInput(f"{state} takes a number of links, one link such as [a, b], or several such as [[a, b], [c, d]]")
    return tuple((ends[0], ends[1]) for ends in links) or 0


def _lists(given: _Names, key: str) -> tuple[tuple[str, ...], ...]:
    names = tuple(item for item in given if isinstance(item, str))
    if names and len(names) < len(given):
        raise BadInput(f"{key} takes a list of routers or a list of such lists, not a mix of the two")
    return (names,) if names else tuple(map(tuple, given))
