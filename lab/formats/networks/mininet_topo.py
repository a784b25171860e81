"""Mininet's `Topo`: an object, or a class in a file. Switches become routers."""

import sys
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, Protocol, TypeGuard

from lab.errors import BadInput
from lab.formats.networks.draft import Draft, Edge
from lab.formats.text.source import TextFile, some
from lab.formats.text.units import parse_delay, parse_groups
from lab.text import count
from routerd.config.units import parse_amount, parse_rate
from routerd.runtime import user_files

_BARE_DELAY = Decimal("1e-6")
"""Mininet hands a delay to `tc`, which takes a number without a unit as microseconds."""
_IGNORED = ("loss", "jitter", "max_queue_size")


class Topo(Protocol):
    """As much of `mininet.topo.Topo` as is read."""

    def nodes(self) -> list[str]: ...

    def nodeInfo(self, name: str) -> Mapping[str, Any]: ...  # noqa: N802

    def links(self, sort: bool, withKeys: bool, withInfo: bool) -> list[Any]: ...  # noqa: N803


def is_topo(value: object) -> TypeGuard[Topo]:
    """Whoever has one has imported Mininet, which is not installed everywhere."""
    return "mininet.topo" in sys.modules and isinstance(value, sys.modules["mininet.topo"].Topo)


def read_file(path: Path, choice: str) -> Draft:
    """`choice` is as for `mn --topo`: a class or a key of the file's `topos`, then arguments, as in `Tree,2,k=3`."""
    try:
        from mininet.topo import Topo as Base
        from mininet.util import splitArgs
    except ImportError:
        raise BadInput(f"{path}: a Topo needs Mininet's package: pip install mininet") from None
    name, arguments, keywords = splitArgs(choice)
    try:
        file = user_files.load(path, refresh=True)
        named = getattr(file.module, "topos", {})
        make = named[name] if name in named else file.member(name) if name else file.only_subclass(Base)
        with user_files.reporting(path):
            topo = make(*arguments, **keywords) if callable(make) else make
    except user_files.UserFileError as error:
        raise BadInput(str(error)) from None
    if not is_topo(topo):
        raise BadInput(f"{path}: {name} is not a mininet.topo.Topo")
    return draft_of(topo, str(path))


def draft_of(topo: Topo, origin: str = "") -> Draft:
    name = type(topo).__name__
    draft = Draft(TextFile(origin or name, ""), name)
    routers = [node for node in topo.nodes() if _forwards(topo.nodeInfo(node))]
    if not routers:
        routers = topo.nodes()
        draft.notices.append("the Topo has no switches, so its hosts became routers")
    for router in routers:
        draft.add_router(None, str(router))
    attached: dict[str, list[str]] = {str(node): [] for node in topo.nodes() if str(node) not in draft.ids}
    ignored: set[str] = set()
    for *nodes, _, info in topo.links(sort=True, withKeys=True, withInfo=True):
        first, second = map(str, nodes)
        if first in attached or second in attached:
            attached.get(first, []).append(second)
            attached.get(second, []).append(first)
            continue
        options = {**(info.get("params2") or {}), **(info.get("params1") or {}), **info}
        ignored.update(key for key in _IGNORED if options.get(key))
        try:
            draft.add_link(_edge(first, second, options))
        except BadInput as error:
            raise draft.file.error(None, f"the link {first}–{second}: {error}") from None
    if attached:
        places = some(f"{host} (at {' and '.join(at) or 'no switch'})" for host, at in attached.items())
        draft.notices.append(
            f"left out the Topo's {count(len(attached), 'host')}: {places}. "
            "Each switch became a router, which has one host of its own"
        )
    if ignored:
        draft.notices.append(f"ignored the links' {', '.join(sorted(ignored))}; a scenario can make a link lossy")
    return draft


def _forwards(node: Mapping[str, Any]) -> bool:
    """A switch, or a node of a class such as the `LinuxRouter` of Mininet's examples."""
    return bool(node.get("isSwitch")) or "router" in getattr(node.get("cls"), "__name__", "").lower()


def _edge(first: str, second: str, options: Mapping[str, Any]) -> Edge:
    given = {key: str(value) for key, value in options.items() if value is not None}
    groups = options.get("groups") or ()
    return Edge(
        None,
        first,
        second,
        capacity=parse_rate(given["bw"], "bw") if "bw" in given else None,
        weight=parse_amount(given["weight"], "weight") if "weight" in given else None,
        delay=parse_delay(given["delay"], "delay", _BARE_DELAY) if "delay" in given else None,
        groups=tuple(map(str, groups)) if isinstance(groups, list | tuple) else parse_groups(str(groups)),
    )
