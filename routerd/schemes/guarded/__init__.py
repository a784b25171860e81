"""guarded: the fewest watts that plain shortest paths allow, under a cap, a stretch bound and protection."""

from routerd.schemes.guarded.scheme import Guarded

__all__ = ["Guarded"]
