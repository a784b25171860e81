"""What a router announces: what its configuration names, and what is attached to the machine."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from ipaddress import IPv4Network
from itertools import islice

from routerd.daemon.config import DaemonConfig
from routerd.linux import foreign
from routerd.linux.constants import BYPASS, TUNNEL
from routerd.linux.links import Address, Link, read_addresses, read_links
from routerd.linux.netlink import Netlink
from routerd.model.actions import Log
from routerd.model.events import PortStatus
from routerd.model.limits import MAX_PREFIXES

_NEVER_ROUTED = [IPv4Network(prefix) for prefix in ("127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3")]


class LocalPrefixes:
    def __init__(self, config: DaemonConfig, log: Callable[[Log], None]) -> None:
        self._config, self._log = config, log
        self._unfit = [*_NEVER_ROUTED, *([IPv4Network(config.labels)] if config.labels else [])]
        self._is_over_limit = False
        links, addresses = _read_interfaces()
        self._warn_of_unready(links, addresses)
        hosts = [links[name].index for name in config.hosts if name in links]
        attached = [str(each.network) for each in addresses if each.interface in hosts and self._is_fit(each.network)]
        # Also when a shorter prefix covers it: another router may announce that one too, and get its traffic.
        own = [f"{config.address}/32"] if config.address else []
        self.configured = tuple(dict.fromkeys([*config.prefixes, *attached, *own]))
        """Those that do not come from redistribution."""
        if len(self.configured) > MAX_PREFIXES:
            raise OSError(f"with those attached, there are more than {MAX_PREFIXES} prefixes to announce")

    def read(self) -> tuple[str, ...]:
        """All that should be announced now."""
        if not self._config.redistribute:
            return self.configured
        fit = (prefix for prefix in self._redistributed() if self._is_fit(IPv4Network(prefix)))
        prefixes = tuple(dict.fromkeys([*self.configured, *islice(fit, 4 * MAX_PREFIXES)]))
        was_over_limit, self._is_over_limit = self._is_over_limit, len(prefixes) > MAX_PREFIXES
        if self._is_over_limit and not was_over_limit:
            reason = f"a router announces at most {MAX_PREFIXES} prefixes, so some redistributed ones are left out"
            self._log(Log("error", "prefixes.too_many", {"first_left_out": prefixes[MAX_PREFIXES], "reason": reason}))
        return prefixes[:MAX_PREFIXES]

    def _redistributed(self) -> Iterator[str]:
        """Nothing behind a link to a router: its subnet goes with each sleep, and a route over it could come back."""
        links, addresses = _read_interfaces()
        inner = {TUNNEL, BYPASS, *(interface.name for interface in self._config.interfaces)}
        outer = {link.index for name, link in links.items() if name not in inner and link.status is PortStatus.UP}
        if "connected" in self._config.redistribute:
            yield from (str(address.network) for address in addresses if address.interface in outer)
        if "static" in self._config.redistribute:
            yield from foreign.static_prefixes(outer)

    def _is_fit(self, network: IPv4Network) -> bool:
        return not any(network.subnet_of(unfit) for unfit in self._unfit)

    def _warn_of_unready(self, links: Mapping[str, Link], addresses: list[Address]) -> None:
        def warn(name: str, reason: str) -> None:
            self._log(Log("warning", "interface.unready", {"interface": name, "reason": reason}))

        def addresses_on(name: str) -> list[str]:
            return [str(each.ip) for each in addresses if name in links and each.interface == links[name].index]

        for interface in self._config.interfaces:
            if interface.name not in links:
                warn(interface.name, "there is no such interface; it will be used if it appears")
            elif interface.address not in addresses_on(interface.name):
                warn(interface.name, f"it lacks the address {interface.address}; add that with `ip address add`")
            elif links[interface.name].status is PortStatus.DISABLED:
                warn(interface.name, "it is down, and not asleep; it will be used once it is set up")
        for name in self._config.hosts:
            if not addresses_on(name):
                warn(name, "it has no IPv4 address, so nothing is announced for it; list its prefix under `prefixes`")


def _read_interfaces() -> tuple[dict[str, Link], list[Address]]:
    with closing(Netlink()) as netlink:
        return read_links(netlink), read_addresses(netlink)
