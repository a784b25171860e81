"""Link capacities: a token bucket at each outlet of a wire, which control packets pass by.

    htb 1: ─┬─ UDP to the control port: straight out
            ├─ probes: class 1:2, which has no limit, and counts as neither control nor load
            └─ all else: tbf 2:

The same qdiscs count what each link carries.
"""

import json
import subprocess
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lab.emulator.fabric.layout import ETHERNET_HEADER, FASTEST_LINK, PACKET_BYTES, wire_name
from lab.emulator.system.namespaces import Namespace, tool
from lab.model.arrays import widened
from routerd.linux.constants import PROBE_BYTES, PROBE_PORT, TUNNEL_OVERHEAD
from routerd.protocol.codec import UDP_PORT

BURST_SECONDS = 0.3
"""A bucket holds this much of its link's capacity, so a generator that was kept off the CPU can catch up."""

_OSPF = 89
"""Its protocol number. With `--igp frr` its packets are control packets too."""
_MIN_BURST_PACKETS = 16
_QUEUE_SECONDS = 0.02
"""Well under the time for which a link is quiet before it sleeps."""
_SLOWEST = 0.1
"""Packets a second. tbf cannot time a slower bucket."""
_FRAME_BYTES = ETHERNET_HEADER + TUNNEL_OVERHEAD + PACKET_BYTES
"""What every packet is charged, wrapped or not, so that encapsulation takes no capacity."""

_ROOT, _BUCKET = "1:", "2:"
_COUNTERS = ("direct_packets_stat", "bytes", "packets", "drops", "qlen")


def add_shapers(names: Iterable[str]) -> Iterator[str]:
    """The `tc` lines that set shapers up, with no limit that matters yet."""
    for name in names:
        yield f"qdisc add dev {name} root handle 1: htb default 1"
        for flow in ("1:1", "1:2"):
            yield f"class add dev {name} parent 1: classid {flow} htb rate 30gbit burst 10mb cburst 10mb quantum 65536"
        yield f"qdisc add dev {name} {_bucket(FASTEST_LINK)}"
        for port, flow in ((UDP_PORT, "1:0"), (PROBE_PORT, "1:2")):
            to_port = f"match ip protocol 17 0xff match ip dport {port} 0xffff"
            yield f"filter add dev {name} parent 1: protocol ip prio 1 u32 {to_port} flowid {flow}"
        yield f"filter add dev {name} parent 1: protocol ip prio 1 u32 match ip protocol {_OSPF} 0xff flowid 1:0"


def limit_shapers(rates: Mapping[int, float]) -> list[str]:
    """The `tc` lines that limit each link to so many packets a second, each way."""
    return [
        f"qdisc change dev {wire_name(link, end)} {_bucket(rate)}" for link, rate in rates.items() for end in (0, 1)
    ]


def _bucket(rate: float) -> str:
    rate = min(max(rate, _SLOWEST), FASTEST_LINK)
    burst = max(_MIN_BURST_PACKETS, round(rate * BURST_SECONDS)) * _FRAME_BYTES
    queue = max(1, round(rate * _QUEUE_SECONDS)) * _FRAME_BYTES
    return (
        f"parent 1:1 handle 2: tbf rate {round(rate * _FRAME_BYTES)}bps burst {burst} limit {queue} mpu {_FRAME_BYTES}"
    )


@dataclass(frozen=True)
class Shaped:
    """What the shapers have seen since the start."""

    packets: NDArray[np.float64]
    """Passed on, by [link, direction]. A small packet, such as a user's ping, counts as part of one."""
    excess: NDArray[np.int64]
    """Dropped or still queued, by [link, direction]."""
    dropped: int
    queued: int
    control_packets: int
    control_bytes: int


class ShaperReader:
    """The shaper of a wire that has been deleted keeps its last totals."""

    def __init__(self, wires: Namespace, links: int) -> None:
        # The traffic pauses for each reading. One `tc` that stays answers many times sooner than pyroute2.
        command = [tool("tc"), "-statistics", "-json", "-batch", "-"]
        with wires.entered():
            self._tc = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=1, text=True)
        self._rows: dict[str, int] = {}
        self._totals = {handle: np.zeros((0, len(_COUNTERS)), dtype=np.int64) for handle in (_ROOT, _BUCKET)}
        self._earlier = dict(self._totals)
        """What each link had counted when its present wire was made."""
        self.add(range(links))

    def add(self, links: Iterable[int]) -> None:
        """These have new wires."""
        # What leaves the wire at one end came from the other.
        new = {wire_name(link, end): 2 * link + (1 - end) for link in links for end in (0, 1)}
        self._rows |= new
        rows, shape = list(new.values()), (len(self._rows), len(_COUNTERS))
        for handle in (_ROOT, _BUCKET):
            self._totals[handle] = widened(self._totals[handle], shape)
            self._earlier[handle] = widened(self._earlier[handle], shape)
            self._earlier[handle][rows] = self._totals[handle][rows]

    def read(self) -> Shaped:
        assert self._tc.stdin and self._tc.stdout
        totals = self._totals
        totals[_BUCKET][:, -1] = 0  # a queue goes with its wire
        self._tc.stdin.write("qdisc show\n")
        for qdisc in json.loads(self._tc.stdout.readline()):
            if (handle := qdisc["handle"]) in totals:
                row = self._rows[qdisc["dev"]]
                counters = qdisc["options"] | qdisc
                totals[handle][row] = self._earlier[handle][row] + [counters.get(name, 0) for name in _COUNTERS]
        _, size, packets, dropped, queued = totals[_BUCKET].T
        control_packets, unshaped_size, unshaped, _, _ = (totals[_ROOT] - totals[_BUCKET]).sum(axis=0).tolist()
        control_size = unshaped_size - (unshaped - control_packets) * (ETHERNET_HEADER + PROBE_BYTES)
        return Shaped(
            packets=np.minimum(packets, (size - ETHERNET_HEADER * packets) / PACKET_BYTES).reshape(-1, 2),
            excess=(dropped + queued).reshape(-1, 2),
            dropped=int(dropped.sum()),
            queued=int(queued.sum()),
            control_packets=control_packets,
            control_bytes=control_size - ETHERNET_HEADER * control_packets,
        )
