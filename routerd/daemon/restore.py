"""`routerd --restore`: undoes what a daemon that has ended left changed."""

from collections.abc import Callable
from contextlib import closing

from routerd.daemon.config import DaemonConfig
from routerd.frr.costs import Costs
from routerd.frr.vty import Vty
from routerd.linux.iproute import IPRoute
from routerd.linux.links import Interfaces
from routerd.linux.ports import unmarked
from routerd.linux.unix import sole_daemon
from routerd.model.actions import Log
from routerd.model.events import PortStatus


async def restore(config: DaemonConfig, log: Callable[[Log], None]) -> None:
    """Raises OSError, with a message for the user. The links are awake by then, unless a daemon runs."""
    await wake_links(log)
    if config.igp == "frr":
        with sole_daemon(), closing(open_vty(config)) as vty:
            await Costs(vty, config.frr.state, log).read()


async def wake_links(log: Callable[[Log], None]) -> None:
    """All that bear the mark of sleep, whatever the configuration lists by now."""
    with sole_daemon(), closing(IPRoute()) as iproute:
        for link in (await Interfaces.read()).links.values():
            if link.status is PortStatus.ASLEEP:
                try:
                    await iproute.link("set", index=link.index, ifalias=unmarked(link), state="up")
                except OSError as error:
                    raise OSError(f"{link.name} cannot be set up: {error.strerror}") from None
                log(Log("info", "link.restored", {"interface": link.name, "reason": "routerd had left it asleep"}))


def open_vty(config: DaemonConfig) -> Vty:
    return Vty(config.frr.vty_socket, patience=config.timers.dead + config.timers.igp)
