"""An OSPFv2 database as FRR shows it: `show ip ospf database router`, as text or JSON, and any network LSAs after it.

The links are found as RFC 2328 has a router find them (section 16.1): only where both ends advertise each other.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from ipaddress import AddressValueError, IPv4Address
from typing import Any

from lab.errors import BadInput, quoted
from lab.formats.networks.draft import Draft, Edge
from lab.formats.networks.segments import Attachment, add_segment
from lab.formats.text.json_tree import line_of, parse_json
from lab.formats.text.source import TextFile, some
from lab.text import count
from routerd.config.units import parse_amount
from routerd.model.limits import MAX_PORTS

SIGNS = re.compile(
    r'OSPF Router with ID|Link States \(Area|LS Type: +router-LSA|"(router|network)LinkStates"|"routerLinks"'
)

_MAX_AGE = 3600
_MAX_METRIC = 0xFFFF
_KINDS = {"point-to-point": "router", "transit": "transit", "stub": "stub", "virtual": "virtual"}
_COMMAND = "save the output of `show ip ospf database router`"


@dataclass
class _Link:
    """RFC 2328, appendix A.4.2."""

    line: int | None
    kind: str
    id: str = ""
    data: str = ""
    metric: str = ""

    @cached_property
    def address(self) -> int:
        return int(IPv4Address(self.data))


@dataclass
class _Lsa:
    line: int | None
    area: str
    age: int
    kind: str = ""
    id: str = ""
    sequence: str = ""
    promised: int | None = None
    links: list[_Link] = field(default_factory=list)
    attached: list[str] = field(default_factory=list)


def read_network(file: TextFile) -> Draft:
    draft = Draft(file)
    is_json = re.search(r'^[ \t]*\{|"routerLinks"', file.text, re.MULTILINE)
    lsas = _current(draft, list(_from_json(file) if is_json else _from_text(file)))
    routers = [lsa for lsa in lsas if lsa.kind == "router"]
    if not routers:
        raise file.error(None, f"this OSPF database shows no router's links; {_COMMAND}")
    for lsa in routers:
        _check(file, lsa)
        if lsa.id not in draft.ids:
            draft.add_router(lsa.line, lsa.id)
    if len(routers) == 1 and any(link.kind != "stub" for link in routers[0].links):
        raise file.error(None, f"this is the LSA of {routers[0].id} alone; {_COMMAND}, whole")
    _add_point_to_point(draft, routers)
    _add_broadcast(draft, routers, {(lsa.area, lsa.id): lsa for lsa in lsas if lsa.kind == "network"})
    _remark(draft, routers)
    return draft


def _current(draft: Draft, lsas: list[_Lsa]) -> list[_Lsa]:
    """The newest of each, as a file may hold the dumps of several routers, and none that is being flushed."""
    newest: dict[tuple[str, str, str], _Lsa] = {}
    for lsa in lsas:
        key = lsa.area, lsa.kind, lsa.id
        if key not in newest or _sequence(lsa) > _sequence(newest[key]):
            newest[key] = lsa
    if flushed := [lsa.id for lsa in newest.values() if lsa.age >= _MAX_AGE]:
        draft.notices.append(f"ignored {count(len(flushed), 'LSA')} of maximum age: {some(flushed)}")
    return [lsa for lsa in newest.values() if lsa.age < _MAX_AGE]


def _sequence(lsa: _Lsa) -> int:
    """A signed number (section 12.1.6), shifted so that it sorts."""
    return int(lsa.sequence, 16) ^ 1 << 31 if re.fullmatch("(0x)?[0-9a-fA-F]{1,8}", lsa.sequence) else 0


def _check(file: TextFile, lsa: _Lsa) -> None:
    whole = sum(bool(link.id and link.data and link.metric) for link in lsa.links)
    if lsa.promised is None or whole != lsa.promised:
        promise = "no count of links" if lsa.promised is None else f"{whole} of its {count(lsa.promised, 'link')}"
        raise file.error(lsa.line, f"the LSA of {quoted(lsa.id)} has {promise}; is the file cut off?")


def _add_point_to_point(draft: Draft, routers: list[_Lsa]) -> None:
    advertised: defaultdict[tuple[str, str, str], list[_Link]] = defaultdict(list)
    for lsa in routers:
        for link in lsa.links:
            if link.kind == "router":
                advertised[lsa.area, lsa.id, link.id].append(link)
    lone, guessed = [], []
    for (area, near, far), links in list(advertised.items()):
        backs = advertised[area, far, near] if near != far else []
        if len(links) > MAX_PORTS:
            raise draft.file.error(links[0].line, f"{quoted(near)} has more than the limit of {MAX_PORTS:,} links")
        if len(links) > 1 and len(backs) > 1 and sum(_address(draft, link) < 1 << 24 for link in links) > 1:
            guessed.append(f"{near}–{far}")
        while links and backs:
            link, back = _facing(draft, links, backs)
            links.remove(link)
            backs.remove(back)
            add_segment(draft, "", [_attachment(draft, near, link), _attachment(draft, far, back)])
        lone += [f"{near} to {far}"] * len(links)
    if lone:
        draft.notices.append(f"dropped {count(len(lone), 'link')} that the far end does not advertise: {some(lone)}")
    if guessed:
        draft.notices.append(f"paired the ends of unnumbered parallel links by their order: {some(guessed)}")


def _facing(draft: Draft, links: list[_Link], backs: list[_Link]) -> tuple[_Link, _Link]:
    """The first link and its far end: the address with the longest prefix in common. Unnumbered ones go by order."""
    address = _address(draft, links[0])

    def distance(back: _Link) -> int:
        other = _address(draft, back)
        return 0 if max(address, other) < 1 << 24 else (address ^ other).bit_length()

    return links[0], min(backs, key=distance)


def _address(draft: Draft, link: _Link) -> int:
    """An unnumbered interface gives its index, which looks like an address in 0.0.0.0/8."""
    try:
        return link.address
    except AddressValueError:
        raise draft.file.error(link.line, f"{quoted(link.data)} is not an interface's address") from None


def _attachment(draft: Draft, router: str, link: _Link) -> Attachment:
    with draft.file.at(link.line):
        return Attachment(Edge(link.line, router, router), router, link.data, parse_amount(link.metric, "metric"))


def _add_broadcast(draft: Draft, routers: list[_Lsa], networks: dict[tuple[str, str], _Lsa]) -> None:
    """A segment goes by its designated router's address. Its network LSA, if given, says who is on it."""
    segments: defaultdict[tuple[str, str], list[Attachment]] = defaultdict(list)
    for lsa in routers:
        for link in lsa.links:
            network = networks.get((lsa.area, link.id))
            if link.kind == "transit" and network and network.attached and lsa.id not in network.attached:
                draft.notices.append(f"left {lsa.id} off the segment of {link.id}, whose network LSA does not list it")
            elif link.kind == "transit":
                segments[lsa.area, link.id].append(_attachment(draft, lsa.id, link))
    for (_, address), attached in segments.items():
        add_segment(draft, f"the broadcast segment of {address}", attached)


def _remark(draft: Draft, routers: list[_Lsa]) -> None:
    links = [(lsa.id, link) for lsa in routers for link in lsa.links if link.kind != "stub"]
    if missing := [link.id for _, link in links if link.kind == "router" and link.id not in draft.ids]:
        draft.notices.append(f"there is no LSA of {some(missing)}; is the file cut off?")
    if virtual := [router for router, link in links if link.kind == "virtual"]:
        draft.notices.append(f"ignored the virtual links of {some(virtual)}")
    if drained := [router for router, link in links if link.metric == str(_MAX_METRIC)]:
        draft.notices.append(f"links of {some(drained)} have the maximum metric, as when a router is drained")
    if len(areas := dict.fromkeys(lsa.area for lsa in routers)) > 1:
        draft.notices.append(f"took the areas {some(areas)} as one; OSPF itself prefers a path within an area")


def _kind(description: str) -> str:
    for word, kind in _KINDS.items():
        if word in description.lower():
            return kind
    raise BadInput(f"unknown kind of link {quoted(description)}")


def _from_text(file: TextFile) -> Iterator[_Lsa]:
    area, lsas = "", []
    for number, line in file.lines():
        line = re.sub(r"[\b]+|(?<!-)-+ ?More ?-+", "", line).strip()  # what a pager leaves in a terminal's log
        key, _, value = (part.strip() for part in line.partition(":"))
        if heading := re.search(r"Link States \(Area ([\d.]+)", line):
            area = heading[1]
        elif key == "LS age":
            age = re.match(r"\d{1,9}", value)
            lsas.append(_Lsa(number, area, int(age[0]) if age else _MAX_AGE))
        elif lsas and value:
            with file.at(number):
                _fill(lsas[-1], number, key.lower(), value)
    if lsas and not lsas[-1].id:
        raise file.error(file.last_line, "it ends inside an LSA; is the file cut off?")
    yield from lsas


def _fill(lsa: _Lsa, line: int, key: str, value: str) -> None:
    word = value.split()[0]
    if key == "ls type":
        lsa.kind = word.lower().removesuffix("-lsa")
    elif key == "link state id":
        lsa.id = word
    elif key == "ls seq number":
        lsa.sequence = word
    elif key == "number of links":
        lsa.promised = int(parse_amount(word, "the number of links"))
    elif key == "attached router":
        lsa.attached.append(word)
    elif key == "link connected to":
        lsa.links.append(_Link(line, _kind(value)))
    elif lsa.links and key.startswith("(link id)"):
        lsa.links[-1].id = word
    elif lsa.links and key.startswith("(link data)"):
        lsa.links[-1].data = word
    elif lsa.links and key.startswith("tos 0 metric"):
        lsa.links[-1].metric = word


def _from_json(file: TextFile) -> Iterator[_Lsa]:
    """Each command's output is a document of its own, and a terminal's log has prompts between them."""
    start = end = lines = 0
    while opening := re.compile(r"^[ \t]*[{\[]|(?<=\})\{", re.MULTILINE).search(file.text, end):
        try:
            end = json.JSONDecoder().raw_decode(file.text, opening.end() - 1)[1]
        except (ValueError, RecursionError):
            end = len(file.text)  # `parse_json` says what is wrong
        lines, start = lines + file.text.count("\n", start, opening.start()), opening.start()
        yield from _lsas_in(file, parse_json(TextFile(file.name, file.text[start:end]), lines), "")


def _lsas_in(file: TextFile, value: Any, area: str) -> Iterator[_Lsa]:
    """At any depth, as the keys around them differ with FRR's version and with VRFs."""
    if isinstance(value, dict) and "lsaType" in value:
        with file.at(line_of(value)):
            yield _json_lsa(value, area)
    elif isinstance(value, dict):
        if sum(isinstance(inner, dict) and "vrfName" in inner for inner in value.values()) > 1:
            raise file.error(line_of(value), "this holds several VRFs; save the database of one")
        for key, inner in value.items():
            yield from _lsas_in(file, inner, key if re.fullmatch(r"[\d.]+", key) and not area else area)
    elif isinstance(value, list):
        for inner in value:
            yield from _lsas_in(file, inner, area)


def _json_lsa(given: dict[str, Any], area: str) -> _Lsa:
    def text(item: object, *keys: str) -> str:
        return next((str(item[key]) for key in keys if key in item), "") if isinstance(item, dict) else ""

    def inner(*keys: str) -> list[Any]:
        found: Any = next((given[key] for key in keys if isinstance(given.get(key), dict | list)), [])
        return list(found.values() if isinstance(found, dict) else found)

    links = [
        _Link(
            line_of(link),
            _kind(text(link, "linkType")),
            text(link, "neighborRouterId", "designatedRouterAddress", "networkAddress"),
            text(link, "routerInterfaceAddress", "networkMask"),
            text(link, "tos0Metric"),
        )
        for link in inner("routerLinks")
    ]
    return _Lsa(
        line_of(given),
        area,
        int(parse_amount(text(given, "lsaAge") or "0", "lsaAge")),
        text(given, "lsaType").lower().removesuffix("-lsa"),
        text(given, "linkStateId"),
        text(given, "lsaSeqNumber"),
        int(parse_amount(text(given, "numOfLinks") or str(len(links)), "numOfLinks")),
        links,
        # FRR 8 misspells the key.
        [text(router, "attachedRouterId") for router in inner("attachedRouters", "attchedRouters")],
    )
