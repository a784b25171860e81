"""What a daemon with `igp: frr` does at its start and its end."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing, suppress
from ipaddress import IPv4Address, IPv4Interface

from msgspec.structs import replace

from routerd.daemon.config import DaemonConfig, other_end
from routerd.daemon.driver import Driver
from routerd.daemon.restore import open_vty, wake_links
from routerd.daemon.systemd import Notifier
from routerd.frr.agent import Agent
from routerd.frr.costs import Costs
from routerd.frr.reader import read_summary
from routerd.frr.vty import FrrError
from routerd.linux.kernel import Kernel
from routerd.linux.links import Interfaces
from routerd.model.actions import Log
from routerd.model.config import Interface
from routerd.model.events import Event
from routerd.router.core import Router


async def await_ospf(config: DaemonConfig, log: Callable[[Log], None], systemd: Notifier) -> int:
    """Returns OSPF's router id. Links that an earlier run left asleep do not wait for it."""
    await wake_links(log)
    told = ""
    with closing(open_vty(config)) as vty:
        if not config.observe:
            Costs(vty, config.frr.state, log).prepare()
        while True:
            try:
                router_id = IPv4Address((await read_summary(vty))["routerId"])
                break
            except FrrError as error:
                if told != str(error):
                    told = str(error)
                    log(Log("warning", "frr.awaited", {"reason": told}))
                    systemd.send(STATUS=told)
            await asyncio.sleep(config.timers.sample)
    if config.id not in (0, int(router_id)):
        raise OSError(f"`id` is {IPv4Address(config.id)}, but OSPF's router id is {router_id}; leave `id` out")
    systemd.send(STATUS="")
    return int(router_id)


def completed(config: DaemonConfig, router_id: int, machine: Interfaces) -> DaemonConfig:
    """With what the file may leave out: the links' addresses, and the interfaces by which traffic enters."""
    present = machine.by_name
    ports = {present[each.name].index for each in config.interfaces if each.name in present}
    addressed = {each.interface for each in machine.addresses if each.ip.version == 4} - ports
    others = (link.name for link in machine.links.values() if link.index in addressed and link.name != "lo")
    interfaces = tuple(_addressed(interface, machine) for interface in config.interfaces)
    return replace(config, id=router_id, interfaces=interfaces, hosts=config.hosts or tuple(sorted(others)))


def _addressed(interface: Interface, machine: Interfaces) -> Interface:
    """Without a /30, a /31 or a peer, the neighbor is found by its IPv6 link-local address."""
    link = machine.by_name.get(interface.name)
    if interface.address or link is None:
        return interface
    for address in machine.addresses:
        if address.interface != link.index or address.ip.version != 4:
            continue
        if address.network.prefixlen == 32 and address.ip not in address.network:
            return replace(interface, address=str(address.ip), peer=str(address.network.network_address))
        with suppress(ValueError):
            peer = other_end(IPv4Interface(f"{address.ip}/{address.network.prefixlen}"))
            return replace(interface, address=str(address.ip), peer=peer)
    return interface


@asynccontextmanager
async def steering(
    config: DaemonConfig,
    router: Router,
    driver: Driver,
    kernel: Kernel,
    emit: Callable[[Event], None],
    log: Callable[[Log], None],
) -> AsyncIterator[None]:
    """However the router ends, every cost is put back."""
    with closing(open_vty(config)) as vty:
        costs = Costs(vty, config.frr.state, log)
        agent = Agent(lambda: router.config, vty, costs, kernel, emit)
        driver.ospf = agent.submit
        task = asyncio.create_task(agent.run())
        task.add_done_callback(lambda _: driver.abort())
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])
            vty.close()  # it may be in the middle of a change
            await _restore(costs, log)
        if not task.cancelled():
            task.result()


async def _restore(costs: Costs, log: Callable[[Log], None]) -> None:
    costs.raised.clear()
    try:
        await costs.read()
    except FrrError as error:
        log(Log("error", "cost.unchecked", {"reason": f"{error}; once it answers, run routerd with --restore"}))
