"""netlab's topology file as a network: the links on which its routers' IGP forms adjacencies, by netlab's rules."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from lab.errors import quoted
from lab.formats.labs.netlab_file import Topology
from lab.formats.labs.netlab_segments import Interface, Segment, segments_of
from lab.formats.labs.tree import Values, is_false, is_true, top, under
from lab.formats.networks.attributes import Attributes
from lab.formats.networks.draft import Draft
from lab.formats.networks.segments import Attachment, add_segment
from lab.formats.tables import headings
from lab.formats.tables.quantities import CAPACITY
from lab.formats.text.source import MANY, TextFile, some
from lab.model.network import Protocol
from lab.text import count
from routerd.config.units import KBPS, parse_amount, parse_rate

SIGNS = re.compile(r"^(defaults|nodes)\.[\w.]+:|^(provider|module|plugin):", re.MULTILINE)

_IGPS = ("eigrp", "ospf", "isis", "ripv2")
"""In the order in which routers prefer their routes."""
_PROTOCOLS: dict[str, Protocol] = {"ospf": "ospf", "isis": "isis"}
_COSTS = {"ospf": ("ospf.cost",), "isis": ("isis.metric", "isis.cost")}
_ANY_COST = (*_COSTS["ospf"], *_COSTS["isis"])
_ISIS_METRIC = "10"
"""Whatever the bandwidth."""
_ISIS_LEVEL = "level-2"
_UNDERSTOOD = re.compile(
    r"(device|role|module|group|ifname|vrf|type|bridge|shutdown|(ospf|isis)(\.passive)?)$|vlan|lag"
)


@dataclass(frozen=True)
class _Instance:
    igp: str
    """Nothing in a topology that runs none. Every link between routers is then a path."""
    vrf: str

    def __str__(self) -> str:
        return f"{self.igp or 'routing'} in {f'the VRF {quoted(self.vrf)}' if self.vrf else 'the global table'}"


def read_network(file: TextFile) -> Draft:
    topology, draft = Topology(file), Draft(file)
    attributes = Attributes(draft, _not_understood(top(topology.rest)))
    for name, node in topology.nodes.items():
        if node.role not in ("host", "bridge"):
            attributes.add_router(node.line, name, _not_understood(node.values))
    for role in ("host", "bridge"):
        if others := [name for name, node in topology.nodes.items() if node.role == role]:
            draft.notices.append(f"left out {count(len(others), role)}: {some(map(quoted, others))}")
    if topology.nodes and not draft.ids:
        raise file.error(None, "every node is a host or a bridge; give those that route `role: router`")
    segments = segments_of(topology)
    for segment in segments:
        segment.interfaces = [end for end in segment.interfaces if end.node in draft.ids]
    instance = _only_instance(draft, topology, segments)
    draft.protocol = _PROTOCOLS.get(instance.igp)
    _add_links(draft, attributes, topology, segments, instance)
    for name in draft.ids:
        node, key = topology.nodes[name], f"{instance.igp}.default"
        if instance.igp in node.modules and (is_true(node.values, key) or under(node.values, key)):
            draft.exits[name] = node.line
    return draft


def _only_instance(draft: Draft, topology: Topology, segments: list[Segment]) -> _Instance:
    """The global table, if it has links. Of several IGPs there, the one that runs wherever any does."""
    igps = [igp for igp in _IGPS if any(igp in topology.nodes[name].modules for name in draft.ids)] or [""]
    links: dict[_Instance, set[int]] = {}
    for igp in igps:
        for index, segment in enumerate(segments):
            if len(ends := _speakers(topology, segment, igp)) > 1:
                links.setdefault(_Instance(igp, _vrf(ends)), set()).add(index)
    rivals = [instance for instance in links if not instance.vrf] or list(links)
    for instance in rivals:
        if all(links[other] <= links[instance] for other in rivals):
            if others := [str(other) for other in links if other != instance]:
                draft.notices.append(f"read {instance}, and not {some(others)}")
            return instance
    if rivals:
        cause = f"this runs several routing instances on different links ({some(map(str, rivals), MANY)})"
        raise draft.file.error(None, f"{cause}; keep the links of one")
    return _Instance(igps[0], "")


def _vrf(ends: list[Interface]) -> str:
    """A customer's router may know nothing of the VRF in which its provider has it."""
    return " and ".join(sorted({end.values["vrf"] for end in ends if end.values.get("vrf")}))


def _speakers(topology: Topology, segment: Segment, igp: str) -> list[Interface]:
    """The interfaces that form an adjacency with another."""
    ends = [end for end in segment.interfaces if not _why_silent(topology, segment, end, igp)]
    if len(ends) == 2 and _why_apart(topology, ends, igp):
        return []
    return ends


def _setting(topology: Topology, end: Interface, *keys: str) -> str:
    """That of the interface, else its link, its node or the topology."""
    scopes = (end.values, topology.nodes[end.node].values, topology.values)
    return next((values[key] for values in scopes for key in keys if values.get(key)), "")


def _why_silent(topology: Topology, segment: Segment, end: Interface, igp: str) -> str:
    node, values = topology.nodes[end.node], end.values
    vrf = f"vrfs.{values.get('vrf')}.{igp}"
    passive = {"passive": _setting(topology, end, f"{igp}.passive")}
    role = values.get("role") or ("external" if _joins_systems(topology, segment) else "")
    if values.get("bridge") in topology.nodes:  # netlab remakes such a link as several, which have no role
        role = ""
    has_ipv6 = any("ipv6" in key and not is_false(each, key) for each in (values, topology.values) for key in each)
    is_bare = is_false(values, "prefix") or values.get("pool") == "l2only"
    has_own = any(values.get(family) and not is_false(values, family) for family in ("ipv4", "ipv6"))
    reasons = {
        "shut down": is_true(values, "shutdown"),
        "a tunnel": values.get("type") == "tunnel",
        "a peer link of MLAG": "lag.mlag.peergroup" in values,
        "no address": (is_bare and not has_own) or (is_false(values, "ipv4") and not has_ipv6),
        f"a router that runs no {igp}": igp and igp not in node.modules,
        f"{igp} is off": igp and (is_false(values, igp) or is_false(topology.values | node.values, vrf)),
        "external": igp and role == "external",
        "passive": igp and (is_true(passive, "passive") or (role == "passive" and not is_false(passive, "passive"))),
    }
    return next((reason for reason, holds in reasons.items() if holds), "")


def _joins_systems(topology: Topology, segment: Segment) -> bool:
    """netlab gives a link between autonomous systems the role `external`."""
    speakers = (end for end in segment.interfaces if "bgp" in topology.nodes[end.node].modules)
    numbers = {_setting(topology, end, "bgp.as") for end in speakers}
    return len(numbers - {""}) > 1 and topology.values.get("bgp.ebgp_role", "external") == "external"


def _why_apart(topology: Topology, ends: list[Interface], igp: str) -> str:
    if igp == "ospf" and len({_area(_setting(topology, end, "ospf.area")) for end in ends}) > 1:
        return "its ends are in different areas"
    levels = {_setting(topology, end, "isis.type") or _ISIS_LEVEL for end in ends}
    if igp == "isis" and levels == {"level-1", "level-2"}:
        return "its ends are of different levels"
    return ""


def _area(text: str) -> str:
    """As a number, or as a dotted quad."""
    if text.isdecimal() and len(text) < 10:
        return ".".join(map(str, int(text).to_bytes(4)))
    return text or "0.0.0.0"


def _add_links(
    draft: Draft, attributes: Attributes, topology: Topology, segments: list[Segment], instance: _Instance
) -> None:
    routed = []
    for segment in segments:
        ends, routers = _speakers(topology, segment, instance.igp), [end.node for end in segment.interfaces]
        if len(routers) < 2:
            draft.stubs += routers
        elif len(ends) > 1 and _vrf(ends) == instance.vrf:
            routed.append((segment, ends))
        else:
            silent = (_why_silent(topology, segment, end, instance.igp) for end in segment.interfaces)
            why = next(filter(None, silent), "") or _why_apart(topology, segment.interfaces, instance.igp)
            draft.leave_out(routers[0], routers[1], why or "another routing instance")
    uses = Counter(cable for segment, _ in routed for cable in segment.cables)
    for segment, ends in routed:
        # The VLANs of one trunk fail together.
        trunks = tuple(f"cable {cable + 1}" for cable in sorted(segment.cables) if uses[cable] > 1)
        attached = [_attachment(draft, attributes, topology, end, instance.igp, trunks) for end in ends]
        add_segment(draft, "this link" if len(segment.cables) == 1 else "this VLAN or bridge", attached)


def _attachment(
    draft: Draft, attributes: Attributes, topology: Topology, end: Interface, igp: str, trunks: tuple[str, ...]
) -> Attachment:
    with draft.file.at(end.cable.line):
        cost = _setting(topology, end, *_COSTS.get(igp, _ANY_COST)) or (_ISIS_METRIC if igp == "isis" else "")
        edge = attributes.edge(end.cable.line, end.node, end.node, _in_kbps(draft, _not_understood(end.values)))
        edge = replace(edge, members=end.cable.members, groups=edge.groups + trunks)
        weight = parse_amount(cost, "cost") if cost else edge.weight
        if not weight and edge.capacity and (reference := _setting(topology, end, f"{igp}.reference_bandwidth")):
            weight = max(1.0, parse_amount(reference, "reference_bandwidth") // edge.capacity)
    return Attachment(edge, end.node, end.values.get("ifname", ""), weight)


def _not_understood(values: Values) -> Values:
    return {key: text for key, text in values.items() if key not in _ANY_COST and not _UNDERSTOOD.match(key)}


def _in_kbps(draft: Draft, values: Values) -> Values:
    """netlab hands `bandwidth` to the routers' own command of that name, which mostly counts kbit/s."""
    for key, name in (("tc.rate", "bandwidth"), ("tc.delay", "delay")):
        if key in values:
            values[name] = values.pop(key)
    if re.fullmatch(r"[\d.]+", values.get("bandwidth", "")) and not headings.holds(headings.CAPACITY_UNIT, values):
        if (unit := CAPACITY.bare_unit(draft.file, KBPS)) == KBPS:
            draft.notices.append("took each bandwidth as kbit/s; if it is not, give --capacity-unit")
        values["bandwidth"] = f"{parse_rate(values['bandwidth'], 'bandwidth', unit)!r} Mbit/s"
    return values
