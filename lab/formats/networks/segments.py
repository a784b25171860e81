"""Shared segments: an OSPF broadcast network, a bridge in a lab. One with two routers is a link."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from lab.errors import quoted
from lab.formats.networks.draft import Draft, Edge
from lab.formats.text.source import MANY, some
from routerd.model.parts import connected_parts


@dataclass(frozen=True)
class Attachment:
    cable: Edge
    """What the file says of the line, the capacity and the delay."""
    router: str
    interface: str
    weight: float | None
    """From the router onto the segment."""


def add_segment(draft: Draft, name: str, attached: list[Attachment]) -> None:
    if len(attached) > 2:  # Of a router's several interfaces on it, SPF takes the cheapest.
        by_cost = sorted(attached, key=lambda end: end.weight or 0, reverse=True)
        cheapest = {end.router: end for end in by_cost}
        attached = [end for end in attached if cheapest[end.router] is end]
    if len(attached) > 2:
        routers = some((quoted(end.router) for end in attached), MANY)
        raise draft.file.error(
            attached[2].cable.line,
            f"{name} joins {len(attached)} routers ({routers}), but a link joins two; "
            "describe the network in YAML or CSV, with that segment's switch as a router",
        )
    if len(attached) < 2:
        draft.stubs += [end.router for end in attached]
        return
    near, far = attached
    capacities = [end.cable.capacity for end in attached if end.cable.capacity]
    edge = replace(near.cable, source=near.router, target=far.router, interfaces=(near.interface, far.interface))
    # A weight of 0 stands for the default where one end alone has a cost.
    weight, back = (None, None) if near.weight is far.weight is None else (near.weight or 0.0, far.weight or 0.0)
    edge = replace(edge, members=min(near.cable.members, far.cable.members), idle=near.cable.idle or far.cable.idle)
    draft.add_link(replace(edge, capacity=min(capacities, default=None), weight=weight, weight_back=back))


def add_switched(draft: Draft, edges: list[Edge], switches: Sequence[str], noun: str) -> None:
    """Edges between routers are links. Switches that are joined to each other are one segment."""
    number = {name: index for index, name in enumerate(switches)}
    trunks = [
        (number[edge.source], number[edge.target]) for edge in edges if {edge.source, edge.target} <= number.keys()
    ]
    part = connected_parts(len(switches), trunks)
    segments: defaultdict[int, list[Attachment]] = defaultdict(list)
    for edge in edges:
        if edge.source not in number and edge.target not in number:
            draft.add_link(edge)
        elif edge.source not in number:
            segments[part[number[edge.target]]].append(Attachment(edge, edge.source, edge.interfaces[0], edge.weight))
        elif edge.target not in number:
            weight = edge.weight_back or edge.weight
            segments[part[number[edge.source]]].append(Attachment(edge, edge.target, edge.interfaces[1], weight))
    for first, attached in sorted(segments.items()):
        add_segment(draft, f"the {noun} {quoted(switches[first])}", attached)
