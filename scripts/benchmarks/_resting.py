"""A network whose spare links sleep: waiting for it, and choosing the links to fail in it."""

from collections.abc import Sequence

from lab.dataplane.wiring import Wiring
from lab.errors import LabFailure
from lab.experiment.fault_injector import INSTANT, FaultInjector

_LONGEST_WAIT = 1.0


async def come_to_rest(injector: FaultInjector, still: float, patience: float) -> None:
    """Wait until some link sleeps, and no route or interface has changed for `still` seconds."""
    monitor, give_up = injector.checks.monitor, injector.now + patience
    changes, changed_at = monitor.changes, injector.now
    while injector.now < changed_at + still - INSTANT or len(awake_links(injector)) == len(injector.wiring.links):
        if injector.now > give_up:
            raise LabFailure(f"after {patience:.0f} s and {monitor.sleeps} sleeps, the network is not at rest")
        await injector.wait(min(still, _LONGEST_WAIT))
        if changes != monitor.changes:
            changes, changed_at = monitor.changes, injector.now


def awake_links(injector: FaultInjector) -> list[int]:
    return [link for link in injector.wiring.links if not injector.wiring.asleep(injector.state, link)]


def repairable_links(injector: FaultInjector) -> list[int]:
    """The awake links that the network can do without, if need be by waking others."""
    return [link for link in awake_links(injector) if not is_bridge(injector.wiring, link, injector.wiring.links)]


def is_bridge(wiring: Wiring, link: int, among: Sequence[int]) -> bool:
    return wiring.parts(other for other in among if other != link) != wiring.parts(among)
