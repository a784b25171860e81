"""A network whose spare links sleep: waiting for it, and choosing the links to fail in it."""

from collections.abc import Sequence

from lab.errors import LabFailure
from lab.experiment.referee import INSTANT, Referee
from lab.experiment.wiring import Wiring

_LONGEST_WAIT = 1.0


async def come_to_rest(referee: Referee, still: float, patience: float) -> None:
    """Wait until some link sleeps, and no route or interface has changed for `still` seconds."""
    monitor, give_up = referee.inspector.monitor, referee.now + patience
    changes, changed_at = monitor.changes, referee.now
    while referee.now < changed_at + still - INSTANT or len(awake_links(referee)) == len(referee.wiring.links):
        if referee.now > give_up:
            raise LabFailure(f"after {patience:.0f} s and {monitor.sleeps} sleeps, the network is not at rest")
        await referee.wait(min(still, _LONGEST_WAIT))
        if changes != monitor.changes:
            changes, changed_at = monitor.changes, referee.now


def awake_links(referee: Referee) -> list[int]:
    return [link for link in referee.wiring.links if not referee.wiring.asleep(referee.state, link)]


def repairable_links(referee: Referee) -> list[int]:
    """The awake links that the network can do without, if need be by waking others."""
    return [link for link in awake_links(referee) if not is_bridge(referee.wiring, link, referee.wiring.links)]


def is_bridge(wiring: Wiring, link: int, among: Sequence[int]) -> bool:
    return wiring.parts(other for other in among if other != link) != wiring.parts(among)
