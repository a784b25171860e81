"""What explicit paths need besides routes: devices that wrap and unwrap, and rules that find the ingress table.

There are two VXLAN-GPE devices on one socket. `TUNNEL` unwraps everything, and wraps for the schemes' paths. `BYPASS`
only wraps, for backups. Linux lets no device wrap its own packets again, as the bypass of an explicit path must.
"""

import errno
import os
import socket
import struct
from collections.abc import Callable, Collection, Mapping, Sequence

from routerd.linux import foreign, links, sysctls
from routerd.linux.constants import (
    BYPASS,
    MAIN_TABLE,
    ROUTE_PROTOCOL,
    RULE_PRIORITY,
    TUNNEL,
    TUNNEL_ADDRESS,
    TUNNEL_ID,
    TUNNEL_OVERHEAD,
    TUNNEL_PORT,
)
from routerd.linux.netlink import (
    CREATE,
    EXCLUSIVE,
    Message,
    Netlink,
    attribute,
    attributes,
    nested,
    read_text,
    read_u32,
    text,
    u32,
)
from routerd.model.actions import Log, Route
from routerd.model.config import RouterConfig

_NEW_RULE, _DELETE_RULE, _GET_RULE = 32, 33, 34
_RULE = struct.Struct("=BBBBBxxBI")
_INPUT, _PRIORITY, _TABLE, _PROTOCOL, _IP_PROTOCOL, _DESTINATION_PORTS = 3, 6, 15, 21, 22, 24
_TO_TABLE = 1

_NAME, _MTU, _LINK_INFO = 3, 4, 18
_KIND, _DATA = 1, 2
_VNI, _LEARNING, _PORT, _EXTERNAL, _GPE = 1, 7, 15, 25, 27

_LARGEST_INNER = 65_535 - TUNNEL_OVERHEAD
_DEVICES = (TUNNEL, BYPASS)


class Tunnels:
    """Devices and rules are made when a route first needs them."""

    def __init__(
        self,
        netlink: Netlink,
        config: RouterConfig,
        hosts: Sequence[str],
        table: int,
        guard_port: Callable[[bool], None],
        log: Callable[[Log], None],
    ) -> None:
        self.devices: dict[str, int] = {}
        """The index of each device that is up."""
        self.ends_paths = False
        self.steers = False
        """Whether the rules are in place, and the ingress table is ours alone."""
        self.ports, self.hosts = [interface.name for interface in config.interfaces], hosts
        self.families = {socket.AF_INET}
        """A change of these, or of the interfaces, takes effect at the next `mend`."""
        self.sysctls = sysctls.Sysctls(log)
        self._netlink, self._table, self._guard_port, self._log = netlink, table, guard_port, log
        self._has_labels = bool(config.labels)
        self._wanted: set[str] = set()
        self._wants_rules = False
        self._troubles: dict[str, str | None] = {}

    @property
    def work(self) -> bool:
        """Whether this router wraps and unwraps, or could if it were asked to."""
        return not self._troubles.get("tunnel.failed") and not self.sysctls.obstacles

    def adopt(self) -> None:
        """An earlier run's devices may be carrying traffic, and its rules may be misleading it."""
        _remove_rules(self._netlink)
        self._wanted = links.read_links(self._netlink).keys() & _DEVICES

    def prepare_for(self, route: Route, ingress: bool) -> None:
        if route.bypass:
            self._need(BYPASS)
        if ingress and not self._wants_rules:
            self._wants_rules = True
            self._need(TUNNEL)
            self._mend_rules()

    def end_paths(self) -> None:
        self.ends_paths = True
        self._need(TUNNEL)

    def concerns(self, link: links.Link, present: bool) -> bool:
        """Whether news of an interface calls for `mend`."""
        if link.name not in _DEVICES:  # it may have taken our port, or freed it
            return not self.devices and bool(self._has_labels or self._wanted) and link.name not in self.ports
        if link.name not in self.devices or (present and link.up):
            return False
        now = links.read_links(self._netlink).get(link.name)  # it was also down before we raised it
        return not (now and now.up and now.index == self.devices[link.name])

    def mend(self) -> None:
        if self._wanted or self._has_labels:
            self._mend_devices()
        if self._wants_rules:
            self._mend_rules()

    def table_obstacle(self) -> str | None:
        others = (rule for rule in _read_rules(self._netlink, ours=False) if rule[0] in self.families)
        rules = (dict(attributes(rule, _RULE.size)) for rule in others)
        is_named = any(_TABLE in rule and read_u32(rule[_TABLE]) == self._table for rule in rules)
        if user := foreign.route_in(self._table, self.families) or (is_named and "rule"):
            return f"routing table {self._table} is in use by somebody else's {user}; name a free one with `table`"
        return None

    def withdraw(self) -> None:
        _remove_rules(self._netlink)
        self._netlink.execute([(links.DELETE_LINK, 0, links.link_header() + text(_NAME, name)) for name in _DEVICES])

    def _need(self, name: str) -> None:
        if name not in self._wanted:
            self._wanted.add(name)
            self._mend_devices()

    def _mend_devices(self) -> None:
        present, trouble = links.read_links(self._netlink), None
        self.devices = {name: present[name].index for name in _DEVICES if name in present and present[name].up}
        try:
            if not self.devices:
                _check_port_is_free()
            for name in sorted(self._wanted):
                self._guard_port(True)
                self.devices[name] = self._establish(name, present)
        except OSError as error:
            trouble = error.strerror
        self._guard_port(bool(self.devices))
        self._log_trouble("tunnel.failed", trouble, "no tunnel starts or ends here")

    def _establish(self, name: str, present: Mapping[str, links.Link]) -> int:
        """An explicit path leaves room for the wrapping, so that senders learn the size that fits.

        A bypass comes without warning and is soon over, so it takes what the link did, in fragments if need be.
        """
        mtus = [present[port].mtu for port in self.ports if port in present] or [1500]
        mtu = min(mtus) - TUNNEL_OVERHEAD if name == TUNNEL else min(max(mtus), _LARGEST_INNER)
        if (device := present.get(name)) is None:
            if error := self._netlink.execute([_new_device(name)])[0]:
                cause = f"another VXLAN device has UDP port {TUNNEL_PORT}" if error == errno.EEXIST else None
                raise OSError(error, f"{name} could not be made: {cause or os.strerror(error)}")
            device = links.read_links(self._netlink)[name]
        for_ipv6 = [sysctls.ipv6_enabled(name)] * (socket.AF_INET6 in self.families)
        self.sysctls.keep(name, *sysctls.transit(name), *for_ipv6)
        changes = [links.change_address(links.NEW_ADDRESS, device.index, TUNNEL_ADDRESS)] if name == TUNNEL else []
        if not device.up or device.mtu != mtu:
            changes.append((links.NEW_LINK, 0, links.link_header(device.index, up=True) + u32(_MTU, mtu)))
        _ensure(self._netlink, changes, f"{name} could not be set up")
        return device.index

    def _mend_rules(self) -> None:
        try:
            if not (trouble := self.table_obstacle()):
                rules = _rules(self.hosts, self._table, self.families)
                _ensure(self._netlink, [(_NEW_RULE, CREATE | EXCLUSIVE, r) for r in rules], "a rule could not be added")
                _remove_rules(self._netlink, but_for=("lo", *self.hosts))
        except OSError as error:
            trouble = error.strerror
        if trouble:
            _remove_rules(self._netlink)
        self.steers = not trouble
        self._log_trouble("table.unusable", trouble, "traffic that enters here takes no explicit path")

    def _log_trouble(self, event: str, trouble: str | None, effect: str) -> None:
        if trouble and trouble != self._troubles.get(event):
            self._log(Log("error", event, {"reason": trouble, "effect": effect}))
        self._troubles[event] = trouble


def _check_port_is_free() -> None:
    """A device takes it for both families."""
    for family in (socket.AF_INET, socket.AF_INET6):
        try:
            with socket.socket(family, socket.SOCK_DGRAM) as probe:
                probe.bind(("", TUNNEL_PORT))
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise OSError(error.errno, f"another VXLAN device, or a program, has UDP port {TUNNEL_PORT}") from None


def _ensure(netlink: Netlink, changes: list[Message], complaint: str) -> None:
    for error in netlink.execute(changes):
        if error not in (0, errno.EEXIST):
            raise OSError(error, f"{complaint}: {os.strerror(error)}")


def _read_rules(netlink: Netlink, ours: bool) -> list[bytes]:
    mark, rules = bytes([ROUTE_PROTOCOL]), netlink.dump(_GET_RULE, bytes(_RULE.size))
    return [rule for rule in rules if (dict(attributes(rule, _RULE.size)).get(_PROTOCOL) == mark) == ours]


def _remove_rules(netlink: Netlink, but_for: Sequence[str] = ()) -> None:
    inputs = {rule: dict(attributes(rule, _RULE.size)).get(_INPUT, b"") for rule in _read_rules(netlink, ours=True)}
    netlink.execute([(_DELETE_RULE, 0, rule) for rule, name in inputs.items() if read_text(name) not in but_for])


def _rules(hosts: Sequence[str], table: int, families: Collection[int]) -> list[bytes]:
    """Hosts and the router itself look in the ingress table. Transit traffic and wrapped packets never do."""
    ours = attribute(_PROTOCOL, bytes([ROUTE_PROTOCOL]))
    wrapped = attribute(_IP_PROTOCOL, bytes([socket.IPPROTO_UDP])) + attribute(
        _DESTINATION_PORTS, struct.pack("=HH", TUNNEL_PORT, TUNNEL_PORT)
    )
    entering = [_rule_header(table, family) + ours + u32(_PRIORITY, RULE_PRIORITY + 1) for family in families]
    return [
        _rule_header(MAIN_TABLE, socket.AF_INET) + ours + u32(_PRIORITY, RULE_PRIORITY) + text(_INPUT, "lo") + wrapped,
        *(rule + text(_INPUT, name) for rule in entering for name in ("lo", *hosts)),
    ]


def _rule_header(table: int, family: int) -> bytes:
    return _RULE.pack(family, 0, 0, 0, 0, _TO_TABLE, 0) + u32(_TABLE, table)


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
    return links.NEW_LINK, CREATE | EXCLUSIVE, links.link_header() + text(_NAME, name) + kind
