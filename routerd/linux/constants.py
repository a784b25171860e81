"""The marks by which a daemon's work is known in the kernel."""

ROUTE_PROTOCOL = 201
"""On every route and rule of ours. Nothing without it is ever changed."""
OSPF_PROTOCOL = 188
"""On the routes that FRR makes from OSPF."""

MAIN_TABLE = 254
LOCAL_TABLE = 255
INGRESS_TABLE = 201
"""Unless the configuration names another."""
RULE_PRIORITY = 20_100

BACKUP_METRIC = 2**32 - 1
PRIMARY_METRIC = BACKUP_METRIC - 1
"""The highest there are, so that the kernel itself prefers anybody else's route to the same prefix."""
EXCEPTION_METRIC = PRIMARY_METRIC - 1
"""Of the routes that keep some addresses out of one of our others."""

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

PROBE_PORT = 6690
PROBE_SOURCE = "240.0.0.1"
PROBE_BYTES = 34
"""With the headers of IPv4 and UDP."""

CONTROL_TOS = 0xC0
"""DSCP CS6, network control (RFC 4594)."""
CONTROL_PRIORITY = 7
"""TC_PRIO_CONTROL, which the default priority map puts in the first band."""

NFT_TABLE = "routerd"
