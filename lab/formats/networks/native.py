"""Our own network file, read and written."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Annotated, TypeAlias

from msgspec import Meta, Struct

from lab.errors import quoted, suggestion
from lab.formats.networks.draft import Draft, Edge, pair_directions
from lab.formats.text.limits import MAX_LINKS
from lab.formats.text.source import TextFile
from lab.formats.text.units import parse_delay
from lab.formats.text.yaml import as_yaml, load_yaml
from lab.model.network import Link, Network, Protocol, Router
from routerd.config.document import Document
from routerd.config.units import MILLISECONDS, Spelled, parse_amount, parse_number, parse_rate
from routerd.model.config import Card, Name
from routerd.model.limits import MAX_PORTS

_Amount: TypeAlias = Annotated[float, Spelled(parse_amount)]
_Weight: TypeAlias = Annotated[_Amount, Meta(gt=0)]
_Degrees: TypeAlias = Annotated[float, Spelled(parse_number)]


class _Card(Struct):
    base_watts: _Amount
    port_watts: _Amount


class _Router(Struct):
    lat: Annotated[_Degrees, Meta(ge=-90, le=90)] | None = None
    lon: Annotated[_Degrees, Meta(ge=-360, le=360)] | None = None
    cards: dict[Annotated[Name, Meta(min_length=1)], _Card] = {}

    def __post_init__(self) -> None:
        if (self.lat is None) != (self.lon is None):
            raise ValueError("give both lat and lon, or neither")


class _Link(Struct):
    ends: tuple[str, str]
    capacity: Annotated[float, Spelled(parse_rate, "capacity"), Meta(gt=0)] | None = None
    weight: _Weight | tuple[_Weight, _Weight] | None = None
    delay: Annotated[float, Spelled(parse_delay, "delay")] | None = None
    cards: tuple[str | None, str | None] = (None, None)
    groups: tuple[str, ...] = ()
    members: Annotated[int, Meta(ge=1, le=MAX_PORTS)] = 1
    module_watts: _Amount | None = None
    interfaces: tuple[str | None, str | None] = (None, None)


class _File(Struct):
    links: list[_Link] | None = None
    name: str = ""
    routers: list[str] | dict[str, _Router | None] | None = None
    exits: list[str] | None = None
    protocol: Protocol | None = None


def read_network(file: TextFile) -> Draft:
    if len(re.findall(r"""\bends["']?\s*:""", file.text)) > MAX_LINKS:  # far sooner than the parser would get there
        raise file.error(None, f"more than the limit of {MAX_LINKS:,} links")
    document = load_yaml(file)
    content = document.read(_File)
    if content.links is None:
        raise document.error(["links"], "the network has no links; is the file cut off? For none, write links: []")
    draft = Draft(file, content.name, protocol=content.protocol)
    draft.exits = {name: document.line(["exits", index]) for index, name in enumerate(content.exits or ())}
    details = content.routers if isinstance(content.routers, dict) else {}
    for index, name in enumerate(content.routers or ()):
        router = details.get(name) or _Router()
        cards = {key: Card(key, card.base_watts, card.port_watts) for key, card in router.cards.items()}
        line = document.line(["routers", name if details else index])
        draft.add_router(line, name, lat=router.lat, lon=router.lon, cards=cards)
    edges = []
    for index, link in enumerate(content.links):
        edge = _edge(document.line(["links", index]), link)
        if content.routers is None:
            draft.add_ends(edge)
        for end, card in zip(link.ends, link.cards, strict=True):
            draft.router_id(document.line(["links", index, "ends"]), end)
            _check_card(document, index, end, card, details.get(end) or _Router())
        draft.add_link(edge)
        edges.append(edge)
    if edges and all(back for _, back in pair_directions(edges)):
        draft.notices.append("every link is listed each way, which here makes parallel links; a link needs one entry")
    return draft


def _edge(line: int | None, link: _Link) -> Edge:
    weight, back = link.weight if isinstance(link.weight, tuple) else (link.weight, None)
    near, far = link.interfaces
    return Edge(
        line,
        *link.ends,
        capacity=link.capacity,
        weight=weight,
        weight_back=back,
        delay=link.delay,
        cards=link.cards,
        groups=link.groups,
        interfaces=(near or "", far or ""),
        members=link.members,
        module_watts=link.module_watts,
    )


def _check_card(document: Document, link: int, name: str, card: str | None, router: _Router) -> None:
    if card is not None and card not in router.cards:
        cause = f"router {quoted(name)} has no card {quoted(card)}{suggestion(card, router.cards)}"
        raise document.error(["links", link, "cards"], cause)


def network_yaml(network: Network) -> str:
    """The file that reads back as exactly this network, with every default written out."""
    lines = [f"name: {_text(network.name)}"]
    if network.protocol:
        lines.append(f"protocol: {network.protocol}")
    if network.exits:
        lines.append(f"exits: {_list(network.names[router] for router in network.exits)}")
    lines.append("routers:")
    if any(router.lat is not None or router.cards for router in network.routers):
        lines += map(_router_entry, network.routers)
    else:
        lines += (f"  - {_text(name)}" for name in network.names)
    lines.append("links:" if network.links else "links: []")
    lines += (f"  - {_link_entry(network, link)}" for link in network.bundled().links)
    return "\n".join(lines) + "\n"


def _router_entry(router: Router) -> str:
    fields = []
    if router.lat is not None and router.lon is not None:
        fields += [f"lat: {_number(router.lat)}", f"lon: {_number(router.lon)}"]
    if router.cards:
        cards = (
            f"{_key(name)}: {{base_watts: {_number(card.base_watts)}, port_watts: {_number(card.port_watts)}}}"
            for name, card in router.cards.items()
        )
        fields.append(f"cards: {{{', '.join(cards)}}}")
    key = _key(router.name)
    return f"  {key}{chr(10) + '  ' if key.startswith('?') else ''}: {{{', '.join(fields)}}}"


def _link_entry(network: Network, link: Link) -> str:
    forth, back = map(_number, link.weight)
    fields = [
        f"ends: {_list(network.names[end] for end in link.ends)}",
        f"capacity: {_number(link.capacity)}",
        f"weight: {forth if forth == back else f'[{forth}, {back}]'}",
    ]
    if link.delay or all(network.routers[end].lat is not None for end in link.ends):
        fields.append(f"delay: {_number(link.delay, MILLISECONDS)}ms")
    if any(link.cards):
        fields.append(f"cards: {_list(link.cards)}")
    if link.groups:
        fields.append(f"groups: {_list(link.groups)}")
    if link.members > 1:
        fields.append(f"members: {link.members}")
    if link.module_watts is not None:
        fields.append(f"module_watts: {_number(link.module_watts)}")
    if any(link.interfaces):
        fields.append(f"interfaces: {_list(link.interfaces)}")
    return f"{{{', '.join(fields)}}}"


def _list(names: Iterable[str | None]) -> str:
    return f"[{', '.join('null' if name is None else _text(name) for name in names)}]"


def _number(value: float, unit: Decimal = Decimal(1)) -> str:
    return f"{(Decimal(repr(float(value))) / unit).normalize():f}"


def _text(text: str) -> str:
    """Quoted unless every YAML parser, of version 1.1 too, takes it for text."""
    if re.fullmatch(r"[A-Za-z][\w-]*", text, re.ASCII) and not re.fullmatch(
        "y|n|yes|no|on|off|true|false|null", text, re.IGNORECASE
    ):
        return text
    return as_yaml(text)


def _key(text: str) -> str:
    """YAML wants a long key marked with a question mark."""
    written = _text(text)
    return written if len(written) < 1000 else f"? {written} "
