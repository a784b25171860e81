"""Which link's cost may change, and when (rule S1, with `igp: frr`).

A step is free of loops only if the network is at rest before it, and no other link steps at the same time.

1. Every member reads from the flooded states and costs whose *turn* it is. A link on its way back goes first.
2. A member *confirms* once its own costs are in OSPF's database, and its kernel forwards by that database.
   It floods a digest of the database and the turn.
3. The ends of the link take their next step when every member has confirmed the digest that they have themselves.

An end that has taken a step confirms nothing until OSPF shows it, so no other link can step in between.
"""

from typing import NamedTuple

from routerd.model.ospf import DRAINED
from routerd.ospf.graph import OspfGraph
from routerd.ospf.overlay import Overlay
from routerd.protocol import codec
from routerd.protocol.lsa import AdvertisedState
from routerd.routing.topology import LinkSet
from routerd.routing.view import View


class Turn(NamedTuple):
    link: int
    is_raising: bool


def whose_turn(overlay: Overlay, view: View, avoided: LinkSet) -> Turn | None:
    raised: dict[int, list[int]] = {}
    for router in overlay.member_ids:
        for port in overlay.report(router).ports:
            if port.raised and (arc := view.topology.arc_at.get((router, port.port))) is not None:
                raised.setdefault(arc // 2, []).append(port.raised)
    if returning := raised.keys() - avoided:
        return Turn(min(returning), is_raising=False)
    leaving = [link for link in draining(view, avoided) if raised.get(link) != [DRAINED, DRAINED]]
    if not leaving:
        return None
    return Turn(min(leaving, key=lambda link: (link not in raised, link)), is_raising=True)


def draining(view: View, avoided: LinkSet) -> LinkSet:
    """The links that the plan does without, and that an end has yet to be rid of."""
    asking = {arc // 2 for arc, state in view.states.items() if state is AdvertisedState.DRAINING}
    return (avoided & asking) - view.waking


def digest_of(turn: Turn, view: View, overlay: Overlay, graph: OspfGraph) -> bytes:
    """With the link's cycles, so that no confirmation outlives the attempt that it was for."""
    ends = [end[:2] for end in view.topology.links[turn.link]]
    cycles = [lsa.by_port[port].cycle for router, port in ends if (lsa := overlay.links(router))]
    return codec.digest_of((graph.digest, ends, cycles, turn.is_raising))
