"""Schemes decide how to forward and which links may sleep. What this package exports is the API for writing one."""

from routerd.budget import Budget
from routerd.protocol.lsa import Directive
from routerd.routing.forwarding import Forwarding
from routerd.routing.plan import Plan
from routerd.routing.shortest_paths import distances, shortest_paths
from routerd.routing.topology import LinkSet, Topology
from routerd.schemes.base import Host, Parameters, Scheme
from routerd.schemes.coordinated import Coordinated, Decision

__all__ = [
    "Budget",
    "Coordinated",
    "Decision",
    "Directive",
    "Forwarding",
    "Host",
    "LinkSet",
    "Parameters",
    "Plan",
    "Scheme",
    "Topology",
    "distances",
    "shortest_paths",
]
