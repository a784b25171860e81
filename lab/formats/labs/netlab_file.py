"""netlab's topology file, with its defaults, groups, components and shorthands written out."""

import fnmatch
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

from lab.errors import BadInput, quoted, suggestion
from lab.formats.labs.tree import Values, flat, is_true, items, listed, mapping, sections, shared, take, under
from lab.formats.text.limits import MAX_LINKS
from lab.formats.text.source import TextFile
from lab.formats.text.units import parse_members
from lab.formats.text.yaml import load_yaml
from routerd.config.limits import MAX_DEPTH
from routerd.config.tree import Node
from routerd.model.limits import MAX_ROUTERS

_HOST_DEVICES = ("linux", "bird", "dnsmasq")
_MAKING_NODES = ("fabric", "node.clone")
"""Plugins."""


@dataclass
class Machine:
    line: int
    values: Values
    role: str = ""
    modules: list[str] = field(default_factory=list)


@dataclass
class Cable:
    line: int
    ends: list[tuple[str, Values]]
    """Each node on it, with the values of its interface."""
    values: Values
    members: int = 1


@dataclass
class _Group:
    members: list[str]
    values: Values
    line: int = 0


class Topology:
    def __init__(self, file: TextFile) -> None:
        self._file = file
        root = mapping(load_yaml(file).root)
        self.nodes: dict[str, Machine] = {}
        self.links: list[Cable] = []
        self._components = sections(take(root, "components"))
        self._groups: dict[str, _Group] = {}
        self._included_links: list[tuple[str, Node | None]] = []
        defaults, links = take(root, "defaults"), root.pop("links", None)
        groups = [take(defaults, "groups"), take(root, "groups")]
        self._add_nodes(root, "", 0)
        self.rest = root
        """What says nothing of nodes, groups and links."""
        self.values = flat(defaults) | flat(root)
        self._refuse_what_only_netlab_can_do()
        for given in groups:
            self._add_groups(given, any(is_true(flat(each), "_auto_create") for each in groups))
        self._apply_groups()
        self._apply_defaults()
        for prefix, given_links in [("", links), *self._included_links]:
            self._add_links(given_links, {}, prefix)
        for section, key in (("vlans", "vlan.access"), ("vrfs", "vrf")):
            for name, entry in sections(take(dict(root), section)).items():
                self._add_links(entry.get("links"), {key: name}, "")

    def _refuse_what_only_netlab_can_do(self) -> None:
        for plugin in listed(self.values, "plugin"):
            if plugin in _MAKING_NODES:
                cause = f"netlab's plugin {quoted(plugin)} makes nodes and links that this file does not list"
                raise self._file.error(None, f"{cause}; list them in its place")
        if any("_include" in key.split(".") for key in self.values):
            raise self._file.error(None, "netlab's _include brings in other files; put their contents in its place")

    def _add_nodes(self, parent: dict[str, Node], prefix: str, depth: int) -> list[str]:
        """Of the topology or of a component. Returns the names of those added."""
        given, named = parent.get("nodes"), take(parent, "nodes")
        lines = {key.partition(".")[0]: node.key_line for key, node in named.items()}
        found = [(lines[name], name, flat(entry)) for name, entry in sections(named).items()]
        for node in items(given) if given and not isinstance(given.value, dict) else ():
            values = {"name": node.value} if isinstance(node.value, str) else flat(mapping(node))
            if "name" not in values:
                raise self._file.error(node.line, "this node has no name, which netlab's nodes need")
            found.append((node.line, values.pop("name"), values))
        added = []
        for line, name, values in found:
            if component := values.pop("include", ""):
                with self._file.at(line):
                    added += self._include(prefix + name, component, values, depth + 1)
            else:
                self._add_node(line, prefix + name, values)
                added.append(prefix + name)
        return added

    def _add_node(self, line: int, name: str, values: Values) -> None:
        if len(self.nodes) >= MAX_ROUTERS:
            raise self._file.error(line, f"more than the limit of {MAX_ROUTERS:,} routers")
        self.nodes[name] = Machine(line, values)

    def _include(self, name: str, component: str, values: Values, depth: int) -> list[str]:
        """Its nodes' names begin with `name`, and they form a group with these values."""
        if component not in self._components:
            raise BadInput(f"unknown component {quoted(component)}{suggestion(component, self._components)}")
        if depth > MAX_DEPTH or len(self._included_links) > MAX_ROUTERS:
            raise BadInput(f"the component {quoted(component)} includes itself, or is included too often")
        entry = dict(self._components[component])
        self._included_links.append((f"{name}_", entry.pop("links", None)))
        added = self._add_nodes(entry, f"{name}_", depth)
        self._groups[f"inc_{name}"] = _Group(added, shared(flat(entry) | values))
        return added

    def _add_groups(self, given: dict[str, Node], creates_all: bool) -> None:
        for name, entry in sections(given).items():
            if name.startswith("_"):
                continue
            node = given.get(name) or next(iter(entry.values()), Node(0, ""))
            members = items(entry.pop("members", None) if entry else node)
            with self._file.at(node.line):
                values = shared(flat(take(entry, "node_data") | entry))
            if values.get("type", "node") != "node":
                self._add_object_group(values, [str(member.value) for member in members])
                continue
            group = self._groups.setdefault(name, _Group([], {}, node.line))
            group.members += [member.value for member in members if isinstance(member.value, str)]
            group.values |= values | ({"_auto_create": "true"} if creates_all else {})

    def _add_object_group(self, values: Values, members: list[str]) -> None:
        """Of VLANs or VRFs."""
        for member in members:
            self.values = {f"{values['type']}s.{member}.{key}": text for key, text in values.items()} | self.values

    def _apply_groups(self) -> None:
        """A node's own values come first, then those of its innermost group. Modules add up."""
        groups = self._groups
        for group in groups.values():
            for name in group.members if is_true(group.values, "_auto_create") else ():
                if name not in self.nodes and name not in groups:
                    self._add_node(group.line, name, {})
        for name, node in self.nodes.items():
            for own in listed(node.values, "group"):
                groups.setdefault(own, _Group([], {})).members.append(name)
        members: dict[str, set[str]] = {}
        for name in self._innermost_first():
            with self._file.at(groups[name].line):
                found = [members[each] if each in groups else self._matching(each) for each in groups[name].members]
            members[name] = set().union(*found) or self._implied(name)
            inherited = {key: text for key, text in groups[name].values.items() if not key.startswith(("_", "vars."))}
            for member in members[name]:
                node = self.nodes[member]
                modules = [*listed(node.values, "module"), *listed(inherited, "module")]
                node.values = inherited | node.values
                if "module" in node.values:
                    node.values["module"] = ";".join(modules)

    def _implied(self, group: str) -> set[str]:
        """The members of `all`, or of a group that is named for a device."""
        usual = self.values.get("device")
        return {name for name, node in self.nodes.items() if group in ("all", node.values.get("device", usual))}

    def _innermost_first(self) -> Iterator[str]:
        inner = {name: [each for each in group.members if each in self._groups] for name, group in self._groups.items()}
        order = TopologicalSorter(inner)
        try:
            order.prepare()
        except CycleError as error:
            raise self._file.error(None, f"the group {quoted(error.args[1][0])} is a member of itself") from None
        while ready := sorted(order.get_ready()):
            yield from ready
            order.done(*ready)

    def _matching(self, member: str) -> set[str]:
        """A name, a glob or, after `~`, a regular expression."""
        if member in self.nodes:
            return {member}
        try:
            pattern = re.compile(member[1:] if member.startswith("~") else fnmatch.translate(member))
        except (re.error, OverflowError, RecursionError):
            raise BadInput(f"the member {quoted(member)} is not a valid pattern") from None
        return set(filter(pattern.match, self.nodes))

    def _apply_defaults(self) -> None:
        as_list = under(self.values, "bgp.as_list")
        numbers = {name: key.partition(".")[0] for key in as_list if "members" in key for name in listed(as_list, key)}
        for name, node in self.nodes.items():
            device = node.values.get("device") or self.values.get("device", "")
            node.values = under(self.values, f"devices.{device}.node") | node.values
            usual = self.values.get(f"devices.{device}.role", "host" if device in _HOST_DEVICES else "router")
            node.role = node.values.get("role") or usual
            if "module" in node.values or node.role not in ("host", "bridge"):
                node.modules = listed(self.values | node.values, "module")
            if name in numbers:
                node.values.setdefault("bgp.as", numbers[name])

    def _add_links(self, links: Node | None, inherited: Values, prefix: str) -> None:
        for section in mapping(links).values():
            self._add_links(section, inherited, prefix)
        for link in items(links) if links and not isinstance(links.value, dict) else ():
            given = mapping(link)
            with self._file.at(link.line):
                if "group" in given or "members" in given:
                    given.pop("group", None)
                    members = given.pop("members", None)
                    self._add_links(members, shared(inherited | flat(given)), prefix)
                elif not is_true((cable := self._cable(link, inherited, prefix)).values, "disable"):
                    self.links.append(cable)
                if len(self.links) > MAX_LINKS:
                    raise BadInput(f"more than the limit of {MAX_LINKS:,} links")

    def _cable(self, link: Node, inherited: Values, prefix: str) -> Cable:
        given = mapping(link)
        lag = take(given, "lag")
        cables = items(lag.pop("members", None))
        is_number = len(cables) == 1 and isinstance(cables[0].value, str) and cables[0].value.isdecimal()
        size = parse_members(str(cables[0].value)) if is_number else len(cables)
        members = [] if is_number else [self._cable(member, {}, prefix) for member in cables]
        ends = self._ends(link, given, prefix)
        values = inherited | flat(given) | {f"lag.{key}": text for key, text in flat(lag).items()}
        for name in dict.fromkeys(name for member in members for name, _ in member.ends):
            if name not in dict(ends):
                ends.append((name, {}))
        if not ends:
            raise BadInput("this link names none of the nodes; in netlab, write it as r1-r2")
        rates = [member.values.get("bandwidth", "") for member in members]
        if members and all(rate.isdecimal() and len(rate) < 20 for rate in rates):
            values.setdefault("bandwidth", str(sum(map(int, rates))))
        return Cable(link.line, ends, values, size if size and len(ends) == 2 else 1)

    def _ends(self, link: Node, given: dict[str, Node], prefix: str) -> list[tuple[str, Values]]:
        """Takes them out of `given`."""
        names = [name for name in sections(given) if prefix + name in self.nodes]
        ends = [(name, flat(take(given, name))) for name in names]
        named = given.pop("interfaces", None) if isinstance(link.value, dict) else link
        if named and isinstance(named.value, str):
            ends += [(name, {}) for name in ([named.value] if named.value in self.nodes else named.value.split("-"))]
        for item in named.value if named and isinstance(named.value, list) else ():
            own = {"node": item.value} if isinstance(item.value, str) else flat(mapping(item))
            ends.append((own.pop("node", ""), own))
        ends = [(prefix + name.strip(), own) for name, own in ends]
        # A key with no value can only be meant for a node, unless it is a module's.
        modules = listed(self.values, "module")
        bare = (key for key, node in given.items() if node.is_null and "." not in key and key not in modules)
        for name in (*(name for name, _ in ends), *bare):
            if name not in self.nodes:
                raise BadInput(f"unknown node {quoted(name)}{suggestion(name[:200], self.nodes)}")
        return ends
