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
        self._is_over_limit = False
        links, addresses = self._view(interfaces)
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
        inner = {TUNNEL, BYPASS, *(interface.name for interface in self._config.interfaces)}
        outer = {link.index for name, link in links.items() if name not in inner and link.status is PortStatus.UP}
        if "connected" in self._config.redistribute:
            yield from (str(address.network) for address in addresses if address.interface in outer)
        if "static" in self._config.redistribute:
            yield from foreign.static_prefixes(outer, self._families)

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
