"""The baseline of every saving."""

from routerd.runtime.scheme import Parameters, Scheme


class Spf(Scheme[Parameters]):
    """Shortest paths with equal-cost multipath and loop-free alternates; nothing sleeps."""
