"""GraphML, from the Topology Zoo, NetworkX, igraph or yEd."""

from lab.formats.networks.attributes import Attributes
from lab.formats.networks.draft import Draft, Edge
from lab.formats.text.source import TextFile
from lab.formats.text.xml import Element, parse_xml


def read_network(file: TextFile) -> Draft:
    root = parse_xml(file)
    with file.at(root.line):
        graph = root.child("graph")
        keys = _Keys(root)
    for extra in (*list(root.all("graph"))[1:], *graph.below("hyperedge")):
        raise file.error(extra.line, f"this <{extra.tag}> cannot be read: a file holds one graph, of plain edges")
    draft = Draft(file, sort_links=True)
    with file.at(graph.line):
        attributes = Attributes(draft, keys.values(root, "graph") | keys.values(graph))
    for node in graph.below("node"):
        with file.at(node.line):
            drawn = {"label": next((label.text for label in node.below("NodeLabel")), "")}
            attributes.add_router(node.line, node["id"], drawn | keys.values(node))
    default = "true" if graph.attributes.get("edgedefault") == "directed" else "false"
    listed: dict[bool, list[Edge]] = {False: [], True: []}
    for edge in graph.below("edge"):
        with file.at(edge.line):
            link = attributes.edge(edge.line, edge["source"], edge["target"], keys.values(edge))
            listed[edge.attributes.get("directed", default) in ("true", "1")].append(link)
    for directed, edges in listed.items():
        draft.add_listed(edges, directed=directed)
    return draft


class _Keys:
    """The names and defaults of the attributes, which elements refer to by id."""

    def __init__(self, root: Element) -> None:
        self._names = {key["id"]: key.attributes.get("attr.name", key["id"]) for key in root.all("key")}
        self._defaults = {
            tag: {
                self._names[key["id"]]: default
                for key in root.all("key")
                if key.attributes.get("for", "all") in (tag, "all") and (default := key.text_at("default"))
            }
            for tag in ("graph", "node", "edge")
        }

    def values(self, element: Element, tag: str = "") -> dict[str, str]:
        own = {self._names.get(data["key"], data["key"]): data.text for data in element.all("data") if data.text}
        return self._defaults[tag or element.tag] | own
