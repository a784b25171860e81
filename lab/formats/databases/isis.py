"""An IS-IS database as a network. A link counts only where both ends advertise each other (ISO 10589, 7.2.8.2)."""

from collections import defaultdict
from typing import TypeAlias

from lab.errors import quoted
from lab.formats.databases.isis_dumps import Dump, Lsp, Neighbor, Source
from lab.formats.databases.isis_names import name_neighbors
from lab.formats.databases.terminal import require_one_instance
from lab.formats.networks.draft import Draft, Edge
from lab.formats.networks.segments import Attachment, add_segment
from lab.formats.text.source import TextFile, some
from lab.text import count
from routerd.model.limits import MAX_PORTS

_COMMAND = "save the output of `show isis database detail` or, on Junos, `show isis database extensive`"
_UNUSABLE = 2**24 - 1
"""A link with this metric is left out of SPF (RFC 5305, section 3)."""
_DEFAULT_ROUTES = ("0.0.0.0/0", "::/0")

_Node: TypeAlias = tuple[str, int]
"""A router's name and 0, or its name and the number of a LAN on which it is the designated router."""
_Segment: TypeAlias = list[tuple[str, Neighbor]]
"""Each router on it, and what that advertises."""


def read_network(file: TextFile) -> Draft:
    draft, dump = Draft(file, protocol="isis"), Dump(file)
    require_one_instance(file, ((lsp.instance, lsp.line) for lsp in dump.lsps))
    lsps = _current(draft, dump.lsps)
    if not any(lsp.neighbors or lsp.prefixes for lsp in lsps):
        raise file.error(None, f"this IS-IS database shows no router's neighbors; {_COMMAND}")
    _keep_best_source(lsps)
    name_neighbors(draft, lsps, dump.hostnames)
    routers = [lsp for lsp in lsps if lsp.pseudonode == lsp.fragment == 0]  # the others are void without this one
    names = {lsp.system.name for lsp in routers}
    missing = [neighbor.system for lsp in lsps for neighbor in lsp.neighbors if neighbor.system not in names]
    if missing and len(names) == 1:
        raise file.error(None, f"this is the LSP of {some(names)} alone; {_COMMAND}, whole")
    if missing:
        draft.notices.append(f"there is no LSP of {some(missing)}; is the file cut off?")
    segments = _of_both_levels(draft, [_segments(draft, [lsp for lsp in lsps if lsp.level == n]) for n in (1, 2)])
    barred = _without_transit(draft, routers, segments)
    for lsp in routers:
        if lsp.system.name not in draft.ids and lsp.system.name not in barred:
            draft.add_router(lsp.line, lsp.system.name)
    _add_links(draft, segments)
    _add_exits(draft, lsps)
    return draft


def _current(draft: Draft, lsps: list[Lsp]) -> list[Lsp]:
    """The newest of each, as a file may hold several dumps, and none that is being purged."""
    newest: dict[tuple[int, str, int, int], Lsp] = {}
    previous = None
    for lsp in lsps:
        key = lsp.level, lsp.system.name, lsp.pseudonode, lsp.fragment
        other = newest.get(key)
        if other and _has_contents(other) and _has_contents(lsp):
            is_repeated = other is previous or other.sequence == lsp.sequence
            if is_repeated and _adjacencies(other) != _adjacencies(lsp):
                cause = f"line {other.line} has another LSP of {quoted(lsp.system.name)}"
                raise draft.file.error(lsp.line, f"{cause}; have two routers one name, or are these two instances?")
        if not other or (lsp.sequence, _has_contents(lsp)) > (other.sequence, _has_contents(other)):
            newest[key] = lsp
        previous = lsp
    if purged := [lsp.system.name for lsp in newest.values() if lsp.is_purged]:
        draft.notices.append(f"ignored {count(len(purged), 'purged LSP')}: {some(purged)}")
    return [lsp for lsp in newest.values() if not lsp.is_purged and _has_contents(lsp)]


def _has_contents(lsp: Lsp) -> bool:
    """Without `detail`, a router lists the headers alone."""
    return bool(lsp.neighbors or lsp.prefixes or (lsp.system.hostname and not lsp.fragment))


def _adjacencies(lsp: Lsp) -> set[tuple[str, int]]:
    return {(neighbor.system, neighbor.metric) for neighbor in lsp.neighbors if neighbor.source != Source.NARROW}


def _node(lsp: Lsp) -> _Node:
    return lsp.system.name, lsp.pseudonode


def _keep_best_source(lsps: list[Lsp]) -> None:
    """Another topology, such as IPv6's, counts only in a network that has no other."""
    has_standard = any(neighbor.source for lsp in lsps if not lsp.pseudonode for neighbor in lsp.neighbors)
    best: defaultdict[tuple[int, _Node], Source] = defaultdict(lambda: Source(has_standard))
    for lsp in lsps:
        key = lsp.level, _node(lsp)
        best[key] = max([best[key], *(neighbor.source for neighbor in lsp.neighbors)])
    for lsp in lsps:
        lsp.neighbors = [neighbor for neighbor in lsp.neighbors if neighbor.source == best[lsp.level, _node(lsp)]]


def _segments(draft: Draft, lsps: list[Lsp]) -> list[_Segment]:
    """Of one level."""
    advertised: defaultdict[tuple[_Node, _Node], list[Neighbor]] = defaultdict(list)
    whole = {_node(lsp) for lsp in lsps if not lsp.fragment}
    for lsp in lsps:
        for neighbor in lsp.neighbors if _node(lsp) in whole else ():
            advertised[_node(lsp), (neighbor.system, neighbor.pseudonode)].append(neighbor)
    segments: list[_Segment] = []
    lans: defaultdict[_Node, _Segment] = defaultdict(list)
    lone = []
    for (near, far), forth in advertised.items():
        backs = advertised.get((far, near), []) if near != far else []
        if len(forth) > MAX_PORTS:
            raise draft.file.error(forth[0].line, f"{quoted(near[0])} has more than the limit of {MAX_PORTS:,} links")
        if near[1]:
            continue
        if far[1] and backs:
            lans[far].append((near[0], forth.pop(0)))
        elif not far[1]:
            segments += ([(near[0], out), (far[0], back)] for out, back in _pairs(draft, near[0], forth, backs))
        lone += [f"{near[0]} to {far[0]}"] * len(forth)
    if lone:
        draft.notices.append(f"dropped {count(len(lone), 'link')} that the far end does not advertise: {some(lone)}")
    return [*segments, *lans.values()]


def _pairs(draft: Draft, near: str, forth: list[Neighbor], backs: list[Neighbor]) -> list[tuple[Neighbor, Neighbor]]:
    """Takes the two ends of each link out of the lists: by their addresses, or else in the order of their metrics."""
    pairs = []
    for out in list(forth):
        if back := next((back for back in backs if _face(out, back)), None):
            pairs.append((out, back))
            forth.remove(out)
            backs.remove(back)
    for side in (forth, backs):
        side.sort(key=lambda neighbor: neighbor.metric)
    if all(len({neighbor.metric for neighbor in side}) > 1 for side in (forth, backs)):
        draft.notices.append(f"paired the ends of parallel links by their metrics: {near}–{forth[0].system}")
    while forth and backs:
        pairs.append((forth.pop(0), backs.pop(0)))
    return pairs


def _face(out: Neighbor, back: Neighbor) -> bool:
    return bool((out.local and out.local == back.remote) or (out.remote and out.remote == back.local))


def _of_both_levels(draft: Draft, levels: list[list[_Segment]]) -> list[_Segment]:
    """A link may be in both. Its metrics are then those of level 1, whose routes a router prefers."""
    merged: dict[frozenset[str], list[_Segment]] = {}
    shapes = set()
    for segments in filter(None, levels):
        between: defaultdict[frozenset[str], list[_Segment]] = defaultdict(list)
        for segment in segments:
            between[frozenset(name for name, _ in segment)].append(segment)
        merged |= {ends: links for ends, links in between.items() if len(links) > len(merged.get(ends, ()))}
        shapes.add(frozenset(between))
    if len(shapes) > 1:
        draft.notices.append("took levels 1 and 2 as one; IS-IS itself prefers a path within level 1")
    return [segment for segments in merged.values() for segment in segments]


def _without_transit(draft: Draft, routers: list[Lsp], segments: list[_Segment]) -> set[str]:
    """No path runs through a router that sets the overload bit. Only one with a single neighbor can stay."""
    if all(lsp.is_overloaded is None for lsp in routers):
        draft.notices.append("this shows no overload or attached bits; `show isis database extensive` does")
    overloaded = {lsp.system.name for lsp in routers if lsp.is_overloaded}
    around: defaultdict[str, set[str]] = defaultdict(set)
    for segment in segments:
        for name, _ in segment:
            around[name].update(other for other, _ in segment if other != name)
    barred = sorted(name for name in overloaded if len(around[name]) > 1)
    if barred:
        draft.notices.append(f"left out {some(barred)}: no path crosses a router that sets the overload bit")
        draft.unrouted += [(name, other) for name in barred for other in around[name]]
    return set(barred)


def _add_links(draft: Draft, segments: list[_Segment]) -> None:
    for segment in segments:
        ends = [(name, out) for name, out in segment if name in draft.ids]
        usable = [(name, out) for name, out in ends if out.metric != _UNUSABLE]
        if len(ends) == 2 and len(usable) < 2:
            draft.leave_out(ends[0][0], ends[1][0], "the maximum metric")
        elif len(usable) > 1 or len(segment) == 1:
            attached = [
                Attachment(Edge(out.line, name, name, out.capacity), name, out.local, float(out.metric))
                for name, out in usable
            ]
            add_segment(draft, f"the LAN of {quoted(segment[0][1].system)}", attached)


def _add_exits(draft: Draft, lsps: list[Lsp]) -> None:
    """In a level-1 area, the default route leads to the routers that set the attached bit (RFC 1195, 3.1)."""
    is_one_area = all(lsp.level == 1 for lsp in lsps)
    for lsp in lsps:
        has_default = any(prefix in lsp.prefixes for prefix in _DEFAULT_ROUTES)
        is_way_out = has_default or lsp.has_external or (is_one_area and lsp.is_attached and not lsp.pseudonode)
        if is_way_out and lsp.system.name in draft.ids:
            draft.exits[lsp.system.name] = lsp.line
    if draft.exits:
        draft.notices.append(f"took the routers with default or external routes as exits: {some(draft.exits)}")
