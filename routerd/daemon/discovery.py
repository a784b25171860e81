"""Completes a configuration with what is attached to the machine, and warns where the two disagree."""

from collections.abc import Callable
from contextlib import closing
from ipaddress import IPv4Address, IPv4Network

from msgspec.structs import replace

from routerd.daemon.config import DaemonConfig
from routerd.linux.links import read_addresses, read_links
from routerd.linux.netlink import Netlink
from routerd.model.actions import Log
from routerd.model.limits import MAX_PREFIXES


def discover(config: DaemonConfig, log: Callable[[Log], None]) -> DaemonConfig:
    with closing(Netlink()) as netlink:
        links, addresses = read_links(netlink), read_addresses(netlink)
    names = {link.index: name for name, link in links.items()}
    attached = {name: [address for index, address in addresses if names.get(index) == name] for name in links}

    def warn(name: str, reason: str) -> None:
        log(Log("warning", "interface.unready", {"interface": name, "reason": reason}))

    for interface in config.interfaces:
        if interface.name not in links:
            warn(interface.name, "there is no such interface; it will be used if it appears")
        elif all(str(address.ip) != interface.address for address in attached[interface.name]):
            warn(interface.name, f"it lacks the address {interface.address}; add that with `ip address add`")
    prefixes = list(config.prefixes)
    for name in config.hosts:
        if not attached.get(name):
            warn(name, "it has no IPv4 address, so nothing is announced for it; list its prefix under `prefixes`")
        prefixes += [str(address.network) for address in attached.get(name, ()) if not address.is_link_local]
    if config.address and not any(IPv4Address(config.address) in IPv4Network(prefix) for prefix in prefixes):
        prefixes.append(f"{config.address}/32")
    if len(set(prefixes)) > MAX_PREFIXES:
        raise OSError(f"with those attached, there are more than {MAX_PREFIXES} prefixes to announce")
    return replace(config, prefixes=tuple(dict.fromkeys(prefixes)))
