"""GreenTE: power-aware traffic engineering (Zhang, Yi, Liu and Zhang, 2010)."""

from routerd.schemes.greente.scheme import GreenTe

__all__ = ["GreenTe"]
