"""EATe (Vasić and Kostić, Energy-Aware Traffic Engineering): ingresses shift traffic among their own paths."""

from routerd.schemes.eate.scheme import Eate

__all__ = ["Eate"]
