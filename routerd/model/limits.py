"""Bounds on everything that a neighbor or a configuration could make grow."""

from routerd.config import limits

MAX_ROUTERS = 4096
MAX_TARGETS = 2 * MAX_ROUTERS
"""The routers, and the sets of routers that announce a prefix together."""
MAX_PORTS = 1024
MAX_PREFIXES = 1024
"""Per router."""
MAX_NAME = 1024
MAX_NUMBER = limits.MAX_NUMBER
MIN_CAPACITY = 1 / MAX_NUMBER
"""Loads are divided by capacities."""
MIN_WEIGHT, MAX_WEIGHT = 1e-3, 1e8
"""Further apart, a light link would vanish in the rounding of a path's length."""
STUB_WEIGHT = 1000 * MAX_WEIGHT
"""Advertised by a router that wants no transit traffic (RFC 6987)."""
MIN_INTERVAL = 1e-6
"""Seconds, of a timer that repeats."""

MAX_DATAGRAM = 1200
"""Bytes of UDP payload; with its headers it fits any MTU from 1,280 up."""
MAX_MESSAGE = 4 << 20
"""Bytes. A message spans as many datagrams as it needs."""
MAX_BACKLOG = 16 << 20
"""Bytes waiting for one neighbor. Past it the adjacency starts over."""
MAX_DATABASE = 256 << 20
"""Bytes of LSA bodies."""
MAX_FOLLOWED = 2**61
"""A router counts on from sequence numbers, cycles, versions and terms that it hears. Above this, they could outgrow
the wire, and its neighbors would refuse all that it says."""
MAX_PATHS = 1 << 16
"""Explicit paths through one router."""
MAX_HOPS = 255
"""Of an explicit path; no packet lives longer."""
WINDOW = 32
"""Datagrams in flight to one neighbor, and held out of order from it."""
