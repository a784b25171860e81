"""The LSPs in `show isis database detail`, as FRR, IOS-XR and Junos print it."""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from enum import IntEnum

from lab.formats.databases.terminal import instance_asked_for, instance_of, lines_of
from lab.formats.text.source import TextFile
from routerd.config.units import BPS, parse_rate

SIGNS = re.compile(
    r'IS-IS .{0,80}Level[- ]\d\)? +link[- ]state +database|"att-?p-?ol"|\.\w\w-\w\w[ *]+(Sequence:|(\d+ +)?0x)',
    re.IGNORECASE,
)
SYSTEM_ID = re.compile(r"[0-9a-fA-F]{4}\.[0-9a-fA-F]{4}\.[0-9a-fA-F]{4}")

_NODE = r"(?P<system>\S+)\.(?P<pseudonode>[0-9a-fA-F]{2})"
_METRIC = r"(?P<metric>\d{1,10})"
_LEVEL = re.compile(r"IS-IS (?:(?P<tag>\S+) )?\(?Level[- ](?P<level>[12])\)? link[- ]state database", re.IGNORECASE)
_INSTANCE = re.compile(r"(?:(?:Area|Tag)(?=.*:$)|IS-IS Process:|Instance:) (\S+?):?(?: VRF: (\S+))?")
_JUNOS_INSTANCE = re.compile(r"ISIS instance: (\S+), Routing Instance: (\S+)")
_HEADER = re.compile(
    rf"{_NODE}-(?P<fragment>[0-9a-fA-F]{{2}})[ *]+(?:\d+ |Sequence: )?0x(?P<sequence>[0-9a-fA-F]{{1,8}}),? "
    r"(?:Checksum: )?0x\w+,? (?:Lifetime: )?(?P<lifetime>\(?\d+)"
)
_BITS = re.compile(r"([01])/[01]/([01])$")
_HOSTS_ROW = re.compile(rf"(?:[12] |\* )*({SYSTEM_ID.pattern}) (\S+)(?: Dynamic| Static)?")
_PREFIX = re.compile(r"(?<![\w.:])[0-9a-fA-F.:]+/\d{1,3}\b")
_PREFIX_METRIC = re.compile(rf"metric:? (?:default )?{_METRIC}", re.IGNORECASE)
_LOCAL = re.compile(r"(?:Local Interface IP Address\(es\)|Interface IP Address|IP address): ([\d.]+)")
_REMOTE = re.compile(r"(?:Remote Interface IP Address\(es\)|Neighbor IP Address|Neighbor's IP address): ([\d.]+)")
_BANDWIDTH = re.compile(r"(?:Physical BW|Maximum [Bb]andwidth): (.+)")
_JUNOS_TLV = re.compile(r"TLV, Type: (\d+)")
_MT_REACHABILITY = "222"


class Source(IntEnum):
    """Where an LSP lists a neighbor. One adjacency may stand in several of these; the highest tells most."""

    OTHER_TOPOLOGY = 0
    NARROW = 1
    SUMMARY = 2
    WIDE = 3


_NEIGHBORS = {
    re.compile(pattern): source
    for pattern, source in {
        rf"Extended Reachability: {_NODE} \(Metric: {_METRIC}\)": Source.WIDE,  # FRR
        rf"IS Reachability: {_NODE} \(Metric: {_METRIC}\)": Source.NARROW,
        rf"MT Reachability: {_NODE} \(Metric: {_METRIC}\)": Source.OTHER_TOPOLOGY,
        rf"Metric: {_METRIC} IS[- ]Extended {_NODE}$": Source.WIDE,  # IOS-XR
        rf"Metric: {_METRIC} IS {_NODE}$": Source.NARROW,
        rf"Metric: {_METRIC} (?:MT )?\(.+\) IS[- ]Extended {_NODE}$": Source.OTHER_TOPOLOGY,
        rf"IS extended neighbor: {_NODE}, Metric: default {_METRIC}": Source.WIDE,  # Junos
        rf"IS neighbor: {_NODE}, \w+, Metric: default {_METRIC}": Source.NARROW,
        rf"(?:IPV4 Unicast )?IS neighbor: {_NODE} Metric: {_METRIC}": Source.SUMMARY,
        rf"IPV\d \w+ IS (?:extended )?neighbor: {_NODE},? Metric: (?:default )?{_METRIC}": Source.OTHER_TOPOLOGY,
    }.items()
}


@dataclass
class Neighbor:
    line: int
    system: str
    pseudonode: int
    metric: int
    source: Source
    local: str = ""
    remote: str = ""
    capacity: float | None = None


@dataclass
class System:
    """A router. Its LSPs' ids show its system id or its host name, which they may cut short."""

    shown: str
    hostname: str = ""

    @property
    def name(self) -> str:
        return self.hostname or self.shown


@dataclass
class Lsp:
    line: int
    instance: str
    level: int
    system: System
    pseudonode: int
    fragment: int
    sequence: int
    is_purged: bool
    is_attached: bool = False
    is_overloaded: bool | None = None
    """None if the dump does not show it."""
    has_external: bool = False
    neighbors: list[Neighbor] = field(default_factory=list)
    prefixes: dict[str, int] = field(default_factory=dict)
    """With their metrics."""


class Dump:
    def __init__(self, file: TextFile) -> None:
        self.lsps: list[Lsp] = []
        self.hostnames: dict[str, str] = {}
        """By system id, from `show isis hostname`."""
        self._instance, self._level = "", 2
        self._systems: dict[str, System] = {}
        self._neighbor: Neighbor | None = None
        """The one to which sub-TLVs belong."""
        self._in_other_topology = False
        for number, line in lines_of(file):
            with file.at(number):
                self._read(number, line)

    def _read(self, number: int, line: str) -> None:
        if (asked := instance_asked_for(line)) is not None:
            self._instance = asked
        elif heading := _LEVEL.match(line):
            self._instance, self._level = heading["tag"] or self._instance, int(heading["level"])
        elif header := _HEADER.match(line):
            self._start(number, header, _BITS.search(line))
        elif named := _INSTANCE.fullmatch(line) or _JUNOS_INSTANCE.fullmatch(line):
            self._instance = instance_of(*named.groups())
        elif row := _HOSTS_ROW.fullmatch(line):
            self.hostnames[row[1].lower()] = row[2]
        elif self.lsps and not self._read_neighbor(number, line) and not self._read_sub_tlv(line):
            self._read_tlv(self.lsps[-1], line)

    def _start(self, number: int, header: re.Match[str], bits: re.Match[str] | None) -> None:
        shown, pseudonode, fragment = header["system"], int(header["pseudonode"], 16), int(header["fragment"], 16)
        if pseudonode == fragment == 0 or shown not in self._systems:  # LSPs are listed in the order of their ids
            self._systems[shown] = System(shown)
        is_purged = header["lifetime"].startswith("(") or not header["lifetime"].strip("0")
        sequence, system = int(header["sequence"], 16), self._systems[shown]
        lsp = Lsp(number, self._instance, self._level, system, pseudonode, fragment, sequence, is_purged)
        if bits:
            lsp.is_attached, lsp.is_overloaded = bits[1] == "1", bits[2] == "1"
        self.lsps.append(lsp)
        self._neighbor, self._in_other_topology = None, False

    def _read_neighbor(self, number: int, line: str) -> bool:
        for pattern, source in _NEIGHBORS.items():
            if found := pattern.match(line):
                place = Source.OTHER_TOPOLOGY if self._in_other_topology else source
                pseudonode, metric = int(found["pseudonode"], 16), int(found["metric"])
                self._neighbor = Neighbor(number, found["system"], pseudonode, metric, place)
                self.lsps[-1].neighbors.append(self._neighbor)
                return True
        return False

    def _read_sub_tlv(self, line: str) -> bool:
        """RFC 5305, section 3."""
        if (neighbor := self._neighbor) is None:
            return False
        if found := _LOCAL.match(line):
            neighbor.local = neighbor.local or found[1]
        elif found := _REMOTE.match(line):
            neighbor.remote = neighbor.remote or found[1]
        elif found := _BANDWIDTH.match(line):
            neighbor.capacity = _megabits(found[1]) or None
        return found is not None

    def _read_tlv(self, lsp: Lsp, line: str) -> None:
        if line.startswith("Hostname: "):
            lsp.system.hostname = line.removeprefix("Hostname: ")
        elif tlv := _JUNOS_TLV.search(line):
            self._in_other_topology = tlv[1] == _MT_REACHABILITY
        elif line.startswith("Checksum: "):  # Junos gives the bits here
            lsp.is_attached, lsp.is_overloaded = "Attached" in line, "Overload" in line
        elif line.startswith("Prefix Attribute Flags: X:1"):  # RFC 7794
            lsp.has_external = True
        elif (prefix := _PREFIX.search(line)) and (metric := _PREFIX_METRIC.search(line)):
            lsp.prefixes[prefix[0]] = int(metric["metric"])
            lsp.has_external |= "external" in line.lower()
            self._neighbor = None


def _megabits(text: str) -> float:
    if text.endswith("(Bytes/sec)"):
        return parse_rate(text.split()[0], "bandwidth", BPS * Decimal(8))
    return parse_rate(text, "bandwidth", BPS)
