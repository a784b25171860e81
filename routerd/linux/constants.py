"""The marks by which a daemon's work is known in the kernel."""

ROUTE_PROTOCOL = 201
"""On every route and rule of ours. Nothing without it is ever changed."""

MAIN_TABLE = 254
LOCAL_TABLE = 255
INGRESS_TABLE = 201
"""Unless the configuration names another."""
RULE_PRIORITY = 20_100

PRIMARY_METRIC = 20
BACKUP_METRIC = 21

LOOPBACK_INDEX = 1
SLEEP_ALIAS = "routerd:asleep"

TUNNEL = "routerd-path"
BYPASS = "routerd-bypass"
TUNNEL_ADDRESS = "192.0.0.8"
"""RFC 7600. Without an address the device borrows the router's, and Linux then prefers its hops to plain ones."""
TUNNEL_GATEWAY = "fe80::1"
"""IPv6 takes no next hop among several without a gateway. The tunnel devices never look for it."""
TUNNEL_PORT = 4790
TUNNEL_ID = 6689
TUNNEL_OVERHEAD = 36
"""Bytes of IPv4, UDP and VXLAN-GPE headers."""

CONTROL_TOS = 0xC0
"""DSCP CS6, network control (RFC 4594)."""
CONTROL_PRIORITY = 7
"""TC_PRIO_CONTROL, which the default priority map puts in the first band."""

NFT_TABLE = "routerd"
