"""What the columns of a file of link loads hold: `mbps`, `Traffic out (Gbit/s)`, `ifHCInOctets`, `a->b`."""

import re
from dataclasses import dataclass, replace
from decimal import Decimal

from lab.formats.tables import headings
from lab.formats.tables.headings import Heading, find, holds
from lab.formats.text.names import Names
from routerd.config.units import rate_unit

INBOUND = ("in", "rx", "input", "inbound", "incoming", "ingress", "received", "receive", "recv")
OUTBOUND = ("out", "tx", "output", "outbound", "outgoing", "egress", "sent", "transmit", "transmitted")

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_MIB_NAME = re.compile(r"if ?(hc)? ?(in|out) ?(octets)", re.IGNORECASE)
_FILLER = frozenset("if hc 32 64 total counter counters count node network avg average mean max peak".split())  # noqa: SIM905
_ARROW = re.compile(r"\s*(?:-+>|→|=>|>| to |–|-)\s*")
_UNIT_AT_END = re.compile(r"(.*?)\s*[(\[]([^()\[\]]+)[)\]]")


@dataclass(frozen=True)
class Values:
    """A column of readings."""

    heading: Heading
    is_inbound: bool | None = None
    """None if its heading names no direction."""
    is_counter: bool = False
    """Of octets."""
    is_64_bits: bool = False
    ends: tuple[str, str] | None = None
    """Where the column is one link's."""


@dataclass(frozen=True)
class Columns:
    values: list[Values]
    near: Heading | None = None
    far: Heading | None = None
    interface: Heading | None = None
    link: Heading | None = None
    direction: Heading | None = None
    capacity: Heading | None = None
    date: Heading | None = None
    time: Heading | None = None


def columns_of(header: list[str], names: Names) -> Columns | None:
    """None if this is not the header of link loads."""
    date, time = find(headings.DATE, header), find(headings.TIME, header)
    if by_link := [one for index, text in enumerate(header) if (one := _one_link(index, text, names))]:
        return Columns(by_link, date=date, time=time)
    near = find(headings.FIRST_END, header) or find(headings.ROUTER, header)
    far = find(headings.SECOND_END, header) or find(headings.NEIGHBOR, header)
    interface = find(headings.FIRST_INTERFACE, header) or find(headings.INTERFACE, header)
    if not near or not (far or interface):
        return None
    taken = {heading.index for heading in (near, far, date, time) if heading}
    if not (values := _values([text if index not in taken else "" for index, text in enumerate(header)])):
        return None
    rest = [text if index not in {each.heading.index for each in values} else "" for index, text in enumerate(header)]
    link, direction = find(headings.LINK, rest), find(headings.DIRECTION, rest)
    return Columns(values, near, far, interface, link, direction, _capacity(rest), date, time)


def _values(header: list[str]) -> list[Values]:
    """The best column for each direction, or else the best that names none."""
    found = [values for index, text in enumerate(header) if text and (values := _reading(index, text))]
    found.sort(
        key=lambda each: (
            each.is_counter,
            not each.is_64_bits,
            not re.search("max|peak", header[each.heading.index].lower()),
        )
    )
    inbound, outbound = (next((each for each in found if each.is_inbound is way), None) for way in (True, False))
    if outbound:
        return [outbound, inbound] if inbound else [outbound]
    if inbound and not re.search(r"(?i)\w[ _]in[ _]", header[inbound.heading.index]):  # as in `Traffic in Mbps`
        return [inbound]
    if rate := find(headings.RATE, header):
        return [Values(rate)]
    return [replace(each, is_inbound=None) for each in found[:1]]


def _reading(index: int, text: str) -> Values | None:
    spaced = _MIB_NAME.sub(lambda name: " ".join(filter(None, name.groups())), text)
    words = _WORD.findall(spaced)
    lower = [word.lower() for word in words]
    ways = [word for word in lower if word in INBOUND + OUTBOUND]
    is_inbound = not any(word in OUTBOUND for word in ways) if ways else None
    rest = [re.sub("^octets?$", "bytes", word) for word in lower if word not in _FILLER and word not in ways]
    if rest == ["bytes"]:
        return Values(Heading(index, None), is_inbound, is_counter=True, is_64_bits="hc" in lower or "64" in lower)
    # The rest of the heading as it was written, in which `MB/s` and `Mb/s` differ.
    plain = re.sub(
        rf"(?i)(?<![a-z])({'|'.join([*ways, *_FILLER])})(?![a-z])", "", re.sub("(?i)octets", "bytes", spaced)
    )
    for spelling in (plain.strip(" _-"), "_".join(rest)):
        if ways and not spelling:
            return Values(Heading(index, None), is_inbound)
        if holds(headings.RATE, [spelling]) and (rate := find(headings.RATE, [spelling])):
            return Values(Heading(index, rate.unit), is_inbound)
    return None


def _capacity(header: list[str]) -> Heading | None:
    for name, unit in (("ifhighspeed", Decimal(1)), ("ifspeed", Decimal("1e-6"))):  # RFC 2863
        if name in (folded := list(map(headings.fold, header))):
            return Heading(folded.index(name), unit)
    return find(headings.CAPACITY, header)


def _one_link(index: int, text: str, names: Names) -> Values | None:
    unit = None
    if (parts := _UNIT_AT_END.fullmatch(text)) and (unit := rate_unit(parts[2])):
        text = parts[1]
    for arrow in _ARROW.finditer(text[:300]):
        near, far = text[: arrow.start()], text[arrow.end() :]
        if names.fitting(near) and names.fitting(far):
            return Values(Heading(index, unit), ends=(near, far))
    return None
