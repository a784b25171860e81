"""containerlab's topology file. A node takes what it lacks from its group, then its kind, then the defaults."""

import re
from collections import defaultdict
from dataclasses import replace

from lab.errors import BadInput, quoted
from lab.formats.labs.tree import Values, flat, items, mapping, shared, top
from lab.formats.networks.attributes import Attributes
from lab.formats.networks.draft import Draft, Edge
from lab.formats.networks.segments import add_switched
from lab.formats.text.source import TextFile, some
from lab.formats.text.yaml import load_yaml
from lab.text import count
from routerd.config.tree import Node

_BRIDGES = ("bridge", "ovs-bridge")
_OUTSIDE = ("host", "mgmt-net", "macvlan")
"""What may be named in place of a node."""
_CLIENT_IMAGE = re.compile(r"multitool|netshoot|alpine|busybox|iperf|nginx|ubuntu|debian")
_SIGNS_OF_ROUTING = re.compile(r"frr|bird|quagga|vyos|bgp|ospf|isis|router|forward", re.IGNORECASE)


def read_network(file: TextFile) -> Draft:
    root = mapping(load_yaml(file).root)
    topology, draft = mapping(root.pop("topology", None)), Draft(file)
    nodes, links = mapping(topology.pop("nodes", None)), items(topology.pop("links", None))
    attributes = Attributes(draft, top(root | topology))
    settings = _settings(file, topology, nodes)
    bridges = [name for name in nodes if settings[name].get("kind") in _BRIDGES]
    hosts = _hosts({name: settings[name] for name in nodes.keys() - bridges})
    for name, node in nodes.items():
        if name not in hosts and name not in bridges:
            values = _own_values(mapping(node))
            own = {key: text for key, text in values.items() if key not in ("name", "label", "kind", "group")}
            attributes.add_router(node.key_line, name, own)
    if hosts:
        draft.notices.append(f"left out {count(len(hosts), 'host')}: {some(map(quoted, sorted(hosts)))}")
    edges, outside = [], []
    for link in links:
        with file.at(link.line):
            edge = _edge(link, attributes)
        if edge is None or any(end in _OUTSIDE and end not in nodes for end in (edge.source, edge.target)):
            outside.append(str(link.line))
        elif edge.source not in hosts and edge.target not in hosts:
            edges.append(edge)
    add_switched(draft, edges, bridges, "bridge")
    if outside:
        draft.notices.append(f"dropped {count(len(outside), 'link')} out of the lab: line {some(outside)}")
    return draft


def _settings(file: TextFile, topology: dict[str, Node], nodes: dict[str, Node]) -> dict[str, Values]:
    def by_name(section: str) -> defaultdict[str, Values]:
        entries = mapping(topology.get(section)).items()
        return defaultdict(dict, {name: shared(flat(mapping(entry))) for name, entry in entries})

    with file.at(None):
        defaults, kinds, groups = shared(flat(mapping(topology.get("defaults")))), by_name("kinds"), by_name("groups")
    settings = {}
    for name, node in nodes.items():
        own = flat(mapping(node))
        values = groups[(defaults | own).get("group", "")] | own
        settings[name] = defaults | kinds[(defaults | values).get("kind", "")] | values
    return settings


def _hosts(nodes: dict[str, Values]) -> set[str]:
    """The kind `linux` is for routers and clients alike. A client has a plain image, and nothing about routing."""
    clients = {
        name
        for name, values in nodes.items()
        if values.get("kind") == "linux"
        and _CLIENT_IMAGE.search(values.get("image", ""))
        and not _SIGNS_OF_ROUTING.search(" ".join([name, *values, *values.values()]))
    }
    machines = {name for name, values in nodes.items() if values.get("kind") == "host"}
    return machines if len(clients | machines) == len(nodes) else clients | machines


def _edge(link: Node, attributes: Attributes) -> Edge | None:
    """None for one with a single end in the lab."""
    given = mapping(link)
    ends = [_endpoint(end) for key in ("endpoints", "endpoint") for end in items(given.pop(key, None))]
    has_type = given.pop("type", None) is not None
    if len(ends) != 2:
        if has_type:
            return None
        raise BadInput(f"a link needs 2 endpoints, not {len(ends)}")
    (source, near), (target, far) = ends
    return replace(attributes.edge(link.line, source, target, _own_values(given)), interfaces=(near, far))


def _own_values(entry: dict[str, Node]) -> Values:
    """containerlab has no key for a capacity or a cost. People keep them under `vars` or `labels`."""
    values = top({key: node for key, node in entry.items() if key not in ("vars", "labels")})
    return values | flat(mapping(entry.get("labels"))) | flat(mapping(entry.get("vars")))


def _endpoint(end: Node) -> tuple[str, str]:
    """A node and its interface."""
    if isinstance(end.value, str):
        name, _, interface = end.value.partition(":")
        return name, interface
    values = flat(mapping(end))
    if "node" not in values:
        raise BadInput("this endpoint has no node")
    return values["node"], values.get("interface", "")
