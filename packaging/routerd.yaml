# /etc/routerd/routerd.yaml. Check it with: routerd --config FILE --check
# Apply a change with: systemctl reload routerd
# Addresses go on the interfaces by the system's usual means; routerd only routes.

name: zurich
address: 192.0.2.1           # this router's own; put on lo, announced, and its id

# The same secret on every router:  (umask 077; openssl rand -hex 32 > /etc/routerd/key)
key_file: key

# Point-to-point links to other routers.
interfaces:
  - name: eth1
    address: 198.51.100.0/31   # on a /31 or a /30 the peer follows from it
    capacity: 10G
    delay: 2ms
    # sleep: false             # keeps this link awake
  - name: eth2
    address: 198.51.100.9/29
    peer: 198.51.100.10
    capacity: 100G
    weight: 5                  # default: 100,000 / Mbit/s, and at least 1
    card: {name: slot2, base_watts: 70, port_watts: 15}
  # - name: eth3               # with no address, the neighbor is found by its IPv6 link-local address

# Interfaces that face hosts. Their prefixes are announced, and their traffic is measured.
hosts: [eth0]

# Further prefixes that are reached through this router.
# prefixes: [203.0.113.0/24, "2001:db8::/48"]

# The kernel's routes to announce as well, for as long as they exist.
# redistribute: [static, connected, default]

# The same scheme and parameters on every router.
scheme: spf
# parameters: {}

# Addresses that nothing else in the network uses, for the tunnels that end here. Default: a block of 240.0.0.0/4.
# labels: 100.64.1.0/24
# table: 201                 # the routing table for explicit paths

# timers:
#   wake: 10s                # what a sleeping port takes to come back
#   learn: 15min             # of measured traffic, before anything sleeps
# sleeps_per_day: 4          # of one port

control: /run/routerd/control.sock
# metrics: 127.0.0.1:9689               # for Prometheus, at /metrics
# log: /var/log/routerd/routerd.jsonl   # default: standard error, which systemd keeps in its journal
