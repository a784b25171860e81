"""The settings that routing needs, kept in force while the daemon runs. All belong to its own network namespace."""

import os
import socket
import weakref
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from routerd.linux.constants import BYPASS, TUNNEL
from routerd.model.actions import Level, Log
from routerd.model.config import Interface, RouterConfig

_ROOT = Path("/proc/sys/net")
_STRICT, _LOOSE = 1, 2
_NO_LINK_LOCAL = 1
"""IN6_ADDR_GEN_MODE_NONE."""
_FIVE_TUPLE = 0x37
_CUSTOM_HASH, _LAYER_4_HASH = 3, 1
_FASTEST_ARP, _ARP_PATIENCE = 0.05, 3.0
"""Seconds between ARP requests, and before the neighbor is given up. The second is the kernel's default."""


class Setting(NamedTuple):
    path: str
    value: int
    effect: str
    """What goes wrong without it."""
    stops_traffic: tuple[int, ...] = ()
    """The values with which this is no router."""

    @property
    def name(self) -> str:
        """As sysctl(8) spells it."""
        return "net." + self.path.translate(str.maketrans("./", "/."))


def forwarding(interface: str) -> Setting:
    path = "ipv4/ip_forward" if interface == "all" else f"ipv4/conf/{interface}/forwarding"
    return Setting(path, 1, "packets are not forwarded", stops_traffic=(0,))


def _filter_path(interface: str) -> str:
    return f"ipv4/conf/{interface}/rp_filter"


def _unfiltered(interface: str, *fatal: int) -> Setting:
    return Setting(_filter_path(interface), 0, "packets on asymmetric paths may be dropped", fatal)


def transit(interface: str, is_numbered: bool = True) -> Iterator[Setting]:
    """For an interface on which other routers' traffic arrives."""
    yield forwarding(interface)
    if is_numbered:
        yield _unfiltered(interface, _STRICT)
    else:  # without an address, loose filtering acts as strict (`__fib_validate_source`)
        yield _unfiltered(interface, _STRICT, _LOOSE)
        yield _unfiltered("all", _LOOSE)


def failing_over(family: int, interface: str) -> Setting:
    path = f"{'ipv4' if family == socket.AF_INET else 'ipv6'}/conf/{interface}/ignore_routes_with_linkdown"
    return Setting(path, 1, "a route that has lost carrier does not give way to the next")


def ipv6_enabled(interface: str) -> Setting:
    return Setting(f"ipv6/conf/{interface}/disable_ipv6", 0, "the interface carries no IPv6")


def has_ipv6() -> bool:
    return _Reader().read("ipv6/conf/all/disable_ipv6") == 0


def keeps_addresses(interface: str) -> bool:
    everywhere, own = (_Reader().read(f"ipv6/conf/{name}/keep_addr_on_down") for name in ("all", interface))
    return (everywhere or own or 0) > 0


def makes_link_local(interface: str) -> bool:
    return _Reader().read(f"ipv6/conf/{interface}/addr_gen_mode") != _NO_LINK_LOCAL


def router_facing(interface: Interface, routes_ipv6: bool) -> Iterator[Setting]:
    name, is_numbered = interface.name, interface.address is not None
    yield from transit(name, is_numbered)
    yield Setting(f"ipv6/conf/{name}/keep_addr_on_down", 1, "a link with an IPv6 address cannot sleep")
    yield failing_over(socket.AF_INET, name)
    yield from _quick_to_ask("ipv4", name, interface.delay)
    if routes_ipv6 or not is_numbered:
        yield Setting(f"ipv6/conf/{name}/accept_dad", 0, "a woken link has no link-local address for a second")
        yield ipv6_enabled(name)
        yield failing_over(socket.AF_INET6, name)
        yield from _quick_to_ask("ipv6", name, interface.delay)


def _quick_to_ask(family: str, interface: str, delay: float) -> Iterator[Setting]:
    # At the default of a second, one lost request would hold up a woken link. There are more requests in return, so
    # that the answer is still awaited on a link whose delay the configuration understates.
    interval = max(_FASTEST_ARP, min(3 * delay, _ARP_PATIENCE))
    slow_arp = "a woken link may be slow to carry traffic"
    yield Setting(f"{family}/neigh/{interface}/retrans_time_ms", round(1000 * interval), slow_arp)
    for requests in ("mcast_solicit", "ucast_solicit"):
        yield Setting(f"{family}/neigh/{interface}/{requests}", max(3, round(_ARP_PATIENCE / interval)), slow_arp)


class _Reader:
    """It keeps `ipv4` and `ipv6` open, since to find either, Linux goes through that of every network namespace."""

    def __init__(self) -> None:
        self._folders: dict[str, int] = {}

    def read(self, path: str) -> int | None:
        """None if this kernel lacks the setting, or its interface has gone."""
        family, _, within = path.partition("/")
        try:
            file = os.open(within, os.O_RDONLY, dir_fd=self._folder(family))
        except (FileNotFoundError, NotADirectoryError):
            return None
        try:
            return int(os.read(file, 32))
        finally:
            os.close(file)

    def _folder(self, family: str) -> int:
        if family not in self._folders:
            self._folders[family] = os.open(_ROOT / family, os.O_PATH)
            weakref.finalize(self, os.close, self._folders[family])
        return self._folders[family]


class Sysctls:
    """A setting is written only if it differs, so those made beforehand do where /proc/sys is read-only."""

    def __init__(self, log: Callable[[Log], None]) -> None:
        self._log, self._read = log, _Reader().read
        self._kept: dict[object, list[Setting]] = {}
        self._refused: dict[Setting, tuple[int, str]] = {}
        """Those that could not be made: the value that stays, and why."""
        self._reads_back: dict[Setting, int | None] = {}
        """The kernel rounds a time to its ticks."""
        self._filters: dict[str, int] = {}
        """By path: the operator's reverse-path filters that have been turned off."""

    @property
    def obstacles(self) -> list[str]:
        """Why this router cannot forward; empty if it can."""
        fatal = [(setting, *why) for setting, why in self._refused.items() if why[0] in setting.stops_traffic]
        return [f"{setting.name} is {found} and must be {setting.value} ({why})" for setting, found, why in fatal]

    def prepare_router(self, config: RouterConfig) -> None:
        self.keep("all", *transit("all"))
        # Routers that hash alike send all of a split's share the same way at the next split.
        seed = zlib.crc32(f"{config.id} {config.name}".encode()) % (2**31 - 1) + 1
        effect = "splits in series may miss their ratios where routers share a kernel"
        seeding = "ipv4/fib_multipath_hash_seed"  # for both families
        self._hash_flows("ipv4")
        if self._read(seeding) == 0:
            self._make(Setting(seeding, seed, effect))
        elif self._read(seeding) is None:
            details = {"missing": Path(seeding).name, "effect": f"{effect}; Linux 6.11 has the setting"}
            self._log(Log("warning", "kernel.old", details))

    def prepare_ipv6(self, autoconfigured: Iterable[str]) -> None:
        """As forwarding is turned on, Linux drops what it learned from router advertisements, unless told not to."""
        for path in (f"ipv6/conf/{interface}/accept_ra" for interface in autoconfigured):
            if self._read(path) == 1:
                self._make(Setting(path, 2, "the default route from a router advertisement is lost"))
        self.keep("all", Setting("ipv6/conf/all/forwarding", 1, "IPv6 is not forwarded", stops_traffic=(0,)))
        self._hash_flows("ipv6")

    def keep(self, owner: object, *settings: Setting) -> None:
        """Make these settings, and guard them from now on in place of the owner's earlier ones."""
        dropped = set(self._kept.get(owner, ())) - set(settings)
        self._kept[owner] = list(settings)
        for setting in dropped:
            self._refused.pop(setting, None)
            if setting.path in self._filters and setting.path not in self._kept_paths():
                _write_if_able(setting.path, self._filters.pop(setting.path))
        for setting in settings:
            self._make(setting)

    def restore(self) -> None:
        """Put back whatever somebody else has changed."""
        for settings in self._kept.values():
            for setting in settings:
                if (found := self._make(setting)) is not None:
                    details = {"setting": setting.name, "found": found, "value": setting.value}
                    self._log(Log("warning", "sysctl.restored", details | {"reason": f"or else {setting.effect}"}))

    def _kept_paths(self) -> set[str]:
        return {setting.path for settings in self._kept.values() for setting in settings}

    def _hand_down_filter(self, everywhere: int) -> None:
        """An interface's filter is the higher of its own and that of `all`, so each gets that before `all` loses it."""
        exempt = self._kept_paths() | {_filter_path(TUNNEL), _filter_path(BYPASS)}
        names = {folder.name for folder in (_ROOT / "ipv4/conf").iterdir()} - {"all", "default"}
        for path in map(_filter_path, [*names, "default"]):  # `default` also sets those that were never written
            own = self._read(path) or 0
            if path in exempt:
                self._filters[path] = max(self._filters.get(path, 0), everywhere)
            _write_if_able(path, own if path in exempt else max(own, everywhere))

    def _hash_flows(self, family: str) -> None:
        policy, fields = (f"{family}/fib_multipath_hash_{name}" for name in ("policy", "fields"))
        effect = "splits may miss their ratios"
        if self._read(fields) is None:
            self._make(Setting(policy, _LAYER_4_HASH, effect))
        elif self._read(policy) != _CUSTOM_HASH:  # else the operator has chosen the fields
            self._make(Setting(fields, _FIVE_TUPLE, effect))
            self._make(Setting(policy, _CUSTOM_HASH, effect))

    def _make(self, setting: Setting) -> int | None:
        """Returns the value that was replaced, if any."""
        earlier = self._refused.pop(setting, None)
        found = self._read(setting.path)
        if found is None or found in (setting.value, self._reads_back.get(setting)):
            return None
        if setting.path == _filter_path("all"):
            self._hand_down_filter(found)
        elif setting.path.endswith("/rp_filter"):
            self._filters[setting.path] = found
        try:
            _write(setting.path, setting.value)
        except FileNotFoundError:
            return None
        except OSError as error:
            self._refused[setting] = found, str(error.strerror)
            if self._refused[setting] != earlier:
                details = {"setting": setting.name, "found": found, "value": setting.value, "reason": error.strerror}
                level: Level = "error" if found in setting.stops_traffic else "warning"
                self._log(Log(level, "sysctl.refused", details | {"effect": setting.effect}))
            return None
        self._reads_back[setting] = self._read(setting.path)
        return found


def _write(path: str, value: int) -> None:
    (_ROOT / path).write_bytes(b"%d" % value)


def _write_if_able(path: str, value: int) -> None:
    with suppress(OSError):  # the interface has gone, or no setting can be changed
        _write(path, value)


class Untouched(Sysctls):
    """Beside FRR, how the machine forwards is the operator's business."""

    def prepare_router(self, config: RouterConfig) -> None:
        pass

    def keep(self, owner: object, *settings: Setting) -> None:
        pass
