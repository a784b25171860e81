"""Routing On Demand (Shen, Liu, Xu, Wang and Zhong): link weights that trade peak utilization against total load."""

from routerd.schemes.rod.scheme import Rod

__all__ = ["Rod"]
