"""SNDlib, native and XML. A matrix of one of its series is a network file without links."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal

from lab.errors import BadInput, quoted
from lab.formats.networks.draft import Demand, Draft, Edge
from lab.formats.tables.quantities import CAPACITY, RATE, Quantity
from lab.formats.text.source import TextFile
from lab.formats.text.xml import parse_xml
from lab.formats.traffic.series import Series
from routerd.config.units import parse_number, parse_rate, rate_unit

_NAME = r"([^\s()]+)"
_ENDS = rf"[^\s()]+\s*\(\s*{_NAME}\s+{_NAME}\s*\)\s*"
_LAYOUTS = {
    "NODES": (rf"{_NAME}(?:\s*\(\s*(?:{_NAME}\s+{_NAME}\s*)?\))?", "id ( longitude latitude )"),
    "LINKS": (rf"{_ENDS}{_NAME}(?:\s+[^\s()]+){{3}}\s*\(([^()]*)\)", "id ( source target ) 4 numbers ( modules )"),
    "DEMANDS": (rf"{_ENDS}[^\s()]+\s+{_NAME}\s+[^\s()]+", "id ( source target ) unit value length"),
}


@dataclass
class _Content:
    """What both layouts hold."""

    draft: Draft
    unit: Decimal | None = None
    time: str = ""
    links: list[Edge] = field(default_factory=list)
    from_modules: int = 0
    _units: dict[Quantity, Decimal] = field(default_factory=dict)

    def _rate(self, text: str, what: str, quantity: Quantity) -> float:
        if quantity not in self._units:
            self._units[quantity] = self.unit or quantity.bare_unit(self.draft.file)
        return parse_rate(text, what, self._units[quantity])

    def add_meta(self, key: str, value: str) -> None:
        if key == "time":
            self.time = value
        elif key == "unit" and value:
            if (unit := rate_unit(value)) is None:
                raise BadInput(f"unknown unit {quoted(value)}")
            self.unit = unit

    def add_node(self, line: int, name: str, x: str | None, y: str | None) -> None:
        lat, lon = (parse_number(y, "coordinate"), parse_number(x, "coordinate")) if x and y else (None, None)
        self.draft.add_router(line, name, lat=lat, lon=lon)

    def add_link(self, line: int, source: str, target: str, installed: str, modules: list[str]) -> None:
        capacity = self._rate(installed or "0", "capacity", CAPACITY)
        largest = max((self._rate(module, "module capacity", CAPACITY) for module in modules), default=0.0)
        self.from_modules += not capacity and largest > 0
        self.links.append(Edge(line, source, target, capacity or largest or None))

    def add_demand(self, line: int, source: str, target: str, value: str) -> None:
        self.draft.demands.append(Demand(line, source, target, self._rate(value, "demand", RATE)))


def read_network(file: TextFile) -> Draft | None:
    """None for a matrix of a series."""
    content = _read(file)
    if not content.links and (content.time or content.draft.demands):
        return None
    if content.from_modules:
        share = f"{content.from_modules:,} of {len(content.links):,} links"
        content.draft.notices.append(f"no capacity is installed on {share}; took the largest module")
    content.draft.add_listed(content.links)
    return content.draft


def read_traffic(file: TextFile, series: Series) -> None:
    content = _read(file)
    matrix = series.start(content.time)
    for demand in content.draft.demands:
        with file.at(demand.line):
            series.add(matrix, series.names[demand.source], series.names[demand.target], demand.mbps)


def _read(file: TextFile) -> _Content:
    return _read_xml(file) if file.text.lstrip().startswith("<") else _read_native(file)


def _read_xml(file: TextFile) -> _Content:
    root, content = parse_xml(file), _Content(Draft(file))
    with file.at(root.line):
        structure = root.child("networkStructure")
    for meta in root.all("meta"):
        for item in meta.children:
            with file.at(item.line):
                content.add_meta(item.tag, item.text)
    placed = all(nodes.attributes.get("coordinatesType") != "pixel" for nodes in structure.all("nodes"))
    for node in structure.all("nodes/node"):
        with file.at(node.line):
            x, y = (node.text_at(f"coordinates/{axis}") if placed else None for axis in "xy")
            content.add_node(node.line, node["id"], x, y)
    for link in structure.all("links/link"):
        with file.at(link.line):
            modules = [module.text for module in link.all("additionalModules/addModule/capacity")]
            installed = link.text_at("preInstalledModule/capacity")
            content.add_link(link.line, link.child("source").text, link.child("target").text, installed, modules)
    for demand in root.all("demands/demand"):
        with file.at(demand.line):
            content.add_demand(demand.line, *(demand.child(tag).text for tag in ("source", "target", "demandValue")))
    return content


def _read_native(file: TextFile) -> _Content:
    content = _Content(Draft(file))
    for number, section, line in _entries(file):
        with file.at(number):
            if section == "META":
                key, _, value = line.partition("=")
                content.add_meta(key.strip(), value.strip())
            elif section in _LAYOUTS:
                pattern, layout = _LAYOUTS[section]
                if not (entry := re.fullmatch(pattern, line)):
                    advice = "; is the file cut off?" if number == file.last_line else ""
                    raise BadInput(f"expected {layout}, not {quoted(line)}{advice}")
                if section == "NODES":
                    content.add_node(number, entry[1], entry[2], entry[3])
                elif section == "LINKS":
                    content.add_link(number, entry[1], entry[2], entry[3], entry[4].split()[::2])
                else:
                    content.add_demand(number, entry[1], entry[2], entry[3])
    return content


def _entries(file: TextFile) -> Iterator[tuple[int, str, str]]:
    """Each line inside a section, with its number and the section's name."""
    section, depth, seen = "", 0, set()
    for number, whole in file.lines():
        line = re.split(r"\s#", whole)[0].strip()
        if not depth and line.startswith("?"):
            if (kind := re.search(r"type:\s*(\w+)", line)) and kind[1] != "network":
                raise file.error(number, f"this is an SNDlib {kind[1]} file, not a network")
        elif depth:
            depth += 0 if section == "META" and line != ")" else line.count("(") - line.count(")")
            if depth > 0 or line != ")":
                yield number, section, line
        elif opening := re.fullmatch(r"([A-Z_]+)\s*\(\s*(\))?", line):
            section, depth = opening[1], 0 if opening[2] else 1
            seen.add(section)
        else:
            raise file.error(number, f"expected a section such as 'LINKS (', not {quoted(line)}")
    if depth:
        raise file.error(file.last_line, f"it ends inside {section}; is the file cut off?")
    if not seen & {"LINKS", "DEMANDS"}:
        raise file.error(file.last_line, "there is no LINKS or DEMANDS section; is the file cut off?")
