"""The two sets of defaults that the key `timing` chooses between."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias

MINUTE, HOUR, DAY = 60.0, 3600.0, 86_400.0

TimingName: TypeAlias = Literal["network", "lab"]


class Timing(NamedTuple):
    timers: Mapping[str, float]
    """Those that differ from the defaults of `Timers`."""
    sleeps_per_day: int | None
    memory: float
    """Seconds for which a peak is remembered on behalf of a scheme that has no `memory` of its own."""
    longest_memory: float
    """What wake-ups for load can lengthen the memory of a peak to."""
    flap_memory: float
    """A link that fails three times within so many seconds is flapping."""
    ospf: float
    """The timer `igp`, with `igp: frr`. By default FRR greets every 10 s, and issues an LSA at most every 5 s."""


TIMINGS: dict[TimingName, Timing] = {
    # Under half a day, so that a peak that comes daily is forgotten in between, and left to the daily pattern.
    "network": Timing(
        {"wake": 10.0, "learn": 15 * MINUTE}, 4, HOUR, longest_memory=6 * HOUR, flap_memory=HOUR, ospf=15.0
    ),
    "lab": Timing({}, None, 0.0, longest_memory=10 * MINUTE, flap_memory=2 * MINUTE, ospf=2.0),
}
