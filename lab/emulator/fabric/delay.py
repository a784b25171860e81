"""Propagation delay. The frames of a link that has some cross a delay line, one more veth pair, inside the wire.

    wire0a → line0a ───── line0b → wire0b

Where the kernel has netem, it holds the frames as they enter the line. Elsewhere the relay holds them as they come
out. Either way the shaper comes last, so control packets are delayed too, and a cut loses what is in flight.
"""

from collections.abc import Mapping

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

    def __init__(self, middle: Namespace, delays: Mapping[int, float]) -> None:
        """`middle` is the namespace of the wires, and `delays` holds seconds by link."""
        self._delays = {(link, end): delay for link, delay in delays.items() if delay > 0 for end in (0, 1)}
        self.transit = min(sum(delays.values()), _LONGEST_PATH * max(delays.values(), default=0.0))
        """Seconds after which a packet that has not arrived is taken for lost."""
        self._relay: Relay | None = None
        if not self._delays:
            return
        self.transit += _LATENESS
        pairs = [_pair(link) for link, end in self._delays if end == 0]
        middle.run("ip", [*pairs, *(f"link set {line_name(*at)} arp off up" for at in self._delays)])
        if not _has_netem(middle):
            outlets = {line_index(*at): (wire_name(*at), delay) for at, delay in self._delays.items()}
            self._relay = Relay(middle, outlets)

    def onward(self, link: int, end: int) -> str:
        """The interface to which a wire hands the frames that enter it at this end."""
        return line_name(link, end) if (link, end) in self._delays else wire_name(link, 1 - end)

    def netem(self) -> list[str]:
        """The `tc` lines that make the kernel hold the frames, for when the wires exist. None if the relay does."""
        if self._relay:
            return []
        lines = []
        for at, delay in self._delays.items():
            name, limit = line_name(*at), round(FASTEST_LINK * delay) + _SPARE_PACKETS
            lines += [
                f"qdisc add dev {name} root handle 9: netem delay {round(delay * 1e6)}us limit {limit}",
                f"qdisc add dev {name} ingress",
                redirect(name, wire_name(*at)),
            ]
        return lines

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


def _has_netem(namespace: Namespace) -> bool:
    try:
        namespace.run("tc", ["qdisc add dev lo root netem", "qdisc delete dev lo root"])
    except LabFailure:
        return False
    return True
