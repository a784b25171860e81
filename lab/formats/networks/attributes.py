"""Routers, links and demands from named attributes, as GML, GraphML, JSON, DOT and lab topologies have them."""

from collections.abc import Mapping
from decimal import Decimal

from lab.errors import BadInput
from lab.formats.networks.draft import FIBRE_SPEED, Demand, Draft, Edge
from lab.formats.networks.status import tells_status, why_idle
from lab.formats.tables import headings
from lab.formats.tables.quantities import CAPACITY, DELAY, RATE, Quantity
from lab.formats.text.units import parse_groups, parse_members
from routerd.config.units import BPS, parse_amount, parse_duration, parse_number, parse_rate, rate_unit

_STRUCTURE = frozenset(("id", "key", "source", "target", "directed", "multigraph"))
"""The attributes that the formats' own readers see to."""


class _Fields:
    """Attributes that are taken one by one. What is left at the end was not understood."""

    def __init__(self, attributes: Mapping[str, str]) -> None:
        self.left = {name: text for name, text in attributes.items() if text.strip() and name not in _STRUCTURE}

    def take(self, role: headings.Role) -> tuple[str, Decimal | None] | None:
        """The value, and the unit in its name."""
        heading = headings.find(role, self.left)
        return (self.left.pop(list(self.left)[heading.index]), heading.unit) if heading else None

    def text(self, *names: str) -> str:
        """The first of these that there is, in any case."""
        found = {name.casefold(): self.left.pop(name) for name in list(self.left) if name.casefold() in names}
        return next((found[name] for name in names if name in found), "")

    def unit(self, quantity: Quantity) -> Decimal | None:
        named = self.take(quantity.unit_role)
        return quantity.unit(named[0]) if named else None

    def plain_unit(self) -> Decimal | None:
        """A key `unit`, if it holds that of a rate."""
        for name, text in self.left.items():
            if name.casefold() in headings.UNIT.names and (unit := rate_unit(text)):
                del self.left[name]
                return unit
        return None


class Attributes:
    """Fills a draft. `about` is the attributes of the graph as a whole, which may name it and its units."""

    def __init__(self, draft: Draft, about: Mapping[str, str]) -> None:
        self._draft = draft
        fields = _Fields(about)
        draft.name = fields.text("label", "name") or draft.name
        draft.exits |= dict.fromkeys(parse_groups(fields.text("exits")))
        plain = fields.plain_unit()
        self._units = {quantity: fields.unit(quantity) for quantity in (CAPACITY, RATE, DELAY)}
        self._units |= {quantity: plain for quantity in (CAPACITY, RATE) if not self._units[quantity]}
        draft.ignore("the network", fields.left)

    def add_router(self, line: int | None, key: str, attributes: Mapping[str, str]) -> None:
        fields = _Fields(attributes)
        label = fields.text("label", "name").strip() or key
        with self._draft.file.at(line):
            lat = _degrees(fields.text("latitude", "lat"), "latitude")
            lon = _degrees(fields.text("longitude", "lon", "lng"), "longitude")
        # Drawing programs break long labels over lines.
        label = " ".join(label.split()) if "\n" in label or "\t" in label else label
        self._draft.add_router(line, key, label, lat, lon)
        if fields.text("exit").lower() in ("true", "1", "yes"):
            self._draft.exits[key] = line
        self._draft.ignore("routers", fields.left)

    def edge(self, line: int | None, source: str, target: str, attributes: Mapping[str, str]) -> Edge:
        fields = _Fields(attributes)
        weight, back, groups = map(fields.take, (headings.WEIGHT, headings.WEIGHT_BACK, headings.GROUPS))
        members, watts = map(fields.take, (headings.MEMBERS, headings.MODULE_WATTS))
        edge = Edge(
            line,
            source,
            target,
            self._capacity(fields),
            weight and parse_amount(weight[0], "weight"),
            self._delay(fields),
            back and parse_amount(back[0], "weight"),
            groups=parse_groups(groups[0]) if groups else (),
            interfaces=_interfaces(fields, source, target),
            members=parse_members(members[0]) if members else 1,
            module_watts=watts and parse_amount(watts[0], "module_watts"),
            idle=why_idle({key: fields.left.pop(key) for key in list(fields.left) if tells_status(key)}),
        )
        self._draft.ignore("links", fields.left)
        return edge

    def add_demand(self, line: int | None, source: str, target: str, attributes: Mapping[str, str]) -> None:
        fields = _Fields(attributes)
        unit = fields.unit(RATE) or fields.plain_unit()
        if not (rate := fields.take(headings.RATE)):
            raise BadInput("this demand has no value; give it one under a key such as `mbps`")
        mbps = parse_rate(rate[0], "demand", unit or rate[1] or self._bare(RATE))
        self._draft.demands.append(Demand(line, source, target, mbps))
        self._draft.ignore("demands", fields.left)

    def _bare(self, quantity: Quantity) -> Decimal:
        self._units[quantity] = unit = self._units[quantity] or quantity.bare_unit(self._draft.file)
        return unit

    def _capacity(self, fields: _Fields) -> float | None:
        raw, speed, speed_unit = (fields.left.pop(f"LinkSpeed{part}", "") for part in ("Raw", "", "Units"))
        if raw:
            return parse_rate(raw, "LinkSpeedRaw", BPS)
        if speed:
            # The Topology Zoo's LinkSpeed may be a range, or lack its unit. It then says nothing that we can use.
            if speed_unit and speed.replace(".", "", 1).isdigit():
                return parse_rate(speed + speed_unit, "LinkSpeed")
            self._draft.ignore("links", ["LinkSpeed"])
            return None
        unit = fields.unit(CAPACITY) or fields.plain_unit()
        capacity = fields.take(headings.CAPACITY)
        return capacity and parse_rate(capacity[0], "capacity", unit or capacity[1] or self._bare(CAPACITY))

    def _delay(self, fields: _Fields) -> float | None:
        unit, distance = fields.unit(DELAY), fields.text("dist")
        if delay := fields.take(headings.DELAY):
            return parse_duration(delay[0], "delay", unit or delay[1] or self._bare(DELAY))
        return round(parse_amount(distance, "dist") / FIBRE_SPEED, 9) if distance else None


def _interfaces(fields: _Fields, source: str, target: str) -> tuple[str, str]:
    """An undirected graph keeps no order of an edge's ends, so `interfaces` may also go by the routers' keys."""
    near, far = (fields.take(role) for role in (headings.FIRST_INTERFACE, headings.SECOND_INTERFACE))
    if near or far:
        return near[0] if near else "", far[0] if far else ""
    if listed := fields.text("interfaces"):
        if len(names := parse_groups(listed)) != 2:
            raise BadInput(f"interfaces needs 2 names, not {len(names)}")
        return names[0], names[1]
    return fields.left.pop(f"interfaces.{source}", ""), fields.left.pop(f"interfaces.{target}", "")


def _degrees(text: str, what: str) -> float | None:
    return None if text.lower() in ("", "nan", "none") else parse_number(text, what)
