"""What explicit paths need besides routes: devices that wrap and unwrap, and rules that find the ingress table.

There are two VXLAN-GPE devices on one socket. `TUNNEL` unwraps everything, and wraps for the schemes' paths. `BYPASS`
only wraps, for backups. Linux lets no device wrap its own packets again, as the bypass of an explicit path must.
"""

import errno
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from routerd.linux import foreign, sysctls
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
from routerd.linux.iproute import Answer, IPRoute
from routerd.linux.links import Interfaces, Link
from routerd.model.actions import Log, Route
from routerd.model.config import RouterConfig

_USUAL_MTU = 1500
_LARGEST_INNER = 65_535 - TUNNEL_OVERHEAD
_DEVICES = (TUNNEL, BYPASS)
_LOOKUP, _GOTO, _NOP = 1, 2, 3
"""A rule's actions, FR_ACT_*."""


class _Rule(NamedTuple):
    """With pyroute2's names."""

    family: int
    priority: int
    action: int
    iifname: str | None = None
    table: int = 0
    goto: int | None = None
    ip_proto: int | None = None
    dport_range: str | None = None

    @classmethod
    def of(cls, message: Answer) -> "_Rule":
        details = (message.get_attr(f"FRA_{name.upper()}") for name in cls._fields[3:])
        return cls(message["family"], message.get_attr("FRA_PRIORITY"), message["action"], *details)


class Tunnels:
    """Devices and rules are made when a route first needs them."""

    def __init__(
        self,
        iproute: IPRoute,
        interfaces: Interfaces,
        config: RouterConfig,
        table: int,
        guard_port: Callable[[bool], None],
        log: Callable[[Log], None],
    ) -> None:
        self.devices: dict[str, int] = {}
        """The index of each device that is up."""
        self.steers = False
        """Whether the rules are in place, and the ingress table is ours alone."""
        self.ports: list[str] = []
        self.families = {socket.AF_INET}
        """A change of these, or of the interfaces, takes effect at the next `mend`."""
        self.sysctls = sysctls.Sysctls(log)
        self._iproute, self._interfaces = iproute, interfaces
        self._table, self._guard_port, self._log = table, guard_port, log
        self._wanted: set[str] = set()
        self._wants_rules = False
        self._troubles: dict[str, str | None] = {}

    @property
    def work(self) -> bool:
        """Whether this router wraps and unwraps, or could if it were asked to."""
        return not self._troubles.get("tunnel.failed") and not self.sysctls.obstacles

    @property
    def exist(self) -> bool:
        return not self._interfaces.by_name.keys().isdisjoint(_DEVICES)

    async def adopt(self) -> None:
        """An earlier run's devices may be carrying traffic, and its rules may be misleading it."""
        await self._set_rules([])
        self._wanted = self._interfaces.by_name.keys() & _DEVICES

    async def prepare_for(self, route: Route, ingress: bool) -> None:
        if route.bypass:
            await self._need(BYPASS)
        if ingress and not self._wants_rules:
            self._wants_rules = True
            await self._need(TUNNEL)
            await self._mend_rules()

    async def end_paths(self) -> None:
        await self._need(TUNNEL)

    def concerns(self, name: str) -> bool:
        """Whether news of an interface calls for `mend`."""
        if name not in _DEVICES:  # it may have taken our port, or freed it
            return not self.devices and name not in self.ports
        if name not in self.devices:
            return False
        device = self._interfaces.links.get(self.devices[name])
        return not (device and device.up and device.name == name)

    async def mend(self) -> None:
        await self._mend_devices()
        if self._wants_rules:
            await self._mend_rules()

    async def table_obstacle(self) -> str | None:
        user = foreign.route_in(self._table, self.families)
        others = await self._read_rules(ours=False)
        if not user and any(rule.table == self._table and rule.family in self.families for rule in others):
            user = "rule"
        return user and f"routing table {self._table} is in use by somebody else's {user}; name a free one with `table`"

    async def withdraw(self) -> None:
        await self._set_rules([])
        for name in _DEVICES:
            with suppress(OSError):  # there is none
                await self._iproute.link("delete", ifname=name)
        self._guard_port(False)

    async def _need(self, name: str) -> None:
        if name not in self._wanted:
            self._wanted.add(name)
            await self._mend_devices()

    async def _mend_devices(self) -> None:
        present, trouble = self._interfaces.by_name, None
        self.devices = {name: present[name].index for name in _DEVICES if name in present and present[name].up}
        try:
            if not self.devices:
                _check_port_is_free()
            for name in sorted(self._wanted):
                self._guard_port(True)
                device = present.get(name) or await self._make(name)
                await self._set_up(device)
                self.devices[name] = device.index
        except OSError as error:
            trouble = error.strerror
        self._guard_port(bool(self.devices))
        self._log_trouble("tunnel.failed", trouble, "no tunnel starts or ends here")

    async def _make(self, name: str) -> Link:
        """`ip link add routerd-path up mtu 1464 type vxlan external gpe nolearning dstport 4790`."""
        try:
            await self._iproute.link(
                "add",
                ifname=name,
                state="up",
                mtu=self._mtu(name),
                kind="vxlan",
                vxlan_id=0 if name == TUNNEL else TUNNEL_ID,  # arriving packets go to the device with 0
                vxlan_collect_metadata=True,
                vxlan_gpe=True,
                vxlan_learning=False,
                vxlan_port=TUNNEL_PORT,
            )
        except OSError as error:
            cause = f"another VXLAN device has UDP port {TUNNEL_PORT}" if error.errno == errno.EEXIST else None
            raise OSError(error.errno, f"{name} could not be made: {cause or error.strerror}") from None
        if device := await self._interfaces.read_link(self._iproute, ifname=name):
            return device
        raise OSError(errno.ENODEV, f"{name} was deleted as soon as it was made")

    async def _set_up(self, device: Link) -> None:
        settings = list(sysctls.transit(device.name))
        if socket.AF_INET6 in self.families:
            settings.append(sysctls.ipv6_enabled(device.name))
        self.sysctls.keep(device.name, *settings)
        mtu = self._mtu(device.name)
        addresses = [str(each.ip) for each in self._interfaces.addresses if each.interface == device.index]
        try:
            if device.name == TUNNEL and TUNNEL_ADDRESS not in addresses:
                await self._iproute.address("replace", index=device.index, address=TUNNEL_ADDRESS, prefixlen=32)
            if not device.up or device.mtu != mtu:
                await self._iproute.link("set", index=device.index, state="up", mtu=mtu)
                self._interfaces.note(device._replace(up=True, mtu=mtu))
        except OSError as error:
            raise OSError(error.errno, f"{device.name} could not be set up: {error.strerror}") from None

    def _mtu(self, name: str) -> int:
        """An explicit path leaves room for the wrapping, so that senders learn the size that fits.

        A bypass comes without warning and is soon over, so it takes what the link did, in fragments if need be.
        """
        present = self._interfaces.by_name
        mtus = [present[port].mtu for port in self.ports if port in present] or [_USUAL_MTU]
        return min(mtus) - TUNNEL_OVERHEAD if name == TUNNEL else min(max(mtus), _LARGEST_INNER)

    async def _mend_rules(self) -> None:
        try:
            if not (trouble := await self.table_obstacle()):
                await self._set_rules(self._rules())
        except OSError as error:
            trouble = f"a rule could not be added: {error.strerror}"
        if trouble:
            await self._set_rules([])
        self.steers = not trouble
        self._log_trouble("table.unusable", trouble, "traffic that enters here takes no explicit path")

    def _rules(self) -> list[_Rule]:
        """All that enters here looks in the ingress table. Transit traffic and wrapped packets never do.

        They are in the order in which to add them.
        """
        skip, look, resume = range(RULE_PRIORITY, RULE_PRIORITY + 3)
        to_tunnel = f"{TUNNEL_PORT}:{TUNNEL_PORT}"
        rules = [_Rule(socket.AF_INET, skip, _LOOKUP, "lo", MAIN_TABLE, None, socket.IPPROTO_UDP, to_tunnel)]
        for family in self.families:
            rules.append(_Rule(family, resume, _NOP))
            rules += (_Rule(family, skip, _GOTO, name, goto=resume) for name in (*self.ports, TUNNEL))
            rules.append(_Rule(family, look, _LOOKUP, table=self._table))
        return rules

    async def _set_rules(self, wanted: list[_Rule]) -> None:
        present = await self._read_rules(ours=True)
        for rule in wanted:
            if rule not in present:
                await self._iproute.rule("add", protocol=ROUTE_PROTOCOL, **rule._asdict())
        for rule in sorted(present, key=lambda rule: rule.table != self._table):  # transit must never be steered
            if rule not in wanted:
                with suppress(FileNotFoundError):
                    await self._iproute.rule("delete", protocol=ROUTE_PROTOCOL, **rule._asdict())

    async def _read_rules(self, ours: bool) -> list[_Rule]:
        messages = await self._iproute.rule("dump", family=socket.AF_UNSPEC)
        return [_Rule.of(each) for each in messages if (each.get_attr("FRA_PROTOCOL") == ROUTE_PROTOCOL) == ours]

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
