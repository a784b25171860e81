"""The topology files of containerlab and netlab."""

import re
from collections import ChainMap
from collections.abc import Iterator
from dataclasses import replace

from lab.errors import BadInput, quoted, suggestion
from lab.formats.networks.attributes import Attributes
from lab.formats.networks.draft import Draft, Edge
from lab.formats.networks.segments import Attachment, add_segment
from lab.formats.tables import headings
from lab.formats.tables.quantities import CAPACITY
from lab.formats.text.limits import MAX_ATTRIBUTES
from lab.formats.text.source import TextFile, some
from lab.formats.text.yaml import load_yaml
from lab.text import count
from routerd.config.tree import Node
from routerd.config.units import KBPS, parse_amount, parse_rate

_BRIDGES = ("bridge", "ovs-bridge")
_OUTSIDE = ("host", "mgmt-net", "macvlan")
"""What containerlab may name in place of a node."""
_COSTS = ("ospf.cost", "isis.metric", "isis.cost")
_Values = dict[str, str]


def read_containerlab(file: TextFile) -> Draft:
    root = _mapping(load_yaml(file).root)
    topology, draft = _mapping(root.pop("topology", None)), Draft(file)
    nodes, links = _mapping(topology.pop("nodes", None)), _items(topology.pop("links", None))
    default_kind = _flat(_mapping(topology.get("defaults"))).get("kind")
    attributes = Attributes(draft, _top(root | topology))
    bridges: dict[str, list[Attachment]] = {}
    for name, node in nodes.items():
        values = _top(_mapping(node)) | _own_values(_mapping(node))
        if values.pop("kind", default_kind) in _BRIDGES:
            bridges[name] = []
        else:
            attributes.add_router(node.key_line, name, {key: values[key] for key in values.keys() - {"name", "label"}})
    outside = []
    for link in links:
        with file.at(link.line):
            given = _mapping(link)
            ends = [_endpoint(end) for key in ("endpoints", "endpoint") for end in _items(given.pop(key, None))]
            if len(ends) != 2 and "type" not in given:
                raise BadInput(f"a link needs 2 endpoints, not {len(ends)}")
            given.pop("type", None)
            if len(ends) != 2 or any(name in _OUTSIDE and name not in nodes for name, _ in ends):
                outside.append(str(link.line))
                continue
            edge = attributes.edge(link.line, ends[0][0], ends[1][0], _own_values(given))
            _add_cable(draft, replace(edge, interfaces=(ends[0][1], ends[1][1])), bridges)
    for name, attached in bridges.items():
        add_segment(draft, f"the bridge {quoted(name)}", attached)
    if outside:
        draft.notices.append(f"dropped {count(len(outside), 'link')} out of the lab: line {some(outside)}")
    return draft


def _own_values(entry: dict[str, Node]) -> _Values:
    """containerlab has no key for a capacity or a cost. People keep them under `vars` or `labels`."""
    values = _top({key: node for key, node in entry.items() if key not in ("vars", "labels")})
    return values | _flat(_mapping(entry.get("labels"))) | _flat(_mapping(entry.get("vars")))


def _endpoint(end: Node) -> tuple[str, str]:
    """A node and its interface."""
    if isinstance(end.value, str):
        name, _, interface = end.value.partition(":")
        return name, interface
    values = _flat(_mapping(end))
    if "node" not in values:
        raise BadInput("this endpoint has no node")
    return values["node"], values.get("interface", "")


def _add_cable(draft: Draft, edge: Edge, bridges: dict[str, list[Attachment]]) -> None:
    ends = (edge.source, edge.target)
    if all(end in bridges for end in ends):
        raise BadInput(f"the bridges {quoted(ends[0])} and {quoted(ends[1])} are joined; write them as one")
    for side, end in enumerate(ends):
        if end in bridges:
            bridges[end].append(Attachment(edge, ends[1 - side], edge.interfaces[1 - side], edge.weight))
            return
    draft.add_link(edge)


def read_netlab(file: TextFile) -> Draft:
    root = _mapping(load_yaml(file).root)
    if "components" in root:
        raise file.error(root["components"].key_line, "netlab's components cannot be read; list their nodes and links")
    draft = Draft(file)
    nodes, links = _netlab_nodes(file, root.pop("nodes", None), root.pop("groups", None)), root.pop("links", None)
    everywhere = _take_cost(_flat(root))
    attributes = Attributes(draft, _top(root))
    hosts = [name for name, (_, values) in nodes.items() if _is_host(values)]
    costs = {name: _take_cost(values) or everywhere for name, (_, values) in nodes.items()}
    for name, (line, values) in nodes.items():
        if name not in hosts:
            attributes.add_router(line, name, values)
    if hosts:
        draft.notices.append(f"left out {count(len(hosts), 'host')}: {some(map(quoted, hosts))}")
    for line, ends, values in _netlab_links(file, links, nodes, {}):
        with file.at(line):
            on_link, attached = _take_cost(values), []
            for name, own in ends:
                cost, interface = _take_cost(own) or on_link or costs[name], own.pop("ifname", "")
                edge = attributes.edge(line, name, name, _in_kbps(draft, values | own))
                weight = parse_amount(cost, "cost") if cost else edge.weight
                attached.append(Attachment(edge, name, interface, weight))
            add_segment(draft, "this link", [end for end in attached if end.router not in hosts])
    return draft


def _is_host(values: _Values) -> bool:
    return values.get("role", "host" if values.get("device") == "linux" else "") == "host"


def _take_cost(values: _Values) -> str:
    return next((values.pop(key) for key in _COSTS if key in values), "")


def _in_kbps(draft: Draft, values: _Values) -> _Values:
    """netlab hands `bandwidth` to the routers' own command of that name, which mostly counts kbit/s."""
    for key, name in (("tc.rate", "bandwidth"), ("tc.delay", "delay")):
        if key in values:
            values[name] = values.pop(key)
    if re.fullmatch(r"[\d.]+", values.get("bandwidth", "")) and not headings.holds(headings.CAPACITY_UNIT, values):
        if (unit := CAPACITY.bare_unit(draft.file, KBPS)) == KBPS:
            draft.notices.append("took each bandwidth as kbit/s; if it is not, give --capacity-unit")
        values["bandwidth"] = f"{parse_rate(values['bandwidth'], 'bandwidth', unit)!r} Mbit/s"
    return values


def _netlab_nodes(file: TextFile, nodes: Node | None, groups: Node | None) -> dict[str, tuple[int, _Values]]:
    """Each node's line and values, with those of its groups."""
    found = {name: (node.key_line, _flat(_mapping(node))) for name, node in _mapping(nodes).items()}
    for node in nodes.value if nodes and isinstance(nodes.value, list) else ():
        values = {"name": node.value} if isinstance(node.value, str) else _flat(_mapping(node))
        if "name" not in values:
            raise file.error(node.line, "this node has no name, which netlab's nodes need")
        found[values.pop("name")] = node.line, values
    all_groups = _mapping(groups)
    for group in all_groups.values():
        given = _mapping(group)
        members = _items(group if isinstance(group.value, list) else given.pop("members", None))
        shared = _shared(file, group.line, _flat(given))
        for member in members:
            name = str(member.value)
            if name in found or (name not in all_groups and "_auto_create" in ChainMap(all_groups, given)):
                line, values = found.get(name, (member.line, {}))
                found[name] = line, shared | values
    return found


def _netlab_links(
    file: TextFile, links: Node | None, nodes: dict[str, tuple[int, _Values]], inherited: _Values
) -> Iterator[tuple[int, list[tuple[str, _Values]], _Values]]:
    """Each link's line, its nodes with their own values, and its values."""
    for section in _mapping(links).values():
        yield from _netlab_links(file, section, nodes, inherited)
    for link in links.value if links and isinstance(links.value, list) else ():
        given = _mapping(link)
        if members := given.pop("members", None):
            given.pop("group", None)
            yield from _netlab_links(file, members, nodes, _shared(file, link.line, inherited | _flat(given)))
            continue
        ends = [(name, _flat(_mapping(given.pop(name)))) for name in list(given) if name in nodes]
        listed = given.pop("interfaces", None) if isinstance(link.value, dict) else link
        if listed and isinstance(listed.value, str):
            ends += [(name, {}) for name in ([listed.value] if listed.value in nodes else listed.value.split("-"))]
        for item in listed.value if listed and isinstance(listed.value, list) else ():
            own = {"node": item.value} if isinstance(item.value, str) else _flat(_mapping(item))
            ends.append((own.pop("node", ""), own))
        # A key with no value can only be meant for a node.
        for name in (*(name.strip() for name, _ in ends), *(key for key, node in given.items() if node.is_null)):
            if name not in nodes:
                raise file.error(link.line, f"unknown node {quoted(name)}{suggestion(name[:200], nodes)}")
        if not ends:
            raise file.error(link.line, "this link names none of the nodes; in netlab, write it as r1-r2")
        values = inherited | _flat(given)
        if values.pop("disable", "").lower() != "true":
            yield link.line, [(name.strip(), own) for name, own in ends], values


def _shared(file: TextFile, line: int, values: _Values) -> _Values:
    if len(values) > MAX_ATTRIBUTES:
        raise file.error(line, f"this group has more than the limit of {MAX_ATTRIBUTES:,} attributes")
    return values


def _mapping(node: Node | None) -> dict[str, Node]:
    """A copy, from which keys may be taken."""
    return dict(node.value) if node and isinstance(node.value, dict) else {}


def _items(node: Node | None) -> list[Node]:
    return [] if node is None or node.is_null else node.value if isinstance(node.value, list) else [node]


def _flat(entry: dict[str, Node]) -> _Values:
    """The values under names such as `ospf.cost`, which is also how netlab lets one write them."""
    values: _Values = {}
    for key, node in entry.items():
        if isinstance(node.value, dict):
            values |= {f"{key}.{name}": text for name, text in _flat(node.value).items()}
        elif not node.is_null:
            values[key] = ";".join(item.value for item in _items(node) if isinstance(item.value, str)) or "..."
    return values


def _top(entry: dict[str, Node]) -> _Values:
    """As `_flat`, but an inner mapping counts as one key: most say how to run the lab, and not what the network is."""
    plain = {key: node for key, node in entry.items() if not isinstance(node.value, dict)}
    return dict.fromkeys(entry.keys() - plain.keys(), "...") | _flat(plain)
