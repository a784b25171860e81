"""`routerlab capture` and `decode`: packets as they cross a router's links."""

import json
import re
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO

from typer import Argument, Option

from lab.cli.attach import attached
from lab.cli.options import LabArgument, RouterArgument, duration, require_positive
from lab.cli.output.terminal import err, notice
from lab.cli.signals import Signalled, run_async
from lab.errors import BadInput
from lab.text import count, printable

if TYPE_CHECKING:
    from lab.capture.pcap import Datagram
    from lab.model.network import Network

_JsonLines = Annotated[bool, Option("--json", help="Print each of the routers' packets as one line of JSON.")]


def capture(
    lab: LabArgument,
    router: RouterArgument,
    neighbor: Annotated[str | None, Argument(metavar="[NEIGHBOR]", help="Only the links to this router.")] = None,
    out: Annotated[
        str | None, Option("--out", "-w", metavar="FILE", help="- is standard output.  [default: LAB-ROUTER-TIME.pcap]")
    ] = None,
    most: Annotated[int | None, Option("--count", "-c", metavar="N", min=1, help="Stop after N packets.")] = None,
    seconds: Annotated[float | None, duration("--seconds", "Stop after this long.")] = None,
    control: Annotated[bool, Option("--control", help="Only the routers' own protocol, without the traffic.")] = False,
    decoded: Annotated[bool, Option("--decode", help="Also print the routers' packets as they pass.")] = False,
    as_json: _JsonLines = False,
) -> None:
    """Write the packets on a router's links to a pcap file.

    Runs until Ctrl-C, --count or --seconds, and goes on through a link's sleep.
    """
    import dpkt

    from lab.capture.pcap import control_datagram
    from lab.capture.sniffer import SNAP_LENGTH, Order
    from lab.capture.tap import Tap

    require_positive("--seconds", seconds)
    if out == "-" and (decoded or as_json or sys.stdout.isatty()):
        raise BadInput("with --out -, standard output must be a pipe or a file, and holds the pcap alone")
    network, entrance, interfaces = run_async(_locate(lab, router, neighbor))
    out = out or f"{lab}-{re.sub(r'[^A-Za-z0-9_]+', '_', router)[:40]}-{time.strftime('%H%M%S')}.pcap"
    tell, taken = _printer(network, as_json) if decoded or as_json else None, 0
    tap = Tap(entrance, Order(frozenset(interfaces), control, most, seconds))
    with _create(out) as file, suppress(Signalled), tap:
        err.print(printable(f"capturing on {', '.join(interfaces)} of {router}"), soft_wrap=True)
        writer = dpkt.pcap.Writer(file, snaplen=SNAP_LENGTH)
        for stamp, frame in tap:
            writer.writepkt(frame, stamp)
            file.flush()
            taken += 1
            if tell and (datagram := control_datagram(stamp, frame)):
                tell(datagram)
                sys.stdout.flush()
    if tap.dropped:
        notice(f"up to {count(tap.dropped, 'packet')} came too fast to be captured")
    err.print(
        printable(f"{count(taken, 'packet')} written to {'standard output' if out == '-' else out}"), soft_wrap=True
    )


def decode(
    file: Annotated[Path, Argument(metavar="FILE", help="A pcap or pcapng file, from `capture` or any other tool.")],
    network: Annotated[
        str | None, Option("--network", metavar="NETWORK", help="The lab's network, to name every router by.")
    ] = None,
    as_json: _JsonLines = False,
) -> None:
    """Print the routers' packets and messages in a pcap file."""
    from lab.capture.pcap import read_datagrams
    from lab.formats import read_network

    tell, found = _printer(read_network(network).network if network else None, as_json), False
    for datagram in read_datagrams(file):
        tell(datagram)
        found = True
    if not found:
        notice(f"{file} holds no packet of the routers' protocol")


async def _locate(lab: str, router: str, neighbor: str | None) -> tuple["Network", list[str], list[str]]:
    from lab.model.deployment import port_name

    async with attached(lab) as emulator:
        network = emulator.deployment.network
        index = network.router_id(router)
        links = network.present.links if neighbor is None else network.links_between(router, neighbor)
        ports = enumerate(network.ports[index])
        if not (interfaces := [port_name(port) for port, (link, _) in ports if link in links]):
            raise BadInput(f"{router!r} has no link to capture on")
        return network, emulator.enter(index), interfaces


def _create(name: str) -> AbstractContextManager[BinaryIO]:
    if name == "-":
        return nullcontext(sys.stdout.buffer)
    path = Path(name)
    if path.is_file() and path.stat().st_size:
        raise BadInput(f"{name} exists; remove it, or name another file with --out")
    try:
        return path.open("wb")
    except OSError as error:
        raise BadInput(f"cannot write {name}: {error.strerror}") from None


def _printer(network: "Network | None", as_json: bool) -> Callable[["Datagram"], None]:
    from lab.capture.dissector import Dissector
    from lab.capture.transcript import Transcript

    dissector, transcript = Dissector(), Transcript(network)

    def tell(datagram: "Datagram") -> None:
        packet = dissector.dissect(datagram)
        print(*([json.dumps(packet)] if as_json else transcript.lines(packet)), sep="\n")

    return tell
