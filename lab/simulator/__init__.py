"""The virtual-time back end: the daemon's own routers, in one process."""

from lab.simulator.simulator import Simulator

__all__ = ["Simulator"]
