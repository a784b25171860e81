"""Hypnos: the lightest links sleep, up to a budget of traffic to move. It needs link loads and no traffic matrix."""

from routerd.schemes.hypnos.scheme import Hypnos

__all__ = ["Hypnos"]
