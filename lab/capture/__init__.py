"""Packet captures: taking one inside a router, and reading the routers' protocol out of one."""
