"""The LSAs in a dump of an OSPFv2 database: FRR's text and JSON, Cisco's text, which is much like it, and Junos's."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from ipaddress import IPv4Address
from typing import Any

from lab.errors import BadInput, quoted
from lab.formats.databases.terminal import instance_asked_for, instance_of, lines_of
from lab.formats.text.json_tree import line_of, parse_json
from lab.formats.text.source import TextFile
from routerd.config.units import parse_amount
from routerd.frr import answers
from routerd.frr.answers import MAX_AGE, link_kind

SIGNS = re.compile(
    r'OSPF +Router +with +ID|Link +States +\(Area|LS +Type: +[Rr]outer|"(router|network)LinkStates"|"routerLinks"'
    r"|OSPF +(link +state +)?database, +[Aa]rea"
)

_E_BIT = 0x2
"""Of a router LSA: an AS boundary router (RFC 2328, A.4.2)."""
_LSA_KINDS = {"extern": "external", "nssa": "external"} | {kind: kind for kind in ("summary", "router", "network")}
_AREA = re.compile(r"(?:Link States \(|database, )[Aa]rea ([\d.]+)")
_PROCESS = re.compile(r"OSPF Router with ID \(.*?\) \(Process ID (\S+?)(?:,? VRF (\S+))?\)")
_INSTANCE = re.compile(r"(?:VRF Name|(?:OSPF |Routing )?Instance): (\S+)")
_JUNOS_LSA = re.compile(r"(\w+) ?\*?(\d+\.[\d.]+) (\d+\.[\d.]+) (0x\w+) (\d{1,9}) 0x")
_JUNOS_BITS = re.compile(r"bits 0x([0-9a-f]{1,2}), link count (\d{1,9})")
_JUNOS_LINK = re.compile(r"id (\S+), data (\S+), [Tt]ype (\w+)")
_JUNOS_METRIC = re.compile(r"(?:Topology|TOS) count.*metric:? (\S+)")


@dataclass
class Link:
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
class Lsa:
    line: int | None
    area: str
    age: int
    kind: str = ""
    id: str = ""
    sequence: str = ""
    promised: int | None = None
    links: list[Link] = field(default_factory=list)
    attached: list[str] = field(default_factory=list)
    origin: str = ""
    """The advertising router."""
    instance: str = ""
    is_boundary: bool = False


def read_lsas(file: TextFile) -> list[Lsa]:
    is_json = re.search(r'^[ \t]*\{(?!master|backup|primary)|"routerLinks"', file.text, re.MULTILINE)
    return list(_from_json(file) if is_json else _from_text(file))


def _kind(description: str) -> str:
    if kind := link_kind(description):
        return kind
    raise BadInput(f"unknown kind of link {quoted(description)}")


def _lsa_kind(description: str) -> str:
    return next((kind for word, kind in _LSA_KINDS.items() if word in description.lower()), description)


def _from_text(file: TextFile) -> Iterator[Lsa]:
    area = instance = ""
    lsas: list[Lsa] = []
    for number, line in lines_of(file):
        key, _, value = (part.strip() for part in line.partition(":"))
        if (asked := instance_asked_for(line)) is not None:
            instance = asked
        elif named := _PROCESS.match(line) or _INSTANCE.fullmatch(line):
            instance = instance_of(*named.groups())
        elif heading := _AREA.search(line):
            area = heading[1]
        elif key == "LS age":
            age = re.match(r"\d{1,9}", value)
            lsas.append(Lsa(number, area, int(age[0]) if age else MAX_AGE, instance=instance))
        elif header := _JUNOS_LSA.match(line):
            kind, name, origin, sequence, seconds = header.groups()
            lsas.append(Lsa(number, area, int(seconds), _lsa_kind(kind), name, sequence))
            lsas[-1].origin, lsas[-1].instance = origin, instance
        elif lsas:
            with file.at(number):
                _fill_from_junos(lsas[-1], number, line)
                _fill_header(lsas[-1], key.lower(), value)
                _fill_body(lsas[-1], number, key.lower(), value)
    if lsas and not lsas[-1].id:
        raise file.error(file.last_line, "it ends inside an LSA; is the file cut off?")
    yield from lsas


def _fill_from_junos(lsa: Lsa, number: int, line: str) -> None:
    if bits := _JUNOS_BITS.match(line):
        lsa.is_boundary, lsa.promised = bool(int(bits[1], 16) & _E_BIT), int(bits[2])
    elif link := _JUNOS_LINK.match(line):
        lsa.links.append(Link(number, _kind(link[3]), link[1], link[2]))
    elif lsa.links and (metric := _JUNOS_METRIC.match(line)):
        lsa.links[-1].metric = metric[1]
    elif line.startswith("attached router "):
        lsa.attached.append(line.split()[2])


def _fill_header(lsa: Lsa, key: str, value: str) -> None:
    word = value.partition(" ")[0]
    if key == "ls type":
        lsa.kind = _lsa_kind(value)
    elif key == "link state id":
        lsa.id = word
    elif key == "advertising router":
        lsa.origin = word
    elif key == "ls seq number":
        lsa.sequence = word
    elif key == "as boundary router" or (key == "flags" and "ASBR" in value):
        lsa.is_boundary = True


def _fill_body(lsa: Lsa, line: int, key: str, value: str) -> None:
    if not (word := value.partition(" ")[0]):
        return
    if key == "number of links":
        lsa.promised = int(parse_amount(word, "the number of links"))
    elif key == "attached router":
        lsa.attached.append(word)
    elif key == "link connected to":
        lsa.links.append(Link(line, _kind(value)))
    elif lsa.links and key.startswith("(link id)"):
        lsa.links[-1].id = word
    elif lsa.links and key.startswith("(link data)"):
        lsa.links[-1].data = word
    elif lsa.links and key.startswith("tos 0 metric"):
        lsa.links[-1].metric = word


def _from_json(file: TextFile) -> Iterator[Lsa]:
    """Each command's output is a document of its own, and a terminal's log has prompts between them."""
    start = end = lines = 0
    while opening := re.compile(r"^[ \t]*[{\[]|(?<=\})\{", re.MULTILINE).search(file.text, end):
        try:
            end = json.JSONDecoder().raw_decode(file.text, opening.end() - 1)[1]
        except (ValueError, RecursionError):
            end = len(file.text)  # `parse_json` says what is wrong
        lines, start = lines + file.text.count("\n", start, opening.start()), opening.start()
        yield from _lsas_in(file, parse_json(TextFile(file.name, file.text[start:end]), lines), "", "")


def _lsas_in(file: TextFile, value: Any, area: str, vrf: str) -> Iterator[Lsa]:
    """At any depth, as the keys around them differ with FRR's version and with VRFs."""
    if isinstance(value, dict) and "lsaType" in value:
        with file.at(line_of(value)):
            yield _json_lsa(value, area, vrf)
    elif isinstance(value, dict):
        vrf = instance_of(*(str(value[key]) for key in ("ospfInstance", "vrfName") if key in value)) or vrf
        for key, inner in value.items():
            yield from _lsas_in(file, inner, key if re.fullmatch(r"[\d.]+", key) and not area else area, vrf)
    elif isinstance(value, list):
        for inner in value:
            yield from _lsas_in(file, inner, area, vrf)


def _json_lsa(given: dict[str, Any], area: str, vrf: str) -> Lsa:
    text = answers.field
    links = [
        Link(line_of(link), _kind(text(link, "linkType")), *answers.link_fields(link))
        for link in answers.links_in(given)
    ]
    return Lsa(
        line_of(given),
        area,
        int(parse_amount(text(given, "lsaAge") or "0", "lsaAge")),
        _lsa_kind(text(given, "lsaType")),
        text(given, "linkStateId"),
        text(given, "lsaSeqNumber"),
        int(parse_amount(text(given, "numOfLinks") or str(len(links)), "numOfLinks")),
        links,
        answers.attached_in(given),
        text(given, "advertisingRouter"),
        vrf,
        given.get("asbr") is True,
    )
