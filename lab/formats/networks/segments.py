"""Shared segments: an OSPF broadcast network, a bridge in a lab. One with two routers is a link."""

from dataclasses import dataclass, replace

from lab.errors import quoted
from lab.formats.networks.draft import Draft, Edge
from lab.formats.text.source import MANY, some


@dataclass(frozen=True)
class Attachment:
    cable: Edge
    """What the file says of the line, the capacity and the delay."""
    router: str
    interface: str
    weight: float | None
    """From the router onto the segment."""


def add_segment(draft: Draft, name: str, attached: list[Attachment]) -> None:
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
    draft.add_link(replace(edge, capacity=min(capacities, default=None), weight=weight, weight_back=back))
