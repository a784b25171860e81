"""Which routed interfaces of a netlab topology can hear each other, across its links, VLANs and bridges."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

from lab.formats.labs.netlab_file import Cable, Topology
from lab.formats.labs.tree import Values, listed, under
from routerd.model.parts import connected_parts

_UNTAGGED = ""
_DEFAULT_VLAN = "br_default"
_PHYSICAL = ("bandwidth", "tc.rate", "tc.delay")
"""What the interface of a switched VLAN has of its port."""


@dataclass
class Interface:
    node: str
    cable: Cable
    values: Values
    """Its own, over those of its link or VLAN."""


@dataclass
class Segment:
    interfaces: list[Interface] = field(default_factory=list)
    cables: set[int] = field(default_factory=set)


def segments_of(topology: Topology) -> list[Segment]:
    """A place is one VLAN of a cable, or of a node that switches it. A segment is the places that are joined."""
    places: dict[Hashable, int] = {}
    joined: list[tuple[int, int]] = []
    interfaces: dict[Hashable, tuple[int, Interface]] = {}
    cables: list[tuple[int, int]] = []

    def place(*key: object) -> int:
        return places.setdefault(key, len(places))

    for index, cable in enumerate(topology.links):
        if (bridge := cable.values.get("bridge")) and bridge not in topology.nodes:  # one of Linux, by its name
            joined.append((place(index, _UNTAGGED), place("bridge", bridge)))
        for side, (name, own) in enumerate(cable.ends):
            for tag, vlan in _vlans(topology, cable, name, own):
                wire, mode = place(index, tag), _mode(topology, cable, name, own, vlan)
                cables.append((wire, index))
                interface = Interface(name, cable, _values(topology, cable, name, own, tag, vlan, mode))
                if mode == "route":
                    interfaces[index, side, tag] = wire, interface
                    continue
                joined.append((wire, place("vlan", name, vlan)))
                if mode == "irb":
                    interfaces.setdefault((name, vlan), (wire, interface))
    part = connected_parts(len(places), joined)
    segments: defaultdict[int, Segment] = defaultdict(Segment)
    for wire, index in cables:
        segments[part[wire]].cables.add(index)
    for wire, interface in interfaces.values():
        segments[part[wire]].interfaces.append(interface)
    return list(segments.values())


def _vlans(topology: Topology, cable: Cable, name: str, own: Values) -> Iterator[tuple[str, str]]:
    """Each tag on the wire, and its VLAN in this node. A node that knows no VLANs has only what is untagged."""
    node = topology.nodes[name]
    values = cable.values | own if "vlan" in node.modules or node.role == "bridge" else {}
    if "vlan.access" in own:
        values = {key: text for key, text in values.items() if not key.startswith("vlan.trunk")}
    untagged, trunk = values.get("vlan.access") or values.get("vlan.native", ""), listed(values, "vlan.trunk")
    if untagged or not trunk:
        yield _UNTAGGED, untagged or (_DEFAULT_VLAN if node.role == "bridge" else "")
    yield from ((vlan, vlan) for vlan in trunk if vlan != untagged)


def _mode(topology: Topology, cable: Cable, name: str, own: Values, vlan: str) -> str:
    """`route`, `bridge`, or `irb`, which is both. The nearest statement decides."""
    node = topology.nodes[name]
    if not vlan:
        return "route"
    statements = (
        own.get(f"vlan.trunk.{vlan}.mode"),
        own.get("vlan.mode"),
        cable.values.get(f"vlan.trunk.{vlan}.mode"),
        cable.values.get("vlan.mode"),
        node.values.get(f"vlans.{vlan}.mode"),
        topology.values.get(f"vlans.{vlan}.mode"),
        node.values.get("vlan.mode"),
        "bridge" if node.role == "bridge" else topology.values.get("vlan.mode"),
    )
    return next(filter(None, statements), "irb")


def _values(topology: Topology, cable: Cable, name: str, own: Values, tag: str, vlan: str, mode: str) -> Values:
    port = cable.values | own
    if not vlan:  # It may still be on a VLAN of its neighbor's, and then has that VLAN's settings.
        on = (each.get("vlan.access") or each.get("vlan.native") for each in (cable.values, *dict(cable.ends).values()))
        inherited = under(topology.values, f"vlans.{next(filter(None, on), '')}")
        return {key: text for key, text in inherited.items() if key not in ("vrf", "mode")} | port
    of_vlan = under(topology.values, f"vlans.{vlan}") | under(topology.nodes[name].values, f"vlans.{vlan}")
    if mode == "route" and tag == _UNTAGGED:
        return of_vlan | port
    return {key: port[key] for key in _PHYSICAL if key in port} | of_vlan | under(port, f"vlan.trunk.{vlan}")
