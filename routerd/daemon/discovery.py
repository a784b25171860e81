"""What a router announces: what its configuration names, and what is attached to the machine."""

import socket
from collections.abc import Callable, Iterator, Mapping
from ipaddress import IPv4Network, IPv6Network, ip_network
from itertools import islice

from routerd.daemon.config import DaemonConfig
from routerd.linux import foreign
from routerd.linux.constants import BYPASS, TUNNEL
from routerd.linux.links import Address, Interfaces, Link
from routerd.model.actions import Log
from routerd.model.events import PortStatus
from routerd.model.limits import MAX_PREFIXES

_NEVER_ROUTED = ("127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3", "::1/128", "fe80::/10", "ff00::/8")


class LocalPrefixes:
    def __init__(self, config: DaemonConfig, interfaces: Interfaces, log: Callable[[Log], None]) -> None:
        self._config, self._log = config, log
        self._unfit = [ip_network(prefix) for prefix in (*_NEVER_ROUTED, config.labels) if prefix]
        self._families = (socket.AF_INET, socket.AF_INET6) if config.ipv6 else (socket.AF_INET,)
        self._is_over_limit = self._has_told_of_default = False
        links, addresses = self._view(interfaces)
        self._check_named_once(links)
        self._warn_of_unready(links, addresses)
        if len(self._configured(links, addresses)) > MAX_PREFIXES:
            raise OSError(f"with those attached, there are more than {MAX_PREFIXES} prefixes to announce")

    def read(self, interfaces: Interfaces) -> tuple[str, ...]:
        """All that should be announced now."""
        links, addresses = self._view(interfaces)
        fit = (prefix for prefix in self._redistributed(links, addresses) if self._is_fit(ip_network(prefix)))
        prefixes = tuple(dict.fromkeys([*self._configured(links, addresses), *islice(fit, 4 * MAX_PREFIXES)]))
        was_over_limit, self._is_over_limit = self._is_over_limit, len(prefixes) > MAX_PREFIXES
        if self._is_over_limit and not was_over_limit:
            reason = f"a router announces at most {MAX_PREFIXES} prefixes, so some are left out"
            self._log(Log("error", "prefixes.too_many", {"first_left_out": prefixes[MAX_PREFIXES], "reason": reason}))
        return prefixes[:MAX_PREFIXES]

    def _configured(self, links: Mapping[str, Link], addresses: list[Address]) -> list[str]:
        """Those that do not come from redistribution."""
        config = self._config
        hosts = {link.index for name, link in links.items() if name in config.hosts and link.status is PortStatus.UP}
        attached = [str(each.network) for each in addresses if each.interface in hosts and self._is_fit(each.network)]
        # Also when a shorter prefix covers it: another router may announce that one too, and get its traffic.
        own = [f"{config.address}/32"] if config.address else []
        return list(dict.fromkeys([*config.prefixes, *attached, *own]))

    def _redistributed(self, links: Mapping[str, Link], addresses: list[Address]) -> Iterator[str]:
        """Nothing behind a link to a router: its subnet goes with each sleep, and a route over it could come back."""
        kinds = self._config.redistribute
        inner = [TUNNEL, BYPASS, *(interface.name for interface in self._config.interfaces)]
        outer = {link.index for link in links.values() if link.status is PortStatus.UP}
        outer -= {links[name].index for name in inner if name in links}
        if "default" in kinds:
            yield from foreign.default_prefixes(outer, self._families)
        if "connected" in kinds:
            yield from (str(each.network) for each in addresses if each.interface in outer and each.network.prefixlen)
        for prefix in foreign.static_prefixes(outer, self._families) if "static" in kinds else ():
            if not prefix.endswith("/0"):
                yield prefix
            elif "default" not in kinds and prefix not in self._config.prefixes:
                self._tell_of_default(prefix)

    def _tell_of_default(self, prefix: str) -> None:
        if not self._has_told_of_default:
            self._has_told_of_default = True
            reason = "`static` leaves the default route out; to announce it, add `default` to `redistribute`"
            self._log(Log("warning", "default.left_out", {"prefix": prefix, "reason": reason}))

    def _check_named_once(self, links: Mapping[str, Link]) -> None:
        names: dict[int, str] = {}
        for name in (*(interface.name for interface in self._config.interfaces), *self._config.hosts):
            if name in links and (first := names.setdefault(links[name].index, name)) != name:
                raise OSError(f"{first} and {name} are names of one interface; list it once")

    def _is_fit(self, network: IPv4Network | IPv6Network) -> bool:
        return not any(network[0] in unfit and network.prefixlen >= unfit.prefixlen for unfit in self._unfit)

    def _warn_of_unready(self, links: Mapping[str, Link], addresses: list[Address]) -> None:
        def warn(name: str, reason: str) -> None:
            self._log(Log("warning", "interface.unready", {"interface": name, "reason": reason}))

        def addresses_on(name: str) -> list[str]:
            on_it = (each.ip for each in addresses if name in links and each.interface == links[name].index)
            return [str(ip) for ip in on_it if ip.version == 4 or not ip.is_link_local]

        for interface in self._config.interfaces:
            if interface.name not in links:
                warn(interface.name, "there is no such interface; it will be used if it appears")
            elif interface.address and interface.address not in addresses_on(interface.name):
                warn(interface.name, f"it lacks the address {interface.address}; add that with `ip address add`")
            elif links[interface.name].status is PortStatus.DISABLED:
                warn(interface.name, "it is down, and not asleep; it will be used once it is set up")
        for name in self._config.hosts:
            if not addresses_on(name):
                warn(name, "it has no address, so nothing is announced for it until it gets one")

    def _view(self, interfaces: Interfaces) -> tuple[dict[str, Link], list[Address]]:
        addresses = [each for each in interfaces.addresses if self._config.ipv6 or each.ip.version == 4]
        return interfaces.by_name, addresses
