
name: zurich
address: 192.0.2.1

key_file: key

interfaces:
  - name: eth1
    address: 198.51.100.0/31
    capacity: 10G
    delay: 2ms
  - name: eth2
    address: 198.51.100.9/29
    peer: 198.51.100.10
    capacity: 100G
    weight: 5
    card: {name: slot2, base_watts: 70, port_watts: 15}

hosts: [eth0]

scheme: spf

timers:
  wake: 2s

control: /run/routerd/control.sock
metrics: 127.0.0.1:9689
labels: 100.64.1.0/24
prefixes: [203.0.113.0/24, "2001:db8::/48"]
redistribute: [connected]
