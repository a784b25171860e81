"""Mininet's `Topo`: an object, or a class in a file. Switches become routers, unless it marks routers of its own."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any, Protocol, TypeGuard

from lab.errors import BadInput
from lab.formats.networks.draft import Draft, Edge
from lab.formats.networks.segments import add_switched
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
    marked = [node for node in topo.nodes() if topo.nodeInfo(node).get("isRouter")]
    routers = marked or [node for node in topo.nodes() if _forwards(topo.nodeInfo(node))]
    switches = [str(node) for node in topo.nodes() if marked and topo.nodeInfo(node).get("isSwitch")]
    if not routers:
        routers = topo.nodes()
        draft.notices.append("the Topo has no switches, so its hosts became routers")
    for router in routers:
        draft.add_router(None, str(router))
    kept = {*draft.ids, *switches}
    attached: dict[str, list[str]] = {str(node): [] for node in topo.nodes() if str(node) not in kept}
    edges = []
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
            edge = _edge(first, second, options)
            edges.append(_with_igp(edge, info) if marked else edge)
        except BadInput as error:
            raise draft.file.error(None, f"the link {first}–{second}: {error}") from None
    add_switched(draft, edges, switches, "switch")
    if attached:
        places = some(f"{host} (at {' and '.join(at) or 'no switch'})" for host, at in attached.items())
        draft.notices.append(
            f"left out the Topo's {count(len(attached), 'host')}: {places}. "
            + (
                "Each router has one host of its own"
                if marked
                else "Each switch became a router, which has one host of its own"
            )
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


def _with_igp(edge: Edge, info: Mapping[str, Any]) -> Edge:
    """IPMininet's metric is 1 by default, and each end may have its own."""
    ends = [{**info, **(info.get(key) or {})} for key in ("params1", "params2")]
    if info.get("node1") not in (None, edge.source):
        ends.reverse()
    forth, back = (parse_amount(str(end.get("igp_metric", edge.weight or 1)), "igp_metric") for end in ends)
    is_passive = any(end.get("igp_passive") for end in ends)
    return replace(edge, weight=forth, weight_back=back, idle="passive" if is_passive else "")
