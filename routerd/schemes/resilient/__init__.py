"""resilient: the fewest watts at which any one failure, with nothing woken, splits nothing and overloads nothing."""

from routerd.schemes.resilient.scheme import Resilient

__all__ = ["Resilient"]
