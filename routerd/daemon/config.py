"""The configuration of a daemon, and the reading of it from a file.

A new key is one field of `DaemonConfig`, `RouterConfig`, `Interface` or `Timers`. Its type says how it is read.
"""

import codecs
import socket
from ipaddress import IPv4Address, IPv4Interface, IPv4Network
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct, field
from msgspec.structs import asdict, replace

from routerd.config.document import Checked, Document, Place, Verbatim
from routerd.config.errors import ConfigError, Source
from routerd.daemon import values
from routerd.daemon.values import split_endpoint
from routerd.linux.constants import INGRESS_TABLE
from routerd.model.config import Card, Interface, Name, Positive, RouterConfig, Weight, default_weight, is_ipv6
from routerd.model.limits import MAX_PORTS, MAX_PREFIXES
from routerd.model.timing import TIMINGS, TimingName
from routerd.runtime.registry import SchemeError, check_fits_ospf, find_scheme, parse_parameters
from routerd.runtime.user_files import split_spec

__all__ = ["ConfigError", "DaemonConfig", "load_config", "parse_config", "parse_dumped", "split_endpoint"]

MAX_BYTES = 1 << 20


class FrrConfig(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    vty_socket: values.FileName = "/var/run/frr"
    """The folder of FRR's sockets."""
    state: values.FileName = "/var/lib/routerd"
    """The folder in which original costs are recorded."""


class DaemonConfig(RouterConfig, frozen=True, kw_only=True, forbid_unknown_fields=True):
    address: values.OwnAddress | None = None
    """The router's own: announced, the source of what it sends, and put on `lo` if no interface has it."""
    hosts: Annotated[tuple[values.InterfaceName, ...], Meta(max_length=MAX_PORTS)] = ()
    """The interfaces that face hosts. Their prefixes are announced, and their traffic enters the network here."""
    table: values.Table = INGRESS_TABLE
    """The routing table for explicit paths. Nothing else may use it."""
    metrics: values.Endpoint | None = None
    """ADDRESS:PORT, at which Prometheus's metrics are served."""
    log: values.FileName | None = None
    """A file to append to; standard error if None."""
    control: values.FileName | None = None
    """The path of the control socket."""
    rate_scale: Positive = 1.0
    """What a measured rate is multiplied by, for labs that scale their traffic down."""
    frr: FrrConfig = FrrConfig()


class _Card(Card, frozen=True):
    name: Name | None = None  # type: ignore[assignment]


class _Interface(Interface, frozen=True, kw_only=True):
    """As a file gives it. Only the keys that are read differently stand here."""

    name: values.InterfaceName
    address: values.LinkAddress | None = None
    peer: values.Peer | None = None
    weight: Weight = 0.0
    card: _Card = _Card("")
    groups: tuple[values.Group, ...] = ()


def _interface(given: _Interface) -> Interface:
    fields = asdict(given)
    fields["weight"] = given.weight or default_weight(given.capacity)
    card = fields["card"] = Card(given.card.name or "", given.card.base_watts, given.card.port_watts)
    if given.card.name is None and card == Card():  # a card that is given must differ from none
        fields["card"] = Card(given.name)
    if given.address:
        near = IPv4Interface(given.address)
        fields |= {"address": str(near.ip), "peer": given.peer or other_end(near)}
        if fields["peer"] == fields["address"]:
            raise ValueError("`peer` is the same as this end's address")
    elif given.peer:
        raise ValueError("it lacks `address`; for an unnumbered link, leave `peer` out too")
    return Interface(**fields)


def other_end(near: IPv4Interface) -> str:
    ends = list(near.network.hosts()) if near.network.prefixlen in (30, 31) else []
    if near.ip not in ends:
        raise ValueError("give `peer`, or an address that is one end of a /31 or a /30")
    return str(ends[1 - ends.index(near.ip)])


class _File(DaemonConfig, frozen=True, kw_only=True):
    """As a file gives it. Only the keys that are read differently stand here."""

    id: values.Id = 0
    name: Name = ""
    key: Annotated[str, Meta(min_length=1)] = ""
    key_file: values.FileName | None = None
    old_key_file: values.FileName | None = None
    interfaces: Annotated[tuple[Annotated[_Interface, Checked(_interface)], ...], Meta(max_length=MAX_PORTS)] = ()
    prefixes: Annotated[tuple[values.Prefix, ...], Meta(max_length=MAX_PREFIXES)] = ()
    labels: values.Labels | None = None
    scheme: values.FileName = "spf"
    parameters: dict[str, Verbatim] = field(default_factory=dict)
    timing: TimingName = "network"


def load_config(path: str | Path) -> DaemonConfig:
    return parse_config(Source(str(path), _read_text(Path(path))))


def parse_dumped(data: bytes) -> DaemonConfig:
    """A `DaemonConfig` that a program has written out whole, as a lab does. It has nothing to fill in or to explain."""
    return msgspec.json.decode(data, type=DaemonConfig)


def parse_config(source: Source) -> DaemonConfig:
    document = Document(source, lenient=True)
    file, given = document.read(_File), document.keys()
    folder = Path(source.name).absolute().parent
    fields = {key: getattr(file, key) for key in DaemonConfig.__struct_fields__}
    if ("key" in given) == ("key_file" in given):
        raise source.error(None, "give either `key` or `key_file`: the secret that all routers share")
    if file.old_key and file.old_key_file:
        raise document.error(["old_key_file"], "give either `old_key` or `old_key_file`, not both")
    for key in ("key", "old_key"):
        if name := getattr(file, f"{key}_file"):
            fields[key] = _secret(document, f"{key}_file", folder / name)
    for key in ("log", "control"):
        fields[key] = fields[key] and str(folder / fields[key])
    if split_spec(file.scheme):
        fields["scheme"] = str(folder / file.scheme)
    if "name" not in given:
        fields["name"] = socket.gethostname()
    fields["frr"] = FrrConfig(vty_socket=str(folder / file.frr.vty_socket), state=str(folder / file.frr.state))
    _check_igp(document, file)
    if "id" not in given and file.igp != "frr":
        if file.address is None:
            raise source.error(None, "give the router an `address`, or else an `id`")
        fields["id"] = int(IPv4Address(file.address))
    timing, set_timers = TIMINGS[file.timing], document.keys(["timers"])
    fields["timers"] = replace(file.timers, **{name: timing.timers[name] for name in timing.timers.keys() - set_timers})
    if file.igp == "frr" and "igp" not in set_timers:
        fields["timers"] = replace(fields["timers"], igp=timing.ospf)
    if "sleeps_per_day" not in given:
        fields["sleeps_per_day"] = timing.sleeps_per_day
    config = DaemonConfig(**fields)
    _check_interfaces(document, config)
    _check_prefixes(document, config)
    _check_scheme(document, config)
    return config


def _secret(document: Document, key: str, path: Path) -> str:
    try:
        secret = _read_text(path).strip()
    except ConfigError as error:
        raise document.error([key], f"{key}: {error}") from None
    if not secret:
        raise document.error([key], f"{key}: {path} is empty")
    return secret


def _check_igp(document: Document, file: _File) -> None:
    if file.igp != "frr":
        if key := "observe" if file.observe else "frr" if file.frr != FrrConfig() else None:
            raise document.error([key], f"{key}: it needs `igp: frr`")
        return
    for key in ("address", "prefixes", "redistribute", "labels"):
        if getattr(file, key):
            raise document.error([key], f"{key}: with `igp: frr` routerd announces and routes nothing; leave it out")
    for number, interface in enumerate(file.interfaces):
        if interface.bundle:
            raise document.error(["interfaces", number, "bundle"], "bundle: OSPF takes each interface for a link")


def _check_interfaces(document: Document, config: DaemonConfig) -> None:
    places: list[tuple[Place, str]] = [(("interfaces", n, "name"), at.name) for n, at in enumerate(config.interfaces)]
    places += [(("hosts", n), name) for n, name in enumerate(config.hosts)]
    seen = set()
    for place, name in places:
        if name in seen:
            raise document.error(place, f"{name} is listed twice; an interface faces either one router or hosts")
        seen.add(name)


def _check_prefixes(document: Document, config: DaemonConfig) -> None:
    for number, prefix in enumerate(config.prefixes):
        if is_ipv6(prefix) and not config.ipv6:
            raise document.error(["prefixes", number], f"prefixes: {prefix} is of IPv6, which `ipv6: false` turns off")
        if config.labels and not is_ipv6(prefix) and IPv4Network(prefix).subnet_of(IPv4Network(config.labels)):
            raise document.error(["labels"], f"labels: it covers {prefix}; they need addresses that nothing else uses")


def _check_scheme(document: Document, config: DaemonConfig) -> None:
    try:
        find_scheme(config.scheme)
        if config.igp == "frr":
            check_fits_ospf(config.scheme)
    except ValueError as error:
        raise document.error(["scheme"], f"scheme: {error}") from None
    try:
        parse_parameters(config.scheme, config.parameters)
    except SchemeError as error:
        raise document.error(["parameters"], f"parameters: {error}") from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ConfigError(f"{path}: larger than the limit of {MAX_BYTES:,} bytes")
    try:
        return data.decode("utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}:{line}: not UTF-8; save the file as UTF-8") from None
