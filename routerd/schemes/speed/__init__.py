"""SPEED: links sleep where loop-free next hops can take their traffic."""

from routerd.schemes.speed.scheme import Speed

__all__ = ["Speed"]
