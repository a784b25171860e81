# /etc/routerd/routerd.yaml. Check it with: routerd --config FILE --check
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
  - name: eth2
    address: 198.51.100.9/29
    peer: 198.51.100.10
    capacity: 100G
    weight: 5                  # default: 100,000 / Mbit/s, and at least 1
    card: {name: slot2, base_watts: 70, port_watts: 15}

# Interfaces that face hosts. Their prefixes are announced, and their traffic is measured.
hosts: [eth0]

# Further prefixes that are reached through this router.
# prefixes: [203.0.113.0/24]

# The same scheme and parameters on every router.
scheme: spf
# parameters: {}

# For eate and greente: addresses of this router alone, which name the explicit paths that end here.
# labels: 100.64.1.0/24

# What a sleeping port takes to come back. Real optics need seconds.
timers:
  wake: 2s

control: /run/routerd/control.sock
# log: /var/log/routerd/routerd.jsonl   # default: standard error, which systemd keeps in its journal
