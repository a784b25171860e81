"""What a name says is measured: `Traffic out (Gbit/s)`, `ifHCInOctets`, `rxkB/s`, `rate(…_bytes_total[5m])`, `%`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import IntEnum
from typing import TypeVar

from lab.formats.tables import headings
from lab.model.traffic import Stamps
from routerd.config.units import BPS

INBOUND = ("in", "rx", "input", "inbound", "incoming", "ingress", "received", "receive", "recv")
OUTBOUND = ("out", "tx", "output", "outbound", "outgoing", "egress", "sent", "transmit", "transmitted")
PERCENT = Decimal("0.01")
SAYS_PERCENT = re.compile(r"%|(?<![a-z])(per ?cent(age)?|pct|perc)(?![a-z])", re.IGNORECASE)

_BYTES_PER_SECOND = 8 * BPS
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_MIB_NAME = re.compile(r"if ?(hc)? ?(in|out) ?(octets)", re.IGNORECASE)
_FILLER = frozenset(
    "if hc 32 64 total counter counters count node network net interface interfaces state snmp instance last "  # noqa: SIM905
    "avg average mean max peak".split()
)
_SHARE = re.compile(r"(if)?util(i[sz]ation|i[sz]ed)?|usage|occupancy")
_FRACTION = frozenset(("fraction", "ratio", "share"))
_BESIDE_SHARE = frozenset("load traffic link port bandwidth bw capacity of bytes bits rate value used".split())  # noqa: SIM905
_PER_SECOND = frozenset(("rate", "irate", "derivative"))
_SYSSTAT = re.compile(r"((?i:rx|tx))((?i:ki?B|byt)|MB)/[sS]")
_SYSSTAT_BYTES = {"b": 1, "k": 1024, "m": 1024**2}
_BEFORE_BPS = re.compile(r"(?i)(average|avg|max|peak)(?=bps)")
_RRD = {"INOCTETS": True, "OUTOCTETS": False}
"""LibreNMS and Observium keep octets a second under these names."""
_WINDOW = re.compile(r"\[[^\]]*\]|(?<=rate)\d+[smh]\b|non_?negative_?", re.IGNORECASE)
_TIMES_8 = re.compile(r"\*\s*8\s*$|^\s*8\s*\*")

K = TypeVar("K")


class Kind(IntEnum):
    """Of two that stand side by side, the first is taken."""

    RATE = 0
    COUNTER = 1
    """Of octets."""
    SHARE = 2
    """Of the capacity."""


@dataclass(frozen=True)
class Measure:
    kind: Kind = Kind.RATE
    unit: Decimal | None = None
    """In Mbit/s, or as a share. None if the name does not say."""
    is_inbound: bool | None = None
    """None if it names no direction."""
    is_64_bits: bool = False
    stamps: Stamps | None = None


def best_measures(names: Iterable[tuple[K, str]]) -> dict[K, Measure]:
    """The best for each direction, or else the best that names none."""
    found = [(key, name, measure) for key, name in names if name and (measure := measure_of(name))]
    found.sort(key=lambda each: _rank(*each[1:]))
    rates = [each for each in found if each[2].kind != Kind.SHARE]
    best = {way: next((each for each in rates or found if each[2].is_inbound is way), None) for way in (True, False)}
    if outbound := best[False]:
        return {key: measure for key, _, measure in filter(None, (outbound, best[True]))}
    if (inbound := best[True]) and not re.search(r"(?i)\w[ _]in[ _]", inbound[1]):  # as in `Traffic in Mbps`
        return {inbound[0]: inbound[2]}
    return {key: replace(measure, is_inbound=None) for key, _, measure in found[:1]}


def _rank(name: str, measure: Measure) -> tuple[object, ...]:
    is_peak = bool(re.search("max|peak", name.lower()))
    # `bandwidth` is a rate only where nothing else is.
    is_capacity = headings.holds(headings.CAPACITY, [name])
    return is_capacity, measure.kind, measure.unit is None, not measure.is_64_bits, not is_peak


def measure_of(name: str) -> Measure | None:
    """None for anything but a link's load."""
    if sysstat := _SYSSTAT.fullmatch(name):
        unit = _BYTES_PER_SECOND * _SYSSTAT_BYTES[sysstat[2][0].lower()]
        return Measure(Kind.RATE, unit, sysstat[1].lower() == "rx", stamps="end")
    if name in _RRD:
        return Measure(Kind.RATE, _BYTES_PER_SECOND, _RRD[name], stamps="end")
    spaced = _MIB_NAME.sub(lambda found: " ".join(filter(None, found.groups())), name[:300])
    spaced = _BEFORE_BPS.sub(r"\1 ", spaced)
    words = _words(spaced)
    ways = [word for word in words if word in INBOUND + OUTBOUND]
    is_inbound = not any(word in OUTBOUND for word in ways) if ways else None
    rest = _telling(words)
    if rest == ["bytes"] and not SAYS_PERCENT.search(name):
        return Measure(Kind.COUNTER, None, is_inbound, "hc" in words or "64" in words, "start")
    derived = set(_telling(_words(_WINDOW.sub("", _TIMES_8.sub("", spaced)))))
    if derived & _PER_SECOND and derived - _PER_SECOND in ({"bytes"}, {"bits"}) and not SAYS_PERCENT.search(name):
        unit = BPS if "bits" in derived or _TIMES_8.search(name) else _BYTES_PER_SECOND
        return Measure(Kind.RATE, unit, is_inbound, stamps="end")
    if share := _share(name, rest):
        return replace(share, is_inbound=is_inbound)
    return _rate(spaced, rest, ways, is_inbound)


def _words(text: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(text)]


def _telling(words: list[str]) -> list[str]:
    kept = (word for word in words if word not in _FILLER and word not in INBOUND + OUTBOUND)
    return [re.sub("^octets?$", "bytes", word) for word in kept]


def _share(name: str, words: list[str]) -> Measure | None:
    """Not that of errors or drops."""
    marks = [word for word in words if word not in _BESIDE_SHARE]
    if not all(_SHARE.fullmatch(word) or SAYS_PERCENT.fullmatch(word) or word in _FRACTION for word in marks):
        return None
    if SAYS_PERCENT.search(name):
        return Measure(Kind.SHARE, PERCENT)
    if _FRACTION.intersection(marks):
        return Measure(Kind.SHARE, Decimal(1))
    return Measure(Kind.SHARE) if marks else None


def _rate(name: str, rest: list[str], ways: list[str], is_inbound: bool | None) -> Measure | None:
    # The rest of the name as it was written, in which `MB/s` and `Mb/s` differ.
    plain = _WORD.sub(lambda word: word[0] if _telling([word[0].lower()]) else "", re.sub("(?i)octets", "bytes", name))
    for spelling in (plain.strip(" _-"), "_".join(rest)):
        if ways and not spelling:
            return Measure(Kind.RATE, None, is_inbound)
        spelling = (
            _SHARE.sub("load", spelling[:1].lower() + spelling[1:]) if _SHARE.match(spelling.lower()) else spelling
        )
        if headings.holds(headings.RATE, [spelling]) and (rate := headings.find(headings.RATE, [spelling])):
            return Measure(Kind.RATE, rate.unit, is_inbound)
    return None
