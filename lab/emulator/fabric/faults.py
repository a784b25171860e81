"""What the kernel is told to make a wire lose packets, and a router forget all it knew."""

from collections.abc import Collection, Iterator

from lab.backend import Lossy
from lab.emulator.fabric.iproute import delete_links, read_links
from lab.emulator.fabric.layout import wire_name
from lab.emulator.system.namespaces import Namespace, find_tool

_FILTER = "ingress protocol all priority 1"
_AT_RANDOM = "4,32 0 0 4294963256,37 1 0 {},6 0 0 4294967295,6 0 0 0"
"""Classic BPF, which needs neither netem nor root: `ld rand; jgt #N, no; ret #-1; no: ret #0`."""
_NEVER = "1,6 0 0 0"


def add_loss(link: int, wire: Lossy) -> Iterator[str]:
    """The `tc` lines for a filter ahead of the wire's splice. What it picks goes no further."""
    for end, share in enumerate(wire):
        last_lost = round(share * 2**32) - 1
        program = _NEVER if last_lost < 0 else _AT_RANDOM.format(last_lost)
        yield f'filter replace dev {wire_name(link, end)} {_FILTER} handle 1 bpf bytecode "{program}" flowid :1'


def remove_loss(link: int) -> list[str]:
    return [f"filter delete dev {wire_name(link, end)} {_FILTER}" for end in (0, 1)]


def wipe(router: Namespace, hardware: Collection[str], ipv6: bool) -> None:
    """Leave only the interfaces in `hardware`, all down, and no address, route, rule or filter, whoever made it."""
    present = read_links(router)
    made = present.keys() - hardware
    delete_links(router, made)
    lines = []
    for name in present.keys() - made:
        lines += [f'link set {name} down alias ""', f"address flush dev {name}"]
    rules = ["rule flush", "rule add priority 32766 table main", "rule add priority 32767 table default"]
    router.run("ip", [*lines, "route flush table all", *rules])
    if ipv6:
        router.run("ip -6", ["route flush table all", *rules[:2]])
    if find_tool("nft"):
        router.run("nft", ["flush ruleset"])
