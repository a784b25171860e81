"""Turns a view into a plan with a scheme's help, and checks the scheme's answer."""

from weakref import WeakKeyDictionary

from routerd.model.arrays import np
from routerd.protocol.lsa import Directive
from routerd.routing.completion import completed
from routerd.routing.forwarding import Forwarding
from routerd.routing.masks import everyone, union
from routerd.routing.plan import Plan
from routerd.routing.shortest_paths import ShortestPaths, shortest_paths
from routerd.routing.topology import LinkSet, Topology, is_connected
from routerd.routing.view import View
from routerd.runtime.scheme import P, Scheme

_checked: WeakKeyDictionary[Forwarding, tuple[Topology, LinkSet, Forwarding | None]] = WeakKeyDictionary()
"""So that each is checked and completed once, however many routers in this process share it."""


class BadForwarding(ValueError):
    """Found after the scheme has returned it, so no traceback leads to the mistake."""


def fallback_plan(view: View) -> Plan:
    return Plan(view.topology, view.off, None, True, shortest_paths(view.topology, view.off))


def make_plan(scheme: Scheme[P], view: View, directive: Directive | None, running: Plan) -> Plan:
    topology, granted = view.topology, view.requested
    if granted:
        granted -= scheme.refuse(topology, view.off, granted)
        granted -= _needed_to_connect(topology, view.off, granted)
    avoided = view.off | granted
    if not running.fallback and (topology, avoided, directive) == (
        running.topology,
        running.avoided,
        running.directive,
    ):
        return running
    forwarding = scheme.forwarding(topology, avoided, directive)
    if not isinstance(forwarding, Forwarding):
        raise BadForwarding(f"the forwarding is a {type(forwarding).__name__}, not a Forwarding")
    if forwarding not in _checked or _checked[forwarding][:2] != (topology, avoided):
        whole = _check(forwarding, topology, avoided)
        _checked[forwarding] = topology, avoided, None if whole is forwarding else whole
    return Plan(topology, avoided, directive, False, _checked[forwarding][2] or forwarding)


def _needed_to_connect(topology: Topology, off: LinkSet, requested: LinkSet) -> LinkSet:
    """Rule S2. Where requests compete, every router refuses the same ones."""
    if is_connected(topology, off | requested):
        return frozenset()
    awake = (link for link in range(len(topology.links)) if link not in off and link not in requested)
    return requested & topology.spanning_forest([*awake, *sorted(requested)])


def _check(forwarding: Forwarding, topology: Topology, avoided: LinkSet) -> Forwarding:
    """Returns it completed."""
    if isinstance(forwarding, ShortestPaths) and (forwarding.topology, forwarding.without) == (topology, avoided):
        return forwarding
    shapes = [(len(topology.arcs), len(columns)) for columns in (topology.routers, topology.targets)]
    if forwarding.topology != topology or forwarding.weights.shape not in shapes:
        raise BadForwarding("the forwarding is for another topology")
    if forwarding.weights.dtype != bool and not np.all((forwarding.weights >= 0) & np.isfinite(forwarding.weights)):
        raise BadForwarding("the forwarding has a weight that is negative or not finite")
    for link in avoided:
        if forwarding.via[2 * link] or forwarding.via[2 * link + 1]:
            raise BadForwarding(f"the forwarding uses {topology.link_name(link)}, which must be avoided")
    forwarding = completed(forwarding, avoided)
    whole = everyone(len(topology.targets))
    for router, delivered in enumerate(forwarding.delivered):
        name = topology.routers[router].name
        if forwarding.routed[router] != delivered ^ topology.targets_at[router]:
            raise BadForwarding(f"the forwarding has a loop or a dead end on the way from {name}")
        # Whatever a neighbor reaches, this router must reach too.
        nearby = (forwarding.delivered[far] for arc, far in topology.leaving[router] if arc // 2 not in avoided)
        if delivered != whole and union(nearby) & ~delivered:
            raise BadForwarding(f"the forwarding leaves {name} without a route")
    return forwarding
