"""Gallager's marginal-distance routing, for energy and delay (Hou, Zhang, Fernández Anta, Wang and Liu)."""

from routerd.schemes.gallager.scheme import Gallager

__all__ = ["Gallager"]
