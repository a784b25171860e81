"""The kinds of value in a daemon's configuration that need more checking than their type gives."""

import os
import re
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Interface, IPv4Network, IPv6Address, ip_interface
from typing import Annotated, TypeAlias

from routerd.config.document import Checked
from routerd.model.config import Name, RouterId, is_ipv6

_HOSTS = {"localhost": "127.0.0.1"}


def split_endpoint(text: str) -> tuple[IPv4Address | IPv6Address, int]:
    host, _, port = text.rpartition(":")
    with suppress(ValueError):
        if port.isdecimal() and 0 < int(port) < 2**16:
            is_bracketed = host.startswith("[") and host.endswith("]")
            return IPv6Address(host[1:-1]) if is_bracketed else IPv4Address(_HOSTS.get(host, host)), int(port)
    raise ValueError(f"{text!r} is not ADDRESS:PORT; write 127.0.0.1:9689, or 0.0.0.0:9689 for every address")


def _group(name: str) -> str:
    if not name:
        raise ValueError("a group needs a name")
    return name


def _unicast(text: str) -> IPv4Interface:
    try:
        address = IPv4Interface(text)
    except ValueError:
        raise ValueError(f"{text!r} is not an IPv4 address") from None
    if address.ip.is_multicast or address.ip.is_loopback or int(address.ip) in (0, 2**32 - 1):
        raise ValueError(f"{address.ip} is not an address that another router could reach")
    return address


def _link_address(text: str) -> str:
    if is_ipv6(text):
        raise ValueError(f"{text!r} is not an IPv4 address; for a link that has none, leave `address` out")
    return str(_unicast(text))


def _peer(text: str) -> str:
    return str(_unicast(text).ip)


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


def _interface_name(text: str) -> str:
    if not 0 < len(os.fsencode(text)) < 128 or re.search(r"[\s/:\0]", text) or text in (".", "..", "lo"):
        raise ValueError(f"{text!r} cannot be a link's interface: 1 to 127 bytes without space, / or :, and not lo")
    return text


def _file_name(text: str) -> str:
    if not text or b"\0" in os.fsencode(text):
        raise ValueError(f"{text!r} is not a file name")
    return text


Endpoint: TypeAlias = Annotated[str, Checked(_endpoint)]
FileName: TypeAlias = Annotated[str, Checked(_file_name)]
Group: TypeAlias = Annotated[Name, Checked(_group)]
Id: TypeAlias = Annotated[RouterId, Checked(_router_id)]
InterfaceName: TypeAlias = Annotated[str, Checked(_interface_name)]
Labels: TypeAlias = Annotated[str, Checked(_labels)]
LinkAddress: TypeAlias = Annotated[str, Checked(_link_address)]
OwnAddress: TypeAlias = Annotated[str, Checked(_own_address)]
Peer: TypeAlias = Annotated[str, Checked(_peer)]
Prefix: TypeAlias = Annotated[str, Checked(_prefix)]
Table: TypeAlias = Annotated[int, Checked(_table)]
