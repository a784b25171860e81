"""pyroute2 in one of the lab's namespaces."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from pyroute2 import IPRoute, NetlinkDumpInterrupted, NetlinkError

from lab.emulator.system.namespaces import Namespace
from routerd.linux.links import Link

_T = TypeVar("_T")


def with_iproute(namespace: Namespace, work: Callable[[IPRoute], _T]) -> _T:
    """Blocks, so that nothing else in the lab sees a change half made. pyroute2 can block only outside a loop."""

    def run() -> _T:
        with namespace.entered(), IPRoute() as iproute:
            return work(iproute)

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(run).result()


def read_links(namespace: Namespace) -> dict[str, Link]:
    while True:
        with suppress(NetlinkDumpInterrupted):  # a daemon has made or deleted a tunnel device meanwhile
            messages = with_iproute(namespace, lambda iproute: list(iproute.link("dump")))
            return {link.name: link for link in map(Link.of, messages)}


def delete_links(namespace: Namespace, names: Iterable[str]) -> None:
    def delete(iproute: IPRoute) -> None:
        for name in names:
            with suppress(NetlinkError):  # it went with its peer or its parent
                iproute.link("delete", ifname=name)

    with_iproute(namespace, delete)


def has_link(namespace: Namespace, name: str) -> bool:
    return bool(with_iproute(namespace, lambda iproute: iproute.link_lookup(ifname=name)))
