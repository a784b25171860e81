"""What the server needs of a lab that is up, or of a finished run."""

from collections.abc import AsyncIterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from lab.backend import Snapshot
from lab.dataplane.wiring import Wiring
from lab.logs.files import Record
from lab.view.news import Moment, News
from lab.view.orders import Order

_STATE_AFTER = {
    "link.awake": "awake",
    "link.held": "awake",
    "link.draining": "draining",
    "link.drained": "draining",
    "link.asleep": "asleep",
    "link.waking": "waking",
    "link.failed": "failed",
    "link.removed": "removed",
}


class Sight(NamedTuple):
    """The network at one time."""

    time: float
    wiring: Wiring
    state: Snapshot
    moment: Moment
    load: Sequence[Sequence[float]]
    caveat: str = ""
    """Why the routes in `state` may not be those of that time."""


class End(NamedTuple):
    """What a daemon says of one of its links."""

    state: str
    reason: str


def end_after(record: Record) -> End | None:
    """What a line of a router's log tells of the state of a link's end, if anything."""
    state = _STATE_AFTER.get(record["event"])
    return End(state, str(record.get("reason"))) if state else None


class Subject(Protocol):
    where: str
    """As commands name it."""
    is_live: bool

    def news(self) -> AsyncIterator[News]:
        """All that a new page needs, and then whatever happens."""

    async def sight(self, time: float) -> Sight:
        """A lab that is up has only the present."""

    async def ends(self, router: int, time: float) -> Mapping[str, End]:
        """By interface. Empty if its daemon has nothing to say."""

    async def scheme(self, router: int) -> Mapping[str, Any]: ...

    async def obey(self, order: Order) -> str:
        """Returns the command that would have done the same."""
