"""What explicit paths need besides routes: devices that wrap and unwrap, and rules that find the ingress table.

There are two VXLAN-GPE devices on one socket. `TUNNEL` unwraps everything, and wraps for the schemes' paths. `BYPASS`
only wraps, for backups. Linux lets no device wrap its own packets again, as the bypass of an explicit path must.
"""

import errno
import socket
import struct
from collections.abc import Sequence

from routerd.linux import links, sysctls
from routerd.linux.constants import (
    BYPASS,
    INGRESS_TABLE,
    MAIN_TABLE,
    ROUTE_PROTOCOL,
    RULE_PRIORITY,
    TUNNEL,
    TUNNEL_ID,
    TUNNEL_PORT,
)
from routerd.linux.netlink import CREATE, EXCLUSIVE, Message, Netlink, attribute, attributes, nested, text, u32

_NEW_RULE, _DELETE_RULE, _GET_RULE = 32, 33, 34
_RULE = struct.Struct("=BBBBBxxBI")
_INPUT, _PRIORITY, _PROTOCOL, _IP_PROTOCOL, _DESTINATION_PORTS = 3, 6, 21, 22, 24
_TO_TABLE = 1

_NAME, _MTU, _LINK_INFO = 3, 4, 18
_KIND, _DATA = 1, 2
_VNI, _LEARNING, _PORT, _EXTERNAL, _GPE = 1, 7, 15, 25, 27
_UP = 1

_DUMMY_ADDRESS = "192.0.0.8"
"""RFC 7600. Without an address the device borrows the router's, and Linux then prefers its hops to plain ones."""


def establish(netlink: Netlink, name: str, mtu: int) -> int:
    """Make or mend one of the devices, and return its index."""
    device = links.read_links(netlink).get(name)
    if device is None:
        netlink.require([_new_device(name)])
        device = links.read_links(netlink)[name]
    sysctls.prepare_interface(name)
    changes = [_dummy_address(device.index)] if name == TUNNEL else []
    if not device.up or device.mtu != mtu:
        changes.append((links.NEW_LINK, 0, _link_header(device.index, _UP) + u32(_MTU, mtu)))
    _ensure(netlink, changes, f"{name} could not be set up")
    return device.index


def add_rules(netlink: Netlink, hosts: Sequence[str]) -> None:
    _ensure(netlink, [(_NEW_RULE, CREATE | EXCLUSIVE, rule) for rule in _rules(hosts)], "a rule could not be added")


def _ensure(netlink: Netlink, changes: list[Message], complaint: str) -> None:
    for error in netlink.execute(changes):
        if error not in (0, errno.EEXIST):
            raise OSError(error, f"{complaint}: {errno.errorcode[error]}")


def remove_rules(netlink: Netlink) -> None:
    rules = netlink.dump(_GET_RULE, _rule_header(0))
    ours = [rule for rule in rules if dict(attributes(rule, _RULE.size)).get(_PROTOCOL) == bytes([ROUTE_PROTOCOL])]
    netlink.execute([(_DELETE_RULE, 0, rule) for rule in ours])


def remove_devices(netlink: Netlink) -> None:
    netlink.execute([(links.DELETE_LINK, 0, _link_header(0, 0) + text(_NAME, name)) for name in (BYPASS, TUNNEL)])


def _rules(hosts: Sequence[str]) -> list[bytes]:
    """Hosts and the router itself look in the ingress table. Transit traffic and wrapped packets never do."""
    ours = attribute(_PROTOCOL, bytes([ROUTE_PROTOCOL]))
    wrapped = attribute(_IP_PROTOCOL, bytes([socket.IPPROTO_UDP])) + attribute(
        _DESTINATION_PORTS, struct.pack("=HH", TUNNEL_PORT, TUNNEL_PORT)
    )
    entering = _rule_header(INGRESS_TABLE) + ours + u32(_PRIORITY, RULE_PRIORITY + 1)
    return [
        _rule_header(MAIN_TABLE) + ours + u32(_PRIORITY, RULE_PRIORITY) + text(_INPUT, "lo") + wrapped,
        *(entering + text(_INPUT, name) for name in ("lo", *hosts)),
    ]


def _rule_header(table: int) -> bytes:
    return _RULE.pack(socket.AF_INET, 0, 0, 0, table, _TO_TABLE if table else 0, 0)


def _link_header(index: int, flags: int) -> bytes:
    return struct.pack("=4xiII", index, flags, flags)


def _new_device(name: str) -> Message:
    """`ip link add routerd-path type vxlan external gpe nolearning dstport 4790`."""
    settings = (
        u32(_VNI, 0 if name == TUNNEL else TUNNEL_ID),  # arriving packets go to the device with 0
        attribute(_EXTERNAL, b"\1"),
        attribute(_GPE, b""),
        attribute(_LEARNING, b"\0"),
        attribute(_PORT, TUNNEL_PORT.to_bytes(2, "big")),
    )
    kind = nested(_LINK_INFO, text(_KIND, "vxlan"), nested(_DATA, *settings))
    return links.NEW_LINK, CREATE | EXCLUSIVE, _link_header(0, 0) + text(_NAME, name) + kind


def _dummy_address(index: int) -> Message:
    header = struct.pack("=BBBBI", socket.AF_INET, 32, 0, 0, index)
    return links.NEW_ADDRESS, CREATE | EXCLUSIVE, header + attribute(2, socket.inet_aton(_DUMMY_ADDRESS))
