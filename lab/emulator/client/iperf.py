"""One iperf3 test between two nodes, which ends no process but its own."""

import json
import random
import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

from lab.emulator.fabric.nodes import LabNode
from lab.emulator.system.namespaces import tool
from lab.emulator.system.programs import end_program
from lab.errors import LabFailure

_PORTS = range(20_000, 30_000)
"""Clear of a server that the user has started, and of the ports that the kernel hands out."""
_CONNECT_MS = 5000


def run_iperf(client: LabNode, server: LabNode, seconds: int, udp_rate: str | None) -> tuple[float, float]:
    """Real Mbit/s, as received and as sent."""
    # iperf3 takes 0, and any word, for no limit at all.
    if udp_rate is not None and not re.fullmatch(r"(?=.*[1-9])\d+(\.\d+)?[KMG]?", udp_rate, re.IGNORECASE):
        raise LabFailure(f"{udp_rate!r} is not a rate such as 500K or 10M")
    port = "--port", random.choice(_PORTS)
    udp = ("--udp", "--bitrate", udp_rate) if udp_rate else ()
    target = "--client", server.IP(), "--connect-timeout", _CONNECT_MS
    with _iperf3(server, "--server", "--one-off", "--forceflush", *port) as listener:
        assert listener.stdout
        listener.stdout.readline()  # its greeting, once it listens
        with _iperf3(client, *target, *port, "--time", seconds, "--json", *udp) as sender:
            printed, complaint = sender.communicate()
    report = json.loads(printed) if printed.startswith("{") else {}
    if sender.returncode or "error" in report:
        cause = report.get("error") or complaint.strip().partition("\n")[0]
        raise LabFailure(f"iperf3 failed: {cause}")
    # In older versions, a UDP test has only one sum.
    received, sent = (report["end"].get(key) or report["end"]["sum"] for key in ("sum_received", "sum_sent"))
    return received["bits_per_second"] / 1e6, sent["bits_per_second"] / 1e6


@contextmanager
def _iperf3(node: LabNode, *arguments: object) -> Iterator["subprocess.Popen[str]"]:
    with node.popen([tool("iperf3"), *map(str, arguments)], stdin=subprocess.DEVNULL, text=True) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                end_program(process.pid)
