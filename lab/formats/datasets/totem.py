"""The TOTEM toolbox's XML: domains and intra-domain traffic matrices."""

from decimal import Decimal

from lab.formats.networks.draft import Draft, Edge
from lab.formats.tables.quantities import CAPACITY, DELAY, RATE, Quantity
from lab.formats.text.source import TextFile
from lab.formats.text.xml import Element, parse_xml
from lab.formats.traffic.series import Series
from routerd.config.units import KBPS, parse_amount, parse_duration, parse_number, parse_rate


def read_network(file: TextFile) -> Draft:
    root, draft = parse_xml(file), Draft(file)
    bandwidth = _unit(file, root, "bandwidth", CAPACITY) or CAPACITY.bare_unit(file, KBPS)
    delay_unit = _unit(file, root, "delay", DELAY) or DELAY.bare_unit(file)
    for node in root.all("topology/nodes/node"):
        with file.at(node.line):
            place = next((location.attributes for location in node.all("location")), {})
            lat, lon = (
                parse_number(place[axis], axis) if axis in place else None for axis in ("latitude", "longitude")
            )
            draft.add_router(node.line, node["id"], lat=lat, lon=lon)
    igp = {link.attributes.get("id"): link for link in root.all("igp/links/link")}
    for link in root.all("topology/links/link"):
        routing = igp.get(link.attributes.get("id"), link)
        with file.at(routing.line):
            metric = routing.text_at("static/metric")
            weight = parse_amount(metric, "metric") if metric else None
        with file.at(link.line):
            given = next((element["value"] for element in link.all("capacity") if not element.text), "")
            rate = link.text_at("bw") or given or link.text_at("capacity") or routing.text_at("static/mbw")
            capacity = parse_rate(rate, "capacity", bandwidth) if rate else None
            delay = parse_duration(text, "delay", delay_unit) if (text := link.text_at("delay")) else None
            ends = link.child("from")["node"], link.child("to")["node"]
            draft.add_link(Edge(link.line, *ends, capacity, weight, delay), directed=True)
    return draft


def read_traffic(file: TextFile, series: Series) -> None:
    root = parse_xml(file)
    unit = _unit(file, root, "bandwidth", RATE) or RATE.bare_unit(file, KBPS)
    with file.at(root.line):
        sources = root.child("IntraTM").all("src")
        matrix = series.start(root.text_at("info/date"))
    for source in sources:
        with file.at(source.line):
            row = series.names[source["id"]]
        for target in source.all("dst"):
            with file.at(target.line):
                series.add(matrix, row, series.names[target["id"]], parse_rate(target.text, "demand", unit))


def _unit(file: TextFile, root: Element, kind: str, quantity: Quantity) -> Decimal | None:
    for element in root.all("info/units/unit"):
        with file.at(element.line):
            if element["type"] == kind:
                return quantity.unit(element["value"])
    return None
