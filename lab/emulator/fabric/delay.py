"""Propagation delay. The frames of a link that has some cross a delay line, one more veth pair, inside the wire.

    wire0a → line0a ───── line0b → wire0b

Where the kernel has netem, it holds the frames as they enter the line. Elsewhere the relay holds them as they come
out. Either way the shaper comes last, so control packets are delayed too, and a cut loses what is in flight.
"""

from collections.abc import Iterator, Mapping

from lab.emulator.fabric.layout import FASTEST_LINK, LINK_MTU, line_index, line_name, redirect, veth_end, wire_name
from lab.emulator.fabric.relay import Relay
from lab.emulator.system.namespaces import Namespace
from lab.errors import LabFailure

_OTHER_MAC = "02:00:00:00:00:02"
"""No frame is addressed to it, so the kernel makes no attempt to route what comes out of a line."""
_LONGEST_PATH = 16
"""In delays of the slowest link. A packet that takes longer still counts, once it has arrived."""
_LATENESS = 0.1
"""Seconds that queues and a busy machine may add."""
_SPARE_PACKETS = 10_000
"""netem's queue holds all that the fastest link has in flight, and a burst of so many more."""


class DelayLines:
    """Forks if it needs the relay, so make it before any thread or event loop, and before many files are open."""

    def __init__(self, middle: Namespace, is_wanted: bool) -> None:
        """`middle` is the namespace of the wires."""
        self._middle, self._is_wanted = middle, is_wanted
        self._delays: dict[int, float] = {}
        """Seconds, for each link that has a line. It keeps that even when its delay becomes 0."""
        self._relay = Relay(middle, line_index(0, 0)) if is_wanted and not _has_netem(middle) else None

    @property
    def transit(self) -> float:
        """Seconds after which a packet that has not arrived is taken for lost."""
        delays = self._delays.values()
        return min(sum(delays), _LONGEST_PATH * max(delays)) + _LATENESS if delays else 0.0

    def set_delays(self, delays: Mapping[int, float]) -> list[int]:
        """Seconds, by links whose wires exist. Returns those that have gained a line, and must be spliced anew."""
        changed = {link: delay for link, delay in delays.items() if delay != self._delays.get(link, 0.0)}
        if not (self._is_wanted and changed):
            return []
        new = [link for link in changed if link not in self._delays]
        self._delays |= changed
        raised = [f"link set {line_name(link, end)} arp off up" for link in new for end in (0, 1)]
        self._middle.run("ip", [*map(_pair, new), *raised])
        ends = [(link, end, delay) for link, delay in changed.items() for end in (0, 1)]
        if self._relay:
            self._relay.hold({line_index(link, end): (wire_name(link, end), delay) for link, end, delay in ends})
        else:
            self._middle.run("tc", [line for at in ends for line in _netem(*at, is_new=at[0] in new)])
        return new

    def remove(self, link: int) -> None:
        if self._delays.pop(link, None) is not None:
            self._middle.run("ip", [f"link delete {line_name(link, 0)}"])

    def onward(self, link: int, end: int) -> str:
        """The interface to which a wire hands the frames that enter it at this end."""
        return line_name(link, end) if link in self._delays else wire_name(link, 1 - end)

    def notices(self) -> list[str]:
        return self._relay.notices() if self._relay else []

    def close(self) -> None:
        if self._relay:
            self._relay.close()


def _pair(link: int) -> str:
    first, second = (
        f"name {line_name(link, end)} index {line_index(link, end)} {veth_end(LINK_MTU, _OTHER_MAC)}" for end in (0, 1)
    )
    return f"link add {first} type veth peer {second}"


def _netem(link: int, end: int, delay: float, is_new: bool) -> Iterator[str]:
    """The `tc` lines that make the kernel hold the frames."""
    name, limit = line_name(link, end), round(FASTEST_LINK * delay) + _SPARE_PACKETS
    yield f"qdisc replace dev {name} root handle 9: netem delay {round(delay * 1e6)}us limit {limit}"
    if is_new:
        yield f"qdisc add dev {name} ingress"
        yield redirect(name, wire_name(link, end))


def _has_netem(namespace: Namespace) -> bool:
    try:
        namespace.run("tc", ["qdisc add dev lo root netem", "qdisc delete dev lo root"])
    except LabFailure:
        return False
    return True
