"""Schemes decide how to forward and which links may sleep. What this package exports is the API for writing one."""

from routerd.model.budget import Budget
from routerd.planning.planner import Decision, Limits, Planner
from routerd.protocol.lsa import Directive
from routerd.routing.forwarding import Forwarding
from routerd.routing.plan import Plan
from routerd.routing.shortest_paths import distances, shortest_paths
from routerd.routing.topology import LinkSet, Topology
from routerd.runtime.coordinated import Coordinated
from routerd.runtime.scheme import Host, Parameters, Scheme

__all__ = [
    "Budget",
    "Coordinated",
    "Decision",
    "Directive",
    "Forwarding",
    "Host",
    "Limits",
    "LinkSet",
    "Parameters",
    "Plan",
    "Planner",
    "Scheme",
    "Topology",
    "distances",
    "shortest_paths",
]
