"""The configuration of a daemon, and the reading of it from a file."""

import os
import re
import socket
from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from difflib import get_close_matches
from ipaddress import IPv4Address, IPv4Interface, IPv4Network, IPv6Address, ip_interface
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from routerd.daemon.document import ConfigError, Document, Place, read_text
from routerd.linux.constants import INGRESS_TABLE
from routerd.model.actions import Level
from routerd.model.config import Card, Interface, Name, Positive, RouterConfig, Timers, is_ipv6
from routerd.model.limits import MAX_PORTS
from routerd.model.units import MAX_DIGITS, NUMBER, duration_unit, optical_rate, rate_unit
from routerd.runtime.registry import SchemeError, find_scheme, parse_parameters
from routerd.runtime.user_files import split_spec

__all__ = ["ConfigError", "DaemonConfig", "load_config", "split_endpoint"]

_HOSTS = {"localhost": "127.0.0.1"}


class DaemonConfig(RouterConfig, frozen=True, kw_only=True, forbid_unknown_fields=True):
    address: Name | None = None
    """The router's own: announced, the source of what it sends, and put on `lo` if no interface has it."""
    hosts: Annotated[tuple[Name, ...], Meta(max_length=MAX_PORTS)] = ()
    """The interfaces that face hosts. Their prefixes are announced, and their traffic enters the network here."""
    redistribute: tuple[Literal["static", "connected"], ...] = ()
    """The kinds of the kernel's routes that are announced too, for as long as they exist."""
    table: int = INGRESS_TABLE
    """The routing table for explicit paths. Nothing else may use it."""
    metrics: str | None = None
    """ADDRESS:PORT, at which Prometheus's metrics are served."""
    log: str | None = None
    """A file to append to; standard error if None."""
    log_level: Level = "info"
    control: str | None = None
    """The path of the control socket."""
    rate_scale: Positive = 1.0
    """What a measured rate is multiplied by, for labs that scale their traffic down."""


def load_config(path: str | Path) -> DaemonConfig:
    return _Reader(Document(Path(path))).read()


def split_endpoint(text: str) -> tuple[IPv4Address | IPv6Address, int]:
    host, _, port = text.rpartition(":")
    with suppress(ValueError):
        if port.isdecimal() and 0 < int(port) < 2**16:
            is_bracketed = host.startswith("[") and host.endswith("]")
            return IPv6Address(host[1:-1]) if is_bracketed else IPv4Address(_HOSTS.get(host, host)), int(port)
    raise ValueError(f"{text!r} is not ADDRESS:PORT; write 127.0.0.1:9689, or 0.0.0.0:9689 for every address")


class _Reader:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._error = document.error

    def read(self) -> DaemonConfig:
        values = self._mapping((), self._document.value, DaemonConfig, "key_file", "old_key_file")
        self._read_key(values)
        self._change((), values, "address", _own_address)
        self._change((), values, "labels", _labels)
        self._change((), values, "id", _router_id)
        self._change((), values, "table", _table)
        self._change((), values, "metrics", _endpoint)
        self._each(values, "redistribute", lambda place, text: self._parse(place, text, _route_source))
        self._change((), values, "scheme", lambda name: str(self._beside(name)) if split_spec(name) else name)
        for key in ("log", "control"):
            self._change((), values, key, lambda name: str(self._beside(name)))
        self._each(values, "prefixes", lambda place, text: self._parse(place, text, _prefix))
        self._each(values, "hosts", lambda place, text: self._parse(place, text, _interface_name))
        self._each(values, "interfaces", self._interface)
        values["timers"] = self._mapping(("timers",), values.get("timers", {}), Timers)
        for key in values["timers"]:
            self._change(("timers",), values["timers"], key, _seconds)
        values.setdefault("name", socket.gethostname())
        if "id" not in values:
            if "address" not in values:
                raise self._error((), "give the router an `address`, or else an `id`")
            values["id"] = int(IPv4Address(values["address"]))
        for key in values:
            if key not in ("log", "control", "scheme"):  # a file's name may hold any bytes
                self._check_text(key, values[key])
        config = self._convert(values)
        self._check(config)
        return config

    def _read_key(self, values: dict[str, Any]) -> None:
        if ("key" in values) == ("key_file" in values):
            raise self._error((), "give either `key` or `key_file`: the secret that all routers share")
        if "old_key" in values and "old_key_file" in values:
            raise self._error(("old_key_file",), "give either `old_key` or `old_key_file`, not both")
        for key in ("key", "old_key"):
            if f"{key}_file" in values:
                values[key] = self._parse((f"{key}_file",), values.pop(f"{key}_file"), self._key_in)

    def _key_in(self, name: str) -> str:
        if key := read_text(self._beside(name)).strip():
            return key
        raise ValueError(f"{self._beside(name)} is empty")

    def _beside(self, name: str) -> Path:
        if not name or b"\0" in os.fsencode(name):
            raise ValueError(f"{name!r} is not a file name")
        return self._document.path.absolute().parent / name

    def _interface(self, place: Place, value: object) -> dict[str, Any]:
        values = self._mapping(place, value, Interface)
        self._change(place, values, "name", _interface_name)
        self._change(place, values, "capacity", _megabits)
        self._change(place, values, "delay", _seconds)
        self._change(place, values, "peer", lambda text: str(_unicast(text).ip))
        if "groups" in values:
            names = values["groups"] if isinstance(values["groups"], list) else [values["groups"]]
            values["groups"] = [self._parse((*place, "groups", n), name, _group) for n, name in enumerate(names)]
        if "card" in values:
            values["card"] = self._mapping((*place, "card"), values["card"], Card)
        if "weight" not in values and values.get("capacity", 0) > 1e-9:
            values["weight"] = max(1, round(100_000 / values["capacity"]))
        if "address" in values:
            near = self._parse((*place, "address"), values["address"], _link_address)
            values["address"] = str(near.ip)
            values["peer"] = values.get("peer") or self._other_end(place, near)
            if values["peer"] == values["address"]:
                raise self._error((*place, "peer"), "the same as this end's address")
        elif "peer" in values:
            raise self._error(place, "it lacks `address`; for an unnumbered link, leave `peer` out too")
        return values

    def _other_end(self, place: Place, near: IPv4Interface) -> str:
        ends = list(near.network.hosts()) if near.network.prefixlen in (30, 31) else []
        if near.ip not in ends:
            raise self._error(place, "give `peer`, or an address that is one end of a /31 or a /30")
        return str(ends[1 - ends.index(near.ip)])

    def _check(self, config: DaemonConfig) -> None:
        places: list[tuple[Place, str]] = [
            (("interfaces", n, "name"), at.name) for n, at in enumerate(config.interfaces)
        ]
        places += [(("hosts", n), name) for n, name in enumerate(config.hosts)]
        seen = set()
        for place, name in places:
            if name in seen:
                raise self._error(place, f"{name} is listed twice; an interface faces either one router or hosts")
            seen.add(name)
        for number, prefix in enumerate(config.prefixes):
            if is_ipv6(prefix) and not config.ipv6:
                raise self._error(("prefixes", number), f"{prefix} is of IPv6, which `ipv6: false` turns off")
            if config.labels and not is_ipv6(prefix) and IPv4Network(prefix).subnet_of(IPv4Network(config.labels)):
                raise self._error(("labels",), f"it covers {prefix}; labels need addresses that nothing else uses")
        self._parse(("scheme",), config.scheme, find_scheme)
        try:
            parse_parameters(config.scheme, config.parameters)
        except SchemeError as error:
            raise self._error(("parameters",), str(error)) from None

    def _check_text(self, key: str, value: object) -> None:
        """JSON can spell what no encoding can."""
        left = [value]
        while left:
            if isinstance(each := left.pop(), list | dict):
                left += each.values() if isinstance(each, dict) else each
            elif isinstance(each, str) and re.search("[\ud800-\udfff]", each):
                raise self._error((key,), "it holds half of a surrogate pair, which is no character")

    def _convert(self, values: dict[str, Any]) -> DaemonConfig:
        try:
            return msgspec.convert(values, DaemonConfig, strict=False)
        except msgspec.ValidationError as error:
            cause, _, path = str(error).partition(" - at `$")
            place = tuple(int(step) if step.isdigit() else step for step in re.findall(r"\w+", path))
            raise self._error(place, _in_plain_words(cause)) from None

    def _mapping(self, place: Place, value: object, shape: type[Struct], *more: str) -> dict[str, Any]:
        """A key with no value counts as absent."""
        if not isinstance(value, dict):
            raise self._error(place, "expected `key: value` lines")
        known = [*shape.__struct_fields__, *more]
        for key in value:
            if key not in known:
                raise self._error((*place, key), f"unknown key; {_hint(key, known)}")
        return {key: item for key, item in value.items() if item is not None}

    def _each(self, values: dict[str, Any], key: str, read: Callable[[Place, Any], object]) -> None:
        items = values.get(key, [])
        values[key] = [read((key, n), item) for n, item in enumerate(items if isinstance(items, list) else [items])]

    def _change(self, place: Place, values: dict[str, Any], key: str, parse: Callable[[str], object]) -> None:
        if key in values:
            values[key] = self._parse((*place, key), values[key], parse)

    def _parse(self, place: Place, text: object, parse: Callable[[str], Any]) -> Any:
        if not isinstance(text, str | int | float):
            raise self._error(place, "expected a single value")
        try:
            return parse(str(text).strip())
        except ValueError as error:
            raise self._error(place, str(error)) from None


def _group(name: str) -> str:
    if not name:
        raise ValueError("a group needs a name")
    return name


def _megabits(text: str) -> float:
    if (rate := optical_rate(text) or _quantity(text, rate_unit)) is None:
        raise ValueError(f"{text!r} is not a rate; write 10G, 2.5 Gbps, OC-48 or, in Mbit/s, 2500")
    return float(rate)


def _seconds(text: str) -> float:
    if (seconds := _quantity(text, duration_unit)) is None:
        raise ValueError(f"{text!r} is not a time; write 500ms, 2s or, in seconds, 2")
    return float(seconds)


def _quantity(text: str, unit_of: Callable[[str], Decimal | None]) -> Decimal | None:
    if not (number := NUMBER.match(text)) or len(number[0]) > MAX_DIGITS:
        return None
    unit = unit_of(name) if (name := text[number.end() :]) else 1
    return None if unit is None else Decimal(number[0]) * unit


def _unicast(text: str) -> IPv4Interface:
    try:
        address = IPv4Interface(text)
    except ValueError:
        raise ValueError(f"{text!r} is not an IPv4 address") from None
    if address.ip.is_multicast or address.ip.is_loopback or int(address.ip) in (0, 2**32 - 1):
        raise ValueError(f"{address.ip} is not an address that another router could reach")
    return address


def _link_address(text: str) -> IPv4Interface:
    if is_ipv6(text):
        raise ValueError(f"{text!r} is not an IPv4 address; for a link that has none, leave `address` out")
    return _unicast(text)


def _own_address(text: str) -> str:
    if is_ipv6(text):
        raise ValueError(f"{text!r} is not an IPv4 address; put an IPv6 one on lo, and list its /128 under `prefixes`")
    return str(_unicast(text).ip)


def _prefix(text: str) -> str:
    try:
        written = ip_interface(text)
    except ValueError:
        raise ValueError(f"{text!r} is not an {'IPv6' if is_ipv6(text) else 'IPv4'} prefix") from None
    if written.version == 6 and (written.network.is_link_local or written.network.is_multicast or "%" in text):
        raise ValueError(f"{text} cannot be routed: it is link-local or multicast, or has a zone")
    if written.ip != written.network.network_address:
        raise ValueError(f"{text} has host bits set; did you mean {written.network}?")
    return str(written.network)


def _labels(text: str) -> str:
    if is_ipv6(text):
        raise ValueError(f"{text!r} is not an IPv4 prefix; tunnels run over IPv4, and carry both families")
    if IPv4Network(prefix := _prefix(text)).prefixlen > 30:
        raise ValueError(f"{prefix} holds no label; each explicit path that ends here takes an address")
    return prefix


def _router_id(text: str) -> int:
    try:
        return int(IPv4Address(int(text) if text.isdecimal() else text))
    except ValueError:
        raise ValueError(f"{text!r} is neither a number below 2^32 nor a dotted quad") from None


def _table(text: str) -> int:
    if not (text.isdecimal() and len(text) <= 10 and 0 < int(text) < 2**32) or 252 <= int(text) <= 255:
        raise ValueError(f"{text!r} is not a free table's number: 1 to {2**32 - 1}, but not the kernel's 252 to 255")
    return int(text)


def _endpoint(text: str) -> str:
    split_endpoint(text)
    return text


def _route_source(text: str) -> str:
    if text not in (sources := ("static", "connected")):
        raise ValueError(f"{text!r} cannot be redistributed; {_hint(text, sources)}")
    return text


def _interface_name(text: str) -> str:
    if not 0 < len(os.fsencode(text)) < 16 or re.search(r"[\s/:\0]", text) or text in (".", "..", "lo"):
        raise ValueError(f"{text!r} cannot be a link's interface: 1 to 15 bytes without space, / or :, and not lo")
    return text


def _hint(key: str, known: Iterable[str]) -> str:
    close = get_close_matches(key.lower(), list(known), n=1)
    return f"did you mean {close[0]!r}?" if close else "choose from " + ", ".join(known)


def _in_plain_words(cause: str) -> str:
    if cause.startswith("Invalid enum value"):
        return "choose from debug, info, warning, error"
    words = {"`float`": "a number", "`int`": "a whole number", "`str`": "text", "`array`": "a list"}
    words |= {"`bool`": "true or false"}
    words |= {"`object`": "a mapping", "Expected": "expected", "Object missing required field": "it lacks"}
    for jargon, plain in words.items():
        cause = cause.replace(jargon, plain)
    return cause
