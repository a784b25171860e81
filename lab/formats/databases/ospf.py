"""An OSPFv2 database as a network.

The links are found as RFC 2328 has a router find them (section 16.1): only where both ends advertise each other.
"""

import re
from collections import defaultdict
from ipaddress import AddressValueError

from lab.errors import quoted
from lab.formats.databases.ospf_dumps import Link, Lsa, read_lsas
from lab.formats.databases.terminal import require_one_instance
from lab.formats.networks.draft import Draft, Edge
from lab.formats.networks.segments import Attachment, add_segment
from lab.formats.text.source import TextFile, some
from lab.text import count
from routerd.config.units import parse_amount
from routerd.frr.answers import MAX_AGE
from routerd.model.limits import MAX_PORTS
from routerd.model.ospf import MAX_METRIC, facing, is_index

_COMMAND = "save the output of `show ip ospf database router` or, on Junos, `show ospf database detail`"


def read_network(file: TextFile) -> Draft:
    draft, given = Draft(file, protocol="ospf"), read_lsas(file)
    require_one_instance(file, ((lsa.instance, lsa.line) for lsa in given))
    lsas = _current(draft, given)
    routers = [lsa for lsa in lsas if lsa.kind == "router"]
    if all(lsa.promised is None and not lsa.links for lsa in routers):
        raise file.error(None, f"this OSPF database shows no router's links; {_COMMAND}")
    for lsa in routers:
        _check(file, lsa)
        if lsa.id not in draft.ids:
            draft.add_router(lsa.line, lsa.id)
    if len(routers) == 1 and any(link.kind != "stub" for link in routers[0].links):
        raise file.error(None, f"this is the LSA of {routers[0].id} alone; {_COMMAND}, whole")
    _add_point_to_point(draft, routers)
    _add_broadcast(draft, routers, {(lsa.area, lsa.id): lsa for lsa in lsas if lsa.kind == "network"})
    _add_exits(draft, lsas)
    _remark(draft, routers)
    return draft


def _current(draft: Draft, lsas: list[Lsa]) -> list[Lsa]:
    """The newest of each, as a file may hold the dumps of several routers, and none that is being flushed."""
    newest: dict[tuple[str, ...], Lsa] = {}
    for lsa in lsas:
        key = lsa.area, lsa.kind, lsa.id, "" if lsa.kind in ("router", "network") else lsa.origin
        other = newest.get(key)
        if other and lsa.sequence == other.sequence and _are_at_odds(lsa, other):
            cause = f"line {other.line} has another LSA of {quoted(lsa.id)} with this sequence number"
            raise draft.file.error(lsa.line, f"{cause}, so this holds two routing instances; save the database of one")
        if not other or (_sequence(lsa), len(lsa.links)) > (_sequence(other), len(other.links)):
            newest[key] = lsa
    if flushed := [lsa.id for lsa in newest.values() if lsa.age >= MAX_AGE]:
        draft.notices.append(f"ignored {count(len(flushed), 'LSA')} of maximum age: {some(flushed)}")
    return [lsa for lsa in newest.values() if lsa.age < MAX_AGE]


def _are_at_odds(first: Lsa, second: Lsa) -> bool:
    """One that is cut off, or is a header alone, is not."""
    pairs = zip(first.links, second.links, strict=False)
    return any(a.metric and b.metric and (a.id, a.data, a.metric) != (b.id, b.data, b.metric) for a, b in pairs)


def _sequence(lsa: Lsa) -> int:
    """A signed number (section 12.1.6), shifted so that it sorts."""
    return int(lsa.sequence, 16) ^ 1 << 31 if re.fullmatch("(0x)?[0-9a-fA-F]{1,8}", lsa.sequence) else 0


def _check(file: TextFile, lsa: Lsa) -> None:
    whole = sum(bool(link.id and link.data and link.metric) for link in lsa.links)
    if lsa.promised is None or whole != lsa.promised:
        promise = "no count of links" if lsa.promised is None else f"{whole} of its {count(lsa.promised, 'link')}"
        raise file.error(lsa.line, f"the LSA of {quoted(lsa.id)} has {promise}; is the file cut off?")


def _add_point_to_point(draft: Draft, routers: list[Lsa]) -> None:
    advertised: defaultdict[tuple[str, str, str], list[Link]] = defaultdict(list)
    for lsa in routers:
        for link in lsa.links:
            if link.kind == "router":
                advertised[lsa.area, lsa.id, link.id].append(link)
    lone, guessed = [], []
    for (area, near, far), links in list(advertised.items()):
        backs = advertised[area, far, near] if near != far else []
        if len(links) > MAX_PORTS:
            raise draft.file.error(links[0].line, f"{quoted(near)} has more than the limit of {MAX_PORTS:,} links")
        if len(links) > 1 and len(backs) > 1 and sum(is_index(_address(draft, link)) for link in links) > 1:
            guessed.append(f"{near}–{far}")
        while links and backs:
            link = links.pop(0)
            back = backs.pop(facing(_address(draft, link), [_address(draft, each) for each in backs]))
            add_segment(draft, "", [_attachment(draft, near, link), _attachment(draft, far, back)])
        lone += [f"{near} to {far}"] * len(links)
    if lone:
        draft.notices.append(f"dropped {count(len(lone), 'link')} that the far end does not advertise: {some(lone)}")
    if guessed:
        draft.notices.append(f"paired the ends of unnumbered parallel links by their order: {some(guessed)}")


def _address(draft: Draft, link: Link) -> int:
    try:
        return link.address
    except AddressValueError:
        raise draft.file.error(link.line, f"{quoted(link.data)} is not an interface's address") from None


def _attachment(draft: Draft, router: str, link: Link) -> Attachment:
    with draft.file.at(link.line):
        return Attachment(Edge(link.line, router, router), router, link.data, parse_amount(link.metric, "metric"))


def _add_broadcast(draft: Draft, routers: list[Lsa], networks: dict[tuple[str, str], Lsa]) -> None:
    """A segment goes by its designated router's address. Its network LSA, if given, says who is on it."""
    segments: defaultdict[tuple[str, str], list[Attachment]] = defaultdict(list)
    for lsa in routers:
        for link in lsa.links:
            network = networks.get((lsa.area, link.id))
            if link.kind == "transit" and network and network.attached and lsa.id not in network.attached:
                draft.notices.append(f"left {lsa.id} off the segment of {link.id}, whose network LSA does not list it")
            elif link.kind == "transit":
                segments[lsa.area, link.id].append(_attachment(draft, lsa.id, link))
    for (_, address), attached in segments.items():
        add_segment(draft, f"the broadcast segment of {address}", attached)


def _add_exits(draft: Draft, lsas: list[Lsa]) -> None:
    """A stub area has its default route from a summary LSA. With no external LSA at hand, the routers' flags tell."""
    outward = [lsa for lsa in lsas if lsa.kind == "external" or (lsa.kind == "summary" and lsa.id == "0.0.0.0")]
    origins = {lsa.origin: lsa.line for lsa in outward}
    if not any(lsa.kind == "external" for lsa in lsas):
        origins |= {lsa.id: lsa.line for lsa in lsas if lsa.kind == "router" and lsa.is_boundary}
    draft.exits = {router: line for router, line in origins.items() if router in draft.ids}
    if draft.exits:
        draft.notices.append(f"took the routers with default or external routes as exits: {some(draft.exits)}")
    if beyond := [router for router in origins if router not in draft.ids]:
        advice = "name the border routers that lead there with --exits"
        draft.notices.append(f"external routes come from {some(beyond)}, outside these areas; {advice}")


def _remark(draft: Draft, routers: list[Lsa]) -> None:
    links = [(lsa.id, link) for lsa in routers for link in lsa.links if link.kind != "stub"]
    if missing := [link.id for _, link in links if link.kind == "router" and link.id not in draft.ids]:
        draft.notices.append(f"there is no LSA of {some(missing)}; is the file cut off?")
    if virtual := [router for router, link in links if link.kind == "virtual"]:
        draft.notices.append(f"ignored the virtual links of {some(virtual)}")
    if drained := [router for router, link in links if link.metric == str(MAX_METRIC)]:
        draft.notices.append(f"links of {some(drained)} have the maximum metric, as when a router is drained")
    if len(areas := dict.fromkeys(lsa.area for lsa in routers)) > 1:
        draft.notices.append(f"took the areas {some(areas)} as one; OSPF itself prefers a path within an area")
