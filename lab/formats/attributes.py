"""Routers and links from named attributes, as GML, GraphML and node-link JSON all have them."""

from collections.abc import Mapping
from decimal import Decimal

from lab.formats import headings
from lab.formats.draft import FIBRE_SPEED, Draft, Edge
from lab.formats.units import parse_amount, parse_duration, parse_number, parse_rate
from routerd.model.units import BPS, MBPS, MILLISECONDS


def add_router(draft: Draft, line: int | None, key: str, attributes: Mapping[str, str]) -> None:
    given = {name.casefold(): text for name, text in attributes.items() if text.strip()}
    label = (given.get("label") or given.get("name", "")).strip() or key
    with draft.file.at(line):
        lat = _degrees(given.get("latitude") or given.get("lat"), "latitude")
        lon = _degrees(given.get("longitude") or given.get("lon") or given.get("lng"), "longitude")
    # Drawing programs break long labels over lines.
    draft.add_router(line, key, " ".join(label.split()) if "\n" in label or "\t" in label else label, lat, lon)


def edge_of(line: int | None, source: str, target: str, attributes: Mapping[str, str]) -> Edge:
    given = {name: text for name, text in attributes.items() if text.strip()}
    weight = _find(headings.WEIGHT, given)
    return Edge(line, source, target, _capacity(given), weight and parse_amount(weight[0], "weight"), _delay(given))


def _find(role: headings.Role, given: Mapping[str, str]) -> tuple[str, Decimal | None] | None:
    heading = headings.find(role, given)
    return (list(given.values())[heading.index], heading.unit) if heading else None


def _degrees(text: str | None, what: str) -> float | None:
    return None if text is None or text.lower() in ("nan", "none") else parse_number(text, what)


def _capacity(given: Mapping[str, str]) -> float | None:
    if "LinkSpeedRaw" in given:
        return parse_rate(given["LinkSpeedRaw"], "LinkSpeedRaw", BPS)
    if "LinkSpeed" in given:
        # The Topology Zoo's LinkSpeed may be a range, or lack its unit. It then says nothing that we can use.
        usable = "LinkSpeedUnits" in given and given["LinkSpeed"].replace(".", "", 1).isdigit()
        return parse_rate(given["LinkSpeed"] + given["LinkSpeedUnits"], "LinkSpeed") if usable else None
    capacity = _find(headings.CAPACITY, given)
    return capacity and parse_rate(capacity[0], "capacity", capacity[1] or MBPS)


def _delay(given: Mapping[str, str]) -> float | None:
    if delay := _find(headings.DELAY, given):
        return parse_duration(delay[0], "delay", delay[1] or MILLISECONDS)
    return round(parse_amount(given["dist"], "dist") / FIBRE_SPEED, 9) if "dist" in given else None
